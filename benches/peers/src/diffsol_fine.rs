//! diffsol's BDF solver as the fine propagator of Parareal.

use diffsol::NalgebraLU;
use paratime::models::Hires;
use paratime::prelude::*;

use crate::contest::show;
use crate::hires::{Amounts, END, error, peer_problem, peer_solve};
use crate::measure::{Outcome, compare};

pub fn run() -> Outcome {
    // A new solver for each call, so that no step size or Jacobian passes from slice to slice.
    let fine = from_fn(|t0: f64, t1: f64, u: &mut Amounts| {
        let problem = peer_problem(t0, *u, 1e-13, 1e-11)?;
        *u = peer_solve(problem.bdf::<NalgebraLU<f64>>()?, t1)?;
        Ok(())
    });
    let u0 = Hires.initial_value();
    paratime::check::repeatable(&fine, 0.0, 1.0, &u0)?;

    // The reactions are fastest at first, so the slices start short.
    let points = (0..=32).map(|n| END * (f64::from(n) / 32.0).powi(2));
    let grid = TimeGrid::from_points(points.collect())?;
    let coarse = Dirk::new(Sdirk2, Newton::new(Hires)).steps(2);
    let driver = Parareal::new(coarse, fine).tolerance(1e-9);
    let solution = driver.solve(&grid, u0)?;
    let (iterations, error) = (solution.iterations(), error(solution.end()));
    println!("  HIRES on 32 slices: error {error:.1e} after {iterations} iterations");
    if error > 1e-8 {
        return Err("Parareal missed the solution".into());
    }
    let serial = || {
        let (mut fine, mut u) = (fine, u0);
        fine.propagate(0.0, END, &mut u).map(|()| u)
    };
    let threads = rayon::current_num_threads();
    let label = format!("diffsol alone / Parareal around it on {threads} threads");
    show(&label, &compare(serial, || Ok(driver.solve(&grid, u0)?))?);
    Ok(())
}
