//! What the user asks of a solve.

use std::sync::Arc;

use crate::error::{Error, Result, check_count, check_positive};
use crate::limits::MAX_ITERATIONS;
use crate::state::{State, component_at, component_count};
use crate::tolerance::{Norm, Tolerance};

/// The default relative tolerance, in units of the state's precision.
const DEFAULT_TOLERANCE: f64 = 16.0;
pub(super) const DEFAULT_ITERATIONS: usize = 50;
/// A component that an update would make negative keeps this share of its value.
const KEPT_SHARE: f64 = 0.01;

#[derive(Clone, Debug)]
pub(super) struct SolveSettings {
    pub(super) tolerance: Tolerance,
    pub(super) max_iterations: usize,
    pub(super) max_update: Option<f64>,
    pub(super) non_negative: NonNegative,
}

/// The real components that must not be negative.
#[derive(Clone, Debug)]
pub(super) enum NonNegative {
    None,
    All,
    Chosen(Arc<[usize]>),
}

impl Default for SolveSettings {
    fn default() -> Self {
        Self {
            tolerance: Tolerance::default(),
            max_iterations: DEFAULT_ITERATIONS,
            max_update: None,
            non_negative: NonNegative::None,
        }
    }
}

impl SolveSettings {
    #[inline]
    pub(super) fn validate(&self) -> Result<()> {
        self.tolerance.validate()?;
        check_count("max_iterations", self.max_iterations, MAX_ITERATIONS)?;
        check_positive("max_update", self.max_update.unwrap_or(1.0))
    }

    #[inline(always)]
    pub(super) fn norm<S: State>(&self, like: &S) -> Result<Norm<'_>> {
        self.tolerance.norm(DEFAULT_TOLERANCE * S::PRECISION, like)
    }

    /// Whether an update may be cut short.
    #[inline(always)]
    pub(super) fn limits_updates(&self) -> bool {
        self.max_update.is_some() || !matches!(self.non_negative, NonNegative::None)
    }

    /// Cuts an `update` of `u` down to what the settings allow, component by component.
    #[inline(always)]
    pub(super) fn limit<S: State>(&self, u: &S, update: &mut S) -> Result<()> {
        if let Some(limit) = self.max_update {
            for index in 0..component_count(u) {
                update.set_component(index, component_at(update, index).clamp(-limit, limit));
            }
        }
        self.non_negative.each(component_count(u), |index| {
            let x = component_at(u, index);
            if x + component_at(update, index) < 0.0 {
                // Not zero, where f often has its pole.
                update.set_component(index, KEPT_SHARE * x.max(0.0) - x);
            }
        })
    }

    /// Sets the components that must not be negative, and are, to zero.
    pub(super) fn clamp_to_bounds<S: State>(&self, u: &mut S) -> Result<bool> {
        let mut has_moved = false;
        self.non_negative.each(component_count(u), |index| {
            if component_at(u, index) < 0.0 {
                u.set_component(index, 0.0);
                has_moved = true;
            }
        })?;
        Ok(has_moved)
    }
}

impl NonNegative {
    #[inline(always)]
    fn each(&self, count: usize, mut visit: impl FnMut(usize)) -> Result<()> {
        match self {
            Self::None => {}
            Self::All => (0..count).for_each(visit),
            Self::Chosen(indices) => {
                for &index in indices.iter() {
                    if index >= count {
                        let why = format!("the state has {count} components");
                        return Err(Error::invalid("non_negative_components", index, why));
                    }
                    visit(index);
                }
            }
        }
        Ok(())
    }
}
