//! The sweep itself: the stages that the coefficients list, run on a problem.

use std::sync::Arc;

use super::coefficients::Stage;
use super::workers::{NodeData, NodeTask, NodeWorkers};
use super::{Coefficients, NodeValues, SolveGuess, SweepStages};
use crate::error::{Error, Result};
use crate::lanes::{LaneSpans, Sum, copy};
use crate::span::Span;
use crate::state::{Scratch, State, larger, require_same_shape};

/// What a sweep asks of a problem.
pub trait SweepProblem<S: State>: Sized {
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

    /// Called with the start value of each step, where a Jacobian is to be taken.
    #[inline(always)]
    fn restart(&mut self, _t: f64, _start: &S) {}

    /// Whether the equation has constraints, which is so if its mass matrix is singular.
    #[inline(always)]
    fn has_constraints(&self) -> bool {
        false
    }

    /// Moves `u` onto the constraints at `t`, in a step of length `h`.
    fn make_consistent(&mut self, _t: f64, _h: f64, _u: &mut S) -> Result<()> {
        Ok(())
    }

    /// Keeps of a difference `x` of states only what M x tells: the rest follows from the constraints.
    fn keep_differential_part(&mut self, _x: &mut S) -> Result<()> {
        Ok(())
    }

    /// Turns the `residual` of a node into a measure of its error, where there are constraints.
    /// Only M times the residual means anything then.
    fn constrain_residual(&mut self, _t: f64, _h: f64, _value: &S, residual: &mut S) -> Result<()> {
        self.keep_differential_part(residual)
    }

    /// An error if the sweeps themselves use a Jacobian, and its band or pattern lacks an entry that
    /// matters to steps of `h`.
    #[inline(always)]
    fn check_structure(&mut self, _h: f64) -> Result<()> {
        Ok(())
    }

    /// The missing entry for which a step of `h` has failed with `symptom`, or else that.
    #[cold]
    fn cause_or(&mut self, h: f64, symptom: Error) -> Error {
        use Error::{Diverged, NonFinite, NotConverged, SingularMatrix, Stagnated};
        let is_unsolved = matches!(
            symptom,
            Diverged { .. }
                | NonFinite { .. }
                | NotConverged { .. }
                | SingularMatrix { .. }
                | Stagnated { .. }
        );
        match is_unsolved.then(|| self.check_structure(h)) {
            Some(Err(cause)) if cause.is_misuse() => cause,
            _ => symptom,
        }
    }

    /// Makes the sweep of [`SweepContext::run`].
    #[inline(always)]
    fn sweep<const W: usize>(
        context: &mut SweepContext<'_, Self, S>,
        sweep: &SweepStages,
        spans: &LaneSpans<W>,
        iterate: &mut NodeValues<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        if const { !Self::EXPLICIT } && sweep.independent {
            return context.sweep_concurrently(sweep, spans, iterate, source);
        }
        context.sweep_in_order(sweep, spans, iterate, source)
    }
}

/// The coefficients, the problem and the scratch that every sweeper holds.
#[derive(Clone, Debug)]
pub struct SweeperCore<E, S> {
    pub(crate) coefficients: Arc<Coefficients>,
    pub(crate) workers: NodeWorkers<E, S>,
    scratch: Scratch<S>,
}

impl<E, S> SweeperCore<E, S> {
    pub(super) fn new(
        coefficients: impl Into<Arc<Coefficients>>,
        workers: NodeWorkers<E, S>,
    ) -> Self {
        Self {
            coefficients: coefficients.into(),
            workers,
            scratch: Scratch::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn context(&mut self) -> SweepContext<'_, E, S> {
        SweepContext {
            coefficients: &self.coefficients,
            workers: &mut self.workers,
            scratch: &mut self.scratch,
        }
    }
}

/// The crate's side of a [`Sweeper`](super::Sweeper). Not nameable outside, which seals that.
pub trait SealedSweeper<S: State> {
    #[doc(hidden)]
    type Problem: SweepProblem<S>;

    #[doc(hidden)]
    fn coefficients(&self) -> &Coefficients;

    #[doc(hidden)]
    fn core_mut(&mut self) -> &mut SweeperCore<Self::Problem, S>;

