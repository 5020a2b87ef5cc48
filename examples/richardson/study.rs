//! One problem and method, and the errors that the two iterations make on it.

use std::ops::ControlFlow;

use paratime::prelude::*;

use crate::common::{Outcome, Plot};

/// The error of the iteration that counts as converged.
const CONVERGED: f64 = 1e-12;

pub struct Study<S> {
    pub name: String,
    method: BoxedPropagator<'static, S>,
    refinement: usize,
    grid: TimeGrid,
    reference: Vec<S>,
    /// The serial solutions that Parareal and Parareal-Richardson converge to.
    limits: [Vec<S>; 2],
    pub alpha: f64,
}

impl<S: State + Send + Sync + 'static> Study<S> {
    /// `exact` is a propagator whose error is negligible.
    pub fn new(
        name: &str,
        method: BoxedPropagator<'static, S>,
        refinement: usize,
        grid: &TimeGrid,
        u0: S,
        mut exact: impl Propagator<S>,
    ) -> Outcome<Self> {
        let order = method.profile()?.order.ok_or("the method has no order")?;
        let alpha = 1.0 / (1.0 - (refinement as f64).powi(order as i32));
        let (mut coarse, mut fine) = (method.clone(), refined(&method, refinement));
        let plain = serial(grid, &u0, |t0, t1, u| fine.propagate(t0, t1, u))?;
        let extrapolated = serial(grid, &u0, |t0, t1, u| {
            let mut difference = u.clone();
            coarse.propagate(t0, t1, &mut difference)?;
            fine.propagate(t0, t1, u)?;
            difference.add_scaled(-1.0, u);
            u.add_scaled(alpha, &difference);
            Ok(())
        })?;
        Ok(Self {
            name: format!("{name}, M = {refinement}"),
            reference: serial(grid, &u0, |t0, t1, u| exact.propagate(t0, t1, u))?,
            limits: [plain, extrapolated],
            grid: grid.clone(),
            method,
            refinement,
            alpha,
        })
    }

    /// Parareal's distance from its limit after 0 to `most` iterations.
    pub fn parareal(&self, most: usize) -> Outcome<Vec<f64>> {
        let fine = refined(&self.method, self.refinement);
        self.watch(
            Parareal::new(self.method.clone(), fine),
            &self.limits[0],
            most,
        )
    }

    /// The same for Parareal-Richardson.
    pub fn richardson(&self, gamma: f64, most: usize) -> Outcome<Vec<f64>> {
        let driver = PararealRichardson::new(self.method.clone(), self.refinement).gamma(gamma);
        self.watch(driver, &self.limits[1], most)
    }

    fn watch(&self, driver: impl Driver<S>, limit: &[S], most: usize) -> Outcome<Vec<f64>> {
        let mut errors = vec![0.0; most + 1];
        let run = Run::new(limit[0].clone()).observer(|event| {
            if let Event::Iterate {
                slice,
                iteration,
                state,
                ..
            } = event
            {
                errors[iteration] =
                    [errors[iteration], distance(state, &limit[slice + 1])].max_norm();
            }
            ControlFlow::Continue(())
        });
        let overflows = match driver.iterations(most).solve_with(&self.grid, run) {
            Ok(solution) => solution.recoveries() > 0,
            Err(failure) if matches!(failure.error().root(), Error::NonFinite { .. }) => true,
            Err(failure) => return Err(Error::from(failure).into()),
        };
        // The paper's iteration does not recover, so there an overflow is the finding.
        Ok(if overflows {
            vec![f64::INFINITY]
        } else {
            errors
        })
    }

    /// Parareal's first iterates over time, up to where they overflow.
    fn overflow_plot(&self) -> Outcome<Plot> {
        let mut iterates = [(); 3].map(|()| Vec::new());
        let limit = &self.limits[0];
        let run = Run::new(limit[0].clone()).observer(|event| {
            match event {
                Event::Iterate {
                    slice,
                    iteration,
                    time,
                    state,
                    ..
                } => {
                    iterates[iteration].push((time, distance(state, &limit[slice + 1])));
                }
                Event::Recovery { .. } => return ControlFlow::Break(()),
                _ => {}
            }
            ControlFlow::Continue(())
        });
        let driver = Parareal::new(self.method.clone(), refined(&self.method, self.refinement));
        if let Err(failure) = driver.iterations(2).solve_with(&self.grid, run)
            && !matches!(failure.error(), Error::Cancelled)
        {
            return Err(Error::from(failure).into());
        }
        let title = format!("{}: overflows", self.name);
        let plot = Plot::new(&title, "t", "Parareal's distance from the limit");
        let labelled = ["predictor", "iteration 1", "iteration 2"]
            .into_iter()
            .zip(iterates);
        Ok(labelled.fold(
            plot.log_y().y_range(1e-15..1e10),
            |plot, (label, points)| plot.line(label, points),
        ))
    }

    /// The errors over time of the two limits.
    fn discretization_errors(&self) -> [Vec<f64>; 2] {
        let errors = |limit: &Vec<S>| {
            limit
                .iter()
                .zip(&self.reference)
                .map(|(u, v)| distance(u, v))
                .collect()
        };
        self.limits.each_ref().map(errors)
    }

    /// Prints a row of the table, and returns the plots of the two kinds of error.
    pub fn compare(&self, most: usize) -> Outcome<[Plot; 2]> {
        let runs = [
            ("Parareal", self.parareal(most)?),
            ("γ = 1 − α", self.richardson(1.0 - self.alpha, most)?),
            ("γ = 1", self.richardson(1.0, most)?),
        ];
        let [a, b, c] = runs
            .each_ref()
            .map(|(_, errors)| iterations(errors, CONVERGED));
        let [plain, extrapolated] = self.discretization_errors();
        let (d, e) = (plain.max_norm(), extrapolated.max_norm());
        println!(
            "{:<34} {a:>9} {b:>9} {c:>9} {d:>11.3e} {e:>11.3e}",
            self.name
        );

        let over_time = |errors: Vec<f64>| self.grid.points().zip(errors);
        let accuracy = Plot::new(&self.name, "t", "error of the limit")
            .log_y()
            .line("Parareal", over_time(plain))
            .line("Richardson", over_time(extrapolated));
        if runs.iter().all(|(_, errors)| errors[0].is_infinite()) {
            return Ok([accuracy, self.overflow_plot()?]);
        }
        Ok([accuracy, self.convergence_plot(&runs)])
    }

    pub fn convergence_plot(&self, runs: &[(&str, Vec<f64>)]) -> Plot {
        let mut plot = Plot::new(&self.name, "iteration", "distance from the limit")
            .log_y()
            .y_range(1e-15..10.0);
        for (label, errors) in runs {
            let end = errors.iter().position(|&error| error < 1e-14);
            let shown = errors.iter().take(end.map_or(errors.len(), |end| end + 1));
            plot = plot.line(label, (0..).map(f64::from).zip(shown.copied()));
        }
        plot
    }
}

