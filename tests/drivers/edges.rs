//! Inputs that break integrators, on every driver.

use paratime::limits::{MAX_HELD_SLICES, MAX_SLICES};
use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{POOLS, Rhs, Vector, digest, distance, drivers, grid, refused};

const U0: [f64; 2] = [0.0, 0.5];

#[test]
fn forward_and_backward_runs_reach_the_closed_form_and_end_exactly() {
    for case in drivers(&Rhs::smooth()) {
        for (t0, t1) in [(0.1_f64, 0.8_f64), (0.8, 0.1)] {
            let grid = TimeGrid::uniform(t0, t1, 65).unwrap();
            let solution = case.solve(&[], &grid, &[t0.sin()]).unwrap();
            assert_eq!(solution.times().last(), Some(&t1), "{}", case.name);
            assert_eq!(solution.states().len(), 1 + 65_usize.div_ceil(case.stride));
            assert_eq!(solution.finished_slices(), 65);
            for (t, u) in solution.times().iter().zip(solution.states()) {
                assert!((u[0] - t.sin()).abs() < 5e-3, "{} at {t}", case.name);
            }
        }
    }
}

#[test]
fn f_is_never_called_outside_the_grid() {
    let f = Rhs::after(|t| {
        if (0.1..=0.7).contains(&t) {
            Ok(0.0)
        } else {
            panic!("f at {t}")
        }
    });
    for case in drivers(&f) {
        assert!(
            case.solve(&[], &TimeGrid::uniform(0.1, 0.7, 21).unwrap(), &U0)
                .is_ok()
        );
    }
}

#[test]
fn equal_times_give_the_initial_state_back() {
    let points = TimeGrid::from_points(vec![2.0; 6]).unwrap();
    for case in drivers(&Rhs::after(|_| panic!("f is not needed"))) {
        for grid in [&TimeGrid::uniform(2.0, 2.0, 5).unwrap(), &points] {
            let solution = case.solve(&[Window(2)], grid, &U0).unwrap();
            assert!(solution.states().iter().all(|u| *u == U0), "{}", case.name);
            assert_eq!((solution.finished_slices(), solution.iterations()), (5, 0));
            let whole = case.solve(&[], grid, &U0).unwrap();
            assert_eq!(whole.states().len(), 1 + 5_usize.div_ceil(case.stride));
        }
    }
}

#[test]
fn a_start_or_slope_that_is_not_finite_is_an_error_with_the_time() {
    let grid = TimeGrid::uniform(2.0, 3.0, 10).unwrap();
    for case in drivers(&Rhs::smooth()) {
        for value in [f64::NAN, f64::INFINITY] {
            let failure = case.solve(&[], &grid, &[0.0, value]).unwrap_err();
            assert!(matches!(
                failure.error(),
                Error::NonFinite { time: 2.0, .. }
            ));
        }
    }
    for case in drivers(&Rhs::after(|_| Ok(f64::NAN))) {
        let failure = case.solve(&[], &grid, &U0).unwrap_err();
        assert!(matches!(
            failure.error(),
            Error::InSlice {
                slice: 0,
                iteration: 0 | 1,
                ..
            }
        ));
        assert!(
            matches!(
                failure.error().root(),
                Error::NonFinite {
                    time: 2.0..=3.0,
                    ..
                }
            ),
            "{failure}"
        );
        assert_eq!(failure.finished().states(), [U0]);
        assert_eq!(failure.finished().stop_reason(), StopReason::Failed);
    }
}

