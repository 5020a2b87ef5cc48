//! What one thread does with its steps and its modes.

use super::Scheme;
use super::circulant::{Shifts, Tile};
use crate::engine::lock_step::Point;
use crate::engine::{FailedSolve, JumpNorm};
use crate::error::{Error, Result};
use crate::problem::{FrozenJacobian, Implicit, MassKind, derivative, evaluate_times_mass};
use crate::propagator::{Dirk, advance};
use crate::span::Span;
use crate::state::{
    Scratch, State, read_components, require_finite, require_same_shape, write_components,
};
use crate::tableau::Tableau;

/// A worker keeps its steps and its modes for a whole window, since it holds their factors.
pub(super) struct Worker<P, S> {
    problem: P,
    /// With a problem of its own, so that its solves leave the factors of the modes alone.
    serial: Dirk<Tableau, P, S>,
    pub(super) norm: JumpNorm<S>,
    /// The value before its first step.
    pub(super) before: S,
    /// Whether `problem` holds the Jacobian of this iteration.
    pub(super) is_frozen: bool,
    pub(super) tile: Tile,
    scratch: Scratch<S>,
}

/// Consecutive steps: their end values, and one row of the table for each.
pub(super) struct Steps<'a, S> {
    pub(super) first: usize,
    pub(super) points: &'a mut [Point<S>],
    pub(super) rows: &'a mut [f64],
}

/// The two rows of a mode, and what to solve with.
pub(super) struct Mode<'a> {
    pub(super) shifts: Shifts,
    pub(super) rows: &'a mut [f64],
}

pub(super) fn jacobian_of<S>(problem: &mut impl Implicit<S>) -> Result<&mut dyn FrozenJacobian<S>> {
    let why = "ParaDiag needs its Jacobian; use `Newton`";
    (problem.frozen_jacobian()).ok_or_else(|| Error::invalid("problem", "a solve alone", why))
}

impl<P: Implicit<S>, S: State> Worker<P, S> {
    pub(super) fn new(method: &Tableau, problem: &P, norm: &JumpNorm<S>, like: &S) -> Self
    where
        P: Clone,
    {
        Self {
            problem: problem.clone(),
            serial: Dirk::new(method.clone(), problem.clone()),
            norm: norm.clone(),
            before: like.clone(),
            is_frozen: false,
            tile: Tile::default(),
            scratch: Scratch::default(),
        }
    }

    /// Moves `before` onto the constraints, as the trapezoidal rule does at the start of `span`.
    pub(super) fn make_consistent(&mut self, span: Span) -> Result<()> {
        (self.problem).make_consistent(span.start, span.length, &mut self.before)
    }

    /// Writes rₙ = M (uₙ₋₁ − uₙ) + h (θ f(uₙ) + (1 − θ) f(uₙ₋₁)) to the row of each step.
    pub(super) fn residuals(
        &mut self,
        scheme: Scheme<'_>,
        steps: Steps<'_, S>,
    ) -> Result<(), FailedSolve> {
        let (problem, theta) = (&mut self.problem, scheme.theta);
        let [residual, mut slope, mut earlier_slope] = self.scratch.array(&self.before);
        let (mut earlier, rows) = (&self.before, steps.rows.chunks_exact_mut(scheme.width()));
        for ((slice, point), row) in (steps.first..).zip(&*steps.points).zip(rows) {
            let (span, u) = (scheme.grid.span(slice), point.state());
            let mut evaluate = || {
                if theta < 1.0 && slice == steps.first {
                    evaluate_times_mass(problem, span.start, earlier, earlier_slope)?;
                }
                evaluate_times_mass(problem, span.end, u, slope)?;
                residual.set_combination((1.0, earlier), [(-1.0, u)]);
                problem.multiply_by_mass(residual)?;
                let explicit =
                    (theta < 1.0).then_some(((1.0 - theta) * span.length, &*earlier_slope));
                residual
                    .add_combination([(theta * span.length, &*slope)].into_iter().chain(explicit));
                require_finite(span.end, residual)
            };
            evaluate().map_err(|error| (slice..slice + 1, error))?;
            read_components(residual, &mut row[..scheme.reals]);
            std::mem::swap(&mut slope, &mut earlier_slope);
            earlier = u;
        }
        Ok(())
    }

    /// Frees the factors of the last window's shifts, and makes room for those of `modes`.
    pub(super) fn expect_modes(&mut self, modes: usize) {
        if let Some(jacobian) = self.problem.frozen_jacobian() {
            jacobian.forget_shifts();
            // Mode 0 has two shifts.
            jacobian.keep_shifts(modes + 1);
        }
    }

