//! The stages of one explicit Runge-Kutta step.
//!
//! For a small state and a constant tableau, the loops are written out and the slopes live on the
//! stack, so that zero coefficients vanish and the step stays in registers.

use crate::error::Result;
use crate::problem::{Ode, evaluate};
use crate::span::Span;
use crate::state::{Scratch, State, is_small, zero_like};
use crate::tableau::Method;

/// The most slopes on the stack: twelve stages, the slope at the end, and a stage value.
const STACK_STATES: usize = 14;

#[inline(always)]
pub(super) const fn is_unrolled<M: Method, S: State>() -> bool {
    is_small::<S>() && matches!(M::STAGES, Some(stages) if stages + 2 <= STACK_STATES)
}

/// Runs `$body` for `$index` in `0..$end`, where `$end` is at most one more than the stage count.
macro_rules! for_stages {
    ($index:ident in $end:expr => $body:block) => {
        if const { is_unrolled::<M, S>() } {
            for_stages!(@each $index, $end, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12);
        } else {
            for $index in 0..$end $body
        }
    };
    (@each $index:ident, $end:expr, $body:block, $($value:literal)*) => {$(
        if const { matches!(M::STAGES, Some(stages) if stages + 1 > $value) } && $value < $end {
            let $index: usize = $value;
            $body
        }
    )*};
}

/// Calls `work` with room for `slopes` slopes and one stage value.
#[inline(always)]
pub(super) fn with_stages<M: Method, S: State, T>(
    scratch: &mut Scratch<S>,
    slopes: usize,
    u: &mut S,
    work: impl FnOnce(&mut S, &mut [S], &mut S) -> T,
) -> T {
    if const { is_unrolled::<M, S>() } {
        return on_stack(u, work);
    }
    let (k, stage) = scratch.slice(slopes + 1, u).split_at_mut(slopes);
    work(u, k, &mut stage[0])
}

#[inline(always)]
pub(super) fn on_stack<S: State, T>(
    u: &mut S,
    work: impl FnOnce(&mut S, &mut [S], &mut S) -> T,
) -> T {
    let zero = zero_like(u);
    let z = {
        #[inline(always)]
        || zero.clone()
    };
    let mut k: [S; STACK_STATES - 1] = [
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
        z(),
    ];
    // A local copy cannot alias anything, so it stays in registers from step to step.
    let mut local = u.clone();
    let result = work(&mut local, &mut k, &mut z());
    *u = local;
    result
}

/// `out = base + h Σ weights[j] k[j]`, where no `base` stands for `out` itself.
#[inline(always)]
pub(super) fn add_slopes<M: Method, S: State>(
    out: &mut S,
    base: Option<&S>,
    h: f64,
    weights: &[f64],
    k: &[S],
) {
    if const { is_unrolled::<M, S>() } {
        if let Some(base) = base {
            out.set_to(base);
        }
        for_stages!(j in weights.len() => {
            if weights[j] != 0.0 {
                out.add_scaled(h * weights[j], &k[j]);
            }
        });
        return;
    }
    match base {
        Some(base) => out.set_combination((1.0, base), weighted(h, weights, k)),
        None => out.add_combination(weighted(h, weights, k)),
    }
}

/// The terms `h weights[j] k[j]` that are not zero.
#[inline(always)]
pub(super) fn weighted<'a, S>(
    h: f64,
    weights: &'a [f64],
    k: &'a [S],
) -> impl Iterator<Item = (f64, &'a S)> {
    let terms = weights.iter().zip(k);
    terms.filter_map(move |(&weight, k)| (weight != 0.0).then_some((h * weight, k)))
}

/// Fills `k[1..]` with the slopes of a step from `u`, whose own slope is `k[0]`.
#[inline(always)]
pub(super) fn later_slopes<M: Method, S: State>(
    method: &M,
    f: &mut impl Ode<S>,
    span: Span,
    u: &S,
    k: &mut [S],
    stage: &mut S,
) -> Result<()> {
    let tableau = method.tableau();
    for_stages!(i in tableau.stages() => {
        if i > 0 {
            add_slopes::<M, S>(stage, Some(u), span.length, &tableau.row(i)[..i], k);
            evaluate(f, span.at(tableau.nodes()[i]), stage, &mut k[i])?;
        }
    });
    Ok(())
}

/// Advances `u` by one step.
#[inline(always)]
pub(super) fn step<M: Method, S: State>(
    method: &M,
    f: &mut impl Ode<S>,
    span: Span,
    u: &mut S,
    k: &mut [S],
    stage: &mut S,
) -> Result<()> {
    evaluate(f, span.start, u, &mut k[0])?;
    later_slopes(method, f, span, u, k, stage)?;
    add_slopes::<M, S>(u, None, span.length, method.tableau().weights(), k);
    Ok(())
}
