//! The search for the crossings of one event's g.
//!
//! Steps follow u and not g, which may cross zero many times within one. So each g is sampled on
//! the step's polynomial, at a spacing of its own that halves where g bends towards zero and
//! doubles where it does not.

use super::events::Direction;

/// The least spacing of the samples, as a share of the step. It is reached where g jumps.
const FINEST: f64 = 1e-4;
/// Where the middle sample of an interval lies. Not a half, which a periodic g could match.
const MIDDLE: f64 = 0.472;

/// What is known of one event.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Watch {
    /// The side that g is on: 1, −1, or 0 while it has been on neither.
    pub(super) sign: f64,
    /// g where the scan stands.
    pub(super) value: f64,
    pub(super) spacing: f64,
    /// The time for which a g on neither side takes none but the `awaited` one.
    quiet: f64,
    awaited: f64,
    /// Its first crossing in the last step that fires: the times just before and after.
    pub(super) crossing: Option<[f64; 2]>,
    /// The last sample before that crossing.
    since: f64,
    pub(super) last_fired: Option<f64>,
}

impl Watch {
    /// Leaves g on neither side until it is on `side`, or for at most `time`.
    pub(super) fn wait_for(&mut self, side: f64, time: f64) {
        (self.sign, self.awaited, self.quiet) = (0.0, side, time);
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.sign == 0.0 && self.awaited != 0.0 && self.quiet > 0.0
    }

    /// Whether its crossing has come by `time`, where g is `value`. Round-off may make g cross
    /// several times, and any of these is the crossing.
    pub(super) fn has_crossed(&self, time: f64, value: f64) -> bool {
        let is_near =
            |[_, end]: [f64; 2]| (self.since.min(end)..=self.since.max(end)).contains(&time);
        self.crossing.is_some_and(is_near) && self.sign * value <= 0.0
    }

    /// Samples g from one time to the other, up to its first crossing that fires. Returns the time
    /// at which it becomes NaN, if that comes first.
    pub(super) fn scan(
        &mut self,
        g: &mut impl FnMut(f64) -> (f64, Direction),
        [mut from, to]: [f64; 2],
    ) -> Option<f64> {
        self.crossing = None;
        let length = to - from;
        let finest = (FINEST * length.abs()).max(8.0 * f64::EPSILON * from.abs());
        loop {
            self.spacing = self.spacing.max(finest);
            let is_last = self.spacing >= (to - from).abs();
            let end = if is_last {
                to
            } else {
                from + self.spacing.copysign(length)
            };
            let middle = from + MIDDLE * (end - from);
            let ((at_middle, direction), at_end) = (g(middle), g(end).0);
            // A g that bends by less than a quarter of its distance from zero, or across zero by a
            // tenth of its change, crosses at most once.
            let bend = (at_middle - self.value - MIDDLE * (at_end - self.value)).abs();
            let least = self.value.abs().min(at_middle.abs()).min(at_end.abs());
            let crosses = self.value * at_end <= 0.0;
            let is_resolved =
                bend <= 0.25 * least || crosses && bend <= 0.1 * (at_end - self.value).abs();
            if !is_resolved && (end - from).abs() > 2.0 * finest {
                self.spacing = 0.5 * (end - from).abs();
                continue;
            }
            for (time, value) in [(middle, at_middle), (end, at_end)] {
                if value.is_nan() {
                    return Some(time);
                }
                if self.sign * value <= 0.0 && direction.fires_from(self.sign) {
                    self.crossing = Some(self.locate(g, [(from, self.value), (time, value)]));
                    self.since = from;
                    return None;
                }
                self.quiet -= (time - from).abs();
                if self.sign != 0.0 || self.quiet <= 0.0 || self.awaited * value > 0.0 {
                    self.sign = sign(value);
                }
                (self.value, from) = (value, time);
            }
            if is_last {
                return None;
            }
            self.spacing *= 2.0;
        }
    }

    /// Narrows a crossing down to two neighbouring times, by the Illinois form of false position.
    /// Every third trial is a bisection, so a g that jumps or is flat cannot hold it up.
    fn locate(
        &self,
        g: &mut impl FnMut(f64) -> (f64, Direction),
        mut ends: [(f64, f64); 2],
    ) -> [f64; 2] {
        let narrowest = f64::EPSILON.powi(2) * (ends[1].0 - ends[0].0).abs();
        let mut last_side = None;
        for trial in 1.. {
            let [(a, at_a), (b, at_b)] = ends;
            let (low, high) = (a.min(b).next_up(), a.max(b).next_down());
            if low > high || high - low < narrowest && high != low {
                break;
            }
            let share = at_a / (at_a - at_b);
            let share = if trial % 3 != 0 && (0.0..=1.0).contains(&share) {
                share
            } else {
                0.5
            };
            let time = (a + share * (b - a)).clamp(low, high);
            let value = g(time).0;
            let side = usize::from(self.sign * value <= 0.0);
            ends[side] = (time, value);
            if last_side.replace(side) == Some(side) {
                ends[1 - side].1 *= 0.5;
            }
        }
        ends.map(|(time, _)| time)
    }
}

pub(super) fn sign(value: f64) -> f64 {
    f64::from(value > 0.0) - f64::from(value < 0.0)
}
