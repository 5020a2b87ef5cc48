//! Multigrid reduction in time.

use std::ops::ControlFlow;

#[cfg(feature = "mpi")]
use mpi::traits::Communicator;

use super::hierarchy::{Executor, Hierarchy};
use super::on_threads;
use super::pass::{LevelWorker, Then, Walk};
use crate::driver::predictor::PropagatorPredictor;
use crate::engine::lock_step::{self, LockStepMethod, Point};
use crate::engine::{FailedSolve, Group, JumpNorm, Stretch};
use crate::error::{Error, Result};
use crate::propagator::{Profile, Propagator};
use crate::run::{Driver, Event, Failure, Run, Settings, Solution, Work, has_settings};
use crate::schedule::TimeGrid;
use crate::state::State;
#[cfg(feature = "mpi")]
use crate::{Distributed, DistributedResult, Pack, Unthreaded, threading};

/// How [`Mgrit`] smooths on a level before it goes to the next coarser one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relaxation {
    /// Steps from each coarse point to the next.
    F,
    /// Does so twice, the second time from where the first arrived. With it, the number of
    /// V-cycles on a diffusive problem hardly grows with the number of steps.
    #[default]
    Fcf,
}

/// The order in which [`Mgrit`] visits the levels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cycle {
    /// To the coarsest level and back.
    #[default]
    V,
    /// With a further V-cycle from each level on the way back: fewer cycles, each with more serial
    /// work.
    F,
}

/// Multigrid reduction in time (Falgout et al. 2014) for any propagator, in its nonlinear form.
///
/// One slice of the grid is one call of the propagator. Coarser levels call the same propagator
/// over longer spans, unless [another](Self::coarse) is given. So it has to be stable there, and
/// should count its steps: with a `step_size`, every level costs as much as the finest.
///
/// Only the points of the first coarse level are stored, as five to nine states each. Only they are
/// shown to an observer and can be [kept](crate::Configure::keep); [`Solution::sample`] gives the
/// others. No propagator is given a history.
///
/// It runs in lock step, stops on [`StopRule::SumOfJumps`](crate::StopRule::SumOfJumps), and
/// finishes all slices of a [window](crate::Configure::window) at once. Two levels with
/// [`Relaxation::F`] are Parareal. Diffusive problems take few cycles. Each cycle makes one more
/// coarse point exact, or two with FCF. Where a coarse step fails or the cycles stop gaining, as on
/// waves, the run [recovers](Solution::recoveries) with shorter windows and fewer levels.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |t: f64, u: &f64, du: &mut f64| *du = t.sin() - u;
/// let mut step = Dirk::new(Sdirk2, Newton::new(f));
/// let grid = TimeGrid::uniform(0.0, 10.0, 1000)?;
/// let solution = Mgrit::new(step.clone()).coarsening(4).tolerance(1e-9).solve(&grid, 1.0)?;
/// assert_eq!(solution.states().len(), 251);
///
/// let mut serial = 1.0;
/// step.steps(1000).propagate(0.0, 10.0, &mut serial)?;
/// assert!((solution.end() - serial).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Mgrit<G, F, S> {
    coarse: G,
    fine: F,
    shape: Shape,
    settings: Settings<S>,
}

#[derive(Clone, Copy, Debug)]
struct Shape {
    factor: usize,
    levels: Option<usize>,
    relaxation: Relaxation,
    cycle: Cycle,
}

impl<F: Propagator<S> + Clone, S: State> Mgrit<F, F, S> {
    /// FCF V-cycles that converge to serial stepping with `propagator`, one call per slice.
    pub fn new(propagator: F) -> Self {
        let shape = Shape {
            factor: 8,
            levels: None,
            relaxation: Relaxation::default(),
            cycle: Cycle::default(),
        };
        Self {
            coarse: propagator.clone(),
            fine: propagator,
            shape,
            settings: Settings::default(),
        }
    }
}

impl<G, F, S> Mgrit<G, F, S> {
    /// Uses `coarse` on all levels but the finest.
    pub fn coarse<N: Propagator<S>>(self, coarse: N) -> Mgrit<N, F, S> {
        let Self {
            fine,
            shape,
            settings,
            ..
        } = self;
        Mgrit {
            coarse,
            fine,
            shape,
            settings,
        }
    }

