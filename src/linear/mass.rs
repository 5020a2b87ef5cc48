//! A constant mass matrix.

use std::sync::{Arc, OnceLock};

use super::lists::Lists;
use super::mass_inverse::RowReduction;
use super::matrix::uneven;
use super::pattern::{checked_entries, needs_doubling};
use crate::error::{Error, Result};
use crate::problem::MassKind;
use crate::state::{State, component_at, component_count, larger, require_finite};

/// The constant matrix M of M u′ = f(t, u), for [`Newton::mass`](crate::Newton::mass).
///
/// It may be singular. Clones share the entries.
///
/// ```
/// use paratime::prelude::*;
///
/// // u′ = −z and 0 = z − u², so u = 1 / (1 + t).
/// let f = |_t: f64, &[u, z]: &[f64; 2], du: &mut [f64; 2]| *du = [-z, z - u * u];
/// let problem = Newton::new(f).mass(Mass::from_entries(2, [(0, 0, 1.0)])?);
/// let mut u = [1.0, 1.0];
/// AdaptiveRadau::new(problem, 3)?.propagate(0.0, 1.0, &mut u)?;
/// assert!((u[0] - 0.5).abs() < 1e-6 && (u[1] - 0.25).abs() < 1e-6);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Mass(Arc<MassData>);

struct MassData {
    rows: Rows,
    reduction: RowReduction,
    /// M for each part of a complex state.
    doubled: OnceLock<Option<Mass>>,
}

/// The nonzero entries of a matrix, by rows.
pub(super) struct Rows {
    columns: Lists,
    values: Vec<f64>,
    /// The sum of the magnitudes in each row.
    pub(super) norms: Vec<f64>,
    /// The largest of those.
    norm: f64,
}

impl Rows {
    pub(super) fn size(&self) -> usize {
        self.norms.len()
    }

    /// Each column of a row, with its entry.
    #[inline]
    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let values = self.values[self.columns.range(row)].iter().copied();
        self.columns.list(row).iter().copied().zip(values)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let pairs = self.columns.pairs().zip(&self.values);
        pairs.map(|((row, column), &value)| (row, column, value))
    }
}

