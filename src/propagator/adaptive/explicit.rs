//! Embedded explicit Runge-Kutta pairs.

use super::interpolant::Interpolant;
use super::stepper::{Counted, Trial};
use super::weights::StepNorm;
use super::{Adaptive, Statistics, Stepper};
use crate::error::Result;
use crate::problem::{Ode, evaluate};
use crate::propagator::stages::{add_slopes, is_unrolled, later_slopes, on_stack, weighted};
use crate::propagator::{Profile, Propagator};
use crate::state::{Scratch, State, require_finite};
use crate::tableau::Embedded;

/// An explicit Runge-Kutta pair with step size control, for problems that are not stiff.
///
/// [`Dopri5`](crate::tableau::Dopri5) suits tolerances down to about 1e-5, and
/// [`Dop853`](crate::tableau::Dop853) tighter ones. The tolerance bounds the error of each step,
/// not that at the end. As a fine propagator its result jumps by about the tolerance when the steps
/// change, so keep it well below the driver's tolerance.
///
/// ```
/// use paratime::prelude::*;
///
/// let spring = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
/// let mut u = [0.0, 1.0];
/// AdaptiveRungeKutta::new(Dop853, spring).tolerance(1e-12).propagate(0.0, 10.0, &mut u)?;
/// assert!((u[0] - 10.0_f64.sin()).abs() < 1e-11);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct AdaptiveRungeKutta<M, F, S> {
    pub(crate) adaptive: Adaptive<EmbeddedStepper<M, F, S>, S>,
}

impl<M: Embedded, F: Ode<S>, S: State> AdaptiveRungeKutta<M, F, S> {
    /// The pair `method` for u' = f(t, u).
    pub fn new(method: M, f: F) -> Self {
        let adaptive = Adaptive::new(EmbeddedStepper::new(method, f));
        Self { adaptive }
    }

    adaptive_methods!();
}

impl<M: Embedded, F: Ode<S>, S: State> Propagator<S> for AdaptiveRungeKutta<M, F, S> {
    adaptive_propagator!();

