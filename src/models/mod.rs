//! The equations that the examples, tests and benchmarks share.
