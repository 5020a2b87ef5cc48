//! The work on one level that all of its steps can do at once.

use std::ops::Range;

use crate::driver::predictor::{Predictor, predict_checked};
use crate::engine::lock_step::Point;
use crate::error::Result;
use crate::propagator::Batch;
use crate::run::settings::Meter;
use crate::run::solution::Work;
use crate::schedule::TimeGrid;
use crate::span::Span;
use crate::state::{State, zero_like};

/// One step of a coarse level. The steps of the finest level are the grid's slices, and store
/// nothing.
pub(super) struct Step<S> {
    pub(super) slices: Range<usize>,
    /// The steps that it spans on the next finer level.
    pub(super) children: usize,
    pub(super) start: S,
    pub(super) end: S,
    pub(super) memory: S,
    /// Where its children lead from `start`.
    pub(super) through: S,
}

impl<S: State> Step<S> {
    pub(super) fn new(slices: Range<usize>, children: usize, u0: &S) -> Self {
        Self {
            slices,
            children,
            start: u0.clone(),
            end: u0.clone(),
            memory: zero_like(u0),
            through: u0.clone(),
        }
    }

    fn span(&self, grid: &TimeGrid) -> Span {
        Span::new(grid.point(self.slices.start), grid.point(self.slices.end))
    }
}

/// The first part of a pass, which takes each step through its children.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Walk {
    /// Sets `through`.
    Relax,
    /// Takes `start` from the first child, whose memory has just been fitted, and sets `through`.
    Restrict,
    /// Sets `through`, and the children's `start` and `end`.
    Descend,
    /// Sets the children's `start` and `end`. The last takes its parent's `end`, which saves a step.
    Inject,
}

/// The second part of a pass, which uses `through` while it is in the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Then {
    /// Sets `memory` so that the step leads from `start` to `through`.
    Fit,
    /// Updates `memory` with the jump from `end` to `through`.
    Learn,
    /// Copies `through` to the points.
    ShowThrough,
    /// Copies `end` to the points, with its distance from `through`.
    ShowEnd,
}

pub(super) type Pass = (Option<Walk>, Option<Then>);

/// Consecutive steps of a level, for one thread.
pub(super) struct Share<'a, S> {
    pub(super) pass: Pass,
    pub(super) iteration: usize,
    pub(super) steps: &'a mut [Step<S>],
    /// Their children, or none if those are slices.
    pub(super) children: &'a mut [Step<S>],
    pub(super) points: &'a mut [Point<S>],
    pub(super) outcome: &'a mut Result<()>,
}

#[derive(Clone)]
pub(super) struct Worker<G, F, S> {
    pub(super) grid: TimeGrid,
    coarse: G,
    fine: F,
    pub(super) meter: Meter<S>,
    batch: Batch<S>,
    /// The time that each job of a walk has reached. A propagator may overwrite the job's own.
    times: Vec<f64>,
    pub(super) batch_size: usize,
    pub(super) work: Work,
}

/// The first failure of a batch, with the first slice of its step.
type Stumble = (usize, crate::error::Error);

impl<G: Predictor<S>, F: Predictor<S>, S: State> Worker<G, F, S> {
    pub(super) fn new(
        grid: &TimeGrid,
        (coarse, fine): (G, F),
        meter: Meter<S>,
        batch_size: usize,
    ) -> Self {
        Self {
            grid: grid.clone(),
            coarse,
            fine,
            meter,
            batch: Batch::default(),
            times: Vec::new(),
            batch_size: batch_size.max(1),
            work: Work::default(),
        }
    }

    /// Takes `step` from `value`, as the serial solve on the coarsest level does.
    pub(super) fn solve(&mut self, step: &mut Step<S>, value: &mut S) -> Result<()> {
        self.work.coarse += 1;
        step.start.set_to(value);
        let (span, memory) = (step.span(&self.grid), Some(&step.memory));
        predict_checked(&mut self.coarse, span, (&step.start, value), None, memory)?;
        step.end.set_to(value);
        Ok(())
    }

    pub(super) fn run(&mut self, share: Share<'_, S>) {
        let Share {
            pass,
            steps,
            children,
            points,
            ..
        } = share;
        let outcome = self.in_batches(pass, steps, children, points, self.batch_size);
        *share.outcome = outcome.map_err(|(slice, error)| error.in_slice(slice, share.iteration));
    }

