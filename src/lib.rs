//! Parallel-in-time integration of ODEs and PDEs, on SIMD lanes, threads and MPI.
//!
//! ```
//! use paratime::prelude::*;
//!
//! let f = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0].sin()];
//!
//! // One call, with no method to choose.
//! let path = Ivp::new(f).solve(&[0.0, 10.0, 20.0], [1.0, 0.0])?;
//! println!("{:?}", path.states());
//!
//! // In parallel over time.
//! let driver = Parareal::new(RungeKutta::new(Rk4, f), RungeKutta::new(Rk4, f).steps(100));
//! let solution = driver.tolerance(1e-9).solve(&TimeGrid::uniform(0.0, 20.0, 128)?, [1.0, 0.0])?;
//! println!("{:?} after {} iterations", solution.end(), solution.iterations());
//! # Ok::<(), Error>(())
//! ```
//!
//! [`Ivp`] solves stiff and other problems serially, with output at any time and events.
//!
//! A [`TimeGrid`] cuts the run into *slices*. A driver solves them all at once with an accurate
//! *fine* method, joins them with a cheap *coarse* one, and repeats until they fit together. The
//! result is that of serial fine stepping, to the tolerance, and has the same bits on any number of
//! threads or ranks.
//!
//! # The four traits
//!
//! | trait | is | you get one from |
//! |---|---|---|
//! | [`State`] | the unknown | numbers, arrays, `Vec`s, nalgebra and ndarray types, or four methods of your own |
//! | [`Ode`] | the right-hand side f | a closure with its argument types written out; [`Newton`] or [`with_solver`] makes it [`Implicit`] |
//! | [`Propagator`] | a way from t₀ to t₁ | the methods below, or [`from_fn`] around a solver of your own |
//! | [`Sweeper`] | one SDC correction of a step | [`ExplicitSweeper`], [`ImplicitSweeper`], [`ImexSweeper`], [`DiagonalizedSweeper`] |
//!
//! # Propagators
//!
//! Each works alone, and as the coarse or fine level of a driver.
//!
//! | problem | equal steps | to a tolerance |
//! |---|---|---|
//! | not stiff | [`RungeKutta`] | [`AdaptiveRungeKutta`] |
//! | not stiff, smooth, and wanted to many digits | [`Picard`] | [`AdaptivePicard`] |
//! | stiff, sparse, or with a [`Mass`] matrix | [`Dirk`], [`Sdc`] | [`AdaptiveRadau`] |
//! | [`Split`] into a stiff part and another | [`Imex`], [`Sdc`] | |
//! | dominated by advection | [`SemiLagrangian`] | |
//!
//! ```
//! use paratime::prelude::*;
//!
//! let stiff = Newton::new(|t: f64, u: &f64, du: &mut f64| *du = -1e4 * (u - t.sin()) + t.cos());
//! let sweeper = ImplicitSweeper::new(stiff, Collocation::new(Nodes::RadauRight, 3)?, QDelta::Lu)?;
//! let mut u = 0.0;
//! Sdc::new(sweeper).steps(10).sweeps(5).propagate(0.0, 1.0, &mut u)?;
//! assert!((u - 1.0_f64.sin()).abs() < 1e-7);
//! # Ok::<(), Error>(())
//! ```
//!
//! # Drivers
//!
//! | driver | takes | suits |
//! |---|---|---|
//! | [`Parareal`] | two propagators | the first try, and any black-box solver |
//! | [`PararealRichardson`] | one propagator of known order | an order more for the same work |
//! | [`PararealSdc`] | two sweepers | high order with cheap iterations; PFASST on two grids |
//! | [`Mgrit`] | one propagator | so many steps that a serial coarse level is too slow |
//! | [`ParaDiag`] | an implicit problem | waves, and other problems that are nearly linear |
//! | [`PredictorCorrector`], [`LinearizedPredictorCorrector`], [`Multilevel`] | an implicit problem | backward Euler codes |
//!
//! All of them run through [`Driver`], take their settings from [`Configure`], and return a
//! [`Solution`]. A [`Run`] adds a guess, an observer or a pool.
//!
//! # Will it pay?
//!
//! K iterations do the fine work up to K times, so a run gains only on more than K workers. SIMD
//! lanes count as workers where the state is small. A [`Forecast`] tells before the run.
//!
//! ```
//! use paratime::models::Lorenz;
//! use paratime::prelude::*;
//!
//! let step = RungeKutta::new(Rk4, Lorenz);
//! let driver = Parareal::new(step.clone(), step.steps(80)).tolerance(1e-8);
//! let forecast = driver.forecast(&TimeGrid::uniform(0.0, 10.0, 180)?, &Lorenz.initial_value())?;
//! println!("{forecast}");
//! assert!(forecast.iterations().abs_diff(13) <= 1);
//! # Ok::<(), Error>(())
//! ```
//!
//! # When it goes wrong
//!
//! `Ok` means that the stop rule was met and every value is finite. Anything else is an [`Error`]
//! that names the cause and the time. A driver returns it in a [`Failure`], with the slices that
//! were finished. The tolerance is local, as in any ODE solver: a chaotic flow grows it.
//!
//! [`check`] tries your own states, propagators and Jacobians, and [`limits`] lists the bounds on
//! sizes.
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `mpi` | `solve_distributed`, through the trait `Distributed`; needs an MPI library and libclang |
//! | `ndarray` | [`State`] for ndarray's owned arrays |
//! | `serde` | `Checkpoint`, from which another process resumes a run |
//! | `sparse` | `Newton::sparse` and `Pattern`, and faster dense solves above 100 unknowns; builds faer |
//!
//! The crates whose types appear in the API are re-exported. A trait method that these pages do
//! not show is internal: do not call or override it.

