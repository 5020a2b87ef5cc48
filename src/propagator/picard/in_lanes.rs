//! f inlined into a loop over the nodes, which the compiler vectorises.

use pulp::Simd;

use super::coefficients::{GaussCoefficients, Points};
use super::in_rows::{InRows, guess, integrate, set_end, sum_probes};
use super::rows::{NodeRows, Velocities};
use super::step::StepInput;
use super::stop::{Next, StopTest};
use crate::error::Result;
use crate::lanes::{Lanes, ROW, Row, read_lane, with_simd, write_lane};
use crate::problem::{self, Ode};
use crate::span::Span;
use crate::state::{State, is_small};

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
/// left for further sweeps. `Sweep` says that f has stopped copying a velocity, and that the
/// slopes still wait for their sums.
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
    fn run<S: State, const N: usize>(
        stored: NodeRows<'_, impl Simd>,
        velocities: Velocities,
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
        let times = times(span, &nodes.position_rows[0]);
        guess(&mut rows, input);
        while next == Next::Sweep {
            // Or else the compiler copies the matrix to the stack, to have it ready for this loop.
            let nodes = std::hint::black_box(nodes);
            evaluate_row(f, &times, input.u, rows.values, rows.slopes)?;
            let mut is_paired = true;
            for c in 0..if velocities == Velocities::SecondHalf {
                len
            } else {
                0
            } {
                is_paired &= rows.copies_velocity(velocities, nodes, c);
            }
            if !is_paired {
                stored.slopes.copy_from_slice(rows.slopes);
                break;
            }
            next = integrate(&mut rows, velocities, nodes, span.length, &mut test);
        }
        set_end(&mut rows, end);
        *stored_test = test;
        stored.values.copy_from_slice(rows.values);
        stored.increments.copy_from_slice(rows.increments);
        Ok(next)
    }
    macro_rules! run {
        ($velocities:ident) => {
            with_simd!(stored.instructions, |simd| {
                let rows = stored.view::<S, _>(simd, 1);
                run::<S, N>(rows, Velocities::$velocities, f, input, test, end)
            })
        };
    }
    // The special cases are compiled only where they can arise, and the rows can fit in registers.
    if const { !is_small::<S>() } {
        run!(Anywhere)
    } else if const { matches!(S::FIXED_LEN, Some(1)) } || stored.velocities == Velocities::None {
        run!(None)
    } else if const { matches!(S::FIXED_LEN, Some(len) if len % 2 == 0) }
        && stored.velocities == Velocities::SecondHalf
    {
        run!(SecondHalf)
    } else {
        run!(Anywhere)
    }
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
            &times(span, &probes.position_rows[0]),
            like,
            rows.values,
            rows.slopes,
        )?;
        sum_probes(&rows, gauss, span.length, out);
        stored.slopes.copy_from_slice(rows.slopes);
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
                    &times(span, positions),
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
fn times(span: Span, positions: &Row) -> Row {
    let mut times = *positions;
    for time in &mut times.0 {
        *time = span.at(*time);
    }
    times
}

#[inline(always)]
fn evaluate_row<S: State>(
    f: &mut impl Ode<S>,
    times: &Row,
    like: &S,
    values: &[Row],
    slopes: &mut [Row],
) -> Result<()> {
    for lane in 0..ROW {
        let (mut value, mut slope) = (like.clone(), like.clone());
        read_lane(values, lane, &mut value);
        problem::evaluate(f, times[lane], &value, &mut slope)?;
        write_lane(slopes, lane, &slope);
    }
    Ok(())
}
