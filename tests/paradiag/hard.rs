//! Problems on which one Jacobian, or a small change, misleads.

use paratime::prelude::*;

use crate::{Problem, Vector, distance, grid, methods, newton, serial};

/// The largest error of a component, relative to its size at that step or the one before.
fn relative_error(found: &[Vector], expected: &[Vector]) -> f64 {
    let steps = found[1..].iter().zip(expected.windows(2));
    let errors = steps.flat_map(|(u, ends)| {
        let size = |i: usize| {
            ends[0][i]
                .abs()
                .max(ends[1][i].abs())
                .max(1e-16 * expected[0][i].abs())
        };
        (0..u.len()).map(move |i| (u[i] - ends[1][i]) / size(i).max(f64::MIN_POSITIVE))
    });
    errors.collect::<Vector>().max_norm()
}

/// Checks both methods, with default settings, against serial steps. Returns the solutions.
fn assert_serial(
    name: &str,
    problem: Problem,
    grid: &TimeGrid,
    u0: &[f64],
) -> Vec<Solution<Vector>> {
    let solve = |method: Tableau| {
        let found = ParaDiag::new(method.clone(), problem.clone()).solve(grid, u0.to_vec());
        let Ok(expected) = serial(&method, problem.clone(), grid, u0.to_vec()) else {
            assert!(found.is_err(), "{name}: serial steps fail");
            return None;
        };
        let found = found.unwrap_or_else(|failure| panic!("{name}: {failure}"));
        let error = relative_error(found.states(), &expected);
        println!(
            "{name}, {}: error {error:.1e}, {} iterations, {} solves a step, {} recoveries, {} serial",
            method.name(),
            found.iterations(),
            found.work().fine / grid.slices(),
            found.recoveries(),
            found.serial_slices()
        );
        assert!(error < 1e-5, "{name}, {}: {error:e}", method.name());
        Some(found)
    };
    let solutions: Vec<_> = methods().into_iter().filter_map(solve).collect();
    assert!(!solutions.is_empty(), "{name}");
    solutions
}

#[test]
fn growth_beyond_one_over_alpha_shortens_the_window() {
    let growth = || newton(|_, u, du| du[0] = u[0]);
    for problem in [growth(), growth().linear()] {
        for found in assert_serial("growth", problem.clone(), &grid(120.0, 601), &[1.0]) {
            assert!(found.recoveries() > 0 && found.serial_slices() == 0);
        }
        // The first changes are all far below the tolerance.
        let expected = serial(
            Trapezoidal.tableau(),
            problem.clone(),
            &grid(40.0, 200),
            vec![1e-17],
        )
        .unwrap();
        let found = ParaDiag::new(Trapezoidal, problem)
            .tolerance(1e-8)
            .solve(&grid(40.0, 200), vec![1e-17]);
        let error = relative_error(found.unwrap().states(), &expected);
        assert!(error < 0.1, "{error}");
    }
}

#[test]
fn a_growing_component_far_below_the_tolerance_is_not_hidden_by_others() {
    let f = || newton(|_, u, du| du.copy_from_slice(&[u[1], -u[0], u[2]]));
    for (problem, seed, end) in [
        (f().linear(), 1e-15, 40.0),
        (f(), 1e-15, 40.0),
        (f().linear(), 1e-40, 90.0),
    ] {
        let (grid, u0) = (grid(end, 256), vec![1.0, 0.0, seed]);
        let expected = serial(Trapezoidal.tableau(), problem.clone(), &grid, u0.clone()).unwrap();
        let found = ParaDiag::new(Trapezoidal, problem)
            .tolerance(1e-8)
            .solve(&grid, u0)
            .unwrap();
        let error = found.end()[2] / expected[256][2] - 1.0;
        assert!(error.abs() < 0.01 && found.serial_slices() == 0, "{error}");
    }
}

#[test]
fn a_start_next_to_an_unstable_rest_point_leaves_it() {
    let (problem, grid) = (
        newton(|_, u, du| du[0] = (u[0] - 1.0) * (2.0 - u[0])),
        grid(50.0, 250),
    );
    let found = ParaDiag::new(Trapezoidal, problem).solve(&grid, vec![1.0 + 1e-13]);
    assert!((found.unwrap().end()[0] - 2.0).abs() < 1e-6);
}

#[test]
fn a_jacobian_that_is_stiff_only_in_the_middle_does_not_freeze_the_iterate() {
    let problem = newton(|t, u, du| {
        let rate = if (t - 0.5).abs() < 0.01 { 1e14 } else { 0.0 };
        du[0] = 1.0 - rate * (u[0] - 1.0);
    });
    assert_serial("stiff in the middle", problem, &grid(1.0, 64), &[1.0]);
}

#[test]
fn stiff_and_strongly_nonlinear_problems() {
    let robertson = newton(|_, u, du| {
        let (a, b, c) = (0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] * u[1]);
        du.copy_from_slice(&[b - a, a - b - c, c]);
    });
    assert_serial(
        "Robertson",
        robertson.clone(),
        &grid(40.0, 397),
        &[1.0, 0.0, 0.0],
    );
    assert_serial(
        "Robertson, long",
        robertson.non_negative(),
        &grid(1e9, 100),
        &[1.0, 0.0, 0.0],
    );
    let van_der_pol =
        newton(|_, u, du| du.copy_from_slice(&[u[1], 10.0 * (1.0 - u[0] * u[0]) * u[1] - u[0]]));
    assert_serial("van der Pol", van_der_pol, &grid(25.0, 2500), &[2.0, 0.0]);
    let relaxation = || newton(|t, u, du| du[0] = -1e12 * (u[0] - 2.0 - t.cos()));
    for problem in [relaxation(), relaxation().linear()] {
        for found in assert_serial("relaxation", problem, &grid(5.0, 100), &[3.0]) {
            assert_eq!(found.recoveries(), 0);
        }
    }
    let tank = newton(|_, u, du| du[0] = -u[0].sqrt());
    assert_serial("tank", tank, &grid(1.9, 100), &[1.0]);
    let decay = newton(|_, u, du| du[0] = -u[0]).linear();
    assert_serial("decay", decay, &grid(200.0, 400), &[1.0]);
}

