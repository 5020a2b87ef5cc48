//! Windows, stop rules, recovery and reports, for pipelined and lock-step runs, on threads and ranks.
//!
//! A run is a chain of *stretches*, each of which starts from a final value. [`solve`] is the loop
//! over them. A driver's iteration, in the [`pipeline`] or in [`lock_step`], solves one stretch, or
//! is *cut* where a solve fails. [`Recovery`] then chooses the next one.

mod group;
pub(crate) mod lock_step;
mod norm;
pub(crate) mod pipeline;
#[cfg(feature = "mpi")]
mod ranks;
mod recorder;
mod recovery;
mod stop;
#[cfg(test)]
mod tests;

use std::ops::{ControlFlow, Range};

pub(crate) use group::{Group, Parcel};
pub(crate) use norm::JumpNorm;
pub(crate) use recovery::FailedSolve;

use self::group::SingleProcess;
use self::recorder::{CheckedStart, Recorder};
use self::recovery::{Cut, CutKind, NextStretch, Recovery};
use crate::error::{Error, Result};
use crate::run::{Count, DynObserver, Event, Failure, Run, Settings, Solution, StopMode, Work};
use crate::schedule::{TimeGrid, threads};
use crate::state::State;

/// An observer of any type.
pub(crate) trait Observer<S>: FnMut(Event<'_, S>) -> ControlFlow<()> {}

impl<S, O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized> Observer<S> for O {}

/// Consecutive slices to be solved from a final value.
pub(crate) struct Stretch<'a, S> {
    pub(crate) grid: &'a TimeGrid,
    pub(crate) slices: Range<usize>,
    pub(crate) start: &'a S,
    /// Empty, or the first iterate at the end of each of these slices.
    pub(crate) guess: Vec<S>,
    pub(crate) norm: &'a JumpNorm<S>,
    /// The most slices that are active at once.
    window: usize,
    mode: StopMode,
    /// What is left of the user's `max_iterations`.
    max_iterations: usize,
    /// The first slice at which the round-off of the fine method may be probed.
    probe_from: usize,
}

/// A driver's iteration, with its back end.
trait StretchSolver<S, O: ?Sized> {
    /// The slices between two points of the solution.
    fn stride(&self) -> usize;

    /// Whether it can admit new slices as old ones finish.
    fn slides(&self) -> bool;

    /// Finishes the slices of `stretch`, or some of them and records a cut.
    fn solve(
        &mut self,
        group: &mut dyn Group<S>,
        stretch: Stretch<'_, S>,
        recorder: &mut Recorder<'_, S, O>,
    );

    /// Advances `u` over `slice` as serial stepping does.
    fn step(&mut self, slice: usize, u: &mut S, norm: &JumpNorm<S>, work: &mut Work) -> Result<()>;
}

