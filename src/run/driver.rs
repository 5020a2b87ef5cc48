//! The trait of all drivers, and a driver as a propagator.

use std::ops::ControlFlow;

use super::settings::{Configure, Keep};
use super::solution::{Failure, Solution};
use super::start::{Event, Run};
use crate::error::{Error, Result, check_count};
use crate::limits::MAX_SLICES;
use crate::propagator::{Profile, Propagator};
use crate::schedule::TimeGrid;
use crate::state::State;

/// Solves on all slices of a grid at once, on the threads of the current rayon pool.
///
/// Every driver is one, if its parts are `Clone` and `Send`. The result has the same bits on any
/// number of threads. [`Configure`] has the settings. The trait is sealed.
///
/// A function can take or return any driver as `impl Driver<S>`, but there is no `dyn Driver`. To
/// keep one in a field, or to ask it for a [`Forecast`](crate::Forecast), name its type; with
/// [boxed](crate::BoxedPropagator) propagators that needs no closure's type.
///
/// ```
/// use paratime::prelude::*;
///
/// type Step = BoxedPropagator<'static, f64>;
///
/// fn decay(rate: f64) -> Parareal<Step, Step, f64> {
///     let step = RungeKutta::new(Rk4, move |_t: f64, u: &f64, du: &mut f64| *du = -rate * u);
///     Parareal::new(step.clone().boxed(), step.steps(50).boxed()).tolerance(1e-10)
/// }
///
/// fn end(driver: &impl Driver<f64>) -> Result<f64, Error> {
///     Ok(*driver.solve(&TimeGrid::uniform(0.0, 1.0, 16)?, 1.0)?.end())
/// }
///
/// assert!((end(&decay(2.0))? - (-2.0_f64).exp()).abs() < 1e-10);
/// # Ok::<(), Error>(())
/// ```
#[diagnostic::on_unimplemented(
    note = "a driver needs its methods and its state to be `Clone` and `Send`; `Propagator::boxed` makes a box that is"
)]
pub trait Driver<S>: Configure<S> {
    /// Solves from `u0` at the start of `grid`.
    ///
    /// # Errors
    /// If a setting is invalid, the fine method fails from a final start value, or the iterations run out.
    fn solve(&self, grid: &TimeGrid, u0: S) -> Result<Solution<S>, Failure<S>> {
        self.solve_with(grid, Run::new(u0))
    }

    /// As [`solve`](Self::solve), from a guess or a broken run, or with an observer or a pool.
    fn solve_with<O>(&self, grid: &TimeGrid, run: Run<'_, S, O>) -> Result<Solution<S>, Failure<S>>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send;

    /// A propagator that solves each span it is given on `slices` equal slices.
    fn into_propagator(self, slices: usize) -> DriverPropagator<Self> {
        let driver = self.keep(Keep::Ends);
        DriverPropagator { driver, slices }
    }
}

/// A driver that solves each span it is given, made by [`Driver::into_propagator`].
///
/// It sub-steps in parallel inside a loop of your own, or inside another driver. An error names
/// the slice within the span.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let driver = Parareal::new(RungeKutta::new(Heun, f), RungeKutta::new(Rk4, f).steps(10));
/// let mut substeps = driver.tolerance(1e-12).into_propagator(8);
/// let mut u = 1.0;
/// for day in 0..3 {
///     substeps.propagate(f64::from(day), f64::from(day + 1), &mut u)?;
/// }
/// assert!((u - (-3.0_f64).exp()).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct DriverPropagator<D> {
    driver: D,
    slices: usize,
}

impl<S: State, D: Driver<S>> Propagator<S> for DriverPropagator<D> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        check_count("slices", self.slices, MAX_SLICES)?;
        // A span of a few units in the last place cannot be divided.
        let grid =
            TimeGrid::uniform(t0, t1, self.slices).or_else(|_| TimeGrid::uniform(t0, t1, 1))?;
        let solution = self.driver.solve(&grid, u.clone())?;
        u.set_to(solution.end());
        (solution.stop_time()).map_or(Ok(()), |time| Err(Error::Stopped { time }))
    }

    fn profile(&self) -> Result<Profile> {
        check_count("slices", self.slices, MAX_SLICES)?;
        self.driver.settings().validate(self.slices)?;
        Ok(Profile::of(None, [self.slices as f64]))
    }
}
