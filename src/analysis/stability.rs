//! What one step does to the solution of u′ = λu.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;

use crate::error::{Result, check_count};
use crate::limits::{MAX_ITERATIONS, MAX_STEPS};
use crate::quadrature::{Collocation, QDelta};
use crate::tableau::{ImexMethod, Method, Tableau};

/// The factor R(z) by which a propagator multiplies the solution of u′ = λu over a time z/λ.
///
/// ```
/// use paratime::analysis::StabilityFunction;
/// use paratime::prelude::*;
///
/// let euler = StabilityFunction::of(Euler);
/// assert_eq!(euler.at(-0.5).re, 0.5);
/// assert!(!euler.is_stable(-3.0));
/// assert!(euler.steps(2)?.is_stable(-3.0));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct StabilityFunction(Arc<dyn Fn(Complex64) -> Complex64 + Send + Sync>);

impl StabilityFunction {
    /// Any function of z, such as `Complex64::exp` for an exact propagator.
    pub fn new(function: impl Fn(Complex64) -> Complex64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(function))
    }

    /// That of one step of an explicit or diagonally implicit method.
    pub fn of(method: impl Method) -> Self {
        Self::new(move |z| additive_step(&[(method.tableau(), z)]))
    }

    /// That of one step of implicit SDC: `sweeps` sweeps from the start value at every node.
    pub fn of_sdc(rule: &Collocation, q_delta: QDelta, sweeps: usize) -> Result<Self> {
        check_count("sweeps", sweeps, MAX_ITERATIONS)?;
        // No choice changes its matrix after one sweep per node.
        let distinct = sweeps.min(rule.nodes().len() + 1);
        let matrices = (1..=distinct).map(|sweep| q_delta.matrix_in_sweep(rule, sweep));
        let (matrices, rule) = (matrices.collect::<Result<Vec<_>>>()?, rule.clone());
        Ok(Self::new(move |z| {
            let mut values = vec![Complex64::ONE; rule.nodes().len()];
            for index in 0..sweeps {
                values = sweep(rule.q(), &matrices[index.min(distinct - 1)], z, &values);
            }
            match (rule.nodes().last(), values.last()) {
                (Some(1.0), Some(&end)) => end,
                _ => 1.0 + z * dot(rule.weights().iter().copied(), &values),
            }
        }))
    }

    /// R(z / `steps`) to the power `steps`: that of so many equal steps.
    pub fn steps(&self, steps: usize) -> Result<Self> {
        check_count("steps", steps, MAX_STEPS)?;
        let one = self.clone();
        Ok(Self::new(move |z| {
            one.at(z / steps as f64).powu(steps as u32)
        }))
    }

    /// R(z), for a real or complex z. It is not finite at a pole.
    pub fn at(&self, z: impl Into<Complex64>) -> Complex64 {
        (self.0)(z.into())
    }

    /// Whether |R(z)| ≤ 1.
    pub fn is_stable(&self, z: impl Into<Complex64>) -> bool {
        self.at(z).norm() <= 1.0
    }
}

impl std::fmt::Debug for StabilityFunction {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("StabilityFunction")
            .finish_non_exhaustive()
    }
}

/// The factor of one IMEX step of length h on u′ = λₑu + λᵢu, from `explicit` = hλₑ and
/// `implicit` = hλᵢ.
///
/// ```
/// use paratime::analysis::imex_stability;
/// use paratime::prelude::*;
///
/// assert_eq!(imex_stability(ImexEuler, 0.5, -3.0).re, 1.5 / 4.0);
/// ```
pub fn imex_stability(
    method: impl ImexMethod,
    explicit: impl Into<Complex64>,
    implicit: impl Into<Complex64>,
) -> Complex64 {
    let pair = method.tableau();
    additive_step(&[
        (pair.explicit(), explicit.into()),
        (pair.implicit(), implicit.into()),
    ])
}

/// One step from 1, where each tableau handles its own part of z.
fn additive_step(parts: &[(&Tableau, Complex64)]) -> Complex64 {
    let mut stages = Vec::new();
    let sum = |term: &dyn Fn(&Tableau) -> Complex64| -> Complex64 {
        parts.iter().map(|(tableau, z)| z * term(tableau)).sum()
    };
    for i in 0..parts[0].0.stages() {
        let known = 1.0 + sum(&|tableau| dot(tableau.row(i).iter().copied(), &stages));
        stages.push(known.fdiv(1.0 - sum(&|tableau| tableau.row(i)[i].into())));
    }
    match stages.last() {
        // The weights would give a tiny stiff factor as a difference of numbers near 1.
        Some(&last)
            if parts
                .iter()
                .all(|(tableau, _)| tableau.is_stiffly_accurate()) =>
        {
            last
        }
        _ => 1.0 + sum(&|tableau| dot(tableau.weights().iter().copied(), &stages)),
    }
}

fn sweep(
    q: &DMatrix<f64>,
    q_delta: &DMatrix<f64>,
    z: Complex64,
    old: &[Complex64],
) -> Vec<Complex64> {
    let mut new = Vec::with_capacity(old.len());
    for m in 0..old.len() {
        let lagged = dot((0..old.len()).map(|j| q[(m, j)] - q_delta[(m, j)]), old);
        let known = 1.0 + z * (lagged + dot(q_delta.row(m).iter().copied(), &new));
        new.push(known.fdiv(1.0 - z * q_delta[(m, m)]));
    }
    new
}

fn dot(weights: impl Iterator<Item = f64>, values: &[Complex64]) -> Complex64 {
    weights
        .zip(values)
        .map(|(weight, value)| weight * value)
        .sum()
}
