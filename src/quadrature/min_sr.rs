//! The diagonal D that makes I − D⁻¹Q nilpotent (Čaklović et al. 2024).
//!
//! Then det((1 − t) I + t D⁻¹Q) = 1 for all t, which is asked at the nodes. These equations have
//! several roots. The increasing one is followed from fewer nodes to more.

use nalgebra::{DMatrix, DVector};

use super::{Collocation, Nodes};
use crate::error::{Error, Result};

/// A relative Newton step below this that no longer shrinks is round-off.
const SETTLED: f64 = 1e-6;

/// M times the diagonal is close to `factor` τ^`exponent`, whatever the number M of nodes.
#[derive(Clone, Copy)]
struct PowerLaw {
    factor: f64,
    exponent: f64,
}

pub(super) fn stiff_diagonal(rule: &Collocation) -> Result<Vec<f64>> {
    let (count, known) = (rule.nodes().len(), rule.known_nodes());
    let family = match (known == 1, rule.ends_on_node()) {
        (true, true) => Nodes::Lobatto,
        (true, false) => Nodes::RadauLeft,
        (false, true) => Nodes::RadauRight,
        (false, false) => Nodes::Gauss,
    };
    let not_found = || {
        let why = format_args!("no positive increasing diagonal was found for these {count} nodes");
        Error::invalid("q_delta", "MinSrS", why)
    };
    let mut law = PowerLaw {
        factor: 1.0,
        exponent: 1.0,
    };
    for fewer in known + 2..count {
        let smaller = Collocation::new(family, fewer)?;
        law = PowerLaw::fit(&smaller, &solve(&smaller, law).ok_or_else(not_found)?);
    }
    let mut diagonal = vec![0.0; known];
    diagonal.extend(solve(rule, law).ok_or_else(not_found)?);
    Ok(diagonal)
}

impl PowerLaw {
    /// Least squares in logarithms.
    fn fit(rule: &Collocation, diagonal: &[f64]) -> Self {
        let count = rule.nodes().len() as f64;
        let x = DVector::from_row_slice(&rule.nodes()[rule.known_nodes()..]).map(f64::ln);
        let y = DVector::from_row_slice(diagonal).map(|d| (count * d).ln());
        let centred = x.add_scalar(-x.mean());
        let exponent = centred.dot(&y) / centred.norm_squared();
        Self {
            factor: (y.mean() - exponent * x.mean()).exp(),
            exponent,
        }
    }
}

/// The entries for the nodes after 0, by Newton's method on their reciprocals.
fn solve(rule: &Collocation, guess: PowerLaw) -> Option<Vec<f64>> {
    let q = rule.unknown_block(rule.q());
    let nodes = &rule.nodes()[rule.known_nodes()..];
    if nodes.len() <= 1 {
        return Some(q.as_slice().to_vec());
    }
    let count = rule.nodes().len() as f64;
    let mut x =
        DVector::from_row_slice(nodes).map(|t| count / (guess.factor * t.powf(guess.exponent)));
    let mut previous = f64::INFINITY;
    for _ in 0..100 {
        let step = newton_step(&q, nodes, &x)?;
        let size = step.component_div(&x).norm();
        if size < SETTLED && size >= previous {
            let diagonal: Vec<f64> = x.iter().map(|x| x.recip()).collect();
            let increasing = diagonal[0] > 0.0 && diagonal.is_sorted_by(|a, b| a < b);
            return increasing.then_some(diagonal);
        }
        x -= step;
        previous = size;
    }
    None
}

fn newton_step(q: &DMatrix<f64>, nodes: &[f64], x: &DVector<f64>) -> Option<DVector<f64>> {
    let size = nodes.len();
    let scaled = DMatrix::from_diagonal(x) * q;
    let mut defects = DVector::zeros(size);
    let mut jacobian = DMatrix::zeros(size, size);
    for (i, &t) in nodes.iter().enumerate() {
        let blend = (DMatrix::identity(size, size) * (1.0 - t) + &scaled * t).lu();
        let determinant = blend.determinant();
        defects[i] = determinant - 1.0;
        let derivatives = (q * blend.try_inverse()?).diagonal() * (t * determinant);
        jacobian.set_row(i, &derivatives.transpose());
    }
    jacobian.lu().solve(&defects)
}
