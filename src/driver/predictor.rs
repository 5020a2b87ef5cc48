//! Coarse steps with a τ-correction, which makes up for how far off they were, after Garrido et al. (2006).

use std::ops::ControlFlow;

use crate::error::{Error, Result};
use crate::newton::{Nonlinear, iterate};
use crate::problem::{FrozenJacobian, Implicit, MassKind, derivative, evaluate_times_mass};
use crate::propagator::{History, Job, Profile, Propagator, propagate_after};
use crate::span::Span;
use crate::state::{Scratch, State, ratio, require_finite, require_same_shape};
use crate::tolerance::{Monitor, Verdict};

/// Iterations allowed for the equation of [`Correction::ImplicitSource`].
const MAX_SOURCE_ITERATIONS: usize = 100;
/// Its tolerance, in units of round-off.
const SOURCE_ULPS: f64 = 16.0;

/// How a backward Euler predictor learns from the corrector.
///
/// The predictor steps from x over a length H to u, and the corrector reaches w. Each slice
/// remembers a vector c. Below, B(b) solves u − H f(u) = b, d = w − u, and A(u) = I − H f′(u).
/// Garrido et al. (2006) print d with the other sign, which does not converge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Correction {
    /// Predicts B(x) + c, and adds d to c. This is Parareal.
    Additive,
    /// Predicts B(x + c) with c = w − H f(w) − x, the full approximation scheme (their 4.13).
    Fas,
    /// Predicts B(x + c) with c = A(u) d (their 4.9 and 4.19). Needs a Jacobian.
    ///
    /// It forgets earlier jumps and has a wrong fixed point, so it converges only because the
    /// first active slice becomes exact in each iteration.
    LatestSource,
    /// Predicts B(x + c), and adds A(u) d to c (their 4.10 and 4.20). Needs a Jacobian.
    SummedSource,
    /// Predicts the v with v − H f(v) = x + A(v) c, and adds d to c (their 4.11 and 4.21). Needs a
    /// Jacobian, and its solve can fail on a strongly nonlinear problem.
    ImplicitSource,
    /// Predicts B(x) and learns nothing. It too converges only through that shrinking window.
    Off,
}

/// A coarse step with a τ-correction.
pub trait Predictor<S: State>: Clone {
    #[doc(hidden)]
    fn prepare(&mut self) -> Result<Profile>;

    /// Advances `u` over `span`. The caller checks the result.
    #[doc(hidden)]
    fn predict(
        &mut self,
        span: Span,
        u: &mut S,
        history: History<'_, S>,
        tau: Option<&S>,
    ) -> Result<()>;

    /// Does `jobs`, where `tau(i)` belongs to the job `i`.
    #[doc(hidden)]
    fn predict_batch<'a>(&mut self, jobs: &mut [Job<S>], tau: impl Fn(usize) -> Option<&'a S>)
    where
        S: 'a,
    {
        for (index, job) in jobs.iter_mut().enumerate() {
            job.result = self.predict(Span::new(job.t0, job.t1), &mut job.state, None, tau(index));
        }
    }

    /// As [`Propagator::separates`].
    #[doc(hidden)]
    fn separates(&mut self, _time: f64, _a: &S, _b: &S) -> bool {
        false
    }

    /// Whether τ is added to the result of the step.
    #[doc(hidden)]
    fn is_additive(&self) -> bool {
        true
    }

    /// Learns that from `start` the prediction was `predicted`, and the corrector's `corrected`.
    #[doc(hidden)]
    fn update(&mut self, span: Span, values: [&S; 3], tau: &mut S) -> Result<()>;
}

/// Advances `u` by `predictor`, trusting nothing that it returns. `like` has the state's shape.
#[inline(always)]
pub(crate) fn predict_checked<S: State>(
    predictor: &mut impl Predictor<S>,
    span: Span,
    (like, u): (&S, &mut S),
    history: History<'_, S>,
    tau: Option<&S>,
) -> Result<()> {
    predictor.predict(span, u, history, tau)?;
    require_same_shape(like, u)?;
    require_finite(span.end, u)
}

/// `tau += corrected - predicted`, with the difference taken first so that it can vanish.
#[inline(always)]
fn add_jump<S: State>(tau: &mut S, predicted: &S, corrected: &S, scratch: &mut Scratch<S>) {
    let jump = scratch.one(tau);
    jump.set_combination((1.0, corrected), [(-1.0, predicted)]);
    tau.add_scaled(1.0, jump);
}