#[test]
fn running_out_of_iterations_is_an_error_with_the_change_and_the_finished_slices() {
    let grid = grid(4.0, 24);
    for case in drivers(&Rhs::smooth()) {
        let whole = case.solve(&[Tolerance(1e-13)], &grid, &U0).unwrap();
        for rule in [None, Some(Rule(StopRule::LargestChange))] {
            let settings: Vec<_> = [Tolerance(1e-13), MaxIterations(2)]
                .into_iter()
                .chain(rule)
                .collect();
            let failure = case.solve(&settings, &grid, &U0).unwrap_err();
            let Error::NotConverged {
                time,
                iterations: 2,
                change,
                ..
            } = *failure.error().root()
            else {
                panic!("{}: {failure}", case.name);
            };
            assert!(change > 1e-13 && change.is_finite());
            let finished = failure.finished();
            assert_eq!(finished.times().last(), Some(&time), "{}", case.name);
            let exact = if case.terminates() { 2 } else { 0 };
            assert_eq!(
                finished.states(),
                &whole.states()[..=exact],
                "{}",
                case.name
            );
        }
    }
}

#[test]
fn a_tolerance_below_round_off_ends_exact_or_names_stagnation() {
    for case in drivers(&Rhs::smooth()) {
        for rule in [
            None,
            Some(Rule(StopRule::LargestChange)),
            Some(Rule(StopRule::SumOfJumps)),
        ] {
            let settings: Vec<_> = rule.into_iter().chain([Tolerance(1e-300)]).collect();
            match case.solve(&settings, &grid(4.0, 40), &U0) {
                Ok(solution) => assert!(!case.terminates() || solution.iterations() <= 40),
                Err(failure) => {
                    assert!(!case.terminates(), "{}: {failure}", case.name);
                    assert!(
                        matches!(failure.error().root(), Error::Stagnated { .. }),
                        "{}: {failure}",
                        case.name
                    );
                }
            }
        }
    }
}

#[test]
fn the_stop_reason_and_the_count_of_iterations_are_as_asked() {
    for case in drivers(&Rhs::smooth()) {
        for count in [0, 1, 3] {
            let solution = case
                .solve(&[Iterations(count)], &grid(4.0, 24), &U0)
                .unwrap();
            assert_eq!(
                (solution.iterations(), solution.stop_reason()),
                (count, StopReason::IterationsDone)
            );
        }
        let solution = case.solve(&[Iterations(9)], &grid(4.0, 6), &U0).unwrap();
        let expected = match case.terminates() {
            true => (6 / case.stride, StopReason::Exact),
            false => (9, StopReason::IterationsDone),
        };
        assert_eq!(
            (solution.iterations(), solution.stop_reason()),
            expected,
            "{}",
            case.name
        );
        let loose = case.solve(&[Tolerance(0.5)], &grid(1.0, 24), &U0).unwrap();
        assert_eq!(loose.stop_reason(), StopReason::Converged, "{}", case.name);
    }
}

#[test]
fn tolerances_and_norms_measure_what_they_say() {
    let linear = Rhs::new(|_, u, du| {
        *du = vec![u[1], -u[0]];
        Ok(())
    });
    // A power of two, so that scaling changes no other bit.
    const SCALE: f64 = 1.0 / (1_u64 << 40) as f64;
    for case in drivers(&linear)
        .iter()
        .filter(|case| case.name != "Linearized")
    {
        let iterations = |settings: &[_], scale: f64| {
            case.solve(settings, &grid(2.0, 32), &[scale, 0.0])
                .unwrap()
                .iterations()
        };
        let plain = iterations(&[Tolerance(1e-8)], 1.0);
        assert!(
            iterations(&[Tolerance(1e-8)], SCALE) < plain,
            "{}",
            case.name
        );
        assert_eq!(
            iterations(&[Tolerance(1e-8), Norm(|u| u.max_norm() / SCALE)], SCALE),
            plain,
            "{}",
            case.name
        );
        assert_eq!(
            iterations(&[Relative(1e-8)], SCALE),
            iterations(&[Relative(1e-8)], 1.0),
            "{}",
            case.name
        );
        assert_eq!(
            iterations(&[], SCALE),
            iterations(&[], 1.0),
            "{}",
            case.name
        );
    }
}

