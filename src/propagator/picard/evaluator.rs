//! f on whole states: on the calling thread, or node by node on the pool.

use super::coefficients::Points;
use crate::error::Result;
use crate::problem::{Ode, evaluate};
use crate::span::Span;
use crate::state::{Scratch, State};
use crate::sweeper::{ExplicitProblem, NodeWorkers};

#[derive(Clone, Debug)]
pub(crate) struct Evaluator<F, S> {
    pub(super) workers: NodeWorkers<ExplicitProblem<F>, S>,
    pub(super) values: Scratch<S>,
    pub(super) slopes: Scratch<S>,
    /// The calls of f, without those in spare lanes. Sweeps are counted by their step.
    pub(crate) calls: usize,
}

impl<F: Ode<S>, S: State> Evaluator<F, S> {
    /// One whose nodes may run on threads.
    pub(crate) fn concurrent(f: F) -> Self
    where
        F: Clone + Send,
        S: Send + Sync,
    {
        Self::new(NodeWorkers::concurrent(ExplicitProblem(f)))
    }

    pub(crate) fn serial(f: F) -> Self {
        Self::new(NodeWorkers::serial(ExplicitProblem(f)))
    }

    fn new(workers: NodeWorkers<ExplicitProblem<F>, S>) -> Self {
        Self {
            workers,
            values: Scratch::default(),
            slopes: Scratch::default(),
            calls: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn f(&mut self) -> &mut F {
        &mut self.workers.main.0
    }

    pub(super) fn evaluate_once(&mut self, t: f64, u: &S) -> Result<&S> {
        self.calls += 1;
        let slope = self.slopes.one(u);
        evaluate(&mut self.workers.main.0, t, u, slope)?;
        Ok(slope)
    }

    /// f of the `values`, at `points`.
    pub(super) fn evaluate(&mut self, span: Span, points: &Points, like: &S) -> Result<&mut [S]> {
        let count = points.positions.len();
        let (values, slopes) = (
            self.values.slice(count, like),
            self.slopes.slice(count, like),
        );
        self.workers
            .evaluate(span, &points.positions, values, slopes)?;
        Ok(slopes)
    }
}
