//! A solution that is spread over ranks, and collecting it.

use mpi::traits::Communicator;

use super::bytes::{Field, put_state, read, read_state};
use crate::error::{Error, Result};
use crate::run::solution::{Solution, StopReason, Work};
use crate::schedule::ranks::Wire;
use crate::state::Pack;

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
    pub(super) fn new(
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

    /// As [`Solution::stop_reason`].
    pub fn stop_reason(&self) -> StopReason {
        self.local.stop_reason()
    }
}

impl<S: Pack> DistributedSolution<S> {
    /// The whole solution, on every rank. A collective call on the run's communicator.
    ///
    /// # Errors
    /// If a state cannot be unpacked, or a rank has panicked and is gone with its part.
    pub fn gather(&self, communicator: &impl Communicator) -> Result<Solution<S>> {
        let (wire, mut own) = (self.open(communicator)?, self.pack());
        let part = |rank: usize| {
            let mut bytes = if rank == wire.rank() {
                std::mem::take(&mut own)
            } else {
                Vec::new()
            };
            wire.broadcast(rank, &mut bytes);
            bytes
        };
        self.join((0..wire.ranks()).map(part))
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
        let wire = self.open(communicator)?;
        if root >= wire.ranks() {
            return Err(Error::invalid(
                "root",
                root,
                format_args!("must be below {}", wire.ranks()),
            ));
        }
        let parts = wire.send_during(&[(root, self.pack())], || {
            let senders = if wire.rank() == root { wire.ranks() } else { 0 };
            (0..senders)
                .map(|rank| wire.receive(rank))
                .collect::<Vec<_>>()
        });
        (wire.rank() == root)
            .then(|| self.join(parts.into_iter()))
            .transpose()
    }

    fn open(&self, communicator: &impl Communicator) -> Result<Wire> {
        match self.lost.clone() {
            Some((rank, message)) => Err(Error::RankPanicked { rank, message }),
            None => Wire::open(communicator),
        }
    }

    fn pack(&self) -> Vec<u8> {
        let mut bytes = self.local.indices.to_bytes();
        self.local
            .states
            .iter()
            .for_each(|state| put_state(state, &mut bytes));
        bytes
    }

    /// Takes all `parts` even after an error, since making one may be a collective call.
    fn join(&self, parts: impl Iterator<Item = Vec<u8>>) -> Result<Solution<S>> {
        let mut whole = Solution::empty(&self.local.grid);
        (whole.summary, whole.stop_reason) = (self.local.summary.clone(), self.local.stop_reason);
        let mut append = |mut bytes: &[u8]| {
            for index in read::<Vec<usize>>(&mut bytes)? {
                whole.push(
                    index,
                    read_state(&self.end, whole.grid.point(index), &mut bytes)?,
                );
            }
            Ok(())
        };
        let outcomes: Vec<Result<()>> = parts.map(|part| append(&part)).collect();
        outcomes.into_iter().collect::<Result<()>>()?;
        if whole.indices.last() != Some(&self.finished_slices)
            || !whole.indices.is_sorted_by(|a, b| a < b)
        {
            return Err(Error::invalid(
                "communicator",
                "another",
                "must be the one of the run",
            ));
        }
        Ok(whole)
    }
}
