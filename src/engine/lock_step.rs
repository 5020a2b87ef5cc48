//! The drivers whose iterations are cycles over all slices of a stretch, in lock step.

use std::ops::Range;

#[cfg(feature = "mpi")]
use mpi::traits::Communicator;

use super::recorder::Recorder;
use super::recovery::{Cut, CutKind};
use super::stop::{SweepTest, Tally};
use super::{FailedSolve, Group, JumpNorm, Observer, Stretch, StretchSolver};
use crate::error::{Error, Result};
#[cfg(feature = "mpi")]
use crate::run::DistributedResult;
use crate::run::{Failure, Run, Settings, Solution, StopMode, StopRule, Work};
use crate::schedule::{Partition, TimeGrid};
use crate::state::{State, larger};
use crate::threading::available_threads;

/// Cycles without progress after which an iteration that does not end exact is given up.
const PATIENCE: usize = 4;

/// The numerics of a driver that runs in lock step.
///
/// The points of a stretch are shared out among the ranks by [`Partition`]. A solve that fails is
/// only noted: the cycle goes on from any finite value, with all its exchanges, so that its work is
/// the same on any threads and ranks.
pub(crate) trait LockStepMethod<S> {
    /// Whether the points hold fine values, of which each cycle makes the first active one exact.
    /// Otherwise they hold the start values, so that the jump at the last one counts too.
    fn ends_on_fine_values(&self) -> bool;

    /// The slices between two points.
    fn stride(&self) -> usize;

    /// The window of a run whose settings give none.
    fn default_window(&self) -> Option<usize> {
        None
    }

    /// Runs the predictor, and returns this rank's points.
    fn predict(&mut self, group: &mut dyn Group<S>, stretch: &Stretch<'_, S>) -> Vec<Point<S>>;

    /// One cycle, which updates the active `points`, and their jumps if `wants_jumps`.
    fn cycle(
        &mut self,
        group: &mut dyn Group<S>,
        points: &mut [Point<S>],
        iteration: usize,
        wants_jumps: bool,
    );

    /// The earliest solve on this rank that has failed since the last call.
    fn take_failure(&mut self) -> Option<FailedSolve>;

    /// Advances `u` over `slice` as serial stepping does, on this rank alone.
    fn step(&mut self, slice: usize, u: &mut S) -> Result<()>;

    /// The solves on this rank since the last call.
    fn take_work(&mut self) -> Work;
}

/// The current result at the end of a slice, or of a group of slices.
pub(crate) struct Point<S> {
    slice: usize,
    state: S,
    change: f64,
    change_error: f64,
    jump: f64,
    whole_error: f64,
    size: f64,
}

impl<S: State> Point<S> {
    /// The count of [`numbers`](Self::numbers).
    const NUMBERS: usize = 5;

    /// The predictor's value at the end of `slice`.
    pub(crate) fn new(slice: usize, state: S) -> Self {
        Self {
            slice,
            state,
            change: 0.0,
            change_error: 0.0,
            jump: 0.0,
            whole_error: 0.0,
            size: 0.0,
        }
    }

    pub(crate) fn state(&self) -> &S {
        &self.state
    }

    /// Takes the new value `state`. `earlier` is the value one point before.
    pub(crate) fn update(&mut self, norm: &mut JumpNorm<S>, state: &S, earlier: &S) {
        self.change = norm.distance(state, &self.state);
        self.change_error = norm.weigh(self.change, [state, &self.state], earlier);
        self.whole_error = norm.take_whole_error();
        self.size = norm.size(state);
        self.state.set_to(state);
    }

    /// After `update`: measures the jump between the fine value here and the value that the next
    /// slice started from. The point holds one of them, and `other` is the other.
    pub(crate) fn set_jump(&mut self, norm: &mut JumpNorm<S>, other: &S, earlier: &S) {
        self.jump = norm.error([&self.state, other], earlier);
        self.whole_error = larger(self.whole_error, norm.take_whole_error());
    }

    /// The last change, as a distance and as an error, and the norm of the value.
    pub(crate) fn changes(&self) -> [f64; 3] {
        [self.change, self.change_error, self.size]
    }

    pub(crate) fn jump(&self) -> f64 {
        self.jump
    }

    /// Sets a jump that has not been measured.
    pub(crate) fn assume_jump(&mut self, jump: f64) {
        self.jump = jump;
    }

    /// For the last point of a stretch: makes every stop rule see its jump, and at least `error`.
    pub(crate) fn end_stretch(&mut self, error: f64) {
        self.jump = larger(self.jump, error);
        self.change_error = larger(self.change_error, self.jump);
    }

