//! The time grid, and who runs which slice when.
