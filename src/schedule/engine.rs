//! The pipeline, as a state machine that hands out tasks and runs none.
//!
//! Consecutive slices form blocks. Each sweep is one token that visits the blocks from left to
//! right. A block's coarse phase needs that token and its own fine phase, and its next fine phase
//! needs nothing more, so there is no barrier between sweeps. A block has room for one waiting
//! token, which keeps its left neighbour from running ahead.

use std::collections::VecDeque;

/// The work of a driver. Each worker has a clone.
pub trait Phases {
    type Block;
    type Token: Token;

    fn fine(&mut self, block: &mut Self::Block);

    fn coarse(&mut self, block: &mut Self::Block, cue: Cue<Self::Token>) -> (Self::Token, Status);
}

pub trait Token {
    /// Whether the slice after the last one visited may start.
    fn admits_more(&self) -> bool;
}

/// What starts a coarse phase.
pub enum Cue<T> {
    Token(T),
    /// No slice to the left is active, so the block starts the next sweep itself.
    Lead(Verdict),
}

/// A block after its coarse phase.
#[derive(Clone, Copy, Default)]
pub struct Status {
    pub(crate) is_done: bool,
    pub(crate) leads: bool,
    pub(crate) has_fine_work: bool,
}

/// The judgement of a whole sweep. Only a run in lock step waits for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Continue,
    /// The next sweep retires all active slices as they are.
    Accept,
    Halt,
}

/// The one receiver of results. It sees blocks and sweeps in the order in which they end.
pub trait Reporter<P: Phases> {
    /// Whether it wants a block after every coarse phase, and not only when the block is done.
    fn watches(&self) -> bool;

    /// Returns whether the run may go on.
    fn block(&mut self, block: &mut P::Block) -> bool;

    fn sweep(&mut self, token: P::Token) -> Verdict;
}

pub enum Task<P: Phases, R> {
    Fine(usize, P::Block),
    Coarse(usize, P::Block, Cue<P::Token>),
    Report(R, Report<P>),
}

pub enum Report<P: Phases> {
    Block {
        id: usize,
        block: P::Block,
        is_done: bool,
    },
    Sweep(P::Token),
}

pub enum Done<P: Phases, R> {
    Fine(usize, P::Block),
    Coarse(usize, P::Block, P::Token, Status),
    BlockReported(R, usize, Option<P::Block>, bool),
    SweepReported(R, Verdict),
}

impl<P: Phases, R: Reporter<P>> Task<P, R> {
    pub(crate) fn run(self, phases: &mut P) -> Done<P, R> {
        match self {
            Self::Fine(id, mut block) => {
                phases.fine(&mut block);
                Done::Fine(id, block)
            }
            Self::Coarse(id, mut block, cue) => {
                let (token, status) = phases.coarse(&mut block, cue);
                Done::Coarse(id, block, token, status)
            }
            Self::Report(
                mut reporter,
                Report::Block {
                    id,
                    mut block,
                    is_done,
                },
            ) => {
                let goes_on = reporter.block(&mut block);
                Done::BlockReported(reporter, id, (!is_done).then_some(block), goes_on)
            }
            Self::Report(mut reporter, Report::Sweep(token)) => {
                let verdict = reporter.sweep(token);
                Done::SweepReported(reporter, verdict)
            }
        }
    }
}

/// A block's place in the pipeline.
struct Seat<P: Phases> {
    /// The block, while it waits for a token or a verdict.
    block: Option<P::Block>,
    inbox: Option<P::Token>,
    status: Status,
    /// The count of verdicts that its next phase needs.
    verdicts_needed: usize,
}

pub struct Engine<P: Phases, R, B> {
    /// The blocks that no token has reached yet.
    unopened: B,
    seats: VecDeque<Seat<P>>,
    /// The id of the first seat.
    base: usize,
    fine: VecDeque<(usize, P::Block)>,
    coarse: VecDeque<(usize, P::Block)>,
    reports: VecDeque<Report<P>>,
    /// Away while a report runs, so that no lock is held across the observer.
    reporter: Option<R>,
    watches: bool,
    lock_step: bool,
    verdicts: usize,
    verdict: Verdict,
    /// Whether tokens go on to another process, and the one that waits for that.
    exports: bool,
    outbox: Option<P::Token>,
}

impl<P: Phases, R: Reporter<P>, B: Iterator<Item = P::Block>> Engine<P, R, B> {
    pub(crate) fn new(blocks: B, reporter: R, lock_step: bool) -> Self {
        Self {
            unopened: blocks,
            seats: VecDeque::new(),
            base: 0,
            fine: VecDeque::new(),
            coarse: VecDeque::new(),
            reports: VecDeque::new(),
            watches: reporter.watches(),
            reporter: Some(reporter),
            lock_step,
            verdicts: 0,
            verdict: Verdict::Continue,
            exports: false,
            outbox: None,
        }
    }

    /// Gives the first block a token.
    pub(crate) fn accept(&mut self, token: P::Token) {
        self.deliver(self.base, token);
    }

    /// Reports go first, since they free memory, then the serial coarse chain.
    pub(crate) fn next_task(&mut self) -> Option<Task<P, R>> {
        if self.reporter.is_some()
            && let Some(report) = self.reports.pop_front()
        {
            return self
                .reporter
                .take()
                .map(|reporter| Task::Report(reporter, report));
        }
        if self.is_halted() {
            return None;
        }
        if let Some((id, block)) = self.coarse.pop_front() {
            let token = self.seats[id - self.base].inbox.take();
            if id > self.base {
                self.offer_coarse(id - 1);
            }
            let cue = token.map_or(Cue::Lead(self.verdict), Cue::Token);
            return Some(Task::Coarse(id, block, cue));
        }
        self.fine
            .pop_front()
            .map(|(id, block)| Task::Fine(id, block))
    }

