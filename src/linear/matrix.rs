//! A stored Jacobian.

use std::ops::Range;

use super::layout::Layout;
use super::pattern::Pattern;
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

/// A number from ½ to 3⁄2 for each index, with no period that a stencil could share.
pub(super) fn uneven(index: usize) -> f64 {
    let mixed = (index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    0.5 + (mixed >> 40) as f64 / f64::from(1 << 24)
}

#[derive(Clone, Debug)]
pub(super) enum Structure {
    Band(Layout),
    Sparse(Pattern),
}

/// Runs `$work` with `$sparsity` the [`Sparsity`] of a [`Structure`].
macro_rules! with_sparsity {
    ($structure:expr, $sparsity:ident => $work:expr) => {
        match $structure {
            $crate::linear::matrix::Structure::Band($sparsity) => $work,
            $crate::linear::matrix::Structure::Sparse($sparsity) => $work,
        }
    };
}
pub(super) use with_sparsity;

#[derive(Debug)]
pub(crate) struct Matrix {
    pub(super) structure: Structure,
    pub(super) entries: Vec<f64>,
}

impl Default for Matrix {
    fn default() -> Self {
        Self {
            structure: Structure::Band(Layout::default()),
            entries: Vec::new(),
        }
    }
}

impl Matrix {
    /// Becomes the zero matrix of this structure.
    pub(super) fn reset(&mut self, structure: Structure) {
        self.entries.clear();
        self.entries
            .resize(with_sparsity!(&structure, sparsity => sparsity.len()), 0.0);
        self.structure = structure;
    }

    pub(super) fn size(&self) -> usize {
        with_sparsity!(&self.structure, sparsity => sparsity.size())
    }

    pub(super) fn holds(&self, row: usize, column: usize) -> bool {
        with_sparsity!(&self.structure, sparsity => sparsity.position(row, column).is_some())
    }

    /// The entries of the factors of a matrix of this structure.
    pub(super) fn factor_len(&self) -> usize {
        match &self.structure {
            #[cfg(feature = "sparse")]
            Structure::Sparse(pattern) => pattern.fronts().map_or(0, |plan| 2 * plan.factor_len()),
            _ => self.entries.len(),
        }
    }

    /// About how many solves a factorisation costs: each entry of the factors takes as many products
    /// as its column is long, and those run several times faster than the products of a solve.
    pub(super) fn set_up_cost(&self) -> f64 {
        match &self.structure {
            Structure::Band(layout) => 1.0 + 0.25 * layout.lower as f64,
            Structure::Sparse(_) => {
                5.0 + 0.25 * self.factor_len() as f64 / self.size().max(1) as f64
            }
        }
    }

    /// `sums[i] = Σⱼ term(J[i, j], j)`.
    pub(super) fn sum_rows(&self, sums: &mut [f64], term: impl Fn(f64, usize) -> f64) {
        sums.fill(0.0);
        with_sparsity!(&self.structure, sparsity => sparsity.add_rows(&self.entries, sums, term));
    }

    pub(super) fn multiply(&self, v: &[f64], product: &mut [f64]) {
        self.sum_rows(product, |entry, column| entry * v[column]);
    }

    /// The largest absolute row sum.
    pub(super) fn norm(&self) -> f64 {
        let mut sums = vec![0.0; self.size()];
        self.sum_rows(&mut sums, |entry, _| entry.abs());
        sums.max_norm()
    }
}
