//! A stored Jacobian J, and the factorisations of I − shift J that were made from it.

use num_complex::Complex64;

use super::layout::Layout;
use super::lu::{self, Field};
use super::tridiagonal::{self, Row};
use crate::limits::MAX_JACOBIAN_ENTRIES;
use crate::state::State;

/// Factorisations kept of each kind, real and complex.
const CAPACITY: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Stored {
    layout: Layout,
    entries: Vec<f64>,
    real: Cache<f64>,
    complex: Cache<Complex64>,
}

impl Stored {
    /// Forgets the matrix, and returns zeros to write the next one to.
    pub(super) fn reset(&mut self, layout: Layout) -> &mut [f64] {
        self.layout = layout;
        (self.real.made, self.complex.made) = (0, 0);
        self.entries.clear();
        self.entries.resize(layout.len(), 0.0);
        &mut self.entries
    }

    /// `product = Σ term(J[i, j], j)` over each row i.
    fn sum_rows(&self, product: &mut [f64], term: impl Fn(f64, usize) -> f64) {
        product.fill(0.0);
        for column in 0..self.layout.size {
            let rows = self.layout.rows(column);
            let entries = &self.entries[self.layout.part(&rows, column)];
            for (sum, &entry) in product[rows].iter_mut().zip(entries) {
                *sum += term(entry, column);
            }
        }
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

    /// Overwrites `x` with (I − shift J)⁻¹ x. False if that matrix is singular.
    pub(super) fn solve(&mut self, shift: f64, x: &mut [f64]) -> bool {
        self.real.solve(self.layout, &self.entries, shift, x)
    }

    pub(super) fn solve_complex(&mut self, shift: Complex64, x: &mut [Complex64]) -> bool {
        self.complex.solve(self.layout, &self.entries, shift, x)
    }
}

/// The latest factorisations. Their buffers outlive them.
#[derive(Debug, Default)]
struct Cache<T> {
    slots: Vec<Factors<T>>,
    made: usize,
}

impl<T: Field> Cache<T> {
    fn solve(&mut self, layout: Layout, jacobian: &[f64], shift: T, x: &mut [T]) -> bool {
        let mut valid = self.slots.iter().take(self.made);
        let index = valid.position(|slot| slot.shift == shift);
        let index = index.unwrap_or_else(|| {
            let capacity = (MAX_JACOBIAN_ENTRIES / layout.len().max(1)).clamp(1, CAPACITY);
            self.slots.truncate(capacity);
            let index = self.made % capacity;
            if index == self.slots.len() {
                self.slots.push(Factors::default());
            }
            self.made += 1;
            self.slots[index].factor(layout, jacobian, shift);
            index
        });
        self.slots[index].solve(layout, x)
    }
}

#[derive(Clone, Copy, Debug, Default)]
enum Form {
    #[default]
    Singular,
    Tridiagonal,
    General,
}

#[derive(Debug, Default)]
struct Factors<T> {
    shift: T,
    form: Form,
    rows: Vec<Row<T>>,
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

impl<T: Field> Factors<T> {
    fn factor(&mut self, layout: Layout, jacobian: &[f64], shift: T) {
        self.shift = shift;
        self.form = if self.factor_tridiagonal(layout, jacobian) {
            Form::Tridiagonal
        } else if self.factor_general(layout, jacobian) {
            Form::General
        } else {
            Form::Singular
        };
    }

    fn factor_tridiagonal(&mut self, layout: Layout, jacobian: &[f64]) -> bool {
        if (layout.lower, layout.upper) != (1, 1) || layout.size <= 2 {
            return false;
        }
        let shift = self.shift;
        let entry = |row: usize, column: usize| match column < layout.size {
            true => shift * -jacobian[layout.at(row, column)],
            false => T::default(),
        };
        self.rows.resize(layout.size, Row::default());
        tridiagonal::factor(&mut self.rows, |i| {
            let diagonal = T::from(1.0) + entry(i, i);
            [entry(i, i.wrapping_sub(1)), diagonal, entry(i, i + 1)]
        })
    }

    fn factor_general(&mut self, layout: Layout, jacobian: &[f64]) -> bool {
        let (a, shift) = (&mut self.entries, self.shift);
        a.clear();
        a.extend(jacobian.iter().map(|&entry| shift * -entry));
        for diagonal in (0..layout.size).map(|i| layout.at(i, i)) {
            a[diagonal] = a[diagonal] + T::from(1.0);
        }
        self.exchanges.resize(layout.size, 0);
        unrolled!(layout => lu::factor(layout, a, &mut self.exchanges))
    }

    fn solve(&self, layout: Layout, x: &mut [T]) -> bool {
        match self.form {
            Form::Singular => return false,
            Form::Tridiagonal => tridiagonal::solve(&self.rows, x),
            Form::General => {
                unrolled!(layout => lu::solve(layout, &self.entries, &self.exchanges, x));
            }
        }
        true
    }
}
