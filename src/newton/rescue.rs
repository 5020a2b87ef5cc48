//! What follows when plain Newton updates fail, or may have found the root of another branch.
//!
//! Damped updates come first. If they fail too, or their root is as doubtful, the root is followed
//! from the guess g as s goes from 0 to 1 in u − s h f(u) = g + s (b − g). If it ends in a
//! fold and no other is known, as at the jump of a relaxation oscillator, the flow of the residual
//! leads to the root beyond.

use super::settings::{DEFAULT_ITERATIONS, SolveSettings};
use super::solve::HeapMatrix;
use super::stage::{Solve, StageEquation};
use crate::error::{Error, Result};
use crate::linear::{Differentiable, Signs};
use crate::state::{State, component_at, component_count, require_finite};

/// The most values of s that are tried.
const MAX_SOLVES: usize = 250;
/// The most steps along the flow of the residual.
const MAX_FLOW_STEPS: usize = 250;
/// The updates for one of them, and their halvings. A shorter stride is cheaper than more.
const SUBSTEP_LIMITS: [usize; 2] = [12, 6];
/// The halvings in a whole damped solve. One that needs more is stuck at a minimum of the residual.
const HALVINGS: usize = 200;
/// A root that cannot be followed over this share of s has ended in a fold.
const FOLD: f64 = 1e-6;
/// A component runs away if it moves this many times as far as an Euler step would take it.
const RUNAWAY: f64 = 30.0;
/// The powers of three by which the root may lie further out than that.
const MAX_MAGNIFICATIONS: i32 = 64;

/// The equation of a stage, with all that solving it again needs.
pub(super) struct Rescue<'a, 'f, S> {
    pub(super) stage: StageEquation<'a, S>,
    pub(super) f: &'a mut (dyn Differentiable<S> + 'f),
    pub(super) matrix: HeapMatrix<'a, S>,
    pub(super) settings: &'a SolveSettings,
    pub(super) work: &'a mut [S],
}

/// Where following the root has led.
enum Path {
    End,
    /// It goes to infinity, as that of a linear f does, and comes back as the root that was found.
    Pole,
    Fold,
}

impl<S: State> Rescue<'_, '_, S> {
    /// Solves from `guess`, after plain updates have had the `outcome` that is in `u` and `slope`.
    #[cold]
    pub(super) fn solve(
        &mut self,
        outcome: Result<Signs>,
        guess: &mut S,
        [u, slope]: [&mut S; 2],
        spare: [&mut S; 4],
    ) -> Result<()> {
        let StageEquation { time, h, b, .. } = self.stage;
        let outcome = match outcome {
            Err(error) if !self.may_help(&error) => return Err(error),
            Err(error) => {
                if !self.enter_domain(guess, slope)? {
                    return Err(error);
                }
                u.set_to(guess);
                let limit = [self.settings.max_iterations, HALVINGS];
                self.damped(h, b, limit, [u, slope])?.ok_or(error)
            }
            outcome => outcome,
        };
        if let Ok(Signs::Positive) = outcome {
            return Ok(());
        }
        let [root, root_slope, trial, side] = spare;
        let mut path = self.follow(guess, [root, root_slope, trial, side])?;
        if let (Path::Fold, Err(_)) = (&path, &outcome) {
            path = self.relax([root, root_slope, trial, side])?;
        }
        match (path, outcome) {
            (Path::End, _) => {
                u.set_to(trial);
                self.f.slope(time, u, slope)
            }
            (_, Err(error)) => Err(error),
            // Only from b is this path that of a growing step.
            (Path::Fold, Ok(Signs::NegativeDeterminant)) if guess.max_distance(b, trial) == 0.0 => {
                Err(Error::WrongBranch { time })
            }
            (_, Ok(_)) => Ok(()),
        }
    }

    /// A low limit on the iterations is the user's way to bound the cost of a solve.
    fn may_help(&self, error: &Error) -> bool {
        let limit = self.settings.max_iterations;
        let is_spent =
            matches!(error, Error::SolveFailed { iterations, .. } if *iterations == limit);
        !(error.is_misuse() || is_spent && limit < DEFAULT_ITERATIONS)
    }

