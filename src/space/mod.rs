//! Periodic grids, Fourier tools, interpolation, and transfer between periodic or bounded grids.
//!
//! A field is its values at the grid's points, with x running fastest. A state may hold several
//! fields, one after the other; everything here then acts on each.

mod axis;
mod fourier;
mod grid;
mod mesh;
mod polynomial;
mod spectral;
mod transfer;

pub use axis::GridAxis;
pub use grid::PeriodicGrid;
pub use mesh::{Interpolation, Mesh};
pub use polynomial::PolynomialTransfer;
pub use spectral::Spectral;
pub use transfer::{LinearTransfer, SpectralTransfer, Transfer};

pub(crate) use grid::count_fields;
