//! Adaptive methods on jumps, pulses and large times. The references are closed forms.

use std::f64::consts::PI;
use std::sync::Mutex;

use paratime::prelude::*;

use crate::adaptives::{adaptive, adaptives, assert_reach};
use crate::{Rhs, advanced, refused};

#[test]
fn a_jump_is_passed_as_accurately_as_the_times_allow() {
    for at in [0.0, 640.0, 604_800.0, 1.8e9] {
        let strict: Rhs = &|t, u, du| du[0] = (5.0 * f64::from(t > at) - u[0]) / 2.0;
        let loose: Rhs = &|t, u, du| du[0] = (5.0 * f64::from(t >= at) - u[0]) / 2.0;
        let right = (0, 5.0 * (1.0 - (-1.5_f64).exp()), 1e-7 + 1e-15 * at);
        for f in [strict, loose] {
            for span in [[at - 50.0, at + 3.0], [at, at + 3.0]] {
                assert_reach(adaptive(f), span, &[0.0], right);
                assert_reach(adaptives!(f, tolerance(1e-12)), span, &[0.0], right);
            }
            // On the end of the span, or just before it.
            for end in [at, at.next_up().next_up()] {
                let right = (0, (-5.0_f64).exp(), 1e-6 + 1e-12 * at);
                assert_reach(
                    adaptives!(f, tolerance(1e-12)),
                    [at - 10.0, end],
                    &[1.0],
                    right,
                );
                for method in adaptive(f) {
                    assert!(
                        advanced(method, at - 10.0, end, vec![0.0])[0].abs() <= 1e-9 + 1e-14 * at
                    );
                }
            }
        }
    }
}

#[test]
fn a_large_time_costs_neither_transients_nor_smooth_forcing() {
    let start = 1.8e9;
    // It lasts less than the spacing of the times, and leaves its trace in the second component.
    let transient: Rhs = &|_, u, du| *du = vec![-1e8 * u[0].powi(3), 1e8 * u[0].powi(4)];
    let left = (1.0 + 2e8_f64).powf(-0.5);
    let right = (1, 0.5 * (1.0 - left * left), 1e-6);
    assert_reach(
        adaptive(transient),
        [start, start + 1.0],
        &[1.0, 0.0],
        right,
    );
    let forced: Rhs = &|t, _, du| du[0] = (t - start).cos();
    let right = (0, 2.0 + 30.0_f64.sin(), 1e-5);
    assert_reach(
        adaptives!(forced, tolerance(1e-13)),
        [start, start + 30.0],
        &[2.0],
        right,
    );
    let pole: Rhs = &|t, _, du| du[0] = t.cos().powi(-2);
    for relative in [1e-3, 1e-8] {
        for mut method in adaptives!(pole, relative_tolerance(relative)) {
            assert!(method.propagate(0.0, 2.0, &mut vec![1.0]).is_err());
        }
    }
}

#[test]
fn breakpoints_are_read_from_the_correct_side() {
    let times = Mutex::new(Vec::new());
    let dose: Rhs = &|t, _, du| {
        times.lock().unwrap().push(t);
        du[0] = 100.0 * f64::from((700.0..=700.01).contains(&t));
    };
    let size = 100.0 * (700.01 - 700.0);
    let methods = || {
        adaptives!(
            dose,
            breakpoints([700.01, 9e9, 700.0, 700.0]),
            max_steps(40)
        )
    };
    for (span, right) in [
        ([0.0, 1000.0], 3.0 + size),
        ([1000.0, 0.0], 3.0 - size),
        ([0.0, 700.0], 3.0),
        ([700.01, 800.0], 3.0),
        ([700.0, 700.01], 3.0 + size),
    ] {
        assert_reach(methods(), span, &[3.0], (0, right, 1e-13));
    }
    assert!(
        !times
            .lock()
            .unwrap()
            .iter()
            .any(|t| [700.0, 700.01].contains(t))
    );
    for method in adaptives!(dose, breakpoints([1.0, f64::NAN])) {
        assert_eq!(refused(method.profile()), "breakpoints");
    }
}

#[test]
fn a_pulse_of_a_twentieth_of_the_span_is_found() {
    for centre in (0..12).map(|i| 7.0 + 7.3 * f64::from(i)) {
        let bell: Rhs = &|t, _, du| du[0] = (-((t - centre) / 0.5).powi(2)).exp();
        let block: Rhs = &|t, u, du| du[0] = f64::from((t - centre).abs() < 2.5) - 1e-3 * u[0];
        // The clock is a component here.
        let timed: Rhs = &|_, u, du| *du = vec![f64::from((u[1] - centre).abs() < 2.5), 1.0];
        let decayed = |t: f64| (-1e-3 * (100.0 - t)).exp();
        let added = 1e3 * (decayed(centre + 2.5) - decayed(centre - 2.5));
        for start in [0.0, 1.0] {
            let right = (0, start + 0.5 * PI.sqrt(), 1e-5);
            assert_reach(
                adaptives!(bell, max_steps(100_000)),
                [0.0, 100.0],
                &[start],
                right,
            );
            assert_reach(
                adaptives!(bell, tolerance(1e-12)),
                [0.0, 100.0],
                &[start],
                right,
            );
            let right = (0, start * decayed(0.0) + added, 1e-5);
            assert_reach(adaptive(block), [0.0, 100.0], &[start], right);
            assert_reach(
                adaptive(timed),
                [0.0, 100.0],
                &[start, 0.0],
                (0, start + 5.0, 1e-5),
            );
        }
    }
}

#[test]
fn a_bound_on_the_step_finds_a_narrow_pulse() {
    let spike: Rhs = &|t, _, du| du[0] = f64::from((t - 70.0).abs() < 0.05);
    assert_reach(
        adaptives!(spike, max_step_size(0.1)),
        [0.0, 100.0],
        &[1.0],
        (0, 1.1, 1e-5),
    );
    for h in [0.0, -1.0, f64::NAN] {
        for method in adaptives!(spike, max_step_size(h)) {
            assert_eq!(refused(method.profile()), "max_step_size");
        }
    }
}

#[test]
fn a_short_smooth_slice_takes_few_steps() {
    let spring: Rhs = &|_, u, du| *du = vec![u[1], -u[0]];
    for (end, steps) in [(1e-3, 1), (0.02, 3)] {
        let right = (0, (1.0_f64 + end).sin(), 1e-9);
        let start = [1.0_f64.sin(), 1.0_f64.cos()];
        assert_reach(
            adaptives!(spring, max_steps(steps)),
            [0.0, end],
            &start,
            right,
        );
    }
}

#[test]
fn errors_are_readable_and_point_to_stiffness() {
    let stiff: Rhs = &|_, u, du| du[0] = 1e90 * (1.0 - u[0]);
    let message = adaptive(stiff)[0]
        .propagate(0.0, 1.0, &mut vec![2.0])
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("stiffness") && message.contains("e-8"),
        "{message}"
    );
    assert!(!message.contains("000000"), "{message}");
    let message = Error::invalid("rate", -1e-85, "must be positive").to_string();
    assert_eq!(message, "invalid rate = -1e-85: must be positive");
}
