//! Sweeps that solve at each node, for the whole right-hand side or for its stiff part.

use nalgebra::DMatrix;

use super::coefficients::{PointWeights, over_points};
use super::workers::NodeWorkers;
use super::{Coefficients, SealedSweeper, SweepProblem, Sweeper, SweeperCore};
use crate::error::Result;
use crate::problem::{Implicit, MassKind, Ode, Split, check_constraints, derivative};
use crate::quadrature::{Collocation, QDelta};
use crate::state::State;

/// Sweeps with one implicit solve per node: U − h Q_Δ F(U) = u₀ + h (Q − Q_Δ) F(Uᵒˡᵈ).
///
/// With a diagonal [`QDelta`] the nodes run concurrently in the current rayon pool, each on a clone
/// of the problem, unless they are too quick to gain. The bits of the result are the same.
///
/// ```
/// use paratime::prelude::*;
///
/// let stiff = |t: f64, u: &f64, du: &mut f64| *du = -1e4 * (u - t.sin()) + t.cos();
/// let rule = Collocation::new(Nodes::RadauRight, 3)?;
/// let sweeper = ImplicitSweeper::new(Newton::new(stiff), rule, QDelta::Lu)?;
/// let mut u = 0.0;
/// Sdc::new(sweeper).steps(10).sweeps(5).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - 1.0_f64.sin()).abs() < 1e-7);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ImplicitSweeper<P, S> {
    core: SweeperCore<ImplicitProblem<P>, S>,
}

impl<P: Implicit<S>, S: State> ImplicitSweeper<P, S> {
    /// Sweeps that invert `q_delta`.
    ///
    /// # Errors
    /// If `q_delta` has no [matrix](QDelta::matrix) for `rule`.
    pub fn new(problem: P, rule: Collocation, q_delta: QDelta) -> Result<Self>
    where
        P: Clone + Send,
        S: Send + Sync,
    {
        let core = SweeperCore::new(
            coefficients(rule, &q_delta, 1)?,
            NodeWorkers::concurrent(ImplicitProblem(problem)),
        );
        Ok(Self { core })
    }

    /// As [`new`](Self::new), but all on the calling thread, so nothing need be `Clone`, `Send` or
    /// `Sync`.
    pub fn serial(problem: P, rule: Collocation, q_delta: QDelta) -> Result<Self> {
        let core = SweeperCore::new(
            coefficients(rule, &q_delta, 1)?,
            NodeWorkers::serial(ImplicitProblem(problem)),
        );
        Ok(Self { core })
    }
}

impl<P: Implicit<S>, S: State> Sweeper<S> for ImplicitSweeper<P, S> {}

impl<P: Implicit<S>, S: State> SealedSweeper<S> for ImplicitSweeper<P, S> {
    type Problem = ImplicitProblem<P>;
    core_accessors!();

    fn validate_settings(&self) -> Result<()> {
        validate(&self.core.workers.main.0, &self.core.coefficients)
    }
}

/// Sweeps for a [`Split`] problem, which solve for its stiff part alone.
///
/// The other part takes forward Euler steps from node to node. With a diagonal [`QDelta`] it takes
/// them from the start of the step instead, so that the nodes run concurrently as those of an
/// [`ImplicitSweeper`] do.
///
/// ```
/// use paratime::prelude::*;
///
/// let growth = |_t: f64, u: &f64, du: &mut f64| *du = *u;
/// let crowding = |_t: f64, u: &f64, du: &mut f64| *du = -u * u;
/// let logistic = Split::new(growth, Newton::new(crowding));
/// let rule = Collocation::new(Nodes::Lobatto, 4)?;
/// let sweeper = ImexSweeper::new(logistic, rule, QDelta::ImplicitEuler)?;
/// let mut u = 0.5;
/// Sdc::new(sweeper).steps(10).sweeps(6).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - 1.0 / (1.0 + (-1.0_f64).exp())).abs() < 1e-8);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ImexSweeper<E, I, S> {
    core: SweeperCore<Split<E, I, S>, S>,
}

impl<E: Ode<S>, I: Implicit<S>, S: State> ImexSweeper<E, I, S> {
    /// Sweeps that invert `q_delta` for the stiff part.
    ///
    /// # Errors
    /// If `q_delta` has no [matrix](QDelta::matrix) for `rule`.
    pub fn new(problem: Split<E, I, S>, rule: Collocation, q_delta: QDelta) -> Result<Self>
    where
        E: Clone + Send,
        I: Clone + Send,
        S: Send + Sync,
    {
        let core = SweeperCore::new(
            coefficients(rule, &q_delta, 2)?,
            NodeWorkers::concurrent(problem),
        );
        Ok(Self { core })
    }

    /// As [`new`](Self::new), but all on the calling thread, so nothing need be `Clone`, `Send` or
    /// `Sync`.
    pub fn serial(problem: Split<E, I, S>, rule: Collocation, q_delta: QDelta) -> Result<Self> {
        let core = SweeperCore::new(
            coefficients(rule, &q_delta, 2)?,
            NodeWorkers::serial(problem),
        );
        Ok(Self { core })
    }
}

