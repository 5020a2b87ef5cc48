//! The loop of every Newton-like iteration in the crate.

use std::ops::ControlFlow;

use crate::error::Result;
use crate::tolerance::{Monitor, Verdict};

/// An update that is not below this share of the smallest one so far is no progress.
const PROGRESS: f64 = 0.99;

/// Equations that are solved by repeated updates.
pub(crate) trait Nonlinear {
    /// Improves the iterate, and returns the size of that update in tolerances.
    fn update(&mut self) -> Result<f64>;

    /// Ends the iteration, solved or not, or lets it go on. Small updates prove nothing alone,
    /// since too steep a Jacobian gives them far from a root.
    fn decide(&mut self, verdict: Verdict, updates: &Monitor) -> Result<ControlFlow<bool>>;
}

/// Whether the equations were solved within `limit` updates, and the sizes of those.
///
/// Updates that shrink by θ leave an error of θ / (1 − θ) times the last one, and have converged
/// when that is within the tolerance (Hairer and Wanner 1996, section IV.8). The first update shows
/// no θ, so `first_tail` stands for that factor.
#[inline(always)]
pub(crate) fn iterate(
    equations: &mut impl Nonlinear,
    limit: usize,
    first_tail: f64,
) -> Result<(bool, Monitor)> {
    let mut updates = Monitor::new(1, PROGRESS);
    while updates.count() < limit {
        let update = equations.update()?;
        updates.record(update);
        let error = match updates.count() {
            _ if update == 0.0 => 0.0,
            1 => first_tail * update,
            _ => updates.remaining(),
        };
        let verdict = updates.verdict(error, 1.0, || 0.0);
        if let ControlFlow::Break(is_solved) = equations.decide(verdict, &updates)? {
            return Ok((is_solved, updates));
        }
    }
    Ok((false, updates))
}
