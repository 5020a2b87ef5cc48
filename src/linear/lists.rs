//! Lists of indices in one buffer, as the columns of a sparse matrix are stored.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Lists {
    /// Where each list starts, and where the last ends.
    starts: Vec<usize>,
    items: Vec<usize>,
}

impl Lists {
    /// `count` rising lists without repeats, from pairs of a list and an item.
    pub(super) fn from_pairs(count: usize, mut pairs: Vec<(usize, usize)>) -> Self {
        pairs.sort_unstable();
        pairs.dedup();
        let mut starts = vec![0; count + 1];
        pairs.iter().for_each(|&(list, _)| starts[list + 1] += 1);
        (0..count).for_each(|list| starts[list + 1] += starts[list]);
        let items = pairs.iter().map(|&(_, item)| item).collect();
        Self { starts, items }
    }

    /// The count of lists.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[cfg(feature = "sparse")]
    pub(super) fn starts(&self) -> &[usize] {
        &self.starts
    }

    pub(super) fn items(&self) -> &[usize] {
        &self.items
    }

    /// Where a list lies among the [`items`](Self::items).
    #[inline]
    pub(super) fn range(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    #[inline]
    pub(super) fn list(&self, list: usize) -> &[usize] {
        &self.items[self.range(list)]
    }

    /// Each list's index with each of its items.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        (0..self.len()).flat_map(|list| self.list(list).iter().map(move |&item| (list, item)))
    }

    /// Groups the lists so that no two of a group share an item, all of which lie below `bound`.
    ///
    /// Each list in turn takes the first color that is free (Curtis, Powell and Reid 1974).
    pub(super) fn colors(&self, bound: usize) -> Self {
        // For each item, one bit per color that holds it: those words of 64 colors that are not zero.
        let mut taken = vec![Vec::<(usize, u64)>::new(); bound];
        let mut blocked = Vec::<u64>::new();
        let (mut pairs, mut count) = (Vec::with_capacity(self.len()), 0);
        for list in 0..self.len() {
            let items = self.list(list);
            blocked.clear();
            blocked.resize(count / 64 + 1, 0);
            for &(word, bits) in items.iter().flat_map(|&item| &taken[item]) {
                blocked[word] |= bits;
            }
            let word = blocked.iter().take_while(|&&bits| bits == u64::MAX).count();
            let bit = blocked[word].trailing_ones();
            for &item in items {
                match taken[item].iter_mut().rfind(|entry| entry.0 == word) {
                    Some(entry) => entry.1 |= 1 << bit,
                    None => taken[item].push((word, 1 << bit)),
                }
            }
            let color = 64 * word + bit as usize;
            pairs.push((color, list));
            count = count.max(color + 1);
        }
        Self::from_pairs(count, pairs)
    }
}
