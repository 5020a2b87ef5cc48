//! The two phases of a block of slices, with the rules that admit and retire them.

use std::ops::Range;

use super::method::{Arrival, SliceMethod, Slot};
use super::token::{Header, Token, history, remember};
use crate::engine::recovery::{Cut, CutKind};
use crate::engine::stop::{Limits, Measure};
use crate::engine::{JumpNorm, Stretch};
use crate::error::{Error, Result};
use crate::run::{StopMode, StopRule, Summary, Work};
use crate::schedule::TimeGrid;
use crate::schedule::scheduler::{Cue, Decision, Phases, Route, Status};
use crate::state::{State, larger, ratio, require_finite};
use crate::tolerance::within;

/// What the blocks know of their stretch.
#[derive(Clone, Copy, Default)]
pub(super) struct Rules {
    end: usize,
    window: usize,
    mode: StopMode,
    limits: Limits,
}

impl Rules {
    pub(super) fn of<S>(stretch: &Stretch<'_, S>) -> Self {
        Self {
            end: stretch.slices.end,
            window: stretch.window,
            mode: stretch.mode,
            limits: Limits::of(stretch),
        }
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
    /// Whether the slice after these is not this rank's.
    is_last_here: bool,
    /// The slice of the first slot.
    pub(super) first_active: usize,
    pub(super) slots: Vec<Slot<S, D>>,
    pub(super) retired: Vec<Retired<S>>,
    /// The earliest slice here that has failed, and the cut until it is reported.
    failed: usize,
    pub(super) cut: Option<Box<Cut>>,
    pub(super) summary: Summary,
    guess: std::vec::IntoIter<S>,
    /// The token that starts the next sweep, if the first active slice of all is in this block.
    next_token: Option<Box<Token<S>>>,
}

impl<S, D> Block<S, D> {
    pub(super) fn new(slices: Range<usize>, guess: Vec<S>, is_last_here: bool) -> Self {
        Self {
            first_active: slices.start,
            slices,
            is_last_here,
            slots: Vec::new(),
            retired: Vec::new(),
            failed: usize::MAX,
            cut: None,
            summary: Summary::default(),
            guess: guess.into_iter(),
            next_token: None,
        }
    }

    /// Ends the stretch before `slice`.
    #[cold]
    fn cut(
        &mut self,
        slice: usize,
        iteration: usize,
        cause: (CutKind, Error),
        header: &mut Header,
    ) {
        self.cut = Some(Box::new(Cut::new(
            cause.0,
            slice..slice + 1,
            iteration,
            cause.1,
        )));
        self.slots.truncate(slice - self.first_active);
        (self.failed, header.end) = (slice, slice);
    }

    /// Moves the slots before `front` to the retired slices.
    fn retire_before(&mut self, front: usize, is_new: bool) {
        let count = (front.saturating_sub(self.first_active)).min(self.slots.len());
        let slots = self.slots.drain(..count).zip(self.first_active..);
        self.retired.extend(slots.map(|(slot, slice)| Retired {
            slice,
            iterations: slot.iterations,
            is_new,
            state: slot.end,
        }));
        self.first_active += count;
    }
}

impl<S: State, D> Block<S, D> {
    /// Lets the next sweep start where `token` stands, which is at the first active slice of all.
    fn lead_from(&mut self, token: &Token<S>) {
        let next = (self.next_token).get_or_insert_with(|| Box::new(token.clone()));
        next.follow(token);
    }
}

/// One thread's clone of a method.
#[derive(Clone)]
pub struct BlockWorker<M, S> {
    method: M,
    grid: TimeGrid,
    uses_history: bool,
    pub(super) rules: Rules,
    pub(super) norm: JumpNorm<S>,
}

impl<M: SliceMethod<S>, S: State> Phases for BlockWorker<M, S> {
    type Block = Box<Block<S, M::Data>>;
    type Token = Box<Token<S>>;

    fn fine(&mut self, block: &mut Self::Block) {
        self.method.fine(&mut block.slots, &mut block.summary.work);
    }

