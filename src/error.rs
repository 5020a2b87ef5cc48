//! The crate's one error type.

use std::fmt::Display;

/// Any error of a user's own code.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// A result whose error is [`Error`] unless another is named.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a setting was refused or a computation stopped.
///
/// A driver wraps the cause in [`Error::InSlice`]; [`Error::root`] unwraps it.
///
/// ```
/// use paratime::prelude::*;
///
/// let error = TimeGrid::uniform(0.0, 1.0, 0).unwrap_err();
/// assert!(matches!(error.root(), Error::InvalidSetting { setting, .. } if setting == "slices"));
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting has a value that cannot be used. Made by [`Error::invalid`].
    #[error("invalid {setting} = {value}: {requirement}")]
    #[non_exhaustive]
    InvalidSetting {
        /// The setting's name.
        setting: String,
        /// The value given.
        value: String,
        /// What the value has to satisfy.
        requirement: String,
    },
    /// Two states of different lengths or shapes met.
    #[error(
        "a state of length {found} met one of length {expected}{}",
        if found == expected { " and another shape" } else { "" }
    )]
    #[non_exhaustive]
    DimensionMismatch {
        /// The length that was needed.
        expected: usize,
        /// The length that came.
        found: usize,
    },
    /// A state holds a NaN or an infinity.
    #[error("the state is not finite (NaN or infinite) at t = {}", Readable(*time))]
    #[non_exhaustive]
    NonFinite {
        /// Where it was noticed: at most eight steps after it arose.
        time: f64,
    },
    /// The matrix of a linear solve is singular, or the Jacobian in it is not finite.
    #[error("singular Newton matrix at t = {}, with residual {residual:e}, or a Jacobian that is not finite", Readable(*time))]
    #[non_exhaustive]
    SingularMatrix {
        /// The time of the solve.
        time: f64,
        /// The norm of the right-hand side.
        residual: f64,
    },
    /// Newton's method or GMRES did not reach its tolerance.
    #[error("the implicit solve at t = {} did not converge: residual {residual:e} after {iterations} iterations", Readable(*time))]
    #[non_exhaustive]
    SolveFailed {
        /// The time of the solve.
        time: f64,
        /// The iterations made.
        iterations: usize,
        /// The last residual.
        residual: f64,
    },
    /// The only root that Newton's method found does not continue from the start of the step.
    #[error("the implicit solve at t = {} has only the root of another branch: take shorter steps", Readable(*time))]
    #[non_exhaustive]
    WrongBranch {
        /// The time of the solve.
        time: f64,
    },
    /// A start value breaks the constraints of a singular [`Mass`](crate::Mass), and no value with
    /// the same M u meets them.
    #[error("the value at t = {} is inconsistent: none with the same M u meets the constraints, so the equation has an index above 1 there", Readable(*time))]
    #[non_exhaustive]
    InconsistentStart {
        /// The time of the value.
        time: f64,
    },
    /// A driver ran out of iterations, or SDC out of sweeps.
    #[error("not converged at t = {} after {iterations} iterations: the last change or residual was {change:e}", Readable(*time))]
    #[non_exhaustive]
    NotConverged {
        /// The start of the first slice or step that is not finished.
        time: f64,
        /// The iterations or sweeps made.
        iterations: usize,
        /// The last value of what the tolerance bounds.
        change: f64,
    },
    /// An iteration stopped improving above its tolerance, as it does at round-off.
    #[error("stagnation at t = {}: the residual stays at {residual:e}, above the tolerance, which may lie below round-off", Readable(*time))]
    #[non_exhaustive]
    Stagnated {
        /// The start of the slice or step.
        time: f64,
        /// The last residual.
        residual: f64,
    },
    /// An iteration's residual grows.
    #[error("the iteration diverges at t = {}: the residual grew to {residual:e}", Readable(*time))]
    #[non_exhaustive]
    Diverged {
        /// The start of the slice or step.
        time: f64,
        /// The last residual.
        residual: f64,
    },
    /// The sweeps of [`Picard`](crate::Picard) do not converge, since its steps are too long.
    #[error(
        "the sweeps do not contract at t = {time} with the step size {step}: take shorter steps, or an implicit method if the problem is stiff"
    )]
    #[non_exhaustive]
    NotContracting {
        /// The start of the step.
        time: f64,
        /// The step size.
        step: f64,
    },
    /// A matrix is defective, or too close to it to be diagonalised.
    #[error(
        "the matrix cannot be diagonalised: its eigenvectors have condition number {condition:e}"
    )]
    #[non_exhaustive]
    IllConditioned {
        /// The 2-norm condition number of the matrix of unit eigenvectors.
        condition: f64,
    },
    /// An adaptive step became too short to advance the time.
    #[error("the step size fell to {step:e} at t = {}", Readable(*time))]
    #[non_exhaustive]
    StepUnderflow {
        /// The time reached.
        time: f64,
        /// The last step size.
        step: f64,
    },
    /// An adaptive propagator used up its steps.
    #[error("the limit of {limit} steps was reached at t = {}: if the method is explicit, stiffness is the likely cause, so try `AdaptiveRadau`", Readable(*time))]
    #[non_exhaustive]
    StepLimit {
        /// The time reached.
        time: f64,
        /// The limit.
        limit: usize,
    },
    /// An event fires again before the time has moved, as when a bouncing ball comes to rest.
    #[error("events pile up at t = {}: event {index} fires again before the time has moved", Readable(*time))]
    #[non_exhaustive]
    EventsPileUp {
        /// The time reached.
        time: f64,
        /// The event, counted from 0 in the order in which they were added.
        index: usize,
    },
    /// An event has stopped [`Ivp`](crate::Ivp) as a propagator, short of the end of its span.
    /// `Ivp::solve` and the drivers turn this into a result.
    #[error("an event stopped the run at t = {}", Readable(*time))]
    #[non_exhaustive]
    Stopped {
        /// The time of the event.
        time: f64,
    },
    /// A [checker](crate::check) found a law that does not hold.
    #[error("broken law \"{law}\": {detail}")]
    #[non_exhaustive]
    BrokenLaw {
        /// The law.
        law: String,
        /// What was seen in its place.
        detail: String,
    },
    /// The observer asked to stop.
    #[error("cancelled by the observer")]
    Cancelled,
    /// User code panicked on another MPI rank. That rank resumes the panic.
    #[error("rank {rank} panicked: {message}")]
    #[non_exhaustive]
    RankPanicked {
        /// The rank.
        rank: usize,
        /// The panic's message.
        message: String,
    },
    /// User code failed. Made by [`Error::user`].
    #[error("user code failed at t = {}: {source}", Readable(*time))]
    #[non_exhaustive]
    User {
        /// The time that the code was called with.
        time: f64,
        /// The user's error. From another MPI rank, only its text arrives.
        source: BoxError,
    },
    /// A driver failed on one slice.
    #[error("slice {slice}, iteration {iteration}: {source}")]
    #[non_exhaustive]
    InSlice {
        /// The slice's index in the grid, from 0.
        slice: usize,
        /// The iteration of that slice; 0 is the predictor.
        iteration: usize,
        /// The cause.
        source: Box<Error>,
    },
}

