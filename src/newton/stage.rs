//! Newton's method for the equation of one stage, u − h f(t, u) = b, and when that is solved.

use std::ops::ControlFlow;

use super::iteration::{Nonlinear, iterate};
use super::settings::Settings;
use crate::error::{Error, Result};
use crate::linear::{Differentiable, Mass, NewtonMatrix, Point, Signs, not_linear, typical_size};
use crate::state::{State, component_at, component_count, larger};
use crate::tolerance::{Monitor, Norm, Verdict, underflow, within};

/// A component of a system is measured against this many times its own size, but at most against
/// the size of the largest.
const SPREAD: f64 = 8.0;
/// The round-off in a residual, in units of the precision times the size of its terms.
const RESIDUAL_NOISE: f64 = 8.0;
/// The bits of the step size that a linear problem is factored at.
const STEP_BITS: u32 = 40;
/// By how much the probes of [`Solve::is_explained`] move the components, one after the other.
/// Uneven amounts excite the stiff modes.
const SHARES: [f64; 5] = [2.0, 0.6, 1.0, 1.7, 0.8];

/// M (u − b) = h f(time, u).
pub(super) struct Stage<'a, S> {
    pub(super) time: f64,
    pub(super) h: f64,
    pub(super) b: &'a S,
    /// M, unless it is the identity.
    pub(super) mass: Option<&'a Mass>,
    /// ‖M‖ + |h| ‖A‖, if f is linear and its matrix A is stored.
    pub(super) linear_norm: Option<f64>,
}

impl<'a, S: State> Stage<'a, S> {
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

    /// The size of a row of M.
    pub(super) fn inertia(&self, row: usize) -> f64 {
        self.mass.map_or(1.0, |mass| mass.row_norm(row))
    }

