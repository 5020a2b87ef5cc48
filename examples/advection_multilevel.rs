//! The multilevel cycles on advection through a cube: table 2 of Garrido et al. (2006).
//!
//! `cargo run --release --example advection_multilevel`

mod common;

use clap::Parser;
use common::{Outcome, Plot, progress, save_panels};
use paratime::models::CubeAdvection;
use paratime::prelude::*;

const END: f64 = 0.02;
/// The paper's subdomains N, each of two steps, with its branch and FAS cycles.
const PAPER: [(usize, &str, usize); 5] = [
    (32, "19", 2),
    (64, "37", 2),
    (128, "73", 2),
    (256, ">100", 2),
    (512, "-", 2),
];
const START_UPS: [StartUp; 3] = [StartUp::Immediate, StartUp::Delayed, StartUp::Extrapolated];

/// Table 2 of Garrido et al. (2006), and the cycles to an error of 1e-8.
#[derive(Parser)]
struct Options {
    /// Solve on all 50³ cells in place of the 14³ at the inflow corner. It needs 5 GB of memory.
    #[arg(long)]
    full: bool,
}

fn main() -> Outcome {
    let cube = CubeAdvection::new(if Options::parse().full { 50 } else { 14 })?;
    let cases = PAPER.iter().map(|row| Case::new(cube, row.0));
    let cases = cases.collect::<Outcome<Vec<Case>>>()?;
    let stops = paper_rule(cube, &cases)?;
    let errors = convergence(cube, &cases)?;
    save_panels("advection_multilevel", 2, &[stops, errors])
}

struct Case {
    cube: CubeAdvection,
    grid: TimeGrid,
    /// The end value of serial stepping.
    serial: Vec<f64>,
}

impl Case {
    fn new(cube: CubeAdvection, subdomains: usize) -> Outcome<Self> {
        let (grid, mut serial) = (
            TimeGrid::uniform(0.0, END, 2 * subdomains)?,
            cube.initial_value(),
        );
        Dirk::new(BackwardEuler, cube)
            .steps(grid.slices())
            .propagate(0.0, END, &mut serial)?;
        Ok(Self { cube, grid, serial })
    }

    fn relative_error(&self, end: &[f64]) -> f64 {
        let error: Vec<f64> = end.iter().zip(&self.serial).map(|(a, b)| a - b).collect();
        self.cube.norm(&error) / self.cube.norm(&self.serial)
    }

    /// The cycles until the finest and the coarsest level agree at the end, and the error then.
    fn stop(&self, driver: Multilevel<CubeAdvection, Vec<f64>>) -> Outcome<(usize, f64)> {
        let (cube, coarsest_step) = (self.cube, END / 2.0);
        let threshold = coarsest_step - END / self.grid.slices() as f64;
        let solution = driver
            .stop_rule(StopRule::LastGap)
            .norm(move |u| cube.norm(u))
            .tolerance(threshold * cube.norm(&self.serial))
            .solve(&self.grid, cube.initial_value())?;
        Ok((solution.iterations(), self.relative_error(solution.end())))
    }

    /// The error at the end after each cycle, up to nine.
    fn errors(&self, driver: impl Driver<Vec<f64>>) -> Outcome<Vec<f64>> {
        let mut errors = Vec::new();
        let run = Run::new(self.cube.initial_value()).observer(|event| {
            if let Event::Iterate {
                time: END,
                iteration: 1..,
                state,
                ..
            } = event
            {
                errors.push(self.relative_error(state));
            }
            ControlFlow::Continue(())
        });
        driver.iterations(9).solve_with(&self.grid, run)?;
        Ok(errors)
    }
}

fn paper_rule(cube: CubeAdvection, cases: &[Case]) -> Outcome<Plot> {
    let fas = Multilevel::new(cube).start_up(StartUp::Immediate);
    let branch = fas.clone().cycle(MultilevelCycle::Branch);
    let latest = branch.clone().correction(Correction::LatestSource);
    // Those that need about N cycles run as far as the paper's counts go.
    let rows = [
        ("FAS, immediate", fas.clone(), 5),
        ("FAS, delayed", fas.start_up(StartUp::Delayed), 5),
        ("branch, immediate", latest.clone(), 5),
        ("branch, delayed", latest.start_up(StartUp::Delayed), 3),
        (
            "branch, no correction",
            branch.correction(Correction::Off),
            4,
        ),
    ];
    println!("Cycles under the paper's stop rule (and the relative error then)");
    print_row("N", PAPER.map(|row| row.0));
    print_row("paper: FAS", PAPER.map(|row| row.2));
    print_row("paper: branch", PAPER.map(|row| row.1));
    let counted = PAPER
        .iter()
        .filter_map(|row| Some((row.0 as f64, row.1.parse().ok()?)));
    let plot = Plot::new(
        "The paper's stop rule; three lines lie at 2",
        "subdomains N",
        "cycles",
    );
    let mut plot = plot.log_x().log_y().points("paper: branch", counted);
    let bar = progress(rows.iter().map(|row| row.2).sum(), "table 2");
    for (label, driver, count) in rows {
        let stops = cases[..count].iter().map(|case| case.stop(driver.clone()));
        let stops = stops.inspect(|_| bar.inc(1)).collect::<Outcome<Vec<_>>>()?;
        let cells = stops
            .iter()
            .map(|(cycles, error)| format!("{cycles} ({error:.1e})"));
        bar.suspend(|| print_row(label, cells));
        let points = PAPER.iter().zip(&stops);
        plot = plot.line(
            label,
            points.map(|(row, stop)| (row.0 as f64, stop.0 as f64)),
        );
    }
    Ok(plot)
}

fn convergence(cube: CubeAdvection, cases: &[Case]) -> Outcome<Plot> {
    println!("\nCycles to a relative error of 1e-8");
    print_row("N", PAPER.map(|row| row.0));
    let mut plot = Plot::new("N = 512", "cycle", "relative error at the end").log_y();
    let bar = progress(4 * cases.len(), "convergence");
    let mut add = |label: &str, errors: &dyn Fn(&Case) -> Outcome<Vec<f64>>| -> Outcome {
        let runs = cases.iter().map(errors).inspect(|_| bar.inc(1));
        let runs = runs.collect::<Outcome<Vec<_>>>()?;
        let cells = runs.iter().map(|errors| {
            let first = errors.iter().position(|&error| error <= 1e-8);
            first.map_or("over 9".to_owned(), |index| (index + 1).to_string())
        });
        bar.suspend(|| print_row(label, cells));
        let longest = runs[runs.len() - 1].iter().copied();
        plot = std::mem::take(&mut plot).line(label, (1..).map(f64::from).zip(longest));
        Ok(())
    };
    for start_up in START_UPS {
        let label = format!("FAS, {}", format!("{start_up:?}").to_lowercase());
        add(&label, &|case| {
            case.errors(Multilevel::new(cube).start_up(start_up))
        })?;
    }
    add("MGRIT", &|case| {
        case.errors(Mgrit::new(Dirk::new(BackwardEuler, cube)))
    })?;
    Ok(plot)
}

fn print_row(label: &str, cells: impl IntoIterator<Item: std::fmt::Display>) {
    let cells: String = cells
        .into_iter()
        .map(|cell| format!("{cell:>14}"))
        .collect();
    println!("{label:<22}{cells}");
}
