//! What the user's tolerances mean, for every step control and iteration of the crate.
//!
//! A [`Tolerance`] holds the settings, its [`Norm`] measures an error against them, and a
//! [`Monitor`] follows such measures from one iteration to the next.

mod components;
mod monitor;
mod norm;
#[cfg(test)]
mod tests;
mod uncertainty;

use std::sync::Arc;

pub(crate) use components::Components;
pub(crate) use monitor::{Monitor, Verdict};
pub(crate) use norm::Norm;
pub(crate) use uncertainty::uncertainty;

use crate::error::{Error, Result, check_length, check_non_negative};
use crate::state::State;

/// The relative tolerance that "round-off" stands for, in units of the state's precision.
pub(crate) const ROUND_OFF: f64 = 4.0;

/// What the user has set. With nothing set, the owner's default applies.
#[derive(Clone, Debug, Default)]
pub struct Tolerance {
    absolute: Absolute,
    relative: Option<f64>,
}

#[derive(Clone, Debug, Default)]
enum Absolute {
    #[default]
    Unset,
    Common(f64),
    /// One per unknown.
    Each(Arc<[f64]>),
    /// Given as a state that does not offer its components.
    Unreadable,
}

impl Tolerance {
    pub(crate) fn set_absolute(&mut self, absolute: f64) {
        self.absolute = Absolute::Common(absolute);
    }

    pub(crate) fn set_relative(&mut self, relative: f64) {
        self.relative = Some(relative);
    }

    /// Takes one absolute tolerance per unknown. A complex one takes the larger of its parts.
    pub(crate) fn set_components<S: State>(&mut self, tolerances: &S) {
        self.absolute = Components::of(tolerances).map_or(Absolute::Unreadable, |components| {
            let entry = |index| {
                let mut parts = components.parts(tolerances, index);
                // A bad part is kept, so that `validate` names it.
                let bad = parts.find(|part| part.is_nan() || *part < 0.0);
                bad.unwrap_or_else(|| components.size(tolerances, index))
            };
            Absolute::Each(components.indices().map(entry).collect())
        });
    }

    #[inline]
    pub(crate) fn validate(&self) -> Result<()> {
        match &self.absolute {
            Absolute::Unset => {}
            Absolute::Common(absolute) => check_non_negative("tolerance", *absolute)?,
            Absolute::Each(each) => (each.iter())
                .try_for_each(|&absolute| check_non_negative("component_tolerances", absolute))?,
            Absolute::Unreadable => {
                let why = "the state must offer `component` and `set_component`";
                return Err(Error::invalid("component_tolerances", "given", why));
            }
        }
        check_non_negative("relative_tolerance", self.relative.unwrap_or(0.0))
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        !matches!(self.absolute, Absolute::Unset) || self.relative.is_some()
    }

    /// The numbers that tell these settings from others.
    pub(crate) fn settings(&self) -> impl Iterator<Item = f64> {
        let common = match self.absolute {
            Absolute::Common(absolute) => absolute,
            _ => -1.0,
        };
        let each = self.each().iter().copied();
        each.chain([common, self.relative.unwrap_or(-1.0)])
    }

    /// The norm for states like `like`.
    ///
    /// With nothing set, the tolerance is `default_relative`: an absolute one would pass any result
    /// of a small scale. A tolerance of zero leaves the other one, or else round-off.
    ///
    /// # Errors
    /// If component tolerances were given for another number of unknowns.
    #[inline(always)]
    pub(crate) fn norm<S: State>(&self, default_relative: f64, like: &S) -> Result<Norm<'_>> {
        let (absolute, each) = (self.common(), self.each());
        let is_weighted = matches!(self.absolute, Absolute::Each(_));
        let components = Components::of(like).filter(|found| is_weighted || !found.is_field());
        if is_weighted {
            check_length(components.map_or(0, Components::count), each.len())?;
        }
        let has_zero = absolute == 0.0 && (!is_weighted || each.contains(&0.0));
        let relative = match self.relative {
            None if !self.is_set() => default_relative,
            Some(relative) if relative > 0.0 => relative,
            _ if has_zero => ROUND_OFF * S::PRECISION,
            _ => 0.0,
        };
        Ok(Norm {
            absolute,
            each,
            relative,
            components,
        })
    }

    /// About the relative error that is asked for, where states are of size 1.
    pub(crate) fn accuracy<S: State>(&self) -> f64 {
        let least = self
            .each()
            .iter()
            .copied()
            .reduce(f64::min)
            .unwrap_or(self.common());
        match self.relative {
            None if !self.is_set() => S::PRECISION.sqrt(),
            Some(relative) if relative > 0.0 => relative,
            _ => least,
        }
    }

    /// Whether every tolerance that is set is zero. An iteration then ends well where it stalls
    /// at round-off.
    #[inline]
    pub(crate) fn asks_for_round_off(&self) -> bool {
        let has_no_relative = self.relative.is_none_or(|relative| relative == 0.0);
        let has_no_absolute = self.common() == 0.0 && self.each().iter().all(|&a| a == 0.0);
        self.is_set() && has_no_relative && has_no_absolute
    }

    #[inline(always)]
    fn common(&self) -> f64 {
        match self.absolute {
            Absolute::Common(absolute) => absolute,
            _ => 0.0,
        }
    }

    #[inline(always)]
    fn each(&self) -> &[f64] {
        match &self.absolute {
            Absolute::Each(each) => each,
            _ => &[],
        }
    }
}

/// Whether `error` is finite and at most `bound`.
#[inline(always)]
pub(crate) fn within(error: f64, bound: f64) -> bool {
    error <= bound && error.is_finite()
}

/// The smallest number with the full precision of the state.
#[inline(always)]
pub(crate) fn underflow<S: State>() -> f64 {
    match S::PRECISION > f64::EPSILON {
        true => f32::MIN_POSITIVE as f64,
        false => f64::MIN_POSITIVE,
    }
}
