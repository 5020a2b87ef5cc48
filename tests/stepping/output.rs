//! Dense output, and `Ivp` without events. References are closed forms, or else from SciPy 1.17's
//! Radau at a relative tolerance of 1e-11 or less.

use std::sync::atomic::{AtomicUsize, Ordering};

use paratime::prelude::*;
use paratime::{Statistics, Trajectory};

use crate::adaptives::{Guarded, REFUSED, adaptive};
use crate::{Rhs, advanced, diffusion, distance, refused, wave};

type Path = Trajectory<Vec<f64>>;

fn spaced(t0: f64, t1: f64, count: usize) -> Vec<f64> {
    TimeGrid::uniform(t0, t1, count).unwrap().points().collect()
}

/// The path of each method, with `Ivp` last.
fn paths(f: Rhs<'_>, tolerance: f64, times: &[f64], u0: &[f64]) -> Vec<Path> {
    let f = Guarded(f);
    macro_rules! solved {
        ($($method:expr),*) => {
            vec![$($method.tolerance(tolerance).relative_tolerance(tolerance).solve(times, u0.to_vec()).unwrap()),*]
        };
    }
    let radau = |nodes| AdaptiveRadau::new(Newton::new(f), nodes).unwrap();
    solved![
        AdaptiveRungeKutta::new(Dopri5, f),
        AdaptiveRungeKutta::new(Dop853, f),
        AdaptivePicard::new(f, 8).unwrap(),
        radau(3),
        radau(5),
        radau(7),
        Ivp::new(f)
    ]
}

fn van_der_pol(mu: f64) -> impl Fn(f64, &Vec<f64>, &mut Vec<f64>) {
    move |_, u, du| (du[0], du[1]) = (u[1], mu * (1.0 - u[0] * u[0]) * u[1] - u[0])
}

#[test]
fn output_is_as_accurate_as_the_steps_and_does_not_change_them() {
    for (stiffness, end) in [(1.0, 5.0), (1.0, -2.0), (3e3, 5.0)] {
        // The solution is sin t².
        let f: Rhs =
            &|t, u, du| du[0] = 2.0 * t * (t * t).cos() + stiffness * ((t * t).sin() - u[0]);
        for tolerance in [1e-5, 1e-10] {
            let many = paths(f, tolerance, &spaced(0.0, end, 1000), &[0.0]);
            for (method, (many, one)) in many
                .iter()
                .zip(paths(f, tolerance, &[0.0, end], &[0.0]))
                .enumerate()
            {
                let errors = many
                    .times()
                    .iter()
                    .zip(many.states())
                    .map(|(t, u)| u[0] - (t * t).sin());
                let error = errors.collect::<Vec<_>>().max_norm();
                assert!(
                    error < 100.0 * tolerance,
                    "{method}, {stiffness}, {tolerance:e}: {error:e}"
                );
                assert_eq!((many.times().len(), many.end()), (1001, one.end()));
                assert!(
                    many.time_grid(1)
                        .unwrap()
                        .points()
                        .eq(one.time_grid(1).unwrap().points())
                );
                assert!(
                    many.statistics().calls * 10 <= one.statistics().calls * 13,
                    "{method}"
                );
            }
        }
    }
}

#[test]
fn statistics_count_what_was_done() {
    let calls = AtomicUsize::new(0);
    let f: Rhs = &|t, u, du| {
        calls.fetch_add(1, Ordering::Relaxed);
        van_der_pol(100.0)(t, u, du);
    };
    let found = paths(f, 1e-6, &[0.0, 20.0, 100.0], &[2.0, 0.0]);
    let counts: Vec<Statistics> = found.iter().map(Path::statistics).collect();
    assert_eq!(
        counts.iter().map(|counts| counts.calls).sum::<usize>(),
        calls.swap(0, Ordering::Relaxed)
    );
    for (path, counts) in found.iter().zip(&counts) {
        assert_eq!(path.time_grid(1).unwrap().slices(), counts.accepted_steps);
        assert_eq!(
            path.time_grid(7).unwrap().slices(),
            counts.accepted_steps.div_ceil(7)
        );
        assert_eq!(refused(path.time_grid(0)), "steps_per_slice");
    }
    // Dopri5 takes two calls to start, six an attempt, and up to forty to look for pulses.
    let attempts = counts[0].accepted_steps + counts[0].rejected_steps;
    assert!(
        (0..=40).contains(&(counts[0].calls - 2 - 6 * attempts)),
        "{:?}",
        counts[0]
    );

    let jacobians = AtomicUsize::new(0);
    let problem = Newton::new(Guarded(f)).jacobian(|_, u, j| {
        jacobians.fetch_add(1, Ordering::Relaxed);
        (j[(0, 1)], j[(1, 0)], j[(1, 1)]) =
            (1.0, -200.0 * u[0] * u[1] - 1.0, 100.0 * (1.0 - u[0] * u[0]));
    });
    let mut ivp = Ivp::new(problem);
    ivp.propagate(0.0, 100.0, &mut vec![2.0, 0.0]).unwrap();
    let counts = ivp.statistics();
    assert_eq!(
        (counts.calls, counts.jacobians),
        (calls.into_inner(), jacobians.into_inner())
    );
    assert!(
        counts.jacobians > 0 && counts.factorizations >= 3 * counts.jacobians,
        "{counts:?}"
    );
}

