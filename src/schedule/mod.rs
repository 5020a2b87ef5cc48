//! The time grid, and who runs which slice when. No numerics.

mod grid;
mod partition;
#[cfg(feature = "mpi")]
pub(crate) mod ranks;
pub(crate) mod scheduler;
pub(crate) mod threads;

pub use grid::TimeGrid;
pub(crate) use partition::Partition;
