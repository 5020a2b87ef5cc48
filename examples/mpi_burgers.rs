//! Parareal on the viscous Burgers equation, across MPI ranks.
//!
//! ```text
//! cargo build --release --features mpi --example mpi_burgers
//! RAYON_NUM_THREADS=1 mpirun -np 2 target/release/examples/mpi_burgers
//! ```

mod common;

use std::time::Instant;

use clap::Parser;
use common::{Outcome, Plot};
use paratime::models::Burgers;
use paratime::mpi::traits::Communicator;
use paratime::mpi::{Threading, initialize_with_threading};
use paratime::prelude::*;

/// Solves the viscous Burgers equation to t = 1 on all ranks.
#[derive(Parser)]
struct Arguments {
    /// Points in space.
    #[arg(long, default_value_t = 512)]
    points: usize,
    /// Time slices, shared out among the ranks.
    #[arg(long, default_value_t = 128)]
    slices: usize,
    /// Fine steps per slice.
    #[arg(long, default_value_t = 100)]
    fine_steps: usize,
}

fn main() -> Outcome {
    let arguments = Arguments::parse();
    let (universe, _) = initialize_with_threading(Threading::Funneled).ok_or("MPI is in use")?;
    let world = universe.world();

    let model = Burgers::new(arguments.points, 0.02)?;
    let coarse = Imex::new(Ars222, model.split());
    let fine = coarse.clone().steps(arguments.fine_steps);
    let keep = Keep::Every(arguments.slices.div_ceil(4));
    let driver = Parareal::new(coarse, fine).tolerance(1e-8).keep(keep);
    let grid = TimeGrid::uniform(0.0, 1.0, arguments.slices)?;

    let start = Instant::now();
    let solution = driver.solve_distributed(&world, &grid, model.initial_value())?;
    let elapsed = start.elapsed();
    let Some(whole) = solution.gather_to(&world, 0)? else {
        return Ok(());
    };

    let threads = paratime::rayon::current_num_threads();
    println!("{} ranks of {threads} threads: {elapsed:.2?}", world.size());
    println!("iteration  largest change");
    for (index, change) in whole.changes().iter().enumerate() {
        println!("{:>9}  {change:.2e}", index + 1);
    }
    let x = model.grid().sample(|[x]| x);
    let mut plot = Plot::new("Viscous Burgers over MPI", "x", "u");
    for (t, u) in whole.times().iter().zip(whole.states()) {
        plot = plot.line(
            &format!("t = {t:.2}"),
            x.iter().copied().zip(u.iter().copied()),
        );
    }
    plot.save("mpi_burgers")
}
