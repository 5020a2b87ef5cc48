//! The error that each unknown may have in a step.
//!
//! A relative tolerance cannot be met by an unknown that has no size of its own. Four such kinds
//! get a floor under their weight, none of which depends on the units of unrelated unknowns.
//!
//! | the unknown | its floor |
//! |---|---|
//! | is *extinct*: it has decayed far more than the others | r · 1e-30 · its peak · the largest share of its peak that any unknown has kept |
//! | is *vanishing*: it is near the round-off of its peak, and the steps near that of the time | that round-off |
//! | is *young*: it rises from zero faster than the method's order can follow | r · 1e-3 · what f is about to add to it, or if only other young unknowns drive it, the largest of them |
//! | is *uncertain*: it is round-off, or sums the errors of others | what that does to the step, but at most r · 1e-3 · the largest unknown |

use super::stepper::Trial;
use crate::error::Result;
use crate::state::{State, larger};
use crate::tolerance::{Norm, ROUND_OFF, Tolerance};

/// An unknown that is measured beside others counts as at least this share of the largest.
const SMALL_SHARE: f64 = 1e-3;
const EXTINCT: f64 = 1e-30;
/// An unknown within this many ulps of its peak from zero may be about to reach it.
const VANISHED: f64 = 1e3;
/// An unknown that starts a step below this share of its end value rises from zero.
const BIRTH: f64 = 1e-12;
/// An unknown stays young while it grows faster than this power of the time since the first birth.
const YOUNG_POWER: f64 = 3.0;
/// An uncertainty counts once it is this many times the unknown's own weight.
const DOMINANCE: f64 = 4.0;

/// The norm of one attempt at a step, in which an error of 1 is just acceptable.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StepNorm<'a> {
    norm: Norm<'a>,
    /// The share of the whole state's size that adds to the size of each unknown.
    share: f64,
}

impl<'a> StepNorm<'a> {
    /// The norm for a step from `before` to `after`.
    #[inline(always)]
    pub(crate) fn between<S: State>(&self, before: &S, after: &S) -> Norm<'a> {
        let mut norm = self.norm;
        if self.share > 0.0 {
            let size = larger(before.max_norm(), after.max_norm());
            norm.absolute += self.share * norm.relative * size;
        }
        norm
    }

    /// Whether some unknown is measured against its own size alone, which may be next to nothing.
    #[inline(always)]
    pub(crate) fn is_purely_relative(&self) -> bool {
        self.norm.absolute == 0.0 && self.norm.components.is_some()
    }

    #[inline(always)]
    pub(crate) fn measure<S: State>(&self, error: &S, before: &S, after: &S) -> f64 {
        self.between(before, after).rms(error, [before, after])
    }
}

/// What is known of one unknown, or of a whole field.
#[derive(Clone, Copy, Debug, Default)]
struct UnknownHistory {
    peak: f64,
    /// Whether it is reaching zero in a finite time.
    is_vanishing: bool,
    is_young: bool,
    /// What f is about to add to a young unknown, if it does so without the others that are.
    onset: Option<f64>,
    /// The uncertainty of a step over its length.
    uncertainty: f64,
}

/// The young unknowns, which are measured together.
#[derive(Clone, Copy, Debug)]
struct Youth {
    since: f64,
    /// What f is about to add to one of them, and the time by which it has.
    onset: f64,
    onset_end: f64,
}

/// Buffers that outlive a call.
#[derive(Clone, Debug, Default)]
pub(super) struct WeightBuffers {
    histories: Vec<UnknownHistory>,
    /// The absolute tolerances with their floors.
    floors: Vec<f64>,
}

#[derive(Debug)]
pub(super) struct Weights<'a> {
    base: Norm<'a>,
    buffers: &'a mut WeightBuffers,
    /// Whether some unknown has no absolute tolerance.
    is_relative: bool,
    has_floors: bool,
    has_extinct: bool,
    pub(super) has_uncertain: bool,
    youth: Option<Youth>,
}

impl<'a> Weights<'a> {
    pub(super) fn new<S: State>(
        tolerance: &'a Tolerance,
        buffers: &'a mut WeightBuffers,
        u: &S,
    ) -> Result<Self> {
        let mut base = tolerance.norm(S::PRECISION.sqrt(), u)?;
        base.relative = larger(base.relative, ROUND_OFF * S::PRECISION);
        let mut weights = Self {
            is_relative: base.absolute == 0.0 && (base.each.is_empty() || base.each.contains(&0.0)),
            base,
            buffers,
            has_floors: false,
            has_extinct: false,
            has_uncertain: false,
            youth: None,
        };
        weights.restart(u);
        Ok(weights)
    }

