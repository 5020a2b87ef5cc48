//! The end of the pipeline: blocks go to the record, and sweeps to the judge.

use std::ops::ControlFlow;

use super::block::{Block, Mode, Plan, Worker};
use super::scheme::Scheme;
use super::token::Token;
use crate::engine::recorder::Recorder;
use crate::engine::verdict::Judge;
use crate::run::settings::{Meter, Settings};
use crate::run::start::Event;
use crate::schedule::engine::{Reporter, Verdict};
use crate::state::State;

pub(super) struct Ledger<'r, 'o, S, O: ?Sized> {
    recorder: &'r mut Recorder<'o, S, O>,
    judge: Option<Box<(Judge, Meter<S>)>>,
    sweeps: usize,
}

impl<'r, 'o, S, O: ?Sized> Ledger<'r, 'o, S, O> {
    pub(super) fn new(
        recorder: &'r mut Recorder<'o, S, O>,
        settings: &Settings<S>,
        plan: &Plan,
    ) -> Self {
        let judge = match plan.mode {
            Mode::LockStep(rule) => Some(Judge::new(rule, plan.max_iterations, plan.terminates)),
            _ => None,
        };
        Self {
            recorder,
            judge: judge.map(|judge| Box::new((judge, settings.meter()))),
            sweeps: 0,
        }
    }
}

impl<C: Scheme<S>, S: State, O> Reporter<Worker<C, S>> for Ledger<'_, '_, S, O>
where
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    fn watches(&self) -> bool {
        // A verdict can end the run, and by then the retired slices must be on record.
        self.recorder.is_watched() || self.judge.is_some()
    }

    fn block(&mut self, block: &mut Box<Block<S, C::Data>>) -> bool {
        let recorder = &mut *self.recorder;
        recorder.absorb(&mut block.summary);
        for retired in block.retired.drain(..) {
            if retired.is_new {
                recorder.iterate(retired.slice, retired.iterations, &retired.state);
            }
            recorder.finish(retired.slice, retired.iterations, retired.state);
        }
        for (slot, slice) in block.slots.iter().zip(block.first_active..) {
            recorder.iterate(slice, slot.iterations, &slot.end);
        }
        if block.is_done
            && let Some((_, error)) = block.failure.take()
        {
            recorder.fail(error);
        }
        // After a failure the token ends the blocks to the right, which still add their work.
        !recorder.is_cancelled()
    }

    fn sweep(&mut self, token: Box<Token<S>>) -> Verdict {
        let (header, recorder) = (&token.header, &mut *self.recorder);
        if header.iterated {
            self.sweeps += 1;
            recorder.sweep(self.sweeps, header.tally.change);
        }
        if recorder.is_cancelled() {
            return Verdict::Halt;
        }
        let is_open = header.iterations > 0 && header.front < header.end;
        let Some((judge, meter)) = self.judge.as_deref_mut().filter(|_| is_open) else {
            return Verdict::Continue;
        };
        let time = recorder.solution.grid.point(header.front);
        match judge.accepts(meter, &header.tally, header.iterations, time) {
            Ok(true) => Verdict::Accept,
            Ok(false) => Verdict::Continue,
            Err(error) => {
                recorder.fail(error.in_slice(header.front, header.iterations));
                Verdict::Halt
            }
        }
    }
}
