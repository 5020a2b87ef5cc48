//! When the sweeps on one slice have converged, and a slice solved by fine sweeps alone.

use crate::engine::JumpNorm;
use crate::error::{Error, Result};
use crate::lanes::{LaneSpans, fit_lanes};
use crate::run::Work;
use crate::span::Span;
use crate::state::{State, larger, require_finite};
use crate::sweeper::{NodeValues, Sweeper};
use crate::tolerance::{Monitor, within};

/// The sweeps from a final start value after which a slice is given up, however slowly it gains.
const MAX_SWEEPS: usize = 1000;
/// An update of the end value that is this far within the tolerance needs no small residual.
const UPDATE_MARGIN: f64 = 100.0;

/// The course of the collocation residual on one slice.
pub(super) struct ResidualHistory {
    previous: f64,
    monitor: Monitor,
    sweeps: usize,
}

impl ResidualHistory {
    pub(super) fn new(nodes: usize) -> Self {
        Self {
            previous: f64::INFINITY,
            monitor: Monitor::of_sweeps(nodes),
            sweeps: 0,
        }
    }

    /// The error after `sweeps`, of which the last has left `residual` and made `update()`.
    ///
    /// Round-off keeps a residual above ε ‖h J‖ ‖u‖, which says nothing of a stiff solution. So the
    /// update stands in for a residual that does not fall, or where it is tiny.
    pub(super) fn error(
        &mut self,
        [residual, bound]: [f64; 2],
        sweeps: usize,
        update: impl FnOnce() -> f64,
    ) -> f64 {
        let has_stalled = residual >= std::mem::replace(&mut self.previous, residual);
        if sweeps < 3 || within(residual, bound) || !residual.is_finite() {
            return residual;
        }
        let stand_in = update() * if has_stalled { 1.0 } else { UPDATE_MARGIN };
        if within(stand_in, bound) {
            stand_in
        } else {
            residual
        }
    }

    /// Takes an `error` from a final start value that has missed the tolerance, on states of norm
    /// `size`, and fails if more sweeps are of no use.
    pub(super) fn record<S: State>(
        &mut self,
        time: f64,
        norm: &JumpNorm<S>,
        error: f64,
        size: f64,
    ) -> Result<()> {
        // An error by component is a relative one. Above 1 it tells only that the component is zero.
        let (residual, scale) = match norm.is_by_component() {
            true => (norm.reported(error).min(1.0), 1.0),
            false => (error, size),
        };
        let verdict = self
            .monitor
            .judge(residual, -1.0, || S::PRECISION.sqrt() * scale);
        verdict.into_result(time, residual)?;
        self.sweeps += 1;
        if self.sweeps < MAX_SWEEPS {
            return Ok(());
        }
        Err(Error::NotConverged {
            time,
            iterations: self.sweeps,
            change: residual,
        })
    }
}

/// Advances `u` over `span` as [`Sdc`](crate::Sdc) does, until the driver's tolerance is met.
pub(super) fn sweep_alone<S: State>(
    sweeper: &mut impl Sweeper<S>,
    span: Span,
    u: &mut S,
    norm: &mut JumpNorm<S>,
    work: &mut Work,
) -> Result<()> {
    let (mut context, spans) = (sweeper.core_mut().context(), LaneSpans::from(span));
    let (coefficients, start) = (context.coefficients, u.clone());
    let (mut nodes, mut source) = (NodeValues::default(), Vec::new());
    nodes.fit(coefficients, u);
    fit_lanes(&mut source, coefficients.slopes, u);
    context.begin(&spans, std::array::from_ref(u), &mut nodes)?;
    context.copy_start_slope(&mut source, &nodes.slopes);
    context.spread(&spans, &mut nodes)?;
    let (mut history, mut before) = (ResidualHistory::new(coefficients.points.len()), u.clone());
    for sweeps in 1.. {
        work.fine += 1;
        context.save_slopes(&spans, &mut nodes, &mut source)?;
        context.run(
            coefficients.correction(sweeps - 1),
            &spans,
            &mut nodes,
            &source,
        )?;
        before.set_to(u);
        context.finish(span, &nodes, u);
        require_finite(span.end, u)?;

        let size = larger(norm.size(&start), norm.size(u));
        let bound = norm.bound(|| size);
        let residual = context.residual(span, &mut nodes, |r| norm.residual(r, [&start, u]));
        let error = history.error([residual, bound], sweeps, || {
            norm.error([u, &before], &start)
        });
        if within(error, bound) {
            break;
        }
        let outcome = history.record(span.start, norm, error, size);
        // Sweeps that stop gaining while the large components stand still have reached round-off.
        norm.take_whole_error();
        norm.error([u, &before], &start);
        match outcome {
            Err(_) if norm.take_whole_error() <= 1.0 => break,
            outcome => outcome?,
        }
    }
    Ok(())
}
