//! HIRES to t = 321.8122, against diffsol. Errors are in the max norm at the end.
//!
//! Both sides get the Jacobian, and build their problem before the clock starts.

use std::cell::RefCell;
use std::hint::black_box;

use diffsol::{
    NalgebraLU, NalgebraMat, OdeBuilder, OdeEquationsImplicit, OdeSolverMethod, OdeSolverProblem,
    OdeSolverStopReason, Vector,
};
use paratime::models::Hires;
use paratime::prelude::*;

use crate::common::Plot;
use crate::contest::{Series, race, tolerances};
use crate::measure::Outcome;
use crate::measure::Target::AtMost;

pub type Amounts = [f64; 8];
type Matrix = NalgebraMat<f64>;

pub const END: f64 = 321.8122;
/// From SciPy 1.17's Radau at a relative tolerance of 1e-13.
const EXACT: Amounts = [
    7.371312573325541e-4,
    1.4424857263161596e-4,
    5.888729740967344e-5,
    1.1756513432831254e-3,
    2.386356198830966e-3,
    6.238968252741673e-3,
    2.8499983951855e-3,
    2.8500016048145197e-3,
];
/// Absolute over relative tolerances. Each side takes the best.
const SCALES: [f64; 3] = [1.0, 1e-2, 1e-4];

pub fn error(u: &Amounts) -> f64 {
    u.max_distance(&EXACT, &mut [0.0; 8])
}

fn amounts(u: &[f64]) -> Amounts {
    std::array::from_fn(|i| u[i])
}

/// HIRES from (`t0`, `u0`) for diffsol.
pub fn peer_problem(
    t0: f64,
    u0: Amounts,
    absolute: f64,
    relative: f64,
) -> Outcome<OdeSolverProblem<impl Equations>> {
    let f = |u: &[f64], _: &[f64], t: f64, du: &mut [f64]| {
        let mut slope = [f64::NAN; 8];
        // HIRES cannot fail.
        let _ = Hires.rhs(t, &amounts(u), &mut slope);
        du.copy_from_slice(&slope);
    };
    let product = |u: &[f64], _: &[f64], _: f64, v: &[f64], product: &mut [f64]| {
        let v = amounts(v);
        let row = |row: Amounts| {
            (0..8)
                .filter(|&i| row[i] != 0.0)
                .map(|i| row[i] * v[i])
                .sum::<f64>()
        };
        product.copy_from_slice(&Hires.jacobian(&amounts(u)).map(row));
    };
    let builder = OdeBuilder::<Matrix>::new()
        .t0(t0)
        .atol([absolute])
        .rtol(relative);
    let builder = builder
        .rhs_implicit(f, product)
        .init(move |_, _, u| u.copy_from_slice(&u0), 8);
    Ok(builder.build()?)
}

pub trait Equations:
    OdeEquationsImplicit<
        M = Matrix,
        V = diffsol::NalgebraVec<f64>,
        T = f64,
        C = diffsol::NalgebraContext,
    >
{
}

impl<E> Equations for E where
    E: OdeEquationsImplicit<
            M = Matrix,
            V = diffsol::NalgebraVec<f64>,
            T = f64,
            C = diffsol::NalgebraContext,
        >
{
}

/// Steps a diffsol solver to `end`, keeping no output on the way.
pub fn peer_solve<'a, E: Equations + 'a>(
    mut solver: impl OdeSolverMethod<'a, E>,
    end: f64,
) -> Outcome<Amounts> {
    solver.set_stop_time(end)?;
    while !matches!(solver.step()?, OdeSolverStopReason::TstopReached) {}
    Ok(std::array::from_fn(|i| solver.state().y.get_index(i)))
}

pub fn run() -> Outcome {
    let (mut peers, mut ours) = (Vec::new(), Vec::new());
    for scale in SCALES {
        peers.extend(peer_series(scale)?);
        for nodes in [3, 5, 7] {
            ours.push(radau_series(nodes, scale)?);
        }
    }
    race("paratime / diffsol", [&ours, &peers], 1e-6, AtMost(1.5))?;
    race("paratime / diffsol", [&ours, &peers], 1e-10, AtMost(1.0))?;
    let title = "HIRES, absolute tolerance 0.01 times the relative";
    let plot = Plot::new(title, "error at the end", "time (µs)")
        .log_x()
        .log_y()
        .x_range(1e-13..1e-4);
    let shown = peers
        .chunks(peers.len() / SCALES.len())
        .nth(1)
        .into_iter()
        .chain(ours.chunks(3).nth(1));
    shown
        .flatten()
        .fold(plot, |plot, series| series.draw(plot))
        .save("peers_hires")
}

fn setting(absolute: f64, relative: f64) -> String {
    format!("tolerances {absolute:.1e} + {relative:.1e} |u|")
}

fn peer_series(scale: f64) -> Outcome<[Series<'static>; 2]> {
    let [mut bdf, mut esdirk] = ["diffsol BDF", "diffsol ESDIRK34"].map(Series::new);
    for relative in tolerances(2, 12) {
        let absolute = scale * relative;
        let problem = || peer_problem(0.0, Hires.initial_value(), absolute, relative);
        let held = problem()?;
        bdf.add(setting(absolute, relative), move || {
            Ok(error(&peer_solve(held.bdf::<NalgebraLU<f64>>()?, END)?))
        });
        let held = problem()?;
        esdirk.add(setting(absolute, relative), move || {
            Ok(error(&peer_solve(
                held.esdirk34::<NalgebraLU<f64>>()?,
                END,
            )?))
        });
    }
    Ok([bdf, esdirk])
}

fn radau_series(nodes: usize, scale: f64) -> Outcome<Series<'static>> {
    let problem = Newton::new(Hires).jacobian(|_, u, j| {
        for (i, row) in Hires.jacobian(u).into_iter().enumerate() {
            (0..8).for_each(|k| j[(i, k)] = row[k]);
        }
    });
    let radau = AdaptiveRadau::new(problem, nodes)?;
    let mut series = Series::new(&format!("paratime Radau, {nodes} nodes"));
    for relative in tolerances(1, 10) {
        let absolute = scale * relative;
        let radau = RefCell::new(
            radau
                .clone()
                .tolerance(absolute)
                .relative_tolerance(relative),
        );
        series.add(setting(absolute, relative), move || {
            let mut u = black_box(Hires.initial_value());
            radau.borrow_mut().propagate(0.0, END, &mut u)?;
            Ok(error(&u))
        });
    }
    Ok(series)
}
