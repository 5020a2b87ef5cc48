//! Gauss collocation by Picard sweeps, with step size control.

use super::interpolant::Interpolant;
use super::stepper::Trial;
use super::weights::StepNorm;
use super::{Adaptive, Statistics, Stepper};
use crate::error::Result;
use crate::lanes::Lanes;
use crate::problem::{Ode, evaluate};
use crate::propagator::picard::{
    DenseCoefficients, DenseOutput, Evaluator, GaussCoefficients, GaussStep, SweepGoal,
};
use crate::propagator::{Profile, Propagator};
use crate::state::{Scratch, State, component_count, larger, ratio};
use crate::tolerance::{Components, Norm};

/// The share of the tolerance at which the sweeps end.
const SWEEP_SHARE: f64 = 0.15;
/// The least and the most error that steps aim at. At this order the error changes fast from step
/// to step, so a low aim saves rejections. But the estimate also holds noise, which shorter steps
/// do not lessen: what the sweeps leave, and round-off. So the aim rises while accepted steps
/// shrink, and falls with each rejection.
const AIMS: [f64; 2] = [0.012, 0.5];
/// The shares of that range by which it does.
const AIM_RISE: f64 = 0.04;
const AIM_FALL: f64 = 0.5;
/// Low orders need no more caution than this.
const LEAST_SAFETY: f64 = 0.75;
/// Beyond this many sweeps, two half steps are cheaper.
const MAX_SWEEPS: usize = 36;
/// A step that took this many sweeps hardly grows.
const SLOW_SWEEPS: f64 = 18.0;
const SLOW_GROWTH: f64 = 1.05;

/// [`Picard`](crate::Picard) with step size control: for smooth problems that are not stiff, at
/// tolerances of about 1e-7 and below.
///
/// It runs in lanes and on threads as `Picard` does. The error estimate has the method's order,
/// and costs one more sweep. A step whose sweeps do not contract is shortened, so a stiff problem
/// is slow but not wrong. Steps that vary are not symplectic.
///
/// Output inside a step is within about ten tolerances. It costs up to three more sweeps in that
/// step, since the collocation polynomial has only half the order.
///
/// ```
/// use paratime::models::Arenstorf;
/// use paratime::prelude::*;
///
/// let mut u = Arenstorf.initial_value();
/// let mut method = AdaptivePicard::new(Arenstorf, 8)?.tolerance(1e-12).relative_tolerance(1e-12);
/// method.propagate(0.0, Arenstorf::PERIOD, &mut u)?;
/// assert!((u[0] - 0.994).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct AdaptivePicard<F, S> {
    pub(crate) adaptive: Adaptive<PicardStepper<F, S>, S>,
}

impl<F: Ode<S>, S: State> AdaptivePicard<F, S> {
    /// The method of order 2 × `nodes` for u' = f(t, u). Take 8 nodes unless you know better.
    ///
    /// # Errors
    /// If `nodes` is 0 or above [`MAX_NODES`](crate::limits::MAX_NODES).
    pub fn new(f: F, nodes: usize) -> Result<Self>
    where
        F: Clone + Send,
        S: Send + Sync,
    {
        let adaptive = Adaptive::new(PicardStepper::new(Evaluator::concurrent(f), nodes)?);
        Ok(Self { adaptive })
    }

    /// As [`new`](Self::new), but all on the calling thread, so nothing need be `Clone`, `Send` or
    /// `Sync`.
    pub fn serial(f: F, nodes: usize) -> Result<Self> {
        let adaptive = Adaptive::new(PicardStepper::new(Evaluator::serial(f), nodes)?);
        Ok(Self { adaptive })
    }

    adaptive_methods!();

    /// Narrows the SIMD lanes or turns them off.
    #[must_use]
    pub fn lanes(mut self, lanes: Lanes) -> Self {
        self.adaptive.stepper.step.lanes = lanes;
        self
    }
}

impl<F: Ode<S>, S: State> Propagator<S> for AdaptivePicard<F, S> {
    adaptive_propagator!();

