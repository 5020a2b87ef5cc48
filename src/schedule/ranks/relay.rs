//! One rank's stretch of the pipeline: tokens come from the left and go to the right.
//!
//! Each token is answered by one byte, and the next one waits for that answer, which bounds the
//! messages in flight. In lock step the answer is the sweep's verdict. A rank that halts answers
//! `Halt` and sends a last message to the right, so every send is received and nobody waits for
//! ever.

use std::sync::Mutex;

use super::shield::Shield;
use super::wire::{Pause, Signal, Wire};
use crate::schedule::engine::{Engine, Phases, Reporter, Verdict};
use crate::schedule::threads::{self, Crew, lock};

// The last byte of a message.
const MORE: u8 = 0;
const LAST: u8 = 1;
const ABORT: u8 = 2;

static ANSWERS: [u8; 3] = [0, 1, 2];
const VERDICTS: [Verdict; 3] = [Verdict::Continue, Verdict::Accept, Verdict::Halt];

/// Turns tokens into bytes and back.
pub(crate) trait Codec<T> {
    /// The bytes, and whether no token follows this one to the next rank.
    fn encode(&mut self, token: T) -> (Vec<u8>, bool);

    /// `None` halts the run.
    fn decode(&mut self, bytes: &[u8]) -> Option<T>;
}

pub(crate) struct Relay<'a, C> {
    wire: &'a Wire,
    shield: &'a Shield,
    codec: &'a mut C,
    /// The neighbours, for as long as tokens come from or go to them.
    left: Option<usize>,
    right: Option<usize>,
    received: usize,
    /// The neighbours that wait for an answer, and that owe one.
    creditor: Option<usize>,
    debtor: Option<usize>,
    answer: Option<Signal>,
}

/// Who runs the tasks.
trait Hands<P: Phases, R, B> {
    /// Whether the calling thread does, in an order that must not depend on when messages arrive.
    const FIXED_ORDER: bool;

    fn engine<T>(&mut self, work: impl FnOnce(&mut Engine<P, R, B>) -> T) -> T;

    /// Runs one task, or starts a runner for it.
    fn work(&mut self);
}

struct Own<'a, P: Phases, R, B> {
    engine: Engine<P, R, B>,
    phases: P,
    shield: &'a Shield,
}

impl<P: Phases, R: Reporter<P>, B: Iterator<Item = P::Block>> Hands<P, R, B> for Own<'_, P, R, B> {
    const FIXED_ORDER: bool = true;

    fn engine<T>(&mut self, work: impl FnOnce(&mut Engine<P, R, B>) -> T) -> T {
        work(&mut self.engine)
    }

    fn work(&mut self) {
        if let Some(task) = self.engine.next_task() {
            self.shield
                .run(|| self.engine.complete(task.run(&mut self.phases)));
        }
    }
}

struct Pooled<'a, P: Phases, R, B, F> {
    crew: &'a Mutex<Crew<P, R, B>>,
    spawn: F,
}

impl<P, R, B, F> Hands<P, R, B> for Pooled<'_, P, R, B, F>
where
    P: Phases,
    R: Reporter<P>,
    B: Iterator<Item = P::Block>,
    F: Fn(P),
{
    const FIXED_ORDER: bool = false;

    fn engine<T>(&mut self, work: impl FnOnce(&mut Engine<P, R, B>) -> T) -> T {
        work(&mut lock(self.crew).engine)
    }

    fn work(&mut self) {
        let recruit = lock(self.crew).recruit();
        recruit.into_iter().for_each(&self.spawn);
    }
}

impl<'a, C> Relay<'a, C> {
    /// For this rank, one of the first `ranks`, which form the pipeline.
    pub(crate) fn new(wire: &'a Wire, shield: &'a Shield, codec: &'a mut C, ranks: usize) -> Self {
        let rank = wire.rank();
        Self {
            wire,
            shield,
            codec,
            left: rank.checked_sub(1),
            right: (rank + 1 < ranks).then_some(rank + 1),
            received: 0,
            creditor: None,
            debtor: None,
            answer: None,
        }
    }

    /// Runs `engine` on the calling thread.
    pub(crate) fn run_in_order<P, R, B>(self, engine: Engine<P, R, B>, phases: P)
    where
        P: Phases,
        R: Reporter<P>,
        B: Iterator<Item = P::Block>,
        C: Codec<P::Token>,
    {
        let shield = self.shield;
        self.run(&mut Own {
            engine,
            phases,
            shield,
        });
    }

    /// Runs `engine` on one thread of `pool` for each of `clones`, while this one does the talking.
    pub(crate) fn run_on_pool<P, R, B>(
        self,
        engine: Engine<P, R, B>,
        clones: Vec<P>,
        pool: Option<&rayon::ThreadPool>,
    ) where
        P: Phases<Block: Send, Token: Send> + Send,
        R: Reporter<P> + Send,
        B: Iterator<Item = P::Block> + Send,
        C: Codec<P::Token>,
    {
        let (crew, shield) = (
            &Mutex::new(Crew {
                engine,
                idle: clones,
            }),
            self.shield,
        );
        let guard = &|runner: &mut dyn FnMut()| shield.run(runner).unwrap_or_default();
        threads::in_scope(pool, |scope| {
            let spawn = |phases| threads::spawn(crew, phases, scope, guard);
            self.run(&mut Pooled { crew, spawn });
        });
    }

