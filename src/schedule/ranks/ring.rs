//! One rank's part of a pipeline whose blocks are dealt out around a ring of ranks.
//!
//! Every message goes to the right neighbour, and the last rank's to the first: tokens, the
//! decisions of a run in lock step, and one `STOP`. A rank sends that once its scheduler has
//! stopped, and leaves once it has received one too. It takes in messages even while it waits for
//! its own to leave. So every send is received, and nobody waits for ever.

use std::collections::VecDeque;
use std::sync::Mutex;

use rayon::ThreadPool;

use super::bytes::Encode;
use super::peer::Peer;
use super::wire::Pause;
use crate::schedule::scheduler::{Decision, Phases, Reporter, Scheduler};
use crate::schedule::threads::{self, Shared, lock};

/// A message starts with the slice that its token goes to, or with one of these.
const STOP: usize = usize::MAX;
const ACCEPT: usize = STOP - 1;
const CONTINUE: usize = STOP - 2;

/// Turns tokens into bytes and back.
pub(crate) trait Codec<T> {
    fn encode(&mut self, token: T, bytes: &mut Vec<u8>);

    /// `None` stops the run.
    fn decode(&mut self, slice: usize, bytes: &[u8]) -> Option<T>;
}

pub(crate) struct Ring<'a, T> {
    peer: &'a Peer,
    codec: &'a mut dyn Codec<T>,
    /// The ranks in the ring, which are the first ones.
    ranks: usize,
    /// Messages that have arrived and have not been read.
    inbox: VecDeque<Vec<u8>>,
    decisions_sent: usize,
    has_sent_stop: bool,
    has_read_stop: bool,
}

impl<'a, T> Ring<'a, T> {
    pub(crate) fn new(peer: &'a Peer, codec: &'a mut dyn Codec<T>, ranks: usize) -> Self {
        Self {
            peer,
            codec,
            ranks,
            inbox: VecDeque::new(),
            decisions_sent: 0,
            has_sent_stop: false,
            has_read_stop: false,
        }
    }

    /// Runs `scheduler` on the calling thread. A message is read only when no task is left, so the
    /// order of the tasks does not depend on when it arrived.
    pub(crate) fn run_in_order<P, R, B>(self, scheduler: Scheduler<P, R, B>, idle: &mut Vec<P>)
    where
        P: Phases<Token = T>,
        R: Reporter<P>,
        B: Iterator<Item = (usize, P::Block)>,
    {
        let (shared, panics) = (Mutex::new(Shared { scheduler, idle }), &self.peer.panics);
        self.run(&shared, true, || panics.run(|| run_task(&shared)).is_some());
    }

    /// Runs `scheduler` on `pool`, with a thread for each of `idle`, while this one does the talking.
    pub(crate) fn run_on_pool<P, R, B>(
        self,
        scheduler: Scheduler<P, R, B>,
        idle: &mut Vec<P>,
        pool: Option<&ThreadPool>,
    ) where
        P: Phases<Block: Send, Token = T> + Send,
        T: Send,
        R: Reporter<P> + Send,
        B: Iterator<Item = (usize, P::Block)> + Send,
    {
        let own_index = pool.map_or_else(rayon::current_thread_index, |pool| {
            pool.current_thread_index()
        });
        // A thread of the pool has to take tasks too: all others may be waiting as it does.
        let takes_tasks = own_index.is_some() || idle.len() == 1;
        let kept = usize::from(takes_tasks);
        let (shared, panics) = (&Mutex::new(Shared { scheduler, idle }), &self.peer.panics);
        let wrapper = &|runner: &mut dyn FnMut()| panics.run(runner).unwrap_or_default();
        threads::in_scope(pool, |scope| {
            self.run(shared, false, || {
                let mut held = lock(shared);
                let recruit = (held.idle.len() > kept).then(|| held.recruit());
                drop(held);
                if let Some(phases) = recruit.flatten() {
                    threads::spawn(shared, phases, scope, wrapper);
                }
                let task = || threads::install(pool, || run_task(shared));
                takes_tasks && panics.run(task).is_some()
            });
        });
    }

