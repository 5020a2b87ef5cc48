//! Newton's method for the equation of one stage, M (u − b) = h f(t, u).

use std::ops::ControlFlow;

use super::acceptance::{Acceptance, MaxNorms, RESIDUAL_NOISE, coarse_precision};
use super::iteration::{Nonlinear, iterate};
use super::settings::SolveSettings;
use crate::error::{Error, Result};
use crate::linear::{BasePoint, Differentiable, Mass, NewtonMatrix, Signs};
use crate::state::{State, component_at, component_count, is_small, larger};
use crate::tolerance::{Monitor, Verdict, underflow};

/// The bits of the step size that a linear problem is factored at.
pub(super) const STEP_BITS: u32 = 40;

/// M (u − b) = h f(time, u).
pub(super) struct StageEquation<'a, S> {
    pub(super) time: f64,
    pub(super) h: f64,
    pub(super) b: &'a S,
    /// M, unless it is the identity.
    pub(super) mass: Option<&'a Mass>,
    /// ‖M‖ + |h| ‖A‖, if f is linear and its matrix A is stored.
    pub(super) linear_norm: Option<f64>,
}

impl<'a, S: State> StageEquation<'a, S> {
    #[inline(always)]
    pub(super) fn new(time: f64, h: f64, b: &'a S) -> Self {
        Self {
            time,
            h,
            b,
            mass: None,
            linear_norm: None,
        }
    }

    #[inline(always)]
    pub(super) fn mass_norm(&self) -> f64 {
        self.mass.map_or(1.0, Mass::norm)
    }

    /// The size of a row of M, with the sign of its diagonal entry.
    pub(super) fn inertia(&self, row: usize) -> f64 {
        self.mass.map_or(1.0, |mass| {
            let diagonal = mass.row_times(row, |column| f64::from(column == row));
            mass.row_norm(row) * if diagonal < 0.0 { -1.0 } else { 1.0 }
        })
    }

    /// Writes r = M (b − u) + h f, and returns its max norm.
    #[inline(always)]
    pub(super) fn residual(&self, u: &S, slope: &S, residual: &mut S) -> f64 {
        if self.mass.is_none() && const { !is_small::<S>() } {
            residual.set_combination((1.0, self.b), [(-1.0, u), (self.h, slope)]);
            return residual.max_norm();
        }
        let way = |j: usize| component_at(self.b, j) - component_at(u, j);
        for row in 0..component_count(u) {
            let moved = match self.mass {
                Some(mass) => mass.row_times(row, way),
                None => way(row),
            };
            residual.set_component(row, moved + self.h * component_at(slope, row));
        }
        residual.max_norm()
    }
}

/// `h` without its last bits, in which the steps of a uniform grid differ.
pub(super) fn rounded(h: f64) -> f64 {
    let dropped = f64::MANTISSA_DIGITS - STEP_BITS;
    f64::from_bits((h.to_bits().wrapping_add(1 << (dropped - 1))) >> dropped << dropped)
}

/// One run of Newton's method on a stage. If it is `DAMPED`, a line search scales each update.
pub(super) struct Solve<'a, F: ?Sized, M, S, const DAMPED: bool> {
    pub(super) stage: &'a StageEquation<'a, S>,
    pub(super) f: &'a mut F,
    pub(super) matrix: &'a mut M,
    pub(super) settings: &'a SolveSettings,
    pub(super) test: Acceptance<'a>,
    pub(super) u: &'a mut S,
    /// f at `u`.
    slope: &'a mut S,
    /// The residual at `u`, until a solve turns it into the update.
    pub(super) work: &'a mut S,
    /// A state for the last update if that is measured by component, and three if it is `DAMPED`.
    pub(super) spare: &'a mut [S],
    /// How often the line searches may still halve an update.
    pub(super) halvings: usize,
    keeps_jacobian: bool,
    /// Whether the residual alone shows that `u` is a root.
    is_solved: bool,
    /// Whether the problem is linear, and the residual as a whole at round-off.
    is_at_round_off: bool,
    /// The worst signs of the matrices so far.
    signs: Signs,
}

