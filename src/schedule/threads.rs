//! The rayon back end.
//!
//! A runner owns one clone of the work and takes tasks until there are none; then it ends, and
//! whoever makes a task ready starts it again. So nothing waits, and a runner that rayon starts
//! inside a user's `join` finds a clone of its own.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::{Scope, ThreadPool};

use super::scheduler::{Phases, Reporter, Scheduler};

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

/// A scheduler, and the clones of the work that no runner holds.
pub(crate) struct Shared<'a, P: Phases, R, B> {
    pub(super) scheduler: Scheduler<P, R, B>,
    pub(super) idle: &'a mut Vec<P>,
}

impl<P: Phases, R: Reporter<P>, B: Iterator<Item = (usize, P::Block)>> Shared<'_, P, R, B> {
    /// A clone for a new runner, if one would find a task.
    pub(super) fn recruit(&mut self) -> Option<P> {
        self.idle.pop_if(|_| self.scheduler.has_task())
    }
}

/// Runs `scheduler` to its end with a thread for each of `workers`, the calling one among them.
pub(crate) fn run<P, R, B>(mut scheduler: Scheduler<P, R, B>, workers: &mut Vec<P>)
where
    P: Phases<Block: Send, Token: Send> + Send,
    R: Reporter<P> + Send,
    B: Iterator<Item = (usize, P::Block)> + Send,
{
    if let [only] = &mut workers[..] {
        while let Some(task) = scheduler.next_task() {
            scheduler.complete(task.run(only));
        }
    } else if let Some(own) = workers.pop() {
        let idle = workers;
        let shared = Mutex::new(Shared { scheduler, idle });
        // A panic takes its block along. The pipeline then runs dry, and the scope resumes it.
        in_scope(None, |scope| work(&shared, own, scope, &|runner| runner()));
    }
}

/// Opens a scope on `pool`, or on the current pool, and stays on the calling thread.
pub(super) fn in_scope<'scope>(pool: Option<&ThreadPool>, body: impl FnOnce(&Scope<'scope>)) {
    match pool {
        Some(pool) => pool.in_place_scope(body),
        None => rayon::in_place_scope(body),
    }
}

/// Runs `work` with `pool`, if there is one, as the current pool.
pub(crate) fn install<T: Send>(pool: Option<&ThreadPool>, work: impl FnOnce() -> T + Send) -> T {
    match pool {
        Some(pool) => pool.install(work),
        None => work(),
    }
}

/// Wraps each runner that is started.
pub(super) type Wrapper<'a> = dyn Fn(&mut dyn FnMut()) + Sync + 'a;

/// Starts a runner on the pool.
pub(super) fn spawn<'scope, P, R, B>(
    shared: &'scope Mutex<Shared<'_, P, R, B>>,
    phases: P,
    scope: &Scope<'scope>,
    wrapper: &'scope Wrapper<'scope>,
) where
    P: Phases<Block: Send, Token: Send> + Send,
    R: Reporter<P> + Send,
    B: Iterator<Item = (usize, P::Block)> + Send,
{
    scope.spawn(move |scope| {
        let mut phases = Some(phases);
        wrapper(&mut || {
            if let Some(phases) = phases.take() {
                work(shared, phases, scope, wrapper);
            }
        });
    });
}

fn work<'scope, P, R, B>(
    shared: &'scope Mutex<Shared<'_, P, R, B>>,
    mut phases: P,
    scope: &Scope<'scope>,
    wrapper: &'scope Wrapper<'scope>,
) where
    P: Phases<Block: Send, Token: Send> + Send,
    R: Reporter<P> + Send,
    B: Iterator<Item = (usize, P::Block)> + Send,
{
    let mut held = lock(shared);
    while let Some(task) = held.scheduler.next_task() {
        let recruit = held.recruit();
        drop(held);
        if let Some(phases) = recruit {
            spawn(shared, phases, scope, wrapper);
        }
        let done = task.run(&mut phases);
        held = lock(shared);
        held.scheduler.complete(done);
    }
    held.idle.push(phases);
}

/// Calls `work` on each of `items`, with one of `workers`, on as many threads as there are workers.
pub(crate) fn for_each<W: Send, T>(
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
    in_scope(None, |scope| {
        for worker in others {
            scope.spawn(|_| drain(worker));
        }
        drain(own);
    });
}
