//! Ways to advance a state from one time to another.

#[macro_use]
mod stepping;
#[macro_use]
mod adaptive;
mod boxed;
mod closure;
mod coarse_grid;
mod imex;
mod picard;
mod refined;
mod runge_kutta;
mod sdc;
mod semi_lagrangian;
mod side_by_side;
mod stages;

pub use adaptive::*;
pub use boxed::BoxedPropagator;
pub use closure::{FromFn, from_fn};
pub use coarse_grid::*;
pub use imex::{Dirk, Imex};
pub use picard::Picard;
pub(crate) use refined::Refined;
pub use runge_kutta::RungeKutta;
pub use sdc::*;
pub use semi_lagrangian::*;

use crate::error::{Error, Readable, Result};
use crate::span::Span;
use crate::state::{State, require_finite, require_same_shape};

/// Advances a state from one time to another.
///
/// Only [`propagate`](Self::propagate) is required, and [`from_fn`] makes a propagator of a
/// closure. The result must depend on the arguments alone: drivers call clones of a propagator on
/// slices in any order. Keep buffers and factorisations as fields, but no step size or warm start.
/// [`check::repeatable`](crate::check::repeatable) tests that.
///
/// ```
/// use paratime::prelude::*;
///
/// #[derive(Clone)]
/// struct Decay { rate: f64 }
///
/// impl Propagator<f64> for Decay {
///     fn propagate(&mut self, t0: f64, t1: f64, u: &mut f64) -> Result<(), Error> {
///         *u *= (-self.rate * (t1 - t0)).exp();
///         Ok(())
///     }
/// }
///
/// let mut u = 1.0;
/// Decay { rate: 2.0 }.propagate(0.0, 0.5, &mut u)?;
/// assert_eq!(u, (-1.0_f64).exp());
/// # Ok::<(), Error>(())
/// ```
#[diagnostic::on_unimplemented(
    note = "wrap a right-hand side in `RungeKutta::new(Rk4, f)`, a sweeper in `Sdc::new`, or a closure that steps in `from_fn`"
)]
pub trait Propagator<S> {
    /// Advances `u` from `t0` to `t1`, backward if `t1 < t0`. After an error, `u` is unspecified.
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()>;

    /// As [`propagate`](Self::propagate), given also the state `previous` at the earlier time
    /// `t_previous`. Drivers call it on a coarse propagator whose [`Profile`] asks for history.
    #[inline(always)]
    fn propagate_with_history(
        &mut self,
        t0: f64,
        t1: f64,
        u: &mut S,
        t_previous: f64,
        previous: &S,
    ) -> Result<()> {
        let _ = (t_previous, previous);
        self.propagate(t0, t1, u)
    }

    /// Advances `u` from `t0` towards `t1`, and shows `visit` the state at each of `times`, which
    /// lie between them in order. Afterwards `u` is unspecified.
    ///
    /// The default steps from each time to the next. Adaptive methods interpolate within steps that
    /// do not depend on `times`.
    fn propagate_through(
        &mut self,
        t0: f64,
        t1: f64,
        u: &mut S,
        times: &[f64],
        visit: &mut dyn FnMut(&S),
    ) -> Result<()> {
        check_output_times(t0, t1, times)?;
        let mut now = t0;
        for &time in times {
            if time != now {
                self.propagate(std::mem::replace(&mut now, time), time, u)?;
            }
            visit(u);
        }
        Ok(())
    }

    /// Does independent jobs, each with the bits that [`propagate`](Self::propagate) would give.
    fn propagate_batch(&mut self, jobs: &mut [Job<S>]) {
        for job in jobs {
            job.result = self.propagate(job.t0, job.t1, &mut job.state);
        }
    }

    /// Whether `a` and `b` lie on different sides of an event at the time `t`. Their results then
    /// differ by what the event does, however close the two are.
    #[doc(hidden)]
    #[inline(always)]
    fn separates(&mut self, t: f64, a: &S, b: &S) -> bool {
        let _ = (t, a, b);
        false
    }

    /// Checks the settings and describes the method. Drivers call it before they start.
    fn profile(&self) -> Result<Profile> {
        Ok(Profile::default())
    }

    /// Multiplies the steps per call by `factor`, and returns whether it could.
    ///
    /// Where it cannot, callers make `factor` calls over equal parts of the span.
    fn refine(&mut self, factor: usize) -> bool {
        let _ = factor;
        false
    }

    /// Hides the propagator's type, so that a method can be chosen at run time.
    fn boxed<'a>(self) -> BoxedPropagator<'a, S>
    where
        Self: Sized + Clone + Send + 'a,
    {
        BoxedPropagator::new(self)
    }
}

/// Checks that `times` lie in order from `t0` to `t1`.
pub(crate) fn check_output_times(t0: f64, t1: f64, times: &[f64]) -> Result<()> {
    let direction = Span::checked(t0, t1)?.length.signum();
    let mut last = t0;
    for &time in times {
        if !(direction * last..=direction * t1).contains(&(direction * time)) {
            let why = format!(
                "must lie in order between {} and {}",
                Readable(last),
                Readable(t1)
            );
            return Err(Error::invalid("output time", time, why));
        }
        last = time;
    }
    Ok(())
}

/// One slice of a [batch](Propagator::propagate_batch).
#[derive(Debug)]
#[non_exhaustive]
pub struct Job<S> {
    /// The start time.
    pub t0: f64,
    /// The end time.
    pub t1: f64,
    /// The state at `t0`, to be advanced to `t1`.
    pub state: S,
    /// How it went.
    pub result: Result<()>,
}

