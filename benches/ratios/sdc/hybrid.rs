//! Parareal/SDC: its critical path, its lanes, its threads and its coarse grid.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use paratime::analysis::CostModel;
use paratime::models::{Burgers, Lorenz};
use paratime::prelude::*;
use paratime::space::SpectralTransfer;

use crate::measure::{Comparison, Outcome, compare, pool, report, seconds};

type Hybrid<F, S = [f64; 3]> =
    PararealSdc<ExplicitSweeper<Rk4, F, S>, ExplicitSweeper<Euler, F, S>, S>;

pub fn run() -> Outcome {
    critical_path()?;
    lanes()?;
    burgers()?;
    sleeping_workers()
}

fn lorenz_driver<F: Ode<[f64; 3]> + Clone>(coarse: F, fine: F) -> Outcome<Hybrid<F>> {
    let coarse = ExplicitSweeper::new(Rk4, coarse, Collocation::new(Nodes::Lobatto, 2)?);
    let fine = ExplicitSweeper::new(Euler, fine, Collocation::new(Nodes::Lobatto, 9)?);
    Ok(PararealSdc::new(coarse, fine))
}

/// Lorenz, counting its calls and taking its time.
#[derive(Clone, Copy)]
struct Instrumented<'a>(&'a AtomicUsize, Duration);

impl Ode<[f64; 3]> for Instrumented<'_> {
    fn rhs(&mut self, t: f64, u: &[f64; 3], du: &mut [f64; 3]) -> Result<(), Error> {
        self.0.fetch_add(1, Ordering::Relaxed);
        std::thread::sleep(self.1);
        Lorenz.rhs(t, u, du)
    }
}

/// The calls of f that a pipelined run to an error of 1e-6 waits for: all those of the predictor,
/// and those of the last slice in each iteration.
fn calls_to_converge(driver: impl Driver<[f64; 3]> + Clone, calls: &AtomicUsize) -> Outcome<usize> {
    const SLICES: usize = 180;
    const EXACT: [f64; 3] = [8.770633692133103, 13.3846024952742, 19.75876472735981];
    let grid = TimeGrid::uniform(0.0, 10.0, SLICES)?;
    let mut predictor = 0;
    for iterations in 0..30 {
        calls.store(0, Ordering::Relaxed);
        let solution = driver
            .clone()
            .iterations(iterations)
            .solve(&grid, Lorenz.initial_value())?;
        let total = calls.load(Ordering::Relaxed);
        let squares = solution
            .end()
            .iter()
            .zip(EXACT)
            .map(|(u, v)| (u - v).powi(2));
        if iterations == 0 {
            predictor = total;
        } else if squares.sum::<f64>().sqrt() < 1e-6 {
            // Every visit of a slice costs alike, and exact slices are not visited.
            return Ok(predictor + iterations * (total - predictor).div_ceil(solution.work().fine));
        }
    }
    Err("no convergence".into())
}

fn critical_path() -> Outcome {
    let calls = AtomicUsize::new(0);
    let f = Instrumented(&calls, Duration::ZERO);
    let hybrid = calls_to_converge(lorenz_driver(f, f)?, &calls)?;
    let parareal = Parareal::new(RungeKutta::new(Rk4, f), RungeKutta::new(Rk8, f).steps(8));
    let parareal = calls_to_converge(parareal, &calls)?;
    let label = "Lorenz to 1e-6, critical calls of f, Parareal/SDC / Parareal with RK8";
    let ratio = hybrid as f64 / parareal as f64;
    report(label, ratio, &format!("{hybrid} / {parareal}"));
    Ok(())
}