#![forbid(unsafe_code)]

#[macro_use]
mod propagator;

pub mod analysis;
pub mod check;
mod driver;
mod engine;
mod error;
mod forecast;
mod ivp;
mod lanes;
pub mod limits;
mod linear;
pub mod models;
mod newton;
mod problem;
mod quadrature;
mod run;
mod schedule;
pub mod space;
mod span;
mod state;
mod sweeper;
pub mod tableau;
mod threading;
mod tolerance;

pub use driver::{
    Correction, Cycle, ImplicitPredictor, LinearizedPredictorCorrector, Mgrit, Multilevel,
    MultilevelCycle, ParaDiag, Parareal, PararealRichardson, PararealSdc, PredictorCorrector,
    PropagatorPredictor, Relaxation, SameGrid, StartUp,
};
pub use error::{BoxError, Error, Result};
pub use forecast::{Forecast, Outlook};
pub use ivp::{EventList, EventRecord, Ivp, Trajectory};
pub use lanes::Lanes;
#[cfg(feature = "sparse")]
pub use linear::Pattern;
pub use linear::{Jacobian, Mass, PreparedPreconditioner};
#[cfg(feature = "mpi")]
pub use mpi;
#[cfg(feature = "ndarray")]
pub use ndarray;
pub use newton::Newton;
pub use problem::{FrozenJacobian, Implicit, Ode, Split, WithSolver, with_solver};
pub use propagator::{
    AdaptivePicard, AdaptiveRadau, AdaptiveRungeKutta, BoxedPropagator, CoarseGrid, Dirk, FromFn,
    Imex, InitialGuess, Job, NoRemainder, Picard, Profile, Propagator, RungeKutta, Sdc,
    SemiLagrangian, Statistics, Velocity, from_fn,
};
pub use quadrature::{Collocation, Nodes, QDelta};
#[cfg(feature = "serde")]
pub use run::Checkpoint;
pub use run::{
    Configure, Driver, DriverPropagator, Event, Failure, Keep, Run, Solution, StopReason, StopRule,
    Work,
};
#[cfg(feature = "mpi")]
pub use run::{Distributed, DistributedResult, DistributedSolution, Unthreaded};
pub use schedule::TimeGrid;
#[cfg(feature = "serde")]
pub use serde;
#[cfg(feature = "mpi")]
pub use state::Pack;
pub use state::{Flat, Scalar, State};
pub use sweeper::{DiagonalizedSweeper, ExplicitSweeper, ImexSweeper, ImplicitSweeper, Sweeper};
pub use {nalgebra, num_complex, rayon};

/// The names that most programs need: `use paratime::prelude::*`.
pub mod prelude {
    #[doc(no_inline)]
    pub use std::ops::ControlFlow;

    #[cfg(feature = "sparse")]
    pub use crate::Pattern;
    pub use crate::tableau::*;
    pub use crate::{
        AdaptivePicard, AdaptiveRadau, AdaptiveRungeKutta, BoxedPropagator, CoarseGrid,
        Collocation, Configure, Correction, Cycle, DiagonalizedSweeper, Dirk, Driver, Error, Event,
        ExplicitSweeper, Failure, Flat, Forecast, Imex, ImexSweeper, Implicit, ImplicitSweeper,
        InitialGuess, Ivp, Jacobian, Job, Keep, Lanes, LinearizedPredictorCorrector, Mass, Mgrit,
        Multilevel, MultilevelCycle, Newton, Nodes, Ode, Outlook, ParaDiag, Parareal,
        PararealRichardson, PararealSdc, Picard, PredictorCorrector, Profile, Propagator, QDelta,
        Relaxation, Run, RungeKutta, Sdc, SemiLagrangian, Solution, Split, StartUp, State,
        StopReason, StopRule, Sweeper, TimeGrid, Work, from_fn, with_solver,
    };
    #[cfg(feature = "mpi")]
    pub use crate::{Distributed, DistributedResult, DistributedSolution, Pack, Unthreaded};
}

/// The manual's programs, as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/choosing.md")]
    struct Choosing;
    #[doc = include_str!("../docs/drivers.md")]
    struct Drivers;
    #[doc = include_str!("../docs/output.md")]
    struct Output;
    #[doc = include_str!("../docs/own-solver.md")]
    struct OwnSolver;
    #[doc = include_str!("../docs/stiff.md")]
    struct Stiff;
    #[doc = include_str!("../docs/waves.md")]
    struct Waves;
    #[cfg(feature = "mpi")]
    #[doc = include_str!("../docs/mpi.md")]
    struct Mpi;
}
