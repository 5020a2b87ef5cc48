//! The events of a run, as the user has set them.

use std::ops::ControlFlow;

/// Not nameable outside the crate, which seals [`EventList`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Either,
    Rising,
    Falling,
}

impl Direction {
    /// Whether an event fires when g leaves the side with this `sign`.
    pub(super) fn fires_from(self, sign: f64) -> bool {
        match self {
            Self::Either => sign != 0.0,
            Self::Rising => sign < 0.0,
            Self::Falling => sign > 0.0,
        }
    }
}

/// One event.
#[derive(Clone, Debug)]
pub struct Crossing<G, A> {
    pub(super) g: G,
    pub(super) direction: Direction,
    pub(super) action: A,
}

/// The events of an [`Ivp`](crate::Ivp), for naming its type. It cannot be implemented elsewhere.
///
/// The list keeps the types of its closures, so they need be `Clone` and `Send` only under a driver.
///
/// ```
/// use paratime::{EventList, prelude::*};
///
/// fn until_half() -> Ivp<impl Ode<f64> + Clone + Send, f64, impl EventList<f64>> {
///     let decay = |_t: f64, u: &f64, du: &mut f64| *du = -u;
///     Ivp::new(decay).on_falling(|_t, u| u - 0.5, |_t, _u| ControlFlow::Break(()))
/// }
///
/// assert!((until_half().solve(&[0.0, 9.0], 1.0)?.end() - 0.5).abs() < 1e-12);
/// # Ok::<(), Error>(())
/// ```
pub trait EventList<S> {
    #[doc(hidden)]
    fn count(&self) -> usize;
    /// g of the event `index`, and its direction.
    #[doc(hidden)]
    fn evaluate(&mut self, index: usize, t: f64, u: &S) -> (f64, Direction);
    #[doc(hidden)]
    fn act(&mut self, index: usize, t: f64, u: &mut S) -> ControlFlow<()>;
}

impl<S> EventList<S> for () {
    fn count(&self) -> usize {
        0
    }

    fn evaluate(&mut self, _: usize, _: f64, _: &S) -> (f64, Direction) {
        (f64::NAN, Direction::Either)
    }

    fn act(&mut self, _: usize, _: f64, _: &mut S) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl<S, E: EventList<S>, G, A> EventList<S> for (E, Crossing<G, A>)
where
    G: FnMut(f64, &S) -> f64,
    A: FnMut(f64, &mut S) -> ControlFlow<()>,
{
    fn count(&self) -> usize {
        self.0.count() + 1
    }

    fn evaluate(&mut self, index: usize, t: f64, u: &S) -> (f64, Direction) {
        match index < self.0.count() {
            true => self.0.evaluate(index, t, u),
            false => ((self.1.g)(t, u), self.1.direction),
        }
    }

    fn act(&mut self, index: usize, t: f64, u: &mut S) -> ControlFlow<()> {
        match index < self.0.count() {
            true => self.0.act(index, t, u),
            false => (self.1.action)(t, u),
        }
    }
}