    /// Writes r = M (b − u) + h f, and returns its max norm.
    #[inline(always)]
    pub(super) fn residual(&self, u: &S, slope: &S, residual: &mut S) -> f64 {
        match self.mass {
            None => residual.set_combination((1.0, self.b), [(-1.0, u), (self.h, slope)]),
            Some(mass) => {
                for row in 0..component_count(u) {
                    let moved =
                        mass.row_times(row, |j| component_at(self.b, j) - component_at(u, j));
                    residual.set_component(row, moved + self.h * component_at(slope, row));
                }
            }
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
    pub(super) stage: &'a Stage<'a, S>,
    pub(super) f: &'a mut F,
    pub(super) matrix: &'a mut M,
    pub(super) settings: &'a Settings,
    pub(super) norm: Norm<'a>,
    pub(super) u: &'a mut S,
    /// f at `u`.
    slope: &'a mut S,
    /// The residual at `u`, until a solve turns it into the update.
    pub(super) work: &'a mut S,
    pub(super) spare: [&'a mut S; 3],
    norms: MaxNorms,
    keeps_jacobian: bool,
    /// The worst signs of the matrices so far.
    signs: Signs,
}

#[derive(Clone, Copy, Default)]
struct MaxNorms {
    b: f64,
    u: f64,
    update: f64,
    last_update: f64,
    residual: f64,
    last_residual: f64,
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
        stage: &'a Stage<'a, S>,
        (f, matrix): (&'a mut F, &'a mut M),
        (settings, limit): (&'a Settings, usize),
        [u, slope, work, spare @ ..]: [&'a mut S; 6],
    ) -> Result<Signs> {
        let (time, norm, residual) = (
            stage.time,
            settings.norm(u)?,
            stage.residual(u, slope, work),
        );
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
            norm,
            u,
            slope,
            work,
            spare,
            norms,
            keeps_jacobian: false,
            signs: Signs::Positive,
        };
        match iterate(&mut solve, limit, f64::INFINITY)? {
            (true, _) => Ok(solve.signs),
            (false, updates) => Err(Error::SolveFailed {
                time,
                iterations: updates.count(),
                residual: solve.norms.residual,
            }),
        }
    }

    /// The size that the tolerance of a residual refers to, as a whole or in component `index`.
    ///
    /// It follows b, since near a singular matrix u runs away, and must not take the bound along.
    #[inline(always)]
    fn residual_scale(&self, index: Option<usize>) -> f64 {
        let whole = self.norms.u.min(2.0 * self.norms.b);
        match self.norm.components.zip(index) {
            Some((components, index)) => {
                whole.min(self.spread() * components.size(self.stage.b, index))
            }
            None => whole,
        }
    }

    #[inline(always)]
    fn spread(&self) -> f64 {
        if self.norm.each.is_empty() {
            SPREAD
        } else {
            1.0
        }
    }

    /// The error that is accepted in u, as a whole or in component `index`.
    #[inline(always)]
    fn weight(&self, index: Option<usize>) -> f64 {
        let Some((components, index)) = self.norm.components.zip(index) else {
            return self.norm.whole_weight::<S>(self.norms.u);
        };
        let own = components
            .size(self.u, index)
            .max(components.size(self.stage.b, index));
        self.norm
            .weight::<S>(index, self.norms.u.min(self.spread() * own))
    }

    /// The residual that needs no explanation: the tolerance, and the share `slack` of the size.
    #[inline(always)]
    fn residual_bound(&self, index: Option<usize>, slack: f64) -> f64 {
        let scale = self.residual_scale(index);
        match self.norm.components.zip(index) {
            Some((components, index)) => {
                self.norm.weight::<S>(index, scale)
                    + slack * (scale + components.size(self.stage.b, index))
            }
            None => self.norm.whole_weight::<S>(scale) + slack * (scale + self.norms.b),
        }
    }

    #[inline(always)]
    fn residual_is_within(&self, slack: f64) -> bool {
        let Some(components) = self.norm.components else {
            return within(self.norms.residual, self.residual_bound(None, slack));
        };
        let fits =
            |index| components.size(self.work, index) <= self.residual_bound(Some(index), slack);
        components.indices().all(fits)
    }

    /// Whether the residual of a linear problem is at the round-off of its terms, ε (‖b‖ + ‖I − h A‖ ‖u‖).
    /// One far above it shows that f is not linear.
    #[inline(always)]
    fn is_at_linear_round_off(&self, matrix_norm: f64, is_first: bool) -> Result<bool> {
        let MaxNorms {
            b,
            u,
            update,
            last_update,
            residual,
            ..
        } = self.norms;
        let noise = RESIDUAL_NOISE * S::PRECISION * (self.stage.mass_norm() * b + matrix_norm * u);
        let from_rounded_h = (0.5_f64.powi(STEP_BITS as i32) + S::PRECISION) * matrix_norm * update;
        if !self.settings.limits_updates() && residual > 1e3 * (noise + from_rounded_h) {
            return Err(not_linear(self.stage.time, residual));
        }
        // Near a singular matrix the iterates grow, and the noise with them.
        Ok(residual <= noise && (is_first || update <= 0.5 * last_update))
    }

    /// As [`is_explained`](Self::is_explained), with a mass matrix.
    #[inline(never)]
    fn is_explained_with(&mut self, mass: &Mass) -> bool {
        let (norm, size, u, b, stage) =
            (self.norm, self.norms.u, &*self.u, self.stage.b, self.stage);
        let allowed = |real: usize| match norm.components {
            Some(components) => {
                let index = components.index_of(real);
                // Elimination leaves round-off of the largest component's round-off in the others.
                norm.weight::<S>(
                    index,
                    components.size(u, index).max(components.size(b, index)),
                ) + 1e3 * S::PRECISION.powi(2) * size
            }
            None => norm.whole_weight::<S>(size),
        };
        let f = &mut |u: &S, slope: &mut S| self.f.slope(stage.time, u, slope);
        let [residual, probe, change] = &mut self.spare;
        residual.set_to(self.work);
        mass.explains(
            f,
            (stage.h, &allowed),
            [u, self.slope],
            [residual, probe, change],
        )
    }

    /// Whether an error δ within the tolerance, or in the last third of the digits of u, accounts
    /// for the residual: |rᵢ| ≤ its bound + |rᵢ(u + δ) − rᵢ(u)| in each component.
    ///
    /// That is measured on f, so a wrong Jacobian cannot make a large residual look harmless. One
    /// change may cancel by chance. So a system gets a second probe, and in a field each
    /// component is allowed the round-off of the largest change.
    #[inline(always)]
    fn is_explained(&mut self, iteration: usize) -> bool {
        let (slack, components) = (coarse_precision::<S>(), self.norm.components);
        let unknown = |real: usize| components.map(|components| components.index_of(real));
        let reals = 0..component_count(self.u);
        let mut is_explained = false;
        // Iterates at round-off may cycle, and the probes must not.
        let stretch = 1.0 + (0.618 * iteration as f64) % 1.0;
        for round in 0..if components.is_some() { 2 } else { 1 } {
            for (real, share) in reals.clone().zip(SHARES[2 * round..][..3].iter().cycle()) {
                let share = stretch * share;
                let (residual, x) = (component_at(self.work, real), component_at(self.u, real));
                let towards_root =
                    (share * (slack * x.abs() + self.weight(unknown(real)))).copysign(residual);
                // No component changes its sign, so as to stay in f's domain.
                let shift = if residual.abs() <= self.residual_bound(unknown(real), slack) {
                    -share * slack * x
                } else if towards_root / x <= -1.0 {
                    -towards_root
                } else {
                    towards_root
                };
                self.spare[0].set_component(real, x + shift);
            }
            let [probe, change, _] = &mut self.spare;
            if self.f.slope(self.stage.time, probe, change).is_err() {
                change.set_to(self.u);
                continue;
            }
            change.add_scaled(-1.0, self.slope);
            change.scale_by(self.stage.h);
            probe.add_scaled(-1.0, self.u);
            change.add_scaled(-1.0, probe);
            let largest_change = change.max_norm();
            if !largest_change.is_finite() {
                continue;
            }
            let shared = match components {
                // Row exchanges mix the round-off of one residual into all the others.
                Some(_) => {
                    16.0 * S::PRECISION
                        * self
                            .norms
                            .last_residual
                            .min(S::PRECISION * self.norms.u * 64.0)
                }
                None => {
                    S::PRECISION / (slack + self.weight(None) / typical_size(self.u))
                        * largest_change
                }
            };
            is_explained = true;
            for real in reals.clone() {
                let bound = self.residual_bound(unknown(real), slack) + shared;
                match component_at(self.work, real).abs()
                    <= bound + component_at(self.spare[1], real).abs()
                {
                    true => self.work.set_component(real, 0.0),
                    false => is_explained = false,
                }
            }
            if is_explained {
                return true;
            }
        }
        self.stage.residual(self.u, self.slope, self.work);
        is_explained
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
        (self.matrix).set_up(
            self.f,
            &Point { time, u, slope },
            self.stage.h,
            self.keeps_jacobian,
        )?;
        self.matrix.solve(self.f, self.work)?;
        self.signs = match (self.matrix.signs(), self.signs) {
            (Signs::Positive, Signs::Positive) => Signs::Positive,
            (Signs::Positive, _) => Signs::NegativeMinor,
            (latest, _) => latest,
        };
        let update = self.work.max_norm();
        // The full update is what is measured, or a short step would pass for convergence.
        let is_cut = DAMPED || self.settings.limits_updates();
        if is_cut {
            self.slope.set_to(self.work);
            self.settings.limit(self.u, self.work)?;
        }
        let length = if DAMPED { self.search_line()? } else { 1.0 };
        self.u.add_scaled(length, self.work);
        if is_cut {
            self.work.set_to(self.slope);
        }
        self.norms.u = self.u.max_norm();
        let measure = match self.norm.components {
            Some(components) => {
                let ratio = |index| components.size(self.work, index) / self.weight(Some(index));
                components.indices().map(ratio).fold(0.0, larger)
            }
            None => update / self.weight(None),
        };
        self.f.slope(time, self.u, self.slope)?;
        let (residual, norms) = (
            self.stage.residual(self.u, self.slope, self.work),
            &mut self.norms,
        );
        norms.last_residual = std::mem::replace(&mut norms.residual, residual);
        norms.last_update = std::mem::replace(&mut norms.update, update);
        let is_near = residual <= 1e-3 * norms.last_residual
            || (!self.keeps_jacobian && update <= 1e-5 * norms.u);
        self.keeps_jacobian = is_near && !DAMPED;
        // A wild update, larger than u, must not pass for fast convergence of the next.
        Ok(if update > norms.u && norms.u > 0.0 {
            measure * (norms.u / update)
        } else {
            measure
        })
    }

    /// A stage is solved if its residual is within the tolerance, or if the updates have died down
    /// and the residual [is explained](Self::is_explained).
    #[inline(always)]
    fn decide(&mut self, verdict: Verdict, updates: &Monitor) -> Result<ControlFlow<bool>> {
        let MaxNorms {
            b,
            u,
            update,
            residual,
            ..
        } = self.norms;
        if !residual.is_finite() {
            return Ok(ControlFlow::Break(false));
        }
        // A solution that decays ends among numbers that have too few digits for any bound.
        let has_vanished =
            u + update <= underflow::<S>() && residual <= underflow::<S>() / S::PRECISION;
        // With M, the residual is not in the units of u.
        let is_small = self
            .stage
            .mass
            .map_or_else(|| self.residual_is_within(0.0), |_| residual == 0.0);
        if is_small || has_vanished {
            return Ok(ControlFlow::Break(true));
        }
        let mut has_settled = match verdict {
            Verdict::Converged => true,
            Verdict::Continue => false,
            Verdict::Stalled | Verdict::Diverged => {
                updates.rate().is_some_and(|rate| rate >= 0.9)
                    && update <= S::PRECISION.sqrt() * larger(u, b)
            }
        };
        if let Some(matrix_norm) = self.stage.linear_norm
            && self.is_at_linear_round_off(matrix_norm, updates.count() == 1)?
        {
            if self.norm.components.is_none() {
                return Ok(ControlFlow::Break(true));
            }
            has_settled = true;
        }
        if let Some(mass) = self.stage.mass {
            let is_solved = has_settled && self.is_explained_with(mass);
            return Ok(if is_solved {
                ControlFlow::Break(true)
            } else {
                ControlFlow::Continue(())
            });
        }
        Ok(
            match has_settled
                && (self.residual_is_within(coarse_precision::<S>())
                    || self.is_explained(updates.count()))
            {
                true => ControlFlow::Break(true),
                false => ControlFlow::Continue(()),
            },
        )
    }
}

/// The precision of a number without the last third of its digits.
#[inline(always)]
fn coarse_precision<S: State>() -> f64 {
    S::PRECISION.powf(2.0 / 3.0)
}