    fn coarse(&mut self, block: &mut Self::Block, cue: Cue<Self::Token>) -> (Self::Token, Status) {
        let mut token = match cue {
            Cue::Token(token) => token,
            Cue::Lead(decision) => {
                let mut token = (block.next_token.clone()).expect("a block that leads has a token");
                token.header.closes = decision == Decision::Accept;
                token
            }
        };
        token.header.end = token.header.end.min(block.failed);
        (block.slots).truncate(token.header.end.saturating_sub(block.first_active));
        if token.header.closes {
            Self::close(block, &mut token.header);
        } else {
            self.iterate(block, &mut token);
        }
        self.admit(block, &mut token);

        let (header, next) = (&token.header, block.slices.end);
        let is_done = header.front >= next.min(header.end);
        // The blocks beyond a cut are visited too, so that they report their work.
        let goes_on = next < self.rules.end.min(header.front + self.rules.window);
        let status = Status {
            is_done,
            leads: !is_done && header.front >= block.slices.start,
            has_fine_work: !block.slots.is_empty(),
            route: match (goes_on, block.is_last_here) {
                (false, _) => Route::Report,
                (true, false) => Route::NextBlock,
                (true, true) => Route::NextRank(next),
            },
        };
        (token, status)
    }
}

impl<M: SliceMethod<S>, S: State> BlockWorker<M, S> {
    pub(super) fn new(method: M, grid: &TimeGrid, norm: &JumpNorm<S>, uses_history: bool) -> Self {
        Self {
            method,
            grid: grid.clone(),
            uses_history,
            rules: Rules::default(),
            norm: norm.clone(),
        }
    }

    pub(super) fn step(&mut self, slice: usize, u: &mut S, work: &mut Work) -> Result<()> {
        (self.method).step(self.grid.span(slice), u, &mut self.norm, work)
    }

    /// Retires every slot as it is.
    fn close(block: &mut Block<S, M::Data>, header: &mut Header) {
        header.front += block.slots.len();
        block.summary.is_approximate |= !block.slots.is_empty();
        block.retire_before(header.front, false);
    }

    fn iterate(&mut self, block: &mut Block<S, M::Data>, token: &mut Token<S>) {
        for index in 0..block.slots.len() {
            let slice = block.first_active + index;
            let is_final = slice == token.header.front;
            if is_final {
                block.lead_from(token);
            }
            let slot = &mut block.slots[index];
            if let Err(cause) = self.correct(slice, slot, token, &mut block.summary) {
                let iteration = slot.iterations;
                block.cut(slice, iteration, cause, &mut token.header);
                break;
            }
            if is_final && let Some(next) = &mut block.next_token {
                next.header.blocking_error = token.header.blocking_error;
            }
        }
        block.retire_before(token.header.front, true);
    }