impl<E: Ode<S>, I: Implicit<S>, S: State> Sweeper<S> for ImexSweeper<E, I, S> {}

impl<E: Ode<S>, I: Implicit<S>, S: State> SealedSweeper<S> for ImexSweeper<E, I, S> {
    type Problem = Split<E, I, S>;
    core_accessors!();

    fn validate_settings(&self) -> Result<()> {
        validate(&self.core.workers.main.implicit, &self.core.coefficients)
    }
}

/// The coefficients for an implicit part and, if `parts` is 2, an explicit one.
fn coefficients(rule: Collocation, q_delta: &QDelta, parts: usize) -> Result<Coefficients> {
    let weights = |q_delta: &QDelta, sweep| -> Result<PointWeights> {
        let matrix = q_delta.matrix_in_sweep(&rule, sweep)?;
        Ok(over_points(&rule, matrix, q_delta.start_weight(&rule)))
    };
    let forward = weights(&QDelta::ExplicitEuler, 1)?;
    let size = forward.nrows();
    let from_start = DMatrix::from_fn(size, size, |i, j| match j {
        0 => forward.row(i).sum(),
        _ => 0.0,
    });
    let with_explicit = |implicit: PointWeights, explicit: &PointWeights| {
        [implicit, explicit.clone()][..parts].to_vec()
    };
    let predictor = with_explicit(weights(&QDelta::ImplicitEuler, 1)?, &forward);
    // In reverse, so that a Q_Δ whose last matrix does not exist fails before the others are built.
    let mut corrections = Vec::new();
    for sweep in (1..=q_delta.distinct_sweeps(&rule)).rev() {
        let implicit = weights(q_delta, sweep)?;
        let coupled = (1..size).any(|i| (1..i).any(|j| implicit[(i, j)] != 0.0));
        corrections.push(with_explicit(
            implicit,
            if coupled { &forward } else { &from_start },
        ));
    }
    corrections.reverse();
    let mut coefficients = Coefficients::triangular(rule, &predictor, &corrections);
    coefficients.first_order = matches!(q_delta, QDelta::ImplicitEuler | QDelta::ExplicitEuler);
    Ok(coefficients)
}

#[inline(always)]
fn validate<S>(problem: &impl Implicit<S>, coefficients: &Coefficients) -> Result<()> {
    problem.validate()?;
    check_constraints(problem.mass_kind(), "sweeper", || {
        coefficients.rule.ends_on_node() && coefficients.solves_at_each_node()
    })
}

/// What a [`SweepProblem`] does about the constraints of the problem in its `field`.
macro_rules! constraint_methods {
    ($field:tt) => {
        #[inline(always)]
        fn has_constraints(&self) -> bool {
            self.$field.mass_kind() == MassKind::Singular
        }

        fn make_consistent(&mut self, t: f64, h: f64, u: &mut S) -> Result<()> {
            self.$field.make_consistent(t, h, u)
        }

        fn keep_differential_part(&mut self, x: &mut S) -> Result<()> {
            self.$field.multiply_by_mass(x)?;
            self.$field.divide_by_mass(x)
        }
    };
}

pub(super) use constraint_methods;

#[derive(Clone, Debug)]
pub struct ImplicitProblem<P>(P);

impl<P: Implicit<S>, S: State> SweepProblem<S> for ImplicitProblem<P> {
    #[inline(always)]
    fn slope(&mut self, _part: usize, t: f64, u: &S, du: &mut S) -> Result<()> {
        derivative(&mut self.0, t, u, du)
    }

    #[inline(always)]
    fn solve(&mut self, t: f64, h: f64, b: &S, u: &mut S, slope: Option<&mut S>) -> Result<()> {
        solve(&mut self.0, t, h, b, u, slope)
    }

    constraint_methods!(0);
}

impl<E: Ode<S>, I: Implicit<S>, S: State> SweepProblem<S> for Split<E, I, S> {
    const PARTS: usize = 2;

    #[inline(always)]
    fn slope(&mut self, part: usize, t: f64, u: &S, du: &mut S) -> Result<()> {
        match part {
            0 => derivative(&mut self.implicit, t, u, du),
            _ => self.explicit_derivative(t, u, du),
        }
    }

    #[inline(always)]
    fn solve(&mut self, t: f64, h: f64, b: &S, u: &mut S, slope: Option<&mut S>) -> Result<()> {
        solve(&mut self.implicit, t, h, b, u, slope)
    }

    constraint_methods!(implicit);
}

#[inline(always)]
fn solve<S>(
    problem: &mut impl Implicit<S>,
    t: f64,
    h: f64,
    b: &S,
    u: &mut S,
    slope: Option<&mut S>,
) -> Result<()> {
    match slope {
        Some(slope) => problem.solve_with_slope(t, h, b, u, slope),
        None => problem.solve(t, h, b, u),
    }
}
