//! The Jacobian as a user's closure writes it.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use num_complex::Complex64;

use super::BasePoint;
use super::layout::Layout;
use super::matrix::{Matrix, Sparsity, Structure};
use super::pattern::Pattern;
use crate::error::{Error, Result};
use crate::state::{SMALL_LEN, State, is_small};

/// The matrix ∂f/∂u, for the closure of [`Newton::jacobian`](crate::Newton::jacobian) to fill.
///
/// It starts as zeros, and `j[(row, column)]` is ∂f\[row\]/∂u\[column\]. Writing anything but zero
/// outside the matrix, its band or its pattern makes the solve fail with an error that names the entry.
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
    /// For a sparse matrix, whose `layout` is empty.
    sparse: Option<Sparse<'a>>,
    /// An entry that has no place, and what was written to it.
    stray: ((usize, usize), f64),
    discarded: f64,
}

#[derive(Debug)]
struct Sparse<'a> {
    pattern: &'a Pattern,
    /// The entries outside the pattern, by column and row.
    others: &'a mut BTreeMap<(usize, usize), f64>,
}

impl<'a> Jacobian<'a> {
    #[inline(always)]
    fn new(layout: Layout, entries: &'a mut [f64]) -> Self {
        Self {
            layout,
            entries,
            sparse: None,
            stray: ((0, 0), 0.0),
            discarded: 0.0,
        }
    }

    /// An entry that has been written to, and has no place.
    #[inline(always)]
    fn stray_entry(&self) -> Option<(usize, usize)> {
        (self.stray.1 != 0.0).then_some(self.stray.0)
    }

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
            false => match &self.sparse {
                Some(Sparse { pattern, others }) => match pattern.position(row, column) {
                    Some(at) => &self.entries[at],
                    None => others.get(&(column, row)).unwrap_or(&0.0),
                },
                None => &0.0,
            },
        }
    }
}

impl IndexMut<(usize, usize)> for Jacobian<'_> {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        if self.layout.holds(row, column) {
            return &mut self.entries[self.layout.at(row, column)];
        }
        if let Some(Sparse { pattern, others }) = &mut self.sparse {
            return match pattern.position(row, column) {
                Some(at) => &mut self.entries[at],
                None => others.entry((column, row)).or_default(),
            };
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

/// Lets a user's closure write to `matrix`, which is zero. With `grows`, a pattern takes on the
/// entries that it lacks.
pub(super) fn given<S: State>(
    fill: &mut impl FnMut(f64, &S, &mut Jacobian<'_>),
    point: &BasePoint<'_, S>,
    matrix: &mut Matrix,
    grows: bool,
) -> Result<()> {
    if const { !is_small::<S>() } {
        return write(matrix, grows, &mut |jacobian| {
            fill(point.time, point.u, jacobian)
        });
    }
    let (full, mut dense) = (Layout::dense(matrix.size()), None);
    let entries = match matrix.structure {
        Structure::Band(layout) if layout == full => &mut matrix.entries[..],
        _ => dense.insert([0.0; SMALL_LEN * SMALL_LEN]),
    };
    given_small(fill, point, entries)?;
    let Some(dense) = dense else {
        return Ok(());
    };
    write(matrix, grows, &mut |jacobian| {
        let places = (0..full.size).flat_map(|column| (0..full.size).map(move |row| (row, column)));
        let entries = places.zip(dense).filter(|(_, entry)| *entry != 0.0);
        entries.for_each(|(place, entry)| jacobian[place] = entry);
    })
}

/// The only call of the closure for a small state. So it is inlined here, where the layout is a
/// constant and the checks of its indices vanish.
#[inline]
fn fill_small<S: State>(
    fill: &mut impl FnMut(f64, &S, &mut Jacobian<'_>),
    (time, u): (f64, &S),
    entries: &mut [f64],
) -> Option<(usize, usize)> {
    let layout = Layout::dense(S::FIXED_LEN.unwrap_or(0));
    let mut jacobian = Jacobian::new(layout, &mut entries[..layout.len()]);
    fill(time, u, &mut jacobian);
    jacobian.stray_entry()
}

/// Lets a user's closure write the dense matrix of a small state to `entries`, which are zero.
#[inline(always)]
pub(super) fn given_small<S: State>(
    fill: &mut impl FnMut(f64, &S, &mut Jacobian<'_>),
    point: &BasePoint<'_, S>,
    entries: &mut [f64],
) -> Result<()> {
    match fill_small(fill, (point.time, point.u), entries) {
        None => Ok(()),
        Some(entry) => Err(outside(entry, Layout::dense(S::FIXED_LEN.unwrap_or(0)))),
    }
}

fn write(matrix: &mut Matrix, grows: bool, fill: &mut dyn FnMut(&mut Jacobian<'_>)) -> Result<()> {
    let pattern = match &matrix.structure {
        &Structure::Band(layout) => {
            let mut jacobian = Jacobian::new(layout, &mut matrix.entries);
            fill(&mut jacobian);
            return (jacobian.stray_entry()).map_or(Ok(()), |entry| Err(outside(entry, layout)));
        }
        Structure::Sparse(pattern) => pattern,
    };
    let (size, mut others) = (pattern.size(), BTreeMap::new());
    fill(&mut Jacobian {
        sparse: Some(Sparse {
            pattern,
            others: &mut others,
        }),
        ..Jacobian::new(Layout::dense(0), &mut matrix.entries)
    });
    others.retain(|_, entry| *entry != 0.0);
    let mut places = others.keys().map(|&(column, row)| (row, column));
    if let Some(entry) = places.find(|&(row, column)| !grows || row.max(column) >= size) {
        let why = format!("must lie in the {size} x {size} matrix and its pattern");
        return Err(Error::invalid("Jacobian entry", format!("{entry:?}"), why));
    }
    if !others.is_empty() {
        others.extend(
            pattern
                .entries()
                .map(|(row, column)| (column, row))
                .zip(matrix.entries.drain(..)),
        );
        let places = others.keys().map(|&(column, row)| (row, column));
        matrix.structure = Structure::Sparse(Pattern::with_diagonal(size, places));
        matrix.entries.extend(others.values());
    }
    Ok(())
}

#[cold]
fn outside(entry: (usize, usize), layout: Layout) -> Error {
    let (size, lower, upper) = (layout.size, layout.lower, layout.upper);
    let why = format!(
        "must lie in the {size} x {size} matrix, in its band of {lower} below and {upper} above the diagonal"
    );
    Error::invalid("Jacobian entry", format_args!("{entry:?}"), why)
}
