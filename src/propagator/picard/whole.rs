//! A step of a state that is long, or does not offer its components.

use super::coefficients::{GaussCoefficients, Points};
use super::evaluator::Evaluator;
use super::step::StepInput;
use super::stop::{Next, StopTest};
use crate::error::Result;
use crate::lanes::Row;
use crate::problem::Ode;
use crate::span::Span;
use crate::state::{Scratch, State, larger};
use crate::sweeper::{NodeData, NodeTask};

#[derive(Clone, Debug)]
pub(super) struct WholeStates<S> {
    pub(super) increments: Scratch<S>,
    /// Of the values in the last sweep.
    changes: Scratch<S>,
    /// The coefficients of the last accepted step's polynomial.
    taylor: Scratch<S>,
    /// What rounding has left out of the start value, and of the end value.
    carries: Scratch<S>,
    /// The largest norm of a start value in this call.
    peak: f64,
    shares_size: bool,
}

impl<S> Default for WholeStates<S> {
    fn default() -> Self {
        Self {
            increments: Scratch::default(),
            changes: Scratch::default(),
            taylor: Scratch::default(),
            carries: Scratch::default(),
            peak: 0.0,
            shares_size: false,
        }
    }
}

fn lanes(rows: &[Row]) -> impl Iterator<Item = f64> {
    rows.iter().flat_map(|row| row.0)
}

#[inline(always)]
pub(super) fn set_sum<'a, S: State + 'a>(
    out: &mut S,
    mut terms: impl Iterator<Item = (f64, &'a S)>,
) {
    if let Some(first) = terms.next() {
        out.set_combination(first, terms);
    }
}

/// Sets `out` to the polynomial at point `index`. The large term `u` comes last.
fn set_value<S: State>(out: &mut S, points: &Points, index: usize, u: &S, increments: &[S]) {
    set_sum(
        out,
        points
            .integrals
            .row(index)
            .zip(increments)
            .chain([(1.0, u)]),
    );
}

impl<S: State> WholeStates<S> {
    pub(super) fn begin(&mut self, u: &S, shares_size: bool) {
        self.carries.array::<2>(u)[0].set_combination((0.0, u), []);
        (self.peak, self.shares_size) = (0.0, shares_size);
    }

    fn guess(&mut self, values: &mut [S], gauss: &GaussCoefficients, u: &S, ratio: Option<f64>) {
        let Some(ratio) = ratio else {
            return values.iter_mut().for_each(|value| value.set_to(u));
        };
        let taylor = self.taylor.states();
        for (node, value) in values.iter_mut().enumerate() {
            let weights = gauss.from_taylor.row(node).zip(1..);
            let weights = weights.map(|(weight, power)| weight * ratio.powi(power));
            value.set_combination((1.0, u), weights.zip(taylor));
        }
    }

    /// Sweeps until `test` ends them. Sets `end`, and returns whether they converged.
    #[inline(never)]
    pub(super) fn solve<F: Ode<S>>(
        &mut self,
        f: &mut Evaluator<F, S>,
        &StepInput {
            gauss,
            span,
            u,
            ratio,
            norm,
        }: &StepInput<'_, S>,
        test: &mut StopTest,
        end: &mut S,
    ) -> Result<bool> {
        let (nodes, count, start_size) = (&gauss.nodes, gauss.count(), u.max_norm());
        self.peak = larger(self.peak, start_size);
        self.guess(f.values.slice(count, u), gauss, u, ratio);
        let converged = loop {
            let increments = self.increments.slice(count, u);
            increments.swap_with_slice(f.evaluate(span, nodes, u)?);
            for (increment, weight) in increments.iter_mut().zip(nodes.each_weight()) {
                increment.scale_by(span.length * weight);
            }
            let (values, changes) = (f.values.slice(count, u), self.changes.slice(count, u));
            let data = NodeData {
                per_node: [&mut *values, &mut *changes, &mut []],
                shared: [std::slice::from_ref(u), increments, &[]],
            };
            f.workers
                .for_each_node(NodeTask::Solve, count, data, |_, node, data| {
                    let ([value, change, _], [u, increments, _]) = (data.per_node, data.shared);
                    std::mem::swap(&mut value[0], &mut change[0]);
                    set_value(&mut value[0], nodes, node, &u[0], increments);
                    change[0].add_scaled(-1.0, &value[0]);
                    Ok(())
                })?;
            // Each norm is a pass over memory, so sizes are taken at two nodes.
            let watched = [count / 2, count - 1];
            let largest = changes.iter().map(S::max_norm).fold(0.0, larger);
            let size = watched
                .iter()
                .map(|&node| values[node].max_norm())
                .fold(start_size, larger);
            let mut change = largest / norm.whole_weight::<S>(size);
            if !self.shares_size {
                let by_component = watched.map(|node| norm.rms(&changes[node], [u, &values[node]]));
                let whole = if norm.each.is_empty() { change } else { 0.0 };
                change = by_component.into_iter().fold(whole, larger);
            }
            match test.after(change, || ()) {
                Next::Converged => break true,
                Next::Stalled if largest <= test.noise::<S>() * larger(size, self.peak) => {
                    break true;
                }
                Next::Sweep | Next::Stalled if largest.is_finite() => {}
                _ => break false,
            }
        };
        self.set_end(count, u, end);
        Ok(converged)
    }

    pub(super) fn probe<F: Ode<S>>(
        &mut self,
        f: &mut Evaluator<F, S>,
        gauss: &GaussCoefficients,
        (span, u): (Span, &S),
        [quadrature, defect, end_slope]: [&mut S; 3],
    ) -> Result<()> {
        let (probes, count) = (&gauss.probes, gauss.count());
        let increments = &*self.increments.slice(count, u);
        for (index, value) in f.values.slice(count, u).iter_mut().enumerate() {
            set_value(value, probes, index, u, increments);
        }
        let slopes = &*f.evaluate(span, probes, u)?;
        let weights = || probes.each_weight().map(|weight| span.length * weight);
        set_sum(quadrature, weights().zip(slopes));
        quadrature.add_combination(increments.iter().map(|increment| (-1.0, increment)));
        set_sum(
            defect,
            weights()
                .zip(lanes(&gauss.defect))
                .map(|(a, b)| a * b)
                .zip(slopes),
        );
        end_slope.set_to(&slopes[count - 1]);
        Ok(())
    }

    /// Sets `end` to u + Σ L, with the carry.
    fn set_end(&mut self, count: usize, u: &S, end: &mut S) {
        let [carry, step] = self.carries.array(u);
        let increments = self.increments.slice(count, u).iter();
        step.set_combination((1.0, carry), increments.map(|increment| (1.0, increment)));
        end.set_combination((1.0, u), [(1.0, &*step)]);
        let made = self.changes.one(u);
        made.set_combination((1.0, end), [(-1.0, u)]);
        step.add_scaled(-1.0, made);
    }

    pub(super) fn accept(&mut self, gauss: &GaussCoefficients, like: &S) {
        self.carries.slice(2, like).swap(0, 1);
        let increments = self.increments.slice(gauss.count(), like);
        let coefficients = self.taylor.slice(gauss.to_taylor.rows(), like);
        for (coefficient, row) in coefficients.iter_mut().zip(gauss.to_taylor.each_row()) {
            set_sum(coefficient, row.zip(&*increments));
        }
    }
}
