//! Grids and their operators, the models, and semi-Lagrangian Parareal.

mod allocation;
mod coarse_grid;
mod forced_burgers;
mod models;
mod parareal;
mod semi_lagrangian;
mod space;
mod transfers;

use paratime::prelude::*;

type Outcome<T = ()> = Result<T, Error>;

fn distance<S: State>(a: &S, b: &S) -> f64 {
    assert_eq!(a.dimension(), b.dimension());
    a.max_distance(b, &mut a.clone())
}

#[track_caller]
fn assert_close<S: State>(a: &S, b: &S, tolerance: f64) {
    let distance = distance(a, b);
    assert!(distance <= tolerance, "{distance:e} above {tolerance:e}");
}

#[track_caller]
fn assert_refused<T>(result: Outcome<T>, words: &str) {
    let message = result.err().expect("an error").to_string();
    assert!(message.contains(words), "{message}");
}

fn advanced<S: Clone>(mut method: impl Propagator<S>, t0: f64, t1: f64, u: &S) -> Outcome<S> {
    let mut u = u.clone();
    method.propagate(t0, t1, &mut u).map(|()| u)
}

/// Values without a pattern, which fill every Fourier mode.
fn rough(length: usize) -> Vec<f64> {
    (0..length).map(|i| ((i * i) as f64 + 0.3).sin()).collect()
}