    /// Sets the steps of a level per step of the next coarser one: at least 2, and 8 by default.
    /// It need not divide the number of slices. A small one shortens the critical path, and costs
    /// more work and memory.
    #[must_use]
    pub fn coarsening(mut self, factor: usize) -> Self {
        self.shape.factor = factor;
        self
    }

    /// Uses at most `levels` levels, the finest included: at least 2. By default they go on until
    /// one has no more steps than the coarsening factor.
    #[must_use]
    pub fn levels(mut self, levels: usize) -> Self {
        self.shape.levels = Some(levels);
        self
    }

    /// Chooses the smoothing.
    #[must_use]
    pub fn relaxation(mut self, relaxation: Relaxation) -> Self {
        self.shape.relaxation = relaxation;
        self
    }

    /// Chooses the order of the levels.
    #[must_use]
    pub fn cycle(mut self, cycle: Cycle) -> Self {
        self.shape.cycle = cycle;
        self
    }
}

has_settings!(Mgrit<G, F, S>);

type Levels<'a, G, F, S> = Hierarchy<'a, PropagatorPredictor<G, S>, PropagatorPredictor<F, S>, S>;

impl<G: Propagator<S> + Clone, F: Propagator<S> + Clone, S: State> Mgrit<G, F, S> {
    /// Checks the settings and describes the driver.
    fn profile(&self) -> Result<Profile> {
        let Shape {
            factor,
            levels,
            relaxation,
            cycle,
        } = self.shape;
        for (setting, value) in [("coarsening", factor), ("levels", levels.unwrap_or(2))] {
            if value < 2 {
                return Err(Error::invalid(setting, value, "must be at least 2"));
            }
        }
        let shape = [
            factor,
            levels.unwrap_or(0),
            relaxation as usize,
            cycle as usize,
        ];
        let (coarse, fine) = (self.coarse.profile()?, self.fine.profile()?);
        Ok(Profile::of_pair(
            &coarse,
            &fine,
            shape.map(|number| number as f64),
        ))
    }

    /// The cycles for `threads` threads, and their fingerprint.
    fn into_cycles<'a>(
        self,
        grid: &TimeGrid,
        norm: &JumpNorm<S>,
        threads: usize,
        executor: Executor<'a, PropagatorPredictor<G, S>, PropagatorPredictor<F, S>, S>,
    ) -> Result<(Reduction<'a, G, F, S>, u64)> {
        let (profile, shape) = (self.profile()?, self.shape);
        let predictors = (
            PropagatorPredictor::new(self.coarse),
            PropagatorPredictor::new(self.fine),
        );
        let workers = vec![LevelWorker::new(grid, predictors, norm, profile.batch_size); threads];
        let (factor, depth) = (
            shape.factor.min(grid.slices().max(2)),
            shape.levels.map(|levels| levels - 1),
        );
        let cycles = Reduction {
            levels: Hierarchy::new(workers, executor, factor, depth),
            shape,
            is_relaxed: false,
        };
        Ok((cycles, profile.fingerprint))
    }
}

