//! What every propagator promises at the edges.

use std::sync::Mutex;

use paratime::prelude::*;
use paratime::space::PeriodicGrid;

use crate::kinds::{Method, Setting, high_order, semi_lagrangian};
use crate::{Rhs, advanced, refused};

fn every_kind(f: Rhs<'_>) -> Vec<Method<'_>> {
    let settings = [Setting::Steps(65)];
    let methods = high_order(f, &settings).into_iter().map(Result::unwrap);
    // On a grid of one point, every component is a field.
    let point = PeriodicGrid::line(1, 1.0).unwrap();
    methods
        .chain([semi_lagrangian(point, 1.0, f, &settings)])
        .collect()
}

fn riccati() -> Rhs<'static> {
    &|t, u, du| {
        du.iter_mut()
            .zip(u)
            .for_each(|(du, u)| *du = t.cos() - u * u)
    }
}

#[test]
fn f_is_called_up_to_the_ends_and_never_beyond() {
    let times = Mutex::new(Vec::new());
    let f = |t: f64, _: &Vec<f64>, du: &mut Vec<f64>| {
        times.lock().unwrap().push(t);
        du[0] = t.cos();
    };
    for mut method in every_kind(&f) {
        for (t0, t1) in [(0.0, 1.0), (0.7, 0.1), (-0.3, 1e-9), (1e9, 1e9 + 1e-6)] {
            advanced(&mut method, t0, t1, vec![1.0]);
            let times = std::mem::take(&mut *times.lock().unwrap());
            assert!(times.iter().all(|t| (t0.min(t1)..=t0.max(t1)).contains(t)));
            // Gauss nodes end 2% of a step before its end.
            let reach = if method.profile().unwrap().order == Some(16) {
                0.02 / 65.0
            } else {
                0.0
            };
            assert!(
                times
                    .iter()
                    .any(|t| (t - t1).abs() <= reach * (t1 - t0).abs())
            );
        }
    }
}

#[test]
fn a_backward_run_undoes_a_forward_one_and_calls_are_repeatable() {
    for mut method in every_kind(riccati()) {
        let is_transport = method.profile().unwrap().uses_history;
        let there = advanced(&mut method, 0.0, 1.0, vec![0.5, 1.0]);
        let back = advanced(&mut method, 1.0, 0.0, there);
        // Transport has order 1 in its remainder.
        let bound = if is_transport { 5.0 / 65.0 } else { 1e-6 };
        assert!(crate::distance(&back, &vec![0.5, 1.0]) < bound);
        paratime::check::repeatable(&method, 0.0, 1.0, &back).unwrap();
        assert_eq!(advanced(&mut method, 0.0, 1.0, vec![1.0; 3]).len(), 3);
        match method.propagate(0.0, 1.0, &mut vec![]) {
            result if is_transport => assert_eq!(refused(result), "state length"),
            result => result.unwrap(),
        }
    }
}

#[test]
fn bad_input_is_a_typed_error_and_leaves_no_trace() {
    for mut method in every_kind(riccati()) {
        let before = advanced(&mut method, 0.0, 1.0, vec![0.5]);
        for value in [f64::NAN, f64::INFINITY] {
            let result = method.propagate(2.0, 3.0, &mut vec![value]);
            assert!(matches!(result, Err(Error::NonFinite { time: 2.0, .. })));
            assert_eq!(refused(method.propagate(0.0, value, &mut vec![0.5])), "t1");
        }
        // The solution has a pole near t = 0.001.
        assert!(method.propagate(0.0, 1.0, &mut vec![-1000.0]).is_err());
        assert_eq!(advanced(&mut method, 0.0, 1.0, vec![0.5]), before);
    }
    for mut method in every_kind(&|_, _, du| du.fill(f64::NAN)) {
        let result = method.propagate(2.0, 3.0, &mut vec![1.0]);
        assert!(matches!(result, Err(Error::NonFinite { time, .. }) if time < 2.02));
    }
    for mut method in every_kind(&|_, _, du| *du = vec![0.0; 3]) {
        let result = method.propagate(0.0, 1.0, &mut vec![1.0; 2]);
        assert!(matches!(
            result,
            Err(Error::DimensionMismatch {
                expected: 2,
                found: 3,
                ..
            })
        ));
    }
}

#[test]
fn a_step_size_gives_whole_steps_with_no_sliver() {
    let count = |t0: f64, t1: f64, h: f64| {
        let mut calls = 0;
        let f = |_: f64, _: &f64, _: &mut f64| calls += 1;
        advanced(RungeKutta::new(Euler, f).step_size(h), t0, t1, 0.0);
        calls
    };
    assert_eq!(count(0.0, 1.0, 0.1), 10);
    assert_eq!(count(0.0, 1.0, 1.0 / 65.0), 65);
    assert_eq!(count(1000.1, 1000.4, 0.1), 3);
    assert_eq!(count(1.0, 0.0, 0.3), 4);
    assert_eq!(count(0.0, 1e-30, 1.0), 1);
    assert_eq!(count(1.0, 1.0, 0.1), 0);
}

#[test]
fn bad_step_settings_are_named() {
    let method = RungeKutta::new(Rk8, riccati());
    let run = |mut method: RungeKutta<_, _, _>| refused(method.propagate(0.0, 1.0, &mut vec![1.0]));
    for steps in [0, usize::MAX] {
        assert_eq!(run(method.clone().steps(steps)), "steps");
    }
    for h in [0.0, -0.1, f64::NAN, 1e-300] {
        assert_eq!(run(method.clone().step_size(h)), "step_size");
    }
}
