//! The one trait of the linear solvers, and a cache that holds one solver per shift.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::Signs;
use super::entry::Entry;
use super::gmres::Gmres;

use super::mass::Mass;
use super::matrix::{Matrix, Sparsity, with_sparsity};
use crate::error::{Error, Result};
use crate::limits::MAX_JACOBIAN_ENTRIES;
use crate::state::larger;

/// The shifts that are kept of each kind, real and complex, unless more are asked for.
const CAPACITY: usize = 32;

/// Solves with M − shift J for one shift at a time.
pub(super) trait LinearSolver<T>: Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Does the work that all solves with `shift` share. False if the matrix is singular.
    fn set_up(&mut self, pencil: &mut Pencil<'_>, shift: T) -> bool;

    /// Overwrites `x` with the solution.
    fn solve(&mut self, pencil: &mut Pencil<'_>, x: &mut [T]) -> Result<()>;

    /// For a real shift. A solver that does not know says positive.
    fn signs(&self) -> Signs;
}

/// The matrices M − γ J for all γ, as a solver sees them.
pub(super) struct Pencil<'a> {
    pub(super) time: f64,
    /// J, unless it is only known through `callbacks`.
    pub(super) jacobian: Option<&'a Matrix>,
    /// M, unless it is the identity.
    pub(super) mass: Option<&'a Mass>,
    pub(super) callbacks: &'a mut dyn Callbacks,
    /// The vectors of GMRES, which all shifts share.
    pub(super) gmres: &'a mut Gmres,
    /// Work space of a set-up, which all shifts share too.
    #[cfg(feature = "sparse")]
    pub(super) work: &'a mut Vec<f64>,
    /// How far GMRES lowers the residual.
    pub(super) reduction: f64,
    /// Counts the factorisations.
    pub(super) factorizations: usize,
}

impl Pencil<'_> {
    /// The entries of M − shift J, in the structure of J.
    #[inline]
    pub(super) fn assemble<T: Entry>(&self, shift: T, entries: &mut Vec<T>) {
        entries.clear();
        let Some(jacobian) = self.jacobian else {
            return;
        };
        entries.extend(jacobian.entries.iter().map(|&entry| shift * -entry));
        with_sparsity!(&jacobian.structure, sparsity => {
            let mut add = |(row, column, entry): (usize, usize, f64)| {
                if let Some(at) = sparsity.position(row, column) {
                    entries[at] = entries[at] + T::from(entry);
                }
            };
            match self.mass {
                Some(mass) => mass.rows().entries().for_each(add),
                None => (0..sparsity.size()).for_each(|i| add((i, i, 1.0))),
            }
        });
    }
}

/// What needs the user's code. The defaults are for a stored J and no preconditioner.
pub(super) trait Callbacks {
    /// `product = J v`, by a difference of f.
    fn multiply(&mut self, _v: &[f64], _product: &mut [f64]) -> Result<()> {
        Err(Error::invalid("Jacobian", "none", "must be stored"))
    }

    fn has_preconditioner(&self) -> bool {
        false
    }

    /// Overwrites `x` with an approximation of (M − shift J)⁻¹ x.
    fn precondition(&mut self, _shift: f64, _x: &mut [f64]) -> Result<()> {
        Ok(())
    }

    /// The scales that the user gave the components, all positive. Empty if there are none.
    fn scales(&self) -> &[f64] {
        &[]
    }

    /// How many shifts must stay set up.
    fn kept_shifts(&self) -> usize {
        0
    }
}

/// Which [`LinearSolver`] serves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Algorithm {
    #[default]
    BandLu,
    #[cfg(feature = "sparse")]
    BlockedLu,
    #[cfg(feature = "sparse")]
    SparseLu,
    Gmres,
}

/// A number that a shift can be. Its solvers are compiled once, in this crate.
pub(super) trait Shift: Entry {
    fn solver(algorithm: Algorithm) -> Box<dyn LinearSolver<Self>>;
}

macro_rules! shifts {
    ($($number:ty),*) => {$(
        impl Shift for $number {
            fn solver(algorithm: Algorithm) -> Box<dyn LinearSolver<Self>> {
                match algorithm {
                    Algorithm::BandLu => Box::new(super::direct::BandLu::default()),
                    #[cfg(feature = "sparse")]
                    Algorithm::BlockedLu => Box::new(super::sparse::BlockedLu::default()),
                    #[cfg(feature = "sparse")]
                    Algorithm::SparseLu => Box::new(super::sparse::SparseLu::default()),
                    Algorithm::Gmres => Box::new(super::iterative::Iterative::default()),
                }
            }
        }
    )*};
}

