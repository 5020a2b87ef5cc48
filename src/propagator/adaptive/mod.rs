//! Propagators that choose their own steps. Each call starts afresh, so results are repeatable.
//!
//! A method is a [`Stepper`], which attempts one step and estimates its error. One [`March`] owns
//! all the rest: step sizes, breakpoints, failures of f, the search for pulses, and dense output.

#[macro_use]
mod control;
mod clock;
mod explicit;
mod interpolant;
mod march;
mod picard;
mod polynomial;
mod probes;
mod radau;
mod statistics;
mod stepper;
mod weights;

pub(crate) use control::Control;
pub use explicit::AdaptiveRungeKutta;
pub(crate) use explicit::EmbeddedStepper;
pub(crate) use interpolant::Interpolant;
pub(crate) use march::{March, MarchBuffers};
pub use picard::AdaptivePicard;
pub use radau::AdaptiveRadau;
pub(crate) use radau::RadauStepper;
pub use statistics::Statistics;
pub(crate) use stepper::{Adaptive, Stepper, Trial};
pub(crate) use weights::StepNorm;
