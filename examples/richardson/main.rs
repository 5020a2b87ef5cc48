//! Parareal-Richardson beside Parareal: the experiments of Wu, Shi and Huang (2009).
//!
//! `cargo run --release --example richardson`

#[path = "../common/mod.rs"]
mod common;
mod study;

use common::{Outcome, Plot, save_panels};
use paratime::analysis::{Contraction, StabilityFunction};
use paratime::models::{ForcedHeat, Hires, LotkaVolterra, UpwindBurgers};
use paratime::num_complex::Complex64;
use paratime::prelude::*;
use study::{Study, iterations};

fn main() -> Outcome {
    let methods = [
        ("RK22", Midpoint.tableau()),
        ("RK32", Rk32.tableau()),
        ("RK33", Rk33.tableau()),
    ];
    let (burgers, hires) = (UpwindBurgers::new(50)?, Hires.initial_value());
    let prey = Problem::new(
        "Lotka-Volterra",
        LotkaVolterra,
        LotkaVolterra.initial_value(),
        20.0,
        200,
    )?;
    let shock = Problem::new("Burgers", burgers, burgers.initial_value(), 4.0, 500)?;
    let printed = Problem::new("HIRES as printed", PrintedHires, hires, 40.0, 800)?;
    let standard = Problem::new("HIRES", Hires, hires, 40.0, 4000)?;

    study::print_header();
    let figures = [
        ("lotka_volterra", prey.compare(&methods, 80, 10)?),
        ("lotka_volterra_m2", prey.compare(&methods, 2, 60)?),
        ("hires_printed", printed.compare(&methods, 50, 30)?),
        ("hires", standard.compare(&methods, 10, 20)?),
        ("burgers", shock.compare(&methods, 40, 25)?),
        ("burgers_m2", shock.compare(&methods, 2, 40)?),
    ];
    let heat = heat()?;
    let gamma = effect_of_gamma()?;
    println!();
    for (name, panels) in figures
        .into_iter()
        .chain([("heat", heat), ("gamma", gamma)])
    {
        save_panels(&format!("richardson_{name}"), 2, &panels)?;
    }
    save_panels("richardson_stability", 3, &stability_regions()?)
}

/// HIRES with the paper's sign of 1.71 y₁ in the second equation.
#[derive(Clone)]
struct PrintedHires;

impl Ode<[f64; 8]> for PrintedHires {
    fn rhs(&mut self, t: f64, y: &[f64; 8], dy: &mut [f64; 8]) -> Result<(), Error> {
        Hires.rhs(t, y, dy)?;
        dy[1] = -1.71 * y[0] - 8.75 * y[1];
        Ok(())
    }
}

struct Problem<F, S> {
    name: &'static str,
    f: F,
    u0: S,
    grid: TimeGrid,
}

impl<F: Ode<S> + Clone + Send + 'static, S: State + Send + Sync + 'static> Problem<F, S> {
    fn new(name: &'static str, f: F, u0: S, end: f64, slices: usize) -> Outcome<Self> {
        let grid = TimeGrid::uniform(0.0, end, slices)?;
        Ok(Self { name, f, u0, grid })
    }

    fn study(&self, (label, method): (&str, &Tableau), refinement: usize) -> Outcome<Study<S>> {
        let method = RungeKutta::new(method.clone(), self.f.clone()).boxed();
        let exact = RungeKutta::new(Rk8.tableau().clone(), self.f.clone()).steps(16);
        let name = format!("{}, {label}", self.name);
        Study::new(
            &name,
            method,
            refinement,
            &self.grid,
            self.u0.clone(),
            exact,
        )
    }

    fn compare(
        &self,
        methods: &[(&str, &Tableau)],
        refinement: usize,
        most: usize,
    ) -> Outcome<Vec<Plot>> {
        let mut panels = Vec::new();
        for &method in methods {
            panels.extend(self.study(method, refinement)?.compare(most)?);
        }
        Ok(panels)
    }
}

