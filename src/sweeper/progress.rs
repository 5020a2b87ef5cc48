//! Telling an iteration that will not converge from one that is slow.

use crate::error::{Error, Result};
use crate::state::State;

/// Growth over the first residual that no passing phase explains.
const RUNAWAY: f64 = 1e10;
/// Sweeps without a new smallest residual that are waited out, beyond one per node. The iteration
/// matrices are far from normal, so a residual may well rise for a while.
const PATIENCE: usize = 20;

/// The history of the residuals of one collocation problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    first: Option<f64>,
    smallest: f64,
    idle: usize,
    patience: usize,
}

impl Progress {
    pub(crate) fn new(nodes: usize) -> Self {
        Self {
            first: None,
            smallest: f64::INFINITY,
            idle: 0,
            patience: PATIENCE + nodes,
        }
    }

    /// Takes a residual that missed the tolerance, and fails if more sweeps are of no use.
    /// `size` gives the norm of the iterate, which tells round-off from growth.
    pub(crate) fn record<S: State>(
        &mut self,
        time: f64,
        residual: f64,
        size: impl FnOnce() -> f64,
    ) -> Result<()> {
        if !residual.is_finite() {
            return Err(Error::NonFinite { time });
        }
        let first = *self.first.get_or_insert(residual);
        if residual < self.smallest {
            (self.smallest, self.idle) = (residual, 0);
            return Ok(());
        }
        self.idle += 1;
        let exhausted = self.idle >= self.patience;
        let grew = if exhausted { first } else { RUNAWAY * first };
        if residual > grew && residual > S::PRECISION.sqrt() * size() {
            return Err(Error::Diverged { time, residual });
        }
        if exhausted {
            return Err(Error::Stagnated { time, residual });
        }
        Ok(())
    }
}
