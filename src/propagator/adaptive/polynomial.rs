//! The polynomial through the start of a step and its nodes, the last of which is its end.

use crate::state::State;

#[derive(Clone, Debug)]
pub(super) struct Polynomial {
    /// The nodes from the last to the first, and then 0.
    points: Vec<f64>,
    /// The derivative at 0 of each point's Lagrange polynomial.
    start_derivative: Vec<f64>,
}

impl Polynomial {
    pub(super) fn new(nodes: &[f64]) -> Self {
        let derivative = |&node: &f64| {
            let others = nodes.iter().filter(|&&other| other != node);
            others.map(|other| other / (other - node)).product::<f64>() / node
        };
        let mut start_derivative: Vec<f64> = nodes.iter().rev().map(derivative).collect();
        start_derivative.push(-start_derivative.iter().sum::<f64>());
        Self {
            points: nodes.iter().rev().copied().chain([0.0]).collect(),
            start_derivative,
        }
    }

    pub(super) fn nodes(&self) -> usize {
        self.points.len() - 1
    }

    /// The terms of `scale` times the derivative at the start, for a step of length 1.
    #[inline(always)]
    pub(super) fn start_derivative<'a, S>(
        &'a self,
        scale: f64,
        start: &'a S,
        values: &'a [S],
    ) -> impl Iterator<Item = (f64, &'a S)> {
        let weights = self
            .start_derivative
            .iter()
            .map(move |weight| scale * weight);
        weights.zip(values.iter().rev().chain([start]))
    }

    /// Writes the divided differences, of which the first is the value at the end.
    pub(super) fn fit<S: State>(&self, start: &S, values: &[S], differences: &mut [S]) {
        let states = values.iter().rev().chain([start]);
        differences
            .iter_mut()
            .zip(states)
            .for_each(|(out, state)| out.assign(state));
        for (k, &point) in self.points.iter().enumerate() {
            let (done, rest) = differences.split_at_mut(k + 1);
            for (difference, other) in rest.iter_mut().zip(&self.points[k + 1..]) {
                difference.add_scaled(-1.0, &done[k]);
                difference.scale_by((other - point).recip());
            }
        }
    }

    /// Evaluates at the nodes of the next step, which is `ratio` times as long.
    pub(super) fn extend<S: State>(&self, differences: &[S], ratio: f64, values: &mut [S]) {
        for (value, node) in values.iter_mut().rev().zip(&self.points) {
            let weights = self.points.iter().scan(1.0, |product, point| {
                *product *= 1.0 - point + ratio * node;
                Some(*product)
            });
            value.set_combination((1.0, &differences[0]), weights.zip(&differences[1..]));
        }
    }
}
