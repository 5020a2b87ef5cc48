//! The two phases of a block of slices, with the rules that admit and retire them.

use std::ops::Range;

use super::scheme::{Arrival, Scheme, Slot};
use super::token::{Header, Token, history, remember};
use crate::error::{Error, Result};
use crate::run::settings::{Meter, StopRule};
use crate::run::solution::Summary;
use crate::schedule::TimeGrid;
use crate::schedule::engine::{Cue, Phases, Status, Verdict};
use crate::state::{State, larger, require_finite};
use crate::tolerance::within;

/// What retires a slice that is not exact.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Fixed(usize),
    PerSlice,
    LockStep(StopRule),
}

/// The settings of one run, with the defaults filled in.
#[derive(Clone)]
pub(super) struct Plan {
    pub(super) grid: TimeGrid,
    pub(super) first: usize,
    pub(super) window: usize,
    pub(super) mode: Mode,
    pub(super) max_iterations: usize,
    pub(super) terminates: bool,
    pub(super) uses_history: bool,
}

impl Plan {
    pub(super) fn is_lock_step(&self) -> bool {
        matches!(self.mode, Mode::LockStep(_))
    }

    fn admits(&self, slice: usize, header: &Header) -> bool {
        let window_start = match self.is_lock_step() {
            true => header.front - (header.front - self.first) % self.window,
            false => header.front,
        };
        slice < header.end.min(window_start + self.window)
    }
}

/// A retired slice that has not been reported.
pub(super) struct Retired<S> {
    pub(super) slice: usize,
    pub(super) iterations: usize,
    /// Whether the sweep that retired it also gave it a new value.
    pub(super) is_new: bool,
    pub(super) state: S,
}

pub struct Block<S, D> {
    slices: Range<usize>,
    /// The slice of the first slot.
    pub(super) first_active: usize,
    pub(super) slots: Vec<Slot<S, D>>,
    pub(super) retired: Vec<Retired<S>>,
    /// The earliest slice here that failed, and why.
    pub(super) failure: Option<(usize, Error)>,
    pub(super) summary: Summary,
    pub(super) is_done: bool,
    guess: std::vec::IntoIter<S>,
    /// The token as it stood at the first active slice of all, if that is in this block.
    anchor: Option<Box<Token<S>>>,
}

impl<S, D> Block<S, D> {
    pub(super) fn new(slices: Range<usize>, guess: Vec<S>) -> Self {
        Self {
            first_active: slices.start,
            slices,
            slots: Vec::new(),
            retired: Vec::new(),
            failure: None,
            summary: Summary::default(),
            is_done: false,
            guess: guess.into_iter(),
            anchor: None,
        }
    }

    /// Cuts the run short at `slice`.
    #[cold]
    fn fail(&mut self, slice: usize, iteration: usize, error: Error, header: &mut Header) {
        self.failure = Some((slice, error.in_slice(slice, iteration)));
        self.slots.truncate(slice - self.first_active);
        header.end = slice;
    }

    /// Moves the slots before `front` to the retired slices.
    fn retire_before(&mut self, front: usize, is_new: bool) {
        let count = front
            .saturating_sub(self.first_active)
            .min(self.slots.len());
        let slices = self.first_active..;
        self.retired.extend(
            self.slots
                .drain(..count)
                .zip(slices)
                .map(|(slot, slice)| Retired {
                    slice,
                    iterations: slot.iterations,
                    is_new,
                    state: slot.end,
                }),
        );
        self.first_active += count;
    }
}

impl<S: State, D> Block<S, D> {
    /// Saves `token`, which stands at the first active slice of all, for the sweeps to come.
    fn drop_anchor(&mut self, token: &Token<S>) {
        let anchor = self.anchor.get_or_insert_with(|| Box::new(token.clone()));
        anchor.restart_from(token);
    }
}

#[derive(Clone)]
pub struct Worker<C, S> {
    scheme: C,
    pub(super) plan: Plan,
    meter: Meter<S>,
}

impl<C: Scheme<S>, S: State> Phases for Worker<C, S> {
    type Block = Box<Block<S, C::Data>>;
    type Token = Box<Token<S>>;

    fn fine(&mut self, block: &mut Self::Block) {
        self.scheme.fine(&mut block.slots, &mut block.summary.work);
    }

    fn coarse(&mut self, block: &mut Self::Block, cue: Cue<Self::Token>) -> (Self::Token, Status) {
        let mut token = match cue {
            Cue::Token(token) => token,
            Cue::Lead(verdict) => {
                let mut token = block.anchor.clone().expect("a block leads by its anchor");
                token.header.closes = verdict == Verdict::Accept;
                token
            }
        };
        if let Some((slice, _)) = &block.failure {
            token.header.end = token.header.end.min(*slice);
        }
        block
            .slots
            .truncate(token.header.end.saturating_sub(block.first_active));
        if token.header.closes {
            self.close(block, &mut token);
        } else {
            self.iterate(block, &mut token);
        }
        self.admit(block, &mut token);
        let header = &mut token.header;
        header.admits_more = self.plan.admits(block.slices.end, header);
        block.is_done = header.has_passed(block.slices.end);
        let status = Status {
            is_done: block.is_done,
            leads: !block.is_done && header.front >= block.slices.start,
            has_fine_work: !block.slots.is_empty(),
        };
        (token, status)
    }
}

impl<C: Scheme<S>, S: State> Worker<C, S> {
    pub(super) fn new(scheme: C, plan: Plan, meter: Meter<S>) -> Self {
        Self {
            scheme,
            plan,
            meter,
        }
    }

