//! States that are one slice of numbers.

use nalgebra::{ArrayStorage, Const, Dim, Matrix, RawStorage, VecStorage};
use num_complex::Complex;

use super::element::Element;
use super::kernels::{self, LONG};
use super::scalar::Parts;
use super::{Real, Scalar, State, larger, ratio};

/// A state that stores its numbers in one slice.
///
/// Every such type is a [`State`] with fused, vectorised arithmetic. It also works with
/// [`Newton`](crate::Newton) and travels over MPI.
///
/// ```
/// use paratime::prelude::*;
///
/// #[derive(Clone)]
/// struct Temperature(Vec<f64>);
///
/// impl Flat for Temperature {
///     type Scalar = f64;
///     fn scalars(&self) -> &[f64] { &self.0 }
///     fn scalars_mut(&mut self) -> &mut [f64] { &mut self.0 }
/// }
///
/// assert_eq!(Temperature(vec![1.0, -4.0]).max_norm(), 4.0);
/// ```
pub trait Flat: Clone {
    /// The type of the numbers.
    type Scalar: Scalar;

    /// Their count, if the type fixes it and holds nothing else. Small ones run in SIMD lanes.
    const LEN: Option<usize> = None;

    /// The numbers.
    fn scalars(&self) -> &[Self::Scalar];

    /// The numbers, to be changed.
    fn scalars_mut(&mut self) -> &mut [Self::Scalar];

    /// Whether the two agree in everything but the values of their numbers.
    ///
    /// Copies between such states move the numbers alone. The default compares lengths, so
    /// override it if the type has other fields that differ among the states given to one method.
    #[inline(always)]
    fn same_layout(&self, other: &Self) -> bool {
        self.scalars().len() == other.scalars().len()
    }
}

type RealOf<S> = <<S as Flat>::Scalar as Parts>::Real;

#[inline(always)]
fn reals<S: Flat>(state: &S) -> &[RealOf<S>] {
    bytemuck::must_cast_slice(state.scalars())
}

#[inline(always)]
fn reals_mut<S: Flat>(state: &mut S) -> &mut [RealOf<S>] {
    bytemuck::must_cast_slice_mut(state.scalars_mut())
}

/// `out = first + Σ terms`, where no `first` stands for `out` itself.
#[inline(always)]
fn combine<'a, S: Flat + 'a>(
    out: &mut S,
    first: Option<(f64, &S)>,
    terms: impl IntoIterator<Item = (f64, &'a S)>,
) {
    let (first, terms) = (first.map(term), terms.into_iter().map(term));
    if const { matches!(S::FIXED_LEN, Some(len) if len < LONG) } {
        // A local sum cannot alias a term, so it stays in vector registers.
        let mut sum = out.clone();
        kernels::combine(reals_mut(&mut sum), first, terms);
        *out = sum;
    } else {
        kernels::combine(reals_mut(out), first, terms);
    }
}

#[inline(always)]
fn term<S: Flat>((a, x): (f64, &S)) -> kernels::Term<'_, RealOf<S>> {
    (Real::narrow(a), reals(x))
}

#[diagnostic::do_not_recommend]
impl<S: Flat> State for S {
    const FIXED_LEN: Option<usize> = match S::LEN {
        Some(len) => Some(len * S::Scalar::PARTS),
        None => None,
    };
    const PRECISION: f64 = RealOf::<S>::PRECISION;

    #[inline(always)]
    fn dimension(&self) -> usize {
        self.scalars().len()
    }

    #[inline(always)]
    fn scale_by(&mut self, a: f64) {
        let a = RealOf::<S>::narrow(a);
        reals_mut(self).iter_mut().for_each(|x| *x = a * *x);
    }

    #[inline(always)]
    fn add_scaled(&mut self, a: f64, x: &Self) {
        // Without an iterator of terms, which may stay a call and keep the state out of registers.
        match reals_mut(self) {
            short if short.len() < LONG => kernels::accumulate(short, term((a, x))),
            long => Real::long_combination(long, true, &[term((a, x))]),
        }
    }

    #[inline(always)]
    fn max_norm(&self) -> f64 {
        let x = reals(self);
        let largest = if x.len() < LONG {
            kernels::largest(x.iter().copied())
        } else {
            Real::long_norm(x)
        };
        match S::Scalar::PARTS {
            1 => largest,
            _ => kernels::largest_modulus(largest, x.iter().copied()),
        }
    }

    #[inline(always)]
    fn set_to(&mut self, x: &Self) {
        if self.same_shape(x) {
            self.scalars_mut().copy_from_slice(x.scalars());
        } else {
            self.clone_from(x);
        }
    }

