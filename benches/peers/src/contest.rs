//! Work against precision: each solver runs over a range of settings, and enters with its best.

use std::time::Instant;

use crate::common::Plot;
use crate::measure::{Comparison, Outcome, Seconds, compare};

/// A solver at one setting.
pub struct Entry<'a> {
    setting: String,
    /// Solves the problem and returns the error.
    solve: Box<dyn Fn() -> Outcome<f64> + Sync + 'a>,
    error: f64,
    seconds: f64,
}

/// One method, from its loosest setting to its tightest.
pub struct Series<'a> {
    name: String,
    entries: Vec<Entry<'a>>,
}

impl<'a> Series<'a> {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            entries: Vec::new(),
        }
    }

    /// Adds a setting, unless the solver fails at it.
    pub fn add(&mut self, setting: String, solve: impl Fn() -> Outcome<f64> + Sync + 'a) {
        let timed = || {
            let start = Instant::now();
            solve().map(|error| (error, start.elapsed().as_secs_f64()))
        };
        let Ok((error, first)) = timed() else {
            return;
        };
        let repeats = (2e-3 / first).clamp(2.0, 12.0) as usize;
        let times = (0..repeats).filter_map(|_| timed().ok()).map(|run| run.1);
        self.entries.push(Entry {
            setting,
            error,
            seconds: times.fold(first, f64::min),
            solve: Box::new(solve),
        });
    }

    /// The settings that reach `error`, as do the next two: one alone may be a lucky cancellation.
    fn reaching(&self, error: f64) -> impl Iterator<Item = &Entry<'a>> {
        let runs = self.entries.windows(3);
        runs.filter(move |run| run.iter().all(|entry| entry.error <= error))
            .map(|run| &run[0])
    }

    /// Draws the least time in which the method reaches each error, as a race counts it.
    pub fn draw(&self, plot: Plot) -> Plot {
        let worst = |run: &[Entry]| run.iter().map(|entry| entry.error).fold(0.0, f64::max);
        let runs = self.entries.windows(3);
        let mut points: Vec<_> = runs.map(|run| (worst(run), 1e6 * run[0].seconds)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        // `dedup_by` compares with the last point that it has kept.
        points.dedup_by(|next, kept| next.1 >= kept.1);
        plot.line(&self.name, points)
    }
}

/// Tolerances from 10^−`loosest` to 10^−`tightest`, four to a decade.
pub fn tolerances(loosest: i32, tightest: i32) -> impl Iterator<Item = f64> {
    (4 * loosest..=4 * tightest).map(|quarter| 10.0_f64.powf(-0.25 * f64::from(quarter)))
}

/// The fastest setting of `side` that reaches `error`. Those that came close are timed again, since
/// the host's load may have changed between them.
fn best<'s, 'a>(side: &[&'s Series<'a>], error: f64) -> Option<(&'s str, &'s Entry<'a>)> {
    let mut close = Vec::new();
    for series in side {
        let entries = series.reaching(error);
        close.extend(entries.map(|entry| (&series.name[..], entry, f64::INFINITY)));
    }
    close.sort_by(|a, b| a.1.seconds.total_cmp(&b.1.seconds));
    close.truncate(12);
    for _ in 0..6 {
        for (_, entry, seconds) in &mut close {
            let start = Instant::now();
            (entry.solve)().ok()?;
            *seconds = seconds.min(start.elapsed().as_secs_f64());
        }
    }
    let fastest = close.into_iter().min_by(|a, b| a.2.total_cmp(&b.2));
    fastest.map(|(name, entry, _)| (name, entry))
}

/// Times the fastest settings of two sides that reach `error`, in turns.
pub fn race<'s, 'a: 's>(
    label: &str,
    first: impl IntoIterator<Item = &'s Series<'a>>,
    second: impl IntoIterator<Item = &'s Series<'a>>,
    error: f64,
) -> Outcome {
    let label = format!("error {error:e}: {label}");
    let sides: [Vec<_>; 2] = [first.into_iter().collect(), second.into_iter().collect()];
    let found = sides.map(|side| best(&side, error));
    let mut seconds = found.map(|best| best.map_or(f64::NAN, |(_, entry)| entry.seconds));
    if let [Some((_, first)), Some((_, second))] = found {
        let times = compare(&first.solve, &second.solve)?;
        show(&label, &times);
        seconds = [times.first, times.second];
    } else {
        println!("  {label}");
    }
    for (best, seconds) in found.into_iter().zip(seconds.map(Seconds)) {
        match best {
            Some((name, Entry { setting, error, .. })) => {
                println!("      {name}, {setting}: error {error:.1e} in {seconds}");
            }
            None => println!("      not reached"),
        }
    }
    Ok(())
}

/// Prints the ratio of two times.
pub fn show(label: &str, times: &Comparison) {
    let (first, second) = (Seconds(times.first), Seconds(times.second));
    println!("  {label:<76} {:>8.2}  {first} / {second}", times.ratio);
}
