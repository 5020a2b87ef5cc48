//! The solution inside one step.

use crate::state::{Scratch, State};

/// p(θ) = Σₖ cₖ (θ − x₀) ⋯ (θ − xₖ₋₁): a polynomial in Newton's form, on a step from θ = 0 to 1.
#[derive(Debug)]
pub(crate) struct Interpolant<S> {
    points: Vec<f64>,
    coefficients: Scratch<S>,
}

impl<S> Default for Interpolant<S> {
    fn default() -> Self {
        Self {
            points: Vec::new(),
            coefficients: Scratch::default(),
        }
    }
}

impl<S: State> Interpolant<S> {
    /// Sets the points xₖ. Returns the coefficients to be written, which are one more.
    pub(crate) fn reset(&mut self, points: impl IntoIterator<Item = f64>, like: &S) -> &mut [S] {
        self.points.clear();
        self.points.extend(points);
        self.coefficients.slice(self.points.len() + 1, like)
    }

    /// `out = p(θ)`.
    pub(super) fn value(&self, position: f64, out: &mut S) {
        let Some((first, rest)) = self.coefficients.states().split_first() else {
            return;
        };
        let products = self.points.iter().scan(1.0, |product, point| {
            *product *= position - point;
            Some(*product)
        });
        out.set_combination((1.0, first), products.zip(rest));
    }

    /// `out = scale · p′(θ)`.
    pub(super) fn derivative(&self, position: f64, scale: f64, out: &mut S) {
        let slopes = (self.points.iter()).scan((scale, 0.0), |(product, slope), point| {
            *slope = *slope * (position - point) + *product;
            *product *= position - point;
            Some(*slope)
        });
        let mut terms = slopes.zip(self.coefficients.states().iter().skip(1));
        if let Some(first) = terms.next() {
            out.set_combination(first, terms);
        }
    }
}
