//! ParaDiag: its figures, and that it solves what serial stepping solves.

mod figures;
mod hard;
mod settings;

use std::sync::Arc;

use paratime::prelude::*;

type Vector = Vec<f64>;
type Function = dyn Fn(f64, &[f64], &mut [f64]) + Send + Sync;
type Problem = Newton<Rhs, Vector>;

/// Any right-hand side, so that the driver is compiled once.
#[derive(Clone)]
struct Rhs(Arc<Function>);

impl Ode<Vector> for Rhs {
    fn rhs(&mut self, t: f64, u: &Vector, du: &mut Vector) -> Result<(), Error> {
        (self.0)(t, u, du);
        Ok(())
    }
}

fn newton(f: impl Fn(f64, &[f64], &mut [f64]) + Send + Sync + 'static) -> Problem {
    Newton::new(Rhs(Arc::new(f)))
}

fn grid(end: f64, steps: usize) -> TimeGrid {
    TimeGrid::uniform(0.0, end, steps).unwrap()
}

fn methods() -> [Tableau; 2] {
    [
        BackwardEuler.tableau().clone(),
        Trapezoidal.tableau().clone(),
    ]
}

/// The states of `Dirk` with one step per slice.
fn serial<S: State>(
    method: &Tableau,
    problem: impl Implicit<S>,
    grid: &TimeGrid,
    mut u: S,
) -> Result<Vec<S>, Error> {
    let (mut step, mut states) = (Dirk::new(method.clone(), problem), vec![u.clone()]);
    for (t0, t1) in grid.points().zip(grid.points().skip(1)) {
        step.propagate(t0, t1, &mut u)?;
        states.push(u.clone());
    }
    Ok(states)
}

/// In the max norm over all steps.
fn distance<S: State>(a: &[S], b: &[S]) -> f64 {
    assert_eq!(a.len(), b.len());
    let distances = a
        .iter()
        .zip(b)
        .map(|(a, b)| a.max_distance(b, &mut a.clone()));
    distances.collect::<Vector>().max_norm()
}

/// uₜ + uₓ = 0 on a period of 1, by centred differences.
fn advection() -> Problem {
    newton(|_, u, du| {
        let n = u.len();
        (0..n).for_each(|j| du[j] = 0.5 * n as f64 * (u[(j + n - 1) % n] - u[(j + 1) % n]));
    })
}

fn sampled(points: usize, u: impl Fn(f64) -> f64) -> Vector {
    (0..points).map(|j| u(j as f64 / points as f64)).collect()
}

fn pulse(points: usize) -> Vector {
    sampled(points, |x| (-100.0 * (x - 0.5).powi(2)).exp())
}
