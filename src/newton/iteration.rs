//! Newton's iteration for u − h f(t, u) = b, and when it stops.

use crate::error::{Error, Result, check_count};
use crate::limits::MAX_ITERATIONS;
use crate::linear::{Differentiable, NewtonMatrix, Point, not_linear, typical_size};
use crate::state::{State, component_at, component_count, larger};
use crate::tolerance::{Tolerance, underflow, within};

/// The default relative tolerance, in units of the state's precision.
const DEFAULT_TOLERANCE: f64 = 16.0;
/// The round-off in a residual, in units of the precision times the size of its terms.
const RESIDUAL_NOISE: f64 = 8.0;
/// The bits of the step size that a linear problem is factored at.
const STEP_BITS: u32 = 40;

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) tolerance: Tolerance,
    pub(super) max_iterations: usize,
    pub(super) max_update: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tolerance: Tolerance::default(),
            max_iterations: 50,
            max_update: None,
        }
    }
}

impl Settings {
    #[inline]
    pub(super) fn validate(&self) -> Result<()> {
        self.tolerance.validate()?;
        check_count("max_iterations", self.max_iterations, MAX_ITERATIONS)?;
        let limit = self.max_update.unwrap_or(1.0);
        crate::error::check_positive("max_update", limit)
    }

    /// The error that is accepted in a solution of this size.
    #[inline(always)]
    fn bound<S: State>(&self, size: f64) -> f64 {
        // A solution that decays ends among numbers that have too few digits for any bound.
        self.tolerance
            .bound(DEFAULT_TOLERANCE * S::PRECISION, || size)
            + underflow::<S>()
    }
}

/// u − h f(time, u) = b.
pub(super) struct System<'a, S> {
    pub(super) time: f64,
    pub(super) h: f64,
    pub(super) b: &'a S,
    /// ‖I‖ + |h| ‖A‖, if f is linear and its matrix A is stored.
    pub(super) linear_norm: Option<f64>,
}

/// `h` without its last bits, in which the steps of a uniform grid differ.
pub(super) fn rounded(h: f64) -> f64 {
    let dropped = f64::MANTISSA_DIGITS - STEP_BITS;
    f64::from_bits((h.to_bits().wrapping_add(1 << (dropped - 1))) >> dropped << dropped)
}

