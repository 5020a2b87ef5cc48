//! f inlined into a loop over the nodes, which the compiler vectorises.

use pulp::Simd;

use super::coefficients::{GaussCoefficients, Points};
use super::in_rows::{InRows, guess, integrate, set_end, sum_probes};
use super::rows::NodeRows;
use super::step::StepInput;
use super::stop::{Next, StopTest};
use crate::error::Result;
use crate::lanes::{Lanes, ROW, Row, read_lane, with_simd, write_lane};
use crate::problem::{self, Ode};
use crate::span::Span;
use crate::state::State;

/// The most real numbers of a state that runs in lanes.
const MAX_LEN: usize = 64;

/// The real numbers of an `S`, if its type lets it run in lanes.
#[inline(always)]
pub(super) const fn lanes_len<S: State>() -> Option<usize> {
    match S::FIXED_LEN {
        Some(len @ 1..=MAX_LEN) => Some(len),
        _ => None,
    }
}

/// Calls `$function::<S, N>`, where N rows are enough for an `S` and not many more: each is
/// cleared before use. Nothing is compiled for a state that does not run in lanes.
macro_rules! with_capacity {
    ($function:ident $arguments:tt else $otherwise:expr) => {
        if const { matches!(lanes_len::<S>(), Some(..=4)) } {
            $function::<S, 4> $arguments
        } else if const { matches!(lanes_len::<S>(), Some(..=16)) } {
            $function::<S, 16> $arguments
        } else if const { lanes_len::<S>().is_some() } {
            $function::<S, MAX_LEN> $arguments
        } else {
            $otherwise
        }
    };
}

/// A step on at most eight nodes, from the guess to `end`. Unless it has converged, the rows are
/// left for further sweeps.
#[inline(always)]
pub(super) fn solve<S: State>(
    rows: &mut InRows,
    f: &mut impl Ode<S>,
    input: &StepInput<'_, S>,
    test: &mut StopTest,
    end: &mut S,
) -> Result<Next> {
    with_capacity!(solve_on_stack(rows, f, input, test, end) else Ok(Next::Failed))
}

/// The rows are local, so that they stay in registers and cannot alias what f reads.
#[inline(always)]
fn solve_on_stack<S: State, const N: usize>(
    stored: &mut InRows,
    f: &mut impl Ode<S>,
    input: &StepInput<'_, S>,
    test: &mut StopTest,
    end: &mut S,
) -> Result<Next> {
    #[inline(always)]
    fn run<S: State, const N: usize, const VELOCITIES: bool>(
        stored: NodeRows<'_, impl Simd>,
        f: &mut impl Ode<S>,
        input: &StepInput<'_, S>,
        stored_test: &mut StopTest,
        end: &mut S,
    ) -> Result<Next> {
        let (len, nodes, span) = (stored.len(), &input.gauss.nodes, input.span);
        let [mut values, mut slopes, mut increments] = [[Row::default(); N]; 3];
        let mut rows = NodeRows {
            values: &mut values[..len],
            slopes: &mut slopes[..len],
            increments: &mut increments[..len],
            ..stored
        };
        let (mut test, mut next) = (*stored_test, Next::Sweep);
        guess(&mut rows, input);
        while next == Next::Sweep {
            evaluate_row(
                f,
                span,
                &nodes.position_rows[0],
                input.u,
                rows.values,
                rows.slopes,
            )?;
            next = integrate::<VELOCITIES>(&mut rows, nodes, span.length, &mut test);
        }
        set_end(&mut rows, end);
        *stored_test = test;
        stored.values.copy_from_slice(rows.values);
        stored.increments.copy_from_slice(rows.increments);
        Ok(next)
    }
    with_simd!(stored.instructions, |simd| match stored.has_velocities {
        true => run::<S, N, true>(stored.view::<S, _>(simd, 1), f, input, test, end),
        false => run::<S, N, false>(stored.view::<S, _>(simd, 1), f, input, test, end),
    })
}

/// [`InRows::probe`] on at most eight nodes.
#[inline(always)]
pub(super) fn probe<S: State>(
    rows: &mut InRows,
    f: &mut impl Ode<S>,
    gauss: &GaussCoefficients,
    step: (Span, &S),
    out: [&mut S; 3],
) -> Result<()> {
    with_capacity!(probe_on_stack(rows, f, gauss, step, out) else Ok(()))
}

#[inline(always)]
fn probe_on_stack<S: State, const N: usize>(
    stored: &mut InRows,
    f: &mut impl Ode<S>,
    gauss: &GaussCoefficients,
    (span, like): (Span, &S),
    out: [&mut S; 3],
) -> Result<()> {
    with_simd!(stored.instructions, |simd| {
        let (stored, probes) = (stored.view::<S, _>(simd, 1), &gauss.probes);
        let [mut values, mut slopes] = [[Row::default(); N]; 2];
        let mut rows = NodeRows {
            values: &mut values[..stored.len()],
            slopes: &mut slopes[..stored.len()],
            ..stored
        };
        rows.interpolate(probes);
        evaluate_row(
            f,
            span,
            &probes.position_rows[0],
            like,
            rows.values,
            rows.slopes,
        )?;
        sum_probes(&rows, gauss, span.length, out);
        Ok(())
    })
}

/// Sets `slopes` to f of `values`, block by block.
#[inline(always)]
pub(super) fn evaluate<S: State>(
    lanes: Lanes,
    f: &mut impl Ode<S>,
    times: (Span, &Points),
    like: &S,
    values: &[Row],
    slopes: &mut [Row],
) -> Result<()> {
    with_capacity!(evaluate_on_stack(lanes, f, times, like, values, slopes) else Ok(()))
}

#[inline(always)]
fn evaluate_on_stack<S: State, const N: usize>(
    lanes: Lanes,
    f: &mut impl Ode<S>,
    (span, points): (Span, &Points),
    like: &S,
    values: &[Row],
    slopes: &mut [Row],
) -> Result<()> {
    lanes.dispatch(
        #[inline(always)]
        move || {
            let len = S::FIXED_LEN.unwrap_or(N);
            for (block, positions) in points.position_rows.iter().enumerate() {
                let found = &mut [Row::default(); N][..len];
                evaluate_row(
                    f,
                    span,
                    positions,
                    like,
                    &values[block * len..][..len],
                    found,
                )?;
                slopes[block * len..][..len].copy_from_slice(found);
            }
            Ok(())
        },
    )
}

#[inline(always)]
fn evaluate_row<S: State>(
    f: &mut impl Ode<S>,
    span: Span,
    positions: &Row,
    like: &S,
    values: &[Row],
    slopes: &mut [Row],
) -> Result<()> {
    for lane in 0..ROW {
        let (mut value, mut slope) = (like.clone(), like.clone());
        read_lane(values, lane, &mut value);
        problem::evaluate(f, span.at(positions[lane]), &value, &mut slope)?;
        write_lane(slopes, lane, &slope);
    }
    Ok(())
}
