//! The numbers that shifts, factors and solutions are made of.

use std::fmt::Debug;
use std::ops::{Add, Mul, Sub};
use std::panic::{RefUnwindSafe, UnwindSafe};

use bytemuck::Pod;
use num_complex::Complex64;

/// `f64` or `Complex64`.
pub(super) trait Entry:
    Pod
    + Debug
    + Send
    + Sync
    + Unpin
    + UnwindSafe
    + RefUnwindSafe
    + Default
    + PartialEq
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
{
    /// 1 for a real number, 2 for a complex one.
    const PARTS: usize;

    fn to_complex(self) -> Complex64;
    /// The modulus, up to a factor of √2.
    fn size(self) -> f64;
    fn inverse(self) -> Self;
}

impl Entry for f64 {
    const PARTS: usize = 1;

    #[inline(always)]
    fn to_complex(self) -> Complex64 {
        self.into()
    }
    #[inline(always)]
    fn size(self) -> f64 {
        self.abs()
    }
    #[inline(always)]
    fn inverse(self) -> Self {
        self.recip()
    }
}

impl Entry for Complex64 {
    const PARTS: usize = 2;

    #[inline(always)]
    fn to_complex(self) -> Complex64 {
        self
    }
    #[inline(always)]
    fn size(self) -> f64 {
        self.l1_norm()
    }
    #[inline(always)]
    fn inverse(self) -> Self {
        let square = self.norm_sqr();
        if square.is_normal() {
            return self.conj() * square.recip();
        }
        let scale = self.size().recip();
        (self * scale).inv() * scale
    }
}
