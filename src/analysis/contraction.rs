//! How fast Parareal and Parareal-Richardson converge on u′ = λu.

use num_complex::Complex64;

use super::StabilityFunction;
use crate::error::{Error, Result, check_count, check_finite};
use crate::limits::MAX_NODES;
use crate::state::larger;

/// A bound K on the factor by which an iteration shrinks the largest error over any number of
/// slices, after Wu, Shi and Huang (2009).
///
/// With z = λ times the length of a slice, and the coarse and fine stability functions G and F,
///
/// K(z) = |βF − γG| / (1 − |(α + γ)G|).
///
/// Parareal has α = 0 and β = γ = 1. For a normal matrix, take the bound [`over`](Self::over) its
/// spectrum.
///
/// ```
/// use paratime::analysis::{Contraction, StabilityFunction};
/// use paratime::models::ForcedHeat;
/// use paratime::prelude::*;
///
/// let spectrum: Vec<f64> = ForcedHeat::new(39)?.eigenvalues().iter().map(|l| 0.1 * l).collect();
/// let bound = Contraction::richardson(&StabilityFunction::of(BackwardEuler), 1, 20)?;
/// assert!(bound.over(&spectrum) > 0.25);
/// let gamma = bound.best_gamma(&spectrum)?;
/// assert!(bound.gamma(gamma)?.over(&spectrum) < 0.12);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Contraction {
    coarse: StabilityFunction,
    fine: StabilityFunction,
    alpha: f64,
    gamma: f64,
}

impl Contraction {
    /// The bound of Parareal with these two propagators.
    pub fn parareal(coarse: &StabilityFunction, fine: &StabilityFunction) -> Self {
        Self {
            coarse: coarse.clone(),
            fine: fine.clone(),
            alpha: 0.0,
            gamma: 1.0,
        }
    }

    /// The bound of Parareal-Richardson with one step of `method` against M = `refinement` steps.
    ///
    /// For a method of `order` p, α = 1/(1 − Mᵖ), and β = γ = 1 − α.
    pub fn richardson(method: &StabilityFunction, order: usize, refinement: usize) -> Result<Self> {
        check_count("order", order, 2 * MAX_NODES)?;
        if refinement < 2 {
            return Err(Error::invalid(
                "refinement",
                refinement,
                "must be at least 2",
            ));
        }
        let alpha = (1.0 - (refinement as f64).powi(order as i32)).recip();
        Ok(Self {
            alpha,
            gamma: 1.0 - alpha,
            ..Self::parareal(method, &method.steps(refinement)?)
        })
    }

    /// The same bound with another γ.
    pub fn gamma(&self, gamma: f64) -> Result<Self> {
        check_finite("gamma", gamma)?;
        Ok(Self {
            gamma,
            ..self.clone()
        })
    }

    /// K(z), for a real or complex z. It is infinite where |(α + γ)G| ≥ 1 or a value is not finite.
    pub fn at(&self, z: impl Into<Complex64>) -> f64 {
        self.bound(self.gamma, self.factors(z.into()))
    }

    /// Whether z lies in the iteration's stability region, K(z) < 1.
    pub fn is_stable(&self, z: impl Into<Complex64>) -> bool {
        self.at(z) < 1.0
    }

    /// The largest K(z) over `spectrum`, the eigenvalues times the length of a slice.
    pub fn over<Z: Into<Complex64> + Copy>(&self, spectrum: &[Z]) -> f64 {
        spectrum.iter().map(|&z| self.at(z)).fold(0.0, larger)
    }

    /// The γ that makes the bound [`over`](Self::over) `spectrum` smallest.
    ///
    /// If the coarse propagator fails to damp a mode, as at z = 0, this is the default 1 − α.
    ///
    /// # Errors
    /// If the spectrum is empty or not finite.
    pub fn best_gamma<Z: Into<Complex64> + Copy>(&self, spectrum: &[Z]) -> Result<f64> {
        if spectrum.is_empty() {
            return Err(Error::invalid("spectrum", "[]", "must not be empty"));
        }
        if let Some(z) = spectrum
            .iter()
            .map(|&z| z.into())
            .find(|z: &Complex64| !z.is_finite())
        {
            return Err(Error::invalid("spectrum", z, "must be finite"));
        }
        let factors: Vec<_> = spectrum.iter().map(|&z| self.factors(z.into())).collect();
        let worst = |gamma| {
            factors
                .iter()
                .map(|&f| self.bound(gamma, f))
                .fold(0.0, larger)
        };
        let damping = factors
            .iter()
            .map(|[coarse, _]| coarse.norm())
            .fold(0.0, larger);
        let default = 1.0 - self.alpha;
        if !(f64::EPSILON..1.0).contains(&damping) {
            return Ok(default);
        }
        // Each K is convex over concave in γ, so their maximum has one valley where it is finite.
        let reach = damping.recip();
        let best = minimize(worst, -self.alpha - reach, -self.alpha + reach);
        Ok(if worst(best) < worst(default) {
            best
        } else {
            default
        })
    }

    fn factors(&self, z: Complex64) -> [Complex64; 2] {
        [self.coarse.at(z), self.fine.at(z)]
    }

    fn bound(&self, gamma: f64, [coarse, fine]: [Complex64; 2]) -> f64 {
        let jump = ((1.0 - self.alpha) * fine - gamma * coarse).norm();
        let margin = 1.0 - ((self.alpha + gamma) * coarse).norm();
        if margin > 0.0 && jump.is_finite() {
            jump / margin
        } else {
            f64::INFINITY
        }
    }
}

/// The lowest point of a function with one valley between `low` and `high`.
fn minimize(f: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    // Enough to shrink a width of 1/ε to ε.
    for _ in 0..180 {
        let third = (high - low) / 3.0;
        if f(low + third) <= f(high - third) {
            high -= third;
        } else {
            low += third;
        }
    }
    0.5 * (low + high)
}
