//! Lower triangular approximations of the integration matrix.

use nalgebra::{DMatrix, DVector};

use super::{Collocation, min_sr};
use crate::error::{Error, Result, check_count};
use crate::limits::MAX_ITERATIONS;

/// The lower triangular matrix Q_Δ that a sweep inverts in place of the full matrix Q.
///
/// The choice sets how fast the sweeps converge, not what they converge to. With a diagonal one the
/// nodes are independent, and their solves run concurrently. For stiff problems take
/// [`Lu`](Self::Lu) on one thread and [`MinSrS`](Self::MinSrS) on several.
///
/// ```
/// use paratime::prelude::*;
///
/// let rule = Collocation::new(Nodes::RadauRight, 3)?;
/// assert!((QDelta::Lu.matrix(&rule)?[(2, 2)] - 0.2).abs() < 1e-14);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum QDelta {
    /// Backward Euler from node to node.
    ImplicitEuler,
    /// Forward Euler from node to node. It needs no solves.
    ExplicitEuler,
    /// The trapezoidal rule from node to node.
    Trapezoidal,
    /// Uᵀ, where Qᵀ = LU. The iteration matrix is nilpotent in the stiff limit.
    Lu,
    /// The diagonal of Q: Qpar in Speck (2018). It can diverge on stiff problems.
    DiagonalOfQ,
    /// Backward Euler from the start of the step to each node, diag(τ): IEpar in Speck (2018).
    ParallelEuler,
    /// diag(τ)/M, which makes Q − Q_Δ nilpotent. For problems that are not stiff.
    MinSrNs,
    /// The positive increasing diagonal that makes the iteration nilpotent in the stiff limit
    /// (Čaklović et al. 2024). It is found for up to about 20 nodes.
    ///
    /// MIN in Speck (2018) asks for the smallest spectral radius in that limit, and this attains it.
    MinSrS,
    /// diag(τ)/k in sweep k = 1, …, M of each step, and [`MinSrS`](Self::MinSrS) after that.
    MinSrFlex,
    /// A diagonal of your own, with one entry per node.
    Diagonal(Vec<f64>),
    /// A lower triangular M × M matrix of your own.
    Matrix(DMatrix<f64>),
}

impl QDelta {
    /// The M × M matrix for `rule`. For [`MinSrFlex`](Self::MinSrFlex), that of the first sweep.
    ///
    /// # Errors
    /// If it does not exist for these nodes, or if your own has the wrong size, is not finite or is
    /// not lower triangular.
    pub fn matrix(&self, rule: &Collocation) -> Result<DMatrix<f64>> {
        self.matrix_in_sweep(rule, 1)
    }

    /// The matrix of a sweep, counted from 1. Only [`MinSrFlex`](Self::MinSrFlex) varies.
    ///
    /// # Errors
    /// As for [`matrix`](Self::matrix), and for sweep 0.
    pub fn matrix_in_sweep(&self, rule: &Collocation, sweep: usize) -> Result<DMatrix<f64>> {
        check_count("sweep", sweep, MAX_ITERATIONS)?;
        let (nodes, count) = (rule.nodes(), rule.nodes().len());
        let gap_before = |j: usize| nodes[j] - j.checked_sub(1).map_or(0.0, |i| nodes[i]);
        let backward = |m, j| if j <= m { gap_before(j) } else { 0.0 };
        let forward = |m, j| if j < m { gap_before(j + 1) } else { 0.0 };
        let diagonal = |entries: &[f64]| DMatrix::from_diagonal(&DVector::from_row_slice(entries));
        let wrong_size = |size: String| {
            let why = format_args!("must match the {count} nodes of the rule");
            Err(Error::invalid("q_delta", size, why))
        };
        let matrix = match self {
            Self::ImplicitEuler => DMatrix::from_fn(count, count, backward),
            Self::ExplicitEuler => DMatrix::from_fn(count, count, forward),
            Self::Trapezoidal => {
                DMatrix::from_fn(count, count, |m, j| 0.5 * (backward(m, j) + forward(m, j)))
            }
            Self::Lu => lower_factor(rule),
            Self::DiagonalOfQ => DMatrix::from_diagonal(&rule.q().diagonal()),
            Self::ParallelEuler => diagonal(nodes),
            Self::MinSrNs => diagonal(nodes) / count as f64,
            Self::MinSrFlex if sweep <= count => diagonal(nodes) / sweep as f64,
            Self::MinSrS | Self::MinSrFlex => diagonal(&min_sr::stiff_diagonal(rule)?),
            Self::Diagonal(entries) if entries.len() == count => diagonal(entries),
            Self::Diagonal(entries) => return wrong_size(format!("{} entries", entries.len())),
            Self::Matrix(matrix) if matrix.shape() == (count, count) => matrix.clone(),
            Self::Matrix(own) => return wrong_size(format!("{} × {}", own.nrows(), own.ncols())),
        };
        for (index, &entry) in matrix.iter().enumerate() {
            let (row, column) = (index % count, index / count);
            if !entry.is_finite() || column > row && entry != 0.0 {
                let value = format_args!("{entry} in row {row}, column {column}");
                let why = "must be finite and lower triangular";
                return Err(Error::invalid("q_delta", value, why));
            }
        }
        Ok(matrix)
    }

    /// The number of sweeps after which the matrix stays the same.
    pub(crate) fn distinct_sweeps(&self, rule: &Collocation) -> usize {
        match self {
            Self::MinSrFlex => rule.nodes().len() + 1,
            _ => 1,
        }
    }

    /// The weight of f at the start of the step in every row, where that is not a node.
    pub(crate) fn start_weight(&self, rule: &Collocation) -> f64 {
        match self {
            Self::ExplicitEuler => rule.nodes()[0],
            Self::Trapezoidal => 0.5 * rule.nodes()[0],
            _ => 0.0,
        }
    }
}

/// Eliminates the columns of Q without pivoting. A node at 0 has a zero row, and needs no pivot.
fn lower_factor(rule: &Collocation) -> DMatrix<f64> {
    let mut lower = rule.q().clone();
    let count = lower.nrows();
    for pivot in rule.known_nodes()..count {
        for column in pivot + 1..count {
            let factor = lower[(pivot, column)] / lower[(pivot, pivot)];
            lower[(pivot, column)] = 0.0;
            for row in pivot + 1..count {
                lower[(row, column)] -= factor * lower[(row, pivot)];
            }
        }
    }
    lower
}
