//! The multilevel predictor-corrector cycles, whose steps branch in two from level to level.

use std::ops::ControlFlow;

use super::hierarchy::Hierarchy;
use super::on_threads;
use super::pass::{LevelWorker, Then, Walk};
use crate::driver::predictor::{Correction, ImplicitPredictor, Predictor};
use crate::engine::lock_step::{self, LockStepMethod, Point};
use crate::engine::{FailedSolve, Group, Stretch};
use crate::error::{Error, Result};
use crate::problem::Implicit;
use crate::run::{Driver, Event, Failure, Run, Settings, Solution, Work, has_settings};
use crate::schedule::TimeGrid;
use crate::state::State;

/// How the levels of [`Multilevel`] learn from the finer ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MultilevelCycle {
    /// From the finest level to the coarsest within one cycle. It takes [`Correction::Fas`] or
    /// [`Correction::Additive`].
    #[default]
    Fas,
    /// Each level from the next finer one alone, so that news climbs one level per cycle.
    ///
    /// **It converges only through the shrinking window**, which makes two more slices exact in
    /// each cycle. With a correction other than `Fas` or `Off` its iterates can grow until the
    /// run has to [recover](Solution::recoveries).
    Branch,
}

/// Where a pair of steps in [`Multilevel`] starts from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StartUp {
    /// From the start value of its parent, which is known soonest.
    Immediate,
    /// From the end value of its parent's left neighbour, which is better.
    #[default]
    Delayed,
    /// As `Delayed`, with Richardson extrapolation where two coarser levels end at that time.
    Extrapolated,
}

/// The multilevel predictor-corrector cycles of Garrido, Lee, Fladmark and Espedal (2006).
///
/// One slice of the grid is one backward Euler step. Each coarser level joins the steps in pairs,
/// until two are left, and the pairs of a level run in parallel. Each cycle makes two more slices
/// exact. The [`Solution`] holds every second point.
///
/// It runs in lock step, and stops on [`StopRule::SumOfJumps`](crate::StopRule::SumOfJumps).
/// [`StopRule::LastGap`](crate::StopRule::LastGap) compares the finest with the coarsest level, as
/// the paper does, and can stop on a wrong answer.
/// [`Mgrit`](crate::Mgrit) is the same idea for any propagator.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |t: f64, u: &f64, du: &mut f64| *du = t - u * u;
/// let grid = TimeGrid::uniform(0.0, 2.0, 256)?;
/// let solution = Multilevel::new(Newton::new(f)).tolerance(1e-8).solve(&grid, 1.0)?;
///
/// let mut serial = 1.0;
/// Dirk::new(BackwardEuler, Newton::new(f)).steps(256).propagate(0.0, 2.0, &mut serial)?;
/// assert!((solution.end() - serial).abs() < 1e-8 && solution.iterations() < 16);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Multilevel<P, S> {
    predictor: ImplicitPredictor<P, S>,
    cycle: MultilevelCycle,
    start_up: StartUp,
    settings: Settings<S>,
}

impl<P: Implicit<S>, S: State> Multilevel<P, S> {
    /// FAS cycles that converge to backward Euler on the grid.
    pub fn new(problem: P) -> Self {
        Self {
            predictor: ImplicitPredictor::new(problem, Correction::Fas),
            cycle: MultilevelCycle::default(),
            start_up: StartUp::default(),
            settings: Settings::default(),
        }
    }

    /// Chooses which levels a level learns from.
    #[must_use]
    pub fn cycle(mut self, cycle: MultilevelCycle) -> Self {
        self.cycle = cycle;
        self
    }

    /// Chooses what a step remembers. The default is [`Correction::Fas`].
    #[must_use]
    pub fn correction(mut self, correction: Correction) -> Self {
        self.predictor.correction = correction;
        self
    }

    /// Chooses where a pair of steps starts from.
    #[must_use]
    pub fn start_up(mut self, start_up: StartUp) -> Self {
        self.start_up = start_up;
        self
    }
}

has_settings!(Multilevel<P, S>);

