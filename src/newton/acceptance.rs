//! When the equation of a stage counts as solved.

use super::stage::{STEP_BITS, StageEquation};
use crate::error::Result;
use crate::linear::{not_linear, typical_size};
use crate::state::{State, component_at, component_count, larger, smaller};
use crate::tolerance::{Norm, within};

/// A component of a system is measured against this many times its own size, but at most against
/// the size of the largest.
const SPREAD: f64 = 8.0;
/// The round-off in a residual, in units of the precision times the size of its terms.
pub(super) const RESIDUAL_NOISE: f64 = 8.0;
/// By how much the probes of [`Acceptance::is_explained`] move the components, one after the
/// other. Uneven amounts excite the stiff modes.
const SHARES: [f64; 5] = [2.0, 0.6, 1.0, 1.7, 0.8];

/// The tolerance of a solve, and how its iteration stands.
#[derive(Clone, Copy)]
pub(super) struct Acceptance<'a> {
    pub(super) norm: Norm<'a>,
    pub(super) norms: MaxNorms,
}

#[derive(Clone, Copy, Default)]
pub(super) struct MaxNorms {
    pub(super) b: f64,
    pub(super) u: f64,
    pub(super) update: f64,
    pub(super) last_update: f64,
    pub(super) residual: f64,
    pub(super) last_residual: f64,
}

