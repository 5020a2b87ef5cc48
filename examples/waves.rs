//! ParaDiag beside Parareal on two equations without damping, as the run gets longer.
//!
//! `cargo run --release --example waves`

mod common;

use common::{Outcome, Plot, progress, save_panels};
use paratime::num_complex::Complex64;
use paratime::prelude::*;

const POINTS: usize = 128;
const TOLERANCE: f64 = 1e-8;
/// Trapezoidal steps in each of Parareal's slices. Its coarse propagator takes one.
const STEPS_PER_SLICE: usize = 8;
const SLICES: [usize; 6] = [4, 8, 16, 32, 64, 128];

fn position(point: usize) -> f64 {
    (point as f64 + 0.5) / POINTS as f64
}

fn main() -> Outcome {
    let scale = POINTS as f64;
    let bump = |point: usize| (-100.0 * (position(point) - 0.3).powi(2)).exp();

    // Sound in a closed pipe: pₜ = −vₓ and vₜ = −pₓ, with each v on the right of its p.
    let acoustics = move |_t: f64, u: &Vec<[f64; 2]>, du: &mut Vec<[f64; 2]>| {
        for (j, &[p, v]) in u.iter().enumerate() {
            let left = u.get(j.wrapping_sub(1)).map_or(0.0, |&[_, v]| v);
            let right = u.get(j + 1).map_or(p, |&[p, _]| p);
            du[j] = [scale * (left - v), scale * (p - right)];
        }
    };
    let pulse = (0..POINTS).map(|j| [bump(j), 0.0]).collect();
    let problem = Newton::new(acoustics).banded(1, 1).linear();
    let sound = study("Acoustic waves", problem, pulse, 1.0 / 256.0, |u, j| {
        u[j][0]
    })?;

    // A particle in a box: i ψₜ = −ψₓₓ / 2.
    let schrodinger = move |_t: f64, psi: &Vec<Complex64>, slope: &mut Vec<Complex64>| {
        let at = |j: usize| psi.get(j).copied().unwrap_or_default();
        for (j, slope) in slope.iter_mut().enumerate() {
            let curvature = scale * scale * (at(j.wrapping_sub(1)) - 2.0 * psi[j] + at(j + 1));
            *slope = 0.5 * Complex64::I * curvature;
        }
    };
    let packet = (0..POINTS).map(|j| Complex64::from_polar(bump(j), 40.0 * position(j)));
    let problem = Newton::new(schrodinger).banded(1, 1).linear();
    let particle = study("Schrödinger", problem, packet.collect(), 1e-4, |psi, j| {
        psi[j].norm()
    })?;

    save_panels("waves", 2, &[sound, particle].concat())
}

/// Solves ever longer runs with steps of `h`. Plots the iterations, and what `shown` reads of a state.
fn study<S: State + Send + Sync + 'static>(
    name: &str,
    problem: impl Implicit<S> + Clone + Send,
    u0: S,
    h: f64,
    shown: impl Fn(&S, usize) -> f64,
) -> Outcome<[Plot; 2]> {
    let paradiag = ParaDiag::new(Trapezoidal, problem.clone()).tolerance(TOLERANCE);
    let step = Dirk::new(Trapezoidal, problem);
    let parareal =
        Parareal::new(step.clone(), step.clone().steps(STEPS_PER_SLICE)).tolerance(TOLERANCE);

    println!("{name}\nsteps  Parareal  ParaDiag  its distance from serial steps");
    let bar = progress(SLICES.len(), name);
    let (mut slow, mut fast, mut field) = (Vec::new(), Vec::new(), Plot::default());
    for slices in SLICES {
        let (steps, end) = (
            slices * STEPS_PER_SLICE,
            (slices * STEPS_PER_SLICE) as f64 * h,
        );
        let sliced = parareal.solve(&TimeGrid::uniform(0.0, end, slices)?, u0.clone())?;
        // One window, so that both drivers work on the whole run at once.
        let driver = paradiag.clone().window(steps);
        let solution = driver.solve(&TimeGrid::uniform(0.0, end, steps)?, u0.clone())?;

        let mut serial = u0.clone();
        step.clone().steps(steps).propagate(0.0, end, &mut serial)?;
        serial.add_scaled(-1.0, solution.end());
        let (many, few, distance) = (
            sliced.iterations(),
            solution.iterations(),
            serial.max_norm(),
        );
        bar.suspend(|| println!("{steps:>5} {many:>9} {few:>9} {distance:>31.1e}"));
        bar.inc(1);

        slow.push((steps as f64, many as f64));
        fast.push((steps as f64, few as f64));
        let value = |n: usize, j: usize| shown(&solution.states()[n * steps / POINTS], j);
        field = Plot::new(name, "t", "x").heat_map(0.0..end, 0.0..1.0, [POINTS; 2], value);
    }
    println!();
    let title = format!("{name}: iterations to {TOLERANCE:e}");
    let iterations = Plot::new(&title, "steps", "iterations").log_x().log_y();
    Ok([
        field,
        iterations.line("Parareal", slow).line("ParaDiag", fast),
    ])
}
