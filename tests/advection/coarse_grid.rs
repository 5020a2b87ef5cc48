use std::f64::consts::TAU;

use paratime::prelude::*;
use paratime::space::{LinearTransfer, PeriodicGrid, SpectralTransfer, Transfer};

use crate::{Outcome, advanced, assert_close, assert_refused, rough};

#[test]
fn history_profile_and_refinement_reach_the_inner_propagator() -> Outcome {
    let (fine, coarse) = (PeriodicGrid::line(64, TAU)?, PeriodicGrid::line(16, TAU)?);
    let itself = |_: f64, u: &Vec<f64>, velocity: &mut [f64]| velocity.copy_from_slice(u);
    let mut inner = SemiLagrangian::new(coarse, itself);
    let mut transfer = SpectralTransfer::new(&coarse, &fine)?;
    let mut adapter = CoarseGrid::new(inner.clone(), transfer.clone());
    assert!(adapter.refine(3) && inner.refine(3));
    assert_eq!(adapter.profile()?, inner.profile()?);

    let (mut u, previous) = (
        fine.sample(|[x]| x.sin()),
        fine.sample(|[x]| (x + 0.2).sin()),
    );
    let (mut small, mut expected) = (transfer.coarsen(&u)?, u.clone());
    inner.propagate_with_history(0.0, 0.3, &mut small, -0.2, &transfer.coarsen(&previous)?)?;
    transfer.interpolate(&small, &mut expected)?;
    adapter.propagate_with_history(0.0, 0.3, &mut u, -0.2, &previous)?;
    assert_eq!(u, expected);
    Ok(())
}

/// Multiplies by the size of its batch, and fails on slices that start at 2.
#[derive(Clone)]
struct BatchMeter;

impl Propagator<Vec<f64>> for BatchMeter {
    fn propagate(&mut self, t0: f64, _t1: f64, u: &mut Vec<f64>) -> Outcome {
        if t0 == 2.0 {
            u.clear();
            return Err(Error::user(t0, "refused"));
        }
        Ok(())
    }

    fn propagate_batch(&mut self, jobs: &mut [Job<Vec<f64>>]) {
        let size = jobs.len() as f64;
        for job in jobs {
            job.state.scale_by(size);
            job.result = self.propagate(job.t0, job.t1, &mut job.state);
        }
    }
}

fn metered() -> Outcome<impl Propagator<Vec<f64>>> {
    let transfer = LinearTransfer::new(&PeriodicGrid::line(2, 1.0)?, &PeriodicGrid::line(8, 1.0)?)?;
    Ok(CoarseGrid::new(BatchMeter, transfer))
}

#[test]
fn a_batch_stays_a_batch_with_one_result_per_job() -> Outcome {
    let mut adapter = metered()?;
    for _ in 0..2 {
        let mut jobs = [0.0, 2.0, 4.0].map(|t| Job::new(t, t + 1.0, vec![1.0; 8]));
        adapter.propagate_batch(&mut jobs);
        assert_eq!(
            jobs.each_ref().map(|job| job.result.is_ok()),
            [true, false, true]
        );
        assert_close(&jobs[2].state, &vec![3.0; 8], 0.0);
    }
    let mut jobs = [vec![1.0; 8], vec![1.0; 5], vec![1.0; 16]].map(|u| Job::new(0.0, 1.0, u));
    adapter.propagate_batch(&mut jobs);
    assert_eq!(jobs.map(|job| job.result.is_ok()), [true, false, true]);
    Ok(())
}

#[test]
fn no_call_depends_on_the_one_before() -> Outcome {
    let mut adapter = metered()?;
    assert_eq!(advanced(&mut adapter, 1.0, 1.0, &rough(8))?, rough(8));
    assert_refused(
        advanced(&mut adapter, 0.0, 1.0, &rough(7)),
        "whole fields of 8",
    );
    assert_refused(advanced(&mut adapter, 2.0, 3.0, &rough(8)), "refused");
    // The coarse grid does not see this point.
    let mut spoiled = rough(8);
    spoiled[1] = f64::NAN;
    assert_refused(advanced(&mut adapter, 0.0, 1.0, &spoiled), "not finite");
    for length in [8, 16, 8] {
        assert_eq!(
            advanced(&mut adapter, 0.0, 1.0, &vec![1.0; length])?,
            vec![1.0; length]
        );
    }
    Ok(())
}
