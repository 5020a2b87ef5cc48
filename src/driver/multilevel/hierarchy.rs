//! The levels of steps over a stretch of slices, and their share-out among threads and ranks.
//!
//! A rank owns the steps that begin in its part of the first coarse level. It also keeps a copy of
//! the children of its steps that others own, so that a pass never crosses ranks.

use std::ops::Range;

use super::pass::{CoarseStep, EarliestFailure, LevelPass, LevelTask, LevelWorker};
use crate::driver::predictor::Predictor;
use crate::engine::lock_step::Point;
use crate::engine::{Group, Parcel, Stretch};
use crate::error::Result;
use crate::run::Work;
use crate::schedule::Partition;
use crate::state::State;

/// Tasks per thread, so that one slow task does not hold up the pass.
const TASKS_PER_THREAD: usize = 4;

/// Runs tasks on workers: on threads, or in order where the types are not `Send`.
pub(super) type Executor<'a, G, F, S> =
    Box<dyn Fn(&mut [LevelWorker<G, F, S>], Vec<LevelTask<'_, S>>) + 'a>;

/// Steps that another rank also holds, with that rank.
type SharedSteps<'a, S> = (usize, &'a mut [CoarseStep<S>]);

pub(super) struct CoarseLevel<S> {
    /// The own steps, then the copies.
    pub(super) steps: Vec<CoarseStep<S>>,
    /// The indices of the own steps within the level.
    own: Range<usize>,
    /// The leading own steps whose parent another rank owns.
    orphans: usize,
    /// The steps of the whole level.
    total: usize,
    /// Steps of the first coarse level per step.
    stride: usize,
}

pub(super) struct Hierarchy<'a, G, F, S> {
    /// From the first coarse level to the coarsest.
    pub(super) levels: Vec<CoarseLevel<S>>,
    pub(super) workers: Vec<LevelWorker<G, F, S>>,
    /// The known value at the start of the active slices.
    pub(super) origin: Option<S>,
    pub(super) failure: EarliestFailure,
    pub(super) factor: usize,
    /// The count of coarse levels, if the user has set it.
    depth: Option<usize>,
    partition: Partition,
    executor: Executor<'a, G, F, S>,
}

impl<'a, G: Predictor<S>, F: Predictor<S>, S: State> Hierarchy<'a, G, F, S> {
    pub(super) fn new(
        workers: Vec<LevelWorker<G, F, S>>,
        executor: Executor<'a, G, F, S>,
        factor: usize,
        depth: Option<usize>,
    ) -> Self {
        Self {
            levels: Vec::new(),
            workers,
            origin: None,
            failure: EarliestFailure::default(),
            factor,
            depth,
            partition: Partition::new(0..0, 1),
            executor,
        }
    }

    /// Lays out the levels. Unless their count is set, the coarsest has at most `factor` steps.
    pub(super) fn build(&mut self, group: &dyn Group<S>, stretch: &Stretch<'_, S>) {
        let (slices, factor, (rank, ranks)) = (&stretch.slices, self.factor, group.place());
        let (mut finer, mut stride) = (slices.len(), 1_usize);
        self.partition = Partition::new(0..finer.div_ceil(factor), ranks);
        let mut own = self.partition.range(rank);
        self.levels.clear();
        self.origin = Some(stretch.start.clone());
        for worker in &mut self.workers {
            (worker.norm, worker.exact_until) = (stretch.norm.clone(), slices.start);
        }
        loop {
            let total = finer.div_ceil(factor);
            let is_coarsest = match self.depth {
                Some(depth) => self.levels.len() + 1 == depth || total == 1,
                None => total <= factor,
            };
            let parents = own.start.div_ceil(factor)..own.end.div_ceil(factor);
            let first_child = |parent: usize| parent.saturating_mul(factor).min(total);
            let (orphans, held_end) = match is_coarsest {
                true => (0, own.end),
                false if parents.is_empty() => (own.len(), own.end),
                false => (
                    first_child(parents.start) - own.start,
                    first_child(parents.end),
                ),
            };
            let slice_at = |index: usize| {
                slices.start
                    + index
                        .saturating_mul(stride)
                        .saturating_mul(factor)
                        .min(slices.len())
            };
            let step = |index: usize| {
                let children = factor.min(finer - index * factor);
                CoarseStep::new(
                    slice_at(index)..slice_at(index + 1),
                    children,
                    stretch.start,
                )
            };
            let steps = (own.start..held_end).map(step).collect();
            self.levels.push(CoarseLevel {
                steps,
                own,
                orphans,
                total,
                stride,
            });
            if is_coarsest {
                return;
            }
            (own, finer, stride) = (parents, total, stride * factor);
        }
    }

