//! LU factorisation with row exchanges, in place, of dense and banded matrices.
//!
//! nalgebra's LU has no band and allocates its pivots each time, which stepping must not do.

use super::field::Field;
use super::layout::Layout;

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

/// Whether the real matrix that [`factor`] was given has a negative determinant: each row exchange
/// and each negative pivot changes the sign.
#[inline(always)]
pub(super) fn has_negative_determinant<T: Field>(
    layout: Layout,
    a: &[T],
    exchanges: &[usize],
) -> bool {
    let steps = exchanges[..layout.size].iter().enumerate();
    steps.fold(false, |negative, (k, &exchange)| {
        negative ^ (exchange != k) ^ (a[layout.at(k, k)].to_complex().re < 0.0)
    })
}
