//! The improved predictor-corrector iteration.

use super::predictor::{
    Correction, ImplicitPredictor, Predictor, PropagatorPredictor, predict_checked,
};
use crate::engine::JumpNorm;
use crate::engine::pipeline::{
    Arrival, Pipelined, Quality, SliceMethod, Slot, SlotPropagator, pipelined,
};
use crate::error::{Error, Result};
use crate::problem::Implicit;
use crate::propagator::{Dirk, History, Profile, Propagator};
use crate::run::{Settings, StopRule, Work, has_settings};
use crate::span::Span;
use crate::state::{State, zero_like};
use crate::tableau::BackwardEuler;

/// The improved predictor-corrector iteration of Garrido, Lee, Fladmark and Espedal (2006).
///
/// A serial predictor takes one step per slice, and the corrector redoes all slices at once with
/// fine steps. The predictor learns from the jumps between the two. The result is the corrector's
/// values, and a slice retires once the jump at its start is within the tolerance. After k
/// iterations the first k slices equal serial stepping, whatever the [`Correction`].
///
/// The paper's own rule is [`StopRule::LastGap`], which can stop on a wrong answer. Under
/// [`StopRule::LargestChange`] each jump has to be within the tolerance too.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |t: f64, u: &f64, du: &mut f64| *du = t - u * u;
/// let grid = TimeGrid::uniform(0.0, 2.0, 16)?;
/// let solution = PredictorCorrector::new(Newton::new(f), 8).tolerance(1e-9).solve(&grid, 1.0)?;
///
/// let mut serial = 1.0;
/// Dirk::new(BackwardEuler, Newton::new(f)).steps(16 * 8).propagate(0.0, 2.0, &mut serial)?;
/// assert!((solution.end() - serial).abs() < 1e-8 && solution.iterations() < 8);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PredictorCorrector<G, F, S> {
    pub(crate) predictor: G,
    pub(crate) corrector: F,
    settings: Settings<S>,
}

impl<P: Implicit<S> + Clone, S: State>
    PredictorCorrector<ImplicitPredictor<P, S>, Dirk<BackwardEuler, P, S>, S>
{
    /// Backward Euler on both levels: one step per slice, and `steps` (p) of them.
    pub fn new(problem: P, steps: usize) -> Self {
        Self {
            predictor: ImplicitPredictor::new(problem.clone(), Correction::Fas),
            corrector: Dirk::new(BackwardEuler, problem).steps(steps),
            settings: Settings::default(),
        }
    }

    /// Chooses how the predictor learns. The default is [`Correction::Fas`].
    #[must_use]
    pub fn correction(mut self, correction: Correction) -> Self {
        self.predictor.correction = correction;
        self
    }
}

impl<G: Propagator<S>, F: Propagator<S>, S: State>
    PredictorCorrector<PropagatorPredictor<G, S>, F, S>
{
    /// Any two propagators, with [`Correction::Additive`].
    pub fn from_propagators(coarse: G, fine: F) -> Self {
        Self {
            predictor: PropagatorPredictor::new(coarse),
            corrector: fine,
            settings: Settings::default(),
        }
    }
}

has_settings!(PredictorCorrector<G, F, S>);
pipelined!(PredictorCorrector<G, F, S>, G: Predictor<S>, F: Propagator<S>);

impl<G: Predictor<S>, F: Propagator<S> + Clone, S: State> Pipelined
    for PredictorCorrector<G, F, S>
{
    type Method = CorrectorSlices<G, F, S>;

    fn method(&self) -> Self::Method {
        CorrectorSlices::new(self.predictor.clone(), self.corrector.clone())
    }
}

#[derive(Clone)]
pub struct CorrectorSlices<G, F, S> {
    predictor: G,
    corrector: SlotPropagator<F, S>,
}

impl<G, F: Propagator<S>, S: State> CorrectorSlices<G, F, S> {
    pub(crate) fn new(predictor: G, corrector: F) -> Self {
        let corrector = SlotPropagator::new(corrector);
        Self {
            predictor,
            corrector,
        }
    }
}

pub struct Prediction<S> {
    predicted: S,
    corrected: S,
    tau: S,
    /// Why `tau` could not be updated, which only matters if there is another prediction.
    update_error: Option<Box<Error>>,
}

impl<G: Predictor<S>, F: Propagator<S> + Clone, S: State> SliceMethod<S>
    for CorrectorSlices<G, F, S>
{
    type Data = Prediction<S>;
    const TERMINATES: bool = true;

    fn prepare(&mut self, _u0: &S) -> Result<Profile> {
        Ok(Profile::of_pair(
            &self.predictor.prepare()?,
            &self.corrector.prepare()?,
            [],
        ))
    }

    fn predict(
        &mut self,
        span: Span,
        start: &S,
        history: History<'_, S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Prediction<S>> {
        work.coarse += 1;
        predict_checked(&mut self.predictor, span, (start, end), history, None)?;
        Ok(Prediction {
            predicted: end.clone(),
            corrected: end.clone(),
            tau: zero_like(start),
            update_error: None,
        })
    }

    fn fine(&mut self, slots: &mut [Slot<S, Prediction<S>>], work: &mut Work) {
        self.corrector
            .run(slots, |values| &mut values.corrected, work);
        for slot in slots.iter_mut().filter(|slot| slot.error.is_none()) {
            let data = &mut slot.data;
            let values = [&slot.start, &data.predicted, &data.corrected];
            let outcome = self.predictor.update(slot.span, values, &mut data.tau);
            data.update_error = outcome.err().map(Box::new);
        }
    }

    fn correct(
        &mut self,
        slot: &mut Slot<S, Prediction<S>>,
        arrival: &Arrival<'_, S>,
        norm: &mut JumpNorm<S>,
        end: &mut S,
        _work: &mut Work,
    ) -> Result<Quality> {
        end.set_to(&slot.data.corrected);
        let mut quality = Quality::default();
        if arrival.rule.is_some() {
            // At first the neighbour may have started from a guess, which `slot.end` still holds.
            let handed_on = if slot.iterations == 1 {
                &slot.end
            } else {
                &slot.data.predicted
            };
            quality.jump = norm.error([end, handed_on], &slot.start);
            quality.skips_event = self.corrector.separates(slot.span.end, end, handed_on);
        }
        // Some corrections stand still far from the solution, so no change is not enough.
        if arrival.rule == Some(StopRule::LargestChange) {
            quality.residual = quality.jump;
        }
        Ok(quality)
    }

    /// The predictor of the next iteration.
    fn hand_on(
        &mut self,
        slot: &mut Slot<S, Prediction<S>>,
        history: History<'_, S>,
        value: &mut S,
        work: &mut Work,
    ) -> Result<()> {
        (slot.data.update_error.take()).map_or(Ok(()), |error| Err(*error))?;
        work.coarse += 1;
        value.set_to(&slot.start);
        let (states, tau) = ((&slot.start, &mut *value), Some(&slot.data.tau));
        predict_checked(&mut self.predictor, slot.span, states, history, tau)?;
        slot.data.predicted.set_to(value);
        Ok(())
    }

    #[inline(always)]
    fn separates(&mut self, time: f64, a: &S, b: &S) -> bool {
        self.corrector.separates(time, a, b)
    }

    fn step(&mut self, span: Span, u: &mut S, _: &mut JumpNorm<S>, work: &mut Work) -> Result<()> {
        self.corrector.step(span, u, work).map(drop)
    }
}
