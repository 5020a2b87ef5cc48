//! A driver as a propagator.

use crate::error::{Result, check_count};
use crate::limits::MAX_SLICES;
use crate::propagator::{Profile, Propagator};
use crate::run::settings::Keep;
use crate::run::start::Driver;
use crate::schedule::TimeGrid;
use crate::state::State;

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

impl<D> DriverPropagator<D> {
    pub(crate) fn new<S>(driver: D, slices: usize) -> Self
    where
        D: Driver<S>,
    {
        let driver = driver.keep(Keep::Ends);
        Self { driver, slices }
    }
}

impl<S: State, D: Driver<S>> Propagator<S> for DriverPropagator<D> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        check_count("slices", self.slices, MAX_SLICES)?;
        // A span of a few units in the last place cannot be divided.
        let grid =
            TimeGrid::uniform(t0, t1, self.slices).or_else(|_| TimeGrid::uniform(t0, t1, 1))?;
        u.set_to(self.driver.solve(&grid, u.clone())?.end());
        Ok(())
    }

    fn profile(&self) -> Result<Profile> {
        check_count("slices", self.slices, MAX_SLICES)?;
        self.driver.settings().validate(self.slices)?;
        Ok(Profile::of(None, [self.slices as f64]))
    }
}