impl<S: State> System<'_, S> {
    #[inline(always)]
    fn residual(&self, u: &S, slope: &S, residual: &mut S) -> f64 {
        residual.set_combination((1.0, self.b), [(-1.0, u), (self.h, slope)]);
        residual.max_norm()
    }

    /// Iterates on `u`, whose f is `slope` before and after.
    #[inline(always)]
    pub(super) fn iterate<E: Differentiable<S> + ?Sized>(
        &self,
        function: &mut E,
        settings: &Settings,
        [u, slope, work, spare]: [&mut S; 4],
        matrix: &mut impl NewtonMatrix<E, S>,
    ) -> Result<()> {
        let time = self.time;
        let mut residual = self.residual(u, slope, work);
        // Any other guess gets an update: with short steps, accepting it would freeze the solution.
        if residual == 0.0 {
            return Ok(());
        }
        if !residual.is_finite() {
            return Err(Error::NonFinite { time });
        }
        let (mut iterations, mut last_update, mut reuse) = (0, 0.0, false);
        let mut travelled = 0.0;
        while iterations < settings.max_iterations && residual.is_finite() {
            matrix.set_up(function, &Point { time, u, slope }, self.h, reuse)?;
            matrix.solve(function, work)?;
            let update = work.max_norm();
            if let Some(limit) = settings.max_update {
                clip(work, limit);
            }
            u.add_scaled(1.0, work);
            function.slope(time, u, slope)?;
            let last_residual = std::mem::replace(&mut residual, self.residual(u, slope, work));
            iterations += 1;

            let size = u.max_norm();
            travelled += update;
            // Near a singular matrix the iterates run away, and must not take the bound along.
            let scale = match travelled > 0.5 * size {
                true => size.min(2.0 * self.b.max_norm()),
                false => size,
            };
            let bound = settings.bound::<S>(scale);
            if within(residual, bound) {
                return Ok(());
            }
            if let Some(norm) = self.linear_norm {
                let noise = RESIDUAL_NOISE * S::PRECISION * (self.b.max_norm() + norm * size);
                // Near a singular matrix the iterates grow, and the noise with them.
                if within(residual, noise) && (iterations == 1 || update <= 0.5 * last_update) {
                    return Ok(());
                }
                let explained = 0.5_f64.powi(STEP_BITS as i32) + S::PRECISION;
                // An overflow says nothing about the form of f.
                if settings.max_update.is_none()
                    && residual.is_finite()
                    && residual > 1e3 * (noise + explained * norm * update)
                {
                    return Err(not_linear(time, residual));
                }
            }
            // Updates that shrink by θ leave an error of θ / (1 − θ) times the last one. A wild
            // update, larger than u, must not pass for fast convergence of the next.
            let before = if last_update < size {
                last_update
            } else {
                size
            };
            let converges = update < before
                && update * (update / (before - update)) <= settings.bound::<S>(size);
            let stalls = iterations > 1
                && update >= 0.9 * last_update
                && update <= S::PRECISION.sqrt() * larger(size, self.b.max_norm());
            if size + update <= underflow::<S>() && residual <= underflow::<S>() / S::PRECISION {
                return Ok(());
            }
            // Small updates prove nothing alone: too steep a Jacobian gives them far from a root.
            if (converges || stalls) && residual.is_finite() {
                let slack = bound + coarse_precision::<S>() * (scale + self.b.max_norm());
                if residual <= slack
                    || self.is_explained(function, [bound, slack], [u, slope], [work, spare])?
                {
                    return Ok(());
                }
                self.residual(u, slope, work);
            }
            reuse = residual <= 1e-3 * last_residual || (!reuse && update <= 1e-5 * size);
            last_update = update;
        }
        Err(Error::SolveFailed {
            time,
            iterations,
            residual,
        })
    }

    /// Whether an error of `bound`, or in the last third of the digits of `u`, accounts for each
    /// component of the residual up to `slack`. `work` comes in as that residual.
    ///
    /// It is measured on f, so that a wrong Jacobian cannot make a large residual look harmless,
    /// and by component, so that a stiff one cannot hide another.
    #[inline(always)]
    fn is_explained(
        &self,
        function: &mut (impl Differentiable<S> + ?Sized),
        [bound, slack]: [f64; 2],
        [u, slope]: [&S; 2],
        [work, change]: [&mut S; 2],
    ) -> Result<bool> {
        let relative = coarse_precision::<S>();
        // Uneven amounts excite the stiff modes.
        let shares = [2.0, 0.6, 1.0].into_iter().cycle();
        for (i, share) in (0..component_count(u)).zip(shares) {
            let (residual, x) = (component_at(work, i), component_at(u, i));
            let towards_root = (share * (relative * x.abs() + bound)).copysign(residual);
            // No component changes its sign, so as to stay in f's domain.
            let shift = if residual.abs() <= slack {
                -share * relative * x
            } else if towards_root / x <= -1.0 {
                -towards_root
            } else {
                towards_root
            };
            work.set_component(i, x + shift);
        }
        function.slope(self.time, work, change)?;
        change.add_scaled(-1.0, slope);
        change.scale_by(self.h);
        work.add_scaled(-1.0, u);
        change.add_scaled(-1.0, work);
        // A change may cancel by chance, so the round-off of the largest counts for all.
        let slack = slack + S::PRECISION / (relative + bound / typical_size(u)) * change.max_norm();
        self.residual(u, slope, work);
        let fits = |i| component_at(work, i).abs() <= slack + component_at(change, i).abs();
        Ok(slack.is_finite() && (0..component_count(u)).all(fits))
    }
}

/// The precision of a number without the last third of its digits.
#[inline(always)]
fn coarse_precision<S: State>() -> f64 {
    S::PRECISION.powf(2.0 / 3.0)
}

#[inline(always)]
fn clip<S: State>(update: &mut S, limit: f64) {
    for i in 0..component_count(update) {
        let x = component_at(update, i);
        if x.abs() > limit {
            update.set_component(i, limit.copysign(x));
        }
    }
}