    /// Overwrites the rows of `mode` with (M − γ J)⁻¹ times them, for J at `time` and `mean`.
    pub(super) fn solve(
        &mut self,
        scheme: Scheme<'_>,
        (time, mean): (f64, &[f64]),
        mode: Mode<'_>,
    ) -> Result<()> {
        let [re, im] = self.scratch.array(&self.before);
        if !self.is_frozen {
            write_components(&mean[..scheme.reals], re);
            self.problem.clamp_to_bounds(re)?;
            jacobian_of(&mut self.problem)?.freeze(time, re)?;
            self.is_frozen = true;
        }
        // A user's wrapper may hand on the Jacobian of a problem whose M it hides.
        let has_mass = self.problem.mass_kind() != MassKind::Identity;
        let jacobian = jacobian_of(&mut self.problem)?;
        let (first, second) = mode.rows.split_at_mut(scheme.width());
        let [first, second] = [first, second].map(|row| &mut row[..scheme.reals]);
        write_components(first, re);
        write_components(second, im);
        let mut solve_real = |shift: f64, x: &mut S| {
            if !scheme.is_linear {
                jacobian.forget_shifts();
            }
            match has_mass {
                true => jacobian.solve_pencil(shift, x),
                false => jacobian.solve_shifted(shift, x),
            }
        };
        match mode.shifts {
            Shifts::Real(low, high) => {
                solve_real(low, re)?;
                high.map_or(Ok(()), |high| solve_real(high, im))?;
            }
            Shifts::Complex(shift) if has_mass => jacobian.solve_complex_pencil(shift, re, im)?,
            Shifts::Complex(shift) => jacobian.solve_complex_shifted(shift, re, im)?,
        }
        // These factors serve once, so the next ones may take their memory.
        if !scheme.is_linear {
            jacobian.forget_shifts();
        }
        for (x, row) in [(re, first), (im, second)] {
            require_same_shape(&self.before, x)?;
            read_components(x, row);
        }
        Ok(())
    }

    /// Adds its row to each point, and leaves the last new value in `before`.
    pub(super) fn update(
        &mut self,
        scheme: Scheme<'_>,
        steps: Steps<'_, S>,
    ) -> Result<(), FailedSolve> {
        let (value, mut outcome) = (self.scratch.one(&self.before), Ok(()));
        // Backward, so that each point is measured beside the old value of the one before it,
        // whichever thread or rank holds that.
        for (index, row) in steps.rows.chunks_exact(scheme.width()).enumerate().rev() {
            let (slice, (earlier, later)) = (steps.first + index, steps.points.split_at_mut(index));
            write_components(&row[..scheme.reals], value);
            value.add_scaled(1.0, later[0].state());
            let checked = (self.problem.clamp_to_bounds(value))
                .and_then(|_| require_finite(scheme.grid.point(slice + 1), value));
            let earlier = earlier.last().map_or(&self.before, Point::state);
            match checked {
                Ok(()) => later[0].update(&mut self.norm, value, earlier),
                Err(error) => outcome = Err((slice..slice + 1, error)),
            }
        }
        if let Some(last) = steps.points.last() {
            self.before.set_to(last.state());
        }
        outcome
    }

    /// Takes the residual in its row for the jump of each point.
    pub(super) fn jumps_from_residuals(&mut self, scheme: Scheme<'_>, steps: Steps<'_, S>) {
        let (other, mut earlier) = (self.scratch.one(&self.before), &self.before);
        for (point, row) in steps
            .points
            .iter_mut()
            .zip(steps.rows.chunks_exact(scheme.width()))
        {
            write_components(&row[..scheme.reals], other);
            other.add_scaled(1.0, point.state());
            point.set_jump(&mut self.norm, other, earlier);
            earlier = point.state();
        }
    }

    /// Measures each jump that is not yet known to be `negligible` by a serial step. With `refines`,
    /// a step whose jump is larger gets a further Newton solve from its own result.
    pub(super) fn jumps_from_steps(
        &mut self,
        scheme: Scheme<'_>,
        steps: Steps<'_, S>,
        (negligible, refines): (f64, bool),
    ) -> Result<(), FailedSolve> {
        let [end, known] = self.scratch.array(&self.before);
        let (mut earlier, mut outcome, theta) = (&self.before, Ok(()), scheme.theta);
        for (slice, point) in (steps.first..).zip(steps.points) {
            let (span, is_open) = (scheme.grid.span(slice), point.jump() > negligible);
            let mut measure = || {
                advance(&mut self.serial, span, earlier, None, end)?;
                point.set_jump(&mut self.norm, end, earlier);
                if refines && point.jump() > negligible {
                    known.set_zero();
                    if theta < 1.0 {
                        derivative(&mut self.problem, span.start, earlier, known)?;
                        known.scale_by((1.0 - theta) * span.length);
                    }
                    known.add_scaled(1.0, earlier);
                    (self.problem).solve(span.end, theta * span.length, known, end)?;
                    point.set_jump(&mut self.norm, end, earlier);
                }
                Ok(())
            };
            if is_open {
                outcome = outcome.and(measure().map_err(|error| (slice..slice + 1, error)));
            }
            earlier = point.state();
        }
        outcome
    }

    /// Advances `u` over `span` as serial stepping does.
    pub(super) fn step(&mut self, span: Span, u: &mut S) -> Result<()> {
        let start = self.scratch.one(u);
        start.set_to(u);
        advance(&mut self.serial, span, start, None, u)
    }
}
