//! Spectral deferred correction: a sweeper as a propagator.

use super::stepping::Stepping;
use super::{Profile, Propagator};
use crate::error::{Error, Result, check_count};
use crate::lanes::{LaneSpans, fit_lanes};
use crate::limits::MAX_ITERATIONS;
use crate::span::Span;
use crate::state::{Scratch, State};
use crate::sweeper::{NodeValues, ResidualTest, SweepProblem, Sweeper};
use crate::tolerance::Tolerance;

/// The most sweeps in a step that has a tolerance and no count of its own.
const DEFAULT_SWEEP_LIMIT: usize = 100;

/// The values at the nodes before the first sweep of a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum InitialGuess {
    /// The start value at every node. A step whose solves fail from that is tried from the predictor.
    #[default]
    Copy,
    /// Steps from node to node: those of an explicit sweeper's method, and backward or IMEX Euler
    /// for the implicit ones. A diagonalised sweeper makes one more iteration.
    Predictor,
}

/// Spectral deferred correction (SDC): equal steps, each solved by repeated sweeps.
///
/// | settings | each step makes |
/// |---|---|
/// | [`sweeps(k)`](Self::sweeps) | exactly k sweeps, whatever the residual: a one-step method, of order k or more up to that of the rule |
/// | [`tolerance(r)`](Self::tolerance) | 1 to 100 sweeps, until the residual is at most r |
/// | both | 1 to k sweeps, until the residual is at most r |
/// | neither | 1 to 100 sweeps, until the residual is 4e-10 of each component's size (7e-5 in `f32`) |
///
/// The residual is u₀ + h Q F(U) − U, at its largest over the nodes. It measures the distance to
/// the collocation solution, not the error of that. A [field](crate::limits::MAX_SYSTEM_UNKNOWNS)
/// has one size for all its components. A step that misses its tolerance is an error:
/// [`Diverged`](Error::Diverged), [`Stagnated`](Error::Stagnated) or
/// [`NotConverged`](Error::NotConverged). Round-off keeps the residual above about
/// ε ‖h J‖ ‖u‖, so a very stiff problem needs a wider tolerance or a count of sweeps.
///
/// ```
/// use paratime::prelude::*;
///
/// let van_der_pol = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| {
///     *du = [u[1], 5.0 * (1.0 - u[0] * u[0]) * u[1] - u[0]];
/// };
/// let rule = Collocation::new(Nodes::RadauRight, 3)?;
/// let sweeper = ImplicitSweeper::new(Newton::new(van_der_pol), rule, QDelta::Lu)?;
/// let mut sdc = Sdc::new(sweeper).step_size(0.1).tolerance(1e-8);
/// let mut u = [2.0, 0.0];
/// sdc.propagate(0.0, 1.0, &mut u)?;
/// assert!(sdc.sweeps_made() < 100);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sdc<W, S> {
    stepping: Stepping,
    step: Step<W, S>,
}

/// All that one step needs.
#[derive(Clone, Debug)]
struct Step<W, S> {
    sweeper: W,
    sweeps: Option<usize>,
    tolerance: Tolerance,
    guess: InitialGuess,
    nodes: NodeValues<S>,
    /// The slopes of the previous iterate.
    source: Vec<[S; 1]>,
    scratch: Scratch<S>,
    sweeps_made: usize,
}

impl<W: Sweeper<S>, S: State> Sdc<W, S> {
    /// One step per call.
    pub fn new(sweeper: W) -> Self {
        Self {
            stepping: Stepping::default(),
            step: Step {
                sweeper,
                sweeps: None,
                tolerance: Tolerance::default(),
                guess: InitialGuess::default(),
                nodes: NodeValues::default(),
                source: Vec::new(),
                scratch: Scratch::default(),
                sweeps_made: 0,
            },
        }
    }

    stepping_builders!();

    /// Makes `sweeps` sweeps in each step, or at most so many if a tolerance is set too.
    #[must_use]
    pub fn sweeps(mut self, sweeps: usize) -> Self {
        self.step.sweeps = Some(sweeps);
        self
    }

    /// Sweeps until the residual is at most `tolerance`, plus the relative part if one is set.
    /// Zero alone means round-off.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.step.tolerance.set_absolute(tolerance);
        self
    }

    /// Takes the place of [`tolerance`](Self::tolerance), with one bound for each component.
    #[must_use]
    pub fn component_tolerances(mut self, tolerances: S) -> Self {
        self.step.tolerance.set_components(&tolerances);
        self
    }

    /// Sweeps until the residual is at most `tolerance` times the component's largest size at the
    /// start and the nodes, plus the absolute part if one is set. In the last sweep that is
    /// allowed, the size of the largest component will do, unless there are component tolerances.
    #[must_use]
    pub fn relative_tolerance(mut self, tolerance: f64) -> Self {
        self.step.tolerance.set_relative(tolerance);
        self
    }

    /// Chooses what the first sweep of a step corrects.
    #[must_use]
    pub fn initial_guess(mut self, guess: InitialGuess) -> Self {
        self.step.guess = guess;
        self
    }

    /// The sweeps of the last call, over all its steps. A predictor is not counted.
    pub fn sweeps_made(&self) -> usize {
        self.step.sweeps_made
    }

    /// The values at the nodes of the last step that was made. Empty before the first.
    pub fn node_values(&self) -> &[S] {
        let coefficients = self.step.sweeper.coefficients();
        let nodes = 1 - coefficients.rule.known_nodes()..coefficients.points.len();
        let values = self.step.nodes.values.get(nodes);
        values.unwrap_or_default().as_flattened()
    }
}

