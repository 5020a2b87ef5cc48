//! [`Newton`] for M u′ = f(t, u).
//!
//! To the methods, a problem with a regular M is u′ = M⁻¹ f, so none of them can ignore M. With a
//! singular M that derivative does not exist, and only a method that asks for f itself runs.

use super::Newton;
use crate::error::{Error, Result};
use crate::linear::{Mass, MassSolver};
use crate::problem::{Implicit, MassKind, derivative};
use crate::state::State;

/// The share of a step in which the constraints are made to hold.
const SETTLING: f64 = 1e-3;
/// Each pass gains about that factor.
const PASSES: usize = 5;

/// Turns f into u′. A function pointer, since `Newton` is an `Ode` for any type of state.
pub(super) type Divide<S> = fn(&Mass, &mut MassSolver, &mut S) -> Result<()>;

impl<F, S: State, J, P> Newton<F, S, J, P> {
    /// Makes the equation M u′ = f(t, u), with any linear solver. A band or a pattern grows to hold M.
    ///
    /// With a regular M, every method and driver takes the problem. To them it is u′ = M⁻¹ f: that
    /// is what [`rhs`](crate::Ode::rhs) gives, and [`solve`](Implicit::solve) solves M (u − b) = h f.
    /// As the implicit part of a [`Split`](crate::Split), M stands before the derivative of the whole
    /// equation.
    ///
    /// With a singular M it is a differential-algebraic equation, which must have index 1. These
    /// methods take it, and the others refuse it:
    ///
    /// | method | if |
    /// |---|---|
    /// | [`AdaptiveRadau`](crate::AdaptiveRadau), [`Ivp`](crate::Ivp) | always |
    /// | [`Dirk`](crate::Dirk), [`Imex`](crate::Imex) | the step ends on its last stage, and all stages but the first are implicit |
    /// | the implicit, IMEX and diagonalised sweepers | the last node ends the step, and each node has a solve |
    ///
    /// The explicit part of a `Split` must then add nothing to the constraints. A start value that
    /// breaks them is made consistent: M u is kept, and the rest follows from the constraints, with
    /// the given value as the guess. A solution still lists the value that was given.
    #[must_use]
    pub fn mass(mut self, mass: Mass) -> Self {
        self.function.options.set_mass(mass);
        self.divide = Some(|mass, solver, slope| match mass.kind() {
            MassKind::Singular => Err(needs_derivative()),
            _ => solver.divide(mass.for_state(slope)?, slope),
        });
        self.rebuilt(|jacobian, preconditioner| (jacobian, preconditioner))
    }
}

impl<F, S, J, P> Newton<F, S, J, P> {
    /// `x = M⁻¹ x`. An error if M is singular.
    #[inline(always)]
    pub(super) fn divide_by_regular_mass(&mut self, x: &mut S) -> Result<()> {
        match (self.divide, &self.function.options.mass) {
            (Some(divide), Some(mass)) => divide(mass, &mut self.buffers.mass, x),
            _ => Ok(()),
        }
    }
}

#[cold]
fn needs_derivative() -> Error {
    let why = "this method steps f explicitly or needs u′, and so cannot solve constraints; \
               use `AdaptiveRadau`, or a stiffly accurate `Dirk`, `Imex` or implicit sweeper";
    Error::invalid("mass", "singular", why)
}

/// Moves `u` onto the constraints, and keeps M u.
///
/// A pass solves M (u − u₀) = ε (f(u) − M G f(ū)), where ū is the last pass's value and G the
/// inverse of M's regular part. The constraints hold after each pass. M (u − u₀) is of order ε times
/// the last change, so it vanishes as ū settles.
pub(super) fn make_consistent<S: State>(
    problem: &mut impl Implicit<S>,
    (t, h): (f64, f64),
    u: &mut S,
    [start, b, last]: [&mut S; 3],
) -> Result<()> {
    start.set_to(u);
    for _ in 0..if (SETTLING * h).is_normal() {
        PASSES
    } else {
        0
    } {
        derivative(problem, t, u, last)?;
        b.set_combination((1.0, start), [(-SETTLING * h, &*last)]);
        last.set_to(u);
        problem.solve(t, SETTLING * h, b, u)?;
        if u.max_distance(last, b) <= 64.0 * S::PRECISION * u.max_norm() {
            break;
        }
    }
    Ok(())
}