    #[inline(always)]
    fn set_zero(&mut self) {
        self.scalars_mut().fill(bytemuck::Zeroable::zeroed());
    }

    #[inline(always)]
    fn same_shape(&self, other: &Self) -> bool {
        self.dimension() == other.dimension() && self.same_layout(other)
    }

    #[inline(always)]
    fn set_combination<'a>(
        &mut self,
        first: (f64, &Self),
        terms: impl IntoIterator<Item = (f64, &'a Self)>,
    ) where
        Self: 'a,
    {
        if !self.same_shape(first.1) {
            self.clone_from(first.1);
        }
        combine(self, Some(first), terms);
    }

    #[inline(always)]
    fn add_combination<'a>(&mut self, terms: impl IntoIterator<Item = (f64, &'a Self)>)
    where
        Self: 'a,
    {
        combine(self, None, terms);
    }

    #[inline(always)]
    fn max_distance(&self, other: &Self, _scratch: &mut Self) -> f64 {
        let (x, y) = (reals(self), reals(other));
        let largest = if x.len() < LONG {
            kernels::largest(kernels::differences(x, y))
        } else {
            Real::long_distance(x, y)
        };
        match S::Scalar::PARTS {
            1 => largest,
            _ => kernels::largest_modulus(largest, kernels::differences(x, y)),
        }
    }

    #[inline(always)]
    fn error_norm(&self, before: &Self, after: &Self, absolute: f64, relative: f64) -> f64 {
        let parts = |state| reals(state).chunks_exact(S::Scalar::PARTS);
        let size = |parts: &[RealOf<S>]| kernels::largest(parts.iter().copied());
        let mut sum = 0.0;
        for (error, (before, after)) in parts(self).zip(parts(before).zip(parts(after))) {
            let bound = absolute + relative * larger(size(before), size(after));
            sum += ratio(size(error), bound).powi(2);
        }
        (sum / self.dimension().max(1) as f64).sqrt()
    }

    #[inline(always)]
    fn component(&self, index: usize) -> Option<f64> {
        reals(self).get(index).map(|x| x.widen())
    }

    #[inline(always)]
    fn set_component(&mut self, index: usize, value: f64) {
        if let Some(x) = reals_mut(self).get_mut(index) {
            *x = Real::narrow(value);
        }
    }

    #[inline(always)]
    fn contiguous_f64(&self) -> Option<&[f64]> {
        (Self::PRECISION == f64::EPSILON).then(|| bytemuck::cast_slice(reals(self)))
    }

    #[inline(always)]
    fn contiguous_f64_mut(&mut self) -> Option<&mut [f64]> {
        (Self::PRECISION == f64::EPSILON).then(|| bytemuck::cast_slice_mut(reals_mut(self)))
    }
}

/// Implements the accessors of [`Flat`] from two functions.
macro_rules! scalars {
    ($scalar:ty, $len:expr, $shared:expr, $exclusive:expr) => {
        type Scalar = $scalar;
        const LEN: Option<usize> = $len;

        #[inline(always)]
        fn scalars(&self) -> &[$scalar] {
            $shared(self)
        }
        #[inline(always)]
        fn scalars_mut(&mut self) -> &mut [$scalar] {
            $exclusive(self)
        }
    };
}

macro_rules! single {
    ($($scalar:ty),*) => {$(
        impl Flat for $scalar {
            scalars!($scalar, Some(1), std::slice::from_ref, std::slice::from_mut);
        }
    )*};
}

single!(f64, f32, Complex<f64>, Complex<f32>);

impl<E: Element, const N: usize> Flat for [E; N] {
    scalars!(E::Number, Some(N * E::COUNT), E::flatten, E::flatten_mut);
}

impl<E: Element> Flat for Vec<E> {
    scalars!(E::Number, None, E::flatten, E::flatten_mut);
}

impl<T: Scalar, const R: usize, const C: usize> Flat
    for Matrix<T, Const<R>, Const<C>, ArrayStorage<T, R, C>>
{
    scalars!(T, Some(R * C), Self::as_slice, Self::as_mut_slice);
}

impl<T: Scalar, R: Dim, C: Dim> Flat for Matrix<T, R, C, VecStorage<T, R, C>>
where
    VecStorage<T, R, C>: RawStorage<T, R, C>,
{
    type Scalar = T;

    #[inline(always)]
    fn scalars(&self) -> &[T] {
        self.data.as_slice()
    }
    #[inline(always)]
    fn scalars_mut(&mut self) -> &mut [T] {
        self.data.as_mut_slice()
    }
    #[inline(always)]
    fn same_layout(&self, other: &Self) -> bool {
        self.shape() == other.shape()
    }
}
