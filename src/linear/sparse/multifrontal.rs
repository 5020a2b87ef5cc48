//! Multifrontal LU factors (Duff and Reid 1984), with rows exchanged only among a front's pivots.
//!
//! faer's own sparse LU plans for any row exchange, and so has several times the fill.

use faer::linalg::matmul::matmul;
use faer::reborrow::Reborrow;
use faer::traits::ComplexField;
use faer::{Accum, MatMut, Par};

use super::fronts::{Front, Fronts};
use crate::linear::entry::Entry;
use crate::linear::lu::subtract;
use crate::state::vectorized;

/// Pivots that are eliminated before the rest of their front is updated by one product.
const PANEL: usize = 16;
/// Below this many multiplications, a product is quicker as plain loops.
const MIN_PRODUCT: usize = 1024;
/// A diagonal entry stays the pivot unless another is this many times larger.
const PIVOT_PREFERENCE: f64 = 10.0;

#[derive(Debug, Default)]
pub(super) struct Multifrontal<T> {
    /// For each pivot, the column of L below it in its front.
    lower: Vec<T>,
    /// For each pivot, the row of U to its right in its front.
    upper: Vec<T>,
    /// For each pivot, its inverse and the row of its front that it came from.
    pivots: Vec<(T, usize)>,
    /// The fronts whose remainders wait.
    waiting: Vec<usize>,
    /// The part of a solution that belongs to one front.
    local: Vec<T>,
    pub(super) has_negative_determinant: bool,
    pub(super) has_negative_minor: bool,
}

impl<T: Entry + ComplexField> Multifrontal<T> {
    /// Factors the matrix with these `entries`. False if a front has no pivot.
    pub(super) fn factor(&mut self, plan: &Fronts, entries: &[T], work: &mut Vec<f64>) -> bool {
        let area = plan.widest * plan.widest;
        work.resize(work.len().max((area + plan.waiting) * T::PARTS), 0.0);
        let work = bytemuck::cast_slice_mut(&mut work[..(area + plan.waiting) * T::PARTS]);
        let (dense, remainders) = work.split_at_mut(area);
        self.lower.resize(plan.factor_len(), T::default());
        self.upper.resize(plan.factor_len(), T::default());
        self.local.resize(plan.widest, T::default());
        self.pivots.clear();
        self.waiting.clear();
        (self.has_negative_determinant, self.has_negative_minor) = (false, false);
        vectorized(
            #[inline(always)]
            || self.factor_fronts(plan, entries, dense, remainders),
        )
    }

    #[inline(always)]
    fn factor_fronts(
        &mut self,
        plan: &Fronts,
        entries: &[T],
        dense: &mut [T],
        remainders: &mut [T],
    ) -> bool {
        let mut top = 0;
        for (index, front) in plan.fronts.iter().enumerate() {
            // 1. Sum the front from the matrix and from the remainders of its children.
            let width = front.unknowns.len();
            let a = &mut dense[..width * width];
            a.fill(T::default());
            for &(source, place) in &plan.sources[front.sources.clone()] {
                a[place] = entries[source];
            }
            for child in self
                .waiting
                .drain(self.waiting.len() - front.children..)
                .rev()
            {
                let child = &plan.fronts[child];
                let places = &plan.in_parent[child.unknowns.clone()][child.pivots..];
                top -= places.len() * places.len();
                for (&column, remainder) in places
                    .iter()
                    .zip(remainders[top..].chunks_exact(places.len()))
                {
                    let column = &mut a[column * width..][..width];
                    for (&row, &entry) in places.iter().zip(remainder) {
                        column[row] += entry;
                    }
                }
            }
            // 2. Eliminate its pivots, and keep their rows and columns.
            if !self.eliminate(a, width, front.pivots) {
                return false;
            }
            self.store(front, a);
            // 3. Leave the remainder to its parent.
            if front.pivots < width {
                self.waiting.push(index);
            }
            for column in a.chunks_exact(width).skip(front.pivots) {
                let remainder = &column[front.pivots..];
                remainders[top..][..remainder.len()].copy_from_slice(remainder);
                top += remainder.len();
            }
        }
        true
    }

