//! Test equations, shared by the examples, tests and benchmarks.
//!
//! Each model has an `initial_value()`. The small ones are [`Ode`](crate::Ode)s on arrays, and run
//! in SIMD lanes. The discretised PDEs have `Vec<f64>` states of grid values.
//!
//! | model | offers |
//! |---|---|
//! | [`Lorenz`], [`Brusselator`], [`LotkaVolterra`], [`Arenstorf`] | `Ode` |
//! | [`VanDerPol`], [`Hires`], [`Robertson`] | `Ode`, `jacobian` |
//! | [`Advection`], [`Fisher`], [`UpwindBurgers`] | `Ode` |
//! | [`Heat`], [`ForcedHeat`], [`CubeAdvection`] | `Ode` and [`Implicit`](crate::Implicit), by a direct solve |
//! | [`Burgers`], [`ForcedBurgers`], [`GrayScott`] | a [`Split`](crate::Split), with its own solve |
//! | [`Reservoir`] | an `Implicit` problem for each pressure step |
//!
//! ```
//! use paratime::models::LotkaVolterra;
//! use paratime::prelude::*;
//!
//! let mut u = LotkaVolterra.initial_value();
//! RungeKutta::new(Rk4, LotkaVolterra).steps(2000).propagate(0.0, 20.0, &mut u)?;
//! assert!((u[0] - 1.968118839).abs() < 1e-7);
//! # Ok::<(), Error>(())
//! ```

mod burgers;
mod cube_advection;
mod finite_difference;
mod gray_scott;
mod heat;
mod manufactured;
mod reservoir;
mod small;

pub use burgers::{Burgers, ForcedBurgers};
pub use cube_advection::CubeAdvection;
pub use finite_difference::{Advection, Fisher, UpwindBurgers};
pub use gray_scott::GrayScott;
pub use heat::{ForcedHeat, Heat};
pub use reservoir::Reservoir;
pub use small::{Arenstorf, Brusselator, Hires, Lorenz, LotkaVolterra, Robertson, VanDerPol};

use crate::error::{Result, check_length};

/// Checks that a model's input and output both have its `length`.
#[inline]
fn check_lengths(length: usize, input: &[f64], output: &[f64]) -> Result<()> {
    check_length(length, input.len())?;
    check_length(length, output.len())
}
