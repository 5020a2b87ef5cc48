//! Parareal with a semi-Lagrangian coarse propagator: the experiments of Schmitt et al. (2018).
//!
//! `cargo run --release --example burgers_semi_lagrangian`, and `-- --help` for a single run.

mod case;
#[path = "../common/mod.rs"]
mod common;

use case::{Benchmark, Case, Curve, Scheme};
use clap::Parser;
use common::{Outcome, Plot, progress, save_panels};
use paratime::models::ForcedBurgers;
use paratime::prelude::*;

/// Tables 2 and 3 and figures 4 to 8 of Schmitt et al. (2018), or a single run.
#[derive(Parser)]
struct Options {
    /// Use the paper's fine step of 1e-6 in place of 1e-4, at 100 times the cost.
    #[arg(long, conflicts_with = "Case")]
    full: bool,
    #[command(flatten)]
    single: Option<Case>,
}

fn main() -> Outcome {
    let options = Options::parse();
    if let Some(case) = options.single {
        return single_run(case);
    }
    let base = Case {
        benchmark: Benchmark::B1,
        viscosity: 0.01,
        points: 256,
        slices: 100,
        fine_steps: if options.full { 10_000 } else { 100 },
        coarse: Scheme::Sl,
    };
    stability_table()?;
    iteration_table(base)?;
    coarse_schemes(base)?;
    viscosities(base)?;
    sawtooth(base)
}

fn single_run(case: Case) -> Outcome {
    let curves = case.iterate(case.slices)?;
    println!("{case:?}\niteration  largest error");
    for (k, curve) in curves.iter().enumerate() {
        println!("{k:>9}  {:>13.3e}", largest(curve));
    }
    println!(
        "{:>9}  {:>13.3e}",
        "serial",
        largest(&case.serial_errors()?)
    );
    first_iterations(case, &curves)?.save("burgers_semi_lagrangian_run")
}

fn largest(curve: &Curve) -> f64 {
    curve
        .iter()
        .map(|point| point.1)
        .collect::<Vec<_>>()
        .max_norm()
}

fn error_plot(title: &str) -> Plot {
    Plot::new(title, "t", "largest error")
        .log_y()
        .x_range(0.0..1.0)
        .y_range(1e-8..1e2)
}

fn first_iterations(case: Case, curves: &[Curve]) -> Outcome<Plot> {
    let mut plot = error_plot(&format!(
        "coarse {}, ν = {}",
        case.coarse.name(),
        case.viscosity
    ));
    for (k, curve) in curves.iter().enumerate().skip(1).take(4) {
        plot = plot.line(&format!("k = {k}"), curve.clone());
    }
    Ok(plot.dashed("serial fine", case.serial_errors()?))
}

fn is_stable(scheme: Scheme, model: &ForcedBurgers, steps: usize) -> Outcome<bool> {
    let (mut method, mut u) = (scheme.on(model), model.initial_value());
    let outcome = if method.refine(steps) {
        method.propagate(0.0, 1.0, &mut u)
    } else {
        let time = |step: usize| step as f64 / steps as f64;
        (0..steps).try_for_each(|step| method.propagate(time(step), time(step + 1), &mut u))
    };
    match outcome {
        Err(Error::NonFinite { .. }) => Ok(false),
        other => Ok(other.map(|()| true)?),
    }
}

fn stability_table() -> Outcome {
    let stable = "ooo ooo ooo ooo ooo ooo";
    let paper = [
        (
            Scheme::Rk,
            [
                "ooo ooo ooo ooo ooX XXX",
                "ooo ooo ooo ooX XXX XXX",
                "oXX oXX ooX XXX XXX XXX",
            ],
        ),
        (Scheme::Imex, [stable, stable, "oXX oXX ooo ooo ooX ooX"]),
        (Scheme::Sl, [stable; 3]),
    ];
    println!("Table 2: serial runs on 64, 128 and 256 points; X overflows");
    println!("The groups are ν = 0, 1e-4, 1e-3, 1e-2, 0.1 and 1");
    println!("scheme  step  {:<25} paper", "here");
    for (scheme, rows) in paper {
        for (steps, paper) in [10_000, 1000, 100].into_iter().zip(rows) {
            let mut row = String::new();
            for viscosity in [0.0, 1e-4, 1e-3, 1e-2, 0.1, 1.0] {
                for points in [64, 128, 256] {
                    let model = ForcedBurgers::standing_waves(points, viscosity)?;
                    row.push(if is_stable(scheme, &model, steps)? {
                        'o'
                    } else {
                        'X'
                    });
                }
                row.push(' ');
            }
            println!(
                "{:<7} {:.0e}  {row:<25} {paper}",
                scheme.name(),
                1.0 / steps as f64
            );
        }
    }
    Ok(())
}

fn cell(count: Option<usize>, paper: usize) -> String {
    let count = count.map_or("X".to_owned(), |count| count.to_string());
    format!("{count} ({paper})")
}

