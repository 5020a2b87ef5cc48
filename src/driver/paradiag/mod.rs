//! ParaDiag: all steps of a window at once, by the α-circulant iteration.
//!
//! | file | job |
//! |---|---|
//! | `circulant` | the shifts, and the transform over the steps |
//! | `worker` | residuals, solves, updates and jumps, on one thread |
//! | `team`, `table` | sharing those out among threads, and among ranks |
//! | `progress` | the error that is left, and when a window is too long |
//! | `window` | one iteration |

mod circulant;
mod progress;
mod table;
mod team;
mod window;
mod worker;

use std::ops::ControlFlow;

#[cfg(feature = "mpi")]
use mpi::traits::Communicator;
use rayon::ThreadPool;

use self::circulant::Circulant;
use self::team::Team;
use self::window::Windows;
use self::worker::{Worker, jacobian_of};
use crate::analysis::{LINEAR_WINDOW, NONLINEAR_WINDOW};
use crate::engine::{JumpNorm, lock_step};
use crate::error::{Error, Result};
use crate::limits::MAX_SYSTEM_UNKNOWNS;
use crate::problem::{Implicit, MassKind};
use crate::run::{Driver, Event, Failure, Run, Settings, Solution, has_settings};
use crate::schedule::TimeGrid;
use crate::state::{State, component_count, require_components};
use crate::tableau::{BackwardEuler, Method, Tableau, Trapezoidal};
#[cfg(feature = "mpi")]
use crate::{Distributed, DistributedResult, Pack};

/// The default window under GMRES, which slows down with the largest shift: about N h / ln(1/α).
const ITERATIVE_WINDOW: usize = 16;
/// The most memory of a default window.
const DEFAULT_WINDOW_BYTES: usize = 1 << 30;
/// By how much of their length the slices of a grid may differ, beyond the round-off of its points.
const UNEVENNESS: f64 = 1e-9;

/// Solves all steps of a window at once, by the α-circulant iteration ParaDiag-II (Gander, Liu, Wu,
/// Yue and Zhou 2020). It needs no coarse method and no damping, so it suits waves.
///
/// It converges to [`Dirk`](crate::Dirk) with [`BackwardEuler`] or [`Trapezoidal`] and one step per
/// slice, on a grid of equal slices. An iteration transforms the residuals of all steps over time,
/// solves one complex system with M − γ J for every two steps, and transforms back. J is the one
/// Jacobian at the mean of the window.
///
/// | the problem is | an iteration shrinks the error by | its matrices are factored |
/// |---|---|---|
/// | [`linear`](crate::Newton::linear) | about [α](Self::alpha), times the growth across the window | once for the whole run |
/// | not linear | about as much as J varies across the window | in each iteration |
///
/// It runs in lock step, and stops on [`StopRule::SumOfJumps`](crate::StopRule::SumOfJumps) once
/// its changes are also seen to die down. The default [window](crate::Configure::window) has 256
/// steps for a linear problem, 64 for another, and 16 under GMRES. It is halved until its
/// [memory](Self::window_bytes) is at most 1 GiB. Where the iteration gains less than a factor of two
/// each time, or a solve fails, the run [recovers](Solution::recoveries) with shorter windows, down
/// to serial steps. Its [work](Solution::work) counts one fine solve per step and iteration, and one
/// per serial step. `docs/waves.md` says when it pays.
///
/// ```
/// use paratime::prelude::*;
///
/// // Forty periods of a spring without damping.
/// let spring = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
/// let problem = Newton::new(spring).linear();
/// let grid = TimeGrid::uniform(0.0, 250.0, 1000)?;
/// let driver = ParaDiag::new(Trapezoidal, problem.clone()).tolerance(1e-10);
/// let solution = driver.solve(&grid, [1.0, 0.0])?;
/// assert_eq!(solution.iterations(), 3);
///
/// let mut serial = [1.0, 0.0];
/// Dirk::new(Trapezoidal, problem).steps(1000).propagate(0.0, 250.0, &mut serial)?;
/// assert!((solution.end()[0] - serial[0]).abs() < 1e-10);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ParaDiag<P, S> {
    method: Tableau,
    problem: P,
    alpha: f64,
    settings: Settings<S>,
}

