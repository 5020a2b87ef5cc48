//! Sweeps by an explicit Runge-Kutta method.

use super::workers::NodeWorkers;
use super::{Coefficients, SealedSweeper, SweepProblem, Sweeper, SweeperCore};
use crate::error::Result;
use crate::problem::{Ode, evaluate};
use crate::quadrature::Collocation;
use crate::state::State;
use crate::tableau::{Explicit, Tableau};

/// Sweeps with one step of an explicit Runge-Kutta method from node to node.
///
/// The steps solve the equation for the error of the previous iterate. Each sweep gains at least
/// one order. On uniform nodes it gains the order of the method.
///
/// ```
/// use paratime::prelude::*;
///
/// let growth = |_t: f64, u: &f64, du: &mut f64| *du = *u;
/// let sweeper = ExplicitSweeper::new(Euler, growth, Collocation::new(Nodes::Lobatto, 5)?);
/// let mut u = 1.0;
/// Sdc::new(sweeper).steps(4).sweeps(8).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - 1.0_f64.exp()).abs() < 1e-10);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ExplicitSweeper<M, F, S> {
    method: M,
    /// A predictor that is not explicit, to be refused when the sweeper is used.
    unfit_predictor: Option<Tableau>,
    core: SweeperCore<ExplicitProblem<F>, S>,
}

impl<M: Explicit, F: Ode<S>, S: State> ExplicitSweeper<M, F, S> {
    /// Sweeps of `method` for u' = f(t, u). On two Lobatto nodes, a sweep is a single step.
    pub fn new(method: M, f: F, rule: Collocation) -> Self {
        let coefficients = Coefficients::runge_kutta(rule, method.tableau(), method.tableau());
        Self {
            method,
            unfit_predictor: None,
            core: SweeperCore::new(coefficients, NodeWorkers::serial(ExplicitProblem(f))),
        }
    }

    /// Steps with another method where there is no iterate to correct yet: in the
    /// [predictor](crate::InitialGuess::Predictor) of `Sdc`, and in that of a coarse level.
    #[must_use]
    pub fn predictor(mut self, method: impl Explicit) -> Self {
        let (rule, predictor) = (self.rule().clone(), method.tableau());
        self.core.coefficients =
            Coefficients::runge_kutta(rule, self.method.tableau(), predictor).into();
        self.unfit_predictor = (!predictor.is_explicit()).then(|| predictor.clone());
        self
    }
}

impl<M: Explicit, F: Ode<S>, S: State> Sweeper<S> for ExplicitSweeper<M, F, S> {}

impl<M: Explicit, F: Ode<S>, S: State> SealedSweeper<S> for ExplicitSweeper<M, F, S> {
    type Problem = ExplicitProblem<F>;
    core_accessors!();

    fn validate_settings(&self) -> Result<()> {
        if let Some(predictor) = &self.unfit_predictor {
            return predictor.require_explicit();
        }
        match M::STAGES {
            Some(_) => Ok(()),
            None => self.method.tableau().require_explicit(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct ExplicitProblem<F>(pub(crate) F);

impl<F: Ode<S>, S: State> SweepProblem<S> for ExplicitProblem<F> {
    const EXPLICIT: bool = true;

    #[inline(always)]
    fn slope(&mut self, _part: usize, t: f64, u: &S, du: &mut S) -> Result<()> {
        evaluate(&mut self.0, t, u, du)
    }
}
