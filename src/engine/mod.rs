//! Windows, stop rules and reports, for pipelined and lock-step runs, on threads and ranks.

#[cfg(feature = "mpi")]
pub(crate) mod distributed;
pub(crate) mod lock_step;
pub(crate) mod pipeline;
pub(crate) mod recorder;
pub(crate) mod verdict;
