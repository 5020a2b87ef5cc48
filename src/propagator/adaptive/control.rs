//! The settings of an adaptive method.

use std::sync::Arc;

use crate::error::{Error, Result, check_count, check_finite};
use crate::limits::MAX_STEPS;
use crate::tolerance::Tolerance;

#[derive(Clone, Debug)]
pub(crate) struct Control {
    pub(crate) tolerance: Tolerance,
    pub(crate) max_steps: usize,
    pub(crate) max_step_size: f64,
    /// Rising, with any that are not finite at the two ends.
    breakpoints: Option<Arc<[f64]>>,
}

impl Default for Control {
    fn default() -> Self {
        Self {
            tolerance: Tolerance::default(),
            max_steps: 1_000_000,
            max_step_size: f64::INFINITY,
            breakpoints: None,
        }
    }
}

impl Control {
    pub(crate) fn set_breakpoints(&mut self, times: impl IntoIterator<Item = f64>) {
        let mut times: Vec<f64> = times.into_iter().collect();
        times.sort_by(f64::total_cmp);
        self.breakpoints = Some(times.into());
    }

    #[inline(always)]
    pub(super) fn breakpoints(&self) -> &[f64] {
        self.breakpoints.as_deref().unwrap_or_default()
    }

    #[inline]
    pub(super) fn validate(&self) -> Result<()> {
        self.tolerance.validate()?;
        if self.max_step_size.is_nan() || self.max_step_size <= 0.0 {
            return Err(Error::invalid(
                "max_step_size",
                self.max_step_size,
                "must be above 0",
            ));
        }
        let times = self.breakpoints();
        let mut ends = times.first().into_iter().chain(times.last());
        ends.try_for_each(|&time| check_finite("breakpoints", time))?;
        check_count("max_steps", self.max_steps, MAX_STEPS)
    }

    /// The numbers that a [`Profile`](crate::Profile) hashes, once they are found valid.
    pub(crate) fn settings(&self) -> Result<impl Iterator<Item = f64>> {
        self.validate()?;
        let steps = [self.max_steps as f64, self.max_step_size];
        let breakpoints = self.breakpoints().iter().copied();
        Ok(self.tolerance.settings().chain(steps).chain(breakpoints))
    }
}

/// The builder methods of a type on states `S`, whose [`Control`] is at the given fields.
macro_rules! control_builders {
    ($($field:ident).+) => {
        /// Accepts this absolute error per step, in the root mean square over the components. It
        /// adds to a relative tolerance that is set. Zero leaves that one, or else round-off.
        #[must_use]
        pub fn tolerance(mut self, absolute: f64) -> Self {
            self.$($field).+.tolerance.set_absolute(absolute);
            self
        }

        /// Takes the place of [`tolerance`](Self::tolerance), with one bound for each component.
        /// Of the two, the one that is set last counts.
        #[must_use]
        pub fn component_tolerances(mut self, tolerances: S) -> Self {
            self.$($field).+.tolerance.set_components(&tolerances);
            self
        }

        /// Accepts this error per step relative to each component, and never asks for less than
        /// round-off. If no tolerance is set, it is the square root of the state's precision.
        ///
        /// Without an absolute tolerance, a component of a [field](crate::limits::MAX_SYSTEM_UNKNOWNS)
        /// counts as at least a thousandth of the largest. One of a smaller system is followed
        /// whatever the others are, until it has fallen to 1e-30 of its own peak.
        #[must_use]
        pub fn relative_tolerance(mut self, relative: f64) -> Self {
            self.$($field).+.tolerance.set_relative(relative);
            self
        }

        /// Fails after this many steps in one call, rejected ones included. The default is a
        /// million.
        #[must_use]
        pub fn max_steps(mut self, steps: usize) -> Self {
            self.$($field).+.max_steps = steps;
            self
        }

        /// Takes no step longer than `h`.
        ///
        /// In any case f is read at least once in each twentieth of a call's span. A shorter pulse
        /// after a quiet time can be missed, and so can one that moves the state by less than some
        /// tens of tolerances. Give its width here, or its times as
        /// [`breakpoints`](Self::breakpoints).
        #[must_use]
        pub fn max_step_size(mut self, h: f64) -> Self {
            self.$($field).+.max_step_size = h;
            self
        }

        /// Ends a step at each of these times, where f may jump, and starts afresh after it.
        ///
        /// f is read just before and just after a breakpoint but not on it, so `>` and `>=` serve
        /// alike. The times may come in any order, and those outside a call's span play no part.
        #[must_use]
        pub fn breakpoints(mut self, times: impl IntoIterator<Item = f64>) -> Self {
            self.$($field).+.set_breakpoints(times);
            self
        }
    };
}

/// The methods that all adaptive propagators share, for one with a field `adaptive`.
macro_rules! adaptive_methods {
    () => {
        control_builders!(adaptive.control);

        /// The work of the last call, whether or not it succeeded.
        pub fn statistics(&self) -> $crate::Statistics {
            self.adaptive.statistics
        }
    };
}

/// The stepping methods of [`Propagator`](crate::Propagator), for one with a field `adaptive`.
macro_rules! adaptive_propagator {
    () => {
        fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> $crate::Result<()> {
            self.adaptive.propagate(t0, t1, u)
        }

        fn propagate_through(
            &mut self,
            t0: f64,
            t1: f64,
            u: &mut S,
            times: &[f64],
            visit: &mut dyn FnMut(&S),
        ) -> $crate::Result<()> {
            self.adaptive.propagate_through([t0, t1], u, times, visit)
        }
    };
}
