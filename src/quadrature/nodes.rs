//! The families of quadrature nodes on \[0, 1\].

use std::f64::consts::PI;

use crate::error::{Error, Result, check_count};
use crate::limits::MAX_NODES;

/// A family of quadrature nodes on \[0, 1\]. The orders are those of collocation on M nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Nodes {
    /// Gauss-Lobatto: both ends are nodes. Order 2M − 2.
    Lobatto,
    /// Gauss-Radau with a node at 1. Order 2M − 1, and L-stable: the choice for stiff problems.
    RadauRight,
    /// Gauss-Radau with a node at 0. Order 2M − 1.
    RadauLeft,
    /// Gauss-Legendre: neither end is a node. Order 2M.
    Gauss,
    /// Equally spaced, with both ends. Order M, rounded up to an even number.
    Uniform,
}

impl Nodes {
    /// `count` increasing nodes.
    pub(super) fn positions(self, count: usize) -> Result<Vec<f64>> {
        check_count("nodes", count, MAX_NODES)?;
        if count < 2 && matches!(self, Self::Lobatto | Self::Uniform) {
            let why = format_args!("{self:?} nodes include both ends, so there are at least 2");
            return Err(Error::invalid("nodes", count, why));
        }
        Ok(self.unchecked_positions(count))
    }

    /// As [`positions`](Self::positions), for a count that is large enough for the family.
    pub(crate) fn unchecked_positions(self, count: usize) -> Vec<f64> {
        let (left, right) = match self {
            Self::Uniform => return (0..count).map(|i| i as f64 / (count - 1) as f64).collect(),
            Self::Lobatto => (true, true),
            Self::RadauRight => (false, true),
            Self::RadauLeft => (true, false),
            Self::Gauss => (false, false),
        };
        let polynomial = Jacobi {
            degree: count - usize::from(left) - usize::from(right),
            alpha: f64::from(right),
            beta: f64::from(left),
        };
        let inner = polynomial.roots().map(|x| 0.5 + 0.5 * x);
        let (first, last) = (left.then_some(0.0), right.then_some(1.0));
        first.into_iter().chain(inner).chain(last).collect()
    }

    pub(super) fn order(self, count: usize) -> usize {
        match self {
            Self::Lobatto => 2 * count - 2,
            Self::RadauRight | Self::RadauLeft => 2 * count - 1,
            Self::Gauss => 2 * count,
            Self::Uniform => count.next_multiple_of(2),
        }
    }
}

/// The Legendre polynomials P₀(x), P₁(x), … on \[−1, 1\].
pub(crate) fn legendre(x: f64) -> impl Iterator<Item = f64> {
    (0_u32..).map(f64::from).scan((0.0, 1.0), move |pair, k| {
        let (before, value) = *pair;
        *pair = (
            value,
            ((2.0 * k + 1.0) * x * value - k * before) / (k + 1.0),
        );
        Some(value)
    })
}

/// The nodes and weights of the Gauss-Legendre rule on \[0, 1\].
pub(crate) fn gauss_rule(count: usize) -> Vec<(f64, f64)> {
    let polynomial = Jacobi::legendre(count);
    let weight = |x: f64| 1.0 / ((1.0 - x) * (1.0 + x) * polynomial.at(x).1.powi(2));
    let rule = polynomial.roots().map(|x| (0.5 + 0.5 * x, weight(x)));
    rule.collect()
}

/// The polynomial of a degree that is orthogonal on \[−1, 1\] under the weight (1 − x)ᵅ (1 + x)ᵝ.
#[derive(Clone, Copy)]
pub(super) struct Jacobi {
    degree: usize,
    alpha: f64,
    beta: f64,
}

impl Jacobi {
    pub(super) fn legendre(degree: usize) -> Self {
        Self {
            degree,
            alpha: 0.0,
            beta: 0.0,
        }
    }

    /// The value and the derivative, by the three-term recurrence.
    pub(super) fn at(self, x: f64) -> (f64, f64) {
        let (a, b) = (self.alpha, self.beta);
        let mut before = (1.0, 0.0);
        if self.degree == 0 {
            return before;
        }
        let mut last = (0.5 * (a - b + (a + b + 2.0) * x), 0.5 * (a + b + 2.0));
        for n in (2..=self.degree).map(|n| n as f64) {
            let s = 2.0 * n + a + b;
            let divisor = 2.0 * n * (n + a + b) * (s - 2.0);
            let slope = (s - 1.0) * s * (s - 2.0);
            let linear = slope * x + (s - 1.0) * (a * a - b * b);
            let back = 2.0 * (n + a - 1.0) * (n + b - 1.0) * s;
            let value = (linear * last.0 - back * before.0) / divisor;
            let derivative = (linear * last.1 + slope * last.0 - back * before.1) / divisor;
            (before, last) = (last, (value, derivative));
        }
        last
    }

    /// The roots in increasing order, by Newton's method from their asymptotic positions.
    fn roots(self) -> impl Iterator<Item = f64> {
        let spacing = PI / (self.degree as f64 + 0.5 * (self.alpha + self.beta + 1.0));
        (1..=self.degree).map(move |k| {
            let guess = -(spacing * (k as f64 + 0.5 * self.beta - 0.25)).cos();
            // The guess is off by under 1% of the spacing, so five steps reach round-off.
            (0..5).fold(guess, |x, _| {
                let (value, derivative) = self.at(x);
                x - value / derivative
            })
        })
    }
}
