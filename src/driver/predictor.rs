//! Coarse steps that remember how far off they were, after Garrido et al. (2006).

use crate::error::{Error, Result};
use crate::problem::{FrozenJacobian, Implicit, evaluate};
use crate::propagator::{History, Job, Profile, Propagator, propagate_after};
use crate::span::Span;
use crate::state::{Scratch, State, require_finite, require_same_shape};
use crate::tolerance::within;

/// Iterations allowed for the equation of [`Correction::ImplicitSource`].
const MAX_SOURCE_ITERATIONS: usize = 100;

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

/// A coarse step with a memory.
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
        memory: Option<&S>,
    ) -> Result<()>;

    /// Does `jobs`, where `memory(i)` belongs to the job `i`.
    #[doc(hidden)]
    fn predict_batch<'a>(&mut self, jobs: &mut [Job<S>], memory: impl Fn(usize) -> Option<&'a S>)
    where
        S: 'a,
    {
        for (index, job) in jobs.iter_mut().enumerate() {
            job.result = self.predict(
                Span::new(job.t0, job.t1),
                &mut job.state,
                None,
                memory(index),
            );
        }
    }

    /// Whether the memory is added to the result of the step.
    #[doc(hidden)]
    fn is_additive(&self) -> bool {
        true
    }

    /// Learns that from `start` the prediction was `predicted`, and the corrector's `corrected`.
    #[doc(hidden)]
    fn update(&mut self, span: Span, values: [&S; 3], memory: &mut S) -> Result<()>;
}

/// Advances `u` by `predictor`, trusting nothing that it returns. `like` has the state's shape.
#[inline(always)]
pub(crate) fn predict_checked<S: State>(
    predictor: &mut impl Predictor<S>,
    span: Span,
    (like, u): (&S, &mut S),
    history: History<'_, S>,
    memory: Option<&S>,
) -> Result<()> {
    predictor.predict(span, u, history, memory)?;
    require_same_shape(like, u)?;
    require_finite(span.end, u)
}

/// `memory += corrected - predicted`, with the difference taken first so that it can vanish.
#[inline(always)]
fn add_jump<S: State>(memory: &mut S, predicted: &S, corrected: &S, scratch: &mut Scratch<S>) {
    let jump = scratch.one(memory);
    jump.set_combination((1.0, corrected), [(-1.0, predicted)]);
    memory.add_scaled(1.0, jump);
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
fn add_memory<S: State>(u: &mut S, memory: Option<&S>) -> Result<()> {
    if let Some(memory) = memory {
        require_same_shape(memory, u)?;
        u.add_scaled(1.0, memory);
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
        memory: Option<&S>,
    ) -> Result<()> {
        propagate_after(&mut self.propagator, span, history, u)?;
        add_memory(u, memory)
    }

    fn predict_batch<'a>(&mut self, jobs: &mut [Job<S>], memory: impl Fn(usize) -> Option<&'a S>)
    where
        S: 'a,
    {
        self.propagator.propagate_batch(jobs);
        for (index, job) in jobs.iter_mut().enumerate() {
            if job.result.is_ok()
                && let Err(error) = add_memory(&mut job.state, memory(index))
            {
                job.result = Err(error);
            }
        }
    }

    #[inline(always)]
    fn update(
        &mut self,
        _span: Span,
        [_, predicted, corrected]: [&S; 3],
        memory: &mut S,
    ) -> Result<()> {
        add_jump(memory, predicted, corrected, &mut self.scratch);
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

impl<P: Implicit<S>, S: State> ImplicitPredictor<P, S> {
    /// Solves v − H f(v) = x + A(v) c, from the uncorrected prediction in `v`.
    fn solve_implicit_source(&mut self, span: Span, memory: &S, v: &mut S) -> Result<()> {
        let [start, slope, update] = self.scratch.array(v);
        let (time, mut last) = (span.end, f64::INFINITY);
        for _ in 0..MAX_SOURCE_ITERATIONS {
            evaluate(&mut self.problem, time, v, slope)?;
            update.set_combination((1.0, start), [(-1.0, &*v), (span.length, &*slope)]);
            let jacobian = jacobian(&mut self.problem, self.correction)?;
            jacobian.freeze(time, v)?;
            jacobian.solve_shifted(span.length, update)?;
            update.add_scaled(1.0, memory);
            v.add_scaled(1.0, update);
            require_finite(time, v)?;
            let step = update.max_norm();
            let size = start.max_norm() + v.max_norm() + memory.max_norm();
            // A difference Jacobian is noisy, most of all near v = 0, which leaves a floor far above
            // round-off. That costs no accuracy, since the corrector judges every prediction.
            let is_at_floor = step >= last && within(step, S::PRECISION.powf(0.25) * size);
            if is_at_floor || within(step, 16.0 * S::PRECISION * size) {
                return Ok(());
            }
            last = step;
        }
        Err(Error::SolveFailed {
            time,
            iterations: MAX_SOURCE_ITERATIONS,
            residual: last,
        })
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

    fn predict(
        &mut self,
        span: Span,
        u: &mut S,
        _: History<'_, S>,
        memory: Option<&S>,
    ) -> Result<()> {
        use Correction::{Additive, Fas, ImplicitSource, LatestSource, SummedSource};
        if matches!(self.correction, Fas | LatestSource | SummedSource) {
            add_memory(u, memory)?;
        }
        let [known, _, _] = self.scratch.array(u);
        known.set_to(u);
        self.problem.solve(span.end, span.length, known, u)?;
        require_same_shape(known, u)?;
        match (self.correction, memory) {
            (Additive, _) => add_memory(u, memory),
            (ImplicitSource, Some(memory)) if memory.max_norm() != 0.0 => {
                self.solve_implicit_source(span, memory, u)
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
        memory: &mut S,
    ) -> Result<()> {
        match self.correction {
            Correction::Off => {}
            Correction::Additive | Correction::ImplicitSource => {
                add_jump(memory, predicted, corrected, &mut self.scratch);
            }
            Correction::Fas => {
                let slope = self.scratch.one(start);
                evaluate(&mut self.problem, span.end, corrected, slope)?;
                memory.set_combination((1.0, corrected), [(-1.0, start), (-span.length, &*slope)]);
            }
            Correction::LatestSource | Correction::SummedSource => {
                let [jump, product] = self.scratch.array(start);
                jump.set_combination((1.0, corrected), [(-1.0, predicted)]);
                let jacobian = jacobian(&mut self.problem, self.correction)?;
                jacobian.freeze(span.end, predicted)?;
                jacobian.multiply(jump, product)?;
                if self.correction == Correction::LatestSource {
                    memory.set_zero();
                }
                memory.add_combination([(1.0, &*jump), (-span.length, &*product)]);
            }
        }
        require_finite(span.end, memory)
    }
}
