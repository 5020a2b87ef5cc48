//! Parareal at real size: Gray-Scott patterns in a plane, with a coarser grid on the coarse level,
//! and the forecast beside what is measured.
//!
//! `cargo run --release --example gray_scott`

mod common;

use std::time::Instant;

use clap::Parser;
use common::{Outcome, Plot, progress, save_panels};
use paratime::models::GrayScott;
use paratime::prelude::*;
use paratime::space::SpectralTransfer;

/// Gray-Scott patterns by Parareal, with its forecast.
#[derive(Parser)]
struct Options {
    /// Points along each side of the fine grid.
    #[arg(long, default_value_t = 192)]
    side: usize,
    /// Points along each side of the coarse grid. Too few for the pattern slow the iteration.
    #[arg(long, default_value_t = 96)]
    coarse_side: usize,
    /// The last time.
    #[arg(long, default_value_t = 1000.0)]
    end: f64,
    /// Time slices.
    #[arg(long, default_value_t = 32)]
    slices: usize,
    /// IMEX steps per slice on the coarse grid.
    #[arg(long, default_value_t = 8)]
    coarse_steps: usize,
    /// IMEX steps per slice on the fine grid.
    #[arg(long, default_value_t = 128)]
    fine_steps: usize,
    /// The tolerance of the iteration.
    #[arg(long, default_value_t = 1e-4)]
    tolerance: f64,
}

fn main() -> Outcome {
    let options = Options::parse();
    let (model, small) = (
        GrayScott::new(options.side)?,
        GrayScott::new(options.coarse_side)?,
    );
    let coarse = CoarseGrid::new(
        Imex::new(Ars222, small.split()).steps(options.coarse_steps),
        SpectralTransfer::new(&small.grid(), &model.grid())?,
    );
    let mut fine = Imex::new(Ars222, model.split()).steps(options.fine_steps);
    let driver = Parareal::new(coarse, fine.clone())
        .tolerance(options.tolerance)
        .keep(Keep::Ends);
    let (grid, u0) = (
        TimeGrid::uniform(0.0, options.end, options.slices)?,
        model.initial_value(),
    );

    let clock = Instant::now();
    let forecast = driver.forecast(&grid, &u0)?;
    println!("forecast, made in {:.1?}: {forecast}", clock.elapsed());

    let (bar, clock) = (progress(forecast.work().fine, "Parareal"), Instant::now());
    let run = Run::new(u0.clone()).observer(|event| {
        if matches!(event, Event::Iterate { iteration: 1.., .. }) {
            bar.inc(1);
        }
        ControlFlow::Continue(())
    });
    let solution = driver.solve_with(&grid, run)?;
    let parallel_time = clock.elapsed();
    bar.finish_and_clear();

    let (bar, clock, mut serial) = (progress(grid.slices(), "serial"), Instant::now(), u0);
    for (t0, t1) in bar.wrap_iter(grid.points().zip(grid.points().skip(1))) {
        fine.propagate(t0, t1, &mut serial)?;
    }
    let serial_time = clock.elapsed();

    let threads = paratime::rayon::current_num_threads();
    let row = |name: &str, predicted: &dyn std::fmt::Debug, measured: &dyn std::fmt::Debug| {
        println!("{name:<22} {predicted:>9.1?} {measured:>9.1?}");
    };
    println!("\n{:<22} {:>9} {:>9}", "", "forecast", "measured");
    row("iterations", &forecast.iterations(), &solution.iterations());
    row("fine solves", &forecast.work().fine, &solution.work().fine);
    row("serial time", &forecast.serial_time(), &serial_time);
    row(
        &format!("time on {threads} threads"),
        &forecast.time(threads),
        &parallel_time,
    );
    let (cores, speedup) = (grid.slices(), forecast.speedup(grid.slices()));
    println!("forecast speedup on {cores} cores: {speedup:.1}");
    serial.add_scaled(-1.0, solution.end());
    println!(
        "distance from serial stepping at the end: {:.1e}",
        serial.max_norm()
    );

    let (side, v) = (options.side, &solution.end()[model.grid().point_count()..]);
    let picture = Plot::new(&format!("v at t = {}", options.end), "x", "y").heat_map(
        0.0..1.0,
        0.0..1.0,
        [side; 2],
        |i, j| v[i + side * j],
    );
    let changes = (1..).map(f64::from).zip(solution.changes().iter().copied());
    let convergence = Plot::new("Parareal", "iteration", "largest change")
        .log_y()
        .line("", changes);
    save_panels("gray_scott", 2, &[picture, convergence])
}
