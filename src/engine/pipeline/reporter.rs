//! The end of the pipeline: blocks go to the record, and sweeps to the stop rule.

use super::block::{Block, BlockWorker};
use super::method::SliceMethod;
use super::token::Token;
use crate::engine::recorder::Recorder;
use crate::engine::recovery::Cut;
use crate::engine::stop::SweepTest;
use crate::engine::{Observer, Stretch};
use crate::schedule::scheduler::{Decision, Reporter};
use crate::state::State;

/// Sweeps without progress after which an iteration that does not end exact is given up. On a
/// chaotic flow the changes stay as large as the solution for dozens of them.
const PATIENCE: usize = 50;

pub(super) struct BlockReporter<'r, 'o, S, O: ?Sized> {
    recorder: &'r mut Recorder<'o, S, O>,
    test: Option<Box<SweepTest<S>>>,
    /// The end of the stretch.
    end: usize,
}

impl<'r, 'o, S: State, O: ?Sized> BlockReporter<'r, 'o, S, O> {
    pub(super) fn new(
        recorder: &'r mut Recorder<'o, S, O>,
        stretch: &Stretch<'_, S>,
        terminates: bool,
    ) -> Self {
        Self {
            recorder,
            test: SweepTest::new(stretch, (!terminates).then_some(PATIENCE)).map(Box::new),
            end: stretch.slices.end,
        }
    }
}

impl<M, S, O> Reporter<BlockWorker<M, S>> for BlockReporter<'_, '_, S, O>
where
    M: SliceMethod<S>,
    S: State,
    O: Observer<S> + ?Sized,
{
    fn watches(&self) -> bool {
        // A test can end the stretch, and by then the retired slices must be on record.
        self.recorder.is_watched() || self.test.is_some()
    }

    fn block(&mut self, block: &mut Box<Block<S, M::Data>>) -> bool {
        let recorder = &mut *self.recorder;
        recorder.report.summary.absorb(&mut block.summary, 0);
        for retired in block.retired.drain(..) {
            if retired.is_new {
                recorder.iterate(retired.slice, retired.iterations, &retired.state);
            }
            recorder.finish(retired.slice, retired.iterations, retired.state);
        }
        for (slot, slice) in block.slots.iter().zip(block.first_active..) {
            recorder.iterate(slice, slot.iterations, &slot.end);
        }
        if let Some(cut) = block.cut.take() {
            recorder.cut(*cut);
        }
        recorder.is_running()
    }

    fn sweep(&mut self, token: Box<Token<S>>) -> Decision {
        let (header, recorder) = (&token.header, &mut *self.recorder);
        if header.iterated {
            recorder.sweep(header.sweep, header.tally.change);
            if header.end < self.end {
                (recorder.report.summary).note_change(header.iterations.max(1), f64::INFINITY);
            }
        }
        if !recorder.is_running() || header.front >= header.end {
            return Decision::Stop;
        }
        let Some(test) = self.test.as_mut().filter(|_| header.iterated) else {
            return Decision::Continue;
        };
        let front = (header.front, recorder.solution.grid.point(header.front));
        match test.accepts(&header.tally, front, header.iterations) {
            Ok(true) => Decision::Accept,
            Ok(false) => Decision::Continue,
            Err((kind, error)) => {
                recorder.cut(Cut::new(
                    kind,
                    header.front..header.end,
                    header.iterations,
                    error,
                ));
                Decision::Stop
            }
        }
    }
}
