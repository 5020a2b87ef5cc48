//! Every variant behind one type, and what holds for all of them.

use paratime::prelude::*;

use crate::{Outcome, Scalar, affine, error, pool, riccati, serial};

pub type Solved = Result<Solution<f64>, Failure<f64>>;

pub const CORRECTIONS: [Correction; 6] = [
    Correction::Additive,
    Correction::Fas,
    Correction::LatestSource,
    Correction::SummedSource,
    Correction::ImplicitSource,
    Correction::Off,
];
pub const START_UPS: [StartUp; 3] = [StartUp::Immediate, StartUp::Delayed, StartUp::Extrapolated];

#[derive(Clone, Copy, Debug)]
pub enum Variant {
    Improved(Correction),
    Linearized(Correction),
    Cycles(MultilevelCycle, Correction, StartUp),
    Reduction(Relaxation, Cycle),
}

#[derive(Clone, Copy, Debug)]
pub enum Setting {
    Iterations(usize),
    AtMost(usize),
    Tolerance(f64),
    Rule(StopRule),
    Window(usize),
}

impl Variant {
    pub fn all() -> Vec<Self> {
        let mut all = Vec::new();
        for correction in CORRECTIONS {
            all.extend([Self::Improved(correction), Self::Linearized(correction)]);
            for start_up in START_UPS {
                all.push(Self::Cycles(MultilevelCycle::Branch, correction, start_up));
                if matches!(correction, Correction::Additive | Correction::Fas) {
                    all.push(Self::Cycles(MultilevelCycle::Fas, correction, start_up));
                }
            }
        }
        for relaxation in [Relaxation::F, Relaxation::Fcf] {
            all.extend([Cycle::V, Cycle::F].map(|cycle| Self::Reduction(relaxation, cycle)));
        }
        all
    }

    pub fn is_two_level(self) -> bool {
        matches!(self, Self::Improved(_) | Self::Linearized(_))
    }

    /// Whether its iterates can grow without bound before the window has passed them.
    pub fn can_diverge(self) -> bool {
        matches!(self, Self::Cycles(MultilevelCycle::Branch, correction, _)
            if !matches!(correction, Correction::Fas | Correction::Off))
    }

    /// A nonlinear equation, unless that has no solution for diverging iterates.
    pub fn problem(self) -> Scalar {
        if self.can_diverge() {
            affine()
        } else {
            riccati()
        }
    }

    /// What it converges to.
    pub fn serial(self, problem: Scalar, grid: &TimeGrid, u0: f64) -> Outcome<Vec<f64>> {
        let steps = if self.is_two_level() { 4 } else { 1 };
        serial(Dirk::new(BackwardEuler, problem).steps(steps), grid, u0)
    }

    pub fn solve(self, problem: Scalar, grid: &TimeGrid, u0: f64, settings: &[Setting]) -> Solved {
        self.run(problem, grid, Run::new(u0), settings)
    }

    pub fn run(
        self,
        problem: Scalar,
        grid: &TimeGrid,
        run: Run<'_, f64>,
        settings: &[Setting],
    ) -> Solved {
        match self {
            Self::Improved(correction) => {
                let driver = PredictorCorrector::new(problem, 4).correction(correction);
                configured(driver, settings).solve_with(grid, run)
            }
            Self::Linearized(correction) => {
                let driver = LinearizedPredictorCorrector::new(problem, 4).correction(correction);
                configured(driver, settings).solve_with(grid, run)
            }
            Self::Cycles(cycle, correction, start_up) => {
                let driver = Multilevel::new(problem).cycle(cycle).correction(correction);
                configured(driver.start_up(start_up), settings).solve_with(grid, run)
            }
            Self::Reduction(relaxation, cycle) => {
                let driver = Mgrit::new(Dirk::new(BackwardEuler, problem)).coarsening(2);
                let driver = driver.relaxation(relaxation).cycle(cycle);
                configured(driver, settings).solve_with(grid, run)
            }
        }
    }
}