    /// One slice's coarse phase. It retires by moving the token's front.
    #[inline(always)]
    fn correct(
        &mut self,
        slice: usize,
        slot: &mut Slot<S, M::Data>,
        Token {
            header,
            value,
            previous,
        }: &mut Token<S>,
        summary: &mut Summary,
    ) -> Result<(), (CutKind, Error)> {
        let provisional = |error| (CutKind::Provisional, error);
        let (mode, norm) = (self.rules.mode, &mut self.norm);
        slot.iterations += 1;
        if let Some(error) = slot.error.take() {
            return Err(provisional(*error));
        }

        // 1. Take the new start value, and measure how far it has moved.
        let (mut moved, is_unmoved) = norm.compare(value, &slot.start);
        let is_final = slice == header.front;
        let is_exact = M::TERMINATES && is_final && is_unmoved;
        let is_judged = mode == StopMode::PerSlice && is_final && !is_exact;
        let mut bound = 0.0;
        if is_judged {
            let earlier = history(previous).map_or(&*value, |(_, earlier)| earlier);
            norm.take_whole_error();
            moved = norm.weigh(moved, [value, &slot.start], earlier);
            bound = norm.bound(|| norm.size(value));
        }
        let mut skips_event = false;
        if !is_unmoved {
            skips_event = self.method.separates(slot.span.start, value, &slot.start);
            slot.start.set_to(value);
        }

        // 2. Correct the end value.
        let rule = match mode {
            StopMode::LockStep(rule) => Some(rule),
            _ => None,
        };
        let arrival = Arrival {
            history: history(previous).filter(|_| self.uses_history),
            is_unmoved,
            is_final,
            is_judged: is_judged || rule.is_some(),
            rule,
        };
        let quality = (self.method)
            .correct(slot, &arrival, norm, value, &mut summary.work)
            .map_err(provisional)?;
        let change = norm.distance(value, &slot.end);
        if change == f64::INFINITY {
            require_finite(slot.span.end, value).map_err(provisional)?;
        }
        summary.note_change(slot.iterations, change);
        header.tally.change = larger(header.tally.change, change);
        (header.iterated, header.iterations) = (true, slot.iterations);

        // 3. Judge it.
        let size = |norm: &JumpNorm<S>| larger(norm.size(&slot.start), norm.size(value));
        let mut retires = is_exact
            || is_final && matches!(mode, StopMode::Fixed(count) if slot.iterations >= count);
        // However small a jump across an event is, its effect is not.
        let at_least = match skips_event || quality.skips_event {
            true => f64::INFINITY,
            false => 0.0,
        };
        let residual = larger(quality.residual, at_least);
        if is_judged {
            // The bound of the residual counts the end too, or it could not be met from a start at
            // zero. That of the move does not, so a move that misses it is scaled to this one.
            let whole = norm.bound(|| size(norm));
            let moved = if within(moved, bound) {
                moved
            } else {
                moved * ratio(whole, bound).max(1.0)
            };
            let measure = Measure {
                error: larger(moved, residual),
                bound: whole,
                previous: header.blocking_error,
                whole_error: larger(norm.take_whole_error(), at_least),
            };
            let front = (slice, slot.span.start);
            retires = (self.rules.limits).accepts(norm, &measure, front, slot.iterations)?;
            if !retires {
                header.blocking_error = measure.error;
            }
        } else if let Some(rule) = rule {
            let change = match rule {
                StopRule::LargestChange => norm.weigh(change, [value, &slot.end], &slot.start),
                _ => 0.0,
            };
            header.tally.reach(size(norm), norm);
            let whole_error = larger(norm.take_whole_error(), at_least);
            (header.tally).add([change, quality.jump, residual, whole_error]);
        }
        slot.end.set_to(value);
        if retires {
            header.front += 1;
            summary.is_approximate |= !is_exact;
        } else {
            (self.method)
                .hand_on(slot, arrival.history, value, &mut summary.work)
                .map_err(provisional)?;
        }
        if self.uses_history || retires && norm.is_by_component() {
            remember(previous, slot.span.start, &slot.start);
        }
        Ok(())
    }

    /// Runs the predictor on the slices that the window now lets in.
    fn admit(&mut self, block: &mut Block<S, M::Data>, token: &mut Token<S>) {
        for slice in block.first_active + block.slots.len()..block.slices.end {
            if slice >= token.header.end.min(token.header.front + self.rules.window) {
                break;
            }
            if slice == token.header.front {
                block.lead_from(token);
            }
            if let Err(error) = self.predict(slice, block, token) {
                return block.cut(slice, 0, (CutKind::Provisional, error), &mut token.header);
            }
        }
    }

    #[inline(always)]
    fn predict(
        &mut self,
        slice: usize,
        block: &mut Block<S, M::Data>,
        Token {
            header,
            value,
            previous,
        }: &mut Token<S>,
    ) -> Result<()> {
        let (span, start) = (self.grid.span(slice), value.clone());
        let history = history(previous).filter(|_| self.uses_history);
        let data = (self.method).predict(span, &start, history, value, &mut block.summary.work)?;
        if let Some(guess) = block.guess.next() {
            *value = guess;
        }
        if self.uses_history {
            remember(previous, span.start, &start);
        }
        if block.slots.capacity() == 0 {
            block.slots.reserve_exact(block.slices.len());
        }
        block.slots.push(Slot {
            span,
            start,
            end: value.clone(),
            data,
            iterations: 0,
            error: None,
        });
        if self.rules.mode == StopMode::Fixed(0) {
            header.front += 1;
            block.summary.is_approximate = true;
            block.retire_before(header.front, true);
        }
        Ok(())
    }
}
