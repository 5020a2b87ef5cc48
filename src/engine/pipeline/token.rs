//! The message that one sweep carries from slice to slice.

use crate::engine::verdict::Tally;
use crate::propagator::History;
use crate::schedule::engine;
use crate::state::State;

#[derive(Clone)]
pub struct Token<S> {
    pub(super) header: Header,
    /// The start value of the next slice.
    pub(super) value: S,
    /// The start of the last slice visited, with its time, if the scheme uses history.
    pub(super) previous: Option<(f64, S)>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Header {
    /// The first slice that has not retired.
    pub(super) front: usize,
    /// The slice that failed, or the slice count.
    pub(super) end: usize,
    pub(super) admits_more: bool,
    /// Whether this sweep only retires the active slices, which have been accepted.
    pub(super) closes: bool,
    /// Whether this sweep made an iteration on some slice.
    pub(super) iterated: bool,
    /// The iterations of the last slice visited.
    pub(super) iterations: usize,
    pub(super) tally: Tally,
}

impl Header {
    /// Whether no slice before `slice` will be active again.
    pub(super) fn has_passed(&self, slice: usize) -> bool {
        self.front >= slice.min(self.end)
    }
}

impl<S: State> Token<S> {
    /// The token of the predictor, for the slices `first..end`.
    pub(super) fn first(first: usize, end: usize, value: S) -> Box<Self> {
        let header = Header {
            front: first,
            end,
            admits_more: true,
            ..Header::default()
        };
        let previous = None;
        Box::new(Self {
            header,
            value,
            previous,
        })
    }

    /// Becomes a fresh token that stands where `other` does.
    pub(super) fn restart_from(&mut self, other: &Self) {
        self.header = Header {
            front: other.header.front,
            end: other.header.end,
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

impl<S> engine::Token for Box<Token<S>> {
    fn admits_more(&self) -> bool {
        self.header.admits_more
    }
}
