//! Parareal on the Lorenz system, and its convergence as in figure 7 of Minion (2010).
//!
//! `cargo run --release --example lorenz`

mod common;

use std::hint::black_box;
use std::time::{Duration, Instant};

use common::{Outcome, Plot};
use paratime::prelude::*;

const START: [f64; 3] = [5.0, -5.0, 20.0];
/// The solution at t = 10, from a computation in 40 digits.
const END: [f64; 3] = [8.770633692133103, 13.3846024952742, 19.758764727359807];

fn lorenz(_t: f64, &[x, y, z]: &[f64; 3], du: &mut [f64; 3]) {
    *du = [10.0 * (y - x), x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z];
}

fn main() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 10.0, 180)?;
    let coarse = RungeKutta::new(Rk4, lorenz);
    let fine = RungeKutta::new(Rk4, lorenz).steps(80);
    let driver = Parareal::new(coarse, fine).tolerance(1e-8);
    let solution = driver.solve(&grid, START)?;
    let (end, iterations) = (solution.end(), solution.iterations());
    println!("u(10) = {end:.6?} after {iterations} iterations");

    let mut serial = RungeKutta::new(Rk4, lorenz).steps(180 * 80);
    let (error, time) = measure(|mut u| Ok(serial.propagate(0.0, 10.0, &mut u).map(|()| u)?))?;
    println!("serial RK4: error {error:.1e} in {time:.0?}");
    let (error, time) = measure(|u| Ok(*driver.solve(&grid, u)?.end()))?;
    let threads = paratime::rayon::current_num_threads();
    println!("Parareal:   error {error:.1e} in {time:.0?} on {threads} threads\n");

    convergence(&grid)
}

fn error(u: &[f64; 3]) -> f64 {
    (u[0] - END[0]).hypot(u[1] - END[1]).hypot(u[2] - END[2])
}

/// The error of `solve`, and its best time in 200 runs.
fn measure(mut solve: impl FnMut([f64; 3]) -> Outcome<[f64; 3]>) -> Outcome<(f64, Duration)> {
    let (mut end, mut best) = (START, Duration::MAX);
    for _ in 0..200 {
        let clock = Instant::now();
        end = black_box(solve(black_box(START))?);
        best = best.min(clock.elapsed());
    }
    Ok((error(&end), best))
}

/// The coarse method sets the speed of convergence, and the fine one the final error.
fn convergence(grid: &TimeGrid) -> Outcome {
    let method = |tableau: &Tableau| RungeKutta::new(tableau.clone(), lorenz);
    let fines = [
        (Rk3.tableau(), 100),
        (Rk4.tableau(), 80),
        (Rk8.tableau(), 8),
    ];
    let mut plot = Plot::new("Lorenz: coarse / fine", "iteration", "error at t = 10").log_y();
    println!("coarse / fine    last error  iterations to 1e-6  to 1e-8  cost of 1e-6");
    for coarse in [Rk4.tableau(), Rk3.tableau()] {
        for (fine, steps) in fines {
            let driver = Parareal::new(method(coarse), method(fine).steps(steps));
            let mut errors = Vec::new();
            for k in 0..=25 {
                let solution = driver.clone().iterations(k).solve(grid, START)?;
                errors.push(error(solution.end()));
            }

            let [loose, tight] = [1e-6, 1e-8].map(|bound| errors.iter().position(|&e| e < bound));
            let (g, f) = (coarse.stages(), steps * fine.stages());
            let cost = loose.map(|k| grid.slices() * g + k * (g + f));
            let [loose, tight, cost] =
                [loose, tight, cost].map(|n| n.map_or("-".into(), |n| n.to_string()));
            let name = format!("{} / {} x{steps}", coarse.name(), fine.name());
            let last = errors[25];
            println!("{name:<16} {last:>10.1e} {loose:>19} {tight:>8} {cost:>13}");
            plot = plot.line(&name, (0..).map(f64::from).zip(errors));
        }
    }
    println!("The cost counts evaluations of f in sequence, with one core per slice.\n");
    plot.save("lorenz")
}
