//! Parareal, and the weighted form of it that Richardson extrapolation needs.

use crate::engine::JumpNorm;
use crate::engine::pipeline::{
    Arrival, CORRECTION_ALLOWANCE, Pipelined, Quality, SliceMethod, Slot, SlotPropagator, pipelined,
};
use crate::error::Result;
use crate::propagator::{History, Profile, Propagator, advance};
use crate::run::{Settings, StopRule, Work, has_settings};
use crate::span::Span;
use crate::state::{Scratch, State, require_finite};

/// The Parareal iteration of Lions, Maday and Turinici (2001), pipelined.
///
/// The fine propagator F runs on all slices at once, and the cheap coarse one G carries the
/// corrections along: Uₙ₊₁ ← F(old Uₙ) + G(new Uₙ) − G(old Uₙ). After k iterations the first k
/// slices have the bits of serial fine stepping. Where G overflows or fails, the run
/// [recovers](crate::Solution::recoveries).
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
pipelined!(Parareal<G, F, S>, G: Propagator<S>, F: Propagator<S>);

impl<G, F, S> Pipelined for Parareal<G, F, S>
where
    G: Propagator<S> + Clone,
    F: Propagator<S> + Clone,
    S: State,
{
    type Method = PararealSlices<G, F, S, Plain>;

    fn method(&self) -> Self::Method {
        PararealSlices::new(self.coarse.clone(), self.fine.clone(), Plain)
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
pub struct PararealSlices<G, F, S, W> {
    coarse: G,
    fine: SlotPropagator<F, S>,
    weighting: W,
    scratch: Scratch<S>,
}

/// What the two propagators made of a slice's start value.
pub struct EndValues<S> {
    coarse: S,
    fine: S,
}

impl<G: Propagator<S>, F: Propagator<S>, S: State, W> PararealSlices<G, F, S, W> {
    pub(crate) fn new(coarse: G, fine: F, weighting: W) -> Self {
        Self {
            coarse,
            fine: SlotPropagator::new(fine),
            weighting,
            scratch: Scratch::default(),
        }
    }
}

/// Turns the value of F into that of the limit, F + α (G − F).
#[inline(always)]
fn extrapolate<S: State>(fine: &mut S, coarse: &S, alpha: f64, difference: &mut S) {
    difference.set_combination((1.0, coarse), [(-1.0, &*fine)]);
    fine.add_scaled(alpha, difference);
}

impl<G, F, S, W> SliceMethod<S> for PararealSlices<G, F, S, W>
where
    G: Propagator<S> + Clone,
    F: Propagator<S> + Clone,
    S: State,
    W: Weighting,
{
    type Data = EndValues<S>;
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
    ) -> Result<EndValues<S>> {
        work.coarse += 1;
        advance(&mut self.coarse, span, start, history, end)?;
        Ok(EndValues {
            coarse: end.clone(),
            fine: end.clone(),
        })
    }

    fn fine(&mut self, slots: &mut [Slot<S, EndValues<S>>], work: &mut Work) {
        self.fine.run(slots, |values| &mut values.fine, work);
        if let Some([alpha, _]) = self.weighting.weights() {
            for slot in slots.iter_mut().filter(|slot| slot.error.is_none()) {
                let (data, difference) = (&mut slot.data, self.scratch.one(&slot.start));
                extrapolate(&mut data.fine, &data.coarse, alpha, difference);
            }
        }
    }

    #[inline(always)]
    fn correct(
        &mut self,
        slot: &mut Slot<S, EndValues<S>>,
        arrival: &Arrival<'_, S>,
        norm: &mut JumpNorm<S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Quality> {
        let (span, start, values) = (slot.span, &slot.start, &mut slot.data);
        let mut quality = Quality::default();
        if arrival.wants_jump() {
            quality.jump = norm.error([&values.fine, &slot.end], start);
        }
        if arrival.is_unmoved {
            if !arrival.is_final && arrival.history.is_some() {
                work.coarse += 1;
                advance(
                    &mut self.coarse,
                    span,
                    start,
                    arrival.history,
                    &mut values.coarse,
                )?;
            }
            // A copy, since G + (F − G) has other bits than F.
            end.set_to(&values.fine);
            return Ok(quality);
        }
        let fresh = self.scratch.one(start);
        work.coarse += 1;
        advance(&mut self.coarse, span, start, arrival.history, fresh)?;
        match self.weighting.weights() {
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
        if arrival.is_judged && arrival.rule != Some(StopRule::LargestChange) {
            quality.residual = norm.error([end, &values.fine], start) / CORRECTION_ALLOWANCE;
        }
        quality.skips_event = arrival.is_judged && self.fine.separates(span.end, end, &values.fine);
        std::mem::swap(&mut values.coarse, fresh);
        Ok(quality)
    }

    #[inline(always)]
    fn separates(&mut self, time: f64, a: &S, b: &S) -> bool {
        self.fine.separates(time, a, b)
    }

    fn step(&mut self, span: Span, u: &mut S, _: &mut JumpNorm<S>, work: &mut Work) -> Result<()> {
        let start = self.fine.step(span, u, work)?;
        let Some([alpha, _]) = self.weighting.weights() else {
            return Ok(());
        };
        // The limit needs the coarse step too.
        let [coarse, difference] = self.scratch.array(start);
        work.coarse += 1;
        advance(&mut self.coarse, span, start, None, coarse)?;
        extrapolate(u, coarse, alpha, difference);
        require_finite(span.end, u)
    }
}
