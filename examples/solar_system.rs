//! The outer solar system by Gauss collocation, beside `Dop853`: the energy error over a long
//! time, and work against precision.
//!
//! `cargo run --release --example solar_system`

mod common;

use std::time::Instant;

use common::{Outcome, Plot, progress, save_panels};
use paratime::prelude::*;

/// The sun and the five bodies from Jupiter to Pluto, as Hairer, Lubich and Wanner (2006) give
/// them. The units are the sun's mass, the astronomical unit and the day.
const MASSES: [f64; 6] = [
    1.00000597682,
    9.54786104043e-4,
    2.85583733151e-4,
    4.37273164546e-5,
    5.17759138449e-5,
    1.0 / 1.3e8,
];
const GRAVITY: f64 = 2.95912208286e-4;
#[rustfmt::skip]
const START: Bodies = [
    0.0, 0.0, 0.0,
    -3.5023653, -3.8169847, -1.5507963,
    9.0755314, -3.0458353, -1.6483708,
    8.3101420, -16.2901086, -7.2521278,
    11.4707666, -25.7294829, -10.8169456,
    -15.5387357, -25.2225594, -3.1902382,
    0.0, 0.0, 0.0,
    0.00565429, -0.00412490, -0.00190589,
    0.00168318, 0.00483525, 0.00192462,
    0.00354178, 0.00137102, 0.00055029,
    0.00288930, 0.00114527, 0.00039677,
    0.00276725, -0.00170702, -0.00136504,
];
const YEAR: f64 = 365.25;

/// All positions, then all velocities.
type Bodies = [f64; 36];
type Method = BoxedPropagator<'static, Bodies>;

/// Inlined, so that it runs for eight nodes at once.
#[derive(Clone, Copy)]
struct Gravity;

impl Ode<Bodies> for Gravity {
    #[inline(always)]
    fn rhs(&mut self, _t: f64, u: &Bodies, du: &mut Bodies) -> Result<(), Error> {
        *du = [0.0; 36];
        du[..18].copy_from_slice(&u[18..]);
        attract::<0>(u, du);
        attract::<1>(u, du);
        attract::<2>(u, du);
        attract::<3>(u, du);
        attract::<4>(u, du);
        Ok(())
    }
}

/// Adds the forces between body `I` and those after it. With a constant `I` the compiler unrolls
/// these loops, and only then vectorises over the nodes.
#[inline(always)]
fn attract<const I: usize>(u: &Bodies, du: &mut Bodies) {
    for j in I + 1..6 {
        let (gap, square) = gap(u, I, j);
        let pull = GRAVITY / (square * square.sqrt());
        for k in 0..3 {
            du[18 + 3 * I + k] += MASSES[j] * pull * gap[k];
            du[18 + 3 * j + k] -= MASSES[I] * pull * gap[k];
        }
    }
}

/// The way from body `i` to body `j`, and the square of its length.
#[inline(always)]
fn gap(u: &Bodies, i: usize, j: usize) -> ([f64; 3], f64) {
    let along = |k: usize| u[3 * j + k] - u[3 * i + k];
    let (x, y, z) = (along(0), along(1), along(2));
    ([x, y, z], x * x + y * y + z * z)
}

fn energy(u: &Bodies) -> f64 {
    let of_body = |i: usize| {
        let speed_squared: f64 = u[18 + 3 * i..][..3].iter().map(|v| v * v).sum();
        let potential: f64 = (0..i)
            .map(|j| GRAVITY * MASSES[j] / gap(u, i, j).1.sqrt())
            .sum();
        MASSES[i] * (0.5 * speed_squared - potential)
    };
    (0..6).map(of_body).sum()
}

/// The start, seen from the centre of mass. Otherwise all would drift, and lose digits.
fn start() -> Bodies {
    let mean = |first: usize| {
        (0..6)
            .map(|i| MASSES[i] * START[first + 3 * i])
            .sum::<f64>()
            / MASSES.iter().sum::<f64>()
    };
    std::array::from_fn(|index| START[index] - mean(index / 18 * 18 + index % 3))
}

fn picard(days: f64) -> Outcome<Method> {
    Ok(Picard::new(Gravity, 8)?.step_size(days).boxed())
}

