//! The length of a damped Newton update.

use super::stage::Solve;
use crate::error::Result;
use crate::linear::{Differentiable, NewtonMatrix};
use crate::state::{State, component_at, component_count, larger, require_finite};

/// The most halvings, and the most doublings, of one update.
const MAX_TRIALS: usize = 60;

impl<F, M, S, const DAMPED: bool> Solve<'_, F, M, S, DAMPED>
where
    F: Differentiable<S> + ?Sized,
    M: NewtonMatrix<F, S>,
    S: State,
{
    /// The multiple λ of the update Δ in `work` to take.
    ///
    /// It is halved until the next update with the same matrix is below (1 − λ/4) ‖Δ‖, which is the
    /// natural monotonicity test of Deuflhard (2004). It is doubled while that update stays large
    /// and shrinks, since down an exponential each full update gains only a factor of e.
    pub(super) fn search_line(&mut self) -> Result<f64> {
        let full = self.size(self.work);
        if full <= S::PRECISION.sqrt() {
            return Ok(1.0);
        }
        let (mut length, mut left) = (1.0, self.next_update(1.0)?);
        if left <= 0.75 * full {
            let is_creeping = left > 0.3 * full && !self.settings.limits_updates();
            for _ in 0..if is_creeping { MAX_TRIALS } else { 0 } {
                let further = self.next_update(2.0 * length)?;
                if further >= left {
                    break;
                }
                (length, left) = (2.0 * length, further);
            }
            return Ok(length);
        }
        let mut longest_valid = left.is_finite().then_some(1.0);
        for _ in 0..MAX_TRIALS.min(self.halvings) {
            self.halvings -= 1;
            length *= 0.5;
            left = self.next_update(length)?;
            if left < (1.0 - 0.25 * length) * full {
                return Ok(length);
            }
            longest_valid = longest_valid.or(left.is_finite().then_some(length));
        }
        // No length helps at round-off, or at a minimum that only a long update can leave.
        Ok(longest_valid.unwrap_or(0.0))
    }

    /// The size of the update from u + `length` Δ with the same matrix. Infinite where f fails.
    fn next_update(&mut self, length: f64) -> Result<f64> {
        let [trial, slope, next] = self.spare else {
            unreachable!("a damped solve has three spare states")
        };
        trial.set_combination((1.0, self.u), [(length, &*self.work)]);
        let outcome = self.f.slope(self.stage.time, trial, slope).and_then(|()| {
            self.stage.residual(trial, slope, next);
            require_finite(self.stage.time, next)?;
            self.matrix.solve(self.f, next)
        });
        match outcome.map(|()| self.size(&self.spare[2])) {
            Ok(size) if size.is_finite() => Ok(size),
            Err(error) if error.is_misuse() => Err(error),
            _ => {
                self.spare.iter_mut().for_each(|state| state.set_to(self.u));
                Ok(f64::INFINITY)
            }
        }
    }

    /// max |xᵢ| / sᵢ, where sᵢ is the size of the component before or after the update. One that
    /// is round-off beside the update has no say.
    fn size(&self, x: &S) -> f64 {
        let floor = S::PRECISION.sqrt() * self.work.max_norm();
        if self.test.norm.components.is_none() {
            return x.max_norm() / larger(self.u.max_norm(), self.work.max_norm());
        }
        let ratio = |real: usize| {
            let scale = component_at(self.u, real).abs() + component_at(self.work, real).abs();
            component_at(x, real).abs() / (scale + floor)
        };
        (0..component_count(x)).map(ratio).fold(0.0, larger)
    }
}
