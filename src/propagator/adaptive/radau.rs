//! Radau collocation with step size control, after Hairer and Wanner (1996, section IV.8).

use super::control::{Control, limited};
use super::march::{Attempt, March};
use super::polynomial::Polynomial;
use crate::error::{Error, Result, check_count};
use crate::problem::{Implicit, evaluate};
use crate::propagator::{Profile, Propagator};
use crate::quadrature::{Collocation, Nodes};
use crate::span::Span;
use crate::state::{Scratch, State, larger, require_finite};
use crate::sweeper::DiagonalizedSweeper;

/// Beyond this, the first guess of a step amplifies errors more than the order gains.
const MAX_NODES: usize = 12;
const SAFETY: f64 = 0.9;
const MIN_FACTOR: f64 = 0.2;
const MAX_FACTOR: f64 = 8.0;
/// A Jacobian is kept while the iteration contracts by this much.
const GOOD_RATE: f64 = 1e-3;
/// A step size is kept, and with it the factorisations, rather than raised by less than this.
const WORTHWHILE_GROWTH: f64 = 1.2;
/// The most error that the iteration may leave, as a share of the tolerance.
const ITERATION_SHARE: f64 = 0.03;
/// A first increment below this many tolerances may be all that a stale Jacobian lets through.
const FAINT_INCREMENT: f64 = 10.0;
/// The most by which a correction is magnified to see its effect on f above round-off.
const MAGNIFICATION: f64 = 1e3;

/// Radau IIA collocation with step size control, for stiff problems.
///
/// With M nodes it has order 2M − 1 and is L-stable. Three nodes suit loose tolerances, five those
/// from about 1e-6, and seven the tightest. An even count costs one more factorisation per step.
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
    sweeper: DiagonalizedSweeper<P, S>,
    polynomial: Polynomial,
    /// The shift of the error estimate over the step size.
    gamma: f64,
    control: Control,
    scratch: Scratch<S>,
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
        check_count("nodes", nodes, MAX_NODES)?;
        let rule = Collocation::new(Nodes::RadauRight, nodes)?;
        let polynomial = Polynomial::new(rule.nodes());
        let mut sweeper = DiagonalizedSweeper::new(problem, rule)?;
        sweeper.problem().validate()?;
        // A real eigenvalue shares its factorisation with the iteration.
        let eigenvalues = sweeper.eigenvalues().iter();
        let nearest_to_real = eigenvalues.min_by(|a, b| a.im.abs().total_cmp(&b.im.abs()));
        Ok(Self {
            gamma: nearest_to_real.map_or(1.0, |value| value.re),
            sweeper,
            polynomial,
            control: Control::default(),
            scratch: Scratch::default(),
        })
    }

    control_builders!();
}

impl<P: Implicit<S>, S: State> Propagator<S> for AdaptiveRadau<P, S> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let Some(span) = self.control.span(t0, t1, u)? else {
            return Ok(());
        };
        let nodes = self.polynomial.nodes();
        let states = self.scratch.slice(3 * nodes + 5, u);
        let (values, states) = states.split_at_mut(nodes);
        let (slopes, states) = states.split_at_mut(nodes);
        let [slope, error, probe, change, differences @ ..] = states else {
            unreachable!("there are enough states")
        };
        let (f, power) = (self.sweeper.problem(), nodes as f64 + 1.0);
        let first = self
            .control
            .first_step(f, span, power, u, [slope, error, probe])?;
        self.sweeper.freeze(t0, u);
        let mut run = Run {
            sweeper: &mut self.sweeper,
            polynomial: &self.polynomial,
            gamma: self.gamma,
            control: self.control,
            u,
            slope,
            values,
            slopes,
            differences,
            work: [error, probe, change],
            last_step: None,
            was_rejected: false,
            jacobian_is_fresh: true,
            tail: 1.0,
            refuted: 0,
        };
        let mut march = March::new(self.control, span, first);
        loop {
            let part = march.next_step(run.sweeper.problem(), [run.u, run.slope], run.work[0])?;
            run.control = march.control;
            let attempt = run.attempt(part)?;
            run.was_rejected = !attempt.accepted;
            if march.is_done_after(part, attempt) {
                return Ok(());
            }
        }
    }

    fn profile(&self) -> Result<Profile> {
        let nodes = self.polynomial.nodes() as f64;
        Ok(Profile::of(
            None,
            self.control.settings()?.into_iter().chain([nodes]),
        ))
    }
}

