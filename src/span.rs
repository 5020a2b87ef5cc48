//! An interval of time, and its division into equal parts.

use crate::error::{Result, check_finite};

/// An interval that runs forward or backward.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    pub(crate) start: f64,
    pub(crate) end: f64,
    /// Signed. Equal parts of one span share it to the last bit, although their ends are rounded.
    pub(crate) length: f64,
}

impl Span {
    #[inline(always)]
    pub(crate) fn new(start: f64, end: f64) -> Self {
        let length = end - start;
        Self { start, end, length }
    }

    /// A span from a user's times.
    #[inline(always)]
    pub(crate) fn checked(t0: f64, t1: f64) -> Result<Self> {
        let span = Self::new(t0, t1);
        if !span.length.is_finite() {
            check_finite("t0", t0)?;
            check_finite("t1", t1)?;
            check_finite("t1 - t0", span.length)?;
        }
        Ok(span)
    }

    /// The time at `position` in \[0, 1\]: exact at both ends, and never outside.
    #[inline(always)]
    pub(crate) fn at(&self, position: f64) -> f64 {
        if position == 0.0 {
            self.start
        } else if position == 1.0 {
            self.end
        } else {
            self.clamp(self.start + position * self.length)
        }
    }

    /// Part `index` of `count` equal parts. Beyond the last, it starts and ends at the span's end.
    #[inline(always)]
    pub(crate) fn part(&self, index: usize, count: usize) -> Self {
        self.part_of_length(index, count, self.length / count as f64)
    }

    /// As [`part`](Self::part), for a caller that has divided the length already.
    #[inline(always)]
    pub(crate) fn part_of_length(&self, index: usize, count: usize, length: f64) -> Self {
        let boundary = |index: usize| {
            let inner = self.clamp(self.start + index as f64 * length);
            if index < count { inner } else { self.end }
        };
        Self {
            start: boundary(index),
            end: boundary(index + 1),
            length,
        }
    }

    #[inline(always)]
    fn clamp(&self, time: f64) -> f64 {
        let overshoots = if self.length > 0.0 {
            time > self.end
        } else {
            time < self.end
        };
        if overshoots { self.end } else { time }
    }
}
