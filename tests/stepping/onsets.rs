//! Adaptive propagators where a forcing sets in, or stiffness goes away.

use paratime::prelude::*;

use crate::adaptives::adaptive;
use crate::{Rhs, advanced};

#[test]
fn a_forcing_moves_a_state_at_rest() {
    let decayed = (-0.5_f64).exp();
    type Slope = fn(f64, f64) -> f64;
    let cases: [(Slope, f64); 5] = [
        (|t, u| (t - 0.5).max(0.0) - u, decayed - 0.5),
        (|t, u| f64::from(t > 0.5) - u, 1.0 - decayed),
        (|t, u| f64::from(t > 0.0) - u, 1.0 - decayed * decayed),
        (|t, _| t.powi(6), 1.0 / 7.0),
        (|t, _| (t - 0.5).max(0.0).powi(6), 0.5_f64.powi(7) / 7.0),
    ];
    for (case, (slope, expected)) in cases.into_iter().enumerate() {
        for (scale, end) in [(1.0, 1.0), (1e-30, 1.0), (1e30, -1.0)] {
            let f: Rhs = &|t, u, du| du[0] = end * scale * slope(end * t, u[0] / scale);
            for mut method in adaptive(f) {
                for start in [0.0, 1e-12 * scale] {
                    let found = advanced(&mut method, 0.0, end, vec![start])[0] / scale;
                    assert!((found / expected - 1.0).abs() < 1e-7, "{case}: {found}");
                }
            }
        }
    }
}

#[test]
fn a_pole_does_not_pass_for_an_onset() {
    let poles: [Rhs; 3] = [
        &|t, _, du| du[0] = (t - 0.7).powi(-2),
        &|t, _, du| du[0] = (t - 0.7).abs().recip(),
        &|t, u, du| du[0] = (1.0 + t) * (1.0 + u[0] * u[0]),
    ];
    for mut method in poles.into_iter().flat_map(adaptive) {
        assert!(method.propagate(0.0, 2.0, &mut vec![0.0]).is_err());
    }
}

/// u(3) for u' = 1 − k(t) (u − 1) from 1, by exact steps with a piecewise constant k.
fn relaxed(k: impl Fn(f64) -> f64) -> f64 {
    let (steps, h) = (300_000, 1e-5);
    let step = |excess: f64, index: i32| match k((f64::from(index) + 0.5) * h) {
        ..1e-100 => excess + h,
        k => excess * (-k * h).exp() - (-k * h).exp_m1() / k,
    };
    1.0 + (0..steps).fold(0.0, step)
}

#[test]
fn a_stale_jacobian_does_not_freeze_the_solution() {
    let shapes: [fn(f64) -> f64; 3] = [
        |t| f64::from(t < 1.0),
        |t| (-30.0 * t * t).exp(),
        |t| (-10.0 * t).exp(),
    ];
    // A second component that rests, moves, or is stiff throughout.
    let others: [fn(f64, f64) -> f64; 3] = [
        |_, _| 0.0,
        |t, u| (3.0 * t).cos() - u.powi(3),
        |t, u| 1e6 * (2.0 + (3.0 * t).cos() - u.powi(3)),
    ];
    for (shape, peak) in shapes
        .into_iter()
        .flat_map(|k| [1e6, 1e9, 1e12].map(|peak| (k, peak)))
    {
        let expected = relaxed(|t| peak * shape(t));
        for other in others {
            let f: Rhs = &|t, u, du| {
                (du[0], du[1]) = (1.0 - peak * shape(t) * (u[0] - 1.0), other(t, u[1]));
            };
            for (nodes, tolerance) in [(3, 1e-4), (3, 1e-6), (5, 1e-8)] {
                let radau = AdaptiveRadau::new(Newton::new(f), nodes).unwrap();
                let found =
                    advanced(radau.relative_tolerance(tolerance), 0.0, 3.0, vec![1.0; 2])[0];
                assert!(
                    (found / expected - 1.0).abs() < 10.0 * tolerance,
                    "{peak:e} {nodes} {tolerance:e}: {found} for {expected}"
                );
            }
        }
    }
}

#[test]
fn diagonalised_sweeps_with_a_stale_jacobian_miss_their_tolerance() -> Result<(), Error> {
    let f: Rhs = &|t, u, du| du[0] = 1.0 - 1e10 * f64::from(t < 0.01) * (u[0] - 1.0);
    let sweeper =
        DiagonalizedSweeper::new(Newton::new(f), Collocation::new(Nodes::RadauRight, 3)?)?;
    let result = Sdc::new(sweeper)
        .tolerance(1e-6)
        .propagate(0.0, 1.0, &mut vec![1.0]);
    assert!(
        matches!(result, Err(Error::NotConverged { .. })),
        "{result:?}"
    );
    Ok(())
}
