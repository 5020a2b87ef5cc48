//! The laws of a [`Propagator`].

use super::{distance, require, scaled};
use crate::error::{Error, Result, check_count};
use crate::limits::MAX_NODES;
use crate::propagator::{Job, Propagator, advance};
use crate::span::Span;
use crate::state::State;

/// [`order`] halves the step this often at most.
const HALVINGS: usize = 10;
/// How far a measured order may fall short.
const ORDER_SLACK: f64 = 0.3;

fn checked_span(t0: f64, t1: f64) -> Result<Span> {
    if t0 == t1 {
        return Err(Error::invalid("t1", t1, "must differ from t0"));
    }
    Span::checked(t0, t1)
}

/// `u` after `calls` calls over equal parts of `span`.
fn run<S: State>(
    propagator: &mut impl Propagator<S>,
    span: Span,
    calls: usize,
    u: &S,
) -> Result<S> {
    let (mut start, mut end) = (u.clone(), u.clone());
    for call in 0..calls {
        advance(propagator, span.part(call, calls), &start, None, &mut end)?;
        std::mem::swap(&mut start, &mut end);
    }
    Ok(start)
}

/// Checks that advancing `u` from `t0` to `t1` gives the same bits whatever ran before.
///
/// Drivers rely on that, as they hand slices to clones in any order. It finds a step size, a
/// Jacobian or a first guess that is kept from call to call, and scratch that is read before it is
/// written. It also checks batches, and that an empty span changes nothing.
///
/// ```
/// use paratime::{check, prelude::*};
///
/// let f = |t: f64, u: &f64, du: &mut f64| *du = t - u * u;
/// check::repeatable(&Dirk::new(Sdirk2, Newton::new(f)), 0.0, 0.5, &1.0)?;
/// # Ok::<(), Error>(())
/// ```
pub fn repeatable<S: State>(
    propagator: &(impl Propagator<S> + Clone),
    t0: f64,
    t1: f64,
    u: &S,
) -> Result<()> {
    let span = checked_span(t0, t1)?;
    let batch_size = propagator.profile()?.batch_size.clamp(2, 64);
    let mut used = propagator.clone();
    let first = run(&mut used, span, 1, u)?;
    let same = |law: &str, found: &S, expected: &S| {
        let apart = distance(found, expected);
        require(apart == 0.0, law, format_args!("they differ by {apart:e}"))
    };
    same(
        "the same call gives the same result",
        &run(&mut used, span, 1, u)?,
        &first,
    )?;

    let mut other = propagator.clone();
    for propagator in [&mut used, &mut other] {
        // Only the traces of these calls matter, and a failed one must leave none either.
        let _ = run(propagator, span.part(2, 3), 1, &scaled(0.9, &first));
        let _ = run(propagator, span.part(0, 7), 1, &scaled(0.99, u));
        same(
            "earlier calls do not change a result",
            &run(propagator, span, 1, u)?,
            &first,
        )?;
    }
    same(
        "a clone gives the same result",
        &run(&mut used.clone(), span, 1, u)?,
        &first,
    )?;

    let mut jobs: Vec<_> = (0..batch_size)
        .map(|_| Job::new(t0, t1, u.clone()))
        .collect();
    let half = span.part(0, 2);
    jobs[0].t1 = half.end;
    used.propagate_batch(&mut jobs);
    let halfway = run(&mut used, half, 1, u)?;
    for (index, job) in jobs.iter_mut().enumerate() {
        job.finish(u)?;
        let expected = if index == 0 { &halfway } else { &first };
        same(
            "a batch gives the results of single calls",
            &job.state,
            expected,
        )?;
    }
    let unmoved = run(&mut used, Span::new(t0, t0), 1, u)?;
    same("an empty span leaves the state unchanged", &unmoved, u)
}

/// Measures the order of convergence from `t0` to `t1`, and checks that it reaches `expected`,
/// less 0.3.
///
/// It covers the span with 1, 2, 4, … up to 1,024 calls and compares the results with each other,
/// so it needs no exact solution, and cannot tell whether the equation is the intended one. The
/// propagator must take a fixed number of steps per call. Choose a span on which its error is well
/// above round-off. On a stiff PDE a correct method can show less than its order, so check it on a
/// few grid points.
///
/// ```
/// use paratime::{check, prelude::*};
///
/// let mut heun = RungeKutta::new(Heun, |t: f64, u: &f64, du: &mut f64| *du = t - u * u);
/// let measured = check::order(&mut heun, 0.0, 1.0, &1.0, 2)?;
/// assert!((measured - 2.0).abs() < 0.05);
/// assert!(check::order(&mut heun, 0.0, 1.0, &1.0, 3).is_err());
/// # Ok::<(), Error>(())
/// ```
pub fn order<S: State>(
    propagator: &mut impl Propagator<S>,
    t0: f64,
    t1: f64,
    u: &S,
    expected: usize,
) -> Result<f64> {
    check_count("order", expected, 2 * MAX_NODES)?;
    let span = checked_span(t0, t1)?;
    let changes = changes(propagator, span, u)?;
    let orders: Vec<f64> = changes
        .windows(2)
        .map(|pair| (pair[0] / pair[1]).log2())
        .collect();
    // A solver's own tolerance turns the last changes into noise, so a settled value goes first.
    let settled = orders
        .windows(2)
        .rfind(|pair| pair[1] > 0.5 && (pair[0] - pair[1]).abs() < 0.15);
    let law = format!("the error falls with order {expected}");
    let measured = settled
        .map(|pair| pair[1])
        .or(orders.last().copied())
        .unwrap_or(f64::NAN);
    let detail = "too few results differ by more than round-off: take a longer span or fewer steps";
    require(!measured.is_nan(), &law, detail)?;
    let detail = format_args!("the measured order is {measured:.2}");
    require(measured >= expected as f64 - ORDER_SLACK, &law, detail)?;
    Ok(measured)
}

/// How much each halving of the step changes the result, until that is round-off.
fn changes<S: State>(propagator: &mut impl Propagator<S>, span: Span, u: &S) -> Result<Vec<f64>> {
    let mut changes = Vec::new();
    let mut coarser = run(propagator, span, 1, u);
    for halving in 1..=HALVINGS {
        let finer = run(propagator, span, 1 << halving, u);
        match (&coarser, &finer) {
            (Ok(coarser), Ok(finer)) => {
                let change = distance(coarser, finer);
                if change <= 200.0 * S::PRECISION * finer.max_norm() {
                    break;
                }
                changes.push(change);
            }
            // Long steps may be unstable.
            _ => changes.clear(),
        }
        coarser = finer;
    }
    coarser.map(|_| changes)
}
