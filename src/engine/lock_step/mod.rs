//! The loop of the drivers whose iterations are cycles over all slices, in lock step.

mod team;

use std::ops::{ControlFlow, Range};

pub(crate) use team::{Parcel, Team};

use self::team::Alone;
use crate::engine::recorder::{Outset, Recorder, record};
use crate::engine::verdict::{Judge, PATIENCE, Tally};
use crate::error::{Error, Result};
use crate::run::settings::{Count, Meter, Settings, StopRule};
use crate::run::solution::{Failure, Solution, Summary, Work};
use crate::run::start::{Event, Run};
use crate::schedule::{Partition, TimeGrid};
use crate::state::{State, larger};

/// The current result at the end of a slice, or of a group of slices.
pub(crate) struct Point<S> {
    slice: usize,
    state: S,
    change: f64,
    size: f64,
    /// From the fine value here to the value that the next slice started from.
    pub(crate) jump: f64,
}

impl<S: State> Point<S> {
    /// The predictor's value at the end of `slice`.
    pub(crate) fn new(slice: usize, state: S) -> Self {
        Self {
            slice,
            state,
            change: 0.0,
            size: 0.0,
            jump: 0.0,
        }
    }

    pub(crate) fn state(&self) -> &S {
        &self.state
    }

    pub(crate) fn update(&mut self, meter: &mut Meter<S>, state: &S) {
        self.change = meter.distance(state, &self.state);
        self.size = meter.size(state);
        self.state.set_to(state);
    }
}

/// One stretch of slices to be solved.
pub(crate) struct Stretch<'a, S> {
    pub(crate) slices: Range<usize>,
    pub(crate) start: &'a S,
    /// Empty, or the first iterate at the end of each of these slices.
    pub(crate) guess: &'a [S],
}

/// The numerics of a driver that runs in lock step. Failures go to the team.
pub(crate) trait Cycles<S> {
    /// Whether the points hold fine values, of which each cycle makes the first active one exact.
    /// Otherwise they hold the start values, so that the jump at the last one counts too.
    fn ends_on_fine_values(&self) -> bool;

    /// The slices between two points.
    fn stride(&self) -> usize;

    /// Runs the predictor, and returns this rank's points.
    fn predict(&mut self, team: &mut dyn Team<S>, stretch: Stretch<'_, S>) -> Vec<Point<S>>;

    /// One cycle, which updates the active `points`, and their jumps if `wants_jumps`.
    fn cycle(
        &mut self,
        team: &mut dyn Team<S>,
        points: &mut [Point<S>],
        iteration: usize,
        wants_jumps: bool,
    );

    fn take_work(&mut self) -> Work;
}

/// Runs the `Cycles` that `build` makes for a number of threads, within this process.
pub(crate) fn solve_with<C, S, O>(
    settings: &Settings<S>,
    grid: &TimeGrid,
    run: Run<'_, S, O>,
    build: impl FnOnce(usize) -> Result<C> + Send,
) -> Result<Solution<S>, Failure<S>>
where
    C: Cycles<S>,
    S: State + Send,
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
{
    record(settings, grid, run, |outset, recorder| {
        validate(settings, grid.slices() - outset.first)?;
        let (mut cycles, mut team) = (build(rayon::current_num_threads())?, Alone::default());
        solve(&mut cycles, &mut team, settings, &outset, recorder);
        team.error.map_or(Ok(()), Err)
    })
}

pub(crate) fn validate<S>(settings: &Settings<S>, held: usize) -> Result<()> {
    if settings.rule == Some(StopRule::PerSlice) {
        return Err(Error::invalid(
            "stop_rule",
            "PerSlice",
            "this driver runs in lock step",
        ));
    }
    settings.validate(held)
}

/// Solves one window after another, and returns whether all of this rank's points are finished.
pub(crate) fn solve<S: State, O>(
    cycles: &mut dyn Cycles<S>,
    team: &mut dyn Team<S>,
    settings: &Settings<S>,
    outset: &Outset<S>,
    recorder: &mut Recorder<'_, S, O>,
) -> bool
where
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    let grid = recorder.solution.grid.clone();
    let window = settings.active(grid.slices() - outset.first).max(1);
    let mut run = LockStep {
        cycles,
        team,
        settings,
        recorder,
        sweeps: 0,
    };
    for first in (outset.first..grid.slices()).step_by(window) {
        let slices = first..grid.slices().min(first + window);
        let carried = (first > outset.first).then(|| run.recorder.solution.end().clone());
        let stretch = Stretch {
            start: carried.as_ref().unwrap_or(&outset.state),
            guess: outset.guess.get(slices.clone()).unwrap_or_default(),
            slices,
        };
        let is_solved = run.solve(&grid, stretch);
        let work = run.cycles.take_work();
        run.recorder.absorb(&mut Summary {
            work,
            ..Summary::default()
        });
        if !is_solved || !run.recorder.is_running() {
            return false;
        }
    }
    true
}

struct LockStep<'a, 'o, S, O: ?Sized> {
    cycles: &'a mut dyn Cycles<S>,
    team: &'a mut dyn Team<S>,
    settings: &'a Settings<S>,
    recorder: &'a mut Recorder<'o, S, O>,
    sweeps: usize,
}

