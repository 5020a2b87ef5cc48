//! One correction pass over the nodes of a step.
//!
//! A sweeper has two parts. Its [`Coefficients`] list the sums and solves of a sweep as data, and
//! its [`SweepProblem`] evaluates f and solves. [`SweepContext`] runs the first on the second.

#[macro_use]
mod sweep;
mod coefficients;
mod diagonalized;
mod explicit;
mod implicit;
mod node_values;
mod residual;
mod workers;

pub(crate) use coefficients::{Coefficients, SolveGuess, SparseRow, SweepStages, sparse};
pub use diagonalized::DiagonalizedSweeper;
pub(crate) use explicit::ExplicitProblem;
pub use explicit::ExplicitSweeper;
pub use implicit::{ImexSweeper, ImplicitSweeper};
pub(crate) use node_values::NodeValues;
pub(crate) use residual::ResidualTest;
pub(crate) use sweep::{SealedSweeper, SweepContext, SweepProblem, SweeperCore};
pub(crate) use workers::{NodeData, NodeTask, NodeWorkers};

use crate::quadrature::Collocation;
use crate::state::State;

/// One pass of spectral deferred correction (SDC) over the nodes of a step.
///
/// A sweep improves the values at the nodes, and repeated sweeps converge to those of the
/// collocation rule. [`Sdc`](crate::Sdc) makes a propagator of one sweeper, and
/// [`PararealSdc`](crate::PararealSdc) a time-parallel driver of two. The trait is sealed.
///
/// | sweeper | for | nodes run concurrently |
/// |---|---|---|
/// | [`ExplicitSweeper`] | problems that are not stiff | no |
/// | [`ImplicitSweeper`] | stiff problems | with a diagonal Q_Δ |
/// | [`ImexSweeper`] | a stiff part and another | with a diagonal Q_Δ |
/// | [`DiagonalizedSweeper`] | stiff problems with a Jacobian | yes |
#[diagnostic::on_unimplemented(
    note = "`Sdc` and `PararealSdc` take sweepers, and `Parareal` takes propagators",
    note = "the constructors of the implicit sweepers return a `Result`: is a `?` missing?"
)]
pub trait Sweeper<S: State>: SealedSweeper<S> {
    /// The rule whose solution the sweeps converge to.
    fn rule(&self) -> &Collocation {
        &self.coefficients().rule
    }
}
