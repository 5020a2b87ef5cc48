//! The weighted norm in which an error of 1 is just acceptable.

use super::{Components, underflow};
use crate::state::{State, larger, ratio};

/// Unknown i may be off by wᵢ = `absolute` + `each[i]` + `relative` · sᵢ, where sᵢ is its size.
///
/// In a system, sᵢ is the unknown's own magnitude, so no unknown hides another whatever their
/// units. A field, or a state that does not offer its components, is measured as a whole.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Norm<'a> {
    pub(crate) absolute: f64,
    /// Empty, or one per unknown.
    pub(crate) each: &'a [f64],
    pub(crate) relative: f64,
    /// `None` if the state is measured as a whole.
    pub(crate) components: Option<Components>,
}

impl Norm<'_> {
    /// wᵢ for an unknown of magnitude `size`. Numbers near underflow have too few digits to meet
    /// a relative bound, so that much is always allowed.
    #[inline(always)]
    pub(crate) fn weight<S: State>(&self, index: usize, size: f64) -> f64 {
        let own = self.each.get(index).copied().unwrap_or(0.0);
        self.whole_weight::<S>(size) + own
    }

    /// The weight of a whole state whose max norm is `size`, without the entries of `each`.
    #[inline(always)]
    pub(crate) fn whole_weight<S: State>(&self, size: f64) -> f64 {
        self.absolute + underflow::<S>() + self.relative * size
    }

    /// max |eᵢ| / wᵢ, with sᵢ the largest magnitude among `sizes`. NaN if any is NaN.
    ///
    /// Iterations use this, since each of their unknowns must have converged.
    #[inline(always)]
    pub(crate) fn max<S: State, const N: usize>(&self, error: &S, sizes: [&S; N]) -> f64 {
        match self.components {
            Some(components) => self.max_of(components, |i| components.size(error, i), sizes),
            None => self.whole(error.max_norm(), sizes),
        }
    }

    /// The root mean square of eᵢ / wᵢ, with sᵢ the larger magnitude before and after a step.
    ///
    /// Step controls use this, since it varies smoothly from step to step. Here the unknowns of a
    /// field have their own sizes too, so it needs an `absolute` part.
    #[inline(always)]
    pub(crate) fn rms<S: State>(&self, error: &S, [before, after]: [&S; 2]) -> f64 {
        let Some(components) = self.components.filter(|_| !self.each.is_empty()) else {
            let absolute = self.whole_weight::<S>(0.0);
            return error.error_norm(before, after, absolute, self.relative);
        };
        let square = |i: usize| {
            let size = larger(components.size(before, i), components.size(after, i));
            ratio(components.size(error, i), self.weight::<S>(i, size)).powi(2)
        };
        (components.indices().map(square).sum::<f64>() / components.count() as f64).sqrt()
    }

    #[inline(always)]
    fn max_of<S: State, const N: usize>(
        &self,
        components: Components,
        error: impl Fn(usize) -> f64,
        sizes: [&S; N],
    ) -> f64 {
        let mut largest = 0.0;
        for i in components.indices() {
            let size = sizes.iter().map(|u| components.size(*u, i));
            let weight = self.weight::<S>(i, size.fold(0.0, larger));
            largest = larger(largest, error(i) / weight);
        }
        largest
    }

    #[inline(always)]
    fn whole<S: State, const N: usize>(&self, error: f64, sizes: [&S; N]) -> f64 {
        // Each size is a pass over memory.
        let size = match self.relative > 0.0 {
            true => sizes.iter().map(|u| u.max_norm()).fold(0.0, larger),
            false => 0.0,
        };
        error / self.whole_weight::<S>(size)
    }
}
