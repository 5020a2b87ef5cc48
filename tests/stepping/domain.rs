//! Right-hand sides that fail or give NaN on a trial value. The references are closed forms.

use paratime::prelude::*;

use crate::Rhs;
use crate::adaptives::{REFUSED, adaptive, adaptives, assert_reach};

#[test]
fn a_failure_on_a_trial_value_shortens_the_step() {
    for outside in [REFUSED, f64::NAN, f64::INFINITY] {
        let logarithm: Rhs = &|_, u, du| {
            du[0] = if u[0] > 0.0 {
                -8.0 - u[0].ln()
            } else {
                outside
            }
        };
        for relative in [1e-4, 1e-7] {
            let methods = adaptives!(logarithm, relative_tolerance(relative));
            assert_reach(
                methods,
                [0.0, 2.0],
                &[1.0],
                (0, (-8.0_f64).exp(), 10.0 * relative),
            );
        }
        let root: Rhs = &|_, u, du| {
            *du = vec![
                -3.0 * u[0],
                if u[0] >= 0.0 {
                    1.0 + u[0].powf(0.7)
                } else {
                    outside
                },
            ];
        };
        let right = (1, 40.0 + 1.0 / 2.1, 1e-6);
        assert_reach(adaptive(root), [0.0, 40.0], &[1.0, 0.0], right);
        assert_reach(
            adaptives!(root, tolerance(1e-7)),
            [0.0, 40.0],
            &[1.0, 0.0],
            right,
        );
    }
}

#[test]
fn a_failure_that_no_shorter_step_avoids_is_reported_with_its_cause() {
    let late: Rhs = &|t, u, du| du[0] = if t > 0.5 { REFUSED } else { -u[0] };
    let emptying: Rhs = &|_, u, du| du[0] = if u[0] < 0.0 { REFUSED } else { -2.0 };
    let filling: Rhs = &|_, u, du| du[0] = if u[0] > 1.001 { REFUSED } else { 0.002 };
    for mut method in [late, emptying, filling].into_iter().flat_map(adaptive) {
        let result = method.propagate(0.0, 1.0, &mut vec![1.0]);
        assert!(
            matches!(result, Err(Error::User { time, .. }) if (time - 0.5).abs() < 1e-6),
            "{result:?}"
        );
    }
    for mut method in adaptive(&|t, _, du| du[0] = (0.5 - t).sqrt()) {
        let result = method.propagate(0.0, 1.0, &mut vec![1.0]);
        assert!(
            matches!(result, Err(Error::NonFinite { time, .. }) if (time - 0.5).abs() < 1e-6),
            "{result:?}"
        );
    }
}
