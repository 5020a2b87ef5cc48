//! Explicit steps where they are cheaper, and Radau steps where those are.
//!
//! Every few steps a power iteration on differences of f estimates the spectral radius ρ of the
//! Jacobian. If that holds the explicit steps back, Radau gets a trial. It stays while its work per
//! time is below what explicit steps would need. Work is counted and never timed, so the steps do
//! not depend on the machine.

use super::problem::StiffProblem;
use crate::error::Result;
use crate::problem::{MassKind, Ode};
use crate::propagator::{
    EmbeddedStepper, Interpolant, RadauStepper, Statistics, StepNorm, Stepper, Trial,
};
use crate::span::Span;
use crate::state::{Scratch, State, component_count, require_finite};
use crate::tableau::Dop853;
use crate::tolerance::Tolerance;

/// The steps between two looks at ρ.
const INTERVAL: usize = 5;
/// The calls of f in an explicit step.
const EXPLICIT_CALLS: f64 = 12.0;
/// An explicit step with h ρ above this is near its limit of stability, which is about 6.
const NEAR_UNSTABLE: f64 = 4.0;
/// A shorter one is held back too, if h ρ is above this and ρ is `SEPARATION` times the rate at
/// which f changes along the solution.
const HELD_BACK: f64 = 0.6;
const SEPARATION: f64 = 6.0;
/// Radau stays unless it works this many times as much as explicit steps would.
const HYSTERESIS: f64 = 1.3;
/// The wait, in calls of f, that several lost trials lead to.
const SUSPICIOUS_WAIT: f64 = 5e3;

/// The method, with its number of nodes and of unknowns.
type BuiltRadau<F, S> = (RadauStepper<StiffProblem<F, S>, S>, [usize; 2]);

#[derive(Clone, Debug)]
pub(super) struct Switching<F, S> {
    explicit: EmbeddedStepper<Dop853, F, S>,
    /// Built when first needed.
    radau: Option<BuiltRadau<F, S>>,
    nodes: usize,
    course: Course,
    /// The work that has been taken from the two methods, and not yet reported.
    statistics: Statistics,
    /// The vector of the power iteration, and a state and its slope.
    scratch: Scratch<S>,
}

/// What has happened in this call.
#[derive(Clone, Copy, Debug, Default)]
struct Course {
    is_stiff: bool,
    /// Whether only Radau can honour the problem.
    stays_stiff: bool,
    switches_next: bool,
    has_vector: bool,
    /// The accepted steps, and the work so far, at the last change of method.
    steps: usize,
    work_at_switch: f64,
    work_at_look: f64,
    work: f64,
    /// The looks in a row that found explicit steps held back, and their last h ρ.
    held_back: usize,
    explicit_reach: f64,
    /// The explicit work before Radau gets another trial. It doubles with each that fails.
    wait: f64,
}

/// Calls `$call` on `$stepper`, which is the method that is at work.
macro_rules! active {
    ($this:ident, $radau:expr, $explicit:expr, $stepper:ident => $call:expr) => {
        match ($this.course.is_stiff, $radau) {
            (true, Some(($stepper, _))) => $call,
            _ => {
                let $stepper = $explicit;
                $call
            }
        }
    };
    (mut $this:ident, $stepper:ident => $call:expr) => {
        active!($this, &mut $this.radau, &mut $this.explicit, $stepper => $call)
    };
    ($this:ident, $stepper:ident => $call:expr) => {
        active!($this, &$this.radau, &$this.explicit, $stepper => $call)
    };
}

impl<F: Ode<S> + Clone + Send, S: State + Send + Sync> Switching<F, S> {
    pub(super) fn new(f: F) -> Self {
        Self {
            explicit: EmbeddedStepper::new(Dop853, f),
            radau: None,
            nodes: 0,
            course: Course::default(),
            statistics: Statistics::default(),
            scratch: Scratch::default(),
        }
    }

    pub(super) fn validate(&self) -> Result<()> {
        self.explicit
            .f()
            .as_implicit()
            .map_or(Ok(()), |problem| problem.validate())
    }

    /// Prepares for a new call. The tighter the tolerance, the more nodes pay.
    pub(super) fn reset(&mut self, tolerance: &Tolerance) {
        self.course = Course::default();
        self.nodes = match tolerance.accuracy::<S>() {
            ..3e-11 => 7,
            ..3e-5 => 5,
            _ => 3,
        };
    }