    fn in_batches(
        &mut self,
        pass: Pass,
        steps: &mut [Step<S>],
        mut children: &mut [Step<S>],
        mut points: &mut [Point<S>],
        size: usize,
    ) -> Result<(), Stumble> {
        let batches = steps.chunks_mut(size);
        for steps in batches.flat_map(|steps| steps.chunk_by_mut(|a, b| a.children == b.children)) {
            let count = steps.len() * steps[0].children;
            let children = children.split_off_mut(..count).unwrap_or_default();
            let points = points.split_off_mut(..steps.len()).unwrap_or_default();
            let walked = (pass.0).map_or(Ok(()), |walk| self.walk(walk, steps, children));
            let outcome = walked.and_then(|()| match pass.1 {
                Some(Then::Fit) if self.coarse.is_additive() => self.fit_additively(steps),
                Some(Then::Fit | Then::Learn) => self.learn(steps),
                Some(show) => {
                    self.show(show, steps, points);
                    Ok(())
                }
                None => Ok(()),
            });
            if let Err(stumble) = outcome {
                // A batch fails on its earliest round, which need not be its earliest slice.
                if steps.len() > 1 {
                    self.in_batches(pass, steps, children, points, 1)?;
                }
                return Err(stumble);
            }
        }
        Ok(())
    }

    /// Takes each of `steps`, which have equally many children, through those.
    fn walk(
        &mut self,
        walk: Walk,
        steps: &mut [Step<S>],
        children: &mut [Step<S>],
    ) -> Result<(), Stumble> {
        let count = steps[0].children;
        self.batch.clear();
        self.times.clear();
        for (index, step) in steps.iter_mut().enumerate() {
            let (point, value) = if walk == Walk::Restrict {
                let first = &children[index * count];
                step.start.set_to(&first.start);
                (first.slices.end, &first.through)
            } else {
                (step.slices.start, &step.start)
            };
            self.times.push(self.grid.point(point));
            self.batch.push(Span::default(), value);
        }
        if children.is_empty() {
            self.cross_slices(steps)?;
        } else {
            self.cross_children(walk, steps, children)?;
        }
        if walk != Walk::Inject {
            for (step, job) in steps.iter_mut().zip(self.batch.jobs()) {
                std::mem::swap(&mut step.through, &mut job.state);
            }
        }
        Ok(())
    }

    fn cross_slices(&mut self, steps: &[Step<S>]) -> Result<(), Stumble> {
        let jobs = self.batch.jobs();
        for round in 0..steps[0].children {
            for ((job, time), step) in jobs.iter_mut().zip(&mut self.times).zip(steps) {
                job.t1 = self.grid.point(step.slices.start + round + 1);
                job.t0 = std::mem::replace(time, job.t1);
            }
            self.work.fine += jobs.len();
            self.fine.predict_batch(jobs, |_| None);
            for (job, step) in jobs.iter_mut().zip(steps) {
                let outcome = job.finish(&step.start);
                outcome.map_err(|error| (step.slices.start + round, error))?;
            }
        }
        Ok(())
    }

    fn cross_children(
        &mut self,
        walk: Walk,
        steps: &[Step<S>],
        children: &mut [Step<S>],
    ) -> Result<(), Stumble> {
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
            let memory = |index: usize| Some(&children[index * count + round].memory);
            self.coarse.predict_batch(jobs, memory);
            for (index, job) in jobs.iter_mut().enumerate() {
                let child = &mut children[index * count + round];
                let outcome = job.finish(&child.start);
                outcome.map_err(|error| (child.slices.start, error))?;
                if stores {
                    child.end.set_to(&job.state);
                }
            }
        }
        Ok(())
    }

    fn fit_additively(&mut self, steps: &mut [Step<S>]) -> Result<(), Stumble> {
        self.batch.clear();
        for step in steps.iter() {
            self.batch.push(step.span(&self.grid), &step.start);
        }
        self.work.coarse += steps.len();
        self.coarse.predict_batch(self.batch.jobs(), |_| None);
        for (step, job) in steps.iter_mut().zip(self.batch.jobs()) {
            let outcome = job.finish(&step.start);
            outcome.map_err(|error| (step.slices.start, error))?;
            (step.memory).set_combination((1.0, &step.through), [(-1.0, &job.state)]);
        }
        Ok(())
    }

    /// Also fits a source, whose update reads neither `end` nor the old memory.
    fn learn(&mut self, steps: &mut [Step<S>]) -> Result<(), Stumble> {
        steps.iter_mut().try_for_each(|step| {
            let (span, values) = (
                step.span(&self.grid),
                [&step.start, &step.end, &step.through],
            );
            let outcome = self.coarse.update(span, values, &mut step.memory);
            outcome.map_err(|error| (step.slices.start, error))
        })
    }

    fn show(&mut self, show: Then, steps: &[Step<S>], points: &mut [Point<S>]) {
        for (step, point) in steps.iter().zip(points) {
            if show == Then::ShowThrough {
                point.update(&mut self.meter, &step.through);
            } else {
                point.update(&mut self.meter, &step.end);
                point.jump = self.meter.distance(&step.through, &step.end);
            }
        }
    }
}
