//! Restarted GMRES with a right preconditioner.

use crate::error::{Error, Result};
use crate::state::State;

/// Basis vectors before a restart.
const RESTART: usize = 50;
const MAX_CYCLES: usize = 100;

/// A matrix that is known by its action.
pub(super) trait Operator {
    fn apply(&mut self, v: &[f64], product: &mut [f64]) -> Result<()>;
    /// Overwrites `v` with a guess at the solution for the right-hand side `v`.
    fn precondition(&mut self, v: &mut [f64]) -> Result<()>;
}

/// The vectors of the method. The basis grows only as far as it is used.
#[derive(Debug, Default)]
pub(super) struct Gmres {
    basis: Vec<Vec<f64>>,
    solution: Vec<f64>,
    work: Vec<f64>,
    /// The Hessenberg matrix after its rotations, by columns.
    triangle: Vec<[f64; RESTART + 1]>,
}

impl Gmres {
    /// Overwrites `x` with the solution, whose residual is `reduction` times that of zero.
    pub(super) fn solve(
        &mut self,
        operator: &mut dyn Operator,
        x: &mut [f64],
        reduction: f64,
        time: f64,
    ) -> Result<()> {
        self.solution.clear();
        self.solution.extend_from_slice(x);
        // Scaled to size 1, so that no square overflows or vanishes.
        let scale = self.solution.max_norm();
        if scale < f64::MIN_POSITIVE {
            return Ok(());
        }
        x.iter_mut().for_each(|x| *x /= scale);
        self.solution.set_zero();
        self.work.resize(x.len(), 0.0);
        self.triangle.resize(RESTART, [0.0; RESTART + 1]);
        self.vector(0).copy_from_slice(x);
        let mut residual = dot(x, x).sqrt();
        let (target, mut iterations) = (reduction * residual, 0);
        for _ in 0..MAX_CYCLES {
            let before = residual;
            residual = self.cycle(operator, target, &mut iterations)?;
            if residual <= target {
                let solution = x.iter_mut().zip(&self.solution);
                solution.for_each(|(x, scaled)| *x = scale * scaled);
                return Ok(());
            }
            if residual.is_nan() || residual > 0.999 * before {
                break;
            }
        }
        Err(Error::SolveFailed {
            time,
            iterations,
            residual: scale * residual,
        })
    }

    fn vector(&mut self, index: usize) -> &mut Vec<f64> {
        if index == self.basis.len() {
            self.basis.push(Vec::new());
        }
        self.basis[index].resize(self.work.len(), 0.0);
        &mut self.basis[index]
    }

    /// Improves the solution, whose residual is the first basis vector before and after.
    fn cycle(
        &mut self,
        operator: &mut dyn Operator,
        target: f64,
        count: &mut usize,
    ) -> Result<f64> {
        let mut right = [0.0; RESTART + 1];
        let mut rotations = [(1.0, 0.0); RESTART];
        right[0] = normalize(&mut self.basis[0]);
        let mut used = 0;
        while used < RESTART && right[used].abs() > target {
            self.extend_basis(operator, used)?;
            let column = &mut self.triangle[used];
            for (i, &rotation) in rotations[..used].iter().enumerate() {
                rotate(column, i, rotation);
            }
            let length = column[used].hypot(column[used + 1]);
            rotations[used] = (column[used] / length, column[used + 1] / length);
            rotate(column, used, rotations[used]);
            rotate(&mut right, used, rotations[used]);
            used += 1;
            *count += 1;
        }
        let mut remainder = [0.0; RESTART + 1];
        remainder[used] = right[used];
        for (i, column) in self.triangle[..used].iter().enumerate().rev() {
            right[i] /= column[i];
            (0..i).for_each(|row| right[row] -= right[i] * column[row]);
            rotate(&mut remainder, i, (rotations[i].0, -rotations[i].1));
        }
        self.combine(&right[..used]);
        operator.precondition(&mut self.work)?;
        self.solution.add_scaled(1.0, &self.work);
        // The residual comes from the recurrence: products by differences are too rough for it.
        self.combine(&remainder[..=used]);
        std::mem::swap(&mut self.basis[0], &mut self.work);
        Ok(right[used].abs())
    }

    /// One Arnoldi step, by modified Gram-Schmidt.
    fn extend_basis(&mut self, operator: &mut dyn Operator, last: usize) -> Result<()> {
        self.work.set_to(&self.basis[last]);
        operator.precondition(&mut self.work)?;
        self.vector(last + 1);
        let (earlier, next) = self.basis.split_at_mut(last + 1);
        let (next, column) = (&mut next[0], &mut self.triangle[last]);
        operator.apply(&self.work, next)?;
        for (entry, vector) in column.iter_mut().zip(earlier) {
            *entry = dot(next, vector);
            next.add_scaled(-*entry, vector);
        }
        column[last + 1] = normalize(next);
        Ok(())
    }

    fn combine(&mut self, weights: &[f64]) {
        self.work.set_zero();
        self.work
            .add_combination(weights.iter().copied().zip(&self.basis));
    }
}

fn rotate(x: &mut [f64], i: usize, (cos, sin): (f64, f64)) {
    (x[i], x[i + 1]) = (cos * x[i] + sin * x[i + 1], cos * x[i + 1] - sin * x[i]);
}

fn normalize(x: &mut Vec<f64>) -> f64 {
    let length = dot(x, x).sqrt();
    if length > 0.0 {
        x.scale_by(length.recip());
    }
    length
}

/// Eight running sums, so that the loop vectorises.
fn dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x, x_tail), (y, y_tail)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in x.iter().zip(y) {
        (0..8).for_each(|i| sums[i] += x[i] * y[i]);
    }
    let tail = x_tail.iter().zip(y_tail).map(|(x, y)| x * y);
    sums.into_iter().chain(tail).sum()
}
