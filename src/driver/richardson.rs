//! Parareal with Richardson extrapolation.

use super::parareal::{PararealSlices, Weighting};
use crate::engine::pipeline::{Pipelined, pipelined};
use crate::error::{Error, Result, check_count, check_finite};
use crate::limits::MAX_NODES;
use crate::propagator::{Profile, Propagator, Refined};
use crate::run::{Settings, has_settings};
use crate::state::State;

/// Parareal-Richardson (Wu, Shi and Huang 2009): an order more than Parareal for the same work.
///
/// One method of order p is the coarse propagator G and, with M times the steps, the fine one F.
/// The iteration converges to serial stepping with α G + (1 − α) F, where α = 1 / (1 − Mᵖ), and
/// reaches it after N iterations at the latest.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let grid = TimeGrid::uniform(0.0, 1.0, 100)?;
/// let error = |solution: Solution<f64>| (solution.end() - (-1.0_f64).exp()).abs();
/// let heun = RungeKutta::new(Heun, f);
/// let plain = Parareal::new(heun.clone(), heun.clone().steps(10)).solve(&grid, 1.0)?;
/// let extrapolated = PararealRichardson::new(heun, 10).solve(&grid, 1.0)?;
/// assert!(error(extrapolated) < error(plain) / 100.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PararealRichardson<P, S> {
    pub(crate) method: P,
    extrapolation: Extrapolation,
    settings: Settings<S>,
}

impl<P: Propagator<S>, S: State> PararealRichardson<P, S> {
    /// Extrapolates `method` from itself and `refinement` (M, at least 2) times its steps.
    pub fn new(method: P, refinement: usize) -> Self {
        let extrapolation = Extrapolation {
            refinement,
            order: None,
            gamma: None,
            weights: [0.0, 1.0],
        };
        let settings = Settings::default();
        Self {
            method,
            extrapolation,
            settings,
        }
    }

    /// States the order p of a method whose [`Profile`] does not, such as a [`from_fn`](crate::from_fn).
    #[must_use]
    pub fn order(mut self, order: usize) -> Self {
        self.extrapolation.order = Some(order);
        self
    }

    /// Sets the relaxation γ, which changes the speed of convergence but not the limit. The default
    /// is 1 − α, and [`analysis`](crate::analysis) finds the best for a spectrum.
    #[must_use]
    pub fn gamma(mut self, gamma: f64) -> Self {
        self.extrapolation.gamma = Some(gamma);
        self
    }
}

has_settings!(PararealRichardson<P, S>);
pipelined!(PararealRichardson<P, S>, P: Propagator<S>);

impl<P: Propagator<S> + Clone, S: State> Pipelined for PararealRichardson<P, S> {
    type Method = PararealSlices<P, Refined<P>, S, Extrapolation>;

    fn method(&self) -> Self::Method {
        self.method_with(self.fine())
    }
}

impl<P: Propagator<S> + Clone, S: State> PararealRichardson<P, S> {
    pub(crate) fn fine(&self) -> Refined<P> {
        Refined::new(self.method.clone(), self.extrapolation.refinement)
    }

    pub(crate) fn method_with<F: Propagator<S>>(
        &self,
        fine: F,
    ) -> PararealSlices<P, F, S, Extrapolation> {
        PararealSlices::new(self.method.clone(), fine, self.extrapolation.clone())
    }
}

#[derive(Clone, Debug)]
pub struct Extrapolation {
    refinement: usize,
    order: Option<usize>,
    gamma: Option<f64>,
    weights: [f64; 2],
}

impl Weighting for Extrapolation {
    fn prepare(&mut self, coarse: &Profile) -> Result<()> {
        if self.refinement < 2 {
            return Err(Error::invalid(
                "refinement",
                self.refinement,
                "must be at least 2",
            ));
        }
        let why = "the method does not state it, so give it with `order`";
        let order = self
            .order
            .or(coarse.order)
            .ok_or_else(|| Error::invalid("order", "none", why))?;
        check_count("order", order, 2 * MAX_NODES)?;
        check_finite("gamma", self.gamma.unwrap_or(0.0))?;
        let alpha = (1.0 - (self.refinement as f64).powi(order as i32)).recip();
        self.weights = [alpha, self.gamma.map_or(1.0, |gamma| alpha + gamma)];
        Ok(())
    }

    #[inline(always)]
    fn weights(&self) -> Option<[f64; 2]> {
        Some(self.weights)
    }
}