impl<S> Job<S> {
    /// A job to advance `state` from `t0` to `t1`.
    pub fn new(t0: f64, t1: f64, state: S) -> Self {
        Self {
            t0,
            t1,
            state,
            result: Ok(()),
        }
    }
}

/// What a propagator tells a driver about itself. Start from `Profile::default()`.
///
/// ```
/// use paratime::prelude::*;
///
/// /// Forward Euler for u' = −u.
/// #[derive(Clone)]
/// struct Decay { steps: i32 }
///
/// impl Propagator<f64> for Decay {
///     fn propagate(&mut self, t0: f64, t1: f64, u: &mut f64) -> Result<(), Error> {
///         *u *= (1.0 - (t1 - t0) / f64::from(self.steps)).powi(self.steps);
///         Ok(())
///     }
///     fn profile(&self) -> Result<Profile, Error> {
///         if self.steps < 1 {
///             return Err(Error::invalid("steps", self.steps, "must be at least 1"));
///         }
///         let mut profile = Profile::default();
///         profile.order = Some(1);
///         Ok(profile)
///     }
/// }
///
/// let grid = TimeGrid::uniform(0.0, 1.0, 20)?;
/// let solve = |steps| PararealRichardson::new(Decay { steps }, 10).solve(&grid, 1.0);
/// assert!((solve(1)?.end() - (-1.0_f64).exp()).abs() < 1e-4);
/// assert!(matches!(solve(0).unwrap_err().error(), Error::InvalidSetting { .. }));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profile {
    /// The number of jobs per batch that it does fastest. 1 if batches gain nothing.
    pub batch_size: usize,
    /// The order of convergence, if it takes fixed steps of a one-step method.
    pub order: Option<usize>,
    /// Whether it gains from [`propagate_with_history`](Propagator::propagate_with_history).
    pub uses_history: bool,
    /// A hash of its settings, which MPI ranks compare.
    pub fingerprint: u64,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            batch_size: 1,
            order: None,
            uses_history: false,
            fingerprint: 0,
        }
    }
}

impl Profile {
    /// The profile of a method of `order`, whose settings are the numbers in `settings`.
    pub(crate) fn of(order: Option<usize>, settings: impl IntoIterator<Item = f64>) -> Self {
        Self {
            order,
            fingerprint: fingerprint(settings.into_iter().map(f64::to_bits)),
            ..Self::default()
        }
    }

    /// The profile of a driver with a coarse and a fine level, and further `settings`.
    pub(crate) fn of_pair(
        coarse: &Self,
        fine: &Self,
        settings: impl IntoIterator<Item = f64>,
    ) -> Self {
        let levels = [coarse.fingerprint, fine.fingerprint];
        Self {
            batch_size: fine.batch_size,
            order: None,
            uses_history: coarse.uses_history,
            fingerprint: fingerprint(settings.into_iter().map(f64::to_bits).chain(levels)),
        }
    }
}

pub(crate) fn fingerprint(words: impl IntoIterator<Item = u64>) -> u64 {
    use std::hash::{DefaultHasher, Hasher};
    let mut hasher = DefaultHasher::new();
    words.into_iter().for_each(|word| hasher.write_u64(word));
    hasher.finish()
}

/// The state one slice back, with its time.
pub(crate) type History<'a, S> = Option<(f64, &'a S)>;

/// Advances `u` over `span`, with the history if there is one.
#[inline(always)]
pub(crate) fn propagate_after<S>(
    propagator: &mut impl Propagator<S>,
    span: Span,
    history: History<'_, S>,
    u: &mut S,
) -> Result<()> {
    match history {
        Some((time, previous)) => {
            propagator.propagate_with_history(span.start, span.end, u, time, previous)
        }
        None => propagator.propagate(span.start, span.end, u),
    }
}

/// Sets `end` to `start` advanced over `span`, trusting nothing that the propagator returns.
#[inline(always)]
pub(crate) fn advance<S: State>(
    propagator: &mut impl Propagator<S>,
    span: Span,
    start: &S,
    history: History<'_, S>,
    end: &mut S,
) -> Result<()> {
    end.set_to(start);
    propagate_after(propagator, span, history, end)?;
    require_same_shape(start, end)?;
    require_finite(span.end, end)
}

/// Jobs whose states are reused from batch to batch. A clone starts empty.
#[derive(Debug)]
pub struct Batch<S> {
    jobs: Vec<Job<S>>,
    len: usize,
}

impl<S> Default for Batch<S> {
    fn default() -> Self {
        Self {
            jobs: Vec::new(),
            len: 0,
        }
    }
}

impl<S> Clone for Batch<S> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<S: State> Batch<S> {
    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, span: Span, start: &S) {
        match self.jobs.get_mut(self.len) {
            Some(job) => {
                (job.t0, job.t1) = (span.start, span.end);
                job.state.set_to(start);
                if job.result.is_err() {
                    job.result = Ok(());
                }
            }
            None => self
                .jobs
                .push(Job::new(span.start, span.end, start.clone())),
        }
        self.len += 1;
    }

    #[inline(always)]
    pub(crate) fn jobs(&mut self) -> &mut [Job<S>] {
        &mut self.jobs[..self.len]
    }
}

impl<S: State> Job<S> {
    /// Takes the result, and checks the state as [`advance`] does.
    #[inline(always)]
    pub(crate) fn finish(&mut self, like: &S) -> Result<()> {
        if self.result.is_err() {
            return std::mem::replace(&mut self.result, Ok(()));
        }
        require_same_shape(like, &self.state)?;
        require_finite(self.t1, &self.state)
    }
}