#[test]
fn a_norm_that_drops_nan_does_not_hide_one() {
    let late_nan = Rhs::after(|t| Ok(if t > 0.6 { f64::NAN } else { 0.0 }));
    for case in drivers(&late_nan) {
        assert!(
            case.solve(&[Norm(|_| 0.0)], &grid(1.0, 8), &U0).is_err(),
            "{}",
            case.name
        );
        assert!(
            case.solve(&[Iterations(1)], &grid(1.0, 8), &U0).is_err(),
            "{}",
            case.name
        );
        assert!(
            case.solve(&[Iterations(0)], &grid(1.0, 8), &U0).is_err(),
            "{}",
            case.name
        );
    }
}

#[test]
fn idle_and_uneven_threads_are_harmless() {
    for case in drivers(&Rhs::smooth()) {
        for slices in [1, 2, 3, 10] {
            let [alone, rest @ ..] = POOLS
                .each_ref()
                .map(|pool| case.run(&[], &grid(0.5, slices), Run::new(U0.to_vec()).pool(pool)));
            assert_eq!(alone.as_ref().unwrap().finished_slices(), slices);
            assert!(
                rest.iter().all(|other| digest(other) == digest(&alone)),
                "{}",
                case.name
            );
        }
    }
}

#[test]
fn states_of_different_lengths_are_an_error_with_both() {
    let is_mismatch = |error: &Error| {
        matches!(
            error.root(),
            Error::DimensionMismatch {
                expected: 2,
                found: 3,
                ..
            }
        )
    };
    let resizing = Rhs::new(|_, _, du| {
        *du = vec![0.0; 3];
        Ok(())
    });
    for case in drivers(&resizing) {
        assert!(
            is_mismatch(case.solve(&[], &grid(1.0, 4), &U0).unwrap_err().error()),
            "{}",
            case.name
        );
        let guess = Run::from_guess(U0.to_vec(), vec![vec![0.0; 3]; 4]);
        assert!(is_mismatch(
            case.run(&[], &grid(1.0, 4), guess).unwrap_err().error()
        ));
    }
}

#[test]
fn bad_settings_are_refused_by_name_before_any_work() {
    let bad = [
        (Tolerance(f64::NAN), "tolerance"),
        (Tolerance(-1.0), "tolerance"),
        (Relative(f64::INFINITY), "relative_tolerance"),
        (MaxIterations(0), "max_iterations"),
        (Iterations(usize::MAX), "iterations"),
        (Window(0), "window"),
        (Kept(Keep::Every(0)), "keep"),
    ];
    for case in drivers(&Rhs::after(|_| panic!("f is not needed"))) {
        for (setting, name) in bad {
            assert_eq!(
                refused(
                    case.solve(&[setting], &grid(1.0, 4), &U0)
                        .unwrap_err()
                        .error()
                ),
                name
            );
        }
        let short_guess = Run::from_guess(U0.to_vec(), vec![U0.to_vec(); 3]);
        assert_eq!(
            refused(
                case.run(&[], &grid(1.0, 4), short_guess)
                    .unwrap_err()
                    .error()
            ),
            "states in the guess"
        );
        if !case.is_pipelined {
            let failure = case
                .solve(&[Rule(StopRule::PerSlice)], &grid(1.0, 4), &U0)
                .unwrap_err();
            assert_eq!(refused(failure.error()), "stop_rule");
        }
        assert_eq!(refused(&(case.nested)(0).profile().unwrap_err()), "slices");
    }
}

#[test]
fn sizes_beyond_the_limits_are_refused_before_anything_large_is_allocated() {
    let huge = grid(1.0, MAX_SLICES);
    for case in drivers(&Rhs::smooth()) {
        // ParaDiag picks a window itself, and so can run with few kept points.
        let all = [&[][..], &[Window(64)], &[Kept(Keep::Ends)]];
        for settings in &all[..if case.name == "ParaDiag" { 2 } else { 3 }] {
            let memory = allocation_counter::measure(|| {
                let failure = case.solve(settings, &huge, &U0).unwrap_err();
                assert!(
                    failure.to_string().contains(&MAX_HELD_SLICES.to_string()),
                    "{failure}"
                );
            });
            assert!(memory.bytes_max < 1 << 20);
        }
    }
    let error = TimeGrid::uniform(0.0, 1.0, MAX_SLICES + 1).unwrap_err();
    assert!(error.to_string().contains(&MAX_SLICES.to_string()));
}

