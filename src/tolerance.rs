//! An absolute and a relative tolerance, as every iteration of the crate takes them.

use crate::error::{Result, check_non_negative};

/// What the user has set. With neither part set, the owner's default applies.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tolerance {
    pub(crate) absolute: Option<f64>,
    pub(crate) relative: Option<f64>,
}

impl Tolerance {
    #[inline]
    pub(crate) fn validate(&self) -> Result<()> {
        check_non_negative("tolerance", self.absolute.unwrap_or(0.0))?;
        check_non_negative("relative_tolerance", self.relative.unwrap_or(0.0))
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        self.absolute.is_some() || self.relative.is_some()
    }

    /// The largest acceptable error of a value whose norm is `size()`.
    ///
    /// The default is relative, because an absolute one would pass any result of a small scale.
    #[inline(always)]
    pub(crate) fn bound(&self, default_relative: f64, size: impl FnOnce() -> f64) -> f64 {
        match (self.absolute, self.relative) {
            (Some(absolute), None) => absolute,
            (None, None) => default_relative * size(),
            (absolute, Some(relative)) => absolute.unwrap_or(0.0) + relative * size(),
        }
    }
}

/// Whether `error` is finite and at most `bound`.
#[inline(always)]
pub(crate) fn within(error: f64, bound: f64) -> bool {
    error <= bound && error.is_finite()
}
