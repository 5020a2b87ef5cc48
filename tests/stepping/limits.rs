//! Sizes beyond the limits are refused before memory is asked for.

use std::process::Command;

use paratime::limits::*;
use paratime::models::{Burgers, GrayScott, Heat};
use paratime::prelude::*;
use paratime::space::PeriodicGrid;

use crate::Rhs;
use crate::kinds::{Setting, high_order};

/// Half of the largest dense Jacobian.
const CAP_BYTES: usize = 256 << 20;
/// Set in the process that runs under the cap.
const CAPPED: &str = "PARATIME_TEST_CAPPED";

#[track_caller]
fn assert_states<T>(limit: usize, result: Result<T, Error>) {
    let error = result.map(drop).unwrap_err();
    assert!(
        matches!(error.root(), Error::InvalidSetting { .. }),
        "{error}"
    );
    assert!(error.to_string().contains(&limit.to_string()), "{error}");
}

fn beyond(limit: usize) -> [usize; 3] {
    [limit + 1, limit.saturating_mul(1000), usize::MAX]
}

fn assert_all_are_refused() {
    let f: Rhs = &|_, u, du| du.iter_mut().zip(u).for_each(|(du, u)| *du = -u);
    for nodes in beyond(MAX_NODES) {
        assert_states(MAX_NODES, Collocation::new(Nodes::RadauRight, nodes));
    }
    for steps in beyond(MAX_STEPS) {
        for method in high_order(f, &[Setting::Steps(steps), Setting::MaxSteps(steps)]) {
            assert_states(
                MAX_STEPS,
                method.unwrap().propagate(0.0, 1.0, &mut vec![1.0]),
            );
        }
    }
    for slices in beyond(MAX_SLICES) {
        assert_states(MAX_SLICES, TimeGrid::uniform(0.0, 1.0, slices));
    }
    for slices in [MAX_HELD_SLICES + 1, MAX_SLICES] {
        let method = || RungeKutta::new(Rk4, f).boxed();
        let grid = TimeGrid::uniform(0.0, 1.0, slices).unwrap();
        let result = Parareal::new(method(), method()).solve(&grid, vec![1.0]);
        assert_states(MAX_HELD_SLICES, result.map_err(Error::from));
    }
    for points in beyond(MAX_GRID_POINTS) {
        assert_states(MAX_GRID_POINTS, PeriodicGrid::line(points, 1.0));
        assert_states(MAX_GRID_POINTS, PeriodicGrid::plane([points; 2], [1.0; 2]));
        assert_states(MAX_GRID_POINTS, Heat::new(points, 1.0));
        assert_states(MAX_GRID_POINTS, Burgers::new(points, 1.0));
        assert_states(MAX_GRID_POINTS, GrayScott::new(points));
    }
    for unknowns in [MAX_JACOBIAN_ENTRIES.isqrt() + 1, 100_000] {
        let radau = AdaptiveRadau::new(Newton::new(f), 3).unwrap();
        for mut method in [Dirk::new(Sdirk4, Newton::new(f)).boxed(), radau.boxed()] {
            let result = method.propagate(0.0, 1.0, &mut vec![1.0; unknowns]);
            assert_states(MAX_JACOBIAN_ENTRIES, result);
        }
    }
}

#[test]
fn sizes_beyond_the_limits_are_refused_under_a_memory_cap() {
    if std::env::var_os(CAPPED).is_some() {
        // Only Linux is sure to enforce the cap.
        let is_capped = std::hint::black_box(&mut Vec::<u8>::new())
            .try_reserve(CAP_BYTES)
            .is_err();
        assert!(is_capped || !cfg!(target_os = "linux"));
        return assert_all_are_refused();
    }
    let output = Command::new("sh")
        .arg("-c")
        .arg(format!(
            "ulimit -v {}; exec \"$0\" limits::",
            CAP_BYTES >> 10
        ))
        .arg(std::env::current_exe().unwrap())
        // Each thread takes address space for its stack and its arena.
        .envs([
            (CAPPED, "1"),
            ("RAYON_NUM_THREADS", "2"),
            ("MALLOC_ARENA_MAX", "1"),
        ])
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && report.contains(" 1 passed"),
        "{output:?}"
    );
}