impl Error {
    /// Wraps a failure of your own code at `time`. An [`Error`] passes through unchanged.
    pub fn user(time: f64, source: impl Into<BoxError>) -> Self {
        match source.into().downcast::<Self>() {
            Ok(own) => *own,
            Err(source) => Self::User { time, source },
        }
    }

    /// Refuses a setting or an argument of your own code, where no other state would help.
    ///
    /// ```
    /// let error = paratime::Error::invalid("rate", -1.0, "must be positive");
    /// assert_eq!(error.to_string(), "invalid rate = -1: must be positive");
    /// ```
    #[cold]
    pub fn invalid(setting: &str, value: impl Display, requirement: impl Display) -> Self {
        let mut value = value.to_string();
        // No integer is this long, but a float that is written out can be.
        if let (21.., Ok(number)) = (value.len(), value.parse()) {
            value = Readable(number).to_string();
        }
        Self::InvalidSetting {
            setting: setting.to_owned(),
            value,
            requirement: requirement.to_string(),
        }
    }

    /// The cause, without the slice and iteration around it.
    pub fn root(&self) -> &Self {
        match self {
            Self::InSlice { source, .. } => source.root(),
            other => other,
        }
    }

    /// Whether this is a mistake in the program, which no other start value would mend.
    pub(crate) fn is_misuse(&self) -> bool {
        matches!(
            self.root(),
            Self::InvalidSetting { .. } | Self::DimensionMismatch { .. }
        )
    }

    #[cold]
    pub(crate) fn in_slice(self, slice: usize, iteration: usize) -> Self {
        Self::InSlice {
            slice,
            iteration,
            source: Box::new(self),
        }
    }
}

/// Shows a number with an exponent where it would otherwise have a long run of zeros.
pub(crate) struct Readable(pub(crate) f64);

impl Display for Readable {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 == 0.0 || (1e-4..1e12).contains(&self.0.abs()) {
            true => write!(formatter, "{}", self.0),
            false => write!(formatter, "{:e}", self.0),
        }
    }
}

/// Checks that `value` lies in `1..=limit`.
#[inline]
pub(crate) fn check_count(setting: &str, value: usize, limit: usize) -> Result<()> {
    if (1..=limit).contains(&value) {
        return Ok(());
    }
    let requirement = format_args!("must be at least 1 and at most the limit of {limit}");
    Err(Error::invalid(setting, value, requirement))
}

#[inline]
pub(crate) fn check_finite(setting: &str, value: f64) -> Result<()> {
    if value.is_finite() {
        return Ok(());
    }
    Err(Error::invalid(setting, value, "must be finite"))
}

#[inline]
pub(crate) fn check_positive(setting: &str, value: f64) -> Result<()> {
    if value > 0.0 && value.is_finite() {
        return Ok(());
    }
    Err(Error::invalid(setting, value, "must be finite and above 0"))
}

#[inline]
pub(crate) fn check_non_negative(setting: &str, value: f64) -> Result<()> {
    if value >= 0.0 && value.is_finite() {
        return Ok(());
    }
    Err(Error::invalid(
        setting,
        value,
        "must be finite and not negative",
    ))
}

#[inline(always)]
pub(crate) fn check_length(expected: usize, found: usize) -> Result<()> {
    if expected == found {
        return Ok(());
    }
    Err(Error::DimensionMismatch { expected, found })
}
