//! The points that divide a run into slices.

use std::sync::Arc;

use crate::error::{Error, Result, check_count, check_finite};
use crate::limits::MAX_SLICES;
use crate::span::Span;

/// The times that divide a run into slices. They may fall, for a run backward in time.
///
/// ```
/// use paratime::prelude::*;
///
/// let grid = TimeGrid::uniform(0.0, 1.0, 4)?;
/// assert_eq!(grid.points().collect::<Vec<_>>(), [0.0, 0.25, 0.5, 0.75, 1.0]);
/// assert_eq!(TimeGrid::from_points(vec![0.0, 0.1, 1.0])?.slices(), 2);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TimeGrid {
    whole: Span,
    slices: usize,
    slice_length: f64,
    /// A uniform grid stores none, so that a long run needs no memory for it.
    points: Option<Arc<[f64]>>,
}

impl TimeGrid {
    /// `slices` equal slices from `t0` to exactly `t1`.
    ///
    /// # Errors
    /// If a time is not finite, or the slices are none, too many, or too short to be told apart.
    pub fn uniform(t0: f64, t1: f64, slices: usize) -> Result<Self> {
        check_count("slices", slices, MAX_SLICES)?;
        let whole = Span::checked(t0, t1)?;
        let slice_length = whole.length / slices as f64;
        let resolution = 4.0 * f64::EPSILON * t0.abs().max(t1.abs());
        if t0 != t1 && slices > 1 && slice_length.abs() <= resolution.max(f64::MIN_POSITIVE) {
            let why = format_args!("so many cannot be told apart between {t0:e} and {t1:e}");
            return Err(Error::invalid("slices", slices, why));
        }
        Ok(Self {
            whole,
            slices,
            slice_length,
            points: None,
        })
    }

    /// One slice between each pair of neighbouring `points`.
    ///
    /// # Errors
    /// Unless there are at least two, all finite, and strictly rising, strictly falling or all equal.
    pub fn from_points(points: Vec<f64>) -> Result<Self> {
        let slices = points.len().saturating_sub(1);
        check_count("slices", slices, MAX_SLICES)?;
        points
            .iter()
            .try_for_each(|&t| check_finite("grid point", t))?;
        let whole = Span::checked(points[0], points[slices])?;
        let direction = whole.start.partial_cmp(&whole.end);
        if let Some(pair) = points
            .windows(2)
            .find(|pair| pair[0].partial_cmp(&pair[1]) != direction)
        {
            let why = format_args!("is out of order after {}", pair[0]);
            return Err(Error::invalid("grid point", pair[1], why));
        }
        Ok(Self {
            whole,
            slices,
            slice_length: whole.length / slices as f64,
            points: Some(points.into()),
        })
    }

    /// The number of slices, N.
    pub fn slices(&self) -> usize {
        self.slices
    }

    /// The first time.
    pub fn start(&self) -> f64 {
        self.whole.start
    }

    /// The last time.
    pub fn end(&self) -> f64 {
        self.whole.end
    }

    /// The N + 1 times, in order.
    pub fn points(&self) -> impl ExactSizeIterator<Item = f64> + DoubleEndedIterator + '_ {
        (0..self.slices + 1).map(|index| self.point(index))
    }

    #[inline]
    pub(crate) fn point(&self, index: usize) -> f64 {
        match &self.points {
            Some(points) => points[index],
            None => {
                self.whole
                    .part_of_length(index, self.slices, self.slice_length)
                    .start
            }
        }
    }

    #[inline]
    pub(crate) fn span(&self, slice: usize) -> Span {
        Span::new(self.point(slice), self.point(slice + 1))
    }

    /// The points that were given, or none if the grid was made uniform.
    pub(crate) fn listed_points(&self) -> &[f64] {
        self.points.as_deref().unwrap_or_default()
    }

    /// The first `slices` slices, of which the last ends early, at `time`.
    pub(crate) fn ending_at(&self, slices: usize, time: f64) -> Self {
        let shorten = |points: &[f64]| points[..slices].iter().copied().chain([time]).collect();
        Self {
            whole: Span::new(self.whole.start, time),
            slices,
            slice_length: self.slice_length,
            points: self.points.as_deref().map(shorten),
        }
    }

    /// Whether no time passes, so that the initial value is the solution.
    pub(crate) fn is_instant(&self) -> bool {
        self.whole.start == self.whole.end
    }

    /// Equal for grids that were made alike.
    #[cfg(feature = "mpi")]
    pub(crate) fn fingerprint(&self) -> u64 {
        let outline = [self.whole.start, self.whole.end, self.slices as f64];
        let given = self.listed_points();
        crate::propagator::fingerprint(outline.iter().chain(given).map(|t| t.to_bits()))
    }
}
