//! The numerics of one slice, which is all that a pipelined driver has to write.

use crate::engine::JumpNorm;
use crate::error::{Error, Result};
use crate::propagator::{Batch, History, Profile, Propagator, advance};
use crate::run::{StopRule, Work};
use crate::span::Span;
use crate::state::{Scratch, State};

/// The phases of a slice: `predict` once, then `fine` and `correct` in each iteration.
///
/// An error in any of them ends the stretch before that slice, and the engine recovers from it.
/// Only an error from `step` ends the run.
pub trait SliceMethod<S: State>: Clone {
    /// What a slice keeps beside its start and end values.
    type Data;

    /// Whether a slice is exact once its fine phase has run from its final start value.
    const TERMINATES: bool;

    /// Checks the settings, once, before the method is cloned for the threads.
    ///
    /// The profile has the fine phase's batch size, and whether the coarse one uses history.
    fn prepare(&mut self, u0: &S) -> Result<Profile>;

    /// The first coarse phase. `end` holds a copy of `start`, and is to hold a finite end value.
    fn predict(
        &mut self,
        span: Span,
        start: &S,
        history: History<'_, S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Self::Data>;

    /// The fine phase of consecutive slices, from their `start`. Failures go to their `error`.
    fn fine(&mut self, slots: &mut [Slot<S, Self::Data>], work: &mut Work);

    /// The coarse phase. `slot.start` is the value that has just arrived, and `slot.end` still
    /// the old end value. The new one goes to `end`.
    fn correct(
        &mut self,
        slot: &mut Slot<S, Self::Data>,
        arrival: &Arrival<'_, S>,
        norm: &mut JumpNorm<S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Quality>;

    /// After `correct` on a slice that stays active: replaces the end value in `value` by what
    /// the right neighbour is to start from, if that differs.
    #[inline(always)]
    fn hand_on(
        &mut self,
        _slot: &mut Slot<S, Self::Data>,
        _history: History<'_, S>,
        _value: &mut S,
        _work: &mut Work,
    ) -> Result<()> {
        Ok(())
    }

    /// Whether an event of the fine level lies between `a` and `b` at `time`.
    #[inline(always)]
    fn separates(&mut self, _time: f64, _a: &S, _b: &S) -> bool {
        false
    }

    /// Advances `u` by the serial method that the iteration converges to.
    fn step(
        &mut self,
        span: Span,
        u: &mut S,
        norm: &mut JumpNorm<S>,
        work: &mut Work,
    ) -> Result<()>;
}

/// An active slice.
pub struct Slot<S, D> {
    pub(crate) span: Span,
    pub(crate) start: S,
    pub(crate) end: S,
    pub(crate) data: D,
    /// The iterations so far; during `correct`, with the current one.
    pub(crate) iterations: usize,
    /// Why the last fine phase failed.
    pub(crate) error: Option<Box<Error>>,
}

/// What a coarse phase knows of the start value that arrived.
pub struct Arrival<'a, S> {
    /// The start of the left neighbour, if the method uses history.
    pub(crate) history: History<'a, S>,
    /// Whether it equals the one that the fine phase started from.
    pub(crate) is_unmoved: bool,
    /// Whether the left neighbour has retired, so that it will not move again.
    pub(crate) is_final: bool,
    /// Whether a stop rule reads the slice's [`Quality`].
    pub(crate) is_judged: bool,
    /// That rule, if it is one for whole sweeps.
    pub(crate) rule: Option<StopRule>,
}

impl<S> Arrival<'_, S> {
    /// Whether the stop rule reads [`Quality::jump`].
    #[inline(always)]
    pub(crate) fn wants_jump(&self) -> bool {
        matches!(self.rule, Some(StopRule::SumOfJumps | StopRule::LastGap))
    }
}

/// How many tolerances a slice's last coarse correction may amount to. A larger one, from a coarse
/// step that is unstable or jumps, would spoil the result although the slice itself has settled.
pub(crate) const CORRECTION_ALLOWANCE: f64 = 10.0;

/// How far a slice is from convergence, apart from the motion of its start.
#[derive(Clone, Copy, Default)]
pub struct Quality {
    /// What has to be within the tolerance as well, under every stop rule.
    pub(crate) residual: f64,
    /// The error of what the right neighbour started from, in place of the fine end value.
    pub(crate) jump: f64,
    /// Whether an event lies within that jump, so that it would be skipped or fire twice.
    pub(crate) skips_event: bool,
}

/// A fine propagator with what it needs to run on slots, in batches if it gains from them.
#[derive(Clone, Debug)]
pub struct SlotPropagator<P, S> {
    propagator: P,
    batch: Batch<S>,
    batch_size: usize,
    start: Scratch<S>,
}

impl<P: Propagator<S>, S: State> SlotPropagator<P, S> {
    pub(crate) fn new(propagator: P) -> Self {
        Self {
            propagator,
            batch: Batch::default(),
            batch_size: 1,
            start: Scratch::default(),
        }
    }

    pub(crate) fn prepare(&mut self) -> Result<Profile> {
        let profile = self.propagator.profile()?;
        self.batch_size = profile.batch_size;
        Ok(profile)
    }

    #[inline(always)]
    pub(crate) fn separates(&mut self, time: f64, a: &S, b: &S) -> bool {
        self.propagator.separates(time, a, b)
    }

    /// Advances `u`, and returns its value before.
    pub(crate) fn step(&mut self, span: Span, u: &mut S, work: &mut Work) -> Result<&S> {
        let start = self.start.one(u);
        start.set_to(u);
        work.fine += 1;
        advance(&mut self.propagator, span, start, None, u)?;
        Ok(start)
    }

    /// Advances each slot's start into `result(data)`, or sets its error.
    #[inline]
    pub(crate) fn run<D>(
        &mut self,
        slots: &mut [Slot<S, D>],
        result: impl Fn(&mut D) -> &mut S,
        work: &mut Work,
    ) {
        work.fine += slots.len();
        for slots in slots.chunks_mut(self.batch_size.max(1)) {
            self.batch.clear();
            if slots.len() > 1 {
                (slots.iter()).for_each(|slot| self.batch.push(slot.span, &slot.start));
                self.propagator.propagate_batch(self.batch.jobs());
            }
            let mut jobs = self.batch.jobs().iter_mut();
            for slot in slots {
                let end = result(&mut slot.data);
                let outcome = match jobs.next() {
                    Some(job) => job.finish(&slot.start).map(|()| end.set_to(&job.state)),
                    None => advance(&mut self.propagator, slot.span, &slot.start, None, end),
                };
                if let Err(error) = outcome {
                    slot.error = Some(Box::new(error));
                }
            }
        }
    }
}