    /// Changes to the other method, which starts from (t, u).
    fn switch(&mut self, t: f64, u: &S) -> Result<()> {
        let key = [self.nodes, u.dimension()];
        if self.radau.as_ref().is_none_or(|(_, built)| *built != key) {
            let problem = StiffProblem::new(self.explicit.f().clone(), u);
            self.radau = Some((RadauStepper::new(problem, self.nodes)?, key));
        }
        self.count_work();
        let course = &mut self.course;
        (course.is_stiff, course.steps, course.held_back) = (!course.is_stiff, 0, 0);
        (course.work_at_switch, course.work_at_look) = (course.work, course.work);
        active!(mut self, stepper => stepper.restart(t, u))
    }

    /// Adds the work of the active method, in units of one explicit stage.
    ///
    /// With a factorisation that costs σ solves, a solve is taken to cost 1 + σ/4 stages, as it does
    /// for a dense or banded matrix and a cheap f. Complex arithmetic doubles the factorisations.
    fn count_work(&mut self) {
        let done = active!(mut self, stepper => stepper.take_statistics());
        self.statistics.add(done);
        self.course.work += match (self.course.is_stiff, &mut self.radau) {
            (true, Some((radau, _))) => radau_work(
                done.calls as f64,
                done.factorizations as f64,
                radau.set_up_cost(),
            ),
            _ => done.calls as f64,
        };
    }

    /// h ρ, from two more power iterations at the end of `trial`. The norm's weights distort one
    /// alone, so their geometric mean is taken.
    fn stiffness(&mut self, trial: &Trial<'_, S>, norm: &StepNorm<'_>) -> Result<f64> {
        let [vector, probe, slope] = self.scratch.array(trial.end);
        let size = |state: &S| norm.measure(state, trial.start, trial.end);
        // The error of an explicit step is rich in the stiff modes.
        let fresh = (size(trial.error).recip(), &*trial.error);
        match std::mem::replace(&mut self.course.has_vector, false) {
            true if fresh.0.is_normal() => vector.add_combination([(0.1 * fresh.0, fresh.1)]),
            true => {}
            false => vector.set_combination(fresh, []),
        }
        let (length, mut product) = (8.0 * S::PRECISION.sqrt() * size(trial.end), 1.0);
        for _ in 0..2 {
            probe.set_combination((1.0, trial.end), [(length / size(vector), &*vector)]);
            require_finite(trial.span.end, probe)?;
            active!(mut self, stepper => stepper.slope(trial.span.end, probe, slope))?;
            vector.set_combination((1.0, slope), [(-1.0, &*trial.end_slope)]);
            product *= size(vector) / length;
            vector.scale_by(size(vector).recip());
        }
        self.course.has_vector = product.is_normal();
        Ok(trial.span.length.abs() * product.sqrt())
    }

    /// Whether the other method promises less work per time.
    fn should_switch(&mut self, trial: &Trial<'_, S>, norm: &StepNorm<'_>) -> bool {
        // Where the probes fail, nothing is known.
        let reach = self.stiffness(trial, norm).unwrap_or(f64::NAN);
        self.count_work();
        let course = &mut self.course;
        let per_step = (course.work - std::mem::replace(&mut course.work_at_look, course.work))
            / INTERVAL as f64;
        let since_switch = course.work - course.work_at_switch;
        if course.is_stiff {
            // Explicit steps are bound by ρ as they were before, and by accuracy as these are.
            let explicit_steps = (reach / course.explicit_reach).max(1.0);
            let loses = per_step > HYSTERESIS * EXPLICIT_CALLS * explicit_steps && !reach.is_nan();
            if loses {
                let has_failed = course.steps <= 2 * INTERVAL;
                course.wait = if has_failed {
                    2.0 * course.wait.max(since_switch)
                } else {
                    0.0
                };
            }
            return loses;
        }
        let [_, change, _] = self.scratch.array(trial.end);
        change.set_combination((1.0, trial.end_slope), [(-1.0, trial.slope)]);
        let size = |state: &S| norm.measure(state, trial.start, trial.end);
        let is_held_back = reach > NEAR_UNSTABLE
            || reach > HELD_BACK && reach * size(trial.slope) > SEPARATION * size(change);
        course.held_back = if is_held_back {
            course.held_back + 1
        } else {
            0
        };
        course.explicit_reach = reach.clamp(1.5, 6.0);
        // Explicit steps go on until they have cost what the first Radau step would.
        let unknowns = component_count(trial.end);
        let set_up_cost = match self.explicit.f().as_implicit() {
            Some(_) => 0.0,
            None => unknowns.min(super::problem::MAX_DENSE) as f64 / 4.0,
        };
        let price = radau_work(
            3.0 * self.nodes as f64,
            0.5 * self.nodes as f64,
            set_up_cost,
        );
        is_held_back && unknowns > 0 && since_switch >= price.max(course.wait)
    }
}