    /// `work` starts what tasks it can, and returns whether it has waited for one.
    fn run<P, R, B>(
        mut self,
        shared: &Mutex<Shared<'_, P, R, B>>,
        is_ordered: bool,
        mut work: impl FnMut() -> bool,
    ) where
        P: Phases<Token = T>,
        R: Reporter<P>,
        B: Iterator<Item = (usize, P::Block)>,
    {
        let mut pause = Pause::default();
        loop {
            let has_panicked = self.peer.panics.has_caught();
            if has_panicked {
                lock(shared).scheduler.decide(Decision::Stop);
            }
            self.take_in();
            let has_sent = self.send_next(shared);
            let has_task = !has_panicked && lock(shared).scheduler.has_task();
            let has_talked = has_sent || !(is_ordered && has_task) && self.read_next(shared);
            if has_talked || has_task && work() {
                pause = Pause::default();
            } else if self.has_sent_stop && self.has_read_stop && !has_task {
                // Runners on a pool finish what is left by themselves.
                return;
            } else {
                pause.wait();
            }
        }
    }

    fn take_in(&mut self) {
        let wire = &self.peer.wire;
        let left = (wire.rank() + self.ranks - 1) % self.ranks;
        self.inbox.extend(std::iter::from_fn(|| wire.poll(left)));
    }

    /// Sends a message if one is due, and returns whether one was.
    fn send_next<P, R, B>(&mut self, shared: &Mutex<Shared<'_, P, R, B>>) -> bool
    where
        P: Phases<Token = T>,
        R: Reporter<P>,
        B: Iterator<Item = (usize, P::Block)>,
    {
        let (peer, mut held) = (self.peer, lock(shared));
        let (scheduler, right) = (&mut held.scheduler, (peer.wire.rank() + 1) % self.ranks);
        // The last rank makes the decisions, and need not hear of them.
        let passes_decisions = scheduler.is_lock_step && right + 1 < self.ranks;
        let (address, token) = if self.has_sent_stop {
            return false;
        } else if scheduler.is_stopped() {
            self.has_sent_stop = true;
            (STOP, None)
        } else if passes_decisions && self.decisions_sent < scheduler.decisions {
            self.decisions_sent = scheduler.decisions;
            let accepts = scheduler.decision == Decision::Accept;
            (if accepts { ACCEPT } else { CONTINUE }, None)
        } else if let Some((slice, token)) = scheduler.take_outgoing() {
            (slice, Some(token))
        } else {
            return false;
        };
        drop(held);
        let mut bytes = address.to_bytes();
        let encode = || token.map(|token| self.codec.encode(token, &mut bytes));
        if peer.panics.run(encode).is_some() {
            // MPI need not move a long message between calls, so no task starts before it has left.
            peer.wire.send(&[(right, bytes)], || (), || self.take_in());
        }
        true
    }

    /// Hands the oldest message to the scheduler if that has room, and returns whether it did.
    fn read_next<P, R, B>(&mut self, shared: &Mutex<Shared<'_, P, R, B>>) -> bool
    where
        P: Phases<Token = T>,
        R: Reporter<P>,
        B: Iterator<Item = (usize, P::Block)>,
    {
        let Some(mut bytes) = self.inbox.front().map(Vec::as_slice) else {
            return false;
        };
        let (address, mut held) = (usize::take(&mut bytes).unwrap_or(STOP), lock(shared));
        self.has_read_stop |= address == STOP;
        match address {
            STOP => held.scheduler.decide(Decision::Stop),
            ACCEPT => held.scheduler.decide(Decision::Accept),
            CONTINUE => held.scheduler.decide(Decision::Continue),
            _ if held.scheduler.is_stopped() => {}
            slice if !held.scheduler.can_accept(slice) => return false,
            slice => {
                drop(held);
                let token = self.peer.panics.run(|| self.codec.decode(slice, bytes));
                match token.flatten() {
                    Some(token) => lock(shared).scheduler.accept(slice, token),
                    None => lock(shared).scheduler.decide(Decision::Stop),
                }
            }
        }
        self.inbox.pop_front();
        true
    }
}

/// Runs the next task, if there is one and a clone is free for it.
fn run_task<P, R, B>(shared: &Mutex<Shared<'_, P, R, B>>)
where
    P: Phases,
    R: Reporter<P>,
    B: Iterator<Item = (usize, P::Block)>,
{
    let mut held = lock(shared);
    let Some(mut phases) = held.recruit() else {
        return;
    };
    if let Some(task) = held.scheduler.next_task() {
        drop(held);
        let done = task.run(&mut phases);
        held = lock(shared);
        held.scheduler.complete(done);
    }
    held.idle.push(phases);
}
