//! The iterations across slices, their settings and their results. No threads or messages.

mod entry;
mod linearized;
mod multilevel;
pub(crate) mod parareal;
mod parareal_sdc;
pub(crate) mod predictor;
pub(crate) mod predictor_corrector;
pub(crate) mod richardson;

pub use linearized::LinearizedPredictorCorrector;
pub use multilevel::{Cycle, Mgrit, Multilevel, MultilevelCycle, Relaxation, StartUp};
pub use parareal::Parareal;
pub use parareal_sdc::{PararealSdc, SameGrid};
pub use predictor::{Correction, ImplicitPredictor, PropagatorPredictor};
pub use predictor_corrector::PredictorCorrector;
pub use richardson::PararealRichardson;
