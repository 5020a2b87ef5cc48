//! The linearized predictor-corrector iteration.

use std::ops::{ControlFlow, Range};

use super::predictor::{Correction, ImplicitPredictor, Predictor, predict_checked};
use crate::engine::lock_step::{self, LockStepMethod, Point};
use crate::engine::{FailedSolve, Group, JumpNorm, Stretch};
use crate::error::Result;
use crate::problem::Implicit;
use crate::propagator::{Dirk, Propagator, advance};
use crate::run::{Driver, Event, Failure, Run, Settings, Solution, Work, has_settings};
use crate::schedule::{TimeGrid, threads};
use crate::span::Span;
use crate::state::{Scratch, State, zero_like};
use crate::tableau::BackwardEuler;

/// The linearized predictor-corrector iteration of Garrido, Lee, Fladmark and Espedal (2006).
///
/// The predictor is a single backward Euler step across all active slices, and their start values
/// lie on the straight line to its end. So almost nothing is serial, but the iteration has a wrong
/// fixed point: **it converges only because the first active slice becomes exact in each
/// iteration**, unless the solution is nearly a straight line. Prefer
/// [`PredictorCorrector`](crate::PredictorCorrector).
///
/// It runs in lock step, and stops on [`StopRule::SumOfJumps`](crate::StopRule::SumOfJumps).
/// The paper's [`StopRule::LastGap`](crate::StopRule::LastGap) accepts that wrong fixed point.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |t: f64, u: &f64, du: &mut f64| *du = t - u * u;
/// let driver = LinearizedPredictorCorrector::new(Newton::new(f), 4);
/// let solution = driver.solve(&TimeGrid::uniform(0.0, 2.0, 4)?, 1.0)?;
/// assert_eq!((solution.iterations(), solution.stop_reason()), (4, StopReason::Exact));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LinearizedPredictorCorrector<P, S> {
    predictor: ImplicitPredictor<P, S>,
    steps: usize,
    settings: Settings<S>,
}

impl<P: Implicit<S>, S: State> LinearizedPredictorCorrector<P, S> {
    /// The corrector takes `steps` (p) backward Euler steps per slice.
    pub fn new(problem: P, steps: usize) -> Self {
        Self {
            predictor: ImplicitPredictor::new(problem, Correction::Additive),
            steps,
            settings: Settings::default(),
        }
    }

    /// Chooses how the predictor learns. The default is [`Correction::Additive`].
    #[must_use]
    pub fn correction(mut self, correction: Correction) -> Self {
        self.predictor.correction = correction;
        self
    }
}

has_settings!(LinearizedPredictorCorrector<P, S>);

impl<P: Implicit<S> + Clone + Send, S: State + Send> Driver<S>
    for LinearizedPredictorCorrector<P, S>
{
    fn solve_with<O>(&self, grid: &TimeGrid, run: Run<'_, S, O>) -> Result<Solution<S>, Failure<S>>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
    {
        let (mut predictor, steps) = (self.predictor.clone(), self.steps);
        lock_step::solve(&self.settings, grid, run, |threads, _, norm| {
            let corrector = Dirk::new(BackwardEuler, predictor.problem.clone()).steps(steps);
            corrector.profile()?;
            predictor.prepare()?;
            Ok(Lines {
                grid,
                predictor,
                correctors: vec![(corrector, norm.clone(), Scratch::default()); threads],
                line: None,
                failure: None,
                work: Work::default(),
            })
        })
    }
}

struct Lines<'a, G, F, S> {
    grid: &'a TimeGrid,
    predictor: G,
    correctors: Vec<(F, JumpNorm<S>, Scratch<S>)>,
    line: Option<Line<S>>,
    failure: Option<FailedSolve>,
    work: Work,
}

/// The active slices and their predicted values.
struct Line<S> {
    slices: Range<usize>,
    /// The start value of each slice, and the predicted value at the end of the last.
    values: Vec<S>,
    /// The predictor's own end value, which a guess does not replace.
    predicted: S,
    /// The corrector's value at the end of the first slice.
    exact: S,
    tau: S,
}

impl<S: State> Line<S> {
    fn span(&self, grid: &TimeGrid) -> Span {
        Span::new(grid.point(self.slices.start), grid.point(self.slices.end))
    }

    /// Predicts from the first value, and fills in the others.
    fn draw(&mut self, grid: &TimeGrid, predictor: &mut impl Predictor<S>) -> Result<()> {
        let span = self.span(grid);
        let (start, later) = self.values.split_at_mut(1);
        let (start, end) = (&start[0], &mut self.predicted);
        end.set_to(start);
        predict_checked(predictor, span, (start, end), None, Some(&self.tau))?;
        for (value, point) in later.iter_mut().zip(self.slices.start + 1..) {
            let share = (grid.point(point) - span.start) / span.length;
            value.set_combination((1.0 - share, start), [(share, &*end)]);
        }
        Ok(())
    }

