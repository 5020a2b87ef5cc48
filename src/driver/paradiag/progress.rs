//! What the changes of the iterates say about the error that is left.
//!
//! Small changes prove little here. Where the solution grows by more than 1/α across the window, or
//! the one Jacobian is far stiffer than those of some steps, the iterates creep far from the solution.
//! So the changes must be seen to shrink, and only then are the jumps measured.

use crate::error::{Error, Result};
use crate::state::larger;
use crate::tolerance::{Monitor, within};

/// Changes within this many ulps of the state are round-off, and need not shrink.
const ROUND_OFF_ULPS: f64 = 1e3;
/// The slowest rate that counts as shrinking.
const MAX_RATE: f64 = 0.75;
/// Allows for a rate that varies from one iteration to the next.
const SAFETY: f64 = 2.0;
/// A window that gains less than this in two iterations costs more than two of half the length.
const MIN_GAIN: f64 = 4.0;

/// The largest over all points of a window.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Change {
    pub(super) distance: f64,
    /// The change as the tolerance measures it.
    pub(super) error: f64,
    /// The norm of a state.
    pub(super) size: f64,
    /// See [`Progress::watch_growth`].
    pub(super) has_lagging_growth: bool,
}

/// The history of one window.
#[derive(Debug)]
pub(super) struct Progress {
    precision: f64,
    has_guess: bool,
    errors: Monitor,
    /// Of the last two iterations, the latest first.
    distances: [f64; 2],
    /// By how much the jumps exceeded the estimate when they last missed the tolerance.
    excess: Option<f64>,
    /// The size of the last increment at the end of the window, in this rank's components.
    ends: Vec<f64>,
    pub(super) has_lagging_growth: bool,
}

impl Progress {
    pub(super) fn new(precision: f64, has_guess: bool) -> Self {
        Self {
            precision,
            has_guess,
            errors: Monitor::new(usize::MAX, 1.0),
            distances: [f64::INFINITY; 2],
            excess: None,
            ends: Vec::new(),
            has_lagging_growth: false,
        }
    }

    /// Looks for a component that grows too fast to have converged, however far below the tolerance
    /// its iterates are: they reach at most 1/α times its start value. Its increment rises tenfold
    /// over the second half of the window, has not shrunk a hundredfold, and alters its third digit.
    ///
    /// `increments` has one row per step, and `means` the iterate's mean in each of its columns.
    pub(super) fn watch_growth(&mut self, increments: &[f64], means: &[f64]) {
        let (width, steps) = (means.len(), increments.len() / means.len().max(1));
        self.ends.resize(width, 0.0);
        self.has_lagging_growth = false;
        for (column, (last_end, mean)) in self.ends.iter_mut().zip(means).enumerate() {
            let size = |step: usize| increments[step * width + column].abs();
            let (end, early) = (
                size(steps - 1),
                (0..steps.div_ceil(2)).map(size).fold(0.0, larger),
            );
            self.has_lagging_growth |=
                end > 10.0 * early && end > 0.01 * *last_end && end > 1e-3 * mean.abs();
            *last_end = end;
        }
    }

    /// Takes in an iteration, and estimates the error that is left. That is above `bound` unless the
    /// changes can be trusted.
    pub(super) fn estimate(&mut self, change: Change, bound: f64) -> f64 {
        self.errors.record(change.error);
        let is_trusted = change.distance <= ROUND_OFF_ULPS * self.precision * change.size
            || self.has_guess && self.errors.count() == 1;
        let unknown = larger(change.error, 2.0 * bound);
        let estimate = match self.errors.rate() {
            _ if change.has_lagging_growth => unknown,
            Some(rate) if rate > 0.0 && rate <= MAX_RATE => SAFETY * self.errors.remaining(),
            _ if is_trusted || change.error == 0.0 => change.error,
            _ => unknown,
        };
        estimate * self.excess.unwrap_or(1.0)
    }

    /// Hears that the jumps of `steps` steps summed to `jumps` where the error was estimated.
    pub(super) fn compare(&mut self, estimate: f64, (jumps, steps): (f64, usize), bound: f64) {
        if !within(jumps, bound) {
            let excess = self.excess.unwrap_or(1.0) * (jumps / estimate);
            self.excess = Some(excess.max(1.0).min(2.0 * steps as f64));
        }
    }

    /// Whether the jumps have missed the tolerance before.
    pub(super) fn has_missed(&self) -> bool {
        self.excess.is_some()
    }

    /// An error if the window from `time` is too long for the iteration to contract well.
    pub(super) fn require_contraction(&mut self, change: Change, time: f64) -> Result<()> {
        let ([last, before_last], residual) = (self.distances, change.distance);
        self.distances = [residual, last];
        if residual <= self.precision.sqrt() * change.size {
            Ok(())
        } else if residual > 2.0 * last || residual > before_last {
            Err(Error::Diverged { time, residual })
        } else if MIN_GAIN * residual > before_last {
            Err(Error::NotConverged {
                time,
                iterations: self.errors.count(),
                change: residual,
            })
        } else {
            Ok(())
        }
    }
}
