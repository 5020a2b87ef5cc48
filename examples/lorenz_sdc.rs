//! SDC, Parareal and Parareal/SDC on the Lorenz system: figures 5 to 12 of Minion (2010).

mod common;

use common::{Outcome, Plot, save_panels};
use paratime::analysis::{CostModel, Schedule};
use paratime::models::Lorenz;
use paratime::prelude::*;

const END: f64 = 10.0;
const SLICES: usize = 180;
const ITERATIONS: usize = 24;

fn main() -> Outcome {
    serial_methods()?;
    parallel_methods()
}

/// The 2-norm of the error at t = 10.
fn error(u: &[f64; 3]) -> f64 {
    let exact = [8.770633692133103, 13.3846024952742, 19.75876472735981];
    let squares = u.iter().zip(exact).map(|(u, exact)| (u - exact).powi(2));
    squares.sum::<f64>().sqrt()
}

fn lobatto(nodes: usize) -> Result<Collocation, Error> {
    Collocation::new(Nodes::Lobatto, nodes)
}

/// Figures 5 and 6.
fn serial_methods() -> Outcome {
    let plot = |x_label| {
        Plot::new("Serial methods", x_label, "error")
            .log_x()
            .log_y()
    };
    let (mut by_work, mut by_step) = (plot("evaluations of f"), plot("step"));
    println!(
        "{:<22}{:>8}{:>13}{:>10}",
        "serial method", "steps", "evaluations", "error"
    );
    for (method, nodes, sweeps) in [
        (Rk3.tableau(), 0, 0),
        (Rk4.tableau(), 0, 0),
        (Rk8.tableau(), 0, 0),
        (Heun.tableau(), 5, 2),
        (Heun.tableau(), 7, 3),
        (Heun.tableau(), 9, 4),
    ] {
        let (name, fewest) = match nodes {
            0 => (method.name().to_owned(), 4000 / method.stages()),
            _ => (format!("SDC, {nodes} nodes"), 50),
        };
        let mut runs = Vec::new();
        for steps in (0..9).map(|i| (fewest as f64 * 1.6_f64.powi(i)) as usize) {
            let (mut u, mut calls) = (Lorenz.initial_value(), 0);
            let f = |t: f64, u: &[f64; 3], du: &mut [f64; 3]| {
                calls += 1;
                Lorenz.rhs(t, u, du).expect("Lorenz cannot fail");
            };
            if nodes == 0 {
                RungeKutta::new(method.clone(), f)
                    .steps(steps)
                    .propagate(0.0, END, &mut u)?;
            } else {
                let sweeper = ExplicitSweeper::new(Heun, f, lobatto(nodes)?).predictor(Rk4);
                let sdc = Sdc::new(sweeper).initial_guess(InitialGuess::Predictor);
                sdc.sweeps(sweeps)
                    .steps(steps)
                    .propagate(0.0, END, &mut u)?;
            }
            runs.push((steps, calls, error(&u)));
        }
        for (steps, calls, error) in runs.iter().step_by(4) {
            println!("{name:<22}{steps:>8}{calls:>13}{error:>10.1e}");
        }
        by_work = by_work.line(&name, runs.iter().map(|run| (f64::from(run.1), run.2)));
        by_step = by_step.line(&name, runs.iter().map(|run| (END / run.0 as f64, run.2)));
    }
    by_work.save("lorenz_sdc_5")?;
    by_step.save("lorenz_sdc_6")
}

/// One time-parallel method: its error after each iteration, and its cost in evaluations of f.
struct Curve {
    name: String,
    is_hybrid: bool,
    coarse_order: usize,
    errors: Vec<f64>,
    cost: CostModel,
}

fn errors(driver: impl Driver<[f64; 3]>) -> Outcome<Vec<f64>> {
    let mut errors = Vec::new();
    let run = Run::new(Lorenz.initial_value()).observer(|event| {
        if let Event::Iterate { slice, state, .. } = event
            && slice + 1 == SLICES
        {
            errors.push(error(state));
        }
        ControlFlow::Continue(())
    });
    driver
        .iterations(ITERATIONS)
        .solve_with(&TimeGrid::uniform(0.0, END, SLICES)?, run)?;
    Ok(errors)
}

