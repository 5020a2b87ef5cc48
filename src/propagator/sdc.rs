//! A sweeper as a propagator.
