//! Parallel-in-time integration of ODEs and PDEs.

#![forbid(unsafe_code)]

mod error;
pub mod limits;
mod problem;
mod propagator;
mod span;
mod state;
pub mod tableau;
mod tolerance;

pub use error::{BoxError, Error, Result};
#[cfg(feature = "ndarray")]
pub use ndarray;
pub use problem::{FrozenJacobian, Implicit, Ode, Split, WithSolver, with_solver};
pub use propagator::*;
#[cfg(feature = "mpi")]
pub use state::Pack;
pub use state::{Flat, Scalar, State};
pub use {nalgebra, num_complex, rayon};
