//! The record of a run, from its checked start to its result.

use super::recovery::Cut;
use super::{Group, JumpNorm, Observer};
use crate::error::{Error, Result};
use crate::run::{Count, Event, KeptPoints, Settings, Solution, Start, StopReason, Summary};
use crate::schedule::TimeGrid;
use crate::state::{State, require_finite, require_same_shape};

/// Where the slices that remain to be solved begin.
pub(crate) struct CheckedStart<S> {
    pub(super) slice: usize,
    pub(super) state: S,
    /// Empty, or the first iterate at the end of each slice of the grid.
    pub(super) guess: Vec<S>,
    pub(super) norm: JumpNorm<S>,
}

/// How a stretch went.
#[derive(Default)]
pub(crate) struct StretchReport {
    /// What ends the run whatever the values are: a cancel, a panic, an unreadable message.
    pub(super) error: Option<Error>,
    pub(super) cut: Option<Cut>,
    pub(super) summary: Summary,
    /// The last finished point.
    pub(super) front: usize,
    /// Whether this rank has left points unfinished that later ranks may have passed.
    pub(super) has_gap: bool,
    /// The sweeps of the run so far.
    pub(super) sweeps: usize,
}

/// Collects finished slices in order, and is the only caller of the observer.
pub(crate) struct Recorder<'a, S, O: ?Sized> {
    pub(super) solution: Solution<S>,
    /// Of the current stretch.
    pub(super) report: StretchReport,
    /// The iterations that those of the current stretch count on from.
    counted: usize,
    observer: Option<&'a mut O>,
    kept: KeptPoints,
    has_fixed_count: bool,
    has_stopped: bool,
}

impl<'a, S: State, O: Observer<S> + ?Sized> Recorder<'a, S, O> {
    /// A record that holds the start, and that start if it can be used.
    pub(super) fn open(
        grid: &TimeGrid,
        settings: &Settings<S>,
        start: Start<S>,
        observer: Option<&'a mut O>,
    ) -> (Self, Result<CheckedStart<S>>) {
        let from = |u0: S| {
            let mut solution = Solution::empty(grid);
            solution.push(0, u0);
            solution
        };
        let (mut solution, guess) = match start {
            Start::Resume(finished) => (*finished, Ok(None)),
            Start::Fresh { u0, guess } => (from(u0), Ok(guess)),
            #[cfg(feature = "serde")]
            Start::Point(u0, index, time, state) => {
                let mut solution = from(u0);
                let fits = check_point(grid, index, time).map(|()| solution.push(index, state));
                (solution, fits.map(|()| None))
            }
        };
        let start = guess.and_then(|guess| check_start(grid, settings, &solution, guess));
        if start.is_ok() {
            solution.grid = grid.clone();
        }
        let recorder = Self {
            kept: KeptPoints {
                from: solution.finished_slices(),
                stride: settings.keep.stride(),
            },
            solution,
            report: StretchReport::default(),
            counted: 0,
            observer,
            has_fixed_count: matches!(settings.count, Count::Exactly(_)),
            has_stopped: false,
        };
        (recorder, start)
    }

    /// Begins a stretch at the point `front`, whose iterations count on from `counted`.
    pub(super) fn begin(&mut self, front: usize, counted: usize) {
        (self.report.front, self.counted) = (front, counted);
    }

    /// Ends a stretch on all ranks, and moves `start` to the last finished point.
    pub(super) fn end(
        &mut self,
        group: &mut dyn Group<S>,
        start: &mut CheckedStart<S>,
    ) -> Result<StretchReport> {
        let mut report = std::mem::take(&mut self.report);
        group.conclude(
            &mut report,
            (&mut self.solution, self.kept),
            &mut start.state,
        );
        (start.slice, self.report.sweeps) = (report.front, report.sweeps);
        (self.solution.summary).absorb(&mut report.summary.clone(), self.counted);
        report.error.take().map_or(Ok(report), Err)
    }

    pub(super) fn is_watched(&self) -> bool {
        self.observer.is_some()
    }

    /// Whether nobody has cancelled. After that, nothing is kept or shown.
    pub(super) fn is_running(&self) -> bool {
        self.report.error.is_none()
    }

