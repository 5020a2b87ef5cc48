//! Newton's method, which makes any right-hand side implicit.

mod acceptance;
mod damping;
mod frozen;
mod iteration;
mod linear_solvers;
mod mass;
mod rescue;
mod settings;
mod solve;
mod stage;

pub(crate) use iteration::{Nonlinear, iterate};
use settings::{NonNegative, SolveSettings};

use crate::error::{BoxError, Result};
use crate::linear::{
    Jacobian, LinearOptions, Linearization, MassSolver, RightHandSide, SolverKind,
};
use crate::problem::{Ode, SolverCounts};
use crate::state::{Scratch, State, component_count};
use crate::tolerance::Components;

/// Solves u − h f(t, u) = b by Newton's method, so that any [`Ode`] serves implicit methods. The
/// state must offer its [components](State::component), as all provided states do.
///
/// | the Jacobian is | say | cost of a solve with n unknowns |
/// |---|---|---|
/// | small or dense | nothing | n³; no heap for a fixed size up to 16 |
/// | banded | [`banded`](Self::banded) | n times the squared bandwidth |
/// | sparse | `sparse`, with the feature of that name | about n^1.5 on a plane |
/// | too large to factor | [`gmres`](Self::gmres), [`preconditioner`](Self::preconditioner) | one f per GMRES iteration |
/// | constant | also [`linear`](Self::linear) | one factorisation per step size |
///
/// The Jacobian comes from differences of f unless it is [given](Self::jacobian). Up to 100
/// unknowns each increment follows the size of its own component, and where f fails or is not
/// finite the other side is tried. A complex component counts as two real ones, so f need not be
/// holomorphic.
///
/// By default a solve runs to round-off: in each component, or in the max norm for a
/// [field](crate::limits::MAX_SYSTEM_UNKNOWNS). It ends when the residual is within the tolerance,
/// or when the updates have died down and an error within the tolerance, or round-off, accounts for
/// the residual of every component. Where f loses most of its digits to cancellation, as exp(u) − 1
/// does near u = 0, set an absolute [`tolerance`](Self::tolerance).
///
/// | trouble | what is done |
/// |---|---|
/// | The updates do not converge, or f fails on one. | The solve is repeated with damped updates, and then by continuation in h. |
/// | A leading minor of I − h J is negative at the root, which may belong to another branch. | Continuation finds the root that continues from the guess. GMRES on a field gives no such warning. |
/// | A second root lies across a pole of f. | Nothing warns of that: set [`non_negative`](Self::non_negative). |
///
/// A solve that fails all the same is an [`Error::SingularMatrix`](crate::Error::SingularMatrix),
/// [`SolveFailed`](crate::Error::SolveFailed) or [`WrongBranch`](crate::Error::WrongBranch), or the
/// error of f.
///
/// ```
/// use paratime::prelude::*;
///
/// // The heat equation on 99 inner points of [0, 1].
/// let heat = |_t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
///     let at = |i: usize| u.get(i).copied().unwrap_or(0.0);
///     for i in 0..u.len() {
///         du[i] = 1e4 * (at(i.wrapping_sub(1)) - 2.0 * u[i] + at(i + 1));
///     }
/// };
/// let pi = std::f64::consts::PI;
/// let mut u: Vec<f64> = (1..100).map(|i| (pi * i as f64 / 100.0).sin()).collect();
/// let problem = Newton::new(heat).banded(1, 1).linear();
/// Dirk::new(Sdirk4, problem).steps(10).propagate(0.0, 0.1, &mut u)?;
/// assert!((u[49] - (-0.1 * pi * pi).exp()).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Newton<F, S, J = JacobianFn<S>, P = PreconditionerFn<S>> {
    function: RightHandSide<F, J, P>,
    settings: SolveSettings,
    buffers: Buffers<S>,
    /// Set with a mass matrix.
    divide: Option<mass::Divide<S>>,
}

