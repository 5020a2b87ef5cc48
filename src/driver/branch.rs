//! Telling a step that may have ended on a root of another branch.
//!
//! The implicit equations of a step can have several solutions. Serial stepping takes the one that
//! continues from the start. An iteration that solves them from its last iterate can stay on
//! another, which a provisional start has led it to.

use crate::engine::JumpNorm;
use crate::limits::MAX_SYSTEM_UNKNOWNS;
use crate::state::{State, component_at, component_count, larger};
use crate::tolerance::within;

/// A step is plausible if it moves each component by at most this many Euler steps, plus a share
/// of its size.
const EULER_STEPS: f64 = 3.0;
const SHARE: f64 = 0.1;

/// Whether a step of length `h` moves so far that it needs a check by a serial step. `slope`
/// writes u′ at `start`, and is called only if the move is large.
pub(super) fn is_far<S: State>(
    norm: &mut JumpNorm<S>,
    [start, end]: [&S; 2],
    h: f64,
    slope: impl FnOnce(&mut S) -> bool,
    scratch: &mut S,
) -> bool {
    differ(norm, [start, end], scratch)
        && (!slope(scratch) || exceeds(norm, [start, end], EULER_STEPS * h, scratch))
}

/// Whether `a` and `b` are too far apart to be the same root.
pub(super) fn differ<S: State>(norm: &mut JumpNorm<S>, [a, b]: [&S; 2], scratch: &mut S) -> bool {
    scratch.set_to(a);
    exceeds(norm, [a, b], 0.0, scratch)
}

/// Whether |aᵢ − bᵢ| > |`factor` · `reach`ᵢ| + `SHARE` · size + tolerance in some component, or
/// for a field in the max norm. `reach` is overwritten.
fn exceeds<S: State>(norm: &mut JumpNorm<S>, [a, b]: [&S; 2], factor: f64, reach: &mut S) -> bool {
    let count = component_count(a);
    let bound = norm.bound(|| larger(norm.size(a), norm.size(b)));
    if count == 0 || a.dimension() > MAX_SYSTEM_UNKNOWNS {
        let allowed = factor.abs() * reach.max_norm() + SHARE * larger(a.max_norm(), b.max_norm());
        return a.max_distance(b, reach) > allowed && !within(norm.error([a, b], b), bound);
    }
    // A component that is pure round-off differs from any other run of it.
    let noise = 32.0 * S::PRECISION * b.max_norm();
    for index in 0..count {
        let [x, y, own] = [a, b, reach].map(|state| component_at(state, index));
        let excess =
            (x - y).abs() - (factor * own).abs() - SHARE * larger(x.abs(), y.abs()) - noise;
        reach.set_component(index, excess.max(0.0));
    }
    !within(norm.residual(reach, [a, b]), bound)
}
