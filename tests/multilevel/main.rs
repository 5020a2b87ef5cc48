//! The predictor-corrector and multilevel drivers. Figures not credited to Garrido et al. (2006)
//! are from a separate program, which applies their formulas in double precision and shares no
//! code with the crate.

mod advection;
mod failures;
mod iterates;
mod mgrit;
mod propagators;
mod reservoir;
mod stopping;
mod variants;

use paratime::prelude::*;
use paratime::rayon::{ThreadPool, ThreadPoolBuilder};

type Outcome<T = ()> = Result<T, Error>;

/// One type for all scalar equations, so that each driver is compiled once.
type Scalar = Newton<fn(f64, &f64, &mut f64), f64>;

fn scalar(f: fn(f64, &f64, &mut f64)) -> Scalar {
    Newton::new(f)
}

/// u′ = t − u².
fn riccati() -> Scalar {
    let jacobian: fn(f64, &f64, &mut Jacobian<'_>) = |_, u, j| j[(0, 0)] = -2.0 * u;
    scalar(|t, u, du| *du = t - u * u).jacobian(jacobian)
}

/// An equation whose solves succeed from any value.
fn affine() -> Scalar {
    scalar(|t, u, du| *du = t.cos() - (1.0 + t) * u)
}

/// The state at every point of `grid`.
fn serial<S: State>(mut fine: impl Propagator<S>, grid: &TimeGrid, u0: S) -> Outcome<Vec<S>> {
    let (mut states, mut u) = (vec![u0.clone()], u0);
    for (t0, t1) in grid.points().zip(grid.points().skip(1)) {
        fine.propagate(t0, t1, &mut u)?;
        states.push(u.clone());
    }
    Ok(states)
}

fn distance<S: State>(a: &S, b: &S) -> f64 {
    a.max_distance(b, &mut a.clone())
}

/// The largest distance of a point of `solution` from that of `states`, which has all of `grid`.
fn error<S: State>(solution: &Solution<S>, grid: &TimeGrid, states: &[S]) -> f64 {
    let mut points = grid.points().zip(states);
    let error = |(time, state): (&f64, &S)| {
        let found = points.find(|(t, _)| t == time).expect("a grid point");
        distance(state, found.1)
    };
    let errors = solution.times().iter().zip(solution.states()).map(error);
    errors.collect::<Vec<f64>>().max_norm()
}

fn pool(threads: usize) -> ThreadPool {
    let pool = ThreadPoolBuilder::new().num_threads(threads).build();
    pool.expect("threads")
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64, case: impl std::fmt::Debug) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{case:?}: {found:e} is not within {tolerance:e} of {expected:e}"
    );
}
