//! What a user holds: the settings of a driver, the start of a run, and its result.

mod nested;
mod sample;
pub(crate) mod settings;
pub(crate) mod solution;
pub(crate) mod start;

pub use nested::DriverPropagator;
pub use settings::{Configure, Keep, StopRule};
pub use solution::{Failure, Solution, StopReason, Work};
pub use start::{Driver, Event, Run};
