//! The result of a forecast, and its model of time.

use std::fmt;
use std::time::Duration;

use crate::run::Work;

/// The predicted iterations and time of a run, from a driver's `forecast`.
///
/// It times the predictor, and the fine propagator on three slices. It then runs the iteration with
/// a stand-in for the fine propagator: the coarse one over three sub-spans, scaled to the jumps
/// that were seen. If the stand-in does not have those jumps, as with a coarse propagator that is
/// adaptive or on a coarser grid, it [says so](Outlook::CannotPredict). Three slices are a small
/// sample, so it can miss a part of the run that is harder than the rest.
///
/// Printed, it is a short report for the current pool.
///
/// ```
/// use paratime::prelude::*;
///
/// let f = |t: f64, u: &f64, du: &mut f64| *du = t.sin() - u;
/// let driver = Parareal::new(RungeKutta::new(Heun, f), RungeKutta::new(Rk4, f).steps(1000));
/// let grid = TimeGrid::uniform(0.0, 10.0, 64)?;
/// let forecast = driver.forecast(&grid, &1.0)?;
/// println!("{forecast}; on 64 cores {:.1} times faster", forecast.speedup(64));
/// assert!(forecast.iterations().abs_diff(driver.solve(&grid, 1.0)?.iterations()) <= 1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Forecast {
    pub(super) doubt: Option<Outlook>,
    pub(super) iterations: usize,
    pub(super) work: Work,
    pub(super) slices: usize,
    pub(super) window: usize,
    pub(super) is_lock_step: bool,
    pub(super) coarse_seconds: f64,
    /// Of one fine slice alone, and of a full batch.
    pub(super) serial_seconds: f64,
    pub(super) batch_seconds: f64,
    pub(super) batch_size: usize,
}

/// What a [`Forecast`] comes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outlook {
    /// The run should be faster than serial stepping.
    Faster,
    /// Serial stepping should be as fast or faster.
    SerialWins,
    /// The coarse propagator fails, or its corrections blow up. Expect about one iteration per slice.
    CoarseUnstable,
    /// The stand-in does not resemble the fine propagator, or that failed on a later slice. The
    /// figures are the worst case.
    CannotPredict,
}

impl Forecast {
    /// The predicted iterations; the most possible where there is no prediction.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The predicted solves.
    pub fn work(&self) -> Work {
        self.work
    }

    /// The time of serial stepping with the fine propagator.
    pub fn serial_time(&self) -> Duration {
        duration(self.slices as f64 * self.serial_seconds)
    }

    /// The time on `workers` cores, without the cost of messages. None count as one.
    pub fn time(&self, workers: usize) -> Duration {
        duration(self.seconds(workers))
    }

    /// The serial time over the time on `workers` cores.
    pub fn speedup(&self, workers: usize) -> f64 {
        self.slices as f64 * self.serial_seconds / self.seconds(workers).max(f64::MIN_POSITIVE)
    }

    /// Whether the run pays on `workers` cores.
    pub fn outlook(&self, workers: usize) -> Outlook {
        let pays = self.speedup(workers) > 1.0;
        self.doubt.unwrap_or(if pays {
            Outlook::Faster
        } else {
            Outlook::SerialWins
        })
    }

    /// The longer of the critical path and the evenly shared work.
    fn seconds(&self, workers: usize) -> f64 {
        let workers = workers.max(1) as f64;
        let fine = self.work.fine as f64 * self.batch_seconds / self.batch_size as f64;
        let coarse = self.work.coarse as f64 * self.coarse_seconds;
        let rounds = (self.work.fine as f64 / self.window as f64).max(self.iterations as f64);
        let fine_path = rounds * self.batch_seconds;
        if self.is_lock_step {
            return coarse + fine_path.max(fine / workers);
        }
        let path = (self.slices as f64 + rounds) * self.coarse_seconds + fine_path;
        path.min(coarse + fine).max((coarse + fine) / workers)
    }
}

fn duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

impl fmt::Display for Forecast {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let threads = rayon::current_num_threads();
        let verdict = match self.outlook(threads) {
            Outlook::Faster => "it pays",
            Outlook::SerialWins => "serial stepping wins",
            Outlook::CoarseUnstable => "the coarse propagator is unstable",
            Outlook::CannotPredict => "cannot predict; at worst",
        };
        write!(
            formatter,
            "{verdict}: {} iterations, {:.1?} on {threads} threads against {:.1?} serially (speedup {:.2}, at most {:.2} on any number)",
            self.iterations,
            self.time(threads),
            self.serial_time(),
            self.speedup(threads),
            self.speedup(usize::MAX),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four iterations on 32 slices, with G = 2 s and F = 20 s. Given times keep the clock out.
    fn forecast() -> Forecast {
        Forecast {
            doubt: None,
            iterations: 4,
            work: Work {
                fine: 122,
                coarse: 150,
            },
            slices: 32,
            window: 32,
            is_lock_step: false,
            coarse_seconds: 2.0,
            serial_seconds: 20.0,
            batch_seconds: 20.0,
            batch_size: 1,
        }
    }

    fn seconds(forecast: &Forecast) -> [u64; 3] {
        [1, 4, 32].map(|workers| forecast.time(workers).as_secs())
    }

    #[test]
    fn few_workers_share_the_work_and_many_wait_for_the_pipeline() {
        let (forecast, work) = (forecast(), 122 * 20 + 150 * 2);
        assert_eq!(seconds(&forecast), [work, work / 4, 32 * 2 + 4 * (2 + 20)]);
        assert_eq!(forecast.serial_time().as_secs(), 640);
        assert_eq!(forecast.speedup(32), 640.0 / 152.0);
        let outlooks = [4, 5].map(|workers| forecast.outlook(workers));
        assert_eq!(outlooks, [Outlook::SerialWins, Outlook::Faster]);
    }

    #[test]
    fn lock_step_windows_and_lanes_each_change_the_time() {
        let in_lock_step = Forecast {
            is_lock_step: true,
            ..forecast()
        };
        assert_eq!(
            seconds(&in_lock_step),
            [300 + 2440, 300 + 610, 300 + 4 * 20]
        );
        let in_pairs = Forecast {
            window: 2,
            ..forecast()
        };
        assert_eq!(seconds(&in_pairs)[2], 32 * 2 + 61 * (2 + 20));
        let in_lanes = Forecast {
            batch_size: 8,
            batch_seconds: 32.0,
            ..forecast()
        };
        assert_eq!(
            seconds(&in_lanes),
            [300 + 122 * 4, 200, 32 * 2 + 4 * (2 + 32)]
        );
    }
}
