//! Newton iterations on the collocation problem, decoupled by the eigenvectors of its matrix.

mod problem;

use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;
use num_complex::Complex64;

use self::problem::LinearizedProblem;
use super::coefficients::over_points;
use super::workers::{NodeData, NodeTask, NodeWorkers};
use super::{Coefficients, SealedSweeper, SweepContext, SweepProblem, Sweeper, SweeperCore};
use crate::error::{Error, Result};
use crate::problem::{FrozenJacobian, Implicit, SolverCounts, check_constraints};
use crate::quadrature::{Collocation, Eigenbasis, Nodes, QDelta};
use crate::span::Span;
use crate::state::{Scratch, State, require_same_shape};

/// Sweeps that are Newton iterations on all nodes at once, with one linear solve per eigenvalue of
/// the integration matrix (Speck 2018).
///
/// The Jacobian J is frozen at the start of the step. With B = V Λ V⁻¹, a sweep transforms the
/// residual by V⁻¹, solves with I − h λ J for each eigenvalue λ, and transforms back. A conjugate
/// pair takes one complex solve. The solves and the evaluations of f run concurrently in the
/// current rayon pool, unless they are too quick to gain. Unlike the solves of [`Newton`](crate::Newton),
/// these do not check their branch, so keep h λ below 1 for modes that grow.
///
/// | B | method | |
/// |---|---|---|
/// | Q | simplified Newton, by [`new`](Self::new) | one sweep solves a linear problem |
/// | Q_Δ | inexact Newton, by [`inexact`](Self::inexact) | all solves are real |
///
/// ```
/// use paratime::prelude::*;
///
/// let decay = Newton::new(|_t: f64, u: &f64, du: &mut f64| *du = -u);
/// let sweeper = DiagonalizedSweeper::new(decay, Collocation::new(Nodes::RadauRight, 5)?)?;
/// let mut u = 1.0;
/// Sdc::new(sweeper).sweeps(1).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - (-1.0_f64).exp()).abs() < 1e-7);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct DiagonalizedSweeper<P, S> {
    core: SweeperCore<LinearizedProblem<P, S>, S>,
}

impl<P: Implicit<S>, S: State> DiagonalizedSweeper<P, S> {
    /// Simplified Newton iterations, which diagonalise Q.
    ///
    /// # Errors
    /// If the problem offers no [Jacobian](Implicit::frozen_jacobian), or the eigenvectors have a
    /// condition number above [`MAX_CONDITION`](crate::limits::MAX_CONDITION).
    pub fn new(problem: P, rule: Collocation) -> Result<Self>
    where
        P: Clone + Send,
        S: Send + Sync,
    {
        Self::build(
            NodeWorkers::concurrent(LinearizedProblem::new(problem)?),
            rule,
            None,
        )
    }

    /// Inexact Newton iterations, which diagonalise `q_delta`.
    ///
    /// # Errors
    /// As for [`new`](Self::new), and if `q_delta` is not one fixed [matrix](QDelta::matrix). Euler
    /// steps on symmetric nodes are defective.
    pub fn inexact(problem: P, rule: Collocation, q_delta: QDelta) -> Result<Self>
    where
        P: Clone + Send,
        S: Send + Sync,
    {
        let workers = NodeWorkers::concurrent(LinearizedProblem::new(problem)?);
        Self::build(workers, rule, Some(q_delta))
    }

    /// As [`inexact`](Self::inexact) with a `q_delta` and as [`new`](Self::new) without, but all on
    /// the calling thread, so nothing need be `Clone`, `Send` or `Sync`.
    pub fn serial(problem: P, rule: Collocation, q_delta: Option<QDelta>) -> Result<Self> {
        Self::build(
            NodeWorkers::serial(LinearizedProblem::new(problem)?),
            rule,
            q_delta,
        )
    }

    /// The 2-norm condition number of V with unit columns. A sweep amplifies round-off by about
    /// this much. A node at 0 is known, and so has no part in V.
    pub fn condition(&self) -> f64 {
        let basis = self.core.coefficients.eigenbasis.as_ref();
        basis.map_or(1.0, |basis| basis.condition)
    }

    fn build(
        workers: NodeWorkers<LinearizedProblem<P, S>, S>,
        rule: Collocation,
        q_delta: Option<QDelta>,
    ) -> Result<Self> {
        let core = SweeperCore::new(coefficients(rule, q_delta)?, workers);
        Ok(Self { core })
    }

