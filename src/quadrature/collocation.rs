//! Collocation rules: nodes, weights and the integration matrix.

use nalgebra::DMatrix;

use super::nodes::{Jacobi, gauss_rule};
use super::{Lagrange, Nodes};
use crate::error::{Error, Result, check_count};
use crate::limits::{MAX_NODES, MAX_WEIGHT_SUM};
use crate::tolerance::within;

/// Sweeps interpolate through the start of the step and the nodes. That amplifies round-off by
/// about the reciprocal of the first node.
const LEAST_POSITIVE_NODE: f64 = 1e-6;

/// A collocation rule on \[0, 1\]: the implicit Runge-Kutta method that SDC converges to.
///
/// ```
/// use paratime::prelude::*;
///
/// let simpson = Collocation::new(Nodes::Lobatto, 3)?;
/// assert_eq!(simpson.nodes(), [0.0, 0.5, 1.0]);
/// assert!((simpson.weights()[1] - 2.0 / 3.0).abs() < 1e-15);
/// assert_eq!(simpson.order(), 4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Collocation {
    nodes: Vec<f64>,
    weights: Vec<f64>,
    q: DMatrix<f64>,
    order: usize,
}

impl Collocation {
    /// The rule on `count` nodes of a family.
    ///
    /// # Errors
    /// If the count is too small for the family or above [`MAX_NODES`], or if uniform nodes are so
    /// many that their weights exceed [`MAX_WEIGHT_SUM`].
    pub fn new(family: Nodes, count: usize) -> Result<Self> {
        let nodes = family.positions(count)?;
        Self::integrate(nodes, family.order(count))
    }

    /// The rule on nodes of your own.
    ///
    /// # Errors
    /// Unless the nodes increase within \[0, 1\], the first is 0 or at least 1e-6, and the weights
    /// and each row of Q keep to [`MAX_WEIGHT_SUM`].
    pub fn from_nodes(nodes: &[f64]) -> Result<Self> {
        check_count("nodes", nodes.len(), MAX_NODES)?;
        if !(nodes.iter().all(|x| (0.0..=1.0).contains(x)) && nodes.is_sorted_by(|a, b| a < b)) {
            let why = "must increase strictly and lie in [0, 1]";
            return Err(Error::invalid("nodes", format_args!("{nodes:?}"), why));
        }
        if nodes[0] > 0.0 && nodes[0] < LEAST_POSITIVE_NODE {
            let why = format_args!("the first must be 0 or at least {LEAST_POSITIVE_NODE:e}");
            return Err(Error::invalid("nodes", format_args!("{nodes:?}"), why));
        }
        let mut rule = Self::integrate(nodes.to_vec(), nodes.len())?;
        while rule.order < 2 * nodes.len() && rule.is_exact_for(rule.order) {
            rule.order += 1;
        }
        Ok(rule)
    }

    /// The M increasing nodes τ.
    pub fn nodes(&self) -> &[f64] {
        &self.nodes
    }

    /// The integrals of the Lagrange polynomials over \[0, 1\].
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The M × M matrix Q: entry (m, j) is the integral of Lagrange polynomial j from 0 to τₘ.
    pub fn q(&self) -> &DMatrix<f64> {
        &self.q
    }

    /// The order of the collocation method at the end of a step.
    pub fn order(&self) -> usize {
        self.order
    }

    /// 1 if the first node is the start of the step, whose value is known, and otherwise 0.
    pub(crate) fn known_nodes(&self) -> usize {
        usize::from(self.nodes[0] == 0.0)
    }

    pub(crate) fn ends_on_node(&self) -> bool {
        self.nodes.last() == Some(&1.0)
    }

    /// The part of an M × M matrix that couples the nodes after the start of the step.
    pub(crate) fn unknown_block(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        let known = self.known_nodes();
        matrix.view_range(known.., known..).into_owned()
    }

    fn integrate(nodes: Vec<f64>, order: usize) -> Result<Self> {
        let count = nodes.len();
        let basis = Lagrange::new(&nodes);
        let gauss = gauss_rule(count.div_ceil(2));
        let integrals_to = |end: f64| {
            let mut sums = vec![0.0; count];
            for &(x, weight) in &gauss {
                for (sum, value) in sums.iter_mut().zip(basis.at(end * x)) {
                    *sum += end * weight * value;
                }
            }
            let sum: f64 = sums.iter().map(|weight| weight.abs()).sum();
            if !within(sum, MAX_WEIGHT_SUM) {
                let why = format_args!(
                    "their absolute weights sum to {sum:.3e}, above the limit of {MAX_WEIGHT_SUM}"
                );
                return Err(Error::invalid("nodes", count, why));
            }
            Ok(sums)
        };
        let weights = integrals_to(1.0)?;
        let rows = nodes.iter().map(|&node| integrals_to(node));
        let q = DMatrix::from_row_slice(count, count, &rows.collect::<Result<Vec<_>>>()?.concat());
        Ok(Self {
            nodes,
            weights,
            q,
            order,
        })
    }

    /// Whether the weights give the integral 0 of the Legendre polynomial of a positive degree.
    fn is_exact_for(&self, degree: usize) -> bool {
        let legendre = Jacobi::legendre(degree);
        let terms = self.nodes.iter().zip(&self.weights);
        let integral: f64 = terms.map(|(x, w)| w * legendre.at(2.0 * x - 1.0).0).sum();
        integral.abs() < 1e-11
    }
}