    /// Retires every slot as it is.
    fn close(&mut self, block: &mut Block<S, C::Data>, token: &mut Token<S>) {
        if let Some(last) = block.slots.last() {
            token.value.set_to(&last.end);
            if self.plan.uses_history {
                remember(&mut token.previous, last.span.start, &last.start);
            }
            token.header.front += block.slots.len();
            block.summary.is_approximate = true;
            block.retire_before(token.header.front, false);
        }
    }

    fn iterate(&mut self, block: &mut Block<S, C::Data>, token: &mut Token<S>) {
        for index in 0..block.slots.len() {
            let slice = block.first_active + index;
            if slice == token.header.front {
                block.drop_anchor(token);
            }
            let slot = &mut block.slots[index];
            if let Err(error) = self.correct(slice, slot, token, &mut block.summary) {
                let iteration = slot.iterations;
                block.fail(slice, iteration, error, &mut token.header);
                break;
            }
        }
        block.retire_before(token.header.front, true);
    }

    /// One slice's coarse phase. It retires by moving the token's front.
    #[inline(always)]
    fn correct(
        &mut self,
        slice: usize,
        slot: &mut Slot<S, C::Data>,
        Token {
            header,
            value,
            previous,
        }: &mut Token<S>,
        summary: &mut Summary,
    ) -> Result<()> {
        let (mode, meter) = (self.plan.mode, &mut self.meter);
        slot.iterations += 1;
        let (moved, is_unmoved) = meter.compare(value, &slot.start);
        if !is_unmoved {
            slot.start.set_to(value);
            slot.is_finite = moved.is_finite() || value.max_norm().is_finite();
        }
        let is_final = slice == header.front;
        let bound = (is_final && !matches!(mode, Mode::Fixed(_)))
            .then(|| meter.bound(|| meter.size(value)))
            .filter(|&bound| within(moved, bound));
        let arrival = Arrival {
            history: history(previous),
            is_unmoved,
            is_final,
            bound,
            wants_jump: matches!(
                mode,
                Mode::LockStep(StopRule::SumOfJumps | StopRule::LastGap)
            ),
        };
        let quality = self
            .scheme
            .correct(slot, &arrival, meter, value, &mut summary.work)?;

        let change = meter.distance(value, &slot.end);
        slot.end.set_to(value);
        summary.note_change(slot.iterations, change);
        header.tally.change = larger(header.tally.change, change);
        (header.iterated, header.iterations) = (true, slot.iterations);

        let is_exact = C::TERMINATES && is_final && is_unmoved;
        let retires = match mode {
            Mode::Fixed(count) if is_final && slot.iterations >= count => {
                require_finite(slot.span.end, value)
                    .or_else(|error| slot.raise().and(Err(error)))?;
                true
            }
            Mode::PerSlice if is_final && !is_exact => {
                let has_converged = bound.is_some_and(|bound| within(quality.residual, bound))
                    && value.max_norm().is_finite();
                if !has_converged && slot.iterations >= self.plan.max_iterations {
                    return Err(Error::NotConverged {
                        time: slot.span.start,
                        iterations: slot.iterations,
                        change: larger(moved, quality.residual),
                    });
                }
                has_converged
            }
            Mode::LockStep(_) => {
                let size = larger(meter.size(&slot.start), meter.size(value));
                header.tally.reach(size, meter);
                header.tally.add(quality.jump, quality.residual);
                is_exact
            }
            _ => is_exact,
        };
        if slot.error.is_some() {
            slot.error = None;
        }
        if retires {
            header.front += 1;
            summary.is_approximate |= !is_exact;
        } else {
            self.scheme
                .hand_on(slot, history(previous), value, &mut summary.work);
        }
        if self.plan.uses_history {
            remember(previous, slot.span.start, &slot.start);
        }
        Ok(())
    }

    /// Runs the predictor on the slices that the window now lets in.
    fn admit(&mut self, block: &mut Block<S, C::Data>, token: &mut Token<S>) {
        for slice in block.first_active + block.slots.len()..block.slices.end {
            if !self.plan.admits(slice, &token.header) {
                break;
            }
            if self.plan.grid.is_instant() {
                let state = token.value.clone();
                block.retired.push(Retired {
                    slice,
                    iterations: 0,
                    is_new: true,
                    state,
                });
                token.header.front += 1;
                block.first_active += 1;
                continue;
            }
            if slice == token.header.front {
                block.drop_anchor(token);
            }
            if let Err(error) = self.predict(slice, block, token) {
                return block.fail(slice, 0, error, &mut token.header);
            }
        }
    }

    #[inline(always)]
    fn predict(
        &mut self,
        slice: usize,
        block: &mut Block<S, C::Data>,
        Token {
            header,
            value,
            previous,
        }: &mut Token<S>,
    ) -> Result<()> {
        let (span, start) = (self.plan.grid.span(slice), value.clone());
        let work = &mut block.summary.work;
        let data = self
            .scheme
            .predict(span, &start, history(previous), value, work)?;
        if let Some(guess) = block.guess.next() {
            *value = guess;
        }
        let retires = self.plan.mode == Mode::Fixed(0);
        if retires {
            require_finite(span.end, value)?;
        }
        if self.plan.uses_history {
            remember(previous, span.start, &start);
        }
        if block.slots.capacity() == 0 {
            block.slots.reserve_exact(block.slices.len());
        }
        block.slots.push(Slot {
            span,
            is_finite: start.max_norm().is_finite(),
            start,
            end: value.clone(),
            data,
            iterations: 0,
            error: None,
        });
        header.iterations = 0;
        if retires {
            header.front += 1;
            block.summary.is_approximate = true;
            block.retire_before(header.front, true);
        }
        Ok(())
    }
}