    /// As [`new`](Self::new), on so many right Radau nodes.
    pub(crate) fn radau(problem: P, nodes: usize) -> Result<Self>
    where
        P: Clone + Send,
        S: Send + Sync,
    {
        let workers = NodeWorkers::concurrent(LinearizedProblem::new(problem)?);
        let core = SweeperCore::new(radau_coefficients(nodes)?, workers);
        Ok(Self { core })
    }

    /// The real eigenvalues, and of each conjugate pair the one with a positive imaginary part.
    pub(crate) fn eigenvalues(&self) -> &[Complex64] {
        let basis = self.core.coefficients.eigenbasis.as_ref();
        basis.map_or(&[], |basis| &basis.values)
    }

    pub(crate) fn problem(&mut self) -> &mut P {
        &mut self.core.workers.main.problem
    }

    #[inline(always)]
    pub(crate) fn slope(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.core.workers.main.slope(0, t, u, du)
    }

    /// The f of M u′ = f.
    #[inline(always)]
    pub(crate) fn slope_times_mass(&mut self, t: f64, u: &S, f: &mut S) -> Result<()> {
        self.core.workers.main.slope_times_mass(t, u, f)
    }

    /// Overwrites x with (M − shift J)⁻¹ x. A real shift leaves `im` alone.
    #[inline(always)]
    pub(crate) fn solve(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()> {
        self.core.workers.main.solve_pencil(shift, re, im)
    }

    /// Frees the factors of all shifts so far for the next ones.
    pub(crate) fn forget_shifts(&mut self) {
        self.core.workers.each(|clone| {
            if let Some(jacobian) = clone.problem.frozen_jacobian() {
                jacobian.forget_shifts();
            }
        });
    }

    /// The work of the problem and of its clones on other threads.
    pub(crate) fn solver_counts(&mut self) -> SolverCounts {
        let mut sum = SolverCounts::default();
        self.core.workers.each(|clone| {
            let counts = clone.problem.solver_counts();
            sum.evaluations += (counts.evaluations - clone.inherited.evaluations).max(clone.calls);
            sum.jacobians += counts.jacobians - clone.inherited.jacobians;
            sum.factorizations += counts.factorizations - clone.inherited.factorizations;
        });
        sum
    }

    /// Takes the Jacobian at (t, u) for all iterations until the next call.
    pub(crate) fn freeze(&mut self, t: f64, u: &S) {
        self.core.workers.each(|problem| problem.restart(t, u));
    }

    /// The Jacobian at the point of the last [`freeze`](Self::freeze).
    pub(crate) fn jacobian(&mut self) -> Result<&mut dyn FrozenJacobian<S>> {
        self.core.workers.main.jacobian()
    }

    /// One iteration on `values`, which has one state per node, for a rule with no node at 0.
    /// `slopes` gets the f of M u′ = f for the values as they came. Returns what was added to each.
    pub(crate) fn iterate(
        &mut self,
        span: Span,
        start: &S,
        values: &mut [S],
        slopes: &mut [S],
    ) -> Result<&[S]> {
        let SweepContext {
            coefficients,
            workers,
            scratch,
        } = self.core.context();
        let Some(basis) = &coefficients.eigenbasis else {
            return Ok(&[]);
        };
        let (nodes, data) = (
            values.len(),
            NodeData::of([&mut *values, &mut *slopes, &mut []]),
        );
        workers.for_each_node(NodeTask::Evaluate, nodes, data, |problem, node, data| {
            let [value, slope, _] = data.per_node;
            problem.slope_times_mass(
                span.at(coefficients.points[node + 1]),
                &value[0],
                &mut slope[0],
            )
        })?;
        let (residuals, modes) = work_states(scratch, basis, start);
        let problem = &mut workers.main.problem;
        for (node, residual) in residuals.iter_mut().enumerate() {
            let integral = coefficients.integrals[node + 1].iter();
            let terms = integral.map(|&(point, q)| (span.length * q, &slopes[point - 1]));
            residual.set_combination((1.0, start), [(-1.0, &values[node])]);
            problem.multiply_by_mass(residual)?;
            residual.add_combination(terms);
        }
        update(workers, basis, span.length, values, residuals, modes)?;
        Ok(residuals)
    }
}

fn coefficients(rule: Collocation, q_delta: Option<QDelta>) -> Result<Coefficients> {
    let matrix = match q_delta {
        None => rule.q().clone(),
        Some(q_delta) if q_delta.distinct_sweeps(&rule) == 1 => q_delta.matrix(&rule)?,
        Some(q_delta) => {
            let why = "must be the same in every sweep to be diagonalised";
            return Err(Error::invalid("q_delta", format_args!("{q_delta:?}"), why));
        }
    };
    let block = rule.unknown_block(&matrix);
    // The stages sum u₀ + h Q F, with the newest slope at the start. `update` subtracts U from
    // that, and applies the Newton matrix to the difference.
    let mut weights = over_points(&rule, rule.q().clone(), 0.0);
    weights.columns_range_mut(1..).fill(0.0);
    let weights = vec![weights];
    let mut coefficients = Coefficients::triangular(rule, &weights, std::slice::from_ref(&weights));
    coefficients.predictor.stages = coefficients.correction(0).stages.clone();
    if !block.is_empty() {
        coefficients.eigenbasis = Some(Eigenbasis::new(&block)?);
    }
    Ok(coefficients)
}

/// Constants. Computing them takes as long as a dozen steps of a small problem.
fn radau_coefficients(nodes: usize) -> Result<Arc<Coefficients>> {
    static USUAL: [OnceLock<Option<Arc<Coefficients>>>; 10] = [const { OnceLock::new() }; 10];
    let compute = || coefficients(Collocation::new(Nodes::RadauRight, nodes)?, None).map(Arc::new);
    let known = (USUAL.get(nodes)).and_then(|usual| usual.get_or_init(|| compute().ok()).clone());
    known.map_or_else(compute, Ok)
}

impl<P: Implicit<S>, S: State> Sweeper<S> for DiagonalizedSweeper<P, S> {}

impl<P: Implicit<S>, S: State> SealedSweeper<S> for DiagonalizedSweeper<P, S> {
    type Problem = LinearizedProblem<P, S>;
    core_accessors!();

