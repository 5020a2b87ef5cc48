//! Values between the points of a grid.

use super::{PeriodicGrid, count_fields};
use crate::error::{Result, check_length};

/// How values between grid points are found, along each axis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interpolation {
    /// Two points, with an error of order 2. It makes no new extrema, but diffuses.
    Linear,
    /// Four points, with a continuous slope and an error of order 3.
    #[default]
    CatmullRom,
    /// The cubic through four points, with an error of order 4.
    CubicLagrange,
}

/// A grid that a [`SemiLagrangian`](crate::SemiLagrangian) propagator can work on.
///
/// [`PeriodicGrid`] is one. Implement it for other boundaries, spacings or dimensions.
///
/// ```
/// use paratime::space::{Interpolation, Mesh, PeriodicGrid};
///
/// let mut values = [0.0; 4];
/// let mut grid = PeriodicGrid::line(4, 4.0)?;
/// grid.sample_upstream(Interpolation::Linear, &[0.0, 2.0, 4.0, 6.0], &[0.5; 4], &mut values)?;
/// assert_eq!(values, [3.0, 1.0, 3.0, 5.0]);
/// # Ok::<(), paratime::Error>(())
/// ```
pub trait Mesh {
    /// The number of points, which is the length of a field.
    fn point_count(&self) -> usize;

    /// The number of coordinates of a point.
    fn axes(&self) -> usize;

    /// The size of the domain, against which positions count as converged.
    fn extent(&self) -> f64;

    /// Writes to `out` the value of each of `fields` at xⱼ − dⱼ, for every point xⱼ.
    ///
    /// `displacement` holds d as one field per axis. Its values may be huge or not finite; where
    /// they give no position, write NaN or return an error.
    fn sample_upstream(
        &mut self,
        interpolation: Interpolation,
        fields: &[f64],
        displacement: &[f64],
        out: &mut [f64],
    ) -> Result<()>;
}

impl<const D: usize> Mesh for PeriodicGrid<D> {
    fn point_count(&self) -> usize {
        Self::point_count(self)
    }

    fn axes(&self) -> usize {
        D
    }

    fn extent(&self) -> f64 {
        self.lengths().into_iter().fold(0.0, crate::state::larger)
    }

    fn sample_upstream(
        &mut self,
        interpolation: Interpolation,
        fields: &[f64],
        displacement: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let points = Self::point_count(self);
        count_fields("state length", fields.len(), points)?;
        check_length(fields.len(), out.len())?;
        check_length(D * points, displacement.len())?;
        let axes: [Axis; D] = std::array::from_fn(|axis| Axis {
            count: self.shape()[axis],
            cells_per_length: self.shape()[axis] as f64 / self.lengths()[axis],
        });
        sample(&axes, interpolation, fields, displacement, out);
        Ok(())
    }
}

fn sample(axes: &[Axis], kind: Interpolation, fields: &[f64], shifts: &[f64], out: &mut [f64]) {
    // Rounding down is a library call on the baseline x86-64, and one instruction on any later.
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || match kind {
            Interpolation::Linear => sample_with(axes, linear, fields, shifts, out),
            Interpolation::CatmullRom => sample_with(axes, catmull_rom, fields, shifts, out),
            Interpolation::CubicLagrange => sample_with(axes, lagrange, fields, shifts, out),
        },
    );
}

#[inline(always)]
fn linear(r: f64) -> [f64; 2] {
    [1.0 - r, r]
}

#[inline(always)]
fn catmull_rom(r: f64) -> [f64; 4] {
    let q = 1.0 - r;
    let inner = |q: f64, r: f64| q * (1.0 + r - 1.5 * r * r);
    [-0.5 * r * q * q, inner(q, r), inner(r, q), -0.5 * r * r * q]
}

#[inline(always)]
fn lagrange(r: f64) -> [f64; 4] {
    let q = 1.0 - r;
    let (inner, outer) = (0.5 * (1.0 + r) * (1.0 + q), r * q * (-1.0 / 6.0));
    [outer * (1.0 + q), inner * q, inner * r, outer * (1.0 + r)]
}

#[derive(Clone, Copy)]
struct Axis {
    count: usize,
    cells_per_length: f64,
}

/// Adding this to a whole number below `FARTHEST` leaves that number in the low bits.
const SHIFTER: f64 = 1.5 / f64::EPSILON;
/// Beyond this many cells a float no longer tells where in a cell it lies.
const FARTHEST: f64 = 0.5 / f64::EPSILON;

impl Axis {
    /// The first of the `W` points around the place `shift` upstream of point `index`, and how far
    /// that place lies into their middle cell: NaN if there is no such place.
    #[inline(always)]
    fn locate<const W: usize>(self, index: usize, shift: f64) -> (usize, f64) {
        // Apart from the index, so that the share keeps all its digits.
        let cells = -shift * self.cells_per_length;
        let whole = cells.floor();
        // A cast would saturate, which costs as much as the rest.
        let offset = (whole + SHIFTER).to_bits().wrapping_sub(SHIFTER.to_bits());
        let first = offset
            .wrapping_add(index as u64 + 1)
            .wrapping_sub(W as u64 / 2);
        if first < self.count as u64 {
            (first as usize, cells - whole)
        } else if cells.abs() < FARTHEST {
            (
                (first as i64).rem_euclid(self.count as i64) as usize,
                cells - whole,
            )
        } else {
            (0, f64::NAN)
        }
    }
}

/// `W` values of a periodic `row`, from `first` on.
#[inline(always)]
fn window<const W: usize>(row: &[f64], first: usize) -> [f64; W] {
    match row.get(first..).and_then(<[f64]>::first_chunk) {
        Some(values) => *values,
        None => std::array::from_fn(|k| row[(first + k) % row.len()]),
    }
}

#[inline(always)]
fn sample_with<const W: usize>(
    axes: &[Axis],
    weights: impl Fn(f64) -> [f64; W],
    fields: &[f64],
    shifts: &[f64],
    out: &mut [f64],
) {
    let (x, nx) = (axes[0], axes[0].count);
    let Some(&y) = axes.get(1) else {
        for (field, out) in fields.chunks(nx).zip(out.chunks_mut(nx)) {
            for (i, (out, &shift)) in out.iter_mut().zip(shifts).enumerate() {
                let (column, share) = x.locate::<W>(i, shift);
                *out = dot(weights(share), window(field, column));
            }
        }
        return;
    };
    let points = nx * y.count;
    let field_count = fields.len() / points;
    for j in 0..y.count {
        for (i, point) in (j * nx..(j + 1) * nx).enumerate() {
            let (column, x_share) = x.locate::<W>(i, shifts[point]);
            let (first_row, y_share) = y.locate::<W>(j, shifts[points + point]);
            let (x_weights, y_weights) = (weights(x_share), weights(y_share));
            for start in (0..field_count).map(|field| field * points) {
                let (mut row, mut values) = (first_row, [0.0; W]);
                for value in &mut values {
                    *value = dot(x_weights, window(&fields[start + row * nx..][..nx], column));
                    row = if row + 1 == y.count { 0 } else { row + 1 };
                }
                out[start + point] = dot(y_weights, values);
            }
        }
    }
}

#[inline(always)]
fn dot<const W: usize>(weights: [f64; W], values: [f64; W]) -> f64 {
    (1..W).fold(weights[0] * values[0], |sum, k| {
        sum + weights[k] * values[k]
    })
}