    /// After `set_jump`: an event lies within the jump, so no tolerance accepts it.
    pub(crate) fn skip_event(&mut self) {
        (self.jump, self.whole_error) = (f64::INFINITY, f64::INFINITY);
    }

    fn numbers(&self, start_size: f64) -> [f64; 5] {
        let size = larger(self.size, start_size);
        [
            self.change,
            self.change_error,
            self.jump,
            self.whole_error,
            size,
        ]
    }
}

/// Runs the method that `build` makes for a number of threads and a start value, in this process.
pub(crate) fn solve<M, S, O>(
    settings: &Settings<S>,
    grid: &TimeGrid,
    run: Run<'_, S, O>,
    build: impl FnOnce(usize, &S, &JumpNorm<S>) -> Result<M> + Send,
) -> Result<Solution<S>, Failure<S>>
where
    M: LockStepMethod<S>,
    S: State + Send,
    O: Observer<S> + Send,
{
    super::in_process(settings, grid, run, |group, mut start, recorder| {
        let method = &mut build(available_threads(), &start.state, &start.norm)?;
        let (settings, mode) = &complete(settings, method, grid.slices() - start.slice)?;
        super::solve(
            &mut LockStep(method),
            group,
            (settings, *mode),
            &mut start,
            recorder,
        )
    })
}

/// Runs the method that `build` makes, with its fingerprint, on `threads` threads of each rank.
#[cfg(feature = "mpi")]
pub(crate) fn solve_on_ranks<M: LockStepMethod<S>, S: crate::state::Pack, O: Observer<S>>(
    (communicator, threads): (&impl Communicator, usize),
    settings: &Settings<S>,
    grid: &TimeGrid,
    mut run: Run<'_, S, O>,
    build: impl FnOnce(&S, &JumpNorm<S>) -> Result<(M, u64)>,
) -> DistributedResult<S> {
    super::ranks::solve(
        (communicator, threads),
        (settings, grid),
        (run.start, run.observer.as_mut()),
        |_, start| {
            let (method, fingerprint) = build(&start.state, &start.norm)?;
            // Every rank sees a few numbers for each point of all ranks.
            let completed = complete(settings, &method, grid.slices() - start.slice)?;
            Ok(((method, completed), fingerprint))
        },
        |(mut method, (settings, mode)), _, group, start, recorder| {
            super::solve(
                &mut LockStep(&mut method),
                group,
                (&settings, mode),
                start,
                recorder,
            )
        },
    )
}

/// Checks `settings` for a run of `slices`, and fills in the defaults of `method`.
fn complete<S: State>(
    settings: &Settings<S>,
    method: &impl LockStepMethod<S>,
    slices: usize,
) -> Result<(Settings<S>, StopMode)> {
    if settings.rule == Some(StopRule::PerSlice) {
        let why = "this driver runs in lock step";
        return Err(Error::invalid("stop_rule", "PerSlice", why));
    }
    let mut settings = settings.clone();
    settings.window = settings.window.or(method.default_window());
    settings.validate(slices)?;
    let mode = settings.stop_mode(StopRule::SumOfJumps);
    Ok((settings, mode))
}

struct LockStep<'a, S>(&'a mut dyn LockStepMethod<S>);

impl<S: State, O: Observer<S> + ?Sized> StretchSolver<S, O> for LockStep<'_, S> {
    fn stride(&self) -> usize {
        self.0.stride()
    }

    fn slides(&self) -> bool {
        false
    }

    fn solve(
        &mut self,
        group: &mut dyn Group<S>,
        stretch: Stretch<'_, S>,
        recorder: &mut Recorder<'_, S, O>,
    ) {
        let mut cycles = Cycles {
            active: stretch.slices.clone(),
            method: self.0,
            group,
            stretch: &stretch,
            recorder,
            start_size: 0.0,
        };
        cycles.recorder.report.has_gap = cycles.run().is_none();
        recorder.report.summary.work.absorb(&mut self.0.take_work());
    }

    fn step(&mut self, slice: usize, u: &mut S, _: &JumpNorm<S>, work: &mut Work) -> Result<()> {
        let outcome = self.0.step(slice, u);
        work.absorb(&mut self.0.take_work());
        outcome
    }
}

/// The cycles on one stretch.
struct Cycles<'a, 'o, S, O: ?Sized> {
    method: &'a mut dyn LockStepMethod<S>,
    group: &'a mut dyn Group<S>,
    stretch: &'a Stretch<'a, S>,
    recorder: &'a mut Recorder<'o, S, O>,
    active: Range<usize>,
    start_size: f64,
}