/// The predictor of a driver built from propagators: the coarse one, corrected additively.
#[derive(Clone, Debug)]
pub struct PropagatorPredictor<G, S> {
    pub(crate) propagator: G,
    scratch: Scratch<S>,
}

impl<G, S> PropagatorPredictor<G, S> {
    pub(crate) fn new(propagator: G) -> Self {
        let scratch = Scratch::default();
        Self {
            propagator,
            scratch,
        }
    }
}

#[inline(always)]
fn add_tau<S: State>(u: &mut S, tau: Option<&S>) -> Result<()> {
    if let Some(tau) = tau {
        require_same_shape(tau, u)?;
        u.add_scaled(1.0, tau);
    }
    Ok(())
}

impl<G: Propagator<S> + Clone, S: State> Predictor<S> for PropagatorPredictor<G, S> {
    fn prepare(&mut self) -> Result<Profile> {
        self.propagator.profile()
    }

    #[inline(always)]
    fn predict(
        &mut self,
        span: Span,
        u: &mut S,
        history: History<'_, S>,
        tau: Option<&S>,
    ) -> Result<()> {
        propagate_after(&mut self.propagator, span, history, u)?;
        add_tau(u, tau)
    }

    fn predict_batch<'a>(&mut self, jobs: &mut [Job<S>], tau: impl Fn(usize) -> Option<&'a S>)
    where
        S: 'a,
    {
        self.propagator.propagate_batch(jobs);
        for (index, job) in jobs.iter_mut().enumerate() {
            if job.result.is_ok()
                && let Err(error) = add_tau(&mut job.state, tau(index))
            {
                job.result = Err(error);
            }
        }
    }

    #[inline(always)]
    fn separates(&mut self, time: f64, a: &S, b: &S) -> bool {
        self.propagator.separates(time, a, b)
    }

    #[inline(always)]
    fn update(
        &mut self,
        _span: Span,
        [_, predicted, corrected]: [&S; 3],
        tau: &mut S,
    ) -> Result<()> {
        add_jump(tau, predicted, corrected, &mut self.scratch);
        Ok(())
    }
}

/// The predictor of a driver built from an [`Implicit`] problem: one backward Euler step, with a
/// [`Correction`].
#[derive(Clone, Debug)]
pub struct ImplicitPredictor<P, S> {
    pub(crate) problem: P,
    pub(crate) correction: Correction,
    scratch: Scratch<S>,
}

impl<P, S> ImplicitPredictor<P, S> {
    pub(crate) fn new(problem: P, correction: Correction) -> Self {
        let scratch = Scratch::default();
        Self {
            problem,
            correction,
            scratch,
        }
    }
}

fn jacobian<S>(
    problem: &mut impl Implicit<S>,
    correction: Correction,
) -> Result<&mut dyn FrozenJacobian<S>> {
    let why = "needs a Jacobian, which `Newton` has and this problem lacks";
    let refuse = || Error::invalid("correction", format_args!("{correction:?}"), why);
    problem.frozen_jacobian().ok_or_else(refuse)
}

/// The equation v − H f(v) = x + A(v) c of [`Correction::ImplicitSource`].
struct SourceEquation<'a, P, S> {
    problem: &'a mut P,
    span: Span,
    tau: &'a S,
    v: &'a mut S,
    /// x, and room for f(v) and for an update.
    states: [&'a mut S; 3],
    /// The norm of the last update.
    step: f64,
}

impl<P: Implicit<S>, S: State> Nonlinear for SourceEquation<'_, P, S> {
    fn update(&mut self) -> Result<f64> {
        let (Span { end, length, .. }, v) = (self.span, &mut *self.v);
        let [start, slope, update] = &mut self.states;
        evaluate_times_mass(self.problem, end, v, slope)?;
        update.set_combination((1.0, start), [(-1.0, &*v)]);
        self.problem.multiply_by_mass(update)?;
        update.add_scaled(length, slope);
        let kind = self.problem.mass_kind();
        let jacobian = jacobian(self.problem, Correction::ImplicitSource)?;
        jacobian.freeze(end, v)?;
        match kind {
            MassKind::Identity => jacobian.solve_shifted(length, update)?,
            _ => jacobian.solve_pencil(length, update)?,
        }
        update.add_scaled(1.0, self.tau);
        v.add_scaled(1.0, update);
        require_finite(end, v)?;
        self.step = update.max_norm();
        let size = start.max_norm() + v.max_norm() + self.tau.max_norm();
        Ok(ratio(self.step, SOURCE_ULPS * S::PRECISION * size))
    }

    fn decide(&mut self, verdict: Verdict, updates: &Monitor) -> Result<ControlFlow<bool>> {
        // A difference Jacobian is noisy, most of all near v = 0, so updates may stall at ε^¼. That
        // costs no accuracy, since the corrector judges every prediction.
        let floor = S::PRECISION.powf(-0.75) / SOURCE_ULPS;
        let is_at_floor = verdict != Verdict::Continue && updates.last() <= floor;
        Ok(match verdict == Verdict::Converged || is_at_floor {
            true => ControlFlow::Break(true),
            false => ControlFlow::Continue(()),
        })
    }
}

