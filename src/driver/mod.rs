//! The iterations across slices, their settings and their results. No threads or messages.

mod cycles;
#[cfg(feature = "mpi")]
mod distributed;
mod entry;
mod forecast;
mod linearized;
mod multilevel;
mod nested;
mod parareal;
mod parareal_sdc;
mod pipeline;
mod predictor;
mod predictor_corrector;
mod recorder;
mod richardson;
mod run;
mod sample;
mod settings;
mod solution;
mod verdict;

#[cfg(feature = "mpi")]
pub use distributed::{Distributed, DistributedResult, DistributedSolution, Unthreaded};
pub use forecast::{Forecast, Outlook};
pub use linearized::LinearizedPredictorCorrector;
pub use multilevel::{Cycle, Mgrit, Multilevel, MultilevelCycle, Relaxation, StartUp};
pub use nested::DriverPropagator;
pub use parareal::Parareal;
pub use parareal_sdc::{PararealSdc, SameGrid};
pub use predictor::{Correction, ImplicitPredictor, PropagatorPredictor};
pub use predictor_corrector::PredictorCorrector;
pub use richardson::PararealRichardson;
pub use run::{Driver, Event, Run};
pub use settings::{Configure, Keep, StopRule};
pub use solution::{Failure, Solution, StopReason, Work};
