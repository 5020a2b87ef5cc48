//! States, one-step and adaptive propagators, Newton's method and the checkers.

mod adaptive;
mod adaptives;
mod allocation;
mod checkers;
mod contract;
mod differences;
mod domain;
mod events;
mod jumps;
mod kinds;
#[cfg(unix)]
mod limits;
mod mass;
mod missing_entries;
mod newton;
mod onsets;
mod order;
mod output;
mod picard;
mod roots;
mod scales;
mod states;
mod unsolved;
mod wild;

use paratime::prelude::*;

/// One type for many right-hand sides, so that each method is compiled once.
type Rhs<'a> = &'a (dyn Fn(f64, &Vec<f64>, &mut Vec<f64>) + Sync);

/// `u` advanced from `t0` to `t1`.
fn advanced<S>(mut propagator: impl Propagator<S>, t0: f64, t1: f64, mut u: S) -> S {
    propagator.propagate(t0, t1, &mut u).unwrap();
    u
}

fn distance<S: State>(x: &S, y: &S) -> f64 {
    x.max_distance(y, &mut x.clone())
}

/// The name of the setting that was refused.
#[track_caller]
fn refused<T: std::fmt::Debug>(result: Result<T, Error>) -> String {
    match result {
        Err(Error::InvalidSetting { setting, .. }) => setting,
        other => panic!("expected an invalid setting, found {other:?}"),
    }
}

/// u_t = u_xx + reaction · u (1 − u) + sin t between zero boundary values.
fn diffusion(reaction: f64) -> impl Fn(f64, &Vec<f64>, &mut Vec<f64>) + Copy + Send {
    move |t, u, du| {
        let (scale, source) = ((u.len() as f64 + 1.0).powi(2), t.sin());
        let at = |i: usize| u.get(i).copied().unwrap_or(0.0);
        for (i, du) in du.iter_mut().enumerate() {
            let curvature = scale * (at(i.wrapping_sub(1)) - 2.0 * u[i] + at(i + 1));
            *du = curvature + reaction * u[i] * (1.0 - u[i]) + source;
        }
    }
}

/// sin 2πx on the inner points of a grid on \[0, 1\].
fn wave(points: usize) -> Vec<f64> {
    let angle = std::f64::consts::TAU / (points + 1) as f64;
    (1..=points).map(|i| (angle * i as f64).sin()).collect()
}
