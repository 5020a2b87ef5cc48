//! One rank's part in collective steps that all ranks leave with the same outcome.

use mpi::traits::Communicator;

use super::bytes::{Encode, fields, read};
use super::panics::PanicGuard;
use super::wire::Wire;
use crate::error::{Error, Result};

/// A rank's messages, and the panic that it holds back.
pub(crate) struct Peer {
    pub(crate) wire: Wire,
    pub(crate) panics: PanicGuard,
}

struct Vote {
    error: Option<Error>,
    fingerprints: Vec<u64>,
}
fields!(Vote {
    error,
    fingerprints
});

impl Peer {
    /// A collective call.
    pub(crate) fn open(communicator: &impl Communicator) -> Result<Self> {
        let (wire, panics) = (Wire::open(communicator)?, PanicGuard::default());
        Ok(Self { wire, panics })
    }

    /// This rank's panic, as the error that the others get.
    pub(crate) fn panic(&self) -> Option<Error> {
        let (rank, message) = (self.wire.rank(), self.panics.message()?);
        Some(Error::RankPanicked { rank, message })
    }

    /// The reports of all ranks. This rank's is the original, whose error keeps its source.
    pub(crate) fn gather<T: Encode>(&self, own: T) -> Result<Vec<T>> {
        let all = self.wire.gather(&own.to_bytes());
        let all = all.iter().map(|bytes| read(&mut &bytes[..]));
        let mut all = all.collect::<Result<Vec<T>>>()?;
        all[self.wire.rank()] = own;
        Ok(all)
    }

    /// The error to report of those that the ranks have, in their order. A panic goes before any
    /// other cause, since that rank is gone.
    pub(crate) fn first_error(errors: impl Iterator<Item = Error>) -> Option<Error> {
        errors.min_by_key(|error| !matches!(error, Error::RankPanicked { .. }))
    }

    /// Runs `work`, and gives its value if it has one on all ranks. Otherwise all get one error.
    pub(crate) fn agree<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.compare([], || Ok((work()?, [])))
    }

    /// As [`agree`](Self::agree), and the ranks must have the same fingerprint for each of `names`.
    pub(crate) fn compare<T, const N: usize>(
        &self,
        names: [&str; N],
        work: impl FnOnce() -> Result<(T, [u64; N])>,
    ) -> Result<T> {
        let (value, fingerprints, error) = match self.panics.run(work) {
            Some(Ok((value, fingerprints))) => (Some(value), fingerprints.to_vec(), None),
            failed => (None, Vec::new(), failed.and_then(Result::err)),
        };
        let error = self.panic().or(error);
        let mut all = self.gather(Vote {
            error,
            fingerprints,
        })?;
        Self::first_error(all.iter_mut().filter_map(|vote| vote.error.take()))
            .map_or(Ok(()), Err)?;
        for (rank, vote) in all.iter().enumerate() {
            let mut pairs = vote.fingerprints.iter().zip(&all[0].fingerprints);
            if let Some(index) = pairs.position(|(own, first)| own != first) {
                let value = format!("not the same on ranks 0 and {rank}");
                return Err(Error::invalid(names[index], value, "all ranks must agree"));
            }
        }
        value.ok_or(Error::Cancelled)
    }
}
