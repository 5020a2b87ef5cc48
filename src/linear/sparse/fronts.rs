//! The plan of a sparse factorisation, which depends on the pattern alone.
//!
//! The unknowns are ordered by approximate minimum degree on A + Aᵀ (Amestoy, Davis and Duff 1996).
//! With pivots on the diagonal, L and Uᵀ then both have the pattern of a Cholesky factor.

use std::ops::Range;
use std::sync::OnceLock;

use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams};

use crate::limits::MAX_FACTOR_ENTRIES;
use crate::linear::lists::Lists;
use crate::linear::pattern::Pattern;

/// Fronts merge if together they have at most so many pivots, and less than this share of zeros.
/// Few do, since every solve reads the zeros too.
const MERGING: [(usize, f64); 3] = [(4, 0.3), (16, 0.1), (usize::MAX, 0.03)];

/// A dense block of the elimination: some pivots, and the rows and columns that they touch.
#[derive(Debug)]
pub(super) struct Front {
    pub(super) pivots: usize,
    /// Its unknowns in [`Fronts::unknowns`], with the pivots first.
    pub(super) unknowns: Range<usize>,
    /// The fronts whose remainders it adds up.
    pub(super) children: usize,
    /// Its part of [`Fronts::sources`].
    pub(super) sources: Range<usize>,
    /// Its part of L, and likewise of U.
    pub(super) factor: Range<usize>,
}

#[derive(Debug, Default)]
pub(in crate::linear) struct Fronts {
    /// Each after its children, and each subtree in one piece.
    pub(super) fronts: Vec<Front>,
    pub(super) unknowns: Vec<usize>,
    /// For each of `unknowns` that is no pivot, its index in the parent's front.
    pub(super) in_parent: Vec<usize>,
    /// The position of each entry in the pattern, and in its front.
    pub(super) sources: Vec<(usize, usize)>,
    /// The unknowns of the largest front.
    pub(super) widest: usize,
    /// The most entries of remainders that wait at once.
    pub(super) waiting: usize,
    /// The ordering of the columns for [`Pivoted`](super::pivoted::Pivoted), and its inverse.
    pub(super) column_order: OnceLock<Option<[Vec<usize>; 2]>>,
}

/// The pattern as faer takes it.
pub(super) fn view(columns: &Lists) -> SymbolicSparseColMatRef<'_, usize> {
    let size = columns.len();
    SymbolicSparseColMatRef::new_checked(size, size, columns.starts(), None, columns.items())
}

impl Fronts {
    /// `None` if the factors would pass their limit.
    pub(in crate::linear) fn new(pattern: &Pattern) -> Option<Self> {
        let size = pattern.size();
        if size == 0 {
            return Some(Self::default());
        }
        // 1. The ordering, and the supernodes in the new numbering.
        let upper = pattern.entries().map(|(i, j)| (i.max(j), i.min(j)));
        let upper = Lists::from_pairs(size, upper.collect());
        let params = CholeskySymbolicParams {
            // Below any count of operations, so that a diagonal matrix too has supernodes.
            supernodal_flop_ratio_threshold: SupernodalThreshold(-1.0),
            supernodal_params: SymbolicSupernodalParams {
                relax: Some(&MERGING),
            },
            ..Default::default()
        };
        let symbolic =
            factorize_symbolic_cholesky(view(&upper), Side::Upper, SymmetricOrdering::Amd, params)
                .ok()?;
        let SymbolicCholeskyRaw::Supernodal(supernodes) = symbolic.raw() else {
            return None;
        };
        if supernodes.len_val() > MAX_FACTOR_ENTRIES / 2 {
            return None;
        }
        let (old, new) = symbolic.perm()?.arrays();
        let count = supernodes.n_supernodes();
        let pivots =
            |node: usize| supernodes.supernode_begin()[node]..supernodes.supernode_end()[node];
        let below = |node: usize| supernodes.supernode(node).pattern();
        let members = |node: usize| pivots(node).chain(below(node).iter().copied());

        // 2. The tree: a supernode's parent holds the first row below it. `count` is the root.
        let owner: Vec<usize> = (0..count)
            .flat_map(|node| pivots(node).map(move |_| node))
            .collect();
        let parent = |node: usize| below(node).iter().min().map_or(count, |&row| owner[row]);
        let children = Lists::from_pairs(
            count + 1,
            (0..count).map(|node| (parent(node), node)).collect(),
        );
        let (mut order, mut pending) = (Vec::with_capacity(count), children.list(count).to_vec());
        while let Some(node) = pending.pop() {
            order.push(node);
            pending.extend(children.list(node));
        }

        // 3. Where each entry and each remainder goes. An entry joins the front of its first pivot.
        let entries: Vec<_> = pattern.entries().map(|(i, j)| (new[i], new[j])).collect();
        let by_node = entries
            .iter()
            .enumerate()
            .map(|(at, &(i, j))| (owner[i.min(j)], at));
        let by_node = Lists::from_pairs(count, by_node.collect());
        let mut plan = Self::default();
        let (mut local, mut ends, mut waiting) = (vec![0; size], vec![0; count], 0);
        for &node in order.iter().rev() {
            let (start, width) = (plan.unknowns.len(), members(node).count());
            members(node)
                .enumerate()
                .for_each(|(index, row)| local[row] = index);
            plan.unknowns.extend(members(node).map(|row| old[row]));
            plan.in_parent.resize(start + width, 0);
            ends[node] = start + width;
            for &child in children.list(node) {
                let places = plan.in_parent[..ends[child]].iter_mut().rev();
                places
                    .zip(below(child).iter().rev())
                    .for_each(|(place, &row)| *place = local[row]);
                waiting -= below(child).len().pow(2);
            }
            waiting += below(node).len().pow(2);
            let first_source = plan.sources.len();
            let place = |&at: &usize| (at, local[entries[at].0] + width * local[entries[at].1]);
            plan.sources.extend(by_node.list(node).iter().map(place));
            let (pivots, offset) = (pivots(node).len(), plan.factor_len());
            plan.fronts.push(Front {
                pivots,
                unknowns: start..start + width,
                children: children.list(node).len(),
                sources: first_source..plan.sources.len(),
                factor: offset..offset + (0..pivots).map(|k| width - k - 1).sum::<usize>(),
            });
            (plan.widest, plan.waiting) = (plan.widest.max(width), plan.waiting.max(waiting));
        }
        Some(plan)
    }

    /// The entries of L below its diagonal. U has as many above.
    pub(in crate::linear) fn factor_len(&self) -> usize {
        self.fronts.last().map_or(0, |front| front.factor.end)
    }
}
