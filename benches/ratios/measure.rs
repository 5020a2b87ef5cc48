//! Timing on a noisy machine: the contenders take turns, and medians are compared.

use std::fmt;
use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use paratime::{Propagator, State, from_fn};
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

pub type Outcome<T = ()> = Result<T, paratime::BoxError>;

/// The time that one comparison aims to take.
const BUDGET: Duration = Duration::from_millis(1500);
/// A sample repeats its work until it lasts this long.
const SAMPLE_SECONDS: f64 = 2e-3;
const MIN_ROUNDS: usize = 7;

/// Median seconds per call of two contenders, and the median of their ratio over the rounds.
pub struct Comparison {
    pub first: f64,
    pub second: f64,
    /// The time of the first over that of the second.
    pub ratio: f64,
}

/// Times two pieces of work in turns.
pub fn compare<A, B, E: Into<paratime::BoxError>>(
    mut first: impl FnMut() -> Result<A, E>,
    mut second: impl FnMut() -> Result<B, E>,
) -> Outcome<Comparison> {
    let repeats = |seconds: f64| (SAMPLE_SECONDS / seconds).clamp(1.0, 1e6) as usize;
    sample(&mut first, 1)?;
    sample(&mut second, 1)?;
    let first_repeats = repeats(sample(&mut first, 1)?);
    let second_repeats = repeats(sample(&mut second, 1)?);
    let mut rounds = Vec::new();
    let start = Instant::now();
    while rounds.len() < MIN_ROUNDS || start.elapsed() < BUDGET {
        let first = sample(&mut first, first_repeats)?;
        rounds.push((first, sample(&mut second, second_repeats)?));
    }
    Ok(Comparison {
        first: median(rounds.iter().map(|round| round.0)),
        second: median(rounds.iter().map(|round| round.1)),
        ratio: median(rounds.iter().map(|round| round.0 / round.1)),
    })
}

/// Median seconds per call, for work that is set against a model.
pub fn seconds<T, E: Into<paratime::BoxError>>(
    mut work: impl FnMut() -> Result<T, E>,
) -> Outcome<f64> {
    let samples = (0..MIN_ROUNDS).map(|_| sample(&mut work, 1));
    Ok(median(samples.collect::<Outcome<Vec<f64>>>()?))
}

fn sample<T, E: Into<paratime::BoxError>>(
    work: &mut impl FnMut() -> Result<T, E>,
    repeats: usize,
) -> Outcome<f64> {
    let start = Instant::now();
    for _ in 0..repeats {
        black_box(work().map_err(Into::into)?);
    }
    Ok(start.elapsed().as_secs_f64() / repeats as f64)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Binds each of several threads to a core, if there are enough. A virtual machine otherwise often
/// wakes two on the same core, and leaves them there for milliseconds.
pub fn pool(threads: usize) -> Result<ThreadPool, ThreadPoolBuildError> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let bind = move |thread: usize| {
        if (2..=cores.len()).contains(&threads) {
            core_affinity::set_for_current(cores[thread]);
        }
    };
    let builder = ThreadPoolBuilder::new().num_threads(threads);
    builder.start_handler(bind).build()
}

/// A propagator that takes `time` and no core, and is an Euler step of u' = −`factor` u.
pub fn sleeper<S: State>(time: Duration, factor: f64) -> impl Propagator<S> + Clone + Send + Sync {
    from_fn(move |t0: f64, t1: f64, u: &mut S| {
        std::thread::sleep(time);
        u.scale_by(1.0 - factor * (t1 - t0));
        Ok(())
    })
}

/// Adds up the time that propagators take.
#[derive(Clone, Default)]
pub struct Stopwatch(Arc<AtomicU64>);

#[derive(Clone)]
pub struct Timed<P>(P, Stopwatch);

impl Stopwatch {
    pub fn time<P>(&self, propagator: P) -> Timed<P> {
        Timed(propagator, self.clone())
    }

    /// The median share of `work`, on one thread, that its timed propagators take.
    pub fn share_of<T, E: Into<paratime::BoxError>>(
        &self,
        mut work: impl FnMut() -> Result<T, E>,
    ) -> Outcome<f64> {
        let shares = (0..3).map(|_| {
            let whole = sample(&mut work, 1)?;
            Ok(Duration::from_nanos(self.0.swap(0, Relaxed)).as_secs_f64() / whole)
        });
        Ok(median(shares.collect::<Outcome<Vec<f64>>>()?))
    }
}

impl<S, P: Propagator<S>> Propagator<S> for Timed<P> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> paratime::Result<()> {
        let (start, Stopwatch(total)) = (Instant::now(), &self.1);
        let result = self.0.propagate(t0, t1, u);
        total.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        result
    }
}

impl Comparison {
    /// A measured and a modelled or otherwise known time.
    pub fn of(first: f64, second: f64) -> Self {
        let ratio = first / second;
        Self {
            first,
            second,
            ratio,
        }
    }

    pub fn report(&self, label: &str) {
        let times = format!("{} / {}", Seconds(self.first), Seconds(self.second));
        report(label, self.ratio, &times);
    }
}

/// Prints one row.
pub fn report(label: &str, ratio: f64, detail: &str) {
    println!("  {label:<68} {ratio:>8.3}  {detail}");
}

pub struct Seconds(pub f64);

impl fmt::Display for Seconds {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.1?}", Duration::from_secs_f64(self.0))
    }
}
