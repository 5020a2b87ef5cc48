//! HIRES to t = 321.8122, against diffsol and differential-equations. Errors are in the max norm at
//! the end.
//!
//! Every side gets the exact Jacobian in the form that it asks for, and builds its problem and its
//! solver inside the clock.

use std::hint::black_box;
use std::ops::IndexMut;

use differential_equations::prelude as de;
use diffsol::{
    NalgebraLU, NalgebraMat, OdeBuilder, OdeEquationsImplicit, OdeSolverMethod, OdeSolverProblem,
    OdeSolverStopReason, Vector,
};
use paratime::models::Hires;
use paratime::prelude::*;

use crate::common::Plot;
use crate::contest::{Series, race, tolerances};
use crate::measure::Outcome;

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

/// ∂f/∂u · v, which is how diffsol takes a Jacobian. f is affine but for the term 280 u₅ u₇.
#[inline]
fn jacobian_times(u: &Amounts, v: &Amounts) -> Amounts {
    let binding = 280.0 * (u[5] * v[7] + u[7] * v[5]);
    [
        -1.71 * v[0] + 0.43 * v[1] + 8.32 * v[2],
        1.71 * v[0] - 8.75 * v[1],
        -10.03 * v[2] + 0.43 * v[3] + 0.035 * v[4],
        8.32 * v[1] + 1.71 * v[2] - 1.12 * v[3],
        -1.745 * v[4] + 0.43 * v[5] + 0.43 * v[6],
        -binding + 0.69 * v[3] + 1.71 * v[4] - 0.43 * v[5] + 0.69 * v[6],
        binding - 1.81 * v[6],
        1.81 * v[6] - binding,
    ]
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
        product.copy_from_slice(&jacobian_times(&amounts(u), &amounts(v)));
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

/// HIRES for differential-equations.
struct Peer;

impl de::ODE<f64, Amounts> for Peer {
    #[inline]
    fn diff(&self, t: f64, u: &Amounts, du: &mut Amounts) {
        // HIRES cannot fail.
        let _ = Hires.rhs(t, u, du);
    }

    fn jacobian(&self, _t: f64, u: &Amounts, jacobian: &mut de::Matrix<f64>) {
        write_jacobian(u, jacobian);
    }
}

fn write_jacobian(u: &Amounts, jacobian: &mut impl IndexMut<(usize, usize), Output = f64>) {
    for (i, row) in Hires.jacobian(u).into_iter().enumerate() {
        (0..8).for_each(|k| jacobian[(i, k)] = row[k]);
    }
}

/// A solver from the absolute and the relative tolerance to the end value.
type Solver = (&'static str, fn(f64, f64) -> Outcome<Amounts>);

fn start() -> Amounts {
    black_box(Hires.initial_value())
}

macro_rules! diffsol {
    ($method:ident) => {
        |absolute, relative| {
            let problem = peer_problem(0.0, start(), absolute, relative)?;
            peer_solve(problem.$method::<NalgebraLU<f64>>()?, END)
        }
    };
}

macro_rules! differential_equations {
    ($method:expr) => {
        |absolute, relative| {
            let method = $method.atol(absolute).rtol(relative).max_steps(20_000);
            let solution = de::IVP::ode(&Peer, 0.0, END, start())
                .method(method)
                .solve();
            let solution = solution.map_err(|error| format!("{error:?}"))?;
            Ok(*solution.y.last().ok_or("no output")?)
        }
    };
}

fn radau<const NODES: usize>(absolute: f64, relative: f64) -> Outcome<Amounts> {
    let problem = Newton::new(Hires).jacobian(|_, u, jacobian| write_jacobian(u, jacobian));
    let (method, mut u) = (AdaptiveRadau::new(problem, NODES)?, start());
    let mut method = method.tolerance(absolute).relative_tolerance(relative);
    method.propagate(0.0, END, &mut u)?;
    Ok(u)
}

const DIFFSOL: [Solver; 2] = [
    ("diffsol BDF", diffsol!(bdf)),
    ("diffsol ESDIRK34", diffsol!(esdirk34)),
];
/// A Newton tolerance of 0 lets Radau5 derive it from the relative one. Its default is fixed.
const DIFFERENTIAL_EQUATIONS: [Solver; 2] = [
    (
        "differential-equations Radau5",
        differential_equations!(de::ImplicitRungeKutta::radau5().newton_tol(0.0)),
    ),
    (
        "differential-equations BDF",
        differential_equations!(de::BackwardDifferentiationFormula::adaptive()),
    ),
];
const OURS: [Solver; 3] = [
    ("paratime Radau, 3 nodes", radau::<3>),
    ("paratime Radau, 5 nodes", radau::<5>),
    ("paratime Radau, 7 nodes", radau::<7>),
];

pub fn run() -> Outcome {
    let all = [&DIFFSOL[..], &DIFFERENTIAL_EQUATIONS, &OURS].map(|solvers| {
        let scaled = |&solver: &Solver| SCALES.map(|scale| series(solver, scale));
        solvers.iter().map(scaled).collect::<Vec<_>>()
    });
    let [diffsol, others, ours] = all.each_ref().map(|side| side.as_flattened());
    for error in [1e-6, 1e-10] {
        race("diffsol / paratime", diffsol, ours, error)?;
        race("differential-equations / paratime", others, ours, error)?;
    }
    let title = "HIRES, absolute tolerance 0.01 times the relative";
    let plot = Plot::new(title, "error at the end", "time (µs)");
    let plot = plot.log_x().log_y().x_range(1e-13..1e-4);
    let plot = (all.iter().flatten()).fold(plot, |plot, scaled| scaled[1].draw(plot));
    plot.save("peers_hires")
}

fn series((name, solve): Solver, scale: f64) -> Series<'static> {
    let mut series = Series::new(name);
    for relative in tolerances(1, 14) {
        let absolute = scale * relative;
        let setting = format!("tolerances {absolute:.1e} + {relative:.1e} |u|");
        series.add(setting, move || Ok(error(&solve(absolute, relative)?)));
    }
    series
}
