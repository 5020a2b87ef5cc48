//! The iteration on one window, on any threads and ranks.
//!
//! A rank holds consecutive steps. For a transform it holds some components of all steps, and for
//! the solves some modes. Each number is computed by the same operations wherever it is held.

use std::ops::Range;

use super::Scheme;
use super::circulant::Circulant;
use super::progress::{Change, Progress};
use super::table::Table;
use super::team::Team;
use super::worker::{Mode, Steps, Worker};
use crate::engine::lock_step::{LockStepMethod, Point};
use crate::engine::{FailedSolve, Group, Stretch};
use crate::error::Result;
use crate::problem::{Implicit, MassKind};
use crate::run::Work;
use crate::schedule::Partition;
use crate::state::{State, larger, read_components};
use crate::tolerance::within;

/// The iterations of a run.
pub(super) struct Windows<'a, P, S> {
    scheme: Scheme<'a>,
    team: Team<'a, P, S>,
    /// The steps of the current window.
    slices: Range<usize>,
    /// Its start value, with the norm of that. `None` before the first window.
    start: Option<(S, f64)>,
    circulant: Circulant,
    /// Between two iterations, the residuals of this rank's steps.
    table: Table,
    /// The mean of the iterate over the window.
    mean: Vec<f64>,
    /// The time at which all workers take the one Jacobian of a linear problem.
    frozen_at: Option<f64>,
    has_been_cut: bool,
    progress: Progress,
    failure: Option<FailedSolve>,
    work: Work,
}

impl<'a, P: Implicit<S> + Send, S: State + Send> Windows<'a, P, S> {
    pub(super) fn new(scheme: Scheme<'a>, team: Team<'a, P, S>) -> Self {
        Self {
            circulant: scheme.circulant(1),
            table: Table {
                values: Vec::new(),
                width: scheme.width(),
            },
            mean: vec![0.0; scheme.width()],
            scheme,
            team,
            slices: 0..0,
            start: None,
            frozen_at: None,
            has_been_cut: false,
            progress: Progress::new(S::PRECISION, false),
            failure: None,
            work: Work::default(),
        }
    }

    /// The steps of each rank.
    fn partition(&self, group: &dyn Group<S>) -> Partition {
        Partition::new(self.slices.clone(), group.place().1)
    }

    /// Notes a failure. The ranks learn of it in their next exchange, and end the iteration there.
    fn note(&mut self, group: &mut dyn Group<S>, outcome: Result<(), FailedSolve>) {
        if let Err(failure) = outcome {
            self.failure.get_or_insert(failure);
            group.abandon();
        }
    }

    fn on_steps(
        &mut self,
        group: &mut dyn Group<S>,
        points: &mut [Point<S>],
        work: impl Fn(&mut Worker<P, S>, Scheme<'_>, Steps<'_, S>) -> Result<(), FailedSolve> + Sync,
    ) {
        let (first, scheme) = (
            self.partition(group).range(group.place().0).start,
            self.scheme,
        );
        let rows = self.table.rows(points.len());
        let steps = Steps {
            first,
            points,
            rows,
        };
        let outcome =
            (self.team).on_steps(group, steps, |worker, steps| work(worker, scheme, steps));
        self.note(group, outcome);
    }

    /// Chooses the transform for a new window.
    fn plan(&mut self, slices: Range<usize>, (rank, ranks): (usize, usize)) {
        let scheme = self.scheme;
        let is_first = self.slices.is_empty();
        self.has_been_cut |= !is_first && slices.start != self.slices.end;
        // A last window that is not much shorter takes zeros for further residuals, and so needs no
        // new factors.
        let is_padded = scheme.is_linear
            && !self.has_been_cut
            && slices.end == scheme.grid.slices()
            && 2 * slices.len() >= scheme.window;
        let len = if is_padded {
            scheme.window
        } else {
            slices.len()
        };
        if is_first || len != self.circulant.len() {
            self.circulant = scheme.circulant(len);
            let modes = Partition::new(0..self.circulant.modes(), ranks).range(rank);
            let each = modes.len().div_ceil(self.team.workers.len());
            let kept = if scheme.is_linear { each } else { 0 };
            (self.team.workers.iter_mut()).for_each(|worker| worker.expect_modes(kept));
        }
        self.slices = slices;
    }

