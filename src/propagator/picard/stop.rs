//! When the sweeps of a step end.

use crate::state::State;
use crate::tolerance::{Monitor, Verdict};

/// Round-off is suspected after this many rises of the change that did not fall off.
const PATIENCE: usize = 3;
/// A value that moved by this share of its size may have another size now.
const RESIZING_SHARE: f64 = 0.25;

/// What follows a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    Sweep,
    Converged,
    /// The changes have stopped shrinking above the tolerance.
    Stalled,
    /// The sweeps diverge or are used up.
    Failed,
}

/// Follows the largest change of a node value, in units of its tolerance.
#[derive(Clone, Copy, Debug)]
pub(super) struct StopTest {
    /// The relative part of the tolerance.
    pub(super) relative: f64,
    /// Whether to go on within the tolerance, until the change is zero or stops shrinking. What a
    /// fixed tolerance leaves has the same sign in every step, and so makes the energy drift
    /// (Hairer, McLachlan and Razakarivony 2008).
    to_round_off: bool,
    last: f64,
    /// Sees the changes that did not shrink. They stall if these do.
    monitor: Monitor,
    sweeps: usize,
    limit: usize,
}

impl StopTest {
    #[inline(always)]
    pub(super) fn new(relative: f64, to_round_off: bool, limit: usize) -> Self {
        Self {
            relative,
            to_round_off,
            monitor: Monitor::new(PATIENCE, 1.0),
            last: f64::INFINITY,
            sweeps: 0,
            limit,
        }
    }

    #[inline(always)]
    pub(super) fn sweeps(&self) -> usize {
        self.sweeps
    }

    /// The share of its size up to which a change that has stopped shrinking is put down to
    /// round-off in f.
    pub(super) fn noise<S: State>(&self) -> f64 {
        self.relative + S::PRECISION.powf(0.6)
    }

    /// Counts a sweep, unless they are used up.
    pub(super) fn allows_another(&mut self) -> bool {
        let is_allowed = self.sweeps < self.limit;
        self.sweeps += usize::from(is_allowed);
        is_allowed
    }

    /// Takes the change of a sweep. It calls `reweigh` if the sizes are to be taken anew.
    #[inline(always)]
    pub(super) fn after(&mut self, change: f64, reweigh: impl FnOnce()) -> Next {
        self.sweeps += 1;
        let is_shrinking = change < std::mem::replace(&mut self.last, change);
        let is_last = self.sweeps >= self.limit;
        if change <= 1.0 {
            let goes_on = self.to_round_off && is_shrinking && change > 0.0 && !is_last;
            return if goes_on {
                Next::Sweep
            } else {
                Next::Converged
            };
        }
        if is_last {
            return Next::Failed;
        }
        if self.relative * change > RESIZING_SHARE {
            reweigh();
        }
        if !is_shrinking && self.monitor.judge(change, 1.0, || 0.0) != Verdict::Continue {
            return Next::Stalled;
        }
        Next::Sweep
    }
}
