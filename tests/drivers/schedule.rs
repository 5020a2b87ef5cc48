//! The pipeline's order of work, shown by who can wait for whom and not by a clock.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use paratime::prelude::*;

use crate::cases::{POOLS, grid};

/// The count of fine solves begun on each slice.
#[derive(Default)]
struct Board {
    begun: Mutex<[usize; 8]>,
    changed: Condvar,
}

impl Board {
    /// Notes a fine solve, and returns how many its slice has begun.
    fn begin(&self, slice: usize) -> usize {
        let mut begun = self.begun.lock().unwrap();
        begun[slice] += 1;
        self.changed.notify_all();
        begun[slice]
    }

    /// The counts, once `condition` holds for them or `patience` is used up.
    fn wait(&self, patience: Duration, condition: impl Fn(&[usize; 8]) -> bool) -> [usize; 8] {
        let begun = self.begun.lock().unwrap();
        *self
            .changed
            .wait_timeout_while(begun, patience, |begun| !condition(begun))
            .unwrap()
            .0
    }

    /// Runs Parareal on 8 slices and 8 threads, with `hook(slice, count)` in each fine solve.
    fn run(&self, rule: StopRule, hook: impl Fn(usize, usize) + Sync) {
        let fine = from_fn(|t0: f64, _: f64, u: &mut f64| {
            hook(t0 as usize, self.begin(t0 as usize));
            *u *= 0.9;
            Ok(())
        });
        let coarse = RungeKutta::new(Euler, |_: f64, u: &f64, du: &mut f64| *du = -0.5 * u);
        let driver = Parareal::new(coarse, fine).tolerance(0.0).stop_rule(rule);
        driver
            .solve_with(&grid(8.0, 8), Run::new(1.0).pool(&POOLS[3]))
            .unwrap();
    }
}

const LONG: Duration = Duration::from_secs(60);
const SHORT: Duration = Duration::from_millis(100);

#[test]
fn all_slices_run_their_fine_phase_at_once() {
    let board = Board::default();
    board.run(StopRule::PerSlice, |_, count| {
        let all_begun = |begun: &[usize; 8]| !begun.contains(&0);
        assert!(count > 1 || all_begun(&board.wait(LONG, all_begun)));
    });
}

#[test]
fn slices_run_ahead_of_a_slow_one_but_only_by_their_distance() {
    let board = Board::default();
    board.run(StopRule::PerSlice, |slice, count| {
        if (slice, count) == (7, 1) {
            let furthest = [1, 2, 3, 4, 4, 3, 2, 1];
            assert_eq!(board.wait(LONG, |begun| *begun == furthest), furthest);
            assert_eq!(board.wait(SHORT, |begun| *begun != furthest), furthest);
        }
    });
}

#[test]
fn in_lock_step_nothing_runs_ahead() {
    let board = Board::default();
    board.run(StopRule::LargestChange, |slice, count| {
        if (slice, count) == (7, 1) {
            assert!(!board.wait(SHORT, |begun| begun.contains(&2)).contains(&2));
        }
    });
}
