//! A user's closure as a propagator.

use super::Propagator;
use super::stepping::Stepping;
use crate::error::{BoxError, Error, Result, check_length};
use crate::state::State;

/// A propagator from a closure `|t0, t1, u|` that advances `u`: the way to bring a whole solver.
///
/// The closure is not called when `t0 == t1` or `u` is not finite, and a result that is not finite
/// is an error. It may own its scratch, since each thread gets a clone.
///
/// ```
/// use paratime::prelude::*;
///
/// let mut decay = from_fn(|t0: f64, t1: f64, u: &mut Vec<f64>| {
///     u.iter_mut().for_each(|x| *x *= (t0 - t1).exp());
///     Ok(())
/// });
/// let mut u = vec![1.0, 2.0];
/// decay.propagate(0.0, 1.0, &mut u)?;
/// assert_eq!(u[1], 2.0 * (-1.0_f64).exp());
/// # Ok::<(), Error>(())
/// ```
pub fn from_fn<S, F>(advance: F) -> FromFn<F>
where
    F: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
{
    FromFn(advance)
}

/// The propagator that [`from_fn`] makes.
#[derive(Clone, Copy, Debug)]
pub struct FromFn<F>(F);

impl<S: State, F> Propagator<S> for FromFn<F>
where
    F: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
{
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        Stepping::default().march(t0, t1, u, |_, u| {
            let dimension = u.dimension();
            (self.0)(t0, t1, u).map_err(|source| Error::user(t0, source))?;
            check_length(dimension, u.dimension())
        })
    }
}
