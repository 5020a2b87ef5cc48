//! The work on one level that all of its steps can do at once.

use std::ops::Range;

use crate::driver::predictor::{Predictor, predict_checked};
use crate::engine::lock_step::Point;
use crate::engine::{FailedSolve, JumpNorm};
use crate::error::Error;
use crate::propagator::Batch;
use crate::run::Work;
use crate::schedule::TimeGrid;
use crate::span::Span;
use crate::state::{State, zero_like};

/// One step of a coarse level. The steps of the finest level are the grid's slices, and store
/// nothing.
pub(super) struct CoarseStep<S> {
    pub(super) slices: Range<usize>,
    /// The steps that it spans on the next finer level.
    pub(super) children: usize,
    pub(super) start: S,
    pub(super) end: S,
    /// The τ-correction, with which the step makes up for what its children do better.
    pub(super) tau: S,
    /// The value to which its children lead from `start`.
    pub(super) fine_end: S,
}

impl<S: State> CoarseStep<S> {
    pub(super) fn new(slices: Range<usize>, children: usize, u0: &S) -> Self {
        Self {
            slices,
            children,
            start: u0.clone(),
            end: u0.clone(),
            tau: zero_like(u0),
            fine_end: u0.clone(),
        }
    }

    fn span(&self, grid: &TimeGrid) -> Span {
        Span::new(grid.point(self.slices.start), grid.point(self.slices.end))
    }
}

/// The first part of a pass, which takes each step across its children.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Walk {
    /// Sets `fine_end`.
    Relax,
    /// Takes `start` from the first child, whose τ has just been fitted, and sets `fine_end`.
    Restrict,
    /// Sets `fine_end`, and the children's `start` and `end`.
    Descend,
    /// Sets the children's `start` and `end`. The last takes its parent's `end`, which saves a step.
    Inject,
}

/// The second part of a pass, which uses `fine_end` while it is in the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Then {
    /// Sets `tau` so that the step leads from `start` to `fine_end`.
    Fit,
    /// Updates `tau` with the jump from `end` to `fine_end`.
    Learn,
    /// Copies `fine_end` to the points.
    ShowFineEnd,
    /// Copies `end` to the points, with its distance from `fine_end`.
    ShowEnd,
}

pub(super) type LevelPass = (Option<Walk>, Option<Then>);

/// Work for one thread.
pub(super) enum LevelTask<'a, S> {
    /// A pass over consecutive steps of a level.
    Pass {
        pass: LevelPass,
        steps: &'a mut [CoarseStep<S>],
        /// Their children, or none if those are slices.
        children: &'a mut [CoarseStep<S>],
        points: &'a mut [Point<S>],
    },
    /// The serial solve on the coarsest level, which advances the value.
    Coarsest(&'a mut [CoarseStep<S>], &'a mut S),
    /// One fine step over a slice.
    Slice(usize, &'a mut S),
}

#[derive(Clone)]
pub(super) struct LevelWorker<G, F, S> {
    grid: TimeGrid,
    coarse: G,
    fine: F,
    pub(super) norm: JumpNorm<S>,
    batch: Batch<S>,
    /// The time that each job of a walk has reached. A propagator may overwrite the job's own.
    times: Vec<f64>,
    pub(super) batch_size: usize,
    /// The point up to which `fine_end` holds serial stepping's values. A step before it takes that
    /// value, since G + (F − G) would add round-off for an unstable cycle to amplify.
    pub(super) exact_until: usize,
    pub(super) work: Work,
    pub(super) failure: EarliestFailure,
}

/// The earliest step that has failed, and of those the shortest. A clone is empty.
#[derive(Default)]
pub(super) struct EarliestFailure(pub(super) Option<FailedSolve>);

impl Clone for EarliestFailure {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl EarliestFailure {
    #[cold]
    pub(super) fn note(&mut self, slices: Range<usize>, error: Error) {
        let failures = self.0.take().into_iter().chain([(slices, error)]);
        self.0 = failures.min_by_key(|(slices, _)| (slices.start, slices.end));
    }

