//! Where the entries of a dense or banded matrix lie in a slice.

use std::ops::Range;

use super::matrix::Sparsity;
use crate::error::{Error, Result};
use crate::limits::MAX_JACOBIAN_ENTRIES;

/// Storage by columns. A band leaves room for the entries that row exchanges fill in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    pub(crate) size: usize,
    pub(crate) lower: usize,
    pub(crate) upper: usize,
    /// The distance from an entry to its right neighbour.
    step: usize,
    offset: usize,
}

impl Layout {
    #[inline(always)]
    pub(crate) fn dense(size: usize) -> Self {
        let widest = size.saturating_sub(1);
        Self {
            size,
            lower: widest,
            upper: widest,
            step: size,
            offset: 0,
        }
    }

    /// The layout for the given bandwidths, if it stays within the limit.
    pub(crate) fn checked(size: usize, lower: usize, upper: usize) -> Result<Self> {
        let mut layout = Self::dense(size);
        layout.lower = lower.min(layout.lower);
        layout.upper = upper.min(layout.upper);
        let width = (layout.lower + layout.upper + 1).min(size);
        if size.saturating_mul(width) > MAX_JACOBIAN_ENTRIES {
            let why = format!(
                "above the limit of {MAX_JACOBIAN_ENTRIES} entries: use a narrower `banded`, `sparse` or `gmres`"
            );
            let shape = format!("{size} x {width}");
            return Err(Error::invalid("Jacobian size", shape, why));
        }
        if width + layout.lower < size {
            layout.offset = layout.lower + layout.upper;
            layout.step = layout.offset + layout.lower;
        }
        Ok(layout)
    }

    /// The length of the slice.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.size.checked_sub(1).map_or(0, |i| self.at(i, i) + 1)
    }

    #[inline(always)]
    pub(crate) fn at(&self, row: usize, column: usize) -> usize {
        column * self.step + self.offset + row
    }

    /// Where `rows` of `column` lie.
    #[inline(always)]
    pub(crate) fn part(&self, rows: &Range<usize>, column: usize) -> Range<usize> {
        self.at(rows.start, column)..self.at(rows.end, column)
    }

    /// The rows of `column` that lie in the band.
    #[inline(always)]
    pub(crate) fn rows(&self, column: usize) -> Range<usize> {
        column.saturating_sub(self.upper)..self.below(column).end
    }

    /// The rows of `column` that lie in the band and below the diagonal.
    #[inline(always)]
    pub(crate) fn below(&self, column: usize) -> Range<usize> {
        column + 1..(column + 1 + self.lower).min(self.size)
    }

    #[inline(always)]
    pub(crate) fn holds(&self, row: usize, column: usize) -> bool {
        let inside = row < self.size && column < self.size;
        inside && row <= column + self.lower && column <= row + self.upper
    }
}

impl Sparsity for Layout {
    #[inline(always)]
    fn size(&self) -> usize {
        self.size
    }

    #[inline(always)]
    fn column(&self, column: usize) -> (Range<usize>, impl Iterator<Item = usize>) {
        let rows = self.rows(column);
        (self.part(&rows, column), rows)
    }

    #[inline(always)]
    fn position(&self, row: usize, column: usize) -> Option<usize> {
        self.holds(row, column).then(|| self.at(row, column))
    }

    #[inline(always)]
    fn colors(&self) -> usize {
        (self.lower + self.upper + 1).min(self.size)
    }

    #[inline(always)]
    fn color_len(&self, color: usize) -> usize {
        match self.colors() {
            colors if colors == self.size => 1,
            colors => (self.size - color).div_ceil(colors),
        }
    }

    #[inline(always)]
    fn columns_of(&self, color: usize, among: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        let colors = self.colors();
        among.map(move |k| color + k * colors)
    }
}