    fn profile(&self) -> Result<Profile> {
        let nodes = self.adaptive.stepper.step.gauss.count() as f64;
        // The sign tells it from a Runge-Kutta pair of that order.
        Ok(Profile::of(
            None,
            self.adaptive.control.settings()?.chain([-nodes]),
        ))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct PicardStepper<F, S> {
    f: Evaluator<F, S>,
    step: GaussStep<S>,
    dense: DenseOutput<S>,
    tolerance: SweepTolerance,
    /// The safety factors that give the two [`AIMS`].
    safeties: [f64; 2],
    /// The place of the aim between those, from 0 to 1.
    aim: f64,
    work: Scratch<S>,
}

impl<F: Ode<S>, S: State> PicardStepper<F, S> {
    pub(crate) fn new(f: Evaluator<F, S>, nodes: usize) -> Result<Self> {
        Ok(Self {
            f,
            step: GaussStep::new(GaussCoefficients::shared(nodes)?),
            dense: DenseOutput::new(),
            tolerance: SweepTolerance::default(),
            safeties: AIMS.map(|aim| aim.powf(0.5 / nodes as f64).max(LEAST_SAFETY)),
            aim: 0.0,
            work: Scratch::default(),
        })
    }
}

/// The tolerance of the sweeps, which dense output needs again after the attempt.
#[derive(Clone, Debug, Default)]
struct SweepTolerance {
    absolute: f64,
    each: Vec<f64>,
    relative: f64,
}

impl SweepTolerance {
    /// Takes a share of the step's `norm`, but not less than round-off.
    #[inline(always)]
    fn set<S: State>(&mut self, norm: &Norm<'_>) {
        self.absolute = SWEEP_SHARE * norm.absolute;
        self.relative = larger(SWEEP_SHARE * norm.relative, 2.0 * S::PRECISION);
        self.each.clear();
        self.each
            .extend(norm.each.iter().map(|each| SWEEP_SHARE * each));
    }

    #[inline(always)]
    fn goal<S: State>(&self, like: &S) -> SweepGoal<'_> {
        SweepGoal {
            norm: Norm {
                absolute: self.absolute,
                each: &self.each,
                relative: self.relative,
                components: Components::of(like),
            },
            to_round_off: false,
            max_sweeps: MAX_SWEEPS,
        }
    }
}

/// The error of a step has two parts, both of order 2M + 1.
///
/// 1. The Gauss rule misses the integral of f along the polynomial. The Lobatto rule misses it by
///    as much on the other side, so that is half of `quadrature`, their difference. It sees jumps
///    of f too, up to both ends of the step.
/// 2. The flow carries the `defect` d to the end of the step, and that is all the error where f is
///    linear. For u' = λu it is d² / ((2M + 1) |h f|), to leading order.
///
/// `motion` is |h f|. The round-off of sums of that size is no error that a shorter step mends.
#[inline(always)]
fn estimate<S: State>(nodes: usize, quadrature: f64, defect: f64, motion: f64) -> f64 {
    let missed = larger(0.5 * quadrature - 2.0 * S::PRECISION * motion, 0.0);
    missed + defect * ratio(defect, (2 * nodes + 1) as f64 * larger(motion, defect))
}

impl<F: Ode<S>, S: State> Stepper<S> for PicardStepper<F, S> {
    #[inline(always)]
    fn slope(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.f.calls += 1;
        evaluate(self.f.f(), t, u, du)
    }

    #[inline(always)]
    fn error_power(&self) -> u32 {
        2 * self.step.gauss.count() as u32
    }

    fn samples(&self) -> &[f64] {
        &self.step.gauss.samples
    }

    fn restart(&mut self, _t: f64, u: &S) -> Result<()> {
        self.aim = 0.0;
        self.step.begin(u, false);
        Ok(())
    }

    #[inline]
    fn attempt(&mut self, trial: &mut Trial<'_, S>, norm: &StepNorm<'_>) -> Result<bool> {
        let (span, start, slope) = (trial.span, trial.start, trial.slope);
        // An Euler step gives a size to a field that starts at zero.
        trial
            .end
            .set_combination((1.0, start), [(span.length, slope)]);
        self.tolerance.set::<S>(&norm.between(start, trial.end));
        let (step, f) = (&mut self.step, &mut self.f);
        let outcome = step.solve(f, (span, start), &self.tolerance.goal(start), trial.end);
        if !matches!(outcome, Ok(true)) {
            // The extrapolated guess may be to blame.
            step.forget_polynomial();
        }
        let is_solved = outcome?;
        if !is_solved && !trial.end.max_norm().is_finite() {
            return Ok(false);
        }
        let (error, defect) = (&mut *trial.error, self.work.one(start));
        step.probe(f, (span, [start, slope]), [error, defect, trial.end_slope])?;

        let (nodes, h, count) = (
            step.gauss.count(),
            span.length.abs(),
            component_count(start),
        );
        let at = |state: &S, index: usize| state.component(index).unwrap_or(f64::NAN).abs();
        for index in 0..count {
            let motion = h * larger(at(slope, index), at(trial.end_slope, index));
            error.set_component(
                index,
                estimate::<S>(nodes, at(error, index), at(defect, index), motion),
            );
        }
        if count == 0 {
            let (motion, size) = (
                h * larger(slope.max_norm(), trial.end_slope.max_norm()),
                defect.max_norm(),
            );
            error.scale_by(0.5);
            error.add_scaled(ratio(estimate::<S>(nodes, 0.0, size, motion), size), defect);
        }
        Ok(is_solved)
    }

    /// The last probe was at the end.
    #[inline(always)]
    fn complete(&mut self, _: &mut Trial<'_, S>, _: &StepNorm<'_>) -> Result<bool> {
        Ok(true)
    }

    #[inline(never)]
    fn interpolate(&mut self, trial: &Trial<'_, S>, out: &mut Interpolant<S>) -> Result<()> {
        let points = &DenseCoefficients::of::<S>(&self.step.gauss).points;
        let coefficients = out.reset(points.iter().copied(), trial.start);
        let (norm, states) = (
            self.tolerance.goal(trial.start).norm,
            [trial.start, trial.slope, trial.end],
        );
        (self.dense).fit(
            (&self.step, &mut self.f),
            (trial.span, states),
            (&norm, SWEEP_SHARE.recip()),
            coefficients,
        )
    }

    #[inline(always)]
    fn safety(&self) -> f64 {
        let [low, high] = self.safeties;
        low + self.aim * (high - low)
    }

    #[inline]
    fn accept(&mut self, trial: &Trial<'_, S>, factor: f64) -> f64 {
        self.step.accept(trial.span.length, trial.start);
        if factor < 1.0 {
            self.aim = (self.aim + AIM_RISE).min(1.0);
        }
        factor.min(SLOW_GROWTH.max(SLOW_SWEEPS / self.step.sweeps as f64))
    }

    fn reject(&mut self, _: &Trial<'_, S>) {
        self.aim = (self.aim - AIM_FALL).max(0.0);
    }

    fn take_statistics(&mut self) -> Statistics {
        Statistics {
            calls: std::mem::take(&mut self.f.calls),
            ..Statistics::default()
        }
    }
}