fn heat() -> Outcome<Vec<Plot>> {
    let (model, grid) = (ForcedHeat::new(39)?, TimeGrid::uniform(0.0, 10.0, 100)?);
    let method = Dirk::new(BackwardEuler, model.clone()).boxed();
    let exact = Dirk::new(Sdirk4, model.clone()).steps(200);
    let study = Study::new(
        "heat, backward Euler",
        method,
        20,
        &grid,
        model.initial_value(),
        exact,
    )?;
    let [accuracy, _] = study.compare(25)?;

    let spectrum: Vec<f64> = model
        .eigenvalues()
        .iter()
        .map(|lambda| 0.1 * lambda)
        .collect();
    let euler = StabilityFunction::of(BackwardEuler);
    let richardson = Contraction::richardson(&euler, 1, 20)?;
    let best = richardson.best_gamma(&spectrum)?;

    println!("\nheat              γ  bound K  iterations to 1e-12  to 1e-14  in the paper");
    let mut runs = Vec::new();
    for (label, gamma, paper) in [
        ("Parareal", None, "20"),
        ("paper's γ", Some(0.89347368421053), "15"),
        ("γ = 1 − α", Some(1.0 - study.alpha), "20"),
        ("γ = 1", Some(1.0), "17"),
        ("best γ", Some(best), ""),
    ] {
        let (bound, errors) = match gamma {
            None => (
                Contraction::parareal(&euler, &euler.steps(20)?),
                study.parareal(25)?,
            ),
            Some(gamma) => (richardson.gamma(gamma)?, study.richardson(gamma, 25)?),
        };
        let (gamma, bound) = (gamma.unwrap_or(1.0), bound.over(&spectrum));
        let [loose, tight] = [1e-12, 1e-14].map(|tolerance| iterations(&errors, tolerance));
        println!("{label:<10} {gamma:>8.5} {bound:>8.3} {loose:>20} {tight:>9} {paper:>13}");
        runs.push((label, errors));
    }
    Ok(vec![accuracy, study.convergence_plot(&runs)])
}

fn effect_of_gamma() -> Outcome<Vec<Plot>> {
    let problem = Problem::new(
        "400 slices",
        LotkaVolterra,
        LotkaVolterra.initial_value(),
        20.0,
        400,
    )?;
    let mut panels = Vec::new();
    println!("\nLotka-Volterra");
    study::print_header();
    let mut lines = Vec::new();
    for refinement in [10, 50] {
        let study = problem.study(("RK32", Rk32.tableau()), refinement)?;
        let mut runs = vec![("Parareal", study.parareal(60)?)];
        for (label, gamma) in [
            ("γ = 0.95", 0.95),
            ("γ = 1", 1.0),
            ("γ = 1 − α/2", 1.0 - study.alpha / 2.0),
            ("γ = 1 − α", 1.0 - study.alpha),
            ("γ = 1.005 − α", 1.005 - study.alpha),
        ] {
            runs.push((label, study.richardson(gamma, 60)?));
        }
        let counts = runs
            .iter()
            .map(|(label, errors)| format!("{label}: {}", iterations(errors, 1e-12)));
        lines.push(format!(
            "M = {refinement}; {}",
            counts.collect::<Vec<_>>().join("; ")
        ));
        let [accuracy, _] = study.compare(30)?;
        panels.extend([accuracy, study.convergence_plot(&runs)]);
    }
    println!("{}", lines.join("\n"));
    Ok(panels)
}

/// Where each iteration contracts on u′ = λu, with γ = 1.
fn stability_regions() -> Outcome<Vec<Plot>> {
    let mut panels = Vec::new();
    for (label, tableau, refinement, reach) in [
        ("Euler", Euler.tableau(), 2, 2.0),
        ("RK22", Midpoint.tableau(), 2, 2.5),
        ("trapezoidal rule", Trapezoidal.tableau(), 2, 8.0),
        ("RK22", Midpoint.tableau(), 50, 2.5),
        ("RK32", Rk32.tableau(), 50, 2.5),
        ("RK33", Rk33.tableau(), 50, 2.5),
    ] {
        let method = StabilityFunction::of(tableau.clone());
        let parareal = Contraction::parareal(&method, &method.steps(refinement)?);
        let richardson =
            Contraction::richardson(&method, tableau.order(), refinement)?.gamma(1.0)?;
        let mut plot = Plot::new(&format!("{label}, M = {refinement}"), "Re z", "Im z");
        for (name, stable) in [
            ("both", [true, true]),
            ("Parareal alone", [true, false]),
            ("Richardson alone", [false, true]),
        ] {
            let inside = |x, y| {
                [&parareal, &richardson].map(|bound| bound.is_stable(Complex64::new(x, y)))
                    == stable
            };
            plot = plot.region(name, -1.5 * reach..0.5 * reach, -reach..reach, inside);
        }
        panels.push(plot);
    }
    Ok(panels)
}
