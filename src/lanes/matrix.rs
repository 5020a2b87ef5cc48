//! Products of a small matrix with numbers that lie in lanes.

use pulp::Simd;

use super::{ROW, Row, Vector};

/// A matrix in square tiles, each stored by columns. Spare lanes of a product repeat its last
/// entry, and spare lanes of the factor count with the weight 0.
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
        let column = |top: usize, j: usize| Row(std::array::from_fn(|i| padded(top + i, j)));
        let corners = (0..rows).step_by(ROW);
        let corners = corners.flat_map(|top| (0..columns).step_by(ROW).map(move |j| (top, j)));
        let tiles = corners.map(|(top, left)| std::array::from_fn(|j| column(top, left + j)));
        Self {
            tiles: tiles.collect(),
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
        let columns = tiles.as_flattened()[..self.columns].iter();
        columns.map(move |column| column[i % ROW])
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

/// Summed as a tree, since each sweep waits for the one before.
#[inline(always)]
fn tile_product<V: Simd>(simd: V, columns: &[Row; ROW], x: &Row) -> Vector<V> {
    let pair = {
        #[inline(always)]
        |j: usize| {
            Vector::new(simd, columns[j]) * x[j] + Vector::new(simd, columns[j + 1]) * x[j + 1]
        }
    };
    (pair(0) + pair(2)) + (pair(4) + pair(6))
}
