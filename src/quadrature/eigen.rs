//! The eigenvectors of Q or Q_Δ, which decouple the nodes.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use crate::error::{Error, Result};
use crate::limits::MAX_CONDITION;
use crate::tolerance::within;

/// Iterations per row after which a factorisation is given up.
const EFFORT: usize = 200;

/// A real matrix B = V Λ V⁻¹, in real arithmetic.
#[derive(Clone, Debug)]
pub(crate) struct Eigenbasis {
    pub(crate) matrix: DMatrix<f64>,
    /// The real eigenvalues, and of each conjugate pair the one with a positive imaginary part. Those
    /// nearest to the real axis come first.
    pub(crate) values: Vec<Complex64>,
    /// One column v for a real eigenvalue, and two for a pair: Re v and −Im v. The coordinates a
    /// and b in those two stand for Re((a + ib) v), so B multiplies a + ib by the eigenvalue.
    pub(crate) vectors: DMatrix<f64>,
    pub(crate) inverse: DMatrix<f64>,
    /// For each column, its index in a list of a real and an imaginary part per eigenvalue.
    pub(crate) places: Vec<usize>,
    /// The 2-norm condition number of V with unit columns.
    pub(crate) condition: f64,
}

impl Eigenbasis {
    pub(crate) fn new(matrix: &DMatrix<f64>) -> Result<Self> {
        let refuse = |condition| Error::IllConditioned { condition };
        let size = matrix.nrows();
        let (all_values, all_vectors) = eigenpairs(matrix).ok_or(refuse(f64::INFINITY))?;
        let condition = condition_number(&all_vectors).unwrap_or(f64::INFINITY);
        if !within(condition, MAX_CONDITION) {
            return Err(refuse(condition));
        }
        let (mut values, mut columns, mut places) = (Vec::new(), Vec::new(), Vec::new());
        let mut pairs: Vec<_> = all_values.iter().zip(all_vectors.column_iter()).collect();
        pairs.sort_by(|a, b| a.0.im.abs().total_cmp(&b.0.im.abs()));
        for (&value, vector) in pairs {
            // Round-off gives a real eigenvalue an imaginary part, but no partner across the axis.
            let is_partner = |other: &Complex64| (other - value.conj()).norm() < value.im.abs();
            if !all_values.iter().any(is_partner) {
                let phase = vector[vector.icamax()];
                columns.push(vector.map(|x| (x / phase).re));
                places.push(2 * values.len());
                values.push(value.re.into());
            } else if value.im > 0.0 {
                columns.extend([vector.map(|x| x.re), vector.map(|x| -x.im)]);
                places.extend([2 * values.len(), 2 * values.len() + 1]);
                values.push(value);
            }
        }
        if columns.len() != size {
            return Err(refuse(condition));
        }
        let vectors = DMatrix::from_columns(&columns);
        let inverse = vectors.clone().lu().try_inverse();
        Ok(Self {
            matrix: matrix.clone(),
            values,
            inverse: inverse.ok_or(refuse(condition))?,
            vectors,
            places,
            condition,
        })
    }
}

/// The eigenvalues and unit eigenvectors, by back substitution in a Schur form.
fn eigenpairs(matrix: &DMatrix<f64>) -> Option<(DVector<Complex64>, DMatrix<Complex64>)> {
    let size = matrix.nrows();
    let complex = matrix.map(Complex64::from);
    let (unitary, upper) = if *matrix == matrix.lower_triangle() {
        // Reversing the order is exact, so that repeated eigenvalues stay repeated.
        let reversal = DMatrix::from_fn(size, size, |i, j| f64::from(i + j + 1 == size).into());
        let upper = &reversal * complex * &reversal;
        (reversal, upper)
    } else {
        complex.try_schur(f64::EPSILON, EFFORT * size)?.unpack()
    };
    let least_gap = f64::EPSILON * matrix.norm();
    let mut vectors = DMatrix::<Complex64>::identity(size, size);
    for column in 0..size {
        for row in (0..column).rev() {
            let known = (row + 1..=column).map(|j| upper[(row, j)] * vectors[(j, column)]);
            let sum: Complex64 = known.sum();
            let gap = upper[(column, column)] - upper[(row, row)];
            vectors[(row, column)] = match gap.norm() > least_gap {
                true => sum / gap,
                false if sum == Complex64::ZERO => sum,
                false => sum / least_gap,
            };
        }
    }
    let mut vectors = unitary * vectors;
    for mut vector in vectors.column_iter_mut() {
        vector.normalize_mut();
    }
    Some((upper.diagonal(), vectors))
}

fn condition_number(matrix: &DMatrix<Complex64>) -> Option<f64> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let effort = EFFORT * matrix.nrows();
    let svd = matrix.clone().try_svd(false, false, f64::EPSILON, effort)?;
    let descending = svd.singular_values.as_slice();
    Some(descending.first()? / descending.last()?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::quadrature::{Collocation, Nodes};

    #[test]
    fn a_zero_row_is_no_obstacle() -> Result<()> {
        // From NumPy's `eig` and `cond`, on the matrices of qmat 0.1.22.
        for (count, expected) in [(2, 2.414), (3, 6.403), (7, 846.6), (12, 5.327e5)] {
            let basis = Eigenbasis::new(Collocation::new(Nodes::Lobatto, count)?.q())?;
            assert!((basis.condition / expected - 1.0).abs() < 0.01);
        }
        Ok(())
    }
}