    /// Learns from the corrector's value at the end, and drops the slice that is exact.
    fn shorten(
        &mut self,
        grid: &TimeGrid,
        predictor: &mut impl Predictor<S>,
        corrected: &S,
    ) -> Result<()> {
        let values = [&self.values[0], &self.predicted, corrected];
        let outcome = predictor.update(self.span(grid), values, &mut self.tau);
        self.slices.start += 1;
        self.values.pop();
        self.values[0].set_to(&self.exact);
        outcome
    }
}

impl<G: Predictor<S>, F: Propagator<S> + Send, S: State + Send> LockStepMethod<S>
    for Lines<'_, G, F, S>
{
    fn ends_on_fine_values(&self) -> bool {
        true
    }

    fn stride(&self) -> usize {
        1
    }

    fn predict(&mut self, group: &mut dyn Group<S>, stretch: &Stretch<'_, S>) -> Vec<Point<S>> {
        let (slices, start) = (stretch.slices.clone(), stretch.start);
        (self.correctors.iter_mut()).for_each(|(_, norm, _)| *norm = stretch.norm.clone());
        let line = self.line.insert(Line {
            values: vec![start.clone(); slices.len() + 1],
            slices: slices.clone(),
            predicted: start.clone(),
            exact: start.clone(),
            tau: zero_like(start),
        });
        group.attempt(&mut || {
            self.work.coarse += 1;
            let outcome = line.draw(self.grid, &mut self.predictor);
            self.failure = outcome.err().map(|error| (slices.clone(), error));
        });
        let ends = &mut line.values[1..];
        (ends.iter_mut().zip(&stretch.guess)).for_each(|(end, guess)| end.set_to(guess));
        let point = |(slice, end): (usize, &S)| Point::new(slice, end.clone());
        slices.zip(&*ends).map(point).collect()
    }

    fn cycle(
        &mut self,
        group: &mut dyn Group<S>,
        points: &mut [Point<S>],
        iteration: usize,
        _: bool,
    ) {
        group.attempt(&mut || self.failure = self.correct(points, iteration).err());
    }

    fn take_failure(&mut self) -> Option<FailedSolve> {
        self.failure.take()
    }

    fn step(&mut self, slice: usize, u: &mut S) -> Result<()> {
        let (corrector, _, scratch) = &mut self.correctors[0];
        let start = scratch.one(u);
        start.set_to(u);
        self.work.fine += 1;
        advance(corrector, self.grid.span(slice), start, None, u)
    }

    fn take_work(&mut self) -> Work {
        std::mem::take(&mut self.work)
    }
}

impl<G: Predictor<S>, F: Propagator<S> + Send, S: State + Send> Lines<'_, G, F, S> {
    /// Draws a new line unless this is the first iteration, and runs the corrector from its points.
    fn correct(&mut self, points: &mut [Point<S>], iteration: usize) -> Result<(), FailedSolve> {
        let (grid, Some(line)) = (self.grid, &mut self.line) else {
            return Ok(());
        };
        if let Some(last) = points.last().filter(|_| iteration > 1) {
            self.work.coarse += 1;
            line.shorten(grid, &mut self.predictor, last.state())
                .and_then(|()| line.draw(grid, &mut self.predictor))
                .map_err(|error| (line.slices.clone(), error))?;
        }
        let mut outcomes: Vec<Result<(), FailedSolve>> = points.iter().map(|_| Ok(())).collect();
        let starts = line.slices.clone().zip(&mut line.values);
        let slices = starts.zip(points.iter_mut().zip(&mut outcomes));
        threads::for_each(
            &mut self.correctors,
            slices,
            |(corrector, norm, scratch), item| {
                let ((slice, start), (point, outcome)) = item;
                let end = scratch.one(start);
                *outcome = advance(corrector, grid.span(slice), start, None, end)
                    .map(|()| point.update(norm, end, start))
                    .map_err(|error| (slice..slice + 1, error));
            },
        );
        self.work.fine += points.len();
        outcomes.into_iter().collect::<Result<(), _>>()?;
        for (point, ends) in points.iter_mut().zip(line.values.windows(2)) {
            point.set_jump(&mut self.correctors[0].1, &ends[1], &ends[0]);
        }
        line.exact.set_to(points[0].state());
        Ok(())
    }
}
