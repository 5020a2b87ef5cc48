//! Parallel-in-time integration of ODEs and PDEs.

#![forbid(unsafe_code)]

pub mod analysis;
pub mod check;
mod driver;
mod error;
pub mod limits;
pub mod models;
mod newton;
mod problem;
mod propagator;
mod quadrature;
mod schedule;
pub mod space;
mod span;
mod state;
mod sweeper;
pub mod tableau;
mod tolerance;

pub use driver::*;
pub use error::{BoxError, Error, Result};
#[cfg(feature = "mpi")]
pub use mpi;
#[cfg(feature = "ndarray")]
pub use ndarray;
pub use newton::*;
pub use problem::{FrozenJacobian, Implicit, Ode, Split, WithSolver, with_solver};
pub use propagator::*;
pub use quadrature::*;
pub use schedule::*;
#[cfg(feature = "mpi")]
pub use state::Pack;
pub use state::{Flat, Scalar, State};
pub use sweeper::*;
pub use {nalgebra, num_complex, rayon};

/// The names that most programs need: `use paratime::prelude::*`.
pub mod prelude {
    pub use std::ops::ControlFlow;

    #[cfg(feature = "mpi")]
    pub use crate::Pack;
    pub use crate::tableau::*;
    pub use crate::{Error, Flat, Implicit, Ode, Split, State, with_solver};
    pub use crate::{driver::*, newton::*, propagator::*, quadrature::*, schedule::*, sweeper::*};
}
