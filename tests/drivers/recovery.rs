//! Every driver solves what serial stepping with its fine method solves.

use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{POOLS, Rhs, Vector, digest, drivers, grid, scale};

type Method = BoxedPropagator<'static, Vector>;

pub fn system(f: fn(f64, &[f64], &mut [f64])) -> Rhs {
    Rhs::new(move |t, u, du| {
        f(t, u, du);
        Ok(())
    })
}

pub fn serial(mut fine: Method, grid: &TimeGrid, u0: &[f64]) -> Result<Vec<Vector>, Error> {
    let (mut states, mut u) = (vec![u0.to_vec()], u0.to_vec());
    for (t0, t1) in grid.points().zip(grid.points().skip(1)) {
        fine.propagate(t0, t1, &mut u)?;
        states.push(u.clone());
    }
    Ok(states)
}

/// The largest relative error of a component at a point of `solution`.
fn relative_error(solution: &Solution<Vector>, grid: &TimeGrid, expected: &[Vector]) -> f64 {
    let mut points = grid.points().zip(expected);
    let mut errors = Vec::new();
    for (time, state) in solution.times().iter().zip(solution.states()) {
        let (_, expected) = points.find(|(t, _)| t == time).unwrap();
        let error = |(u, v): (&f64, &f64)| if u == v { 0.0 } else { (u - v) / v };
        errors.extend(state.iter().zip(expected).map(error));
    }
    errors.max_norm()
}

