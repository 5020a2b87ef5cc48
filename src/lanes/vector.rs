//! Rows of eight numbers, and arithmetic on them in chosen vector instructions.
//!
//! Code that couples the lanes is not vectorised reliably by the compiler, so this names the
//! instructions. None is fused, so all choices round alike.

use std::ops::{Add, Index, IndexMut, Mul, Sub};

use pulp::Simd;

/// The lanes of a [`Row`]: one AVX-512 register.
pub(crate) const ROW: usize = 8;

/// One number per lane, on a cache line of its own.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub(crate) struct Row(pub(crate) [f64; ROW]);

impl Index<usize> for Row {
    type Output = f64;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Row {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

/// `values` in rows, the last of which is filled up with `padding`.
pub(crate) fn padded_rows(values: &[f64], padding: f64) -> Vec<Row> {
    let row = |chunk: &[f64]| Row(std::array::from_fn(|i| *chunk.get(i).unwrap_or(&padding)));
    values.chunks(ROW).map(row).collect()
}

/// A row in the registers of the instruction set `V`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Vector<V> {
    simd: V,
    pub(crate) row: Row,
}

/// The row whose registers are `$operation` of those of two [`Vector`]s.
macro_rules! zip {
    ($left:expr, $right:expr, |$a:ident, $b:ident| $operation:expr) => {{
        let (mut out, right) = ($left, $right);
        for index in 0..V::as_simd_f64s(&right.row.0).0.len() {
            let $a = V::as_simd_f64s(&out.row.0).0[index];
            let $b = V::as_simd_f64s(&right.row.0).0[index];
            V::as_mut_simd_f64s(&mut out.row.0).0[index] = $operation;
        }
        out
    }};
}

impl<V: Simd> Vector<V> {
    #[inline(always)]
    pub(crate) fn new(simd: V, row: Row) -> Self {
        Self { simd, row }
    }

    #[inline(always)]
    pub(crate) fn splat(simd: V, value: f64) -> Self {
        let zero = Self::new(simd, Row::default());
        zip!(zero, zero, |_a, _b| simd.splat_f64s(value))
    }

    /// Exchanges the lanes whose indices differ in `BIT`.
    #[inline(always)]
    pub(crate) fn exchanged<const BIT: usize>(self) -> Self {
        let mut row = self.row;
        for lane in 0..ROW {
            row[lane] = self.row[lane ^ BIT];
        }
        Self::new(self.simd, row)
    }

    /// The larger of `self` and the magnitude of `other` in each lane. A NaN may be dropped.
    #[inline(always)]
    pub(crate) fn max_abs(self, other: Self) -> Self {
        zip!(self, other, |a, b| self
            .simd
            .max_f64s(self.simd.abs_f64s(b), a))
    }

    #[inline(always)]
    pub(crate) fn largest(self) -> f64 {
        let registers = V::as_simd_f64s(&self.row.0).0;
        let mut largest = registers[0];
        for &register in &registers[1..] {
            largest = self.simd.max_f64s(register, largest);
        }
        self.simd.reduce_max_f64s(largest)
    }

    #[inline(always)]
    pub(crate) fn equals(self, other: Row) -> bool {
        let (simd, mut is_equal) = (self.simd, true);
        let registers = V::as_simd_f64s(&self.row.0).0.iter();
        for (&a, &b) in registers.zip(V::as_simd_f64s(&other.0).0) {
            is_equal &= simd.first_true_m64s(simd.not_m64s(simd.equal_f64s(a, b))) >= V::F64_LANES;
        }
        is_equal
    }

    /// The sum of the lanes, in an order that does not depend on `V`.
    #[inline(always)]
    pub(crate) fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.row.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $instruction:ident),*) => {$(
        impl<V: Simd> $trait for Vector<V> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                zip!(self, other, |a, b| self.simd.$instruction(a, b))
            }
        }

        impl<V: Simd> $trait<Row> for Vector<V> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Row) -> Self {
                self.$method(Self::new(self.simd, other))
            }
        }

        impl<V: Simd> $trait<f64> for Vector<V> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(self.simd, other))
            }
        }
    )*};
}

operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s);
