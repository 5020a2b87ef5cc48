//! Parareal/SDC as the two phases of the pipeline.

use super::levels::{Iterate, Levels, Pair, Workspace};
use super::residual::{ResidualHistory, sweep_alone};
use crate::driver::branch;
use crate::engine::JumpNorm;
use crate::engine::pipeline::{Arrival, CORRECTION_ALLOWANCE, Quality, SliceMethod, Slot};
use crate::error::{Error, Result};
use crate::lanes::{LaneSpans, WIDTH, gather, scatter};
use crate::propagator::{History, Profile};
use crate::run::Work;
use crate::space::Transfer;
use crate::span::Span;
use crate::state::{Scratch, State, is_small, larger, require_finite};
use crate::sweeper::{SweepProblem, Sweeper};
use crate::tolerance::within;

/// Fewer slices than this are swept one by one, since sums run over all lanes.
const FEWEST_IN_LANES: usize = WIDTH / 3;
/// A slice within this many tolerances has all but converged.
const NEAR: f64 = 100.0;

pub struct SliceData<S, C> {
    iterate: Iterate<S, C>,
    history: ResidualHistory,
    /// Whether its branch has been checked since it came near convergence.
    is_checked: bool,
}

type Slots<S, C> = [Slot<S, SliceData<S, C>>];

#[derive(Clone)]
pub struct SdcSlices<G, F, S, T, C> {
    levels: Levels<G, F, T>,
    /// A coarse state, once one is known.
    pattern: Option<C>,
    workspace: Workspace<S, C>,
    scratch: Scratch<S>,
    lanes: (Iterate<S, C, WIDTH>, Workspace<S, C, WIDTH>),
}

