//! faer's blocked LU, for large dense matrices.

use faer::dyn_stack::MemStack;
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::traits::ComplexField;
use faer::{MatMut, Par};

use super::{is_odd, is_product_negative};
use crate::error::Result;
use crate::linear::Signs;
use crate::linear::entry::Entry;
use crate::linear::lu::subtract;
use crate::linear::solver::{LinearSolver, Pencil};
use crate::state::vectorized;

/// The blocked factorisation is twice as fast at this size, and gains from there. Smaller systems
/// keep the plain one, whose choice of pivots no unit can mislead.
pub(in crate::linear) const MIN_BLOCKED_SIZE: usize = crate::limits::MAX_SYSTEM_UNKNOWNS + 1;

#[derive(Debug, Default)]
pub(in crate::linear) struct BlockedLu<T> {
    entries: Vec<T>,
    /// The row of each pivot, and its inverse.
    rows: [Vec<usize>; 2],
    memory: Vec<std::mem::MaybeUninit<u8>>,
    seen: Vec<bool>,
    work: Vec<T>,
    has_negative_determinant: bool,
}

impl<T: Entry + ComplexField> LinearSolver<T> for BlockedLu<T> {
    fn set_up(&mut self, pencil: &mut Pencil<'_>, shift: T) -> bool {
        pencil.factorizations += 1;
        pencil.assemble(shift, &mut self.entries);
        let size = self.entries.len().isqrt();
        self.rows.iter_mut().for_each(|rows| rows.resize(size, 0));
        let [rows, inverse] = &mut self.rows;
        let scratch = lu_in_place_scratch::<usize, T>(size, size, Par::Seq, Default::default());
        self.memory.resize(
            scratch.unaligned_bytes_required(),
            std::mem::MaybeUninit::uninit(),
        );
        let matrix = MatMut::from_column_major_slice_mut(&mut self.entries, size, size);
        lu_in_place(
            matrix,
            rows,
            inverse,
            Par::Seq,
            MemStack::new(&mut self.memory),
            Default::default(),
        );
        let sign = is_product_negative(self.entries.iter().step_by(size + 1).copied());
        self.has_negative_determinant = sign.unwrap_or(false) ^ is_odd(rows, &mut self.seen);
        sign.is_some()
    }

    fn solve(&mut self, _: &mut Pencil<'_>, x: &mut [T]) -> Result<()> {
        self.work.clear();
        self.work.extend(self.rows[0].iter().map(|&row| x[row]));
        x.copy_from_slice(&self.work);
        let columns = self.entries.chunks_exact(x.len()).enumerate();
        vectorized(
            #[inline(always)]
            || {
                for (k, column) in columns.clone() {
                    let known = x[k];
                    subtract(&mut x[k + 1..], known, &column[k + 1..]);
                }
                for (k, column) in columns.rev() {
                    let known = x[k] * column[k].inverse();
                    x[k] = known;
                    subtract(&mut x[..k], known, column);
                }
            },
        );
        Ok(())
    }

    fn signs(&self) -> Signs {
        Signs::of(self.has_negative_determinant, false)
    }
}
