//! The multilevel drivers, which share one hierarchy of steps and the passes over it.

mod branching;
mod hierarchy;
mod mgrit;
mod pass;

pub use branching::{Multilevel, MultilevelCycle, StartUp};
pub use mgrit::{Cycle, Mgrit, Relaxation};
use rayon::ThreadPool;

use self::hierarchy::Executor;
use self::pass::LevelWorker;
use super::predictor::Predictor;
use crate::schedule::threads;
use crate::state::State;

fn on_threads<'a, G, F, S>(pool: Option<&'a ThreadPool>) -> Executor<'a, G, F, S>
where
    G: Predictor<S> + Send,
    F: Predictor<S> + Send,
    S: State + Send,
{
    Box::new(move |workers, tasks| {
        threads::install(pool, || {
            threads::for_each(workers, tasks.into_iter(), LevelWorker::run)
        });
    })
}
