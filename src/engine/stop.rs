//! The stop rules: when an iteration has converged, and when to give it up.

use super::recovery::CutKind;
use super::{JumpNorm, Stretch};
use crate::error::Error;
use crate::run::{StopMode, StopRule};
use crate::state::{State, larger};
use crate::tolerance::{Monitor, Verdict, within};

/// What the tolerance bounds, at a slice or over all of them.
pub(super) struct Measure {
    pub(super) error: f64,
    pub(super) bound: f64,
    /// The error one iteration earlier.
    pub(super) previous: f64,
    /// See [`JumpNorm::take_whole_error`].
    pub(super) whole_error: f64,
}

/// The limits of an iteration on one stretch.
#[derive(Clone, Copy, Default)]
pub(super) struct Limits {
    max_iterations: usize,
    probe_from: usize,
}

impl Limits {
    pub(super) fn of<S>(stretch: &Stretch<'_, S>) -> Self {
        Self {
            max_iterations: stretch.max_iterations,
            probe_from: stretch.probe_from,
        }
    }

    /// Whether the slices from `front`, which starts at `time`, have converged after `iterations`.
    #[inline(always)]
    pub(super) fn accepts<S: State>(
        &self,
        norm: &JumpNorm<S>,
        measure: &Measure,
        (front, time): (usize, f64),
        iterations: usize,
    ) -> Result<bool, (CutKind, Error)> {
        let (error, has_stalled) = (measure.error, measure.error > 0.5 * measure.previous);
        let may_improve = norm.asks_for_round_off && error != 0.0 && !has_stalled;
        if within(error, measure.bound) && !may_improve {
            Ok(true)
        } else if iterations >= self.max_iterations {
            let change = norm.reported(error);
            Err((
                CutKind::Final,
                Error::NotConverged {
                    time,
                    iterations,
                    change,
                },
            ))
        } else if has_stalled && measure.whole_error <= 1.0 && front >= self.probe_from {
            let residual = norm.reported(error);
            Err((CutKind::RoundOff, Error::Stagnated { time, residual }))
        } else {
            Ok(false)
        }
    }
}

/// What a sweep found on its active slices, summed in their order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// The largest change of an end value, as a distance and as an error.
    pub(super) change: f64,
    pub(super) change_error: f64,
    /// The sum of the jumps between slices.
    pub(super) jumps: f64,
    /// The jump at the end of the last slice so far.
    pub(super) gap: f64,
    pub(super) residual: f64,
    /// The largest norm of a state so far.
    pub(super) size: f64,
    pub(super) whole_error: f64,
}

impl Tally {
    /// Moves on to a slice whose states have the norm `size`.
    ///
    /// A jump grows with the solution. So a relative tolerance refers to the states up to it, and
    /// the sums so far are scaled by the growth of the bound.
    #[inline(always)]
    pub(super) fn reach<S: State>(&mut self, size: f64, norm: &JumpNorm<S>) {
        let sizes = [self.size, larger(self.size, size)];
        let [before, after] = sizes.map(|size| norm.bound(|| size));
        if sizes[0] > 0.0 && after > before {
            for sum in [&mut self.jumps, &mut self.gap, &mut self.residual] {
                *sum = *sum / before * after;
            }
        }
        self.size = sizes[1];
    }

    /// Adds the errors of the slice that has been reached.
    #[inline(always)]
    pub(super) fn add(&mut self, [change, jump, residual, whole]: [f64; 4]) {
        self.change_error = larger(self.change_error, change);
        self.jumps += std::mem::replace(&mut self.gap, jump);
        self.residual = larger(self.residual, residual);
        self.whole_error = larger(self.whole_error, whole);
    }

    /// What `rule` compares with the tolerance. Infinite if a value is not finite.
    fn error(&self, rule: StopRule) -> f64 {
        let error = match rule {
            _ if !self.size.is_finite() => f64::INFINITY,
            StopRule::PerSlice | StopRule::LargestChange => self.change_error,
            StopRule::SumOfJumps => self.jumps,
            StopRule::LastGap => self.gap,
        };
        larger(error, self.residual)
    }
}

/// The test of the sweeps of a stretch in lock step.
pub(super) struct SweepTest<S> {
    rule: StopRule,
    limits: Limits,
    norm: JumpNorm<S>,
    previous: f64,
    /// Of the errors and of the changes. A relative error can stay near 1 while the changes fall.
    monitors: Option<[Monitor; 2]>,
}

impl<S: State> SweepTest<S> {
    /// The test of `stretch`, if that has a rule for whole sweeps. It gives up after `patience`
    /// sweeps that have not gained a tenth; `None` is for an iteration that ends exact.
    pub(super) fn new(stretch: &Stretch<'_, S>, patience: Option<usize>) -> Option<Self> {
        let StopMode::LockStep(rule) = stretch.mode else {
            return None;
        };
        Some(Self {
            rule,
            limits: Limits::of(stretch),
            norm: stretch.norm.clone(),
            previous: f64::INFINITY,
            monitors: patience.map(|patience| [Monitor::new(patience, 0.9); 2]),
        })
    }

    /// Whether the active slices, from the slice and time `front`, have converged.
    pub(super) fn accepts(
        &mut self,
        tally: &Tally,
        front: (usize, f64),
        iterations: usize,
    ) -> Result<bool, (CutKind, Error)> {
        let error = tally.error(self.rule);
        let measure = Measure {
            error,
            bound: self.norm.bound(|| tally.size),
            previous: std::mem::replace(&mut self.previous, error),
            whole_error: tally.whole_error,
        };
        if (self.limits).accepts(&self.norm, &measure, front, iterations)? {
            return Ok(true);
        }
        let Some([errors, changes]) = &mut self.monitors else {
            return Ok(false);
        };
        let by_errors = errors.judge(error, -1.0, || f64::INFINITY);
        match changes.judge(tally.change, -1.0, || S::PRECISION.sqrt() * tally.size) {
            Verdict::Stalled if by_errors == Verdict::Continue => Ok(false),
            verdict => (verdict.into_result(front.1, tally.change))
                .map_err(|error| (CutKind::Provisional, error)),
        }
    }
}
