//! The drivers on real MPI ranks. Each test starts itself again under `mpirun`.

// The suite for threads uses the rest.
#[allow(dead_code)]
#[path = "../drivers/cases.rs"]
mod cases;
mod contenders;
mod failures;
mod paradiag;
mod recovery;
mod results;
mod space_time;
mod threads;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;

use paratime::mpi::topology::SimpleCommunicator;
use paratime::mpi::traits::Communicator;
use paratime::mpi::{Threading, initialize_with_threading};

type World = SimpleCommunicator;

/// Runs `body` on each count of ranks, under a time limit.
fn on_ranks(counts: &[usize], body: impl FnOnce(&World)) {
    on_ranks_at(Threading::Funneled, counts, body);
}

fn on_ranks_at(level: Threading, counts: &[usize], body: impl FnOnce(&World)) {
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_some() {
        let (universe, _) = initialize_with_threading(level).unwrap();
        let world = universe.world();
        if catch_unwind(AssertUnwindSafe(|| body(&world))).is_err() {
            world.abort(1);
        }
        return;
    }
    let thread = std::thread::current();
    for ranks in counts {
        let output = Command::new("mpirun")
            .args([
                "--allow-run-as-root",
                "--oversubscribe",
                "--bind-to",
                "none",
            ])
            .args([
                "--mca",
                "btl",
                "self,vader",
                "--mca",
                "mpi_yield_when_idle",
                "1",
            ])
            .args(["--timeout", "120", "-np", &ranks.to_string()])
            .arg(std::env::current_exe().unwrap())
            .args(["--exact", "--nocapture", thread.name().unwrap()])
            .output()
            .expect("these tests need Open MPI's mpirun");
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(
            output.status.success() && report.matches("1 passed").count() == *ranks,
            "on {ranks} ranks:\n{report}\n{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}
