//! SIMD lanes from scalar code: the choice of instructions, and the layouts.
//!
//! | layout | holds | serves |
//! |---|---|---|
//! | [`rows`] | one row of lanes per component | a loop over the lanes around inlined user code |
//! | [`vector`], [`matrix`] | the nodes of a step in such a row | products that couple the lanes |
//! | [`sums`] | whole states side by side | weighted sums whose coefficients all lanes share |
//!
//! No operation is reordered or fused, so each lane has the bits of the scalar code.

mod matrix;
mod rows;
mod sums;
mod vector;

pub(crate) use matrix::LaneMatrix;
pub(crate) use rows::{is_lane_finite, read_lane, write_lane};
pub(crate) use sums::{LaneSpans, Sum, copy, fit_lanes, gather, scatter};
pub(crate) use vector::{ROW, Row, Vector, padded_rows};

use crate::state::{State, is_small};

/// Slices per batch: two AVX-512 registers, to hide the latency of one.
pub(crate) const WIDTH: usize = 16;

/// Which vector instructions work on several slices or nodes at once. The results do not depend
/// on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lanes {
    /// The widest that the processor has, found at run time.
    #[default]
    Widest,
    /// At most 256 bits (AVX2), for processors that slow down under AVX-512.
    Narrow,
    /// One slice or node at a time.
    Off,
}

impl Lanes {
    /// Whether states of type `S` run in lanes.
    #[inline(always)]
    pub(crate) fn apply_to<S: State>(self) -> bool {
        is_small::<S>() && self != Self::Off
    }

    /// Runs `work`, compiled for this choice of instructions.
    #[inline(always)]
    pub(crate) fn dispatch<T>(self, work: impl FnOnce() -> T) -> T {
        self.instructions().dispatch(
            #[inline(always)]
            move || on_aligned_stack(work),
        )
    }

    #[inline(always)]
    pub(crate) fn instructions(self) -> pulp::Arch {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let arch = match pulp::Arch::new() {
            pulp::Arch::V4(wide) if self == Self::Narrow => pulp::Arch::V3(*wide),
            widest => widest,
        };
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let arch = pulp::Arch::new();
        arch
    }
}

/// As [`Lanes::dispatch`], for a `$body` that names its instructions through `$simd`.
macro_rules! with_simd {
    ($lanes:expr, |$simd:ident| $body:expr) => {
        match $lanes.instructions() {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V4(found) if $lanes != $crate::lanes::Lanes::Off => with_simd!(@ found, $simd, $body),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V3(found) if $lanes != $crate::lanes::Lanes::Off => with_simd!(@ found, $simd, $body),
            _ => $crate::lanes::apart(#[inline(always)] move || { let $simd = pulp::Scalar::new(); $body }),
        }
    };
    (@ $found:ident, $simd:ident, $body:expr) => {
        $crate::lanes::compiled_for($found, #[inline(always)] move || { let $simd = $found; $body })
    };
}
pub(crate) use with_simd;

/// The bound makes `work` an `FnOnce` alone. Other closures are called through a shim, which is not
/// inlined and so lacks the instructions.
#[inline(always)]
pub(crate) fn compiled_for<T>(simd: impl pulp::Simd, work: impl FnOnce() -> T) -> T {
    simd.vectorize(
        #[inline(always)]
        move || on_aligned_stack(work),
    )
}

/// LLVM aligns a frame for its variables, but not for the registers that it spills. Those would then
/// straddle cache lines or, by the luck of the process, a page, which can cost a third of the time.
#[inline(always)]
fn on_aligned_stack<T>(work: impl FnOnce() -> T) -> T {
    std::hint::black_box(&mut std::mem::MaybeUninit::<Row>::uninit());
    work()
}

/// Keeps a path that is seldom taken out of its caller.
#[inline(never)]
pub(crate) fn apart<T>(work: impl FnOnce() -> T) -> T {
    work()
}