#[test]
fn ivp_takes_radau_steps_only_while_the_problem_is_stiff() {
    let solve = |f: Rhs, end: f64, u0: &[f64]| {
        Ivp::new(Guarded(f))
            .solve(&[0.0, end], u0.to_vec())
            .unwrap()
    };
    assert_eq!(
        solve(&van_der_pol(1.0), 50.0, &[2.0, 0.0])
            .statistics()
            .factorizations,
        0
    );

    let path = solve(&van_der_pol(1000.0), 2000.0, &[2.0, 0.0]);
    assert!(distance(path.end(), &vec![1.7061677321705593, -8.928097010247158e-4]) < 1e-6);
    assert!(path.statistics().calls < 15_000, "{:?}", path.statistics());

    // Stiff up to t = 1 and never after, so a longer run takes hardly more factorisations.
    let fading: Rhs = &|t, u, du| {
        *du = vec![
            u[1],
            -u[0],
            -1e6 * (-30.0 * t * t).exp() * (u[2] - u[0]) + u[1],
        ];
    };
    let [short, long] = [20.0, 200.0].map(|end| solve(fading, end, &[0.0, 1.0, 1.0]));
    assert!((long.end()[2] - 200.0_f64.sin()).abs() < 1e-5);
    assert!(short.statistics().factorizations > 0 && short.statistics().calls < 4000);
    // The first step, and so each later one, depends a little on the span.
    let [few, more] = [short, long].map(|path| path.statistics().factorizations);
    assert!(more <= few + few / 10, "{more} for {few}");

    let robertson: Rhs = &|_, u, du| {
        let (a, b, c) = (0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] * u[1]);
        *du = vec![b - a, a - b - c, c];
    };
    let path = solve(robertson, 1e11, &[1.0, 0.0, 0.0]);
    let reference = [
        2.083340149700486e-8,
        8.333360770331565e-14,
        0.9999999791665134,
    ];
    assert!(
        (0..3).all(|i| (path.end()[i] / reference[i] - 1.0).abs() < 1e-6),
        "{:?}",
        path.end()
    );
    assert!(path.statistics().calls < 10_000, "{:?}", path.statistics());
}

#[test]
fn ivp_uses_the_band_and_the_bounds_of_a_newton() {
    let f: Rhs = &diffusion(3.0);
    let problem = Newton::new(Guarded(f)).banded(1, 1);
    let expected = advanced(
        Dirk::new(Sdirk4, problem.clone()).steps(100),
        0.0,
        0.1,
        wave(9000),
    );
    let path = Ivp::new(problem)
        .max_steps(300)
        .solve(&[0.0, 0.1], wave(9000))
        .unwrap();
    assert!(distance(path.end(), &expected) < 1e-8);

    let uptake: Rhs = &|_, u, du| du[0] = -u[0] / (1e-6 + u[0]);
    let mut ivp = Ivp::new(Newton::new(Guarded(uptake)).non_negative()).tolerance(1e-3);
    assert!((0.0..1e-3).contains(&ivp.solve(&[0.0, 3.0], vec![1.0]).unwrap().end()[0]));
}

