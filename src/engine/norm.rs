//! The [`Norm`] of a driver's tolerance, as it applies to the jumps and changes at a grid point.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::run::{CustomNorm, Settings};
use crate::state::{Scratch, State, larger, ratio};
use crate::tolerance::{Components, Norm, uncertainty};

/// The share of its size one point earlier below which a component's size does not fall. So a
/// component that crosses zero on a grid point has a tolerance there.
const EARLIER_SHARE: f64 = 0.1;
/// Under a tolerance of zero, an iteration that stalls within this many ulps has converged.
const ROUND_OFF_ULPS: f64 = 1e3;
/// The round-off of all slices before a point, in samples of that of one slice.
const ROUND_OFF_SAMPLES: f64 = 100.0;

/// Measures errors against a bound.
///
/// An error of a whole state is its norm, with the bound a + r ‖u‖. That of a system is
/// max |eᵢ| / wᵢ, with the weights of [`Norm`] and the bound 1.
#[derive(Clone)]
pub struct JumpNorm<S> {
    absolute: f64,
    each: Arc<[f64]>,
    relative: f64,
    components: Option<Components>,
    custom: Option<CustomNorm<S>>,
    pub(super) asks_for_round_off: bool,
    /// See [`take_whole_error`](Self::take_whole_error).
    whole_error: f64,
    scratch: Scratch<S>,
}

impl<S: State> JumpNorm<S> {
    pub(crate) fn new(settings: &Settings<S>, like: &S) -> Result<Self> {
        let (tolerance, custom) = (&settings.tolerance, settings.norm.clone());
        tolerance.validate()?;
        let mut norm = tolerance.norm(S::PRECISION.sqrt(), like)?;
        if custom.is_some() && !norm.each.is_empty() {
            let why = "cannot be combined with a `norm`";
            return Err(Error::invalid("component_tolerances", "given", why));
        }
        let asks_for_round_off = tolerance.asks_for_round_off();
        if asks_for_round_off {
            norm.relative = ROUND_OFF_ULPS * S::PRECISION;
        }
        // One absolute tolerance is the same for each component and for all.
        let is_whole = norm.relative == 0.0 && norm.each.is_empty()
            || asks_for_round_off && like.dimension() == 1;
        Ok(Self {
            absolute: norm.absolute,
            each: norm.each.into(),
            relative: norm.relative,
            components: norm.components.filter(|_| custom.is_none() && !is_whole),
            custom,
            asks_for_round_off,
            whole_error: 0.0,
            scratch: Scratch::default(),
        })
    }

