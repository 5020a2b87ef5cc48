//! The course of an adaptive method across a span: which steps count, and how long the next is.

use super::clock::{Clock, Instant};
use super::interpolant::Interpolant;
use super::probes::Probes;
use super::stepper::{Stepper, Trial};
use super::weights::{StepNorm, WeightBuffers, Weights};
use super::{Control, Statistics};
use crate::error::{Error, Result};
use crate::span::Span;
use crate::state::{Scratch, State, larger, require_finite};

/// The least factor from one attempt's length to the next.
const MIN_FACTOR: f64 = 0.2;
/// The factor after an iteration that did not converge.
const UNSOLVED_FACTOR: f64 = 0.5;
/// f is read this often across the span. A call that ends within its first few steps is short and
/// smooth, and gets by with once in each twentieth.
const SAMPLES: [f64; 2] = [21.0, 40.0];
const FEW_STEPS: usize = 3;
/// The rounding of the times can matter in a step that is shorter than this many spacings.
const ROUNDED_STEP: f64 = 1e10;
/// A failure of f is the cause of giving up, if that comes within this many attempts.
const RECENT: usize = 32;
/// Failures of f in steps too short to move the time, after which no shorter one will help.
const MAX_SHORT_FAILURES: usize = 100;

/// The buffers of a march, which outlive it. A clone starts empty.
#[derive(Debug)]
pub(crate) struct MarchBuffers<S> {
    states: Scratch<S>,
    weights: WeightBuffers,
    polynomial: Interpolant<S>,
}

impl<S> Default for MarchBuffers<S> {
    fn default() -> Self {
        Self {
            states: Scratch::default(),
            weights: WeightBuffers::default(),
            polynomial: Interpolant::default(),
        }
    }
}

impl<S> Clone for MarchBuffers<S> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// How an attempt went.
enum Outcome {
    /// With this error.
    Accepted(f64),
    /// With this factor on the next attempt's length.
    Rejected(f64),
}

/// A march across one span.
pub(crate) struct March<'a, S> {
    /// f at the present state, and the end, its slope and the error of an attempt.
    trial: &'a mut [S; 4],
    work: &'a mut [S; 4],
    judge: Judge<'a, S>,
    control: &'a Control,
    /// The length of the next attempt, unless a restart is due.
    size: Option<f64>,
    /// The length that the last step could have had.
    reach: Option<f64>,
    /// The start and the length of the last step.
    last: (Instant, f64),
    /// The latest failure of f, and the attempt that met it.
    failure: Option<(Error, usize)>,
    short_failures: usize,
    statistics: Statistics,
}

/// What decides on an attempt.
struct Judge<'a, S> {
    clock: Clock<'a>,
    weights: Weights<'a>,
    polynomial: &'a mut Interpolant<S>,
    /// Steps that pass this time need their polynomial.
    output_from: Option<f64>,
    /// The widest gap between the method's samples, and its middle.
    widest: (f64, f64),
    /// The most time that may lie between two samples of f.
    sample_distance: f64,
    /// The error of the last attempt that failed its test.
    last_excess: f64,
}

impl<'a, S: State> March<'a, S> {
    pub(crate) fn new(
        control: &'a Control,
        workspace: &'a mut MarchBuffers<S>,
        [t0, t1]: [f64; 2],
        u: &S,
    ) -> Result<Self> {
        control.validate()?;
        let span = Span::checked(t0, t1)?;
        require_finite(t0, u)?;
        let ([trial, work], _) = workspace.states.slice(8, u).as_chunks_mut() else {
            unreachable!("there are eight states")
        };
        Ok(Self {
            trial,
            work,
            judge: Judge {
                clock: Clock::new(span, control.breakpoints()),
                weights: Weights::new(&control.tolerance, &mut workspace.weights, u)?,
                polynomial: &mut workspace.polynomial,
                output_from: None,
                widest: (1.0, 0.5),
                sample_distance: (span.length.abs() / SAMPLES[0]).max(f64::MIN_POSITIVE),
                last_excess: f64::INFINITY,
            },
            control,
            size: None,
            reach: None,
            last: (Instant::at(t0), 0.0),
            failure: None,
            short_failures: 0,
            statistics: Statistics::default(),
        })
    }

    pub(crate) fn time(&self) -> f64 {
        self.judge.clock.now.time
    }

    #[inline(always)]
    pub(crate) fn has_reached(&self, time: f64) -> bool {
        self.judge.clock.has_reached(time)
    }

