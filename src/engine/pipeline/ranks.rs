//! The pipelined drivers over MPI: each rank runs a stretch of the same pipeline.

use std::ops::{ControlFlow, Range};

use mpi::traits::Communicator;

use super::block::Worker;
use super::ledger::Ledger;
use super::scheme::Scheme;
use super::token::{Header, Token};
use super::{Blocks, Pipelined, Setup};
use crate::engine::distributed::{
    DistributedResult, Field, Member, Outcome, distribute, fields, put_state, read, read_state,
};
use crate::engine::recorder::{Outset, Recorder};
use crate::engine::verdict::Tally;
use crate::error::{Error, Result};
use crate::run::start::{Event, Run, Start, Watcher};
use crate::schedule::engine::Engine;
use crate::schedule::ranks::{Codec, Relay, Wire};
use crate::schedule::{Partition, TimeGrid, threads};
use crate::state::Pack;

fields!(Tally {
    change,
    jumps,
    gap,
    residual,
    size
});
fields!(Header {
    front,
    end,
    admits_more,
    closes,
    iterated,
    iterations,
    tally
});

struct Courier<S> {
    like: S,
    own: Range<usize>,
    /// The time at the start of the own slices.
    time: f64,
    error: Option<Error>,
}

impl<S: Pack> Courier<S> {
    fn read(&self, bytes: &mut &[u8]) -> Result<Token<S>> {
        let (header, earlier) = (read(bytes)?, read::<Option<f64>>(bytes)?);
        let value = read_state(&self.like, self.time, bytes)?;
        let previous =
            earlier.map(|time| read_state(&self.like, time, bytes).map(|state| (time, state)));
        Ok(Token {
            header,
            value,
            previous: previous.transpose()?,
        })
    }
}

impl<S: Pack> Codec<Box<Token<S>>> for Courier<S> {
    fn encode(&mut self, token: Box<Token<S>>) -> (Vec<u8>, bool) {
        let mut bytes = token.header.to_bytes();
        token
            .previous
            .as_ref()
            .map(|(time, _)| *time)
            .put(&mut bytes);
        put_state(&token.value, &mut bytes);
        token
            .previous
            .iter()
            .for_each(|(_, state)| put_state(state, &mut bytes));
        (bytes, token.header.has_passed(self.own.end))
    }

    fn decode(&mut self, mut bytes: &[u8]) -> Option<Box<Token<S>>> {
        let token = self.read(&mut bytes);
        token
            .map(Box::new)
            .map_err(|error| self.error = Some(error))
            .ok()
    }
}

type RankEngine<'r, 'o, C, S, O> =
    Engine<Worker<C, S>, Ledger<'r, 'o, S, O>, Blocks<S, <C as Scheme<S>>::Data>>;

/// Runs this rank's slices through `execute`, which is given a clone for each of `threads`.
fn solve<'o, D, S, O>(
    driver: &D,
    communicator: &impl Communicator,
    grid: &TimeGrid,
    start: (Start<S>, Option<&'o mut O>),
    threads: usize,
    execute: impl FnOnce(
        Relay<'_, Courier<S>>,
        RankEngine<'_, 'o, D::Scheme, S, O>,
        Vec<Worker<D::Scheme, S>>,
    ),
) -> DistributedResult<S>
where
    D: Pipelined<State = S>,
    S: Pack,
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    let settings = driver.settings();
    let own_slices = |wire: &Wire, first: usize| {
        Partition::new(first..grid.slices(), wire.ranks()).range(wire.rank())
    };
    let prepare = |wire: &Wire, outset: &Outset<S>| {
        Wire::check_threads(threads)?;
        let held = own_slices(wire, outset.first).len();
        let Setup { worker, profile } = Setup::new(driver.scheme(), settings, grid, outset, held)?;
        let size = threads::block_size(held, threads, profile.batch_size);
        Ok((
            (vec![worker; threads], size, outset.state.clone()),
            profile.fingerprint,
        ))
    };
    let run = |(clones, size, like): (Vec<Worker<D::Scheme, S>>, usize, S),
               member: &Member,
               outset: Outset<S>,
               recorder: &mut Recorder<'o, S, O>| {
        let Member { wire, shield } = member;
        let own = own_slices(wire, outset.first);
        let mut courier = Courier {
            like,
            time: grid.point(own.start),
            own: own.clone(),
            error: None,
        };
        if !own.is_empty() {
            let plan = &clones[0].plan;
            let ledger = Ledger::new(&mut *recorder, settings, plan);
            let mut engine = Engine::new(
                Blocks::new(own.clone(), size, outset.guess),
                ledger,
                plan.is_lock_step(),
            );
            if wire.rank() == 0 {
                engine.accept(Token::first(outset.first, grid.slices(), outset.state));
            }
            let ranks = wire.ranks().min(grid.slices() - outset.first);
            execute(
                Relay::new(wire, shield, &mut courier, ranks),
                engine,
                clones,
            );
        }
        Outcome {
            is_complete: own.is_empty() || recorder.solution.finished_slices() == own.end,
            error: courier.error,
            stage: 0,
        }
    };
    distribute(communicator, (settings, grid), start, prepare, run)
}

fn in_order<C: Scheme<S>, S: Pack, O>(
    relay: Relay<'_, Courier<S>>,
    engine: RankEngine<'_, '_, C, S, O>,
    mut clones: Vec<Worker<C, S>>,
) where
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + ?Sized,
{
    relay.run_in_order(engine, clones.remove(0));
}

/// Runs this rank's slices on the threads of the run's pool.
pub(crate) fn solve_distributed<D, S, O>(
    driver: &D,
    communicator: &impl Communicator,
    grid: &TimeGrid,
    mut run: Run<'_, S, O>,
) -> DistributedResult<S>
where
    D: Pipelined<State = S, Scheme: Scheme<S, Data: Send> + Send>,
    S: Pack + Send,
    O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
{
    let (threads, pool) = (run.threads(), run.pool);
    let observer = run
        .observer
        .as_mut()
        .map(|observer| observer as &mut Watcher<'_, S>);
    solve(
        driver,
        communicator,
        grid,
        (run.start, observer),
        threads,
        |relay, engine, clones| match threads {
            1 => in_order(relay, engine, clones),
            _ => relay.run_on_pool(engine, clones, pool),
        },
    )
}

/// Runs this rank's slices on the calling thread.
pub(crate) fn solve_unthreaded<D, S, O>(
    driver: &D,
    communicator: &impl Communicator,
    grid: &TimeGrid,
    mut run: Run<'_, S, O>,
) -> DistributedResult<S>
where
    D: Pipelined<State = S>,
    S: Pack,
    O: FnMut(Event<'_, S>) -> ControlFlow<()>,
{
    let start = (run.start, run.observer.as_mut());
    solve(driver, communicator, grid, start, 1, in_order)
}
