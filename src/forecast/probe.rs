//! The measurements of a forecast: the predictor, a few fine slices, and a run on a stand-in.

use std::time::Instant;

use super::report::{Forecast, Outlook};
use super::stand_in::StandIn;
use crate::engine::JumpNorm;
use crate::engine::pipeline::{self, Pipelined, SliceMethod};
use crate::error::{Error, Result};
use crate::propagator::{Batch, Propagator, advance};
use crate::run::{Count, Failure, Keep, Run, Solution, StopMode, StopRule, Work};
use crate::schedule::{TimeGrid, threads};
use crate::span::Span;
use crate::state::{State, larger};
use crate::threading::available_threads;
use crate::tolerance::within;

/// The slices on which the fine propagator is tried.
const PROBED_SLICES: usize = 3;
/// Work that takes fewer seconds is timed again, since its first run is mostly warm-up.
const BRIEF: f64 = 50e-6;
/// The share of F − G that the stand-in may fail to explain.
const MAX_MISFIT: f64 = 0.5;
/// A scale this close to 1 is not worth its extra coarse step.
const NEAR_ONE: f64 = 0.15;
/// A change of this many times the state's size counts as a blow-up.
const BLOW_UP: f64 = 1e3;

/// The result of `work`, and the seconds that it took.
fn timed<T>(mut work: impl FnMut() -> T) -> (T, f64) {
    let mut once = || {
        let start = Instant::now();
        (work(), start.elapsed().as_secs_f64())
    };
    let (result, seconds) = once();
    (
        result,
        if seconds < BRIEF {
            seconds.min(once().1)
        } else {
            seconds
        },
    )
}

/// Forecasts `driver`, whose levels are `coarse` and `fine`. `with_fine` gives its method another
/// fine propagator.
pub(super) fn forecast<D, C, G, F, S>(
    driver: &D,
    grid: &TimeGrid,
    u0: &S,
    (coarse, mut fine): (G, F),
    with_fine: impl Fn(StandIn<G, S>) -> C,
) -> Result<Forecast>
where
    D: Pipelined<State = S>,
    C: SliceMethod<S, Data: Send> + Send,
    G: Propagator<S> + Clone + Send,
    F: Propagator<S> + Clone + Send,
    S: State + Send,
{
    let (mut settings, slices) = (driver.settings().clone(), grid.slices());
    settings.keep = Keep::Every(slices.div_ceil(PROBED_SLICES));
    settings.validate(slices)?;
    let batch_size = driver
        .method()
        .prepare(u0)?
        .batch_size
        .clamp(1, settings.active(slices));
    let mode = settings.stop_mode(StopRule::PerSlice);
    let count = std::mem::replace(&mut settings.count, Count::Exactly(0));
    let mut stand_in = StandIn::new(coarse.clone());

    let solve = |stand_in: StandIn<G, S>, settings: &_, threads: usize| {
        pipeline::solve(
            (with_fine(stand_in), threads),
            settings,
            grid,
            Run::new(u0.clone()),
        )
    };
    let (predictor, seconds) = timed(|| solve(stand_in.clone(), &settings, 1));
    let (predictor, mut doubt) = outcome(predictor)?;
    let probes = predictor
        .indices
        .iter()
        .zip(&predictor.states)
        .filter(|(slice, _)| **slice < slices);
    let probes: Vec<(Span, &S)> = probes
        .map(|(&slice, start)| (grid.span(slice), start))
        .collect();
    let (mut norm, mut samples) = (JumpNorm::new(&settings, u0)?, Vec::new());
    let levels = (coarse, stand_in.clone(), fine.clone());
    for sample in take_samples(levels, &probes) {
        match sample {
            Ok(sample) => samples.push(sample),
            Err(error) if samples.is_empty() => return Err(error.in_slice(0, 1)),
            Err(_) => {}
        }
    }
    let serial_seconds =
        samples.iter().map(|sample| sample.seconds).sum::<f64>() / samples.len() as f64;

    // Without a prediction, the worst case stands: one slice per iteration.
    let window = settings.active(slices);
    let most = match count {
        Count::Exactly(count) => count.min(window),
        _ => window,
    };
    let fine_solves = most * slices - most * most.saturating_sub(1) / 2;
    let (mut iterations, mut work) = (
        most,
        Work {
            fine: fine_solves,
            coarse: fine_solves + slices - most,
        },
    );
    let is_fixed = matches!(count, Count::Exactly(_));
    if doubt.is_none() && !is_fixed {
        let is_complete = samples.len() == probes.len();
        match fit(&samples, &mut norm).filter(|_| is_complete) {
            Some(scale) => stand_in.scale = ((scale - 1.0).abs() > NEAR_ONE).then_some(scale),
            None if samples.iter().any(|sample| sample.amplifies(&norm)) => {
                doubt = Some(Outlook::CoarseUnstable)
            }
            None => doubt = Some(Outlook::CannotPredict),
        }
    }
    if doubt.is_none() {
        settings.count = if is_fixed { count } else { Count::Unset };
        let (run, failed) = outcome(solve(stand_in, &settings, usize::MAX))?;
        let size = run
            .states
            .iter()
            .fold(0.0, |size, state| larger(size, norm.size(state)));
        let blows_up = run
            .changes()
            .iter()
            .any(|&change| !within(change, BLOW_UP * size));
        doubt = failed.or(blows_up.then_some(Outlook::CoarseUnstable));
        if failed.is_none() {
            (iterations, work) = (run.iterations(), run.work());
        }
    }
    let batch_seconds = match batch_size {
        1 => serial_seconds,
        _ => time_batch(&mut fine, &probes[..samples.len()], batch_size),
    };
    Ok(Forecast {
        doubt,
        iterations,
        work,
        slices,
        window,
        is_lock_step: matches!(mode, StopMode::LockStep(_)),
        coarse_seconds: seconds / predictor.work().coarse.max(1) as f64,
        serial_seconds,
        batch_seconds,
        batch_size,
    })
}

