//! Radau collocation with step size control, after Hairer and Wanner (1996, section IV.8).

use std::ops::ControlFlow;

use num_complex::Complex64;

use super::interpolant::Interpolant;
use super::march::limited;
use super::polynomial::Polynomial;
use super::stepper::Trial;
use super::upkeep::Upkeep;
use super::weights::StepNorm;
use super::{Adaptive, Statistics, Stepper};
use crate::error::{Result, check_count};
use crate::newton::{self, Nonlinear};
use crate::problem::{Implicit, MassKind, SolverCounts};
use crate::propagator::{Profile, Propagator};
use crate::quadrature::{Collocation, Nodes};
use crate::span::Span;
use crate::state::{State, component_at, fit, larger, require_finite};
use crate::sweeper::DiagonalizedSweeper;
use crate::tolerance::{Monitor, Verdict};

/// Beyond this, the first guess of a step amplifies errors more than the order gains.
const MAX_NODES: usize = 12;
/// The most error that the iteration may leave, as a share of the tolerance.
const ITERATION_SHARE: f64 = 0.03;
/// A first increment below this many tolerances may be all that a stale Jacobian lets through.
const FAINT_INCREMENT: f64 = 10.0;
/// The most by which a correction is magnified to see its effect on f above round-off.
const MAGNIFICATION: f64 = 1e3;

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
    history: History,
    /// The work that has been reported.
    reported: SolverCounts,
}

/// All that one step hands to the next. None of it outlives a restart.
#[derive(Clone, Copy, Debug, Default)]
struct History {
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
        let rule = Collocation::new(Nodes::RadauRight, nodes)?;
        let (polynomial, samples) = (
            Polynomial::new(rule.nodes()),
            [&[0.0], rule.nodes()].concat(),
        );
        let mut sweeper = DiagonalizedSweeper::new(problem, rule)?;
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
            history: History::default(),
            reported: SolverCounts::default(),
        })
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

    fn max_iterations(&self) -> usize {
        2 * self.values.len() + 4
    }

    /// Solves the collocation equations by simplified Newton iterations, unless that would take too
    /// many. The last increment of the end then goes to the trial's error.
    fn iterate(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        let (span, start, limit) = (trial.span, trial.start, self.max_iterations());
        let history = &mut self.history;
        match history.last_length {
            Some(length) => {
                (self.polynomial).extend(&self.differences, span.length / length, &mut self.values)
            }
            None => self.values.iter_mut().for_each(|value| value.set_to(start)),
        }
        // The step is more accurate than its estimate, so the iteration aims at √r of a relative
        // tolerance r, and at no less than round-off.
        let size = norm.measure(start, start, start);
        let share = limited(size.recip().sqrt(), 0.0, ITERATION_SHARE);
        let goal = larger(share, 10.0 * S::PRECISION * size);
        let tail = larger(std::mem::replace(&mut history.tail, 1.0), S::PRECISION).powf(0.8);
        // Round-off in a very stiff f, or in a tiny unknown, can lie above the goal.
        let noise = match norm.is_purely_relative() {
            true => ITERATION_SHARE,
            false => limited(S::PRECISION.powf(2.0 / 3.0) * size, 0.0, ITERATION_SHARE),
        };
        let mut equations = CollocationEquations {
            stepper: self,
            trial,
            norm,
            goal,
            noise,
        };
        let (is_solved, increments) = newton::iterate(&mut equations, limit, tail)?;
        let history = &mut self.history;
        (history.iterations, history.rate) = (increments.count(), increments.rate().unwrap_or(0.0));
        if is_solved && history.rate < 0.99 {
            history.tail = increments.rate().map_or(tail, |rate| rate / (1.0 - rate));
        }
        Ok(is_solved)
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

    /// As [`is_solved_at`](Self::is_solved_at), with a mass matrix. Its defects have other units than u.
    fn is_solved_with_mass_at(
        &mut self,
        node: usize,
        trial: &Trial<'_, S>,
        norm: &StepNorm<'_>,
    ) -> Result<bool> {
        let (time, gamma) = (trial.span.at(self.samples[node + 1]), self.eigenvalue.re);
        let (start, value, slope) = (trial.start, &self.values[node], &mut self.slopes[node]);
        let [defect, probe, change] = &mut self.work[..] else {
            unreachable!("there are three states")
        };
        require_finite(time, value)?;
        self.sweeper.slope_times_mass(time, value, slope)?;
        require_finite(time, slope)?;
        let (problem, shift) = (self.sweeper.problem(), gamma * trial.span.length);
        defect.set_combination(
            (0.0, value),
            self.polynomial
                .derivative(Some(node), -gamma, start, &self.values),
        );
        problem.multiply_by_mass(defect)?;
        defect.add_scaled(shift, slope);
        let (norm, bound) = (
            norm.between(start, value),
            (1.0 + self.history.refuted as f64).recip(),
        );
        let allowed = |real: usize| {
            let size = larger(
                component_at(start, real).abs(),
                component_at(value, real).abs(),
            );
            bound * norm.weight::<S>(norm.components.map_or(0, |all| all.index_of(real)), size)
        };
        let is_solved = problem.explains_residual(
            [time, shift],
            &allowed,
            [value, slope],
            [defect, probe, change],
        )?;
        problem.divide_by_mass(slope)?;
        Ok(is_solved)
    }

    /// Whether an error within the tolerance accounts for the defect at a node, in each component.
    ///
    /// A Jacobian that is stiffer than f shrinks the increments and the error estimate alike. Here
    /// it only gives the direction in which f is probed.
    fn is_solved_at(
        &mut self,
        node: usize,
        trial: &Trial<'_, S>,
        norm: &StepNorm<'_>,
    ) -> Result<bool> {
        let (time, shift) = (
            trial.span.at(self.samples[node + 1]),
            self.eigenvalue.re * trial.span.length,
        );
        let (start, value, slope) = (trial.start, &self.values[node], &mut self.slopes[node]);
        let [defect, probe, change] = &mut self.work[..] else {
            unreachable!("there are three states")
        };
        require_finite(time, value)?;
        self.sweeper.slope(time, value, slope)?;
        require_finite(time, slope)?;
        let derivative =
            (self.polynomial).derivative(Some(node), -self.eigenvalue.re, start, &self.values);
        defect.set_combination((shift, &*slope), derivative);

        // The bound falls, or a Jacobian that stays wrong would get through in many short steps.
        let bound = (1.0 + self.history.refuted as f64).recip();
        let mut norm = norm.between(start, value);
        norm.relative = larger(norm.relative, MAGNIFICATION * S::PRECISION / bound);
        if norm.rms(defect, [start, value]) <= bound {
            return Ok(true);
        }
        change.set_to(defect);
        let damping = self
            .history
            .upkeep
            .damping(trial.span.length * self.eigenvalue);
        self.imaginary[0].set_zero();
        self.sweeper
            .solve(damping, change, &mut self.imaginary[0])?;
        let scale = limited(bound / norm.rms(change, [start, value]), 0.0, MAGNIFICATION);
        probe.set_combination((1.0, value), [(scale, &*change)]);
        self.sweeper.slope(time, probe, change)?;
        change.add_scaled(-1.0, slope);
        change.scale_by(shift);
        probe.add_scaled(-1.0, value);
        change.add_scaled(-1.0, probe);
        // In the place of a size, this widens the bound of each component to its change.
        change.scale_by((bound * norm.relative).recip());
        Ok(norm.rms(defect, [change, value]) <= bound)
    }
}

