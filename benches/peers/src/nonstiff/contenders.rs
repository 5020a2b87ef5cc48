//! Our methods, each over a range of its settings.

use paratime::prelude::*;

use super::problems::{Field, Problem};
use crate::contest::{Series, tolerances};
use crate::measure::Outcome;

/// Counts of steps from `fewest` on, 6% apart.
fn step_counts(fewest: usize, count: i32) -> impl Iterator<Item = usize> {
    (0..count).map(move |n| (fewest as f64 * 1.06_f64.powi(n)) as usize)
}

pub fn over_tolerances(
    name: &str,
    solve: impl Fn(f64) -> Outcome<f64> + Copy + Sync + 'static,
) -> Series<'static> {
    let mut series = Series::new(name);
    for tolerance in tolerances(5, 17) {
        series.add(format!("tolerance {tolerance:.1e}"), move || {
            solve(tolerance)
        });
    }
    series
}

impl<F: Field<N>, const N: usize> Problem<F, N> {
    pub fn equal_steps(
        self,
        name: &str,
        method: impl Explicit + Copy + Sync + 'static,
    ) -> Series<'static> {
        let mut series = Series::new(&format!("paratime {name}, equal steps"));
        for steps in step_counts(4 * self.fewest_steps, 50) {
            series.add(format!("{steps} steps"), move || {
                self.solve(RungeKutta::new(method, self.f).steps(steps))
            });
        }
        series
    }

    pub fn adaptive(
        self,
        name: &str,
        method: impl Embedded + Copy + Sync + 'static,
    ) -> Series<'static> {
        over_tolerances(&format!("paratime {name}"), move |tolerance| {
            let method = AdaptiveRungeKutta::new(method, self.f);
            self.solve(method.tolerance(tolerance).relative_tolerance(tolerance))
        })
    }

    /// One series for each tolerance of the sweeps. The first is the default, round-off.
    pub fn picard(self) -> [Series<'static>; 10] {
        [
            0.0, 1e-14, 1e-13, 3e-13, 1e-12, 3e-12, 1e-11, 3e-11, 1e-10, 3e-10,
        ]
        .map(|tolerance| {
            let mut series = Series::new("paratime Picard, equal steps");
            for steps in step_counts(self.fewest_steps, 32) {
                let setting = format!("{steps} steps, sweeps to {tolerance:e}");
                series.add(setting, move || {
                    let method = Picard::new(self.f, 8)?.steps(steps);
                    self.solve(method.tolerance(tolerance).relative_tolerance(tolerance))
                });
            }
            series
        })
    }

    pub fn adaptive_picard(self, lanes: Lanes) -> Series<'static> {
        over_tolerances("paratime AdaptivePicard", move |tolerance| {
            let method = AdaptivePicard::new(self.f, 8)?.lanes(lanes);
            self.solve(method.tolerance(tolerance).relative_tolerance(tolerance))
        })
    }

    /// Parareal around `Dop853`, whose slices run in lanes.
    pub fn parareal_dop853(self, error: f64) -> Vec<Series<'static>> {
        let mut all = Vec::new();
        for slices in [1.0, 1.5, 2.0, 3.0].map(|share| (share * self.fewest_steps as f64) as usize)
        {
            let name = format!("{slices} slices of Dop853");
            all.extend(self.parareal(&name, slices, 8, error, move |steps| {
                let method = RungeKutta::new(Dop853, self.f);
                Ok([method.clone(), method.steps(steps)])
            }));
        }
        all
    }

    /// Parareal around `Picard`, whose coarse level takes half the steps and fewer sweeps.
    pub fn parareal_picard(self, error: f64) -> Vec<Series<'static>> {
        let mut all = Vec::new();
        for (slices, rough) in [2, 4, 16].into_iter().flat_map(|n| [(n, 1e-4), (n, 1e-8)]) {
            let name = format!("{slices} slices of Picard, coarse sweeps to {rough:e}");
            all.extend(self.parareal(&name, slices, 2, error, move |steps| {
                let method = Picard::new(self.f, 8)?;
                let coarse = method.clone().steps(steps.div_ceil(2));
                let fine = method.steps(steps).relative_tolerance(1e-13);
                Ok([coarse.relative_tolerance(rough), fine])
            }));
        }
        all
    }

    /// Series over the fine steps, from `factor` times the fewest. Parareal stops by its default
    /// rule, at a tolerance near `error`.
    fn parareal<P: Propagator<[f64; N]> + Clone + Send + Sync>(
        self,
        name: &str,
        slices: usize,
        factor: usize,
        error: f64,
        levels: impl Fn(usize) -> Outcome<[P; 2]> + Copy + Sync + 'static,
    ) -> [Series<'static>; 3] {
        [10.0 * error, error, 0.1 * error].map(|tolerance| {
            let mut series = Series::new(&format!("Parareal to {tolerance:.0e}, {name}"));
            let totals = step_counts(factor * self.fewest_steps, 24).step_by(3);
            let mut counts: Vec<usize> = totals.map(|total| total.div_ceil(slices)).collect();
            counts.dedup();
            for steps in counts {
                series.add(format!("{steps} fine steps"), move || {
                    let [coarse, fine] = levels(steps)?;
                    let driver = Parareal::new(coarse, fine).tolerance(tolerance);
                    let grid = TimeGrid::uniform(0.0, self.end, slices)?;
                    let solution = driver.keep(Keep::Ends).solve(&grid, self.start)?;
                    Ok(self.error(solution.end()))
                });
            }
            series
        })
    }
}
