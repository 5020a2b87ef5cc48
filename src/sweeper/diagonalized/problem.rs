//! A problem with its frozen Jacobian, as diagonalised sweeps see it.

use num_complex::Complex64;

use super::{update, work_states};
use crate::error::{Error, Result};
use crate::lanes::{LaneSpans, Sum};
use crate::problem::{
    FrozenJacobian, Implicit, MassKind, SolverCounts, derivative, evaluate_times_mass,
};
use crate::state::{Scratch, State};
use crate::sweeper::{NodeValues, SolveGuess, SweepContext, SweepProblem, SweepStages};

/// A problem that freezes its Jacobian when it is first needed, on whichever thread that is.
#[derive(Debug)]
pub struct LinearizedProblem<P, S> {
    pub(super) problem: P,
    point: Option<(f64, S)>,
    frozen: bool,
    /// The longest step for which the band or pattern is known to do.
    checked_step: f64,
    /// The calls of f from here, for a problem that does not count.
    pub(super) calls: usize,
    /// The counts that the problem came with, and how to read them.
    pub(super) inherited: SolverCounts,
    counts: fn(&P) -> SolverCounts,
    scratch: Scratch<S>,
}

impl<P: Clone, S: Clone> Clone for LinearizedProblem<P, S> {
    fn clone(&self) -> Self {
        Self {
            problem: self.problem.clone(),
            point: self.point.clone(),
            // A clone of the problem may start without its caches.
            frozen: false,
            checked_step: self.checked_step,
            calls: 0,
            inherited: (self.counts)(&self.problem),
            counts: self.counts,
            scratch: Scratch::default(),
        }
    }
}

impl<P: Implicit<S>, S> LinearizedProblem<P, S> {
    pub(super) fn new(problem: P) -> Result<Self> {
        let mut linearized = Self {
            calls: 0,
            inherited: problem.solver_counts(),
            counts: P::solver_counts,
            scratch: Scratch::default(),
            problem,
            point: None,
            frozen: false,
            checked_step: 0.0,
        };
        linearized.jacobian()?;
        Ok(linearized)
    }

    #[inline(always)]
    pub(super) fn jacobian(&mut self) -> Result<&mut dyn FrozenJacobian<S>> {
        let Some(jacobian) = self.problem.frozen_jacobian() else {
            let why = "a diagonalised sweep needs its Jacobian; use `Newton`";
            return Err(Error::invalid("problem", "a solve alone", why));
        };
        if let (false, Some((t, u))) = (self.frozen, &self.point) {
            jacobian.freeze(*t, u)?;
            self.frozen = true;
        }
        Ok(jacobian)
    }
}

impl<P: Implicit<S>, S: State> LinearizedProblem<P, S> {
    #[inline(always)]
    pub(super) fn slope_times_mass(&mut self, t: f64, u: &S, f: &mut S) -> Result<()> {
        self.calls += 1;
        evaluate_times_mass(&mut self.problem, t, u, f)
    }

    /// Overwrites x with (M − shift J)⁻¹ x. A real shift leaves `im` alone.
    #[inline(always)]
    pub(super) fn solve_pencil(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()> {
        // A user's wrapper may hand on the Jacobian of a problem whose M it hides.
        match (self.problem.mass_kind(), shift.im == 0.0) {
            (MassKind::Identity, true) => self.jacobian()?.solve_shifted(shift.re, re),
            (MassKind::Identity, false) => self.jacobian()?.solve_complex_shifted(shift, re, im),
            (_, true) => self.jacobian()?.solve_pencil(shift.re, re),
            (_, false) => self.jacobian()?.solve_complex_pencil(shift, re, im),
        }
    }

    /// The part of f(t, u) that no u′ accounts for, f − M G f, which is how far the constraints are off.
    fn violation(&mut self, t: f64, u: &S) -> Result<&mut S> {
        let [violation, range] = self.scratch.array(u);
        self.calls += 1;
        evaluate_times_mass(&mut self.problem, t, u, violation)?;
        range.set_to(violation);
        self.problem.divide_by_mass(range)?;
        self.problem.multiply_by_mass(range)?;
        violation.add_scaled(-1.0, range);
        Ok(violation)
    }
}

impl<P: Implicit<S>, S: State> SweepProblem<S> for LinearizedProblem<P, S> {
    crate::sweeper::implicit::constraint_methods!(problem);

    #[inline(always)]
    fn check_structure(&mut self, h: f64) -> Result<()> {
        if h.abs() > self.checked_step {
            self.jacobian()?.check_structure(h)?;
            self.checked_step = 1.01 * h.abs();
        }
        Ok(())
    }

    /// A sweep meets the constraints only to first order, so their violation c counts too: the
    /// residual r becomes G M r + (M − h J)⁻¹ h c.
    fn constrain_residual(&mut self, t: f64, h: f64, value: &S, residual: &mut S) -> Result<()> {
        self.keep_differential_part(residual)?;
        self.violation(t, value)?.scale_by(h);
        let mut held = std::mem::take(&mut self.scratch);
        let [error, unused] = held.array(value);
        let result = self.solve_pencil(h.into(), error, unused);
        residual.add_scaled(1.0, error);
        self.scratch = held;
        result
    }

    #[inline(always)]
    fn slope(&mut self, _part: usize, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.calls += 1;
        derivative(&mut self.problem, t, u, du)
    }

    #[inline(always)]
    fn restart(&mut self, t: f64, start: &S) {
        self.frozen = false;
        match &mut self.point {
            Some((time, point)) => {
                *time = t;
                point.set_to(start);
            }
            None => self.point = Some((t, start.clone())),
        }
    }

    fn sweep<const W: usize>(
        context: &mut SweepContext<'_, Self, S>,
        sweep: &SweepStages,
        spans: &LaneSpans<W>,
        iterate: &mut NodeValues<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        let Some(basis) = &context.coefficients.eigenbasis else {
            return Ok(());
        };
        // The predictor is one iteration from the start value at every node, so it reads the slopes
        // that `spread` has just evaluated.
        let predicts = sweep.guess == SolveGuess::Neighbour;
        if predicts {
            context.spread(spans, iterate)?;
        }
        let source = if predicts { &iterate.slopes } else { source };
        let (residuals, modes) = work_states(context.scratch, basis, &iterate.values[0][0]);
        for (stage, residual) in sweep.stages.iter().zip(residuals.as_chunks_mut().0) {
            let (forcing, fresh) = (
                Sum(&stage.forcing, source),
                Sum(&stage.fresh, &iterate.slopes),
            );
            spans.integrate(residual, &iterate.values[0], forcing, fresh);
        }
        let values = iterate.values[1..=residuals.len()].as_flattened_mut();
        let (span, problem) = (spans.spans[0], &mut context.workers.main);
        let h = span.length;
        for (residual, value) in residuals.iter_mut().zip(&*values) {
            residual.add_scaled(-1.0, value);
            problem.problem.multiply_by_mass(residual)?;
        }
        if problem.has_constraints() {
            // Newton's method for the constraints c asks for h B c on the right.
            for (node, (value, stage)) in values.iter().zip(&sweep.stages).enumerate() {
                let violation = problem.violation(span.at(stage.position), value)?;
                for (residual, weight) in residuals.iter_mut().zip(basis.matrix.column(node).iter())
                {
                    residual.add_scaled(h * weight, violation);
                }
            }
        }
        update(context.workers, basis, h, values, residuals, modes)?;
        if sweep.stages.iter().any(|stage| stage.slope.is_some()) {
            context.evaluate_nodes(spans, iterate)?;
        }
        Ok(())
    }
}
