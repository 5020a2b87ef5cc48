//! Criterion benchmarks of every driver and sweeper, to compare one version with another.
//!
//! `cargo bench --bench criterion -- FILTER`. Drivers run in the global rayon pool, whose size
//! `RAYON_NUM_THREADS` sets. The manual's figures come from `ratios`.

mod drivers;
mod sweepers;

use std::time::Duration;

use criterion::Criterion;

type Outcome = Result<(), paratime::Error>;

fn main() -> Outcome {
    let mut criterion = Criterion::default()
        .sample_size(30)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    drivers::lorenz(&mut criterion)?;
    drivers::fisher(&mut criterion)?;
    sweepers::all(&mut criterion)?;
    criterion.final_summary();
    Ok(())
}
