//! A matrix of real numbers that the ranks share out by rows or by columns.

use std::ops::Range;

use crate::engine::Group;
use crate::schedule::Partition;

/// This rank's part of a matrix, row after row. A row has the real components of one state.
#[derive(Default)]
pub(super) struct Table {
    pub(super) values: Vec<f64>,
    /// The columns of the whole matrix: at least 1.
    pub(super) width: usize,
}

/// How many rows each rank holds, in their order.
pub(super) type RowCounts<'a> = &'a dyn Fn(usize) -> usize;

impl Table {
    /// The columns that `rank` holds while the matrix is shared out by columns.
    pub(super) fn columns(&self, (rank, ranks): (usize, usize)) -> Range<usize> {
        Partition::new(0..self.width, ranks).range(rank)
    }

    /// The first `count` rows while the matrix is shared out by rows.
    pub(super) fn rows(&mut self, count: usize) -> &mut [f64] {
        self.prefix(count * self.width)
    }

    /// The first `len` numbers. The buffer only grows, so that nothing is cleared twice.
    pub(super) fn prefix(&mut self, len: usize) -> &mut [f64] {
        if self.values.len() < len {
            self.values.resize(len, 0.0);
        }
        &mut self.values[..len]
    }

    /// Trades this rank's rows for its columns of all rows. `None` if the stretch is broken.
    pub(super) fn share_by_columns<S>(
        &mut self,
        group: &mut dyn Group<S>,
        counts: RowCounts<'_>,
    ) -> Option<()> {
        let ((rank, ranks), width) = (group.place(), self.width);
        if ranks == 1 {
            return group.all_to_all(Vec::new()).map(drop);
        }
        let outgoing = (0..ranks).map(|other| {
            let columns = self.columns((other, ranks));
            let rows = self.rows(counts(rank)).chunks_exact(width);
            rows.map(|row| &row[columns.clone()])
                .collect::<Vec<_>>()
                .concat()
        });
        let received = group.all_to_all(outgoing.collect())?;
        self.values.clear();
        self.values
            .reserve_exact(received.iter().map(Vec::len).sum());
        received
            .into_iter()
            .for_each(|part| self.values.extend(part));
        Some(())
    }

    /// The reverse of [`share_by_columns`](Self::share_by_columns).
    pub(super) fn share_by_rows<S>(
        &mut self,
        group: &mut dyn Group<S>,
        counts: RowCounts<'_>,
    ) -> Option<()> {
        let ((rank, ranks), width) = (group.place(), self.width);
        if ranks == 1 {
            return group.all_to_all(Vec::new()).map(drop);
        }
        let (own, mut end) = (self.columns((rank, ranks)).len(), 0);
        let outgoing = (0..ranks).map(|other| {
            let start = end;
            end += counts(other) * own;
            self.prefix(end)[start..].to_vec()
        });
        for (other, part) in group.all_to_all(outgoing.collect())?.iter().enumerate() {
            let columns = self.columns((other, ranks));
            let rows = self.rows(counts(rank)).chunks_exact_mut(width);
            for (row, piece) in rows.zip(part.chunks_exact(columns.len().max(1))) {
                row[columns.clone()].copy_from_slice(piece);
            }
        }
        Some(())
    }
}
