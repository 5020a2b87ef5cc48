//! The course of an adaptive method across a span: where each step ends, and when to give up.

use super::control::{Control, shortest_step};
use crate::error::{Error, Result};
use crate::problem::{Ode, evaluate};
use crate::span::Span;
use crate::state::{State, larger};

/// A step is stretched by up to this factor to reach the end.
const STRETCH: f64 = 1.01;
/// The onset of a forcing is located to within this many of the shortest steps.
const ONSET_STEPS: f64 = 16.0;

/// How an attempt at a step went.
#[derive(Clone, Copy, Debug)]
pub(super) struct Attempt {
    /// Whether the state has advanced.
    pub(super) accepted: bool,
    /// The next step size over this one.
    pub(super) factor: f64,
}

#[derive(Debug)]
pub(super) struct March {
    /// The tolerances for the next step.
    pub(super) control: Control,
    span: Span,
    time: f64,
    step: f64,
    attempts: usize,
    /// The time up to which the tolerance has a floor.
    onset_end: Option<f64>,
}

impl March {
    /// A march whose first step has length `first`.
    #[inline(always)]
    pub(super) fn new(control: Control, span: Span, first: f64) -> Self {
        Self {
            control,
            span,
            time: span.start,
            step: first,
            attempts: 0,
            onset_end: None,
        }
    }

    /// The step to attempt from `u`, whose f is `slope`.
    #[inline(always)]
    pub(super) fn next_step<S: State>(
        &mut self,
        f: &mut impl Ode<S>,
        [u, slope]: [&S; 2],
        work: &mut S,
    ) -> Result<Span> {
        let (time, limit) = (self.time, self.control.max_steps);
        if self.attempts == limit {
            return Err(Error::StepLimit { time, limit });
        }
        self.attempts += 1;
        if self
            .onset_end
            .is_some_and(|end| (time >= end) == (self.span.length > 0.0))
        {
            (self.onset_end, self.control.floor) = (None, 0.0);
        }
        if STRETCH * self.step >= (self.span.end - time).abs() {
            return Ok(Span::new(time, self.span.end));
        }
        // Near t = 0 the steps could shrink almost for ever.
        let shortest = shortest_step(time.abs() + f64::EPSILON * self.span.length.abs());
        if self.step < shortest {
            if self.onset_end.is_none() && self.control.tolerance.absolute.is_none() {
                self.allow_for_onset(f, shortest, [u, slope], work)?;
            }
            if self.step < shortest_step(time) {
                let step = self.step;
                return Err(Error::StepUnderflow { time, step });
            }
        }
        Ok(Span::new(time, self.ahead(self.step)))
    }

    /// Takes note of how `part` went. True at the end of the span.
    #[inline(always)]
    pub(super) fn is_done_after(&mut self, part: Span, attempt: Attempt) -> bool {
        if attempt.accepted {
            self.time = part.end;
        }
        // The rounded length adds to the time exactly, so a factor of 1 repeats it to the bit.
        self.step = attempt.factor * part.length.abs();
        self.time == self.span.end
    }

    /// The time `distance` further on, or the end of the span.
    #[inline(always)]
    fn ahead(&self, distance: f64) -> f64 {
        match distance < (self.span.end - self.time).abs() {
            true => self.time + distance.copysign(self.span.length),
            false => self.span.end,
        }
    }

    /// Where a forcing sets in on a state at rest, the relative error of a step is the same at any
    /// length. So for a moment, the error of a slightly shifted onset is accepted.
    ///
    /// Only the change of f with time counts, so a solution that blows up gains nothing.
    #[inline(always)]
    fn allow_for_onset<S: State>(
        &mut self,
        f: &mut impl Ode<S>,
        shortest: f64,
        [u, slope]: [&S; 2],
        change: &mut S,
    ) -> Result<()> {
        let end = self.ahead(shortest.sqrt() * self.span.length.abs().sqrt());
        evaluate(f, end, u, change)?;
        let speed = change.max_norm();
        change.add_scaled(-1.0, slope);
        // At a pole in time it is the present slope that is large.
        let floor = ONSET_STEPS * shortest * speed.min(change.max_norm());
        self.onset_end = Some(end);
        if floor > 0.0 && floor.is_finite() {
            self.control.floor = floor;
            self.step = larger(self.step, 4.0 * shortest);
        }
        Ok(())
    }
}