    pub(super) fn coarsest(&self) -> usize {
        self.levels.len() - 1
    }

    /// Puts the guess, if there is one, on the first coarse level, and returns its end values.
    pub(super) fn first_points(&mut self, stretch: &Stretch<'_, S>) -> Vec<Point<S>> {
        let level = &mut self.levels[0];
        let guess = |point: usize| {
            stretch
                .guess
                .get((point - stretch.slices.start).checked_sub(1)?)
        };
        let point = |step: &mut CoarseStep<S>| {
            if let Some(start) = guess(step.slices.start) {
                step.start.set_to(start);
            }
            Point::new(
                step.slices.end - 1,
                guess(step.slices.end).unwrap_or(&step.end).clone(),
            )
        };
        level.steps[..level.own.len()]
            .iter_mut()
            .map(point)
            .collect()
    }

    /// Runs `pass` on the own steps of `level`.
    pub(super) fn pass(
        &mut self,
        group: &mut dyn Group<S>,
        pass: LevelPass,
        level: usize,
        mut points: &mut [Point<S>],
    ) {
        let (finer, rest) = self.levels.split_at_mut(level);
        let own = rest[0].own.len();
        let steps = &mut rest[0].steps[..own];
        let mut children = finer
            .last_mut()
            .map_or(&mut [][..], |finer| &mut finer.steps[finer.orphans..]);
        let even = own.div_ceil(TASKS_PER_THREAD * self.workers.len());
        let size = even.max(1).next_multiple_of(self.workers[0].batch_size);
        let tasks = steps.chunks_mut(size).map(|steps| {
            let count = steps.iter().map(|step| step.children).sum();
            LevelTask::Pass {
                pass,
                children: children.split_off_mut(..count).unwrap_or_default(),
                points: points.split_off_mut(..steps.len()).unwrap_or_default(),
                steps,
            }
        });
        let mut tasks = tasks.collect();
        group.attempt(&mut || (self.executor)(&mut self.workers, std::mem::take(&mut tasks)));
        self.collect_failures();
    }

    /// After each task, so that of two failures of one step the first counts on any threads.
    fn collect_failures(&mut self) {
        for (slices, error) in
            (self.workers.iter_mut()).filter_map(|worker| worker.failure.0.take())
        {
            self.failure.note(slices, error);
        }
    }

    /// One fine step over `slice`.
    pub(super) fn step(&mut self, slice: usize, u: &mut S) -> Result<()> {
        (self.executor)(&mut self.workers, vec![LevelTask::Slice(slice, u)]);
        self.collect_failures();
        self.failure
            .0
            .take()
            .map_or(Ok(()), |(_, error)| Err(error))
    }

    /// The serial solve on the coarsest level, handed from rank to rank.
    pub(super) fn solve_coarsest(&mut self, group: &mut dyn Group<S>) {
        let [left, right] = self.neighbours(self.coarsest());
        let (Some(level), Some(mut value)) = (self.levels.last_mut(), self.origin.clone()) else {
            return;
        };
        group.exchange(
            Vec::new(),
            left.map(|rank| (rank, vec![&mut value]))
                .into_iter()
                .collect(),
        );
        group.attempt(&mut || {
            let task = LevelTask::Coarsest(&mut level.steps, &mut value);
            (self.executor)(&mut self.workers, vec![task]);
        });
        self.collect_failures();
        group.exchange(
            right.map(|rank| (rank, vec![&value])).into_iter().collect(),
            Vec::new(),
        );
    }

    /// Starts each step of `level` from its left neighbour's `fine_end`, which is lost.
    pub(super) fn shift(&mut self, group: &mut dyn Group<S>, level: usize) {
        let [left, right] = self.neighbours(level);
        let level = &mut self.levels[level];
        let steps = &mut level.steps[..level.own.len()];
        for index in 1..steps.len() {
            let (before, after) = steps.split_at_mut(index);
            std::mem::swap(&mut before[index - 1].fine_end, &mut after[0].start);
        }
        let (start, fine_end) = match steps {
            [] => return,
            [only] => (&mut only.start, &only.fine_end),
            [first, .., last] => (&mut first.start, &last.fine_end),
        };
        let outgoing = right.map(|rank| (rank, vec![fine_end]));
        group.exchange(
            outgoing.into_iter().collect(),
            left.map(|rank| (rank, vec![start])).into_iter().collect(),
        );
    }

