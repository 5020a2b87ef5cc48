//! A right-hand side as an implicit problem, whether or not the user has made it one.

use crate::error::Result;
use crate::newton::Newton;
use crate::problem::{FrozenJacobian, Implicit, MassKind, Ode, SolverCounts};
use crate::state::State;

/// Beyond this many unknowns a dense Jacobian is not tried.
pub(super) const MAX_DENSE: usize = 2000;

/// A `Newton` is an `Ode` like any other, so only a value can tell which of the two f is.
#[derive(Clone, Debug)]
pub(super) enum StiffProblem<F, S> {
    Given(F),
    Wrapped(Box<Newton<F, S>>),
}

impl<F: Ode<S>, S: State> StiffProblem<F, S> {
    pub(super) fn new(f: F, like: &S) -> Self {
        match f.as_implicit() {
            Some(_) => Self::Given(f),
            None if like.dimension() > MAX_DENSE => Self::Wrapped(Box::new(Newton::new(f).gmres())),
            None => Self::Wrapped(Box::new(Newton::new(f))),
        }
    }

    fn implicit(&self) -> Option<&dyn Implicit<S>> {
        match self {
            Self::Given(f) => f.as_implicit(),
            Self::Wrapped(newton) => Some(&**newton),
        }
    }

    fn implicit_mut(&mut self) -> Option<&mut dyn Implicit<S>> {
        match self {
            Self::Given(f) => f.as_implicit_mut(),
            Self::Wrapped(newton) => Some(&mut **newton),
        }
    }
}

impl<F: Ode<S>, S: State> Ode<S> for StiffProblem<F, S> {
    #[inline(always)]
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        match self {
            Self::Given(f) => f.rhs(t, u, du),
            Self::Wrapped(newton) => newton.rhs(t, u, du),
        }
    }

    #[inline(always)]
    fn mass_kind(&self) -> MassKind {
        match self {
            Self::Given(f) => f.mass_kind(),
            Self::Wrapped(_) => MassKind::Identity,
        }
    }

    #[inline(always)]
    fn rhs_times_mass(&mut self, t: f64, u: &S, out: &mut S) -> Result<()> {
        match self {
            Self::Given(f) => f.rhs_times_mass(t, u, out),
            Self::Wrapped(newton) => newton.rhs(t, u, out),
        }
    }

    #[inline(always)]
    fn multiply_by_mass(&mut self, x: &mut S) -> Result<()> {
        match self {
            Self::Given(f) => f.multiply_by_mass(x),
            Self::Wrapped(_) => Ok(()),
        }
    }

    #[inline(always)]
    fn divide_by_mass(&mut self, x: &mut S) -> Result<()> {
        match self {
            Self::Given(f) => f.divide_by_mass(x),
            Self::Wrapped(_) => Ok(()),
        }
    }
}

impl<F: Ode<S>, S: State> Implicit<S> for StiffProblem<F, S> {
    fn solve(&mut self, t: f64, h: f64, b: &S, u: &mut S) -> Result<()> {
        let missing = || crate::Error::invalid("problem", "without a solve", "wrap f in `Newton`");
        self.implicit_mut().ok_or_else(missing)?.solve(t, h, b, u)
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn FrozenJacobian<S>> {
        self.implicit_mut()?.frozen_jacobian()
    }

    fn validate(&self) -> Result<()> {
        self.implicit().map_or(Ok(()), Implicit::validate)
    }

    fn clamp_to_bounds(&self, u: &mut S) -> Result<bool> {
        self.implicit()
            .map_or(Ok(false), |problem| problem.clamp_to_bounds(u))
    }

    fn make_consistent(&mut self, t: f64, h: f64, u: &mut S) -> Result<()> {
        self.implicit_mut()
            .map_or(Ok(()), |problem| problem.make_consistent(t, h, u))
    }

    fn explains_residual(
        &mut self,
        t_and_h: [f64; 2],
        allowed: &dyn Fn(usize) -> f64,
        point: [&S; 2],
        work: [&mut S; 3],
    ) -> Result<bool> {
        self.implicit_mut().map_or(Ok(false), |problem| {
            problem.explains_residual(t_and_h, allowed, point, work)
        })
    }

    fn solver_counts(&self) -> SolverCounts {
        self.implicit()
            .map(Implicit::solver_counts)
            .unwrap_or_default()
    }
}
