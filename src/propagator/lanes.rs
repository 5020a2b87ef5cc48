//! Many slices at once in the lanes of one core, from a scalar step.
//!
//! The states are transposed into one row per component, and the loop over lanes goes around one
//! whole inlined step. The compiler vectorises that loop. It neither reorders nor fuses operations
//! in doing so, and so each lane has the bits of the scalar step.

use super::Job;
use crate::span::Span;
use crate::state::{SMALL_LEN, State, is_small};

/// Slices per batch: two AVX-512 registers, to hide the latency of one.
pub(crate) const WIDTH: usize = 16;

/// Which vector instructions advance several slices at once. The results do not depend on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lanes {
    /// The widest that the processor has, found at run time.
    #[default]
    Widest,
    /// At most 256 bits (AVX2), for processors that slow down under AVX-512.
    Narrow,
    /// One slice at a time.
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

/// Takes `count` equal steps on each of at most [`WIDTH`] jobs.
///
/// Returns a mask of the jobs that it advanced. The others, whose step failed or whose result is
/// not finite, are left as they were, so that the scalar path can name the cause.
#[inline(always)]
pub(super) fn march<S: State>(
    jobs: &mut [Job<S>],
    count: usize,
    step: impl FnMut(Span, &mut S) -> bool,
) -> u32 {
    // Clearing rows that no component fills costs half as much as a step.
    if const { matches!(S::FIXED_LEN, Some(..=4)) } {
        march_in_rows::<S, 4>(jobs, count, step)
    } else {
        march_in_rows::<S, SMALL_LEN>(jobs, count, step)
    }
}

#[inline(always)]
fn march_in_rows<S: State, const ROWS: usize>(
    jobs: &mut [Job<S>],
    count: usize,
    mut step: impl FnMut(Span, &mut S) -> bool,
) -> u32 {
    let len = S::FIXED_LEN.unwrap_or(0).min(ROWS);
    let used = jobs.len().min(WIDTH);
    let mut rows = [[0.0; WIDTH]; ROWS];
    let (mut t0, mut t1) = ([0.0; WIDTH], [0.0; WIDTH]);
    for (lane, job) in jobs[..used].iter().enumerate() {
        (t0[lane], t1[lane]) = (job.t0, job.t1);
        for (index, row) in rows[..len].iter_mut().enumerate() {
            match job.state.component(index) {
                Some(value) if value.is_finite() => row[lane] = value,
                _ => return 0,
            }
        }
    }
    let Some(template) = jobs.first().map(|job| job.state.clone()) else {
        return 0;
    };
    let length: [f64; WIDTH] = std::array::from_fn(|lane| (t1[lane] - t0[lane]) / count as f64);
    let mut succeeded = true;
    let mut advance = {
        #[inline(always)]
        |rows: &mut [[f64; WIDTH]; ROWS], index: usize, lane: usize| {
            let mut u = template.clone();
            for (component, row) in rows[..len].iter().enumerate() {
                u.set_component(component, row[lane]);
            }
            let span = Span::new(t0[lane], t1[lane]).part_of_length(index, count, length[lane]);
            succeeded &= step(span, &mut u);
            for (component, row) in rows[..len].iter_mut().enumerate() {
                row[lane] = u.component(component).unwrap_or(f64::NAN);
            }
        }
    };
    for index in 0..count {
        // A constant trip count needs no remainder loop, and padding would call f in vain.
        if used == WIDTH {
            for lane in 0..WIDTH {
                advance(&mut rows, index, lane);
            }
        } else {
            for lane in 0..used {
                advance(&mut rows, index, lane);
            }
        }
        if index % 1024 == 1023 && (0..used).any(|lane| !is_finite(&rows[..len], lane)) {
            return 0;
        }
    }
    let mut advanced = 0;
    for (lane, job) in jobs[..used].iter_mut().enumerate() {
        if succeeded && is_finite(&rows[..len], lane) {
            for (component, row) in rows[..len].iter().enumerate() {
                job.state.set_component(component, row[lane]);
            }
            advanced |= 1 << lane;
        }
    }
    advanced
}

#[inline(always)]
fn is_finite(rows: &[[f64; WIDTH]], lane: usize) -> bool {
    rows.iter().all(|row| row[lane].is_finite())
}
