//! Calls of f beside those of a step, which tell what its error estimate cannot.

use super::clock::Clock;
use super::interpolant::Interpolant;
use super::stepper::{Stepper, Trial};
use super::weights::{StepNorm, Weights};
use crate::error::Result;
use crate::span::Span;
use crate::state::{State, larger, require_finite};
use crate::tolerance::{Components, uncertainty};

/// A defect of this many tolerances inside a step is a pulse that its stages missed.
const PULSE: f64 = 30.0;
/// An error estimate may see as little as this share of what a jump does to a step.
const JUMP_SHARE: f64 = 2e-3;
/// A pole in time is looked for in steps of up to this many spacings of the times.
const POLE_STEP: f64 = 128.0;
/// At a pole, f is four times as large as it is this many steps to either side.
const POLE_DISTANCE: f64 = 12.0;

/// A method, and states to call its f on.
pub(super) struct Probes<'a, M, S> {
    pub(super) stepper: &'a mut M,
    pub(super) work: &'a mut [S; 4],
}

impl<M: Stepper<S>, S: State> Probes<'_, M, S> {
    /// The length of the first step of `stretch` from `u`, whose f is `slope`, after Hairer,
    /// Nørsett and Wanner (1993, section II.4).
    pub(super) fn first_step(
        &mut self,
        stretch: Span,
        [u, slope]: [&S; 2],
        norm: &StepNorm<'_>,
    ) -> f64 {
        let [probe, change, ..] = self.work;
        let (length, speed) = (stretch.length.abs(), norm.measure(slope, u, u));
        let share = 0.01 * norm.measure(u, u, u) / (speed * length);
        let share = match share > 0.0 && share.is_finite() {
            true => share.min(1.0),
            false => 1e-6,
        };
        let trial = share * length;
        probe.set_combination((1.0, u), [(share * stretch.length, slope)]);
        if self
            .stepper
            .slope(stretch.at(share), probe, change)
            .is_err()
        {
            change.set_to(u);
            return trial;
        }
        change.add_scaled(-1.0, slope);
        let bending = norm.measure(change, u, probe) / trial;
        let power = f64::from(self.stepper.error_power());
        match (0.01 / larger(speed, bending)).powf(power.recip()) {
            step if step > 0.0 => step.min(100.0 * trial),
            _ => trial,
        }
    }

    /// Accepts the error of rounding the times: their spacing times the change of f with time.
    ///
    /// That lets a step pass a smooth f at times so large that it is a staircase. A jump, which
    /// lies in one half of the step, counts far less, since estimates underrate its error.
    #[cold]
    pub(super) fn allow_for_rounded_times(
        &mut self,
        trial: &Trial<'_, S>,
        spacing: f64,
        weights: &mut Weights<'_>,
    ) -> Result<()> {
        let [first, second, ..] = self.work;
        self.stepper.slope(trial.span.at(0.5), trial.start, first)?;
        self.stepper.slope(trial.span.end, trial.start, second)?;
        second.add_scaled(-1.0, first);
        first.add_scaled(-1.0, trial.slope);
        require_finite(trial.span.end, first)?;
        require_finite(trial.span.end, second)?;
        weights.allow([first, second], |a, b| {
            spacing * (2.0 * a.min(b) + JUMP_SHARE * a.max(b))
        });
        Ok(())
    }

    /// Whether f has a pole in time here, which would otherwise pass for a series of jumps.
    #[inline(always)]
    pub(super) fn is_at_pole(
        &mut self,
        trial: &Trial<'_, S>,
        clock: &Clock<'_>,
        weights: &Weights<'_>,
    ) -> bool {
        let span = trial.span;
        if span.length.abs() > POLE_STEP * clock.spacing() || span.start == span.end {
            return false;
        }
        let distance = POLE_DISTANCE * span.length.abs().max(16.0 * clock.spacing());
        let sides = [-1.0, 1.0].map(|side| span.start + side * distance);
        if sides.iter().any(|&time| clock.readable(time) != time) {
            return false;
        }
        let [below, above, end, _] = self.work;
        for (time, slope) in [
            (sides[0], &mut *below),
            (sides[1], &mut *above),
            (span.end, &mut *end),
        ] {
            if self.stepper.slope(time, trial.start, slope).is_err() {
                slope.set_to(trial.start);
                return false;
            }
        }
        (0..weights.count()).any(|index| {
            let [start, end, below, above] =
                [trial.slope, end, below, above].map(|f| weights.size(f, index));
            // At either edge of a short pulse, f is zero on one side of the step.
            let near = start.min(end);
            start != end && near > 4.0 * larger(below, above)
        })
    }

    /// Finds what f adds in this step to the unknowns that start it at zero, if there are any.
    #[cold]
    pub(super) fn note_births(
        &mut self,
        trial: &Trial<'_, S>,
        weights: &mut Weights<'_>,
    ) -> Result<()> {
        let is_born =
            |index| weights.starts_at_zero(trial, index) && weights.size(trial.end, index) > 0.0;
        if !(0..weights.count()).any(is_born) {
            return Ok(());
        }
        // The step's own end value is no guide, since the step may be unstable.
        let [probe, onset, slope, _] = self.work;
        weights.predict_without_births(trial, probe);
        self.stepper.slope(trial.span.end, probe, slope)?;
        self.stepper
            .defect(trial.span, (trial.span.end, probe), None, onset)?;
        require_finite(trial.span.end, onset)?;
        weights.note_births(trial, [slope, onset]);
        Ok(())
    }

    /// Finds how much round-off, and the tolerance of the other unknowns, change each in this step.
    #[cold]
    pub(super) fn note_uncertainty(
        &mut self,
        trial: &Trial<'_, S>,
        weights: &mut Weights<'_>,
    ) -> Result<()> {
        let (span, stepper) = (trial.span, &mut *self.stepper);
        let increment = |side: f64, u: &S, change: &mut S| {
            // Away from the ends of the step, where f often jumps.
            stepper.defect(
                span,
                (span.at(0.382 + side * S::PRECISION.sqrt()), u),
                None,
                change,
            )
        };
        let components = Components::of(trial.start);
        let is_constant = |index| {
            components.is_some_and(|all| all.distance(trial.start, trial.end, index) == 0.0)
        };
        uncertainty(
            (trial.start, weights.relative()),
            is_constant,
            increment,
            self.work.each_mut(),
        )?;
        let [found, mixed, ..] = self.work;
        if self.stepper.checks_inside() {
            // The matrix of an implicit step carries the round-off of one unknown to others.
            mixed.set_combination((S::PRECISION.powf(0.75) / span.length, trial.start), []);
            self.stepper.displace(span, mixed)?;
            weights.note_uncertainty(trial, mixed);
        }
        weights.note_uncertainty(trial, found);
        Ok(())
    }

    /// The error that the defect f(t, p) − p′ of the step's polynomial p causes, at `position`.
    pub(super) fn defect(
        &mut self,
        position: f64,
        trial: &Trial<'_, S>,
        polynomial: &Interpolant<S>,
        norm: &StepNorm<'_>,
    ) -> Result<f64> {
        let ([value, defect, derivative, _], span) = (&mut *self.work, trial.span);
        polynomial.value(position, value);

        polynomial.derivative(position, span.length.recip(), derivative);
        self.stepper
            .defect(span, (span.at(position), value), Some(derivative), defect)?;
        Ok(norm.measure(defect, trial.start, trial.end))
    }

    /// Reads f between the step's samples, so that no two lie more than the share `gap` of the step
    /// apart. Returns the position of the first pulse.
    pub(super) fn find_pulse(
        &mut self,
        gap: f64,
        trial: &Trial<'_, S>,
        polynomial: &Interpolant<S>,
        norm: &StepNorm<'_>,
    ) -> Result<Option<f64>> {
        for index in 1..self.stepper.samples().len() {
            let (from, to) = (
                self.stepper.samples()[index - 1],
                self.stepper.samples()[index],
            );
            let parts = ((to - from) / gap).ceil();
            for part in 1..parts as usize {
                let position = from + (to - from) * part as f64 / parts;
                if self.defect(position, trial, polynomial, norm)? > PULSE {
                    return Ok(Some(position));
                }
            }
        }
        Ok(None)
    }
}