    /// Sets `slope` to f at `u`. False where f fails or is not finite.
    fn evaluate(&mut self, u: &S, slope: &mut S) -> Result<bool> {
        match self.f.slope(self.stage.time, u, slope) {
            Err(error) if error.is_misuse() => Err(error),
            Err(_) => {
                slope.set_combination((f64::NAN, u), []);
                Ok(false)
            }
            Ok(()) => Ok(require_finite(self.stage.time, slope).is_ok()),
        }
    }

    /// Makes f finite at `guess`, if that can be done. Components whose slope has overflowed move
    /// the way it points, and if f fails otherwise, b is tried.
    fn enter_domain(&mut self, guess: &mut S, slope: &mut S) -> Result<bool> {
        self.settings.clamp_to_bounds(guess)?;
        let mut distance = 1e-3;
        while !self.evaluate(guess, slope)? {
            if slope.max_norm().is_nan() || distance > 1e9 {
                guess.set_to(self.stage.b);
                return Ok(guess.max_norm().is_finite() && self.evaluate(guess, slope)?);
            }
            for real in 0..component_count(guess) {
                let (x, pull) = (
                    component_at(guess, real),
                    self.stage.h * component_at(slope, real),
                );
                if pull.is_infinite() {
                    guess.set_component(real, x + (distance * (1.0 + x.abs())).copysign(pull));
                }
            }
            distance *= 2.0;
        }
        Ok(true)
    }

    /// Solves u − h f(u) = b by damped updates. `None` if that fails.
    fn damped(
        &mut self,
        h: f64,
        b: &S,
        limit: [usize; 2],
        [u, slope]: [&mut S; 2],
    ) -> Result<Option<Signs>> {
        let stage = StageEquation { h, b, ..self.stage };
        self.work.iter_mut().for_each(|state| state.set_to(u));
        let (parts, limits) = ((&mut *self.f, &mut self.matrix), (self.settings, limit));
        match Solve::<_, _, _, true>::run(&stage, parts, limits, [u, slope], self.work) {
            Ok(_) if self.matrix.jacobian.hides_signs() => Ok(Some(
                (self.matrix.jacobian).relative_signs(self.f, h, &mut self.work[0]),
            )),
            Ok(signs) => Ok(Some(signs)),
            Err(error) if error.is_misuse() => Err(error),
            Err(_) => Ok(None),
        }
    }

    /// Follows the root from `guess`, and leaves that of the stage in `trial` if it gets there.
    fn follow(&mut self, guess: &S, [root, slope, trial, side]: [&mut S; 4]) -> Result<Path> {
        let StageEquation { h, b, .. } = self.stage;
        let (mut reached, mut stride) = (0.0_f64, 0.5_f64);
        root.set_to(guess);
        for _ in 0..MAX_SOLVES {
            let share = (reached + stride).min(1.0);
            side.set_combination((1.0 - share, guess), [(share, b)]);
            trial.set_to(root);
            if !self.evaluate(trial, slope)? {
                break;
            }
            let signs = self.damped(share * h, side, SUBSTEP_LIMITS, [trial, slope])?;
            let is_on_path = match signs {
                Some(Signs::Positive) => true,
                Some(_) => {
                    self.evaluate(root, slope)?
                        && self.is_close([guess, root, trial], slope, share - reached)
                }
                None => false,
            };
            if is_on_path {
                root.set_to(trial);
                if share == 1.0 {
                    return Ok(Path::End);
                }
                (reached, stride) = (share, 2.0 * stride);
                continue;
            }
            stride = (share - reached) * if reached == 0.0 { 0.1 } else { 0.25 };
            if stride < 1e-3 * reached && self.magnify([guess, root], 1.0, [trial, slope])? {
                return self.pass_pole([guess, root], [trial, slope]);
            }
            if stride < FOLD * reached {
                break;
            }
        }
        Ok(Path::Fold)
    }

