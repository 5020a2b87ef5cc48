//! Many slices at once in the lanes of one core, from a scalar step.
//!
//! The loop over the lanes goes around one whole inlined step.

use super::Job;
use crate::lanes::{WIDTH, is_lane_finite, read_lane, write_lane};
use crate::span::Span;
use crate::state::{SMALL_LEN, State};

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
        write_lane(&mut rows[..len], lane, &job.state);
        if !is_lane_finite(&rows[..len], lane) {
            return 0;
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
            read_lane(&rows[..len], lane, &mut u);
            let span = Span::new(t0[lane], t1[lane]).part_of_length(index, count, length[lane]);
            succeeded &= step(span, &mut u);
            write_lane(&mut rows[..len], lane, &u);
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
        if index % 1024 == 1023 && (0..used).any(|lane| !is_lane_finite(&rows[..len], lane)) {
            return 0;
        }
    }
    let mut advanced = 0;
    for (lane, job) in jobs[..used].iter_mut().enumerate() {
        if succeeded && is_lane_finite(&rows[..len], lane) {
            read_lane(&rows[..len], lane, &mut job.state);
            advanced |= 1 << lane;
        }
    }
    advanced
}
