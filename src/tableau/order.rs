//! Butcher's order conditions: one for each rooted tree.

use super::Tableau;
use crate::error::{Error, Result};

/// Loose enough for coefficients published to ten digits.
pub(super) fn agrees(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= 1e-9
}

#[derive(Clone)]
struct Tree {
    order: usize,
    /// The density γ, without the factor of the root while the tree is being built.
    density: f64,
    /// The elementary weight at each stage.
    weights: Vec<f64>,
}

/// Checks the conditions up to `order` for the additive method made of `parts`.
pub(super) fn check(parts: &[&Tableau], order: usize) -> Result<()> {
    let checked = order.min(if parts.len() == 1 { 10 } else { 6 });
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let root = Tree {
        order: 1,
        density: 1.0,
        weights: vec![1.0; parts[0].stages()],
    };
    let mut branches = Vec::new();
    for size in 1..=checked {
        let mut trees = Vec::new();
        grow(&root, size, &branches, &mut trees);
        for (tree, part) in trees.iter().flat_map(|t| parts.iter().map(move |p| (t, p))) {
            let density = tree.density * size as f64;
            if !agrees(dot(part.weights(), &tree.weights), density.recip()) {
                let why = format!("the tableau misses a condition of order {size}");
                return Err(Error::invalid("order", order, why));
            }
            let stages = 0..part.stages();
            branches.push(Tree {
                order: size,
                density,
                weights: stages.map(|i| dot(part.row(i), &tree.weights)).collect(),
            });
        }
    }
    Ok(())
}

/// Collects every tree of `size` vertices that adds a multiset of `branches` to the root of `tree`.
fn grow(tree: &Tree, size: usize, branches: &[Tree], found: &mut Vec<Tree>) {
    if tree.order == size {
        found.push(tree.clone());
    }
    for (index, branch) in branches.iter().enumerate() {
        if tree.order + branch.order <= size {
            let weights = tree.weights.iter().zip(&branch.weights);
            let larger = Tree {
                order: tree.order + branch.order,
                density: tree.density * branch.density,
                weights: weights.map(|(a, b)| a * b).collect(),
            };
            grow(&larger, size, &branches[..=index], found);
        }
    }
}
