//! [`Newton`] for M u′ = f(t, u).
//!
//! To the methods, a problem with a regular M is u′ = M⁻¹ f, so none of them can ignore M. With a
//! singular M that derivative does not exist, and only a method that asks for f itself runs.

use super::Newton;
use crate::error::{Error, Result};
use crate::linear::{Mass, MassSolver};
use crate::problem::{Implicit, MassKind, evaluate_times_mass};
use crate::state::State;

/// The share of a step in which the constraints are made to hold.
const SETTLING: f64 = 1e-3;
/// How often that share may be cut by the same factor.
const MAX_CUTS: i32 = 3;
const MAX_PASSES: usize = 20;

/// Turns f into u′. A function pointer, since `Newton` is an `Ode` for any type of state.
pub(super) type Divide<S> = fn(&Mass, &mut MassSolver, &mut S) -> Result<()>;

impl<F, S: State, J, P> Newton<F, S, J, P> {
    /// Makes the equation M u′ = f(t, u), with any linear solver. A band or a pattern grows to hold M.
    ///
    /// With a regular M, every method and driver takes the problem. To them it is u′ = M⁻¹ f: that
    /// is what [`rhs`](crate::Ode::rhs) gives, and [`solve`](Implicit::solve) solves M (u − b) = h f.
    /// As the implicit part of a [`Split`](crate::Split), M stands before the derivative of the whole
    /// equation. As the remainder r of a [`SemiLagrangian`](crate::SemiLagrangian), it makes
    /// M (uₜ + v · ∇u) = r.
    ///
    /// With a singular M it is a differential-algebraic equation, which must have index 1. These
    /// methods take it, and the others refuse it:
    ///
    /// | method | if |
    /// |---|---|
    /// | [`AdaptiveRadau`](crate::AdaptiveRadau), [`Ivp`](crate::Ivp) | always |
    /// | [`Dirk`](crate::Dirk), [`Imex`](crate::Imex) | the step ends on its last stage, and all stages but the first are implicit |
    /// | the implicit, IMEX and diagonalised sweepers | the last node ends the step, and each node has a solve |
    /// | the drivers | their propagators or sweepers do |
    ///
    /// The explicit part of a `Split` must then add nothing to the constraints. A start value that
    /// breaks them is made consistent: M u is kept, and the rest follows from the constraints, with
    /// the given value as the guess. Where that cannot be done it is an [`Error::InconsistentStart`], or a
    /// failed solve. A [`Trajectory`](crate::Trajectory) starts on the consistent value, and a driver's
    /// [`Solution`](crate::Solution) on the given one.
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
    let why = "`RungeKutta`, `Picard`, their adaptive forms, `ExplicitSweeper` and whatever else \
               needs u′ cannot solve constraints; use `AdaptiveRadau`, or a stiffly accurate `Dirk`, `Imex` or implicit sweeper";
    Error::invalid("mass", "singular", why)
}

/// Moves `u` onto the constraints, and keeps M u.
///
/// A pass solves M (u − u₀) = ε (f(u) − M G f(ū)), where ū is the last pass's value and G the
/// inverse of M's regular part. The constraints hold after each pass. M (u − u₀) is of order ε times
/// the last change, so it vanishes as ū settles. A mode of rate λ settles by the factor
/// ε λ / (1 + ε λ), so ε falls where that is slow.
pub(super) fn make_consistent<S: State>(
    problem: &mut impl Implicit<S>,
    (t, h): (f64, f64),
    u: &mut S,
    [start, b, last]: [&mut S; 3],
) -> Result<()> {
    let mut step = SETTLING * h;
    if !(step * SETTLING.powi(MAX_CUTS)).is_normal() {
        return Ok(());
    }
    start.set_to(u);
    let mut pass = |u: &mut S, step: f64, is_plain: bool| -> Result<f64> {
        if is_plain {
            u.set_to(start);
            b.set_to(start);
        } else {
            // b = ū + G M (u₀ − ū) − ε G f(ū) is near ū, so that M (u − b) does not cancel.
            b.set_combination((1.0, start), [(-1.0, &*u)]);
            problem.multiply_by_mass(b)?;
            evaluate_times_mass(problem, t, u, last)?;
            b.add_scaled(-step, last);
            problem.divide_by_mass(b)?;
            b.add_scaled(1.0, u);
        }
        last.set_to(u);
        problem.solve(t, step, b, u)?;
        Ok(u.max_distance(last, b))
    };
    // Far from the constraints f(u₀) may be huge. A backward Euler step does not read it.
    let near = SETTLING * u.max_norm();
    let first = match pass(u, step, false) {
        Ok(change) if change <= near => change,
        _ => pass(u, step, true)?,
    };
    let (mut change, mut before, mut cuts) = (first, first, 0);
    for _ in 0..MAX_PASSES {
        if change <= 64.0 * S::PRECISION * u.max_norm() {
            break;
        }
        change = pass(u, step, false)?;
        // Constraints on M u itself are met by a force of order 1 / ε.
        if cuts > 0 && change > 0.1 * first / SETTLING {
            return Err(Error::InconsistentStart { time: t });
        }
        let rate = change / std::mem::replace(&mut before, change);
        if rate > 0.03 && change <= S::PRECISION.powf(0.6) * u.max_norm() {
            break;
        }
        if rate > 0.03 && cuts < MAX_CUTS {
            (step, before, cuts) = (SETTLING * step, f64::INFINITY, cuts + 1);
        }
    }
    Ok(())
}
