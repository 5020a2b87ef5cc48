//! Radau collocation with step size control, after Hairer and Wanner (1996, section IV.8).

mod confirmation;
mod iteration;
mod upkeep;

use num_complex::Complex64;
use upkeep::Upkeep;

use super::interpolant::Interpolant;
use super::polynomial::Polynomial;
use super::stepper::Trial;
use super::weights::StepNorm;
use super::{Adaptive, Statistics, Stepper};
use crate::error::{Result, check_count};
use crate::problem::{Implicit, MassKind, SolverCounts};
use crate::propagator::{Profile, Propagator};
use crate::span::Span;
use crate::state::{State, fit, require_finite};
use crate::sweeper::{DiagonalizedSweeper, Sweeper};

/// Beyond this, the first guess of a step amplifies errors more than the order gains.
const MAX_NODES: usize = 12;

/// Radau IIA collocation with step size control, for stiff problems.
///
/// With M nodes it has order 2M − 1 and is L-stable. Three nodes suit loose tolerances, five those
/// from about 1e-6, and seven the tightest. An even count costs one more factorisation per step,
/// unless those are large. It is then the best choice for two threads, which share its equal solves.
///
/// Each step is solved by the iterations of a [`DiagonalizedSweeper`], so the problem must offer
/// its Jacobian, as [`Newton`](crate::Newton) does; Newton's own tolerance plays no part. The
/// Jacobian and its factorisations serve several steps, but never a later call. The error estimate
/// has order M only, so results are often well within the tolerance. A step counts only once f
/// itself confirms that its equations are solved, so a stale or wrong Jacobian costs steps.
///
/// ```
/// use paratime::models::Robertson;
/// use paratime::prelude::*;
///
/// let mut radau = AdaptiveRadau::new(Newton::new(Robertson), 5)?.relative_tolerance(1e-8);
/// let mut u = Robertson.initial_value();
/// radau.propagate(0.0, 40.0, &mut u)?;
/// assert!((u[0] - 0.7158270687).abs() < 1e-8);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct AdaptiveRadau<P, S> {
    pub(crate) adaptive: Adaptive<RadauStepper<P, S>, S>,
}

impl<P: Implicit<S>, S: State> AdaptiveRadau<P, S> {
    /// The method with this many nodes.
    ///
    /// # Errors
    /// If `nodes` is not from 1 to 12, or the problem offers no
    /// [Jacobian](Implicit::frozen_jacobian).
    pub fn new(problem: P, nodes: usize) -> Result<Self>
    where
        P: Clone + Send,
        S: Send + Sync,
    {
        let adaptive = Adaptive::new(RadauStepper::new(problem, nodes)?);
        Ok(Self { adaptive })
    }

    adaptive_methods!();
}

impl<P: Implicit<S>, S: State> Propagator<S> for AdaptiveRadau<P, S> {
    adaptive_propagator!();

