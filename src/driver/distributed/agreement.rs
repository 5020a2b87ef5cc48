//! The two collective steps of a run: that all ranks can start, and how it ended.

use std::ops::ControlFlow;

use mpi::traits::Communicator;

use super::DistributedResult;
use super::bytes::{Field, fields, put_state, read, read_state};
use super::gather::DistributedSolution;
use crate::driver::recorder::{Outset, Recorder};
use crate::driver::run::{Event, Start};
use crate::driver::settings::Settings;
use crate::driver::solution::{Failure, Solution, Summary};
use crate::error::{Error, Result};
use crate::propagator::fingerprint;
use crate::schedule::TimeGrid;
use crate::schedule::ranks::{Shield, Wire};
use crate::state::Pack;

/// What the ranks compare before they start.
const COMPARED: [&str; 4] = ["settings", "grid", "methods", "initial value"];

/// A rank's means to take part in a run.
pub(in crate::driver) struct Member {
    pub(in crate::driver) wire: Wire,
    pub(in crate::driver) shield: Shield,
}

/// How a rank's own work ended, apart from what its recorder holds.
pub(in crate::driver) struct Outcome {
    pub(in crate::driver) is_complete: bool,
    pub(in crate::driver) error: Option<Error>,
    /// The error of the earliest stage is reported, and within one that of the lowest rank.
    pub(in crate::driver) stage: usize,
}

struct Opening {
    error: Option<Error>,
    fingerprints: Vec<u64>,
}
fields!(Opening {
    error,
    fingerprints
});

struct Closing {
    error: Option<Error>,
    stage: usize,
    is_complete: bool,
    /// The last point that the rank has finished.
    last: Option<usize>,
    summary: Summary,
}
fields!(Closing {
    error,
    stage,
    is_complete,
    last,
    summary
});

impl Member {
    fn panic(&self) -> Option<Error> {
        let rank = self.wire.rank();
        self.shield
            .message()
            .map(|message| Error::RankPanicked { rank, message })
    }

    /// The reports of all ranks. This rank's is the original, whose error keeps its source.
    fn gather<T: Field>(&self, own: T) -> Result<Vec<T>> {
        let all = self.wire.gather(&own.to_bytes());
        let mut all = all
            .iter()
            .map(|bytes| read(&mut &bytes[..]))
            .collect::<Result<Vec<T>>>()?;
        all[self.wire.rank()] = own;
        Ok(all)
    }

    fn agree_to_start(&self, own: Result<Vec<u64>>) -> Result<()> {
        let (fingerprints, error) = match own {
            Ok(fingerprints) => (fingerprints, None),
            Err(error) => (Vec::new(), self.panic().or(Some(error))),
        };
        let mut all = self.gather(Opening {
            error,
            fingerprints,
        })?;
        if let Some(error) = all.iter_mut().find_map(|opening| opening.error.take()) {
            return Err(error);
        }
        for (rank, opening) in all.iter().enumerate() {
            let mut pairs = opening.fingerprints.iter().zip(&all[0].fingerprints);
            if let Some(index) = pairs.position(|(own, first)| own != first) {
                let value = format_args!("not the same on ranks 0 and {rank}");
                return Err(Error::invalid(
                    COMPARED[index],
                    value,
                    "all ranks must agree",
                ));
            }
        }
        Ok(())
    }