/// What a run on coarse steps finished, and whether those failed.
fn outcome<S>(run: Result<Solution<S>, Failure<S>>) -> Result<(Solution<S>, Option<Outlook>)> {
    match run.map_err(Failure::into_parts) {
        Ok(solution) => {
            let doubt = (solution.recoveries() > 0).then_some(Outlook::CoarseUnstable);
            Ok((solution, doubt))
        }
        Err((error @ Error::InSlice { .. }, finished)) if !error.is_misuse() => {
            Ok((finished, Some(Outlook::CoarseUnstable)))
        }
        Err((error, _)) => Err(error),
    }
}

/// Tries the coarse propagator, the stand-in and the fine one on each of `probes`, in parallel.
fn take_samples<G, F, S>(
    levels: (G, StandIn<G, S>, F),
    probes: &[(Span, &S)],
) -> Vec<Result<Sample<S>>>
where
    G: Propagator<S> + Clone + Send,
    F: Propagator<S> + Clone + Send,
    S: State + Send,
{
    let mut samples: Vec<_> = probes.iter().map(|_| None).collect();
    let probes: Vec<_> = probes
        .iter()
        .map(|&(span, start)| (span, start.clone()))
        .collect();
    let mut workers = vec![levels; available_threads().min(probes.len())];
    let jobs = probes.into_iter().zip(&mut samples);
    threads::for_each(&mut workers, jobs, |levels, ((span, start), sample)| {
        *sample = Some(Sample::take(levels, span, start));
    });
    samples.into_iter().flatten().collect()
}

/// The end values of the three propagators on one slice.
struct Sample<S> {
    start: S,
    fine: S,
    /// Those of the coarse propagator and the stand-in, unless one failed.
    cheap: Option<[S; 2]>,
    seconds: f64,
}

impl<S: State> Sample<S> {
    fn take<G: Propagator<S>>(
        (coarse, stand_in, fine): &mut (G, StandIn<G, S>, impl Propagator<S>),
        span: Span,
        start: S,
    ) -> Result<Self> {
        let [mut end, mut rough, mut similar] = [(); 3].map(|()| start.clone());
        let (outcome, seconds) = timed(|| advance(fine, span, &start, None, &mut end));
        outcome?;
        let cheap = advance(coarse, span, &start, None, &mut rough)
            .and_then(|()| advance(stand_in, span, &start, None, &mut similar));
        let cheap = cheap.ok().map(|()| [rough, similar]);
        Ok(Self {
            start,
            fine: end,
            cheap,
            seconds,
        })
    }

    /// Whether the coarse propagator fails, or grows the state far beyond what the fine one gives.
    fn amplifies(&self, norm: &JumpNorm<S>) -> bool {
        let sound = larger(norm.size(&self.start), 2.0 * norm.size(&self.fine));
        let cheap = self.cheap.as_ref();
        cheap.is_none_or(|[coarse, _]| norm.size(coarse) > sound)
    }
}

/// The scale with which the stand-in has the jumps F − G of the samples, if there is one.
fn fit<S: State>(samples: &[Sample<S>], norm: &mut JumpNorm<S>) -> Option<f64> {
    let (mut jumps, mut own_jumps, mut bound) = (0.0, 0.0, 0.0);
    for Sample { fine, cheap, .. } in samples {
        let [coarse, similar] = cheap.as_ref()?;
        jumps += norm.distance(fine, coarse);
        own_jumps += norm.distance(similar, coarse);
        bound += norm.whole_bound(norm.size(fine));
    }
    // Jumps within the tolerance need no explanation.
    if within(jumps, bound) {
        return Some(if own_jumps > bound {
            jumps / own_jumps
        } else {
            1.0
        });
    }
    let (scale, mut misfit) = (jumps / own_jumps, 0.0);
    for Sample { fine, cheap, .. } in samples {
        let [coarse, similar] = cheap.as_ref()?;
        let mut scaled = coarse.clone();
        scaled.add_combination([(scale, similar), (-scale, coarse)]);
        misfit += norm.distance(fine, &scaled);
    }
    within(misfit, MAX_MISFIT * jumps).then_some(scale)
}

/// The seconds that one full batch takes.
fn time_batch<S: State>(fine: &mut impl Propagator<S>, probes: &[(Span, &S)], size: usize) -> f64 {
    let mut batch = Batch::default();
    let run = || {
        batch.clear();
        probes
            .iter()
            .cycle()
            .take(size)
            .for_each(|&(span, start)| batch.push(span, start));
        fine.propagate_batch(batch.jobs());
    };
    timed(run).1
}
