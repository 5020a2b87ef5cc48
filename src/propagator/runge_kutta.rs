//! Explicit Runge-Kutta methods with equal steps.

use super::side_by_side;
use super::stages::{self, is_unrolled, on_stack, with_stages};
use super::stepping::Stepping;
use super::{Job, Profile, Propagator};
use crate::error::Result;
use crate::lanes::{Lanes, WIDTH};
use crate::problem::Ode;
use crate::state::{Scratch, State};
use crate::tableau::Explicit;

/// An explicit Runge-Kutta method with equal steps.
///
/// On a state of at most 16 real numbers whose length the type fixes, such as `[f64; 3]`, a driver
/// advances 16 slices at once in SIMD lanes. That needs nothing of `f` but that it inlines and is
/// made of arithmetic, and it changes no bit of the result.
///
/// ```
/// use paratime::prelude::*;
///
/// let spring = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
/// let mut u = [0.0, 1.0];
/// RungeKutta::new(Rk4, spring).step_size(0.01).propagate(0.0, 1.0, &mut u)?;
/// assert!((u[0] - 1.0_f64.sin()).abs() < 1e-10);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RungeKutta<M, F, S> {
    method: M,
    f: F,
    stepping: Stepping,
    lanes: Lanes,
    scratch: Scratch<S>,
}

impl<M: Explicit, F: Ode<S>, S: State> RungeKutta<M, F, S> {
    /// One step of `method` per call, for u' = f(t, u).
    pub fn new(method: M, f: F) -> Self {
        Self {
            method,
            f,
            stepping: Stepping::default(),
            lanes: Lanes::default(),
            scratch: Scratch::default(),
        }
    }

    stepping_builders!();

    /// Narrows the SIMD lanes or turns them off.
    #[must_use]
    pub fn lanes(mut self, lanes: Lanes) -> Self {
        self.lanes = lanes;
        self
    }

    #[inline(always)]
    fn has_lanes(&self) -> bool {
        (const { is_unrolled::<M, S>() }) && self.lanes.apply_to::<S>()
    }

    /// How many of the leading jobs take the same number of steps, and that number.
    fn leading_group(&self, jobs: &[Job<S>]) -> (usize, usize) {
        let count = |job: &Job<S>| self.stepping.divide(job.t0, job.t1).map_or(0, |(_, n)| n);
        let steps = jobs.first().map_or(0, count);
        let is_counted = |job: &Job<S>| self.stepping.is_counted(job.t0, job.t1);
        let alike = jobs
            .iter()
            .take(WIDTH)
            .take_while(|job| is_counted(job) && is_counted(&jobs[0]) || count(job) == steps);
        (alike.count(), steps)
    }

    fn march_in_lanes(&mut self, jobs: &mut [Job<S>], steps: usize) -> u32 {
        // The step takes `f` as an argument: behind a captured pointer it might alias the lanes.
        #[inline(always)]
        fn march<M: Explicit, S: State>(
            method: &M,
            f: &mut impl Ode<S>,
            jobs: &mut [Job<S>],
            steps: usize,
        ) -> u32 {
            side_by_side::march(
                jobs,
                steps,
                #[inline(always)]
                |span, u| {
                    on_stack(
                        u,
                        #[inline(always)]
                        |u, k, stage| stages::step(method, f, span, u, k, stage).is_ok(),
                    )
                },
            )
        }
        if const { !is_unrolled::<M, S>() } {
            return 0;
        }
        self.lanes.dispatch(
            #[inline(always)]
            || march(&self.method, &mut self.f, jobs, steps),
        )
    }
}

impl<M: Explicit, F: Ode<S>, S: State> Propagator<S> for RungeKutta<M, F, S> {
    #[inline]
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let (method, f) = (&self.method, &mut self.f);
        if M::STAGES.is_none() {
            method.tableau().require_explicit()?;
        }
        with_stages::<M, S, _>(
            &mut self.scratch,
            method.tableau().stages(),
            u,
            #[inline(always)]
            |u, k, stage| {
                self.stepping.march(
                    t0,
                    t1,
                    u,
                    #[inline(always)]
                    |span, u| stages::step(method, f, span, u, k, stage),
                )
            },
        )
    }

    fn propagate_batch(&mut self, mut jobs: &mut [Job<S>]) {
        while !jobs.is_empty() {
            let (size, steps) = match self.has_lanes() {
                true => self.leading_group(jobs),
                false => (1, 0),
            };
            let (group, rest) = jobs.split_at_mut(size);
            let advanced = match size > 1 && steps > 0 {
                true => self.march_in_lanes(group, steps),
                false => 0,
            };
            for (lane, job) in group.iter_mut().enumerate() {
                if advanced & 1 << lane == 0 {
                    job.result = self.propagate(job.t0, job.t1, &mut job.state);
                } else if job.result.is_err() {
                    job.result = Ok(());
                }
            }
            jobs = rest;
        }
    }

    fn profile(&self) -> Result<Profile> {
        let tableau = self.method.tableau();
        tableau.require_explicit()?;
        let settings = self
            .stepping
            .settings()?
            .chain(tableau.weights().iter().copied());
        Ok(Profile {
            batch_size: if self.has_lanes() { WIDTH } else { 1 },
            ..Profile::of(Some(tableau.order()), settings)
        })
    }

    fn refine(&mut self, factor: usize) -> bool {
        self.stepping.refine(factor)
    }
}