shifts!(f64, num_complex::Complex64);

impl Algorithm {
    /// The direct solver for a matrix of this structure.
    pub(super) fn direct(structure: &super::matrix::Structure) -> Self {
        #[cfg(feature = "sparse")]
        match structure {
            super::matrix::Structure::Sparse(_) => return Self::SparseLu,
            super::matrix::Structure::Band(layout) => {
                if layout.size >= super::sparse::MIN_BLOCKED_SIZE
                    && *layout == super::layout::Layout::dense(layout.size)
                {
                    return Self::BlockedLu;
                }
            }
        }
        let _ = structure;
        Self::BandLu
    }
}

/// The solvers of the latest shifts. Their buffers outlive a change of the Jacobian.
#[derive(Debug, Default)]
pub(super) struct SolverCache<T> {
    algorithm: Algorithm,
    slots: Vec<CachedSolver<T>>,
    /// The set-ups since the Jacobian changed.
    made: usize,
    /// The slot of the last solve.
    last: usize,
}

#[derive(Debug)]
struct CachedSolver<T> {
    shift: T,
    is_regular: bool,
    solver: Box<dyn LinearSolver<T>>,
}

impl<T: Shift> SolverCache<T> {
    /// Forgets all set-ups, for a new Jacobian.
    pub(super) fn reset(&mut self, algorithm: Algorithm) {
        if std::mem::replace(&mut self.algorithm, algorithm) != algorithm {
            self.slots.clear();
        }
        (self.made, self.last) = (0, 0);
    }

    /// Forgets all set-ups, so that the next ones take their memory.
    pub(super) fn forget(&mut self) {
        self.reset(self.algorithm);
    }

    /// Overwrites `x` with (M − shift J)⁻¹ x.
    #[inline(always)]
    pub(super) fn solve(&mut self, pencil: &mut Pencil<'_>, shift: T, x: &mut [T]) -> Result<()> {
        // Shifts come in cycles, so the search starts where the last one ended.
        let valid = &self.slots[..self.made.min(self.slots.len())];
        let (earlier, later) = valid.split_at(self.last.min(valid.len()));
        let find = |slots: &[CachedSolver<T>]| slots.iter().position(|slot| slot.shift == shift);
        self.last = match find(later)
            .map(|index| earlier.len() + index)
            .or_else(|| find(earlier))
        {
            Some(index) => index,
            None => self.set_up(pencil, shift),
        };
        let slot = &mut self.slots[self.last];
        match slot.is_regular {
            true => slot.solver.solve(pencil, x),
            false => Err(singular(pencil.time, x)),
        }
    }

    /// Sets up a new slot, or the oldest, and returns its index.
    fn set_up(&mut self, pencil: &mut Pencil<'_>, shift: T) -> usize {
        let factored = pencil
            .jacobian
            .filter(|_| self.algorithm != Algorithm::Gmres);
        let entries = factored.map_or(0, Matrix::factor_len);
        let capacity = (MAX_JACOBIAN_ENTRIES / entries.max(1)).clamp(1, CAPACITY);
        let capacity = capacity.max(pencil.callbacks.kept_shifts());
        self.slots.truncate(capacity);
        let index = (self.made % capacity).min(self.slots.len());
        if index == self.slots.len() {
            self.slots.push(CachedSolver {
                shift,
                is_regular: false,
                solver: T::solver(self.algorithm),
            });
        }
        self.made += 1;
        let slot = &mut self.slots[index];
        (slot.shift, slot.is_regular) = (shift, slot.solver.set_up(pencil, shift));
        index
    }

    pub(super) fn is_iterative(&self) -> bool {
        self.algorithm == Algorithm::Gmres
    }

    /// Of the matrix of the last solve.
    pub(super) fn signs(&self) -> Signs {
        let slot = self.slots.get(self.last).filter(|_| self.made > 0);
        (slot.filter(|slot| slot.is_regular)).map_or(Signs::Positive, |slot| slot.solver.signs())
    }
}

/// The error of a solve with the right-hand side `x`.
#[cold]
pub(super) fn singular<T: Entry>(time: f64, x: &[T]) -> Error {
    let parts: &[f64] = bytemuck::cast_slice(x);
    let residual = parts.iter().fold(0.0, |top, x| larger(top, x.abs()));
    Error::SingularMatrix { time, residual }
}
