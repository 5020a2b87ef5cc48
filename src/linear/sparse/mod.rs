//! What the feature `sparse` adds, on the crate faer: sparse and large dense factors, and the
//! detection of patterns.
//!
//! faer is always called sequentially, since its threads would change the bits.

mod dense;
mod detect;
mod fronts;
mod multifrontal;
mod pivoted;

use faer::traits::ComplexField;

pub(super) use dense::{BlockedLu, MIN_BLOCKED_SIZE};
pub(super) use fronts::Fronts;
use multifrontal::Multifrontal;
use pivoted::Pivoted;

use super::Signs;
use super::entry::Entry;
use super::matrix::{Sparsity, Structure, uneven};
use super::pattern::Pattern;
use super::solver::{LinearSolver, Pencil};
use crate::error::Result;

/// The backward error, in any row, above which factors on the diagonal pivots are not trusted.
const MAX_BACKWARD_ERROR: f64 = 1e-11;

/// A sparse LU factorisation. It tries the pivots that the pattern's ordering planned, which are
/// sound for nearly all M − γ J, and searches for pivots only if a test solve fails.
#[derive(Debug, Default)]
pub(super) struct SparseLu<T> {
    planned: Multifrontal<T>,
    pivoted: Option<Pivoted<T>>,
    pattern: Option<Pattern>,
    entries: Vec<T>,
    /// The right-hand side and the solution of the test, and the terms of each of its rows.
    test: (Vec<T>, Vec<T>, Vec<f64>),
}

impl<T: Entry + ComplexField> SparseLu<T> {
    /// Whether the planned factors solve a system to |b − A x| ≤ η (|b| + |A| |x|) in each row.
    fn passes_test(&mut self, pattern: &Pattern, fronts: &Fronts) -> bool {
        let (b, x, terms) = &mut self.test;
        let each_entry = |visit: &mut dyn FnMut(usize, T, usize)| {
            for column in 0..pattern.size() {
                let (part, rows) = pattern.column(column);
                (rows.zip(&self.entries[part])).for_each(|(row, &entry)| visit(row, entry, column));
            }
        };
        b.clear();
        b.resize(pattern.size(), T::default());
        each_entry(&mut |row, entry, column| b[row] += entry * uneven(column));
        x.clone_from(b);
        self.planned.solve(fronts, x);
        terms.clear();
        terms.extend(b.iter().map(|b| b.size()));
        each_entry(&mut |row, entry, column| {
            let term = entry * x[column];
            (b[row], terms[row]) = (b[row] - term, terms[row] + term.size());
        });
        let mut rows = b.iter().zip(terms);
        rows.all(|(residual, terms)| {
            crate::tolerance::within(residual.size(), MAX_BACKWARD_ERROR * *terms)
        })
    }
}

impl<T: Entry + ComplexField> LinearSolver<T> for SparseLu<T> {
    fn set_up(&mut self, pencil: &mut Pencil<'_>, shift: T) -> bool {
        let Some(Structure::Sparse(pattern)) = pencil.jacobian.map(|matrix| &matrix.structure)
        else {
            return false;
        };
        let Some(fronts) = pattern.fronts() else {
            return false;
        };
        pencil.factorizations += 1;
        pencil.assemble(shift, &mut self.entries);
        (self.pattern, self.pivoted) = (Some(pattern.clone()), None);
        if self.planned.factor(fronts, &self.entries, pencil.work)
            && self.passes_test(pattern, fronts)
        {
            return true;
        }
        if self.entries.iter().all(|entry| entry.size().is_finite()) {
            pencil.factorizations += 1;
            self.pivoted = Pivoted::new(pattern, fronts, &self.entries);
        }
        self.pivoted.is_some()
    }

    fn solve(&mut self, _: &mut Pencil<'_>, x: &mut [T]) -> Result<()> {
        if let Some(pivoted) = &mut self.pivoted {
            pivoted.solve(x);
        } else if let Some(fronts) = self.pattern.as_ref().and_then(Pattern::fronts) {
            self.planned.solve(fronts, x);
        }
        Ok(())
    }

    fn signs(&self) -> Signs {
        match &self.pivoted {
            Some(pivoted) => Signs::of(pivoted.has_negative_determinant, false),
            None => Signs::of(
                self.planned.has_negative_determinant,
                self.planned.has_negative_minor,
            ),
        }
    }
}

/// Whether a permutation is made of an odd number of exchanges.
fn is_odd(permutation: &[usize], seen: &mut Vec<bool>) -> bool {
    seen.clear();
    seen.resize(permutation.len(), false);
    let mut is_odd = false;
    for start in 0..permutation.len() {
        let mut at = start;
        while !std::mem::replace(&mut seen[at], true) {
            at = permutation[at];
            is_odd ^= at != start;
        }
    }
    is_odd
}

/// Whether the product of the real `pivots` is negative. `None` if one is no normal number.
fn is_product_negative<T: Entry>(mut pivots: impl Iterator<Item = T>) -> Option<bool> {
    pivots.try_fold(false, |negative, pivot| {
        (pivot.size().is_normal()).then(|| negative ^ (pivot.to_complex().re < 0.0))
    })
}