impl<P: Implicit<S> + Clone + Send, S: State + Send> Driver<S> for Multilevel<P, S> {
    fn solve_with<O>(&self, grid: &TimeGrid, run: Run<'_, S, O>) -> Result<Solution<S>, Failure<S>>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
    {
        let (mut predictor, cycle, start_up) = (self.predictor.clone(), self.cycle, self.start_up);
        lock_step::solve(&self.settings, grid, run, move |threads, _, norm| {
            let correction = predictor.correction;
            if cycle == MultilevelCycle::Fas
                && !matches!(correction, Correction::Fas | Correction::Additive)
            {
                let why = "the FAS cycle takes `Fas` or `Additive`";
                return Err(Error::invalid(
                    "correction",
                    format_args!("{correction:?}"),
                    why,
                ));
            }
            predictor.prepare()?;
            let worker = LevelWorker::new(grid, (predictor.clone(), predictor), norm, 1);
            let levels = Hierarchy::new(vec![worker; threads], on_threads(None), 2, None);
            Ok(Branches {
                levels,
                cycle,
                start_up,
            })
        })
    }
}

struct Branches<'a, G, S> {
    levels: Hierarchy<'a, G, G, S>,
    cycle: MultilevelCycle,
    start_up: StartUp,
}

impl<G: Predictor<S>, S: State> Branches<'_, G, S> {
    /// From the coarsest level down to the start values of the finest.
    fn descend(&mut self, group: &mut dyn Group<S>) {
        self.levels.solve_coarsest(group);
        for level in (1..=self.levels.coarsest()).rev() {
            self.levels
                .pass(group, (Some(Walk::Descend), None), level, &mut []);
            if self.start_up != StartUp::Immediate {
                self.delay(level - 1);
            }
        }
    }

    /// Gives the first step of each pair on `level` the start value that its children take.
    fn delay(&mut self, level: usize) {
        let (finer, coarser) = self.levels.levels.split_at_mut(level + 1);
        let mut index = 0;
        for parent in &coarser[0].steps {
            index += parent.children;
            let ([.., left], [step, ..]) = finer[level].steps.split_at_mut(index) else {
                return;
            };
            match self.start_up {
                StartUp::Extrapolated => step
                    .start
                    .set_combination((2.0, &left.end), [(-1.0, &parent.end)]),
                _ => step.start.set_to(&left.end),
            }
        }
    }

    /// Updates the τ-corrections, and drops the step that has become exact.
    fn ascend(&mut self, group: &mut dyn Group<S>) {
        let levels = &mut self.levels;
        levels.origin = Some(levels.levels[0].steps[0].fine_end.clone());
        let all = 0..=levels.coarsest();
        if self.cycle == MultilevelCycle::Branch {
            all.for_each(|level| levels.pass(group, (None, Some(Then::Learn)), level, &mut []));
            return levels.drop_first();
        }
        levels.drop_first();
        for level in all {
            let walk = (level > 0).then_some(Walk::Restrict);
            levels.pass(group, (walk, Some(Then::Fit)), level, &mut []);
        }
    }
}

impl<G: Predictor<S>, S: State> LockStepMethod<S> for Branches<'_, G, S> {
    fn ends_on_fine_values(&self) -> bool {
        true
    }

    fn stride(&self) -> usize {
        self.levels.factor
    }

    fn predict(&mut self, group: &mut dyn Group<S>, stretch: &Stretch<'_, S>) -> Vec<Point<S>> {
        self.levels.build(group, stretch);
        self.descend(group);
        self.levels.first_points(stretch)
    }

    fn cycle(
        &mut self,
        group: &mut dyn Group<S>,
        points: &mut [Point<S>],
        iteration: usize,
        _: bool,
    ) {
        if iteration > 1 {
            self.ascend(group);
            self.descend(group);
        }
        let pass = (Some(Walk::Relax), Some(Then::ShowFineEnd));
        self.levels.pass(group, pass, 0, points);
        let Hierarchy {
            levels, workers, ..
        } = &mut self.levels;
        let coarsest_end = levels
            .last()
            .and_then(|level| level.steps.last())
            .map(|step| &step.end);
        let starts = levels[0].steps[1..].iter().map(|step| &step.start);
        for ((point, step), next) in
            (points.iter_mut().zip(&levels[0].steps)).zip(starts.chain(coarsest_end))
        {
            point.set_jump(&mut workers[0].norm, next, &step.start);
        }
    }

    fn take_failure(&mut self) -> Option<FailedSolve> {
        self.levels.failure.0.take()
    }

    fn step(&mut self, slice: usize, u: &mut S) -> Result<()> {
        self.levels.step(slice, u)
    }

    fn take_work(&mut self) -> Work {
        self.levels.take_work()
    }
}
