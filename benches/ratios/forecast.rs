//! The forecast's times against those of the runs that it predicts, and its own cost.

use std::time::{Duration, Instant};

use paratime::models::{Brusselator, Burgers, Heat, Lorenz, VanDerPol};
use paratime::prelude::*;

use crate::measure::{Comparison, Outcome, compare, median, pool, sleeper};

type Method<S> = BoxedPropagator<'static, S>;

pub fn run() -> Outcome {
    let grid = |end: f64, slices: usize| TimeGrid::uniform(0.0, end, slices);
    let (cores, oscillator) = (&[1, 2], VanDerPol::new(2.0));
    rows(
        "Lorenz",
        rk4(Lorenz),
        &grid(10.0, 180)?,
        Lorenz.initial_value(),
        cores,
    )?;
    rows(
        "Brusselator",
        rk4(Brusselator),
        &grid(12.0, 128)?,
        Brusselator.initial_value(),
        cores,
    )?;
    rows(
        "van der Pol",
        rk4(oscillator),
        &grid(20.0, 128)?,
        oscillator.initial_value(),
        cores,
    )?;

    let scalar = |steps| {
        RungeKutta::new(Rk4, Lorenz)
            .steps(steps)
            .lanes(Lanes::Off)
            .boxed()
    };
    rows(
        "Lorenz without lanes",
        [1, 100].map(scalar),
        &grid(10.0, 180)?,
        Lorenz.initial_value(),
        cores,
    )?;

    let heat = Heat::new(255, 0.1)?;
    let implicit = |steps| Dirk::new(Sdirk2, heat.clone()).steps(steps).boxed();
    rows(
        "heat",
        [1, 100].map(implicit),
        &grid(1.0, 64)?,
        heat.initial_value(),
        cores,
    )?;
    let burgers = Burgers::new(128, 0.02)?;
    let imex = |steps| Imex::new(Ars222, burgers.split()).steps(steps).boxed();
    rows(
        "Burgers",
        [1, 100].map(imex),
        &grid(0.5, 64)?,
        burgers.initial_value(),
        cores,
    )?;

    let coarse = sleeper(Duration::from_micros(500), 1.0);
    let exact = from_fn(|t0: f64, t1: f64, u: &mut f64| {
        std::thread::sleep(Duration::from_millis(50));
        *u *= (t0 - t1).exp();
        Ok(())
    });
    rows(
        "sleeping",
        [coarse.boxed(), exact.boxed()],
        &grid(1.0, 32)?,
        1.0,
        &[32],
    )
}

fn rk4<S: State + Send + 'static>(f: impl Ode<S> + Clone + Send + 'static) -> [Method<S>; 2] {
    [1, 100].map(|steps| RungeKutta::new(Rk4, f.clone()).steps(steps).boxed())
}

fn rows<S: State + Send + Sync + 'static>(
    name: &str,
    [coarse, fine]: [Method<S>; 2],
    grid: &TimeGrid,
    u0: S,
    workers: &[usize],
) -> Outcome {
    let mut driver = Parareal::new(coarse, fine).tolerance(1e-8);
    for &threads in workers {
        let (driver, u0) = (&mut driver, &u0);
        pool(threads)?.install(move || -> Outcome {
            let (mut predicted, mut measured) = (Vec::new(), Vec::new());
            for _ in 0..15 {
                predicted.push(driver.forecast(grid, u0)?.time(threads).as_secs_f64());
                let start = Instant::now();
                driver.solve(grid, u0.clone())?;
                measured.push(start.elapsed().as_secs_f64());
            }
            Comparison::of(median(predicted), median(measured)).report(&format!(
                "{name}: predicted / measured time, pool of {threads}"
            ));
            if threads == workers[0] {
                compare(
                    || driver.forecast(grid, u0),
                    || Ok(driver.solve(grid, u0.clone())?),
                )?
                .report(&format!("{name}: forecast / run, pool of {threads}"));
            }
            Ok(())
        })?;
    }
    Ok(())
}
