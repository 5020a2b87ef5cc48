//! A march whose steps are searched for events, and which starts afresh from each.

use super::events::EventList;
use super::motion::{Motion, Sequel};
use super::trajectory::EventRecord;
use super::watch::{Watch, sign};
use crate::error::{Error, Result};
use crate::propagator::{Adaptive, March, Stepper};
use crate::state::{Scratch, State, require_finite, require_same_shape};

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
    /// No step from this point has succeeded.
    Stuck(f64, &'a S),
}

#[derive(Clone, Debug)]
pub(super) struct ScanBuffers<S> {
    watches: Vec<Watch>,
    states: Scratch<S>,
    /// The latest stop.
    pub(super) stop: Option<Stop<S>>,
}

/// What was known at a stop, for a run that starts at its time.
///
/// The state of a stop has overshot zero by round-off. Without this, a change between the runs that
/// turns g back would make the way back a second crossing.
#[derive(Clone, Debug)]
pub(super) struct Stop<S> {
    /// The time of the stop, which is just after the crossing.
    time: f64,
    /// The time just before the crossing.
    before: f64,
    /// The length of the step that held it.
    h: f64,
    watches: Vec<Watch>,
    /// The state at `time`, before any action.
    crossed: S,
    /// The way from that state to the one at `before`.
    back: S,
}

