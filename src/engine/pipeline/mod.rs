//! What the pipelined drivers share: admitting, iterating and retiring slices.
//!
//! A driver supplies the numerics of one slice as a [`Scheme`]. This module gives it the stop
//! rules, windows, observers, failure handling and both back ends.

mod block;
mod ledger;
#[cfg(feature = "mpi")]
mod ranks;
mod scheme;
mod token;

use std::marker::PhantomData;
use std::ops::{ControlFlow, Range};

#[cfg(feature = "mpi")]
pub(crate) use ranks::{solve_distributed, solve_unthreaded};
pub(crate) use scheme::{
    Arrival, CORRECTION_ALLOWANCE, Quality, Scheme, Slot, SlotPropagator, spoil,
};

use self::block::{Block, Mode, Plan, Worker};
use self::ledger::Ledger;
use self::token::Token;
use crate::engine::recorder::{Outset, Recorder, record};
use crate::error::Result;
use crate::propagator::Profile;
use crate::run::settings::{Count, HasSettings, Settings, StopRule};
use crate::run::solution::{Failure, Solution};
use crate::run::start::{Event, Run, Watcher};
use crate::schedule::engine::Engine;
use crate::schedule::{TimeGrid, threads};
use crate::state::State;

/// Iterations that a driver without finite termination may take, beyond one per active slice.
const DEFAULT_ITERATIONS: usize = 100;

/// A driver that runs on the pipeline.
pub trait Pipelined: HasSettings<State: State> {
    #[doc(hidden)]
    type Scheme: Scheme<Self::State>;

    /// A clone of the numerics, for one run.
    #[doc(hidden)]
    fn scheme(&self) -> Self::Scheme;
}

/// Runs `driver` on the threads of the run's pool.
pub(crate) fn solve_threaded<D, S, O>(
    driver: &D,
    grid: &TimeGrid,
    run: Run<'_, S, O>,
) -> Result<Solution<S>, Failure<S>>
where
    D: Pipelined<State = S, Scheme: Scheme<S, Data: Send> + Send>,
    S: State + Send,
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
{
    let (scheme, settings) = (driver.scheme(), driver.settings());
    record(settings, grid, run, |outset, recorder| {
        let threads = rayon::current_num_threads();
        solve(scheme, settings, grid, outset, recorder, threads)
    })
}

/// Runs `scheme` from `u0` on at most `threads` threads.
pub(crate) fn solve_unobserved<C, S>(
    scheme: C,
    settings: &Settings<S>,
    grid: &TimeGrid,
    u0: &S,
    threads: usize,
) -> Result<Solution<S>, Failure<S>>
where
    C: Scheme<S, Data: Send> + Send,
    S: State + Send,
{
    let (mut recorder, outset) = Recorder::open(grid, settings, Run::new(u0.clone()).start, None);
    let outcome =
        outset.and_then(|outset| solve(scheme, settings, grid, outset, &mut recorder, threads));
    recorder.close(outcome)
}

fn solve<C, S>(
    scheme: C,
    settings: &Settings<S>,
    grid: &TimeGrid,
    outset: Outset<S>,
    recorder: &mut Recorder<'_, S, Watcher<'_, S>>,
    threads: usize,
) -> Result<()>
where
    C: Scheme<S, Data: Send> + Send,
    S: State + Send,
{
    let own = outset.first..grid.slices();
    let setup = Setup::new(scheme, settings, grid, &outset, own.len())?;
    let active = settings.active(own.len());
    let size = threads::block_size(active, threads, setup.profile.batch_size);
    let ledger = Ledger::new(recorder, settings, &setup.worker.plan);
    let blocks = Blocks::new(own, size, outset.guess);
    let mut engine = Engine::new(blocks, ledger, setup.worker.plan.is_lock_step());
    engine.accept(Token::first(outset.first, grid.slices(), outset.state));
    threads::run(engine, setup.worker, threads.min(active.div_ceil(size) + 1));
    Ok(())
}

/// A run whose settings have been checked.
struct Setup<C, S> {
    worker: Worker<C, S>,
    profile: Profile,
}

impl<C: Scheme<S>, S: State> Setup<C, S> {
    /// For a process that holds `held` of the slices.
    fn new(
        mut scheme: C,
        settings: &Settings<S>,
        grid: &TimeGrid,
        outset: &Outset<S>,
        held: usize,
    ) -> Result<Self> {
        settings.validate(held)?;
        let profile = scheme.prepare(&outset.state)?;
        let window = settings.active(grid.slices() - outset.first).max(1);
        let plan = Plan {
            grid: grid.clone(),
            first: outset.first,
            window,
            mode: match (settings.count, settings.rule) {
                (Count::Exactly(count), _) => Mode::Fixed(count),
                (_, None | Some(StopRule::PerSlice)) => Mode::PerSlice,
                (_, Some(rule)) => Mode::LockStep(rule),
            },
            max_iterations: match settings.count {
                Count::AtMost(count) => count,
                _ if C::TERMINATES => usize::MAX,
                _ => DEFAULT_ITERATIONS + window,
            },
            terminates: C::TERMINATES,
            uses_history: profile.uses_history,
        };
        let worker = Worker::new(scheme, plan, settings.meter());
        Ok(Self { worker, profile })
    }
}

/// The blocks of some slices, made as they are reached.
struct Blocks<S, D> {
    slices: Range<usize>,
    size: usize,
    guess: std::vec::IntoIter<S>,
    data: PhantomData<fn() -> D>,
}

impl<S, D> Blocks<S, D> {
    /// `guess` is empty, or starts at slice 0.
    fn new(slices: Range<usize>, size: usize, mut guess: Vec<S>) -> Self {
        guess.truncate(slices.end);
        guess.drain(..slices.start.min(guess.len()));
        Self {
            slices,
            size,
            guess: guess.into_iter(),
            data: PhantomData,
        }
    }
}

impl<S, D> Iterator for Blocks<S, D> {
    type Item = Box<Block<S, D>>;

    fn next(&mut self) -> Option<Self::Item> {
        // The first block is the short one, since its slices retire first.
        let length = self.slices.len().checked_sub(1)? % self.size + 1;
        let own = self.slices.start..self.slices.start + length;
        self.slices.start = own.end;
        let guess = self.guess.by_ref().take(own.len()).collect();
        Some(Box::new(Block::new(own, guess)))
    }
}