    /// Follows M v′ = h f(v) − M (v − b) from `start` to its rest, which it leaves in `trial`.
    ///
    /// This is pseudo-transient continuation (Kelley and Keyes 1998). A backward Euler step of
    /// length s / (1 − s) solves the equation of [`follow`](Self::follow), from the last step's end.
    fn relax(&mut self, [start, slope, trial, side]: [&mut S; 4]) -> Result<Path> {
        let (h, b, mut stride) = (self.stage.h, self.stage.b, 0.25_f64);
        let far = 1e6 * start.max_norm().max(b.max_norm());
        for step in 1..MAX_FLOW_STEPS {
            // The flow may circle around the root, so every fourth step aims straight at it.
            let share = if step % 4 == 0 { 1.0 } else { stride };
            side.set_combination((1.0 - share, start), [(share, b)]);
            trial.set_to(start);
            // Without a root, the flow runs away.
            if share < S::PRECISION || start.max_norm() > far || !self.evaluate(trial, slope)? {
                break;
            }
            match self.damped(share * h, side, SUBSTEP_LIMITS, [trial, slope])? {
                Some(Signs::Positive) if share == 1.0 => return Ok(Path::End),
                Some(Signs::Positive) => {
                    start.set_to(trial);
                    stride = (2.0 * share).min(1.0);
                }
                _ if share == stride => stride *= 0.25,
                _ => {}
            }
        }
        Ok(Path::Fold)
    }

    /// Sets `far` to `root`, with the components that have run away from `guess` moved `factor` times
    /// as far. False if none has.
    fn magnify(
        &mut self,
        [guess, root]: [&S; 2],
        factor: f64,
        [far, slope]: [&mut S; 2],
    ) -> Result<bool> {
        let mut has_run_away = false;
        far.set_to(root);
        if self.evaluate(guess, slope)? {
            self.stage.residual(guess, slope, &mut self.work[0]);
            for real in 0..component_count(root) {
                let [start, x, push] =
                    [guess, root, &self.work[0]].map(|state| component_at(state, real));
                if (self.stage.inertia(real) * (x - start)).abs() > RUNAWAY * push.abs() {
                    far.set_component(real, start + factor * (x - start));
                    has_run_away |= push != 0.0;
                }
            }
        }
        Ok(has_run_away)
    }

    /// Looks for the root further out where the path runs away, since the branches come too close
    /// there to be told apart. A nonlinear f stops the growth somewhere.
    fn pass_pole(&mut self, [guess, root]: [&S; 2], [far, slope]: [&mut S; 2]) -> Result<Path> {
        let StageEquation { h, b, .. } = self.stage;
        for power in 1..MAX_MAGNIFICATIONS {
            self.magnify([guess, root], 3.0_f64.powi(power), [far, slope])?;
            if !self.evaluate(far, slope)? {
                break;
            }
            self.stage.residual(far, slope, &mut self.work[0]);
            let is_pushed_back = |real: usize| {
                let [start, x, push] =
                    [guess, far, &self.work[0]].map(|state| component_at(state, real));
                let push = push * self.stage.inertia(real).signum();
                x != component_at(root, real) && push / (x - start) < -S::PRECISION.powf(0.25)
            };
            if (0..component_count(far)).any(is_pushed_back)
                && self.damped(h, b, [self.settings.max_iterations, HALVINGS], [far, slope])?
                    == Some(Signs::Positive)
            {
                return Ok(Path::End);
            }
        }
        Ok(Path::Pole)
    }

    /// Whether each component goes from `root` to `next` the way it is heading, and at most twice as
    /// far as an Euler step over `stride`; or moves little beside its way from `guess`. `slope` is
    /// f at `root`.
    fn is_close(&self, [guess, root, next]: [&S; 3], slope: &S, stride: f64) -> bool {
        (0..component_count(root)).all(|real| {
            let [g, b, x, y, f] =
                [guess, self.stage.b, root, next, slope].map(|state| component_at(state, real));
            let euler = stride * (self.stage.h * f / self.stage.inertia(real) + b - g);
            // Some components turn round, or are round-off.
            let slack = if stride < 100.0 * FOLD {
                1e-3 * x.abs()
            } else {
                0.0
            };
            (y - x - euler).abs() <= euler.abs()
                || (y - x).abs() <= 0.5 * (x - g).abs() + slack
                || x == g && euler == 0.0
        })
    }
}
