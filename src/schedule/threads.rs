//! The rayon back end.
//!
//! A runner owns one clone of the work and takes tasks until there are none; then it ends, and
//! whoever makes a task ready starts it again. So nothing waits, and a runner that rayon starts
//! inside a user's `join` finds a clone of its own.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::{Scope, ThreadPool};

use super::engine::{Engine, Phases, Reporter};

/// Blocks per thread. With fewer, the threads idle while the pipeline fills and drains.
const BLOCKS_PER_THREAD: usize = 16;
const MAX_BLOCK: usize = 256;

/// Slices per block, for `active` slices of which `batch` are advanced at once.
pub(crate) fn block_size(active: usize, threads: usize, batch: usize) -> usize {
    let even = (active / (BLOCKS_PER_THREAD * threads)).clamp(1, MAX_BLOCK);
    let in_batches = even.next_multiple_of(batch.clamp(1, active.max(1)));
    in_batches.min(active.div_ceil(threads)).max(1)
}

/// No user code runs under the locks of this module, so a poisoned one guards sound data.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An engine, and the clones that no runner holds.
pub(super) struct Crew<P: Phases, R, B> {
    pub(super) engine: Engine<P, R, B>,
    pub(super) idle: Vec<P>,
}

impl<P: Phases, R: Reporter<P>, B: Iterator<Item = P::Block>> Crew<P, R, B> {
    /// A clone for a new runner, if one would find a task.
    pub(super) fn recruit(&mut self) -> Option<P> {
        if self.engine.has_task() {
            self.idle.pop()
        } else {
            None
        }
    }
}

/// Runs `engine` to its end on up to `threads` threads, the calling one among them.
pub(crate) fn run<P, R, B>(mut engine: Engine<P, R, B>, mut phases: P, threads: usize)
where
    P: Phases<Block: Send, Token: Send> + Clone + Send,
    R: Reporter<P> + Send,
    B: Iterator<Item = P::Block> + Send,
{
    if threads <= 1 {
        while let Some(task) = engine.next_task() {
            engine.complete(task.run(&mut phases));
        }
        return;
    }
    let idle = vec![phases.clone(); threads - 1];
    let crew = Mutex::new(Crew { engine, idle });
    // A panic takes its block along. The pipeline then runs dry, and the scope resumes the panic.
    in_scope(None, |scope| work(&crew, phases, scope, &|runner| runner()));
}

/// Opens a scope on `pool`, or on the current pool, and stays on the calling thread.
pub(super) fn in_scope<'scope>(pool: Option<&ThreadPool>, body: impl FnOnce(&Scope<'scope>)) {
    match pool {
        Some(pool) => pool.in_place_scope(body),
        None => rayon::in_place_scope(body),
    }
}

/// Wraps each runner that is started.
pub(super) type Guard<'a> = dyn Fn(&mut dyn FnMut()) + Sync + 'a;

/// Starts a runner on the pool.
pub(super) fn spawn<'scope, P, R, B>(
    crew: &'scope Mutex<Crew<P, R, B>>,
    phases: P,
    scope: &Scope<'scope>,
    guard: &'scope Guard<'scope>,
) where
    P: Phases<Block: Send, Token: Send> + Send,
    R: Reporter<P> + Send,
    B: Iterator<Item = P::Block> + Send,
{
    scope.spawn(move |scope| {
        let mut phases = Some(phases);
        guard(&mut || {
            phases
                .take()
                .into_iter()
                .for_each(|phases| work(crew, phases, scope, guard))
        });
    });
}

fn work<'scope, P, R, B>(
    crew: &'scope Mutex<Crew<P, R, B>>,
    mut phases: P,
    scope: &Scope<'scope>,
    guard: &'scope Guard<'scope>,
) where
    P: Phases<Block: Send, Token: Send> + Send,
    R: Reporter<P> + Send,
    B: Iterator<Item = P::Block> + Send,
{
    let mut held = lock(crew);
    while let Some(task) = held.engine.next_task() {
        let recruit = held.recruit();
        drop(held);
        if let Some(phases) = recruit {
            spawn(crew, phases, scope, guard);
        }
        let done = task.run(&mut phases);
        held = lock(crew);
        held.engine.complete(done);
    }
    held.idle.push(phases);
}

/// Calls `work` on each of `items`, with one of `workers`, on as many threads as there are workers.
pub(crate) fn for_each<W: Send, T>(
    pool: Option<&ThreadPool>,
    workers: &mut [W],
    items: impl ExactSizeIterator<Item = T> + Send,
    work: impl Fn(&mut W, T) + Sync,
) {
    let count = items.len().min(workers.len());
    let Some((own, others)) = workers[..count].split_first_mut() else {
        return;
    };
    if others.is_empty() {
        return items.for_each(|item| work(own, item));
    }
    let items = Mutex::new(items);
    let next = || lock(&items).next();
    let drain = |worker: &mut W| std::iter::from_fn(next).for_each(|item| work(worker, item));
    in_scope(pool, |scope| {
        for worker in others {
            scope.spawn(|_| drain(worker));
        }
        drain(own);
    });
}
