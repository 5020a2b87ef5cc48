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

    /// Whether the equation is M u′ = f. `rhs` then gives M⁻¹ f, or an error if M is singular.
    #[doc(hidden)]
    #[inline(always)]
    fn mass_kind(&self) -> MassKind {
        MassKind::Identity
    }

    /// The f of M u′ = f.
    #[doc(hidden)]
    #[inline(always)]
    fn rhs_times_mass(&mut self, t: f64, u: &S, f: &mut S) -> Result<()> {
        self.rhs(t, u, f)
    }

    /// `x = M x`.
    #[doc(hidden)]
    #[inline(always)]
    fn multiply_by_mass(&mut self, _x: &mut S) -> Result<()>
    where
        S: State,
    {
        Ok(())
    }

    /// `x = G x`, where G is M⁻¹, or the inverse of a largest regular part of M.
    #[doc(hidden)]
    #[inline(always)]
    fn divide_by_mass(&mut self, _x: &mut S) -> Result<()>
    where
        S: State,
    {
        Ok(())
    }
}

/// What stands before u′. Not nameable outside the crate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MassKind {
    Identity,
    Regular,
    Singular,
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

/// The f of M u′ = f, with the same check.
#[inline(always)]
pub(crate) fn evaluate_times_mass<S: State>(
    f: &mut impl Ode<S>,
    t: f64,
    u: &S,
    out: &mut S,
) -> Result<()> {
    f.rhs_times_mass(t, u, out)?;
    require_same_shape(u, out)
}

/// As [`evaluate`], for a method that solves constraints. With a singular M it gives a u′ that is
/// right in M u′ only.
#[inline(always)]
pub(crate) fn derivative<S: State>(f: &mut impl Ode<S>, t: f64, u: &S, du: &mut S) -> Result<()> {
    evaluate_times_mass(f, t, u, du)?;
    f.divide_by_mass(du)
}