#[test]
fn a_failure_keeps_the_output_and_bad_times_are_refused() {
    let f: Rhs = &|t, u, du| du[0] = if t > 0.55 { REFUSED } else { -u[0] };
    let mut ivp = Ivp::new(Guarded(f));
    let (error, path) = ivp
        .solve(&spaced(0.0, 1.0, 10), vec![1.0])
        .unwrap_err()
        .into_parts();
    assert!(matches!(error, Error::User { .. }), "{error}");
    assert_eq!(path.times().len(), 6);
    assert!((path.end()[0] - (-0.5_f64).exp()).abs() < 1e-8);

    for times in [
        &[][..],
        &[0.0, 0.3, 0.2, 0.4],
        &[0.0, f64::NAN, 0.1],
        &[0.0, 0.1, 0.0],
        &[f64::INFINITY],
    ] {
        let failure = ivp.solve(times, vec![1.0]).unwrap_err();
        assert!(
            matches!(failure.error(), Error::InvalidSetting { .. }),
            "{times:?}"
        );
    }
    assert_eq!(ivp.solve(&[0.3], vec![2.0]).unwrap().states(), [[2.0]]);
    let repeated = ivp.solve(&[0.0, 0.0, 0.2, 0.2], vec![2.0]).unwrap();
    assert_eq!(
        repeated.states()[..3],
        [vec![2.0], vec![2.0], repeated.end().clone()]
    );
}

#[test]
fn samples_of_a_solution_interpolate() -> Result<(), Error> {
    let calls = AtomicUsize::new(0);
    let f: Rhs = &|t, _, du| {
        calls.fetch_add(1, Ordering::Relaxed);
        du[0] = (3.0 * t).cos();
    };
    for fine in adaptive(f) {
        let driver = Parareal::new(RungeKutta::new(Rk4, f).boxed(), fine.clone());
        let solution = driver.solve(&TimeGrid::uniform(0.0, 20.0, 2)?, vec![2.0])?;
        let [few, many] = [vec![9.99, 19.99], spaced(0.0, 20.0, 1000)].map(|times| {
            calls.store(0, Ordering::Relaxed);
            for (t, u) in times.iter().zip(solution.sample(&fine, &times).unwrap()) {
                assert!(
                    (u[0] - 2.0 - (3.0 * t).sin() / 3.0).abs() < 1e-6,
                    "{t}: {u:?}"
                );
            }
            calls.load(Ordering::Relaxed)
        });
        assert!(many * 10 <= few * 13, "{many} for {few}");
    }
    Ok(())
}

#[test]
fn ivp_names_a_stiff_entry_that_the_band_misses() {
    let f: Rhs = &|_, u, du| {
        let exchange = 1e9 * (u[2] - u[0]);
        *du = vec![exchange - u[0], -u[1], -exchange - 3.0 * u[2]];
    };
    let mut ivp = Ivp::new(Newton::new(Guarded(f)).banded(1, 1)).relative_tolerance(1e-5);
    let failure = ivp.solve(&[0.0, 1.0], vec![1.0; 3]).unwrap_err();
    assert!(failure.to_string().contains("entry (0, 2)"), "{failure}");
}

#[test]
fn a_run_goes_on_from_where_its_steps_ran_out() {
    let spring: Rhs = &|_, u, du| (du[0], du[1]) = (u[1], -u[0]);
    let mut ivp = Ivp::new(Guarded(spring)).tolerance(1e-12).max_steps(50);
    let (mut time, mut u, mut failures) = (0.0, vec![0.0, 1.0], 0);
    let end = loop {
        match ivp.solve(&[time, 40.0], u) {
            Ok(path) => break path.into_states().remove(1),
            Err(failure) => {
                let (reached, state) = failure.finished().reached();
                assert!(reached > time && failure.finished().times() == [time]);
                (time, u, failures) = (reached, state.clone(), failures + 1);
            }
        }
    };
    assert!(failures >= 2 && (end[0] - 40.0_f64.sin()).abs() < 1e-9);
}

#[test]
fn output_between_the_steps_is_not_negative_either() {
    let uptake: Rhs = &|_, u, du| du[0] = -u[0] / (1e-3 + u[0]);
    let decay: Rhs = &|_, u, du| du[0] = -50.0 * u[0];
    for (f, tolerance) in [(uptake, 1e-3), (decay, 1e-4)] {
        let (problem, times) = (
            Newton::new(Guarded(f)).non_negative(),
            spaced(0.0, 5.0, 500),
        );
        let mut radau = AdaptiveRadau::new(problem.clone(), 3)
            .unwrap()
            .tolerance(tolerance);
        let mut states = radau.solve(&times, vec![1.0]).unwrap().into_states();
        let path = Ivp::new(problem)
            .tolerance(tolerance)
            .solve(&times, vec![1.0]);
        states.extend(path.unwrap().into_states());
        let visit = &mut |u: &Vec<f64>| states.push(u.clone());
        radau
            .propagate_through(0.0, 5.0, &mut vec![1.0], &times, visit)
            .unwrap();
        assert!(states.len() == 3 * times.len() && states.iter().all(|u| u[0] >= 0.0));
    }
}