impl<G, F, S, T, C> SdcSlices<G, F, S, T, C>
where
    G: Sweeper<C>,
    F: Sweeper<S>,
    T: Transfer<S, C>,
    S: State,
    C: State,
{
    const FITS_LANES: bool = F::Problem::EXPLICIT && is_small::<S>() && is_small::<C>();

    pub(super) fn new(levels: Levels<G, F, T>) -> Self {
        Self {
            levels,
            pattern: None,
            workspace: Workspace::default(),
            scratch: Scratch::default(),
            lanes: Default::default(),
        }
    }

    fn has_lanes(&self) -> bool {
        Self::FITS_LANES && self.levels.options.lanes.apply_to::<S>()
    }

    /// The levels, and room for one slice that starts from a state like `start`.
    #[inline(always)]
    #[expect(clippy::type_complexity)]
    fn open(&mut self, start: &S) -> Result<(Pair<'_, G, F, T, C>, &mut Workspace<S, C>)> {
        let levels = &mut self.levels;
        let pattern = match &mut self.pattern {
            Some(pattern) => pattern,
            unknown => unknown.insert(levels.transfer.coarsen(start)?),
        };
        let pair = Pair { levels, pattern };
        pair.fit_workspace(&mut self.workspace, start);
        Ok((pair, &mut self.workspace))
    }

    fn fine_alone(&mut self, slot: &mut Slot<S, SliceData<S, C>>) -> Result<()> {
        let (mut pair, workspace) = self.open(&slot.start)?;
        let (iterate, start) = (&mut slot.data.iterate, std::array::from_ref(&slot.start));
        pair.fit_iterate(iterate, &slot.start);
        pair.fine_phase(
            slot.iterations,
            &slot.span.into(),
            start,
            iterate,
            workspace,
        )
    }

    /// Returns whether it succeeded. If not, the slots are as they were, so that the scalar path
    /// can name the cause.
    fn fine_in_lanes(&mut self, slots: &mut Slots<S, C>) -> bool {
        if const { !Self::FITS_LANES } {
            return false;
        }
        let Some(pattern) = &self.pattern else {
            return false;
        };
        let (options, points) = (
            self.levels.options,
            self.levels.fine.coefficients().points.len(),
        );
        let (levels, (packed, workspace)) = (&mut self.levels, &mut self.lanes);
        let mut pair = Pair { levels, pattern };
        let slot_in = |lane: usize| &slots[lane.min(slots.len() - 1)];
        let start: [S; WIDTH] = std::array::from_fn(|lane| slot_in(lane).start.clone());
        let steps = LaneSpans {
            spans: std::array::from_fn(|lane| slot_in(lane).span),
            used: slots.len(),
            instructions: options.lanes.instructions(),
        };
        let iteration = slots[0].iterations;
        pair.fit_iterate(packed, &start[0]);
        pair.fit_workspace(workspace, &start[0]);
        for (lane, slot) in slots.iter_mut().take(WIDTH).enumerate() {
            let iterate = &mut slot.data.iterate;
            if slot.iterations == 0 {
                pair.fit_iterate(iterate, &start[0]);
            }
            gather(
                &mut packed.fine.values[..points],
                lane,
                &iterate.fine.values,
            );
            match options.interpolates_before(iteration) {
                true => gather(&mut packed.coarse, lane, &iterate.coarse),
                false => gather(&mut packed.fine.slopes, lane, &iterate.fine.slopes),
            }
        }
        let outcome = pair.fine_phase(iteration, &steps, &start, packed, workspace);
        if outcome.is_err() {
            return false;
        }
        for (lane, slot) in slots.iter_mut().take(WIDTH).enumerate() {
            let iterate = &mut slot.data.iterate;
            scatter(
                &packed.fine.values[..points],
                lane,
                &mut iterate.fine.values,
            );
            scatter(
                &packed.fine.slopes[..points],
                lane,
                &mut iterate.fine.slopes,
            );
            scatter(&packed.coarse, lane, &mut iterate.coarse);
            scatter(&packed.offsets, lane, &mut iterate.offsets);
        }
        true
    }

    /// What of a slice has to meet the tolerance, given its corrected `end`.
    fn judge(
        &mut self,
        slot: &mut Slot<S, SliceData<S, C>>,
        arrival: &Arrival<'_, S>,
        norm: &mut JumpNorm<S>,
        end: &S,
    ) -> Result<f64> {
        let (iterate, history) = (&mut slot.data.iterate, &mut slot.data.history);
        let (mut context, start) = (self.levels.fine.core_mut().context(), &slot.start);
        let size = larger(norm.size(start), norm.size(end));
        let bound = norm.bound(|| size);
        let residual = context.residual(slot.span, &mut iterate.fine, |r| {
            norm.residual(r, [start, end])
        });
        let update = || norm.error([end, &slot.end], start);
        let residual = history.error([residual, bound], slot.iterations, update);
        // The residual is that of the old start. A coarse sweep may be blind to how that moved.
        let (values, spare) = (iterate.fine.values).split_at_mut(context.coefficients.points.len());
        let (problem, [old_start], [same_mass]) = (context.problem(), &values[0], &mut spare[0]);
        let moved = if problem.has_constraints() {
            // The old start was made consistent, so only M u compares.
            same_mass.set_combination((1.0, start), [(-1.0, old_start)]);
            problem.keep_differential_part(same_mass)?;
            same_mass.add_scaled(1.0, old_start);
            norm.error([same_mass, old_start], end)
        } else {
            norm.error([start, old_start], end)
        };
        let correction = larger(
            moved,
            norm.error([end, &values[values.len() - 1][0]], start),
        );
        let error = larger(residual, correction / CORRECTION_ALLOWANCE);
        if !within(error, bound) && arrival.is_final && arrival.is_unmoved {
            match history.record(slot.span.start, norm, error, size) {
                // In lock step the tolerance is that of all slices, and so is stagnation.
                Err(Error::Stagnated { .. }) if arrival.rule.is_some() => {}
                outcome => outcome?,
            }
        }
        Ok(error)
    }

    /// Fails if a slice that has all but converged, to `end`, has left the branch of serial sweeps.
    fn check_branch(
        &mut self,
        slot: &mut Slot<S, SliceData<S, C>>,
        (error, end): (f64, &S),
        norm: &mut JumpNorm<S>,
        work: &mut Work,
    ) -> Result<()> {
        let (span, start, sweeper) = (slot.span, &slot.start, &mut self.levels.fine);
        let bound = norm.bound(|| larger(norm.size(start), norm.size(end)));
        let is_near = within(error, NEAR * bound);
        if std::mem::replace(&mut slot.data.is_checked, is_near) || !is_near {
            return Ok(());
        }
        let [scratch, serial] = self.scratch.array(start);
        let slope = |slope: &mut S| {
            let mut context = sweeper.core_mut().context();
            slope.set_zero();
            (0..F::Problem::PARTS).all(|part| {
                let outcome = context.problem().slope(part, span.start, start, serial);
                outcome.inspect(|()| slope.add_scaled(1.0, serial)).is_ok()
            })
        };
        if !branch::is_far(norm, [start, end], span.length, slope, scratch) {
            return Ok(());
        }
        serial.set_to(start);
        sweep_alone(sweeper, span, serial, &mut norm.clone(), work)?;
        match branch::differ(norm, [serial, end], scratch) {
            true => Err(Error::WrongBranch { time: span.end }),
            false => Ok(()),
        }
    }
}