/// Figures 7 to 12.
fn parallel_methods() -> Outcome {
    let mut curves = Vec::new();
    for coarse in [Rk3.tableau(), Rk4.tableau()] {
        let curve = |fine: String, is_hybrid, evaluations: usize, errors| -> Outcome<Curve> {
            Ok(Curve {
                name: format!("{} / {fine}", coarse.name()),
                is_hybrid,
                coarse_order: coarse.order(),
                errors,
                cost: CostModel::new(
                    Schedule::Pipelined,
                    coarse.stages() as f64,
                    evaluations as f64,
                )?,
            })
        };
        for (fine, steps) in [
            (Rk3.tableau(), 100),
            (Rk4.tableau(), 80),
            (Rk8.tableau(), 8),
        ] {
            let stepper = |method: &Tableau| RungeKutta::new(method.clone(), Lorenz);
            let driver = Parareal::new(stepper(coarse), stepper(fine).steps(steps));
            let name = format!("{} × {steps}", fine.name());
            curves.push(curve(name, false, steps * fine.stages(), errors(driver)?)?);
        }
        for nodes in [5, 7, 9] {
            let driver = PararealSdc::new(
                ExplicitSweeper::new(coarse.clone(), Lorenz, lobatto(2)?),
                ExplicitSweeper::new(Euler, Lorenz, lobatto(nodes)?),
            );
            // The paper counts the sweep alone, and not f of the interpolated correction.
            curves.push(curve(
                format!("SDC {nodes}"),
                true,
                nodes - 1,
                errors(driver)?,
            )?);
        }
    }

    println!(
        "\n{:<18}{:>12}{:>20}{:>16}",
        "coarse / fine", "last error", "iterations to 1e-6", "pipelined cost"
    );
    for Curve {
        name, errors, cost, ..
    } in &curves
    {
        let count = errors
            .iter()
            .rposition(|&error| error >= 1e-6)
            .map_or(0, |last| last + 1);
        let (count, cost) = match count <= ITERATIONS {
            true => (count.to_string(), cost.cost(SLICES, count).to_string()),
            false => ("-".into(), "-".into()),
        };
        println!(
            "{name:<18}{:>12.1e}{count:>20}{cost:>16}",
            errors[ITERATIONS]
        );
    }

    let plot = |title: &str, by_cost: bool, shows: &dyn Fn(&Curve) -> bool| {
        let x_label = if by_cost {
            "pipelined cost in evaluations of f"
        } else {
            "iteration"
        };
        let axes = Plot::new(title, x_label, "error").log_y();
        curves
            .iter()
            .filter(|curve| shows(curve))
            .fold(axes, |plot, curve| {
                let x = |k: usize| {
                    if by_cost {
                        curve.cost.cost(SLICES, k)
                    } else {
                        k as f64
                    }
                };
                plot.line(
                    &curve.name,
                    (0..=ITERATIONS).map(|k| (x(k), curve.errors[k])),
                )
            })
    };
    let both = |by_cost| {
        [3, 4].map(|order| {
            plot(&format!("Coarse Rk{order}"), by_cost, &|curve| {
                curve.coarse_order == order
            })
        })
    };
    plot("Parareal", false, &|curve| !curve.is_hybrid).save("lorenz_sdc_7")?;
    plot("Parareal/SDC", false, &|curve| curve.is_hybrid).save("lorenz_sdc_8")?;
    save_panels("lorenz_sdc_9", 2, &both(false))?;
    plot("Parareal", true, &|curve| !curve.is_hybrid).save("lorenz_sdc_10")?;
    plot("Parareal/SDC", true, &|curve| curve.is_hybrid).save("lorenz_sdc_11")?;
    save_panels("lorenz_sdc_12", 2, &both(true).map(Plot::log_x))
}
