//! One run of a driver: where it starts, on which threads, and who watches.

use std::ops::ControlFlow;

use rayon::ThreadPool;

use super::solution::Solution;

/// What an [observer](Run::observer) is told.
///
/// Slices finish in order, and each slice's iterates come in order, from the start again after a
/// [recovery](Self::Recovery). How the iterates of different slices interleave depends on timing.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a, S> {
    /// A slice has a new end value, which need not be finite yet.
    #[non_exhaustive]
    Iterate {
        /// The slice, from 0.
        slice: usize,
        /// The iteration of that slice; 0 is the predictor.
        iteration: usize,
        /// The time at the slice's end.
        time: f64,
        /// The state there.
        state: &'a S,
    },
    /// A slice has its final end value.
    #[non_exhaustive]
    Finished {
        /// The slice, from 0.
        slice: usize,
        /// The iterations that it took.
        iterations: usize,
        /// The time at the slice's end.
        time: f64,
        /// The state there.
        state: &'a S,
    },
    /// An iteration has passed all active slices. Over MPI, the rank with the last of them is told.
    #[non_exhaustive]
    Sweep {
        /// The count of such passes, from 1.
        iteration: usize,
        /// The largest change of an end value in it.
        change: f64,
    },
    /// A provisional solve failed or the iteration diverged, and the unfinished slices are
    /// predicted anew: see [`Solution::recoveries`]. Over MPI, the rank that met it is told.
    #[non_exhaustive]
    Recovery {
        /// The slice where it happened, from 0.
        slice: usize,
        /// The time at that slice's start.
        time: f64,
        /// The text of the error that was passed over.
        cause: &'a str,
    },
    /// An event of the fine level has stopped the run. This takes the place of the last
    /// [`Finished`](Self::Finished), so that no checkpoint lies beyond a stop.
    #[non_exhaustive]
    Stopped {
        /// The time of the event.
        time: f64,
        /// The state there.
        state: &'a S,
    },
}

// Derived impls would ask the same of `S`.
impl<S> Copy for Event<'_, S> {}

impl<S> Clone for Event<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

/// An observer, with its type hidden.
pub(crate) type DynObserver<'a, S> = dyn FnMut(Event<'_, S>) -> ControlFlow<()> + Send + 'a;

/// How one run starts and who watches it, for [`Driver::solve_with`](crate::Driver::solve_with).
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let driver = Parareal::new(RungeKutta::new(Euler, f), RungeKutta::new(Rk4, f).steps(8));
/// let grid = TimeGrid::uniform(0.0, 1.0, 50)?;
///
/// let until_half = Run::new(1.0).observer(|event| match event {
///     Event::Finished { time, .. } if time >= 0.5 => ControlFlow::Break(()),
///     _ => ControlFlow::Continue(()),
/// });
/// let (_, half) = driver.solve_with(&grid, until_half).unwrap_err().into_parts();
/// assert_eq!(half.finished_slices(), 25);
///
/// let whole = driver.solve_with(&grid, Run::resume(half))?;
/// assert!((whole.end() - (-1.0_f64).exp()).abs() < 1e-8);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Run<'a, S, O = fn(Event<'_, S>) -> ControlFlow<()>> {
    pub(crate) start: Start<S>,
    pub(crate) observer: Option<O>,
    pub(crate) pool: Option<&'a ThreadPool>,
}

#[derive(Clone, Debug)]
pub(crate) enum Start<S> {
    Fresh {
        u0: S,
        guess: Option<Vec<S>>,
    },
    Resume(Box<Solution<S>>),
    /// The initial value, and a later point with its index and its time.
    #[cfg(feature = "serde")]
    Point(S, usize, f64, S),
}

impl<S> Run<'_, S> {
    /// A run from `u0` at the start of the grid.
    pub fn new(u0: S) -> Self {
        Self::starting(Start::Fresh { u0, guess: None })
    }

    /// A run from `u0` whose first iterate is `guess`, one state for the end of each slice, in
    /// place of the predictor's values.
    pub fn from_guess(u0: S, guess: Vec<S>) -> Self {
        let guess = Some(guess);
        Self::starting(Start::Fresh { u0, guess })
    }

    /// A run that goes on from the last slice of `finished`, and keeps its points. The grid must
    /// be the same up to there. After a stop by an event, start a new run and grid at its time instead.
    pub fn resume(finished: Solution<S>) -> Self {
        Self::starting(Start::Resume(Box::new(finished)))
    }

    /// A run that goes on from `checkpoint`. `u0` is the initial value of the run that made it, and
    /// the grid must have the checkpoint's point.
    ///
    /// # Errors
    /// If `u0` is not finite, or a state like it cannot hold the checkpoint's numbers.
    #[cfg(feature = "serde")]
    pub fn from_checkpoint(u0: S, checkpoint: &super::Checkpoint) -> crate::Result<Self>
    where
        S: crate::State,
    {
        crate::error::check_finite("initial value", u0.max_norm())?;
        let (index, state) = (checkpoint.finished_slices(), checkpoint.state(&u0)?);
        Ok(Self::starting(Start::Point(
            u0,
            index,
            checkpoint.time(),
            state,
        )))
    }

    fn starting(start: Start<S>) -> Self {
        Self {
            start,
            observer: None,
            pool: None,
        }
    }
}

impl<'a, S, O> Run<'a, S, O> {
    /// Tells `observer` of each [`Event`], one at a time. `ControlFlow::Break` cancels the run.
    pub fn observer<N>(self, observer: N) -> Run<'a, S, N>
    where
        N: FnMut(Event<'_, S>) -> ControlFlow<()>,
    {
        Run {
            start: self.start,
            observer: Some(observer),
            pool: self.pool,
        }
    }

    /// Uses the threads of `pool`, in place of the current pool's.
    #[must_use]
    pub fn pool(mut self, pool: &'a ThreadPool) -> Self {
        self.pool = Some(pool);
        self
    }
}
