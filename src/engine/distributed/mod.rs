//! Runs over MPI: the calls that start one, and what the ranks agree on before and after it.

mod agreement;
mod bytes;
mod gather;

use std::ops::ControlFlow;

pub(crate) use agreement::{Member, Outcome, distribute};
pub(crate) use bytes::{Field, fields, put_state, read, read_state};
pub use gather::DistributedSolution;
use mpi::traits::Communicator;

use crate::run::settings::Configure;
use crate::run::solution::Failure;
use crate::run::start::{Event, Run};
use crate::schedule::TimeGrid;

/// What a run over MPI returns. All ranks succeed, or all fail with the same cause.
pub type DistributedResult<S> = Result<DistributedSolution<S>, Failure<S, DistributedSolution<S>>>;

/// Solves across the ranks of an MPI communicator, with the bits that
/// [`solve`](crate::Driver::solve) gives.
///
/// Each rank takes consecutive slices and runs them on its rayon pool. Every rank makes the same
/// call, from the thread that initialised MPI. With more than one thread in the pool, MPI must have
/// been initialised with at least `Threading::Funneled`.
///
/// An error, a cancel or a panic on one rank ends all. The rank that panicked resumes its panic.
/// The trait is sealed.
///
/// ```no_run
/// use paratime::mpi::{Threading, initialize_with_threading};
/// use paratime::prelude::*;
///
/// let (universe, _) = initialize_with_threading(Threading::Funneled).expect("first use of MPI");
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let driver = Parareal::new(RungeKutta::new(Rk4, f), RungeKutta::new(Rk4, f).steps(100));
/// let grid = TimeGrid::uniform(0.0, 1.0, 64)?;
/// let solution = driver.solve_distributed(&universe.world(), &grid, 1.0)?;
/// assert!((solution.end() - (-1.0_f64).exp()).abs() < 1e-10);
/// # Ok::<(), Error>(())
/// ```
pub trait Distributed<S>: Configure<S> {
    /// Solves from `u0` at the start of `grid`. A collective call.
    ///
    /// # Errors
    /// As [`solve`](crate::Driver::solve), and if the ranks differ in their settings, grid, methods
    /// or initial value, or a [`window`](Configure::window) is set.
    fn solve_distributed(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        u0: S,
    ) -> DistributedResult<S> {
        self.solve_distributed_with(communicator, grid, Run::new(u0))
    }

    /// As [`solve_distributed`](Self::solve_distributed), from a [`Run`]. An observer sees the
    /// slices of its own rank.
    fn solve_distributed_with<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        run: Run<'_, S, O>,
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send;
}

/// [`Distributed`] for a state that is itself spread over ranks, so that nothing is `Send`.
///
/// All user code runs on the calling thread, in an order that does not depend on timing. So ranks
/// that share a slice make the same calls, and those may be collective among them. The state's
/// `max_norm`, and any norm of your own, must be global, and such ranks must fail or cancel
/// together.
pub trait Unthreaded<S>: Configure<S> {
    /// Solves across `communicator`, which joins the ranks that hold the same part of the state at
    /// different times. A collective call. The run's pool is not used.
    fn solve_unthreaded<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        run: Run<'_, S, O>,
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()>;
}
