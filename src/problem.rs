//! What an equation u' = f(t, u) offers to the methods.

use num_complex::Complex64;

use crate::error::{BoxError, Error, Result};
use crate::state::{Scratch, State, require_same_shape};

/// The right-hand side f of u' = f(t, u).
///
/// Any closure `|t: f64, u: &S, du: &mut S|` is one. Implement the trait for an f that can fail, or
/// that keeps buffers: it takes `&mut self`, and each thread works on a clone of its own.
///
/// ```
/// use paratime::prelude::*;
///
/// #[derive(Clone)]
/// struct Tank { outflow: f64 }
///
/// impl Ode<f64> for Tank {
///     fn rhs(&mut self, t: f64, level: &f64, rate: &mut f64) -> Result<(), Error> {
///         if *level < 0.0 {
///             return Err(Error::user(t, "the tank is empty"));
///         }
///         *rate = -self.outflow * level.sqrt();
///         Ok(())
///     }
/// }
///
/// let mut level = 4.0;
/// RungeKutta::new(Rk4, Tank { outflow: 1.0 }).steps(50).propagate(0.0, 2.0, &mut level)?;
/// assert!((level - 1.0).abs() < 1e-8);
/// # Ok::<(), Error>(())
/// ```
#[diagnostic::on_unimplemented(
    note = "a closure has its argument types written out, writes to `du` and returns nothing: `|t: f64, u: &S, du: &mut S| {{ ... }}`",
    note = "for a right-hand side that can fail, implement `paratime::Ode` on a struct"
)]
pub trait Ode<S> {
    /// Writes f(t, u) to every component of `du`, which has the shape of `u`.
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()>;

    /// Itself, if it is an implicit problem with a Jacobian.
    #[doc(hidden)]
    fn as_implicit(&self) -> Option<&dyn Implicit<S>> {
        None
    }

    #[doc(hidden)]
    fn as_implicit_mut(&mut self) -> Option<&mut dyn Implicit<S>> {
        None
    }
}

#[diagnostic::do_not_recommend]
impl<S, F: FnMut(f64, &S, &mut S)> Ode<S> for F {
    #[inline(always)]
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self(t, u, du);
        Ok(())
    }
}

/// Calls `f`, and checks that it left `du` its shape.
#[inline(always)]
pub(crate) fn evaluate<S: State>(f: &mut impl Ode<S>, t: f64, u: &S, du: &mut S) -> Result<()> {
    f.rhs(t, u, du)?;
    require_same_shape(u, du)
}

/// An equation that can solve u − h f(t, u) = b, which is all that implicit methods ask of it.
///
/// [`Newton`](crate::Newton) makes one from any [`Ode`], and [`with_solver`] from a solve of your
/// own. Implement the trait where f and the solve share data.
///
/// ```
/// use paratime::prelude::*;
///
/// #[derive(Clone)]
/// struct Decay { rate: f64 }
///
/// impl Ode<f64> for Decay {
///     fn rhs(&mut self, _t: f64, u: &f64, du: &mut f64) -> Result<(), Error> {
///         *du = -self.rate * u;
///         Ok(())
///     }
/// }
///
/// impl Implicit<f64> for Decay {
///     fn solve(&mut self, _t: f64, h: f64, b: &f64, u: &mut f64) -> Result<(), Error> {
///         *u = b / (1.0 + h * self.rate);
///         Ok(())
///     }
/// }
///
/// let mut u = 1.0;
/// Dirk::new(Sdirk4, Decay { rate: 2.0 }).steps(20).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - (-2.0_f64).exp()).abs() < 1e-7);
/// # Ok::<(), Error>(())
/// ```
#[diagnostic::on_unimplemented(
    note = "wrap the right-hand side: `Newton::new(f)`, or `with_solver(f, solve)` with your own solve"
)]
pub trait Implicit<S>: Ode<S> {
    /// Solves u − h f(t, u) = b. On entry `u` holds a guess. `h` is negative in a backward run.
    fn solve(&mut self, t: f64, h: f64, b: &S, u: &mut S) -> Result<()>;

    /// As [`solve`](Self::solve), where `slope` is f(t, u) on entry and again on return.
    ///
    /// Sweepers call this. A solver that evaluates f anyway saves two evaluations by overriding it.
    #[inline(always)]
    fn solve_with_slope(&mut self, t: f64, h: f64, b: &S, u: &mut S, slope: &mut S) -> Result<()> {
        self.solve(t, h, b, u)?;
        self.rhs(t, u, slope)
    }

    /// The problem's Jacobian, if it has one. Some [corrections](crate::Correction) need it.
    fn frozen_jacobian(&mut self) -> Option<&mut dyn FrozenJacobian<S>> {
        None
    }

    /// Checks the solver's settings. Methods call it before they start.
    #[inline(always)]
    fn validate(&self) -> Result<()> {
        Ok(())
    }

    /// Moves `u` to the nearest state that the problem allows. False if it is one already.
    #[doc(hidden)]
    fn project(&self, u: &mut S) -> Result<bool> {
        let _ = u;
        Ok(false)
    }

