//! Parareal/SDC as the two phases of the pipeline.

use super::levels::{Iterate, Levels, Pair, Workspace};
use crate::engine::pipeline::{Arrival, CORRECTION_ALLOWANCE, Quality, Scheme, Slot};
use crate::error::{Error, Result};
use crate::lanes::{LaneSpans, WIDTH, gather, scatter};
use crate::propagator::{History, Profile};
use crate::run::settings::Meter;
use crate::run::solution::Work;
use crate::space::Transfer;
use crate::span::Span;
use crate::state::{State, is_small, larger, require_finite};
use crate::sweeper::{SweepProblem, Sweeper};
use crate::tolerance::{Monitor, within};

/// Fewer slices than this are swept one by one, since sums run over all lanes.
const FEWEST_IN_LANES: usize = WIDTH / 3;

/// The slices whose residual the stop rule reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Judging {
    Never,
    FirstActive,
    All,
}

pub struct SliceData<S, C> {
    iterate: Iterate<S, C>,
    progress: Monitor,
}

type Slots<S, C> = [Slot<S, SliceData<S, C>>];

#[derive(Clone)]
pub struct SdcScheme<G, F, S, T, C> {
    levels: Levels<G, F, T>,
    judging: Judging,
    /// A coarse state, once one is known.
    pattern: Option<C>,
    room: Workspace<S, C>,
    lanes: (Iterate<S, C, WIDTH>, Workspace<S, C, WIDTH>),
}

impl<G, F, S, T, C> SdcScheme<G, F, S, T, C>
where
    G: Sweeper<C>,
    F: Sweeper<S>,
    T: Transfer<S, C>,
    S: State,
    C: State,
{
    const FITS_LANES: bool = F::Problem::EXPLICIT && is_small::<S>() && is_small::<C>();

    pub(super) fn new(levels: Levels<G, F, T>, judging: Judging) -> Self {
        Self {
            levels,
            judging,
            pattern: None,
            room: Workspace::default(),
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
        pair.fit_workspace(&mut self.room, start);
        Ok((pair, &mut self.room))
    }

    fn fine_alone(&mut self, slot: &mut Slot<S, SliceData<S, C>>) -> Result<()> {
        let (mut pair, room) = self.open(&slot.start)?;
        let (iterate, start) = (&mut slot.data.iterate, std::array::from_ref(&slot.start));
        pair.fit_iterate(iterate, &slot.start);
        pair.fine_phase(slot.iterations, &slot.span.into(), start, iterate, room)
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
        let (levels, (packed, room)) = (&mut self.levels, &mut self.lanes);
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
        pair.fit_workspace(room, &start[0]);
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
        let outcome = pair.fine_phase(iteration, &steps, &start, packed, room);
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
        meter: &mut Meter<S>,
        end: &S,
    ) -> Result<f64> {
        let SliceData { iterate, progress } = &mut slot.data;
        let pass = self.levels.fine.core_mut().context();
        let residual = pass.residual(slot.span, &mut iterate.fine, |defect| meter.size(defect));
        let [fine_end] = &iterate.fine.values[pass.coefficients.points.len() - 1];
        // The residual is that of the old start. A coarse sweep may be blind to how that moved.
        let moved = meter.distance(&slot.start, &iterate.fine.values[0][0]);
        let correction = larger(moved, meter.distance(end, fine_end));
        let residual = larger(residual, correction / CORRECTION_ALLOWANCE);
        // The end counts too, or a relative tolerance could not be met from a start at zero.
        let size = || larger(meter.size(&slot.start), meter.size(end));
        if within(residual, meter.bound(size)) {
            return Ok(if self.judging == Judging::All {
                residual
            } else {
                0.0
            });
        }
        if arrival.is_final && arrival.is_unmoved {
            let verdict = progress.judge(residual, -1.0, || S::PRECISION.sqrt() * size());
            match verdict.into_result(slot.span.start, residual).map(drop) {
                // In lock step the tolerance is that of all slices, and so is stagnation.
                Err(Error::Stagnated { .. }) if self.judging == Judging::All => {}
                outcome => outcome?,
            }
        }
        Ok(residual)
    }
}

impl<G, F, S, T, C> Scheme<S> for SdcScheme<G, F, S, T, C>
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
        let (mut pair, room) = self.open(start)?;
        pair.coarse_phase(span, start, &mut iterate, room, end)?;
        require_finite(span.end, end)?;
        let progress = Monitor::of_sweeps(self.levels.fine.coefficients().points.len());
        Ok(SliceData { iterate, progress })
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
        meter: &mut Meter<S>,
        end: &mut S,
        work: &mut Work,
    ) -> Result<Quality> {
        slot.raise()?;
        work.coarse += 1;
        let last = self.levels.fine.coefficients().points.len() - 1;
        let (mut pair, room) = self.open(&slot.start)?;
        let outcome = pair.coarse_phase(slot.span, &slot.start, &mut slot.data.iterate, room, end);
        let [fine_end] = &slot.data.iterate.fine.values[last];
        if let Err(error) = outcome {
            // A coarse solve is not to blame for what the fine sweep gave it.
            return require_finite(slot.span.end, fine_end).and(Err(error));
        }
        require_finite(slot.span.end, end)?;
        let mut quality = Quality::default();
        if arrival.wants_jump {
            quality.jump = meter.distance(fine_end, &slot.end);
        }
        if self.judging == Judging::All || self.judging == Judging::FirstActive && arrival.is_final
        {
            quality.residual = self.judge(slot, arrival, meter, end)?;
        }
        Ok(quality)
    }
}
