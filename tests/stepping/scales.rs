//! Components of very different sizes, and some that have no size at all. The references are
//! closed forms.

use paratime::prelude::*;

use crate::adaptives::{Guarded, Method, adaptive, adaptives, assert_reach};
use crate::{Rhs, advanced, distance, refused};

/// The methods with equal steps that iterate to a default tolerance.
fn iterative(f: Rhs<'_>, steps: usize) -> Vec<Method<'_>> {
    let (f, rule) = (Guarded(f), || {
        Collocation::new(Nodes::RadauRight, 3).unwrap()
    });
    let implicit = ImplicitSweeper::new(Newton::new(f), rule(), QDelta::Lu).unwrap();
    vec![
        Dirk::new(Sdirk4, Newton::new(f)).steps(steps).boxed(),
        Dirk::new(Sdirk4, Newton::new(f).gmres())
            .steps(steps)
            .boxed(),
        Sdc::new(implicit).steps(steps).boxed(),
        Sdc::new(ExplicitSweeper::new(Euler, f, rule()))
            .steps(steps)
            .boxed(),
    ]
}

fn every_method(f: Rhs<'_>, steps: usize) -> impl Iterator<Item = Method<'_>> {
    adaptive(f).into_iter().chain(iterative(f, steps))
}

#[test]
fn the_size_of_one_component_does_not_change_the_error_of_another() {
    type Slope = fn(f64, f64) -> f64;
    let cases: [(Slope, f64, f64); 4] = [
        (|t, u| 2.0 * u * t.cos(), 1.0, (2.0 * 6.0_f64.sin()).exp()),
        (|_, u| -u * u.abs().sqrt(), 1.0, 1.0 / 16.0),
        (
            |t, u| (5.0 * t).cos() * (1.0 + u * u),
            0.0,
            (0.2 * 30.0_f64.sin()).tan(),
        ),
        (|t, _| t.powi(7), 0.0, 6.0_f64.powi(8) / 8.0),
    ];
    for (case, (slope, start, right)) in cases.into_iter().enumerate() {
        let errors = |unit: f64, other: f64, rate: f64| -> Vec<f64> {
            let f: Rhs = &|t, u, du| *du = vec![unit * slope(t, u[0] / unit), rate * u[1]];
            let end = |method| advanced(method, 0.0, 6.0, vec![unit * start, other])[0] / unit;
            every_method(f, 200)
                .map(|method| (end(method) / right - 1.0).abs())
                .collect()
        };
        let alike = errors(1.0, 1.0, 0.0);
        assert!(alike.max_norm() < 1e-5, "{case}: {alike:?}");
        for (unit, other, rate) in [
            (1e-3, 1.5e11, 0.0),
            (1e-12, 2e7, -0.1),
            (1e-60, 1e60, 0.0),
            (1e9, 1e-9, -0.1),
        ] {
            let found = errors(unit, other, rate);
            let is_alike = found
                .iter()
                .zip(&alike)
                .all(|(found, alike)| *found < 10.0 * alike + 1e-8);
            assert!(is_alike, "{case}, {unit:e}: {found:?} for {alike:?}");
        }
    }
}

#[test]
fn a_component_without_a_size_does_not_stall_a_run() {
    type Slope = fn(f64, &[f64]) -> f64;
    let sizeless: [(Slope, f64); 7] = [
        (|_, _| 0.0, 0.0),
        (|_, u| (u[0] + u[1]) - u[0] - u[1], 0.0),
        (|_, u| (u[0] + 1e3) - 1e3 - u[0] - u[2], 0.0),
        (|t, _| t.sin().powi(2) + t.cos().powi(2) - 1.0, 0.0),
        (|_, u| u[0] * u[0] + u[1] * u[1] - 1.0, 0.0),
        (|_, u| 0.1 * u[0] * 3.0 - 0.3 * u[0], 1e-17),
        (|_, u| -30.0 * u[2], 1.0),
    ];
    for (slope, start) in sizeless {
        let f: Rhs = &|t, u, du| *du = vec![u[1], -u[0], slope(t, u)];
        let steps = if start == 1.0 { 5000 } else { 1500 };
        let methods = adaptives!(f, max_steps(steps))
            .into_iter()
            .chain(iterative(f, 500));
        assert_reach(
            methods,
            [0.0, 20.0],
            &[0.0, 1.0, start],
            (0, 20.0_f64.sin(), 1e-6),
        );
    }
}

#[test]
fn a_chain_fills_from_zero() {
    // Component j is a Poisson weight, exp(−t) tʲ / j!.
    let f: Rhs = &|_, u, du| {
        for (j, du) in du.iter_mut().enumerate() {
            *du = if j > 0 { u[j - 1] } else { 0.0 } - u[j];
        }
    };
    let mut start = vec![0.0; 40];
    start[0] = 1.0;
    let weight = (1..=12).fold((-10.0_f64).exp(), |weight, j| weight * 10.0 / f64::from(j));
    let methods = adaptives!(f, max_steps(3000))
        .into_iter()
        .chain(iterative(f, 100));
    assert_reach(methods, [0.0, 10.0], &start, (12, weight, 1e-6));

    // A threshold on one component starts another.
    let f: Rhs = &|_, u, du| *du = vec![1.0, 1e-20 * (u[0] - 2.0).max(0.0).powi(2)];
    assert_reach(adaptive(f), [0.0, 4.0], &[1.0, 0.0], (1, 9e-20, 1e-6));
}

#[test]
fn component_tolerances_serve_systems_and_fields() {
    let f: Rhs = &|t, u, du| {
        du.fill(0.0);
        du[0] = 2.0 * u[0] * t.cos();
    };
    let right = (0, 1e-12 * (2.0 * 6.0_f64.sin()).exp(), 1e-6);
    for len in [2, 300] {
        let first = |value: f64, rest: f64| [vec![value], vec![rest; len - 1]].concat();
        let (start, tolerances) = (first(1e-12, 1e9), || first(1e-22, 1.0));
        let rule = Collocation::new(Nodes::RadauRight, 3).unwrap();
        let sdc = Sdc::new(ExplicitSweeper::new(Euler, Guarded(f), rule)).steps(100);
        let methods = || {
            let mut methods = adaptives!(f, tolerance(1.0), component_tolerances(tolerances()));
            methods.push(sdc.clone().component_tolerances(tolerances()).boxed());
            methods
        };
        assert_reach(methods(), [0.0, 6.0], &start, right);
        for mut method in methods() {
            let result = method.propagate(0.0, 1.0, &mut vec![1.0; 3]);
            assert!(
                matches!(result, Err(Error::DimensionMismatch { .. })),
                "{result:?}"
            );
        }
    }
    for method in adaptives!(f, component_tolerances(vec![1.0, -1.0])) {
        assert_eq!(refused(method.profile()), "component_tolerances");
    }
}

#[test]
fn a_tolerance_of_zero_leaves_the_other_one_or_round_off() {
    let spring: Rhs = &|_, u, du| *du = vec![u[1], -u[0]];
    let (start, right) = ([0.0, 1.0], |share| (0, 3.0_f64.sin(), share));
    let mut methods = adaptives!(spring, tolerance(0.0), max_steps(100_000));
    methods.extend(adaptives!(
        spring,
        relative_tolerance(0.0),
        max_steps(100_000)
    ));
    let rule = Collocation::new(Nodes::Gauss, 6).unwrap();
    let sdc = Sdc::new(ExplicitSweeper::new(Euler, Guarded(spring), rule)).steps(20);
    methods.push(sdc.clone().tolerance(0.0).boxed());
    methods.push(sdc.component_tolerances(vec![0.0; 2]).boxed());
    assert_reach(methods, [0.0, 3.0], &start, right(1e-12));

    let ends = |methods: Vec<Method>| -> Vec<_> {
        let end = |method| advanced(method, 0.0, 3.0, start.to_vec())[0];
        methods.into_iter().map(end).collect()
    };
    let relative = ends(adaptives!(spring, relative_tolerance(1e-6)));
    assert_eq!(
        relative,
        ends(adaptives!(spring, relative_tolerance(1e-6), tolerance(0.0)))
    );
    assert!(distance(&relative, &vec![3.0_f64.sin(); relative.len()]) < 1e-5);
}

#[test]
fn a_large_component_that_rises_from_zero_hides_no_other() {
    // u′ = 5 u + t³ has u = 6 (e^5t − 1 − 5t − (5t)²/2 − (5t)³/6) / 625.
    let seeded = 6.0 * (30.0_f64.exp() - 4981.0) / 625.0;
    let cases: [(Rhs, f64, f64); 2] = [
        (
            &|t, u, du| *du = vec![5.0 * u[0] + t.powi(3), 1e14 * t.powi(3)],
            6.0,
            seeded,
        ),
        (
            &|t, _, du| *du = vec![f64::from((t - 61.0).abs() < 2.6), 1e14 * t.powi(4)],
            100.0,
            5.2,
        ),
    ];
    for (f, end, right) in cases {
        for (kind, method) in adaptive(f).into_iter().enumerate() {
            let found = advanced(method, 0.0, end, vec![0.0; 2])[0];
            assert!(
                (found / right - 1.0).abs() < 2e-6,
                "{kind}: {found} for {right}"
            );
        }
    }
}

#[test]
fn a_component_may_reach_zero_in_a_finite_time() {
    let tank: Rhs = &|_, u, du| du[0] = -u[0].max(0.0).sqrt();
    let friction: Rhs = &|_, u, du| du[0] = -f64::from(u[0] > 0.0);
    for f in [tank, friction] {
        for (kind, method) in adaptive(f).into_iter().enumerate() {
            assert!(
                advanced(method, 0.0, 3.0, vec![1.0])[0].abs() < 1e-12,
                "{kind}"
            );
        }
    }
}