    fn profile(&self) -> Result<Profile> {
        let order = f64::from(self.adaptive.stepper.error_power());
        Ok(Profile::of(
            None,
            self.adaptive.control.settings()?.chain([order]),
        ))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct EmbeddedStepper<M, F, S> {
    method: M,
    f: Counted<F>,
    /// The slopes of the stages, of the end and of the dense output's stages, and a stage value.
    slopes: Scratch<S>,
}

impl<M: Embedded, F: Ode<S>, S: State> EmbeddedStepper<M, F, S> {
    /// Whether the error estimate reads f at the end of the step.
    const READS_END: bool = matches!(M::STAGES, Some(stages) if M::ERROR.len() > stages);
    const SLOPES: usize = M::DENSE[0].len();

    pub(crate) fn new(method: M, f: F) -> Self {
        Self {
            method,
            f: Counted { f, calls: 0 },
            slopes: Scratch::default(),
        }
    }

    pub(crate) fn f(&self) -> &F {
        &self.f.f
    }

    /// The step, with `k` as room for its slopes.
    #[inline(always)]
    fn step(
        (method, f): (&M, &mut Counted<F>),
        trial: &mut Trial<'_, S>,
        norm: &StepNorm<'_>,
        (start, k, work): (&S, &mut [S], &mut S),
    ) -> Result<()> {
        let (tableau, span) = (method.tableau(), trial.span);
        k[0].set_to(trial.slope);
        later_slopes(method, f, span, start, k, work)?;
        add_slopes::<M, S>(work, Some(start), span.length, tableau.weights(), k);
        trial.end.set_to(work);
        if Self::READS_END {
            evaluate(f, span.end, work, &mut k[tableau.stages()])?;
            trial.end_slope.set_to(&k[tableau.stages()]);
        }
        let mut estimate = {
            #[inline(always)]
            |weights: &[f64], out: &mut S| {
                if const { !is_unrolled::<M, S>() } {
                    return set_slopes(out, span.length, weights, k);
                }
                work.set_to(start);
                work.set_zero();
                add_slopes::<M, S>(work, None, span.length, weights, k);
                out.set_to(work);
            }
        };
        estimate(M::ERROR, trial.error);
        if !M::ROUGH_ERROR.is_empty() {
            // The estimate e is tempered by ‖e‖ / √(‖e‖² + 0.01 ‖rough‖²), which raises its order.
            estimate(M::ROUGH_ERROR, trial.end_slope);
            let error = norm.measure(trial.error, start, trial.end);
            let rough = norm.measure(trial.end_slope, start, trial.end);
            let squares = error * error + 0.01 * rough * rough;
            if squares.is_normal() {
                let share = error / squares.sqrt();
                trial.error.scale_by(share);
                trial.error_norm = Some(share * error);
            }
        }
        Ok(())
    }
}

/// `out = h Σ weights[j] k[j]`, in one pass.
#[inline(always)]
fn set_slopes<S: State>(out: &mut S, h: f64, weights: &[f64], k: &[S]) {
    let mut terms = weighted(h, weights, k);
    out.set_combination(terms.next().unwrap_or((0.0, &k[0])), terms);
}

impl<M: Embedded, F: Ode<S>, S: State> Stepper<S> for EmbeddedStepper<M, F, S> {
    #[inline(always)]
    fn slope(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        evaluate(&mut self.f, t, u, du)
    }

    #[inline(always)]
    fn error_power(&self) -> u32 {
        self.method.tableau().order() as u32
    }

    fn samples(&self) -> &[f64] {
        M::SAMPLES
    }

    #[inline(always)]
    fn attempt(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        let states = self.slopes.slice(Self::SLOPES + 1, trial.start);
        let ((slopes, work), parts) = (
            states.split_at_mut(Self::SLOPES),
            (&self.method, &mut self.f),
        );
        if const { !is_unrolled::<M, S>() } {
            let start = trial.start;
            return Self::step(parts, trial, norm, (start, slopes, &mut work[0])).map(|()| true);
        }
        on_stack(
            &mut trial.start.clone(),
            #[inline(always)]
            |start, k, work| {
                Self::step(parts, trial, norm, (start, k, work))?;
                if trial.may_interpolate {
                    slopes[..M::ERROR.len()].clone_from_slice(&k[..M::ERROR.len()]);
                }
                Ok(true)
            },
        )
    }

    #[inline(always)]
    fn complete(&mut self, trial: &mut Trial<'_, S>, _: &StepNorm<'_>) -> Result<bool> {
        if !Self::READS_END {
            evaluate(&mut self.f, trial.span.end, trial.end, trial.end_slope)?;
        }
        Ok(true)
    }

    /// Hermite's cubic, and terms of higher degree that vanish at both ends with their derivatives
    /// (Hairer, Nørsett and Wanner 1993, section II.6).
    fn interpolate(&mut self, trial: &Trial<'_, S>, out: &mut Interpolant<S>) -> Result<()> {
        let (start, h) = (trial.start, trial.span.length);
        let (k, work) = self
            .slopes
            .slice(Self::SLOPES + 1, start)
            .split_at_mut(Self::SLOPES);
        let stages = self.method.tableau().stages();
        k[stages].set_to(trial.end_slope);
        for (&(position, row), index) in M::DENSE_STAGES.iter().zip(stages + 1..) {
            work[0].set_combination((1.0, start), weighted(h, row, k));
            evaluate(
                &mut self.f,
                trial.span.at(position),
                &work[0],
                &mut k[index],
            )?;
            require_finite(trial.span.at(position), &k[index])?;
        }
        let points = [0.0, 1.0].into_iter().cycle().take(3 + M::DENSE.len());
        let [constant, change, second, third, higher @ ..] = out.reset(points, start) else {
            unreachable!("there are at least four coefficients")
        };
        constant.set_to(start);
        // Not the end less the start, whose round-off would pass for a defect in a short step.
        set_slopes(change, h, self.method.tableau().weights(), k);
        second.set_combination((1.0, change), [(-h, &k[0])]);
        third.set_combination((-2.0, change), [(h, &k[0]), (h, &k[stages])]);
        for (index, (coefficient, row)) in higher.iter_mut().zip(M::DENSE).enumerate() {
            // The rows are given for factors of 1 − θ, where Newton's form has θ − 1.
            set_slopes(coefficient, if index < 2 { h } else { -h }, row, k);
        }
        Ok(())
    }

    fn take_statistics(&mut self) -> Statistics {
        Statistics {
            calls: std::mem::take(&mut self.f.calls),
            ..Statistics::default()
        }
    }
}
