//! Embedded explicit Runge-Kutta pairs.

use super::control::{Control, limited};
use super::march::{Attempt, March};
use crate::error::Result;
use crate::problem::{Ode, evaluate};
use crate::propagator::stages::{add_slopes, later_slopes, with_stages};
use crate::propagator::{Profile, Propagator};
use crate::span::Span;
use crate::state::{Scratch, State, larger, require_finite};
use crate::tableau::Embedded;

const SAFETY: f64 = 0.9;
const MIN_FACTOR: f64 = 0.2;
const MAX_FACTOR: f64 = 10.0;

/// An explicit Runge-Kutta pair with step size control, for problems that are not stiff.
///
/// [`Dopri5`](crate::tableau::Dopri5) suits tolerances down to about 1e-5, and
/// [`Dop853`](crate::tableau::Dop853) tighter ones. The tolerance bounds the error of each step,
/// not that at the end. As a fine propagator its result jumps by about the tolerance when the steps
/// change, so keep it well below the driver's tolerance.
///
/// ```
/// use paratime::prelude::*;
///
/// let spring = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
/// let mut u = [0.0, 1.0];
/// AdaptiveRungeKutta::new(Dop853, spring).tolerance(1e-12).propagate(0.0, 10.0, &mut u)?;
/// assert!((u[0] - 10.0_f64.sin()).abs() < 1e-11);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct AdaptiveRungeKutta<M, F, S> {
    method: M,
    f: F,
    control: Control,
    scratch: Scratch<S>,
}

impl<M: Embedded, F: Ode<S>, S: State> AdaptiveRungeKutta<M, F, S> {
    /// The pair `method` for u' = f(t, u).
    pub fn new(method: M, f: F) -> Self {
        Self {
            method,
            f,
            control: Control::default(),
            scratch: Scratch::default(),
        }
    }

    control_builders!();
}

impl<M: Embedded, F: Ode<S>, S: State> Propagator<S> for AdaptiveRungeKutta<M, F, S> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let Some(span) = self.control.span(t0, t1, u)? else {
            return Ok(());
        };
        with_stages::<M, S, _>(
            &mut self.scratch,
            M::ERROR.len() + 1,
            u,
            #[inline(always)]
            |u, states, stage| {
                let (k, next) = states.split_at_mut(M::ERROR.len());
                let work = [u, stage, &mut next[0]];
                integrate(&self.method, &mut self.f, self.control, span, k, work)
            },
        )
    }

    fn profile(&self) -> Result<Profile> {
        let order = self.method.tableau().order() as f64;
        Ok(Profile::of(
            None,
            self.control.settings()?.into_iter().chain([order]),
        ))
    }
}

#[inline(always)]
fn integrate<M: Embedded, S: State>(
    method: &M,
    f: &mut impl Ode<S>,
    control: Control,
    span: Span,
    k: &mut [S],
    [u, stage, next]: [&mut S; 3],
) -> Result<()> {
    let tableau = method.tableau();
    let (stages, order) = (tableau.stages(), tableau.order());
    let needs_end_slope = M::ERROR.len() > stages;
    let first = control.first_step(f, span, order as f64, u, [&mut k[0], stage, next])?;
    let (mut was_rejected, mut last_accepted) = (false, None);
    let mut march = March::new(control, span, first);
    loop {
        let part = march.next_step(f, [u, &k[0]], stage)?;
        later_slopes(method, f, part, u, k, stage)?;
        add_slopes::<M, S>(next, Some(u), part.length, tableau.weights(), k);
        if needs_end_slope {
            evaluate(f, part.end, next, &mut k[stages])?;
        }
        let error = estimate::<M, S>(&march.control, part.length, k, [u, next], stage);
        let root = match order {
            8 => error.sqrt().sqrt().sqrt(),
            _ => error.powf((order as f64).recip()),
        };
        let accepted = error <= 1.0;
        let mut factor = SAFETY / root;
        if accepted {
            u.set_to(next);
            if needs_end_slope {
                next.set_to(&k[stages]);
                k[0].set_to(next);
            } else if part.end != span.end {
                evaluate(f, part.end, u, &mut k[0])?;
            }
            require_finite(part.end, &k[0])?;
            // An error constant that grew will grow again (Gustafsson 1994).
            let reach = part.length / larger(root, 0.5);
            if let Some(trend) = last_accepted.replace(reach).map(|last| reach / last) {
                factor *= limited(trend, MIN_FACTOR, 1.0);
            }
        }
        let most = if was_rejected { 1.0 } else { MAX_FACTOR };
        was_rejected = !accepted;
        let factor = limited(factor, MIN_FACTOR, most);
        if march.is_done_after(part, Attempt { accepted, factor }) {
            return Ok(());
        }
    }
}

/// The error of a step, where 1 is just acceptable, or NaN if its result is not finite.
#[inline(always)]
fn estimate<M: Embedded, S: State>(
    control: &Control,
    h: f64,
    k: &[S],
    [u, next]: [&S; 2],
    work: &mut S,
) -> f64 {
    if !next.max_norm().is_finite() {
        return f64::NAN;
    }
    let mut measure = {
        #[inline(always)]
        |weights: &[f64]| {
            work.set_to(u);
            work.set_zero();
            add_slopes::<M, S>(work, None, h, weights, k);
            control.measure(work, u, next)
        }
    };
    let error = measure(M::ERROR);
    if M::ROUGH_ERROR.is_empty() || error == 0.0 {
        return error;
    }
    let rough = measure(M::ROUGH_ERROR);
    match error * error + 0.01 * rough * rough {
        squares if squares.is_normal() => error * error / squares.sqrt(),
        _ => error,
    }
}
