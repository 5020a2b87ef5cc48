//! Propagators that choose their own steps. Each call starts afresh, so results are repeatable.

#[macro_use]
mod control;
mod explicit;
mod march;
mod polynomial;
mod radau;

pub use explicit::AdaptiveRungeKutta;
pub use radau::AdaptiveRadau;