fn lanes() -> Outcome {
    fn off_and_on<F: Ode<[f64; 3]> + Clone + Send + Sync>(
        f: F,
        sweeps: usize,
    ) -> Outcome<Comparison> {
        let (one, grid) = (pool(1)?, TimeGrid::uniform(0.0, 10.0, 192)?);
        let driver = lorenz_driver(f.clone(), f)?
            .fine_sweeps(sweeps)
            .iterations(11);
        let (off, on) = (driver.clone().lanes(Lanes::Off), driver);
        let run = || Run::new(Lorenz.initial_value()).pool(&one);
        compare(
            || off.solve_with(&grid, run()),
            || on.solve_with(&grid, run()),
        )
    }
    let (single, many) = (off_and_on(Lorenz, 1)?, off_and_on(Lorenz, 9)?);
    Comparison::of(many.first - single.first, many.second - single.second)
        .report("Lorenz, 8 more fine sweeps per iteration, no lanes / lanes");
    single.report("Lorenz, a whole Parareal/SDC run, no lanes / lanes");
    let pendulum = |_t: f64, u: &[f64; 3], du: &mut [f64; 3]| *du = [u[1], -u[0].sin(), 1.0];
    let opaque: fn(f64, &[f64; 3], &mut [f64; 3]) = |_t, u, du| *du = [u[1], -u[0], 1.0];
    for (name, times) in [
        ("a sine in f", off_and_on(pendulum, 1)?),
        ("f behind a pointer", off_and_on(black_box(opaque), 1)?),
    ] {
        let label = format!("{name}, a whole Parareal/SDC run, lanes / no lanes");
        Comparison::of(times.second, times.first).report(&label);
    }
    Ok(())
}

fn burgers() -> Outcome {
    let (full, quarter) = (Burgers::new(4096, 0.02)?, Burgers::new(1024, 0.02)?);
    let sweeper = |model: &Burgers, nodes| {
        let rule = Collocation::new(Nodes::Lobatto, nodes)?;
        ImexSweeper::new(model.split(), rule, QDelta::ImplicitEuler)
    };
    let (one, two, grid) = (pool(1)?, pool(2)?, TimeGrid::uniform(0.0, 0.25, 64)?);
    let run = |pool| Run::new(full.initial_value()).pool(pool);
    let driver = PararealSdc::new(sweeper(&full, 3)?, sweeper(&full, 7)?).iterations(4);
    compare(
        || driver.solve_with(&grid, run(&one)),
        || driver.solve_with(&grid, run(&two)),
    )?
    .report("Burgers on 4,096 points, 64 slices, 1 / 2 threads");

    // With no iterations, a run is one coarse sweep over all slices.
    let on_full = driver.iterations(0).keep(Keep::Ends);
    let on_quarter = PararealSdc::new(sweeper(&quarter, 3)?, sweeper(&quarter, 7)?)
        .iterations(0)
        .keep(Keep::Ends);
    let transferred = PararealSdc::new(sweeper(&quarter, 3)?, sweeper(&full, 7)?)
        .transfer(SpectralTransfer::new(&quarter.grid(), &full.grid())?)
        .iterations(0)
        .keep(Keep::Ends);
    let full_sweep = || on_full.solve_with(&grid, run(&one));
    compare(
        || on_quarter.solve_with(&grid, Run::new(quarter.initial_value()).pool(&one)),
        full_sweep,
    )?
    .report("Burgers, the coarse sweep on 1,024 / 4,096 points");
    compare(|| transferred.solve_with(&grid, run(&one)), full_sweep)?
        .report("Burgers, the same with the spectral transfer of each start and end");
    Ok(())
}

fn sleeping_workers() -> Outcome {
    const SLICES: usize = 32;
    const ITERATIONS: usize = 6;
    let calls = AtomicUsize::new(0);
    let mut f = Instrumented(&calls, Duration::from_millis(1));
    let (workers, grid) = (pool(SLICES)?, TimeGrid::uniform(0.0, 1.0, SLICES)?);
    let driver = lorenz_driver(f, f)?
        .lanes(Lanes::Off)
        .iterations(ITERATIONS);
    let call = seconds(|| f.rhs(0.0, &[0.0; 3], &mut [0.0; 3]))?;
    let measured =
        seconds(|| driver.solve_with(&grid, Run::new(Lorenz.initial_value()).pool(&workers)))?;
    // A fine phase calls f on 9 nodes twice, and at the 3 times of the coarse step.
    let model = CostModel::sdc(4.0 * call, 21.0 * call, 1)?.cost(SLICES, ITERATIONS);
    Comparison::of(measured, model).report("Parareal/SDC on 32 sleeping workers / pipelined model");
    Ok(())
}