    fn run<P, R, B, H>(mut self, hands: &mut H)
    where
        H: Hands<P, R, B>,
        P: Phases,
        R: Reporter<P>,
        B: Iterator<Item = P::Block>,
        C: Codec<P::Token>,
    {
        if self.right.is_some() {
            hands.engine(Engine::export);
        }
        let (wire, mut outgoing) = (self.wire, self.serve(hands));
        while let Some(message) = outgoing {
            outgoing = if H::FIXED_ORDER {
                // MPI need not move a long message between calls, so a task would hold it back.
                wire.send_during(&[message], || ());
                self.serve(hands)
            } else {
                wire.send_during(&[message], || self.serve(hands))
            };
        }
        self.answer
            .into_iter()
            .for_each(Signal::wait_without_status);
    }

    /// Works and listens until there is a message for the right neighbour, or nothing is left.
    fn serve<P, R, B, H>(&mut self, hands: &mut H) -> Option<(usize, Vec<u8>)>
    where
        P: Phases,
        R: Reporter<P>,
        B: Iterator<Item = P::Block>,
        C: Codec<P::Token>,
        H: Hands<P, R, B>,
    {
        let mut pause = Pause::default();
        loop {
            let has_panicked = self.shield.has_caught();
            let view = hands.engine(|engine| {
                if has_panicked {
                    engine.judge(Verdict::Halt);
                }
                engine.view(self.received)
            });
            if let Some(verdict) = view.answer
                && let Some(left) = self.creditor.take()
            {
                self.answer
                    .take()
                    .into_iter()
                    .for_each(Signal::wait_without_status);
                self.answer = Some(self.wire.signal(left, &ANSWERS[verdict as usize]));
            }
            let must_send = self.right.is_some() && (view.is_halted || view.has_outgoing);
            if must_send && self.debtor.is_none() {
                let token = hands
                    .engine(Engine::take_outgoing)
                    .filter(|_| !view.is_halted);
                return self.message(token, hands);
            }
            // In fixed order a message is read only when nothing else can be done, and the state
            // alone says from which side.
            let is_stuck = !view.has_task && (view.is_lock_step || self.left.is_none());
            let debtor = self
                .debtor
                .filter(|_| !H::FIXED_ORDER || must_send || is_stuck);
            let may_receive = self.creditor.is_none() && (view.is_halted || view.has_room);
            let is_busy = H::FIXED_ORDER && (view.has_task || debtor.is_some());
            let left = self.left.filter(|_| may_receive && !is_busy);

            if view.has_task && (!H::FIXED_ORDER || debtor.is_none()) {
                hands.work();
                if H::FIXED_ORDER {
                    pause = Pause::default();
                    continue;
                }
            }
            if let Some(byte) = debtor.and_then(|right| self.wire.poll_signal(right)) {
                self.debtor = None;
                hands.engine(|engine| engine.judge(VERDICTS[usize::from(byte)]));
            } else if let Some(bytes) = left.and_then(|left| self.wire.poll(left)) {
                self.receive(bytes, view.is_halted, hands);
            } else if [self.left, self.right, self.creditor, self.debtor] == [None; 4] {
                // Runners on a pool finish what is left by themselves.
                return None;
            } else {
                pause.wait();
                continue;
            }
            pause = Pause::default();
        }
    }

    /// The message for `token`, or without one the news that this rank has halted.
    fn message<P, R, B>(
        &mut self,
        token: Option<P::Token>,
        hands: &mut impl Hands<P, R, B>,
    ) -> Option<(usize, Vec<u8>)>
    where
        P: Phases,
        R: Reporter<P>,
        B: Iterator<Item = P::Block>,
        C: Codec<P::Token>,
    {
        let right = self.right.take()?;
        let Some((mut bytes, is_last)) =
            token.and_then(|token| self.shield.run(|| self.codec.encode(token)))
        else {
            hands.engine(|engine| engine.judge(Verdict::Halt));
            return Some((right, vec![ABORT]));
        };
        bytes.push(if is_last { LAST } else { MORE });
        (self.debtor, self.right) = (Some(right), (!is_last).then_some(right));
        Some((right, bytes))
    }

    fn receive<P, R, B>(
        &mut self,
        mut bytes: Vec<u8>,
        is_halted: bool,
        hands: &mut impl Hands<P, R, B>,
    ) where
        P: Phases,
        R: Reporter<P>,
        B: Iterator<Item = P::Block>,
        C: Codec<P::Token>,
    {
        let kind = bytes.pop().unwrap_or(ABORT);
        self.received += 1;
        self.creditor = self.left.filter(|_| kind != ABORT);
        self.left = self.left.filter(|_| kind == MORE);
        let decode = || self.codec.decode(&bytes);
        let token = (kind != ABORT && !is_halted)
            .then(|| self.shield.run(decode))
            .flatten()
            .flatten();
        hands.engine(|engine| match token {
            Some(token) => engine.accept(token),
            None => engine.judge(Verdict::Halt),
        });
    }
}
