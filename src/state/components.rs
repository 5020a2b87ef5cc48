//! Any state as a list of real numbers, through [`State::component`].

use super::State;
use crate::error::{Error, Result};

/// How many real numbers the state offers. It is 0 if it offers none.
#[inline(always)]
pub(crate) fn component_count<S: State>(state: &S) -> usize {
    let offers = |count: usize| count == 0 || state.component(count - 1).is_some();
    if let Some(len) = S::FIXED_LEN {
        return if offers(len) { len } else { 0 };
    }
    // Each unknown is one real number or two, so bisect between those counts.
    let (mut low, mut high) = (state.dimension(), 2 * state.dimension());
    if !offers(low) {
        return 0;
    }
    if !offers(low + 1) || offers(high + 1) {
        return low;
    }
    if offers(high) {
        return high;
    }
    while high - low > 1 {
        let middle = low.midpoint(high);
        *(if offers(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}

/// The count of components, once it is found that they can be read and set. `scratch` is changed.
#[inline(always)]
pub(crate) fn require_components<S: State>(scratch: &mut S) -> Result<usize> {
    let count = component_count(scratch);
    let Some(last) = count.checked_sub(1) else {
        return match scratch.dimension() {
            0 => Ok(0),
            _ => Err(no_components::<S>()),
        };
    };
    for value in [1.0, 0.0] {
        scratch.set_component(last, value);
        if scratch.component(last) != Some(value) {
            return Err(no_components::<S>());
        }
    }
    Ok(count)
}

#[cold]
fn no_components<S>() -> Error {
    let why = "must offer all its numbers through `State::component` and `State::set_component`; \
               or give a solve of your own, by `with_solver`";
    Error::invalid("state", std::any::type_name::<S>(), why)
}

/// Component `index`, or NaN if there is none.
#[inline(always)]
pub(crate) fn component_at<S: State>(state: &S, index: usize) -> f64 {
    state.component(index).unwrap_or(f64::NAN)
}

#[inline(always)]
pub(crate) fn read_components<S: State>(state: &S, values: &mut [f64]) {
    match state.contiguous_f64() {
        Some(own) if own.len() == values.len() => values.copy_from_slice(own),
        _ => (values.iter_mut().enumerate()).for_each(|(i, value)| *value = component_at(state, i)),
    }
}

#[inline(always)]
pub(crate) fn write_components<S: State>(values: &[f64], state: &mut S) {
    match state.contiguous_f64_mut() {
        Some(own) if own.len() == values.len() => own.copy_from_slice(values),
        _ => (values.iter().enumerate()).for_each(|(i, &value)| state.set_component(i, value)),
    }
}

/// Lets `work` change the components, in place if they are one slice and else in `buffer`.
#[inline(always)]
pub(crate) fn update_components<S: State, T>(
    state: &mut S,
    buffer: &mut Vec<f64>,
    work: impl FnOnce(&mut [f64]) -> T,
) -> T {
    if let Some(own) = state.contiguous_f64_mut() {
        return work(own);
    }
    buffer.resize(component_count(state), 0.0);
    read_components(state, buffer);
    let result = work(buffer);
    write_components(buffer, state);
    result
}