impl Mass {
    /// The `size` × `size` matrix with these (row, column, value), in any order. Repeats add up, as
    /// in the assembly of finite elements. For a complex state it may count complex components, or
    /// their real parts.
    ///
    /// # Errors
    /// If an entry is not finite or lies outside the matrix, or a [limit](crate::limits) is passed.
    pub fn from_entries(
        size: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        let mut entries =
            checked_entries("mass", size, entries, |&(row, column, _)| (row, column))?;
        entries.sort_by_key(|&(row, column, _)| (row, column));
        let (mut places, mut values, mut norms) = (Vec::new(), Vec::new(), vec![0.0; size]);
        for repeats in entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let ((row, column, _), value) =
                (repeats[0], repeats.iter().map(|entry| entry.2).sum::<f64>());
            norms[row] += value.abs();
            if !norms[row].is_finite() {
                let why = format!("must be finite, in row {row} and column {column}");
                return Err(Error::invalid("mass entry", value, why));
            }
            if value != 0.0 {
                places.push((row, column));
                values.push(value);
            }
        }
        let rows = Rows {
            columns: Lists::from_pairs(size, places),
            values,
            norm: norms.max_norm(),
            norms,
        };
        Ok(Self(Arc::new(MassData {
            reduction: RowReduction::new(&rows)?,
            rows,
            doubled: OnceLock::new(),
        })))
    }

    #[inline]
    pub(crate) fn kind(&self) -> MassKind {
        match self.0.reduction.dependent_rows.is_empty() {
            true => MassKind::Regular,
            false => MassKind::Singular,
        }
    }

    #[inline]
    pub(super) fn rows(&self) -> &Rows {
        &self.0.rows
    }

    pub(super) fn reduction(&self) -> &RowReduction {
        &self.0.reduction
    }

    /// The largest absolute row sum.
    pub(crate) fn norm(&self) -> f64 {
        self.0.rows.norm
    }

    /// The absolute sum of a row.
    pub(crate) fn row_norm(&self, row: usize) -> f64 {
        self.0.rows.norms[row]
    }

    /// The matrix on the real components of states like `like`.
    #[inline]
    pub(crate) fn for_state<S: State>(&self, like: &S) -> Result<&Self> {
        match needs_doubling(
            "mass",
            self.rows().size(),
            component_count(like),
            like.dimension(),
        )? {
            true => self.doubled(),
            false => Ok(self),
        }
    }

    pub(super) fn doubled(&self) -> Result<&Self> {
        let doubled = self.0.doubled.get_or_init(|| {
            let parts = |(row, column, value)| {
                [0, 1].map(|part| (2 * row + part, 2 * column + part, value))
            };
            Self::from_entries(
                2 * self.rows().size(),
                self.rows().entries().flat_map(parts),
            )
            .ok()
        });
        let why = "passes a limit when each complex component counts as two";
        (doubled.as_ref()).ok_or_else(|| Error::invalid("mass size", self.rows().size(), why))
    }

    /// Entry `row` of M x, where `x` gives each component.
    #[inline]
    pub(crate) fn row_times(&self, row: usize, x: impl Fn(usize) -> f64) -> f64 {
        let terms = self.rows().row(row);
        terms.fold(0.0, |sum, (column, entry)| sum + entry * x(column))
    }

    /// Entry `row` of |M| x.
    pub(crate) fn row_bound(&self, row: usize, x: impl Fn(usize) -> f64) -> f64 {
        let terms = self.rows().row(row);
        terms.fold(0.0, |sum, (column, entry)| sum + entry.abs() * x(column))
    }

    /// Whether an error δ of u, with |δⱼ| about `allowed(j)` or in the last third of the digits of
    /// uⱼ, accounts for the residual r of M u − h f(u) = c: |r| ≤ |M| |δ| + |h (f(u + δ) − f(u))| in
    /// each row. `slope` is f(u).
    ///
    /// The rows of r have any units, and a row of constraints none of its own, so only f can tell
    /// what is small. One change may cancel by chance, so up to three are added.
    pub(crate) fn explains<S: State>(
        &self,
        f: &mut dyn FnMut(&S, &mut S) -> Result<()>,
        (h, allowed): (f64, &dyn Fn(usize) -> f64),
        [u, slope]: [&S; 2],
        [residual, probe, change]: [&mut S; 3],
    ) -> bool {
        let (size, slack) = (self.rows().size(), S::PRECISION.powf(2.0 / 3.0));
        let error = |j: usize| allowed(j) + slack * component_at(u, j).abs();
        // `residual` keeps what is still unexplained.
        let explain = |residual: &mut S, part: &dyn Fn(usize) -> f64| {
            for row in 0..size {
                residual.set_component(
                    row,
                    larger(component_at(residual, row).abs() - part(row), 0.0),
                );
            }
            residual.max_norm() == 0.0
        };
        if explain(residual, &|row| self.row_bound(row, error)) {
            return true;
        }
        (0..3).any(|round| {
            for j in 0..size {
                let (x, step) = (component_at(u, j), uneven(round * size + j) * error(j));
                // No component changes its sign, so as to stay in f's domain.
                let is_inward = step < x.abs() && uneven(!(round * size + j) / 2) < 1.0;
                probe.set_component(
                    j,
                    x + if is_inward {
                        -step.copysign(x)
                    } else {
                        step.copysign(x)
                    },
                );
            }
            if f(probe, change)
                .and_then(|()| require_finite(0.0, change))
                .is_err()
            {
                change.set_to(slope);
            }
            change.add_scaled(-1.0, slope);
            explain(residual, &|row| (h * component_at(change, row)).abs())
        })
    }
}

impl std::fmt::Debug for Mass {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut text = f.debug_struct("Mass");
        text.field("size", &self.rows().size())
            .field("kind", &self.kind())
            .finish()
    }
}
