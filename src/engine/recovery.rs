//! Which stretch to solve next, after a solve has failed or an iteration has diverged.
//!
//! The choice depends on values alone, so it is the same on any threads and ranks.
//!
//! - The slices before a failed solve are finished first. One serial step then passes it, and the
//!   rest is predicted anew. Serial steps in a row are taken in ever longer runs.
//! - A failed step over many points ends the stretch before it. If it starts from a final value,
//!   the next stretch is half as long, and so has fewer levels. An iteration that diverges counts
//!   as such a step.
//! - Every cut but the first halves the length of the stretches. That doubles again only after as
//!   many slices have been finished as the cut had wasted solves, which keeps the waste in
//!   proportion to the run.

use std::ops::Range;

use crate::error::Error;
use crate::run::{StopMode, Summary};

/// The slices of a step that failed, on any level, and the cause.
pub(crate) type FailedSolve = (Range<usize>, Error);

/// Why a stretch has ended early.
pub struct Cut {
    pub(super) kind: CutKind,
    /// The slices of the solve that failed, or of the iteration that does not converge.
    pub(super) slices: Range<usize>,
    pub(super) iteration: usize,
    pub(super) error: Error,
    /// The rank that met it.
    pub(super) rank: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CutKind {
    /// Serial stepping may well succeed.
    Provisional,
    /// Only small components have not converged, and they may be nothing but round-off.
    RoundOff,
    /// Serial stepping has failed, or a limit that the user has set is reached.
    Final,
}

impl Cut {
    #[cold]
    pub(super) fn new(kind: CutKind, slices: Range<usize>, iteration: usize, error: Error) -> Self {
        Self {
            kind,
            slices,
            iteration,
            error,
            rank: 0,
        }
    }

    /// Of several cuts, the one with the smallest key counts.
    pub(super) fn key(&self) -> (usize, usize) {
        (self.slices.start, self.slices.end)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum NextStretch {
    Parallel(Range<usize>),
    Serial(Range<usize>),
}

pub(super) struct Recovery {
    run: Range<usize>,
    window: usize,
    stride: usize,
    slides: bool,
    /// The most slices of a stretch.
    length: usize,
    /// The point from which a serial step is due.
    obstacle: Option<usize>,
    has_been_cut: bool,
    /// The slices to finish before `length` may grow.
    wasted: usize,
    /// The serial slices since a stretch was last finished in parallel.
    serial: usize,
    /// The iterations that the next stretch counts on from, and the window that they belong to.
    counted: (usize, Range<usize>),
    /// The first slice at which round-off may be probed, and the distance to the probe after it.
    pub(super) probe_from: usize,
    probe_gap: usize,
}

impl Recovery {
    pub(super) fn new(run: Range<usize>, window: usize, stride: usize, slides: bool) -> Self {
        Self {
            probe_from: run.start,
            probe_gap: 1,
            run,
            window,
            stride,
            slides,
            length: window,
            obstacle: None,
            has_been_cut: false,
            wasted: 0,
            serial: 0,
            counted: (0, 0..0),
        }
    }

    /// The iterations that the stretch from `front` counts on from. They start again in each
    /// window, and when a fixed count has been made.
    pub(super) fn iterations_counted(
        &mut self,
        front: usize,
        limit: usize,
        mode: StopMode,
    ) -> usize {
        let (count, window) = &mut self.counted;
        if !window.contains(&front) {
            let first = front - (front - self.run.start) % self.window;
            (*count, *window) = (0, first..self.run.end.min(first + self.window));
        }
        if *count >= limit && matches!(mode, StopMode::Fixed(_)) {
            *count = 0;
        }
        *count
    }

    /// The stretch from `front`, which may take `iterations`. Without time to pass, nothing is
    /// left to iterate on.
    pub(super) fn next(&self, front: usize, iterations: usize, is_instant: bool) -> NextStretch {
        let (counted, window) = &self.counted;
        let up_to = |length: usize| front..window.end.min(front.saturating_add(length));
        if is_instant {
            return NextStretch::Serial(up_to(usize::MAX));
        }
        if self.obstacle == Some(front) {
            let points = (self.serial / self.stride / 2).min(iterations).max(1);
            return NextStretch::Serial(up_to(points * self.stride));
        }
        NextStretch::Parallel(match self.obstacle {
            Some(obstacle) => up_to(self.length.min(obstacle - front)),
            None if self.slides && self.length == self.window && *counted == 0 => {
                front..self.run.end
            }
            None => up_to(self.length),
        })
    }

    /// Takes in that `last` got as far as `front`, by the solves of `summary`.
    pub(super) fn learn(
        &mut self,
        last: &NextStretch,
        front: usize,
        summary: &Summary,
        cut: Option<&Cut>,
    ) {
        let (NextStretch::Parallel(slices) | NextStretch::Serial(slices)) = last;
        let finished = front - slices.start;
        // Iterations that finish one point each are serial stepping, and the count shows it.
        let count = &mut self.counted.0;
        let is_serial =
            !summary.is_approximate && cut.is_none_or(|cut| cut.kind != CutKind::RoundOff);
        *count = match is_serial {
            true => *count + summary.changes.len().min(finished.div_ceil(self.stride)),
            false => 0,
        };
        self.obstacle = self.obstacle.filter(|&obstacle| obstacle >= front);
        self.wasted = self.wasted.saturating_sub(finished);
        match (last, cut) {
            (NextStretch::Serial(_), _) => self.serial += finished,
            (_, Some(cut)) if cut.kind == CutKind::RoundOff => {
                // Round-off may show on some slices only, so there are more probes, ever rarer.
                self.probe_from = front + self.probe_gap;
                self.probe_gap *= 4;
            }
            (_, Some(cut)) => self.shorten(slices, front, cut),
            (_, None) => {
                self.serial = 0;
                if self.wasted == 0 && finished == self.length {
                    self.length = self.window.min(2 * self.length);
                }
            }
        }
    }

    /// Where round-off is probed: on several slices, since that of one step is often exactly zero.
    pub(super) fn slices_to_probe(&self, front: usize) -> Range<usize> {
        front..self.run.end.min(front + self.probe_gap)
    }

    fn shorten(&mut self, stretch: &Range<usize>, front: usize, cut: &Cut) {
        let half = |length: usize| {
            (length / 2)
                .next_multiple_of(self.stride)
                .max(2 * self.stride)
        };
        self.wasted = cut.iteration * (stretch.end - front).min(self.window);
        if std::mem::replace(&mut self.has_been_cut, true) {
            self.length = self.length.min(half(stretch.len().min(self.window)));
        }
        let before = cut.slices.start.saturating_sub(front) / self.stride * self.stride;
        if cut.slices.len() <= 2 * self.stride {
            self.obstacle = Some(front + before);
        } else if before > 0 {
            self.length = self.length.min(before);
        } else {
            self.length = self.length.min(half(cut.slices.len()));
        }
    }
}
