//! The coefficients of Gauss collocation on M nodes, laid out for lanes.
//!
//! They act on the *increments* Lⱼ = h bⱼ f(tⱼ, Uⱼ), whose sum is the step u₁ − u₀.

use std::sync::{Arc, LazyLock, OnceLock};

use super::dense::DenseCoefficients;
use crate::error::Result;
use crate::lanes::{LaneMatrix, ROW, Row, padded_rows};
use crate::quadrature::{Collocation, Nodes, legendre};

/// Points of the unit step at which f is evaluated, with a quadrature rule on them.
#[derive(Debug)]
pub(super) struct Points {
    pub(super) positions: Vec<f64>,
    /// The positions again, with the last one repeated to fill a row.
    pub(super) position_rows: Vec<Row>,
    /// Filled up with zeros.
    pub(super) weights: Vec<Row>,
    /// The collocation polynomial at point i is u₀ + Σⱼ `integrals`ᵢⱼ Lⱼ.
    pub(super) integrals: LaneMatrix,
}

impl Points {
    fn new(positions: &[f64], weights: &[f64], integrals: LaneMatrix) -> Self {
        Self {
            positions: positions.to_vec(),
            position_rows: padded_rows(positions, positions[positions.len() - 1]),
            weights: padded_rows(weights, 0.0),
            integrals,
        }
    }

    pub(super) fn each_weight(&self) -> impl Iterator<Item = f64> {
        self.weights.iter().flat_map(|row| row.0)
    }
}

#[derive(Debug)]
pub(crate) struct GaussCoefficients {
    pub(super) nodes: Points,
    /// From the increments to the Taylor coefficients 1, 2, … of the polynomial at the step's
    /// end. Its degree is cut at 8: higher ones amplify more than they predict.
    pub(super) to_taylor: LaneMatrix,
    /// The powers 1, 2, … of the nodes.
    pub(super) from_taylor: LaneMatrix,
    /// The Lobatto rule on M + 1 points, which also has order 2M, without its point at 0.
    pub(super) probes: Points,
    /// The weight of that point.
    pub(super) start_weight: f64,
    /// The weights of the probes' increments in the Legendre coefficient of degree M.
    pub(super) defect: Vec<Row>,
    /// The weight of h f(t₀, u₀) in that coefficient.
    pub(super) start_defect: f64,
    /// The probes and the nodes in rising order, from 0 to 1.
    pub(crate) samples: Vec<f64>,
    /// For `f32` and for `f64`, made when output asks for them.
    pub(super) dense: [OnceLock<DenseCoefficients>; 2],
}

impl GaussCoefficients {
    pub(crate) fn shared(nodes: usize) -> Result<Arc<Self>> {
        // A constant. Computing it takes as long as a hundred steps of a small problem.
        static USUAL: LazyLock<Option<Arc<GaussCoefficients>>> =
            LazyLock::new(|| GaussCoefficients::new(ROW).ok().map(Arc::new));
        match (nodes == ROW).then(|| USUAL.clone()).flatten() {
            Some(usual) => Ok(usual),
            None => Self::new(nodes).map(Arc::new),
        }
    }

    fn new(count: usize) -> Result<Self> {
        let rule = Collocation::new(Nodes::Gauss, count)?;
        let (nodes, weights) = (rule.nodes(), rule.weights());
        // The method is symplectic if μᵢⱼ + μⱼᵢ = 1. Below the diagonal μ is near 1, so 1 − μ is
        // exact, and the rounded coefficients keep that (Antoñana, Makazaga and Murua 2017).
        let below = |i: usize, j: usize| rule.q()[(i, j)] / weights[j];
        let symplectic = LaneMatrix::from_fn(count, count, |i, j| match i.cmp(&j) {
            std::cmp::Ordering::Greater => below(i, j),
            std::cmp::Ordering::Equal => 0.5,
            std::cmp::Ordering::Less => 1.0 - below(j, i),
        });
        // Row j holds (2k + 1) Pₖ at node j, for k < M.
        let to_legendre: Vec<Vec<f64>> = (nodes.iter())
            .map(|&node| {
                let values = legendre(2.0 * node - 1.0).take(count).enumerate();
                values.map(|(k, p)| (2 * k + 1) as f64 * p).collect()
            })
            .collect();

        let degree = count.min(ROW);
        let to_taylor = LaneMatrix::from_fn(degree, count, |power, j| {
            let terms = (power..degree).map(|k| to_legendre[j][k] * taylor(k, power));
            terms.sum::<f64>() / (power + 1) as f64
        });
        let from_taylor = LaneMatrix::from_fn(count, degree, |i, k| nodes[i].powi(k as i32 + 1));

        let lobatto = &Nodes::Lobatto.unchecked_positions(count + 1)[1..];
        let highest = |x: &f64| legendre(2.0 * x - 1.0).nth(count).unwrap_or(0.0);
        let start_weight = 1.0 / (count * (count + 1)) as f64;
        let probe_weights: Vec<f64> = (lobatto.iter())
            .map(|x| start_weight / highest(x).powi(2))
            .collect();
        let defect: Vec<f64> = lobatto.iter().map(|x| count as f64 * highest(x)).collect();
        let rows: Vec<Vec<f64>> = (lobatto.iter())
            .map(|&x| integrals(&to_legendre, x))
            .collect();
        let to_probes = LaneMatrix::from_fn(count, count, |i, j| rows[i][j]);
        Ok(Self {
            nodes: Points::new(nodes, weights, symplectic),
            to_taylor,
            from_taylor,
            probes: Points::new(lobatto, &probe_weights, to_probes),
            start_weight,
            defect: padded_rows(&defect, 0.0),
            start_defect: count as f64 * highest(&0.0) * start_weight,
            samples: std::iter::once(0.0)
                .chain(nodes.iter().zip(lobatto).flat_map(|(&a, &b)| [a, b]))
                .collect(),
            dense: Default::default(),
        })
    }

    #[inline(always)]
    pub(crate) fn count(&self) -> usize {
        self.nodes.positions.len()
    }
}

/// The weight of each increment in the collocation polynomial at `position`.
///
/// With x = 2τ − 1, the integral of Pₖ from τ = 0 is (Pₖ₊₁ − Pₖ₋₁) / (4k + 2), where P₋₁ = −1.
fn integrals(to_legendre: &[Vec<f64>], position: f64) -> Vec<f64> {
    let values = std::iter::once(-1.0).chain(legendre(2.0 * position - 1.0));
    let values: Vec<f64> = values.take(to_legendre.len() + 2).collect();
    let of_legendre: Vec<f64> = (values.windows(3).enumerate())
        .map(|(k, p)| (p[2] - p[0]) / (4 * k + 2) as f64)
        .collect();
    let sum = |row: &Vec<f64>| row.iter().zip(&of_legendre).map(|(a, b)| a * b).sum();
    to_legendre.iter().map(sum).collect()
}

/// The coefficient of s^`power` in Pₖ(1 + 2s), which is C(k, power) C(k + power, power).
fn taylor(k: usize, power: usize) -> f64 {
    let factor = |i: usize| ((k + 1 - i) * (k + i)) as f64 / (i * i) as f64;
    (1..=power).map(factor).product()
}
