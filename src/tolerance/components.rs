//! The unknowns of a state, one by one.

use std::ops::Range;

use crate::limits::MAX_SYSTEM_UNKNOWNS;
use crate::state::{State, component_count, larger};

/// How the real numbers that a state offers group into unknowns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Components {
    count: usize,
    /// The real numbers per unknown: 2 if all are complex, and otherwise 1.
    width: usize,
}

impl Components {
    /// `None` if the state is empty, or does not offer its components.
    #[inline(always)]
    pub(crate) fn of<S: State>(like: &S) -> Option<Self> {
        let (unknowns, reals) = (like.dimension(), component_count(like));
        let (count, width) = match reals == 2 * unknowns {
            true => (unknowns, 2),
            false => (reals, 1),
        };
        (count > 0).then_some(Self { count, width })
    }

    #[inline(always)]
    pub(crate) fn count(self) -> usize {
        self.count
    }

    #[inline(always)]
    pub(crate) fn indices(self) -> Range<usize> {
        0..self.count
    }

    /// Whether there are so many that they sample one quantity, and share its scale.
    #[inline(always)]
    pub(crate) fn is_field(self) -> bool {
        self.count > MAX_SYSTEM_UNKNOWNS
    }

    /// The indices of the real numbers of an unknown.
    #[inline(always)]
    pub(crate) fn reals(self, index: usize) -> Range<usize> {
        index * self.width..(index + 1) * self.width
    }

    /// The unknown that a real number belongs to.
    #[inline(always)]
    pub(crate) fn index_of(self, real: usize) -> usize {
        if self.width == 1 { real } else { real / 2 }
    }

    #[inline(always)]
    pub(crate) fn parts<S: State>(self, u: &S, index: usize) -> impl Iterator<Item = f64> {
        (self.reals(index)).map(|real| u.component(real).unwrap_or(f64::NAN))
    }

    /// The magnitude of an unknown: of a complex one, that of its larger part.
    #[inline(always)]
    pub(crate) fn size<S: State>(self, u: &S, index: usize) -> f64 {
        self.magnitude(index, |real| u.component(real).unwrap_or(f64::NAN))
    }

    /// The magnitude of an unknown of `a - b`.
    #[inline(always)]
    pub(crate) fn distance<S: State>(self, a: &S, b: &S, index: usize) -> f64 {
        let part = |u: &S, real| u.component(real).unwrap_or(f64::NAN);
        self.magnitude(index, |real| part(a, real) - part(b, real))
    }

    #[inline(always)]
    fn magnitude(self, index: usize, part: impl Fn(usize) -> f64) -> f64 {
        match self.width {
            1 => part(index).abs(),
            _ => larger(part(2 * index).abs(), part(2 * index + 1).abs()),
        }
    }
}
