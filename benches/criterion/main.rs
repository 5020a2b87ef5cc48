//! Criterion benchmarks of every driver and sweeper.

fn main() {}