    pub(super) fn cut(&mut self, cut: Cut) {
        let cuts = self.report.cut.take().into_iter().chain([cut]);
        self.report.cut = cuts.min_by_key(Cut::key);
    }

    /// The error that a cut of the current stretch ends the run with.
    pub(super) fn error_of(&self, mut cut: Cut) -> Error {
        if let Error::NotConverged { iterations, .. } = &mut cut.error
            && *iterations == cut.iteration
        {
            *iterations += self.counted;
        }
        (cut.error).in_slice(cut.slices.start, self.counted + cut.iteration)
    }

    pub(super) fn iterate(&mut self, slice: usize, iteration: usize, state: &S) {
        if self.is_watched() {
            self.tell(Event::Iterate {
                slice,
                iteration: self.counted + iteration,
                time: self.solution.grid.point(slice + 1),
                state,
            });
        }
    }

    /// Tells of the sweep that is number `iteration` of the run.
    pub(super) fn sweep(&mut self, iteration: usize, change: f64) {
        self.report.sweeps = iteration;
        self.tell(Event::Sweep { iteration, change });
    }

    pub(super) fn recovery(&mut self, slice: usize, cause: &Error) {
        if self.is_watched() {
            let (time, cause) = (self.solution.grid.point(slice), &cause.to_string());
            self.tell(Event::Recovery { slice, time, cause });
        }
    }

    pub(super) fn finish(&mut self, slice: usize, iterations: usize, state: S) {
        if !self.is_running() {
            return;
        }
        if self.has_stopped {
            let (time, state) = (self.solution.grid.end(), &state);
            self.tell(Event::Stopped { time, state });
        } else if self.is_watched() {
            self.tell(Event::Finished {
                slice,
                iterations: self.counted + iterations,
                time: self.solution.grid.point(slice + 1),
                state: &state,
            });
        }
        self.solution.drop_unwanted_last(self.kept);
        self.solution.push(slice + 1, state);
        self.report.front = slice + 1;
    }

    /// Lets the run end within `slice`, at the `time` where an event has stopped it.
    pub(super) fn stop(&mut self, slice: usize, time: f64) {
        self.solution.grid = self.solution.grid.ending_at(slice + 1, time);
        self.has_stopped = true;
    }

    /// The solution with its stop reason, and the error of `outcome`.
    pub(super) fn close(mut self, outcome: Result<()>) -> (Solution<S>, Option<Error>) {
        self.solution.stop_reason = if outcome.is_err() {
            StopReason::Failed
        } else if self.has_stopped {
            StopReason::Event
        } else if !self.solution.summary.is_approximate {
            StopReason::Exact
        } else if self.has_fixed_count {
            StopReason::IterationsDone
        } else {
            StopReason::Converged
        };
        (self.solution, outcome.err())
    }

    fn tell(&mut self, event: Event<'_, S>) {
        if self.is_running()
            && let Some(observer) = &mut self.observer
            && observer(event).is_break()
        {
            self.report.error = Some(Error::Cancelled);
        }
    }
}

fn check_point(grid: &TimeGrid, index: usize, time: f64) -> Result<()> {
    if index <= grid.slices() && grid.point(index) == time {
        return Ok(());
    }
    let why = format!("is point {index} of the run to resume, but not of this grid");
    Err(Error::invalid("time", time, why))
}

fn check_start<S: State>(
    grid: &TimeGrid,
    settings: &Settings<S>,
    known: &Solution<S>,
    guess: Option<Vec<S>>,
) -> Result<CheckedStart<S>> {
    let (slice, state) = (known.finished_slices(), known.end());
    for (&index, &time) in known.indices.iter().zip(&known.times) {
        check_point(grid, index, time)?;
    }
    require_finite(grid.point(slice), state)?;
    if let Some(guess) = &guess {
        if guess.len() != grid.slices() {
            let why = format!(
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
    Ok(CheckedStart {
        slice,
        state: state.clone(),
        guess: guess.unwrap_or_default(),
        norm: JumpNorm::new(settings, state)?,
    })
}
