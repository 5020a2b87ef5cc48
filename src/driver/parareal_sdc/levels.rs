//! The sweeps of one slice on both levels, and the way between them.

use std::sync::Arc;

use super::Options;
use super::coupling::Coupling;
use crate::error::{Error, Result, check_count};
use crate::lanes::{LaneSpans, Sum, copy, fit_lanes};
use crate::limits::MAX_ITERATIONS;
use crate::space::Transfer;
use crate::span::Span;
use crate::state::{State, require_same_shape};
use crate::sweeper::{Coefficients, NodeValues, SweepProblem, Sweeper};

/// What a slice keeps from one phase to the next, or `W` slices side by side.
#[derive(Clone)]
pub(super) struct Iterate<S, C, const W: usize = 1> {
    pub(super) fine: NodeValues<S, W>,
    /// At the coarse outputs: the restricted fine iterate after a fine phase, and the coarse
    /// correction to it after a coarse phase.
    pub(super) coarse: Vec<[C; W]>,
    pub(super) offsets: Vec<[C; W]>,
}

impl<S, C, const W: usize> Default for Iterate<S, C, W> {
    fn default() -> Self {
        Self {
            fine: NodeValues::default(),
            coarse: Vec::new(),
            offsets: Vec::new(),
        }
    }
}

/// What a worker needs during a phase.
#[derive(Clone)]
pub(super) struct Workspace<S, C, const W: usize = 1> {
    /// The fine slopes of the previous iterate.
    source: Vec<[S; W]>,
    /// One fine state per coarse output.
    fine: Vec<[S; W]>,
    coarse: NodeValues<C, W>,
}