    #[doc(hidden)]
    fn validate_settings(&self) -> Result<()>;
}

/// The accessors of [`SealedSweeper`], for a sweeper with a field `core`.
macro_rules! core_accessors {
    () => {
        #[inline(always)]
        fn coefficients(&self) -> &Coefficients {
            &self.core.coefficients
        }

        #[inline(always)]
        fn core_mut(&mut self) -> &mut SweeperCore<Self::Problem, S> {
            &mut self.core
        }
    };
}

/// The parts of a [`SweeperCore`], borrowed apart, with the operations that make up a step.
pub struct SweepContext<'a, E, S> {
    pub(crate) coefficients: &'a Coefficients,
    pub(super) workers: &'a mut NodeWorkers<E, S>,
    pub(super) scratch: &'a mut Scratch<S>,
}

impl<E: SweepProblem<S>, S: State> SweepContext<'_, E, S> {
    /// Writes the parts of f at `position` to the first entries of `slopes`.
    #[inline(always)]
    pub(crate) fn evaluate<const W: usize>(
        &mut self,
        spans: &LaneSpans<W>,
        position: f64,
        value: &[S; W],
        slopes: &mut [[S; W]],
    ) -> Result<()> {
        for (part, slope) in slopes[..E::PARTS].iter_mut().enumerate() {
            self.evaluate_part(part, spans, position, value, slope)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn evaluate_part<const W: usize>(
        &mut self,
        part: usize,
        spans: &LaneSpans<W>,
        position: f64,
        value: &[S; W],
        slope: &mut [S; W],
    ) -> Result<()> {
        // A function, since the compiler knows that its arguments do not alias, and so vectorises.
        #[inline(always)]
        fn each_lane<S: State, const W: usize>(
            problem: &mut impl SweepProblem<S>,
            (part, position): (usize, f64),
            spans: &LaneSpans<W>,
            value: &[S; W],
            slope: &mut [S; W],
        ) -> Result<()> {
            for lane in spans.lanes() {
                let t = spans.spans[lane].at(position);
                problem.slope(part, t, &value[lane], &mut slope[lane])?;
            }
            Ok(())
        }
        let problem = &mut self.workers.main;
        spans.vectorized(
            #[inline(always)]
            move || each_lane(problem, (part, position), spans, value, slope),
        )
    }

    /// Passes the start value of a step to every clone of the problem.
    #[inline(always)]
    pub(crate) fn restart(&mut self, t: f64, start: &S) {
        self.workers.each(|problem| problem.restart(t, start));
    }

    #[inline(always)]
    pub(crate) fn problem(&mut self) -> &mut E {
        &mut self.workers.main
    }

    /// Moves the `value` at `position` onto the constraints, if there are any.
    #[inline(always)]
    pub(crate) fn make_consistent<const W: usize>(
        &mut self,
        spans: &LaneSpans<W>,
        position: f64,
        value: &mut [S; W],
    ) -> Result<()> {
        if const { !E::EXPLICIT } && self.workers.main.has_constraints() {
            for lane in spans.lanes() {
                let (span, problem) = (spans.spans[lane], &mut self.workers.main);
                problem.make_consistent(span.at(position), span.length, &mut value[lane])?;
            }
        }
        Ok(())
    }

    /// Makes `start` the value of the first point, with its slope.
    #[inline(always)]
    pub(crate) fn begin<const W: usize>(
        &mut self,
        spans: &LaneSpans<W>,
        start: &[S; W],
        iterate: &mut NodeValues<S, W>,
    ) -> Result<()> {
        copy(&mut iterate.values[0], start);
        self.make_consistent(spans, 0.0, &mut iterate.values[0])?;
        let start = &iterate.values[0];
        self.restart(spans.spans[0].start, &start[0]);
        if self.coefficients.reads_start {
            self.evaluate(spans, 0.0, start, &mut iterate.slopes)?;
        }
        Ok(())
    }

    /// Copies the slope of the first point from one list of slopes to another.
    #[inline(always)]
    pub(crate) fn copy_start_slope<const W: usize>(&self, to: &mut [[S; W]], from: &[[S; W]]) {
        if self.coefficients.reads_start {
            let parts = to.iter_mut().zip(&from[..E::PARTS]);
            parts.for_each(|(to, from)| copy(to, from));
        }
    }

    /// Evaluates the slopes of the points after the first.
    #[inline]
    pub(crate) fn evaluate_nodes<const W: usize>(
        &mut self,
        spans: &LaneSpans<W>,
        iterate: &mut NodeValues<S, W>,
    ) -> Result<()> {
        let positions = &self.coefficients.points[1..];
        let values = &mut iterate.values[1..=positions.len()];
        let slopes = &mut iterate.slopes[E::PARTS..][..E::PARTS * positions.len()];
        if const { !E::EXPLICIT } && self.coefficients.correction(0).independent {
            let (values, slopes) = (values.as_flattened_mut(), slopes.as_flattened_mut());
            return self
                .workers
                .evaluate(spans.spans[0], positions, values, slopes);
        }
        for (node, &position) in positions.iter().enumerate() {
            self.evaluate(
                spans,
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
        spans: &LaneSpans<W>,
        iterate: &mut NodeValues<S, W>,
    ) -> Result<()> {
        let points = &self.coefficients.points;
        let (start, nodes) = iterate.values[..points.len()].split_at_mut(1);
        // Only solves and samples read the values of an iterate.
        if E::EXPLICIT && self.coefficients.samples.is_empty() {
            for (point, &position) in points.iter().enumerate().skip(1) {
                self.evaluate(spans, position, &start[0], &mut iterate.slopes[point..])?;
            }
            return Ok(());
        }
        nodes.iter_mut().for_each(|node| copy(node, &start[0]));
        self.evaluate_nodes(spans, iterate)
    }

    /// Evaluates the samples, and swaps the slopes of `iterate` with `source`, where the next sweep
    /// reads them as those of the previous iterate.
    #[inline(always)]
    pub(crate) fn save_slopes<const W: usize>(
        &mut self,
        spans: &LaneSpans<W>,
        iterate: &mut NodeValues<S, W>,
        source: &mut Vec<[S; W]>,
    ) -> Result<()> {
        let coefficients = self.coefficients;
        let (values, spare) = iterate.values.split_at_mut(coefficients.points.len());
        for (index, sample) in coefficients.samples.iter().enumerate() {
            spans.set(&mut spare[0], Sum(&sample.interpolation, values));
            let slopes = &mut iterate.slopes[values.len() + index..];
            self.evaluate(spans, sample.position, &spare[0], slopes)?;
        }
        std::mem::swap(&mut iterate.slopes, source);
        Ok(())
    }

    /// Sweeps from the first point of `iterate` over the others.
    #[inline(always)]
    pub(crate) fn run<const W: usize>(
        &mut self,
        sweep: &SweepStages,
        spans: &LaneSpans<W>,
        iterate: &mut NodeValues<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        E::sweep(self, sweep, spans, iterate, source)
    }

    #[inline]
    fn sweep_in_order<const W: usize>(
        &mut self,
        sweep: &SweepStages,
        spans: &LaneSpans<W>,
        NodeValues { values, slopes }: &mut NodeValues<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        for stage in &sweep.stages {
            let (before, rest) = values.split_at_mut(stage.target);
            let (forcing, fresh) = (Sum(&stage.forcing, source), Sum(&stage.fresh, slopes));
            if const { !E::EXPLICIT }
                && let [value, .., known] = rest
            {
                spans.integrate(known, &before[stage.base], forcing, fresh);
                let slopes = &mut slopes[stage.target * E::PARTS..][..E::PARTS];
                match sweep.guess {
                    SolveGuess::Neighbour => copy(value, &before[stage.target - 1]),
                    SolveGuess::Value => {}
                    SolveGuess::ValueAndSlope => {
                        copy(&mut slopes[0], &source[stage.target * E::PARTS])
                    }
                }
                let node = (&known[0], &mut value[0], slopes.as_flattened_mut());
                solve_node(
                    &mut self.workers.main,
                    sweep.guess,
                    stage,
                    spans.spans[0],
                    node,
                )?;
            } else {
                spans.integrate(&mut rest[0], &before[stage.base], forcing, fresh);
                if let Some(slope) = stage.slope {
                    self.evaluate(spans, stage.position, &rest[0], &mut slopes[slope..])?;
                }
            }
        }
        Ok(())
    }

    fn sweep_concurrently<const W: usize>(
        &mut self,
        sweep: &SweepStages,
        spans: &LaneSpans<W>,
        iterate: &mut NodeValues<S, W>,
        source: &[[S; W]],
    ) -> Result<()> {
        let (count, span) = (sweep.stages.len(), spans.spans[0]);
        let known = self.scratch.slice(count * W, &iterate.values[0][0]);
        let (start, values) = iterate.values[..=count].split_at_mut(1);
        let (start_slopes, slopes) =
            iterate.slopes[..(count + 1) * E::PARTS].split_at_mut(E::PARTS);
        let data = NodeData {
            per_node: [known, values.as_flattened_mut(), slopes.as_flattened_mut()],
            shared: [start, start_slopes, source].map(<[_]>::as_flattened),
        };
        self.workers
            .for_each_node(NodeTask::Solve, count, data, |problem, index, data| {
                let ([known, value, slopes], stage) = (data.per_node, &sweep.stages[index]);
                let [start, start_slopes, source] = data.shared.map(|list| list.as_chunks().0);
                let (forcing, fresh) =
                    (Sum(&stage.forcing, source), Sum(&stage.fresh, start_slopes));
                spans.integrate(&mut known.as_chunks_mut().0[0], &start[0], forcing, fresh);
                if sweep.guess == SolveGuess::ValueAndSlope {
                    slopes[0].set_to(&source[stage.target * E::PARTS][0]);
                }
                let node = (&known[0], &mut value[0], slopes);
                solve_node(problem, sweep.guess, stage, span, node)
            })
    }

    /// The largest `norm` over the nodes of u₀ + h Q F − U.
    #[inline]
    pub(crate) fn residual(
        &mut self,
        span: Span,
        iterate: &mut NodeValues<S>,
        mut norm: impl FnMut(&S) -> f64,
    ) -> f64 {
        let spans = LaneSpans::from(span);
        let (values, spare) = iterate.values.split_at_mut(self.coefficients.points.len());
        let mut largest = 0.0;
        let nodes = values
            .iter()
            .zip(&self.coefficients.integrals)
            .zip(&self.coefficients.points);
        for ((value, integral), &position) in nodes.skip(1) {
            let integral = Sum(integral, &iterate.slopes);
            spans.integrate(&mut spare[0], &values[0], integral, Sum(&[], &[]));
            spare[0][0].add_scaled(-1.0, &value[0]);
            let problem = &mut self.workers.main;
            if problem.has_constraints()
                && problem
                    .constrain_residual(span.at(position), span.length, &value[0], &mut spare[0][0])
                    .is_err()
            {
                return f64::NAN;
            }
            largest = larger(largest, norm(&spare[0][0]));
        }
        largest
    }

    /// Sets `end` to the value at the end of the step.
    #[inline(always)]
    pub(crate) fn finish(&self, span: Span, iterate: &NodeValues<S>, end: &mut S) {
        let count = self.coefficients.points.len();
        if self.coefficients.rule.ends_on_node() {
            return end.set_to(&iterate.values[count - 1][0]);
        }
        let integral = Sum(&self.coefficients.integrals[count], &iterate.slopes);
        let end = std::array::from_mut(end);
        LaneSpans::from(span).integrate(end, &iterate.values[0], integral, Sum(&[], &[]));
    }
}

/// Finds the value and the slopes of a node from the right-hand side `known` of its equation.
#[inline(always)]
fn solve_node<S: State>(
    problem: &mut impl SweepProblem<S>,
    guess: SolveGuess,
    stage: &Stage,
    span: Span,
    (known, value, slopes): (&S, &mut S, &mut [S]),
) -> Result<()> {
    let (t, shift) = (span.at(stage.position), span.length * stage.diagonal);
    let keeps_slope = shift != 0.0 && guess == SolveGuess::ValueAndSlope;
    if shift == 0.0 {
        value.set_to(known);
    } else {
        problem.solve(t, shift, known, value, keeps_slope.then(|| &mut slopes[0]))?;
        require_same_shape(known, value)?;
        require_same_shape(known, &slopes[0])?;
    }
    if stage.slope.is_some() {
        for (part, slope) in slopes.iter_mut().enumerate().skip(keeps_slope.into()) {
            problem.slope(part, t, value, slope)?;
        }
    }
    Ok(())
}