    /// Eliminates the first `pivots` unknowns of the dense matrix `a`, a panel at a time.
    #[inline(always)]
    fn eliminate(&mut self, a: &mut [T], width: usize, pivots: usize) -> bool {
        // The last row that an exchange has reached.
        let mut reach = 0;
        for first in (0..pivots).step_by(PANEL) {
            let end = pivots.min(first + PANEL);
            let is_small = (end - first) * (width - end).pow(2) < MIN_PRODUCT;
            let updated = if is_small { width } else { end };
            for k in first..end {
                let mut best = (k, PIVOT_PREFERENCE * a[k * width + k].size());
                for row in k + 1..pivots {
                    if a[k * width + row].size() > best.1 {
                        best = (row, a[k * width + row].size());
                    }
                }
                if best.0 != k {
                    a.chunks_exact_mut(width)
                        .for_each(|column| column.swap(k, best.0));
                }
                let (column, later) = a[k * width..updated * width].split_at_mut(width);
                if !column[k].size().is_normal() {
                    return false;
                }
                let inverse = column[k].inverse();
                self.pivots.push((inverse, best.0));
                self.has_negative_determinant ^= (best.0 != k) ^ (inverse.to_complex().re < 0.0);
                reach = reach.max(best.0);
                self.has_negative_minor |= self.has_negative_determinant && reach == k;
                for entry in &mut column[k + 1..] {
                    *entry *= inverse;
                }
                for later in later.chunks_exact_mut(width) {
                    let scale = later[k];
                    subtract(&mut later[k + 1..], scale, &column[k + 1..]);
                }
            }
            if is_small {
                continue;
            }
            let (panel, later) = a.split_at_mut(end * width);
            for later in later.chunks_exact_mut(width) {
                for k in first..end {
                    let scale = later[k];
                    subtract(&mut later[k + 1..end], scale, &panel[k * width + k + 1..]);
                }
            }
            let whole = MatMut::from_column_major_slice_mut(a, width, width);
            let (_, above, left, rest) = whole.split_at_mut(end, end);
            let (left, above) = (
                left.rb().subcols(first, end - first),
                above.rb().subrows(first, end - first),
            );
            matmul(
                rest,
                Accum::Add,
                left,
                above,
                <T as From<f64>>::from(-1.0),
                Par::Seq,
            );
        }
        true
    }

    #[inline(always)]
    fn store(&mut self, front: &Front, a: &[T]) {
        let (width, mut at) = (front.unknowns.len(), front.factor.start);
        for k in 0..front.pivots {
            let (column, later) = a[k * width..].split_at(width);
            let part = at..at + width - k - 1;
            self.lower[part.clone()].copy_from_slice(&column[k + 1..]);
            for (entry, later) in self.upper[part.clone()]
                .iter_mut()
                .zip(later.chunks_exact(width))
            {
                *entry = later[k];
            }
            at = part.end;
        }
    }

    /// Overwrites `x` with the solution.
    pub(super) fn solve(&mut self, plan: &Fronts, x: &mut [T]) {
        vectorized(
            #[inline(always)]
            || {
                self.solve_lower(plan, x);
                self.solve_upper(plan, x);
            },
        );
    }

    #[inline(always)]
    fn solve_lower(&mut self, plan: &Fronts, x: &mut [T]) {
        let (mut lower, mut pivots) = (&self.lower[..], self.pivots.iter());
        for front in &plan.fronts {
            let unknowns = &plan.unknowns[front.unknowns.clone()];
            let local = gather(x, unknowns, &mut self.local);
            for (k, &(_, row)) in pivots.by_ref().take(front.pivots).enumerate() {
                local.swap(k, row);
            }
            for k in 0..front.pivots {
                let (known, column) = (local[k], lower.split_at(local.len() - k - 1));
                subtract(&mut local[k + 1..], known, column.0);
                lower = column.1;
            }
            unknowns
                .iter()
                .zip(local)
                .for_each(|(&i, value)| x[i] = *value);
        }
    }

    #[inline(always)]
    fn solve_upper(&mut self, plan: &Fronts, x: &mut [T]) {
        let (mut upper, mut pivots) = (&self.upper[..], self.pivots.iter().rev());
        for front in plan.fronts.iter().rev() {
            let unknowns = &plan.unknowns[front.unknowns.clone()];
            let local = gather(x, unknowns, &mut self.local);
            for (k, &(inverse, _)) in (0..front.pivots).rev().zip(&mut pivots) {
                let row;
                (upper, row) = upper.split_at(upper.len() - (local.len() - k - 1));
                local[k] = (local[k] - dot(row, &local[k + 1..])) * inverse;
                x[unknowns[k]] = local[k];
            }
        }
    }
}

#[inline(always)]
fn gather<'a, T: Entry>(x: &[T], unknowns: &[usize], local: &'a mut [T]) -> &'a mut [T] {
    let local = &mut local[..unknowns.len()];
    local
        .iter_mut()
        .zip(unknowns)
        .for_each(|(value, &i)| *value = x[i]);
    local
}

/// Σ aᵢ bᵢ, in eight running sums so that the loop vectorises.
#[inline(always)]
fn dot<T: Entry>(a: &[T], b: &[T]) -> T {
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [T::default(); 8];
    for (a, b) in a.iter().zip(b) {
        for i in 0..8 {
            sums[i] = sums[i] + a[i] * b[i];
        }
    }
    let tail = a_tail
        .iter()
        .zip(b_tail)
        .fold(T::default(), |sum, (&a, &b)| sum + a * b);
    let [a, b, c, d, e, f, g, h] = sums;
    ((a + e) + (c + g)) + ((b + f) + (d + h)) + tail
}
