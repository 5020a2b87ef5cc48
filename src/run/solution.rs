//! What a driver returns.

use std::fmt;

use crate::error::Error;
use crate::schedule::TimeGrid;
use crate::state::larger;

/// The states that a driver found, all of them finite, and how it came to them.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let driver = Parareal::new(RungeKutta::new(Heun, f), RungeKutta::new(Rk4, f).steps(20));
/// let solution = driver.tolerance(1e-10).solve(&TimeGrid::uniform(0.0, 1.0, 20)?, 1.0)?;
/// for (t, u) in solution.times().iter().zip(solution.states()) {
///     assert!((u - (-t).exp()).abs() < 1e-10);
/// }
/// assert_eq!(solution.stop_reason(), StopReason::Converged);
/// assert_eq!(solution.changes().len(), solution.iterations());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Solution<S> {
    pub(crate) grid: TimeGrid,
    /// The grid index of each kept point. Only an MPI rank's own share may be empty.
    pub(crate) indices: Vec<usize>,
    pub(crate) times: Vec<f64>,
    pub(crate) states: Vec<S>,
    pub(crate) summary: Summary,
    pub(crate) stop_reason: StopReason,
}

impl<S> Solution<S> {
    /// The state at the last time: the end of the grid, the time of a [stop](Self::stop_time), or
    /// in a [`Failure`] the end of the last finished slice.
    pub fn end(&self) -> &S {
        &self.states[self.states.len() - 1]
    }

    /// The [kept](crate::Configure::keep) states, from the initial value on. Pairs with
    /// [`times`](Self::times).
    pub fn states(&self) -> &[S] {
        &self.states
    }

    /// The times of the kept states.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The kept states, without a copy.
    pub fn into_states(self) -> Vec<S> {
        self.states
    }

    /// The number of finished slices: all of them, except after a stop or in a [`Failure`].
    pub fn finished_slices(&self) -> usize {
        self.indices.last().copied().unwrap_or(0)
    }

    /// The most iterations that a slice took. The predictor is not counted.
    ///
    /// The count starts again at a [recovery](Self::recoveries), unless the iterations before it
    /// had finished only one slice each, as serial stepping does.
    pub fn iterations(&self) -> usize {
        self.summary.changes.len()
    }

    /// For each iteration, the largest change of a slice's end value in it; infinite where a
    /// slice had no value, since a solve had failed or overflowed.
    pub fn changes(&self) -> &[f64] {
        &self.summary.changes
    }

    /// The solves that were made.
    pub fn work(&self) -> Work {
        self.summary.work
    }

    /// How often a provisional solve failed or the iteration diverged, so that the run went on
    /// from its last final value with a new prediction. That costs time, and no accuracy.
    pub fn recoveries(&self) -> usize {
        self.summary.recoveries
    }

    /// The slices that [recoveries](Self::recoveries) solved one after another, by the fine method
    /// alone. If they are many, the coarse level is of little use.
    pub fn serial_slices(&self) -> usize {
        self.summary.serial_slices
    }

    /// Why the run ended.
    pub fn stop_reason(&self) -> StopReason {
        self.stop_reason
    }

    /// The time at which an [event](crate::Ivp::on_crossing) of the fine level stopped the run, if
    /// one did. The last slice then ends there.
    pub fn stop_time(&self) -> Option<f64> {
        (self.stop_reason == StopReason::Event).then(|| self.grid.end())
    }

    pub(crate) fn empty(grid: &TimeGrid) -> Self {
        Self {
            grid: grid.clone(),
            indices: Vec::new(),
            times: Vec::new(),
            states: Vec::new(),
            summary: Summary::default(),
            stop_reason: StopReason::Failed,
        }
    }

    pub(crate) fn push(&mut self, index: usize, state: S) {
        self.indices.push(index);
        self.times.push(self.grid.point(index));
        self.states.push(state);
    }

    /// Keeps the first `count` points.
    pub(crate) fn truncate(&mut self, count: usize) {
        self.indices.truncate(count);
        self.times.truncate(count);
        self.states.truncate(count);
    }

    /// Drops the last point unless it is to be kept. Such a point is held only while it is the
    /// last, so that a broken run can resume from it.
    pub(crate) fn drop_unwanted_last(&mut self, kept: KeptPoints) {
        let last = self.finished_slices();
        if kept.stride > 1 && last >= kept.from && !last.is_multiple_of(kept.stride) {
            self.truncate(self.states.len() - 1);
        }
    }
}

