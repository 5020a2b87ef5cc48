//! A propagator on a coarser spatial grid.