fn iteration_table(base: Case) -> Outcome {
    println!("\nTable 3: iterations counted from 0, here (paper); X overflows");
    println!("coarse      ν    N = 100        200        400        800");
    let bar = progress(16, "table 3");
    for (coarse, viscosity, paper) in [
        (Scheme::Sl, 0.005, [8, 6, 4, 4]),
        (Scheme::Sl, 0.01, [9, 6, 5, 4]),
        (Scheme::Imex, 0.005, [99, 5, 4, 3]),
        (Scheme::Imex, 0.01, [100, 32, 4, 3]),
    ] {
        let mut row = format!("{:<6} {viscosity:>6}", coarse.name());
        for (slices, paper) in [100, 200, 400, 800].into_iter().zip(paper) {
            let fine_steps = (base.slices * base.fine_steps).div_ceil(slices);
            let count = Case {
                viscosity,
                slices,
                fine_steps,
                coarse,
                ..base
            }
            .paper_count()?;
            row += &format!("{:>11}", cell(count, paper));
            bar.inc(1);
        }
        bar.suspend(|| println!("{row}"));
    }
    bar.finish_and_clear();
    for (viscosity, paper) in [(1e-4, 12), (5e-5, 16), (0.0, 23)] {
        let count = Case { viscosity, ..base }.paper_count()?;
        println!("SL    {viscosity:>7}{:>11}", cell(count, paper));
    }
    println!();
    Ok(())
}

/// Figure 4.
fn coarse_schemes(base: Case) -> Outcome {
    let mut panels = Vec::new();
    for coarse in [Scheme::Rk, Scheme::Imex, Scheme::Sl] {
        let case = Case { coarse, ..base };
        panels.push(first_iterations(case, &case.iterate(4)?)?);
    }
    save_panels("burgers_semi_lagrangian_4", 3, &panels)
}

/// Figures 5 to 7.
fn viscosities(base: Case) -> Outcome {
    let bar = progress(14, "figures 5 to 7");
    let run = |coarse, most, thousandths: u8| -> Outcome<(f64, Vec<Curve>)> {
        let viscosity = f64::from(thousandths) / 1000.0;
        let curves = Case {
            viscosity,
            coarse,
            ..base
        }
        .iterate(most)?;
        bar.inc(1);
        Ok((viscosity, curves))
    };
    let imex: Vec<_> = [1, 2, 4, 8]
        .into_iter()
        .map(|n| run(Scheme::Imex, 80, n))
        .collect::<Outcome<_>>()?;
    let sl: Vec<_> = (1..=10)
        .map(|n| run(Scheme::Sl, 3, n))
        .collect::<Outcome<_>>()?;
    bar.finish_and_clear();

    let panel = |name: &str, k: usize, runs: &[(f64, Vec<Curve>)], stride| {
        let empty = error_plot(&format!("coarse {name}, k = {k}"));
        runs.iter()
            .step_by(stride)
            .fold(empty, |plot, (viscosity, curves)| {
                plot.line(
                    &format!("ν = {viscosity}"),
                    curves[k.min(curves.len() - 1)].clone(),
                )
            })
    };
    save_panels(
        "burgers_semi_lagrangian_5",
        2,
        &[1, 2, 40, 80].map(|k| panel("IMEX", k, &imex, 1)),
    )?;
    save_panels(
        "burgers_semi_lagrangian_6",
        2,
        &[1, 2].map(|k| panel("SL", k, &sl, 3).y_range(1e-8..1e-1)),
    )?;

    let mut plot = Plot::new("coarse SL", "ν", "largest error in space and time").log_y();
    for k in 1..=3 {
        let errors = sl
            .iter()
            .map(|(viscosity, curves)| (*viscosity, largest(&curves[k])));
        plot = plot.line(&format!("k = {k}"), errors);
    }
    plot.save("burgers_semi_lagrangian_7")
}

/// Figure 8.
fn sawtooth(base: Case) -> Outcome {
    let viscosities: Vec<f64> = (1..10)
        .chain((10..=100).step_by(10))
        .map(|n| f64::from(n) / 1e4)
        .collect();
    let bar = progress(2 * viscosities.len(), "figure 8");
    let mut plot = Plot::new("B2", "ν", "iterations from 0; N for an overflow")
        .log_x()
        .log_y();
    for coarse in [Scheme::Imex, Scheme::Sl] {
        let mut counts = Vec::new();
        for &viscosity in &viscosities {
            let case = Case {
                benchmark: Benchmark::B2,
                viscosity,
                coarse,
                ..base
            };
            counts.push((viscosity, case.paper_count()?.unwrap_or(case.slices) as f64));
            bar.inc(1);
        }
        plot = plot.line(&format!("coarse {}", coarse.name()), counts);
    }
    bar.finish_and_clear();
    plot.save("burgers_semi_lagrangian_8")
}
