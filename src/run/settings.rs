//! The settings that all drivers share.

use std::fmt;
use std::sync::Arc;

use crate::error::{Result, check_count};
use crate::limits::{MAX_HELD_SLICES, MAX_ITERATIONS};
use crate::state::State;
use crate::tolerance::Tolerance;

/// When an iteration has converged.
///
/// Like the tolerance of any ODE solver, all of these are local: they bound the jumps between
/// slices, and an unstable flow grows those jumps into a larger error at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopRule {
    /// A slice retires once its left neighbour has, and its start value moved by at most the
    /// tolerance. Nothing waits for a verdict, and retired slices cost nothing. The default of the
    /// pipelined drivers; the others have no such rule.
    PerSlice,
    /// No slice's end value changed by more than the tolerance. Runs in lock step.
    LargestChange,
    /// The jumps between the fine solutions of neighbouring slices sum to at most the tolerance,
    /// which bounds the error if the flow does not expand. Runs in lock step.
    SumOfJumps,
    /// The fine and the predicted value at the last time differ by at most the tolerance, as in
    /// Garrido et al. (2006). Runs in lock step.
    ///
    /// **It can stop on a wrong answer**, since it sees one slice:
    ///
    /// ```
    /// use paratime::prelude::*;
    ///
    /// // Nothing happens after t = 1/2, so predictor and corrector agree there at once.
    /// let f = |t: f64, _u: &f64, du: &mut f64| *du = (1.0 - 2.0 * t).max(0.0);
    /// let grid = TimeGrid::uniform(0.0, 1.0, 4)?;
    /// let driver = PredictorCorrector::new(Newton::new(f), 4);
    /// assert_eq!(*driver.solve(&grid, 0.0)?.end(), 0.21875);
    /// assert_eq!(*driver.stop_rule(StopRule::LastGap).solve(&grid, 0.0)?.end(), 0.125);
    /// # Ok::<(), Error>(())
    /// ```
    LastGap,
}

/// Which points a [`Solution`](super::Solution) holds. The first and the last are always among them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// Every point of the grid.
    #[default]
    All,
    /// The points whose index is a multiple of this.
    Every(usize),
    /// The first and the last alone.
    Ends,
}

impl Keep {
    pub(crate) fn stride(self) -> usize {
        match self {
            Self::All => 1,
            Self::Every(stride) => stride,
            Self::Ends => usize::MAX,
        }
    }
}

/// The settings of every driver. They are checked when it runs. The trait is sealed.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let driver = Parareal::new(RungeKutta::new(Euler, f), RungeKutta::new(Rk4, f).steps(4))
///     .tolerance(1e-10)
///     .max_iterations(20)
///     .window(32)
///     .keep(Keep::Every(100));
/// let solution = driver.solve(&TimeGrid::uniform(0.0, 2.0, 200)?, 1.0)?;
/// assert_eq!(solution.times(), [0.0, 1.0, 2.0]);
/// # Ok::<(), Error>(())
/// ```
pub trait Configure<S>: HasSettings<State = S> + Sized {
    /// Sets the absolute tolerance of the [`StopRule`], in the max norm or [your own](Self::norm).
    ///
    /// With no tolerance set, the relative one is the square root of the state's precision. A
    /// tolerance of zero leaves the other one, or else iterates until round-off.
    #[must_use]
    fn tolerance(mut self, absolute: f64) -> Self {
        self.settings_mut().tolerance.set_absolute(absolute);
        self
    }

    /// Sets one absolute tolerance for each component, in place of [`tolerance`](Self::tolerance).
    /// It cannot be combined with a [`norm`](Self::norm).
    #[must_use]
    fn component_tolerances(mut self, absolute: S) -> Self
    where
        S: State,
    {
        self.settings_mut().tolerance.set_components(&absolute);
        self
    }

    /// Adds `relative` times each component's own size to its tolerance.
    ///
    /// The size is the norm of the whole state under a [`norm`](Self::norm) of your own, and in a
    /// [field](crate::limits::MAX_SYSTEM_UNKNOWNS) that has no component tolerances.
    #[must_use]
    fn relative_tolerance(mut self, relative: f64) -> Self {
        self.settings_mut().tolerance.set_relative(relative);
        self
    }

    /// Makes exactly `count` iterations on each slice, and fewer only where it is already exact.
    /// No tolerance applies, and 0 gives the predictor.
    #[must_use]
    fn iterations(mut self, count: usize) -> Self {
        self.settings_mut().count = Count::Exactly(count);
        self
    }

    /// Fails if a slice has not converged after `count` iterations. Replaces
    /// [`iterations`](Self::iterations).
    #[must_use]
    fn max_iterations(mut self, count: usize) -> Self {
        self.settings_mut().count = Count::AtMost(count);
        self
    }

