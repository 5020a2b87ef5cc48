//! A stiff problem on a plane with a sparse Jacobian: the Brusselator's field, and work against
//! precision.
//!
//! `cargo run --release --features sparse --example brusselator`

#[path = "../common/mod.rs"]
mod common;
mod model;

use std::time::Instant;

use clap::Parser;
use common::{Outcome, Plot, progress, save_panels};
use model::{Brusselator, END, ONSET};
use paratime::prelude::*;

const NODES: [usize; 3] = [3, 4, 6];
const TOLERANCES: [f64; 4] = [1e-3, 1e-4, 1e-5, 1e-6];

/// The Brusselator on a periodic plane, by Radau collocation with a sparse LU.
#[derive(Parser)]
struct Options {
    /// Points along each side.
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(3..))]
    side: u16,
}

fn main() -> Outcome {
    let side = Options::parse().side.into();
    let model = Brusselator { side };
    let u0 = model.initial_value();
    let problem = Newton::new(model).sparse(Pattern::detect(model, 0.0, &u0)?);
    let radau = |nodes: usize, tolerance: f64| {
        AdaptiveRadau::new(problem.clone(), nodes).map(|radau| {
            radau
                .tolerance(tolerance)
                .relative_tolerance(tolerance)
                .breakpoints([ONSET])
        })
    };

    let bar = progress(1 + NODES.len() * TOLERANCES.len(), "runs");
    let mut exact = u0.clone();
    radau(6, 1e-8)?.propagate(0.0, END, &mut exact)?;
    bar.inc(1);
    let mut table = format!("u(0, 0) = {:.6} at t = {END}\n\n", exact[0]);
    table += "nodes  tolerance    error  steps  factorisations  seconds\n";
    let mut work = Plot::new("Work against precision", "error at the end", "seconds")
        .log_x()
        .log_y();
    for nodes in NODES {
        let mut points = Vec::new();
        for tolerance in TOLERANCES {
            let (mut method, mut u, clock) = (radau(nodes, tolerance)?, u0.clone(), Instant::now());
            method.propagate(0.0, END, &mut u)?;
            let (seconds, done) = (clock.elapsed().as_secs_f64(), method.statistics());
            u.add_scaled(-1.0, &exact);
            let (error, steps, factorizations) =
                (u.max_norm(), done.accepted_steps, done.factorizations);
            table += &format!(
                "{nodes:>5} {tolerance:>10.0e} {error:>8.1e} {steps:>6} {factorizations:>15} {seconds:>8.2}\n"
            );
            points.push((error, seconds));
            bar.inc(1);
        }
        work = work.line(&format!("{nodes} nodes"), points);
    }
    bar.finish_and_clear();
    print!("{table}");

    let field = Plot::new(&format!("u at t = {END}"), "x", "y");
    let field = field.heat_map(0.0..1.0, 0.0..1.0, [side; 2], |i, j| {
        exact[2 * (side * j + i)]
    });
    save_panels("brusselator", 2, &[field, work])
}
