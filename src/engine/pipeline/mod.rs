//! The drivers whose slices overlap their iterations: admitting, iterating and retiring slices.
//!
//! A driver supplies the numerics of one slice as a [`SliceMethod`], and calls [`pipelined!`].

mod block;
mod entry;
mod method;
#[cfg(feature = "mpi")]
mod ranks;
mod reporter;
mod token;

use std::marker::PhantomData;
use std::ops::Range;

pub(crate) use entry::pipelined;
pub(crate) use method::{
    Arrival, CORRECTION_ALLOWANCE, Quality, SliceMethod, Slot, SlotPropagator,
};
#[cfg(feature = "mpi")]
pub(crate) use ranks::{solve_distributed, solve_unthreaded};

use self::block::{Block, BlockWorker, Rules};
use self::reporter::BlockReporter;
use self::token::Token;
use super::recorder::{CheckedStart, Recorder};
use super::{Group, JumpNorm, Observer, Stretch, StretchSolver};
use crate::error::Result;
use crate::propagator::Profile;
use crate::run::{Failure, HasSettings, Run, Settings, Solution, StopMode, StopRule, Work};
use crate::schedule::scheduler::Scheduler;
use crate::schedule::{Partition, TimeGrid, threads};
use crate::state::State;
use crate::threading::available_threads;

/// A driver that runs on the pipeline.
pub trait Pipelined: HasSettings<State: State> {
    #[doc(hidden)]
    type Method: SliceMethod<Self::State>;

    /// A clone of the numerics, for one run.
    #[doc(hidden)]
    fn method(&self) -> Self::Method;
}

/// Runs `method` on at most `threads` threads of the run's pool.
pub(crate) fn solve<M, S, O>(
    (method, threads): (M, usize),
    settings: &Settings<S>,
    grid: &TimeGrid,
    run: Run<'_, S, O>,
) -> Result<Solution<S>, Failure<S>>
where
    M: SliceMethod<S, Data: Send> + Send,
    S: State + Send,
    O: Observer<S> + Send,
{
    super::in_process(settings, grid, run, |group, mut start, recorder| {
        let place = (1, available_threads().min(threads));
        let workers = Workers::new(method, settings, grid, &start, place)?;
        Pipeline(workers, OnThreads).run(group, settings, &mut start, recorder)
    })
}

/// A clone of the method for each thread, which lasts for the whole run.
struct Workers<M, S> {
    clones: Vec<BlockWorker<M, S>>,
    threads: usize,
    profile: Profile,
}

impl<M: SliceMethod<S>, S: State> Workers<M, S> {
    /// Checks the settings, for a run on `ranks` with `threads` each.
    fn new(
        mut method: M,
        settings: &Settings<S>,
        grid: &TimeGrid,
        start: &CheckedStart<S>,
        (ranks, threads): (usize, usize),
    ) -> Result<Self> {
        let slices = grid.slices() - start.slice;
        settings.validate(slices.div_ceil(ranks))?;
        let profile = method.prepare(&start.state)?;
        let held = settings.active(slices).div_ceil(ranks);
        let blocks = held.div_ceil(threads::block_size(held, threads, profile.batch_size));
        let worker = BlockWorker::new(method, grid, &start.norm, profile.uses_history);
        Ok(Self {
            clones: vec![worker; threads.min(blocks + 1)],
            threads,
            profile,
        })
    }
}

type BlockScheduler<'r, 'o, M, S, O> = Scheduler<
    BlockWorker<M, S>,
    BlockReporter<'r, 'o, S, O>,
    Blocks<S, <M as SliceMethod<S>>::Data>,
>;

/// Where the tasks of a pipeline run.
trait BackEnd<M: SliceMethod<S>, S: State, O: ?Sized> {
    /// Runs this rank's blocks of `stretch`, which lie on the first `ranks`.
    fn run(
        &self,
        scheduler: BlockScheduler<'_, '_, M, S, O>,
        workers: &mut Vec<BlockWorker<M, S>>,
        stretch: &Stretch<'_, S>,
        ranks: usize,
    ) -> Result<()>;

    fn step(
        &self,
        worker: &mut BlockWorker<M, S>,
        slice: usize,
        u: &mut S,
        work: &mut Work,
    ) -> Result<()> {
        worker.step(slice, u, work)
    }
}

/// The threads of the current pool.
struct OnThreads;

impl<M, S, O> BackEnd<M, S, O> for OnThreads
where
    M: SliceMethod<S, Data: Send> + Send,
    S: State + Send,
    O: Observer<S> + Send + ?Sized,
{
    fn run(
        &self,
        scheduler: BlockScheduler<'_, '_, M, S, O>,
        workers: &mut Vec<BlockWorker<M, S>>,
        _: &Stretch<'_, S>,
        _: usize,
    ) -> Result<()> {
        threads::run(scheduler, workers);
        Ok(())
    }
}

