//! How well a function of the state can be known at all.
//!
//! An unknown that is pure round-off, or that sums the errors of others, meets no tolerance
//! relative to itself. Its size beside the others does not tell it from one that is merely small,
//! but its response to a small change of them does, in any units.

use super::Components;
use crate::error::Result;
use crate::state::{State, larger};

/// Uneven, so that the changes of different unknowns do not cancel in a sum.
const SHARES: [f64; 7] = [1.0, -0.61, 0.83, 0.47, -0.93, -0.73, 0.55];
/// The second probe lies this share of the first's distance away. Even sides would round alike.
const BEHIND: f64 = 0.737;
/// Round-off in a result is taken to be this many times one sample of it.
const NOISE_MARGIN: f64 = 8.0;
/// A result within this many samples of round-off is nothing else.
const PURE_NOISE: f64 = 100.0;

/// Writes to `out` by how much each unknown of g(u) is uncertain, if those of `u` are by the share
/// `relative`. Unknowns for which `is_exact` holds are not varied.
///
/// With δ = `relative` · u, that is the first difference of g over δ, plus a multiple of the
/// second, which is round-off: δ is at most √ε u, so that curvature does not show.
/// `g(side, x, result)` is called on u + `side` · δ for three sides from −1 to 1, and may move the
/// time by as little.
#[cold]
pub(crate) fn uncertainty<S: State>(
    (u, relative): (&S, f64),
    is_exact: impl Fn(usize) -> bool,
    mut g: impl FnMut(f64, &S, &mut S) -> Result<()>,
    [out, probe, ahead, behind]: [&mut S; 4],
) -> Result<()> {
    let Some(components) = Components::of(u) else {
        out.set_to(u);
        out.set_zero();
        return Ok(());
    };
    let step = relative.clamp(16.0 * S::PRECISION, S::PRECISION.sqrt());
    let at = |state: &S, real: usize| state.component(real).unwrap_or(f64::NAN);
    g(0.0, u, out)?;
    for (side, result) in [(1.0, &mut *ahead), (-BEHIND, &mut *behind)] {
        probe.set_to(u);
        for index in components.indices().filter(|&index| !is_exact(index)) {
            for real in components.reals(index) {
                let factor = 1.0 + side * step * SHARES[real % SHARES.len()];
                probe.set_component(real, factor * at(u, real));
            }
        }
        g(side, probe, result)?;
    }
    for real in components.indices().flat_map(|i| components.reals(i)) {
        let (middle, ahead, behind) = (at(out, real), at(ahead, real), at(behind, real));
        let noise = (BEHIND * (ahead - middle) - (middle - behind)).abs();
        // Iterations aim far below their tolerance, so pure round-off gets a wide margin.
        let margin = match middle.abs() <= PURE_NOISE * noise {
            true => S::PRECISION.powf(-0.25),
            false => NOISE_MARGIN,
        };
        let change = (ahead - behind).abs() / (1.0 + BEHIND);
        let response = larger(change - noise, 0.0) * larger(relative / step, 1.0);
        let total = response + margin * noise;
        out.set_component(real, if total.is_finite() { total } else { 0.0 });
    }
    Ok(())
}
