//! Runs over MPI: the calls that start one, and a solution that is spread over ranks.

use std::ops::ControlFlow;

use mpi::traits::Communicator;

use super::settings::Configure;
use super::solution::{Failure, Solution, StopReason, Work};
use super::start::{Event, Run};
use crate::error::{Error, Result};
use crate::schedule::TimeGrid;
use crate::schedule::ranks::{Encode, Peer, put_state, read, read_state};
use crate::state::Pack;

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
    /// or initial value, or MPI's thread level does not allow the call.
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
/// All user code runs on the calling thread, in sweeps across the nodes too, and in an order that does not depend on timing. So ranks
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

/// One rank's part of a solution, with the end value and the record of the whole run.
///
/// [`Distributed`](crate::Distributed) has an example.
#[derive(Clone, Debug)]
pub struct DistributedSolution<S> {
    local: Solution<S>,
    finished_slices: usize,
    end: S,
    /// A rank that has panicked, with its message. It would not join a collective call.
    lost: Option<(usize, String)>,
}

impl<S> DistributedSolution<S> {
    pub(crate) fn new(
        local: Solution<S>,
        (finished_slices, end): (usize, S),
        error: Option<&Error>,
    ) -> Self {
        let lost = match error {
            Some(Error::RankPanicked { rank, message }) => Some((*rank, message.clone())),
            _ => None,
        };
        Self {
            local,
            finished_slices,
            end,
            lost,
        }
    }

    /// The state at the end of the last finished slice, on every rank.
    pub fn end(&self) -> &S {
        &self.end
    }

    /// The kept states at the ends of this rank's slices. Rank 0 has the initial value too.
    pub fn local_states(&self) -> &[S] {
        self.local.states()
    }

    /// The times of [`local_states`](Self::local_states).
    pub fn local_times(&self) -> &[f64] {
        self.local.times()
    }

    /// As [`Solution::finished_slices`], over all ranks.
    pub fn finished_slices(&self) -> usize {
        self.finished_slices
    }

    /// As [`Solution::iterations`], over all ranks.
    pub fn iterations(&self) -> usize {
        self.local.iterations()
    }

    /// As [`Solution::changes`], over all ranks.
    pub fn changes(&self) -> &[f64] {
        self.local.changes()
    }

    /// As [`Solution::work`], over all ranks.
    pub fn work(&self) -> Work {
        self.local.work()
    }

    /// As [`Solution::recoveries`], over all ranks.
    pub fn recoveries(&self) -> usize {
        self.local.recoveries()
    }

    /// As [`Solution::serial_slices`], over all ranks.
    pub fn serial_slices(&self) -> usize {
        self.local.serial_slices()
    }

    /// As [`Solution::stop_reason`].
    pub fn stop_reason(&self) -> StopReason {
        self.local.stop_reason()
    }

    /// As [`Solution::stop_time`].
    pub fn stop_time(&self) -> Option<f64> {
        self.local.stop_time()
    }
}

impl<S: Pack> DistributedSolution<S> {
    /// The whole solution, on every rank. A collective call on the run's communicator.
    ///
    /// # Errors
    /// If a state cannot be unpacked, or a rank has panicked and is gone with its part.
    pub fn gather(&self, communicator: &impl Communicator) -> Result<Solution<S>> {
        self.collect(communicator, |peer, mut own| {
            let (wire, mut points) = (&peer.wire, Ok(Vec::new()));
            for rank in 0..wire.ranks() {
                let mut other = Vec::new();
                let bytes = if rank == wire.rank() {
                    &mut own
                } else {
                    &mut other
                };
                wire.broadcast(rank, bytes);
                // Each part is a collective call, which goes on after an error or a panic.
                let unpack = || points.and_then(|points| self.unpack(points, bytes));
                points = peer.panics.run(unpack).unwrap_or(Err(Error::Cancelled));
            }
            peer.agree(|| self.join(points?))
        })
    }

    /// The whole solution on rank `root`, and `None` on the others. A collective call on the run's
    /// communicator.
    ///
    /// # Errors
    /// As [`gather`](Self::gather), and if there is no such rank.
    pub fn gather_to(
        &self,
        communicator: &impl Communicator,
        root: usize,
    ) -> Result<Option<Solution<S>>> {
        self.collect(communicator, |peer, own| {
            let (rank, ranks) = (peer.wire.rank(), peer.wire.ranks());
            if root >= ranks {
                return Err(Error::invalid(
                    "root",
                    root,
                    format!("must be below {ranks}"),
                ));
            }
            let senders = 0..if rank == root { ranks } else { 0 };
            let mut parts = peer.wire.exchange(&[(root, own)], senders).into_iter();
            peer.agree(|| {
                let points =
                    parts.try_fold(Vec::new(), |points, part| self.unpack(points, &part))?;
                (rank == root).then(|| self.join(points)).transpose()
            })
        })
    }

    /// Runs `work` on this rank's part as bytes. A panic is resumed once all ranks know of it.
    fn collect<T>(
        &self,
        communicator: &impl Communicator,
        work: impl FnOnce(&Peer, Vec<u8>) -> Result<T>,
    ) -> Result<T> {
        if let Some((rank, message)) = self.lost.clone() {
            return Err(Error::RankPanicked { rank, message });
        }
        let peer = Peer::open(communicator)?;
        let own = peer.agree(|| {
            let mut bytes = self.local.indices.to_bytes();
            (self.local.states.iter()).for_each(|state| put_state(state, &mut bytes));
            Ok(bytes)
        });
        let outcome = own.and_then(|own| work(&peer, own));
        peer.panics.release();
        outcome
    }

    /// Appends the points of one rank's part to `points`.
    fn unpack(&self, mut points: Vec<(usize, S)>, mut bytes: &[u8]) -> Result<Vec<(usize, S)>> {
        for index in read::<Vec<usize>>(&mut bytes)? {
            let time = self.local.grid.point(index.min(self.finished_slices));
            points.push((index, read_state(&self.end, time, &mut bytes)?));
        }
        Ok(points)
    }

    fn join(&self, mut points: Vec<(usize, S)>) -> Result<Solution<S>> {
        points.sort_by_key(|&(index, _)| index);
        let ends = [points.first(), points.last()].map(|point| point.map(|&(index, _)| index));
        if ends != [Some(0), Some(self.finished_slices)] || !points.is_sorted_by(|a, b| a.0 < b.0) {
            let why = "must be the one of the run";
            return Err(Error::invalid("communicator", "another", why));
        }
        let mut whole = Solution::empty(&self.local.grid);
        (whole.summary, whole.stop_reason) = (self.local.summary.clone(), self.local.stop_reason);
        for (index, state) in points {
            whole.push(index, state);
        }
        Ok(whole)
    }
}
