//! Uniform periodic grids.

use crate::error::{Error, Result, check_count, check_positive};
use crate::limits::MAX_GRID_POINTS;

/// Equally spaced points on a periodic line (`D` = 1) or rectangle (`D` = 2).
///
/// Point i of an axis lies at i · length / points. In a plane, point (i, j) has the index
/// i + j · `shape()[0]`.
///
/// ```
/// use paratime::space::PeriodicGrid;
///
/// let grid = PeriodicGrid::plane([2, 2], [1.0, 20.0])?;
/// assert_eq!(grid.sample(|[x, y]| x + y), [0.0, 0.5, 10.0, 10.5]);
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PeriodicGrid<const D: usize> {
    shape: [usize; D],
    lengths: [f64; D],
    /// Where the first point lies, in cells.
    pub(super) offset: f64,
}

impl PeriodicGrid<1> {
    /// `points` points on \[0, `length`).
    pub fn line(points: usize, length: f64) -> Result<Self> {
        Self::checked([points], [length])
    }
}

impl PeriodicGrid<2> {
    /// `shape[0]` by `shape[1]` points on a rectangle with sides of `lengths`.
    pub fn plane(shape: [usize; 2], lengths: [f64; 2]) -> Result<Self> {
        Self::checked(shape, lengths)
    }
}

impl<const D: usize> PeriodicGrid<D> {
    fn checked(shape: [usize; D], lengths: [f64; D]) -> Result<Self> {
        let total = shape.into_iter().fold(1, usize::saturating_mul);
        check_count("points", total, MAX_GRID_POINTS)?;
        for length in lengths {
            check_positive("length", length)?;
        }
        Ok(Self {
            shape,
            lengths,
            offset: 0.0,
        })
    }

    /// Moves the points by half a cell along each axis.
    #[must_use]
    pub fn cell_centered(mut self) -> Self {
        self.offset = 0.5;
        self
    }

    /// The number of points along each axis.
    pub fn shape(&self) -> [usize; D] {
        self.shape
    }

    /// The period of each axis.
    pub fn lengths(&self) -> [f64; D] {
        self.lengths
    }

    /// The number of points in all.
    pub fn point_count(&self) -> usize {
        self.shape.iter().product()
    }

    /// The positions of the points, in the order of a field's values.
    pub fn positions(&self) -> impl ExactSizeIterator<Item = [f64; D]> + use<D> {
        let grid = *self;
        (0..self.point_count()).map(move |mut index| {
            std::array::from_fn(|axis| {
                let count = grid.shape[axis];
                let along = index % count;
                index /= count;
                (along as f64 + grid.offset) * grid.lengths[axis] / count as f64
            })
        })
    }

    /// The field whose value at each position is given by `f`.
    pub fn sample(&self, f: impl FnMut([f64; D]) -> f64) -> Vec<f64> {
        self.positions().map(f).collect()
    }

    /// The shape as that of a plane: a line is a plane of one row.
    pub(super) fn plane_shape(&self) -> [usize; 2] {
        std::array::from_fn(|axis| self.shape.get(axis).copied().unwrap_or(1))
    }
}

/// The number of fields of `points` values in a state of `length`.
#[inline]
pub(crate) fn count_fields(what: &str, length: usize, points: usize) -> Result<usize> {
    if length > 0 && length.is_multiple_of(points) {
        return Ok(length / points);
    }
    let requirement = format_args!("must hold one or more whole fields of {points} grid points");
    Err(Error::invalid(what, length, requirement))
}