/// All that one step hands to the next. None of it outlives a call.
struct Run<'a, P, S> {
    sweeper: &'a mut DiagonalizedSweeper<P, S>,
    polynomial: &'a Polynomial,
    gamma: f64,
    control: Control,
    u: &'a mut S,
    /// f at `u`.
    slope: &'a mut S,
    values: &'a mut [S],
    slopes: &'a mut [S],
    /// The polynomial of the last accepted step.
    differences: &'a mut [S],
    work: [&'a mut S; 3],
    /// The length of that step, and the root of its error.
    last_step: Option<(f64, f64)>,
    was_rejected: bool,
    jacobian_is_fresh: bool,
    /// The error that an iteration leaves over its increment: θ / (1 − θ) at the rate θ.
    tail: f64,
    /// The steps that passed for solved and were not.
    refuted: usize,
}

/// An iteration that converged.
struct Solved {
    iterations: usize,
    rate: f64,
    /// Whether the increments were small without being seen to shrink.
    is_doubtful: bool,
}

impl<P: Implicit<S>, S: State> Run<'_, P, S> {
    fn attempt(&mut self, span: Span) -> Result<Attempt> {
        let (solved, error) = match self.solve(span) {
            Ok(Some(outcome)) => outcome,
            // A shorter step brings the matrices closer to the identity.
            Ok(None) | Err(Error::SingularMatrix { .. } | Error::SolveFailed { .. }) => {
                self.tail = 1.0;
                return Ok(self.reject(span, 0.5));
            }
            Err(error) => return Err(error),
        };
        let root = error.powf((self.values.len() as f64 + 1.0).recip());
        let budget = 2.0 * self.max_iterations() as f64;
        let mut factor = SAFETY * (budget + 1.0) / (budget + solved.iterations as f64) / root;
        if error > 1.0 || error.is_nan() {
            return Ok(self.reject(span, limited(factor, MIN_FACTOR, SAFETY)));
        }
        // An error constant that grew will grow again (Gustafsson 1994).
        let root = larger(root, 0.4);
        if let Some((last_length, last_root)) = self.last_step.replace((span.length, root)) {
            factor *= limited(
                span.length / last_length * last_root / root,
                MIN_FACTOR,
                1.0,
            );
        }
        factor = limited(
            factor,
            MIN_FACTOR,
            if self.was_rejected { 1.0 } else { MAX_FACTOR },
        );

        self.polynomial.fit(self.u, self.values, self.differences);
        self.u.set_to(&self.differences[0]);
        std::mem::swap(self.slope, &mut self.slopes[self.values.len() - 1]);
        self.jacobian_is_fresh = solved.rate > GOOD_RATE;
        if self.jacobian_is_fresh {
            self.sweeper.freeze(span.end, self.u);
        } else if (1.0..WORTHWHILE_GROWTH).contains(&factor) {
            factor = 1.0;
        }
        Ok(Attempt {
            accepted: true,
            factor,
        })
    }

    /// The iteration and the error of a step, unless its equations stay unsolved. If the error is
    /// acceptable, the last of `slopes` is f at the end.
    fn solve(&mut self, span: Span) -> Result<Option<(Solved, f64)>> {
        let Some(solved) = self.iterate(span)? else {
            return Ok(None);
        };
        let error = self.estimate(span)?;
        if error <= 1.0 {
            let last = self.values.len() - 1;
            let first = if solved.is_doubtful { 0 } else { last };
            for node in (first..=last).rev() {
                if !self.is_solved_at(span, node)? {
                    self.refuted += 1;
                    return Ok(None);
                }
            }
        }
        Ok(Some((solved, error)))
    }

    /// Whether an error within the tolerance accounts for the defect at a node, in each component.
    ///
    /// A Jacobian that is stiffer than f shrinks the increments and the error estimate alike. Here
    /// it only gives the direction in which f is probed.
    fn is_solved_at(&mut self, span: Span, node: usize) -> Result<bool> {
        let (time, shift) = (
            span.at(self.polynomial.position(node)),
            self.gamma * span.length,
        );
        let (value, slope) = (&self.values[node], &mut self.slopes[node]);
        let [defect, probe, change] = &mut self.work;
        require_finite(time, value)?;
        evaluate(self.sweeper.problem(), time, value, slope)?;
        require_finite(time, slope)?;
        let derivative = self
            .polynomial
            .derivative(Some(node), -self.gamma, self.u, self.values);
        defect.set_combination((shift, &*slope), derivative);

        // The share falls, or a Jacobian that stays wrong would get through in many short steps.
        let share = (1.0 + self.refuted as f64).recip();
        let absolute = share * self.control.absolute(self.u, value);
        let relative = larger(
            share * self.control.relative::<S>(),
            MAGNIFICATION * S::PRECISION,
        );
        if defect.error_norm(self.u, value, absolute, relative) <= 1.0 {
            return Ok(true);
        }
        change.set_to(defect);
        self.sweeper.jacobian()?.solve_shifted(shift, change)?;
        let size = change.error_norm(self.u, value, absolute, relative);
        let scale = limited(size.recip(), 0.0, MAGNIFICATION);
        probe.set_combination((1.0, value), [(scale, &**change)]);
        evaluate(self.sweeper.problem(), time, probe, change)?;
        change.add_scaled(-1.0, slope);
        change.scale_by(shift);
        probe.add_scaled(-1.0, value);
        change.add_scaled(-1.0, probe);
        // In the place of a state, this widens the bound of each component to its change.
        change.scale_by(relative.recip());
        Ok(defect.error_norm(change, value, absolute, relative) <= 1.0)
    }

    fn reject(&mut self, span: Span, factor: f64) -> Attempt {
        if !std::mem::replace(&mut self.jacobian_is_fresh, true) {
            self.sweeper.freeze(span.start, self.u);
        }
        Attempt {
            accepted: false,
            factor,
        }
    }

    fn max_iterations(&self) -> usize {
        2 * self.values.len() + 4
    }

    /// Solves the collocation equations, unless that would take too many iterations.
    fn iterate(&mut self, span: Span) -> Result<Option<Solved>> {
        match self.last_step {
            Some((length, _)) => {
                self.polynomial
                    .extend(self.differences, span.length / length, self.values)
            }
            None => self
                .values
                .iter_mut()
                .for_each(|value| value.set_to(self.u)),
        }
        // The step is more accurate than its estimate, and the iteration should not spoil that.
        let size = self.control.measure(self.u, self.u, self.u);
        let share = limited(size.recip().sqrt(), 0.0, ITERATION_SHARE);
        let goal = larger(share, 10.0 * S::PRECISION * size);
        let (limit, mut last, mut rate) = (self.max_iterations(), 0.0, 0.0);
        self.tail = larger(self.tail, S::PRECISION).powf(0.8);
        for iterations in 1..=limit {
            let increments = self
                .sweeper
                .iterate(span, self.u, self.values, self.slopes)?;
            let pairs = increments.iter().zip(&*self.values);
            let squares = pairs
                .map(|(increment, value)| self.control.measure(increment, self.u, value).powi(2));
            let increment = (squares.sum::<f64>() / increments.len() as f64).sqrt();
            if !increment.is_finite() {
                break;
            }
            if iterations > 1 {
                rate = increment / last;
                self.tail = rate / (1.0 - rate);
                let left = (limit - iterations) as i32;
                if rate >= 0.99 || rate.powi(left) * self.tail * increment > goal {
                    // Round-off in a very stiff f can lie above the goal.
                    let noise = limited(S::PRECISION.powf(2.0 / 3.0) * size, 0.0, ITERATION_SHARE);
                    self.tail = 1.0;
                    return Ok((increment <= noise).then_some(Solved {
                        iterations,
                        rate,
                        is_doubtful: true,
                    }));
                }
            }
            if self.tail * increment <= goal {
                let is_doubtful = iterations == 1 && increment <= FAINT_INCREMENT;
                return Ok(Some(Solved {
                    iterations,
                    rate,
                    is_doubtful,
                }));
            }
            last = increment;
        }
        Ok(None)
    }

    /// The error of the step, where 1 is just acceptable: the defect of its polynomial at the
    /// start, with the stiff components damped.
    fn estimate(&mut self, span: Span) -> Result<f64> {
        let ([error, probe, _], shift) = (&mut self.work, self.gamma * span.length);
        let end = &self.values[self.values.len() - 1];
        let damped_defect = |sweeper: &mut DiagonalizedSweeper<P, S>, slope: &S, error: &mut S| {
            let derivative = self
                .polynomial
                .derivative(None, -self.gamma, self.u, self.values);
            error.set_combination((shift, slope), derivative);
            sweeper.jacobian()?.solve_shifted(shift, error)?;
            Ok(self.control.measure(error, self.u, end))
        };
        let size = damped_defect(self.sweeper, self.slope, error)?;
        if size <= 1.0 || self.last_step.is_some() && !self.was_rejected {
            return Ok(size);
        }
        // A start off the slow manifold looks like an error at any step size. This removes it.
        probe.set_combination((1.0, self.u), [(1.0, &**error)]);
        evaluate(
            self.sweeper.problem(),
            span.start,
            probe,
            &mut self.slopes[0],
        )?;
        damped_defect(self.sweeper, &self.slopes[0], error)
    }
}
