//! How many threads the crate's own code may use where it is called.

use std::cell::Cell;

thread_local! {
    /// Set during `solve_unthreaded`, which cannot reach the sweepers inside a user's propagator.
    static IS_UNTHREADED: Cell<bool> = const { Cell::new(false) };
}

/// The threads of the current pool, or 1 within [`unthreaded`].
pub(crate) fn available_threads() -> usize {
    match IS_UNTHREADED.get() {
        true => 1,
        false => rayon::current_num_threads(),
    }
}

/// Runs `work`, in which the crate hands nothing to another thread.
#[cfg(feature = "mpi")]
pub(crate) fn unthreaded<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IS_UNTHREADED.set(self.0);
        }
    }

    let _restore = Restore(IS_UNTHREADED.replace(true));
    work()
}

/// The threads of `pool`, or those that are available without one.
#[cfg(feature = "mpi")]
pub(crate) fn threads_of(pool: Option<&rayon::ThreadPool>) -> usize {
    pool.map_or_else(available_threads, rayon::ThreadPool::current_num_threads)
}