    #[inline(always)]
    fn norm(&self) -> Norm<'_> {
        Norm {
            absolute: self.absolute,
            each: &self.each,
            relative: self.relative,
            components: self.components,
        }
    }

    #[inline(always)]
    pub(crate) fn is_by_component(&self) -> bool {
        self.components.is_some()
    }

    /// The norm of the whole of `a - b`, infinite if that is not finite, and whether the two are
    /// equal, which a user's norm cannot tell.
    #[inline(always)]
    pub(crate) fn compare(&mut self, a: &S, b: &S) -> (f64, bool) {
        let scratch = self.scratch.one(a);
        let largest = a.max_distance(b, scratch);
        let distance = match &self.custom {
            // A user's norm may drop a NaN, so it only sees finite states.
            Some(norm) if largest.is_finite() => {
                scratch.set_combination((1.0, a), [(-1.0, b)]);
                norm(scratch).abs()
            }
            _ => largest,
        };
        // `min` turns a NaN into infinity.
        (distance.min(f64::INFINITY), largest == 0.0)
    }

    #[inline(always)]
    pub(crate) fn distance(&mut self, a: &S, b: &S) -> f64 {
        self.compare(a, b).0
    }

    /// The norm of the whole of `u`, not finite if `u` is not.
    #[inline(always)]
    pub(crate) fn size(&self, u: &S) -> f64 {
        let largest = u.max_norm();
        match &self.custom {
            Some(norm) if largest.is_finite() => norm(u).abs(),
            _ => largest,
        }
    }

    /// The largest acceptable error of a state whose norm is `size()`.
    #[inline(always)]
    pub(crate) fn bound(&self, size: impl FnOnce() -> f64) -> f64 {
        match self.components {
            Some(_) => 1.0,
            // A size is a pass over memory.
            None if self.relative == 0.0 => self.absolute,
            None => self.norm().whole_weight::<S>(size()),
        }
    }

    /// The largest acceptable [`distance`](Self::distance) from a state of norm `size`.
    pub(crate) fn whole_bound(&self, size: f64) -> f64 {
        self.norm().whole_weight::<S>(size) + self.each.iter().copied().fold(0.0, larger)
    }

    /// The error of `other` in place of `value`, one point after `earlier`.
    #[inline(always)]
    pub(crate) fn error(&mut self, [value, other]: [&S; 2], earlier: &S) -> f64 {
        match self.components {
            Some(_) => self.weigh(0.0, [value, other], earlier),
            None => self.distance(value, other),
        }
    }

    /// As [`error`](Self::error), where the `distance` of the two is known.
    #[inline(always)]
    pub(crate) fn weigh(&mut self, distance: f64, [value, other]: [&S; 2], earlier: &S) -> f64 {
        if self.components.is_none() {
            return distance;
        }
        let error = |components: Components, i| components.distance(value, other, i);
        self.by_component(error, [value, earlier], EARLIER_SHARE)
    }

    /// The error that a `residual` within a slice with these `ends` amounts to.
    #[inline(always)]
    pub(crate) fn residual(&mut self, residual: &S, ends: [&S; 2]) -> f64 {
        if self.components.is_none() {
            return self.size(residual);
        }
        self.by_component(|components, i| components.size(residual, i), ends, 1.0)
    }

    /// max `error(i)` / wᵢ, where component i has the size max(|aᵢ|, `share` |bᵢ|).
    #[inline]
    fn by_component(
        &mut self,
        error: impl Fn(Components, usize) -> f64,
        [a, b]: [&S; 2],
        share: f64,
    ) -> f64 {
        // Found anew, since for a small state the count is then a constant.
        let Some(components) = Components::of(a) else {
            return f64::INFINITY;
        };
        let (norm, [mut worst, mut largest, mut scale]) = (self.norm(), [0.0_f64; 3]);
        for i in components.indices() {
            let (here, there) = (components.size(a, i), components.size(b, i));
            let error = error(components, i);
            let size = larger(here, share * there);
            worst = larger(worst, error / norm.weight::<S>(i, size));
            largest = largest.max(error);
            // A constant component has the same round-off in every iteration.
            if here != there {
                scale = size.max(scale);
            }
        }
        let settled = self.settled_share() * scale;
        self.whole_error = self.whole_error.max(ratio(largest, settled));
        worst.min(f64::INFINITY)
    }

    /// Errors below this share of the largest component may be round-off.
    #[inline(always)]
    fn settled_share(&self) -> f64 {
        (1e-4 * self.relative).max(32.0 * S::PRECISION)
    }

    /// At most 1 if the errors since the last call were far within the relative tolerance of the
    /// largest component that varies. Those that missed their own may then be round-off.
    #[inline(always)]
    pub(crate) fn take_whole_error(&mut self) -> f64 {
        match self.components.is_some() && self.relative > 0.0 {
            true => std::mem::take(&mut self.whole_error),
            false => f64::INFINITY,
        }
    }

    /// `error` as a user reads it: a relative error, if it was measured against one.
    pub(crate) fn reported(&self, error: f64) -> f64 {
        match self.components.is_some() && self.relative > 0.0 {
            true => error * self.relative,
            false => error,
        }
    }

    /// The norm for a sum over all points from `start` on. A component that has fallen below the
    /// round-off of its value there has died out, and must not hold up all the others.
    pub(super) fn for_sweeps_from(&self, start: &S) -> Self {
        let mut norm = self.clone();
        if let Some(components) = self.components {
            let floor = |i: usize| self.relative * S::PRECISION * components.size(start, i);
            norm.each = components
                .indices()
                .map(|i| self.own(i) + floor(i))
                .collect();
        }
        norm
    }

    fn own(&self, index: usize) -> f64 {
        self.each.get(index).copied().unwrap_or(0.0)
    }

    /// Widens the tolerance of each component that `step` from `u` determines less well than that.
    /// Its size cannot tell such a component from one that is merely small.
    #[cold]
    pub(super) fn allow_round_off(&mut self, u: &S, mut step: impl FnMut(&mut S) -> Result<()>) {
        let [mut noise, mut end, mut probe, mut ahead, mut behind] = [u; 5].map(S::clone);
        let map = |side: f64, start: &S, result: &mut S| {
            result.set_to(start);
            step(result).inspect(|()| {
                if side == 0.0 {
                    end.set_to(result);
                }
            })
        };
        let scratch = [&mut noise, &mut probe, &mut ahead, &mut behind];
        let (Ok(()), Some(components)) = (
            uncertainty((u, 0.0), |_| false, map, scratch),
            self.components,
        ) else {
            return;
        };
        // A step that ends on a tolerance is far noisier than round-off, which must not widen this one.
        let widest = self.settled_share() * larger(u.max_norm(), end.max_norm());
        let widened = components.indices().map(|i| {
            let own = self.own(i);
            let size = larger(components.size(u, i), components.size(&end, i));
            let floor = ROUND_OFF_SAMPLES * components.size(&noise, i).min(widest);
            if floor > self.norm().weight::<S>(i, size) {
                floor
            } else {
                own
            }
        });
        self.each = widened.collect();
    }
}