impl<P: Implicit<S>, S: State> ParaDiag<P, S> {
    /// One step of `method` per slice. A run refuses any method but [`BackwardEuler`] and
    /// [`Trapezoidal`], and a problem that offers no [Jacobian](Implicit::frozen_jacobian).
    pub fn new(method: impl Method, problem: P) -> Self {
        let digits = (-0.25 * S::PRECISION.log10()).round().max(1.0);
        Self {
            method: method.tableau().clone(),
            problem,
            alpha: 10.0_f64.powi(digits as i32).recip(),
            settings: Settings::default(),
        }
    }

    /// Sets α, between 0 and 1. A smaller one converges faster on a linear problem, but amplifies the
    /// errors of the solves by 1/α. The default is 1e-4 in `f64` and 1e-2 in `f32`.
    #[must_use]
    pub fn alpha(mut self, alpha: f64) -> Self {
        self.alpha = alpha;
        self
    }

    /// About the memory of a window of `steps` states like `like`, over all threads and ranks.
    ///
    /// Each step holds its state and its residual. A linear problem also keeps one complex
    /// factorisation for every two steps. Not counted are the points that the solution keeps, the
    /// data of a preconditioner, and what each thread needs for a serial step and one complex solve.
    pub fn window_bytes(&self, steps: usize, like: &S) -> usize {
        let states = steps.saturating_mul(2 * size_of::<f64>() * component_count(like));
        let factors = self.problem.kept_bytes_per_shift(like).unwrap_or(0);
        states.saturating_add(factors.saturating_mul(steps.div_ceil(2)))
    }

    fn default_window(&self, like: &S) -> usize {
        let fits = |steps: usize| self.window_bytes(steps, like) <= DEFAULT_WINDOW_BYTES;
        let mut steps = match self.problem.kept_bytes_per_shift(like) {
            _ if self.problem.solves_iteratively(like) => ITERATIVE_WINDOW,
            Some(_) => LINEAR_WINDOW,
            None => NONLINEAR_WINDOW,
        };
        while steps > 2 && !fits(steps) {
            steps /= 2;
        }
        steps
    }

    /// The weight of the implicit part of a step.
    fn theta(&self) -> Result<f64> {
        let is = |other: &Tableau| {
            self.method.weights() == other.weights()
                && (0..other.stages()).all(|stage| self.method.row(stage) == other.row(stage))
        };
        if is(BackwardEuler.tableau()) {
            Ok(1.0)
        } else if is(Trapezoidal.tableau()) {
            Ok(0.5)
        } else {
            let why = "ParaDiag takes `BackwardEuler` or `Trapezoidal`";
            Err(Error::invalid("method", self.method.name(), why))
        }
    }
}

impl<P: Implicit<S> + Clone + Send, S: State + Send> ParaDiag<P, S> {
    /// Checks the driver, and prepares its iterations from `start` for `threads` threads of `pool`.
    fn into_windows<'a>(
        mut self,
        grid: &'a TimeGrid,
        (start, norm): (&S, &JumpNorm<S>),
        (pool, threads): (Option<&'a ThreadPool>, usize),
    ) -> Result<(Windows<'a, P, S>, Scheme<'a>)> {
        let theta = self.theta()?;
        if !(self.alpha > 0.0 && self.alpha < 1.0) {
            return Err(Error::invalid(
                "alpha",
                self.alpha,
                "must lie between 0 and 1",
            ));
        }
        self.problem.validate()?;
        jacobian_of(&mut self.problem)?;
        let window = (self.settings.window).unwrap_or_else(|| self.default_window(start));
        let scheme = Scheme {
            grid,
            h: step_length(grid)?,
            theta,
            alpha: self.alpha,
            window: window.min(grid.slices()),
            reals: require_components(&mut start.clone())?,
            is_system: start.dimension() <= MAX_SYSTEM_UNKNOWNS,
            is_linear: self.problem.kept_bytes_per_shift(start).is_some(),
            mass: self.problem.mass_kind(),
        };
        let worker = |_| Worker::new(&self.method, &self.problem, norm, start);
        let workers = (0..threads.min(scheme.window).max(1)).map(worker).collect();
        Ok((Windows::new(scheme, Team { workers, pool }), scheme))
    }
}