    fn validate_settings(&self) -> Result<()> {
        let problem = &self.core.workers.main.problem;
        problem.validate()?;
        check_constraints(problem.mass_kind(), "sweeper", || {
            self.core.coefficients.rule.ends_on_node()
        })
    }
}

/// One state per node, and a real and an imaginary part per eigenvalue.
#[inline(always)]
fn work_states<'a, S: State>(
    scratch: &'a mut Scratch<S>,
    basis: &Eigenbasis,
    like: &S,
) -> (&'a mut [S], &'a mut [S]) {
    let nodes = basis.vectors.nrows();
    let states = scratch.slice(nodes + 2 * basis.values.len(), like);
    states.split_at_mut(nodes)
}

/// Overwrites `residuals` with (I ⊗ M − h B ⊗ J)⁻¹ times them, and adds that to `values`.
#[inline]
fn update<P: Implicit<S>, S: State>(
    workers: &mut NodeWorkers<LinearizedProblem<P, S>, S>,
    basis: &Eigenbasis,
    h: f64,
    values: &mut [S],
    residuals: &mut [S],
    modes: &mut [S],
) -> Result<()> {
    for (row, &place) in basis.places.iter().enumerate() {
        multiply_row(&basis.inverse, row, residuals.iter(), &mut modes[place]);
    }
    let data = NodeData::of([&mut *modes, &mut [], &mut []]);
    workers.for_each_node(
        NodeTask::Solve,
        basis.values.len(),
        data,
        |problem, index, data| {
            let [mode, ..] = data.per_node;
            let (shift, (re, im)) = (h * basis.values[index], mode.split_at_mut(1));
            problem.solve_pencil(shift, &mut re[0], &mut im[0])
        },
    )?;
    for (node, (residual, value)) in residuals.iter_mut().zip(values).enumerate() {
        require_same_shape(value, &modes[basis.places[node]])?;
        let coordinates = basis.places.iter().map(|&place| &modes[place]);
        multiply_row(&basis.vectors, node, coordinates, residual);
        value.add_scaled(1.0, residual);
    }
    Ok(())
}

#[inline(always)]
fn multiply_row<'a, S: State + 'a>(
    matrix: &DMatrix<f64>,
    row: usize,
    states: impl Iterator<Item = &'a S>,
    out: &mut S,
) {
    let weights = matrix.as_slice()[row..].iter().step_by(matrix.nrows());
    let mut terms = weights.copied().zip(states);
    if let Some(first) = terms.next() {
        out.set_combination(first, terms);
    }
}
