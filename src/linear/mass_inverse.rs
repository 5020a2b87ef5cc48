//! Division by a mass matrix, and which of its rows are constraints.
//!
//! A largest regular submatrix of M is chosen. G inverts it and is zero elsewhere, so M G M = M, and
//! G is M⁻¹ if that exists. Where f meets the constraints, u′ = G f solves M u′ = f.

use nalgebra::DMatrix;

use super::Signs;
use super::gmres::Gmres;
use super::layout::Layout;
use super::lists::Lists;
use super::mass::{Mass, Rows};
use super::matrix::{Matrix, Sparsity, Structure, uneven, with_sparsity};
use super::pattern::Pattern;
use super::solver::{Algorithm, Callbacks, Pencil, SolverCache};
use crate::error::{Error, Result};
use crate::limits::MAX_SINGULAR_BLOCK;
use crate::state::{State, component_at, read_components, update_components};

/// A block of up to this many coupled unknowns is searched for dependent rows at once. A larger one
/// is first taken to have none but its zero rows.
const SMALL_BLOCK: usize = 64;
/// A band up to this wide is factored.
const MAX_BAND: usize = 64;
/// A wider M gets sparse factors if they have at most this many times its entries, and else GMRES.
#[cfg(feature = "sparse")]
const MAX_FILL: usize = 16;

/// The regular part of M.
pub(super) struct RowReduction {
    pub(super) dependent_rows: Vec<usize>,
    /// I − R, for the solvers of I − γ J with γ = 1. R is the regular submatrix, with each row over
    /// its norm, and with a one for each pair of a row and a column that were left out.
    complement: Matrix,
    algorithm: Algorithm,
    /// Whether M is regular, with leading minors that are positive like those of I.
    pub(super) is_positive: bool,
}

impl RowReduction {
    pub(super) fn new(rows: &Rows) -> Result<Self> {
        let blocks = blocks(rows);
        for limit in [SMALL_BLOCK, MAX_SINGULAR_BLOCK] {
            let left_out =
                (0..blocks.len()).flat_map(|block| left_out(rows, blocks.list(block), limit));
            let mut reduction = Self::without(rows, &left_out.collect::<Vec<_>>());
            // R must give back a vector that it was multiplied by.
            let expected: Vec<f64> = (0..rows.size()).map(uneven).collect();
            let (mut x, mut solver) = (expected.clone(), MassSolver::default());
            reduction.complement.multiply(&expected, &mut x);
            x.iter_mut().zip(&expected).for_each(|(x, v)| *x = v - *x);
            let is_solved = solver.solvers.solve(&reduction, &mut x).is_ok();
            let is_searched = (0..blocks.len()).all(|block| blocks.list(block).len() <= limit);
            if is_solved && (is_searched || x.max_distance(&expected, &mut Vec::new()) <= 1e-6) {
                let is_regular = reduction.dependent_rows.is_empty();
                let has_positive_diagonal =
                    (0..rows.size()).all(|i| rows.row(i).any(|(j, entry)| j == i && entry > 0.0));
                reduction.is_positive = is_regular
                    && has_positive_diagonal
                    && solver.solvers.cache.signs() == Signs::Positive;
                return Ok(reduction);
            }
        }
        let why = format!(
            "a singular block above the limit of {MAX_SINGULAR_BLOCK} coupled unknowns must have its \
             constraints as rows of zeros"
        );
        Err(Error::invalid("mass", "singular", why))
    }

    /// Leaves out these pairs of a row and a column.
    fn without(rows: &Rows, left_out: &[(usize, usize)]) -> Self {
        let size = rows.size();
        let (mut has_row, mut has_column) = (vec![true; size], vec![true; size]);
        for &(row, column) in left_out {
            (has_row[row], has_column[column]) = (false, false);
        }
        let kept = rows
            .entries()
            .filter(|&(row, column, _)| has_row[row] && has_column[column]);
        let kept = kept.map(|(row, column, entry)| (row, column, entry / rows.norms[row]));
        let ones = left_out.iter().map(|&(row, column)| (row, column, 1.0));
        let entries: Vec<_> = kept.chain(ones).collect();
        let places = || entries.iter().map(|&(row, column, _)| (row, column));
        let (lower, upper) = bandwidths(places());
        let band = Layout::checked(size, lower, upper)
            .ok()
            .filter(|_| lower + upper <= MAX_BAND);
        let mut complement = Matrix::default();
        complement.reset(band.map_or_else(
            || Structure::Sparse(Pattern::with_diagonal(size, places())),
            Structure::Band,
        ));
        let terms = (0..size)
            .map(|i| (i, i, -1.0))
            .chain(entries.iter().copied());
        for (row, column, entry) in terms {
            if let Some(at) =
                with_sparsity!(&complement.structure, sparsity => sparsity.position(row, column))
            {
                complement.entries[at] -= entry;
            }
        }
        let algorithm = match &complement.structure {
            Structure::Band(_) => Algorithm::BandLu,
            #[cfg(feature = "sparse")]
            Structure::Sparse(pattern)
                if pattern.fronts().is_some()
                    && complement.factor_len() <= MAX_FILL * pattern.len() =>
            {
                Algorithm::SparseLu
            }
            Structure::Sparse(_) => Algorithm::Gmres,
        };
        Self {
            dependent_rows: left_out.iter().map(|pair| pair.0).collect(),
            complement,
            algorithm,
            is_positive: false,
        }
    }
}

/// How far these (row, column) reach below and above the diagonal.
pub(super) fn bandwidths(places: impl Iterator<Item = (usize, usize)>) -> (usize, usize) {
    places.fold((0, 0), |(lower, upper), (row, column)| {
        (
            lower.max(row.saturating_sub(column)),
            upper.max(column.saturating_sub(row)),
        )
    })
}

