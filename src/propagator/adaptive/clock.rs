//! Where the steps of a march start and end.

use crate::span::Span;

/// A step is stretched by up to this factor to reach the end.
const STRETCH: f64 = 1.01;
/// A step of at least this many spacings of the times ends on a time that `f64` can hold.
const COARSE_STEP: f64 = 1024.0;

/// A time as the sum of the nearest `f64` and a remainder.
///
/// So a transient is resolved at t = 1.8e9 as well as at t = 0, although f sees rounded times.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Instant {
    pub(super) time: f64,
    remainder: f64,
}

impl Instant {
    #[inline(always)]
    pub(super) fn at(time: f64) -> Self {
        let remainder = 0.0;
        Self { time, remainder }
    }

    /// The signed distance from here to `time`.
    #[inline(always)]
    pub(super) fn until(self, time: f64) -> f64 {
        (time - self.time) - self.remainder
    }
}

/// The progress across a span, from breakpoint to breakpoint.
#[derive(Debug)]
pub(super) struct Clock<'a> {
    pub(super) span: Span,
    breakpoints: &'a [f64],
    pub(super) now: Instant,
    /// The next breakpoint, or the end of the span.
    stop: f64,
    /// The lowest and the highest time at which f may be read until then.
    readable: [f64; 2],
}

impl<'a> Clock<'a> {
    pub(super) fn new(span: Span, breakpoints: &'a [f64]) -> Self {
        Self {
            span,
            breakpoints,
            now: Instant::at(span.start),
            stop: span.end,
            readable: [span.start; 2],
        }
    }

    /// Finds the next stop. Returns the stretch up to it, as f may read it.
    pub(super) fn begin_stretch(&mut self) -> Span {
        let (time, points) = (self.now.time, self.breakpoints);
        self.stop = if self.span.length > 0.0 {
            let next = points.get(points.partition_point(|&point| point <= time));
            next.map_or(self.span.end, |next| next.min(self.span.end))
        } else {
            let earlier = &points[..points.partition_point(|&point| point < time)];
            (earlier.last()).map_or(self.span.end, |next| next.max(self.span.end))
        };
        let is_breakpoint =
            |time: f64| points.get(points.partition_point(|&point| point < time)) == Some(&time);
        let [mut low, mut high] = [time.min(self.stop), time.max(self.stop)];
        if is_breakpoint(low) {
            low = low.next_up().min(high);
        }
        if is_breakpoint(high) {
            high = high.next_down().max(low);
        }
        self.readable = [low, high];
        self.step_to(self.stop, self.now.until(self.stop))
    }

    /// The step of about `size`, but at most `limit`, as f may read it, and where it ends.
    #[inline(always)]
    pub(super) fn next_step(&self, size: f64, limit: f64) -> (Span, Instant) {
        let (now, left) = (self.now, self.now.until(self.stop));
        // The slack keeps round-off from leaving a sliver after steps of the limit's length.
        if left.abs() <= (STRETCH * size).min(limit * (1.0 + 1e-9)) {
            return (self.step_to(self.stop, left), Instant::at(self.stop));
        }
        let mut length = size.min(limit).copysign(self.span.length);
        let ahead = now.remainder + length;
        let mut end = Instant::at(now.time + ahead);
        if length.abs() >= COARSE_STEP * self.spacing() {
            // This length adds to the time exactly, so a factor of 1 repeats it to the bit.
            length = now.until(end.time);
        } else {
            end.remainder = ahead - (end.time - now.time);
        }
        (self.step_to(end.time, length), end)
    }

    #[inline(always)]
    fn step_to(&self, end: f64, length: f64) -> Span {
        Span {
            start: self.readable(self.now.time),
            end: self.readable(end),
            length,
        }
    }

    /// The time nearest to `time` at which f may be read.
    #[inline(always)]
    pub(super) fn readable(&self, time: f64) -> f64 {
        time.max(self.readable[0]).min(self.readable[1])
    }

    /// The distance between neighbouring `f64` here, within a factor of two.
    #[inline(always)]
    pub(super) fn spacing(&self) -> f64 {
        f64::EPSILON * self.now.time.abs()
    }

    /// The step below which even the remainder cannot advance.
    #[inline(always)]
    pub(super) fn shortest_step(&self) -> f64 {
        16.0 * f64::EPSILON * self.spacing() + f64::MIN_POSITIVE
    }

    #[inline(always)]
    pub(super) fn is_at_stop(&self) -> bool {
        self.now == Instant::at(self.stop)
    }

    #[inline(always)]
    pub(super) fn has_reached(&self, time: f64) -> bool {
        self.span.length.signum() * self.now.until(time) <= 0.0
    }
}