    /// The first iterate on the steps `own`: the guess, or else the start value on each.
    fn first_iterate(
        &mut self,
        stretch: &Stretch<'_, S>,
        own: Range<usize>,
    ) -> Result<Vec<Point<S>>> {
        let (scheme, first) = (self.scheme, stretch.slices.start);
        let leader = &mut self.team.workers[0];
        leader.before.set_to(stretch.start);
        if scheme.theta < 1.0 && scheme.mass == MassKind::Singular {
            let span = scheme.grid.span(first);
            (self
                .team
                .run(vec![span], Worker::make_consistent)
                .into_iter())
            .collect::<Result<()>>()?;
        }
        let start = self.team.workers[0].before.clone();
        let value = |slice: usize| stretch.guess.get(slice - first).unwrap_or(&start);
        let parts = self.team.parts(own.clone(), usize::MAX);
        for (worker, part) in self.team.workers.iter_mut().zip(&parts) {
            (worker.before).set_to(if part.start == first {
                &start
            } else {
                value(part.start - 1)
            });
        }
        (self.team.workers.iter_mut()).for_each(|worker| worker.norm = stretch.norm.clone());

        let mean = &mut self.mean[..scheme.reals];
        let points = if let [head, later @ ..] = &stretch.guess[..] {
            let (mut sum, weight) = (head.clone(), (stretch.guess.len() as f64).recip());
            sum.set_combination((weight, head), later.iter().map(|u| (weight, u)));
            read_components(&sum, mean);
            own.map(|slice| Point::new(slice, value(slice).clone()))
                .collect()
        } else {
            read_components(&start, mean);
            let copies = self.team.run(parts, |worker, part| -> Vec<_> {
                part.map(|slice| Point::new(slice, worker.before.clone()))
                    .collect()
            });
            copies.into_iter().flatten().collect()
        };
        self.start = Some((start, stretch.norm.size(stretch.start)));
        Ok(points)
    }

    /// Turns the residuals in the table into increments. `None` if the stretch is broken.
    fn solve_circulant(&mut self, group: &mut dyn Group<S>) -> Option<()> {
        let (place, steps) = (group.place(), self.slices.len());
        let (by_steps, modes) = (self.partition(group), self.circulant.modes());
        let by_modes = Partition::new(0..modes, place.1);
        let step_rows = &|rank: usize| by_steps.range(rank).len();
        let mode_rows = &|rank: usize| 2 * by_modes.range(rank).len();
        let columns = self.table.columns(place);
        let block = 2 * modes * columns.len();

        // 1. Scale the residuals, and transform each component over the steps.
        self.table.share_by_columns(group, step_rows)?;
        let (values, means) = (self.table.prefix(block), &mut self.mean[columns.clone()]);
        (self.team).on_columns(values, means, |rows, _, tile| {
            self.circulant.to_modes(rows, steps, tile)
        });

        // 2. Solve for each mode.
        self.table.share_by_rows(group, mode_rows)?;
        self.work.fine += step_rows(place.0);
        let grid = self.scheme.grid;
        let middle = grid
            .point(self.slices.start)
            .midpoint(grid.point(self.slices.end));
        let (time, mut outcome) = (self.frozen_at.unwrap_or(middle), Ok(()));
        group.attempt(&mut || outcome = self.solve_modes(by_modes.range(place.0), time));
        self.note(group, outcome.map_err(|error| (self.slices.clone(), error)));
        let is_solved = self.table.share_by_columns(group, mode_rows).is_some();
        if is_solved && self.scheme.is_linear {
            self.frozen_at = Some(time);
        } else {
            (self.team.workers.iter_mut()).for_each(|worker| worker.is_frozen = false);
        }
        is_solved.then_some(())?;

        // 3. Transform back, and undo the scaling.
        let (values, means) = (self.table.prefix(block), &mut self.mean[columns.clone()]);
        self.team.on_columns(values, means, |rows, means, tile| {
            self.circulant.to_steps(rows, steps, means, tile);
        });
        // In a field, some of the many components would look like that by chance.
        if self.scheme.is_system {
            let increments = self.table.prefix(steps * columns.len());
            (self.progress).watch_growth(increments, &self.mean[columns.clone()]);
        }
        if place.1 > 1 && !self.scheme.is_linear {
            let count = |rank: usize| self.table.columns((rank, place.1)).len();
            self.mean = group.share(self.mean[columns].to_vec(), &count)?;
        }
        self.table.share_by_rows(group, step_rows)
    }

