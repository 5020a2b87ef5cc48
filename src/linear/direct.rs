//! The direct solver for dense and banded matrices.

use super::Signs;
use super::entry::Entry;
use super::layout::Layout;
use super::lu;
use super::matrix::{Matrix, Structure};
use super::solver::{LinearSolver, Pencil};
use super::tridiagonal::{self, TridiagonalRow};
use crate::error::Result;

/// The LU factors of a band, which may be the whole matrix.
#[derive(Debug, Default)]
pub(super) struct BandLu<T> {
    layout: Layout,
    /// Whether the factors are in `rows`, and not in `entries` and `exchanges`.
    is_tridiagonal: bool,
    rows: Vec<TridiagonalRow<T>>,
    entries: Vec<T>,
    exchanges: Vec<usize>,
}

/// Runs `$work` with `$layout` a constant if it is small and dense, so that its loops unroll.
macro_rules! unrolled {
    ($layout:ident => $work:expr) => {
        unrolled!($layout => $work, 2 3 4 5 6 7 8)
    };
    ($layout:ident => $work:expr, $($size:literal)*) => {
        match $layout.size {
            $($size if $layout == Layout::dense($size) => {
                let $layout = Layout::dense($size);
                $work
            })*
            _ => $work,
        }
    };
}

impl<T: Entry> BandLu<T> {
    fn factor_tridiagonal(&mut self, pencil: &Pencil<'_>, jacobian: &Matrix, shift: T) -> bool {
        let layout = self.layout;
        if (layout.lower, layout.upper) != (1, 1) || layout.size <= 2 {
            return false;
        }
        self.rows.resize(layout.size, TridiagonalRow::default());
        if pencil.mass.is_some() {
            pencil.assemble(shift, &mut self.entries);
            return factor_rows(layout, &mut self.rows, 0.0, |at| self.entries[at]);
        }
        factor_rows(layout, &mut self.rows, 1.0, |at| {
            shift * -jacobian.entries[at]
        })
    }

    fn factor_general(&mut self, pencil: &Pencil<'_>, shift: T) -> bool {
        let (layout, a) = (self.layout, &mut self.entries);
        pencil.assemble(shift, a);
        self.exchanges.resize(layout.size, 0);
        unrolled!(layout => lu::factor(layout, a, &mut self.exchanges))
    }
}

/// Factors the tridiagonal matrix whose `entry` at each position gets `diagonal` added on the diagonal.
#[inline(always)]
fn factor_rows<T: Entry>(
    layout: Layout,
    rows: &mut [TridiagonalRow<T>],
    diagonal: f64,
    entry: impl Fn(usize) -> T,
) -> bool {
    let entry = |row: usize, column: usize| match column < layout.size {
        true => entry(layout.at(row, column)),
        false => T::default(),
    };
    tridiagonal::factor(
        rows,
        #[inline(always)]
        |i| {
            [
                entry(i, i.wrapping_sub(1)),
                T::from(diagonal) + entry(i, i),
                entry(i, i + 1),
            ]
        },
    )
}

impl<T: Entry> LinearSolver<T> for BandLu<T> {
    fn set_up(&mut self, pencil: &mut Pencil<'_>, shift: T) -> bool {
        let Some(
            jacobian @ Matrix {
                structure: Structure::Band(layout),
                ..
            },
        ) = pencil.jacobian
        else {
            return false;
        };
        pencil.factorizations += 1;
        self.layout = *layout;
        self.is_tridiagonal = self.factor_tridiagonal(pencil, jacobian, shift);
        self.is_tridiagonal || self.factor_general(pencil, shift)
    }

    fn solve(&mut self, _: &mut Pencil<'_>, x: &mut [T]) -> Result<()> {
        let layout = self.layout;
        match self.is_tridiagonal {
            true => tridiagonal::solve(&self.rows, x),
            false => unrolled!(layout => lu::solve(layout, &self.entries, &self.exchanges, x)),
        }
        Ok(())
    }

    fn signs(&self) -> Signs {
        match self.is_tridiagonal {
            true => tridiagonal::signs(&self.rows),
            false => lu::signs(self.layout, &self.entries, &self.exchanges),
        }
    }
}
