//! States transposed into one row of lanes per component.

use std::ops::{Index, IndexMut};

use crate::state::State;

/// Sets the components of `u` to those in one lane.
#[inline(always)]
pub(crate) fn read_lane<S: State>(
    rows: &[impl Index<usize, Output = f64>],
    lane: usize,
    u: &mut S,
) {
    for (component, row) in rows.iter().enumerate() {
        u.set_component(component, row[lane]);
    }
}

/// Puts `u` into one lane. A component that `u` does not offer becomes NaN.
#[inline(always)]
pub(crate) fn write_lane<S: State>(
    rows: &mut [impl IndexMut<usize, Output = f64>],
    lane: usize,
    u: &S,
) {
    for (component, row) in rows.iter_mut().enumerate() {
        row[lane] = u.component(component).unwrap_or(f64::NAN);
    }
}

#[inline(always)]
pub(crate) fn is_lane_finite<const W: usize>(rows: &[[f64; W]], lane: usize) -> bool {
    rows.iter().all(|row| row[lane].is_finite())
}
