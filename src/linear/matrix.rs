//! A stored Jacobian.

use std::ops::Range;

use super::layout::Layout;
use crate::state::State;

/// Which entries of a square matrix are stored, and where in a slice.
pub(super) trait Sparsity {
    /// The count of rows.
    fn size(&self) -> usize;

    /// Where a column lies, and the row of each of its entries.
    fn column(&self, column: usize) -> (Range<usize>, impl Iterator<Item = usize>);

    fn position(&self, row: usize, column: usize) -> Option<usize>;

    /// The count of colors. Columns of one color share no row, so one call of f gives them all.
    fn colors(&self) -> usize;

    /// How many columns have this color.
    fn color_len(&self, color: usize) -> usize;

    /// Those of them that have these numbers, from 0.
    fn columns_of(&self, color: usize, among: Range<usize>) -> impl Iterator<Item = usize> + Clone;

    /// Adds `term(entry, column)` to the sum of its row, for each entry.
    #[inline(always)]
    fn add_rows(&self, entries: &[f64], sums: &mut [f64], term: impl Fn(f64, usize) -> f64) {
        for column in 0..self.size() {
            let (part, rows) = self.column(column);
            for (row, &entry) in rows.zip(&entries[part]) {
                sums[row] += term(entry, column);
            }
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Matrix {
    pub(super) layout: Layout,
    pub(super) entries: Vec<f64>,
}

impl Matrix {
    /// Becomes the zero matrix of this layout.
    pub(super) fn reset(&mut self, layout: Layout) {
        self.layout = layout;
        self.entries.clear();
        self.entries.resize(layout.len(), 0.0);
    }

    /// `sums[i] = Σⱼ term(J[i, j], j)`.
    pub(super) fn sum_rows(&self, sums: &mut [f64], term: impl Fn(f64, usize) -> f64) {
        sums.fill(0.0);
        self.layout.add_rows(&self.entries, sums, term);
    }

    pub(super) fn multiply(&self, v: &[f64], product: &mut [f64]) {
        self.sum_rows(product, |entry, column| entry * v[column]);
    }

    /// The largest absolute row sum.
    pub(super) fn norm(&self) -> f64 {
        let mut sums = vec![0.0; self.layout.size];
        self.sum_rows(&mut sums, |entry, _| entry.abs());
        sums.max_norm()
    }
}