    fn profile(&self) -> Result<Profile> {
        let nodes = self.adaptive.stepper.polynomial.nodes() as f64;
        Ok(Profile::of(
            None,
            self.adaptive.control.settings()?.chain([nodes]),
        ))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct RadauStepper<P, S> {
    sweeper: DiagonalizedSweeper<P, S>,
    polynomial: Polynomial,
    /// The start of a step, and its nodes.
    samples: Vec<f64>,
    /// The eigenvalue of Q nearest to the real axis. Its real part γ scales the error estimate.
    eigenvalue: Complex64,
    mass_kind: MassKind,
    values: Vec<S>,
    slopes: Vec<S>,
    /// The polynomial of the last accepted step.
    differences: Vec<S>,
    work: Vec<S>,
    /// The imaginary part of a solve whose real part alone is wanted.
    imaginary: Vec<S>,
    history: StepHistory,
    /// The work that has been reported.
    reported: SolverCounts,
}

/// All that one step hands to the next. None of it outlives a restart.
#[derive(Clone, Copy, Debug, Default)]
struct StepHistory {
    last_length: Option<f64>,
    was_rejected: bool,
    jacobian_is_fresh: bool,
    /// The error that an iteration leaves over its increment: θ / (1 − θ) at the rate θ.
    tail: f64,
    /// The steps that passed for solved and were not.
    refuted: usize,
    iterations: usize,
    rate: f64,
    /// Whether the increments were small without being seen to shrink.
    is_doubtful: bool,
    upkeep: Upkeep,
    /// The length of the last attempt.
    attempted: f64,
}

impl<P: Implicit<S>, S: State> RadauStepper<P, S> {
    pub(crate) fn new(problem: P, nodes: usize) -> Result<Self>
    where
        P: Clone + Send,
        S: Send + Sync,
    {
        check_count("nodes", nodes, MAX_NODES)?;
        let mut sweeper = DiagonalizedSweeper::radau(problem, nodes)?;
        let rule = sweeper.rule();
        let (polynomial, samples) = (
            Polynomial::new(rule.nodes()),
            [&[0.0], rule.nodes()].concat(),
        );
        sweeper.problem().validate()?;
        Ok(Self {
            eigenvalue: sweeper
                .eigenvalues()
                .first()
                .copied()
                .unwrap_or(Complex64::ONE),
            mass_kind: sweeper.problem().mass_kind(),
            sweeper,
            polynomial,
            samples,
            values: Vec::new(),
            slopes: Vec::new(),
            differences: Vec::new(),
            work: Vec::new(),
            imaginary: Vec::new(),
            history: StepHistory::default(),
            reported: SolverCounts::default(),
        })
    }

    /// Fails if the band or pattern misses an entry that matters in steps of length `h`.
    pub(crate) fn check_structure(&mut self, h: f64) -> Result<()> {
        self.sweeper.jacobian()?.check_structure(h)
    }

    /// About how many solves a factorisation costs.
    pub(crate) fn set_up_cost(&mut self) -> f64 {
        self.sweeper
            .problem()
            .frozen_jacobian()
            .map_or(0.0, |jacobian| jacobian.set_up_cost())
    }

    fn fit_states(&mut self, like: &S) {
        let nodes = self.polynomial.nodes();
        fit(&mut self.values, nodes, like);
        fit(&mut self.slopes, nodes, like);
        fit(&mut self.differences, nodes + 1, like);
        fit(&mut self.work, 3, like);
        fit(&mut self.imaginary, 1, like);
    }

    /// Sets the trial's error to the defect of the step's polynomial at the start, where f is
    /// `slope`, with the stiff components damped: (M − γ h J)⁻¹ γ h (f − M p′).
    fn estimate(&mut self, trial: &mut Trial<'_, S>, slope: Option<&S>) -> Result<()> {
        let shift = self.eigenvalue.re * trial.span.length;
        let derivative =
            (self.polynomial).derivative(None, -self.eigenvalue.re, trial.start, &self.values);
        (trial.error).set_combination((shift, slope.unwrap_or(&self.slopes[0])), derivative);
        self.sweeper.problem().multiply_by_mass(trial.error)?;
        self.damp(trial.span, trial.error)
    }

    /// Overwrites `x` with (M − γ h J)⁻¹ x.
    #[inline(always)]
    fn damp(&mut self, span: Span, x: &mut S) -> Result<()> {
        let (shift, imaginary) = (
            self.history.upkeep.damping(span.length * self.eigenvalue),
            &mut self.imaginary[0],
        );
        if shift.im != 0.0 {
            imaginary.set_zero();
        }
        self.sweeper.solve(shift, x, imaginary)
    }
}

impl<P: Implicit<S>, S: State> Stepper<S> for RadauStepper<P, S> {
    fn max_growth(&self) -> f64 {
        8.0
    }

    fn checks_inside(&self) -> bool {
        true
    }

    fn slope(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.sweeper.slope(t, u, du)
    }

    fn error_power(&self) -> u32 {
        self.samples.len() as u32
    }

    fn samples(&self) -> &[f64] {
        &self.samples
    }

    fn restart(&mut self, t: f64, u: &S) -> Result<()> {
        self.fit_states(u);
        self.sweeper.freeze(t, u);
        self.history = StepHistory {
            jacobian_is_fresh: true,
            tail: 1.0,
            ..StepHistory::default()
        };
        Ok(())
    }

    fn attempt(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        let (h, upkeep) = (trial.span.length, self.history.upkeep);
        if upkeep.is_crawling() {
            self.check_structure(h)?;
        }
        if std::mem::replace(&mut self.history.attempted, h) != h && upkeep.is_costly() {
            self.sweeper.forget_shifts();
        }
        let is_solved = self.iterate(trial, norm)?;
        if self.history.last_length.is_none() {
            let cost = self.sweeper.jacobian()?.set_up_cost();
            self.history.upkeep.set_cost(cost, trial.start.dimension());
        }
        trial.end.set_to(&self.values[self.values.len() - 1]);
        if !is_solved {
            return Ok(false);
        }
        self.estimate(trial, Some(trial.slope))?;
        if self.clamp_to_bounds(trial.end)? {
            // The larger of the two counts as the error: the estimate, or how far the end has moved.
            let (last, moved) = (self.values.len() - 1, &mut self.work[0]);
            moved.set_combination((1.0, trial.end), [(-1.0, &self.values[last])]);
            self.values[last].set_to(trial.end);
            if norm.measure(moved, trial.start, trial.end)
                > norm.measure(trial.error, trial.start, trial.end)
            {
                trial.error.set_to(moved);
                return Ok(true);
            }
        }
        let is_underway = self.history.last_length.is_some() && !self.history.was_rejected;
        if is_underway || norm.measure(trial.error, trial.start, trial.end) <= 1.0 {
            return Ok(true);
        }
        // A start off the slow manifold looks like an error at any step size. This removes it.
        let probe = &mut self.work[0];
        probe.set_combination((1.0, trial.start), [(1.0, &*trial.error)]);
        let outcome = self
            .sweeper
            .slope(trial.span.start, probe, &mut self.slopes[0]);
        match outcome.and_then(|()| require_finite(trial.span.start, &self.slopes[0])) {
            Ok(()) => self.estimate(trial, None)?,
            // The probe has left f's domain, so the first estimate stands.
            Err(_) => self.slopes[0].set_to(trial.start),
        }
        Ok(true)
    }

    fn complete(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        let last = self.values.len() - 1;
        let first = if self.history.is_doubtful { 0 } else { last };
        for node in (first..=last).rev() {
            let is_solved = match self.mass_kind {
                MassKind::Identity => self.is_solved_at(node, trial, norm)?,
                _ => self.is_solved_with_mass_at(node, trial, norm)?,
            };
            if !is_solved {
                self.history.refuted += 1;
                self.history.tail = 1.0;
                return Ok(false);
            }
        }
        std::mem::swap(trial.end_slope, &mut self.slopes[last]);
        Ok(true)
    }

    fn interpolate(&mut self, trial: &Trial<'_, S>, out: &mut Interpolant<S>) -> Result<()> {
        let points = self.samples[1..].iter().rev().copied();
        (self.polynomial).fit(trial.start, &self.values, out.reset(points, trial.start));
        Ok(())
    }

    fn displace(&mut self, span: Span, change: &mut S) -> Result<()> {
        change.scale_by(self.eigenvalue.re * span.length);
        self.sweeper.problem().multiply_by_mass(change)?;
        self.damp(span, change)
    }

    fn defect(
        &mut self,
        span: Span,
        (t, u): (f64, &S),
        rate: Option<&mut S>,
        error: &mut S,
    ) -> Result<()> {
        self.sweeper.slope_times_mass(t, u, error)?;
        require_finite(t, error)?;
        if let Some(rate) = rate {
            self.sweeper.problem().multiply_by_mass(rate)?;
            error.add_scaled(-1.0, rate);
        }
        error.scale_by(self.eigenvalue.re * span.length);
        self.damp(span, error)
    }

    fn clamp_to_bounds(&mut self, u: &mut S) -> Result<bool> {
        self.sweeper.problem().clamp_to_bounds(u)
    }

    fn has_constraints(&self) -> bool {
        self.mass_kind == MassKind::Singular
    }

    fn make_consistent(&mut self, t: f64, h: f64, u: &mut S) -> Result<()> {
        self.sweeper.problem().make_consistent(t, h, u)
    }

    /// Less after many iterations, so that the next step's converge sooner.
    fn safety(&self) -> f64 {
        let budget = 2.0 * self.max_iterations() as f64;
        0.9 * (budget + 1.0) / (budget + self.history.iterations as f64)
    }

    fn accept(&mut self, trial: &Trial<'_, S>, factor: f64) -> f64 {
        (self.polynomial).fit(trial.start, &self.values, &mut self.differences);
        let history = &mut self.history;
        (history.last_length, history.was_rejected) = (Some(trial.span.length), false);
        let (factor, renews) = history.upkeep.after_step(factor, history.rate);
        history.jacobian_is_fresh = renews;
        if renews {
            self.sweeper.freeze(trial.span.end, trial.end);
        }
        factor
    }

    fn reject(&mut self, trial: &Trial<'_, S>) {
        // After a failure of f the states may have any shape, and their values are of no use.
        self.fit_states(trial.start);
        self.history.upkeep.record(true);
        // The last step's polynomial may lead out of f's domain at any length.
        if std::mem::replace(&mut self.history.was_rejected, true) {
            self.history.last_length = None;
        }
        if !std::mem::replace(&mut self.history.jacobian_is_fresh, true) {
            self.sweeper.freeze(trial.span.start, trial.start);
        }
    }

    fn take_statistics(&mut self) -> Statistics {
        let counts = self.sweeper.solver_counts();
        let before = std::mem::replace(&mut self.reported, counts);
        Statistics {
            calls: counts.evaluations.wrapping_sub(before.evaluations),
            jacobians: counts.jacobians.wrapping_sub(before.jacobians),
            factorizations: counts.factorizations.wrapping_sub(before.factorizations),
            ..Statistics::default()
        }
    }
}
