//! Owned ndarray arrays as states. They are not [`Flat`](super::Flat), since one may have any
//! memory order and gaps.

use ndarray::{Array, Dimension, Zip};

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
}
