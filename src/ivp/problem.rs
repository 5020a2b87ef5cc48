//! A right-hand side as an implicit problem, whether or not the user has made it one.

use crate::error::Result;
use crate::newton::Newton;
use crate::problem::{FrozenJacobian, Implicit, Ode, SolverCounts};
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

    fn project(&self, u: &mut S) -> Result<bool> {
        self.implicit()
            .map_or(Ok(false), |problem| problem.project(u))
    }

    fn solver_counts(&self) -> SolverCounts {
        self.implicit()
            .map(Implicit::solver_counts)
            .unwrap_or_default()
    }
}