    #[inline(always)]
    pub(crate) fn is_done(&self) -> bool {
        self.has_reached(self.judge.clock.span.end)
    }

    /// The steps so far.
    pub(crate) fn statistics(&self) -> Statistics {
        self.statistics
    }

    /// Makes [`value_at`](Self::value_at) work in the steps to come that pass `time`. Which time
    /// that is does not change the steps.
    pub(crate) fn want_output_from(&mut self, time: f64) {
        self.judge.output_from = Some(time);
    }

    /// The solution at a `time` within the last step, which ended on `u`.
    pub(crate) fn value_at<'b>(&'b mut self, time: f64, u: &'b S) -> &'b S {
        if self.judge.clock.now.until(time) == 0.0 {
            return u;
        }
        let (start, length) = self.last;
        let position = (start.until(time) / length).clamp(0.0, 1.0);
        self.judge.polynomial.value(position, &mut self.work[0]);
        &self.work[0]
    }

    /// That solution within the problem's bounds, which a polynomial may leave between its nodes.
    pub(crate) fn output_at<'b>(
        &'b mut self,
        stepper: &mut impl Stepper<S>,
        time: f64,
        u: &'b S,
    ) -> Result<&'b S> {
        if self.judge.clock.now.until(time) == 0.0 {
            return Ok(u);
        }
        self.value_at(time, u);
        stepper.clamp_to_bounds(&mut self.work[0])?;
        Ok(&self.work[0])
    }

    /// Goes back to a `time` within the last step, to start afresh from `u` there.
    pub(crate) fn restart_at(&mut self, time: f64, u: &S) {
        (self.judge.clock.now, self.size) = (Instant::at(time), None);
        self.judge.weights.restart(u);
    }

    /// Moves the `u` of a start onto the constraints at once, which the next step would do too.
    pub(crate) fn make_consistent<M: Stepper<S>>(
        &mut self,
        stepper: &mut M,
        u: &mut S,
    ) -> Result<()> {
        if !self.is_done() {
            self.size = Some(self.begin(stepper, u)?);
        }
        Ok(())
    }

    /// Advances `u` by one step that meets the tolerance.
    #[inline]
    pub(crate) fn step<M: Stepper<S>>(&mut self, stepper: &mut M, u: &mut S) -> Result<()> {
        let mut size = match self.size {
            Some(size) => size,
            None => self.begin(stepper, u)?,
        };
        let mut growth_limit = stepper.max_growth();
        loop {
            self.check_limits(size)?;
            let (span, end_time) = self.judge.clock.next_step(size, self.control.max_step_size);
            let [slope, end, end_slope, error] = &mut *self.trial;
            let mut trial = Trial {
                span,
                start: u,
                slope,
                end,
                end_slope,
                error,
                error_norm: None,
                may_interpolate: self.judge.output_from.is_some()
                    || self.judge.may_hide_pulse(span),
            };
            let mut probes = Probes {
                stepper,
                work: self.work,
            };
            if probes.is_at_pole(&trial, &self.judge.clock, &self.judge.weights) {
                return Err(self.underflow(size));
            }
            let outcome = self.judge.attempt(&mut probes, &mut trial, end_time);
            let Ok(Outcome::Accepted(error)) = outcome else {
                stepper.reject(&trial);
                self.statistics.rejected_steps += 1;
                let factor = match outcome {
                    Ok(Outcome::Accepted(factor) | Outcome::Rejected(factor)) => factor,
                    Err(error) => self.note_failure(error, span, u)?,
                };
                (size, growth_limit) = (factor * span.length.abs(), 1.0);
                continue;
            };
            // h ← h · safety · error^(−1/p), and less where the error constant grew in the last
            // step, since it will again (Gustafsson 1994).
            let root = root(error, stepper.error_power());
            let reach = span.length.abs() / larger(root, 0.5);
            let trend = self.reach.replace(reach).map_or(1.0, |last| reach / last);
            let factor = stepper.safety() / root * limited(trend, MIN_FACTOR, 1.0);
            let factor = stepper.accept(&trial, limited(factor, MIN_FACTOR, growth_limit));
            self.judge.weights.accept(&trial);
            if M::SWITCHES {
                self.judge.widest = widest_gap(stepper.samples());
            }

            u.set_to(end);
            std::mem::swap(slope, end_slope);
            let clock = &mut self.judge.clock;
            self.last = (std::mem::replace(&mut clock.now, end_time), span.length);
            self.size = (!clock.is_at_stop()).then_some(factor * span.length.abs());
            self.statistics.accepted_steps += 1;
            if self.statistics.accepted_steps == FEW_STEPS {
                self.judge.sample_distance *= SAMPLES[0] / SAMPLES[1];
            }
            return Ok(());
        }
    }

    /// Starts afresh from `u`, and returns the length of the first attempt.
    fn begin<M: Stepper<S>>(&mut self, stepper: &mut M, u: &mut S) -> Result<f64> {
        let stretch = self.judge.clock.begin_stretch();
        let size = self.start_from(stepper, stretch, u)?;
        if !stepper.has_constraints() {
            return Ok(size);
        }
        stepper.make_consistent(stretch.start, size.copysign(stretch.length), u)?;
        if self.attempts() == 0 {
            self.judge.weights.restart(u);
        }
        self.start_from(stepper, stretch, u)
    }

    fn start_from<M: Stepper<S>>(&mut self, stepper: &mut M, stretch: Span, u: &S) -> Result<f64> {
        let (judge, slope) = (&mut self.judge, &mut self.trial[0]);
        stepper.restart(stretch.start, u)?;
        stepper.slope(stretch.start, u, slope)?;
        require_finite(stretch.start, slope)?;
        judge.widest = widest_gap(stepper.samples());
        self.reach = None;
        let mut probes = Probes {
            stepper,
            work: self.work,
        };
        let first = probes.first_step(stretch, [u, slope], &judge.weights.rough_norm());
        // A guess must not count as an underflow.
        Ok(larger(first, 4.0 * judge.clock.shortest_step()))
    }

    #[inline(always)]
    fn check_limits(&mut self, size: f64) -> Result<()> {
        let (time, limit) = (self.time(), self.control.max_steps);
        if self.attempts() >= limit {
            return Err(self.cause_or(Error::StepLimit { time, limit }));
        }
        let clock = &self.judge.clock;
        if size < clock.shortest_step() && size < 0.5 * clock.now.until(clock.span.end).abs() {
            return Err(self.underflow(size));
        }
        Ok(())
    }

    #[inline(always)]
    fn attempts(&self) -> usize {
        self.statistics.accepted_steps + self.statistics.rejected_steps
    }

    #[cold]
    fn underflow(&mut self, step: f64) -> Error {
        let time = self.time();
        self.cause_or(Error::StepUnderflow { time, step })
    }

    /// The failure of f that made the steps so short, or else `symptom`.
    #[cold]
    fn cause_or(&mut self, symptom: Error) -> Error {
        match self.failure.take() {
            Some((cause, attempt)) if attempt + RECENT >= self.attempts() => cause,
            _ => symptom,
        }
    }

    /// A trial value is not a result, so a failure on one only shortens the step: by the factor
    /// that this returns.
    #[cold]
    fn note_failure(&mut self, error: Error, span: Span, like: &S) -> Result<f64> {
        let clock = &self.judge.clock;
        let resolution = 16.0 * (clock.spacing() + f64::EPSILON * clock.span.length.abs());
        self.short_failures = match span.length.abs() <= resolution {
            true => self.short_failures + 1,
            false => 0,
        };
        if error.is_misuse() || self.short_failures > MAX_SHORT_FAILURES {
            return Err(error);
        }
        // f may have left its output in any shape.
        (self.trial[1..].iter_mut().chain(&mut *self.work)).for_each(|state| state.set_to(like));
        let is_unsolved = matches!(
            error,
            Error::SingularMatrix { .. } | Error::SolveFailed { .. }
        );
        self.failure = Some((error, self.attempts()));
        Ok(if is_unsolved {
            UNSOLVED_FACTOR
        } else {
            MIN_FACTOR
        })
    }
}

