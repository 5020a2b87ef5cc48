//! Two-phase flow: the pressure takes big steps, and the saturation sub-steps in parallel in time,
//! as in Garrido et al. (2006).
//!
//! `cargo run --release --example reservoir`

mod common;

use clap::Parser;
use common::{Outcome, Plot, progress, save_panels};
use paratime::models::Reservoir;
use paratime::prelude::*;

const PRESSURE_STEPS: usize = 10;
/// Steps of the saturation per step of the pressure.
const SUBSTEPS: usize = 16;
const SLICES: [usize; 4] = [2, 4, 8, 16];

/// A water flood, and the iterations that it takes against the number of slices.
#[derive(Parser)]
struct Options {
    /// Count the iterations on 800 cells as well as on 200.
    #[arg(long)]
    full: bool,
}

fn main() -> Outcome {
    let meshes = [[25, 8], [50, 16]];
    let counted = if Options::parse().full {
        &meshes[..]
    } else {
        &meshes[..1]
    };
    flood(meshes[1])?;
    let mut panels = Vec::new();
    for &mesh in counted {
        for years in [1.0, 10.0] {
            panels.push(iterations(mesh, years)?);
        }
    }
    save_panels("reservoir_iterations", 2, &panels)
}

/// A hundred years, with a driver as the propagator inside the loop over pressure steps.
fn flood([columns, rows]: [usize; 2]) -> Outcome {
    let reservoir = Reservoir::new(columns, rows)?;
    let (mut saturation, mut pictures) = (reservoir.initial_value(), Vec::new());
    println!("years  mean saturation, {} cells", columns * rows);
    for step in 1..=PRESSURE_STEPS {
        let transport = reservoir.transport(&saturation)?;
        let driver = PredictorCorrector::new(transport, SUBSTEPS / 4).tolerance(1e-8);
        let mut substeps = driver.into_propagator(4);
        substeps.propagate(0.0, 10.0 * Reservoir::YEAR, &mut saturation)?;

        let mean = saturation.iter().sum::<f64>() / saturation.len() as f64;
        println!("{:>5}  {mean:.8}", 10 * step);
        if [3, PRESSURE_STEPS].contains(&step) {
            let title = format!("Water saturation after {} years", 10 * step);
            let [length, height] = Reservoir::SIZE;
            let value = |i: usize, j: usize| saturation[i * rows + (rows - 1 - j)];
            let plot = Plot::new(&title, "distance from the inlet (m)", "height (m)");
            pictures.push(plot.heat_map(0.0..length, 0.0..height, [columns, rows], value));
        }
    }
    save_panels("reservoir", 2, &pictures)
}

/// Prints the iterations over all pressure steps, each begun from the serial solution.
fn iterations([columns, rows]: [usize; 2], years: f64) -> Outcome<Plot> {
    let (reservoir, span) = (Reservoir::new(columns, rows)?, years * Reservoir::YEAR);
    let mut saturation = reservoir.initial_value();
    let mut steps = Vec::new();
    for _ in 0..PRESSURE_STEPS {
        let (transport, start) = (reservoir.transport(&saturation)?, saturation.clone());
        let mut serial = Dirk::new(BackwardEuler, transport.clone()).steps(SUBSTEPS);
        serial.propagate(0.0, span, &mut saturation)?;
        steps.push((transport, start, saturation.clone()));
    }

    let title = format!("{} cells, {years}-year steps", columns * rows);
    println!(
        "\n{title:<30}{}  worst error",
        SLICES
            .map(|slices| format!("{:>8}", format!("P = {slices}")))
            .concat()
    );
    let mut plot = Plot::new(&title, "slices P", "mean iterations to 1e-3");
    let bar = progress(4 * SLICES.len(), &title);
    for (label, is_linearized, rule) in [
        ("improved, last gap", false, StopRule::LastGap),
        ("improved, sum of jumps", false, StopRule::SumOfJumps),
        ("linearized, last gap", true, StopRule::LastGap),
        ("linearized, sum of jumps", true, StopRule::SumOfJumps),
    ] {
        let (mut cells, mut means, mut errors) = (String::new(), Vec::new(), Vec::new());
        for slices in SLICES {
            let (grid, mut counts) = (TimeGrid::uniform(0.0, span, slices)?, Vec::new());
            for (transport, start, serial) in steps.iter().cloned() {
                let solution = if is_linearized {
                    let driver = LinearizedPredictorCorrector::new(transport, SUBSTEPS / slices);
                    let driver = driver.correction(Correction::ImplicitSource);
                    driver.stop_rule(rule).tolerance(1e-3).solve(&grid, start)?
                } else {
                    let driver = PredictorCorrector::new(transport, SUBSTEPS / slices);
                    driver.stop_rule(rule).tolerance(1e-3).solve(&grid, start)?
                };
                counts.push(solution.iterations());
                errors.extend(solution.end().iter().zip(serial).map(|(a, b)| a - b));
            }
            means.push((
                slices as f64,
                counts.iter().sum::<usize>() as f64 / counts.len() as f64,
            ));
            cells += &format!("{:>8}", range(counts));
            bar.inc(1);
        }
        bar.suspend(|| println!("{label:<30}{cells}  {:>11.0e}", errors.max_norm()));
        plot = plot.line(label, means);
    }
    Ok(plot)
}

fn range(mut counts: Vec<usize>) -> String {
    counts.sort_unstable();
    counts.dedup();
    match counts[..] {
        [least, .., most] => format!("{least}-{most}"),
        _ => counts.iter().map(usize::to_string).collect(),
    }
}