    /// Makes the record global, and returns the last finished point with its state.
    fn agree_on_end<S: Pack, O>(
        &self,
        recorder: &mut Recorder<'_, S, O>,
        outcome: Outcome,
        like: &S,
    ) -> Result<(usize, S)>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
    {
        let (solution, mut end) = (&mut recorder.solution, Vec::new());
        self.shield.run(|| {
            solution
                .states
                .last()
                .map(|state| put_state(state, &mut end))
        });
        let panic = self.panic();
        let mut all = self.gather(Closing {
            stage: if panic.is_some() {
                0
            } else {
                1 + outcome.stage
            },
            error: panic.or(recorder.error.take()).or(outcome.error),
            is_complete: outcome.is_complete,
            last: solution.indices.last().copied(),
            summary: std::mem::take(&mut solution.summary),
        })?;
        all.iter_mut()
            .for_each(|closing| recorder.absorb(&mut closing.summary));
        let failed = all.iter_mut().filter(|closing| closing.error.is_some());
        recorder.error = failed
            .min_by_key(|closing| closing.stage)
            .and_then(|closing| closing.error.take());
        let unbroken = all.iter().take_while(|closing| closing.is_complete).count();
        let finished = all.iter().take(unbroken + 1).enumerate();
        let (owner, last) = finished
            .filter_map(|(rank, closing)| Some((rank, closing.last?)))
            .next_back()
            .unwrap_or((0, 0));
        if self.wire.rank() > owner {
            recorder.solution.clear();
        } else if self.wire.rank() < owner {
            recorder.drop_unwanted_last();
        }
        self.wire.broadcast(owner, &mut end);
        Ok((
            last,
            read_state(like, recorder.solution.grid.point(last), &mut &end[..])?,
        ))
    }
}

/// Runs a driver on this rank. `prepare` checks it and gives its fingerprint; `run` does the work.
pub(in crate::driver) fn distribute<'o, S: Pack, O, T>(
    communicator: &impl Communicator,
    (settings, grid): (&Settings<S>, &TimeGrid),
    (start, observer): (Start<S>, Option<&'o mut O>),
    prepare: impl FnOnce(&Wire, &Outset<S>) -> Result<(T, u64)>,
    run: impl FnOnce(T, &Member, Outset<S>, &mut Recorder<'o, S, O>) -> Outcome,
) -> DistributedResult<S>
where
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    let mut recorder = Recorder::open(grid, settings, start, observer);
    let mut end = (
        recorder.0.solution.finished_slices(),
        recorder.0.solution.end().clone(),
    );
    let (recorder, outset) = (&mut recorder.0, recorder.1);
    let outcome = Wire::open(communicator).and_then(|wire| {
        let member = Member {
            wire,
            shield: Shield::default(),
        };
        let prepared = member.shield.run(|| {
            if let Some(window) = settings.window {
                return Err(Error::invalid("window", window, "cannot be used over MPI"));
            }
            let outset = outset?;
            let (work, methods) = prepare(&member.wire, &outset)?;
            let compared = vec![
                settings.fingerprint(),
                grid.fingerprint(),
                methods,
                start_fingerprint(&outset),
            ];
            Ok((work, outset, compared))
        });
        let (ready, compared) = match prepared.unwrap_or(Err(Error::Cancelled)) {
            Ok((work, outset, compared)) => (Some((work, outset)), Ok(compared)),
            Err(error) => (None, Err(error)),
        };
        if member.wire.rank() > 0 {
            recorder.solution.clear();
            recorder.solution.summary = Summary::default();
        }
        let outcome = member.agree_to_start(compared).and_then(|()| {
            if let Some((work, outset)) = ready {
                let outcome = run(work, &member, outset, recorder);
                end = member.agree_on_end(recorder, outcome, &end.1)?;
            }
            Ok(())
        });
        member.shield.release();
        outcome
    });
    if let Err(error) = outcome {
        recorder.fail(error);
    }
    recorder.settle();
    let local = std::mem::replace(&mut recorder.solution, Solution::empty(grid));
    let solution = DistributedSolution::new(local, end);
    match recorder.error.take() {
        Some(error) => Err(Failure::new(error, solution)),
        None => Ok(solution),
    }
}

fn start_fingerprint<S: Pack>(outset: &Outset<S>) -> u64 {
    let mut bytes = Vec::new();
    put_state(&outset.state, &mut bytes);
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    let words = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&word| u64::from_le_bytes(word));
    fingerprint(words.chain([outset.first as u64, outset.guess.len() as u64]))
}
