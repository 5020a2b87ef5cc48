//! Equations on which Newton's method seems to converge before it has.

use paratime::prelude::*;

use crate::{Rhs, advanced, distance};

#[test]
fn a_creeping_component_does_not_hide_behind_another() {
    type Slope = fn(f64) -> f64;
    // Each saturates within 1e-9 of the start, and then has the given slope.
    let saturating: [(Slope, f64); 3] = [
        (|u| 2.0 - u / (1e-9 + u), 1.0),
        (|u| 1.2 - (u / 1e-9).tanh(), 0.2),
        (|u| 1.01 - (u / 1e-9).tanh(), 0.01),
    ];
    for (slope, end) in saturating {
        for (rate, start) in [(1.0, 1.0), (1.0, 100.0), (1e9, 1.0)] {
            let f: Rhs = &|_, u, du| *du = vec![rate * (0.5 - u[0]), slope(u[1])];
            for problem in [Newton::new(f), Newton::new(f).tolerance(1e-8)] {
                let method = Dirk::new(BackwardEuler, problem).steps(10);
                let u = advanced(method, 0.0, 1.0, vec![start, 0.0]);
                assert!((u[1] - end).abs() < 1e-6, "{rate} {start}: {u:?} for {end}");
            }
        }
        let f = |_: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [-u[0], slope(u[1])];
        let method = Dirk::new(BackwardEuler, Newton::new(f)).steps(10);
        assert!((advanced(method, 0.0, 1.0, [1.0, 0.0])[1] - end).abs() < 1e-6);
    }
}

#[test]
fn one_wrong_entry_of_a_jacobian_is_a_failure() {
    let f: Rhs = &|_, u, du| *du = vec![-u[0], -u[1]];
    for claimed in [-1e9, -1e12, -1e20] {
        let problem = Newton::new(f).jacobian(move |_, _, j| {
            (j[(0, 0)], j[(1, 1)]) = (-1.0, claimed);
        });
        let radau = AdaptiveRadau::new(problem.clone(), 3).unwrap();
        let sweeper = Collocation::new(Nodes::RadauRight, 3)
            .and_then(|rule| DiagonalizedSweeper::new(problem.clone(), rule));
        for mut method in [
            Dirk::new(BackwardEuler, problem.clone()).boxed(),
            Dirk::new(BackwardEuler, problem.tolerance(1e-8)).boxed(),
            radau.relative_tolerance(1e-3).max_steps(20_000).boxed(),
            Sdc::new(sweeper.unwrap()).tolerance(1e-6).boxed(),
        ] {
            let mut u = vec![1.0; 2];
            let error = method.propagate(0.0, 1.0, &mut u).unwrap_err();
            assert!(!matches!(error, Error::InvalidSetting { .. }), "{error}");
        }
    }
}

#[test]
fn a_runaway_iterate_does_not_widen_a_relative_tolerance() {
    // u − 0.1 · 10 u = b has no solution.
    let f: Rhs = &|_, u, du| du[0] = 10.0 * u[0];
    for relative in [1e-2, 1e-6, 1e-9] {
        for b in [0.7, 0.3, -1.1] {
            let (mut problem, mut u) = (Newton::new(f).relative_tolerance(relative), vec![b]);
            let result = problem.solve(0.0, 0.1, &vec![b], &mut u);
            assert!(result.is_err(), "{relative} {b}: {u:?}");
        }
    }
}

#[test]
fn a_tolerance_covers_cancellation_in_a_stiff_f() {
    let f: Rhs = &|t, u, du| du[0] = 1e9 * (1.0 - u[0].exp()) + t.cos();
    let problem = Newton::new(f).jacobian(|_, u, j| j[(0, 0)] = -1e9 * u[0].exp());
    let method = Dirk::new(BackwardEuler, problem.tolerance(1e-13)).steps(100);
    let u = advanced(method, 0.0, 3.0, vec![0.1]);
    assert!(distance(&u, &vec![1e-9 * 3.0_f64.cos()]) < 1e-13);
}

#[test]
fn the_overflow_of_a_linear_problem_is_no_misuse() -> Result<(), Error> {
    let f: Rhs = &|_, u, du| du[0] = 19.0 * u[0];
    let coarse = Dirk::new(BackwardEuler, Newton::new(f).linear());
    let result = coarse
        .clone()
        .steps(320)
        .propagate(0.0, 16.0, &mut vec![1.0]);
    assert!(
        matches!(
            result,
            Err(Error::SolveFailed { .. } | Error::NonFinite { .. })
        ),
        "{result:?}"
    );
    let driver = Parareal::new(coarse.boxed(), RungeKutta::new(Rk4, f).steps(50).boxed());
    let solution = driver.solve(&TimeGrid::uniform(0.0, 16.0, 320)?, vec![1.0])?;
    assert!((solution.end()[0] / 304.0_f64.exp() - 1.0).abs() < 1e-6);
    Ok(())
}
