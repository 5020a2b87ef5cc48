//! The improved predictor-corrector iteration.

use super::predictor::{
    Correction, ImplicitPredictor, Predictor, PropagatorPredictor, predict_checked,
};
use crate::engine::pipeline::{Arrival, Pipelined, Quality, Scheme, Slot, SlotPropagator, spoil};
use crate::error::{Error, Result};
use crate::problem::Implicit;
use crate::propagator::{Dirk, History, Profile, Propagator};
use crate::run::settings::{Meter, Settings, StopRule, has_settings};
use crate::run::solution::Work;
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

impl<G: Predictor<S>, F: Propagator<S> + Clone, S: State> Pipelined
    for PredictorCorrector<G, F, S>
{
    type Scheme = CorrectorScheme<G, F, S>;

    fn scheme(&self) -> Self::Scheme {
        CorrectorScheme {
            bounds_jumps: self.settings.rule == Some(StopRule::LargestChange),
            ..CorrectorScheme::new(self.predictor.clone(), self.corrector.clone())
        }
    }
}

#[derive(Clone)]
pub struct CorrectorScheme<G, F, S> {
    predictor: G,
    corrector: SlotPropagator<F, S>,
    /// Whether each jump has to be within the tolerance. Some corrections stand still far from the
    /// solution, so no change is not enough.
    bounds_jumps: bool,
}

impl<G, F: Propagator<S>, S: State> CorrectorScheme<G, F, S> {
    pub(crate) fn new(predictor: G, corrector: F) -> Self {
        let corrector = SlotPropagator::new(corrector);
        Self {
            predictor,
            corrector,
            bounds_jumps: false,
        }
    }
}

pub struct Values<S> {
    predicted: S,
    corrected: S,
    memory: S,
    /// Why the memory could not be updated, which only matters if there is another prediction.
    update_error: Option<Box<Error>>,
}

impl<G: Predictor<S>, F: Propagator<S> + Clone, S: State> Scheme<S> for CorrectorScheme<G, F, S> {
    type Data = Values<S>;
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
    ) -> Result<Values<S>> {
        work.coarse += 1;
        predict_checked(&mut self.predictor, span, (start, end), history, None)?;
        Ok(Values {
            predicted: end.clone(),
            corrected: end.clone(),
            memory: zero_like(start),
            update_error: None,
        })
    }

    fn fine(&mut self, slots: &mut [Slot<S, Values<S>>], work: &mut Work) {
        self.corrector
            .run(slots, |values| &mut values.corrected, work);
        for slot in slots
            .iter_mut()
            .filter(|slot| slot.is_finite && slot.error.is_none())
        {
            let data = &mut slot.data;
            let values = [&slot.start, &data.predicted, &data.corrected];
            let outcome = self.predictor.update(slot.span, values, &mut data.memory);
            data.update_error = outcome.err().map(Box::new);
        }
    }

    fn correct(
        &mut self,
        slot: &mut Slot<S, Values<S>>,
        arrival: &Arrival<'_, S>,
        meter: &mut Meter<S>,
        end: &mut S,
        _work: &mut Work,
    ) -> Result<Quality> {
        slot.raise()?;
        end.set_to(&slot.data.corrected);
        let mut quality = Quality::default();
        if arrival.wants_jump || self.bounds_jumps {
            // At first the neighbour may have started from a guess, which `end` still holds.
            let handed_on = if slot.iterations == 1 {
                &slot.end
            } else {
                &slot.data.predicted
            };
            quality.jump = meter.distance(end, handed_on);
        }
        if self.bounds_jumps {
            quality.residual = quality.jump;
        }
        Ok(quality)
    }

    /// The predictor of the next iteration. A failure waits for that one, which may never come.
    fn hand_on(
        &mut self,
        slot: &mut Slot<S, Values<S>>,
        history: History<'_, S>,
        value: &mut S,
        work: &mut Work,
    ) {
        slot.error = slot.data.update_error.take();
        if slot.is_finite && slot.error.is_none() {
            work.coarse += 1;
            value.set_to(&slot.start);
            let (states, memory) = ((&slot.start, &mut *value), Some(&slot.data.memory));
            match predict_checked(&mut self.predictor, slot.span, states, history, memory) {
                Ok(()) => return slot.data.predicted.set_to(value),
                Err(error) => slot.error = Some(Box::new(error)),
            }
        }
        spoil(value, &slot.start);
    }
}