    /// Chooses what the tolerance bounds.
    #[must_use]
    fn stop_rule(mut self, rule: StopRule) -> Self {
        self.settings_mut().rule = Some(rule);
        self
    }

    /// Measures changes and jumps in `norm`, in place of the max norm.
    #[must_use]
    fn norm(mut self, norm: impl Fn(&S) -> f64 + Send + Sync + 'static) -> Self {
        self.settings_mut().norm = Some(Arc::new(norm));
        self
    }

    /// Keeps at most `slices` active, and admits new ones as old ones retire. A run in lock step
    /// takes one full window after another.
    ///
    /// The bits of the result may depend on `slices`, but never on timing.
    #[must_use]
    fn window(mut self, slices: usize) -> Self {
        self.settings_mut().window = Some(slices);
        self
    }

    /// Chooses the points that the solution holds. An observer still sees them all.
    #[must_use]
    fn keep(mut self, keep: Keep) -> Self {
        self.settings_mut().keep = keep;
        self
    }
}

/// Seals the traits of the drivers.
pub trait HasSettings {
    #[doc(hidden)]
    type State;
    #[doc(hidden)]
    fn settings(&self) -> &Settings<Self::State>;
    #[doc(hidden)]
    fn settings_mut(&mut self) -> &mut Settings<Self::State>;
}

/// Implements [`Configure`] for a driver with a field `settings` and a type parameter `S`.
macro_rules! has_settings {
    ($driver:ident<$($parameter:ident),*>) => {
        impl<$($parameter),*> $crate::run::Configure<S> for $driver<$($parameter),*> {}

        impl<$($parameter),*> $crate::run::HasSettings for $driver<$($parameter),*> {
            type State = S;

            fn settings(&self) -> &$crate::run::Settings<S> {
                &self.settings
            }
            fn settings_mut(&mut self) -> &mut $crate::run::Settings<S> {
                &mut self.settings
            }
        }
    };
}
pub(crate) use has_settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Count {
    Unset,
    AtMost(usize),
    Exactly(usize),
}

/// What retires a slice that is not exact.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum StopMode {
    Fixed(usize),
    #[default]
    PerSlice,
    LockStep(StopRule),
}

pub(crate) type CustomNorm<S> = Arc<dyn Fn(&S) -> f64 + Send + Sync>;

#[derive(Clone)]
pub struct Settings<S> {
    pub(crate) tolerance: Tolerance,
    pub(crate) count: Count,
    pub(crate) rule: Option<StopRule>,
    pub(crate) window: Option<usize>,
    pub(crate) keep: Keep,
    pub(crate) norm: Option<CustomNorm<S>>,
}

impl<S> Default for Settings<S> {
    fn default() -> Self {
        Self {
            tolerance: Tolerance::default(),
            count: Count::Unset,
            rule: None,
            window: None,
            keep: Keep::All,
            norm: None,
        }
    }
}

impl<S> fmt::Debug for Settings<S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Settings")
            .field("tolerance", &self.tolerance)
            .field("iterations", &self.count)
            .field("stop_rule", &self.rule)
            .field("window", &self.window)
            .field("keep", &self.keep)
            .field("own_norm", &self.norm.is_some())
            .finish()
    }
}

impl<S> Settings<S> {
    /// Checks the settings for a process that works on `slices` slices.
    pub(crate) fn validate(&self, slices: usize) -> Result<()> {
        self.tolerance.validate()?;
        match self.count {
            Count::Unset | Count::Exactly(0) => {}
            Count::AtMost(count) => check_count("max_iterations", count, MAX_ITERATIONS)?,
            Count::Exactly(count) => check_count("iterations", count, MAX_ITERATIONS)?,
        }
        check_count("window", self.window.unwrap_or(1), usize::MAX)?;
        check_count("keep", self.keep.stride(), usize::MAX)?;
        let kept = slices / self.keep.stride();
        check_count(
            "active slices (see `window`)",
            self.active(slices).max(1),
            MAX_HELD_SLICES,
        )?;
        check_count("kept slices (see `keep`)", kept.max(1), MAX_HELD_SLICES)
    }

    /// The most slices that are active at once.
    pub(crate) fn active(&self, slices: usize) -> usize {
        self.window.map_or(slices, |window| window.min(slices))
    }

    /// Equal for equal settings, but for the body of a user's norm.
    #[cfg(feature = "mpi")]
    pub(crate) fn fingerprint(&self) -> u64 {
        crate::propagator::fingerprint(format!("{self:?}").bytes().map(u64::from))
    }

    /// What ends the iteration of a driver whose rule is `default` unless another is set.
    pub(crate) fn stop_mode(&self, default: StopRule) -> StopMode {
        match (self.count, self.rule.unwrap_or(default)) {
            (Count::Exactly(count), _) => StopMode::Fixed(count),
            (_, StopRule::PerSlice) => StopMode::PerSlice,
            (_, rule) => StopMode::LockStep(rule),
        }
    }
}
