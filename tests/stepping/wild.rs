//! Random settings, spans and states, many of them absurd.

use paratime::prelude::*;
use paratime::space::{LinearTransfer, PeriodicGrid};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::kinds::{Setting, high_order, semi_lagrangian};
use crate::{Rhs, advanced, distance};

/// A number from `usual`, or one in five times from the edges of `f64`.
fn number(usual: std::ops::Range<f64>) -> impl Strategy<Value = f64> {
    let sizes = [
        0.0,
        5e-324,
        1e-310,
        1e-160,
        1e17,
        1e160,
        f64::MAX,
        f64::INFINITY,
        f64::NAN,
    ];
    let edges: Vec<f64> = sizes.into_iter().flat_map(|size| [size, -size]).collect();
    prop_oneof![4 => usual, 1 => prop::sample::select(edges)]
}

fn setting() -> impl Strategy<Value = Setting> {
    let count = || prop_oneof![8 => 0..20_usize, 1 => Just(usize::MAX)];
    prop_oneof![
        count().prop_map(Setting::Steps),
        number(0.05..1.0).prop_map(Setting::StepSize),
        number(0.0..1e-4).prop_map(Setting::Tolerance),
        number(0.0..1e-4).prop_map(Setting::Relative),
        count().prop_map(Setting::Iterations),
        count().prop_map(Setting::MaxSteps),
        number(0.1..2.0).prop_map(Setting::MaxUpdate),
        (count(), count()).prop_map(|(lower, upper)| Setting::Banded(lower, upper)),
        Just(Setting::Linear),
        Just(Setting::Gmres),
    ]
}

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1996),
        failure_persistence: None,
        ..Config::default()
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn any_input_gives_a_finite_state_or_a_typed_error(
        mut settings in prop::collection::vec(setting(), 0..4),
        times in [number(-1.0..1.0), number(-1.0..2.0), number(-2.0..0.0)],
        start in prop::collection::vec(number(-2.0..2.0), 0..5),
        [rate, square, forcing, speed] in prop::array::uniform4(number(-2.0..2.0)),
    ) {
        let [t0, t1, t_previous] = times;
        settings.insert(0, Setting::MaxSteps(300));
        let f: Rhs = &|t, u, du| {
            for (i, du) in du.iter_mut().enumerate() {
                *du = rate * u[i] + square * u[i] * u[i / 2] + forcing * t.cos();
            }
        };
        let [fine, coarse] = [4, 2].map(|points| PeriodicGrid::line(points, 1.0).unwrap());
        let transport = |grid| semi_lagrangian(grid, speed, f, &settings);
        let transfer = LinearTransfer::new(&coarse, &fine).unwrap();
        let on_grids = [transport(coarse), CoarseGrid::new(transport(coarse), transfer).boxed()];
        let methods = high_order(f, &settings).into_iter().flatten().chain(on_grids);
        for (kind, mut method) in methods.enumerate() {
            let mut jobs = vec![Job::new(t0, t1, start.clone()), Job::new(t1, t0, start.clone())];
            method.propagate_batch(&mut jobs);
            let mut job = Job::new(t0, t1, start.clone());
            job.result = method.propagate_with_history(t0, t1, &mut job.state, t_previous, &start);
            for job in jobs.into_iter().chain([job]).filter(|job| job.result.is_ok()) {
                let inputs = [t0, t1, start.max_norm()];
                prop_assert!(inputs.max_norm().is_finite(), "kind {}", kind);
                prop_assert!(job.state.max_norm().is_finite(), "kind {}", kind);
                prop_assert_eq!(job.state.len(), start.len());
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    /// The same methods must not get by with errors. The reference is the closed form of a logistic
    /// equation.
    #[test]
    fn any_sound_input_gives_the_solution(
        [t0, length] in [-1.0..1.0_f64, -0.2..0.2],
        start in prop::collection::vec(-1.0..1.0, 1..5),
        [rate, square] in [0.1..2.0_f64, -1.0..1.0],
        solver in prop::sample::select(vec![Setting::Gmres, Setting::Banded(0, 1), Setting::MaxUpdate(1.0)]),
    ) {
        let f: Rhs = &|_, u, du| *du = u.iter().map(|u| rate * u + square * u * u).collect();
        let growth = (rate * length).exp();
        let exact = |u: &f64| u * growth / (1.0 - square / rate * u * (growth - 1.0));
        let expected = start.iter().map(exact).collect();
        for (kind, method) in high_order(f, &[Setting::Steps(20), solver]).into_iter().enumerate() {
            let found = advanced(method.unwrap(), t0, t0 + length, start.clone());
            prop_assert!(distance(&found, &expected) < 1e-7, "kind {}", kind);
        }
    }
}
