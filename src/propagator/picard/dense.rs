//! The solution inside a step, to the order of its end value.
//!
//! The collocation polynomial has only half that order. But a step has read f at 2M + 1 points: its
//! start, the Gauss nodes and the Lobatto points between them. The integral of the polynomial
//! through those slopes is one order better, and each *half sweep*, which reads f anew at the nodes
//! or else at the Lobatto points, gains one more. Half is enough: the error is nearly a Legendre
//! polynomial, each integration moves its zeros from the one set to the other, and f is right
//! wherever the error is zero.

use super::coefficients::GaussCoefficients;
use super::evaluator::Evaluator;
use super::step::GaussStep;
use super::whole::set_sum;
use crate::error::{Error, Result};
use crate::limits::MAX_NODES;
use crate::problem::Ode;
use crate::quadrature::{Lagrange, Nodes, gauss_rule};
use crate::span::Span;
use crate::state::{Scratch, State, larger};
use crate::tolerance::{Monitor, Norm, Verdict};

/// Half sweeps without a new smallest change, after which that is round-off or divergence.
const PATIENCE: usize = 6;
const MAX_HALF_SWEEPS: usize = 200;
/// So many half sweeps cost about a quarter of a step. Further ones are made only while the error
/// exceeds its bound by this factor, which is about what one of them gains.
const CHEAP_HALF_SWEEPS: usize = 2;
const LATE_SLACK: f64 = 8.0;
/// The terms of Newton's form span a factor of 4 per degree, which must not overflow: in `f32`, and
/// in `f64`.
const MAX_DEGREES: [usize; 2] = [48, MAX_NODES];

/// Weights of the slopes h f: at the nodes, at the Lobatto points after 0, and at 0.
#[derive(Debug)]
pub(crate) struct DenseCoefficients {
    /// In the change of u up to each node, and up to each Lobatto point.
    integrals: [Vec<Vec<f64>>; 2],
    /// The xₖ of Newton's form Σₖ cₖ (θ − x₀) ⋯ (θ − xₖ₋₁), from x₀ = 0 and x₁ = 1 on.
    pub(crate) points: Vec<f64>,
    /// In each cₖ after the first.
    differences: Vec<Vec<f64>>,
}

impl DenseCoefficients {
    pub(crate) fn of<S: State>(gauss: &GaussCoefficients) -> &Self {
        let kind = usize::from(S::PRECISION <= f64::EPSILON);
        gauss.dense[kind].get_or_init(|| Self::new(gauss, MAX_DEGREES[kind]))
    }

    fn new(gauss: &GaussCoefficients, max_degree: usize) -> Self {
        let sets = [&gauss.nodes.positions[..], &gauss.probes.positions];
        let samples = [sets[0], sets[1], &[0.0]].concat();
        let (basis, rule) = (Lagrange::new(&samples), gauss_rule(gauss.count() + 1));
        let integrals = |&end: &f64| {
            let mut sums = vec![0.0; samples.len()];
            for &(node, weight) in &rule {
                sums.add_scaled(end * weight, &basis.at(end * node));
            }
            sums
        };
        let degree = samples.len().min(max_degree);
        let mut points = leja_order(Nodes::Lobatto.unchecked_positions(degree + 1));
        let mut differences: Vec<Vec<f64>> = points.iter().map(integrals).collect();
        for (k, point) in points.iter().enumerate() {
            let (done, rest) = differences.split_at_mut(k + 1);
            for (row, other) in rest.iter_mut().zip(&points[k + 1..]) {
                row.add_scaled(-1.0, &done[k]);
                row.scale_by((other - point).recip());
            }
        }
        points.pop();
        Self {
            integrals: sets.map(|set| set.iter().map(integrals).collect()),
            points,
            differences,
        }
    }
}

/// The buffers of the half sweeps.
#[derive(Clone, Debug)]
pub(crate) struct DenseOutput<S> {
    slopes: Scratch<S>,
    /// Where f was last read: at the nodes, and at the Lobatto points.
    values: Scratch<S>,
}

impl<S: State> DenseOutput<S> {
    pub(crate) fn new() -> Self {
        Self {
            slopes: Scratch::default(),
            values: Scratch::default(),
        }
    }