fn configured<D: Configure<f64>>(driver: D, settings: &[Setting]) -> D {
    settings
        .iter()
        .fold(driver, |driver, setting| match *setting {
            Setting::Iterations(count) => driver.iterations(count),
            Setting::AtMost(count) => driver.max_iterations(count),
            Setting::Tolerance(tolerance) => driver.tolerance(tolerance),
            Setting::Rule(rule) => driver.stop_rule(rule),
            Setting::Window(slices) => driver.window(slices),
        })
}

fn uneven(slices: usize) -> Outcome<TimeGrid> {
    let point = |index: usize| 2.0 * (index as f64 / slices as f64).powf(1.3);
    TimeGrid::from_points((0..=slices).map(point).collect())
}

#[test]
fn each_iteration_makes_one_more_point_exact() -> Outcome {
    for slices in [1, 2, 3, 4, 7, 13, 16] {
        let grid = uneven(slices)?;
        for variant in Variant::all() {
            let exact = variant.serial(variant.problem(), &grid, 1.0)?;
            let stride = if variant.is_two_level() { 1 } else { 2 };
            let round_off = match variant {
                Variant::Reduction(..) => 1e-14,
                _ => 0.0,
            };
            for count in 1..=slices.div_ceil(stride) {
                let solution =
                    variant.solve(variant.problem(), &grid, 1.0, &[Setting::Iterations(count)])?;
                assert_eq!(solution.states().len(), slices.div_ceil(stride) + 1);
                for (point, state) in solution.states()[..=count].iter().enumerate() {
                    let expected = exact[slices.min(point * stride)];
                    crate::assert_near(*state, expected, round_off, (variant, slices, count));
                }
            }
        }
    }
    Ok(())
}

#[test]
fn all_reach_the_tolerance_forward_backward_and_in_windows() -> Outcome {
    let backward = TimeGrid::uniform(1.1, 1.0, 21)?;
    for (grid, window) in [(uneven(21)?, 21), (uneven(21)?, 5), (backward, 21)] {
        for variant in Variant::all() {
            let settings = [Setting::Tolerance(1e-9), Setting::Window(window)];
            let solution = variant.solve(variant.problem(), &grid, 1.0, &settings)?;
            let exact = variant.serial(variant.problem(), &grid, 1.0)?;
            assert_eq!(solution.finished_slices(), 21);
            let found = error(&solution, &grid, &exact);
            assert!(found < 1e-8, "{variant:?}, window {window}: {found:e}");
        }
    }
    Ok(())
}

#[test]
fn an_exact_guess_is_accepted_after_one_iteration() -> Outcome {
    let grid = uneven(11)?;
    for variant in Variant::all() {
        let exact = variant.serial(variant.problem(), &grid, 1.0)?;
        let run = Run::from_guess(1.0, exact[1..].to_vec());
        let solution = variant.run(variant.problem(), &grid, run, &[])?;
        assert_eq!(solution.iterations(), 1, "{variant:?}");
        assert!(error(&solution, &grid, &exact) < 1e-14, "{variant:?}");
    }
    Ok(())
}

#[test]
fn the_bits_do_not_depend_on_the_threads() -> Outcome {
    let (grid, pools) = (uneven(37)?, [1, 2, 3, 8].map(pool));
    for variant in Variant::all() {
        for setting in [Setting::Iterations(2), Setting::Tolerance(1e-4)] {
            let on = |pool| {
                variant.run(
                    variant.problem(),
                    &grid,
                    Run::new(1.0).pool(pool),
                    &[setting],
                )
            };
            let alone = on(&pools[0])?;
            for pool in &pools[1..] {
                let shared = on(pool)?;
                assert_eq!(shared.states(), alone.states(), "{variant:?}");
                assert_eq!(shared.changes(), alone.changes(), "{variant:?}");
                assert_eq!(shared.work(), alone.work(), "{variant:?}");
            }
        }
    }
    Ok(())
}
