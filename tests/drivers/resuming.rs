//! Runs that start from a guess, or from the end of another.

use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{POOLS, Rhs, distance, drivers, grid, refused};

const U0: [f64; 2] = [0.0, 0.5];

/// The listed times `first` / 8 to `last` / 8.
fn points(first: u32, last: u32) -> TimeGrid {
    TimeGrid::from_points((first..=last).map(|n| 0.125 * f64::from(n)).collect()).unwrap()
}

#[test]
fn a_cancelled_run_resumes_and_agrees_with_an_unbroken_one() {
    let (grid, settings) = (grid(4.0, 40), [Tolerance(1e-11), Kept(Keep::Every(4))]);
    for case in drivers(&Rhs::smooth()) {
        let whole = case.solve(&settings, &grid, &U0).unwrap();
        for pool in POOLS.iter() {
            let outcome = case.watch(
                &settings,
                &grid,
                Run::new(U0.to_vec()).pool(pool),
                &mut |event| match event {
                    Event::Finished { slice: 13.., .. } => ControlFlow::Break(()),
                    _ => ControlFlow::Continue(()),
                },
            );
            let (error, part) = outcome.unwrap_err().into_parts();
            assert!(matches!(error, Error::Cancelled));
            assert_eq!(
                (part.finished_slices(), part.states().len()),
                (14, 5),
                "{}",
                case.name
            );
            let other_grid = case.run(
                &settings,
                &crate::cases::grid(5.0, 40),
                Run::resume(part.clone()),
            );
            assert_eq!(refused(other_grid.unwrap_err().error()), "time");
            let resumed = case.run(&settings, &grid, Run::resume(part)).unwrap();
            assert_eq!(resumed.times(), whole.times());
            assert!(distance(resumed.end(), whole.end()) < 1e-9, "{}", case.name);
            let again = case
                .run(&settings, &grid, Run::resume(resumed.clone()))
                .unwrap();
            assert_eq!(again.states(), resumed.states());
        }
    }
}

#[test]
fn a_run_resumes_on_a_longer_grid_but_not_on_a_shorter_one() {
    for case in drivers(&Rhs::smooth()) {
        let part = case.solve(&[Kept(Keep::Ends)], &points(0, 8), &U0).unwrap();
        for shorter in [4, 7] {
            let outcome = case.run(&[], &points(0, shorter), Run::resume(part.clone()));
            assert_eq!(refused(outcome.unwrap_err().error()), "time");
        }
        let longer = case.run(&[], &points(0, 12), Run::resume(part)).unwrap();
        let whole = case.solve(&[], &points(0, 12), &U0).unwrap();
        assert!(distance(longer.end(), whole.end()) < 1e-7, "{}", case.name);
    }
}

#[test]
fn a_resumed_run_lays_its_windows_from_its_own_start() {
    assert_eq!((points(2, 4).start(), points(2, 4).end()), (0.25, 0.5));
    let settings = [Window(8), Rule(StopRule::LargestChange), Tolerance(1e-4)];
    for case in drivers(&Rhs::smooth()) {
        let part = case.solve(&settings, &points(0, 6), &U0).unwrap();
        let fresh = case.solve(&settings, &points(6, 30), part.end()).unwrap();
        let resumed = case
            .run(&settings, &points(0, 30), Run::resume(part))
            .unwrap();
        assert!(resumed.states().ends_with(fresh.states()), "{}", case.name);
    }
}

#[test]
fn each_window_takes_its_own_part_of_a_guess() {
    let (grid, settings) = (grid(3.0, 24), [Window(8), Tolerance(1e-11)]);
    // Parareal/SDC also has to converge at the nodes, which a guess does not hold.
    for case in drivers(&Rhs::smooth())
        .iter()
        .filter(|case| case.name != "PararealSdc")
    {
        let exact = case.solve(&[Tolerance(1e-14)], &grid, &U0).unwrap();
        let guess = (1..=24).map(|point| exact.states()[point / case.stride].clone());
        let guessed = case.run(
            &settings,
            &grid,
            Run::from_guess(U0.to_vec(), guess.collect()),
        );
        assert_eq!(guessed.unwrap().iterations(), 1, "{}", case.name);
    }
}

#[test]
fn a_guess_that_is_not_finite_is_refused_with_its_time() {
    for case in drivers(&Rhs::smooth()) {
        let guess = [0.0, f64::NAN, 0.0, 0.0].map(|u| vec![u]).to_vec();
        let outcome = case.run(&[], &grid(4.0, 4), Run::from_guess(vec![0.0], guess));
        assert!(matches!(
            outcome.unwrap_err().error(),
            Error::NonFinite { time: 2.0, .. }
        ));
    }
}

#[test]
fn a_cancelled_run_goes_no_further() {
    for case in drivers(&Rhs::smooth()) {
        let run = Run::new(U0.to_vec()).pool(&POOLS[0]);
        let outcome = case.watch(&[Window(4)], &grid(10.0, 100), run, &mut |_| {
            ControlFlow::Break(())
        });
        assert_eq!(
            outcome.unwrap_err().finished().work().fine,
            0,
            "{}",
            case.name
        );
    }
}
