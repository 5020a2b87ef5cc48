//! The stop rules that look at a whole sweep.

use crate::error::{Error, Result};
use crate::run::settings::{Meter, StopRule};
use crate::state::{State, larger};
use crate::tolerance::within;

/// Sweeps without progress after which an iteration at round-off has stagnated.
pub(crate) const PATIENCE: usize = 10;

/// What a sweep found on its active slices, summed in their order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub(crate) change: f64,
    /// The sum of the jumps between slices.
    pub(crate) jumps: f64,
    /// The jump at the end of the last slice so far.
    pub(crate) gap: f64,
    pub(crate) residual: f64,
    /// The largest norm of a state so far.
    pub(crate) size: f64,
}

impl Tally {
    /// Moves on to a slice whose states have the norm `size`.
    ///
    /// A jump grows with the solution, so a relative tolerance refers to the states up to it, and
    /// what has been summed so far grows as the tolerance does.
    #[inline(always)]
    pub(crate) fn reach<S: State>(&mut self, size: f64, meter: &Meter<S>) {
        let sizes = [self.size, larger(self.size, size)];
        let [before, after] = sizes.map(|size| meter.bound(|| size));
        if before > 0.0 && after > before {
            for sum in [&mut self.jumps, &mut self.gap, &mut self.residual] {
                *sum = *sum / before * after;
            }
        }
        self.size = sizes[1];
    }

    /// Adds the slice that has been reached.
    #[inline(always)]
    pub(crate) fn add(&mut self, jump: f64, residual: f64) {
        self.jumps += std::mem::replace(&mut self.gap, jump);
        self.residual = larger(self.residual, residual);
    }

    /// What `rule` compares with the tolerance. Infinite if a value is not finite.
    fn measure(&self, rule: StopRule) -> f64 {
        let measure = match rule {
            _ if !self.size.is_finite() => f64::INFINITY,
            StopRule::PerSlice | StopRule::LargestChange => self.change,
            StopRule::SumOfJumps => self.jumps,
            StopRule::LastGap => self.gap,
        };
        larger(measure, self.residual)
    }
}

/// Judges the sweeps of a run in lock step.
pub(crate) struct Judge {
    rule: StopRule,
    max_iterations: usize,
    /// Whether more iterations end on the exact result, so that stagnation is no failure.
    terminates: bool,
    best: f64,
    best_iteration: usize,
}

impl Judge {
    pub(crate) fn new(rule: StopRule, max_iterations: usize, terminates: bool) -> Self {
        Self {
            rule,
            max_iterations,
            terminates,
            best: f64::INFINITY,
            best_iteration: 0,
        }
    }

    /// Whether the active slices, the first of which starts at `time`, have converged.
    pub(crate) fn accepts<S: State>(
        &mut self,
        meter: &Meter<S>,
        tally: &Tally,
        iterations: usize,
        time: f64,
    ) -> Result<bool> {
        let measure = tally.measure(self.rule);
        if within(measure, meter.bound(|| tally.size)) {
            return Ok(true);
        }
        if iterations == 1 || measure < self.best {
            (self.best, self.best_iteration) = (measure, iterations);
        }
        let is_stuck = iterations >= self.best_iteration + PATIENCE;
        if !self.terminates && is_stuck && within(measure, S::PRECISION.sqrt() * tally.size) {
            return Err(Error::Stagnated {
                time,
                residual: measure,
            });
        }
        if iterations >= self.max_iterations {
            return Err(Error::NotConverged {
                time,
                iterations,
                change: measure,
            });
        }
        Ok(false)
    }
}