impl<S: State, O: Observer<S> + ?Sized> Cycles<'_, '_, S, O> {
    /// `None` unless all of this rank's points have been finished.
    fn run(&mut self) -> Option<()> {
        let (stretch, terminates) = (self.stretch, self.method.ends_on_fine_values());
        let mut test = SweepTest::new(stretch, (!terminates).then_some(PATIENCE));
        let (mut points, mut iteration) = (self.method.predict(self.group, stretch), 0);
        (self.group).attempt(&mut || self.start_size = stretch.norm.size(stretch.start));
        self.tally(&points, 0)?;
        while !self.active.is_empty() && stretch.mode != StopMode::Fixed(iteration) {
            iteration += 1;
            (self.method).cycle(self.group, &mut points, iteration, test.is_some());
            let tally = self.tally(&points, iteration)?;
            if terminates {
                self.finish(points.drain(..1), iteration)?;
                self.active.start = self
                    .active
                    .end
                    .min(self.active.start + self.method.stride());
            }
            let Some(test) = test.as_mut().filter(|_| !self.active.is_empty()) else {
                continue;
            };
            let front = (self.active.start, stretch.grid.point(self.active.start));
            match test.accepts(&tally, front, iteration) {
                Ok(true) => break,
                Ok(false) => {}
                Err((kind, error)) => {
                    (self.recorder).cut(Cut::new(kind, self.active.clone(), iteration, error));
                    return None;
                }
            }
        }
        self.recorder.report.summary.is_approximate |= !self.active.is_empty();
        self.finish(points.into_iter(), iteration)
    }

    /// Runs `work` on the record, unless the run is broken. `None` unless it ran to its end.
    fn record(&mut self, mut work: impl FnMut(&mut Recorder<'_, S, O>)) -> Option<()> {
        let mut has_run = false;
        self.group.attempt(&mut || {
            work(self.recorder);
            has_run = self.recorder.is_running();
        });
        if !has_run {
            self.group.abandon();
        }
        has_run.then_some(())
    }

    fn finish(&mut self, mut points: impl Iterator<Item = Point<S>>, count: usize) -> Option<()> {
        self.record(|recorder| {
            (points.by_ref()).for_each(|point| recorder.finish(point.slice, count, point.state));
        })
    }

    /// Shows the points, and sums them up over all ranks in the order of the slices, so that the
    /// bits are the same. `None` if a solve has failed, or the run is broken.
    fn tally(&mut self, points: &[Point<S>], iteration: usize) -> Option<Tally> {
        let (rank, ranks) = self.group.place();
        let count = self.active.len().div_ceil(self.method.stride());
        let partition = Partition::new(0..count, ranks);
        if let Some((slices, error)) = self.method.take_failure() {
            (self.recorder).cut(Cut::new(CutKind::Provisional, slices, iteration, error));
            self.group.abandon();
        }
        // After the predictor the ranks only tell each other whether to go on.
        let numbers = if iteration > 0 {
            Point::<S>::NUMBERS
        } else {
            0
        };
        let own = (points.iter().map(|point| point.numbers(self.start_size)))
            .flat_map(|all| all.into_iter().take(numbers))
            .collect();
        let all = (self.group).share(own, &|rank| numbers * partition.range(rank).len())?;
        let tally = self.sum_up(all.as_chunks().0);
        let sweeps = self.recorder.report.sweeps + 1;
        self.record(|recorder| {
            for point in points {
                recorder.iterate(point.slice, iteration, &point.state);
            }
            if iteration > 0 && rank == partition.owner(count - 1) {
                recorder.sweep(sweeps, tally.change);
            }
        });
        if iteration > 0 {
            self.recorder.report.sweeps = sweeps;
            (self.recorder.report.summary).note_change(iteration, tally.change);
        }
        Some(tally)
    }

    fn sum_up(&self, points: &[[f64; 5]]) -> Tally {
        // Some of these iterations stand still far from the solution, so no change is not enough.
        let bounds_jumps = self.stretch.mode == StopMode::LockStep(StopRule::LargestChange);
        // States below √ε times the largest are round-off beside it, and set no tolerance.
        let largest = points
            .iter()
            .fold(0.0, |size, point| larger(size, point[4]));
        let mut tally = Tally {
            size: S::PRECISION.sqrt() * largest,
            ..Tally::default()
        };
        for &[change, change_error, jump, whole_error, size] in points {
            tally.reach(size, self.stretch.norm);
            tally.change = larger(tally.change, change);
            let residual = if bounds_jumps { tally.gap } else { 0.0 };
            tally.add([change_error, jump, residual, whole_error]);
        }
        if !self.method.ends_on_fine_values() {
            tally.jumps += tally.gap;
            if bounds_jumps {
                tally.residual = larger(tally.residual, tally.gap);
            }
        }
        tally
    }
}
