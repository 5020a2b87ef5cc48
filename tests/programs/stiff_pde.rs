//! uₜ = uₓₓ − u³ + g on [0, 1], with a tridiagonal solver of its own for the diffusion.
//!
//! g makes 4x(1 − x) cos t the solution. Central differences are exact on it, so all error is that
//! of the time stepping.

use paratime::check;
use paratime::prelude::*;

const POINTS: usize = 63;
const SPACING: f64 = 1.0 / (POINTS + 1) as f64;

fn bump(i: usize) -> f64 {
    let x = (i + 1) as f64 * SPACING;
    4.0 * x * (1.0 - x)
}

fn exact(t: f64) -> Vec<f64> {
    (0..POINTS).map(|i| bump(i) * t.cos()).collect()
}

fn error(t: f64, u: &Vec<f64>) -> f64 {
    crate::distance(exact(t), u)
}

#[derive(Clone)]
struct Reaction;

impl Ode<Vec<f64>> for Reaction {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<(), Error> {
        let (sin, cos) = t.sin_cos();
        for (i, du) in du.iter_mut().enumerate() {
            *du = (bump(i) * cos).powi(3) - u[i].powi(3) - bump(i) * sin + 8.0 * cos;
        }
        Ok(())
    }
}

#[derive(Clone, Default)]
struct Diffusion {
    multipliers: Vec<f64>,
}

impl Ode<Vec<f64>> for Diffusion {
    fn rhs(&mut self, _t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<(), Error> {
        let at = |i: usize| u.get(i).copied().unwrap_or(0.0);
        for (i, du) in du.iter_mut().enumerate() {
            *du = (at(i.wrapping_sub(1)) - 2.0 * u[i] + at(i + 1)) / (SPACING * SPACING);
        }
        Ok(())
    }
}

impl Implicit<Vec<f64>> for Diffusion {
    fn solve(&mut self, t: f64, h: f64, b: &Vec<f64>, u: &mut Vec<f64>) -> Result<(), Error> {
        if h < 0.0 {
            return Err(Error::user(t, "diffusion cannot run backward"));
        }
        let r = h / (SPACING * SPACING);
        let (mut multiplier, mut value) = (0.0, 0.0);
        self.multipliers.clear();
        for (u, b) in u.iter_mut().zip(b) {
            let pivot = 1.0 + 2.0 * r - r * multiplier;
            (multiplier, value) = (r / pivot, (b + r * value) / pivot);
            self.multipliers.push(multiplier);
            *u = value;
        }
        for i in (1..u.len()).rev() {
            u[i - 1] += self.multipliers[i - 1] * u[i];
        }
        Ok(())
    }
}

fn problem() -> Split<Reaction, Diffusion, Vec<f64>> {
    Split::new(Reaction, Diffusion::default())
}

fn step() -> Imex<Ars443, Reaction, Diffusion, Vec<f64>> {
    Imex::new(Ars443, problem())
}

#[test]
fn the_solver_passes_the_checkers_and_agrees_with_newton() -> Result<(), Error> {
    check::repeatable(&step(), 0.0, 0.1, &exact(0.0))?;
    // Stiffness keeps the method below its order of 3 at these step sizes.
    check::order(&mut step(), 0.0, 0.01, &exact(0.0), 2)?;

    let mut newton = Newton::new(Diffusion::default()).banded(1, 1).linear();
    check::jacobian(&mut newton, 0.0, &exact(0.0))?;
    let (mut own, mut reference) = (exact(0.0), exact(0.0));
    Diffusion::default().solve(0.0, 0.1, &exact(0.0), &mut own)?;
    newton.solve(0.0, 0.1, &exact(0.0), &mut reference)?;
    assert!(crate::distance(own, &reference) < 1e-12);
    Ok(())
}

#[test]
fn parareal_streams_a_long_run() -> Result<(), Error> {
    let driver = Parareal::new(step(), step().steps(20))
        .tolerance(1e-8)
        .window(16)
        .keep(Keep::Ends);
    let grid = TimeGrid::uniform(0.0, 4.0, 64)?;
    let forecast = driver.forecast(&grid, &exact(0.0))?;

    let mut errors = Vec::new();
    let run = Run::new(exact(0.0)).observer(|event| {
        if let Event::Finished { time, state, .. } = event {
            errors.push(error(time, state));
        }
        ControlFlow::Continue(())
    });
    let solution = driver.solve_with(&grid, run)?;
    assert_eq!((solution.states().len(), errors.len()), (2, 64));
    assert!(errors.max_norm() < 1e-5);
    assert!(forecast.iterations().abs_diff(solution.iterations()) <= 2);
    Ok(())
}

#[test]
fn the_same_problem_serves_parareal_sdc() -> Result<(), Error> {
    let sweeper = |nodes: usize| {
        ImexSweeper::new(
            problem(),
            Collocation::new(Nodes::RadauRight, nodes)?,
            QDelta::Lu,
        )
    };
    let driver = PararealSdc::new(sweeper(2)?, sweeper(5)?).tolerance(1e-9);
    let solution = driver.solve(&TimeGrid::uniform(0.0, 2.0, 16)?, exact(0.0))?;
    assert!(error(2.0, solution.end()) < 1e-8);
    Ok(())
}

#[test]
fn the_solvers_refusal_reaches_the_caller() -> Result<(), Error> {
    let backward = TimeGrid::uniform(1.0, 0.0, 8)?;
    let failure = Parareal::new(step(), step().steps(20))
        .solve(&backward, exact(1.0))
        .unwrap_err();
    assert!(
        failure
            .to_string()
            .contains("diffusion cannot run backward")
    );
    assert_eq!(failure.finished().finished_slices(), 0);
    Ok(())
}
