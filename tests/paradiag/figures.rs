//! Rates of convergence, on each kind of state and of linear solver.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use paratime::num_complex::Complex64;
use paratime::prelude::*;
use rayon::ThreadPoolBuilder;

use crate::{Problem, Vector, advection, distance, grid, methods, newton, pulse, sampled, serial};

/// Checks the distances from serial trapezoidal steps of 1/128 after each iteration. The expected
/// ones were computed with numpy from the formulas of the iteration, with dense matrices.
fn assert_distances(problem: Problem, u0: Vector, (steps, alpha): (usize, f64), expected: &[f64]) {
    let grid = grid(steps as f64 / 128.0, steps);
    let exact = serial(Trapezoidal.tableau(), problem.clone(), &grid, u0.clone()).unwrap();
    let mut found = vec![0.0_f64; expected.len()];
    let run = Run::new(u0).observer(|event| {
        if let Event::Iterate {
            slice,
            iteration: iteration @ 1..,
            state,
            ..
        } = event
        {
            let error = distance(std::slice::from_ref(state), &exact[slice + 1..][..1]);
            found[iteration - 1] = found[iteration - 1].max(error);
        }
        ControlFlow::Continue(())
    });
    let driver = ParaDiag::new(Trapezoidal, problem)
        .alpha(alpha)
        .window(steps);
    driver
        .iterations(expected.len())
        .solve_with(&grid, run)
        .unwrap();
    for (&distance, &figure) in found.iter().zip(expected) {
        let is_near = (distance / figure - 1.0).abs() < 0.1 || distance.max(figure) < 1e-11;
        assert!(is_near, "{steps} steps: {found:?} for {expected:?}");
    }
}

#[test]
fn advection_gains_alpha_in_each_iteration() {
    let check =
        |case, expected: &[f64]| assert_distances(advection().linear(), pulse(128), case, expected);
    check((16, 1e-2), &[8.5e-3, 8.5e-5, 8.6e-7, 8.7e-9, 8.7e-11]);
    check((64, 1e-2), &[9.9e-3, 9.8e-5, 9.7e-7, 9.5e-9, 9.4e-11]);
    check((64, 1e-4), &[1.0e-4, 1.1e-8, 1.1e-12]);
    check((256, 1e-4), &[1.2e-5, 1.2e-9, 1.1e-13]);
}

/// uₜ + (u²/2)ₓ = 0.01 uₓₓ.
fn burgers() -> Problem {
    newton(|_, u, du| {
        let (n, scale) = (u.len(), u.len() as f64);
        for j in 0..n {
            let (left, right) = (u[(j + n - 1) % n], u[(j + 1) % n]);
            du[j] = 0.25 * scale * (left * left - right * right)
                + 0.01 * scale * scale * (left - 2.0 * u[j] + right);
        }
    })
}

#[test]
fn burgers_converges_more_slowly_on_longer_windows() {
    let u0 = sampled(128, |x| 1.0 + 0.2 * (TAU * x).sin());
    let check =
        |steps, expected: &[f64]| assert_distances(burgers(), u0.clone(), (steps, 1e-4), expected);
    check(8, &[4.8e-4, 1.9e-6, 7.0e-9, 2.9e-11]);
    check(
        32,
        &[2.5e-2, 2.2e-3, 1.3e-4, 9.6e-6, 5.0e-7, 3.2e-8, 1.5e-9],
    );
    check(
        64,
        &[9.3e-2, 2.8e-2, 6.0e-3, 1.5e-3, 2.7e-4, 5.7e-5, 9.1e-6],
    );
}

#[test]
fn advection_takes_three_iterations_for_any_number_of_steps() {
    for steps in [1, 2, 3, 16, 97, 257, 1021, 4096] {
        for (method, window) in methods().into_iter().zip([None, Some(steps)]) {
            let (grid, problem) = (grid(steps as f64 / 32.0, steps), advection().linear());
            let mut driver = ParaDiag::new(method.clone(), problem.clone()).tolerance(1e-10);
            if let Some(window) = window {
                driver = driver.window(window);
            }
            let found = driver.solve(&grid, pulse(32)).unwrap();
            let expected = serial(&method, problem, &grid, pulse(32)).unwrap();
            assert!(distance(found.states(), &expected) < 1e-10, "{steps}");
            assert!(
                found.iterations() <= 3 && found.recoveries() == 0,
                "{steps}: {:?}",
                found.changes()
            );
        }
    }
}

/// pₜ = −vₓ − `cubic` p³ and vₜ = −pₓ between walls, with the two on alternate points.
fn pipe(cubic: f64) -> Problem {
    newton(move |_, u, du| {
        let at = |j: usize| u.get(j).copied().unwrap_or(0.0);
        for (j, du) in du.iter_mut().enumerate() {
            let loss = if j % 2 == 0 {
                cubic * u[j] * u[j] * u[j]
            } else {
                0.0
            };
            *du = 50.0 * (at(j.wrapping_sub(1)) - at(j + 1)) - loss;
        }
    })
}