type JacobianFn<S> = fn(f64, &S, &mut Jacobian<'_>);
type PreconditionerFn<S> = fn(f64, f64, &mut S) -> Result<(), BoxError>;

#[derive(Clone, Debug)]
struct Buffers<S> {
    scratch: Scratch<S>,
    slope: Scratch<S>,
    /// Where the running solve started.
    guess: Scratch<S>,
    /// The states of a continuation.
    path: Scratch<S>,
    /// The Jacobian of the running solve.
    current: Linearization<S>,
    /// The one that `freeze` took, which solves leave alone. A linear problem has only this.
    frozen: Linearization<S>,
    mass: MassSolver,
    /// For making a start value consistent.
    consistency: Scratch<S>,
}

impl<S> Default for Buffers<S> {
    fn default() -> Self {
        Self {
            scratch: Scratch::default(),
            slope: Scratch::default(),
            guess: Scratch::default(),
            path: Scratch::default(),
            current: Linearization::default(),
            frozen: Linearization::default(),
            mass: MassSolver::default(),
            consistency: Scratch::default(),
        }
    }
}

impl<F: Ode<S>, S: State> Newton<F, S> {
    /// Newton's method for `f`, with a dense Jacobian from differences.
    pub fn new(f: F) -> Self {
        Self {
            function: RightHandSide {
                f,
                jacobian: None,
                preconditioner: None,
                options: LinearOptions::default(),
                counts: SolverCounts::default(),
            },
            settings: SolveSettings::default(),
            buffers: Buffers::default(),
            divide: None,
        }
    }
}

impl<F, S, J, P> Newton<F, S, J, P> {
    /// Gives the [`Jacobian`] as a closure `|t, u, j|` that writes its nonzero entries.
    ///
    /// [`check::jacobian`](crate::check::jacobian) compares it with differences of f.
    #[must_use]
    pub fn jacobian<G>(self, jacobian: G) -> Newton<F, S, G, P>
    where
        G: FnMut(f64, &S, &mut Jacobian<'_>),
    {
        self.rebuilt(|_, preconditioner| (Some(jacobian), preconditioner))
    }

    /// States that f\[i\] depends only on u\[i − lower\] to u\[i + upper\], counted in the state's
    /// components. Differences then take `lower + upper + 1` calls of f on a real state.
    #[must_use]
    pub fn banded(mut self, lower: usize, upper: usize) -> Self {
        self.function.options.solver = SolverKind::Banded { lower, upper };
        self.rebuilt(|jacobian, preconditioner| (jacobian, preconditioner))
    }

    /// Solves by restarted GMRES. Its products come from differences of f, with no matrix stored, or
    /// from the entries of a [given](Self::jacobian) Jacobian, which needs no pattern.
    ///
    /// GMRES measures all components by one norm, so a large one can hide a small one. Up to 100
    /// unknowns the matrix is therefore stored after all. It is factored if there is no
    /// preconditioner, or if GMRES leaves a component unsolved.
    #[must_use]
    pub fn gmres(mut self) -> Self {
        self.function.options.solver = SolverKind::Gmres;
        self.rebuilt(|jacobian, preconditioner| (jacobian, preconditioner))
    }

    /// Chooses [`gmres`](Self::gmres), with a closure `|t, h, x|` that overwrites x with an
    /// approximation of (M − h J)⁻¹ x. It must be linear in x.
    #[must_use]
    pub fn preconditioner<G>(self, preconditioner: G) -> Newton<F, S, J, G>
    where
        G: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
    {
        self.gmres()
            .rebuilt(|jacobian, _| (jacobian, Some(preconditioner)))
    }

    /// States that f(t, u) = A u + g(t) with a constant matrix A.
    ///
    /// A is then taken once and factored once per step size, for the last 32 step sizes. Every
    /// solve checks its residual, so an f that is not of this form is an error. Leave this out if
    /// A depends on t.
    #[must_use]
    pub fn linear(mut self) -> Self {
        self.function.options.linear = true;
        self.rebuilt(|jacobian, preconditioner| (jacobian, preconditioner))
    }

    /// Accepts this absolute error, in the max norm. It adds to a relative tolerance that is set.
    /// Zero leaves that one, or else round-off.
    #[must_use]
    pub fn tolerance(mut self, absolute: f64) -> Self {
        self.settings.tolerance.set_absolute(absolute);
        self.function.options.component_tolerances.clear();
        self
    }

    /// Takes the place of [`tolerance`](Self::tolerance), with one bound for each component. A field
    /// is then measured by component too.
    #[must_use]
    pub fn component_tolerances(mut self, tolerances: S) -> Self
    where
        S: State,
    {
        self.settings.tolerance.set_components(&tolerances);
        self.function.options.component_tolerances =
            Components::of(&tolerances).map_or_else(Vec::new, |components| {
                let size = |real| components.size(&tolerances, components.index_of(real));
                (0..component_count(&tolerances)).map(size).collect()
            });
        self.rebuilt(|jacobian, preconditioner| (jacobian, preconditioner))
    }

    /// Accepts this error relative to the size of u, or of each component of a system. The default,
    /// if no tolerance is set, is 16 times the state's precision.
    #[must_use]
    pub fn relative_tolerance(mut self, relative: f64) -> Self {
        self.settings.tolerance.set_relative(relative);
        self
    }

    /// Gives up plain updates after this many. The default is 50. With fewer, a solve that uses
    /// them up fails at once, and is not repeated with damping.
    #[must_use]
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.settings.max_iterations = iterations;
        self
    }

    /// Clips each real component of an update to ±`limit`, which tames an S-shaped f.
    #[must_use]
    pub fn max_update(mut self, limit: f64) -> Self {
        self.settings.max_update = Some(limit);
        self
    }

    /// Keeps every component of every iterate from becoming negative, and so picks the root on
    /// that side of a pole.
    ///
    /// A stage that has no such root fails, as one of a method of higher order can where a
    /// component decays within a step. [`AdaptiveRadau`](crate::AdaptiveRadau) sets a negative end
    /// value to zero, and counts that as an error of the step. Output between steps is cut off at zero too.
    #[must_use]
    pub fn non_negative(mut self) -> Self {
        self.settings.non_negative = NonNegative::All;
        self
    }

    /// As [`non_negative`](Self::non_negative), for the [components](State::component) with these
    /// indices alone.
    #[must_use]
    pub fn non_negative_components(mut self, indices: impl IntoIterator<Item = usize>) -> Self {
        self.settings.non_negative = NonNegative::Chosen(indices.into_iter().collect());
        self
    }

    /// Replaces the two closures, and drops whatever was computed under the old settings.
    fn rebuilt<K, Q>(
        self,
        closures: impl FnOnce(Option<J>, Option<P>) -> (Option<K>, Option<Q>),
    ) -> Newton<F, S, K, Q> {
        let old = self.function;
        let (jacobian, preconditioner) = closures(old.jacobian, old.preconditioner);
        Newton {
            function: RightHandSide {
                f: old.f,
                jacobian,
                preconditioner,
                options: old.options,
                counts: old.counts,
            },
            settings: self.settings,
            divide: self.divide,
            buffers: Buffers::default(),
        }
    }
}