    /// Notes a failed `outcome`, and lets `state` go on from the finite value `stand_in`.
    #[inline(always)]
    fn check<S: State>(
        &mut self,
        outcome: Result<(), Error>,
        slices: &Range<usize>,
        state: &mut S,
        stand_in: &S,
    ) {
        if let Err(error) = outcome {
            self.note(slices.clone(), error);
            state.clone_from(stand_in);
        }
    }
}

impl<G: Predictor<S>, F: Predictor<S>, S: State> LevelWorker<G, F, S> {
    pub(super) fn new(
        grid: &TimeGrid,
        (coarse, fine): (G, F),
        norm: &JumpNorm<S>,
        batch_size: usize,
    ) -> Self {
        Self {
            grid: grid.clone(),
            coarse,
            fine,
            norm: norm.clone(),
            batch: Batch::default(),
            times: Vec::new(),
            batch_size: batch_size.max(1),
            exact_until: 0,
            work: Work::default(),
            failure: EarliestFailure::default(),
        }
    }

    pub(super) fn run(&mut self, task: LevelTask<'_, S>) {
        match task {
            LevelTask::Pass {
                pass,
                steps,
                children,
                points,
            } => self.pass(pass, steps, children, points),
            LevelTask::Coarsest(steps, value) => {
                steps.iter_mut().for_each(|step| self.solve(step, value))
            }
            LevelTask::Slice(slice, u) => {
                let (span, start) = (self.grid.span(slice), u.clone());
                self.work.fine += 1;
                if let Err(error) = predict_checked(&mut self.fine, span, (&start, u), None, None) {
                    self.failure.note(slice..slice + 1, error);
                }
            }
        }
    }

    fn solve(&mut self, step: &mut CoarseStep<S>, value: &mut S) {
        self.work.coarse += 1;
        step.start.set_to(value);
        let (span, tau) = (step.span(&self.grid), Some(&step.tau));
        let outcome = predict_checked(&mut self.coarse, span, (&step.start, value), None, tau);
        self.failure
            .check(outcome, &step.slices, value, &step.start);
        if step.slices.end <= self.exact_until {
            value.set_to(&step.fine_end);
        }
        step.end.set_to(value);
    }

    fn pass(
        &mut self,
        (walk, then): LevelPass,
        steps: &mut [CoarseStep<S>],
        mut children: &mut [CoarseStep<S>],
        mut points: &mut [Point<S>],
    ) {
        let batches = steps.chunks_mut(self.batch_size);
        for steps in batches.flat_map(|steps| steps.chunk_by_mut(|a, b| a.children == b.children)) {
            let count = steps.len() * steps[0].children;
            let children = children.split_off_mut(..count).unwrap_or_default();
            let points = points.split_off_mut(..steps.len()).unwrap_or_default();
            if let Some(walk) = walk {
                self.walk(walk, steps, children);
            }
            match then {
                Some(Then::Fit) if self.coarse.is_additive() => self.fit_additively(steps),
                Some(Then::Fit | Then::Learn) => self.learn(steps),
                Some(show) => self.show(show, steps, points),
                None => {}
            }
        }
    }

    /// Takes each of `steps`, which have equally many children, across those.
    fn walk(&mut self, walk: Walk, steps: &mut [CoarseStep<S>], children: &mut [CoarseStep<S>]) {
        let count = steps[0].children;
        self.batch.clear();
        self.times.clear();
        for (index, step) in steps.iter_mut().enumerate() {
            let (point, value) = if walk == Walk::Restrict {
                let first = &children[index * count];
                step.start.set_to(&first.start);
                (first.slices.end, &first.fine_end)
            } else {
                (step.slices.start, &step.start)
            };
            self.times.push(self.grid.point(point));
            self.batch.push(Span::default(), value);
        }
        if children.is_empty() {
            self.cross_slices(steps);
        } else {
            self.cross_children(walk, steps, children);
        }
        if walk != Walk::Inject {
            for (step, job) in steps.iter_mut().zip(self.batch.jobs()) {
                std::mem::swap(&mut step.fine_end, &mut job.state);
            }
        }
    }

