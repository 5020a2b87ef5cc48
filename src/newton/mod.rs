//! Newton's method, which makes any right-hand side implicit.

mod iteration;
mod solve;

use iteration::Settings;

use crate::error::{BoxError, Result};
use crate::linear::{Jacobian, LinearOptions, Linearization, RightHandSide, SolverKind};
use crate::problem::{Ode, SolverCounts};
use crate::state::{Scratch, State};

/// Solves u − h f(t, u) = b by Newton's method, so that any [`Ode`] serves implicit methods. The
/// state must offer its [components](State::component), as all provided states do.
///
/// | the Jacobian is | say | cost of a solve with n unknowns |
/// |---|---|---|
/// | small or dense | nothing | n³; no heap for a fixed size up to 16 |
/// | banded | [`banded`](Self::banded) | n times the squared bandwidth |
/// | large and otherwise sparse | [`gmres`](Self::gmres), [`preconditioner`](Self::preconditioner) | one f per GMRES iteration |
/// | constant | also [`linear`](Self::linear) | one factorisation per step size |
///
/// The Jacobian comes from differences of f unless it is [given](Self::jacobian). Up to 100
/// unknowns each increment follows the size of its own component, and where f fails or is not
/// finite the other side is tried. A complex component counts as two real ones, so f need not be
/// holomorphic.
///
/// By default a solve runs to round-off, relative to the max norm of u. It ends when the residual
/// is within the tolerance, or when the updates have died down and an error within the tolerance,
/// or round-off, accounts for the residual of every component. Where f loses most of its digits to
/// cancellation, as exp(u) − 1 does near u = 0, set an absolute [`tolerance`](Self::tolerance). A
/// solve that fails is an
/// [`Error::SingularMatrix`](crate::Error::SingularMatrix) or
/// [`Error::SolveFailed`](crate::Error::SolveFailed), with the time and the residual.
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
    settings: Settings,
    buffers: Buffers<S>,
}

type JacobianFn<S> = fn(f64, &S, &mut Jacobian<'_>);
type PreconditionerFn<S> = fn(f64, f64, &mut S) -> Result<(), BoxError>;

#[derive(Clone, Debug)]
struct Buffers<S> {
    scratch: Scratch<S>,
    slope: Scratch<S>,
    /// The Jacobian of the running solve.
    current: Linearization<S>,
    /// The one that `freeze` took, which solves leave alone. A linear problem has only this.
    frozen: Linearization<S>,
}

impl<S> Default for Buffers<S> {
    fn default() -> Self {
        Self {
            scratch: Scratch::default(),
            slope: Scratch::default(),
            current: Linearization::default(),
            frozen: Linearization::default(),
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
            settings: Settings::default(),
            buffers: Buffers::default(),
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

    /// Stores no matrix, and solves by restarted GMRES with products from differences of f.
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
    /// approximation of (I − h J)⁻¹ x. It must be linear in x.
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
    #[must_use]
    pub fn tolerance(mut self, absolute: f64) -> Self {
        self.settings.tolerance.set_absolute(absolute);
        self
    }

    /// Accepts this error relative to the max norm of u. The default, if neither tolerance is set,
    /// is 16 times the state's precision.
    #[must_use]
    pub fn relative_tolerance(mut self, relative: f64) -> Self {
        self.settings.tolerance.set_relative(relative);
        self
    }

    /// Fails after this many updates in one solve. The default is 50.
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
            buffers: Buffers::default(),
        }
    }
}