impl<G, F, S, T, C> SliceMethod<S> for SdcSlices<G, F, S, T, C>
where
    G: Sweeper<C> + Clone,
    F: Sweeper<S> + Clone,
    T: Transfer<S, C> + Clone,
    S: State,
    C: State,
{
    type Data = SliceData<S, C>;
    const TERMINATES: bool = false;

    fn prepare(&mut self, u0: &S) -> Result<Profile> {
        self.open(u0)?.0.validate()?;
        let Levels {
            coarse,
            fine,
            options,
            ..
        } = &self.levels;
        let own = [
            options.fine_sweeps as f64,
            f64::from(options.interpolates),
            self.pattern.as_ref().map_or(0, State::dimension) as f64,
        ];
        let sweepers = coarse
            .coefficients()
            .settings()
            .chain(fine.coefficients().settings());
        Ok(Profile {
            batch_size: if self.has_lanes() { WIDTH } else { 1 },
            ..Profile::of(Some(fine.rule().order()), sweepers.chain(own))
        })
    }

    fn predict(
        &mut self,
        span: Span,
        start: &S,
        _history: History<'_, S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Self::Data> {
        work.coarse += 1;
        let mut iterate = Iterate::default();
        let (mut pair, workspace) = self.open(start)?;
        pair.coarse_phase(span, start, &mut iterate, workspace, end)?;
        require_finite(span.end, end)?;
        let history = ResidualHistory::new(self.levels.fine.coefficients().points.len());
        Ok(SliceData {
            iterate,
            history,
            is_checked: false,
        })
    }

    fn fine(&mut self, slots: &mut Slots<S, C>, work: &mut Work) {
        let options = self.levels.options;
        let interpolates = |slot: &Slot<_, _>| options.interpolates_before(slot.iterations);
        let alike = slots.chunk_by_mut(|a, b| interpolates(a) == interpolates(b));
        for batch in alike.flat_map(|slots| slots.chunks_mut(WIDTH)) {
            let is_done =
                self.has_lanes() && batch.len() >= FEWEST_IN_LANES && self.fine_in_lanes(batch);
            for slot in batch {
                work.fine += 1;
                if !is_done && let Err(error) = self.fine_alone(slot) {
                    slot.error = Some(Box::new(error));
                }
            }
        }
    }

    #[inline]
    fn correct(
        &mut self,
        slot: &mut Slot<S, Self::Data>,
        arrival: &Arrival<'_, S>,
        norm: &mut JumpNorm<S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Quality> {
        work.coarse += 1;
        let (mut pair, workspace) = self.open(&slot.start)?;
        pair.coarse_phase(
            slot.span,
            &slot.start,
            &mut slot.data.iterate,
            workspace,
            end,
        )?;
        let mut quality = Quality::default();
        if arrival.wants_jump() {
            let last = self.levels.fine.coefficients().points.len() - 1;
            let [fine_end] = &slot.data.iterate.fine.values[last];
            quality.jump = norm.error([fine_end, &slot.end], &slot.start);
        }
        if arrival.is_judged {
            quality.residual = self.judge(slot, arrival, norm, end)?;
            // Explicit sweeps converge only where the solution is unique.
            if const { !F::Problem::EXPLICIT } {
                self.check_branch(slot, (quality.residual, end), norm, work)?;
            }
        }
        Ok(quality)
    }

    fn step(
        &mut self,
        span: Span,
        u: &mut S,
        norm: &mut JumpNorm<S>,
        work: &mut Work,
    ) -> Result<()> {
        sweep_alone(&mut self.levels.fine, span, u, norm, work).map_err(|error| {
            let mut context = self.levels.fine.core_mut().context();
            context.problem().cause_or(span.length, error)
        })
    }
}
