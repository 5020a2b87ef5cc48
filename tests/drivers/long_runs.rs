//! Windows, streaming and sampling.

use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{POOLS, Rhs, Vector, digest, distance, drivers, grid, refused};

const U0: [f64; 2] = [0.0, 0.5];

#[test]
fn a_window_bounds_the_active_slices_and_streams_them_in_order() {
    let grid = grid(6.0, 60);
    for case in drivers(&Rhs::smooth()) {
        let whole = case.solve(&[Tolerance(1e-11)], &grid, &U0).unwrap();
        for (window, rule) in [
            (2, None),
            (8, None),
            (8, Some(Rule(StopRule::LargestChange))),
            (100, None),
        ] {
            let settings: Vec<_> = [Tolerance(1e-11), Window(window)]
                .into_iter()
                .chain(rule)
                .collect();
            let (mut streamed, mut front) = (vec![U0.to_vec()], 0);
            let outcome = case.watch(
                &settings,
                &grid,
                Run::new(U0.to_vec()).pool(&POOLS[2]),
                &mut |event| {
                    match event {
                        Event::Iterate { slice, .. } => assert!(slice < front + window),
                        Event::Finished { slice, state, .. } => {
                            assert_eq!(slice + 1, front + case.stride);
                            front = slice + 1;
                            streamed.push(state.clone());
                        }
                        _ => {}
                    }
                    ControlFlow::Continue(())
                },
            );
            assert_eq!(
                digest(&outcome),
                digest(&case.solve(&settings, &grid, &U0)),
                "{}",
                case.name
            );
            assert_eq!(outcome.unwrap().states(), streamed);
            for (found, expected) in streamed.iter().zip(whole.states()) {
                assert!(
                    distance(found, expected) < 1e-9,
                    "{} in a window of {window}",
                    case.name
                );
            }
        }
    }
}

#[test]
fn iteration_caps_count_per_slice() {
    for case in drivers(&Rhs::smooth()) {
        let solution = case
            .solve(&[Window(4), MaxIterations(12)], &grid(20.0, 200), &U0)
            .unwrap();
        assert!(
            solution.iterations() <= 12 && solution.finished_slices() == 200,
            "{}",
            case.name
        );
    }
}

#[test]
fn the_observer_sees_every_iterate_and_the_changes() {
    for case in drivers(&Rhs::smooth()) {
        let (mut latest, mut changes, mut sweeps) =
            (vec![(0, Vector::new()); 12], vec![0.0_f64; 3], Vec::new());
        let solution = case.watch(
            &[Iterations(3)],
            &grid(2.0, 12),
            Run::new(U0.to_vec()),
            &mut |event| {
                match event {
                    Event::Iterate {
                        slice,
                        iteration,
                        time,
                        state,
                        ..
                    } => {
                        assert!((time - (slice + 1) as f64 / 6.0).abs() < 1e-15);
                        if iteration > 0 {
                            assert_eq!(latest[slice].0 + 1, iteration);
                            changes[iteration - 1] =
                                changes[iteration - 1].max(distance(state, &latest[slice].1));
                        }
                        latest[slice] = (iteration, state.clone());
                    }
                    Event::Finished {
                        slice,
                        iterations,
                        state,
                        ..
                    } => assert_eq!(latest[slice], (iterations, state.clone())),
                    Event::Sweep {
                        iteration, change, ..
                    } => sweeps.push((iteration, change)),
                    _ => {}
                }
                ControlFlow::Continue(())
            },
        );
        assert_eq!(solution.unwrap().changes(), changes, "{}", case.name);
        assert_eq!(
            sweeps,
            (1..).zip(changes).collect::<Vec<_>>(),
            "{}",
            case.name
        );
    }
}

