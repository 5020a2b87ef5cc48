//! The sweep itself: a scheme's stages, run on an equation.

use std::sync::Arc;

use super::scheme::Stage;
use super::team::{Shares, Team, Work};
use super::{Guess, Level, Plan, Scheme, Steps, Sum, copy};
use crate::error::Result;
use crate::span::Span;
use crate::state::{Scratch, State, larger, require_same_shape};

/// What a sweep asks of a problem.
pub trait Equation<S: State>: Sized {
    /// The number of parts whose sum is f. Solves concern the first.
    const PARTS: usize = 1;
    /// Whether no stage needs a solve. Only then are several steps swept at once.
    const EXPLICIT: bool = false;

    fn slope(&mut self, part: usize, t: f64, u: &S, du: &mut S) -> Result<()>;

    /// Solves u − h f(t, u) = b and keeps `slope`, if given, at f(t, u). The default is for h = 0.
    #[inline(always)]
    fn solve(&mut self, _t: f64, _h: f64, b: &S, u: &mut S, _slope: Option<&mut S>) -> Result<()> {
        u.set_to(b);
        Ok(())
    }

    /// Hears of a new start value.
    #[inline(always)]
    fn restart(&mut self, _t: f64, _start: &S) {}

    /// Makes the sweep of [`Pass::run`].
    #[inline(always)]
    fn sweep<const W: usize>(
        pass: &mut Pass<'_, Self, S>,
        plan: &Plan,
        steps: &Steps<W>,
        level: &mut Level<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        if const { !Self::EXPLICIT } && plan.independent {
            return pass.sweep_concurrently(plan, steps, level, source);
        }
        pass.sweep_in_order(plan, steps, level, source)
    }
}

/// What every sweeper holds.
#[derive(Clone, Debug)]
pub struct Core<E, S> {
    pub(crate) scheme: Arc<Scheme>,
    pub(crate) team: Team<E, S>,
    scratch: Scratch<S>,
}

impl<E, S> Core<E, S> {
    pub(super) fn new(scheme: Scheme, team: Team<E, S>) -> Self {
        Self {
            scheme: Arc::new(scheme),
            team,
            scratch: Scratch::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn pass(&mut self) -> Pass<'_, E, S> {
        Pass {
            scheme: &self.scheme,
            team: &mut self.team,
            scratch: &mut self.scratch,
        }
    }
}

/// The crate's side of a [`Sweeper`](super::Sweeper). Not nameable outside, which seals that.
pub trait Sweep<S: State> {
    #[doc(hidden)]
    type Equation: Equation<S>;

    #[doc(hidden)]
    fn scheme(&self) -> &Scheme;

    #[doc(hidden)]
    fn core_mut(&mut self) -> &mut Core<Self::Equation, S>;

    #[doc(hidden)]
    fn validate_settings(&self) -> Result<()>;
}

/// The accessors of [`Sweep`], for a sweeper with a field `core`.
macro_rules! core_accessors {
    () => {
        #[inline(always)]
        fn scheme(&self) -> &Scheme {
            &self.core.scheme
        }

        #[inline(always)]
        fn core_mut(&mut self) -> &mut Core<Self::Equation, S> {
            &mut self.core
        }
    };
}

/// A sweeper at work.
pub struct Pass<'a, E, S> {
    pub(crate) scheme: &'a Scheme,
    pub(super) team: &'a mut Team<E, S>,
    pub(super) scratch: &'a mut Scratch<S>,
}

