//! The work that a solution reports, against the calls that were made.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use paratime::prelude::*;
use paratime::{Job, Profile};

use crate::cases::{POOLS, Rhs, Vector, drivers, grid};

/// An Euler step of u' = −`rate` u that asks for batches of four.
#[derive(Clone, Default)]
struct Counted {
    rate: f64,
    calls: Arc<AtomicUsize>,
    largest_batch: Arc<AtomicUsize>,
}

impl Propagator<Vector> for Counted {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut Vector) -> Result<(), Error> {
        self.calls.fetch_add(1, Relaxed);
        u.scale_by(1.0 - self.rate * (t1 - t0));
        Ok(())
    }

    fn propagate_batch(&mut self, jobs: &mut [Job<Vector>]) {
        self.largest_batch.fetch_max(jobs.len(), Relaxed);
        for job in jobs {
            job.result = self.propagate(job.t0, job.t1, &mut job.state);
        }
    }

    fn profile(&self) -> Result<Profile, Error> {
        let mut profile = Profile::default();
        profile.batch_size = 4;
        Ok(profile)
    }
}

fn check<D: Driver<Vector>>(driver: impl Fn(Counted, Counted) -> D) {
    let [coarse, fine] = [0.5, 1.0].map(|rate| Counted {
        rate,
        ..Counted::default()
    });
    let driver = driver(coarse.clone(), fine.clone()).iterations(3);
    let run = Run::new(vec![1.0]).pool(&POOLS[0]);
    let work = driver.solve_with(&grid(1.0, 64), run).unwrap().work();
    assert_eq!(
        [work.coarse, work.fine],
        [&coarse, &fine].map(|level| level.calls.load(Relaxed))
    );
    assert!(fine.largest_batch.load(Relaxed) >= 4);
}

#[test]
fn black_box_drivers_count_each_call_and_hand_over_batches() {
    check(Parareal::new);
    check(PredictorCorrector::from_propagators);
    check(|coarse, fine| Mgrit::new(fine).coarse(coarse).coarsening(4));
}

#[test]
fn the_other_drivers_count_their_sweeps_and_lines() {
    let cases = drivers(&Rhs::smooth());
    let work = |name: &str| {
        let case = cases.iter().find(|case| case.name == name).unwrap();
        let settings = [crate::cases::Setting::Iterations(3)];
        let work = case.solve(&settings, &grid(1.0, 8), &[0.5]).unwrap().work();
        [work.coarse, work.fine]
    };
    assert_eq!(work("PararealSdc"), [4 * 8, 3 * 8]);
    assert_eq!(work("Linearized"), [3, 8 + 7 + 6]);
    assert_eq!(work("ParaDiag"), [0, 3 * 8]);
}

#[test]
fn multilevel_counts_each_solve() {
    let solves = Arc::new(AtomicUsize::new(0));
    let count = solves.clone();
    let decay = |_: f64, u: &f64, du: &mut f64| *du = -u;
    let problem = with_solver(decay, move |_: f64, h: f64, b: &f64, u: &mut f64| {
        count.fetch_add(1, Relaxed);
        *u = b / (1.0 + h);
        Ok(())
    });
    let driver = Multilevel::new(problem).iterations(3);
    let work = driver.solve(&grid(1.0, 8), 1.0).unwrap().work();
    assert_eq!(work.coarse + work.fine, solves.load(Relaxed));
    // Each cycle steps over the active slices, and finishes two of them.
    assert_eq!(work.fine, 8 + 6 + 4);
}