#[test]
fn long_steps_stay_on_the_branch_of_serial_steps() {
    let logistic = newton(|_, u, du| du[0] = u[0] * (1.0 - u[0]));
    let bistable = newton(|t, u, du| du[0] = 5.0 * (u[0] - u[0].powi(3)) + 2.5 * (0.3 * t).sin());
    let van_der_pol =
        newton(|_, u, du| du.copy_from_slice(&[u[1], 1e3 * (1.0 - u[0] * u[0]) * u[1] - u[0]]));
    for steps in [3, 10, 31, 100] {
        assert_serial("logistic", logistic.clone(), &grid(30.0, steps), &[0.01]);
        assert_serial(
            "bistable",
            bistable.clone(),
            &grid(30.0, 5 * steps),
            &[-1.0],
        );
        assert_serial(
            "van der Pol",
            van_der_pol.clone(),
            &grid(700.0, steps),
            &[2.0, 0.0],
        );
    }
}

#[test]
fn a_root_on_another_branch_is_not_accepted() {
    // Each backward Euler step has a second root, and the guess solves all steps with those.
    let (problem, grid) = (
        newton(|_, u, du| du[0] = u[0] * (1.0 - u[0] * u[0])),
        grid(16.0, 4),
    );
    let expected = serial(BackwardEuler.tableau(), problem.clone(), &grid, vec![0.5]).unwrap();
    let mut guess = Vec::new();
    for _ in 0..4 {
        let (known, mut u) = (guess.last().cloned().unwrap_or(vec![0.5]), vec![-1.0]);
        problem.clone().solve(0.0, 4.0, &known, &mut u).unwrap();
        guess.push(u);
    }
    assert!(guess[3][0] < 0.0 && expected[4][0] > 0.0);
    let found =
        ParaDiag::new(BackwardEuler, problem).solve_with(&grid, Run::from_guess(vec![0.5], guess));
    assert!(distance(found.unwrap().states(), &expected) < 1e-7);
}

#[test]
fn components_of_any_size_keep_their_own_digits() {
    let f = || newton(|_, u, du| du.copy_from_slice(&[u[2], -0.01 * u[1], -u[0]]));
    for problem in [f(), f().linear()] {
        for found in assert_serial("scales", problem, &grid(10.0, 101), &[1e-30, 1e30, 0.0]) {
            assert_eq!(found.recoveries(), 0);
        }
    }
}

#[test]
fn backward_grids_single_steps_and_late_times() {
    let pendulum = newton(|t, u, du| du.copy_from_slice(&[u[1], 0.1 * t.cos() - u[0].sin()]));
    let summed = (0..=50).scan(0.9, |t, _| Some(std::mem::replace(t, *t + 0.1)));
    for grid in [
        grid(-7.0, 53),
        grid(0.3, 1),
        TimeGrid::uniform(1e9, 1e9 + 3.0, 70).unwrap(),
        TimeGrid::from_points(summed.collect()).unwrap(),
    ] {
        for found in assert_serial("pendulum", pendulum.clone(), &grid, &[0.5, 0.0]) {
            assert_eq!(found.serial_slices(), 0);
        }
    }
}

#[test]
fn constraints_hold_from_a_start_that_breaks_them() {
    let mass = Mass::from_entries(3, [(0, 0, 2.0), (0, 1, 1e-3), (1, 1, 1e-3)]).unwrap();
    let f = |cubic: f64| {
        newton(move |t, u, du| {
            du.copy_from_slice(&[
                u[1],
                -1e-3 * u[2],
                u[0] + 0.1 * t.sin() - u[2] - cubic * u[2] * u[2] * u[2],
            ]);
        })
        .mass(mass.clone())
    };
    for problem in [f(0.0).linear(), f(0.2)] {
        for found in assert_serial("constraint", problem, &grid(30.0, 301), &[1.0, 0.0, 0.3]) {
            assert_eq!(found.serial_slices(), 0);
        }
    }
}

#[test]
fn a_loose_newton_tolerance_does_not_make_the_run_serial() {
    let (problem, grid) = (
        newton(|t, u, du| du[0] = t.cos() - u[0].powi(3)),
        grid(2.0, 40),
    );
    let expected = serial(Trapezoidal.tableau(), problem.clone(), &grid, vec![1.0]).unwrap();
    let found = ParaDiag::new(Trapezoidal, problem.tolerance(1e-4))
        .solve(&grid, vec![1.0])
        .unwrap();
    assert!(found.recoveries() == 0 && distance(found.states(), &expected) < 1e-7);
}

#[test]
fn a_solution_that_blows_up_ends_where_serial_steps_end() {
    let (problem, grid) = (newton(|_, u, du| du[0] = u[0] * u[0]), grid(2.0, 100));
    for method in methods() {
        let failure = ParaDiag::new(method.clone(), problem.clone())
            .solve(&grid, vec![1.0])
            .unwrap_err();
        let steps = failure.finished().finished_slices();
        let until = |steps: usize| {
            serial(
                &method,
                problem.clone(),
                &crate::grid(0.02 * steps as f64, steps),
                vec![1.0],
            )
        };
        assert!(relative_error(failure.finished().states(), &until(steps).unwrap()) < 1e-5);
        assert!(until(steps + 1).is_err());
    }
}