/// Does `work` on the pool of `run`, within this process, and returns the record of it.
fn in_process<S, O>(
    settings: &Settings<S>,
    grid: &TimeGrid,
    mut run: Run<'_, S, O>,
    work: impl FnOnce(
        &mut dyn Group<S>,
        CheckedStart<S>,
        &mut Recorder<'_, S, DynObserver<'_, S>>,
    ) -> Result<()>
    + Send,
) -> Result<Solution<S>, Failure<S>>
where
    S: State + Send,
    O: Observer<S> + Send,
{
    let observer = (run.observer.as_mut()).map(|own| own as &mut DynObserver<'_, S>);
    let (mut recorder, start) = Recorder::open(grid, settings, run.start, observer);
    let work = || work(&mut SingleProcess::default(), start?, &mut recorder);
    let outcome = threads::install(run.pool, work);
    match recorder.close(outcome) {
        (solution, None) => Ok(solution),
        (solution, Some(error)) => Err(Failure::new(error, solution)),
    }
}

/// Solves from `start` to the end of the grid, and leaves `start` at the last finished point.
fn solve<S: State, O: Observer<S> + ?Sized>(
    solver: &mut dyn StretchSolver<S, O>,
    group: &mut dyn Group<S>,
    (settings, mode): (&Settings<S>, StopMode),
    start: &mut CheckedStart<S>,
    recorder: &mut Recorder<'_, S, O>,
) -> Result<()> {
    let grid = &recorder.solution.grid.clone();
    let window = settings.active(grid.slices() - start.slice).max(1);
    let slides = !matches!(mode, StopMode::LockStep(_)) && solver.slides();
    let mut recovery = Recovery::new(start.slice..grid.slices(), window, solver.stride(), slides);
    let limit = match settings.count {
        Count::Exactly(count) | Count::AtMost(count) => count,
        Count::Unset => usize::MAX,
    };
    let (mut guess, mut guessed) = (std::mem::take(&mut start.guess).into_iter(), 0);
    // The rank that met the last cut, which takes the serial steps.
    let mut serial_rank = 0;
    while start.slice < grid.slices() {
        let counted = recovery.iterations_counted(start.slice, limit, mode);
        if counted >= limit && counted > 0 {
            let error = Error::NotConverged {
                time: grid.point(start.slice),
                iterations: counted,
                change: f64::INFINITY,
            };
            return Err(error.in_slice(start.slice, counted));
        }
        recorder.begin(start.slice, counted);

        // 1. Solve a stretch, in parallel or serially.
        let next = recovery.next(start.slice, limit - counted, grid.is_instant());
        match next.clone() {
            NextStretch::Parallel(slices) => {
                // A guess serves once: it may be what a cut was caused by.
                let unused = slices.start.checked_sub(guessed);
                let own = unused.map(|skipped| guess.by_ref().skip(skipped).take(slices.len()));
                guessed = if own.is_some() { slices.end } else { guessed };
                let is_lock_step = matches!(mode, StopMode::LockStep(_));
                let floored = is_lock_step.then(|| start.norm.for_sweeps_from(&start.state));
                let stretch = Stretch {
                    guess: own.into_iter().flatten().collect(),
                    grid,
                    slices,
                    start: &start.state,
                    norm: floored.as_ref().unwrap_or(&start.norm),
                    window,
                    mode: match mode {
                        StopMode::Fixed(count) => StopMode::Fixed(count - counted),
                        other => other,
                    },
                    max_iterations: limit - counted,
                    probe_from: recovery.probe_from,
                };
                solver.solve(group, stretch, recorder);
            }
            NextStretch::Serial(slices) if group.place().0 == serial_rank => {
                group.attempt(&mut || step_serially(solver, slices.clone(), start, recorder));
            }
            NextStretch::Serial(_) => {}
        }

        // 2. Agree on how far it got. Only here does an error end the run.
        let report = recorder.end(group, start)?;
        let cut = match report.cut {
            Some(Cut {
                kind: CutKind::Final,
                error: Error::Stopped { time },
                slices,
                ..
            }) => {
                recorder.stop(slices.start, time);
                return Ok(());
            }
            Some(cut) if cut.kind == CutKind::Final || cut.error.is_misuse() => {
                return Err(recorder.error_of(cut));
            }
            cut => cut,
        };
        recovery.learn(&next, start.slice, &report.summary, cut.as_ref());

        // 3. Prepare to go on from a cut.
        let Some(cut) = cut else { continue };
        serial_rank = cut.rank;
        recorder.solution.summary.recoveries += 1;
        group.attempt(&mut || {
            if cut.kind == CutKind::RoundOff {
                let work = &mut recorder.solution.summary.work;
                probe_round_off(solver, start, recovery.slices_to_probe(start.slice), work);
            }
        });
        if group.place().0 == cut.rank {
            group.attempt(&mut || recorder.recovery(cut.slices.start, &cut.error));
        }
    }
    Ok(())
}

/// Takes the fine method's own steps from a final value, so that a failure or a stop is final too.
fn step_serially<S: State, O: Observer<S> + ?Sized>(
    solver: &mut dyn StretchSolver<S, O>,
    slices: Range<usize>,
    start: &CheckedStart<S>,
    recorder: &mut Recorder<'_, S, O>,
) {
    let (mut u, stride) = (start.state.clone(), solver.stride());
    let takes_time = !recorder.solution.grid.is_instant();
    for slice in slices.clone() {
        if !recorder.is_running() {
            return;
        }
        let (summary, done) = (&mut recorder.report.summary, slice - slices.start);
        let iteration = if takes_time { done / stride + 1 } else { 0 };
        if takes_time {
            summary.note_change(iteration, f64::INFINITY);
            if let Err(error) = solver.step(slice, &mut u, &start.norm, &mut summary.work) {
                if let Error::Stopped { time } = error {
                    recorder.stop(slice, time);
                    recorder.finish(slice, iteration, u);
                }
                return recorder.cut(Cut::new(CutKind::Final, slice..slice + 1, iteration, error));
            }
            summary.serial_slices += 1;
        }
        if (done + 1).is_multiple_of(stride) || slice + 1 == slices.end {
            recorder.iterate(slice, iteration, &u);
            recorder.finish(slice, iteration, u.clone());
        }
    }
}

/// Lets the norm allow for the components that the fine method leaves to round-off.
fn probe_round_off<S: State, O: ?Sized>(
    solver: &mut dyn StretchSolver<S, O>,
    start: &mut CheckedStart<S>,
    slices: Range<usize>,
    work: &mut Work,
) {
    let norm = start.norm.clone();
    let steps =
        |u: &mut S| (slices.clone()).try_for_each(|slice| solver.step(slice, u, &norm, work));
    start.norm.allow_round_off(&start.state, steps);
}
