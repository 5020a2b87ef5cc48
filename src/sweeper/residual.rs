//! When the sweeps of a step have converged.

use super::{NodeValues, SweepContext, SweepProblem};
use crate::error::{Error, Result};
use crate::span::Span;
use crate::state::{Scratch, State, larger};
use crate::tolerance::{Components, Monitor, Norm, ROUND_OFF, Tolerance, Verdict, uncertainty};

/// Sweeps that gain less than a tenth, after which a residual within the default tolerance is
/// taken for round-off.
const ROUND_OFF_PATIENCE: usize = 3;
/// Unknowns that more than double in a step are not resolved by it. They count as at least this
/// share of the largest of them, since sweeps gain only one power of t at a time.
const RISING_SHARE: f64 = 1e-3;
/// Row exchanges in a solve leave this many ε² of the largest unknown in one that is zero.
const MIXING: f64 = 1e4;

/// The test of the residuals r = u₀ + h Q F(U) − U of one step, from sweep to sweep.
///
/// The state as a whole must have max |r| ≤ a + ρ max |U|. In a system each unknown must then have
/// |rᵢ| ≤ aᵢ + ρ max |Uᵢ| as well. Once sweeps gain little, that bound grows by |h| times the
/// [`uncertainty`] of fᵢ, and by the two floors above.
pub(crate) struct ResidualTest<'a> {
    tolerance: &'a Tolerance,
    norm: Norm<'a>,
    whole: Monitor,
    by_component: Monitor,
    /// For a tolerance of zero, which sweeps on from the default one until round-off.
    round_off: Option<Monitor>,
    residual: f64,
    /// Whether the last residual met the test of the whole state.
    whole_passed: bool,
}

impl<'a> ResidualTest<'a> {
    pub(crate) fn new<S: State>(tolerance: &'a Tolerance, nodes: usize, like: &S) -> Result<Self> {
        let default = S::PRECISION.powf(0.6);
        let mut norm = tolerance.norm(default, like)?;
        let round_off = tolerance.asks_for_round_off().then(|| {
            norm.relative = default;
            Monitor::new(ROUND_OFF_PATIENCE, 0.9)
        });
        // One absolute tolerance is the same for each unknown and for all.
        if norm.relative == 0.0 && norm.each.is_empty() {
            norm.components = None;
        }
        Ok(Self {
            tolerance,
            norm,
            whole: Monitor::of_sweeps(nodes),
            by_component: Monitor::of_sweeps(nodes),
            round_off,
            residual: 0.0,
            whole_passed: false,
        })
    }

    /// Whether `iterate` has converged. An error if more sweeps are of no use.
    #[inline]
    pub(crate) fn accepts<S: State>(
        &mut self,
        sweep: &mut SweepContext<'_, impl SweepProblem<S>, S>,
        span: Span,
        iterate: &mut NodeValues<S>,
        scratch: &mut Scratch<S>,
    ) -> Result<bool> {
        let (norm, points) = (self.norm, sweep.coefficients.points.len());
        self.residual = sweep.residual(span, iterate, S::max_norm);
        // Both ends of a step may be near zero while its middle is not.
        let values = iterate.values[..points].as_flattened();
        let size = || values.iter().map(S::max_norm).fold(0.0, larger);
        let bound = norm.whole_weight::<S>(if norm.relative > 0.0 { size() } else { 0.0 })
            + norm.each.iter().copied().fold(0.0, larger);
        let verdict = (self.whole).judge(self.residual, bound, || S::PRECISION.sqrt() * size());
        self.whole_passed = verdict.into_result(span.start, self.residual)?;
        if !self.whole_passed {
            return Ok(false);
        }
        let mut measure = self.residual / bound;
        if let Some(components) = norm.components {
            measure = self.measure_components(components, sweep, span, iterate, scratch)?;
            let verdict = self.by_component.verdict(measure, 1.0, || 0.0);
            if !verdict.into_result(span.start, self.residual)? {
                return Ok(false);
            }
        }
        let bound = ROUND_OFF * S::PRECISION / norm.relative;
        let monitor = self.round_off.as_mut();
        Ok(
            monitor
                .is_none_or(|monitor| monitor.judge(measure, bound, || 1.0) != Verdict::Continue),
        )
    }

    /// The outcome when the sweeps have run out. A tolerance that the user has set for the whole
    /// state is met by the whole state.
    pub(crate) fn give_up(&self, time: f64, iterations: usize) -> Result<()> {
        if self.whole_passed && self.tolerance.is_set() && self.norm.each.is_empty() {
            return Ok(());
        }
        Err(Error::NotConverged {
            time,
            iterations,
            change: self.residual,
        })
    }

    fn measure_components<S: State, E: SweepProblem<S>>(
        &mut self,
        components: Components,
        sweep: &mut SweepContext<'_, E, S>,
        span: Span,
        iterate: &mut NodeValues<S>,
        scratch: &mut Scratch<S>,
    ) -> Result<f64> {
        let (norm, points) = (self.norm, sweep.coefficients.points.len());
        let values = iterate.values[..points].as_flattened();
        let [sizes, spread, probe, ahead, behind, part] = scratch.array(&values[0]);
        let set = |state: &mut S, index: usize, value: f64| {
            (components.reals(index)).for_each(|real| state.set_component(real, value));
        };
        for index in components.indices() {
            let each = values.iter().map(|value| components.size(value, index));
            set(sizes, index, each.fold(0.0, larger));
        }
        let measure = sweep.residual(span, iterate, |residual| norm.max(residual, [&*sizes]));
        self.by_component.record(measure);
        if measure <= 1.0 || self.by_component.rate().is_none_or(|rate| rate < 0.5) {
            return Ok(measure);
        }

        let values = iterate.values[..points].as_flattened();
        let (start, end) = (&values[0], &values[points - 1]);
        let problem = &mut sweep.workers.main;
        let slope = |side: f64, u: &S, du: &mut S| {
            let time = span.at(0.618 + side * S::PRECISION.sqrt());
            problem.slope(0, time, u, du)?;
            for index in 1..E::PARTS {
                problem.slope(index, time, u, part)?;
                du.add_scaled(1.0, part);
            }
            Ok(())
        };
        let is_constant = |index| components.distance(start, end, index) == 0.0;
        let work = [&mut *spread, probe, ahead, behind];
        // Iterates at round-off may cycle, and the probes must not.
        let stretch = 0.5 + (0.618 * self.whole.count() as f64) % 1.0;
        if uncertainty((end, stretch * norm.relative), is_constant, slope, work).is_err() {
            return Ok(measure);
        }
        let is_rising = |index| components.size(sizes, index) > 2.0 * components.size(start, index);
        let rising = components.indices().filter(|&index| is_rising(index));
        let largest = rising
            .map(|index| components.size(sizes, index))
            .fold(0.0, larger);
        let mixed = MIXING * S::PRECISION.powi(2) * sizes.max_norm();
        for index in components.indices() {
            let beside = if is_rising(index) {
                RISING_SHARE * largest
            } else {
                0.0
            };
            let weight = norm.weight::<S>(index, components.size(sizes, index) + beside);
            let allowance = span.length.abs() * components.size(spread, index) + mixed;
            set(spread, index, weight + allowance);
        }
        Ok(sweep.residual(span, iterate, |residual| {
            let ratio = |index| components.size(residual, index) / components.size(spread, index);
            components.indices().map(ratio).fold(0.0, larger)
        }))
    }
}
