//! Equal steps across a span: their count, and the loop over them.

use crate::error::{Error, Result, check_count, check_positive};
use crate::limits::MAX_STEPS;
use crate::span::Span;
use crate::state::{State, is_small, require_finite};

/// How a propagator divides the span of one call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stepping {
    /// The steps per call, or per step of `size`.
    count: usize,
    size: Option<f64>,
}

impl Default for Stepping {
    fn default() -> Self {
        Self::counted(1)
    }
}

impl Stepping {
    pub(crate) fn counted(count: usize) -> Self {
        Self { count, size: None }
    }

    pub(crate) fn sized(size: f64) -> Self {
        Self {
            count: 1,
            size: Some(size),
        }
    }

    pub(crate) fn refine(&mut self, factor: usize) -> bool {
        self.count = self.count.saturating_mul(factor);
        true
    }

    #[inline(always)]
    pub(crate) fn validate(&self) -> Result<()> {
        check_count("steps", self.count, MAX_STEPS)?;
        self.size.map_or(Ok(()), |h| check_positive("step_size", h))
    }

    /// The numbers that a [`Profile`](super::Profile) hashes, once they are found valid.
    pub(crate) fn settings(&self) -> Result<impl Iterator<Item = f64> + use<>> {
        self.validate()?;
        Ok([self.count as f64, self.size.unwrap_or(0.0)].into_iter())
    }

    /// The span from `t0` to `t1` and its number of steps, which is 0 if the times are equal.
    #[inline(always)]
    pub(crate) fn divide(&self, t0: f64, t1: f64) -> Result<(Span, usize)> {
        self.validate()?;
        let span = Span::checked(t0, t1)?;
        match self.size {
            _ if t0 == t1 => Ok((span, 0)),
            None => Ok((span, self.count)),
            Some(size) => Ok((span, self.count_of_size(span, size)?)),
        }
    }

    /// Whether the steps from `t0` to `t1` are as many as for any other ordinary span.
    #[inline(always)]
    pub(crate) fn is_counted(&self, t0: f64, t1: f64) -> bool {
        self.size.is_none() && (t1 - t0).is_normal()
    }

    fn count_of_size(&self, span: Span, size: f64) -> Result<usize> {
        // The ends are rounded, so a span may exceed a whole number of steps by that much. Far
        // from t = 0 this could amount to whole steps, hence the cap.
        let round_off = 4.0 * f64::EPSILON * (span.start.abs() + span.end.abs()) / size;
        let steps = (span.length.abs() / size - round_off.min(0.01)).ceil();
        let steps = steps.max(1.0) * self.count as f64;
        if steps > MAX_STEPS as f64 {
            let why = format_args!("needs {steps:e} steps, above the limit of {MAX_STEPS}");
            return Err(Error::invalid("step_size", size, why));
        }
        Ok(steps as usize)
    }

    /// Calls `step` for each step from `t0` to `t1`, and stops at a state that is not finite.
    #[inline(always)]
    pub(crate) fn march<S: State>(
        &self,
        t0: f64,
        t1: f64,
        u: &mut S,
        mut step: impl FnMut(Span, &mut S) -> Result<()>,
    ) -> Result<()> {
        let (span, count) = self.divide(t0, t1)?;
        require_finite(t0, u)?;
        for index in 0..count {
            let part = span.part(index, count);
            step(part, u)?;
            // On a large state the check is a pass over memory.
            if is_small::<S>() || index % 8 == 0 || index + 1 == count {
                require_finite(part.end, u)?;
            }
        }
        Ok(())
    }
}

/// The builder methods of a propagator with a field `stepping`.
macro_rules! stepping_builders {
    () => {
        /// Takes `steps` equal steps per call. The default is 1.
        #[must_use]
        pub fn steps(mut self, steps: usize) -> Self {
            self.stepping = $crate::propagator::stepping::Stepping::counted(steps);
            self
        }

        /// Takes the fewest equal steps that are no longer than `h`, up to round-off.
        #[must_use]
        pub fn step_size(mut self, h: f64) -> Self {
            self.stepping = $crate::propagator::stepping::Stepping::sized(h);
            self
        }
    };
}