impl<P: Implicit<S>, S: State> ImplicitPredictor<P, S> {
    /// Solves the [`SourceEquation`], from the uncorrected prediction in `v`.
    fn solve_implicit_source(&mut self, span: Span, tau: &S, v: &mut S) -> Result<()> {
        let mut equation = SourceEquation {
            problem: &mut self.problem,
            states: self.scratch.array(v),
            span,
            tau,
            v,
            step: 0.0,
        };
        match iterate(&mut equation, MAX_SOURCE_ITERATIONS, 1.0)? {
            (true, _) => Ok(()),
            (false, _) => Err(Error::SolveFailed {
                time: span.end,
                iterations: MAX_SOURCE_ITERATIONS,
                residual: equation.step,
            }),
        }
    }
}

impl<P: Implicit<S> + Clone, S: State> Predictor<S> for ImplicitPredictor<P, S> {
    fn prepare(&mut self) -> Result<Profile> {
        use Correction::{ImplicitSource, LatestSource, SummedSource};
        self.problem.validate()?;
        if matches!(
            self.correction,
            LatestSource | SummedSource | ImplicitSource
        ) {
            jacobian(&mut self.problem, self.correction)?;
        }
        Ok(Profile::of(Some(1), [f64::from(self.correction as u8)]))
    }

    fn predict(&mut self, span: Span, u: &mut S, _: History<'_, S>, tau: Option<&S>) -> Result<()> {
        use Correction::{Additive, Fas, ImplicitSource, LatestSource, SummedSource};
        if matches!(self.correction, Fas | LatestSource | SummedSource) {
            add_tau(u, tau)?;
        }
        let [known, _, _] = self.scratch.array(u);
        known.set_to(u);
        self.problem.solve(span.end, span.length, known, u)?;
        require_same_shape(known, u)?;
        match (self.correction, tau) {
            (Additive, _) => add_tau(u, tau),
            (ImplicitSource, Some(tau)) if tau.max_norm() != 0.0 => {
                self.solve_implicit_source(span, tau, u)
            }
            _ => Ok(()),
        }
    }

    fn is_additive(&self) -> bool {
        self.correction == Correction::Additive
    }

    fn update(
        &mut self,
        span: Span,
        [start, predicted, corrected]: [&S; 3],
        tau: &mut S,
    ) -> Result<()> {
        match self.correction {
            Correction::Off => {}
            Correction::Additive | Correction::ImplicitSource => {
                add_jump(tau, predicted, corrected, &mut self.scratch);
            }
            Correction::Fas => {
                let slope = self.scratch.one(start);
                derivative(&mut self.problem, span.end, corrected, slope)?;
                tau.set_combination((1.0, corrected), [(-1.0, start), (-span.length, &*slope)]);
            }
            Correction::LatestSource | Correction::SummedSource => {
                let [jump, product] = self.scratch.array(start);
                jump.set_combination((1.0, corrected), [(-1.0, predicted)]);
                let kind = self.problem.mass_kind();
                let jacobian = jacobian(&mut self.problem, self.correction)?;
                jacobian.freeze(span.end, predicted)?;
                match kind {
                    MassKind::Identity => jacobian.multiply(jump, product)?,
                    _ => jacobian.multiply_times_mass(jump, product)?,
                }
                self.problem.divide_by_mass(product)?;
                if self.correction == Correction::LatestSource {
                    tau.set_zero();
                }
                tau.add_combination([(1.0, &*jump), (-span.length, &*product)]);
            }
        }
        require_finite(span.end, tau)
    }
}