    /// Forgets the history of the unknowns.
    pub(super) fn restart<S: State>(&mut self, u: &S) {
        (self.has_extinct, self.has_uncertain, self.youth) = (false, false, None);
        self.buffers.histories.clear();
        for index in 0..if self.is_relative { self.count() } else { 0 } {
            let peak = self.size(u, index);
            (self.buffers.histories).push(UnknownHistory {
                peak,
                ..UnknownHistory::default()
            });
        }
    }

    /// The number of sizes that a state has: one for a field.
    #[inline(always)]
    pub(super) fn count(&self) -> usize {
        self.base
            .components
            .map_or(1, |components| components.count())
    }

    #[inline(always)]
    pub(super) fn size<S: State>(&self, u: &S, index: usize) -> f64 {
        match self.base.components {
            Some(components) => components.size(u, index),
            None => u.max_norm(),
        }
    }

    pub(super) fn relative(&self) -> f64 {
        self.base.relative
    }

    #[inline(always)]
    pub(super) fn norm(&self) -> StepNorm<'_> {
        let (mut norm, is_whole) = (self.base, self.base.components.is_none());
        match self.has_floors {
            true if is_whole => norm.absolute += self.buffers.floors[0],
            true => norm.each = &self.buffers.floors,
            false => {}
        }
        let share = if is_whole && self.is_relative {
            SMALL_SHARE
        } else {
            0.0
        };
        StepNorm { norm, share }
    }

    /// A norm that is safe for guesses, since an unknown at zero has a weight in it.
    pub(super) fn rough_norm(&self) -> StepNorm<'a> {
        let share = if self.is_relative { SMALL_SHARE } else { 0.0 };
        StepNorm {
            norm: self.base,
            share,
        }
    }

    /// Sets the floors for a step of length `h` from `u`.
    #[inline(always)]
    pub(super) fn prepare<S: State>(&mut self, h: f64, u: &S) {
        self.has_floors = false;
        if self.has_extinct || self.has_uncertain || self.youth.is_some() {
            self.set_floors(h, u);
        }
    }

    #[cold]
    fn set_floors<S: State>(&mut self, h: f64, u: &S) {
        let (mut kept, mut young) = (0.0, self.youth.map_or(0.0, |youth| youth.onset));
        for (index, history) in self.buffers.histories.iter().enumerate() {
            let size = self.size(u, index);
            kept = larger(kept, if size > 0.0 { size / history.peak } else { 0.0 });
            young = larger(young, if history.is_young { size } else { 0.0 });
        }
        let relative = self.base.relative;
        let most_uncertain = SMALL_SHARE * relative * u.max_norm();
        self.clear_floors();
        for (floor, history) in self.buffers.floors.iter_mut().zip(&self.buffers.histories) {
            if *floor == 0.0 {
                let beside = if history.is_young {
                    SMALL_SHARE * history.onset.unwrap_or(young)
                } else {
                    0.0
                };
                let round_off = f64::from(history.is_vanishing) * S::PRECISION * history.peak;
                *floor = round_off
                    + relative * (EXTINCT * history.peak * kept + beside)
                    + (h.abs() * history.uncertainty).min(most_uncertain);
            }
        }
    }

    fn clear_floors(&mut self) {
        let count = self.count();
        self.buffers.floors.clear();
        self.buffers.floors.extend_from_slice(self.base.each);
        self.buffers.floors.resize(count, 0.0);
        self.has_floors = true;
    }

    /// Accepts an `error` more, in this attempt alone. It follows from the sizes of two states.
    pub(super) fn allow<S: State>(&mut self, [a, b]: [&S; 2], error: impl Fn(f64, f64) -> f64) {
        if !self.has_floors {
            self.clear_floors();
        }
        for index in 0..self.count() {
            self.buffers.floors[index] += error(self.size(a, index), self.size(b, index));
        }
    }

    /// From now on, accepts the round-off of its peak in an unknown of `u` that has fallen that far.
    #[cold]
    pub(super) fn note_vanishing<S: State>(&mut self, u: &S) {
        for index in 0..self.buffers.histories.len() {
            let size = self.size(u, index);
            let history = &mut self.buffers.histories[index];
            history.is_vanishing = size <= VANISHED * S::PRECISION * history.peak;
            self.has_extinct |= history.is_vanishing;
        }
    }

    /// Follows the unknowns through an accepted step.
    #[inline(always)]
    pub(super) fn accept<S: State>(&mut self, trial: &Trial<'_, S>) {
        self.has_extinct = false;
        for index in 0..self.buffers.histories.len() {
            // A field cannot decay more than itself.
            let Some(components) = self.base.components else {
                break;
            };
            let size = components.size(trial.end, index);
            let history = &mut self.buffers.histories[index];
            history.peak = history.peak.max(size);
            history.is_vanishing &= size <= VANISHED * S::PRECISION * history.peak;
            self.has_extinct |= size < EXTINCT * history.peak || history.is_vanishing;
        }
        if let Some(youth) = self.youth {
            self.grow_up(youth, trial);
        }
    }

    #[cold]
    fn grow_up<S: State>(&mut self, mut youth: Youth, trial: &Trial<'_, S>) {
        let span = trial.span;
        let growth = 1.0 + YOUNG_POWER * (span.length / (span.end - youth.since)).abs().min(1.0);
        let is_born =
            |index| self.size(trial.start, index) == 0.0 && self.size(trial.end, index) > 0.0;
        let (mut has_young, has_births) = (false, (0..self.count()).any(is_born));
        let has_set_in = (span.end - youth.onset_end) * span.length.signum() >= 0.0;
        for index in 0..self.count() {
            let (before, after) = (self.size(trial.start, index), self.size(trial.end, index));
            let history = &mut self.buffers.histories[index];
            history.peak = history.peak.max(after);
            history.is_young &= after >= growth * before || span.start == span.end;
            // One that stays at zero waits only while births travel towards it.
            history.is_young &= after > 0.0 || has_births || !has_set_in && history.onset.is_some();
            if has_set_in {
                history.onset = history.onset.map(|_| 0.0);
            }
            has_young |= history.is_young && after > 0.0;
        }
        if has_set_in {
            youth.onset = 0.0;
        }
        self.youth = (has_young || youth.onset > 0.0).then_some(youth);
        if self.youth.is_none() {
            (self.buffers.histories.iter_mut()).for_each(|history| history.is_young = false);
        }
    }

    /// Whether the step takes this unknown from zero, or leaves it there.
    pub(super) fn starts_at_zero<S: State>(&self, trial: &Trial<'_, S>, index: usize) -> bool {
        let after = self.size(trial.end, index);
        self.is_relative && self.size(trial.start, index) <= BIRTH * after && after.is_finite()
    }

    /// Writes the end of an Euler step that leaves out the unknowns that start at zero.
    pub(super) fn predict_without_births<S: State>(&self, trial: &Trial<'_, S>, out: &mut S) {
        out.set_to(trial.start);
        let Some(components) = self.base.components else {
            return;
        };
        out.add_scaled(trial.span.length, trial.slope);
        for index in components
            .indices()
            .filter(|&index| self.starts_at_zero(trial, index))
        {
            components
                .reals(index)
                .for_each(|real| out.set_component(real, 0.0));
        }
    }

    /// Declares the unknowns that start at zero young. `onset` is what f adds to them in the step,
    /// and `slope` is f without them.
    pub(super) fn note_births<S: State>(&mut self, trial: &Trial<'_, S>, [slope, onset]: [&S; 2]) {
        let span = trial.span;
        let mut youth = self.youth.unwrap_or(Youth {
            since: span.start,
            onset: 0.0,
            onset_end: span.end,
        });
        for index in 0..self.count() {
            if self.starts_at_zero(trial, index) {
                let size = self.size(onset, index);
                let is_direct = self.size(slope, index) > 0.0;
                let history = &mut self.buffers.histories[index];
                let known = history.onset.filter(|_| history.is_young).unwrap_or(0.0);
                history.onset = (is_direct || known > 0.0).then(|| larger(known, size));
                history.is_young = true;
                if is_direct && size > known {
                    youth.onset_end = span.end;
                }
                if size > youth.onset {
                    (youth.onset, youth.onset_end) = (size, span.end);
                }
            }
        }
        self.youth = Some(youth);
    }

    /// Whether the step fails on an unknown so small that a floor for uncertainty could save it.
    pub(super) fn may_be_uncertain<S: State>(&self, trial: &Trial<'_, S>, is_solved: bool) -> bool {
        let most = SMALL_SHARE * self.base.relative * trial.start.max_norm();
        let is_suspect = |index: usize| {
            let weight = self.own_weight(trial, index);
            // An iteration aims far below the tolerance.
            let bound = if is_solved { weight } else { 0.0 };
            weight < most && bound < self.size(trial.error, index)
        };
        self.is_relative && self.base.components.is_some() && (0..self.count()).any(is_suspect)
    }

    /// Takes note of the `uncertainty` of a step. A sample of round-off may be small by chance, so
    /// an earlier one fades and is not dropped.
    pub(super) fn note_uncertainty<S: State>(&mut self, trial: &Trial<'_, S>, uncertainty: &S) {
        let h = trial.span.length.abs();
        self.has_uncertain = false;
        for index in 0..self.count() {
            let (weight, sample) = (self.own_weight(trial, index), self.size(uncertainty, index));
            let rate = &mut self.buffers.histories[index].uncertainty;
            *rate = larger(0.8 * *rate, sample / h);
            match h * *rate > DOMINANCE * weight {
                true => self.has_uncertain = true,
                false => *rate = 0.0,
            }
        }
    }

    fn own_weight<S: State>(&self, trial: &Trial<'_, S>, index: usize) -> f64 {
        let size = larger(self.size(trial.start, index), self.size(trial.end, index));
        self.base.weight::<S>(index, size)
    }
}
