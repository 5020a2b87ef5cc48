//! SDC in parallel across the nodes: figures 1 to 3 of Speck (2018).

mod common;

use common::{Outcome, Plot, progress, save_panels};
use paratime::models::{Advection, Fisher, Heat, VanDerPol};
use paratime::nalgebra::{Matrix2, Vector2};
use paratime::prelude::*;

fn main() -> Outcome {
    stiff_limit()?;
    sweep_counts()?;
    convergence_rates()
}

/// Figure 1: the spectral radius of I − diag(q) Q on two nodes.
fn stiff_limit() -> Outcome {
    const CELLS: usize = 160;
    let rule = Collocation::new(Nodes::RadauRight, 2)?;
    let q = rule.q().fixed_view::<2, 2>(0, 0);
    let radius = |q1: f64, q2: f64| {
        let limit = Matrix2::identity() - Matrix2::from_diagonal(&Vector2::new(q1, q2)) * q;
        limit.complex_eigenvalues().max_norm()
    };
    let diagonal = QDelta::MinSrS.matrix(&rule)?.diagonal();
    let (q1, q2) = (1.0 / diagonal[0], 1.0 / diagonal[1]);
    println!(
        "MIN-SR-S on 2 nodes: q = ({q1:.6}, {q2:.6}), spectral radius {:.1e}",
        radius(q1, q2)
    );

    let panel = |title: &str, [left, right]: [f64; 2], [bottom, top]: [f64; 2]| {
        let centre = |cell: usize| (cell as f64 + 0.5) / CELLS as f64;
        let at = |i, j| {
            radius(
                left + (right - left) * centre(i),
                bottom + (top - bottom) * centre(j),
            )
        };
        Plot::new(title, "q1", "q2")
            .heat_map(left..right, bottom..top, [CELLS; 2], |i, j| {
                at(i, j).log10()
            })
            .points(&format!("MIN-SR-S, at ({q1:.2}, {q2:.2})"), [(q1, q2)])
    };
    let panels = [
        panel(
            "log10 of the spectral radius of I − diag(q) Q",
            [0.0, 8.0],
            [0.0, 13.0],
        ),
        panel("Zoom", [3.4, 4.4], [1.1, 2.1]),
    ];
    save_panels("parallel_sdc_1", 2, &panels)
}

/// Figure 2: sweeps to a residual of 1e-8, in one step on three nodes.
fn sweep_counts() -> Outcome {
    let decades: Vec<f64> = (-3..=2).map(|power| 10_f64.powi(power)).collect();
    let doublings = |first: f64, count| {
        (0..count)
            .map(|i| first * 2_f64.powi(i))
            .collect::<Vec<_>>()
    };
    let panels = [
        counts("A: heat", "ν", &decades, 0.1, |diffusivity| {
            let model = Heat::new(63, diffusivity)?;
            Ok((model.initial_value(), model))
        })?,
        counts("B: advection", "c", &decades, 0.1, |speed| {
            let model = Advection::new(64, speed)?;
            Ok((model.initial_value(), Newton::new(model).linear()))
        })?,
        counts("C: van der Pol", "μ", &doublings(0.1, 10), 0.1, |mu| {
            let model = VanDerPol::new(mu);
            Ok((model.initial_value(), Newton::new(model)))
        })?,
        counts(
            "D: nonlinear diffusion",
            "λ0",
            &doublings(0.25, 5),
            0.01,
            |lambda| {
                let model = Fisher::new(63, lambda)?;
                Ok((model.initial_value(), Newton::new(model).banded(1, 1)))
            },
        )?,
    ];
    save_panels("parallel_sdc_2", 2, &panels)
}