    /// Solves for this rank's `modes`, and returns the error of the lowest that fails.
    fn solve_modes(&mut self, modes: Range<usize>, time: f64) -> Result<()> {
        // In turns, since the low frequencies take GMRES the longest.
        let (scheme, count) = (self.scheme, self.team.workers.len().min(modes.len()));
        let mut tasks: Vec<Vec<(usize, Mode<'_>)>> = (0..count).map(|_| Vec::new()).collect();
        let pairs = self
            .table
            .rows(2 * modes.len())
            .chunks_exact_mut(2 * scheme.width());
        for (index, (mode, rows)) in modes.zip(pairs).enumerate() {
            let shifts = self.circulant.shifts(mode);
            tasks[index % count].push((index, Mode { shifts, rows }));
        }
        let point = (time, &self.mean[..]);
        let failures = self.team.run(tasks, |worker, modes| {
            let mut modes = modes.into_iter();
            modes.find_map(|(index, mode)| Some((index, worker.solve(scheme, point, mode).err()?)))
        });
        let first = failures
            .into_iter()
            .flatten()
            .min_by_key(|(index, _)| *index);
        first.map_or(Ok(()), |(_, error)| Err(error))
    }

    /// After an update, hands the last value of each worker to the next, across the ranks too.
    fn pass_on_last_values(&mut self, group: &mut dyn Group<S>, points: &[Point<S>]) {
        let ((rank, _), partition) = (group.place(), self.partition(group));
        let (Some(last), Some((start, _))) = (points.last(), &self.start) else {
            return;
        };
        let count = points.len().min(self.team.workers.len());
        let (leader, others) = self.team.workers[..count].split_at_mut(1);
        let before = &mut leader[0].before;
        (others.iter_mut()).for_each(|worker| std::mem::swap(before, &mut worker.before));
        let has_next = partition.range(rank).end < self.slices.end;
        let outgoing = has_next.then(|| (rank + 1, vec![last.state()]));
        if rank == 0 {
            group.attempt(&mut || before.set_to(start));
        }
        let incoming = (rank > 0).then(|| (rank - 1, vec![before]));
        group.exchange(Vec::from_iter(outgoing), Vec::from_iter(incoming));
    }

    /// The numbers that `read` gives for each point of all ranks, in the order of the steps.
    fn gather<const N: usize>(
        &self,
        group: &mut dyn Group<S>,
        points: &[Point<S>],
        read: impl Fn(&Point<S>) -> [f64; N],
    ) -> Option<Vec<f64>> {
        let (own, partition) = (
            points.iter().flat_map(read).collect(),
            self.partition(group),
        );
        group.share(own, &|rank| N * partition.range(rank).len())
    }

    fn sum_of_jumps(&self, group: &mut dyn Group<S>, points: &[Point<S>]) -> Option<f64> {
        Some(
            self.gather(group, points, |point| [point.jump()])?
                .iter()
                .sum(),
        )
    }

    /// Gives the points their jumps if the changes promise that those are small, and otherwise an
    /// estimate that no stop rule accepts.
    fn judge(&mut self, group: &mut dyn Group<S>, points: &mut [Point<S>]) -> Option<()> {
        let all = self.gather(group, points, Point::changes)?;
        let largest = |first: usize| all[first..].iter().step_by(3).copied().fold(0.0, larger);
        let lags = group.share(vec![self.progress.has_lagging_growth.into()], &|_| 1)?;
        let change = Change {
            has_lagging_growth: lags.contains(&1.0),
            distance: largest(0),
            error: largest(1),
            size: larger(largest(2), self.start.as_ref()?.1),
        };
        let bound = self.team.workers[0].norm.bound(|| change.size);
        let estimate = self.progress.estimate(change, bound);
        let time = self.scheme.grid.point(self.slices.start);
        let contraction = self.progress.require_contraction(change, time);
        if within(estimate, bound) {
            let jumps = self.measure_jumps(group, points, bound)?;
            (self.progress).compare(estimate, (jumps, self.slices.len()), bound);
        } else {
            points.iter_mut().for_each(|point| point.assume_jump(0.0));
            self.note(
                group,
                contraction.map_err(|error| (self.slices.clone(), error)),
            );
        }
        let holds_end = self.partition(group).range(group.place().0).end == self.slices.end;
        if let Some(last) = points.last_mut().filter(|_| holds_end) {
            last.end_stretch(if within(estimate, bound) {
                0.0
            } else {
                estimate
            });
        }
        Some(())
    }

    /// Measures how far each point is from a serial step from the one before, and returns the sum.
    ///
    /// Such a step also finds a root on another branch. A linear problem has no such root, and its
    /// residuals can stand for the jumps if they are in the units of u and are small.
    fn measure_jumps(
        &mut self,
        group: &mut dyn Group<S>,
        points: &mut [Point<S>],
        bound: f64,
    ) -> Option<f64> {
        points
            .iter_mut()
            .for_each(|point| point.assume_jump(f64::INFINITY));
        if self.scheme.is_linear && self.scheme.mass == MassKind::Identity {
            self.on_steps(group, points, |worker, scheme, steps| {
                worker.jumps_from_residuals(scheme, steps);
                Ok(())
            });
            let sum = self.sum_of_jumps(group, points)?;
            if within(sum, 0.5 * bound) {
                return Some(sum);
            }
        }
        // The serial steps may be what is off, if their Newton solves have a loose tolerance.
        let negligible = (0.25 * bound / self.slices.len() as f64).min(f64::MAX);
        let refines = self.progress.has_missed();
        self.work.fine += points
            .iter()
            .filter(|point| point.jump() > negligible)
            .count();
        self.on_steps(group, points, |worker, scheme, steps| {
            worker.jumps_from_steps(scheme, steps, (negligible, refines))
        });
        self.sum_of_jumps(group, points)
    }
}

impl<P: Implicit<S> + Send, S: State + Send> LockStepMethod<S> for Windows<'_, P, S> {
    fn ends_on_fine_values(&self) -> bool {
        false
    }

