//! Parareal against the figures of Minion (2010), as a separate program gives them. That applies
//! the paper's formulas in double precision, and shares no code with the crate.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use paratime::models::Lorenz;
use paratime::prelude::*;

use crate::cases::Setting::Iterations;
use crate::cases::{Case, POOLS, Rhs, drivers, grid, scale};

type Point = [f64; 3];

/// u(10), from a computation in 40 digits.
const REFERENCE: Point = [
    8.770_633_692_133_103,
    13.384_602_495_274_2,
    19.758_764_727_359_807,
];

fn error(u: &Point) -> f64 {
    u.iter()
        .zip(REFERENCE)
        .map(|(u, exact)| (u - exact).powi(2))
        .sum::<f64>()
        .sqrt()
}

/// The error at the end after each of 24 iterations, from the predictor on.
fn errors(coarse: BoxedPropagator<'_, Point>, fine: BoxedPropagator<'_, Point>) -> Vec<f64> {
    let mut errors = Vec::new();
    let run = Run::new(Lorenz.initial_value()).observer(|event| {
        if let Event::Iterate {
            slice: 179, state, ..
        } = event
        {
            errors.push(error(state));
        }
        ControlFlow::Continue(())
    });
    Parareal::new(coarse, fine)
        .iterations(24)
        .solve_with(&grid(10.0, 180), run)
        .unwrap();
    errors
}

#[test]
fn lorenz_converges_in_the_tabled_iterations_to_the_serial_error() {
    let (rk3, rk4) = (RungeKutta::new(Rk3, Lorenz), RungeKutta::new(Rk4, Lorenz));
    let rk8 = RungeKutta::new(Rk8, Lorenz).steps(8);
    let stays_below =
        |errors: &[f64], bound: f64| errors.iter().rposition(|&error| error >= bound).unwrap() + 1;
    let is_plateau = |errors: &[f64], plateau: f64| {
        (errors[errors.len() - 1] - plateau).abs() < 0.01 * plateau + 1e-9
    };

    let by_rk4 = errors(rk4.clone().boxed(), rk4.clone().steps(80).boxed());
    assert!(stays_below(&by_rk4, 1e-6).abs_diff(11) <= 1 && is_plateau(&by_rk4, 4.581e-7));
    let by_rk8 = errors(rk4.clone().boxed(), rk8.clone().boxed());
    assert!(
        stays_below(&by_rk8, 1e-6).abs_diff(11) <= 1
            && stays_below(&by_rk8, 1e-8).abs_diff(12) <= 1
    );
    assert!(is_plateau(&by_rk8, 4.15e-9));
    for (iteration, expected) in [(4, 9.8), (6, 0.31), (8, 1.2e-3), (10, 1.4e-6)] {
        assert!((by_rk8[iteration] / expected - 1.0).abs() < 0.1);
    }
    assert!(is_plateau(
        &errors(rk4.clone().boxed(), rk3.clone().steps(100).boxed()),
        6.644e-3
    ));
    for fine in [rk4.steps(80).boxed(), rk8.boxed()] {
        assert!(stays_below(&errors(rk3.clone().boxed(), fine), 1e-6).abs_diff(15) <= 1);
    }
}

#[test]
fn the_default_rule_takes_as_many_iterations_as_lock_step_but_fewer_fine_sweeps() {
    let driver = Parareal::new(
        RungeKutta::new(Rk4, Lorenz),
        RungeKutta::new(Rk4, Lorenz).steps(80),
    )
    .tolerance(1e-8);
    for (rule, sweeps) in [(StopRule::PerSlice, 9.0), (StopRule::LargestChange, 12.6)] {
        let solution = driver
            .clone()
            .stop_rule(rule)
            .solve(&grid(10.0, 180), Lorenz.initial_value())
            .unwrap();
        assert_eq!(solution.iterations(), 13);
        assert!(
            (solution.work().fine as f64 / 180.0 - sweeps).abs() < 0.05,
            "{:?}",
            solution.work()
        );
        assert!(error(solution.end()) < 3e-6);
    }
}