#[test]
fn unwanted_points_are_not_kept() {
    for case in drivers(&Rhs::smooth()) {
        let all = case.solve(&[], &grid(1.0, 10), &U0).unwrap();
        let state = |index: usize| all.states()[index / case.stride].clone();
        let some = case
            .solve(&[Kept(Keep::Every(4))], &grid(1.0, 10), &U0)
            .unwrap();
        assert_eq!(
            (some.times(), some.states()),
            (&[0.0, 0.4, 0.8, 1.0][..], &[0, 4, 8, 10].map(state)[..])
        );
        let ends = case
            .solve(&[Kept(Keep::Ends)], &grid(1.0, 10), &U0)
            .unwrap();
        assert_eq!(ends.into_states(), [0, 10].map(state));
    }
}

#[test]
fn a_million_slices_run_in_the_memory_of_their_window() {
    let f = |_: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
    let driver = Parareal::new(RungeKutta::new(Heun, f), RungeKutta::new(Rk4, f));
    let driver = driver.tolerance(1e-13).window(64).keep(Keep::Ends);
    let memory = POOLS[0].install(|| {
        allocation_counter::measure(|| {
            let solution = driver.solve(&grid(1000.0, 1_000_000), [0.0, 1.0]).unwrap();
            assert!((solution.end()[0] - 1000.0_f64.sin()).abs() < 1e-9);
        })
    });
    assert!(memory.bytes_max < 64 * 1024, "{memory:?}");
}

#[test]
fn samples_are_as_accurate_as_the_fine_propagator() {
    let fine = RungeKutta::new(Rk4, Rhs::smooth()).steps(20);
    for (end, keep) in [(2.0, Keep::All), (2.0, Keep::Ends), (-0.5, Keep::Every(3))] {
        let driver = Parareal::new(RungeKutta::new(Rk4, Rhs::smooth()), fine.clone());
        let solution = driver
            .tolerance(1e-13)
            .keep(keep)
            .solve(&grid(end, 16), vec![0.0])
            .unwrap();
        let times = [1.0, 0.3, 0.0, 0.31, 0.5, 0.3, 0.999, 0.01].map(|share| share * end);
        let [samples, others @ ..] = POOLS
            .each_ref()
            .map(|pool| pool.install(|| solution.sample(&fine, &times).unwrap()));
        assert!(others.iter().all(|other| *other == samples));
        assert!(
            times
                .iter()
                .zip(&samples)
                .all(|(t, u)| (u[0] - t.sin()).abs() < 1e-10)
        );
        assert_eq!(&samples[0], solution.end());
        assert!(solution.sample(&fine, &[]).unwrap().is_empty());
        let near_ends = [-1e-17 * end, end * (1.0 + f64::EPSILON)];
        assert_eq!(
            solution.sample(&fine, &near_ends).unwrap(),
            [vec![0.0], solution.end().clone()]
        );
        for outside in [-0.01 * end, 1.01 * end, f64::NAN] {
            assert_eq!(
                refused(&solution.sample(&fine, &[outside]).unwrap_err()),
                "sample time"
            );
        }
    }
}

#[test]
fn samples_pass_the_points_that_were_not_kept_as_the_run_did() {
    let fine = RungeKutta::new(Euler, Rhs::smooth());
    for (start, end) in [(0.0, 2.0), (3.0, 2.0), (-3.0, -2.0)] {
        let grid = TimeGrid::uniform(start, end, 8).unwrap();
        let driver = Parareal::new(fine.clone(), fine.clone()).iterations(8);
        let u0 = vec![start.sin()];
        let all = driver.solve(&grid, u0.clone()).unwrap();
        let ends = driver.keep(Keep::Ends).solve(&grid, u0).unwrap();
        let times = [0.3, 0.625, 0.7].map(|share| start + share * (end - start));
        let expected = [2, 5, 5].into_iter().zip(times).map(|(point, time)| {
            let mut u = all.states()[point].clone();
            fine.clone()
                .propagate(all.times()[point], time, &mut u)
                .unwrap();
            u
        });
        assert_eq!(
            ends.sample(&fine, &times).unwrap(),
            expected.collect::<Vec<_>>()
        );
    }
}
