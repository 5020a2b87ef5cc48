//! ParaDiag on the wave equation in a square, with sparse factors.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use paratime::analysis::ParaDiagModel;
use paratime::prelude::*;

use super::hooked::{Call, Hooked};
use super::row;
use crate::measure::{Outcome, median, pool};

const SIDE: usize = 128;
const STEPS: usize = 256;
/// A run takes seconds.
const ROUNDS: usize = 3;

/// uₜₜ = Δu between walls, with u and uₜ of each point side by side.
#[allow(clippy::ptr_arg)]
fn wave(_: f64, u: &Vec<f64>, du: &mut Vec<f64>) {
    let (scale, wall) = ((SIDE * SIDE) as f64, [[0.0; 2]; SIDE]);
    let rows = u.as_chunks::<2>().0.as_chunks::<SIDE>().0;
    let slopes = du.as_chunks_mut::<2>().0.as_chunks_mut::<SIDE>().0;
    for (y, (row, slopes)) in rows.iter().zip(slopes).enumerate() {
        let [below, above] = [y.wrapping_sub(1), y + 1].map(|y| rows.get(y).unwrap_or(&wall));
        let at = |x: usize| row.get(x).map_or(0.0, |point| point[0]);
        for (x, slope) in slopes.iter_mut().enumerate() {
            let around = at(x.wrapping_sub(1)) + at(x + 1) + below[x][0] + above[x][0];
            *slope = [row[x][1], scale * (around - 4.0 * row[x][0])];
        }
    }
}

fn bump(point: usize) -> [f64; 2] {
    let [x, y] = [point % SIDE, point / SIDE].map(|i| i as f64 / SIDE as f64);
    [
        (-100.0 * ((x - 0.4).powi(2) + (y - 0.5).powi(2))).exp(),
        0.0,
    ]
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

pub fn run() -> Outcome {
    let u0: Vec<f64> = (0..SIDE * SIDE).flat_map(bump).collect();
    let problem = Newton::new(wave as fn(f64, &Vec<f64>, &mut Vec<f64>));
    let problem = problem.sparse(Pattern::detect(wave, 0.0, &u0)?).linear();
    let calls = Arc::new(Mutex::new(Vec::new()));
    let log = calls.clone();
    let hook = Arc::new(move |call: Call, work: &mut dyn FnMut()| {
        let ((), time) = timed(work);
        log.lock().expect("no panic").push((call, time));
    });
    let serial = Dirk::new(Trapezoidal, problem.clone()).steps(STEPS);
    let driver = ParaDiag::new(Trapezoidal, Hooked { problem, hook });
    let (driver, grid) = (
        driver.tolerance(1e-8).keep(Keep::Ends),
        TimeGrid::uniform(0.0, 2.0, STEPS)?,
    );
    let (alone, two) = ([pool(1)?, pool(1)?], pool(2)?);
    let solve = |pool| driver.solve_with(&grid, Run::new(u0.clone()).pool(pool));
    // The ordering of the pattern is shared, and so is timed in none of the runs.
    driver.window_bytes(1, &u0);

    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let mut end = u0.clone();
        let (outcome, stepping) = timed(|| serial.clone().propagate(0.0, 2.0, &mut end));
        outcome?;
        calls.lock().expect("no panic").clear();
        let (solution, one) = timed(|| solve(&alone[0]));
        let (solution, calls) = (solution?, calls.lock().expect("no panic").clone());
        let (_, shared) = timed(|| solve(&two));
        let (_, side_by_side) = timed(|| {
            std::thread::scope(|scope| {
                alone
                    .iter()
                    .for_each(|pool| drop(scope.spawn(|| solve(pool))))
            });
        });
        let outside = 1.0 - calls.iter().map(|(_, time)| time).sum::<f64>() / one;
        let limit = 2.0 * one / side_by_side;
        rounds.push([
            one / stepping,
            outside,
            one / shared,
            limit,
            one / shared / limit,
            stepping,
            one,
        ]);
        if rounds.len() == ROUNDS {
            let error = solution.end().max_distance(&end, &mut u0.clone());
            let label = "wave, 128² points, 256 steps: iterations to 1e-8";
            row(
                label,
                solution.iterations() as f64,
                &format!("off by {error:.1e}"),
            );
            model(&calls, solution.iterations(), [stepping, one])?;
        }
    }
    let [work, outside, speedup, limit, share, stepping, one] =
        std::array::from_fn(|figure| median(rounds.iter().map(|round| round[figure])));
    row(
        "the same on one thread / serial stepping",
        work,
        &format!("{one:.2} s / {stepping:.2} s"),
    );
    row(
        "the same: share of the time outside f and the solves",
        outside,
        "",
    );
    row("the same: one thread / two", speedup, "");
    row(
        "the machine's limit, two unrelated runs: one thread / two",
        limit,
        "",
    );
    row("the same: share of that limit", share, "");
    Ok(())
}

/// Fits the cost model to the `calls` of a run on one thread, and shows what more workers would gain.
fn model(calls: &[(Call, f64)], iterations: usize, [stepping, whole]: [f64; 2]) -> Outcome {
    let times = |wanted: Call| {
        calls
            .iter()
            .filter(move |(call, _)| *call == wanted)
            .map(|(_, time)| *time)
    };
    // Each iteration of each window has two real solves.
    let window = STEPS * iterations * 2 / times(Call::RealSolve).count();
    let solve = median(times(Call::ComplexSolve));
    let factorization = median(times(Call::ComplexSolve).take(window / 2 - 1)) - solve;
    let solving = times(Call::ComplexSolve)
        .chain(times(Call::RealSolve))
        .sum::<f64>();
    let residual = (whole - solving) / ((iterations + 1) * STEPS) as f64;
    let step = stepping / STEPS as f64;
    let model = ParaDiagModel::new(step, solve)?.factorization(factorization)?;
    let model = model.residual(residual)?.window(window)?.linear();
    let detail = format!(
        "window {window}; in serial steps, a solve is {:.1} and its factors {:.0}",
        solve / step,
        factorization / step
    );
    row(
        "the same on one thread / the model",
        whole / model.cost(STEPS, iterations, 1),
        &detail,
    );
    let workers = model
        .break_even(STEPS, iterations)
        .map_or(f64::INFINITY, |count| count as f64);
    let detail = format!(
        "{:.1} times faster on {}",
        model.speedup(STEPS, iterations, window / 2),
        window / 2
    );
    row(
        "the same: workers that break even, by the model",
        workers,
        &detail,
    );
    Ok(())
}