has_settings!(ParaDiag<P, S>);

impl<P: Implicit<S> + Clone + Send, S: State + Send> Driver<S> for ParaDiag<P, S> {
    fn solve_with<O>(&self, grid: &TimeGrid, run: Run<'_, S, O>) -> Result<Solution<S>, Failure<S>>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
    {
        let driver = self.clone();
        lock_step::solve(&self.settings, grid, run, |threads, start, norm| {
            Ok(driver.into_windows(grid, (start, norm), (None, threads))?.0)
        })
    }
}

#[cfg(feature = "mpi")]
impl<P: Implicit<S> + Clone + Send, S: Pack + Send> Distributed<S> for ParaDiag<P, S> {
    fn solve_distributed_with<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        run: Run<'_, S, O>,
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
    {
        let (pool, threads) = (run.pool, crate::threading::threads_of(run.pool));
        lock_step::solve_on_ranks(
            (communicator, threads),
            &self.settings,
            grid,
            run,
            |start, norm| {
                let (windows, scheme) =
                    self.clone()
                        .into_windows(grid, (start, norm), (pool, threads))?;
                Ok((windows, scheme.fingerprint()))
            },
        )
    }
}

/// What is the same for all windows of a run.
#[derive(Clone, Copy)]
struct Scheme<'a> {
    grid: &'a TimeGrid,
    /// The step of the circulant matrix. A residual has that of its own slice, as a serial step has.
    h: f64,
    theta: f64,
    alpha: f64,
    /// The steps of a full window.
    window: usize,
    /// The real numbers of a state.
    reals: usize,
    /// Whether it is no field.
    is_system: bool,
    is_linear: bool,
    mass: MassKind,
}

impl Scheme<'_> {
    /// The numbers of a row. An empty state has one that stays zero.
    fn width(&self) -> usize {
        self.reals.max(1)
    }

    fn circulant(&self, len: usize) -> Circulant {
        Circulant::new(len, self.alpha, self.theta, self.h)
    }

    /// Equal on ranks that go through the same exchanges.
    #[cfg(feature = "mpi")]
    fn fingerprint(&self) -> u64 {
        let counts = [self.window as u64, self.is_linear.into(), self.mass as u64];
        let numbers = [self.theta, self.alpha].map(f64::to_bits);
        crate::propagator::fingerprint(numbers.into_iter().chain(counts))
    }
}

/// The length of each slice, or an error that names one of another length.
fn step_length(grid: &TimeGrid) -> Result<f64> {
    let h = (grid.end() - grid.start()) / grid.slices() as f64;
    let round_off = 8.0 * f64::EPSILON * grid.start().abs().max(grid.end().abs());
    let mut lengths = grid
        .listed_points()
        .windows(2)
        .map(|ends| ends[1] - ends[0])
        .enumerate();
    match lengths.find(|(_, length)| (length - h).abs() > UNEVENNESS * h.abs() + round_off) {
        None => Ok(h),
        Some((slice, length)) => {
            let why = format!(
                "ParaDiag needs equal slices, but slice {slice} has the length {length} and the mean is {h}"
            );
            Err(Error::invalid("grid", "uneven", why))
        }
    }
}
