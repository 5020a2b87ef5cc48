//! What a solve returns.

use super::scan::{Scan, ScanOutput};
use crate::error::{Error, Result, check_count};
use crate::propagator::{Adaptive, Statistics, Stepper, check_output_times};
use crate::run::Failure;
use crate::schedule::TimeGrid;
use crate::state::State;

/// The states at the wanted times, from [`Ivp::solve`](crate::Ivp::solve) or an adaptive method.
///
/// ```
/// use paratime::models::Robertson;
/// use paratime::prelude::*;
///
/// let path = Ivp::new(Robertson).solve(&[0.0, 40.0, 1e5], Robertson.initial_value())?;
/// assert!((path.states()[1][0] - 0.715827069).abs() < 1e-8);
/// assert!(path.statistics().factorizations > 0);
/// // Its steps make a graded grid for a driver.
/// assert_eq!(path.time_grid(4)?.end(), 1e5);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Trajectory<S> {
    times: Vec<f64>,
    /// Never empty.
    states: Vec<S>,
    /// The start, and the end of each step.
    steps: Vec<f64>,
    events: Vec<EventRecord>,
    stop_time: Option<f64>,
    /// The point from which no step succeeded.
    stuck: Option<Box<(f64, S)>>,
    statistics: Statistics,
}

/// An event that has fired.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct EventRecord {
    /// Which one, counted from 0 in the order in which they were added.
    pub index: usize,
    /// When.
    pub time: f64,
}

impl<S> Trajectory<S> {
    /// The wanted times that were reached. After a stop, its time is the last.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The state at each of [`times`](Self::times).
    pub fn states(&self) -> &[S] {
        &self.states
    }

    /// The last of [`states`](Self::states).
    pub fn end(&self) -> &S {
        &self.states[self.states.len() - 1]
    }

    /// Takes the [`states`](Self::states).
    pub fn into_states(self) -> Vec<S> {
        self.states
    }

    /// The furthest point that is known. Where the steps have failed or run out, it is the end of the
    /// last good one, from which another call can go on. Otherwise it is the last output.
    pub fn reached(&self) -> (f64, &S) {
        match self.stuck.as_deref() {
            Some((time, state)) => (*time, state),
            None => (self.times[self.times.len() - 1], self.end()),
        }
    }

    /// The events that fired, in their order.
    pub fn events(&self) -> &[EventRecord] {
        &self.events
    }

    /// The time at which an event stopped the run, if one did.
    pub fn stop_time(&self) -> Option<f64> {
        self.stop_time
    }

    /// The work that was done.
    pub fn statistics(&self) -> Statistics {
        self.statistics
    }

    /// A grid with one slice for so many of the steps that were taken. The last slice may have fewer.
    ///
    /// A cheap solve at a loose tolerance so gives the graded grid that [`Mgrit`](crate::Mgrit) and
    /// [`PararealSdc`](crate::PararealSdc) need on a problem with several time scales.
    ///
    /// # Errors
    /// If `steps_per_slice` is 0, or no step was taken.
    pub fn time_grid(&self, steps_per_slice: usize) -> Result<TimeGrid> {
        check_count("steps_per_slice", steps_per_slice, usize::MAX)?;
        let (last, earlier) = self.steps.split_last().unzip();
        let points = earlier.unwrap_or_default().iter().step_by(steps_per_slice);
        TimeGrid::from_points(points.chain(last).copied().collect())
    }
}

/// Runs `scan` across `times`, and keeps all that it reports.
pub(super) fn record<S: State>(
    adaptive: &mut Adaptive<impl Stepper<S>, S>,
    mut scan: Scan<'_, S>,
    times: &[f64],
    mut u: S,
) -> Result<Trajectory<S>, Failure<S, Trajectory<S>>> {
    let t0 = times.first().copied().unwrap_or(f64::NAN);
    let mut path = Trajectory {
        times: vec![t0],
        states: vec![u.clone()],
        steps: vec![t0],
        events: Vec::new(),
        stop_time: None,
        stuck: None,
        statistics: Statistics::default(),
    };
    let Some(&t1) = times.last() else {
        let error = Error::invalid("times", "none", "must start with the initial time");
        return Err(Failure::new(error, path));
    };
    if let Err(error) = check_output_times(t0, t1, times) {
        return Err(Failure::new(error, path));
    }
    let outcome = scan.run(
        adaptive,
        [t0, t1],
        &mut u,
        &times[1..],
        &mut |report| match report {
            ScanOutput::Start(state) => path.states[0].set_to(state),
            ScanOutput::Output(time, state) => {
                path.times.push(time);
                path.states.push(state.clone());
            }
            ScanOutput::Step(time) if path.steps.last() != Some(&time) => path.steps.push(time),
            ScanOutput::Step(_) => {}
            ScanOutput::Event(record) => path.events.push(record),
            // At the start, a failed search for a consistent value may have moved the state.
            ScanOutput::Stuck(time, _) if time == t0 => {}
            ScanOutput::Stuck(time, state) => path.stuck = Some(Box::new((time, state.clone()))),
        },
    );
    path.statistics = adaptive.statistics;
    match outcome {
        Ok(stop_time) => path.stop_time = stop_time,
        Err(error) => return Err(Failure::new(error, path)),
    }
    if let Some(time) = path
        .stop_time
        .filter(|time| path.times.last() != Some(time))
    {
        path.times.push(time);
        path.states.push(u);
    }
    Ok(path)
}