fn counts<P: Implicit<S> + Clone + Send, S: State + Send + Sync>(
    title: &str,
    parameter: &str,
    values: &[f64],
    step: f64,
    problem: impl Fn(f64) -> Outcome<(S, P)>,
) -> Outcome<Plot> {
    // Where the paper's search for the smallest spectral radius stopped.
    let min = vec![0.0733441086032309, 0.23457660826187582, 0.33921726162590776];
    let choices = [
        ("IE", QDelta::ImplicitEuler),
        ("LU", QDelta::Lu),
        ("Qpar", QDelta::DiagonalOfQ),
        ("IEpar", QDelta::ParallelEuler),
        ("MIN", QDelta::Diagonal(min)),
        ("MIN-SR-NS", QDelta::MinSrNs),
        ("MIN-SR-S", QDelta::MinSrS),
        ("MIN-SR-FLEX", QDelta::MinSrFlex),
    ];
    let rule = Collocation::new(Nodes::RadauRight, 3)?;
    let mut plot = Plot::new(title, parameter, "sweeps").log_x().log_y();
    let header: String = values.iter().map(|value| format!("{value:>7}")).collect();
    println!("\n{title}, sweeps (- for no convergence)\n{parameter:<12}{header}");
    for (name, q_delta) in choices {
        print!("{name:<12}");
        let mut line = Vec::new();
        for &value in values {
            let (mut u, problem) = problem(value)?;
            let sweeper = ImplicitSweeper::new(problem, rule.clone(), q_delta.clone())?;
            let mut sdc = Sdc::new(sweeper).tolerance(1e-8);
            let sweeps = sdc
                .propagate(0.0, step, &mut u)
                .map(|()| sdc.sweeps_made())
                .ok();
            print!(
                "{:>7}",
                sweeps.map_or("-".into(), |count| count.to_string())
            );
            line.push((value, sweeps.map_or(f64::NAN, |count| count as f64)));
        }
        println!();
        plot = plot.line(name, line);
    }
    Ok(plot)
}

/// Figure 3: how much the second iteration lowers the error, against the step size.
fn convergence_rates() -> Outcome {
    const POINTS: usize = 8191;
    const END: f64 = 0.1;
    let steps = [0.05, 0.025, 0.0125, 0.00625];
    let (model, rule) = (
        Fisher::new(POINTS, 5.0)?,
        Collocation::new(Nodes::RadauRight, 5)?,
    );
    let problem = Newton::new(model).banded(1, 1);
    let sdc = ImplicitSweeper::new(problem.clone(), rule.clone(), QDelta::Lu)?;
    let simplified = DiagonalizedSweeper::new(problem.clone(), rule.clone())?;
    let inexact = DiagonalizedSweeper::inexact(problem, rule.clone(), QDelta::Lu)?;

    let (bar, mut rows) = (progress(steps.len(), "figure 3"), Vec::new());
    for step in steps {
        let (t0, mut start) = (END - step, model.initial_value());
        let mut converged = Sdc::new(simplified.clone()).step_size(step).sweeps(16);
        converged.propagate(0.0, t0, &mut start)?;
        converged.propagate(t0, END, &mut start.clone())?;
        let wave: Vec<_> = rule
            .nodes()
            .iter()
            .map(|x| model.exact(t0 + x * step))
            .collect();
        let last_step = (t0, END, &start, [&wave[..], converged.node_values()]);
        rows.push([
            ratios(&sdc, last_step)?,
            ratios(&simplified, last_step)?,
            ratios(&inexact, last_step)?,
        ]);
        bar.inc(1);
    }
    bar.finish_and_clear();

    let mut panels = Vec::new();
    for (reference, title) in ["Against the exact wave", "Against collocation"]
        .into_iter()
        .enumerate()
    {
        let mut plot = Plot::new(title, "step", "second error / first error")
            .log_x()
            .log_y();
        let header: String = steps.iter().map(|step| format!("{step:>10}")).collect();
        println!("\n{title}, {POINTS} points\n{:<18}{header}", "step");
        for (method, name) in ["SDC", "simplified Newton", "inexact Newton"]
            .into_iter()
            .enumerate()
        {
            let ratios = rows.iter().map(|row| row[method][reference]);
            let cells: String = ratios
                .clone()
                .map(|ratio| format!("{ratio:>10.6}"))
                .collect();
            println!("{name:<18}{cells}");
            plot = plot.line(name, steps.into_iter().zip(ratios));
        }
        let slope = |order| steps.map(|step| (step, 0.1 * (step / steps[0]).powi(order)));
        panels.push(plot.dashed("order 1", slope(1)).dashed("order 2", slope(2)));
    }
    save_panels("parallel_sdc_3", 2, &panels)
}

/// For each reference, the largest error at the nodes after two sweeps over that after one.
fn ratios<S: State>(
    sweeper: &(impl Sweeper<S> + Clone),
    (t0, t1, start, references): (f64, f64, &S, [&[S]; 2]),
) -> Outcome<[f64; 2]> {
    let errors = |sweeps| -> Outcome<[f64; 2]> {
        let (mut sdc, mut u) = (Sdc::new(sweeper.clone()).sweeps(sweeps), start.clone());
        sdc.propagate(t0, t1, &mut u)?;
        Ok(references.map(|reference| {
            let nodes = sdc.node_values().iter().zip(reference);
            nodes
                .map(|(a, b)| a.max_distance(b, &mut u))
                .fold(0.0, f64::max)
        }))
    };
    let (first, second) = (errors(1)?, errors(2)?);
    Ok([second[0] / first[0], second[1] / first[1]])
}
