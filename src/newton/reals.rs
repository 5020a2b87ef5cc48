//! A flat state as a slice of `f64`, in which all linear algebra is done.

use crate::state::{Flat, Real, reals, reals_mut};

#[inline(always)]
pub(super) fn read<S: Flat>(state: &S, values: &mut [f64]) {
    let pairs = values.iter_mut().zip(reals(state));
    pairs.for_each(|(value, x)| *value = x.widen());
}

#[inline(always)]
pub(super) fn write<S: Flat>(values: &[f64], state: &mut S) {
    let pairs = reals_mut(state).iter_mut().zip(values);
    pairs.for_each(|(x, &value)| *x = Real::narrow(value));
}

/// Lets `work` change the state. Only single precision passes through `buffer`.
#[inline(always)]
pub(super) fn update<S: Flat, T>(
    state: &mut S,
    buffer: &mut Vec<f64>,
    work: impl FnOnce(&mut [f64]) -> T,
) -> T {
    if <S as crate::State>::PRECISION == f64::EPSILON {
        return work(bytemuck::cast_slice_mut(reals_mut(state)));
    }
    buffer.resize(reals(state).len(), 0.0);
    read(state, buffer);
    let result = work(buffer);
    write(buffer, state);
    result
}
