//! Whether a run will pay, before it is made.

mod probe;
mod report;
mod stand_in;

pub use report::{Forecast, Outlook};

use self::probe::forecast;
use self::stand_in::Uncorrected;
use crate::driver::parareal::{Parareal, PararealSlices, Plain};
use crate::driver::predictor::Predictor;
use crate::driver::predictor_corrector::{CorrectorSlices, PredictorCorrector};
use crate::driver::richardson::PararealRichardson;
use crate::error::Result;
use crate::propagator::Propagator;
use crate::schedule::TimeGrid;
use crate::state::State;

impl<G, F, S> Parareal<G, F, S>
where
    G: Propagator<S> + Clone + Send,
    F: Propagator<S> + Clone + Send,
    S: State + Send,
{
    /// Predicts the iterations and the time of a run from `u0`. See [`Forecast`].
    ///
    /// # Errors
    /// If a setting is invalid, or the fine propagator fails on the first slice.
    pub fn forecast(&self, grid: &TimeGrid, u0: &S) -> Result<Forecast> {
        let levels = (self.coarse.clone(), self.fine.clone());
        forecast(self, grid, u0, levels, |fine| {
            PararealSlices::new(self.coarse.clone(), fine, Plain)
        })
    }
}

impl<P: Propagator<S> + Clone + Send, S: State + Send> PararealRichardson<P, S> {
    /// Predicts the iterations and the time of a run from `u0`. See [`Forecast`].
    ///
    /// # Errors
    /// If a setting is invalid, or the fine steps fail on the first slice.
    pub fn forecast(&self, grid: &TimeGrid, u0: &S) -> Result<Forecast> {
        let levels = (self.method.clone(), self.fine());
        forecast(self, grid, u0, levels, |fine| self.method_with(fine))
    }
}

impl<G, F, S> PredictorCorrector<G, F, S>
where
    G: Predictor<S> + Send,
    F: Propagator<S> + Clone + Send,
    S: State + Send,
{
    /// Predicts the iterations and the time of a run from `u0`. See [`Forecast`].
    ///
    /// # Errors
    /// If a setting is invalid, or the corrector fails on the first slice.
    pub fn forecast(&self, grid: &TimeGrid, u0: &S) -> Result<Forecast> {
        let levels = (Uncorrected(self.predictor.clone()), self.corrector.clone());
        forecast(self, grid, u0, levels, |fine| {
            CorrectorSlices::new(self.predictor.clone(), fine)
        })
    }
}
