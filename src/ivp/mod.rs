//! One call to solve an equation: the choice of a method, output at any time, and events.

mod events;
mod motion;
mod problem;
mod scan;
mod switching;
mod trajectory;
mod watch;

use std::ops::ControlFlow;

pub use events::EventList;
use events::{Crossing, Direction};
use scan::{Scan, ScanBuffers};
use switching::Switching;
pub use trajectory::{EventRecord, Trajectory};

use crate::error::{Error, Result};
use crate::problem::{Implicit, Ode};
use crate::propagator::{
    Adaptive, AdaptivePicard, AdaptiveRadau, AdaptiveRungeKutta, Profile, Propagator, Stepper,
    check_output_times,
};
use crate::run::Failure;
use crate::state::State;
use crate::tableau::Embedded;

/// Solves u′ = f(t, u) to a tolerance, with no method to choose.
///
/// It starts with [`Dop853`](crate::tableau::Dop853), changes to [`AdaptiveRadau`] where the problem
/// is stiff and that is cheaper, and changes back. In the place of f it takes a
/// [`Newton`](crate::Newton), for a Jacobian, a band, a pattern or a mass matrix. It is a
/// [`Propagator`] too, and so can be the fine level of a driver.
///
/// Of any other [`Implicit`] problem it takes f alone. Give such a one to [`AdaptiveRadau`] or
/// [`Dirk`](crate::Dirk). f is `Clone + Send` since a large stiff step shares its solves among threads.
///
/// ```
/// use paratime::prelude::*;
///
/// // A ball that keeps 80% of its speed at each bounce, until it rises no higher than 0.1.
/// let fall = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -9.81];
/// let mut ball = Ivp::new(fall).on_crossing(
///     |_t: f64, u: &[f64; 2]| u[0],
///     |_t: f64, u: &mut [f64; 2]| {
///         u[1] *= -0.8;
///         if u[1] > 1.4 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
///     },
/// );
/// let path = ball.solve(&[0.0, 0.25, 10.0], [1.0, 0.0])?;
/// assert!((path.states()[1][0] - (1.0 - 9.81 / 32.0)).abs() < 1e-12);
/// assert_eq!(path.events().len(), 6);
/// assert_eq!(path.stop_time(), Some(path.events()[5].time));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Ivp<F, S, E = ()> {
    adaptive: Adaptive<Switching<F, S>, S>,
    events: E,
    buffers: ScanBuffers<S>,
}

impl<F: Ode<S> + Clone + Send, S: State + Send + Sync> Ivp<F, S> {
    /// The solver for u′ = f(t, u).
    pub fn new(f: F) -> Self {
        Self {
            adaptive: Adaptive::new(Switching::new(f)),
            events: (),
            buffers: ScanBuffers::default(),
        }
    }
}

impl<F: Ode<S> + Clone + Send, S: State + Send + Sync, E: EventList<S>> Ivp<F, S, E> {
    adaptive_methods!();

    /// Adds an event: wherever `g(t, u)` changes its sign or reaches zero, `action(t, u)` is called.
    /// That may change the state. `ControlFlow::Break` stops the run, after all events of that time.
    ///
    /// Events fire in the order of time, and at one time in the order in which they were added.
    /// None fires at the start of a call, or because an action has moved its g. Output at the time
    /// of an event shows the state after it. Two crossings that are much closer to each other than
    /// anything else that g has done so far can be missed.
    #[must_use]
    pub fn on_crossing<G, A>(self, g: G, action: A) -> Ivp<F, S, (E, Crossing<G, A>)>
    where
        G: FnMut(f64, &S) -> f64,
        A: FnMut(f64, &mut S) -> ControlFlow<()>,
    {
        self.with_event(g, Direction::Either, action)
    }

    /// As [`on_crossing`](Self::on_crossing), where g goes from negative to positive as the run goes on.
    #[must_use]
    pub fn on_rising<G, A>(self, g: G, action: A) -> Ivp<F, S, (E, Crossing<G, A>)>
    where
        G: FnMut(f64, &S) -> f64,
        A: FnMut(f64, &mut S) -> ControlFlow<()>,
    {
        self.with_event(g, Direction::Rising, action)
    }

    /// As [`on_crossing`](Self::on_crossing), where g goes from positive to negative as the run goes on.
    #[must_use]
    pub fn on_falling<G, A>(self, g: G, action: A) -> Ivp<F, S, (E, Crossing<G, A>)>
    where
        G: FnMut(f64, &S) -> f64,
        A: FnMut(f64, &mut S) -> ControlFlow<()>,
    {
        self.with_event(g, Direction::Falling, action)
    }

