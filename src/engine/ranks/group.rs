//! The ranks of a communicator as the [`Group`] of a run.

use crate::engine::recorder::StretchReport;
use crate::engine::recovery::{Cut, CutKind};
use crate::engine::{Group, Parcel};
use crate::error::{Error, Result};
use crate::run::{KeptPoints, Solution, Summary, Work};
use crate::schedule::ranks::{Encode, Peer, fields, put_state, read_state};
use crate::state::Pack;

fields!(Work { fine, coarse });
fields!(Summary {
    changes,
    work,
    is_approximate,
    recoveries,
    serial_slices
});
fields!(Cut {
    kind,
    slices,
    iteration,
    error,
    rank
});
fields!(StretchReport {
    error,
    cut,
    summary,
    front,
    has_gap,
    sweeps
});

impl Encode for CutKind {
    fn put(&self, bytes: &mut Vec<u8>) {
        (*self as usize).put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let kinds = [Self::Provisional, Self::RoundOff, Self::Final];
        kinds.get(usize::take(bytes)?).copied()
    }
}

pub(super) struct Ranks<'a> {
    peer: &'a Peer,
    /// The point where the stretch starts, its time, and the rank that holds it.
    front: usize,
    time: f64,
    holder: usize,
    is_broken: bool,
    /// From a user's `unpack`.
    error: Option<Error>,
}

impl<'a> Ranks<'a> {
    pub(super) fn new(peer: &'a Peer, front: usize, time: f64) -> Self {
        Self {
            peer,
            front,
            time,
            holder: 0,
            is_broken: false,
            error: None,
        }
    }

    fn guard(&mut self, work: impl FnOnce() -> Result<()>) {
        if !self.is_broken {
            let outcome = self.peer.panics.run(work);
            self.is_broken = !matches!(outcome, Some(Ok(())));
            self.error = outcome.and_then(Result::err);
        }
    }

    /// The report of all ranks, and the rank that has finished its last point.
    fn merge(&self, own: StretchReport) -> Result<(StretchReport, usize)> {
        let mut all = self.peer.gather(own)?;
        let before_gap = all.iter().take_while(|report| !report.has_gap).count();
        let fronts = all.iter().map(|report| report.front).zip(0..=before_gap);
        let (front, holder) = (fronts.max().filter(|&(front, _)| front > self.front))
            .unwrap_or((self.front, self.holder));
        let cuts = all.iter_mut().enumerate().filter_map(|(rank, report)| {
            let cut = report.cut.take()?;
            Some(Cut { rank, ..cut })
        });
        let mut whole = StretchReport {
            cut: cuts.min_by_key(Cut::key),
            error: Peer::first_error(all.iter_mut().filter_map(|report| report.error.take())),
            front,
            ..StretchReport::default()
        };
        for report in &mut all {
            whole.summary.absorb(&mut report.summary, 0);
            whole.sweeps = whole.sweeps.max(report.sweeps);
        }
        Ok((whole, holder))
    }
}

impl<S: Pack> Group<S> for Ranks<'_> {
    fn place(&self) -> (usize, usize) {
        (self.peer.wire.rank(), self.peer.wire.ranks())
    }

    fn attempt(&mut self, work: &mut dyn FnMut()) {
        self.guard(|| {
            work();
            Ok(())
        });
    }

    fn abandon(&mut self) {
        self.is_broken = true;
    }

    /// A broken rank sends empty messages, which break their receivers.
    fn exchange(&mut self, outgoing: Vec<Parcel<&S>>, incoming: Vec<Parcel<&mut S>>) {
        let empty = |(rank, _): &Parcel<&S>| (*rank, Vec::new());
        let mut messages: Vec<(usize, Vec<u8>)> = outgoing.iter().map(empty).collect();
        self.guard(|| {
            for ((_, states), (_, bytes)) in outgoing.iter().zip(&mut messages) {
                states.iter().for_each(|state| put_state(*state, bytes));
            }
            Ok(())
        });
        if self.is_broken {
            messages.iter_mut().for_each(|(_, bytes)| bytes.clear());
        }
        let senders = incoming.iter().map(|(rank, _)| *rank);
        let (received, time) = (self.peer.wire.exchange(&messages, senders), self.time);
        self.is_broken |= received.iter().any(Vec::is_empty);
        self.guard(|| {
            for ((_, states), bytes) in incoming.into_iter().zip(&received) {
                let mut bytes = &bytes[..];
                for state in states {
                    *state = read_state(state, time, &mut bytes)?;
                }
            }
            Ok(())
        });
    }

    fn all_to_all(&mut self, outgoing: Vec<Vec<f64>>) -> Option<Vec<Vec<f64>>> {
        Group::<S>::share(self, Vec::new(), &|_| 0)?;
        let bytes = |numbers: Vec<f64>| bytemuck::cast_slice(&numbers).to_vec();
        let messages: Vec<_> = outgoing.into_iter().map(bytes).enumerate().collect();
        let received = self.peer.wire.exchange(&messages, 0..messages.len());
        let numbers = |bytes: Vec<u8>| {
            bytes
                .as_chunks()
                .0
                .iter()
                .map(|&x| f64::from_ne_bytes(x))
                .collect()
        };
        Some(received.into_iter().map(numbers).collect())
    }

    fn share(&mut self, mut own: Vec<f64>, count: &dyn Fn(usize) -> usize) -> Option<Vec<f64>> {
        let wire = &self.peer.wire;
        own.push(f64::from(u8::from(self.is_broken)));
        let counts: Vec<usize> = (0..wire.ranks()).map(|rank| count(rank) + 1).collect();
        let mut all = wire.gather_counted(&own, &counts).into_iter();
        let mut numbers = Vec::with_capacity(all.len());
        for count in counts {
            numbers.extend(all.by_ref().take(count));
            self.is_broken |= numbers.pop() != Some(0.0);
        }
        (!self.is_broken).then_some(numbers)
    }

    fn conclude(
        &mut self,
        report: &mut StretchReport,
        (solution, kept): (&mut Solution<S>, KeptPoints),
        state: &mut S,
    ) {
        let (peer, mut bytes) = (self.peer, Vec::new());
        if report.front > self.front {
            peer.panics.run(|| put_state(solution.end(), &mut bytes));
        }
        let mut own = std::mem::take(report);
        own.error = peer.panic().or(own.error).or(self.error.take());
        let holder;
        (*report, holder) = self.merge(own).unwrap_or_else(|error| {
            let (error, front) = (Some(error), self.front);
            (
                StretchReport {
                    error,
                    front,
                    ..StretchReport::default()
                },
                self.holder,
            )
        });
        if report.front > self.front {
            peer.wire.broadcast(holder, &mut bytes);
            let time = solution.grid.point(report.front);
            match peer.agree(|| read_state(state, time, &mut &bytes[..])) {
                Ok(end) => {
                    (*state, self.front, self.time, self.holder) = (end, report.front, time, holder)
                }
                Err(error) => {
                    report.error =
                        Peer::first_error(report.error.take().into_iter().chain([error]));
                    report.front = self.front;
                }
            }
        }
        // The ranks together now hold the kept points up to the front, and that.
        solution.truncate(
            solution
                .indices
                .partition_point(|&index| index <= self.front),
        );
        if peer.wire.rank() != self.holder {
            solution.drop_unwanted_last(kept);
        } else if solution.indices.last() != Some(&self.front) {
            solution.push(self.front, state.clone());
        }
        self.is_broken = false;
    }
}