/// Checks each implicit driver, with default settings, against its own fine method at the `kept`
/// points. A slice of
/// `grid` has `steps` backward Euler steps, or one step of the other methods.
fn assert_four_digits(f: &Rhs, grid: &TimeGrid, steps: usize, u0: &[f64], kept: Keep) {
    let newton = || Newton::new(f.clone());
    let euler = |steps| Dirk::new(BackwardEuler, newton()).steps(steps).boxed();
    let sweeper = |nodes| {
        let rule = Collocation::new(Nodes::RadauRight, nodes).unwrap();
        ImplicitSweeper::new(newton(), rule, QDelta::Lu).unwrap()
    };
    let extrapolated = from_fn({
        let (mut coarse, mut fine) = (euler(1), euler(steps));
        move |t0: f64, t1: f64, u: &mut Vector| {
            let (mut rough, alpha) = (u.clone(), 1.0 / (1.0 - steps as f64));
            coarse.propagate(t0, t1, &mut rough)?;
            fine.propagate(t0, t1, u)?;
            rough.add_scaled(-1.0, u);
            u.add_scaled(alpha, &rough);
            Ok(())
        }
    });
    let u = || u0.to_vec();
    // It takes one iteration per active slice by design.
    let linearized = LinearizedPredictorCorrector::new(newton(), steps).window(16);
    let runs = [
        (
            "Parareal",
            Parareal::new(euler(1), euler(steps))
                .keep(kept)
                .solve(grid, u()),
            euler(steps),
        ),
        (
            "Richardson",
            PararealRichardson::new(euler(1), steps)
                .keep(kept)
                .solve(grid, u()),
            extrapolated.boxed(),
        ),
        (
            "PararealSdc",
            PararealSdc::new(sweeper(2), sweeper(3))
                .keep(kept)
                .solve(grid, u()),
            Sdc::new(sweeper(3)).sweeps(50).boxed(),
        ),
        (
            "PredictorCorrector",
            PredictorCorrector::new(newton(), steps)
                .keep(kept)
                .solve(grid, u()),
            euler(steps),
        ),
        (
            "Linearized",
            linearized.keep(kept).solve(grid, u()),
            euler(steps),
        ),
        (
            "Multilevel",
            Multilevel::new(newton()).keep(kept).solve(grid, u()),
            euler(1),
        ),
        (
            "Mgrit",
            Mgrit::new(euler(1)).keep(kept).solve(grid, u()),
            euler(1),
        ),
    ];
    println!("{} slices", grid.slices());
    let mut misses = Vec::new();
    for (name, outcome, fine) in runs {
        match (outcome, serial(fine, grid, u0)) {
            (Ok(solution), Ok(expected)) => {
                let error = relative_error(&solution, grid, &expected);
                let (solves, recoveries) =
                    (solution.work().fine / grid.slices(), solution.recoveries());
                println!(
                    "{name}: error {error:.1e}, {solves} solves a slice, {recoveries} recoveries, {} serial",
                    solution.serial_slices()
                );
                if error.is_nan() || error > 1e-4 {
                    misses.push(format!("{name} is off by {error:e}"));
                }
            }
            (outcome, expected) => misses.push(format!(
                "{name}: {:?} for {:?}",
                outcome.err(),
                expected.err()
            )),
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

/// 0, and then `slices` points from `first` to `last` in equal ratios.
fn logarithmic(first: f64, last: f64, slices: usize) -> TimeGrid {
    let point = |n: usize| first * (last / first).powf(n as f64 / (slices - 1) as f64);
    TimeGrid::from_points([0.0].into_iter().chain((0..slices).map(point)).collect()).unwrap()
}

// The problems are those of the test set of Mazzia and Magherini (2008).

#[test]
fn robertson_to_1e11() {
    let f = system(|_, u, du| {
        let (a, b, c) = (0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] * u[1]);
        du.copy_from_slice(&[b - a, a - b - c, c]);
    });
    for slices in [16, 100] {
        assert_four_digits(
            &f,
            &logarithmic(1e-5, 1e11, slices),
            8,
            &[1.0, 0.0, 0.0],
            Keep::All,
        );
    }
}

/// The steps of an adaptive method up to `end`.
fn graded(f: &Rhs, end: f64, u0: &[f64]) -> TimeGrid {
    let radau = AdaptiveRadau::new(Newton::new(f.clone()), 3).unwrap();
    let path = (radau.tolerance(1e-7).relative_tolerance(1e-7)).solve(&[0.0, end], u0.to_vec());
    path.unwrap().time_grid(1).unwrap()
}

#[test]
fn van_der_pol_with_mu_1000_to_2000() {
    let f = system(|_, u, du| du.copy_from_slice(&[u[1], 1e3 * (1.0 - u[0] * u[0]) * u[1] - u[0]]));
    // Within a jump, a shift of 1e-9 of the time since the start changes the third digit.
    let (grid, u0) = (graded(&f, 2000.0, &[2.0, 0.0]), [2.0, 0.0]);
    assert_four_digits(&f, &grid, 2, &u0, Keep::Ends);
}

#[test]
fn hires() {
    let f = system(|_, u, du| {
        let reaction = 280.0 * u[5] * u[7];
        du.copy_from_slice(&[
            -1.71 * u[0] + 0.43 * u[1] + 8.32 * u[2] + 0.0007,
            1.71 * u[0] - 8.75 * u[1],
            -10.03 * u[2] + 0.43 * u[3] + 0.035 * u[4],
            8.32 * u[1] + 1.71 * u[2] - 1.12 * u[3],
            -1.745 * u[4] + 0.43 * u[5] + 0.43 * u[6],
            -reaction + 0.69 * u[3] + 1.71 * u[4] - 0.43 * u[5] + 0.69 * u[6],
            reaction - 1.81 * u[6],
            -reaction + 1.81 * u[6],
        ]);
    });
    let u0 = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057];
    assert_four_digits(&f, &logarithmic(1e-2, 321.8122, 64), 4, &u0, Keep::All);
}

#[test]
fn the_oregonator() {
    let f = system(|_, u, du| {
        du.copy_from_slice(&[
            77.27 * (u[1] + u[0] * (1.0 - 8.375e-6 * u[0] - u[1])),
            (u[2] - (1.0 + u[0]) * u[1]) / 77.27,
            0.161 * (u[0] - u[2]),
        ]);
    });
    let u0 = [1.0, 2.0, 3.0];
    assert_four_digits(&f, &graded(&f, 360.0, &u0), 2, &u0, Keep::All);
}

#[test]
fn lotka_volterra_whose_coarse_steps_fail() {
    let f = system(|_, u, du| du.copy_from_slice(&[u[0] * (1.5 - u[1]), u[1] * (u[0] - 3.0)]));
    for slices in [128, 256] {
        assert_four_digits(&f, &grid(10.0, slices), 4, &[10.0, 5.0], Keep::All);
    }
}

/// Euler steps for u' = cos t − u, which fail over the spans that `fails` picks.
fn brittle(steps: usize, fails: fn(f64, f64) -> bool) -> Method {
    from_fn(move |t0: f64, t1: f64, u: &mut Vector| {
        let h = (t1 - t0) / steps as f64;
        (0..steps).for_each(|n| u[0] += h * ((t0 + n as f64 * h).cos() - u[0]));
        if fails(t0, t1) {
            Err("too long".into())
        } else {
            Ok(())
        }
    })
    .boxed()
}

/// The drivers that take any coarse propagator, on 256 slices up to t = 8.
fn with_coarse(
    fails: fn(f64, f64) -> bool,
    run: impl Fn() -> Run<'static, Vector>,
) -> [crate::cases::Outcome; 3] {
    let (coarse, fine, grid) = (brittle(1, fails), brittle(4, |_, _| false), &grid(8.0, 256));
    [
        Parareal::new(coarse.clone(), fine.clone()).solve_with(grid, run()),
        PredictorCorrector::from_propagators(coarse.clone(), fine.clone()).solve_with(grid, run()),
        Mgrit::new(fine)
            .coarse(coarse)
            .coarsening(4)
            .solve_with(grid, run()),
    ]
}

#[test]
fn a_bad_coarse_level_costs_little_work_and_the_solution_says_so() {
    let expected = serial(brittle(4, |_, _| false), &grid(8.0, 256), &[2.0]).unwrap();
    let start = |pool: usize| move || Run::new(vec![2.0]).pool(&POOLS[pool]);
    let sound = with_coarse(|_, _| false, start(0)).map(Result::unwrap);
    assert!(
        sound
            .iter()
            .all(|run| run.recoveries() + run.serial_slices() == 0)
    );
    let patterns: [fn(f64, f64) -> bool; 4] = [
        |t0, t1| (t0..t1).contains(&5.01),
        |_, _| true,
        |t0, _| t0 > 4.0,
        |t0, _| ((t0 * 32.0) as usize).is_multiple_of(5),
    ];
    for (pattern, fails) in patterns.into_iter().enumerate() {
        let others = with_coarse(fails, start(3));
        for ((outcome, other), sound) in with_coarse(fails, start(0))
            .into_iter()
            .zip(others)
            .zip(&sound)
        {
            assert_eq!(digest(&outcome), digest(&other));
            let run = outcome.unwrap();
            assert_eq!(run.times(), sound.times());
            assert!((run.end()[0] - expected[256][0]).abs() < 1e-7);
            assert!(run.recoveries() > 0 && run.serial_slices() > 0);
            assert!(
                run.work().fine <= sound.work().fine + 256,
                "{pattern}: {:?}",
                run.work()
            );
            match pattern {
                0 => {
                    assert!(run.iterations() <= sound.iterations() + 2 && run.serial_slices() <= 4)
                }
                1 => assert!(
                    run.serial_slices() == 256
                        && run.work().fine == 256
                        && run.end() == &expected[256]
                ),
                _ => {}
            }
        }
    }
}

#[test]
fn the_observer_is_told_of_each_recovery_and_sees_each_slice_finish_once() {
    let coarse = brittle(1, |t0, _| t0 == 2.0 || t0 == 5.0);
    let driver = Parareal::new(coarse, brittle(4, |_, _| false));
    for window in [3, 16, 64] {
        let (mut recoveries, mut finished) = (Vec::new(), Vec::new());
        let mut observer = |event: Event<'_, Vector>| {
            match event {
                Event::Recovery {
                    slice, time, cause, ..
                } => recoveries.push((slice, time, cause.ends_with("too long"))),
                Event::Finished { slice, .. } => finished.push(slice),
                _ => {}
            }
            ControlFlow::Continue(())
        };
        let run = Run::new(vec![2.0]).observer(&mut observer as crate::cases::Observer<'_>);
        let solution = driver
            .clone()
            .window(window)
            .solve_with(&grid(8.0, 64), run)
            .unwrap();
        assert_eq!((solution.recoveries(), solution.serial_slices()), (2, 2));
        assert_eq!(recoveries, [(16, 2.0, true), (40, 5.0, true)]);
        assert!(finished.into_iter().eq(0..64));
    }
}

#[test]
fn a_serial_run_counts_its_iterations_against_the_limit() {
    let driver = Parareal::new(scale(f64::NAN), scale(0.5));
    assert_eq!(driver.solve(&grid(1.0, 9), 512.0).unwrap().iterations(), 9);
    let failure = driver
        .max_iterations(4)
        .solve(&grid(1.0, 9), 512.0)
        .unwrap_err();
    assert!(matches!(
        failure.error().root(),
        Error::NotConverged { iterations: 4, .. }
    ));
    assert_eq!(*failure.finished().end(), 32.0);
}

#[test]
fn a_failure_from_a_final_start_value_ends_every_driver_at_its_slice() {
    let f = Rhs::after(|t| {
        if t > 1.3 {
            Err(Error::user(t, "late"))
        } else {
            Ok(0.0)
        }
    });
    for case in drivers(&f) {
        for settings in [
            &[][..],
            &[Window(6)],
            &[Iterations(2)],
            &[Rule(StopRule::SumOfJumps)],
        ] {
            let failure = case.solve(settings, &grid(2.0, 16), &[0.5]).unwrap_err();
            assert!(
                matches!(failure.error(), Error::InSlice { slice: 10, .. }),
                "{}: {failure}",
                case.name
            );
            assert_eq!(failure.finished().finished_slices(), 10, "{}", case.name);
        }
    }
}

#[test]
fn mgrit_ends_on_serial_stepping_however_unstable_its_cycles_are() {
    let (grid, fine) = (grid(64.0, 64), brittle(4, |_, _| false));
    let wild = from_fn(|_: f64, _: f64, u: &mut Vector| {
        u[0] *= -37.3;
        Ok(())
    });
    let expected = serial(fine.clone(), &grid, &[2.0]).unwrap();
    for levels in [2, 3] {
        let driver = Mgrit::new(fine.clone())
            .coarse(wild.boxed())
            .coarsening(4)
            .levels(levels);
        let run = driver
            .clone()
            .iterations(8)
            .solve(&grid, vec![2.0])
            .unwrap();
        assert_eq!((run.end(), run.recoveries()), (&expected[64], 0));
        let run = driver.solve(&grid, vec![2.0]).unwrap();
        assert!(relative_error(&run, &grid, &expected) < 1e-7);
    }
}

#[test]
fn the_iterations_before_a_recovery_count_in_the_error_of_a_limit() {
    // The coarse step always fails, so each slice is a serial step, which counts as an iteration.
    let failing = from_fn(|t0: f64, _: f64, _: &mut f64| Err(Error::user(t0, "no step").into()));
    let driver = Parareal::new(failing.boxed(), scale(0.5)).max_iterations(5);
    let failure = driver.solve(&grid(1.0, 20), 1.0).unwrap_err();
    assert!(
        matches!(
            failure.error().root(),
            Error::NotConverged { iterations: 5, .. }
        ),
        "{failure}"
    );
    assert_eq!(failure.finished().finished_slices(), 5);
}

#[test]
fn a_fixed_count_includes_the_serial_steps_of_a_recovery() {
    // The first slice is a serial step, so two iterations are left. They make two more slices exact.
    let coarse = from_fn(|t0: f64, _: f64, u: &mut f64| match t0 == 0.0 {
        true => Err("no step".into()),
        false => {
            *u *= 0.25;
            Ok(())
        }
    });
    let driver = Parareal::new(coarse.boxed(), scale(0.5)).iterations(3);
    let solution = driver.solve(&grid(1.0, 20), 1.0).unwrap();
    assert_eq!((solution.iterations(), solution.states()[3]), (3, 0.125));
    assert!(solution.states()[4] < 0.0625);
}
