//! One correction pass over the nodes of a step.
//!
//! Every sweeper is a [`Scheme`], which lists the sums and solves of a sweep as data, and an
//! [`Equation`], which evaluates and solves. [`Pass`] runs the one on the other.

#[macro_use]
mod pass;
mod diagonalized;
mod explicit;
mod implicit;
mod level;
mod progress;
mod scheme;
mod team;

pub use diagonalized::DiagonalizedSweeper;
pub use explicit::ExplicitSweeper;
pub use implicit::{ImexSweeper, ImplicitSweeper};
pub(crate) use level::{Level, Steps, Sum, copy, fit_lanes};
pub(crate) use pass::{Core, Equation, Pass, Sweep};
pub(crate) use progress::Progress;
pub(crate) use scheme::{Guess, Plan, Row, Scheme, sparse};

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
pub trait Sweeper<S: State>: Sweep<S> {
    /// The rule whose solution the sweeps converge to.
    fn rule(&self) -> &Collocation {
        &self.scheme().rule
    }
}
