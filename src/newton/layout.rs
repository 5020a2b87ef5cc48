//! Where the entries of a dense or banded matrix lie in a slice.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::limits::MAX_JACOBIAN_ENTRIES;

/// Storage by columns. A band leaves room for the entries that row exchanges fill in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Layout {
    pub(super) size: usize,
    pub(super) lower: usize,
    pub(super) upper: usize,
    /// The distance from an entry to its right neighbour.
    step: usize,
    offset: usize,
}

impl Layout {
    #[inline(always)]
    pub(super) fn dense(size: usize) -> Self {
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
    pub(super) fn checked(size: usize, lower: usize, upper: usize) -> Result<Self> {
        let mut layout = Self::dense(size);
        layout.lower = lower.min(layout.lower);
        layout.upper = upper.min(layout.upper);
        let width = (layout.lower + layout.upper + 1).min(size);
        if size.saturating_mul(width) > MAX_JACOBIAN_ENTRIES {
            let why = format_args!(
                "above the limit of {MAX_JACOBIAN_ENTRIES} entries: use a narrower `banded`, or `gmres`"
            );
            let shape = format_args!("{size} x {width}");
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
    pub(super) fn len(&self) -> usize {
        self.size.checked_sub(1).map_or(0, |i| self.at(i, i) + 1)
    }

    #[inline(always)]
    pub(super) fn at(&self, row: usize, column: usize) -> usize {
        column * self.step + self.offset + row
    }

    /// Where `rows` of `column` lie.
    #[inline(always)]
    pub(super) fn part(&self, rows: &Range<usize>, column: usize) -> Range<usize> {
        self.at(rows.start, column)..self.at(rows.end, column)
    }

    /// The rows of `column` that lie in the band.
    #[inline(always)]
    pub(super) fn rows(&self, column: usize) -> Range<usize> {
        column.saturating_sub(self.upper)..self.below(column).end
    }

    /// The rows of `column` that lie in the band and below the diagonal.
    #[inline(always)]
    pub(super) fn below(&self, column: usize) -> Range<usize> {
        column + 1..(column + 1 + self.lower).min(self.size)
    }

    #[inline(always)]
    pub(super) fn holds(&self, row: usize, column: usize) -> bool {
        let inside = row < self.size && column < self.size;
        inside && row <= column + self.lower && column <= row + self.upper
    }
}
