//! The number types that flat states are made of.

use std::fmt::Debug;
use std::ops::{Add, Mul, Sub};

use bytemuck::Pod;
use num_complex::Complex;

use super::kernels::{self, Term};

/// `f64`, `f32`, or a complex number of either.
pub trait Scalar: Parts + Debug + PartialEq + Send + Sync {}

/// How a scalar splits into real numbers. Not nameable outside the crate, which seals [`Scalar`].
pub trait Parts: Pod {
    #[doc(hidden)]
    type Real: Real;
    /// 1 for a real number, 2 for a complex one.
    #[doc(hidden)]
    const PARTS: usize;
}

/// `f64` or `f32`. The long loops are methods so that they are compiled once, in this crate.
pub trait Real: Pod + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    /// An integer that orders magnitudes as the numbers do, with NaN above infinity.
    type Magnitude: Ord + Copy + Default;
    const PRECISION: f64;

    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
    fn magnitude(self) -> Self::Magnitude;
    fn from_magnitude(magnitude: Self::Magnitude) -> f64;
    fn long_combination(out: &mut [Self], keep: bool, terms: &[Term<'_, Self>]);
    fn long_norm(x: &[Self]) -> f64;
    fn long_distance(x: &[Self], y: &[Self]) -> f64;
}

macro_rules! real {
    ($real:ty, $bits:ty) => {
        impl Scalar for $real {}
        impl Scalar for Complex<$real> {}

        impl Parts for $real {
            type Real = $real;
            const PARTS: usize = 1;
        }

        impl Parts for Complex<$real> {
            type Real = $real;
            const PARTS: usize = 2;
        }

        impl Real for $real {
            type Magnitude = $bits;
            const PRECISION: f64 = <$real>::EPSILON as f64;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as $real
            }
            #[inline(always)]
            fn widen(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn magnitude(self) -> $bits {
                self.abs().to_bits() as $bits
            }
            #[inline(always)]
            fn from_magnitude(magnitude: $bits) -> f64 {
                <$real>::from_bits(magnitude as _) as f64
            }
            fn long_combination(out: &mut [Self], keep: bool, terms: &[Term<'_, Self>]) {
                kernels::vectorized(
                    #[inline(always)]
                    || kernels::fused(out, keep, terms),
                )
            }
            fn long_norm(x: &[Self]) -> f64 {
                kernels::vectorized(
                    #[inline(always)]
                    || kernels::largest(x.iter().copied()),
                )
            }
            fn long_distance(x: &[Self], y: &[Self]) -> f64 {
                kernels::vectorized(
                    #[inline(always)]
                    || kernels::largest(kernels::differences(x, y)),
                )
            }
        }
    };
}

real!(f64, i64);
real!(f32, i32);
