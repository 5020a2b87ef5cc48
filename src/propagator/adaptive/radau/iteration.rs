//! The simplified Newton iteration of one step.

use std::ops::ControlFlow;

use super::RadauStepper;
use crate::error::Result;
use crate::newton::{self, Nonlinear};
use crate::problem::Implicit;
use crate::propagator::adaptive::march::limited;
use crate::propagator::adaptive::{StepNorm, Trial};
use crate::state::{State, larger};
use crate::tolerance::{Monitor, Verdict};

/// The most error that the iteration may leave, as a share of the tolerance.
const ITERATION_SHARE: f64 = 0.03;
/// A first increment below this many tolerances may be all that a stale Jacobian lets through.
const FAINT_INCREMENT: f64 = 10.0;

impl<P: Implicit<S>, S: State> RadauStepper<P, S> {
    pub(super) fn max_iterations(&self) -> usize {
        2 * self.values.len() + 4
    }

    /// Solves the collocation equations by simplified Newton iterations, unless that would take too
    /// many. The last increment of the end then goes to the trial's error.
    pub(super) fn iterate(
        &mut self,
        trial: &mut Trial<'_, S>,
        norm: &StepNorm<'_>,
    ) -> Result<bool> {
        let (span, start, limit) = (trial.span, trial.start, self.max_iterations());
        let history = &mut self.history;
        match history.last_length {
            Some(length) => {
                (self.polynomial).extend(&self.differences, span.length / length, &mut self.values)
            }
            None => self.values.iter_mut().for_each(|value| value.set_to(start)),
        }
        // The step is more accurate than its estimate, so the iteration aims at √r of a relative
        // tolerance r, and at no less than round-off.
        let size = norm.measure(start, start, start);
        let share = limited(size.recip().sqrt(), 0.0, ITERATION_SHARE);
        let goal = larger(share, 10.0 * S::PRECISION * size);
        let tail = larger(std::mem::replace(&mut history.tail, 1.0), S::PRECISION).powf(0.8);
        // Round-off in a very stiff f, or in a tiny unknown, can lie above the goal.
        let noise = match norm.is_purely_relative() {
            true => ITERATION_SHARE,
            false => limited(S::PRECISION.powf(2.0 / 3.0) * size, 0.0, ITERATION_SHARE),
        };
        let mut equations = CollocationEquations {
            stepper: self,
            trial,
            norm,
            goal,
            noise,
        };
        let (is_solved, increments) = newton::iterate(&mut equations, limit, tail)?;
        let history = &mut self.history;
        (history.iterations, history.rate) = (increments.count(), increments.rate().unwrap_or(0.0));
        if is_solved && history.rate < 0.99 {
            history.tail = increments.rate().map_or(tail, |rate| rate / (1.0 - rate));
        }
        Ok(is_solved)
    }
}

/// The equations of one step, whose iteration may leave the error `goal`.
struct CollocationEquations<'a, 't, P, S> {
    stepper: &'a mut RadauStepper<P, S>,
    trial: &'a mut Trial<'t, S>,
    norm: &'a StepNorm<'a>,
    goal: f64,
    /// An increment below this may be round-off.
    noise: f64,
}

impl<P: Implicit<S>, S: State> Nonlinear for CollocationEquations<'_, '_, P, S> {
    #[inline(always)]
    fn update(&mut self) -> Result<f64> {
        let (
            RadauStepper {
                sweeper,
                values,
                slopes,
                ..
            },
            start,
        ) = (&mut *self.stepper, self.trial.start);
        let increments = sweeper.iterate(self.trial.span, start, values, slopes)?;
        self.trial.error.set_to(&increments[increments.len() - 1]);
        let pairs = increments.iter().zip(&*values);
        let squares =
            pairs.map(|(increment, value)| self.norm.measure(increment, start, value).powi(2));
        Ok((squares.sum::<f64>() / increments.len() as f64).sqrt() / self.goal)
    }

    /// Gives up as soon as the rate shows that the iterations that are left will not do.
    #[inline(always)]
    fn decide(&mut self, verdict: Verdict, increments: &Monitor) -> Result<ControlFlow<bool>> {
        let (increment, left) = (
            increments.last() * self.goal,
            self.stepper.max_iterations() - increments.count(),
        );
        let will_converge = |rate: f64| rate.powi(left as i32) * increments.remaining() <= 1.0;
        let history = &mut self.stepper.history;
        history.is_doubtful = verdict != Verdict::Converged
            || increments.count() == 1 && increment <= FAINT_INCREMENT;
        Ok(match verdict {
            Verdict::Converged => ControlFlow::Break(true),
            Verdict::Continue if increments.rate().is_none_or(will_converge) => {
                ControlFlow::Continue(())
            }
            // An unknown that only others drive is one iteration behind them.
            _ if increments.count() == 2
                && increment.is_finite()
                && self.norm.is_purely_relative() =>
            {
                ControlFlow::Continue(())
            }
            _ => ControlFlow::Break(increment <= self.noise),
        })
    }
}
