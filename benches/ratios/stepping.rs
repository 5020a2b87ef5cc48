//! The speed of the Runge-Kutta propagators.

use std::hint::black_box;

use paratime::models::{Hires, Lorenz};
use paratime::prelude::*;
use rayon::prelude::*;

use crate::measure::{Comparison, Outcome, compare, pool, report};

type Point = [f64; 3];

const SLICES: usize = 180;
const SLICE: f64 = 10.0 / SLICES as f64;

pub fn run() -> Outcome {
    serial()?;
    lanes()?;
    trajectories()?;
    large()
}

#[inline(always)]
fn lorenz([x, y, z]: Point) -> Point {
    [10.0 * (y - x), x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z]
}

#[inline(always)]
pub fn hand_step(u: Point, h: f64) -> Point {
    let along = |a: f64, k: Point| [u[0] + a * k[0], u[1] + a * k[1], u[2] + a * k[2]];
    let k1 = lorenz(u);
    let k2 = lorenz(along(0.5 * h, k1));
    let k3 = lorenz(along(0.5 * h, k2));
    let k4 = lorenz(along(h, k3));
    let sum = |i: usize| k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i];
    along(h / 6.0, [sum(0), sum(1), sum(2)])
}

fn serial() -> Outcome {
    let start = || black_box(Lorenz.initial_value());
    let steps = 80 * SLICES;
    let mut fine = RungeKutta::new(Rk4, Lorenz).steps(steps);
    compare(
        || {
            let mut u = start();
            black_box(&mut fine)
                .propagate(0.0, 10.0, &mut u)
                .map(|()| u)
        },
        || {
            let h = black_box(10.0 / steps as f64);
            Ok((0..steps).fold(start(), |u, _| hand_step(u, h)))
        },
    )?
    .report("RK4 on Lorenz / a hand-written loop");

    let times: Vec<f64> = (0..=SLICES).map(|n| n as f64 * SLICE).collect();
    let mut coarse = RungeKutta::new(Rk4, Lorenz);
    compare(
        || {
            let (mut u, coarse) = (start(), black_box(&mut coarse));
            let mut slices = times.windows(2);
            slices
                .try_for_each(|t| coarse.propagate(t[0], t[1], &mut u))
                .map(|()| u)
        },
        || {
            Ok(times
                .windows(2)
                .fold(start(), |u, t| hand_step(u, t[1] - t[0])))
        },
    )?
    .report("a chain of 180 one-step calls / a hand-written loop");
    Ok(())
}

/// Times a batch of `slices` slices with lanes off, and then in `lanes`.
fn batches<M: Explicit, F: Ode<S> + Clone, S: State>(
    method: &RungeKutta<M, F, S>,
    lanes: Lanes,
    slices: usize,
    u: &S,
) -> Outcome<Comparison> {
    let batch = |lanes: Lanes| {
        let mut method = method.clone().lanes(lanes);
        let job = |n: usize| Job::new(n as f64 * SLICE, (n + 1) as f64 * SLICE, u.clone());
        let mut jobs: Vec<_> = (0..slices).map(job).collect();
        move || {
            jobs.iter_mut().for_each(|job| job.state.set_to(u));
            black_box(&mut method).propagate_batch(black_box(&mut jobs));
            let failed = jobs.iter().any(|job| job.result.is_err());
            if failed {
                Err("a slice failed")
            } else {
                Ok(())
            }
        }
    };
    compare(batch(Lanes::Off), batch(lanes))
}

fn gain<M: Explicit, F: Ode<S> + Clone, S: State>(
    label: &str,
    method: M,
    f: F,
    steps: usize,
    u: S,
) -> Outcome {
    let method = RungeKutta::new(method, f).steps(steps);
    for lanes in [Lanes::Widest, Lanes::Narrow] {
        let times = batches(&method, lanes, SLICES, &u)?;
        let [scalar, wide] = [times.first, times.second].map(|t| 1e9 * t / (SLICES * steps) as f64);
        let detail = format!("{scalar:.2} / {wide:.2} ns per step and slice");
        report(
            &format!("{label}: lanes off / {lanes:?}"),
            times.ratio,
            &detail,
        );
    }
    Ok(())
}

fn cost<F: Ode<S> + Clone, S: State>(label: &str, f: F, u: S) -> Outcome {
    let times = batches(
        &RungeKutta::new(Rk4, f).steps(80),
        Lanes::Widest,
        SLICES,
        &u,
    )?;
    Comparison::of(times.second, times.first).report(label);
    Ok(())
}

