//! Transfers of any order on tensor grids, one axis after another.

use std::mem::discriminant;
use std::sync::Arc;

use super::axis::{GridAxis, Stencil};
use super::transfer::{Sizes, Transfer};
use crate::error::{Error, Result, check_count};
use crate::limits::{MAX_GRID_POINTS, MAX_TRANSFER_ORDER};

/// Transfer by local polynomials, between periodic or bounded grids in any number of dimensions.
///
/// Interpolation of order p takes the polynomial through the p nearest coarse points along each
/// axis. Near an end they lie on one side, and a bounded axis with fewer points uses all it has.
/// Restriction is by full weighting, (1, 2, 1) / 4 where the spacing doubles, and for cells by
/// their mean. The grids need not be nested, and an axis may keep all its points.
///
/// For PFASST on waves take an order above that of the differences in f. At order 2, advection with
/// centred differences of order 4 takes about twice the sweeps of order 6 or 8.
///
/// ```
/// use paratime::space::{GridAxis, PolynomialTransfer, Transfer};
///
/// let mut transfer = PolynomialTransfer::new([GridAxis::WithEnds(4)], [GridAxis::WithEnds(7)], 4)?;
/// let mut cubes = vec![0.0; 7];
/// transfer.interpolate(&vec![0.0, 8.0, 64.0, 216.0], &mut cubes)?;
/// assert!((cubes[5] - 125.0).abs() < 1e-12);
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PolynomialTransfer {
    sizes: Sizes,
    /// The coarse and the fine form of each axis.
    axes: Vec<[GridAxis; 2]>,
    order: usize,
    interpolation: Arc<[AxisMap]>,
    restriction: Arc<[AxisMap]>,
    /// The values between one axis and the next.
    buffers: [Vec<f64>; 2],
}

impl PolynomialTransfer {
    /// The transfer between two grids on the same domain, whose first axis runs fastest.
    ///
    /// # Errors
    /// If `order` is 0 or above [`MAX_TRANSFER_ORDER`], or if an axis is empty, of two kinds, or has
    /// more coarse points than fine ones.
    pub fn new<const D: usize>(
        coarse: [GridAxis; D],
        fine: [GridAxis; D],
        order: usize,
    ) -> Result<Self> {
        check_count("order", order, MAX_TRANSFER_ORDER)?;
        let total = |grid: [GridAxis; D]| {
            grid.map(GridAxis::points)
                .into_iter()
                .fold(1, usize::saturating_mul)
        };
        check_count("points", total(fine), MAX_GRID_POINTS)?;
        let axes: Vec<[GridAxis; 2]> = coarse.into_iter().zip(fine).map(Into::into).collect();
        for &[coarse, fine] in &axes {
            let fewest = 1 + usize::from(matches!(fine, GridAxis::WithEnds(_)));
            if discriminant(&coarse) != discriminant(&fine)
                || !(fewest..=fine.points()).contains(&coarse.points())
            {
                let why = format!(
                    "must be of the kind of the fine axis {fine:?}, with at least {fewest} of its points and no more"
                );
                return Err(Error::invalid("coarse axis", format!("{coarse:?}"), why));
            }
        }
        let up = |&[coarse, fine]: &[GridAxis; 2]| {
            AxisMap::new(coarse, fine, |i| coarse.interpolation(fine, i, order))
        };
        let down =
            |&[coarse, fine]: &[GridAxis; 2]| AxisMap::new(fine, coarse, |i| fine.mean(coarse, i));
        Ok(Self {
            sizes: Sizes {
                fine: total(fine),
                coarse: total(coarse),
            },
            interpolation: axes.iter().map(up).collect(),
            restriction: axes.iter().map(down).collect(),
            axes,
            order,
            buffers: Default::default(),
        })
    }

    /// Restricts by taking the fine values at the coarse points, interpolated where no fine point
    /// lies. That is exact for smooth fields, and lets rough ones alias.
    #[must_use]
    pub fn injection(mut self) -> Self {
        let down = |&[coarse, fine]: &[GridAxis; 2]| {
            AxisMap::new(fine, coarse, |i| fine.interpolation(coarse, i, self.order))
        };
        self.restriction = self.axes.iter().map(down).collect();
        self
    }
}

impl Transfer<Vec<f64>> for PolynomialTransfer {
    fn coarsen(&mut self, fine: &Vec<f64>) -> Result<Vec<f64>> {
        let mut coarse = vec![0.0; self.sizes.coarse_length(fine)?];
        self.restrict(fine, &mut coarse).map(|()| coarse)
    }

    fn restrict(&mut self, fine: &Vec<f64>, coarse: &mut Vec<f64>) -> Result<()> {
        self.sizes.check(fine, coarse)?;
        apply(&self.restriction, fine, coarse, &mut self.buffers);
        Ok(())
    }

    fn interpolate(&mut self, coarse: &Vec<f64>, fine: &mut Vec<f64>) -> Result<()> {
        self.sizes.check(fine, coarse)?;
        apply(&self.interpolation, coarse, fine, &mut self.buffers);
        Ok(())
    }
}

/// A sparse matrix that acts along one axis.
#[derive(Debug)]
struct AxisMap {
    inputs: usize,
    /// The stencils of all outputs, one after another.
    terms: Stencil,
    /// Where each starts, and where the last ends.
    starts: Vec<usize>,
}

impl AxisMap {
    fn new(from: GridAxis, to: GridAxis, stencil: impl Fn(usize) -> Stencil) -> Self {
        let (mut terms, mut starts) = (Stencil::new(), vec![0]);
        for index in 0..to.points() {
            terms.extend(stencil(index));
            starts.push(terms.len());
        }
        let inputs = from.points();
        Self {
            inputs,
            terms,
            starts,
        }
    }

    fn outputs(&self) -> usize {
        self.starts.len() - 1
    }

    /// Neighbours along the axis lie `stride` values apart.
    fn apply(&self, stride: usize, from: &[f64], to: &mut [f64]) {
        let blocks = from
            .chunks(stride * self.inputs)
            .zip(to.chunks_mut(stride * self.outputs()));
        for (from, to) in blocks {
            for (line, ends) in to.chunks_mut(stride).zip(self.starts.windows(2)) {
                let terms = &self.terms[ends[0]..ends[1]];
                if let [value] = line {
                    *value = terms.iter().map(|&(i, weight)| weight * from[i]).sum();
                    continue;
                }
                line.fill(0.0);
                for &(i, weight) in terms {
                    let pairs = line.iter_mut().zip(&from[i * stride..]);
                    pairs.for_each(|(value, term)| *value += weight * term);
                }
            }
        }
    }
}

fn apply(maps: &[AxisMap], from: &[f64], to: &mut [f64], [last, next]: &mut [Vec<f64>; 2]) {
    if maps.is_empty() {
        to.copy_from_slice(from);
    }
    let (mut stride, mut last, mut next) = (1, last, next);
    for (axis, map) in maps.iter().enumerate() {
        let input = if axis == 0 { from } else { &last[..] };
        if axis + 1 == maps.len() {
            return map.apply(stride, input, to);
        }
        next.resize(input.len() / map.inputs * map.outputs(), 0.0);
        map.apply(stride, input, next);
        (stride, last, next) = (stride * map.outputs(), next, last);
    }
}
