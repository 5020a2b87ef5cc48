//! Tridiagonal elimination from both ends towards the middle.
//!
//! Each row waits for the one before it, so two independent chains take half the time of one.

use super::Signs;
use super::entry::Entry;

/// One row of the factors. "Outer" is the neighbour nearer to the end that the row belongs to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TridiagonalRow<T> {
    /// The multiple of the outer row that is subtracted.
    multiplier: T,
    inverse_pivot: T,
    /// The entry of the inner neighbour over the pivot. In the middle row, the second multiplier.
    coupling: T,
}

/// How much elimination may add to a diagonal entry, in units of its row, without row exchanges.
const MAX_GROWTH: f64 = 4.0;

/// Factors the matrix whose row `i` is `entries(i)`, with zeros beyond the corners.
///
/// False if that needs row exchanges.
#[inline(always)]
pub(super) fn factor<T: Entry>(
    rows: &mut [TridiagonalRow<T>],
    entries: impl Fn(usize) -> [T; 3],
) -> bool {
    let (size, middle) = (rows.len(), rows.len() / 2);
    let mut stable = true;
    let mut eliminate = |[outer, diagonal, inner]: [T; 3], previous: TridiagonalRow<T>| {
        let growth = outer * previous.coupling;
        let pivot = diagonal - growth;
        stable &= growth.size() <= MAX_GROWTH * (outer.size() + diagonal.size() + inner.size());
        stable &= pivot.size().is_normal();
        let inverse_pivot = pivot.inverse();
        TridiagonalRow {
            multiplier: outer * previous.inverse_pivot,
            inverse_pivot,
            coupling: inner * inverse_pivot,
        }
    };
    let (mut top, mut bottom) = (TridiagonalRow::default(), TridiagonalRow::default());
    for i in 0..middle {
        top = eliminate(entries(i), top);
        rows[i] = top;
        let mirror = size - 1 - i;
        if mirror > middle {
            let [left, diagonal, right] = entries(mirror);
            bottom = eliminate([right, diagonal, left], bottom);
            rows[mirror] = bottom;
        }
    }
    let [left, diagonal, right] = entries(middle);
    let growth = right * bottom.coupling;
    rows[middle] = TridiagonalRow {
        coupling: right * bottom.inverse_pivot,
        ..eliminate([left, diagonal - growth, right], top)
    };
    stable && growth.size() <= MAX_GROWTH * (left.size() + diagonal.size() + right.size())
}

/// Overwrites `x`, which is not empty, with the solution.
pub(super) fn solve<T: Entry>(rows: &[TridiagonalRow<T>], x: &mut [T]) {
    let (size, middle) = (rows.len(), rows.len() / 2);
    let x = &mut x[..size];
    // With an even size, the top half has one more row than the bottom half.
    let unpaired = 1 - size % 2;
    let (mut top, mut bottom) = (T::default(), T::default());
    if unpaired == 1 {
        top = x[0];
    }
    let pairs = (unpaired..middle).zip((middle + 1..size).rev());
    for (i, mirror) in pairs {
        top = x[i] - rows[i].multiplier * top;
        bottom = x[mirror] - rows[mirror].multiplier * bottom;
        (x[i], x[mirror]) = (top, bottom);
    }
    let centre = rows[middle];
    x[middle] =
        (x[middle] - centre.multiplier * top - centre.coupling * bottom) * centre.inverse_pivot;
    (top, bottom) = (x[middle], x[middle]);
    let substitute =
        |row: &TridiagonalRow<T>, x: T, inner: T| x * row.inverse_pivot - row.coupling * inner;
    for (i, mirror) in (unpaired..middle).rev().zip(middle + 1..size) {
        top = substitute(&rows[i], x[i], top);
        bottom = substitute(&rows[mirror], x[mirror], bottom);
        (x[i], x[mirror]) = (top, bottom);
    }
    if unpaired == 1 {
        x[0] = substitute(&rows[0], x[0], top);
    }
}

/// Of the real matrix, whose determinant is the product of the pivots.
pub(super) fn signs<T: Entry>(rows: &[TridiagonalRow<T>]) -> Signs {
    let is_negative = |row: &&TridiagonalRow<T>| row.inverse_pivot.to_complex().re < 0.0;
    let count = rows.iter().filter(is_negative).count();
    Signs::of(count % 2 == 1, count > 0)
}
