//! One step of Gauss collocation, solved by Picard sweeps.

use std::sync::Arc;

use super::coefficients::GaussCoefficients;
use super::evaluator::Evaluator;
use super::in_rows::InRows;
use super::stop::StopTest;
use super::whole::WholeStates;
use crate::error::{Error, Result};
use crate::lanes::Lanes;
use crate::problem::Ode;
use crate::span::Span;
use crate::state::State;
use crate::tolerance::Norm;

/// When the sweeps of a step end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SweepGoal<'a> {
    /// No node value may change by more than 1 in this norm.
    pub(crate) norm: Norm<'a>,
    /// Whether to go on from there, while the changes shrink.
    pub(crate) to_round_off: bool,
    pub(crate) max_sweeps: usize,
}

/// The step to solve.
#[derive(Debug)]
pub(super) struct StepInput<'a, S> {
    pub(super) gauss: &'a GaussCoefficients,
    pub(super) span: Span,
    pub(super) u: &'a S,
    /// Its length over that of the Taylor polynomial's step, if that is the guess.
    pub(super) ratio: Option<f64>,
    pub(super) norm: &'a Norm<'a>,
}

/// The steps of one call: [`begin`](Self::begin), and then for each step [`solve`](Self::solve)
/// and, if it is kept, [`accept`](Self::accept).
#[derive(Clone, Debug)]
pub(crate) struct GaussStep<S> {
    pub(crate) gauss: Arc<GaussCoefficients>,
    pub(crate) lanes: Lanes,
    rows: InRows,
    whole: WholeStates<S>,
    uses_rows: bool,
    /// The length of the step whose Taylor polynomial gives the next guess.
    taylor_length: Option<f64>,
    /// The sweeps of the last solve.
    pub(crate) sweeps: usize,
}

impl<S: State> GaussStep<S> {
    pub(crate) fn new(gauss: Arc<GaussCoefficients>) -> Self {
        Self {
            gauss,
            lanes: Lanes::default(),
            rows: InRows::default(),
            whole: WholeStates::default(),
            uses_rows: false,
            taylor_length: None,
            sweeps: 0,
        }
    }

    /// Forgets all earlier steps. With `shares_size`, relative tolerances refer to the largest
    /// component, and otherwise to each one's own size.
    pub(crate) fn begin(&mut self, u: &S, shares_size: bool) {
        self.taylor_length = None;
        self.uses_rows = (self.rows).begin(u, self.gauss.count(), self.lanes, shares_size);
        if !self.uses_rows {
            self.whole.begin(u, shares_size);
        }
    }

    /// Makes the next guess the start value. Returns whether it would have been another.
    pub(crate) fn forget_polynomial(&mut self) -> bool {
        self.taylor_length.take().is_some()
    }

    /// Sweeps on the step from `u`, and sets `end` from the last iterate. Returns whether that
    /// meets the goal and is finite.
    #[inline]
    pub(crate) fn solve<F: Ode<S>>(
        &mut self,
        f: &mut Evaluator<F, S>,
        (span, u): (Span, &S),
        goal: &SweepGoal<'_>,
        end: &mut S,
    ) -> Result<bool> {
        let input = StepInput {
            gauss: &self.gauss,
            span,
            u,
            ratio: self.taylor_length.map(|last| span.length / last),
            norm: &goal.norm,
        };
        let mut test = StopTest::new(goal.norm.relative, goal.to_round_off, goal.max_sweeps);
        let converged = match self.uses_rows {
            true => self.rows.solve(f, &input, &mut test, end),
            false => self.whole.solve(f, &input, &mut test, end),
        };
        self.sweeps = test.sweeps();
        f.calls += self.sweeps * self.gauss.count();
        Ok(converged? && end.max_norm().is_finite())
    }

    /// Why a step is unsolved: f is not finite even at its start value, or else it is too long.
    #[cold]
    pub(super) fn diagnose<F: Ode<S>>(&self, f: &mut Evaluator<F, S>, span: Span, u: &S) -> Error {
        let (time, step) = (span.start, span.length.abs());
        for &position in &self.gauss.nodes.positions {
            match f.evaluate_once(span.at(position), u) {
                Ok(slope) if slope.max_norm().is_finite() => {}
                Ok(_) => return Error::NonFinite { time },
                Err(error) => return error,
            }
        }
        Error::NotContracting { time, step }
    }

    /// Makes the solved step, of this length, the one that the next continues.
    #[inline]
    pub(crate) fn accept(&mut self, length: f64, like: &S) {
        self.taylor_length = Some(length);
        match self.uses_rows {
            true => self.rows.accept::<S>(&self.gauss),
            false => self.whole.accept(&self.gauss, like),
        }
    }

    /// Evaluates g = f on the polynomial of the solved step, at the Lobatto points between the
    /// nodes. `slope` is f(t₀, `u`).
    ///
    /// Sets `quadrature` to the Lobatto integral of g less the step, `defect` to h times the
    /// Legendre coefficient of degree M of g, and `end_slope` to g at the end.
    #[inline]
    pub(crate) fn probe<F: Ode<S>>(
        &mut self,
        f: &mut Evaluator<F, S>,
        (span, [u, slope]): (Span, [&S; 2]),
        [quadrature, defect, end_slope]: [&mut S; 3],
    ) -> Result<()> {
        let (gauss, out) = (&*self.gauss, [&mut *quadrature, &mut *defect, end_slope]);
        f.calls += gauss.count();
        match self.uses_rows {
            true => self.rows.probe(f, gauss, (span, u), out)?,
            false => self.whole.probe(f, gauss, (span, u), out)?,
        }
        quadrature.add_scaled(span.length * gauss.start_weight, slope);
        defect.add_scaled(span.length * gauss.start_defect, slope);
        Ok(())
    }

    /// Copies out the increments of the solved step, and the slopes that its probe has found.
    pub(super) fn read<F>(&self, f: &Evaluator<F, S>, increments: &mut [S], probed: &mut [S]) {
        if self.uses_rows {
            return self.rows.read(increments, probed);
        }
        let sources = [self.whole.increments.states(), f.slopes.states()];
        for (out, source) in [increments, probed].into_iter().zip(sources) {
            out.iter_mut()
                .zip(source)
                .for_each(|(out, x)| out.set_to(x));
        }
    }

    /// Whether one sweep solved the step, so that f depends on u too little for another to matter.
    pub(super) fn is_quadrature(&self) -> bool {
        self.sweeps <= 2 && !(self.uses_rows && self.rows.has_velocities())
    }
}
