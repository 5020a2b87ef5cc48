//! A march whose steps are searched for events.
//!
//! Steps follow u and not g, which may cross zero many times within one. So each g is sampled on
//! the step's polynomial, at a spacing of its own that halves where g bends towards zero and
//! doubles where it does not.

use super::events::{Direction, EventList};
use super::trajectory::EventRecord;
use crate::error::{Error, Result};
use crate::propagator::{Adaptive, March, Stepper};
use crate::state::{Scratch, State, require_finite, require_same_shape};

/// The least spacing of the samples, as a share of the step. It is reached where g jumps.
const FINEST: f64 = 1e-4;
/// Where the middle sample of an interval lies. Not a half, which a periodic g could match.
const MIDDLE: f64 = 0.472;
/// An event that fires again within this many spacings of the times cannot be resolved.
const PILE_UP: f64 = 256.0;

/// What a run tells as it goes.
pub(super) enum ScanOutput<'a, S> {
    /// The initial value, once it has been made consistent.
    Start(&'a S),
    Output(f64, &'a S),
    /// A step has ended at this time.
    Step(f64),
    Event(EventRecord),
}

/// What is known of one event.
#[derive(Clone, Copy, Debug)]
struct Watch {
    /// The side that g is on: 1, −1, or 0 while it has been on neither.
    sign: f64,
    /// g where the scan stands.
    value: f64,
    spacing: f64,
    /// Its first crossing in the last step that fires: the times just before and after.
    crossing: Option<[f64; 2]>,
    last_fired: Option<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct ScanBuffers<S> {
    watches: Vec<Watch>,
    states: Scratch<S>,
}

impl<S> Default for ScanBuffers<S> {
    fn default() -> Self {
        Self {
            watches: Vec::new(),
            states: Scratch::default(),
        }
    }
}

pub(super) struct Scan<'a, S> {
    events: &'a mut dyn EventList<S>,
    buffers: &'a mut ScanBuffers<S>,
}

impl<'a, S: State> Scan<'a, S> {
    pub(super) fn new(events: &'a mut dyn EventList<S>, buffers: &'a mut ScanBuffers<S>) -> Self {
        Self { events, buffers }
    }

    /// Marches from `t0` towards `t1`, up to the last of `times`. Returns the time of a stop.
    pub(super) fn run(
        &mut self,
        adaptive: &mut Adaptive<impl Stepper<S>, S>,
        [t0, t1]: [f64; 2],
        u: &mut S,
        mut times: &[f64],
        report: &mut dyn FnMut(ScanOutput<'_, S>),
    ) -> Result<Option<f64>> {
        let (mut stop, direction) = (None, (t1 - t0).signum());
        adaptive.march([t0, t1], u, |march, stepper, u| {
            if stepper.has_constraints() {
                march.make_consistent(stepper, u)?;
                report(ScanOutput::Start(u));
            }
            self.begin(t0, u)?;
            let (has_events, mut from) = (!self.buffers.watches.is_empty(), t0);
            if has_events && t0 != t1 {
                self.find_sides(stepper, (t0, t1 - t0), u, None)?;
            }
            loop {
                // 1. Output up to where the march stands.
                while let Some(&time) = times.first().filter(|&&time| march.has_reached(time)) {
                    report(ScanOutput::Output(time, march.value_at(time, u)));
                    times = &times[1..];
                }
                let Some(&wanted) = times.first().filter(|_| stop.is_none()) else {
                    return Ok(());
                };
                // 2. A step, and its first event.
                march.want_output_from(if has_events { t0 } else { wanted });
                march.step(stepper, u)?;
                let to = march.time();
                let first = self.find_crossings(march, [from, to], u)?;
                let Some([before, time]) = first else {
                    report(ScanOutput::Step(to));
                    from = to;
                    continue;
                };
                // 3. Output before the event, and a new start from it.
                while let Some(&early) = times
                    .first()
                    .filter(|&&early| direction * (time - early) > 0.0)
                {
                    report(ScanOutput::Output(early, march.value_at(early, u)));
                    times = &times[1..];
                }
                let [near, far, ..] = self.buffers.states.array::<4>(u);
                near.set_to(march.value_at(before, u));
                far.set_to(march.value_at(time, u));
                near.add_scaled(-1.0, far);
                u.set_to(far);
                report(ScanOutput::Step(time));
                stop = self.fire(time, u, report)?.then_some(time);
                if stop.is_none() {
                    if stepper.has_constraints() {
                        march.restart_at(time, u);
                        march.make_consistent(stepper, u)?;
                    }
                    self.find_sides(stepper, (time, to - from), u, Some(before))?;
                }
                march.restart_at(time, u);
                from = time;
            }
        })?;
        Ok(stop)
    }

    fn evaluate(&mut self, index: usize, time: f64, u: &S) -> Result<(f64, Direction)> {
        match self.events.evaluate(index, time, u) {
            (value, _) if value.is_nan() => {
                Err(Error::user(time, format!("g of event {index} is NaN")))
            }
            found => Ok(found),
        }
    }

    fn begin(&mut self, time: f64, u: &S) -> Result<()> {
        self.buffers.watches.clear();
        for index in 0..self.events.count() {
            let value = self.evaluate(index, time, u)?.0;
            self.buffers.watches.push(Watch {
                sign: sign(value),
                value,
                spacing: 0.0,
                crossing: None,
                last_fired: None,
            });
        }
        Ok(())
    }

    /// Scans the last step for each event. Returns the earliest crossing that fires.
    fn find_crossings(
        &mut self,
        march: &mut March<'_, S>,
        span: [f64; 2],
        u: &S,
    ) -> Result<Option<[f64; 2]>> {
        let mut first: Option<[f64; 2]> = None;
        for index in 0..self.buffers.watches.len() {
            let mut watch = self.buffers.watches[index];
            let mut g = |time: f64| self.evaluate(index, time, march.value_at(time, u));
            watch.scan(&mut g, span)?;
            let distance = |[_, time]: [f64; 2]| (time - span[0]).abs();
            first = first
                .into_iter()
                .chain(watch.crossing)
                .min_by(|a, b| distance(*a).total_cmp(&distance(*b)));
            self.buffers.watches[index] = watch;
        }
        Ok(first)
    }

    /// Calls the action of each event that has crossed at `time`, where the state is `u`. True if
    /// one stops the run.
    fn fire(
        &mut self,
        time: f64,
        u: &mut S,
        report: &mut dyn FnMut(ScanOutput<'_, S>),
    ) -> Result<bool> {
        let [_, crossed, ..] = self.buffers.states.array::<4>(u);
        let mut stops = false;
        for (index, watch) in self.buffers.watches.iter_mut().enumerate() {
            // Round-off may make g cross several times, and any of these is the crossing.
            let has_crossed = watch.crossing.is_some()
                && watch.sign * self.events.evaluate(index, time, crossed).0 <= 0.0;
            if !has_crossed || stops {
                watch.crossing = None;
                continue;
            }
            let resolution = PILE_UP * f64::EPSILON * time.abs() + f64::MIN_POSITIVE;
            if watch
                .last_fired
                .replace(time)
                .is_some_and(|last| (time - last).abs() <= resolution)
            {
                return Err(Error::EventsPileUp { time, event: index });
            }
            stops = self.events.act(index, time, u).is_break();
            require_same_shape(crossed, u)?;
            require_finite(time, u)?;
            report(ScanOutput::Event(EventRecord { index, time }));
        }
        Ok(stops)
    }

    /// Finds the side of each g at a start, from which a step of about `h` will follow.
    ///
    /// A g at zero is on the side that it moves to. One whose action has turned it back, as a
    /// bounce does, has overshot zero by round-off. The state is then moved to where it was at
    /// the time `before`, so that the way back is no crossing, in this call or in the next slice.
    fn find_sides(
        &mut self,
        stepper: &mut impl Stepper<S>,
        (time, h): (f64, f64),
        u: &mut S,
        before: Option<f64>,
    ) -> Result<()> {
        let mut has_tangent = false;
        let ahead = (S::PRECISION.sqrt() * h.abs())
            .max(PILE_UP * f64::EPSILON * time.abs())
            .copysign(h);
        for (index, watch) in self.buffers.watches.iter_mut().enumerate() {
            let [back, crossed, tangent, probe] = self.buffers.states.array(u);
            let mut g = |time: f64, u: &S| self.events.evaluate(index, time, u).0;
            let (value, old_side) = (g(time, u), watch.sign);
            (watch.sign, watch.value) = (sign(value), value);
            let has_overshot = before.is_some_and(|before| {
                watch.crossing.is_some() && old_side * value <= 0.0 && {
                    probe.set_combination((1.0, crossed), [(1.0, &*back)]);
                    value.abs() <= 2.0 * (g(before, probe) - g(time, crossed)).abs()
                }
            });
            if value != 0.0 && !has_overshot {
                continue;
            }
            if !std::mem::replace(&mut has_tangent, true) {
                stepper.derivative(time, u, tangent)?;
            }
            probe.set_combination((1.0, u), [(ahead, &*tangent)]);
            let heading = sign(g(time + ahead, probe) - value);
            let is_turned_back =
                has_overshot && heading != -old_side && u.max_distance(crossed, probe) > 0.0;
            if value == 0.0 {
                watch.sign = if is_turned_back { old_side } else { heading };
            } else if is_turned_back {
                let mut factors = (0..12).map(|power| 2.0_f64.powi(power));
                let is_back = factors.any(|factor| {
                    probe.set_combination((1.0, u), [(factor, &*back)]);
                    old_side * g(time, probe) > 0.0
                });
                if is_back {
                    u.set_to(probe);
                    (watch.sign, watch.value) = (old_side, g(time, u));
                }
            }
        }
        Ok(())
    }
}

impl Watch {
    /// Samples g from one time to the other, up to its first crossing that fires.
    fn scan(
        &mut self,
        g: &mut impl FnMut(f64) -> Result<(f64, Direction)>,
        [mut from, to]: [f64; 2],
    ) -> Result<()> {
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
            let ((at_middle, direction), at_end) = (g(middle)?, g(end)?.0);
            // A g that bends by less than a quarter of its distance from zero, or a tenth of its
            // change, crosses at most once.
            let bend = (at_middle - self.value - MIDDLE * (at_end - self.value)).abs();
            let least = self.value.abs().min(at_middle.abs()).min(at_end.abs());
            let is_resolved = bend <= (0.25 * least).max(0.1 * (at_end - self.value).abs());
            if !is_resolved && (end - from).abs() > 2.0 * finest {
                self.spacing = 0.5 * (end - from).abs();
                continue;
            }
            for (time, value) in [(middle, at_middle), (end, at_end)] {
                if self.sign * value <= 0.0 && direction.fires_from(self.sign) {
                    self.crossing = Some(self.locate(g, [(from, self.value), (time, value)])?);
                    return Ok(());
                }
                (self.sign, self.value, from) = (sign(value), value, time);
            }
            if is_last {
                return Ok(());
            }
            self.spacing *= 2.0;
        }
    }

    /// Narrows a crossing down to two neighbouring times, by the Illinois form of false position.
    /// Every third trial is a bisection, so a g that jumps or is flat cannot hold it up.
    fn locate(
        &self,
        g: &mut impl FnMut(f64) -> Result<(f64, Direction)>,
        mut ends: [(f64, f64); 2],
    ) -> Result<[f64; 2]> {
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
            let value = g(time)?.0;
            let side = usize::from(self.sign * value <= 0.0);
            ends[side] = (time, value);
            if last_side.replace(side) == Some(side) {
                ends[1 - side].1 *= 0.5;
            }
        }
        Ok(ends.map(|(time, _)| time))
    }
}

fn sign(value: f64) -> f64 {
    f64::from(value > 0.0) - f64::from(value < 0.0)
}
