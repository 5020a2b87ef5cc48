//! The methods that iterate across slices: one per entry, with its numerics and nothing else.

mod branch;
mod linearized;
mod multilevel;
mod paradiag;
pub(crate) mod parareal;
mod parareal_sdc;
pub(crate) mod predictor;
pub(crate) mod predictor_corrector;
pub(crate) mod richardson;

pub use linearized::LinearizedPredictorCorrector;
pub use multilevel::{Cycle, Mgrit, Multilevel, MultilevelCycle, Relaxation, StartUp};
pub use paradiag::ParaDiag;
pub use parareal::Parareal;
pub use parareal_sdc::{PararealSdc, SameGrid};
pub use predictor::{Correction, ImplicitPredictor, PropagatorPredictor};
pub use predictor_corrector::PredictorCorrector;
pub use richardson::PararealRichardson;