/// Those before the point `from`, where the run has resumed, and the multiples of `stride`.
#[derive(Clone, Copy)]
pub(crate) struct KeptPoints {
    pub(crate) from: usize,
    pub(crate) stride: usize,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// The [`StopRule`](crate::StopRule) was met.
    Converged,
    /// Every slice was solved from its final start value, so the result is the serial one.
    Exact,
    /// The [`iterations`](crate::Configure::iterations) that were asked for are done.
    IterationsDone,
    /// It failed or was cancelled: this is the solution of a [`Failure`].
    Failed,
    /// An event of the fine level has stopped it, at [`Solution::stop_time`].
    Event,
}

/// Counts of solves, each over one slice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Calls of the fine propagator, or fine sweeps.
    pub fine: usize,
    /// Calls of the coarse propagator, or coarse sweeps, those of the predictor included.
    pub coarse: usize,
}

impl Work {
    /// Adds `part`, and empties it.
    pub(crate) fn absorb(&mut self, part: &mut Self) {
        let Self { fine, coarse } = std::mem::take(part);
        self.fine += fine;
        self.coarse += coarse;
    }
}

/// What a part of a run adds to the record of the whole.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub(crate) changes: Vec<f64>,
    pub(crate) work: Work,
    /// Whether a slice retired before it was exact.
    pub(crate) is_approximate: bool,
    pub(crate) recoveries: usize,
    pub(crate) serial_slices: usize,
}

impl Summary {
    /// Notes a slice's change in `iteration`, which counts from 1.
    #[inline(always)]
    pub(crate) fn note_change(&mut self, iteration: usize, change: f64) {
        if self.changes.len() < iteration {
            self.changes.resize(iteration, 0.0);
        }
        let largest = &mut self.changes[iteration - 1];
        *largest = larger(*largest, change);
    }

    /// Adds the solves of `part`, whose first iteration follows iteration `after`, and empties it.
    pub(crate) fn absorb(&mut self, part: &mut Self, after: usize) {
        for (index, change) in part.changes.drain(..).enumerate() {
            self.note_change(after + index + 1, change);
        }
        self.work.absorb(&mut part.work);
        self.is_approximate |= part.is_approximate;
        self.serial_slices += std::mem::take(&mut part.serial_slices);
    }
}

/// The error that ended a run, and the slices that were finished. `?` turns it into an [`Error`].
///
/// Of several errors it holds the one on the earliest slice. [`Run::resume`](crate::Run::resume)
/// goes on from where it ends.
///
/// ```
/// use paratime::prelude::*;
///
/// let blow_up = |_t: f64, u: &f64, du: &mut f64| *du = u * u; // u = 1 / (1 - t)
/// let fine = RungeKutta::new(Rk4, blow_up).steps(100);
/// let driver = Parareal::new(RungeKutta::new(Rk4, blow_up), fine);
/// let failure = driver.solve(&TimeGrid::uniform(0.0, 3.0, 10)?, 1.0).unwrap_err();
/// assert!(matches!(failure.error(), Error::InSlice { slice: 3, .. }));
/// assert!((failure.finished().end() - 10.0).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
pub struct Failure<S, T = Solution<S>> {
    parts: Box<(Error, T)>,
    state: std::marker::PhantomData<fn() -> S>,
}

impl<S, T> Failure<S, T> {
    pub(crate) fn new(error: Error, finished: T) -> Self {
        Self {
            parts: Box::new((error, finished)),
            state: std::marker::PhantomData,
        }
    }

    /// What went wrong.
    pub fn error(&self) -> &Error {
        &self.parts.0
    }

    /// The solution up to the last finished slice. With none finished, it holds the initial value
    /// as that was given.
    pub fn finished(&self) -> &T {
        &self.parts.1
    }

    /// The error and the finished slices.
    pub fn into_parts(self) -> (Error, T) {
        *self.parts
    }
}

impl<S, T> fmt::Debug for Failure<S, T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Failure")
            .field("error", self.error())
            .finish_non_exhaustive()
    }
}

impl<S, T> fmt::Display for Failure<S, T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error().fmt(formatter)
    }
}

impl<S, T> std::error::Error for Failure<S, T> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.error())
    }
}

impl<S, T> From<Failure<S, T>> for Error {
    fn from(failure: Failure<S, T>) -> Self {
        failure.into_parts().0
    }
}