#[test]
fn bad_grids_are_refused() {
    let uniform =
        |t0, t1, slices| refused(&TimeGrid::uniform(t0, t1, slices).unwrap_err()).to_owned();
    assert_eq!(uniform(0.0, 1.0, 0), "slices");
    assert_eq!(uniform(f64::NAN, 1.0, 1), "t0");
    assert_eq!(uniform(0.0, f64::INFINITY, 1), "t1");
    assert_eq!(uniform(-f64::MAX, f64::MAX, 1), "t1 - t0");
    assert_eq!(uniform(1e16, 1e16 + 8.0, 100), "slices");
    let given =
        |points: &[f64]| refused(&TimeGrid::from_points(points.to_vec()).unwrap_err()).to_owned();
    assert_eq!([given(&[]), given(&[1.0])], ["slices"; 2]);
    for points in [
        [0.0, 2.0, 1.0],
        [0.0, 0.0, 1.0],
        [0.0, 1.0, 0.0],
        [0.0, f64::NAN, 1.0],
    ] {
        assert_eq!(given(&points), "grid point");
    }
}

#[test]
fn a_good_guess_saves_iterations_and_a_bad_one_changes_no_limit() {
    let (grid, settings) = (grid(2.0, 16), [Tolerance(1e-11)]);
    for case in drivers(&Rhs::smooth()) {
        let plain = case.solve(&settings, &grid, &U0).unwrap();
        let known = |slice: usize| plain.states()[(slice + 1) / case.stride].clone();
        let good = case
            .run(
                &settings,
                &grid,
                Run::from_guess(U0.to_vec(), (0..16).map(known).collect()),
            )
            .unwrap();
        // Parareal/SDC also has to converge at the nodes, which a guess does not hold.
        assert!(
            good.iterations() == 1 || case.name == "PararealSdc",
            "{}",
            case.name
        );
        let bad = case
            .run(
                &settings,
                &grid,
                Run::from_guess(U0.to_vec(), vec![vec![0.3; 2]; 16]),
            )
            .unwrap();
        for other in [good, bad] {
            assert!(distance(other.end(), plain.end()) < 1e-9, "{}", case.name);
        }
    }
}

#[test]
fn a_driver_is_a_propagator() {
    for case in drivers(&Rhs::smooth()) {
        let mut u: Vector = U0.to_vec();
        (case.nested)(6).propagate(0.0, 1.0, &mut u).unwrap();
        assert_eq!(&u, case.solve(&[], &grid(1.0, 6), &U0).unwrap().end());
        paratime::check::repeatable(&(case.nested)(6), 0.0, 1.0, &u).unwrap();
    }
}

#[test]
fn single_precision_has_a_default_tolerance_that_it_can_meet() {
    let f = |_: f64, u: &f32, du: &mut f32| *du = -u;
    let sweeper =
        |nodes| ExplicitSweeper::new(Heun, f, Collocation::new(Nodes::Lobatto, nodes).unwrap());
    let (grid, step) = (grid(1.0, 10), RungeKutta::new(Heun, f));
    for outcome in [
        Parareal::new(step.clone(), step.clone().steps(10)).solve(&grid, 1.0),
        PararealSdc::new(sweeper(2), sweeper(3)).solve(&grid, 1.0),
        Mgrit::new(step).solve(&grid, 1.0),
    ] {
        let solution = outcome.unwrap();
        assert!(solution.iterations() <= 3 && (solution.end() - (-1.0_f32).exp()).abs() < 1e-3);
        assert_eq!(solution.times().last(), Some(&1.0));
    }
}