#[test]
fn every_linear_solver_gives_serial_steps_with_the_same_bits_on_any_threads() {
    let u0: Vector = pulse(52).into_iter().flat_map(|u| [u, 0.0]).collect();
    let stencil = |j: usize| {
        [
            (j, j, 4.0 / 6.0),
            (j, (j + 2).min(103), 0.1),
            (j, j.saturating_sub(2), 0.1),
        ]
    };
    let mass = Mass::from_entries(104, (0..104).flat_map(stencil)).unwrap();
    let (grid, pools) = (
        grid(0.21, 21),
        [1, 3].map(|n| ThreadPoolBuilder::new().num_threads(n).build().unwrap()),
    );
    for base in [
        pipe(0.0).linear(),
        pipe(0.5),
        pipe(0.0).linear().mass(mass.clone()),
        pipe(0.5).mass(mass),
    ] {
        let banded = base.clone().banded(1, 1);
        let expected = serial(Trapezoidal.tableau(), banded.clone(), &grid, u0.clone()).unwrap();
        for problem in [base.clone(), base.gmres(), banded] {
            let driver = ParaDiag::new(Trapezoidal, problem)
                .tolerance(1e-8)
                .window(8);
            let [one, three] = (pools.each_ref()).map(|pool| {
                driver
                    .solve_with(&grid, Run::new(u0.clone()).pool(pool))
                    .unwrap()
            });
            assert_eq!(format!("{one:?}"), format!("{three:?}"));
            assert!(distance(one.states(), &expected) < 1e-8);
            assert!(
                one.iterations() <= 5 && one.recoveries() == 0,
                "{:?}",
                one.changes()
            );
        }
    }
}

#[test]
fn a_linear_problem_sets_up_each_shift_once_for_the_whole_run() {
    for threads in [1, 3] {
        let set_ups = Arc::new(AtomicUsize::new(0));
        let count = set_ups.clone();
        let decay = newton(|t, u, du| du.iter_mut().zip(u).for_each(|(du, u)| *du = t.cos() - u));
        let problem = decay.linear().prepared_preconditioner(
            move |_, _, _| Ok(count.fetch_add(1, Relaxed)),
            |_, _| Ok(()),
        );
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        // Three full windows, and a shorter one with the same shifts.
        let run = Run::new(pulse(101)).pool(&pool);
        let found = ParaDiag::new(Trapezoidal, problem)
            .window(256)
            .solve_with(&grid(9.0, 900), run);
        assert!(found.unwrap().iterations() > 1);
        assert_eq!(set_ups.load(Relaxed), 256 / 2 + 1);
    }
}

#[test]
fn a_complex_state_turns_as_the_trapezoidal_rule_says() {
    // The Schrödinger equation i uₜ = −uₓₓ, in three Fourier modes.
    type Modes = Vec<Complex64>;
    let rate = |k: usize| Complex64::new(0.0, -((k + 1).pow(2) as f64));
    let f = move |_: f64, u: &Modes, du: &mut Modes| (0..3).for_each(|k| du[k] = rate(k) * u[k]);
    let u0 = vec![Complex64::new(0.6, 0.8); 3];
    let driver = ParaDiag::new(Trapezoidal, Newton::new(f).linear()).tolerance(1e-10);
    let found = driver.solve(&grid(30.0, 300), u0.clone()).unwrap();
    assert_eq!(found.iterations(), 3);
    for (k, u) in found.end().iter().enumerate() {
        let step = (1.0 + 0.05 * rate(k)) / (1.0 - 0.05 * rate(k));
        assert!((u - step.powu(300) * u0[k]).norm() < 1e-10);
    }
}

#[test]
fn single_precision_has_an_alpha_and_a_tolerance_that_it_can_meet() {
    let f = |_: f64, u: &[f32; 2], du: &mut [f32; 2]| *du = [u[1], -u[0]];
    let grid = grid(100.0, 1000);
    for problem in [Newton::new(f).linear(), Newton::new(f)] {
        let expected = serial(Trapezoidal.tableau(), problem.clone(), &grid, [1.0, 0.0]).unwrap();
        let found = ParaDiag::new(Trapezoidal, problem)
            .solve(&grid, [1.0, 0.0])
            .unwrap();
        assert!(distance(found.states(), &expected) < 1e-4);
        assert!(
            found.iterations() <= 4 && found.serial_slices() == 0,
            "{:?}",
            found.changes()
        );
        let rate = found.changes()[1] / found.changes()[0];
        assert!((1e-3..2e-2).contains(&rate), "{rate}");
    }
}

#[test]
fn a_linear_run_resumes_from_the_end_of_a_window_with_its_bits() {
    let forced = newton(|t, u, du| du.copy_from_slice(&[u[1] / 3.0, (0.7 * t).sin() - 1.1 * u[0]]));
    let (driver, grid) = (ParaDiag::new(Trapezoidal, forced.linear()), grid(70.0, 700));
    let whole = driver.solve(&grid, vec![1.0, 0.0]).unwrap();
    for last in [255, 511] {
        let run = Run::new(vec![1.0, 0.0]).observer(|event| match event {
            Event::Finished { slice, .. } if slice == last => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        });
        let (_, part) = driver.solve_with(&grid, run).unwrap_err().into_parts();
        let resumed = driver.solve_with(&grid, Run::resume(part)).unwrap();
        assert_eq!(resumed.states(), whole.states());
    }
}
