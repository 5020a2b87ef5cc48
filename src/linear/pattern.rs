//! The places of the entries of a sparse matrix.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::lists::Lists;
use super::matrix::Sparsity;
use crate::error::{Error, Result};
use crate::limits::{MAX_GRID_POINTS, MAX_JACOBIAN_ENTRIES};

/// The entries of a Jacobian that may be nonzero, for [`Newton::sparse`](crate::Newton::sparse).
///
/// The diagonal always belongs to it. Clones share the pattern, and the coloring and the ordering
/// that are computed from it once.
///
/// ```
/// # #[cfg(feature = "sparse")] {
/// use paratime::prelude::*;
///
/// // Diffusion on a ring.
/// let n = 1000;
/// let f = move |_t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
///     (0..n).for_each(|i| du[i] = u[(i + n - 1) % n] - 2.0 * u[i] + u[(i + 1) % n]);
/// };
/// let given = Pattern::from_entries(n, (0..n).flat_map(|i| [(i, (i + 1) % n), ((i + 1) % n, i)]))?;
/// assert_eq!(Pattern::detect(f, 0.0, &vec![0.0; n])?, given);
/// # }
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone)]
pub struct Pattern(Arc<PatternData>);

struct PatternData {
    /// The rising rows of each column.
    columns: Lists,
    /// The columns of each color.
    colors: OnceLock<Lists>,
    /// See [`Pattern::for_size`].
    #[cfg(feature = "sparse")]
    doubled: OnceLock<Pattern>,
    #[cfg(feature = "sparse")]
    fronts: OnceLock<Option<super::sparse::Fronts>>,
}

impl Pattern {
    /// The pattern of a `size` × `size` matrix with these (row, column), in any order and with any
    /// repeats. For a complex state it may count complex components, or their real parts.
    ///
    /// # Errors
    /// If an entry lies outside the matrix, or a [limit](crate::limits) is passed.
    #[cfg(feature = "sparse")]
    pub fn from_entries(
        size: usize,
        entries: impl IntoIterator<Item = (usize, usize)>,
    ) -> Result<Self> {
        Ok(Self::with_diagonal(
            size,
            checked_entries("pattern", size, entries, |&place| place)?,
        ))
    }

    /// The count of rows.
    pub fn size(&self) -> usize {
        self.0.columns.len()
    }

    /// Each (row, column) once, by columns.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.0.columns.pairs().map(|(column, row)| (row, column))
    }

    /// From (row, column) that lie in the matrix.
    pub(super) fn with_diagonal(
        size: usize,
        entries: impl IntoIterator<Item = (usize, usize)>,
    ) -> Self {
        let pairs = entries.into_iter().map(|(row, column)| (column, row));
        Self(Arc::new(PatternData {
            columns: Lists::from_pairs(size, pairs.chain((0..size).map(|i| (i, i))).collect()),
            colors: OnceLock::new(),
            #[cfg(feature = "sparse")]
            doubled: OnceLock::new(),
            #[cfg(feature = "sparse")]
            fronts: OnceLock::new(),
        }))
    }

    /// The count of entries.
    pub(super) fn len(&self) -> usize {
        self.0.columns.items().len()
    }

    /// The pattern for a state of `dimension` unknowns and `size` real numbers: itself, or with a
    /// 2 × 2 block for each entry.
    #[cfg(feature = "sparse")]
    pub(super) fn for_size(&self, size: usize, dimension: usize) -> Result<&Self> {
        Ok(
            match needs_doubling("pattern", self.size(), size, dimension)? {
                true => self.doubled(),
                false => self,
            },
        )
    }

    #[cfg(feature = "sparse")]
    pub(super) fn doubled(&self) -> &Self {
        self.0.doubled.get_or_init(|| {
            let block = |(row, column)| (0..4).map(move |k| (2 * row + k / 2, 2 * column + k % 2));
            Self::with_diagonal(2 * self.size(), self.entries().flat_map(block))
        })
    }

    #[cfg(feature = "sparse")]
    pub(super) fn columns(&self) -> &Lists {
        &self.0.columns
    }

    /// The plan of a factorisation. `None` if memory does not suffice for it.
    #[cfg(feature = "sparse")]
    pub(super) fn fronts(&self) -> Option<&super::sparse::Fronts> {
        self.0
            .fronts
            .get_or_init(|| super::sparse::Fronts::new(self))
            .as_ref()
    }

    fn color_lists(&self) -> &Lists {
        self.0
            .colors
            .get_or_init(|| self.0.columns.colors(self.size()))
    }
}

/// Collects the entries of the matrix `name`, each of which has a `place`.
pub(super) fn checked_entries<T>(
    name: &str,
    size: usize,
    entries: impl IntoIterator<Item = T>,
    place: impl Fn(&T) -> (usize, usize),
) -> Result<Vec<T>> {
    if size > MAX_GRID_POINTS {
        let why = format!("must be at most the limit of {MAX_GRID_POINTS}");
        return Err(Error::invalid(&format!("{name} size"), size, why));
    }
    let (entries, mut checked) = (entries.into_iter(), Vec::new());
    let least = entries.size_hint().0;
    for entry in entries {
        let (row, column) = place(&entry);
        if row >= size || column >= size {
            let why = format!("must lie in the {size} x {size} matrix");
            return Err(Error::invalid(
                &format!("{name} entry"),
                format!("({row}, {column})"),
                why,
            ));
        }
        checked.push(entry);
        check_entry_count(name, checked.len().max(least))?;
    }
    Ok(checked)
}

pub(super) fn check_entry_count(name: &str, count: usize) -> Result<()> {
    if count <= MAX_JACOBIAN_ENTRIES {
        return Ok(());
    }
    let why = format!("must be at most the limit of {MAX_JACOBIAN_ENTRIES}");
    Err(Error::invalid(&format!("{name} entries"), count, why))
}

/// Whether the matrix `name` of `rows` rows counts the complex unknowns of a state, which has
/// `dimension` unknowns and `size` real numbers. An error if it fits the state in neither way.
pub(super) fn needs_doubling(
    name: &str,
    rows: usize,
    size: usize,
    dimension: usize,
) -> Result<bool> {
    if rows == size || (rows == dimension && size == 2 * rows) {
        return Ok(rows != size);
    }
    let why = format!("must be the count of the state's components, {size}");
    Err(Error::invalid(&format!("{name} size"), rows, why))
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.columns == other.0.columns
    }
}

impl Eq for Pattern {}

impl std::fmt::Debug for Pattern {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut text = f.debug_struct("Pattern");
        text.field("size", &self.size())
            .field("entries", &self.len())
            .finish()
    }
}

impl Sparsity for Pattern {
    #[inline]
    fn size(&self) -> usize {
        self.0.columns.len()
    }

    #[inline]
    fn column(&self, column: usize) -> (Range<usize>, impl Iterator<Item = usize>) {
        let columns = &self.0.columns;
        (columns.range(column), columns.list(column).iter().copied())
    }

    #[inline]
    fn position(&self, row: usize, column: usize) -> Option<usize> {
        let columns = Some(&self.0.columns).filter(|columns| column < columns.len())?;
        Some(columns.range(column).start + columns.list(column).binary_search(&row).ok()?)
    }

    fn colors(&self) -> usize {
        self.color_lists().len()
    }

    fn color_len(&self, color: usize) -> usize {
        self.color_lists().list(color).len()
    }

    fn columns_of(&self, color: usize, among: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        self.color_lists().list(color)[among].iter().copied()
    }
}
