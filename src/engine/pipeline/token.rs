//! The message that one sweep carries from slice to slice.

use std::ops::Range;

use crate::engine::stop::Tally;
use crate::propagator::History;
use crate::state::State;

#[derive(Clone)]
pub struct Token<S> {
    pub(super) header: Header,
    /// The start value of the next slice.
    pub(super) value: S,
    /// The start of the last slice visited, with its time, if the method or the norm reads it.
    pub(super) previous: Option<(f64, S)>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Header {
    /// The first slice that has not retired.
    pub(super) front: usize,
    /// The end of the stretch, or the slice where that has been cut.
    pub(super) end: usize,
    /// The number of this sweep in the run.
    pub(super) sweep: usize,
    /// Whether this sweep only retires the active slices, which have been accepted.
    pub(super) closes: bool,
    /// Whether this sweep made an iteration on some slice.
    pub(super) iterated: bool,
    /// The iterations of the last slice that made one.
    pub(super) iterations: usize,
    /// The error of the slice at which the previous sweep stopped retiring slices.
    pub(super) blocking_error: f64,
    pub(super) tally: Tally,
}

impl<S: State> Token<S> {
    /// The token of the predictor on `slices`, after `sweeps` of the run.
    pub(super) fn first(slices: &Range<usize>, sweeps: usize, start: &S) -> Box<Self> {
        let header = Header {
            front: slices.start,
            end: slices.end,
            sweep: sweeps,
            blocking_error: f64::INFINITY,
            ..Header::default()
        };
        Box::new(Self {
            header,
            value: start.clone(),
            previous: None,
        })
    }

    /// Becomes the token of the sweep after that of `other`, standing where that does.
    pub(super) fn follow(&mut self, other: &Self) {
        self.header = Header {
            front: other.header.front,
            end: other.header.end,
            sweep: other.header.sweep + 1,
            blocking_error: f64::INFINITY,
            ..Header::default()
        };
        self.value.set_to(&other.value);
        if let Some((time, previous)) = &other.previous {
            remember(&mut self.previous, *time, previous);
        }
    }
}

#[inline(always)]
pub(super) fn history<S>(previous: &Option<(f64, S)>) -> History<'_, S> {
    previous.as_ref().map(|(time, state)| (*time, state))
}

pub(super) fn remember<S: State>(previous: &mut Option<(f64, S)>, time: f64, state: &S) {
    match previous {
        Some(previous) => {
            previous.0 = time;
            previous.1.set_to(state);
        }
        None => *previous = Some((time, state.clone())),
    }
}
