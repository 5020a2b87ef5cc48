//! The Jacobian as a user's closure writes it.

use std::ops::{Index, IndexMut};

use num_complex::Complex64;

use super::Point;
use super::layout::Layout;
use crate::error::{Error, Result};
use crate::state::{SMALL_LEN, State, is_small};

/// The matrix ∂f/∂u, for the closure of [`Newton::jacobian`](crate::Newton::jacobian) to fill.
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
pub(super) fn given<S: State>(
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
fn given_small<S: State>(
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
    let why = format!(
        "must lie in the {size} x {size} matrix, at most {lower} below and {upper} above the diagonal"
    );
    Error::invalid("Jacobian entry", format_args!("{entry:?}"), why)
}
