//! MGRIT's threads, overhead, memory and lanes, and the two-level schedule.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use paratime::analysis::{Schedule, two_level_solves};
use paratime::models::{ForcedHeat, Lorenz};
use paratime::prelude::*;

use crate::measure::{Comparison, Outcome, Stopwatch, compare, pool, report, seconds};

pub fn run() -> Outcome {
    heat()?;
    memory()?;
    sleeping_solves()?;
    sleeping_cycles()?;
    pool(1)?.install(lanes)
}

fn heat() -> Outcome {
    let (model, grid) = (ForcedHeat::new(1023)?, TimeGrid::uniform(0.0, 1.0, 2048)?);
    let (u0, step) = (model.initial_value(), Dirk::new(BackwardEuler, model));
    let (one, two) = (pool(1)?, pool(2)?);
    let driver = Mgrit::new(step.clone().boxed()).tolerance(1e-8);
    let on =
        |pool| -> Outcome<_> { Ok(driver.solve_with(&grid, Run::new(u0.clone()).pool(pool))?) };
    let label = "MGRIT on heat, 1,023 points, 2,048 steps: one thread / two";
    compare(|| on(&one), || on(&two))?.report(label);

    let mut serial = step.clone().steps(grid.slices());
    let serially = || Ok(serial.propagate(0.0, 1.0, black_box(&mut u0.clone()))?);
    let label = "the same on one thread / serial stepping";
    compare(|| on(&one), serially)?.report(label);

    for factor in [8, 4] {
        let clock = Stopwatch::default();
        let driver = Mgrit::new(clock.time(step.clone()).boxed());
        let driver = driver.coarsening(factor).tolerance(1e-8);
        let share = clock.share_of(|| driver.solve_with(&grid, Run::new(u0.clone()).pool(&one)))?;
        let label = format!("the same: time in the steps / in all, factor {factor}");
        report(&label, share, "");
    }
    Ok(())
}

/// A number whose copies can be counted.
#[derive(Clone)]
struct Counted(f64, Arc<()>);

impl Flat for Counted {
    type Scalar = f64;

    fn scalars(&self) -> &[f64] {
        std::slice::from_ref(&self.0)
    }
    fn scalars_mut(&mut self) -> &mut [f64] {
        std::slice::from_mut(&mut self.0)
    }
}

fn memory() -> Outcome {
    let held = |factor: usize| -> Outcome<f64> {
        let most = AtomicU64::new(0);
        let decay = from_fn(|t0: f64, t1: f64, u: &mut Counted| {
            most.fetch_max(Arc::strong_count(&u.1) as u64, Relaxed);
            u.0 /= 1.0 + (t1 - t0);
            Ok(())
        });
        let grid = TimeGrid::uniform(0.0, 1.0, 16_384)?;
        let driver = Mgrit::new(decay).coarsening(factor);
        driver.solve(&grid, Counted(1.0, Arc::new(())))?;
        Ok(most.load(Relaxed) as f64)
    };
    let (many, few) = (held(4)?, held(32)?);
    let label = "MGRIT's states on 16,384 steps: coarsening by 4 / by 32";
    report(label, many / few, &format!("{many} / {few}"));
    Ok(())
}

/// u′ = −u, whose solves sleep. They need no core, so every slice can have a thread.
fn sleeper(nap: Duration) -> impl Implicit<f64> + Clone + Send {
    with_solver(
        |_: f64, u: &f64, du: &mut f64| *du = -u,
        move |_: f64, h: f64, b: &f64, u: &mut f64| {
            std::thread::sleep(nap);
            *u = b / (1.0 + h);
            Ok(())
        },
    )
}

/// What the schedule of the cycles allows, whatever the cores and the memory do.
fn sleeping_cycles() -> Outcome {
    fn speedup(name: &str, driver: impl Driver<f64>) -> Outcome {
        let (grid, driver) = (TimeGrid::uniform(0.0, 1.0, 256)?, driver.iterations(2));
        let (one, two) = (pool(1)?, pool(2)?);
        let on = |pool| driver.solve_with(&grid, Run::new(1.0).pool(pool));
        let label = format!("{name} on 256 sleeping steps: one thread / two");
        compare(|| on(&one), || on(&two))?.report(&label);
        Ok(())
    }
    let problem = sleeper(Duration::from_micros(100));
    speedup(
        "MGRIT",
        Mgrit::new(Dirk::new(BackwardEuler, problem.clone())),
    )?;
    speedup("FAS cycles", Multilevel::new(problem))
}

fn sleeping_solves() -> Outcome {
    let mut problem = sleeper(Duration::from_millis(5));
    let solve = seconds(|| problem.solve(0.0, 1.0, &1.0, &mut 1.0))?;
    for (slices, steps, iterations) in [(2, 8, 2), (4, 4, 2), (8, 2, 2), (8, 8, 3)] {
        let (grid, threads) = (TimeGrid::uniform(0.0, 1.0, slices)?, pool(slices + 1)?);
        let driver = PredictorCorrector::new(problem.clone(), steps).iterations(iterations);
        let time = seconds(|| driver.solve_with(&grid, Run::new(1.0).pool(&threads)))?;
        let solves = two_level_solves(Schedule::Pipelined, slices, steps, iterations);
        let label = format!(
            "sleeping solves / the paper's {solves}: P = {slices}, p = {steps}, k = {iterations}"
        );
        Comparison::of(time, solves as f64 * solve).report(&label);
    }
    Ok(())
}

/// Times three cycles with the first choice of lanes against the second.
fn cycles_in_lanes(
    f: impl Ode<[f64; 3]> + Clone + Send,
    (steps, factor): (usize, usize),
    choices: [Lanes; 2],
) -> Outcome<Comparison> {
    let grid = TimeGrid::uniform(0.0, 0.1, 16_384)?;
    let [first, second] = choices.map(|lanes| {
        let step = RungeKutta::new(Rk4, f.clone()).lanes(lanes);
        let driver = Mgrit::new(step.clone().steps(steps)).coarse(step);
        driver.coarsening(factor).iterations(3)
    });
    let u0 = Lorenz.initial_value();
    compare(|| first.solve(&grid, u0), || second.solve(&grid, u0))
}

type Opaque = dyn Fn(f64, &[f64; 3], &mut [f64; 3]) + Sync;

fn lanes() -> Outcome {
    for (steps, factor) in [(1, 8), (1, 2), (8, 8)] {
        let label =
            format!("MGRIT on Lorenz without / with lanes: {steps} x RK4 a slice, factor {factor}");
        cycles_in_lanes(Lorenz, (steps, factor), [Lanes::Off, Lanes::Widest])?.report(&label);
    }
    let sine = |_: f64, u: &[f64; 3], du: &mut [f64; 3]| *du = [u[1], -u[0].sin(), -u[2]];
    let opaque = black_box::<&Opaque>(&|_, u, du| *du = [u[1], -u[0], -u[2]]);
    let choices = [Lanes::Widest, Lanes::Off];
    for (name, comparison) in [
        ("a sine in f", cycles_in_lanes(sine, (1, 8), choices)?),
        ("a boxed f", cycles_in_lanes(opaque, (1, 8), choices)?),
    ] {
        comparison.report(&format!("MGRIT with / without lanes, {name}"));
    }
    Ok(())
}
