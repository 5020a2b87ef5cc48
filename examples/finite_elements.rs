//! Finite elements under Parareal: M u′ = −K u + b(t) for heat in a rod, on a graded mesh.
//!
//! The ends of the rod follow given temperatures. Their rows of M are zero, so they are constraints, and
//! the problem a differential-algebraic equation. The exact solution is the thermal wave
//! u = exp(−k x) cos(ω t − k x) with k = √(ω / 2).
//!
//! `cargo run --release --example finite_elements`

mod common;

use std::f64::consts::TAU;

use clap::Parser;
use common::{Outcome, Plot, progress, save_panels};
use paratime::prelude::*;

/// The angular frequency ω.
const FREQUENCY: f64 = 8.0 * TAU;
const END: f64 = 0.5;

/// A thermal wave by linear elements and Parareal.
#[derive(Parser)]
struct Options {
    /// Elements of the mesh.
    #[arg(long, default_value_t = 400, value_parser = clap::value_parser!(u32).range(2..))]
    elements: u32,
    /// Time slices.
    #[arg(long, default_value_t = 64)]
    slices: usize,
    /// Fine steps per slice.
    #[arg(long, default_value_t = 20)]
    steps: usize,
}

fn wave(t: f64, x: f64) -> f64 {
    let k = (0.5 * FREQUENCY).sqrt();
    (-k * x).exp() * (FREQUENCY * t - k * x).cos()
}

fn main() -> Outcome {
    let options = Options::parse();
    let last = options.elements as usize;
    let x: Vec<f64> = (0..=last)
        .map(|i| (i as f64 / last as f64).powf(1.5))
        .collect();

    // Each element adds its 2 x 2 matrix. The rows of the two ends stay zero.
    let local = (0..last).flat_map(|e| {
        let sixth = (x[e + 1] - x[e]) / 6.0;
        [
            (e, e, 2.0 * sixth),
            (e, e + 1, sixth),
            (e + 1, e, sixth),
            (e + 1, e + 1, 2.0 * sixth),
        ]
    });
    let mass = Mass::from_entries(last + 1, local.filter(|&(row, ..)| row != 0 && row != last))?;
    let f = |t: f64, u: &Vec<f64>, out: &mut Vec<f64>| {
        let gradient = |e: usize| (u[e + 1] - u[e]) / (x[e + 1] - x[e]);
        (1..last).for_each(|i| out[i] = gradient(i) - gradient(i - 1));
        (out[0], out[last]) = (wave(t, 0.0) - u[0], wave(t, 1.0) - u[last]);
    };
    let problem = Newton::new(f).banded(1, 1).linear().mass(mass);

    let coarse = Dirk::new(Sdirk2, problem.clone());
    let fine = Dirk::new(Sdirk4, problem).steps(options.steps);
    let grid = TimeGrid::uniform(0.0, END, options.slices)?;
    let bar = progress(options.slices, "slices");
    let run = Run::new(x.iter().map(|&x| wave(0.0, x)).collect()).observer(|event| {
        if let Event::Iterate { iteration: 1, .. } = event {
            bar.inc(1);
        }
        ControlFlow::Continue(())
    });
    let solution = Parareal::new(coarse, fine)
        .tolerance(1e-9)
        .solve_with(&grid, run)?;
    bar.finish_and_clear();

    println!("iteration  largest change");
    let changes = || (1..).map(f64::from).zip(solution.changes().iter().copied());
    changes().for_each(|(iteration, change)| println!("{iteration:>9} {change:>15.1e}"));
    let errors = x
        .iter()
        .zip(solution.end())
        .map(|(&x, u)| (u - wave(END, x)).abs());
    println!("error at t = {END}: {:.1e}", errors.fold(0.0, f64::max));

    let mut rod = Plot::new("A thermal wave", "x", "u");
    let states: Vec<_> = grid.points().zip(solution.states()).collect();
    for (t, u) in states
        .into_iter()
        .rev()
        .step_by(options.slices.div_ceil(16))
        .take(4)
    {
        rod = rod.line(
            &format!("t = {t:.3}"),
            x.iter().copied().zip(u.iter().copied()),
        );
    }
    let convergence = Plot::new("Parareal", "iteration", "largest change")
        .log_y()
        .line("", changes());
    save_panels("finite_elements", 2, &[rod, convergence])
}