#[test]
fn each_active_slice_costs_one_coarse_and_one_fine_solve_per_iteration() {
    let calls = [AtomicUsize::new(0), AtomicUsize::new(0)];
    let counted = |level: usize, rate: f64| {
        let calls = &calls[level];
        from_fn(move |_: f64, _: f64, u: &mut f64| {
            calls.fetch_add(1, Relaxed);
            *u *= rate;
            Ok(())
        })
    };
    let solution = Parareal::new(counted(0, 0.7), counted(1, 0.9))
        .iterations(3)
        .solve(&grid(1.0, 10), 1.0)
        .unwrap();
    // The first active slice copies its fine value, and needs no coarse solve.
    assert_eq!(
        calls.each_ref().map(|count| count.load(Relaxed)),
        [10 + 9 + 8 + 7, 10 + 9 + 8]
    );
    assert_eq!((solution.work().coarse, solution.work().fine), (34, 27));
}

#[test]
fn a_coarse_propagator_that_damps_or_jumps_causes_no_false_stop() {
    for coarse in [0.0, 1e-12, 1e9] {
        let driver = Parareal::new(scale(coarse), scale(1.0)).tolerance(1e-6);
        assert!((driver.solve(&grid(1.0, 12), 1.0).unwrap().end() - 1.0).abs() < 1e-4);
    }
}

#[test]
fn a_coarse_propagator_that_fails_late_costs_iterations_but_not_the_result() {
    let f = |t: f64, u: &f64, du: &mut f64| *du = t - u * u;
    let mut fine = RungeKutta::new(Rk4, f).steps(4);
    let mut serial = 1.0;
    (0..16).for_each(|slice| {
        fine.propagate(
            f64::from(slice) / 16.0,
            f64::from(slice + 1) / 16.0,
            &mut serial,
        )
        .unwrap()
    });
    for rule in [
        StopRule::PerSlice,
        StopRule::LargestChange,
        StopRule::SumOfJumps,
    ] {
        let coarse = RungeKutta::new(Euler, |t: f64, u: &f64, du: &mut f64| {
            *du = if t < 0.5 { t - u * u } else { f64::NAN }
        });
        let solution = Parareal::new(coarse, fine.clone())
            .tolerance(0.0)
            .stop_rule(rule)
            .solve(&grid(1.0, 16), 1.0)
            .unwrap();
        assert_eq!(
            (*solution.end(), solution.stop_reason()),
            (serial, StopReason::Exact)
        );
        assert!(solution.changes().iter().all(|change| change.is_infinite()));
    }
}

#[test]
fn a_fine_failure_from_a_start_that_is_not_final_is_no_error() {
    let fine = from_fn(|_: f64, _: f64, u: &mut f64| {
        if *u == 1.0 {
            Ok(())
        } else {
            Err("far off".into())
        }
    });
    let coarse = from_fn(|_: f64, _: f64, u: &mut f64| {
        *u *= 2.0;
        Ok(())
    });
    assert_eq!(
        Parareal::new(coarse, fine)
            .solve(&grid(1.0, 5), 1.0)
            .unwrap()
            .states(),
        [1.0; 6]
    );
}

#[test]
fn a_slice_holds_four_states() {
    const BYTES: usize = 8 * 4096;
    let step = RungeKutta::new(Euler, |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        du.clone_from(u)
    });
    let driver = Parareal::new(step.clone(), step.steps(2)).iterations(3);
    let solve = || drop(driver.solve(&grid(1.0, 200), vec![1.0; BYTES / 8]).unwrap());
    let states = POOLS[0]
        .install(|| allocation_counter::measure(solve))
        .bytes_max as usize
        / BYTES;
    assert!((4 * 200..4 * 200 + 16).contains(&states), "{states}");
}

#[test]
fn ten_times_the_slices_or_the_unknowns_take_at_most_eleven_times_the_memory() {
    let decay = Rhs::new(|_, u, du| {
        du.set_combination((-1.0, u), []);
        Ok(())
    });
    let is_explicit = |case: &&Case| matches!(case.name, "Parareal" | "Richardson" | "PararealSdc");
    for case in drivers(&decay).iter().filter(is_explicit) {
        let peak = |slices: usize, unknowns: usize| {
            let solve = || {
                drop(
                    case.solve(&[Iterations(1)], &grid(1.0, slices), &vec![1.0; unknowns])
                        .unwrap(),
                )
            };
            POOLS[0].install(|| allocation_counter::measure(solve).bytes_max)
        };
        assert!(
            peak(1000, 200).max(peak(100, 2000)) <= 11 * peak(100, 200),
            "{}",
            case.name
        );
    }
}

