//! Gauss collocation by Picard sweeps, with the nodes of a step in SIMD lanes or on threads.
//!
//! | file | job |
//! |---|---|
//! | `step` | one step, for [`Picard`] and [`AdaptivePicard`](crate::AdaptivePicard) |
//! | `in_rows`, `rows` | its sweeps and their arithmetic, component by component |
//! | `in_lanes` | those sweeps with f inlined |
//! | `whole` | its sweeps on whole states |
//! | `stop` | when they end |
//! | `dense` | the solution inside a step |

mod coefficients;
mod dense;
mod evaluator;
mod in_lanes;
mod in_rows;
mod rows;
mod step;
mod stop;
mod whole;

pub(crate) use coefficients::GaussCoefficients;
pub(crate) use dense::{DenseCoefficients, DenseOutput};
pub(crate) use evaluator::Evaluator;
pub(crate) use step::{GaussStep, SweepGoal};

use super::stepping::Stepping;
use super::{Profile, Propagator};
use crate::error::Result;
use crate::lanes::Lanes;
use crate::limits::MAX_SYSTEM_UNKNOWNS;
use crate::problem::Ode;
use crate::state::{Scratch, State};
use crate::tolerance::{ROUND_OFF, Tolerance};

/// The most sweeps of a step. One reaches only one unknown further along a chain that starts at
/// zero, so the longest system gets 100 beyond its length.
const MAX_SWEEPS: usize = 100 + MAX_SYSTEM_UNKNOWNS;

/// Gauss collocation with equal steps, solved by Picard sweeps: for smooth problems that are not
/// stiff, at tight tolerances or over long times.
///
/// M nodes give order 2M. A sweep evaluates f at all nodes and then sets U = u₀ + h Q F, so the
/// nodes are independent (Speck 2018). The result has the same bits however they run.
///
/// | the nodes run | if |
/// |---|---|
/// | in SIMD lanes | the type fixes a length of at most 64 real numbers, as `[f64; 3]` does, and there are at least 4 nodes; 8 fill the lanes |
/// | on the current rayon pool | one call of f takes more than about 15 µs |
///
/// Lanes gain most where f inlines and is arithmetic with no loop left in it; the example
/// `solar_system` shows how to have loops over bodies unrolled. If f copies velocities into the
/// slopes of positions, the sweeps notice it and converge twice as fast.
///
/// By default they go on to round-off and the steps are summed with compensation. The method is
/// then symplectic, and the energy error of a Hamiltonian system grows like a random walk. The
/// sweeps contract while h ‖∂f/∂u‖ is below about M. A longer step is an
/// [`Error::NotContracting`](crate::Error::NotContracting).
///
/// ```
/// use paratime::prelude::*;
///
/// let spring = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
/// let mut u = [0.0, 1.0];
/// Picard::new(spring, 8)?.steps(100).propagate(0.0, 100.0, &mut u)?;
/// assert!((u[0] - 100.0_f64.sin()).abs() < 1e-13);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Picard<F, S> {
    f: Evaluator<F, S>,
    step: GaussStep<S>,
    stepping: Stepping,
    tolerance: Tolerance,
    end: Scratch<S>,
    sweeps_made: usize,
}

impl<F: Ode<S>, S: State> Picard<F, S> {
    /// One step per call on `nodes` Gauss nodes, for u' = f(t, u). Take 8 unless you know better.
    ///
    /// # Errors
    /// If `nodes` is 0 or above [`MAX_NODES`](crate::limits::MAX_NODES).
    pub fn new(f: F, nodes: usize) -> Result<Self>
    where
        F: Clone + Send,
        S: Send + Sync,
    {
        Self::build(Evaluator::concurrent(f), nodes)
    }

    /// As [`new`](Self::new), but all on the calling thread, so nothing need be `Clone`, `Send` or
    /// `Sync`.
    pub fn serial(f: F, nodes: usize) -> Result<Self> {
        Self::build(Evaluator::serial(f), nodes)
    }

    fn build(f: Evaluator<F, S>, nodes: usize) -> Result<Self> {
        Ok(Self {
            f,
            step: GaussStep::new(GaussCoefficients::shared(nodes)?),
            stepping: Stepping::default(),
            tolerance: Tolerance::default(),
            end: Scratch::default(),
            sweeps_made: 0,
        })
    }

    stepping_builders!();

    /// Narrows the SIMD lanes or turns them off.
    #[must_use]
    pub fn lanes(mut self, lanes: Lanes) -> Self {
        self.step.lanes = lanes;
        self
    }

    /// Ends the sweeps of a step once no node value moves by more than `absolute`, plus the
    /// relative part if one is set. That saves sweeps, and lets the energy drift.
    #[must_use]
    pub fn tolerance(mut self, absolute: f64) -> Self {
        self.tolerance.set_absolute(absolute);
        self
    }

    /// As [`tolerance`](Self::tolerance), relative to the size of each component. In a state of
    /// more than 100 unknowns, that is the size of the largest.
    #[must_use]
    pub fn relative_tolerance(mut self, relative: f64) -> Self {
        self.tolerance.set_relative(relative);
        self
    }

    /// As [`tolerance`](Self::tolerance), with one value per component.
    #[must_use]
    pub fn component_tolerances(mut self, absolute: S) -> Self {
        self.tolerance.set_components(&absolute);
        self
    }

    /// The sweeps of the last call, over all its steps. Each evaluates f once per node.
    pub fn sweeps_made(&self) -> usize {
        self.sweeps_made
    }
}

impl<F: Ode<S>, S: State> Propagator<S> for Picard<F, S> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let (step, f) = (&mut self.step, &mut self.f);
        (self.sweeps_made, f.calls) = (0, 0);
        self.tolerance.validate()?;
        let mut norm = self.tolerance.norm(0.0, u)?;
        norm.relative = norm.relative.max(ROUND_OFF * S::PRECISION);
        let goal = SweepGoal {
            norm,
            to_round_off: !self.tolerance.is_set() || self.tolerance.asks_for_round_off(),
            max_sweeps: MAX_SWEEPS,
        };
        step.begin(u, norm.components.is_none());
        let end = self.end.one(u);
        self.stepping.march(t0, t1, u, |span, u| {
            loop {
                let outcome = step.solve(f, (span, u), &goal, end);
                self.sweeps_made += step.sweeps;
                match outcome {
                    Ok(true) => break,
                    Err(error) if error.is_misuse() => return Err(error),
                    // The extrapolated guess may be to blame: it can leave the domain of f.
                    _ if step.forget_polynomial() => {}
                    Ok(false) => return Err(step.diagnose(f, span, u)),
                    Err(error) => return Err(error),
                }
            }
            step.accept(span.length, u);
            u.set_to(end);
            Ok(())
        })
    }

    fn profile(&self) -> Result<Profile> {
        self.tolerance.validate()?;
        let nodes = self.step.gauss.count();
        let settings = self.stepping.settings()?.chain(self.tolerance.settings());
        Ok(Profile::of(Some(2 * nodes), settings.chain([nodes as f64])))
    }

    fn refine(&mut self, factor: usize) -> bool {
        self.stepping.refine(factor)
    }
}