/// The groups of unknowns that the entries couple.
fn blocks(rows: &Rows) -> Lists {
    let mut leaders: Vec<usize> = (0..rows.size()).collect();
    let leader = |leaders: &mut [usize], mut i: usize| {
        while leaders[i] != i {
            leaders[i] = leaders[leaders[i]];
            i = leaders[i];
        }
        i
    };
    for (row, column, _) in rows.entries() {
        let (a, b) = (leader(&mut leaders, row), leader(&mut leaders, column));
        leaders[a.max(b)] = a.min(b);
    }
    let pairs = (0..rows.size()).map(|i| (leader(&mut leaders, i), i));
    Lists::from_pairs(rows.size(), pairs.collect())
}

/// The pairs of a row and a column without which a block is regular. Up to `limit` unknowns they are
/// what elimination with complete pivoting leaves.
fn left_out(rows: &Rows, block: &[usize], limit: usize) -> Vec<(usize, usize)> {
    let size = block.len();
    if size <= 1 || size > limit {
        let zero_rows = block.iter().filter(|&&i| rows.norms[i] == 0.0);
        return zero_rows.map(|&i| (i, i)).collect();
    }
    // Rows and columns are scaled, so that no unit decides what is round-off.
    let mut a = DMatrix::<f64>::zeros(size, size);
    for (i, &row) in block.iter().enumerate() {
        for (column, entry) in rows.row(row) {
            a[(i, block.partition_point(|&j| j < column))] = entry / rows.norms[row];
        }
    }
    for mut column in a.column_iter_mut() {
        column /= column.amax().max(f64::MIN_POSITIVE);
    }
    let (mut free_rows, mut free_columns) = (vec![true; size], vec![true; size]);
    loop {
        let (i, j) = a.iamax_full();
        if a[(i, j)].abs() <= 16.0 * size as f64 * f64::EPSILON {
            break;
        }
        let (multipliers, row) = (a.column(j) / a[(i, j)], a.row(i).transpose());
        a.ger(-1.0, &multipliers, &row, 1.0);
        a.column_mut(j).fill(0.0);
        (free_rows[i], free_columns[j]) = (false, false);
    }
    let free = |is_free: Vec<bool>| {
        block
            .iter()
            .zip(is_free)
            .filter_map(|(&i, is_free)| is_free.then_some(i))
    };
    free(free_rows).zip(free(free_columns)).collect()
}

/// The factors of a [`RowReduction`], and buffers. A clone starts empty.
#[derive(Debug, Default)]
pub(crate) struct MassSolver {
    solvers: Solvers,
    buffer: Vec<f64>,
    dependent: Vec<f64>,
}

#[derive(Debug, Default)]
struct Solvers {
    cache: SolverCache<f64>,
    is_set_up: bool,
    gmres: Gmres,
    #[cfg(feature = "sparse")]
    work: Vec<f64>,
}

impl Clone for MassSolver {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl MassSolver {
    /// `x = M x`, for an M that fits `x`.
    pub(crate) fn multiply<S: State>(&mut self, mass: &Mass, x: &mut S) {
        self.buffer.resize(mass.rows().size(), 0.0);
        read_components(x, &mut self.buffer);
        for row in 0..self.buffer.len() {
            x.set_component(row, mass.row_times(row, |column| self.buffer[column]));
        }
    }

    /// `x = G x`, for an M that fits `x`. What is not finite stays so.
    pub(crate) fn divide<S: State>(&mut self, mass: &Mass, x: &mut S) -> Result<()> {
        if !x.max_norm().is_finite() {
            return Ok(());
        }
        update_components(x, &mut self.buffer, |x| {
            x.iter_mut()
                .zip(&mass.rows().norms)
                .for_each(|(x, norm)| *x /= norm);
            mass.reduction()
                .dependent_rows
                .iter()
                .for_each(|&row| x[row] = 0.0);
            self.solvers.solve(mass.reduction(), x)
        })
    }

    /// As [`divide`](Self::divide). False unless M G x = x, which only dependent rows can fail.
    pub(crate) fn divide_in_range<S: State>(&mut self, mass: &Mass, x: &mut S) -> Result<bool> {
        let rows = &mass.reduction().dependent_rows;
        self.dependent.clear();
        self.dependent
            .extend(rows.iter().map(|&row| component_at(x, row)));
        self.divide(mass, x)?;
        let size = x.max_norm();
        let is_lost = |(&row, given): (&usize, &f64)| {
            let back = mass.row_times(row, |column| component_at(x, column));
            (given - back).abs() > 1e3 * S::PRECISION * mass.row_norm(row) * size
        };
        Ok(!size.is_finite() || !rows.iter().zip(&self.dependent).any(is_lost))
    }
}

impl Solvers {
    /// `x = R⁻¹ x`.
    fn solve(&mut self, reduction: &RowReduction, x: &mut [f64]) -> Result<()> {
        if !std::mem::replace(&mut self.is_set_up, true) {
            self.cache.reset(reduction.algorithm);
        }
        let mut pencil = Pencil {
            time: 0.0,
            jacobian: Some(&reduction.complement),
            mass: None,
            callbacks: &mut NoCallbacks,
            gmres: &mut self.gmres,
            #[cfg(feature = "sparse")]
            work: &mut self.work,
            reduction: f64::EPSILON,
            factorizations: 0,
        };
        self.cache.solve(&mut pencil, 1.0, x)
    }
}

/// For a stored matrix without a preconditioner.
struct NoCallbacks;

impl Callbacks for NoCallbacks {}
