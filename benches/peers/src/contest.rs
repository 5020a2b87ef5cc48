//! Work against precision: each solver runs over a range of settings, and enters with its best.

use std::time::Instant;

use crate::common::Plot;
use crate::measure::{Outcome, Seconds, Target, compare};

/// A solver at one setting.
pub struct Entry<'a> {
    setting: String,
    /// Solves the problem and returns the error.
    solve: Box<dyn Fn() -> Outcome<f64> + 'a>,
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
    pub fn add(&mut self, setting: String, solve: impl Fn() -> Outcome<f64> + 'a) {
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

    pub fn draw(&self, plot: Plot) -> Plot {
        plot.line(
            &self.name,
            self.entries
                .iter()
                .map(|entry| (entry.error, 1e6 * entry.seconds)),
        )
    }
}

/// Tolerances from 10^−`loosest` to 10^−`tightest`, four to a decade.
pub fn tolerances(loosest: i32, tightest: i32) -> impl Iterator<Item = f64> {
    (4 * loosest..=4 * tightest).map(|quarter| 10.0_f64.powf(-0.25 * f64::from(quarter)))
}

fn best<'s, 'a>(side: &'s [Series<'a>], error: f64) -> Outcome<(&'s str, &'s Entry<'a>)> {
    let named = |series: &'s Series<'a>| {
        series
            .reaching(error)
            .map(|entry| (&series.name[..], entry))
    };
    let fastest = side
        .iter()
        .flat_map(named)
        .min_by(|a, b| a.1.seconds.total_cmp(&b.1.seconds));
    Ok(fastest.ok_or_else(|| format!("no setting reaches the error {error:e}"))?)
}

/// Times the fastest settings of two sides that reach `error`, in turns.
pub fn race(label: &str, sides: [&[Series]; 2], error: f64, target: Target) -> Outcome {
    let winners = [best(sides[0], error)?, best(sides[1], error)?];
    let times = compare(&winners[0].1.solve, &winners[1].1.solve)?;
    times.report(&format!("error {error:e}: {label}"), target);
    for ((name, entry), seconds) in winners.into_iter().zip([times.first, times.second]) {
        let (setting, error) = (&entry.setting, entry.error);
        println!(
            "      {name}, {setting}: error {error:.1e} in {}",
            Seconds(seconds)
        );
    }
    Ok(())
}
