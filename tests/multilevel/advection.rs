//! Table 2 of Garrido et al. (2006), on the inflow corner of their cube.

use StartUp::{Delayed, Extrapolated, Immediate};
use paratime::FrozenJacobian;
use paratime::models::CubeAdvection;
use paratime::num_complex::Complex64;
use paratime::prelude::*;

use crate::{Outcome, assert_near, distance};

type Cycles = Multilevel<CubeAdvection, Vec<f64>>;

struct Case {
    cube: CubeAdvection,
    grid: TimeGrid,
    exact: Vec<f64>,
}

impl Case {
    /// The paper's N `subdomains` have two steps each.
    fn new(subdomains: usize) -> Outcome<Self> {
        let (cube, grid) = (
            CubeAdvection::new(14)?,
            TimeGrid::uniform(0.0, 0.02, 2 * subdomains)?,
        );
        let mut exact = cube.initial_value();
        Dirk::new(BackwardEuler, cube)
            .steps(grid.slices())
            .propagate(0.0, 0.02, &mut exact)?;
        Ok(Self { cube, grid, exact })
    }

    fn error(&self, mut end: Vec<f64>) -> f64 {
        end.add_scaled(-1.0, &self.exact);
        self.cube.norm(&end) / self.cube.norm(&self.exact)
    }

    /// The cycles under the paper's rule, and the error then.
    fn stop(&self, driver: Cycles) -> Outcome<(usize, f64)> {
        let (cube, threshold) = (self.cube, 0.01 - 0.02 / self.grid.slices() as f64);
        let driver = driver
            .stop_rule(StopRule::LastGap)
            .norm(move |u| cube.norm(u));
        let driver = driver.tolerance(threshold * cube.norm(&self.exact));
        let solution = driver.solve(&self.grid, cube.initial_value())?;
        Ok((solution.iterations(), self.error(solution.end().clone())))
    }

    /// The error at the end after the predictor and after each of `cycles`.
    fn errors(&self, driver: Cycles, cycles: usize) -> Outcome<Vec<f64>> {
        let mut errors = Vec::new();
        let run = Run::new(self.cube.initial_value()).observer(|event| {
            if let Event::Iterate {
                time: 0.02, state, ..
            } = event
            {
                errors.push(self.error(state.clone()));
            }
            ControlFlow::Continue(())
        });
        driver.iterations(cycles).solve_with(&self.grid, run)?;
        Ok(errors)
    }
}

#[test]
fn the_fas_cycle_stops_after_the_papers_two_cycles() -> Outcome {
    for (subdomains, errors) in [(32, [3.7e-3, 1.6e-3]), (512, [4.3e-3, 2.0e-3])] {
        let case = Case::new(subdomains)?;
        for (start_up, expected) in [Immediate, Delayed].into_iter().zip(errors) {
            let (cycles, error) = case.stop(Multilevel::new(case.cube).start_up(start_up))?;
            assert_eq!(cycles, 2);
            assert_near(error, expected, 0.05 * expected, (subdomains, start_up));
        }
    }
    Ok(())
}

#[test]
fn fas_cycles_to_1e_8_do_not_grow_with_the_steps() -> Outcome {
    for (subdomains, counts) in [
        (32, [7, 6, 6]),
        (64, [8, 6, 5]),
        (128, [8, 6, 5]),
        (512, [8, 7, 5]),
    ] {
        let case = Case::new(subdomains)?;
        for (start_up, count) in [Immediate, Delayed, Extrapolated].into_iter().zip(counts) {
            let driver = Multilevel::new(case.cube).start_up(start_up);
            let errors = case.errors(driver, count)?;
            let first = errors.iter().position(|&error| error <= 1e-8);
            assert_eq!(first, Some(count), "{subdomains}, {start_up:?}: {errors:?}");
        }
    }
    Ok(())
}

#[test]
fn the_branch_cycle_stops_falsely_or_by_its_window() -> Outcome {
    let case = Case::new(32)?;
    let branch = |correction, start_up| {
        let driver = Multilevel::new(case.cube).cycle(MultilevelCycle::Branch);
        case.stop(driver.correction(correction).start_up(start_up))
    };
    for (correction, start_up, cycles, expected) in [
        (Correction::LatestSource, Immediate, 2, 1.35e-2),
        (Correction::LatestSource, Delayed, 32, 0.0),
        (Correction::Off, Immediate, 22, 2.8e-3),
    ] {
        let (found, error) = branch(correction, start_up)?;
        assert_eq!(found, cycles, "{correction:?}, {start_up:?}");
        assert_near(
            error,
            expected,
            0.05 * expected + 1e-14,
            (correction, start_up),
        );
    }
    Ok(())
}

#[test]
fn the_cubes_solves_invert_its_right_hand_side() -> Outcome {
    let mut cube = CubeAdvection::new(5)?;
    let b: Vec<f64> = (0..125).map(|i| f64::from(i * i).sin()).collect();
    let (mut u, mut slope) = (b.clone(), b.clone());
    cube.solve(0.0, 0.03, &b, &mut u)?;
    cube.rhs(0.0, &u, &mut slope)?;
    u.add_scaled(-0.03, &slope);
    assert!(distance(&u, &b) < 1e-14);

    // (I − ihJ)(re + i im) = b.
    let (mut re, mut im) = (b.clone(), vec![0.0; 125]);
    cube.solve_complex_shifted(Complex64::new(0.0, 0.03), &mut re, &mut im)?;
    cube.multiply(&im, &mut slope)?;
    re.add_scaled(0.03, &slope);
    assert!(distance(&re, &b) < 1e-14);

    assert_near(
        cube.norm(&cube.initial_value()),
        125e3_f64.sqrt(),
        1e-10,
        "norm",
    );
    assert!(cube.rhs(0.0, &vec![1.0], &mut slope).is_err() && CubeAdvection::new(51).is_err());
    Ok(())
}
