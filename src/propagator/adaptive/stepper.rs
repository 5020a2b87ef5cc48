//! What an adaptive method has to provide.

use super::interpolant::Interpolant;
use super::weights::StepNorm;
use super::{Control, March, MarchBuffers, Statistics};
use crate::error::Result;
use crate::problem::Ode;
use crate::propagator::check_output_times;
use crate::span::Span;
use crate::state::{State, require_finite};

/// The states of one attempt at a step.
pub(crate) struct Trial<'a, S> {
    /// The step. f is to be called at its `at(..)`, and h is its `length`.
    pub(crate) span: Span,
    pub(crate) start: &'a S,
    /// f at the start.
    pub(crate) slope: &'a S,
    pub(crate) end: &'a mut S,
    /// f at the end, once the step is [complete](Stepper::complete).
    pub(crate) end_slope: &'a mut S,
    /// The estimate of the error in `end`.
    pub(crate) error: &'a mut S,
    /// Its norm, if the method has come by that. The next step need not wait for it twice.
    pub(crate) error_norm: Option<f64>,
    /// Whether its polynomial may be asked for.
    pub(crate) may_interpolate: bool,
}

/// One step of an adaptive method. An error that is no misuse makes the march shorten the step.
pub(crate) trait Stepper<S: State> {
    /// Whether it can become another method, with other samples, from one step to the next.
    const SWITCHES: bool = false;

    /// f(t, u), counted in [`take_statistics`](Self::take_statistics).
    fn slope(&mut self, t: f64, u: &S, du: &mut S) -> Result<()>;

    /// u′ at (t, u).
    fn derivative(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.slope(t, u, du)
    }

    /// The most that a step may grow over the one before it.
    fn max_growth(&self) -> f64 {
        10.0
    }

    /// Whether the error estimate does not vouch for the polynomial inside a step, as one that damps
    /// stiff components does not. A run with output then bounds the defect there too.
    fn checks_inside(&self) -> bool {
        false
    }

    /// The p for which the error estimate is of size hᵖ.
    fn error_power(&self) -> u32;

    /// The rising positions, from 0 to 1, at which the error estimate reads f.
    fn samples(&self) -> &[f64];

    /// Forgets all earlier steps. The next one starts from (t, u).
    fn restart(&mut self, _t: f64, _u: &S) -> Result<()> {
        Ok(())
    }

    /// Sets `end` and `error`. False if the step's equations stay unsolved: `end` is then the last
    /// iterate, and `error` its last change.
    fn attempt(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool>;

    /// Sets `end_slope`, for a step whose error is acceptable. False if it is unsolved after all.
    fn complete(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool>;

    /// Writes the polynomial of a complete step, with an error of the estimate's order.
    fn interpolate(&mut self, trial: &Trial<'_, S>, out: &mut Interpolant<S>) -> Result<()>;

    /// Turns an error of f, at about one stage of the step, into the error of u that it causes.
    fn displace(&mut self, span: Span, change: &mut S) -> Result<()> {
        change.scale_by(0.25 * span.length);
        Ok(())
    }

    /// Sets `error` to the error of u that the defect f(t, u) − M `rate` causes in the step `span`.
    /// `rate` may be overwritten.
    fn defect(
        &mut self,
        span: Span,
        (t, u): (f64, &S),
        rate: Option<&mut S>,
        error: &mut S,
    ) -> Result<()> {
        self.slope(t, u, error)?;
        require_finite(t, error)?;
        if let Some(rate) = rate {
            error.add_scaled(-1.0, rate);
        }
        self.displace(span, error)
    }

    /// Moves `u` to the nearest state that the problem allows. False if it is one already.
    fn clamp_to_bounds(&mut self, _u: &mut S) -> Result<bool> {
        Ok(false)
    }

    /// Whether the equation has constraints, which a start must be moved onto.
    fn has_constraints(&self) -> bool {
        false
    }

    /// Moves `u` onto them, before a step of about `h`.
    fn make_consistent(&mut self, _t: f64, _h: f64, _u: &mut S) -> Result<()> {
        Ok(())
    }

    /// The share of the longest acceptable step to aim at next.
    fn safety(&self) -> f64 {
        0.9
    }

    /// Hears that the step is accepted, and may change the `factor` on the next one's length.
    fn accept(&mut self, _trial: &Trial<'_, S>, factor: f64) -> f64 {
        factor
    }

    /// Hears that the step is rejected.
    fn reject(&mut self, _trial: &Trial<'_, S>) {}

    /// The calls of f, Jacobians and factorisations since the last time it was asked.
    fn take_statistics(&mut self) -> Statistics;
}

/// A [`Stepper`] with its settings and buffers: the whole of an adaptive propagator.
#[derive(Clone, Debug)]
pub(crate) struct Adaptive<M, S> {
    pub(crate) stepper: M,
    pub(crate) control: Control,
    pub(crate) workspace: MarchBuffers<S>,
    pub(crate) statistics: Statistics,
}

impl<M, S> Adaptive<M, S> {
    pub(crate) fn new(stepper: M) -> Self {
        Self {
            stepper,
            control: Control::default(),
            workspace: MarchBuffers::default(),
            statistics: Statistics::default(),
        }
    }
}

impl<M: Stepper<S>, S: State> Adaptive<M, S> {
    /// Lets `run` march from `t0` towards `t1`, and keeps the statistics however it ends.
    #[inline(always)]
    pub(crate) fn march(
        &mut self,
        [t0, t1]: [f64; 2],
        u: &mut S,
        run: impl FnOnce(&mut March<'_, S>, &mut M, &mut S) -> Result<()>,
    ) -> Result<()> {
        self.statistics = Statistics::default();
        self.stepper.take_statistics();
        let mut march = March::new(&self.control, &mut self.workspace, [t0, t1], u)?;
        let outcome = run(&mut march, &mut self.stepper, u);
        self.statistics = march.statistics();
        self.statistics.add(self.stepper.take_statistics());
        outcome
    }

    pub(crate) fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        self.march([t0, t1], u, |march, stepper, u| {
            while !march.is_done() {
                march.step(stepper, u)?;
            }
            Ok(())
        })
    }

    pub(crate) fn propagate_through(
        &mut self,
        [t0, t1]: [f64; 2],
        u: &mut S,
        times: &[f64],
        visit: &mut dyn FnMut(&S),
    ) -> Result<()> {
        check_output_times(t0, t1, times)?;
        self.march([t0, t1], u, |march, stepper, u| {
            for &time in times {
                march.want_output_from(time);
                while !march.has_reached(time) {
                    march.step(stepper, u)?;
                }
                visit(march.output_at(stepper, time, u)?);
            }
            Ok(())
        })
    }
}

/// A right-hand side that counts its calls.
#[derive(Clone, Debug)]
pub(crate) struct Counted<F> {
    pub(crate) f: F,
    pub(crate) calls: usize,
}

impl<S, F: Ode<S>> Ode<S> for Counted<F> {
    #[inline(always)]
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.calls += 1;
        self.f.rhs(t, u, du)
    }
}
