//! The polynomial through the start of a step and its nodes, the last of which is its end.

use crate::state::State;

#[derive(Clone, Debug)]
pub(super) struct Polynomial {
    /// The nodes from the last to the first, and then 0.
    points: Vec<f64>,
    /// For each point, the derivatives there of the Lagrange polynomials of all points.
    derivatives: Vec<Vec<f64>>,
}

impl Polynomial {
    pub(super) fn new(nodes: &[f64]) -> Self {
        let points: Vec<f64> = nodes.iter().rev().copied().chain([0.0]).collect();
        let product = |point: f64| -> f64 {
            let others = points.iter().filter(|&&other| other != point);
            others.map(|other| point - other).product()
        };
        let row = |(index, &at): (usize, &f64)| {
            let derivative = |&point: &f64| product(at) / (product(point) * (at - point));
            let mut row: Vec<f64> = points.iter().map(derivative).collect();
            row[index] = 0.0;
            row[index] = -row.iter().sum::<f64>();
            row
        };
        Self {
            derivatives: points.iter().enumerate().map(row).collect(),
            points,
        }
    }

    pub(super) fn nodes(&self) -> usize {
        self.points.len() - 1
    }

    /// The terms of `scale` times the derivative at a node or else at the start, for a step of
    /// length 1.
    #[inline(always)]
    pub(super) fn derivative<'a, S>(
        &'a self,
        node: Option<usize>,
        scale: f64,
        start: &'a S,
        values: &'a [S],
    ) -> impl Iterator<Item = (f64, &'a S)> {
        let row = &self.derivatives[self.nodes() - node.map_or(0, |node| node + 1)];
        let weights = row.iter().map(move |weight| scale * weight);
        weights.zip(values.iter().rev().chain([start]))
    }

    /// Writes the divided differences, of which the first is the value at the end.
    pub(super) fn fit<S: State>(&self, start: &S, values: &[S], differences: &mut [S]) {
        let states = values.iter().rev().chain([start]);
        differences
            .iter_mut()
            .zip(states)
            .for_each(|(out, state)| out.set_to(state));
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