struct Pipeline<M, S, B>(Workers<M, S>, B);

impl<M: SliceMethod<S>, S: State, B> Pipeline<M, S, B> {
    fn run<O: Observer<S> + ?Sized>(
        mut self,
        group: &mut dyn Group<S>,
        settings: &Settings<S>,
        start: &mut CheckedStart<S>,
        recorder: &mut Recorder<'_, S, O>,
    ) -> Result<()>
    where
        B: BackEnd<M, S, O>,
    {
        let mode = settings.stop_mode(StopRule::PerSlice);
        super::solve(&mut self, group, (settings, mode), start, recorder)
    }
}

impl<M, S, B, O> StretchSolver<S, O> for Pipeline<M, S, B>
where
    M: SliceMethod<S>,
    S: State,
    B: BackEnd<M, S, O>,
    O: Observer<S> + ?Sized,
{
    fn stride(&self) -> usize {
        1
    }

    fn slides(&self) -> bool {
        true
    }

    fn solve(
        &mut self,
        group: &mut dyn Group<S>,
        mut stretch: Stretch<'_, S>,
        recorder: &mut Recorder<'_, S, O>,
    ) {
        let (Self(workers, back_end), (rank, ranks)) = (self, group.place());
        let (slices, active) = (
            stretch.slices.clone(),
            stretch.window.min(stretch.slices.len()),
        );
        let ranks = ranks.min(active);
        if rank >= ranks {
            return;
        }
        for worker in &mut workers.clones {
            (worker.rules, worker.norm) = (Rules::of(&stretch), stretch.norm.clone());
        }
        // Each window's length of slices is shared out, so a sliding window keeps all ranks busy.
        let period = if ranks > 1 { active } else { slices.len() };
        let share = Partition::new(0..period, ranks).range(rank);
        let held = share.len().min(active);
        let blocks = Blocks {
            size: threads::block_size(held, workers.threads, workers.profile.batch_size),
            own: slices.start + share.start..slices.start + share.end,
            period,
            next: slices.start + share.start,
            slices: slices.clone(),
            guess: std::mem::take(&mut stretch.guess).into_iter(),
            data: PhantomData,
        };
        let mut token = None;
        if rank == 0 {
            let sweeps = recorder.report.sweeps;
            group.attempt(&mut || token = Some(Token::first(&slices, sweeps, stretch.start)));
        }
        let reporter = BlockReporter::new(recorder, &stretch, M::TERMINATES);
        let is_lock_step = matches!(stretch.mode, StopMode::LockStep(_));
        let mut scheduler = Scheduler::new(blocks, reporter, is_lock_step);
        token
            .into_iter()
            .for_each(|token| scheduler.accept(slices.start, token));
        if let Err(error) = back_end.run(scheduler, &mut workers.clones, &stretch, ranks) {
            recorder.report.error.get_or_insert(error);
        }
    }

    fn step(&mut self, slice: usize, u: &mut S, norm: &JumpNorm<S>, work: &mut Work) -> Result<()> {
        let worker = &mut self.0.clones[0];
        worker.norm = norm.clone();
        self.1.step(worker, slice, u, work)
    }
}

/// This rank's blocks of a stretch, made as they are reached.
struct Blocks<S, D> {
    /// The slices of the stretch that no block has passed, with their guesses if there are any.
    slices: Range<usize>,
    guess: std::vec::IntoIter<S>,
    /// The current run of this rank's slices. The next lies `period` further on.
    own: Range<usize>,
    period: usize,
    next: usize,
    size: usize,
    data: PhantomData<fn() -> D>,
}

impl<S, D> Iterator for Blocks<S, D> {
    type Item = (usize, Box<Block<S, D>>);

    fn next(&mut self) -> Option<Self::Item> {
        if self.next == self.own.end {
            self.own = self.own.start + self.period..self.own.end + self.period;
            self.next = self.own.start;
        }
        let (first, end) = (self.next, self.own.end.min(self.slices.end));
        // The first block is the short one, since its slices retire first.
        self.next += end.checked_sub(first + 1)? % self.size + 1;
        let passed = std::mem::replace(&mut self.slices.start, self.next);
        let guess = self.guess.by_ref().skip(first - passed);
        let guess = guess.take(self.next - first).collect();
        let block = Block::new(first..self.next, guess, self.next == end);
        Some((first, Box::new(block)))
    }
}
