//! Products of a small matrix with numbers that lie in lanes.

use pulp::Simd;

use super::{ROW, Row, Vector};

/// A matrix in square tiles, each stored as [`tile_product`] reads it. Spare lanes of a product
/// repeat its last entry up to rounding, and spare lanes of the factor count with the weight 0.
#[derive(Debug)]
pub(crate) struct LaneMatrix {
    tiles: Vec<[Row; ROW]>,
    rows: usize,
    columns: usize,
}

impl LaneMatrix {
    pub(crate) fn from_fn(
        rows: usize,
        columns: usize,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let padded = |i: usize, j: usize| match j < columns {
            true => entry(i.min(rows - 1), j),
            false => 0.0,
        };
        let tile = |(top, left): (usize, usize)| {
            let entry = |d: usize, i: usize| padded(top + (i ^ (d & 2)), left + (i ^ (d & 5)));
            std::array::from_fn(|d| Row(std::array::from_fn(|i| entry(d, i))))
        };
        let corners = (0..rows).step_by(ROW);
        let corners = corners.flat_map(|top| (0..columns).step_by(ROW).map(move |j| (top, j)));
        Self {
            tiles: corners.map(tile).collect(),
            rows,
            columns,
        }
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// The entries of row `i`.
    pub(crate) fn row(&self, i: usize) -> impl Iterator<Item = f64> {
        let tiles = &self.tiles[i / ROW * self.columns.div_ceil(ROW)..];
        (0..self.columns).map(move |j| {
            let d = (i ^ j) % ROW;
            tiles[j / ROW][d][(i % ROW) ^ (d & 2)]
        })
    }

    pub(crate) fn each_row(&self) -> impl Iterator<Item = impl Iterator<Item = f64>> {
        (0..self.rows).map(|i| self.row(i))
    }

    /// Entries `ROW * block..` of the product with the vector whose rows are every `stride`-th of
    /// `x`, `blocks` in all.
    #[inline(always)]
    pub(crate) fn product<V: Simd>(
        &self,
        simd: V,
        [block, blocks]: [usize; 2],
        x: &[Row],
        stride: usize,
    ) -> Vector<V> {
        let tiles = &self.tiles[block * blocks..][..blocks];
        let mut sum = tile_product(simd, &tiles[0], &x[0]);
        for index in 1..blocks {
            sum = sum + tile_product(simd, &tiles[index], &x[index * stride]);
        }
        sum
    }
}

/// yᵢ = Σ_d a(i, i ^ d) x(i ^ d), where ^ is the exclusive or.
///
/// That moves fewer numbers between lanes than a sum of columns, which spreads each xⱼ over all.
/// Bits 0 and 2 of d exchange the lanes of x, and bit 1 those of a partial sum. The sum is a tree,
/// since each sweep waits for the one before.
#[inline(always)]
fn tile_product<V: Simd>(simd: V, tile: &[Row; ROW], x: &Row) -> Vector<V> {
    let x0 = Vector::new(simd, *x);
    let x1 = x0.exchanged::<1>();
    let (x4, x5) = (x0.exchanged::<4>(), x1.exchanged::<4>());
    let crossed = (x0 * tile[2] + x4 * tile[6]) + (x1 * tile[3] + x5 * tile[7]);
    let straight = (x0 * tile[0] + x4 * tile[4]) + (x1 * tile[1] + x5 * tile[5]);
    straight + crossed.exchanged::<2>()
}