    fn stride(&self) -> usize {
        1
    }

    fn default_window(&self) -> Option<usize> {
        Some(self.scheme.window)
    }

    fn predict(&mut self, group: &mut dyn Group<S>, stretch: &Stretch<'_, S>) -> Vec<Point<S>> {
        let (place, first, mut outcome) = (group.place(), stretch.slices.start, Ok(Vec::new()));
        self.progress = Progress::new(S::PRECISION, !stretch.guess.is_empty());
        let own = Partition::new(stretch.slices.clone(), place.1).range(place.0);
        group.attempt(&mut || {
            self.plan(stretch.slices.clone(), place);
            outcome = self.first_iterate(stretch, own.clone());
        });
        let mut points = outcome.unwrap_or_else(|error| {
            self.note(group, Err((first..first + 1, error)));
            Vec::new()
        });
        self.on_steps(group, &mut points, Worker::residuals);
        points
    }

    fn cycle(
        &mut self,
        group: &mut dyn Group<S>,
        points: &mut [Point<S>],
        _: usize,
        wants_jumps: bool,
    ) {
        if self.solve_circulant(group).is_none() {
            return;
        }
        self.on_steps(group, points, Worker::update);
        // An overflow on one rank must stop all, or the earliest failure would depend on the ranks.
        if group.share(Vec::new(), &|_| 0).is_none() {
            return;
        }
        self.pass_on_last_values(group, points);
        self.on_steps(group, points, Worker::residuals);
        if wants_jumps {
            self.judge(group, points);
        }
    }

    fn take_failure(&mut self) -> Option<FailedSolve> {
        self.failure.take()
    }

    fn step(&mut self, slice: usize, u: &mut S) -> Result<()> {
        let span = self.scheme.grid.span(slice);
        self.work.fine += 1;
        (self
            .team
            .run(vec![u], |worker, u| worker.step(span, u))
            .into_iter())
        .collect()
    }

    fn take_work(&mut self) -> Work {
        std::mem::take(&mut self.work)
    }
}
