//! The iterations across slices, their settings and their results. No threads or messages.

mod nested;
mod parareal;
mod pipeline;
mod recorder;
mod richardson;
mod run;
mod sample;
mod settings;
mod solution;
mod verdict;

pub use nested::DriverPropagator;
pub use parareal::Parareal;
pub use richardson::PararealRichardson;
pub use run::{Driver, Event, Run};
pub use settings::{Configure, Keep, StopRule};
pub use solution::{Failure, Solution, StopReason, Work};
