//! ParaDiag's iterations, and its schedule against its cost model.

mod hooked;
#[cfg(feature = "sparse")]
pub mod membrane;

use std::sync::Arc;
use std::time::Duration;

use paratime::analysis::ParaDiagModel;
use paratime::prelude::*;

use self::hooked::{Call, Hooked};
use crate::measure::{Outcome, pool, seconds};

pub fn run() -> Outcome {
    advection()?;
    sleeping_workers()
}

fn row(label: &str, figure: f64, detail: &str) {
    println!("  {label:<68} {figure:>8.3}  {detail}");
}

/// A pulse on 128 points, moved by one point in each step.
fn advection() -> Outcome {
    const POINTS: usize = 128;
    let f = |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        for (j, du) in du.iter_mut().enumerate() {
            *du = 0.5 * POINTS as f64 * (u[(j + POINTS - 1) % POINTS] - u[(j + 1) % POINTS]);
        }
    };
    let pulse = |j: usize| (-100.0 * (j as f64 / POINTS as f64 - 0.5).powi(2)).exp();
    let (problem, u0) = (
        Newton::new(f).linear(),
        Vec::from_iter((0..POINTS).map(pulse)),
    );
    for steps in [16, 64, 256, 1024, 4096] {
        let grid = TimeGrid::uniform(0.0, steps as f64 / POINTS as f64, steps)?;
        let driver = ParaDiag::new(Trapezoidal, problem.clone()).tolerance(1e-10);
        let usual = driver.solve(&grid, u0.clone())?;
        let whole = driver.window(steps).solve(&grid, u0.clone())?;
        let mut serial = u0.clone();
        let mut stepping = Dirk::new(Trapezoidal, problem.clone()).steps(steps);
        stepping.propagate(0.0, grid.end(), &mut serial)?;
        let error = usual.end().max_distance(&serial, &mut u0.clone());
        let detail = format!("off by {error:.1e}; {} in one window", whole.iterations());
        let label = format!("advection, {steps} steps: iterations to 1e-10");
        row(&label, usual.iterations() as f64, &detail);
    }
    Ok(())
}

/// Calls that sleep need no core, so each of 32 workers can have a thread.
fn sleeping_workers() -> Outcome {
    const WORKERS: usize = 32;
    let nap = |call: Call| {
        Duration::from_micros(match call {
            Call::Slope => 200,
            Call::Jacobian => 0,
            Call::RealSolve | Call::Step => 2500,
            Call::ComplexSolve => 5000,
        })
    };
    let time_of = |call: Call| {
        seconds(|| {
            std::thread::sleep(nap(call));
            Ok::<(), Error>(())
        })
    };
    let slope = time_of(Call::Slope)?;
    let model = ParaDiagModel::new(time_of(Call::Step)? + slope, time_of(Call::ComplexSolve)?)?;
    let (model, threads) = (model.residual(slope)?, pool(WORKERS)?);
    let spring: fn(f64, &Vec<f64>, &mut Vec<f64>) = |_, u, du| du.copy_from_slice(&[u[1], -u[0]]);
    for (is_linear, steps, window) in [(true, 256, 256), (true, 300, 64), (false, 256, 128)] {
        let (problem, model) = match is_linear {
            true => (Newton::new(spring).linear(), model.linear()),
            false => (Newton::new(spring), model),
        };
        let hook = Arc::new(move |call: Call, work: &mut dyn FnMut()| {
            std::thread::sleep(nap(call));
            work();
        });
        let driver = ParaDiag::new(Trapezoidal, Hooked { problem, hook });
        let (driver, grid) = (
            driver.tolerance(1e-10).window(window),
            TimeGrid::uniform(0.0, 10.0, steps)?,
        );
        let solve = || driver.solve_with(&grid, Run::new(vec![1.0, 0.0]).pool(&threads));
        let (iterations, time, model) = (
            solve()?.iterations(),
            seconds(solve)?,
            model.window(window)?,
        );
        let cost = model.cost(steps, iterations, WORKERS);
        let kind = if is_linear { "linear" } else { "not linear" };
        let label =
            format!("32 sleeping workers / the model: {steps} steps, window {window}, {kind}");
        let speedup = model.speedup(steps, iterations, WORKERS) * cost / time;
        row(
            &label,
            time / cost,
            &format!("{speedup:.1} times faster than serial steps"),
        );
    }
    Ok(())
}
