//! The pipeline over MPI: each rank runs its blocks, and tokens go around a ring of ranks.

use mpi::traits::Communicator;
use rayon::ThreadPool;

use super::block::BlockWorker;
use super::token::{Header, Token};
use super::{BackEnd, BlockScheduler, Pipeline, Pipelined, SliceMethod, Workers};
use crate::engine::stop::Tally;
use crate::engine::{Observer, Stretch, ranks};
use crate::error::{Error, Result};
use crate::run::{DistributedResult, DynObserver, Run, Start, Work};
use crate::schedule::ranks::{Codec, Encode, Peer, Ring, fields, put_state, read, read_state};
use crate::schedule::{TimeGrid, threads};
use crate::state::Pack;
use crate::threading::{threads_of, unthreaded};

fields!(Tally {
    change,
    change_error,
    jumps,
    gap,
    residual,
    size,
    whole_error
});
fields!(Header {
    front,
    end,
    sweep,
    closes,
    iterated,
    iterations,
    blocking_error,
    tally
});

struct TokenCodec<'a, S> {
    stretch: &'a Stretch<'a, S>,
    error: Option<Error>,
}

impl<S: Pack> TokenCodec<'_, S> {
    fn read(&self, slice: usize, bytes: &mut &[u8]) -> Result<Box<Token<S>>> {
        let (header, earlier) = (read(bytes)?, read::<Option<f64>>(bytes)?);
        let mut state_at = |time: f64| read_state(self.stretch.start, time, bytes);
        Ok(Box::new(Token {
            header,
            value: state_at(self.stretch.grid.point(slice))?,
            previous: (earlier.map(|time| state_at(time).map(|state| (time, state))))
                .transpose()?,
        }))
    }
}

impl<S: Pack> Codec<Box<Token<S>>> for TokenCodec<'_, S> {
    fn encode(&mut self, token: Box<Token<S>>, bytes: &mut Vec<u8>) {
        token.header.put(bytes);
        (token.previous.as_ref().map(|(time, _)| *time)).put(bytes);
        put_state(&token.value, bytes);
        (token.previous.iter()).for_each(|(_, state)| put_state(state, bytes));
    }

    fn decode(&mut self, slice: usize, mut bytes: &[u8]) -> Option<Box<Token<S>>> {
        let token = self.read(slice, &mut bytes);
        token.map_err(|error| self.error = Some(error)).ok()
    }
}

/// Runs `work` on this rank's part of a ring of `ranks`. The error is that of a user's `unpack`.
fn in_ring<S: Pack>(
    peer: &Peer,
    stretch: &Stretch<'_, S>,
    ranks: usize,
    work: impl FnOnce(Ring<'_, Box<Token<S>>>),
) -> Result<()> {
    let error = None;
    let mut codec = TokenCodec { stretch, error };
    work(Ring::new(peer, &mut codec, ranks));
    codec.error.map_or(Ok(()), Err)
}

/// The calling thread of each rank, or with `T = Option<&ThreadPool>` its pool.
struct OnRanks<'a, T>(&'a Peer, T);

impl<M: SliceMethod<S>, S: Pack, O: Observer<S> + ?Sized> BackEnd<M, S, O> for OnRanks<'_, ()> {
    fn run(
        &self,
        scheduler: BlockScheduler<'_, '_, M, S, O>,
        workers: &mut Vec<BlockWorker<M, S>>,
        stretch: &Stretch<'_, S>,
        ranks: usize,
    ) -> Result<()> {
        in_ring(self.0, stretch, ranks, |ring| {
            ring.run_in_order(scheduler, workers)
        })
    }
}

impl<M, S, O> BackEnd<M, S, O> for OnRanks<'_, Option<&ThreadPool>>
where
    M: SliceMethod<S, Data: Send> + Send,
    S: Pack + Send,
    O: Observer<S> + Send + ?Sized,
{
    fn run(
        &self,
        scheduler: BlockScheduler<'_, '_, M, S, O>,
        workers: &mut Vec<BlockWorker<M, S>>,
        stretch: &Stretch<'_, S>,
        ranks: usize,
    ) -> Result<()> {
        in_ring(self.0, stretch, ranks, |ring| {
            ring.run_on_pool(scheduler, workers, self.1)
        })
    }

    fn step(
        &self,
        worker: &mut BlockWorker<M, S>,
        slice: usize,
        u: &mut S,
        work: &mut Work,
    ) -> Result<()> {
        threads::install(self.1, || worker.step(slice, u, work))
    }
}

fn solve<D, S, O, T>(
    driver: &D,
    (communicator, threads, place): (&impl Communicator, usize, T),
    grid: &TimeGrid,
    start: (Start<S>, Option<&mut O>),
) -> DistributedResult<S>
where
    D: Pipelined<State = S>,
    S: Pack,
    O: Observer<S> + ?Sized,
    for<'a> OnRanks<'a, T>: BackEnd<D::Method, S, O>,
{
    let settings = driver.settings();
    ranks::solve(
        (communicator, threads),
        (settings, grid),
        start,
        |wire, start| {
            let sizes = (wire.ranks(), threads);
            let workers = Workers::new(driver.method(), settings, grid, start, sizes)?;
            let fingerprint = workers.profile.fingerprint;
            Ok((workers, fingerprint))
        },
        |workers, peer, group, start, recorder| {
            Pipeline(workers, OnRanks(peer, place)).run(group, settings, start, recorder)
        },
    )
}

/// Runs this rank's slices on the threads of the run's pool.
pub(crate) fn solve_distributed<D, S, O>(
    driver: &D,
    communicator: &impl Communicator,
    grid: &TimeGrid,
    mut run: Run<'_, S, O>,
) -> DistributedResult<S>
where
    D: Pipelined<State = S, Method: SliceMethod<S, Data: Send> + Send>,
    S: Pack + Send,
    O: Observer<S> + Send,
{
    let observer = (run.observer.as_mut()).map(|own| own as &mut DynObserver<'_, S>);
    let place = (communicator, threads_of(run.pool), run.pool);
    solve(driver, place, grid, (run.start, observer))
}

/// Runs this rank's slices on the calling thread.
pub(crate) fn solve_unthreaded<D: Pipelined<State = S>, S: Pack, O: Observer<S>>(
    driver: &D,
    communicator: &impl Communicator,
    grid: &TimeGrid,
    mut run: Run<'_, S, O>,
) -> DistributedResult<S> {
    let start = (run.start, run.observer.as_mut());
    unthreaded(|| solve(driver, (communicator, 1, ()), grid, start))
}
