//! The record of a run, from its checked start to its result.

use std::ops::ControlFlow;

use crate::error::{Error, Result};
use crate::run::settings::{Count, Settings};
use crate::run::solution::{Failure, Solution, StopReason, Summary};
use crate::run::start::{Event, Run, Start, Watcher};
use crate::schedule::TimeGrid;
use crate::state::{State, require_finite, require_same_shape};

/// Collects finished slices in order, and is the only caller of the observer.
pub(crate) struct Recorder<'a, S, O: ?Sized> {
    pub(crate) solution: Solution<S>,
    pub(crate) error: Option<Error>,
    observer: Option<&'a mut O>,
    stride: usize,
    has_fixed_count: bool,
}

/// Does `work` on the pool of `run`, from its checked start, and returns the record of it.
pub(crate) fn record<S, O>(
    settings: &Settings<S>,
    grid: &TimeGrid,
    mut run: Run<'_, S, O>,
    work: impl FnOnce(Outset<S>, &mut Recorder<'_, S, Watcher<'_, S>>) -> Result<()> + Send,
) -> Result<Solution<S>, Failure<S>>
where
    S: State + Send,
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
{
    let observer = run.observer.as_mut().map(|own| own as &mut Watcher<'_, S>);
    let (mut recorder, outset) = Recorder::open(grid, settings, run.start, observer);
    let work = || work(outset?, &mut recorder);
    let outcome = match run.pool {
        Some(pool) => pool.install(work),
        None => work(),
    };
    recorder.close(outcome)
}

/// Where the slices that remain to be solved begin.
pub(crate) struct Outset<S> {
    pub(crate) first: usize,
    pub(crate) state: S,
    /// Empty, or the first iterate at the end of each slice.
    pub(crate) guess: Vec<S>,
}

impl<'a, S: State, O> Recorder<'a, S, O>
where
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    /// A record that holds the start, and that start if it can be used.
    pub(crate) fn open(
        grid: &TimeGrid,
        settings: &Settings<S>,
        start: Start<S>,
        observer: Option<&'a mut O>,
    ) -> (Self, Result<Outset<S>>) {
        let (mut solution, guess) = match start {
            Start::Resume(finished) => (*finished, None),
            Start::Fresh { u0, guess } => {
                let mut solution = Solution::empty(grid);
                solution.push(0, u0);
                (solution, guess)
            }
        };
        let outset = outset(grid, &solution, guess);
        if outset.is_ok() {
            solution.grid = grid.clone();
        }
        let recorder = Self {
            solution,
            error: None,
            observer,
            stride: settings.keep.stride(),
            has_fixed_count: matches!(settings.count, Count::Exactly(_)),
        };
        (recorder, outset)
    }

    pub(crate) fn is_watched(&self) -> bool {
        self.observer.is_some()
    }

    pub(crate) fn is_running(&self) -> bool {
        self.error.is_none()
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        matches!(self.error, Some(Error::Cancelled))
    }

    /// Ends the record. Nothing that comes later is kept or shown.
    pub(crate) fn fail(&mut self, error: Error) {
        self.error.get_or_insert(error);
    }

    pub(crate) fn iterate(&mut self, slice: usize, iteration: usize, state: &S) {
        if self.is_watched() {
            let time = self.solution.grid.point(slice + 1);
            self.tell(Event::Iterate {
                slice,
                iteration,
                time,
                state,
            });
        }
    }

    pub(crate) fn sweep(&mut self, iteration: usize, change: f64) {
        self.tell(Event::Sweep { iteration, change });
    }

    pub(crate) fn finish(&mut self, slice: usize, iterations: usize, state: S) {
        if !self.is_running() {
            return;
        }
        if self.is_watched() {
            let time = self.solution.grid.point(slice + 1);
            self.tell(Event::Finished {
                slice,
                iterations,
                time,
                state: &state,
            });
        }
        self.drop_unwanted_last();
        self.solution.push(slice + 1, state);
    }

    /// The last point is held even if it is not wanted, so that a broken run can resume.
    pub(crate) fn drop_unwanted_last(&mut self) {
        if self.stride > 1 && !self.solution.finished_slices().is_multiple_of(self.stride) {
            self.solution.pop();
        }
    }

    pub(crate) fn absorb(&mut self, part: &mut Summary) {
        self.solution.summary.absorb(part);
    }

    /// Sets the stop reason, once the summary and the error are complete.
    pub(crate) fn settle(&mut self) {
        self.solution.stop_reason = if self.error.is_some() {
            StopReason::Failed
        } else if !self.solution.summary.is_approximate {
            StopReason::Exact
        } else if self.has_fixed_count {
            StopReason::IterationsDone
        } else {
            StopReason::Converged
        };
    }

    pub(crate) fn close(mut self, outcome: Result<()>) -> Result<Solution<S>, Failure<S>> {
        if let Err(error) = outcome {
            self.fail(error);
        }
        self.settle();
        match self.error {
            Some(error) => Err(Failure::new(error, self.solution)),
            None => Ok(self.solution),
        }
    }

    fn tell(&mut self, event: Event<'_, S>) {
        if self.error.is_none()
            && let Some(observer) = &mut self.observer
            && observer(event).is_break()
        {
            self.error = Some(Error::Cancelled);
        }
    }
}

fn outset<S: State>(
    grid: &TimeGrid,
    known: &Solution<S>,
    guess: Option<Vec<S>>,
) -> Result<Outset<S>> {
    let (first, state) = (known.finished_slices(), known.end());
    for (&index, &time) in known.indices.iter().zip(&known.times) {
        if index > grid.slices() || grid.point(index) != time {
            let why = format_args!("is point {index} of the run to resume, but not of this grid");
            return Err(Error::invalid("time", time, why));
        }
    }
    require_finite(grid.point(first), state)?;
    if let Some(guess) = &guess {
        if guess.len() != grid.slices() {
            let why = format_args!(
                "must be one for the end of each of {} slices",
                grid.slices()
            );
            return Err(Error::invalid("states in the guess", guess.len(), why));
        }
        for (slice, guessed) in guess.iter().enumerate() {
            require_same_shape(state, guessed)?;
            require_finite(grid.point(slice + 1), guessed)?;
        }
    }
    Ok(Outset {
        first,
        state: state.clone(),
        guess: guess.unwrap_or_default(),
    })
}
