//! The collocation polynomial of a step in Newton's form, for dense output.

use super::coefficients::GaussCoefficients;
use crate::quadrature::Nodes;

/// p(θ) = u₀ + Σₖ (Σⱼ `weights[k][j]` Lⱼ) (θ − x₀) ⋯ (θ − xₖ₋₁), with x₀ = 0 and x₁ = 1.
#[derive(Debug)]
pub(crate) struct NewtonForm {
    pub(crate) points: Vec<f64>,
    pub(crate) weights: Vec<Vec<f64>>,
}

impl NewtonForm {
    pub(crate) fn new(gauss: &GaussCoefficients) -> Self {
        let points = leja_order(Nodes::Lobatto.unchecked_positions(gauss.count() + 1));
        let mut weights: Vec<Vec<f64>> = points.iter().map(|&x| gauss.integrals(x)).collect();
        // Divided differences, of all increments' weights at once.
        for (k, point) in points.iter().enumerate() {
            let (done, rest) = weights.split_at_mut(k + 1);
            for (row, other) in rest.iter_mut().zip(&points[k + 1..]) {
                for (weight, lower) in row.iter_mut().zip(&done[k]) {
                    *weight = (*weight - lower) / (other - point);
                }
            }
        }
        Self { points, weights }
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
