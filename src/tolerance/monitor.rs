//! Telling an iteration that converges from one that is slow, stalls or diverges.

use super::within;
use crate::error::{Error, Result};

/// Growth over the first measure that no passing phase explains.
const RUNAWAY: f64 = 1e10;
/// Sweeps without a new smallest residual that are waited out, beyond one per node. Their
/// iteration matrices are far from normal, so a residual may well rise for a while.
const SWEEP_PATIENCE: usize = 20;

/// How an iteration stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Converged,
    Continue,
    /// It has stopped improving above the tolerance.
    Stalled,
    /// It grows, or is not finite.
    Diverged,
}

impl Verdict {
    /// Whether the iteration has converged, or the error of one that will not.
    #[inline(always)]
    pub(crate) fn into_result(self, time: f64, residual: f64) -> Result<bool> {
        match self {
            Self::Converged => Ok(true),
            Self::Continue => Ok(false),
            Self::Stalled => Err(Error::Stagnated { time, residual }),
            Self::Diverged if residual.is_finite() => Err(Error::Diverged { time, residual }),
            Self::Diverged => Err(Error::NonFinite { time }),
        }
    }
}

/// The history of one measure of an iteration: its residual, or the size of its updates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Monitor {
    first: f64,
    before: f64,
    last: f64,
    smallest: f64,
    count: usize,
    /// The iterations since the last progress.
    idle: usize,
    patience: usize,
    gain: f64,
}

impl Monitor {
    /// An iteration has stalled after `patience` measures that are not below `gain` times the
    /// smallest one so far.
    #[inline(always)]
    pub(crate) fn new(patience: usize, gain: f64) -> Self {
        Self {
            first: 0.0,
            before: 0.0,
            last: 0.0,
            smallest: f64::INFINITY,
            count: 0,
            idle: 0,
            patience,
            gain,
        }
    }

    /// For the residuals of sweeps over this many nodes.
    #[inline(always)]
    pub(crate) fn of_sweeps(nodes: usize) -> Self {
        Self::new(SWEEP_PATIENCE + nodes, 1.0)
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, measure: f64) {
        if self.count == 0 {
            self.first = measure;
        }
        (self.before, self.last, self.count) = (self.last, measure, self.count + 1);
        self.idle += 1;
        if measure < self.gain * self.smallest {
            (self.smallest, self.idle) = (measure, 0);
        }
    }

    #[inline(always)]
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub(crate) fn last(&self) -> f64 {
        self.last
    }

    /// The last measure over the one before it, θ. `None` until there are two.
    #[inline(always)]
    pub(crate) fn rate(&self) -> Option<f64> {
        (self.count > 1).then(|| crate::state::ratio(self.last, self.before))
    }

    /// The error that is left if the measures are updates which go on shrinking by θ: θ / (1 − θ)
    /// times the last. Infinite unless they are seen to shrink.
    #[inline(always)]
    pub(crate) fn remaining(&self) -> f64 {
        match self.last < self.before {
            true => self.last * (self.last / (self.before - self.last)),
            false => f64::INFINITY,
        }
    }

    /// The verdict on an iterate whose `error` has to be within `bound`.
    ///
    /// A measure has diverged once it is 1e10 times the first, or above the first when patience
    /// runs out. Below `noise()` it is round-off, which can only stall.
    #[inline(always)]
    pub(crate) fn verdict(&self, error: f64, bound: f64, noise: impl FnOnce() -> f64) -> Verdict {
        if within(error, bound) {
            return Verdict::Converged;
        }
        if !self.last.is_finite() {
            return Verdict::Diverged;
        }
        let is_exhausted = self.idle >= self.patience;
        let limit = if is_exhausted { 1.0 } else { RUNAWAY } * self.first;
        match self.last > limit && self.last > noise() {
            true => Verdict::Diverged,
            false if is_exhausted => Verdict::Stalled,
            false => Verdict::Continue,
        }
    }

    /// Records a residual, and gives the [`verdict`](Self::verdict) on it.
    #[inline(always)]
    pub(crate) fn judge(
        &mut self,
        residual: f64,
        bound: f64,
        noise: impl FnOnce() -> f64,
    ) -> Verdict {
        self.record(residual);
        self.verdict(residual, bound, noise)
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::{Continue, Converged, Diverged, Stalled};
    use super::*;

    fn verdicts<const N: usize>(residuals: [f64; N]) -> [Verdict; N] {
        let mut monitor = Monitor::new(2, 0.9);
        residuals.map(|residual| monitor.judge(residual, 1e-6, || 1e-3))
    }

    #[test]
    fn each_course_gets_its_verdict() {
        assert_eq!(verdicts([1.0, 2.0, 1e-6]), [Continue, Continue, Converged]);
        assert_eq!(verdicts([1.0, 0.95, 0.91]), [Continue, Continue, Stalled]);
        assert_eq!(verdicts([1.0, 2.0, 4.0]), [Continue, Continue, Diverged]);
        assert_eq!(verdicts([1.0, 2e10]), [Continue, Diverged]);
        assert_eq!(verdicts([f64::NAN]), [Diverged]);
        assert_eq!(verdicts([1e-5, 2e-5, 4e-5])[2], Stalled);
    }

    #[test]
    fn the_remaining_error_is_the_sum_of_the_updates_to_come() {
        let mut monitor = Monitor::new(1, 1.0);
        monitor.record(8.0);
        assert_eq!((monitor.rate(), monitor.remaining()), (None, f64::INFINITY));
        monitor.record(4.0);
        assert_eq!((monitor.rate(), monitor.remaining()), (Some(0.5), 4.0));
        monitor.record(4.0);
        assert_eq!(monitor.remaining(), f64::INFINITY);
    }
}