    /// Sends the steps of `level` that were just fitted to the ranks that own their parents.
    pub(super) fn send_to_parents(&mut self, group: &mut dyn Group<S>, level: usize) {
        fn send<S>(steps: &mut [CoarseStep<S>]) -> Vec<&S> {
            steps
                .iter()
                .flat_map(|step| [&step.start, &step.tau, &step.fine_end])
                .collect()
        }
        fn receive<S>(steps: &mut [CoarseStep<S>]) -> Vec<&mut S> {
            steps
                .iter_mut()
                .flat_map(|step| [&mut step.start, &mut step.tau, &mut step.fine_end])
                .collect()
        }
        let [orphans, copies] = self.straddling(level);
        group.exchange(parcels(orphans, send), parcels(copies, receive));
    }

    /// Returns the steps of `level`, after a descent, to the ranks that own them.
    pub(super) fn send_to_owners(&mut self, group: &mut dyn Group<S>, level: usize) {
        fn send<S>(steps: &mut [CoarseStep<S>]) -> Vec<&S> {
            steps
                .iter()
                .flat_map(|step| [&step.start, &step.end])
                .collect()
        }
        fn receive<S>(steps: &mut [CoarseStep<S>]) -> Vec<&mut S> {
            steps
                .iter_mut()
                .flat_map(|step| [&mut step.start, &mut step.end])
                .collect()
        }
        let [orphans, copies] = self.straddling(level);
        group.exchange(parcels(copies, send), parcels(orphans, receive));
    }

    /// The orphans with their parent's rank, and the copies with their owners.
    fn straddling(&mut self, level: usize) -> [Vec<SharedSteps<'_, S>>; 2] {
        let CoarseLevel {
            steps,
            own,
            orphans,
            stride,
            ..
        } = &mut self.levels[level];
        let owner = |index: usize| self.partition.owner(index * *stride);
        let (own_steps, mut rest) = steps.split_at_mut(own.len());
        let eldest_sibling = own.start / self.factor * self.factor;
        let lent = (*orphans > 0).then(|| (owner(eldest_sibling), &mut own_steps[..*orphans]));
        let owners: Vec<usize> = (own.end..own.end + rest.len()).map(owner).collect();
        let copies = owners
            .chunk_by(|a, b| a == b)
            .map(|run| (run[0], rest.split_off_mut(..run.len()).unwrap_or_default()));
        [lent.into_iter().collect(), copies.collect()]
    }

    /// The ranks that own the steps before and after the own ones.
    fn neighbours(&self, level: usize) -> [Option<usize>; 2] {
        let CoarseLevel {
            own, total, stride, ..
        } = &self.levels[level];
        let beside = [
            own.start.checked_sub(1),
            (own.end < *total).then_some(own.end),
        ];
        beside.map(|index| {
            Some(
                self.partition
                    .owner(index.filter(|_| !own.is_empty())? * stride),
            )
        })
    }

    /// Drops the first step of the first coarse level, and shortens its ancestors. One rank only.
    pub(super) fn drop_first(&mut self) {
        let front = self.levels[0].steps[0].slices.end;
        let mut lost_child = false;
        for level in &mut self.levels {
            let first = &mut level.steps[0];
            first.slices.start = front;
            first.children -= usize::from(lost_child);
            lost_child = first.slices.is_empty();
            if lost_child {
                level.steps.remove(0);
                level.own.end -= 1;
                level.total -= 1;
            }
        }
    }

    pub(super) fn take_work(&mut self) -> Work {
        let mut total = Work::default();
        self.workers
            .iter_mut()
            .for_each(|worker| total.absorb(&mut worker.work));
        total
    }
}

fn parcels<'s, S, T>(
    groups: Vec<SharedSteps<'s, S>>,
    states: fn(&'s mut [CoarseStep<S>]) -> Vec<T>,
) -> Vec<Parcel<T>> {
    groups
        .into_iter()
        .map(|(rank, steps)| (rank, states(steps)))
        .collect()
}
