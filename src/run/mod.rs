//! What a user holds: the settings of a driver, the start of a run, and its result.

#[cfg(feature = "serde")]
mod checkpoint;
#[cfg(feature = "mpi")]
mod distributed;
mod driver;
mod sample;
mod settings;
mod solution;
mod start;

#[cfg(feature = "serde")]
pub use checkpoint::Checkpoint;
#[cfg(feature = "mpi")]
pub use distributed::{Distributed, DistributedResult, DistributedSolution, Unthreaded};
pub use driver::{Driver, DriverPropagator};
pub use settings::{Configure, Keep, StopRule};
pub(crate) use settings::{Count, CustomNorm, HasSettings, Settings, StopMode, has_settings};
pub use solution::{Failure, Solution, StopReason, Work};
pub(crate) use solution::{KeptPoints, Summary};
pub(crate) use start::{DynObserver, Start};
pub use start::{Event, Run};