    pub(crate) fn has_task(&self) -> bool {
        let reports = self.reporter.is_some() && !self.reports.is_empty();
        reports || !self.is_halted() && self.coarse.len() + self.fine.len() > 0
    }

    pub(crate) fn complete(&mut self, done: Done<P, R>) {
        match done {
            Done::Fine(id, block) => {
                self.seats[id - self.base].block = Some(block);
                self.offer_coarse(id);
            }
            Done::Coarse(id, block, token, status) => {
                let seat = &mut self.seats[id - self.base];
                seat.status = status;
                if self.lock_step {
                    seat.verdicts_needed = self.verdicts + 1;
                }
                let is_done = status.is_done;
                if is_done || self.watches {
                    self.reports.push_back(Report::Block { id, block, is_done });
                } else {
                    self.start_sweep(id, block);
                }
                self.deliver(id + 1, token);
            }
            Done::BlockReported(reporter, id, block, goes_on) => {
                self.reporter = Some(reporter);
                if !goes_on {
                    self.judge(Verdict::Halt);
                }
                match block {
                    Some(block) => self.start_sweep(id, block),
                    // Blocks are done, and reported, from left to right.
                    None => {
                        self.seats.pop_front();
                        self.base += 1;
                    }
                }
            }
            Done::SweepReported(reporter, verdict) => {
                self.reporter = Some(reporter);
                self.judge(verdict);
            }
        }
    }

    pub(crate) fn judge(&mut self, verdict: Verdict) {
        if self.is_halted() {
            return;
        }
        self.verdict = verdict;
        self.verdicts += 1;
        if self.lock_step {
            for index in 0..self.seats.len() {
                let seat = &mut self.seats[index];
                if seat.verdicts_needed == self.verdicts
                    && let Some(block) = seat.block.take()
                {
                    self.start_sweep(self.base + index, block);
                }
            }
        }
    }

    pub(crate) fn is_halted(&self) -> bool {
        self.verdict == Verdict::Halt
    }

    /// Moves on a block whose coarse phase is over and reported.
    fn start_sweep(&mut self, id: usize, block: P::Block) {
        let seat = &mut self.seats[id - self.base];
        let is_released = self.verdicts >= seat.verdicts_needed;
        if is_released && seat.status.has_fine_work && self.verdict == Verdict::Continue {
            self.fine.push_back((id, block));
        } else {
            seat.block = Some(block);
            self.offer_coarse(id);
        }
    }

    fn deliver(&mut self, id: usize, token: P::Token) {
        if id - self.base == self.seats.len()
            && token.admits_more()
            && let Some(block) = self.unopened.next()
        {
            self.seats.push_back(Seat {
                block: Some(block),
                inbox: None,
                status: Status::default(),
                verdicts_needed: 0,
            });
        }
        match self.seats.get_mut(id - self.base) {
            Some(seat) => {
                seat.inbox = Some(token);
                self.offer_coarse(id);
            }
            None if self.exports => self.outbox = Some(token),
            None => self.reports.push_back(Report::Sweep(token)),
        }
    }

    /// Whether seat `index`, or what follows the last seat, can take a token.
    fn has_room(&self, index: usize) -> bool {
        self.seats
            .get(index)
            .map_or(&self.outbox, |seat| &seat.inbox)
            .is_none()
    }

    /// Queues the coarse phase of block `id`, if it waits for nothing.
    fn offer_coarse(&mut self, id: usize) {
        let has_room = self.has_room(id - self.base + 1);
        let seat = &mut self.seats[id - self.base];
        if has_room
            && (seat.inbox.is_some() || seat.status.leads)
            && self.verdicts >= seat.verdicts_needed
            && let Some(block) = seat.block.take()
        {
            self.coarse.push_back((id, block));
        }
    }
}

/// The ends of a pipeline that is one stretch of a longer one.
#[cfg(feature = "mpi")]
impl<P: Phases, R: Reporter<P>, B: Iterator<Item = P::Block>> Engine<P, R, B> {
    /// Makes tokens end in the outbox, and not with the reporter.
    pub(crate) fn export(&mut self) {
        self.exports = true;
    }

    /// The state of both ends, after `received` tokens have come from the left.
    pub(crate) fn view(&self, received: usize) -> View {
        let is_judged = self.is_halted() || !self.lock_step || self.verdicts >= received;
        // A token waits for the reports before it, since one of them may cancel the run.
        let is_reporting = self.reporter.is_none() || !self.reports.is_empty();
        View {
            has_task: self.has_task(),
            has_room: self.has_room(0),
            has_outgoing: self.outbox.is_some() && !is_reporting,
            is_halted: self.is_halted(),
            is_lock_step: self.lock_step,
            answer: is_judged.then_some(self.verdict),
        }
    }

    pub(crate) fn take_outgoing(&mut self) -> Option<P::Token> {
        let token = self.outbox.take()?;
        if let Some(last) = self.seats.len().checked_sub(1) {
            self.offer_coarse(self.base + last);
        }
        Some(token)
    }
}

#[cfg(feature = "mpi")]
pub(crate) struct View {
    pub(crate) has_task: bool,
    pub(crate) has_room: bool,
    pub(crate) has_outgoing: bool,
    pub(crate) is_halted: bool,
    pub(crate) is_lock_step: bool,
    /// What to tell the sender of the last token, once that is known.
    pub(crate) answer: Option<Verdict>,
}
