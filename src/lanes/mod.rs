//! SIMD lanes from scalar code: the choice of instructions, and the two layouts.
//!
//! | layout | holds | serves |
//! |---|---|---|
//! | [`rows`] | one row of lanes per component | a loop over the lanes around inlined user code |
//! | [`sums`] | whole states side by side | weighted sums whose coefficients all lanes share |
//!
//! The compiler vectorises these loops. It neither reorders nor fuses operations in doing so, and
//! so each lane has the bits of the scalar code.

mod rows;
mod sums;

pub(crate) use rows::{is_lane_finite, read_lane, write_lane};
pub(crate) use sums::{LaneSpans, Sum, copy, fit_lanes, gather, scatter};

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
        self.instructions().dispatch(work)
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
