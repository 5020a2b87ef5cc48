//! The speed over MPI, and a model for many ranks. It starts itself under `mpirun`.

// The benchmark for threads uses the rest.
#[allow(dead_code)]
#[path = "ratios/measure.rs"]
mod measure;

use std::process::Command;
use std::time::{Duration, Instant};

use measure::{Comparison, Outcome, Seconds, median, pool, seconds, sleeper};
use paratime::analysis::{CostModel, Schedule};
use paratime::models::Burgers;
use paratime::mpi::topology::SimpleCommunicator;
use paratime::mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use paratime::mpi::{Threading, initialize_with_threading};
use paratime::prelude::*;

const POINTS: usize = 1024;

fn main() -> Outcome {
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_none() {
        return [("2", "vader"), ("16", "vader"), ("16", "tcp")]
            .into_iter()
            .try_for_each(launch);
    }
    let (universe, _) = initialize_with_threading(Threading::Funneled).ok_or("MPI is in use")?;
    let world = universe.world();
    if world.size() > 2 {
        return sleeping(&world);
    }
    against_threads(&world)?;
    many_ranks(&world)
}

fn launch((ranks, transport): (&str, &str)) -> Outcome {
    println!("\n{ranks} ranks over {transport}");
    let status = Command::new("mpirun")
        .args([
            "--allow-run-as-root",
            "--oversubscribe",
            "--bind-to",
            "none",
        ])
        .args(["--mca", "btl", &format!("self,{transport}")])
        .args(["--mca", "btl_tcp_if_include", "lo", "-np", ranks])
        .arg(std::env::current_exe()?)
        .status()?;
    Ok(status.success().then_some(()).ok_or("mpirun failed")?)
}

/// Runs `work` on rank 0, while the others leave their cores to it.
fn on_first_rank<T>(world: &SimpleCommunicator, work: impl FnOnce() -> T) -> Option<T> {
    let result = (world.rank() == 0).then(work);
    let mut barrier = world.immediate_barrier();
    while let Err(pending) = barrier.test() {
        barrier = pending;
        std::thread::sleep(Duration::from_millis(2));
    }
    world.barrier();
    result
}

fn timed<T, E: Into<paratime::BoxError>>(work: impl FnOnce() -> Result<T, E>) -> Outcome<f64> {
    let start = Instant::now();
    work().map_err(Into::into)?;
    Ok(start.elapsed().as_secs_f64())
}

fn against_threads(world: &SimpleCommunicator) -> Outcome {
    let (one, two, model) = (pool(1)?, pool(2)?, Burgers::new(POINTS, 0.02)?);
    let step = Imex::new(Ars222, model.split());
    let driver = Parareal::new(step.clone(), step.steps(50));
    let grid = TimeGrid::uniform(0.0, 0.5, 64)?;
    let run = |pool| Run::new(model.initial_value()).pool(pool);
    for (name, driver) in [
        ("4 iterations", driver.clone().iterations(4)),
        ("to 1e-8", driver.tolerance(1e-8)),
    ] {
        let on_ranks = || driver.solve_distributed_with(world, &grid, run(&one));
        let (mut ranks, mut threads) = (Vec::new(), Vec::new());
        for _ in 0..15 {
            let alone = on_first_rank(world, || timed(|| driver.solve_with(&grid, run(&two))));
            threads.extend(alone.transpose()?);
            ranks.push(timed(on_ranks)?);
        }
        if world.rank() == 0 {
            let label = format!("Burgers, 1,024 points, {name}: two ranks / two threads");
            Comparison::of(median(ranks), median(threads)).report(&label);
        }
    }
    Ok(())
}

fn sleeping(world: &SimpleCommunicator) -> Outcome {
    let (one, [coarse, fine]) = (pool(1)?, [5, 100].map(Duration::from_millis));
    let driver = Parareal::new(sleeper(coarse, 0.5), sleeper(fine, 0.4)).iterations(4);
    let grid = TimeGrid::uniform(0.0, 1.0, 16)?;
    for unknowns in [1, 16_384] {
        let run = || Run::new(vec![1.0; unknowns]).pool(&one);
        let time = seconds(|| driver.solve_distributed_with(world, &grid, run()))?;
        if world.rank() == 0 {
            let label = format!("sleeping ranks, states of {unknowns} / N G + K (G + F)");
            Comparison::of(time, (16 * coarse + 4 * (coarse + fine)).as_secs_f64()).report(&label);
        }
    }
    Ok(())
}

/// One slice per rank, with the iterations of a real run and the measured costs.
fn many_ranks(world: &SimpleCommunicator) -> Outcome {
    const FINE_STEPS: usize = 1 << 16;
    let model = Burgers::new(POINTS, 0.02)?;
    let (other, mut u) = (
        world.process_at_rank(1 - world.rank()),
        model.initial_value(),
    );
    let message = seconds(|| -> Outcome {
        for turn in 0..1000 {
            match turn % 2 == world.rank() {
                true => other.send(&u[..]),
                false => drop(other.receive_into(&mut u[..])),
            }
        }
        Ok(())
    })? / 1000.0;
    let table = || -> Outcome {
        let coarse = Imex::new(Ars222, model.split());
        let mut hundred = coarse.clone().steps(100);
        let step = seconds(|| hundred.propagate(0.0, 0.01, &mut u))? / 100.0;
        println!(
            "  A model from a step of {} and a message of {}:",
            Seconds(step),
            Seconds(message)
        );
        for ranks in [64, 256, 1024, 4096] {
            let steps = FINE_STEPS / ranks;
            let driver = Parareal::new(coarse.clone(), coarse.clone().steps(steps)).tolerance(1e-8);
            let grid = TimeGrid::uniform(0.0, 1.0, ranks)?;
            let iterations = driver.solve(&grid, model.initial_value())?.iterations();
            let costs = CostModel::new(Schedule::Pipelined, step + message, step * steps as f64)?;
            let speedup = costs.speedup(ranks, iterations);
            println!("  {ranks:>6} ranks: {iterations} iterations, speedup {speedup:.1}");
        }
        Ok(())
    };
    on_first_rank(world, table).unwrap_or(Ok(()))
}
