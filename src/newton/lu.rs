//! LU factorisation with row exchanges, in place, of dense and banded matrices.
//!
//! nalgebra's LU has no band and allocates its pivots each time, which stepping must not do.

use std::ops::{Add, Mul, Sub};

use num_complex::Complex64;

use super::layout::Layout;

/// `f64` or `Complex64`.
pub(super) trait Field:
    Copy
    + Default
    + PartialEq
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
{
    /// The modulus, up to a factor of √2.
    fn size(self) -> f64;
    fn inverse(self) -> Self;
}

impl Field for f64 {
    #[inline(always)]
    fn size(self) -> f64 {
        self.abs()
    }
    #[inline(always)]
    fn inverse(self) -> Self {
        self.recip()
    }
}

impl Field for Complex64 {
    #[inline(always)]
    fn size(self) -> f64 {
        self.l1_norm()
    }
    #[inline(always)]
    fn inverse(self) -> Self {
        let square = self.norm_sqr();
        if square.is_normal() {
            return self.conj() * square.recip();
        }
        let scale = self.size().recip();
        (self * scale).inv() * scale
    }
}

/// Overwrites `a` with its factors, with the pivots inverted. False if it is singular.
#[inline(always)]
pub(super) fn factor<T: Field>(layout: Layout, a: &mut [T], exchanges: &mut [usize]) -> bool {
    // One past the last column that a pivot row has reached.
    let mut reach = 0;
    for (k, exchange) in exchanges[..layout.size].iter_mut().enumerate() {
        let below = layout.below(k);
        let (mut best, mut largest) = (k, a[layout.at(k, k)].size());
        for (row, entry) in below.clone().zip(&a[layout.part(&below, k)]) {
            if entry.size() > largest {
                (best, largest) = (row, entry.size());
            }
        }
        if !largest.is_normal() {
            return false;
        }
        *exchange = best;
        reach = reach.max(best + layout.upper + 1).min(layout.size);
        if best != k {
            (k..reach).for_each(|column| a.swap(layout.at(k, column), layout.at(best, column)));
        }
        let inverse = a[layout.at(k, k)].inverse();
        a[layout.at(k, k)] = inverse;
        for entry in &mut a[layout.part(&below, k)] {
            *entry = *entry * inverse;
        }
        for column in k + 1..reach {
            let (left, right) = a.split_at_mut(layout.at(k, column));
            if right[0] != T::default() {
                let multipliers = &left[layout.part(&below, k)];
                let scale = right[0];
                subtract(&mut right[1..], scale, multipliers);
            }
        }
    }
    true
}

/// Overwrites `x` with the solution, given what [`factor`] left.
#[inline(always)]
pub(super) fn solve<T: Field>(layout: Layout, a: &[T], exchanges: &[usize], x: &mut [T]) {
    for (k, &exchange) in exchanges[..layout.size].iter().enumerate() {
        if exchange != k {
            x.swap(k, exchange);
        }
        let (below, known) = (layout.below(k), x[k]);
        subtract(&mut x[below.clone()], known, &a[layout.part(&below, k)]);
    }
    for k in (0..layout.size).rev() {
        let above = k.saturating_sub(layout.lower + layout.upper)..k;
        let known = x[k] * a[layout.at(k, k)];
        x[k] = known;
        subtract(&mut x[above.clone()], known, &a[layout.part(&above, k)]);
    }
}

#[inline(always)]
fn subtract<T: Field>(out: &mut [T], scale: T, column: &[T]) {
    for (out, &entry) in out.iter_mut().zip(column) {
        *out = *out - scale * entry;
    }
}

/// Overwrites `x` with (I − shift J)⁻¹ x for a small dense J, which is lost. False if singular.
#[inline(always)]
pub(super) fn solve_once(a: &mut [f64], shift: f64, x: &mut [f64]) -> bool {
    let layout = Layout::dense(x.len());
    a.iter_mut().for_each(|entry| *entry *= -shift);
    (0..x.len()).for_each(|i| a[layout.at(i, i)] += 1.0);
    // Cramer's rule is as accurate for two unknowns, and its one division need not wait for x.
    if let ([a, c, b, d], [x, y]) = (&*a, &mut *x) {
        let determinant = a * d - b * c;
        if (1e-30..1e30).contains(&determinant.abs()) {
            let scale = determinant.recip();
            (*x, *y) = (scale * (d * *x - b * *y), scale * (a * *y - c * *x));
            return true;
        }
    }
    let mut exchanges = [0; crate::state::SMALL_LEN];
    let regular = factor(layout, a, &mut exchanges);
    if regular {
        solve(layout, a, &exchanges, x);
    }
    regular
}
