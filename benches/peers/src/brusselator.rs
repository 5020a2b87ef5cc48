//! The Brusselator on a plane, against diffsol's BDF with faer's sparse LU and colored Jacobians.
//!
//! Errors are in the max norm at the end. Both sides know when the source is switched on, and find
//! their pattern before the clock starts. Both order and factor within it. diffsol gets the exact
//! products with the Jacobian, and paratime takes differences.

#[path = "../../../examples/brusselator/model.rs"]
mod model;

use std::time::Instant;

use diffsol::{
    FaerSparseLU, FaerSparseMat, OdeBuilder, OdeSolverMethod, OdeSolverStopReason, Vector,
};
use model::{Brusselator, END, ONSET};
use paratime::prelude::*;

use crate::contest::show;
use crate::measure::{Comparison, Outcome, Seconds, median, pool};

const ERROR: f64 = 1e-5;
/// The nodes of paratime's Radau method.
const NODES: usize = 4;
/// The loosest tolerances, of four to a decade, that reach the error on 32 x 32 points. They
/// are absolute and relative at once. The group `brusselator-tolerances` prints the errors.
const OUR_TOLERANCE: f64 = 5.6e-6;
const PEER_TOLERANCE: f64 = 1.8e-9;

/// An end value, and the seconds that it took.
type Timed = (Vec<f64>, f64);

fn ours(model: Brusselator, nodes: usize, tolerance: f64, threads: usize) -> Outcome<Timed> {
    let (mut u, pool) = (model.initial_value(), pool(threads)?);
    let pattern = Pattern::detect(model, 0.0, &u)?;
    let clock = Instant::now();
    let radau = AdaptiveRadau::new(Newton::new(model).sparse(pattern), nodes)?;
    let mut radau = radau
        .tolerance(tolerance)
        .relative_tolerance(tolerance)
        .breakpoints([ONSET]);
    pool.install(|| radau.propagate(0.0, END, &mut u))?;
    Ok((u, clock.elapsed().as_secs_f64()))
}

fn peer(model: Brusselator, tolerance: f64) -> Outcome<Timed> {
    let u0 = model.initial_value();
    let product = move |w: &[f64], _: &[f64], _: f64, x: &[f64], out: &mut [f64]| {
        model.diffuse(x, out, |_, _, at| {
            let reaction = 2.0 * w[at] * w[at + 1] * x[at] + w[at] * w[at] * x[at + 1];
            [reaction - 4.4 * x[at], 3.4 * x[at] - reaction]
        });
    };
    let size = u0.len();
    let problem = OdeBuilder::<FaerSparseMat<f64>>::new()
        .atol([tolerance])
        .rtol(tolerance)
        .use_coloring(true)
        // Up to the onset itself the source is off.
        .rhs_implicit(
            move |u, _, t, du| model.slope(t.next_down(), u, du),
            product,
        )
        .init(move |_, _, u| u.copy_from_slice(&u0), size)
        .build()?;
    let clock = Instant::now();
    let mut solver = problem.bdf::<FaerSparseLU<f64>>()?;
    for stop in [ONSET, END] {
        solver.set_stop_time(stop)?;
        while !matches!(solver.step()?, OdeSolverStopReason::TstopReached) {}
    }
    let end = (0..size).map(|i| solver.state().y.get_index(i)).collect();
    Ok((end, clock.elapsed().as_secs_f64()))
}

/// diffsol on a pool of one thread, since faer would otherwise use them all.
fn peer_alone(model: Brusselator, tolerance: f64) -> Outcome<Timed> {
    pool(1)?.install(|| peer(model, tolerance))
}

fn reference(model: Brusselator) -> Outcome<impl Fn(&Timed) -> f64> {
    let (exact, _) = ours(model, 4, 1e-7, 2)?;
    Ok(move |(u, _): &Timed| u.max_distance(&exact, &mut u.clone()))
}

/// Runs diffsol, and paratime on one and two threads, in turns.
fn race(side: usize, rounds: usize) -> Outcome {
    let model = Brusselator { side };
    let error = reference(model)?;
    let mut times = Vec::new();
    for round in 0..rounds {
        let runs = [
            peer_alone(model, PEER_TOLERANCE)?,
            ours(model, NODES, OUR_TOLERANCE, 1)?,
            ours(model, NODES, OUR_TOLERANCE, 2)?,
        ];
        if runs[1].0 != runs[2].0 {
            return Err("the bits depend on the threads".into());
        }
        if round == 0 {
            let [peer, ours, _] = runs.each_ref().map(&error);
            println!(
                "  {side} x {side}: errors {peer:.1e} (diffsol) and {ours:.1e}, for a goal of {ERROR:e}"
            );
        }
        times.push(runs.map(|run| run.1));
    }
    for (label, [a, b]) in [
        ("paratime / diffsol, one thread", [1, 0]),
        ("paratime, one thread / two", [1, 2]),
    ] {
        let [first, second] = [a, b].map(|k| median(times.iter().map(|round| round[k])));
        let ratio = median(times.iter().map(|round| round[a] / round[b]));
        show(
            label,
            &Comparison {
                first,
                second,
                ratio,
            },
        );
    }
    Ok(())
}

pub fn run() -> Outcome {
    race(32, 7)
}

pub fn run_64() -> Outcome {
    race(64, 1)
}

/// diffsol runs out of memory at this size. The peak is that of the process, so run this group alone.
pub fn run_128() -> Outcome {
    let (u, seconds) = ours(Brusselator { side: 128 }, NODES, OUR_TOLERANCE, 2)?;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap_or("unknown");
    println!(
        "  128 x 128 on two threads: u(0, 0) = {:.6} in {}, with at most {}",
        u[0],
        Seconds(seconds),
        peak.trim()
    );
    Ok(())
}

pub fn run_tolerances() -> Outcome {
    let model = Brusselator { side: 32 };
    let error = reference(model)?;
    let print = |name: &str, tolerance: f64, run: Timed| {
        println!(
            "  {name}, tolerance {tolerance:.1e}: error {:.1e} in {}",
            error(&run),
            Seconds(run.1)
        );
    };
    for tolerance in crate::contest::tolerances(8, 9) {
        print("diffsol BDF", tolerance, peer_alone(model, tolerance)?);
    }
    for tolerance in crate::contest::tolerances(4, 6) {
        print(
            "paratime Radau",
            tolerance,
            ours(model, NODES, tolerance, 1)?,
        );
    }
    Ok(())
}