impl<S: State, O> LockStep<'_, '_, S, O>
where
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    /// Returns whether it succeeded.
    fn solve(&mut self, grid: &TimeGrid, stretch: Stretch<'_, S>) -> bool {
        let (slices, stride) = (stretch.slices.clone(), self.cycles.stride());
        let (mut active, terminates) = (
            slices.len().div_ceil(stride),
            self.cycles.ends_on_fine_values(),
        );
        if grid.is_instant() {
            let (rank, ranks) = self.team.place();
            let own = Partition::new(0..active, ranks).range(rank);
            let last_slice =
                |point: usize| (slices.start + (point + 1) * stride).min(slices.end) - 1;
            self.finish(
                own.map(|point| Point::new(last_slice(point), stretch.start.clone())),
                0,
            );
            return true;
        }
        let (meter, mut start_size) = (self.settings.meter(), 0.0);
        self.team.attempt(&mut || {
            start_size = meter.size(stretch.start);
            Ok(())
        });
        let mut points = self.cycles.predict(self.team, stretch);
        self.show(&points, 0);
        let (count, mut judge) = self.limits(active);
        let (mut front, mut iteration) = (slices.start, 0);
        let mut has_converged = false;
        while active > 0 && iteration < count && !has_converged {
            iteration += 1;
            self.cycles
                .cycle(self.team, &mut points, iteration, judge.is_some());
            self.show(&points, iteration);
            let Some(tally) = self.tally(&points, active, iteration, start_size) else {
                return false;
            };
            if terminates {
                self.finish(points.drain(..1), iteration);
                (active, front) = (active - 1, front + stride);
            }
            if let Some(judge) = judge.as_mut().filter(|_| active > 0) {
                match judge.accepts(&meter, &tally, iteration, grid.point(front)) {
                    Ok(accepts) => has_converged = accepts,
                    Err(error) => {
                        self.recorder.fail(error.in_slice(front, iteration));
                        return false;
                    }
                }
            }
        }
        self.recorder.solution.summary.is_approximate |= active > 0;
        self.finish(points.into_iter(), iteration)
    }

    /// The iterations to make, and the judge if a stop rule applies.
    fn limits(&self, points: usize) -> (usize, Option<Judge>) {
        let cap = match self.settings.count {
            Count::Exactly(count) => return (count, None),
            Count::AtMost(count) => count,
            // One cycle per point is exact up to round-off, and stagnation takes more to show.
            Count::Unset => points + 2 * PATIENCE,
        };
        let rule = self.settings.rule.unwrap_or(StopRule::SumOfJumps);
        (
            usize::MAX,
            Some(Judge::new(rule, cap, self.cycles.ends_on_fine_values())),
        )
    }

    /// Runs `work` on the record, unless the run is broken. Returns whether it ran to its end.
    fn record(&mut self, mut work: impl FnMut(&mut Recorder<'_, S, O>)) -> bool {
        let mut has_run = false;
        self.team.attempt(&mut || {
            work(self.recorder);
            has_run = !self.recorder.is_cancelled();
            if has_run {
                Ok(())
            } else {
                Err(Error::Cancelled)
            }
        });
        has_run
    }

    fn show(&mut self, points: &[Point<S>], iteration: usize) {
        self.record(|recorder| {
            points
                .iter()
                .for_each(|point| recorder.iterate(point.slice, iteration, &point.state));
        });
    }

    fn finish(&mut self, mut points: impl Iterator<Item = Point<S>>, iterations: usize) -> bool {
        self.record(|recorder| {
            points
                .by_ref()
                .for_each(|point| recorder.finish(point.slice, iterations, point.state));
        })
    }

    /// Sums up a cycle over all ranks, in the order of the slices so that the bits are the same.
    fn tally(
        &mut self,
        points: &[Point<S>],
        active: usize,
        iteration: usize,
        start_size: f64,
    ) -> Option<Tally> {
        let (rank, ranks) = self.team.place();
        let partition = Partition::new(0..active, ranks);
        let own = points
            .iter()
            .flat_map(|point| [point.change, point.jump, larger(point.size, start_size)]);
        let all = self
            .team
            .share(own.collect(), &|rank| 3 * partition.range(rank).len())?;
        let mut tally = sum_up(all.as_chunks().0, self.settings);
        if !self.cycles.ends_on_fine_values() {
            tally.jumps += tally.gap;
        }
        self.recorder
            .solution
            .summary
            .note_change(iteration, tally.change);
        self.sweeps += 1;
        let (sweeps, is_last) = (self.sweeps, rank == partition.owner(active - 1));
        self.record(|recorder| {
            if is_last {
                recorder.sweep(sweeps, tally.change);
            }
        });
        Some(tally)
    }
}

/// The tally of the change, jump and size at each point.
fn sum_up<S: State>(points: &[[f64; 3]], settings: &Settings<S>) -> Tally {
    let largest = points
        .iter()
        .fold(0.0, |size, point| larger(size, point[2]));
    let (meter, mut tally) = (settings.meter(), Tally::default());
    // Some of these iterations stand still far from the solution, so no change is not enough.
    let bounds_jumps = settings.rule == Some(StopRule::LargestChange);
    // States that are mere noise beside the largest set no tolerance.
    tally.size = S::PRECISION.sqrt() * largest;
    for &[change, jump, size] in points {
        tally.reach(size, &meter);
        tally.change = larger(tally.change, change);
        tally.add(jump, if bounds_jumps { tally.gap } else { 0.0 });
    }
    tally
}