impl<S, C, const W: usize> Default for Workspace<S, C, W> {
    fn default() -> Self {
        Self {
            source: Vec::new(),
            fine: Vec::new(),
            coarse: NodeValues::default(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Levels<G, F, T> {
    pub(super) coarse: G,
    pub(super) fine: F,
    pub(super) transfer: T,
    pub(super) options: Options,
    pub(super) coupling: Arc<Coupling>,
}

impl<G, F, T> Levels<G, F, T> {
    pub(super) fn new<S: State, C: State>(coarse: G, fine: F, transfer: T, options: Options) -> Self
    where
        G: Sweeper<C>,
        F: Sweeper<S>,
    {
        Self {
            coupling: Arc::new(Coupling::new(coarse.coefficients(), fine.coefficients())),
            coarse,
            fine,
            transfer,
            options,
        }
    }
}

/// Levels for a fine state `S` and a coarse one `C`, with one of the latter as a pattern.
pub(super) struct Pair<'a, G, F, T, C> {
    pub(super) levels: &'a mut Levels<G, F, T>,
    pub(super) pattern: &'a C,
}

impl<G: Sweeper<C>, F, T, C: State> Pair<'_, G, F, T, C> {
    pub(super) fn validate<S: State>(&self) -> Result<()>
    where
        F: Sweeper<S>,
    {
        let Levels { coarse, fine, .. } = &*self.levels;
        check_count(
            "fine_sweeps",
            self.levels.options.fine_sweeps,
            MAX_ITERATIONS,
        )?;
        require_last_node("coarse rule", coarse.coefficients())?;
        require_last_node("fine rule", fine.coefficients())?;
        coarse.validate_settings()?;
        fine.validate_settings()
    }

    #[inline]
    pub(super) fn fit_iterate<S: State, const W: usize>(
        &self,
        iterate: &mut Iterate<S, C, W>,
        like: &S,
    ) where
        F: Sweeper<S>,
    {
        let coupling = &self.levels.coupling;
        iterate.fine.fit(self.levels.fine.coefficients(), like);
        fit_lanes(&mut iterate.coarse, coupling.outputs, self.pattern);
        fit_lanes(&mut iterate.offsets, coupling.offsets.len(), self.pattern);
    }

    #[inline]
    pub(super) fn fit_workspace<S: State, const W: usize>(
        &self,
        workspace: &mut Workspace<S, C, W>,
        like: &S,
    ) where
        F: Sweeper<S>,
    {
        fit_lanes(
            &mut workspace.source,
            self.levels.fine.coefficients().slopes,
            like,
        );
        fit_lanes(&mut workspace.fine, self.levels.coupling.outputs, like);
        workspace
            .coarse
            .fit(self.levels.coarse.coefficients(), self.pattern);
    }

    /// The fine phase of iteration `iteration + 1`.
    #[inline]
    pub(super) fn fine_phase<S: State, const W: usize>(
        &mut self,
        iteration: usize,
        steps: &LaneSpans<W>,
        start: &[S; W],
        iterate: &mut Iterate<S, C, W>,
        workspace: &mut Workspace<S, C, W>,
    ) -> Result<()>
    where
        F: Sweeper<S>,
        T: Transfer<S, C>,
    {
        let Levels {
            coarse,
            fine,
            transfer,
            options,
            coupling,
        } = &mut *self.levels;
        let (mut context, level) = (fine.core_mut().context(), &mut iterate.fine);
        let coefficients = context.coefficients;

        // The predictor is a correction to zero.
        if options.interpolates_before(iteration) {
            for (correction, lifted) in iterate.coarse.iter().zip(&mut workspace.fine) {
                for lane in steps.lanes() {
                    transfer.interpolate(&correction[lane], &mut lifted[lane])?;
                    require_same_shape(&start[lane], &lifted[lane])?;
                }
            }
            for (value, row) in level.values.iter_mut().zip(&coupling.prolongation) {
                steps.add(value, Sum(row, &workspace.fine));
            }
            if coefficients.reads_start {
                context.evaluate(steps, 0.0, &level.values[0], &mut level.slopes)?;
            }
            context.evaluate_nodes(steps, level)?;
        }

        for sweep in 0..options.fine_sweeps {
            context.save_slopes(steps, level, &mut workspace.source)?;
            if sweep == 0 {
                context.begin(steps, start, level)?;
            } else {
                context.copy_start_slope(&mut level.slopes, &workspace.source);
            }
            let plan =
                coefficients.correction(iteration.saturating_mul(options.fine_sweeps) + sweep);
            context.run(plan, steps, level, &workspace.source)?;
        }

        let mut context = coarse.core_mut().context();
        let (sum, NodeValues { values, slopes }) = (&mut workspace.fine[0], &mut workspace.coarse);
        for (index, probe) in coupling.probes.iter().enumerate() {
            let value = match probe.interpolation[..] {
                [(point, 1.0)] => &level.values[point],
                _ => {
                    steps.set(sum, Sum(&probe.interpolation, &level.values));
                    &*sum
                }
            };
            let restricted = iterate.coarse.get_mut(index).unwrap_or(&mut values[0]);
            restrict(transfer, self.pattern, steps, value, restricted)?;
            // The coarse sweep meets its own constraints. So must this value, or the correction
            // between the two would never vanish.
            context.make_consistent(steps, probe.position, restricted)?;
            for &(slope, part) in &probe.slopes {
                context.evaluate_part(
                    part,
                    steps,
                    probe.position,
                    restricted,
                    &mut slopes[slope],
                )?;
            }
        }
        for (sums, offset) in coupling.offsets.iter().zip(&mut iterate.offsets) {
            if sums.integral.is_empty() {
                for lane in offset.iter_mut() {
                    lane.set_combination((0.0, self.pattern), []);
                }
            } else {
                steps.set(sum, Sum(&sums.integral, &level.slopes));
                restrict(transfer, self.pattern, steps, sum, offset)?;
            }
            steps.add(offset, Sum(&sums.frozen, slopes));
        }
        Ok(())
    }

    /// Sweeps from `start`, leaves the correction in `iterate`, and sets `end` to the corrected end
    /// value. An `iterate` that has had no fine phase gets the predictor.
    #[inline]
    pub(super) fn coarse_phase<S: State>(
        &mut self,
        span: Span,
        start: &S,
        iterate: &mut Iterate<S, C>,
        workspace: &mut Workspace<S, C>,
        end: &mut S,
    ) -> Result<()>
    where
        F: Sweeper<S>,
        T: Transfer<S, C>,
    {
        let Levels {
            coarse,
            fine,
            transfer,
            coupling,
            ..
        } = &mut *self.levels;
        let (mut context, steps) = (coarse.core_mut().context(), LaneSpans::from(span));
        let level = &mut workspace.coarse;
        let fine_end = iterate
            .fine
            .values
            .get(fine.coefficients().points.len() - 1);
        let sweep = match fine_end {
            Some(_) => &coupling.corrector,
            None => &coupling.predictor,
        };
        if const { !G::Problem::EXPLICIT } {
            for (value, guess) in level.values.iter_mut().zip(&iterate.coarse).skip(1) {
                copy(value, guess);
            }
        }
        let (first, start) = (&mut level.values[0], std::array::from_ref(start));
        restrict(transfer, self.pattern, &steps, start, first)?;
        context.make_consistent(&steps, 0.0, first)?;
        context.restart(span.start, &first[0]);
        for &part in &sweep.start_parts {
            context.evaluate_part(part, &steps, 0.0, first, &mut level.slopes[part])?;
        }
        context.run(&sweep.plan, &steps, level, &iterate.offsets)?;

        if fine_end.is_none() {
            iterate.coarse = level.values[..coupling.outputs].to_vec();
        } else {
            for ([restricted], [value]) in iterate.coarse.iter_mut().zip(&level.values) {
                restricted.scale_by(-1.0);
                restricted.add_scaled(1.0, value);
            }
        }
        transfer.interpolate(&iterate.coarse[coupling.last][0], end)?;
        require_same_shape(&start[0], end)?;
        if let Some([fine_end]) = fine_end {
            end.add_scaled(1.0, fine_end);
        }
        Ok(())
    }
}

impl Options {
    /// Whether the fine phase after `iteration` starts by adding the coarse correction.
    #[inline(always)]
    pub(super) fn interpolates_before(&self, iteration: usize) -> bool {
        self.interpolates || iteration == 0
    }
}

#[inline(always)]
fn restrict<S, C: State, const W: usize>(
    transfer: &mut impl Transfer<S, C>,
    pattern: &C,
    steps: &LaneSpans<W>,
    fine: &[S; W],
    coarse: &mut [C; W],
) -> Result<()> {
    for lane in steps.lanes() {
        transfer.restrict(&fine[lane], &mut coarse[lane])?;
        require_same_shape(pattern, &coarse[lane])?;
    }
    Ok(())
}

fn require_last_node(setting: &str, coefficients: &Coefficients) -> Result<()> {
    if coefficients.rule.ends_on_node() {
        return Ok(());
    }
    let why = "its last node must be 1, as with Lobatto or right Radau nodes, since the value \
               there goes on to the next slice";
    let nodes = format!("{:?}", coefficients.rule.nodes());
    Err(Error::invalid(setting, nodes, why))
}
