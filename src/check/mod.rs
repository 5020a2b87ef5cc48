//! Checkers for your own states, propagators and Jacobians.
