//! The multilevel drivers, which share one hierarchy of steps and the passes over it.

mod branching;
mod hierarchy;
mod mgrit;
mod pass;
#[cfg(feature = "mpi")]
mod ranks;

pub use branching::{Multilevel, MultilevelCycle, StartUp};
pub use mgrit::{Cycle, Mgrit, Relaxation};
use rayon::ThreadPool;

use self::hierarchy::Spread;
use self::pass::Worker;
use super::predictor::Predictor;
use crate::schedule::threads;
use crate::state::State;

fn on_threads<'a, G, F, S>(pool: Option<&'a ThreadPool>) -> Spread<'a, G, F, S>
where
    G: Predictor<S> + Send,
    F: Predictor<S> + Send,
    S: State + Send,
{
    Box::new(move |workers, shares| {
        threads::for_each(pool, workers, shares.into_iter(), Worker::run);
    })
}