/// Refuses a singular M unless the `method` is `able` to solve constraints.
#[inline(always)]
pub(crate) fn check_constraints(
    kind: MassKind,
    method: &str,
    able: impl FnOnce() -> bool,
) -> Result<()> {
    if kind != MassKind::Singular || able() {
        return Ok(());
    }
    let why = format!(
        "this {method} cannot solve constraints: it must be stiffly accurate, so that its last stage \
         or node ends the step, and solve at each one after the start"
    );
    Err(Error::invalid("mass", "singular", why))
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
    fn clamp_to_bounds(&self, u: &mut S) -> Result<bool> {
        let _ = u;
        Ok(false)
    }

    /// Moves `u` onto the constraints of a singular M, and keeps M u. `h` is about the next step.
    #[doc(hidden)]
    #[inline(always)]
    fn make_consistent(&mut self, _t: f64, _h: f64, _u: &mut S) -> Result<()> {
        Ok(())
    }

    /// Whether errors of `allowed(i)` in the real components of u account for the residual of
    /// M u − h f(t, u) = c. `point` is u and f(t, u), and `work` starts with the residual.
    #[doc(hidden)]
    fn explains_residual(
        &mut self,
        _t_and_h: [f64; 2],
        _allowed: &dyn Fn(usize) -> f64,
        _point: [&S; 2],
        _work: [&mut S; 3],
    ) -> Result<bool> {
        Ok(false)
    }

    /// As [`divide_by_mass`](Ode::divide_by_mass), but an error if `x` has a part in the constraints.
    #[doc(hidden)]
    #[inline(always)]
    fn divide_in_range(&mut self, _x: &mut S) -> Result<()> {
        Ok(())
    }

    /// If J is constant: about the bytes that it keeps for each complex shift, on states like `like`.
    #[doc(hidden)]
    fn kept_bytes_per_shift(&self, _like: &S) -> Option<usize> {
        None
    }

    /// Whether its linear solves take longer the larger the shift is, as those of GMRES do.
    #[doc(hidden)]
    fn solves_iteratively(&self, _like: &S) -> bool {
        false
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
/// J acts on states as on real vectors: a complex component counts as two. With a
/// [mass matrix](crate::Newton::mass), J stands for M⁻¹ ∂f/∂u, so a solve gives
/// (M − shift ∂f/∂u)⁻¹ M x. That holds for a singular M too, where a product is an error.
pub trait FrozenJacobian<S> {
    /// Takes J at (t, u), for all calls until the next `freeze`.
    fn freeze(&mut self, t: f64, u: &S) -> Result<()>;

    /// `product = J v`.
    fn multiply(&mut self, v: &S, product: &mut S) -> Result<()>;

    /// Overwrites `x` with (I − shift J)⁻¹ x.
    fn solve_shifted(&mut self, shift: f64, x: &mut S) -> Result<()>;

    /// Overwrites the real and imaginary parts of x with those of (I − shift J)⁻¹ x.
    fn solve_complex_shifted(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()>;

    /// `product = J v`, where J belongs to the f of M u′ = f.
    #[doc(hidden)]
    fn multiply_times_mass(&mut self, v: &S, product: &mut S) -> Result<()> {
        self.multiply(v, product)
    }

    /// Overwrites `x` with (M − shift J)⁻¹ x, for that J.
    #[doc(hidden)]
    fn solve_pencil(&mut self, shift: f64, x: &mut S) -> Result<()> {
        self.solve_shifted(shift, x)
    }

    #[doc(hidden)]
    fn solve_complex_pencil(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()> {
        self.solve_complex_shifted(shift, re, im)
    }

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
        self.validate()?;
        (self.solve)(t, h, b, u).map_err(|source| Error::user(t, source))
    }

    #[inline(always)]
    fn validate(&self) -> Result<()> {
        if self.f.mass_kind() == MassKind::Identity {
            return Ok(());
        }
        let why = "`with_solver` cannot tell its solve of a mass matrix; use `Newton` alone, or put M⁻¹ into f and the solve";
        Err(Error::invalid("mass", "given", why))
    }
}

/// u' = fₑ(t, u) + fᵢ(t, u), for IMEX methods: fₑ is stepped explicitly and the stiff fᵢ implicitly.
///
/// As an [`Ode`] it is the sum. A [mass matrix](crate::Newton::mass) of the implicit part makes the
/// equation M u′ = fₑ + fᵢ.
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

impl<E: Ode<S>, I: Ode<S>, S: State> Split<E, I, S> {
    /// What the explicit part adds to u′.
    #[inline(always)]
    pub(crate) fn explicit_derivative(&mut self, t: f64, u: &S, du: &mut S) -> Result<()>
    where
        I: Implicit<S>,
    {
        self.check_explicit_part()?;
        evaluate(&mut self.explicit, t, u, du)?;
        self.implicit.divide_in_range(du)
    }

    #[inline(always)]
    fn check_explicit_part(&self) -> Result<()> {
        if self.explicit.mass_kind() == MassKind::Identity {
            return Ok(());
        }
        let why = "a `Split` takes its mass matrix from the implicit part alone";
        Err(Error::invalid("mass", "in the explicit part", why))
    }
}

impl<E: Ode<S>, I: Ode<S>, S: State> Ode<S> for Split<E, I, S> {
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.check_explicit_part()?;
        let [explicit, implicit] = self.scratch.array(u);
        evaluate(&mut self.explicit, t, u, explicit)?;
        evaluate(&mut self.implicit, t, u, implicit)?;
        self.implicit.divide_by_mass(explicit)?;
        du.set_combination((1.0, explicit), [(1.0, &*implicit)]);
        Ok(())
    }

    #[inline(always)]
    fn mass_kind(&self) -> MassKind {
        self.implicit.mass_kind()
    }

    fn rhs_times_mass(&mut self, t: f64, u: &S, f: &mut S) -> Result<()> {
        self.check_explicit_part()?;
        let [explicit, implicit] = self.scratch.array(u);
        evaluate(&mut self.explicit, t, u, explicit)?;
        evaluate_times_mass(&mut self.implicit, t, u, implicit)?;
        f.set_combination((1.0, explicit), [(1.0, &*implicit)]);
        Ok(())
    }

    fn multiply_by_mass(&mut self, x: &mut S) -> Result<()> {
        self.implicit.multiply_by_mass(x)
    }

    fn divide_by_mass(&mut self, x: &mut S) -> Result<()> {
        self.implicit.divide_by_mass(x)
    }
}
