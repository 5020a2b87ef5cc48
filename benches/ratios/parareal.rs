//! The speed of Parareal and of the engine under it.

use std::hint::black_box;
use std::time::Duration;

use paratime::models::{Burgers, Lorenz};
use paratime::prelude::*;

use crate::measure::{Comparison, Outcome, Stopwatch, compare, pool, report, seconds, sleeper};
use crate::stepping::hand_step;

type Point = [f64; 3];

const SLICES: usize = 180;
const FINE_STEPS: usize = 80;
const ITERATIONS: usize = 10;

pub fn run() -> Outcome {
    lorenz()?;
    threads()?;
    scaling()
}

/// Scalar Parareal that skips the slices which are exact.
fn by_hand(u0: Point, h: f64) -> Point {
    let fine_step = h / FINE_STEPS as f64;
    let (mut u, mut coarse, mut fine) = ([u0; SLICES + 1], [u0; SLICES], [u0; SLICES]);
    for n in 0..SLICES {
        coarse[n] = hand_step(u[n], h);
        u[n + 1] = coarse[n];
    }
    for k in 0..ITERATIONS {
        for n in k..SLICES {
            fine[n] = (0..FINE_STEPS).fold(u[n], |u, _| hand_step(u, fine_step));
        }
        for n in k..SLICES {
            let old = std::mem::replace(&mut coarse[n], hand_step(u[n], h));
            u[n + 1] = std::array::from_fn(|i| coarse[n][i] - old[i] + fine[n][i]);
        }
    }
    u[SLICES]
}

fn lorenz() -> Outcome {
    let (grid, u0) = (
        TimeGrid::uniform(0.0, 10.0, SLICES)?,
        Lorenz.initial_value(),
    );
    let (one, two) = (pool(1)?, pool(2)?);
    let step = RungeKutta::new(Rk4, Lorenz);
    let solve = |lanes: Lanes| {
        let fine = step.clone().steps(FINE_STEPS).lanes(lanes);
        let driver = Parareal::new(step.clone(), fine).iterations(ITERATIONS);
        driver.solve(&grid, black_box(u0)).map_err(Error::from)
    };
    let hand = || Ok(by_hand(black_box(u0), black_box(10.0 / SLICES as f64)));
    for (name, lanes) in [
        ("widest lanes", Lanes::Widest),
        ("AVX2", Lanes::Narrow),
        ("no lanes", Lanes::Off),
    ] {
        let label = format!("Lorenz: scalar Parareal by hand / one thread, {name}");
        one.install(|| compare(hand, || solve(lanes)))?
            .report(&label);
    }
    let mut fine = step.clone().steps(FINE_STEPS * SLICES);
    let mut serial = || {
        let mut u = black_box(u0);
        fine.propagate(0.0, 10.0, &mut u).map(|()| u)
    };
    compare(&mut serial, || two.install(|| solve(Lanes::Widest)))?
        .report("Lorenz: serial fine stepping / two threads");
    compare(&mut serial, || solve(Lanes::Widest))?
        .report("Lorenz: serial fine stepping / rayon's global pool, not bound");
    one.install(|| compare(&mut serial, || solve(Lanes::Widest)))?
        .report("Lorenz: serial fine stepping / one thread");
    Ok(())
}

fn threads() -> Outcome {
    let (one, two, many) = (pool(1)?, pool(2)?, pool(32)?);
    let model = Burgers::new(256, 0.02)?;
    let step = Imex::new(Ars222, model.split());
    let driver = Parareal::new(step.clone(), step.steps(20)).iterations(4);
    let grid = TimeGrid::uniform(0.0, 0.5, 128)?;
    let solve = |pool| driver.solve_with(&grid, Run::new(model.initial_value()).pool(pool));
    compare(|| solve(&one), || solve(&two))?
        .report("Burgers, 256 points, 128 slices: one thread / two");

    let serial = || {
        let mut fine = Imex::new(Ars222, model.split()).steps(2560);
        fine.propagate(0.0, 0.5, &mut model.initial_value())
    };
    compare(
        || one.install(|| serial().and(serial())),
        || {
            two.broadcast(|_| serial())
                .into_iter()
                .collect::<Result<(), _>>()
        },
    )?
    .report("the machine's limit, two unrelated runs: one thread / two");

    let [coarse, fine] = [2, 20].map(Duration::from_millis);
    let driver = Parareal::new(sleeper(coarse, 0.5), sleeper(fine, 0.4)).iterations(4);
    let grid = TimeGrid::uniform(0.0, 1.0, 32)?;
    let time = seconds(|| driver.solve_with(&grid, Run::new(1.0).pool(&many)))?;
    Comparison::of(time, (32 * coarse + 4 * (coarse + fine)).as_secs_f64())
        .report("32 sleeping slices on 32 threads / N G + K (G + F)");
    Ok(())
}

fn scaling() -> Outcome {
    let one = pool(1)?;
    let decay = |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        du.iter_mut().zip(u).for_each(|(du, u)| *du = -u);
    };
    let step = RungeKutta::new(Rk4, decay);
    let driver = Parareal::new(step.clone(), step.clone().steps(20)).iterations(2);
    let solve = |slices: usize, unknowns: usize| -> Outcome<Work> {
        let (grid, run) = (
            TimeGrid::uniform(0.0, 1.0, slices)?,
            Run::new(vec![1.0; unknowns]),
        );
        Ok(driver.solve_with(&grid, run.pool(&one))?.work())
    };
    compare(|| solve(10_000, 100), || solve(1_000, 100))?.report("10,000 slices / 1,000");
    compare(|| solve(8, 100_000), || solve(8, 10_000))?.report("100,000 unknowns / 10,000");

    for steps in [20, 80] {
        let clock = Stopwatch::default();
        let (coarse, fine) = (
            clock.time(step.clone()),
            clock.time(step.clone().steps(steps)),
        );
        let driver = Parareal::new(coarse, fine).iterations(3);
        let grid = TimeGrid::uniform(0.0, 1.0, 8)?;
        let run = || Run::new(vec![1.0; 1_000_000]).pool(&one);
        let share = 1.0 - clock.share_of(|| driver.solve_with(&grid, run()))?;
        let label =
            format!("a million unknowns, {steps} fine steps: Parareal's own share of the time");
        report(&label, share, "");
    }

    let spring = |_: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
    let step = RungeKutta::new(Rk4, spring);
    let driver = Parareal::new(step.clone(), step.steps(8))
        .window(64)
        .keep(Keep::Ends);
    let stream = |slices: usize| -> Outcome<_> {
        let grid = TimeGrid::uniform(0.0, 0.05 * slices as f64, slices)?;
        Ok(driver.solve_with(&grid, Run::new([1.0, 0.0]).pool(&one))?)
    };
    compare(|| stream(1_000_000), || stream(100_000))?
        .report("a window of 64: a million slices / 100,000");
    Ok(())
}