impl<W: Sweeper<S>, S: State> Step<W, S> {
    #[inline]
    fn validate(&self) -> Result<()> {
        check_count("sweeps", self.sweeps.unwrap_or(1), MAX_ITERATIONS)?;
        self.tolerance.validate()?;
        self.sweeper.validate_settings()
    }

    /// The number of sweeps, if no residual decides it.
    #[inline(always)]
    fn fixed_sweeps(&self) -> Option<usize> {
        self.sweeps.filter(|_| !self.tolerance.is_set())
    }

    #[inline]
    fn advance(&mut self, span: Span, u: &mut S) -> Result<()> {
        (self.sweep_across(span, self.guess, u)).or_else(|error| self.retry(span, u, error))
    }

    /// f at a copied guess is a trial value, and can be so large that no solve recovers from it.
    #[cold]
    fn retry(&mut self, span: Span, u: &mut S, error: Error) -> Result<()> {
        let is_unsolved = matches!(
            error,
            Error::SolveFailed { .. } | Error::SingularMatrix { .. }
        );
        if is_unsolved
            && self.guess == InitialGuess::Copy
            && self.sweep_across(span, InitialGuess::Predictor, u).is_ok()
        {
            return Ok(());
        }
        let mut context = self.sweeper.core_mut().context();
        Err(context.problem().cause_or(span.length, error))
    }

    #[inline]
    fn sweep_across(&mut self, span: Span, guess: InitialGuess, u: &mut S) -> Result<()> {
        let checks_residual = self.fixed_sweeps().is_none();
        let limit = self.sweeps.unwrap_or(DEFAULT_SWEEP_LIMIT);
        let (nodes, source) = (&mut self.nodes, &mut self.source);
        let (mut context, steps) = (self.sweeper.core_mut().context(), LaneSpans::from(span));
        let coefficients = context.coefficients;
        nodes.fit(coefficients, u);
        fit_lanes(source, coefficients.slopes, u);

        context.begin(&steps, std::array::from_ref(u), nodes)?;
        if !checks_residual {
            // No residual will show that the sweeps have used a wrong matrix.
            context.problem().check_structure(span.length)?;
        }
        // The two lists trade places in every sweep, while the start stays.
        context.copy_start_slope(source, &nodes.slopes);
        let predicts = guess == InitialGuess::Predictor;
        if !predicts {
            context.spread(&steps, nodes)?;
        }
        let mut test = match checks_residual {
            true => Some(ResidualTest::new(
                &self.tolerance,
                coefficients.points.len(),
                u,
            )?),
            false => None,
        };
        // Sweep 0 is the predictor.
        for sweep in usize::from(!predicts)..=limit {
            let mut stages = &coefficients.predictor;
            if sweep > 0 {
                context.save_slopes(&steps, nodes, source)?;
                stages = coefficients.correction(sweep - 1);
                self.sweeps_made += 1;
            }
            context.run(stages, &steps, nodes, source)?;
            if let Some(test) = test.as_mut().filter(|_| sweep > 0) {
                if test.accepts(&mut context, span, nodes, &mut self.scratch)? {
                    break;
                }
                if sweep == limit {
                    test.give_up(span.start, limit)?;
                }
            }
        }
        context.finish(span, nodes, u);
        Ok(())
    }

    /// The order, where it is known exactly. Extrapolation cannot use a lower bound.
    fn order(&self) -> Option<usize> {
        let coefficients = self.sweeper.coefficients();
        let Some(sweeps) = self.fixed_sweeps() else {
            return Some(coefficients.rule.order());
        };
        let predicted = usize::from(self.guess == InitialGuess::Predictor);
        let gained = sweeps + predicted + usize::from(!coefficients.rule.ends_on_node());
        if gained >= coefficients.rule.order() {
            return Some(coefficients.rule.order());
        }
        coefficients.first_order.then_some(gained)
    }
}

impl<W: Sweeper<S>, S: State> Propagator<S> for Sdc<W, S> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        self.step.sweeps_made = 0;
        self.step.validate()?;
        let step = &mut self.step;
        self.stepping
            .march(t0, t1, u, |span, u| step.advance(span, u))
    }

    fn profile(&self) -> Result<Profile> {
        let step = &self.step;
        step.validate()?;
        let own = [step.sweeps.unwrap_or(0) as f64, f64::from(step.guess as u8)];
        let own = step.tolerance.settings().chain(own);
        let settings = self.stepping.settings()?.chain(own);
        let coefficients = step.sweeper.coefficients();
        Ok(Profile::of(
            step.order(),
            settings.chain(coefficients.settings()),
        ))
    }

    fn refine(&mut self, factor: usize) -> bool {
        self.stepping.refine(factor)
    }
}
