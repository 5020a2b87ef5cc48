//! Consecutive items shared out among ranks.

use std::ops::Range;

/// Gives each rank a run of items, the first ranks one more where they do not divide evenly.
#[derive(Clone, Debug)]
pub(crate) struct Partition {
    first: usize,
    each: usize,
    /// The ranks that have one more.
    longer: usize,
}

impl Partition {
    pub(crate) fn new(items: Range<usize>, ranks: usize) -> Self {
        Self {
            first: items.start,
            each: items.len() / ranks,
            longer: items.len() % ranks,
        }
    }

    pub(crate) fn range(&self, rank: usize) -> Range<usize> {
        let start = |rank: usize| self.first + rank * self.each + rank.min(self.longer);
        start(rank)..start(rank + 1)
    }

    pub(crate) fn owner(&self, item: usize) -> usize {
        let offset = item - self.first;
        match offset.checked_sub(self.longer * (self.each + 1)) {
            Some(beyond) => self.longer + beyond / self.each.max(1),
            None => offset / (self.each + 1),
        }
    }
}
