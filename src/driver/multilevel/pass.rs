//! The work on one level that all of its steps can do at once.

use std::ops::Range;

use crate::driver::cycles::Point;
use crate::driver::predictor::{Predictor, predict_checked};
use crate::driver::settings::Meter;
use crate::driver::solution::Work;
use crate::error::Result;
use crate::propagator::Batch;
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pass {
    /// Sets `through`.
    Relax,
    /// Takes `start` from the first child, whose memory has just been fitted, and sets `through`.
    Restrict,
    /// Sets `through`, and the children's `start` and `end`.
    Descend,
    /// As `Descend`, but the last child takes its parent's `end`, which saves its step.
    Inject,
    /// Sets `memory` so that the step leads from `start` to `through`.
    Fit,
    /// Updates `memory` with the jump from `end` to `through`.
    Learn,
    /// Copies `through` to the points.
    ShowThrough,
    /// Copies `end` to the points, with its distance from `through`.
    ShowEnd,
}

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
            batch_size: batch_size.max(1),
            work: Work::default(),
        }
    }

    /// Takes `step` from `value`, as the serial solve on the coarsest level does.
    pub(super) fn solve(&mut self, step: &mut Step<S>, value: &mut S) -> Result<()> {
        self.work.coarse += 1;
        step.start.assign(value);
        let (span, memory) = (step.span(&self.grid), Some(&step.memory));
        predict_checked(&mut self.coarse, span, (&step.start, value), None, memory)?;
        step.end.assign(value);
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
        let outcome = match pass {
            Pass::ShowThrough | Pass::ShowEnd => return self.show(pass, steps, points),
            _ => self.in_batches(pass, steps, children, self.batch_size),
        };
        *share.outcome = outcome.map_err(|(slice, error)| error.in_slice(slice, share.iteration));
    }

    fn show(&mut self, pass: Pass, steps: &[Step<S>], points: &mut [Point<S>]) {
        for (step, point) in steps.iter().zip(points) {
            if pass == Pass::ShowThrough {
                point.update(&mut self.meter, &step.through);
            } else {
                point.update(&mut self.meter, &step.end);
                point.jump = self.meter.distance(&step.through, &step.end);
            }
        }
    }

    fn in_batches(
        &mut self,
        pass: Pass,
        steps: &mut [Step<S>],
        mut children: &mut [Step<S>],
        size: usize,
    ) -> Result<(), Stumble> {
        let alike = steps.chunk_by_mut(|a, b| a.children == b.children);
        for steps in alike.flat_map(|steps| steps.chunks_mut(size)) {
            let count = (steps.len() * steps[0].children).min(children.len());
            let own = children.split_off_mut(..count).unwrap_or_default();
            let outcome = match pass {
                Pass::Fit | Pass::Learn => self.learn(pass, steps),
                _ => self.step_through(pass, steps, own),
            };
            if let Err(stumble) = outcome {
                // A batch fails on its earliest round, which need not be its earliest slice.
                if steps.len() > 1 && !matches!(pass, Pass::Fit | Pass::Learn) {
                    self.in_batches(pass, steps, own, 1)?;
                }
                return Err(stumble);
            }
        }
        Ok(())
    }

    /// Takes each of `steps`, which have equally many children, through those.
    fn step_through(
        &mut self,
        pass: Pass,
        steps: &mut [Step<S>],
        children: &mut [Step<S>],
    ) -> Result<(), Stumble> {
        let count = steps[0].children;
        self.batch.clear();
        for (index, step) in steps.iter_mut().enumerate() {
            if pass == Pass::Restrict {
                let first = &children[index * count];
                step.start.assign(&first.start);
                self.batch.push(Span::default(), &first.through);
            } else {
                self.batch.push(Span::default(), &step.start);
            }
        }
        let (jobs, stores) = (
            self.batch.jobs(),
            matches!(pass, Pass::Descend | Pass::Inject),
        );
        for round in usize::from(pass == Pass::Restrict)..count {
            let slices_of = |children: &[Step<S>], index: usize| match children
                .get(index * count + round)
            {
                Some(child) => child.slices.clone(),
                None => steps[index].slices.start + round..steps[index].slices.start + round + 1,
            };
            for (index, job) in jobs.iter_mut().enumerate() {
                let slices = slices_of(children, index);
                (job.t0, job.t1) = (self.grid.point(slices.start), self.grid.point(slices.end));
                if stores {
                    children[index * count + round].start.assign(&job.state);
                }
            }
            if pass == Pass::Inject && round + 1 == count {
                let last_children = children.iter_mut().skip(round).step_by(count);
                last_children
                    .zip(&*steps)
                    .for_each(|(child, step)| child.end.assign(&step.end));
                return Ok(());
            }
            if children.is_empty() {
                self.work.fine += jobs.len();
                self.fine.predict_batch(jobs, |_| None);
            } else {
                self.work.coarse += jobs.len();
                self.coarse
                    .predict_batch(jobs, |index| Some(&children[index * count + round].memory));
            }
            for (index, job) in jobs.iter_mut().enumerate() {
                let outcome = job.finish(&steps[index].start);
                outcome.map_err(|error| (slices_of(children, index).start, error))?;
                if stores {
                    children[index * count + round].end.assign(&job.state);
                }
            }
        }
        for (step, job) in steps.iter_mut().zip(jobs) {
            std::mem::swap(&mut step.through, &mut job.state);
        }
        Ok(())
    }

    fn learn(&mut self, pass: Pass, steps: &mut [Step<S>]) -> Result<(), Stumble> {
        self.batch.clear();
        if pass == Pass::Fit && self.coarse.reads_prediction() {
            for step in steps.iter_mut() {
                self.batch.push(step.span(&self.grid), &step.start);
                step.memory.set_zero();
            }
            self.work.coarse += steps.len();
            self.coarse.predict_batch(self.batch.jobs(), |_| None);
        }
        let mut jobs = self.batch.jobs().iter_mut();
        for step in steps {
            let (span, slice) = (step.span(&self.grid), step.slices.start);
            let predicted = match jobs.next() {
                Some(job) => job.finish(&step.start).map(|()| &job.state),
                None => Ok(&step.end),
            };
            predicted
                .and_then(|end| {
                    self.coarse
                        .update(span, [&step.start, end, &step.through], &mut step.memory)
                })
                .map_err(|error| (slice, error))?;
        }
        Ok(())
    }
}