fn lanes() -> Outcome {
    let u = Lorenz.initial_value();
    let closure = |_: f64, u: &Point, du: &mut Point| *du = lorenz(*u);
    gain("RK4 x80 on Lorenz", Rk4, closure, 80, u)?;
    gain("RK4 x1 on Lorenz", Rk4, closure, 1, u)?;
    gain("RK8 x8 on Lorenz", Rk8, Lorenz, 8, u)?;
    gain("RK4 x80 on HIRES", Rk4, Hires, 80, Hires.initial_value())?;
    let rate = black_box(0.3);
    let forced =
        move |t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], rate * t - u[0].powi(3)];
    gain(
        "RK4 x80, f with t and a parameter",
        Rk4,
        forced,
        80,
        [1.0, 0.0],
    )?;
    let method = RungeKutta::new(Rk4, closure).steps(80);
    for slices in [3, 11, 16, 32] {
        let label = format!("RK4 x80 on Lorenz, {slices} slices: lanes off / Widest");
        batches(&method, Lanes::Widest, slices, &u)?.report(&label);
    }

    let pendulum = |_: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0].sin()];
    cost("a sine in f: lanes / lanes off", pendulum, [1.0, 0.0])?;
    let hidden: &dyn Fn(f64, &Point, &mut Point) = black_box(&closure);
    cost("f behind a pointer: lanes / lanes off", hidden, u)
}

/// The program of the manual, against a parallel loop over the same jobs.
fn trajectories() -> Outcome {
    let lorenz = |_: f64, &[x, y, z, rho]: &[f64; 4], du: &mut [f64; 4]| {
        *du = [
            10.0 * (y - x),
            x * (rho - z) - y,
            x * y - 8.0 / 3.0 * z,
            0.0,
        ];
    };
    let (method, pool) = (RungeKutta::new(Rk4, lorenz).steps(1000), pool(2)?);
    let run = |in_batches: bool| {
        let job = |i: u32| Job::new(0.0, 1.0, [1.0, 1.0, 1.0, 20.0 + 1e-3 * f64::from(i)]);
        let mut jobs: Vec<_> = (0..10_000).map(job).collect();
        let size = if in_batches { 256 } else { 1 };
        pool.install(|| {
            (jobs.par_chunks_mut(size)).for_each_with(method.clone(), |method, chunk| {
                method.propagate_batch(chunk)
            });
        });
        jobs.into_iter().try_for_each(|job| job.result)
    };
    let label = "10,000 Lorenz trajectories on two threads: one by one / in batches";
    compare(|| run(false), || run(true))?.report(label);
    Ok(())
}

fn large() -> Outcome {
    const STEPS: usize = 8;
    const H: f64 = 0.01;
    #[inline(never)]
    fn advect(u: &[f64], du: &mut [f64]) {
        du[0] = u[u.len() - 1] - u[0];
        let inner = du[1..].iter_mut().zip(u.windows(2));
        inner.for_each(|(du, u)| *du = u[0] - u[1]);
    }
    let start: Vec<f64> = (0..1_000_000)
        .map(|i| (1e-3 * f64::from(i)).sin())
        .collect();
    let f = |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| advect(u, du);
    let (mut method, mut ours) = (RungeKutta::new(Rk4, f).steps(STEPS), start.clone());
    let [mut u, mut stage, mut k1, mut k2, mut k3, mut k4] = [(); 6].map(|()| start.clone());
    let along = |stage: &mut [f64], u: &[f64], a: f64, k: &[f64]| {
        let terms = stage.iter_mut().zip(u.iter().zip(k));
        terms.for_each(|(stage, (u, k))| *stage = u + a * k);
    };
    compare(
        || method.propagate(0.0, H * STEPS as f64, &mut ours),
        || {
            for _ in 0..STEPS {
                advect(&u, &mut k1);
                along(&mut stage, &u, 0.5 * H, &k1);
                advect(&stage, &mut k2);
                along(&mut stage, &u, 0.5 * H, &k2);
                advect(&stage, &mut k3);
                along(&mut stage, &u, H, &k3);
                advect(&stage, &mut k4);
                let slopes = k1.iter().zip(&k2).zip(k3.iter().zip(&k4));
                for (u, ((k1, k2), (k3, k4))) in u.iter_mut().zip(slopes) {
                    *u += H / 6.0 * (k1 + 2.0 * (k2 + k3) + k4);
                }
            }
            Ok(black_box(&u).len())
        },
    )?
    .report("RK4 on a million unknowns / a hand-fused loop");
    Ok(())
}