fn serial_end(mut fine: impl Propagator<f64>, grid: &TimeGrid, mut u: f64) -> f64 {
    for (t0, t1) in grid.points().zip(grid.points().skip(1)) {
        fine.propagate(t0, t1, &mut u).unwrap();
    }
    u
}

const SOUND_RULES: [StopRule; 3] = [
    StopRule::PerSlice,
    StopRule::LargestChange,
    StopRule::SumOfJumps,
];

#[test]
fn small_jumps_do_not_vouch_for_a_correction_that_blows_up() {
    // The forcing vanishes wherever the unstable coarse step looks.
    let f =
        |t: f64, u: &f64, du: &mut f64| *du = -5.0 * u + (std::f64::consts::PI * t).sin().powi(2);
    let (grid, fine) = (grid(20.0, 20), RungeKutta::new(Rk4, f).steps(50).boxed());
    let expected = serial_end(fine.clone(), &grid, 0.0);
    for rule in SOUND_RULES {
        let driver = Parareal::new(RungeKutta::new(Euler, f).boxed(), fine.clone()).stop_rule(rule);
        assert!((driver.solve(&grid, 0.0).unwrap().end() - expected).abs() < 1e-8);
    }
}

#[test]
fn early_jumps_are_not_excused_by_the_size_of_late_states() {
    let growth = |early: f64| {
        from_fn(move |t0: f64, _: f64, u: &mut f64| {
            *u *= if t0 < 4.0 { early } else { 100.0 };
            Ok(())
        })
        .boxed()
    };
    let grid = grid(12.0, 12);
    let expected = serial_end(growth(1.1), &grid, 1.0);
    for rule in SOUND_RULES {
        let parareal = Parareal::new(growth(1.0), growth(1.1)).stop_rule(rule);
        let corrector =
            PredictorCorrector::from_propagators(growth(1.0), growth(1.1)).stop_rule(rule);
        for outcome in [parareal.solve(&grid, 1.0), corrector.solve(&grid, 1.0)] {
            assert!(
                (outcome.unwrap().end() / expected - 1.0).abs() < 1e-7,
                "{rule:?}"
            );
        }
    }
}

/// Halves the state, and notes whether it was given a history.
#[derive(Clone)]
struct Halving<'a> {
    histories: &'a AtomicUsize,
    /// What a call over a whole slice from t = 1 fails with.
    fault: Option<fn() -> Error>,
}

impl Propagator<f64> for Halving<'_> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut f64) -> Result<(), Error> {
        *u *= 0.5;
        self.fault
            .filter(|_| (t0, t1) == (1.0, 2.0))
            .map_or(Ok(()), |fault| Err(fault()))
    }

    fn propagate_with_history(
        &mut self,
        t0: f64,
        t1: f64,
        u: &mut f64,
        _: f64,
        _: &f64,
    ) -> Result<(), Error> {
        self.histories.fetch_add(1, Relaxed);
        self.propagate(t0, t1, u)
    }

    fn profile(&self) -> Result<paratime::Profile, Error> {
        let mut profile = paratime::Profile::default();
        (profile.order, profile.uses_history) = (Some(1), true);
        Ok(profile)
    }
}

#[test]
fn only_parareal_hands_on_history_and_passes_over_a_coarse_step_that_fails() {
    let (grid, histories) = (grid(3.0, 3), &AtomicUsize::new(0));
    let step = |fault| Halving { histories, fault };
    PararealRichardson::new(step(None), 2)
        .solve(&grid, 1.0)
        .unwrap();
    assert_eq!(histories.load(Relaxed), 0);

    let failing = step(Some(|| Error::user(1.0, "too long")));
    let solution = Parareal::new(failing.clone(), step(None)).solve(&grid, 1.0);
    assert_eq!(*solution.unwrap().end(), 0.125);
    assert!(histories.load(Relaxed) > 0);
    // The extrapolated value needs the coarse step.
    let failure = PararealRichardson::new(failing, 2)
        .solve(&grid, 1.0)
        .unwrap_err();
    assert!(failure.to_string().ends_with("too long"), "{failure}");

    let misused = step(Some(|| Error::invalid("span", 1.0, "is too long")));
    let failure = Parareal::new(misused, step(None))
        .solve(&grid, 1.0)
        .unwrap_err();
    assert_eq!(crate::cases::refused(failure.error()), "span");
}