fn dop853(days: f64) -> Outcome<Method> {
    Ok(RungeKutta::new(Dop853, Gravity).step_size(days).boxed())
}

fn adaptive_picard(tolerance: f64) -> Outcome<Method> {
    Ok(AdaptivePicard::new(Gravity, 8)?
        .relative_tolerance(tolerance)
        .boxed())
}

fn adaptive_dop853(tolerance: f64) -> Outcome<Method> {
    Ok(AdaptiveRungeKutta::new(Dop853, Gravity)
        .relative_tolerance(tolerance)
        .boxed())
}

fn main() -> Outcome {
    save_panels(
        "solar_system",
        2,
        &[energy_errors()?, work_and_precision()?],
    )
}

/// Equal steps of `Picard` are symplectic, so only round-off adds up. The others drift.
fn energy_errors() -> Outcome<Plot> {
    let methods = [
        ("Picard, 500 days", picard(500.0)?),
        ("Dop853, 100 days", dop853(100.0)?),
        ("AdaptivePicard, 1e-13", adaptive_picard(1e-13)?),
        ("adaptive Dop853, 1e-13", adaptive_dop853(1e-13)?),
    ];
    let years: Vec<f64> = (0..=32)
        .map(|i| 10.0_f64.powf(1.8 + 0.1 * f64::from(i)))
        .collect();
    let mut plot = Plot::new(
        "The outer solar system",
        "years",
        "largest relative error of the energy",
    )
    .log_x()
    .log_y();
    println!("100,000 years            energy error  seconds");
    for (name, mut method) in methods {
        let (bar, clock) = (progress(years.len(), name), Instant::now());
        let (mut u, mut time, mut largest, mut points) = (start(), 0.0, 0.0_f64, Vec::new());
        for &year in &years {
            // Whole steps, since a change of the step size is not symplectic.
            let end = (year * YEAR / 500.0).round() * 500.0;
            method.propagate(time, end, &mut u)?;
            (time, largest) = (
                end,
                largest.max((energy(&u) / energy(&start()) - 1.0).abs()),
            );
            points.push((year, largest));
            bar.inc(1);
        }
        bar.finish_and_clear();
        println!(
            "{name:<24} {largest:>12.1e} {:>8.2}",
            clock.elapsed().as_secs_f64()
        );
        plot = plot.line(name, points);
    }
    Ok(plot)
}

fn work_and_precision() -> Outcome<Plot> {
    let solve = |mut method: Method| -> Outcome<(Bodies, f64)> {
        let (mut u, clock) = (start(), Instant::now());
        method.propagate(0.0, 5000.0 * YEAR, &mut u)?;
        Ok((u, 1e3 * clock.elapsed().as_secs_f64()))
    };
    let (exact, _) = solve(picard(100.0)?)?;
    // Each with its loosest and its tightest setting.
    let families = [
        (
            "Picard",
            picard as fn(f64) -> Outcome<Method>,
            2000.0_f64,
            700.0,
        ),
        ("Dop853", dop853, 300.0, 40.0),
        ("AdaptivePicard", adaptive_picard, 1e-7, 1e-14),
        ("adaptive Dop853", adaptive_dop853, 1e-8, 1e-15),
    ];
    let mut plot = Plot::new("5,000 years", "error of the positions (AU)", "time (ms)")
        .log_x()
        .log_y();
    println!("\n5,000 years              ms to 1e-6 AU");
    for (name, build, loosest, tightest) in families {
        let mut points = Vec::new();
        for i in 0..=14 {
            let method = build(loosest * (tightest / loosest).powf(f64::from(i) / 14.0))?;
            let runs = (0..5)
                .map(|_| solve(method.clone()))
                .collect::<Outcome<Vec<_>>>()?;
            let error = runs[0].0.max_distance(&exact, &mut start());
            points.push((
                error,
                runs.iter().map(|run| run.1).fold(f64::INFINITY, f64::min),
            ));
        }
        let enough = points.iter().filter(|point| point.0 <= 1e-6);
        println!(
            "{name:<24} {:>13.1}",
            enough.map(|point| point.1).fold(f64::INFINITY, f64::min)
        );
        plot = plot.line(name, points);
    }
    Ok(plot)
}