impl<'a, F, M, S, const DAMPED: bool> Solve<'a, F, M, S, DAMPED>
where
    F: Differentiable<S> + ?Sized,
    M: NewtonMatrix<F, S>,
    S: State,
{
    /// Makes up to `limit` updates of `u`, whose f is `slope` before and after. Returns the
    /// signs of the matrix near the root, and no better than a negative minor if an iterate had one.
    #[inline(always)]
    pub(super) fn run(
        stage: &'a StageEquation<'a, S>,
        (f, matrix): (&'a mut F, &'a mut M),
        (settings, [limit, halvings]): (&'a SolveSettings, [usize; 2]),
        [u, slope]: [&'a mut S; 2],
        scratch: &'a mut [S],
    ) -> Result<Signs> {
        let [work, spare @ ..] = scratch else {
            unreachable!("there is scratch")
        };
        let (time, norm) = (stage.time, settings.norm(u)?);
        let residual = stage.residual(u, slope, work);
        // Any other guess gets an update: with short steps, accepting it would freeze the solution.
        if residual == 0.0 {
            return Ok(Signs::Positive);
        }
        if !residual.is_finite() {
            return Err(Error::NonFinite { time });
        }
        let norms = MaxNorms {
            b: stage.b.max_norm(),
            residual,
            ..MaxNorms::default()
        };
        let mut solve = Self {
            stage,
            f,
            matrix,
            settings,
            test: Acceptance { norm, norms },
            u,
            slope,
            work,
            spare,
            halvings,
            keeps_jacobian: false,
            is_solved: false,
            is_at_round_off: false,
            signs: Signs::Positive,
        };
        match iterate(&mut solve, limit, f64::INFINITY)? {
            (true, _) => Ok(solve.signs),
            (false, updates) => Err(Error::SolveFailed {
                time,
                iterations: updates.count(),
                residual: solve.test.norms.residual,
            }),
        }
    }

    /// Whether the problem is linear and its residual round-off: as a whole, and in each row of a
    /// system.
    #[inline(always)]
    fn solves_linear_problem(&mut self) -> Result<bool> {
        let (stage, is_whole_update) = (self.stage, !self.settings.limits_updates());
        self.is_at_round_off = self.test.is_at_linear_round_off(stage, is_whole_update)?;
        let (share, states) = (RESIDUAL_NOISE * S::PRECISION, [self.u, stage.b, self.work]);
        Ok(self.is_at_round_off
            && (self.test.norm.components.is_none()
                || stage.mass.is_none()
                    && self.matrix.is_backward_stable([stage.h, share], states)))
    }

    /// See [`Acceptance::is_explained`].
    #[inline(always)]
    fn is_explained(&mut self, iteration: usize) -> bool {
        let (test, stage) = (self.test, self.stage);
        let f = &mut |u: &S, slope: &mut S| self.f.slope(stage.time, u, slope);
        let Some([probe, change]) = self.matrix.scratch() else {
            // On copies, so that no address of the iteration's own values escapes.
            let (b, u, slope) = (&stage.b.clone(), &self.u.clone(), &self.slope.clone());
            let work = [&mut self.work.clone(), &mut u.clone(), &mut u.clone()];
            return test.is_explained(
                &StageEquation { b, ..*stage },
                f,
                [u, slope],
                work,
                iteration,
            );
        };
        let work = [&mut *self.work, probe, change];
        test.is_explained(stage, f, [self.u, self.slope], work, iteration) || {
            stage.residual(self.u, self.slope, self.work);
            false
        }
    }
}

impl<F, M, S, const DAMPED: bool> Nonlinear for Solve<'_, F, M, S, DAMPED>
where
    F: Differentiable<S> + ?Sized,
    M: NewtonMatrix<F, S>,
    S: State,
{
    #[inline(always)]
    fn update(&mut self) -> Result<f64> {
        let (time, u, slope) = (self.stage.time, &*self.u, &*self.slope);
        let point = BasePoint { time, u, slope };
        (self.matrix).set_up(self.f, &point, self.stage.h, self.keeps_jacobian)?;
        self.matrix.solve(self.f, self.work)?;
        self.signs = match (self.matrix.signs(), self.signs) {
            (Signs::Positive, Signs::Positive) => Signs::Positive,
            (Signs::Positive, _) => Signs::NegativeMinor,
            (latest, _) => latest,
        };
        let update = self.work.max_norm();
        if DAMPED || !M::IS_ON_STACK && self.settings.limits_updates() {
            // The full update is what is measured, or a short step would pass for convergence.
            self.slope.set_to(self.work);
            self.settings.limit(self.u, self.work)?;
            let length = if DAMPED { self.search_line()? } else { 1.0 };
            self.u.add_scaled(length, self.work);
            self.work.set_to(self.slope);
        } else {
            self.u.add_scaled(1.0, self.work);
        }
        let norms = &mut self.test.norms;
        norms.u = self.u.max_norm();
        norms.last_update = std::mem::replace(&mut norms.update, update);
        if self.test.norm.components.is_some() {
            self.spare[0].set_to(self.work);
        }

        self.f.slope(time, self.u, self.slope)?;
        let residual = self.stage.residual(self.u, self.slope, self.work);
        let norms = &mut self.test.norms;
        norms.last_residual = std::mem::replace(&mut norms.residual, residual);
        // A solution that decays ends among numbers that have too few digits for any bound.
        let has_vanished =
            norms.u + update <= underflow::<S>() && residual <= underflow::<S>() / S::PRECISION;
        if has_vanished
            || self.test.has_small_residual(self.stage, self.work, 0.0)
            || self.solves_linear_problem()?
        {
            self.is_solved = true;
            return Ok(0.0);
        }
        let norms = &self.test.norms;
        let is_near = residual <= 1e-3 * norms.last_residual
            || (!self.keeps_jacobian && update <= 1e-5 * norms.u);
        self.keeps_jacobian = is_near && !DAMPED;
        Ok(self
            .test
            .measure(self.spare.first(), [self.u, self.stage.b]))
    }

    /// A stage is solved if its residual is within the tolerance, or if the updates have died down
    /// and the residual [is explained](Acceptance::is_explained).
    #[inline(always)]
    fn decide(&mut self, verdict: Verdict, updates: &Monitor) -> Result<ControlFlow<bool>> {
        let (test, stage, norms) = (self.test, self.stage, self.test.norms);
        if self.is_solved || !norms.residual.is_finite() {
            return Ok(ControlFlow::Break(self.is_solved));
        }
        let has_settled = match verdict {
            Verdict::Converged => true,
            Verdict::Continue => false,
            Verdict::Stalled | Verdict::Diverged => {
                updates.rate().is_some_and(|rate| rate >= 0.9)
                    && norms.update <= S::PRECISION.sqrt() * larger(norms.u, norms.b)
            }
        };
        if DAMPED && self.halvings == 0 && !has_settled {
            return Ok(ControlFlow::Break(false));
        }
        // The matrix has a rounded h, so early updates may leave a small component short of digits
        // that the whole residual does not show. Without M, its own row has just said so.
        let is_at_round_off = self.is_at_round_off && (stage.mass.is_some() || updates.count() > 2);
        let is_solved = (has_settled || is_at_round_off)
            && (test.has_small_residual(stage, self.work, coarse_precision::<S>())
                || self.is_explained(updates.count()));
        Ok(match is_solved {
            true => ControlFlow::Break(true),
            false => ControlFlow::Continue(()),
        })
    }
}