/// The equations of one step, whose iteration may leave the error `goal`.
struct CollocationEquations<'a, 't, P, S> {
    stepper: &'a mut RadauStepper<P, S>,
    trial: &'a mut Trial<'t, S>,
    norm: &'a StepNorm<'a>,
    goal: f64,
    /// An increment below this may be round-off.
    noise: f64,
}

impl<P: Implicit<S>, S: State> Nonlinear for CollocationEquations<'_, '_, P, S> {
    #[inline(always)]
    fn update(&mut self) -> Result<f64> {
        let (
            RadauStepper {
                sweeper,
                values,
                slopes,
                ..
            },
            start,
        ) = (&mut *self.stepper, self.trial.start);
        let increments = sweeper.iterate(self.trial.span, start, values, slopes)?;
        self.trial.error.set_to(&increments[increments.len() - 1]);
        let pairs = increments.iter().zip(&*values);
        let squares =
            pairs.map(|(increment, value)| self.norm.measure(increment, start, value).powi(2));
        Ok((squares.sum::<f64>() / increments.len() as f64).sqrt() / self.goal)
    }

    /// Gives up as soon as the rate shows that the iterations that are left will not do.
    #[inline(always)]
    fn decide(&mut self, verdict: Verdict, increments: &Monitor) -> Result<ControlFlow<bool>> {
        let (increment, left) = (
            increments.last() * self.goal,
            self.stepper.max_iterations() - increments.count(),
        );
        let will_converge = |rate: f64| rate.powi(left as i32) * increments.remaining() <= 1.0;
        let history = &mut self.stepper.history;
        history.is_doubtful = verdict != Verdict::Converged
            || increments.count() == 1 && increment <= FAINT_INCREMENT;
        Ok(match verdict {
            Verdict::Converged => ControlFlow::Break(true),
            Verdict::Continue if increments.rate().is_none_or(will_converge) => {
                ControlFlow::Continue(())
            }
            // An unknown that only others drive is one iteration behind them.
            _ if increments.count() == 2
                && increment.is_finite()
                && self.norm.is_purely_relative() =>
            {
                ControlFlow::Continue(())
            }
            _ => ControlFlow::Break(increment <= self.noise),
        })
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
        self.history = History {
            jacobian_is_fresh: true,
            tail: 1.0,
            ..History::default()
        };
        Ok(())
    }

    fn attempt(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        let (h, upkeep) = (trial.span.length, self.history.upkeep);
        if upkeep.is_crawling() {
            self.sweeper.jacobian()?.check_structure(h)?;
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
        if self.sweeper.problem().project(trial.end)? {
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
