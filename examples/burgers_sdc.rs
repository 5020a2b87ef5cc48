//! Parareal/SDC on the viscous Burgers equation: figures 13 to 15 of Minion (2010), and what a
//! coarser grid on the coarse level gains.

mod common;

use std::time::{Duration, Instant};

use clap::Parser;
use common::{Outcome, Plot, progress, save_panels};
use paratime::models::Burgers;
use paratime::prelude::*;
use paratime::space::SpectralTransfer;

const VISCOSITY: f64 = 1.0 / 50.0;
const FINE_NODES: usize = 7;
const ITERATIONS: usize = 42;

/// Reproduces figures 13 to 15 of Minion (2010), and coarsens in space.
#[derive(Parser)]
struct Options {
    /// Coarsen from 4,096 points, in place of 512.
    #[arg(long)]
    full: bool,
}

/// The final time, the slices and the grid points.
type Case = (f64, usize, usize);

fn main() -> Outcome {
    let points = if Options::parse().full { 4096 } else { 512 };
    figure(13, [(0.1, 10, 64), (0.5, 50, 64), (1.0, 100, 64)])?;
    figure(14, [(1.0, 100, 64), (1.0, 100, 128), (1.0, 100, 256)])?;
    figure(15, [(1.0, 20, 64), (1.0, 40, 64), (1.0, 100, 64)])?;
    coarser_grids(points)
}

/// IMEX Euler between Lobatto nodes. Two nodes make one step, and three make two equal ones.
fn sweeper(
    model: &Burgers,
    nodes: usize,
) -> Outcome<impl Sweeper<Vec<f64>> + Clone + Send + use<>> {
    let rule = Collocation::new(Nodes::Lobatto, nodes)?;
    Ok(ImexSweeper::new(
        model.split(),
        rule,
        QDelta::ImplicitEuler,
    )?)
}

/// The solution on the model's grid, to round-off.
fn reference(model: &Burgers, end: f64) -> Outcome<Vec<f64>> {
    let rule = Collocation::new(Nodes::Lobatto, FINE_NODES)?;
    let sdc = Sdc::new(ImexSweeper::new(model.split(), rule, QDelta::Lu)?);
    let mut u = model.initial_value();
    sdc.step_size(0.005)
        .sweeps(14)
        .propagate(0.0, end, &mut u)?;
    Ok(u)
}

/// The error at the final time against the iteration.
fn errors(
    driver: impl Driver<Vec<f64>>,
    grid: &TimeGrid,
    u0: Vec<f64>,
    exact: &Vec<f64>,
) -> Outcome<Vec<(f64, f64)>> {
    let (mut errors, mut scratch) = (Vec::new(), exact.clone());
    let run = Run::new(u0).observer(|event| {
        if let Event::Iterate {
            slice,
            iteration,
            state,
            ..
        } = event
            && slice + 1 == grid.slices()
        {
            errors.push((iteration as f64, exact.max_distance(state, &mut scratch)));
        }
        ControlFlow::Continue(())
    });
    driver.solve_with(grid, run)?;
    Ok(errors)
}

/// The iterations after which the error stays below each of `bounds`.
fn counts(errors: &[(f64, f64)], bounds: &[f64]) -> String {
    let count = |&bound: &f64| match errors.iter().rposition(|&(_, error)| error >= bound) {
        Some(last) if last + 1 == errors.len() => format!("{:>7}", "-"),
        last => format!("{:>7}", last.map_or(0, |last| last + 1)),
    };
    bounds.iter().map(count).collect()
}

fn figure(number: usize, cases: [Case; 3]) -> Outcome {
    let titles = ["One coarse step", "Two coarse steps"];
    let mut panels = titles.map(|title| Plot::new(title, "iteration", "error").log_y());
    let (bar, mut table) = (progress(cases.len(), "runs"), String::new());
    for (end, slices, points) in cases {
        let (model, grid) = (
            Burgers::new(points, VISCOSITY)?,
            TimeGrid::uniform(0.0, end, slices)?,
        );
        let exact = reference(&model, end)?;
        let name = format!("T = {end}, {slices} slices, {points} points");
        table += &format!("\n{name:<34}");
        for (coarse_nodes, panel) in (2..).zip(&mut panels) {
            let driver =
                PararealSdc::new(sweeper(&model, coarse_nodes)?, sweeper(&model, FINE_NODES)?);
            let errors = errors(
                driver.iterations(ITERATIONS),
                &grid,
                model.initial_value(),
                &exact,
            )?;
            table += &counts(&errors, &[1e-6, 1e-10, 1e-13]);
            *panel = panel.clone().line(&name, errors);
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    println!(
        "\n{:<34}{:>21}{:>21}",
        format!("Figure {number}"),
        titles[0],
        titles[1]
    );
    println!(
        "{:<34}{}{table}",
        "iterations to an error of",
        "   1e-6  1e-10  1e-13".repeat(2)
    );
    save_panels(&format!("burgers_sdc_{number}"), 2, &panels)
}

/// The serial part of each iteration shrinks with the coarse grid. The iterations stay as few
/// while that grid resolves the solution.
fn coarser_grids(points: usize) -> Outcome {
    let model = Burgers::new(points, VISCOSITY)?;
    let exact = reference(&model, 1.0)?;
    let driver = |coarse: &Burgers| -> Outcome<_> {
        Ok(PararealSdc::new(
            sweeper(coarse, 3)?,
            sweeper(&model, FINE_NODES)?,
        ))
    };
    println!("\n{points} fine points: iterations to an error at T = 1, and to the stop rule");
    println!("coarse points   1e-6  1e-10   tolerance 1e-8   coarse sweep over all slices");
    let mut plot = Plot::new(&format!("{points} fine points"), "iteration", "error").log_y();
    let errors = print_row(points, driver(&model)?, &model, &exact)?;
    plot = plot.line("no transfer", errors);
    for coarse_points in [128, 64, 32, 16] {
        let coarse = Burgers::new(coarse_points, VISCOSITY)?;
        let transfer = SpectralTransfer::new(&coarse.grid(), &model.grid())?;
        let errors = print_row(
            coarse_points,
            driver(&coarse)?.transfer(transfer),
            &model,
            &exact,
        )?;
        plot = plot.line(&format!("{coarse_points} coarse points"), errors);
    }
    plot.save("burgers_sdc_coarsening")
}

fn print_row(
    coarse_points: usize,
    driver: impl Driver<Vec<f64>> + Clone,
    model: &Burgers,
    exact: &Vec<f64>,
) -> Outcome<Vec<(f64, f64)>> {
    let (grid, u0) = (TimeGrid::uniform(0.0, 1.0, 100)?, || model.initial_value());
    let errors = errors(driver.clone().iterations(20), &grid, u0(), exact)?;
    let iterations = driver
        .clone()
        .tolerance(1e-8)
        .solve(&grid, u0())?
        .iterations();
    let (predictor, mut time) = (driver.iterations(0), Duration::MAX);
    for _ in 0..5 {
        let start = Instant::now();
        predictor.solve(&grid, u0())?;
        time = time.min(start.elapsed());
    }
    let counts = counts(&errors, &[1e-6, 1e-10]);
    println!("{coarse_points:>13}{counts}{iterations:>17}   {time:.1?}");
    Ok(errors)
}