    /// Sets the `coefficients` of Newton's form, for the step from `u` that has been solved and
    /// probed. `slope` is f there, and the error that is left is a few times `bound` in `norm`.
    pub(crate) fn fit<F: Ode<S>>(
        &mut self,
        (step, f): (&GaussStep<S>, &mut Evaluator<F, S>),
        (span, [u, slope, end]): (Span, [&S; 3]),
        (norm, bound): (&Norm<'_>, f64),
        coefficients: &mut [S],
    ) -> Result<()> {
        let (gauss, count) = (&*step.gauss, step.gauss.count());
        let slopes = self.slopes.slice(2 * count + 1, u);
        let (increments, others) = slopes.split_at_mut(count);
        step.read(f, increments, &mut others[..count]);
        others[count].set_to(slope);
        others.iter_mut().for_each(|f| f.scale_by(span.length));
        let rows = (gauss.nodes.integrals.each_row()).chain(gauss.probes.integrals.each_row());
        for (value, row) in self.values.slice(2 * count, u).iter_mut().zip(rows) {
            set_sum(value, row.zip(&*increments).chain([(1.0, u)]));
        }
        coefficients[0].set_to(u);
        // From the step itself, so that the polynomial ends where the next one starts.
        set_sum(
            &mut coefficients[1],
            increments.iter().map(|term| (1.0, term)),
        );
        for (increment, weight) in increments.iter_mut().zip(gauss.nodes.each_weight()) {
            increment.scale_by(weight.recip());
        }
        if !step.is_quadrature() {
            self.refine(gauss, f, (span, [u, end]), (norm, bound))?;
        }
        let differences = &DenseCoefficients::of::<S>(gauss).differences;
        for (coefficient, weights) in coefficients.iter_mut().zip(differences).skip(2) {
            set_sum(
                coefficient,
                weights.iter().copied().zip(self.slopes.states()),
            );
        }
        Ok(())
    }

    /// Makes half sweeps until the changes to come are small.
    fn refine<F: Ode<S>>(
        &mut self,
        gauss: &GaussCoefficients,
        f: &mut Evaluator<F, S>,
        (span, [u, end]): (Span, [&S; 2]),
        (norm, bound): (&Norm<'_>, f64),
    ) -> Result<()> {
        let (count, mut monitor) = (gauss.count(), Monitor::new(PATIENCE, 1.0));
        let (slopes, values) = (
            self.slopes.slice(2 * count + 1, u),
            self.values.slice(2 * count, u),
        );
        for set in [0, 1].into_iter().cycle().take(MAX_HALF_SWEEPS) {
            let (old, new) = (
                &mut values[set * count..][..count],
                f.values.slice(count, u),
            );
            let integrals = &DenseCoefficients::of::<S>(gauss).integrals[set];
            let mut change = 0.0;
            for ((old, new), weights) in old.iter_mut().zip(&mut *new).zip(integrals) {
                set_sum(new, weights.iter().copied().zip(&*slopes).chain([(1.0, u)]));
                old.add_scaled(-1.0, new);
                change = larger(change, norm.rms(old, [u, end]));
            }
            monitor.record(change);
            let bound = bound
                * if monitor.count() > CHEAP_HALF_SWEEPS {
                    LATE_SLACK
                } else {
                    1.0
                };
            match monitor.verdict(change.min(monitor.remaining()), bound, || 0.0) {
                Verdict::Converged => return Ok(()),
                Verdict::Continue => {}
                // An unknown that is the round-off of others never meets a bound of its own.
                Verdict::Stalled | Verdict::Diverged => {
                    let size = larger(u.max_norm(), end.max_norm());
                    let noise = norm.whole_weight::<S>(size) + S::PRECISION.powf(0.6) * size;
                    match old.iter().all(|change| change.max_norm() <= noise) {
                        true => return Ok(()),
                        false => break,
                    }
                }
            }
            old.iter_mut()
                .zip(&*new)
                .for_each(|(old, new)| old.set_to(new));
            let found = f.evaluate(span, [&gauss.nodes, &gauss.probes][set], u)?;
            for (slope, found) in slopes[set * count..].iter_mut().zip(&*found) {
                slope.set_combination((span.length, found), []);
            }
            f.calls += count;
        }
        let (time, step) = (span.start, span.length.abs());
        Err(Error::NotContracting { time, step })
    }
}

/// From the first point, each next one has the largest product of distances to those before it.
/// That keeps Newton's form stable at any degree (Reichel 1990).
fn leja_order(mut points: Vec<f64>) -> Vec<f64> {
    let mut logs = vec![0.0; points.len()];
    for next in 1..points.len() {
        for index in next..points.len() {
            logs[index] += (points[index] - points[next - 1]).abs().ln();
        }
        let farthest = (next..points.len()).max_by(|&a, &b| logs[a].total_cmp(&logs[b]));
        points.swap(next, farthest.unwrap_or(next));
        logs.swap(next, farthest.unwrap_or(next));
    }
    points
}
