//! A propagator that works on a coarser grid in space.

use super::{Job, Profile, Propagator};
use crate::error::{Error, Result, check_length};
use crate::space::Transfer;
use crate::span::Span;
use crate::state::{State, require_finite};

/// Restricts a state to a coarser grid, advances it there, and interpolates the result.
///
/// It makes a cheaper coarse propagator for [`Parareal`](crate::Parareal), whose limit stays the
/// fine solution. What the coarse grid cannot hold is passed on by the fine propagator alone, one
/// slice per iteration, so convergence is fast only if that part is small or decays.
///
/// ```
/// use paratime::models::Burgers;
/// use paratime::prelude::*;
/// use paratime::space::SpectralTransfer;
///
/// let (fine, coarse) = (Burgers::new(256, 0.05)?, Burgers::new(64, 0.05)?);
/// let transfer = SpectralTransfer::new(&coarse.grid(), &fine.grid())?;
/// let mut cheap = CoarseGrid::new(Imex::new(Ars222, coarse.split()), transfer);
///
/// let (mut u, mut v) = (fine.initial_value(), fine.initial_value());
/// cheap.propagate(0.0, 0.01, &mut u)?;
/// Imex::new(Ars222, fine.split()).propagate(0.0, 0.01, &mut v)?;
/// u.add_scaled(-1.0, &v);
/// assert!(u.max_norm() < 1e-12);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct CoarseGrid<P, T, C> {
    inner: P,
    transfer: T,
    /// Coarse states to reuse, made from fine ones of `fine_dimension`.
    jobs: Vec<Job<C>>,
    fine_dimension: usize,
}

impl<P: Clone, T: Clone, C> Clone for CoarseGrid<P, T, C> {
    fn clone(&self) -> Self {
        Self {
            inner: self.inner.clone(),
            transfer: self.transfer.clone(),
            jobs: Vec::new(),
            fine_dimension: 0,
        }
    }
}

impl<P: Propagator<C>, T, C> CoarseGrid<P, T, C> {
    /// Wraps `propagator`, which advances the coarse states of `transfer`.
    pub fn new(propagator: P, transfer: T) -> Self {
        Self {
            inner: propagator,
            transfer,
            jobs: Vec::new(),
            fine_dimension: 0,
        }
    }

    /// Restricts `fine` into the job at `slot`, which is at most one beyond the last.
    fn load<S: State>(&mut self, slot: usize, time: f64, fine: &S) -> Result<()>
    where
        T: Transfer<S, C>,
    {
        require_finite(time, fine)?;
        if slot == 0 && fine.dimension() != self.fine_dimension {
            self.jobs.clear();
            self.fine_dimension = fine.dimension();
        }
        check_length(self.fine_dimension, fine.dimension())?;
        match self.jobs.get_mut(slot) {
            Some(job) => self.transfer.restrict(fine, &mut job.state)?,
            None => (self.jobs).push(Job::new(time, time, self.transfer.coarsen(fine)?)),
        }
        Ok(())
    }

    fn unload<S: State>(&mut self, slot: usize, time: f64, fine: &mut S) -> Result<()>
    where
        T: Transfer<S, C>,
    {
        self.transfer.interpolate(&self.jobs[slot].state, fine)?;
        require_finite(time, fine)
    }

    fn advance<S: State>(&mut self, span: Span, u: &mut S, history: Option<(f64, &S)>) -> Result<()>
    where
        T: Transfer<S, C>,
    {
        self.load(0, span.start, u)?;
        if let Some((time, previous)) = history {
            self.load(1, time, previous)?;
        }
        let (first, rest) = self.jobs.split_at_mut(1);
        let (t0, t1, coarse) = (span.start, span.end, &mut first[0].state);
        let outcome = match history {
            Some((time, _)) => {
                (self.inner).propagate_with_history(t0, t1, coarse, time, &rest[0].state)
            }
            None => self.inner.propagate(t0, t1, coarse),
        };
        if let Err(Error::Stopped { time }) = outcome {
            self.unload(0, time, u)?;
        }
        outcome?;
        // The trip to the coarse grid and back would change a state that has not moved.
        if t0 == t1 {
            return Ok(());
        }
        self.unload(0, t1, u)
    }

    /// After a failure the coarse states are unspecified, even in shape.
    fn forget_after(&mut self, result: Result<()>) -> Result<()> {
        result.inspect_err(|_| self.jobs.clear())
    }
}

impl<S: State, P: Propagator<C>, T: Transfer<S, C>, C> Propagator<S> for CoarseGrid<P, T, C> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let result = self.advance(Span::checked(t0, t1)?, u, None);
        self.forget_after(result)
    }

    fn propagate_with_history(
        &mut self,
        t0: f64,
        t1: f64,
        u: &mut S,
        t_previous: f64,
        previous: &S,
    ) -> Result<()> {
        let result = self.advance(Span::checked(t0, t1)?, u, Some((t_previous, previous)));
        self.forget_after(result)
    }

    fn propagate_batch(&mut self, jobs: &mut [Job<S>]) {
        let is_loaded = jobs.iter().enumerate().all(|(slot, job)| {
            let moves = job.t0 != job.t1 && (job.t1 - job.t0).is_finite();
            moves && self.load(slot, job.t0, &job.state).is_ok()
        });
        if !is_loaded {
            for job in jobs {
                job.result = self.propagate(job.t0, job.t1, &mut job.state);
            }
            return;
        }
        for (coarse, job) in self.jobs.iter_mut().zip(&*jobs) {
            (coarse.t0, coarse.t1) = (job.t0, job.t1);
        }
        self.inner.propagate_batch(&mut self.jobs[..jobs.len()]);
        for (slot, job) in jobs.iter_mut().enumerate() {
            let result = std::mem::replace(&mut self.jobs[slot].result, Ok(()));
            job.result = result.and_then(|()| self.unload(slot, job.t1, &mut job.state));
        }
        if jobs.iter().any(|job| job.result.is_err()) {
            self.jobs.clear();
        }
    }

    fn separates(&mut self, t: f64, a: &S, b: &S) -> bool {
        let is_loaded = self.load(0, t, a).is_ok() && self.load(1, t, b).is_ok();
        is_loaded && (self.inner).separates(t, &self.jobs[0].state, &self.jobs[1].state)
    }

    fn profile(&self) -> Result<Profile> {
        self.inner.profile()
    }

    fn refine(&mut self, factor: usize) -> bool {
        self.inner.refine(factor)
    }
}
