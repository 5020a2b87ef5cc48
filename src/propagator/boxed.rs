//! Propagators behind pointers.

use super::{Job, Profile, Propagator};
use crate::error::Result;

/// Any propagator that drivers can use, with its type hidden. Lanes and history still work.
///
/// It is `Send` but not `Sync`. To use a driver of boxes on other threads, move a clone there or
/// name a [pool](crate::Run::pool).
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |_t: f64, u: &f64, du: &mut f64| *du = -u;
/// let stiff = std::env::args().any(|argument| argument == "--stiff");
/// let mut method = if stiff {
///     Dirk::new(Sdirk4, Newton::new(f)).steps(10).boxed()
/// } else {
///     RungeKutta::new(Rk4, f).steps(10).boxed()
/// };
/// let mut u = 1.0;
/// method.propagate(0.0, 1.0, &mut u)?;
/// assert!((u - (-1.0_f64).exp()).abs() < 1e-6);
/// # Ok::<(), Error>(())
/// ```
pub struct BoxedPropagator<'a, S>(Box<dyn Cloneable<'a, S> + 'a>);

trait Cloneable<'a, S>: Propagator<S> + Send {
    fn duplicate(&self) -> BoxedPropagator<'a, S>;
}

impl<'a, S, P: Propagator<S> + Clone + Send + 'a> Cloneable<'a, S> for P {
    fn duplicate(&self) -> BoxedPropagator<'a, S> {
        BoxedPropagator::new(self.clone())
    }
}

impl<'a, S> BoxedPropagator<'a, S> {
    /// Boxes `propagator`, as [`Propagator::boxed`] does.
    pub fn new(propagator: impl Propagator<S> + Clone + Send + 'a) -> Self {
        Self(Box::new(propagator))
    }
}

impl<S> Clone for BoxedPropagator<'_, S> {
    fn clone(&self) -> Self {
        self.0.duplicate()
    }
}

impl<S> std::fmt::Debug for BoxedPropagator<'_, S> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("BoxedPropagator")
            .finish_non_exhaustive()
    }
}

/// Forwards every method to `$target`, an expression in `$this`.
macro_rules! forward {
    ($this:ident => $target:expr) => {
        fn propagate(&mut $this, t0: f64, t1: f64, u: &mut S) -> Result<()> {
            $target.propagate(t0, t1, u)
        }
        fn propagate_with_history(
            &mut $this,
            t0: f64,
            t1: f64,
            u: &mut S,
            t_previous: f64,
            previous: &S,
        ) -> Result<()> {
            $target.propagate_with_history(t0, t1, u, t_previous, previous)
        }
        fn propagate_through(
            &mut $this,
            t0: f64,
            t1: f64,
            u: &mut S,
            times: &[f64],
            visit: &mut dyn FnMut(&S),
        ) -> Result<()> {
            $target.propagate_through(t0, t1, u, times, visit)
        }
        fn propagate_batch(&mut $this, jobs: &mut [Job<S>]) {
            $target.propagate_batch(jobs)
        }
        fn separates(&mut $this, t: f64, a: &S, b: &S) -> bool {
            $target.separates(t, a, b)
        }
        fn profile(&$this) -> Result<Profile> {
            $target.profile()
        }
        fn refine(&mut $this, factor: usize) -> bool {
            $target.refine(factor)
        }
    };
}

impl<S> Propagator<S> for BoxedPropagator<'_, S> {
    forward!(self => self.0);
}

impl<S, P: Propagator<S> + ?Sized> Propagator<S> for Box<P> {
    forward!(self => (**self));
}

impl<S, P: Propagator<S> + ?Sized> Propagator<S> for &mut P {
    forward!(self => (**self));
}
