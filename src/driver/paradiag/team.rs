//! The workers of one rank, and how steps, columns and modes are shared out among them.

use std::ops::Range;

use rayon::ThreadPool;

use super::circulant::Tile;
use super::worker::{Steps, Worker};
use crate::engine::lock_step::Point;
use crate::engine::{FailedSolve, Group};
use crate::schedule::{Partition, threads};

/// With fewer numbers for each thread, a transform is quicker on one.
const MIN_NUMBERS_PER_THREAD: usize = 4096;

pub(super) struct Team<'a, P, S> {
    pub(super) workers: Vec<Worker<P, S>>,
    pub(super) pool: Option<&'a ThreadPool>,
}

impl<P: Send, S: Send> Team<'_, P, S> {
    /// Gives the first workers one of `tasks` each, and returns their results in order.
    pub(super) fn run<T: Send, R: Send>(
        &mut self,
        tasks: Vec<T>,
        work: impl Fn(&mut Worker<P, S>, T) -> R + Sync,
    ) -> Vec<R> {
        let mut results: Vec<Option<R>> = tasks.iter().map(|_| None).collect();
        let runners = &mut vec![(); tasks.len()];
        let tasks = self.workers.iter_mut().zip(tasks).zip(&mut results);
        let run = |(): &mut (), ((worker, task), result): ((_, T), &mut Option<R>)| {
            *result = Some(work(worker, task));
        };
        threads::install(self.pool, || threads::for_each(runners, tasks, run));
        results.into_iter().flatten().collect()
    }

    /// The consecutive parts of `items` that go to the first `count` workers. None is empty.
    pub(super) fn parts(&self, items: Range<usize>, count: usize) -> Vec<Range<usize>> {
        let count = count.min(self.workers.len()).min(items.len());
        let partition = Partition::new(items, count.max(1));
        (0..count).map(|worker| partition.range(worker)).collect()
    }

    /// Runs `work` on the part of `steps` of each worker, and returns the earliest failure.
    pub(super) fn on_steps(
        &mut self,
        group: &mut dyn Group<S>,
        steps: Steps<'_, S>,
        work: impl Fn(&mut Worker<P, S>, Steps<'_, S>) -> Result<(), FailedSolve> + Sync,
    ) -> Result<(), FailedSolve> {
        let (first, mut outcome) = (steps.first, Ok(()));
        let (mut points, mut rows): (&mut [Point<S>], _) = (steps.points, steps.rows);
        let width = rows.len() / points.len().max(1);
        let parts = self.parts(first..first + points.len(), usize::MAX);
        let mut tasks: Vec<_> = (parts.into_iter())
            .map(|part| Steps {
                first: part.start,
                points: take(&mut points, part.len()),
                rows: take(&mut rows, part.len() * width),
            })
            .collect();
        group.attempt(&mut || {
            outcome = (self.run(std::mem::take(&mut tasks), &work).into_iter()).collect();
        });
        outcome
    }

    /// Runs `work` on blocks of the columns of `values`, which has as many as `means` has numbers.
    pub(super) fn on_columns(
        &mut self,
        values: &mut [f64],
        mut means: &mut [f64],
        work: impl Fn(&mut [&mut [f64]], &mut [f64], &mut Tile) + Sync,
    ) {
        let parts = self.parts(
            0..means.len(),
            values.len().div_ceil(MIN_NUMBERS_PER_THREAD),
        );
        let mut rows: Vec<&mut [f64]> = values.chunks_exact_mut(means.len().max(1)).collect();
        let tasks = parts.into_iter().map(|part| {
            let block: Vec<_> = rows.iter_mut().map(|row| take(row, part.len())).collect();
            (block, take(&mut means, part.len()))
        });
        self.run(tasks.collect(), |worker, (mut block, means)| {
            work(&mut block, means, &mut worker.tile);
        });
    }
}

/// Splits off the first `len` items.
fn take<'a, T>(items: &mut &'a mut [T], len: usize) -> &'a mut [T] {
    let (first, rest) = std::mem::take(items).split_at_mut(len);
    *items = rest;
    first
}
