//! The order of a pipeline's work, as a state machine that hands out tasks and runs none.
//!
//! Consecutive slices form blocks. Each sweep is one token that visits the blocks from left to
//! right. A block's coarse phase needs that token and its own fine phase, and its next fine phase
//! needs nothing more, so there is no barrier between sweeps. A block has room for one waiting
//! token, which keeps its left neighbour from running ahead.

use std::collections::VecDeque;

/// The two phases of a block. Each thread has a clone.
pub trait Phases {
    type Block;
    type Token;

    fn fine(&mut self, block: &mut Self::Block);

    fn coarse(&mut self, block: &mut Self::Block, cue: Cue<Self::Token>) -> (Self::Token, Status);
}

/// What starts a coarse phase.
pub enum Cue<T> {
    Token(T),
    /// No slice to the left is active, so the block starts the next sweep itself.
    Lead(Decision),
}

/// A block after its coarse phase.
#[derive(Clone, Copy, Default)]
pub struct Status {
    pub(crate) is_done: bool,
    pub(crate) leads: bool,
    pub(crate) has_fine_work: bool,
    pub(crate) route: Route,
}

/// Where a token goes after a block.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Route {
    /// To the reporter: its sweep is over.
    #[default]
    Report,
    NextBlock,
    /// To the block that starts at this slice, on the next rank.
    NextRank(usize),
}

/// What follows from a whole sweep. Only a run in lock step waits for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Continue,
    /// The next sweep retires all active slices as they are.
    Accept,
    /// No phase starts any more.
    Stop,
}

/// The one receiver of results. It sees blocks and sweeps in the order in which they end.
pub trait Reporter<P: Phases> {
    /// Whether it wants a block after every coarse phase, and not only when the block is done.
    fn watches(&self) -> bool;

    /// Returns whether the run may go on.
    fn block(&mut self, block: &mut P::Block) -> bool;

    fn sweep(&mut self, token: P::Token) -> Decision;
}

/// Work that owns all it needs. Blocks are numbered in the order in which they were opened.
pub enum Task<P: Phases, R> {
    Fine(usize, P::Block),
    Coarse(usize, P::Block, Cue<P::Token>),
    Report(R, Report<P>),
}

pub enum Report<P: Phases> {
    /// With whether the block is done.
    Block(usize, P::Block, bool),
    Sweep(P::Token),
}

pub enum Done<P: Phases, R> {
    Fine(usize, P::Block),
    Coarse(usize, P::Block, P::Token, Status),
    /// With the block unless it is done, and whether the run may go on.
    BlockReported(R, usize, Option<P::Block>, bool),
    SweepReported(R, Decision),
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
            Self::Report(mut reporter, Report::Block(id, mut block, is_done)) => {
                let goes_on = reporter.block(&mut block);
                Done::BlockReported(reporter, id, (!is_done).then_some(block), goes_on)
            }
            Self::Report(mut reporter, Report::Sweep(token)) => {
                let decision = reporter.sweep(token);
                Done::SweepReported(reporter, decision)
            }
        }
    }
}

/// A block that a token has reached, and that is not done.
struct OpenBlock<P: Phases> {
    first_slice: usize,
    /// The block, while it waits for a token or a decision.
    waiting: Option<P::Block>,
    inbox: Option<P::Token>,
    status: Status,
    /// The count of decisions that its next phase needs.
    decisions_needed: usize,
}

pub struct Scheduler<P: Phases, R, B> {
    /// The blocks that no token has reached yet, each with its first slice.
    unopened: B,
    open: VecDeque<OpenBlock<P>>,
    /// The number of the first open block.
    base: usize,
    fine: VecDeque<(usize, P::Block)>,
    coarse: VecDeque<(usize, P::Block)>,
    reports: VecDeque<Report<P>>,
    /// Away while a report runs, so that no lock is held across the observer.
    reporter: Option<R>,
    watches: bool,
    pub(super) is_lock_step: bool,
    /// The count of decisions so far, and the last of them.
    pub(super) decisions: usize,
    pub(super) decision: Decision,
    /// Tokens for the next rank, each with the slice that it goes to.
    outbox: VecDeque<(usize, P::Token)>,
}

impl<P: Phases, R: Reporter<P>, B: Iterator<Item = (usize, P::Block)>> Scheduler<P, R, B> {
    pub(crate) fn new(blocks: B, reporter: R, is_lock_step: bool) -> Self {
        Self {
            unopened: blocks,
            open: VecDeque::new(),
            base: 0,
            fine: VecDeque::new(),
            coarse: VecDeque::new(),
            reports: VecDeque::new(),
            watches: reporter.watches(),
            reporter: Some(reporter),
            is_lock_step,
            decisions: 0,
            decision: Decision::Continue,
            outbox: VecDeque::new(),
        }
    }

    /// Gives a token to the block that starts at `slice`, which has room for it.
    pub(crate) fn accept(&mut self, slice: usize, token: P::Token) {
        self.deliver(self.base + self.index_of(slice), token);
    }

