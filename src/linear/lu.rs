//! LU factorisation with row exchanges, in place, of dense and banded matrices.
//!
//! nalgebra's LU has no band and allocates its pivots each time, which stepping must not do.

use super::Signs;
use super::entry::Entry;
use super::layout::Layout;
use crate::limits::MAX_SYSTEM_UNKNOWNS;

/// Overwrites `a` with its factors, with the pivots inverted. False if it is singular.
#[inline(always)]
pub(super) fn factor<T: Entry>(layout: Layout, a: &mut [T], exchanges: &mut [usize]) -> bool {
    // One past the last column that a pivot row has reached.
    let mut reach = 0;
    let mut is_on_diagonal = layout.size <= 2 * MAX_SYSTEM_UNKNOWNS;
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
        if best != k && is_on_diagonal {
            is_on_diagonal = is_safe_pivot(layout, a, k);
            best = if is_on_diagonal { k } else { best };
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

/// Whether the diagonal entry `k` of I − γ J will do, although one below it is larger.
///
/// That may be a matter of units alone, and an exchange would mix the round-off of a large unknown
/// into a small one. No unit changes aₖₖ or aᵢₖ aₖᵢ, so those decide: the pivot must not be small,
/// nor elimination add more than four times its size to another diagonal entry.
#[inline(always)]
fn is_safe_pivot<T: Entry>(layout: Layout, a: &[T], k: usize) -> bool {
    let size = |row: usize, column: usize| a[layout.at(row, column)].size();
    let is_mild =
        |i: usize| i > k + layout.upper || size(i, k) * size(k, i) <= 4.0 * size(k, k) * size(i, i);
    size(k, k) >= 0.5 && layout.below(k).all(is_mild)
}

/// Overwrites `x` with the solution, given what [`factor`] left.
#[inline(always)]
pub(super) fn solve<T: Entry>(layout: Layout, a: &[T], exchanges: &[usize], x: &mut [T]) {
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
pub(super) fn subtract<T: Entry>(out: &mut [T], scale: T, column: &[T]) {
    for (out, &entry) in out.iter_mut().zip(column) {
        *out = *out - scale * entry;
    }
}

/// Of the real matrix that [`factor`] was given. Each row exchange and each negative pivot changes
/// the sign, which is that of a leading minor wherever no exchange reaches further down.
#[inline(always)]
pub(super) fn signs<T: Entry>(layout: Layout, a: &[T], exchanges: &[usize]) -> Signs {
    let (mut is_negative, mut has_negative_minor, mut reach) = (false, false, 0);
    for (k, &exchange) in exchanges[..layout.size].iter().enumerate() {
        is_negative ^= (exchange != k) ^ (a[layout.at(k, k)].to_complex().re < 0.0);
        reach = reach.max(exchange);
        has_negative_minor |= is_negative && reach == k;
    }
    Signs::of(is_negative, has_negative_minor)
}
