//! Owned ndarray arrays as states. They are not [`Flat`](super::Flat), since one may have any
//! memory order and gaps.

use ndarray::{Array, Dimension, Zip};

use super::scalar::Parts;
use super::{Scalar, State, larger};

impl<T: Scalar + State, D: Dimension> State for Array<T, D> {
    const PRECISION: f64 = <T as State>::PRECISION;

    fn dimension(&self) -> usize {
        self.len()
    }

    fn scale_by(&mut self, a: f64) {
        self.map_inplace(|x| x.scale_by(a));
    }

    fn add_scaled(&mut self, a: f64, x: &Self) {
        if self.same_shape(x) {
            Zip::from(self)
                .and(x)
                .for_each(|out, x| out.add_scaled(a, x));
        } else {
            // No result is right here, and NaN is the one that gets reported.
            self.scale_by(f64::NAN);
        }
    }

    fn max_norm(&self) -> f64 {
        self.fold(0.0, |top, x| larger(top, x.max_norm()))
    }

    fn set_zero(&mut self) {
        self.map_inplace(State::set_zero);
    }

    fn same_shape(&self, other: &Self) -> bool {
        self.shape() == other.shape()
    }

    fn error_norm(&self, before: &Self, after: &Self, absolute: f64, relative: f64) -> f64 {
        let components = self.iter().zip(before.iter().zip(after));
        let squares = components.map(|(e, (u, v))| e.error_norm(u, v, absolute, relative).powi(2));
        (squares.sum::<f64>() / self.len().max(1) as f64).sqrt()
    }

    /// Counts in the logical order, with the last index fastest, whatever the order in memory.
    #[inline]
    fn component(&self, index: usize) -> Option<f64> {
        let (element, part) = (index / <T as Parts>::PARTS, index % <T as Parts>::PARTS);
        match self.as_slice() {
            Some(slice) => slice.get(element)?.component(part),
            None => self.get(position(self, element)?)?.component(part),
        }
    }

    #[inline]
    fn set_component(&mut self, index: usize, value: f64) {
        let (element, part) = (index / <T as Parts>::PARTS, index % <T as Parts>::PARTS);
        let number = match self.is_standard_layout() {
            true => self.as_slice_mut().and_then(|slice| slice.get_mut(element)),
            false => position(self, element).and_then(|position| self.get_mut(position)),
        };
        if let Some(number) = number {
            number.set_component(part, value);
        }
    }

    fn contiguous_f64(&self) -> Option<&[f64]> {
        let slice = self.as_slice().filter(|_| Self::PRECISION == f64::EPSILON);
        slice.map(bytemuck::cast_slice)
    }

    fn contiguous_f64_mut(&mut self) -> Option<&mut [f64]> {
        let slice = self
            .as_slice_mut()
            .filter(|_| Self::PRECISION == f64::EPSILON);
        slice.map(bytemuck::cast_slice_mut)
    }

    fn is_stored_like(&self, other: &Self) -> bool {
        self.same_shape(other) && self.strides() == other.strides()
    }
}

/// The index of element number `element` in the logical order.
#[inline]
fn position<T, D: Dimension>(array: &Array<T, D>, mut element: usize) -> Option<D> {
    if element >= array.len() {
        return None;
    }
    let mut position = array.raw_dim();
    for axis in (0..position.ndim()).rev() {
        let length = position[axis];
        (position[axis], element) = (element % length, element / length);
    }
    Some(position)
}