    /// Reports go first, since they free memory, then the serial coarse chain.
    pub(crate) fn next_task(&mut self) -> Option<Task<P, R>> {
        if self.reporter.is_some()
            && let Some(report) = self.reports.pop_front()
        {
            return Some(Task::Report(self.reporter.take()?, report));
        }
        if self.is_stopped() {
            return None;
        }
        if let Some((id, block)) = self.coarse.pop_front() {
            let token = self.open[id - self.base].inbox.take();
            if id > self.base {
                self.offer_coarse(id - 1);
            }
            let cue = token.map_or(Cue::Lead(self.decision), Cue::Token);
            return Some(Task::Coarse(id, block, cue));
        }
        let (id, block) = self.fine.pop_front()?;
        Some(Task::Fine(id, block))
    }

    pub(crate) fn has_task(&self) -> bool {
        let reports = self.reporter.is_some() && !self.reports.is_empty();
        reports || !self.is_stopped() && self.coarse.len() + self.fine.len() > 0
    }

    pub(crate) fn complete(&mut self, done: Done<P, R>) {
        match done {
            Done::Fine(id, block) => {
                self.open[id - self.base].waiting = Some(block);
                self.offer_coarse(id);
            }
            Done::Coarse(id, block, token, status) => {
                let open = &mut self.open[id - self.base];
                open.status = status;
                if self.is_lock_step {
                    open.decisions_needed = self.decisions + 1;
                }
                let is_reported = status.is_done || self.watches;
                let kept = if is_reported {
                    (self.reports).push_back(Report::Block(id, block, status.is_done));
                    None
                } else {
                    Some(block)
                };
                match status.route {
                    Route::Report => self.reports.push_back(Report::Sweep(token)),
                    Route::NextBlock => self.deliver(id + 1, token),
                    Route::NextRank(slice) => self.outbox.push_back((slice, token)),
                }
                if let Some(block) = kept {
                    self.start_sweep(id, block);
                }
            }
            Done::BlockReported(reporter, id, block, goes_on) => {
                self.reporter = Some(reporter);
                if !goes_on {
                    self.decide(Decision::Stop);
                }
                match block {
                    Some(block) => self.start_sweep(id, block),
                    // Blocks are done, and reported, from left to right.
                    None => {
                        self.open.pop_front();
                        self.base += 1;
                    }
                }
            }
            Done::SweepReported(reporter, decision) => {
                self.reporter = Some(reporter);
                self.decide(decision);
            }
        }
    }

    pub(crate) fn decide(&mut self, decision: Decision) {
        if self.is_stopped() {
            return;
        }
        self.decision = decision;
        self.decisions += 1;
        for index in 0..if self.is_lock_step {
            self.open.len()
        } else {
            0
        } {
            let open = &mut self.open[index];
            if open.decisions_needed == self.decisions
                && let Some(block) = open.waiting.take()
            {
                self.start_sweep(self.base + index, block);
            }
        }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.decision == Decision::Stop
    }

    /// Moves on a block whose coarse phase is over and reported.
    fn start_sweep(&mut self, id: usize, block: P::Block) {
        let open = &mut self.open[id - self.base];
        let is_released = self.decisions >= open.decisions_needed;
        if is_released && open.status.has_fine_work && self.decision == Decision::Continue {
            self.fine.push_back((id, block));
        } else {
            open.waiting = Some(block);
            self.offer_coarse(id);
        }
    }

    fn index_of(&self, slice: usize) -> usize {
        self.open.partition_point(|open| open.first_slice < slice)
    }

    fn deliver(&mut self, id: usize, token: P::Token) {
        if id - self.base == self.open.len() {
            let Some((first_slice, block)) = self.unopened.next() else {
                return;
            };
            self.open.push_back(OpenBlock {
                first_slice,
                waiting: Some(block),
                inbox: None,
                status: Status::default(),
                decisions_needed: 0,
            });
        }
        self.open[id - self.base].inbox = Some(token);
        self.offer_coarse(id);
    }

    fn has_room(&self, index: usize) -> bool {
        self.open.get(index).is_none_or(|open| open.inbox.is_none())
    }

    /// Queues the coarse phase of block `id`, if it waits for nothing.
    fn offer_coarse(&mut self, id: usize) {
        let index = id - self.base;
        let has_room = match self.open[index].status.route {
            Route::Report => true,
            Route::NextBlock => self.has_room(index + 1),
            Route::NextRank(_) => self.outbox.is_empty(),
        };
        let open = &mut self.open[index];
        if has_room
            && (open.inbox.is_some() || open.status.leads)
            && self.decisions >= open.decisions_needed
            && let Some(block) = open.waiting.take()
        {
            self.coarse.push_back((id, block));
        }
    }

    /// Whether the block that starts at `slice` can take a token.
    #[cfg(any(test, feature = "mpi"))]
    pub(super) fn can_accept(&self, slice: usize) -> bool {
        self.has_room(self.index_of(slice))
    }

    /// The next token for the next rank. It waits for the reports before it, since one of them may
    /// cancel the run, and no later slice may then finish.
    #[cfg(any(test, feature = "mpi"))]
    pub(super) fn take_outgoing(&mut self) -> Option<(usize, P::Token)> {
        if self.reporter.is_none() || !self.reports.is_empty() || self.is_stopped() {
            return None;
        }
        let outgoing = self.outbox.pop_front()?;
        (self.base..self.base + self.open.len()).for_each(|id| self.offer_coarse(id));
        Some(outgoing)
    }
}

#[cfg(test)]
mod tests;