impl<S: State> Judge<'_, S> {
    #[inline(always)]
    fn may_hide_pulse(&self, span: Span) -> bool {
        self.widest.0 * span.length.abs() > self.sample_distance
    }

    #[inline(always)]
    fn attempt<M: Stepper<S>>(
        &mut self,
        probes: &mut Probes<'_, M, S>,
        trial: &mut Trial<'_, S>,
        end_time: Instant,
    ) -> Result<Outcome> {
        let span = trial.span;
        // An unknown that reaches zero in a finite time would shorten the steps for ever.
        if span.length.abs() <= 16.0 * self.clock.spacing() {
            self.weights.note_vanishing(trial.start);
        }
        // 1. The step, and its error.
        self.weights.prepare(span.length, trial.start);
        let is_solved = probes.stepper.attempt(trial, &self.weights.norm())?;
        require_finite(span.end, trial.end)?;
        let mut error = (trial.error_norm).unwrap_or_else(|| measure(&self.weights.norm(), trial));
        // 2. A failure may be that of an unknown which no tolerance fits.
        if !is_solved || error > 1.0 || error.is_nan() || self.weights.has_uncertain {
            require_finite(span.end, trial.error)?;
            error = self.measure_with_floors(probes, trial, error, is_solved);
        }
        let norm = self.weights.norm();
        if !is_solved {
            return Ok(Outcome::Rejected(UNSOLVED_FACTOR));
        }
        if error <= 1.0 && !probes.stepper.complete(trial, &norm)? {
            return Ok(Outcome::Rejected(UNSOLVED_FACTOR));
        }
        // 3. What lies between the samples of the step.
        if error <= 1.0 {
            require_finite(span.end, trial.end_slope)?;
            let may_hide_pulse = self.may_hide_pulse(span);
            // Where a constraint jumps so does u, and no step fits that but one with no time inside.
            let is_jump = probes.stepper.has_constraints()
                && span.length.abs() <= 16.0 * self.clock.spacing();
            let checks_inside =
                probes.stepper.checks_inside() && self.output_from.is_some() && !is_jump;
            let has_output = (self.output_from)
                .is_some_and(|time| end_time.until(time) * span.length.signum() < 0.0);
            if may_hide_pulse || checks_inside || has_output {
                probes.stepper.interpolate(trial, self.polynomial)?;
            }
            if checks_inside {
                error = larger(
                    error,
                    probes.defect(self.widest.1, trial, self.polynomial, &norm)?,
                );
            }
            let gap = self.sample_distance / span.length.abs();
            if may_hide_pulse
                && error <= 1.0
                && let Some(position) = probes.find_pulse(gap, trial, self.polynomial, &norm)?
            {
                return Ok(Outcome::Rejected(position.min(0.9)));
            }
        }
        if error <= 1.0 {
            return Ok(Outcome::Accepted(error));
        }
        let factor = probes.stepper.safety() / root(error, probes.stepper.error_power());
        Ok(Outcome::Rejected(limited(factor, MIN_FACTOR, 0.9)))
    }

    /// The `error` again, under the floors that probes of f justify. A probe that fails gives none.
    #[inline(never)]
    fn measure_with_floors<M: Stepper<S>>(
        &mut self,
        probes: &mut Probes<'_, M, S>,
        trial: &Trial<'_, S>,
        error: f64,
        is_solved: bool,
    ) -> f64 {
        let (weights, span) = (&mut self.weights, trial.span);
        let (fails, mut is_sound) = (error > 1.0 || !is_solved, true);
        // A shorter step has not helped, as it does not where u rises from zero like a high power.
        if fails && error >= 0.1 * std::mem::replace(&mut self.last_excess, error) {
            is_sound &= probes.note_births(trial, weights).is_ok();
        }
        if weights.has_uncertain || weights.may_be_uncertain(trial, is_solved) {
            is_sound &= probes.note_uncertainty(trial, weights).is_ok();
        }
        weights.prepare(span.length, trial.start);
        let spacing = self.clock.spacing();
        if fails && span.start != span.end && span.length.abs() < ROUNDED_STEP * spacing {
            is_sound &= probes
                .allow_for_rounded_times(trial, spacing, weights)
                .is_ok();
        }
        if !is_sound {
            (probes.work.iter_mut()).for_each(|state| state.set_to(trial.start));
        }
        measure(&weights.norm(), trial)
    }
}

/// The widest gap between `samples`, and its middle.
fn widest_gap(samples: &[f64]) -> (f64, f64) {
    let gaps = samples
        .windows(2)
        .map(|pair| (pair[1] - pair[0], 0.5 * (pair[0] + pair[1])));
    gaps.max_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap_or((1.0, 0.5))
}

#[inline(always)]
fn measure<S: State>(norm: &StepNorm<'_>, trial: &Trial<'_, S>) -> f64 {
    norm.measure(trial.error, trial.start, trial.end)
}

#[inline(always)]
fn root(error: f64, power: u32) -> f64 {
    match power {
        4 => error.sqrt().sqrt(),
        8 => error.sqrt().sqrt().sqrt(),
        16 => error.sqrt().sqrt().sqrt().sqrt(),
        _ => error.powf(f64::from(power).recip()),
    }
}

/// `factor` within `low..=high`, where NaN counts as low.
#[inline(always)]
pub(super) fn limited(factor: f64, low: f64, high: f64) -> f64 {
    if factor >= low { factor.min(high) } else { low }
}
