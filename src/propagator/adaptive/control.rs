//! What all adaptive methods share: tolerances and the first step.

use crate::error::{Result, check_count};
use crate::limits::MAX_STEPS;
use crate::problem::{Ode, evaluate};
use crate::span::Span;
use crate::state::{State, larger, require_finite};
use crate::tolerance::underflow;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tolerance {
    pub(super) absolute: Option<f64>,
    pub(super) relative: Option<f64>,
}

impl Tolerance {
    fn validate(&self) -> Result<()> {
        crate::error::check_non_negative("tolerance", self.absolute.unwrap_or(0.0))?;
        crate::error::check_non_negative("relative_tolerance", self.relative.unwrap_or(0.0))
    }

    fn is_set(&self) -> bool {
        self.absolute.is_some() || self.relative.is_some()
    }
}

/// Without an absolute tolerance, components below this share of the state count as that large.
const SMALL_SHARE: f64 = 1e-3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Control {
    pub(super) tolerance: Tolerance,
    pub(super) max_steps: usize,
    /// The least absolute tolerance, if none is set.
    pub(super) floor: f64,
}

impl Default for Control {
    fn default() -> Self {
        Self {
            tolerance: Tolerance::default(),
            max_steps: 1_000_000,
            floor: 0.0,
        }
    }
}

impl Control {
    #[inline]
    fn validate(&self) -> Result<()> {
        self.tolerance.validate()?;
        check_count("max_steps", self.max_steps, MAX_STEPS)
    }

    /// The numbers that a [`Profile`](crate::Profile) hashes, once they are found valid.
    pub(super) fn settings(&self) -> Result<[f64; 3]> {
        self.validate()?;
        let Tolerance { absolute, relative } = self.tolerance;
        Ok([
            absolute.unwrap_or(-1.0),
            relative.unwrap_or(-1.0),
            self.max_steps as f64,
        ])
    }

    /// The span of a call, unless it is empty.
    #[inline(always)]
    pub(super) fn span<S: State>(&self, t0: f64, t1: f64, u: &S) -> Result<Option<Span>> {
        self.validate()?;
        let span = Span::checked(t0, t1)?;
        require_finite(t0, u)?;
        Ok((t0 != t1).then_some(span))
    }

    /// The relative tolerance, never below round-off.
    #[inline(always)]
    pub(super) fn relative<S: State>(&self) -> f64 {
        let default = if self.tolerance.is_set() {
            0.0
        } else {
            S::PRECISION.sqrt()
        };
        larger(
            self.tolerance.relative.unwrap_or(default),
            4.0 * S::PRECISION,
        )
    }

    /// The absolute tolerance of a step from `before` to `after`.
    #[inline(always)]
    pub(super) fn absolute<S: State>(&self, before: &S, after: &S) -> f64 {
        match self.tolerance.absolute {
            Some(absolute) => absolute,
            None => {
                let size = larger(before.max_norm(), after.max_norm());
                SMALL_SHARE * self.relative::<S>() * size + (self.floor + underflow::<S>())
            }
        }
    }

    /// The size of `error` in a step from `before` to `after`, where 1 is just acceptable.
    #[inline(always)]
    pub(super) fn measure<S: State>(&self, error: &S, before: &S, after: &S) -> f64 {
        error.error_norm(
            before,
            after,
            self.absolute(before, after),
            self.relative::<S>(),
        )
    }

    /// The length of the first step of a method whose error estimate is of size h^`power`, after
    /// Hairer, Nørsett and Wanner (1993). It sets `slope` to f at the start.
    #[inline(always)]
    pub(super) fn first_step<S: State>(
        &self,
        f: &mut impl Ode<S>,
        span: Span,
        power: f64,
        u: &S,
        [slope, probe, change]: [&mut S; 3],
    ) -> Result<f64> {
        evaluate(f, span.start, u, slope)?;
        require_finite(span.start, slope)?;
        let (length, speed) = (span.length.abs(), self.measure(slope, u, u));
        let share = 0.01 * self.measure(u, u, u) / (speed * length);
        let share = if share > 0.0 && share.is_finite() {
            share.clamp(0.0, 1.0)
        } else {
            1e-6
        };
        probe.set_combination((1.0, u), [(share * span.length, &*slope)]);
        evaluate(f, span.at(share), probe, change)?;
        change.add_scaled(-1.0, slope);
        let trial = share * length;
        let bending = self.measure(change, u, probe) / trial;
        let step = (0.01 / larger(speed, bending)).powf(power.recip());
        let step = if step > 0.0 {
            step.clamp(0.0, 100.0 * trial)
        } else {
            trial
        };
        // A guess must not count as an underflow.
        Ok(larger(step, 4.0 * shortest_step(span.start)))
    }
}

#[inline(always)]
pub(super) fn shortest_step(time: f64) -> f64 {
    16.0 * f64::EPSILON * time.abs() + f64::MIN_POSITIVE
}

/// `factor` within `low..=high`, where NaN counts as low.
#[inline(always)]
pub(super) fn limited(factor: f64, low: f64, high: f64) -> f64 {
    if factor >= low {
        factor.clamp(low, high)
    } else {
        low
    }
}

/// The builder methods of a propagator with a field `control`.
macro_rules! control_builders {
    () => {
        /// Accepts this absolute error per step, in the root mean square over the components. It
        /// adds to a relative tolerance that is set.
        #[must_use]
        pub fn tolerance(mut self, absolute: f64) -> Self {
            self.control.tolerance.absolute = Some(absolute);
            self
        }

        /// Accepts this error per step relative to each component, and never asks for less than
        /// round-off.
        ///
        /// If neither tolerance is set, it is the square root of the state's precision. Without an
        /// absolute one, a component counts as at least a thousandth of the largest. Where a
        /// forcing sets in on a state at rest, the error that rounding the time causes is accepted.
        #[must_use]
        pub fn relative_tolerance(mut self, relative: f64) -> Self {
            self.control.tolerance.relative = Some(relative);
            self
        }

        /// Fails after this many steps in one call, rejected ones included. The default is a
        /// million.
        #[must_use]
        pub fn max_steps(mut self, steps: usize) -> Self {
            self.control.max_steps = steps;
            self
        }
    };
}