fn radau_work(calls: f64, factorizations: f64, set_up_cost: f64) -> f64 {
    let solve = 1.0 + 0.25 * set_up_cost;
    calls * (1.0 + solve) + 2.0 * factorizations * set_up_cost * solve
}

impl<F: Ode<S> + Clone + Send, S: State + Send + Sync> Stepper<S> for Switching<F, S> {
    const SWITCHES: bool = true;

    fn slope(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        active!(mut self, stepper => stepper.slope(t, u, du))
    }

    fn error_power(&self) -> u32 {
        active!(self, stepper => stepper.error_power())
    }

    fn samples(&self) -> &[f64] {
        active!(self, stepper => stepper.samples())
    }

    fn max_growth(&self) -> f64 {
        active!(self, stepper => stepper.max_growth())
    }

    fn checks_inside(&self) -> bool {
        active!(self, stepper => stepper.checks_inside())
    }

    fn restart(&mut self, t: f64, u: &S) -> Result<()> {
        self.validate()?;
        if self.has_constraints() && !self.course.is_stiff {
            self.course.stays_stiff = true;
            return self.switch(t, u);
        }
        active!(mut self, stepper => stepper.restart(t, u))
    }

    #[inline]
    fn attempt(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        active!(mut self, stepper => stepper.attempt(trial, norm))
    }

    #[inline]
    fn complete(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        if !self.course.is_stiff && self.clamp_to_bounds(trial.end)? {
            // Only Radau keeps the state where the problem allows it.
            self.course.stays_stiff = true;
            return self.switch(trial.span.start, trial.start).map(|()| false);
        }
        if !active!(mut self, stepper => stepper.complete(trial, norm))? {
            return Ok(false);
        }
        if (self.course.steps + 1).is_multiple_of(INTERVAL) && !self.course.stays_stiff {
            self.course.switches_next = self.should_switch(trial, norm);
            // Radau also loses again and again where its matrix misses an entry.
            if self.course.is_stiff
                && self.course.switches_next
                && self.course.wait > SUSPICIOUS_WAIT
                && let Some((radau, _)) = &mut self.radau
            {
                radau.check_structure(trial.span.length)?;
            }
        }
        Ok(true)
    }

    fn interpolate(&mut self, trial: &Trial<'_, S>, out: &mut Interpolant<S>) -> Result<()> {
        active!(mut self, stepper => stepper.interpolate(trial, out))
    }

    fn displace(&mut self, span: Span, change: &mut S) -> Result<()> {
        active!(mut self, stepper => stepper.displace(span, change))
    }

    fn defect(
        &mut self,
        span: Span,
        point: (f64, &S),
        rate: Option<&mut S>,
        error: &mut S,
    ) -> Result<()> {
        active!(mut self, stepper => stepper.defect(span, point, rate, error))
    }

    #[inline]
    fn clamp_to_bounds(&mut self, u: &mut S) -> Result<bool> {
        let problem = self.explicit.f().as_implicit();
        problem.map_or(Ok(false), |problem| problem.clamp_to_bounds(u))
    }

    fn has_constraints(&self) -> bool {
        self.explicit.f().mass_kind() == MassKind::Singular
    }

    fn make_consistent(&mut self, t: f64, h: f64, u: &mut S) -> Result<()> {
        active!(mut self, stepper => stepper.make_consistent(t, h, u))
    }

    fn safety(&self) -> f64 {
        active!(self, stepper => stepper.safety())
    }

    #[inline]
    fn accept(&mut self, trial: &Trial<'_, S>, factor: f64) -> f64 {
        self.course.steps += 1;
        // If the other method cannot start, this one goes on.
        if std::mem::take(&mut self.course.switches_next)
            && self.switch(trial.span.end, trial.end).is_ok()
        {
            return if self.course.is_stiff { 2.0 } else { 0.5 };
        }
        active!(mut self, stepper => stepper.accept(trial, factor))
    }

    fn reject(&mut self, trial: &Trial<'_, S>) {
        self.course.switches_next = false;
        active!(mut self, stepper => stepper.reject(trial));
    }

    fn take_statistics(&mut self) -> Statistics {
        self.count_work();
        std::mem::take(&mut self.statistics)
    }
}
