//! Filling a Jacobian: by a user's closure, or by differences of f.

use std::ops::{Index, IndexMut};

use num_complex::Complex64;

use super::layout::Layout;
use crate::error::{Error, Result};
use crate::problem::{Ode, evaluate};
use crate::state::{Flat, Real, SMALL_LEN, State, is_small, larger, reals, reals_mut};

/// The matrix ∂f/∂u, for the closure of [`Newton::jacobian`](super::Newton::jacobian) to fill.
///
/// It starts as zeros, and `j[(row, column)]` is ∂f\[row\]/∂u\[column\]. Writing anything but zero
/// outside the matrix or its band makes the solve fail with an error that names the entry.
///
/// A complex component k counts as the two real ones 2k and 2k + 1, so f need not be holomorphic.
/// Where it is, [`set_complex`](Self::set_complex) writes all four entries.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0].sin()];
/// let mut pendulum = Newton::new(f).jacobian(|_t, u, j: &mut Jacobian| {
///     j[(0, 1)] = 1.0;
///     j[(1, 0)] = -u[0].cos();
/// });
/// paratime::check::jacobian(&mut pendulum, 0.0, &[1.0, 0.5])?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct Jacobian<'a> {
    layout: Layout,
    entries: &'a mut [f64],
    /// An entry that has no place, and what was written to it.
    stray: ((usize, usize), f64),
    discarded: f64,
}

impl Jacobian<'_> {
    /// Sets ∂f\[row\]/∂u\[column\] of a complex state, counting complex components.
    #[inline(always)]
    pub fn set_complex(&mut self, row: usize, column: usize, value: Complex64) {
        let (row, column) = (row.saturating_mul(2), column.saturating_mul(2));
        self[(row, column)] = value.re;
        self[(row, column | 1)] = -value.im;
        self[(row | 1, column)] = value.im;
        self[(row | 1, column | 1)] = value.re;
    }
}

impl Index<(usize, usize)> for Jacobian<'_> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        match self.layout.holds(row, column) {
            true => &self.entries[self.layout.at(row, column)],
            false => &0.0,
        }
    }
}

impl IndexMut<(usize, usize)> for Jacobian<'_> {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        if self.layout.holds(row, column) {
            return &mut self.entries[self.layout.at(row, column)];
        }
        // The value comes after this call, so a write is judged at the next one, or at the end.
        let (entry, value) = &mut self.stray;
        if *value == 0.0 {
            *entry = (row, column);
            return value;
        }
        &mut self.discarded
    }
}

/// Lets a user's closure write to `entries`, which are zero.
#[inline(always)]
pub(super) fn given<S: Flat>(
    fill: &mut impl FnMut(f64, &S, &mut Jacobian<'_>),
    point: &Point<'_, S>,
    layout: Layout,
    entries: &mut [f64],
) -> Result<()> {
    if const { !is_small::<S>() } {
        return checked(layout, entries, |matrix| fill(point.time, point.u, matrix));
    }
    let full = Layout::dense(layout.size);
    if layout == full {
        return given_small(fill, point.time, point.u, entries);
    }
    let mut dense = [0.0; SMALL_LEN * SMALL_LEN];
    given_small(fill, point.time, point.u, &mut dense)?;
    checked(layout, entries, |band| {
        for column in 0..full.size {
            (0..full.size).for_each(|row| band[(row, column)] = dense[full.at(row, column)]);
        }
    })
}

/// The only call of the closure for a small state. So it is inlined here, where the layout is a
/// constant and the checks of its indices vanish.
#[inline]
fn given_small<S: Flat>(
    fill: &mut impl FnMut(f64, &S, &mut Jacobian<'_>),
    time: f64,
    u: &S,
    entries: &mut [f64],
) -> Result<()> {
    let layout = Layout::dense(S::FIXED_LEN.unwrap_or(0));
    checked(
        layout,
        &mut entries[..layout.len()],
        #[inline(always)]
        |matrix| fill(time, u, matrix),
    )
}

/// Lets `fill` write to `entries`, and refuses an entry that has no place there.
#[inline(always)]
fn checked(
    layout: Layout,
    entries: &mut [f64],
    fill: impl FnOnce(&mut Jacobian<'_>),
) -> Result<()> {
    let mut jacobian = Jacobian {
        layout,
        entries,
        stray: ((0, 0), 0.0),
        discarded: 0.0,
    };
    fill(&mut jacobian);
    match jacobian.stray {
        (_, 0.0) => Ok(()),
        (entry, _) => Err(outside(entry, layout.size, layout.lower, layout.upper)),
    }
}

#[cold]
fn outside(entry: (usize, usize), size: usize, lower: usize, upper: usize) -> Error {
    let why = format_args!(
        "must lie in the {size} x {size} matrix, at most {lower} below and {upper} above the diagonal"
    );
    Error::invalid("Jacobian entry", format_args!("{entry:?}"), why)
}

/// Where a Jacobian is taken.
#[derive(Debug)]
pub(super) struct Point<'a, S> {
    pub(super) time: f64,
    pub(super) u: &'a S,
    /// f(time, u).
    pub(super) slope: &'a S,
}

/// A power of two beside which the forcing of a linear problem is lost to rounding. Differences
/// over it give the same matrix at any time, to the last bit.
pub(super) fn linear_increment<S: State>() -> f64 {
    2.0_f64.powi(if S::PRECISION > f64::EPSILON { 60 } else { 400 })
}

/// The smallest number with the full precision of the state.
#[inline(always)]
pub(crate) fn underflow<S: State>() -> f64 {
    match S::PRECISION > f64::EPSILON {
        true => f32::MIN_POSITIVE as f64,
        false => f64::MIN_POSITIVE,
    }
}

/// The size of `u` or else 1, and so large that an increment in proportion does not underflow.
#[inline(always)]
pub(super) fn typical_size<S: State>(u: &S) -> f64 {
    let size = u.max_norm();
    match size == 0.0 {
        true => 1.0,
        false => larger(size, underflow::<S>() / S::PRECISION),
    }
}

/// Forward differences. Columns that share no row are perturbed together.
#[inline(always)]
pub(super) fn differences<S: Flat>(
    f: &mut impl Ode<S>,
    point: &Point<'_, S>,
    linear: bool,
    [probe, probe_slope]: [&mut S; 2],
    layout: Layout,
    entries: &mut [f64],
) -> Result<()> {
    let root = S::PRECISION.sqrt();
    // A component near zero says nothing of its scale, and too small an increment gives noise.
    let floor = root.powf(0.6) * typical_size(point.u);
    let groups = (layout.lower + layout.upper + 1).min(layout.size);
    let (u, slope) = (reals(point.u), reals(point.slope));
    probe.set_to(point.u);
    for group in 0..groups {
        let columns = (group..layout.size).step_by(groups);
        for column in columns.clone() {
            let x = u[column].widen();
            let increment = match linear {
                true => linear_increment::<S>(),
                false => root * larger(x.abs(), floor),
            };
            probe.set_component(column, x + if x < 0.0 { -increment } else { increment });
        }
        evaluate(f, point.time, probe, probe_slope)?;
        for column in columns {
            let moved = std::mem::replace(&mut reals_mut(probe)[column], u[column]);
            let scale = (moved.widen() - u[column].widen()).recip();
            let rows = layout.rows(column);
            let slopes = reals(probe_slope)[rows.clone()]
                .iter()
                .zip(&slope[rows.clone()]);
            for (entry, (&moved, &base)) in
                entries[layout.part(&rows, column)].iter_mut().zip(slopes)
            {
                *entry = (moved - base).widen() * scale;
            }
        }
    }
    Ok(())
}