impl<E: Equation<S>, S: State> Pass<'_, E, S> {
    /// Writes the parts of f at `position` to the first entries of `slopes`.
    #[inline(always)]
    pub(crate) fn evaluate<const W: usize>(
        &mut self,
        steps: &Steps<W>,
        position: f64,
        value: &[S; W],
        slopes: &mut [[S; W]],
    ) -> Result<()> {
        for (part, slope) in slopes[..E::PARTS].iter_mut().enumerate() {
            self.evaluate_part(part, steps, position, value, slope)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn evaluate_part<const W: usize>(
        &mut self,
        part: usize,
        steps: &Steps<W>,
        position: f64,
        value: &[S; W],
        slope: &mut [S; W],
    ) -> Result<()> {
        // As arguments, the equation and the states are known not to overlap.
        #[inline(always)]
        fn each_lane<S: State, const W: usize>(
            equation: &mut impl Equation<S>,
            (part, position): (usize, f64),
            steps: &Steps<W>,
            value: &[S; W],
            slope: &mut [S; W],
        ) -> Result<()> {
            for lane in steps.lanes() {
                let t = steps.spans[lane].at(position);
                equation.slope(part, t, &value[lane], &mut slope[lane])?;
            }
            Ok(())
        }
        let equation = &mut self.team.lead;
        steps.vectorized(
            #[inline(always)]
            move || each_lane(equation, (part, position), steps, value, slope),
        )
    }

    /// Tells the equation of a new start value.
    #[inline(always)]
    pub(crate) fn restart(&mut self, t: f64, start: &S) {
        self.team.each(|member| member.restart(t, start));
    }

    /// Makes `start` the value of the first point, with its slope.
    #[inline(always)]
    pub(crate) fn begin<const W: usize>(
        &mut self,
        steps: &Steps<W>,
        start: &[S; W],
        level: &mut Level<S, W>,
    ) -> Result<()> {
        copy(&mut level.values[0], start);
        self.restart(steps.spans[0].start, &start[0]);
        if self.scheme.reads_start {
            self.evaluate(steps, 0.0, start, &mut level.slopes)?;
        }
        Ok(())
    }

    /// Copies the slope of the first point from one list of slopes to another.
    #[inline(always)]
    pub(crate) fn copy_start_slope<const W: usize>(&self, to: &mut [[S; W]], from: &[[S; W]]) {
        if self.scheme.reads_start {
            let parts = to.iter_mut().zip(&from[..E::PARTS]);
            parts.for_each(|(to, from)| copy(to, from));
        }
    }

    /// Evaluates the slopes of the points after the first.
    #[inline]
    pub(crate) fn evaluate_nodes<const W: usize>(
        &mut self,
        steps: &Steps<W>,
        level: &mut Level<S, W>,
    ) -> Result<()> {
        let positions = &self.scheme.points[1..];
        let values = &mut level.values[1..=positions.len()];
        let slopes = &mut level.slopes[E::PARTS..][..E::PARTS * positions.len()];
        if const { !E::EXPLICIT } && self.scheme.plan(0).independent {
            let (values, slopes) = (values.as_flattened_mut(), slopes.as_flattened_mut());
            return self
                .team
                .evaluate(steps.spans[0], positions, values, slopes);
        }
        for (node, &position) in positions.iter().enumerate() {
            self.evaluate(
                steps,
                position,
                &values[node],
                &mut slopes[node * E::PARTS..],
            )?;
        }
        Ok(())
    }

    /// Takes the start value as the iterate at every node, and evaluates f there.
    #[inline]
    pub(crate) fn spread<const W: usize>(
        &mut self,
        steps: &Steps<W>,
        level: &mut Level<S, W>,
    ) -> Result<()> {
        let points = &self.scheme.points;
        let (start, nodes) = level.values[..points.len()].split_at_mut(1);
        // Only solves and samples read the values of an iterate.
        if E::EXPLICIT && self.scheme.samples.is_empty() {
            for (point, &position) in points.iter().enumerate().skip(1) {
                self.evaluate(steps, position, &start[0], &mut level.slopes[point..])?;
            }
            return Ok(());
        }
        nodes.iter_mut().for_each(|node| copy(node, &start[0]));
        self.evaluate_nodes(steps, level)
    }

    /// Moves the slopes of `level` to `source`, completed by those of the samples. `level` gets
    /// what `source` held.
    #[inline(always)]
    pub(crate) fn freeze<const W: usize>(
        &mut self,
        steps: &Steps<W>,
        level: &mut Level<S, W>,
        source: &mut Vec<[S; W]>,
    ) -> Result<()> {
        let scheme = self.scheme;
        let (values, spare) = level.values.split_at_mut(scheme.points.len());
        for (index, sample) in scheme.samples.iter().enumerate() {
            steps.set(&mut spare[0], Sum(&sample.interpolation, values));
            let slopes = &mut level.slopes[values.len() + index..];
            self.evaluate(steps, sample.position, &spare[0], slopes)?;
        }
        std::mem::swap(&mut level.slopes, source);
        Ok(())
    }

    /// Sweeps from the first point of `level` over the others.
    #[inline(always)]
    pub(crate) fn run<const W: usize>(
        &mut self,
        plan: &Plan,
        steps: &Steps<W>,
        level: &mut Level<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        E::sweep(self, plan, steps, level, source)
    }

    #[inline]
    fn sweep_in_order<const W: usize>(
        &mut self,
        plan: &Plan,
        steps: &Steps<W>,
        Level { values, slopes }: &mut Level<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        for stage in &plan.stages {
            let (before, rest) = values.split_at_mut(stage.target);
            let (forcing, fresh) = (Sum(&stage.forcing, source), Sum(&stage.fresh, slopes));
            if const { !E::EXPLICIT }
                && let [value, .., known] = rest
            {
                steps.integrate(known, &before[stage.base], forcing, fresh);
                let slopes = &mut slopes[stage.target * E::PARTS..][..E::PARTS];
                match plan.guess {
                    Guess::Neighbour => copy(value, &before[stage.target - 1]),
                    Guess::Value => {}
                    Guess::ValueAndSlope => copy(&mut slopes[0], &source[stage.target * E::PARTS]),
                }
                let node = (&known[0], &mut value[0], slopes.as_flattened_mut());
                solve_node(&mut self.team.lead, plan.guess, stage, steps.spans[0], node)?;
            } else {
                steps.integrate(&mut rest[0], &before[stage.base], forcing, fresh);
                if let Some(slope) = stage.slope {
                    self.evaluate(steps, stage.position, &rest[0], &mut slopes[slope..])?;
                }
            }
        }
        Ok(())
    }

    fn sweep_concurrently<const W: usize>(
        &mut self,
        plan: &Plan,
        steps: &Steps<W>,
        level: &mut Level<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        let (count, span) = (plan.stages.len(), steps.spans[0]);
        let known = self.scratch.slice(count * W, &level.values[0][0]);
        let (start, values) = level.values[..=count].split_at_mut(1);
        let (start_slopes, slopes) = level.slopes[..(count + 1) * E::PARTS].split_at_mut(E::PARTS);
        let shares = Shares {
            own: [known, values.as_flattened_mut(), slopes.as_flattened_mut()],
            common: [start, start_slopes, source].map(<[_]>::as_flattened),
        };
        self.team
            .share(Work::Solve, count, shares, |equation, index, shares| {
                let ([known, value, slopes], stage) = (shares.own, &plan.stages[index]);
                let [start, start_slopes, source] = shares.common.map(|list| list.as_chunks().0);
                let (forcing, fresh) =
                    (Sum(&stage.forcing, source), Sum(&stage.fresh, start_slopes));
                steps.integrate(&mut known.as_chunks_mut().0[0], &start[0], forcing, fresh);
                if plan.guess == Guess::ValueAndSlope {
                    slopes[0].set_to(&source[stage.target * E::PARTS][0]);
                }
                let node = (&known[0], &mut value[0], slopes);
                solve_node(equation, plan.guess, stage, span, node)
            })
    }

    /// The largest `norm` over the nodes of u₀ + h Q F − U.
    #[inline]
    pub(crate) fn residual(
        &self,
        span: Span,
        level: &mut Level<S>,
        mut norm: impl FnMut(&S) -> f64,
    ) -> f64 {
        let steps = Steps::from(span);
        let (values, spare) = level.values.split_at_mut(self.scheme.points.len());
        let mut largest = 0.0;
        for (value, integral) in values.iter().zip(&self.scheme.integrals).skip(1) {
            let integral = Sum(integral, &level.slopes);
            steps.integrate(&mut spare[0], &values[0], integral, Sum(&[], &[]));
            spare[0][0].add_scaled(-1.0, &value[0]);
            largest = larger(largest, norm(&spare[0][0]));
        }
        largest
    }

    /// Sets `end` to the value at the end of the step.
    #[inline(always)]
    pub(crate) fn finish(&self, span: Span, level: &Level<S>, end: &mut S) {
        let count = self.scheme.points.len();
        if self.scheme.rule.ends_on_node() {
            return end.set_to(&level.values[count - 1][0]);
        }
        let integral = Sum(&self.scheme.integrals[count], &level.slopes);
        let end = std::array::from_mut(end);
        Steps::from(span).integrate(end, &level.values[0], integral, Sum(&[], &[]));
    }
}

/// Finds the value and the slopes of a node from the right-hand side `known` of its equation.
#[inline(always)]
fn solve_node<S: State>(
    equation: &mut impl Equation<S>,
    guess: Guess,
    stage: &Stage,
    span: Span,
    (known, value, slopes): (&S, &mut S, &mut [S]),
) -> Result<()> {
    let (t, shift) = (span.at(stage.position), span.length * stage.diagonal);
    let keeps_slope = shift != 0.0 && guess == Guess::ValueAndSlope;
    if shift == 0.0 {
        value.set_to(known);
    } else {
        equation.solve(t, shift, known, value, keeps_slope.then(|| &mut slopes[0]))?;
        require_same_shape(known, value)?;
        require_same_shape(known, &slopes[0])?;
    }
    if stage.slope.is_some() {
        for (part, slope) in slopes.iter_mut().enumerate().skip(keeps_slope.into()) {
            equation.slope(part, t, value, slope)?;
        }
    }
    Ok(())
}