    fn with_event<G, A>(
        self,
        g: G,
        direction: Direction,
        action: A,
    ) -> Ivp<F, S, (E, Crossing<G, A>)> {
        Ivp {
            adaptive: self.adaptive,
            events: (
                self.events,
                Crossing {
                    g,
                    direction,
                    action,
                },
            ),
            buffers: ScanBuffers::default(),
        }
    }

    /// Solves from `u0` at the first of `times` to the last, and gives the state at each.
    ///
    /// The times rise or fall, and may repeat. Those in between never change the steps.
    ///
    /// A call that starts at the time of this solver's latest stop goes on from it: a change to the
    /// state in between counts as part of the action, so the crossing does not fire again.
    ///
    /// # Errors
    /// If a setting is invalid, the steps fail or run out, or events pile up. The [`Failure`] holds
    /// the output up to there.
    pub fn solve(
        &mut self,
        times: &[f64],
        u0: S,
    ) -> Result<Trajectory<S>, Failure<S, Trajectory<S>>> {
        self.adaptive
            .stepper
            .reset(&self.adaptive.control.tolerance);
        trajectory::record(
            &mut self.adaptive,
            Scan::new(&mut self.events, &mut self.buffers),
            times,
            u0,
        )
    }
}

/// A stop by an event is [`Error::Stopped`], and leaves the state at that time in `u`.
impl<F: Ode<S> + Clone + Send, S: State + Send + Sync, E: EventList<S>> Propagator<S>
    for Ivp<F, S, E>
{
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        self.propagate_through(t0, t1, u, &[t1], &mut |_| {})
    }

    fn propagate_through(
        &mut self,
        t0: f64,
        t1: f64,
        u: &mut S,
        times: &[f64],
        visit: &mut dyn FnMut(&S),
    ) -> Result<()> {
        check_output_times(t0, t1, times)?;
        self.adaptive
            .stepper
            .reset(&self.adaptive.control.tolerance);
        // Under a driver, the result must not depend on which slice came before.
        self.buffers.stop = None;
        let mut scan = Scan::new(&mut self.events, &mut self.buffers);
        let mut visited = 0;
        let stop = scan.run(&mut self.adaptive, [t0, t1], u, times, &mut |report| {
            if let scan::ScanOutput::Output(_, state) = report {
                visited += 1;
                visit(state);
            }
        })?;
        // Output up to a stop is complete, but a span that ends on one has still been stopped.
        match stop {
            Some(time) if visited < times.len() || time == t1 && times.last() == Some(&t1) => {
                Err(Error::Stopped { time })
            }
            _ => Ok(()),
        }
    }

    fn separates(&mut self, t: f64, a: &S, b: &S) -> bool {
        (0..self.events.count()).any(|index| {
            let [a, b] = [a, b].map(|u| self.events.evaluate(index, t, u).0.partial_cmp(&0.0));
            a != b
        })
    }

    fn profile(&self) -> Result<Profile> {
        self.adaptive.stepper.validate()?;
        let settings = self.adaptive.control.settings()?;
        Ok(Profile::of(
            None,
            settings.chain([self.events.count() as f64, 0.5]),
        ))
    }
}

/// Gives an adaptive method its `solve`.
macro_rules! solve {
    () => {
        /// Solves from `u0` at the first of `times` to the last, and gives the state at each, as
        /// [`Ivp::solve`] does. The times in between never change the steps.
        ///
        /// # Errors
        /// If a setting is invalid, or the steps fail or run out. The [`Failure`] holds the output
        /// up to there.
        pub fn solve(
            &mut self,
            times: &[f64],
            u0: S,
        ) -> Result<Trajectory<S>, Failure<S, Trajectory<S>>> {
            solve_without_events(&mut self.adaptive, times, u0)
        }
    };
}

impl<M: Embedded, F: Ode<S>, S: State> AdaptiveRungeKutta<M, F, S> {
    solve!();
}

impl<F: Ode<S>, S: State> AdaptivePicard<F, S> {
    solve!();
}

impl<P: Implicit<S>, S: State> AdaptiveRadau<P, S> {
    solve!();
}

fn solve_without_events<S: State>(
    adaptive: &mut Adaptive<impl Stepper<S>, S>,
    times: &[f64],
    u0: S,
) -> Result<Trajectory<S>, Failure<S, Trajectory<S>>> {
    trajectory::record(
        adaptive,
        Scan::new(&mut (), &mut ScanBuffers::default()),
        times,
        u0,
    )
}
