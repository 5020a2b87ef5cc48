//! Parareal, and the weighted form of it that Richardson extrapolation needs.

use crate::engine::pipeline::{
    Arrival, CORRECTION_ALLOWANCE, Pipelined, Quality, Scheme, Slot, SlotPropagator, spoil,
};
use crate::error::Result;
use crate::propagator::{History, Profile, Propagator, advance};
use crate::run::settings::{Meter, Settings, has_settings};
use crate::run::solution::Work;
use crate::span::Span;
use crate::state::{Scratch, State, require_finite};

/// The Parareal iteration of Lions, Maday and Turinici (2001), pipelined.
///
/// The fine propagator F runs on all slices at once, and the cheap coarse one G carries the
/// corrections along: Uₙ₊₁ ← F(old Uₙ) + G(new Uₙ) − G(old Uₙ). After k iterations the first k
/// slices have the bits of serial fine stepping, even where G overflows or fails.
///
/// [`Driver`](crate::Driver) runs it, and [`Configure`](crate::Configure) has its settings.
///
/// ```
/// use paratime::prelude::*;
///
/// let spring = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
/// let coarse = RungeKutta::new(Rk4, spring);
/// let fine = RungeKutta::new(Rk4, spring).steps(100);
/// let grid = TimeGrid::uniform(0.0, 10.0, 64)?;
/// let solution = Parareal::new(coarse, fine).tolerance(1e-10).solve(&grid, [0.0, 1.0])?;
/// assert!((solution.end()[0] - 10.0_f64.sin()).abs() < 1e-10);
/// assert!(solution.iterations() <= 3);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Parareal<G, F, S> {
    pub(crate) coarse: G,
    pub(crate) fine: F,
    settings: Settings<S>,
}

impl<G: Propagator<S>, F: Propagator<S>, S: State> Parareal<G, F, S> {
    /// Parareal that converges to serial stepping with `fine`, one call per slice.
    pub fn new(coarse: G, fine: F) -> Self {
        let settings = Settings::default();
        Self {
            coarse,
            fine,
            settings,
        }
    }
}

has_settings!(Parareal<G, F, S>);

impl<G, F, S> Pipelined for Parareal<G, F, S>
where
    G: Propagator<S> + Clone,
    F: Propagator<S> + Clone,
    S: State,
{
    type Scheme = PararealScheme<G, F, S, Plain>;

    fn scheme(&self) -> Self::Scheme {
        PararealScheme::new(self.coarse.clone(), self.fine.clone(), Plain)
    }
}

/// How the coarse values enter the iteration.
pub trait Weighting: Clone {
    /// Checks the settings, given the coarse propagator's profile.
    fn prepare(&mut self, coarse: &Profile) -> Result<()>;

    /// α and α + γ, where the limit steps by F + α (G − F) and corrections are (α + γ) ΔG.
    fn weights(&self) -> Option<[f64; 2]>;
}

#[derive(Clone)]
pub struct Plain;

impl Weighting for Plain {
    fn prepare(&mut self, _coarse: &Profile) -> Result<()> {
        Ok(())
    }

    #[inline(always)]
    fn weights(&self) -> Option<[f64; 2]> {
        None
    }
}

#[derive(Clone)]
pub struct PararealScheme<G, F, S, W> {
    coarse: G,
    fine: SlotPropagator<F, S>,
    weighting: W,
    scratch: Scratch<S>,
}

/// What the two propagators made of a slice's start value.
pub struct Values<S> {
    coarse: S,
    fine: S,
}

impl<G: Propagator<S>, F: Propagator<S>, S: State, W> PararealScheme<G, F, S, W> {
    pub(crate) fn new(coarse: G, fine: F, weighting: W) -> Self {
        Self {
            coarse,
            fine: SlotPropagator::new(fine),
            weighting,
            scratch: Scratch::default(),
        }
    }
}

