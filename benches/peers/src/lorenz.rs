//! The Lorenz system to T = 10, against ode_solvers. Errors are in the 2-norm at the end.

use std::hint::black_box;

use ode_solvers::dop_shared::OutputType;
use ode_solvers::{System, Vector3};
use paratime::models::Lorenz;
use paratime::prelude::*;

use crate::common::Plot;
use crate::contest::{Series, race, tolerances};
use crate::measure::Target::{AtLeast, Unset};
use crate::measure::{Outcome, compare, pool};

type Point = [f64; 3];

const END: f64 = 10.0;
/// From a computation in 40 digits.
const EXACT: Point = [
    8.770_633_692_132_103,
    13.384_602_495_274_2,
    19.758_764_727_359_807,
];

fn start() -> Point {
    black_box(Lorenz.initial_value())
}

fn error(u: Point) -> f64 {
    (u[0] - EXACT[0])
        .hypot(u[1] - EXACT[1])
        .hypot(u[2] - EXACT[2])
}

struct PeerLorenz;

impl System<f64, Vector3<f64>> for PeerLorenz {
    #[inline(always)]
    fn system(&self, _t: f64, u: &Vector3<f64>, du: &mut Vector3<f64>) {
        let [x, y, z] = [u[0], u[1], u[2]];
        *du = Vector3::new(10.0 * (y - x), x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z);
    }
}

fn last_error(states: &[Vector3<f64>]) -> Outcome<f64> {
    Ok(error((*states.last().ok_or("no output")?).into()))
}

fn serial_error(mut method: impl Propagator<Point>) -> Outcome<f64> {
    let mut u = start();
    method.propagate(0.0, END, &mut u)?;
    Ok(error(u))
}

pub fn run() -> Outcome {
    fixed_steps()?;
    let (peers, serial) = (peers(), serial());
    for error in [1e-6, 1e-8] {
        // The peer's methods are adaptive, so ours that are get a row of their own.
        for (kind, ours) in [("adaptive", &serial[..2]), ("any method", &serial)] {
            let label = format!("ode_solvers / paratime on one thread, {kind}");
            race(&label, [&peers, ours], error, AtLeast(1.0))?;
        }
    }
    // A program that solves often enters its pool once.
    for (threads, target) in [(1, Unset), (2, AtLeast(1.0))] {
        pool(threads)?.install(|| {
            let (peers, serial, parallel) = (self::peers(), self::serial(), parareal()?);
            let label = |other: &str| format!("{other} / Parareal in a pool of {threads}");
            race(&label("ode_solvers"), [&peers, &parallel], 1e-6, target)?;
            race(&label("paratime serial"), [&serial, &parallel], 1e-6, Unset)
        })?;
    }
    let plot = Plot::new(
        "Lorenz to T = 10, one thread",
        "error at the end",
        "time (µs)",
    );
    let plot = plot.log_x().log_y().x_range(1e-10..1e-2);
    peers
        .iter()
        .chain(&serial)
        .fold(plot, |plot, series| series.draw(plot))
        .save("peers_lorenz")
}

fn fixed_steps() -> Outcome {
    // A power of two, so that both sides count the same steps.
    const STEPS: usize = 1 << 14;
    let peer = || {
        let mut solver =
            ode_solvers::Rk4::new(PeerLorenz, 0.0, start().into(), END, END / STEPS as f64);
        solver.integrate()?;
        last_error(solver.y_out())
    };
    let ours = || serial_error(RungeKutta::new(Rk4, Lorenz).steps(STEPS));
    let errors = [peer()?, ours()?];
    if (errors[0] / errors[1] - 1.0).abs() > 0.02 {
        return Err(format!("the errors of RK4 differ: {errors:?}").into());
    }
    compare(peer, ours)?.report("RK4, 16,384 steps: ode_solvers / paratime", AtLeast(2.3));
    Ok(())
}

fn peers() -> Vec<Series<'static>> {
    let (mut dop853, mut dopri5) = (
        Series::new("ode_solvers Dop853"),
        Series::new("ode_solvers Dopri5"),
    );
    // Sparse output, so that no dense output is computed.
    macro_rules! solve {
        ($method:ident, $tolerance:expr) => {
            move || {
                let u = start().into();
                let mut solver =
                    ode_solvers::$method::new(PeerLorenz, 0.0, END, END, u, $tolerance, $tolerance);
                solver.set_output(OutputType::Sparse);
                solver.integrate()?;
                last_error(solver.y_out())
            }
        };
    }
    for tolerance in tolerances(6, 15) {
        dop853.add(
            format!("tolerance {tolerance:.1e}"),
            solve!(Dop853, tolerance),
        );
        dopri5.add(
            format!("tolerance {tolerance:.1e}"),
            solve!(Dopri5, tolerance),
        );
    }
    vec![dop853, dopri5]
}

/// The two adaptive methods, then those with fixed steps.
fn serial() -> Vec<Series<'static>> {
    fn adaptive(name: &str, method: impl Embedded) -> Series<'static> {
        let mut series = Series::new(name);
        for tolerance in tolerances(6, 15) {
            let solver = AdaptiveRungeKutta::new(method.clone(), Lorenz);
            let solver = solver.tolerance(tolerance).relative_tolerance(tolerance);
            series.add(format!("tolerance {tolerance:.1e}"), move || {
                serial_error(solver.clone())
            });
        }
        series
    }
    fn fixed(name: &str, method: impl Explicit) -> Series<'static> {
        let mut series = Series::new(name);
        for steps in (0..36).map(|n| (170.0 * 1.08_f64.powi(n)) as usize) {
            let solver = RungeKutta::new(method.clone(), Lorenz).steps(steps);
            series.add(format!("{steps} steps"), move || {
                serial_error(solver.clone())
            });
        }
        series
    }
    vec![
        adaptive("paratime Dop853", Dop853),
        adaptive("paratime Dopri5", Dopri5),
        fixed("paratime Dop853, fixed steps", Dop853),
        fixed("paratime Rk8, fixed steps", Rk8),
    ]
}

/// One series per choice of coarse method, slices and fine steps, over the iteration count.
fn parareal() -> Outcome<Vec<Series<'static>>> {
    fn family(coarse: impl Explicit, slices: &[usize], all: &mut Vec<Series<'static>>) -> Outcome {
        for (&slices, total) in slices
            .iter()
            .flat_map(|n| [448, 576, 768].map(|total: usize| (n, total)))
        {
            let (steps, name) = (total.div_ceil(slices), coarse.tableau().name());
            let mut series = Series::new(&format!(
                "{slices} slices, coarse {name}, fine Dop853 x{steps}"
            ));
            for iterations in 1..=13 {
                let grid = TimeGrid::uniform(0.0, END, slices)?;
                let coarse = RungeKutta::new(coarse.clone(), Lorenz);
                let driver = Parareal::new(coarse, RungeKutta::new(Dop853, Lorenz).steps(steps));
                let driver = driver.iterations(iterations).keep(Keep::Ends);
                let solve = move || Ok(error(*driver.solve(&grid, start())?.end()));
                series.add(format!("{iterations} iterations"), solve);
            }
            all.push(series);
        }
        Ok(())
    }
    let mut all = Vec::new();
    family(Dopri5, &[96, 128, 192], &mut all)?;
    family(Dop853, &[64, 96, 128, 160], &mut all)?;
    Ok(all)
}