impl<G, F, S> Driver<S> for Mgrit<G, F, S>
where
    G: Propagator<S> + Clone + Send,
    F: Propagator<S> + Clone + Send,
    S: State + Send,
{
    fn solve_with<O>(&self, grid: &TimeGrid, run: Run<'_, S, O>) -> Result<Solution<S>, Failure<S>>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
    {
        let driver = self.clone();
        lock_step::solve(&self.settings, grid, run, |threads, _, norm| {
            Ok(driver.into_cycles(grid, norm, threads, on_threads(None))?.0)
        })
    }
}

#[cfg(feature = "mpi")]
impl<G, F, S> Distributed<S> for Mgrit<G, F, S>
where
    G: Propagator<S> + Clone + Send,
    F: Propagator<S> + Clone + Send,
    S: Pack + Send,
{
    fn solve_distributed_with<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        run: Run<'_, S, O>,
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
    {
        let (threads, executor) = (threading::threads_of(run.pool), on_threads(run.pool));
        lock_step::solve_on_ranks(
            (communicator, threads),
            &self.settings,
            grid,
            run,
            |_, norm| self.clone().into_cycles(grid, norm, threads, executor),
        )
    }
}

#[cfg(feature = "mpi")]
impl<G: Propagator<S> + Clone, F: Propagator<S> + Clone, S: Pack> Unthreaded<S> for Mgrit<G, F, S> {
    fn solve_unthreaded<O>(
        &self,
        communicator: &impl Communicator,
        grid: &TimeGrid,
        run: Run<'_, S, O>,
    ) -> DistributedResult<S>
    where
        O: FnMut(Event<'_, S>) -> ControlFlow<()>,
    {
        let in_order: Executor<'_, _, _, S> =
            Box::new(|workers, tasks| tasks.into_iter().for_each(|task| workers[0].run(task)));
        let build = |_: &S, norm: &JumpNorm<S>| self.clone().into_cycles(grid, norm, 1, in_order);
        threading::unthreaded(|| {
            lock_step::solve_on_ranks((communicator, 1), &self.settings, grid, run, build)
        })
    }
}

struct Reduction<'a, G, F, S> {
    levels: Levels<'a, G, F, S>,
    shape: Shape,
    /// Whether the finest level has been relaxed from the current values.
    is_relaxed: bool,
}

impl<G: Propagator<S> + Clone, F: Propagator<S> + Clone, S: State> Reduction<'_, G, F, S> {
    /// Improves the values on `level`, where `walk` makes `fine_end` belong to `start` if it does
    /// not yet.
    fn improve(
        &mut self,
        group: &mut dyn Group<S>,
        level: usize,
        mut walk: Option<Walk>,
        cycle: Cycle,
    ) {
        if self.shape.relaxation == Relaxation::Fcf {
            if walk.is_some() {
                self.levels.pass(group, (walk, None), level, &mut []);
            }
            self.levels.shift(group, level);
            walk = Some(Walk::Relax);
        }
        self.levels
            .pass(group, (walk, Some(Then::Fit)), level, &mut []);
        if level == self.levels.coarsest() {
            return self.levels.solve_coarsest(group);
        }
        self.levels.send_to_parents(group, level);
        self.improve(group, level + 1, Some(Walk::Restrict), cycle);
        if cycle == Cycle::F {
            self.improve(group, level + 1, Some(Walk::Relax), Cycle::V);
        }
        self.interpolate(group, level);
    }

    /// Fills `level` from the next coarser one.
    fn interpolate(&mut self, group: &mut dyn Group<S>, level: usize) {
        self.levels
            .pass(group, (Some(Walk::Inject), None), level + 1, &mut []);
        self.levels.send_to_owners(group, level);
    }
}

impl<G: Propagator<S> + Clone, F: Propagator<S> + Clone, S: State> LockStepMethod<S>
    for Reduction<'_, G, F, S>
{
    fn ends_on_fine_values(&self) -> bool {
        false
    }

    fn stride(&self) -> usize {
        self.levels.factor
    }

    fn predict(&mut self, group: &mut dyn Group<S>, stretch: &Stretch<'_, S>) -> Vec<Point<S>> {
        self.levels.build(group, stretch);
        self.is_relaxed = false;
        if stretch.guess.is_empty() {
            self.levels.solve_coarsest(group);
            (0..self.levels.coarsest())
                .rev()
                .for_each(|level| self.interpolate(group, level));
        }
        self.levels.first_points(stretch)
    }

    fn cycle(
        &mut self,
        group: &mut dyn Group<S>,
        points: &mut [Point<S>],
        _: usize,
        wants_jumps: bool,
    ) {
        // Each relaxation on the finest level makes one more point exact.
        let gained = if self.shape.relaxation == Relaxation::Fcf {
            2
        } else {
            1
        };
        for worker in &mut self.levels.workers {
            worker.exact_until += gained * self.levels.factor;
        }
        let walk = (!self.is_relaxed).then_some(Walk::Relax);
        self.improve(group, 0, walk, self.shape.cycle);
        // The jumps need the relaxation that the next cycle begins with.
        self.is_relaxed = wants_jumps;
        let pass = (wants_jumps.then_some(Walk::Relax), Some(Then::ShowEnd));
        self.levels.pass(group, pass, 0, points);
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