pub fn print_header() {
    println!(
        "{:<34} {:^29} {:^23}",
        "",
        format!("iterations to {CONVERGED:e}"),
        "error of the limit"
    );
    println!(
        "{:<34}  Parareal γ = 1 − α     γ = 1    Parareal  Richardson",
        ""
    );
}

/// The first iteration whose error is below `tolerance`, as text.
pub fn iterations(errors: &[f64], tolerance: f64) -> String {
    match errors
        .iter()
        .position(|&error| error < tolerance || !error.is_finite())
    {
        Some(count) if errors[count].is_finite() => count.to_string(),
        Some(_) => "overflow".to_owned(),
        None => format!("over {}", errors.len() - 1),
    }
}

fn refined<S>(method: &BoxedPropagator<'static, S>, factor: usize) -> BoxedPropagator<'static, S> {
    let mut fine = method.clone();
    fine.refine(factor);
    fine
}

fn serial<S: State>(
    grid: &TimeGrid,
    u0: &S,
    mut advance: impl FnMut(f64, f64, &mut S) -> Result<(), Error>,
) -> Outcome<Vec<S>> {
    let (mut states, mut u) = (vec![u0.clone()], u0.clone());
    for (t0, t1) in grid.points().zip(grid.points().skip(1)) {
        advance(t0, t1, &mut u)?;
        states.push(u.clone());
    }
    Ok(states)
}

fn distance<S: State>(a: &S, b: &S) -> f64 {
    a.max_distance(b, &mut a.clone())
}
