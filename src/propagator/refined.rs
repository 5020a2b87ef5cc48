//! A propagator with its steps divided.

use super::{Job, Profile, Propagator};
use crate::error::{Result, check_count};
use crate::limits::MAX_STEPS;
use crate::span::Span;

/// `P` with a multiple of its steps, whether or not it can [refine](Propagator::refine) itself.
#[derive(Clone, Debug)]
pub struct Refined<P> {
    inner: P,
    calls: usize,
}

impl<P> Refined<P> {
    pub(crate) fn new<S>(mut inner: P, factor: usize) -> Self
    where
        P: Propagator<S>,
    {
        let calls = if inner.refine(factor) { 1 } else { factor };
        Self { inner, calls }
    }
}

impl<S, P: Propagator<S>> Propagator<S> for Refined<P> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        (0..self.calls).try_for_each(|call| {
            let part = Span::new(t0, t1).part(call, self.calls);
            self.inner.propagate(part.start, part.end, u)
        })
    }

    fn propagate_batch(&mut self, jobs: &mut [Job<S>]) {
        if self.calls == 1 {
            return self.inner.propagate_batch(jobs);
        }
        for job in jobs {
            job.result = self.propagate(job.t0, job.t1, &mut job.state);
        }
    }

    fn separates(&mut self, t: f64, a: &S, b: &S) -> bool {
        self.inner.separates(t, a, b)
    }

    fn profile(&self) -> Result<Profile> {
        check_count("steps", self.calls, MAX_STEPS)?;
        let mut profile = self.inner.profile()?;
        profile.fingerprint ^= self.calls as u64;
        if self.calls > 1 {
            profile.batch_size = 1;
        }
        Ok(profile)
    }
}