/// A coarse step whose failure is a NaN, which later iterations overwrite.
#[inline(always)]
fn try_coarse<S: State>(
    coarse: &mut impl Propagator<S>,
    span: Span,
    start: Option<&S>,
    history: History<'_, S>,
    end: &mut S,
    work: &mut Work,
) -> Result<()> {
    let Some(start) = start else {
        end.scale_by(f64::NAN);
        return Ok(());
    };
    work.coarse += 1;
    let history = history.filter(|(_, previous)| previous.max_norm().is_finite());
    match advance(coarse, span, start, history, end) {
        Err(error) if !error.is_misuse() => spoil(end, start),
        outcome => return outcome,
    }
    Ok(())
}

impl<G, F, S, W> Scheme<S> for PararealScheme<G, F, S, W>
where
    G: Propagator<S> + Clone,
    F: Propagator<S> + Clone,
    S: State,
    W: Weighting,
{
    type Data = Values<S>;
    const TERMINATES: bool = true;

    fn prepare(&mut self, _u0: &S) -> Result<Profile> {
        let coarse = self.coarse.profile()?;
        self.weighting.prepare(&coarse)?;
        let weights = self.weighting.weights();
        let mut profile = Profile::of_pair(
            &coarse,
            &self.fine.prepare()?,
            weights.into_iter().flatten(),
        );
        // Extrapolation needs the one-step method on both levels.
        profile.uses_history &= weights.is_none();
        Ok(profile)
    }

    #[inline(always)]
    fn predict(
        &mut self,
        span: Span,
        start: &S,
        history: History<'_, S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Values<S>> {
        let start = start.max_norm().is_finite().then_some(start);
        try_coarse(&mut self.coarse, span, start, history, end, work)?;
        Ok(Values {
            coarse: end.clone(),
            fine: end.clone(),
        })
    }

    fn fine(&mut self, slots: &mut [Slot<S, Values<S>>], work: &mut Work) {
        self.fine.run(slots, |values| &mut values.fine, work);
        if let Some([alpha, _]) = self.weighting.weights() {
            for Slot { data, .. } in slots {
                let difference = self.scratch.one(&data.fine);
                difference.set_combination((1.0, &data.coarse), [(-1.0, &data.fine)]);
                data.fine.add_scaled(alpha, difference);
            }
        }
    }

    #[inline(always)]
    fn correct(
        &mut self,
        slot: &mut Slot<S, Values<S>>,
        arrival: &Arrival<'_, S>,
        meter: &mut Meter<S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Quality> {
        let mut quality = Quality::default();
        if arrival.wants_jump {
            quality.jump = meter.distance(&slot.data.fine, &slot.end);
        }
        let weights = self.weighting.weights();
        let start = slot.is_finite.then_some(&slot.start);
        if arrival.is_unmoved {
            if arrival.is_final {
                slot.raise()?;
                if weights.is_some() && !slot.data.fine.max_norm().is_finite() {
                    // The limit needs the coarse step too, so its failure is called up again.
                    advance(&mut self.coarse, slot.span, &slot.start, None, end)?;
                    require_finite(slot.span.end, &slot.data.fine)?;
                }
            } else if arrival.history.is_some() {
                let coarse = &mut slot.data.coarse;
                try_coarse(
                    &mut self.coarse,
                    slot.span,
                    start,
                    arrival.history,
                    coarse,
                    work,
                )?;
            }
            // A copy, since a coarse value that overflowed would not cancel.
            end.set_to(&slot.data.fine);
            return Ok(quality);
        }
        let (values, fresh) = (&mut slot.data, self.scratch.one(&slot.start));
        try_coarse(
            &mut self.coarse,
            slot.span,
            start,
            arrival.history,
            fresh,
            work,
        )?;
        match weights {
            None => {
                end.set_combination((1.0, fresh), [(-1.0, &values.coarse), (1.0, &values.fine)])
            }
            Some([_, weight]) => {
                end.set_combination((1.0, fresh), [(-1.0, &values.coarse)]);
                end.scale_by(weight);
                end.add_scaled(1.0, &values.fine);
            }
        }
        // The jumps are those of the old iterate, and vouch for the new one only if it lies near.
        if arrival.bound.is_some() || arrival.wants_jump {
            quality.residual = meter.distance(end, &values.fine) / CORRECTION_ALLOWANCE;
        }
        std::mem::swap(&mut values.coarse, fresh);
        Ok(quality)
    }
}
