//! Periodic grids, spectral tools, interpolation, and transfer between grids.