impl Acceptance<'_> {
    #[inline(always)]
    fn spread(&self) -> f64 {
        if self.norm.each.is_empty() {
            SPREAD
        } else {
            1.0
        }
    }

    /// The error that is accepted in the unknown `index` of u, or in the whole of a field.
    #[inline(always)]
    fn weight<S: State>(&self, index: usize, [u, b]: [&S; 2]) -> f64 {
        let Some(components) = self.norm.components else {
            return self.norm.whole_weight::<S>(self.norms.u);
        };
        let own = larger(components.size(u, index), components.size(b, index));
        (self.norm).weight::<S>(index, smaller(self.norms.u, self.spread() * own))
    }

    /// The residual that needs no explanation: the tolerance, and the share `slack` of the size.
    ///
    /// That size follows b, since near a singular matrix u runs away, and must not take the bound
    /// along.
    #[inline(always)]
    fn residual_bound<S: State>(&self, index: usize, b: &S, slack: f64) -> f64 {
        let whole = smaller(self.norms.u, 2.0 * self.norms.b);
        let (weight, size) = match self.norm.components {
            Some(components) => {
                let own = components.size(b, index);
                let scale = smaller(whole, self.spread() * own);
                (self.norm.weight::<S>(index, scale), scale + own)
            }
            None => (self.norm.whole_weight::<S>(whole), whole + self.norms.b),
        };
        if slack == 0.0 {
            weight
        } else {
            weight + slack * size
        }
    }

    /// The size of the `update` that has led to u, in tolerances. Of a field, its norm will do.
    #[inline(always)]
    pub(super) fn measure<S: State>(&self, update: Option<&S>, values: [&S; 2]) -> f64 {
        let mut measure = 0.0;
        match self.norm.components.zip(update) {
            Some((components, update)) => {
                for index in components.indices() {
                    let size = components.size(update, index);
                    measure = larger(measure, size / self.weight(index, values));
                }
            }
            None => measure = self.norms.update / self.weight(0, values),
        }
        // A wild update, larger than u, must not pass for fast convergence of the next.
        match self.norms.update > self.norms.u && self.norms.u > 0.0 {
            true => measure * (self.norms.u / self.norms.update),
            false => measure,
        }
    }

    /// Whether each component of the `residual` is within its bound.
    #[inline(always)]
    pub(super) fn has_small_residual<S: State>(
        &self,
        stage: &StageEquation<'_, S>,
        residual: &S,
        slack: f64,
    ) -> bool {
        // With M, the residual is not in the units of u.
        if stage.mass.is_some() {
            return self.norms.residual == 0.0;
        }
        let Some(components) = self.norm.components else {
            return within(self.norms.residual, self.residual_bound(0, stage.b, slack));
        };
        for index in components.indices() {
            let bound = self.residual_bound(index, stage.b, slack);
            if !within(components.size(residual, index), bound) {
                return false;
            }
        }
        true
    }

    /// Whether the problem is linear, and its residual at the round-off of its terms,
    /// ε (‖M‖ ‖b‖ + ‖M − h A‖ ‖u‖). One far above it after a whole update shows that f is not linear.
    #[inline(always)]
    pub(super) fn is_at_linear_round_off<S: State>(
        &self,
        stage: &StageEquation<'_, S>,
        is_whole_update: bool,
    ) -> Result<bool> {
        let (Some(matrix_norm), norms) = (stage.linear_norm, self.norms) else {
            return Ok(false);
        };
        let terms = stage.mass_norm() * norms.b + matrix_norm * norms.u;
        let noise = RESIDUAL_NOISE * S::PRECISION * terms;
        let rounding_of_h = 0.5_f64.powi(STEP_BITS as i32) + S::PRECISION;
        let from_rounded_h = rounding_of_h * matrix_norm * norms.update;
        // An overflow says nothing about the form of f.
        if is_whole_update
            && norms.residual.is_finite()
            && norms.residual > 1e3 * (noise + from_rounded_h)
        {
            return Err(not_linear(stage.time, norms.residual));
        }
        // Near a singular matrix the iterates grow, and the noise with them.
        let is_first = norms.last_update == 0.0;
        Ok(norms.residual <= noise && (is_first || norms.update <= 0.5 * norms.last_update))
    }

    /// Whether an error δ within the tolerance, or in the last third of the digits of u, accounts
    /// for the `residual`: |rᵢ| ≤ its bound + |rᵢ(u + δ) − rᵢ(u)| in each component.
    ///
    /// That is measured on f, so a wrong Jacobian cannot make a large residual look harmless. One
    /// change may cancel by chance. So a system gets a second probe, and in a field each
    /// component is allowed the round-off of the largest change.
    #[inline(never)]
    pub(super) fn is_explained<S: State>(
        self,
        stage: &StageEquation<'_, S>,
        f: &mut dyn FnMut(&S, &mut S) -> Result<()>,
        [u, slope]: [&S; 2],
        [residual, probe, change]: [&mut S; 3],
        iteration: usize,
    ) -> bool {
        if let Some(mass) = stage.mass {
            let allowed = &|real: usize| self.error_with_mass(real, [u, stage.b]);
            return mass.explains(f, (stage.h, allowed), [u, slope], [residual, probe, change]);
        }
        let (slack, components) = (coarse_precision::<S>(), self.norm.components);
        let unknown = |real: usize| components.map_or(0, |components| components.index_of(real));
        let reals = 0..component_count(u);
        // Iterates at round-off may cycle, and the probes must not.
        let stretch = 1.0 + (0.618 * iteration as f64).fract();
        for round in 0..if components.is_some() { 2 } else { 1 } {
            for (real, share) in reals.clone().zip(SHARES[2 * round..][..3].iter().cycle()) {
                let (share, index) = (stretch * share, unknown(real));
                let (residual, x) = (component_at(residual, real), component_at(u, real));
                let error = slack * x.abs() + self.weight(index, [u, stage.b]);
                let towards_root = (share * error).copysign(residual);
                // No component changes its sign, so as to stay in f's domain.
                let shift = if residual.abs() <= self.residual_bound(index, stage.b, slack) {
                    -share * slack * x
                } else if towards_root / x <= -1.0 {
                    -towards_root
                } else {
                    towards_root
                };
                probe.set_component(real, x + shift);
            }
            if f(probe, change).is_err() {
                change.set_to(u);
                continue;
            }
            change.add_scaled(-1.0, slope);
            change.scale_by(stage.h);
            probe.add_scaled(-1.0, u);
            change.add_scaled(-1.0, probe);
            let largest_change = change.max_norm();
            if !largest_change.is_finite() {
                continue;
            }
            let shared = if components.is_some() {
                // Row exchanges mix the round-off of one residual into all the others.
                let mixed = (self.norms.last_residual).min(64.0 * S::PRECISION * self.norms.u);
                16.0 * S::PRECISION * mixed
            } else {
                let moved = slack + self.weight(0, [u, stage.b]) / typical_size(u);
                S::PRECISION / moved * largest_change
            };
            let mut is_explained = true;
            for real in reals.clone() {
                let bound = self.residual_bound(unknown(real), stage.b, slack) + shared;
                match component_at(residual, real).abs() <= bound + component_at(change, real).abs()
                {
                    true => residual.set_component(real, 0.0),
                    false => is_explained = false,
                }
            }
            if is_explained {
                return true;
            }
        }
        false
    }

    /// The error that is accepted in the component `real` of u, where there is a mass matrix.
    fn error_with_mass<S: State>(&self, real: usize, [u, b]: [&S; 2]) -> f64 {
        let Some(components) = self.norm.components else {
            return self.norm.whole_weight::<S>(self.norms.u);
        };
        let index = components.index_of(real);
        let own = larger(components.size(u, index), components.size(b, index));
        // Elimination leaves round-off of the largest component's round-off in the others.
        self.norm.weight::<S>(index, own) + 1e3 * S::PRECISION.powi(2) * self.norms.u
    }
}

/// The precision of a number without the last third of its digits.
#[inline(always)]
pub(super) fn coarse_precision<S: State>() -> f64 {
    S::PRECISION.powf(2.0 / 3.0)
}
