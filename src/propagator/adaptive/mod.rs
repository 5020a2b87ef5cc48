//! Propagators that choose their own steps.