    /// The work of this object so far, if it counts it. A clone goes on from the same counts.
    #[doc(hidden)]
    fn solver_counts(&self) -> SolverCounts {
        SolverCounts::default()
    }
}

/// What a problem has computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SolverCounts {
    /// Calls of f, those for differences included.
    pub(crate) evaluations: usize,
    pub(crate) jacobians: usize,
    /// Real and complex factorisations.
    pub(crate) factorizations: usize,
}

/// Products and solves with J = ∂f/∂u, held at one point. [`Newton`](crate::Newton) offers them.
///
/// J acts on states as on real vectors: a complex component counts as two.
pub trait FrozenJacobian<S> {
    /// Takes J at (t, u), for all calls until the next `freeze`.
    fn freeze(&mut self, t: f64, u: &S) -> Result<()>;

    /// `product = J v`.
    fn multiply(&mut self, v: &S, product: &mut S) -> Result<()>;

    /// Overwrites `x` with (I − shift J)⁻¹ x.
    fn solve_shifted(&mut self, shift: f64, x: &mut S) -> Result<()>;

    /// Overwrites the real and imaginary parts of x with those of (I − shift J)⁻¹ x.
    fn solve_complex_shifted(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()>;

    /// Asks that the factors of this many real shifts, and as many complex ones, be kept.
    #[doc(hidden)]
    fn keep_shifts(&mut self, count: usize) {
        let _ = count;
    }

    /// Hears that no shift so far will come again, so that their factors need no memory.
    #[doc(hidden)]
    fn forget_shifts(&mut self) {}

    /// About how many solves the first one with a new shift costs.
    #[doc(hidden)]
    fn set_up_cost(&self) -> f64 {
        0.0
    }

    /// An error if J has a band or pattern that lacks an entry which matters to steps of `h`.
    #[doc(hidden)]
    fn check_structure(&mut self, h: f64) -> Result<()> {
        let _ = h;
        Ok(())
    }
}

/// An [`Implicit`] problem from a right-hand side and your own solve of u − h f(t, u) = b.
///
/// ```
/// use paratime::prelude::*;
///
/// let decay = with_solver(
///     |_t: f64, u: &f64, du: &mut f64| *du = -1000.0 * u,
///     |_t: f64, h: f64, b: &f64, u: &mut f64| {
///         *u = b / (1.0 + 1000.0 * h);
///         Ok(())
///     },
/// );
/// let mut u = 1.0;
/// Dirk::new(BackwardEuler, decay).propagate(0.0, 1.0, &mut u)?;
/// assert_eq!(u, 1.0 / 1001.0);
/// # Ok::<(), Error>(())
/// ```
pub fn with_solver<S, F, G>(f: F, solve: G) -> WithSolver<F, G>
where
    F: Ode<S>,
    G: FnMut(f64, f64, &S, &mut S) -> Result<(), BoxError>,
{
    WithSolver { f, solve }
}

/// The problem that [`with_solver`] makes.
#[derive(Clone, Debug)]
pub struct WithSolver<F, G> {
    f: F,
    solve: G,
}

impl<S, F: Ode<S>, G> Ode<S> for WithSolver<F, G> {
    #[inline(always)]
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.f.rhs(t, u, du)
    }
}

impl<S, F, G> Implicit<S> for WithSolver<F, G>
where
    F: Ode<S>,
    G: FnMut(f64, f64, &S, &mut S) -> Result<(), BoxError>,
{
    #[inline(always)]
    fn solve(&mut self, t: f64, h: f64, b: &S, u: &mut S) -> Result<()> {
        (self.solve)(t, h, b, u).map_err(|source| Error::user(t, source))
    }
}

/// u' = fₑ(t, u) + fᵢ(t, u), for IMEX methods: fₑ is stepped explicitly and the stiff fᵢ implicitly.
///
/// As an [`Ode`] it is the sum.
///
/// ```
/// use paratime::prelude::*;
///
/// let forcing = |t: f64, _u: &f64, du: &mut f64| *du = 100.0 * t + 1.0;
/// let damping = |_t: f64, u: &f64, du: &mut f64| *du = -100.0 * u;
/// let mut u = 0.0; // the solution is u = t
/// let problem = Split::new(forcing, Newton::new(damping));
/// Imex::new(Ars222, problem).steps(10).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - 1.0).abs() < 0.05);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Split<E, I, S> {
    pub(crate) explicit: E,
    pub(crate) implicit: I,
    scratch: Scratch<S>,
}

impl<E: Ode<S>, I: Implicit<S>, S> Split<E, I, S> {
    /// Joins the two parts.
    pub fn new(explicit: E, implicit: I) -> Self {
        Self {
            explicit,
            implicit,
            scratch: Scratch::default(),
        }
    }
}

impl<E: Ode<S>, I: Ode<S>, S: State> Ode<S> for Split<E, I, S> {
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        let [explicit, implicit] = self.scratch.array(u);
        evaluate(&mut self.explicit, t, u, explicit)?;
        evaluate(&mut self.implicit, t, u, implicit)?;
        du.set_combination((1.0, explicit), [(1.0, &*implicit)]);
        Ok(())
    }
}