    fn cross_slices(&mut self, steps: &[CoarseStep<S>]) {
        let jobs = self.batch.jobs();
        for round in 0..steps[0].children {
            for ((job, time), step) in jobs.iter_mut().zip(&mut self.times).zip(steps) {
                job.t1 = self.grid.point(step.slices.start + round + 1);
                job.t0 = std::mem::replace(time, job.t1);
            }
            self.work.fine += jobs.len();
            self.fine.predict_batch(jobs, |_| None);
            for (job, step) in jobs.iter_mut().zip(steps) {
                let (outcome, slice) = (job.finish(&step.start), step.slices.start + round);
                (self.failure).check(outcome, &(slice..slice + 1), &mut job.state, &step.start);
            }
        }
    }

    fn cross_children(
        &mut self,
        walk: Walk,
        steps: &[CoarseStep<S>],
        children: &mut [CoarseStep<S>],
    ) {
        let (jobs, count) = (self.batch.jobs(), steps[0].children);
        let stores = matches!(walk, Walk::Descend | Walk::Inject);
        for round in usize::from(walk == Walk::Restrict)..count {
            for (index, (job, time)) in jobs.iter_mut().zip(&mut self.times).enumerate() {
                let child = &mut children[index * count + round];
                job.t1 = self.grid.point(child.slices.end);
                job.t0 = std::mem::replace(time, job.t1);
                if stores {
                    child.start.set_to(&job.state);
                }
            }
            if walk == Walk::Inject && round + 1 == count {
                for (index, step) in steps.iter().enumerate() {
                    children[index * count + round].end.set_to(&step.end);
                }
                break;
            }
            self.work.coarse += jobs.len();
            let tau = |index: usize| Some(&children[index * count + round].tau);
            self.coarse.predict_batch(jobs, tau);
            for (index, job) in jobs.iter_mut().enumerate() {
                let child = &mut children[index * count + round];
                let outcome = job.finish(&child.start);
                (self.failure).check(outcome, &child.slices, &mut job.state, &child.start);
                if child.slices.end <= self.exact_until {
                    job.state.set_to(&child.fine_end);
                }
                if stores {
                    child.end.set_to(&job.state);
                }
            }
        }
    }

    fn fit_additively(&mut self, steps: &mut [CoarseStep<S>]) {
        self.batch.clear();
        for step in steps.iter() {
            self.batch.push(step.span(&self.grid), &step.start);
        }
        self.work.coarse += steps.len();
        self.coarse.predict_batch(self.batch.jobs(), |_| None);
        for (step, job) in steps.iter_mut().zip(self.batch.jobs()) {
            let outcome = job.finish(&step.start);
            (self.failure).check(outcome, &step.slices, &mut job.state, &step.fine_end);
            (step.tau).set_combination((1.0, &step.fine_end), [(-1.0, &job.state)]);
        }
    }

    /// Also fits a source, whose update reads neither `end` nor the old τ.
    fn learn(&mut self, steps: &mut [CoarseStep<S>]) {
        for step in steps {
            let values = [&step.start, &step.end, &step.fine_end];
            if let Err(error) = (self.coarse).update(step.span(&self.grid), values, &mut step.tau) {
                self.failure.note(step.slices.clone(), error);
                step.tau = zero_like(&step.start);
            }
        }
    }

    fn show(&mut self, show: Then, steps: &[CoarseStep<S>], points: &mut [Point<S>]) {
        for (step, point) in steps.iter().zip(points) {
            if show == Then::ShowFineEnd {
                point.update(&mut self.norm, &step.fine_end, &step.start);
            } else {
                point.update(&mut self.norm, &step.end, &step.start);
                point.set_jump(&mut self.norm, &step.fine_end, &step.start);
                let time = self.grid.point(step.slices.end);
                if self.fine.separates(time, &step.end, &step.fine_end) {
                    point.skip_event();
                }
            }
        }
    }
}
