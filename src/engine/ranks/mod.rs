//! A run over MPI: what the ranks agree on before it, and after each stretch.

mod group;

use mpi::traits::Communicator;

use self::group::Ranks;
use super::recorder::{CheckedStart, Recorder};
use super::{Group, Observer};
use crate::error::Result;
use crate::propagator::fingerprint;
use crate::run::{DistributedResult, DistributedSolution, Failure, Settings, Start};
use crate::schedule::TimeGrid;
use crate::schedule::ranks::{Peer, Wire, put_state};
use crate::state::Pack;

/// What the ranks compare before they start.
const COMPARED: [&str; 4] = ["settings", "grid", "methods", "initial value"];

/// Runs a driver on this rank, with `threads` threads. `prepare` checks it and gives its
/// fingerprint, and `run` does the work.
pub(super) fn solve<'o, S: Pack, O: Observer<S> + ?Sized, T>(
    (communicator, threads): (&impl Communicator, usize),
    (settings, grid): (&Settings<S>, &TimeGrid),
    (start, observer): (Start<S>, Option<&'o mut O>),
    prepare: impl FnOnce(&Wire, &CheckedStart<S>) -> Result<(T, u64)>,
    run: impl FnOnce(
        T,
        &Peer,
        &mut dyn Group<S>,
        &mut CheckedStart<S>,
        &mut Recorder<'o, S, O>,
    ) -> Result<()>,
) -> DistributedResult<S> {
    let open = || {
        let (recorder, start) = Recorder::open(grid, settings, start, observer);
        let known = &recorder.solution;
        let end = (known.finished_slices(), known.end().clone());
        (recorder, start, end)
    };
    let peer = Peer::open(communicator);
    let (mut recorder, start, mut end) = match &peer {
        Ok(peer) => (peer.panics).run_or_tell(open, || drop(peer.agree(|| Ok(())))),
        Err(_) => open(),
    };
    let outcome = peer.and_then(|peer| {
        let prepared = peer.compare(COMPARED, || {
            let start = start?;
            Wire::check_threads(threads)?;
            let (work, methods) = prepare(&peer.wire, &start)?;
            let value = start_fingerprint(&start);
            Ok((
                (work, start),
                [settings.fingerprint(), grid.fingerprint(), methods, value],
            ))
        });
        if peer.wire.rank() > 0 {
            recorder.solution.truncate(0);
        }
        let outcome = prepared.and_then(|(work, mut start)| {
            let mut group = Ranks::new(&peer, start.slice, grid.point(start.slice));
            let outcome = run(work, &peer, &mut group, &mut start, &mut recorder);
            end = (start.slice, start.state);
            outcome
        });
        peer.panics.release();
        outcome
    });
    let (local, error) = recorder.close(outcome);
    let solution = DistributedSolution::new(local, end, error.as_ref());
    match error {
        Some(error) => Err(Failure::new(error, solution)),
        None => Ok(solution),
    }
}

fn start_fingerprint<S: Pack>(start: &CheckedStart<S>) -> u64 {
    let mut bytes = Vec::new();
    put_state(&start.state, &mut bytes);
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    let words = (bytes.as_chunks().0.iter()).map(|&word| u64::from_le_bytes(word));
    fingerprint(words.chain([start.slice as u64, start.guess.len() as u64]))
}
