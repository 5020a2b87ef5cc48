//! What to expect before a run: cost models, stability functions and contraction bounds.
//!
//! | question | answer |
//! |---|---|
//! | What speedup do K iterations on N slices give? | [`CostModel`] |
//! | How many slices are best? | [`Schedule::optimum`] |
//! | How many solves does a predictor-corrector wait for? | [`two_level_solves`], [`delayed_cycle_solves`], [`immediate_cycle_solves`] |
//! | What does ParaDiag cost on P workers, and from how many does it pay? | [`ParaDiagModel`] |
//! | Is a method stable for u′ = λu? | [`StabilityFunction`], [`imex_stability`] |
//! | How fast does the iteration converge for it, and with which γ? | [`Contraction`] |

mod contraction;
mod cost;
mod paradiag_cost;
mod stability;

pub use contraction::Contraction;
pub use cost::{
    CostModel, Optimum, Schedule, delayed_cycle_solves, immediate_cycle_solves, two_level_solves,
};
pub use paradiag_cost::ParaDiagModel;
pub(crate) use paradiag_cost::{LINEAR_WINDOW, NONLINEAR_WINDOW};
pub use stability::{StabilityFunction, imex_stability};