impl<S> Default for ScanBuffers<S> {
    fn default() -> Self {
        Self {
            watches: Vec::new(),
            states: Scratch::default(),
            stop: None,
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
                let (h, before) = self.recall_stop([t0, t1], u).unzip();
                self.find_sides(stepper, (t0, h.unwrap_or(t1 - t0)), u, before)?;
            }
            loop {
                // 1. Output up to where the march stands.
                while let Some(&time) = times.first().filter(|&&time| march.has_reached(time)) {
                    report(ScanOutput::Output(time, march.output_at(stepper, time, u)?));
                    times = &times[1..];
                }
                let Some(&wanted) = times.first().filter(|_| stop.is_none()) else {
                    return Ok(());
                };
                // 2. A step, and its first event.
                march.want_output_from(if has_events { t0 } else { wanted });
                if let Err(error) = march.step(stepper, u) {
                    report(ScanOutput::Stuck(from, u));
                    return Err(error);
                }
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
                    report(ScanOutput::Output(
                        early,
                        march.output_at(stepper, early, u)?,
                    ));
                    times = &times[1..];
                }
                let [near, far, ..] = self.buffers.states.array::<4>(u);
                near.set_to(march.value_at(before, u));
                far.set_to(march.value_at(time, u));
                near.add_scaled(-1.0, far);
                u.set_to(far);
                report(ScanOutput::Step(time));
                stop = self.fire(time, u, report)?.then_some(time);
                if stepper.has_constraints() {
                    let [_, crossed, ..] = self.buffers.states.array::<4>(u);
                    march.restart_at(time, u);
                    march.make_consistent(stepper, crossed)?;
                    march.make_consistent(stepper, u)?;
                }
                if stop.is_some() {
                    self.remember_stop([before, time], to - from, u);
                }
                self.find_sides(stepper, (time, to - from), u, Some(before))?;
                march.restart_at(time, u);
                from = time;
            }
        })?;
        Ok(stop)
    }

    fn begin(&mut self, time: f64, u: &S) -> Result<()> {
        self.buffers.watches.clear();
        for index in 0..self.events.count() {
            let mut watch = Watch::default();
            watch.value = self.events.evaluate(index, time, u).0;
            if watch.value.is_nan() {
                return Err(not_a_number(index, time));
            }
            self.buffers.watches.push(watch);
        }
        Ok(())
    }

    fn remember_stop(&mut self, [before, time]: [f64; 2], h: f64, like: &S) {
        let [back, crossed, ..] = self.buffers.states.array::<4>(like);
        self.buffers.stop = Some(Stop {
            time,
            before,
            h,
            watches: self.buffers.watches.clone(),
            crossed: crossed.clone(),
            back: back.clone(),
        });
    }

    /// Takes up the last stop, if a run from `t0` to `t1` goes on from it. Returns the length of its
    /// step, and the time just before it.
    fn recall_stop(&mut self, [t0, t1]: [f64; 2], u: &S) -> Option<(f64, f64)> {
        let stop = self.buffers.stop.as_ref().filter(|stop| {
            stop.time == t0 && stop.h.signum() == (t1 - t0).signum() && stop.back.same_shape(u)
        })?;
        self.buffers.watches.clone_from(&stop.watches);
        let [back, crossed, ..] = self.buffers.states.array::<4>(u);
        back.set_to(&stop.back);
        crossed.set_to(&stop.crossed);
        Some((stop.h, stop.before))
    }

    /// Scans the last step for each event. Returns the earliest crossing that fires.
    fn find_crossings(
        &mut self,
        march: &mut March<'_, S>,
        span: [f64; 2],
        u: &S,
    ) -> Result<Option<[f64; 2]>> {
        let mut first: Option<[f64; 2]> = None;
        let mut undefined: Option<(usize, f64)> = None;
        let is_earlier = |a: f64, b: f64| (a - span[0]).abs() < (b - span[0]).abs();
        for (index, watch) in self.buffers.watches.iter_mut().enumerate() {
            let mut g = |time: f64| self.events.evaluate(index, time, march.value_at(time, u));
            if let Some(time) = watch.scan(&mut g, span)
                && undefined.is_none_or(|(_, other)| is_earlier(time, other))
            {
                undefined = Some((index, time));
            }
            if let Some([_, time]) = watch.crossing
                && first.is_none_or(|[_, other]| is_earlier(time, other))
            {
                first = watch.crossing;
            }
        }
        // Beyond an event, the step is only a trial.
        match undefined {
            Some((index, time)) if first.is_none_or(|[_, event]| is_earlier(time, event)) => {
                Err(not_a_number(index, time))
            }
            _ => Ok(first),
        }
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
            if !watch.has_crossed(time, self.events.evaluate(index, time, crossed).0) {
                watch.crossing = None;
                continue;
            }
            let resolution = PILE_UP * f64::EPSILON * time.abs() + f64::MIN_POSITIVE;
            if watch
                .last_fired
                .replace(time)
                .is_some_and(|last| (time - last).abs() <= resolution)
            {
                return Err(Error::EventsPileUp { time, index });
            }
            stops |= self.events.act(index, time, u).is_break();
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
        for (index, watch) in self.buffers.watches.iter_mut().enumerate() {
            let [back, crossed, tangent, probe] = self.buffers.states.array(u);
            let mut motion = Motion {
                stepper: &mut *stepper,
                g: |time: f64, u: &S| self.events.evaluate(index, time, u).0,
                time,
                h,
                tangent,
                probe,
            };
            let (value, old_side) = ((motion.g)(time, u), watch.sign);
            // Another event does not end the wait for a side.
            if !watch.is_waiting() {
                watch.sign = sign(value);
            }
            watch.value = value;
            let mut is_turned_back = false;
            if let Some(before) = before.filter(|_| watch.crossing.is_some()) {
                let at_crossing = (motion.g)(time, crossed);
                if old_side * value > 0.0 {
                    // The constraints may have taken g back, with no help from the action.
                    if (value - at_crossing).abs() <= 1e-3 * value.abs() {
                        watch.wait_for(-old_side, h.abs());
                    }
                    continue;
                }
                (motion.probe).set_combination((1.0, crossed), [(1.0, &*back)]);
                let overshoot = ((motion.g)(before, motion.probe) - at_crossing).abs();
                if value.abs() > 2.0 * overshoot {
                    continue;
                }
                let sequel = motion.sequel([crossed, u], old_side)?;
                if sequel == Sequel::Relapse {
                    watch.wait_for(-old_side, h.abs());
                    continue;
                }
                is_turned_back = sequel == Sequel::Return;
            }
            if value == 0.0 && is_turned_back {
                watch.sign = old_side;
            } else if value == 0.0 {
                watch.wait_for(0.0, 32.0 * motion.shortest().abs());
                (watch.sign, watch.spacing) = (motion.clear_heading(u)?, 0.0);
            } else if is_turned_back {
                let mut factors = (0..12).map(|power| 2.0_f64.powi(power));
                let is_back = factors.any(|factor| {
                    (motion.probe).set_combination((1.0, u), [(factor, &*back)]);
                    old_side * (motion.g)(time, motion.probe) > 0.0
                });
                if is_back {
                    u.set_to(motion.probe);
                    (watch.sign, watch.value) = (old_side, (motion.g)(time, u));
                }
            }
        }
        Ok(())
    }
}

fn not_a_number(index: usize, time: f64) -> Error {
    Error::user(time, format!("g of event {index} is NaN"))
}
