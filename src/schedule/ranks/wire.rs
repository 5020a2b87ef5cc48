//! Bytes between ranks, on a communicator of the crate's own.

use std::time::Duration;

use mpi::datatype::PartitionMut;
use mpi::point_to_point::MatchedReceiveVec;
use mpi::request::{Request, Scope, scope};
use mpi::topology::{Process, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};
use mpi::{Count, Rank, Tag, Threading};

use crate::error::{Error, Result};

/// MPI counts are 32-bit, so a message travels in pieces of this size, ended by a shorter one.
const PIECE: usize = 1 << 24;
const DATA: Tag = 1;

/// Waits between two polls: briefly at first, then asleep, so that the core is free for work.
#[derive(Default)]
pub(super) struct Pause(u32);

impl Pause {
    const YIELDS: u32 = 200;
    const SLEEP: Duration = Duration::from_micros(20);

    pub(super) fn wait(&mut self) {
        if self.0 < Self::YIELDS {
            self.0 += 1;
            std::thread::yield_now();
        } else {
            std::thread::sleep(Self::SLEEP);
        }
    }
}

/// Waits for `request` without holding a core, and calls `meanwhile`, which must not panic.
fn complete<'a, D: ?Sized>(
    mut request: Request<'a, D, impl Scope<'a>>,
    mut meanwhile: impl FnMut(),
) {
    let mut pause = Pause::default();
    while let Err(pending) = request.test() {
        request = pending;
        meanwhile();
        pause.wait();
    }
}

/// A duplicate of the user's communicator, whose messages cannot meet theirs.
pub(crate) struct Wire(SimpleCommunicator);

impl Wire {
    /// A collective call.
    pub(crate) fn open(communicator: &impl Communicator) -> Result<Self> {
        // Safe code cannot ask which thread initialised MPI, but it is not a thread of a pool.
        let level = mpi::environment::threading_support();
        if level <= Threading::Funneled && rayon::current_thread_index().is_some() {
            let why = "allows no call from a rayon thread: use `Run::pool` in place of `install`";
            return Err(Error::invalid(
                "MPI thread level",
                format!("{level:?}"),
                why,
            ));
        }
        if communicator.test_inter() {
            return Err(Error::invalid(
                "communicator",
                "an inter-communicator",
                "must have one group",
            ));
        }
        Ok(Self(communicator.duplicate()))
    }

    /// Checks that MPI allows this process to have `threads` workers.
    pub(crate) fn check_threads(threads: usize) -> Result<()> {
        let level = mpi::environment::threading_support();
        if threads <= 1 || level >= Threading::Funneled {
            return Ok(());
        }
        let why =
            format_args!("{threads} threads need `initialize_with_threading(Threading::Funneled)`");
        Err(Error::invalid(
            "MPI thread level",
            format_args!("{level:?}"),
            why,
        ))
    }

    pub(crate) fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    pub(crate) fn ranks(&self) -> usize {
        self.0.size() as usize
    }

    fn process(&self, rank: usize) -> Process<'_> {
        self.0.process_at_rank(rank as Rank)
    }

    /// Sends `messages`. `receive` runs once they are under way, and `meanwhile` until they have
    /// left. Neither may panic.
    pub(super) fn send<T>(
        &self,
        messages: &[(usize, Vec<u8>)],
        receive: impl FnOnce() -> T,
        mut meanwhile: impl FnMut(),
    ) -> T {
        scope(|scope| {
            let mut requests = Vec::new();
            for (rank, bytes) in messages {
                let ending = bytes.len().is_multiple_of(PIECE).then_some(&bytes[..0]);
                let (process, pieces) = (self.process(*rank), bytes.chunks(PIECE).chain(ending));
                requests.extend(pieces.map(|p| process.immediate_send_with_tag(scope, p, DATA)));
            }
            let received = receive();
            for request in requests {
                complete(request, &mut meanwhile);
            }
            received
        })
    }

    /// Sends `messages`, and returns one from each of `senders`.
    pub(crate) fn exchange(
        &self,
        messages: &[(usize, Vec<u8>)],
        senders: impl Iterator<Item = usize>,
    ) -> Vec<Vec<u8>> {
        let receive = || senders.map(|rank| self.receive(rank)).collect();
        self.send(messages, receive, || ())
    }

    /// The next message from `rank`, if it has begun to arrive.
    pub(super) fn poll(&self, rank: usize) -> Option<Vec<u8>> {
        let source = self.process(rank);
        let mut bytes: Vec<u8> = source
            .immediate_matched_probe_with_tag(DATA)?
            .matched_receive_vec()
            .0;
        let mut last = bytes.len();
        while last == PIECE {
            let piece: Vec<u8> = source.receive_vec_with_tag(DATA).0;
            last = piece.len();
            bytes.extend(piece);
        }
        Some(bytes)
    }

    fn receive(&self, rank: usize) -> Vec<u8> {
        let mut pause = Pause::default();
        loop {
            match self.poll(rank) {
                Some(bytes) => return bytes,
                None => pause.wait(),
            }
        }
    }

    /// The numbers of all ranks in their order, in one collective call. Their total fits a `Count`.
    pub(crate) fn gather_counted<T>(&self, own: &[T], counts: &[usize]) -> Vec<T>
    where
        T: mpi::traits::Equivalence + Default + Clone,
    {
        let mut all = vec![T::default(); counts.iter().sum()];
        let counts: Vec<Count> = counts.iter().map(|&count| count as Count).collect();
        let offset = |next: &mut Count, count: &Count| Some(std::mem::replace(next, *next + count));
        let offsets: Vec<Count> = counts.iter().scan(0, offset).collect();
        let mut parts = PartitionMut::new(&mut all[..], counts, offsets);
        scope(|scope| {
            let request = (self.0).immediate_all_gather_varcount_into(scope, own, &mut parts);
            complete(request, || ());
        });
        all
    }

    /// Each rank's short message. A collective call.
    pub(crate) fn gather(&self, own: &[u8]) -> Vec<Vec<u8>> {
        let counts = self.gather_counted(&[own.len()], &vec![1; self.ranks()]);
        let mut all = self.gather_counted(own, &counts).into_iter();
        counts
            .iter()
            .map(|&count| all.by_ref().take(count).collect())
            .collect()
    }

    /// Gives every rank the `bytes` of `root`. A collective call.
    pub(crate) fn broadcast(&self, root: usize, bytes: &mut Vec<u8>) {
        let (root, mut len) = (self.process(root), bytes.len());
        root.broadcast_into(&mut len);
        bytes.resize(len, 0);
        bytes
            .chunks_mut(PIECE)
            .for_each(|piece| root.broadcast_into(piece));
    }
}
