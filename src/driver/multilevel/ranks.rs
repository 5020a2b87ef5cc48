//! MGRIT over MPI: the ranks form the team of the same cycles.

use std::ops::ControlFlow;

use mpi::traits::Communicator;

use super::mgrit::{Mgrit, Spreader};
use super::on_threads;
use crate::engine::distributed::{
    Distributed, DistributedResult, Member, Outcome, Unthreaded, distribute, put_state, read_state,
};
use crate::engine::lock_step::{self, Parcel, Team};
use crate::engine::recorder::Outset;
use crate::error::{Error, Result};
use crate::propagator::Propagator;
use crate::run::settings::HasSettings;
use crate::run::start::{Event, Run};
use crate::schedule::TimeGrid;
use crate::schedule::ranks::Wire;
use crate::state::Pack;

struct Ranks<'a> {
    member: &'a Member,
    /// For the error of a user's `unpack`.
    time: f64,
    is_broken: bool,
    error: Option<Error>,
    /// The attempts made while the run was whole, which orders the errors of different ranks.
    stage: usize,
}

impl Ranks<'_> {
    fn guard(&mut self, work: impl FnOnce() -> Result<()>) {
        if !self.is_broken {
            let outcome = self.member.shield.run(work);
            self.is_broken = !matches!(outcome, Some(Ok(())));
            self.error = outcome.and_then(Result::err);
        }
    }
}

impl<S: Pack> Team<S> for Ranks<'_> {
    fn place(&self) -> (usize, usize) {
        (self.member.wire.rank(), self.member.wire.ranks())
    }

    fn attempt(&mut self, work: &mut dyn FnMut() -> Result<()>) {
        self.stage += usize::from(!self.is_broken);
        self.guard(work);
    }

    /// A broken rank sends empty messages, which break their receivers.
    fn exchange(&mut self, outgoing: Vec<Parcel<&S>>, incoming: Vec<Parcel<&mut S>>) {
        let mut messages: Vec<(usize, Vec<u8>)> = outgoing
            .iter()
            .map(|(rank, _)| (*rank, Vec::new()))
            .collect();
        self.guard(|| {
            for ((_, states), (_, bytes)) in outgoing.iter().zip(&mut messages) {
                states.iter().for_each(|state| put_state(*state, bytes));
            }
            Ok(())
        });
        if self.is_broken {
            messages.iter_mut().for_each(|(_, bytes)| bytes.clear());
        }
        let (wire, time) = (&self.member.wire, self.time);
        let receive = || {
            incoming
                .iter()
                .map(|(rank, _)| wire.receive(*rank))
                .collect()
        };
        let received: Vec<Vec<u8>> = wire.send_during(&messages, receive);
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

    fn share(&mut self, mut own: Vec<f64>, count: &dyn Fn(usize) -> usize) -> Option<Vec<f64>> {
        let wire = &self.member.wire;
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
}

impl<G: Propagator<S> + Clone, F: Propagator<S> + Clone, S: Pack> Mgrit<G, F, S> {
    fn solve_on_ranks<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        mut run: Run<'_, S, O>,
        (threads, spread): (usize, Spreader<'_, G, F, S>),
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()>,
    {
        let settings = self.settings();
        let prepare = |_: &Wire, outset: &Outset<S>| {
            Wire::check_threads(threads)?;
            // Every rank sees three numbers for each point of all ranks.
            lock_step::validate(settings, grid.slices() - outset.first)?;
            Ok((
                self.clone().into_cycles(grid, threads, spread)?,
                self.profile()?.fingerprint,
            ))
        };
        let start = (run.start, run.observer.as_mut());
        distribute(
            communicator,
            (settings, grid),
            start,
            prepare,
            |mut reduction, member, outset, recorder| {
                let mut team = Ranks {
                    member,
                    time: grid.start(),
                    is_broken: false,
                    error: None,
                    stage: 0,
                };
                let is_complete =
                    lock_step::solve(&mut reduction, &mut team, settings, &outset, recorder);
                Outcome {
                    is_complete,
                    error: team.error,
                    stage: team.stage,
                }
            },
        )
    }
}

impl<G, F, S> Distributed<S> for Mgrit<G, F, S>
where
    G: Propagator<S> + Clone + Send,
    F: Propagator<S> + Clone + Send,
    S: Pack + Send,
{
    fn solve_distributed_with<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        run: Run<'_, S, O>,
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
    {
        let threads = (run.threads(), on_threads(run.pool));
        self.solve_on_ranks(communicator, grid, run, threads)
    }
}

impl<G: Propagator<S> + Clone, F: Propagator<S> + Clone, S: Pack> Unthreaded<S> for Mgrit<G, F, S> {
    fn solve_unthreaded<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        run: Run<'_, S, O>,
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()>,
    {
        let in_order: Spreader<'_, G, F, S> = Box::new(|workers, shares| {
            shares.into_iter().for_each(|share| workers[0].run(share));
        });
        self.solve_on_ranks(communicator, grid, run, (1, in_order))
    }
}
