//! faer's sparse LU with row exchanges, for a matrix on which the planned pivots fail.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::colamd;
use faer::sparse::linalg::lu::simplicial::{
    SimplicialLu, factorize_simplicial_numeric_lu, factorize_simplicial_numeric_lu_scratch,
};
use faer::sparse::linalg::triangular_solve::{
    solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::traits::ComplexField;
use faer::{Conj, MatMut, Par};

use super::fronts::{Fronts, view};
use super::{is_odd, is_product_negative};
use crate::linear::entry::Entry;
use crate::linear::pattern::Pattern;

#[derive(Debug)]
pub(super) struct Pivoted<T> {
    factors: SimplicialLu<usize, T>,
    /// The row and the column of each pivot.
    rows: Vec<usize>,
    columns: Vec<usize>,
    work: Vec<T>,
    pub(super) has_negative_determinant: bool,
}

impl<T: Entry + ComplexField> Pivoted<T> {
    /// `None` if the matrix is singular.
    pub(super) fn new(pattern: &Pattern, plan: &Fronts, entries: &[T]) -> Option<Self> {
        let (size, shape) = (pattern.size(), view(pattern.columns()));
        let order = plan.column_order.get_or_init(|| {
            let (mut order, mut inverse) = (vec![0; size], vec![0; size]);
            let mut memory =
                MemBuffer::try_new(colamd::order_scratch::<usize>(size, size, pattern.len()))
                    .ok()?;
            let stack = MemStack::new(&mut memory);
            colamd::order(&mut order, &mut inverse, shape, Default::default(), stack).ok()?;
            Some([order, inverse])
        });
        let [columns, inverse] = order.as_ref()?;
        let (mut factors, mut rows) = (SimplicialLu::new(), vec![0; size]);
        let scratch = factorize_simplicial_numeric_lu_scratch::<usize, T>(size, size);
        factorize_simplicial_numeric_lu(
            &mut rows,
            &mut vec![0; size],
            &mut factors,
            SparseColMatRef::new(shape, entries),
            PermRef::new_checked(columns, inverse, size),
            MemStack::new(&mut MemBuffer::try_new(scratch).ok()?),
        )
        .ok()?;
        // Each column of U ends on its pivot.
        let upper = factors.u_factor_unsorted();
        let pivots = (0..size).filter_map(|column| upper.val_of_col(column).last().copied());
        let seen = &mut Vec::new();
        let has_negative_determinant =
            is_product_negative(pivots)? ^ is_odd(&rows, seen) ^ is_odd(columns, seen);
        Some(Self {
            factors,
            rows,
            columns: columns.clone(),
            work: Vec::new(),
            has_negative_determinant,
        })
    }

    pub(super) fn solve(&mut self, x: &mut [T]) {
        self.work.clear();
        self.work.extend(self.rows.iter().map(|&row| x[row]));
        let (lower, upper) = (
            self.factors.l_factor_unsorted(),
            self.factors.u_factor_unsorted(),
        );
        let mut work = MatMut::from_column_major_slice_mut(&mut self.work, x.len(), 1);
        solve_unit_lower_triangular_in_place(lower, Conj::No, work.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(upper, Conj::No, work, Par::Seq);
        (self.columns.iter().zip(&self.work)).for_each(|(&column, &value)| x[column] = value);
    }
}
