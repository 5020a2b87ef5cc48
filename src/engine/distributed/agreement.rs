//! The collective steps of a run: that all ranks can start, and how it ended.

use std::ops::ControlFlow;

use mpi::traits::Communicator;

use super::DistributedResult;
use super::bytes::{Field, fields, put_state, read, read_state};
use super::gather::DistributedSolution;
use crate::engine::recorder::{Outset, Recorder};
use crate::error::{Error, Result};
use crate::propagator::fingerprint;
use crate::run::settings::Settings;
use crate::run::solution::{Failure, Solution, Summary};
use crate::run::start::{Event, Start};
use crate::schedule::TimeGrid;
use crate::schedule::ranks::{Shield, Wire};
use crate::state::Pack;

/// What the ranks compare before they start.
const COMPARED: [&str; 4] = ["settings", "grid", "methods", "initial value"];

/// A rank's means to take part in a run.
pub(crate) struct Member {
    pub(crate) wire: Wire,
    pub(crate) shield: Shield,
}

/// How a rank's own work ended, apart from what its recorder holds.
pub(crate) struct Outcome {
    pub(crate) is_complete: bool,
    pub(crate) error: Option<Error>,
    /// The error of the earliest stage is reported, and within one that of the lowest rank.
    pub(crate) stage: usize,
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

    /// Gives this rank's value if all ranks have one, with the same fingerprints. Otherwise all get
    /// the same error. `None` stands for a panic.
    fn agree_on<T>(&self, own: Option<Result<(T, Vec<u64>)>>) -> Result<T> {
        let (value, fingerprints, error) = match own {
            Some(Ok((value, fingerprints))) => (Some(value), fingerprints, None),
            Some(Err(error)) => (None, Vec::new(), Some(error)),
            None => (None, Vec::new(), self.panic()),
        };
        let mut all = self.gather(Opening {
            error,
            fingerprints,
        })?;
        let errors = all.iter_mut().filter_map(|opening| opening.error.take());
        if let Some(error) = errors.min_by_key(|error| !matches!(error, Error::RankPanicked { .. }))
        {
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
        value.ok_or(Error::Cancelled)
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
        let time = recorder.solution.grid.point(last);
        let unpacked = self.shield.run(|| read_state(like, time, &mut &end[..]));
        let state = self.agree_on(unpacked.map(|state| state.map(|state| (state, Vec::new()))))?;
        Ok((last, state))
    }
}

/// Runs a driver on this rank. `prepare` checks it and gives its fingerprint; `run` does the work.
pub(crate) fn distribute<'o, S: Pack, O, T>(
    communicator: &impl Communicator,
    (settings, grid): (&Settings<S>, &TimeGrid),
    (start, observer): (Start<S>, Option<&'o mut O>),
    prepare: impl FnOnce(&Wire, &Outset<S>) -> Result<(T, u64)>,
    run: impl FnOnce(T, &Member, Outset<S>, &mut Recorder<'o, S, O>) -> Outcome,
) -> DistributedResult<S>
where
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    let member = Wire::open(communicator).map(|wire| Member {
        wire,
        shield: Shield::default(),
    });
    let open = || {
        let (recorder, outset) = Recorder::open(grid, settings, start, observer);
        let end = (
            recorder.solution.finished_slices(),
            recorder.solution.end().clone(),
        );
        (recorder, outset, end)
    };
    let (mut recorder, outset, mut end) = match &member {
        Ok(member) => member
            .shield
            .run_or_tell(open, || drop(member.agree_on::<()>(None))),
        Err(_) => open(),
    };
    let outcome = member.and_then(|member| {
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
            Ok(((work, outset), compared))
        });
        if member.wire.rank() > 0 {
            recorder.solution.clear();
            recorder.solution.summary = Summary::default();
        }
        let outcome = member.agree_on(prepared).and_then(|(work, outset)| {
            let outcome = run(work, &member, outset, &mut recorder);
            end = member.agree_on_end(&mut recorder, outcome, &end.1)?;
            Ok(())
        });
        member.shield.release();
        outcome
    });
    match outcome {
        // A panic goes before any other cause, since that rank is gone.
        Err(error @ Error::RankPanicked { .. }) => recorder.error = Some(error),
        Err(error) => recorder.fail(error),
        Ok(()) => {}
    }
    recorder.settle();
    let local = std::mem::replace(&mut recorder.solution, Solution::empty(grid));
    let solution = DistributedSolution::new(local, end, recorder.error.as_ref());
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
