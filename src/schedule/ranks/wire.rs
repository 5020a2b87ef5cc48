//! Bytes between ranks, on a communicator of the crate's own.

use std::time::Duration;

use mpi::datatype::PartitionMut;
use mpi::point_to_point::MatchedReceiveVec;
use mpi::request::{Request, StaticScope, scope};
use mpi::topology::{Process, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};
use mpi::{Count, Rank, Tag, Threading};

use crate::error::{Error, Result};

/// MPI counts are 32-bit, so a message travels in pieces of this size, ended by a shorter one.
const PIECE: usize = 1 << 24;
// Every MPI offers the tags up to 32,767.
const DATA: Tag = 1;
const SIGNAL: Tag = 2;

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

/// A byte on its way. The mpi crate panics if it is dropped before it has been waited for.
pub(super) type Signal = Request<'static, u8, StaticScope>;

/// A duplicate of the user's communicator, whose messages cannot meet theirs.
pub(crate) struct Wire(SimpleCommunicator);

impl Wire {
    /// A collective call.
    pub(crate) fn open(communicator: &impl Communicator) -> Result<Self> {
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

    /// Sends `messages` while `meanwhile` runs, which must not panic, and then waits for them.
    pub(crate) fn send_during<T>(
        &self,
        messages: &[(usize, Vec<u8>)],
        meanwhile: impl FnOnce() -> T,
    ) -> T {
        scope(|scope| {
            let mut requests = Vec::new();
            for (rank, bytes) in messages {
                let ending = bytes.len().is_multiple_of(PIECE).then_some(&bytes[..0]);
                for piece in bytes.chunks(PIECE).chain(ending) {
                    requests.push(
                        self.process(*rank)
                            .immediate_send_with_tag(scope, piece, DATA),
                    );
                }
            }
            let result = meanwhile();
            requests.into_iter().for_each(Request::wait_without_status);
            result
        })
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

    pub(crate) fn receive(&self, rank: usize) -> Vec<u8> {
        let mut pause = Pause::default();
        loop {
            match self.poll(rank) {
                Some(bytes) => return bytes,
                None => pause.wait(),
            }
        }
    }

    pub(super) fn signal(&self, rank: usize, byte: &'static u8) -> Signal {
        self.process(rank)
            .immediate_send_with_tag(StaticScope, byte, SIGNAL)
    }

    pub(super) fn poll_signal(&self, rank: usize) -> Option<u8> {
        let source = self.process(rank);
        source.immediate_probe_with_tag(SIGNAL)?;
        Some(source.receive_with_tag(SIGNAL).0)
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
        self.0
            .all_gather_varcount_into(own, &mut PartitionMut::new(&mut all[..], counts, offsets));
        all
    }

    /// Each rank's short message. A collective call.
    pub(crate) fn gather(&self, own: &[u8]) -> Vec<Vec<u8>> {
        let mut counts = vec![0; self.ranks()];
        self.0.all_gather_into(&own.len(), &mut counts[..]);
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
