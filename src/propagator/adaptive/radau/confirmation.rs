//! Whether f itself confirms that the equations of a step are solved.

use super::RadauStepper;
use crate::error::Result;
use crate::problem::Implicit;
use crate::propagator::adaptive::march::limited;
use crate::propagator::adaptive::{StepNorm, Trial};
use crate::state::{State, component_at, larger, require_finite};

/// The most by which a correction is magnified to see its effect on f above round-off.
const MAGNIFICATION: f64 = 1e3;

impl<P: Implicit<S>, S: State> RadauStepper<P, S> {
    /// Whether an error within the tolerance accounts for the defect at a node, in each component.
    ///
    /// A Jacobian that is stiffer than f shrinks the increments and the error estimate alike. Here
    /// it only gives the direction in which f is probed.
    pub(super) fn is_solved_at(
        &mut self,
        node: usize,
        trial: &Trial<'_, S>,
        norm: &StepNorm<'_>,
    ) -> Result<bool> {
        let (time, shift) = (
            trial.span.at(self.samples[node + 1]),
            self.eigenvalue.re * trial.span.length,
        );
        let (start, value, slope) = (trial.start, &self.values[node], &mut self.slopes[node]);
        let [defect, probe, change] = &mut self.work[..] else {
            unreachable!("there are three states")
        };
        require_finite(time, value)?;
        self.sweeper.slope(time, value, slope)?;
        require_finite(time, slope)?;
        let derivative =
            (self.polynomial).derivative(Some(node), -self.eigenvalue.re, start, &self.values);
        defect.set_combination((shift, &*slope), derivative);

        // The bound falls, or a Jacobian that stays wrong would get through in many short steps.
        let bound = (1.0 + self.history.refuted as f64).recip();
        let mut norm = norm.between(start, value);
        norm.relative = larger(norm.relative, MAGNIFICATION * S::PRECISION / bound);
        if norm.rms(defect, [start, value]) <= bound {
            return Ok(true);
        }
        change.set_to(defect);
        let damping = self
            .history
            .upkeep
            .damping(trial.span.length * self.eigenvalue);
        self.imaginary[0].set_zero();
        self.sweeper
            .solve(damping, change, &mut self.imaginary[0])?;
        let scale = limited(bound / norm.rms(change, [start, value]), 0.0, MAGNIFICATION);
        probe.set_combination((1.0, value), [(scale, &*change)]);
        self.sweeper.slope(time, probe, change)?;
        change.add_scaled(-1.0, slope);
        change.scale_by(shift);
        probe.add_scaled(-1.0, value);
        change.add_scaled(-1.0, probe);
        // In the place of a size, this widens the bound of each component to its change.
        change.scale_by((bound * norm.relative).recip());
        Ok(norm.rms(defect, [change, value]) <= bound)
    }

    /// As [`is_solved_at`](Self::is_solved_at), with a mass matrix. Its defects have other units than u.
    pub(super) fn is_solved_with_mass_at(
        &mut self,
        node: usize,
        trial: &Trial<'_, S>,
        norm: &StepNorm<'_>,
    ) -> Result<bool> {
        let (time, gamma) = (trial.span.at(self.samples[node + 1]), self.eigenvalue.re);
        let (start, value, slope) = (trial.start, &self.values[node], &mut self.slopes[node]);
        let [defect, probe, change] = &mut self.work[..] else {
            unreachable!("there are three states")
        };
        require_finite(time, value)?;
        self.sweeper.slope_times_mass(time, value, slope)?;
        require_finite(time, slope)?;
        let (problem, shift) = (self.sweeper.problem(), gamma * trial.span.length);
        defect.set_combination(
            (0.0, value),
            self.polynomial
                .derivative(Some(node), -gamma, start, &self.values),
        );
        problem.multiply_by_mass(defect)?;
        defect.add_scaled(shift, slope);
        let (norm, bound) = (
            norm.between(start, value),
            (1.0 + self.history.refuted as f64).recip(),
        );
        let allowed = |real: usize| {
            let size = larger(
                component_at(start, real).abs(),
                component_at(value, real).abs(),
            );
            bound * norm.weight::<S>(norm.components.map_or(0, |all| all.index_of(real)), size)
        };
        let is_solved = problem.explains_residual(
            [time, shift],
            &allowed,
            [value, slope],
            [defect, probe, change],
        )?;
        problem.divide_by_mass(slope)?;
        Ok(is_solved)
    }
}
