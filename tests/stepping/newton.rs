//! Newton's method in all its forms.

use std::cell::Cell;

use paratime::FrozenJacobian;
use paratime::nalgebra::{DMatrix, DVector};
use paratime::num_complex::Complex64;
use paratime::prelude::*;

use crate::{advanced, diffusion, distance, refused, wave};

/// The error of a solve that starts from `guess`, where b is made so that `solution` solves it.
fn solve_error<S: State>(mut problem: impl Implicit<S>, h: f64, solution: &S, guess: &S) -> f64 {
    let (mut b, mut u, mut slope) = (solution.clone(), guess.clone(), guess.clone());
    problem.rhs(0.3, solution, &mut slope).unwrap();
    b.add_scaled(-h, &slope);
    problem.rhs(0.3, &u, &mut slope).unwrap();
    problem
        .solve_with_slope(0.3, h, &b, &mut u, &mut slope)
        .unwrap();
    let mut again = guess.clone();
    problem.solve(0.3, h, &b, &mut again).unwrap();
    problem.rhs(0.3, &u, &mut b).unwrap();
    assert_eq!((distance(&slope, &b), distance(&u, &again)), (0.0, 0.0));
    distance(&u, solution)
}

fn diffusion_jacobian(reaction: f64) -> impl Fn(f64, &Vec<f64>, &mut Jacobian) + Copy {
    move |_, u, j| {
        let scale = (u.len() as f64 + 1.0).powi(2);
        for (i, u) in u.iter().enumerate() {
            j[(i, i)] = reaction * (1.0 - 2.0 * u) - 2.0 * scale;
            if i > 0 {
                (j[(i, i - 1)], j[(i - 1, i)]) = (scale, scale);
            }
        }
    }
}

#[test]
fn every_linear_solver_finds_a_known_solution() {
    for (points, reaction) in [
        (1, 3.0),
        (2, 3.0),
        (3, 0.0),
        (4, 3.0),
        (63, 0.0),
        (100, 3.0),
    ] {
        let (u, guess) = (wave(points), vec![0.1; points]);
        let new = || match reaction {
            0.0 => Newton::new(diffusion(reaction)).linear(),
            _ => Newton::new(diffusion(reaction)),
        };
        let errors = [
            solve_error(new(), 0.05, &u, &guess),
            solve_error(new().banded(1, 1), 0.05, &u, &guess),
            solve_error(new().banded(3, 2), 0.05, &u, &guess),
            solve_error(new().banded(usize::MAX, usize::MAX), 0.05, &u, &guess),
            solve_error(new().gmres(), 0.05, &u, &guess),
            solve_error(
                new().banded(1, 1).jacobian(diffusion_jacobian(reaction)),
                0.05,
                &u,
                &guess,
            ),
        ];
        assert!(errors.max_norm() < 1e-12, "{points}: {errors:?}");
    }
}

#[test]
fn a_small_state_takes_a_given_jacobian_in_any_band() {
    type Point = [f64; 5];
    let f = |_: f64, u: &Point, du: &mut Point| {
        *du = std::array::from_fn(|i| 4.0 * u.get(i + 1).unwrap_or(&0.0) - u[i].powi(3));
    };
    let problem = Newton::new(f).max_iterations(6).jacobian(|_, u, j| {
        (0..5).for_each(|i| j[(i, i)] = -3.0 * u[i] * u[i]);
        (0..4).for_each(|i| j[(i, i + 1)] = 4.0);
    });
    let (u, guess) = ([0.5, 0.4, 0.6, 0.45, 0.55], [0.5; 5]);
    for problem in [
        problem.clone(),
        problem.clone().banded(0, 1),
        problem.clone().banded(3, 2),
    ] {
        assert!(solve_error(problem, 0.5, &u, &guess) < 1e-14);
    }
    let result = problem.banded(1, 0).solve(0.0, 0.5, &u, &mut guess.clone());
    assert_eq!(refused(result), "Jacobian entry");
}

#[test]
fn very_stiff_solves_end_at_round_off() {
    let (u, guess) = (wave(100_000), vec![0.0; 100_000]);
    let nonlinear = solve_error(Newton::new(diffusion(3.0)).banded(1, 1), 0.05, &u, &guess);
    let linear = solve_error(
        Newton::new(diffusion(0.0)).banded(1, 1).linear(),
        0.05,
        &u,
        &guess,
    );
    assert!(
        nonlinear < 1e-9 && linear < 1e-7,
        "{nonlinear:e} {linear:e}"
    );
}

#[test]
fn a_preconditioner_saves_evaluations() {
    let calls = Cell::new(0);
    let counted = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        calls.set(calls.get() + 1);
        diffusion(3.0)(t, u, du);
    };
    let (u, guess) = (wave(150), vec![0.1; 150]);
    assert!(solve_error(Newton::new(counted).gmres(), 0.05, &u, &guess) < 1e-12);
    let plain = calls.take();
    let mut heat = Newton::new(diffusion(0.0)).banded(1, 1);
    heat.freeze(0.0, &u).unwrap();
    let problem = Newton::new(counted).preconditioner(|_, h, x| Ok(heat.solve_shifted(h, x)?));
    assert!(solve_error(problem, 0.05, &u, &guess) < 1e-12);
    assert!(10 * calls.get() < plain, "{calls:?} against {plain}");
}

#[test]
fn gmres_takes_a_given_jacobian_and_sets_its_preconditioner_up_once_per_shift() -> Result<(), Error>
{
    let (calls, set_ups) = (Cell::new(0), std::cell::RefCell::new(Vec::new()));
    let counted = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        calls.set(calls.get() + 1);
        diffusion(3.0)(t, u, du);
    };
    let mut problem = Newton::new(counted)
        .jacobian(diffusion_jacobian(3.0))
        .prepared_preconditioner(
            |t, u, h| {
                set_ups.borrow_mut().push((t, u[0], h));
                let mut heat = Newton::new(diffusion(0.0)).banded(1, 1);
                heat.freeze(t, u)?;
                Ok((heat, h))
            },
            |(heat, h), x| Ok(heat.solve_shifted(*h, x)?),
        );
    let (u, guess) = (wave(5000), vec![0.1; 5000]);
    let counted = allocation_counter::measure(|| {
        assert!(solve_error(problem.clone(), 0.05, &u, &guess) < 1e-10)
    });
    assert!(
        calls.get() < 30 && counted.bytes_max < 1000 * 5000,
        "{calls:?} {counted:?}"
    );
    set_ups.take();
    for (t, u) in [(1.0, &u), (2.0, &guess)] {
        problem.freeze(t, u)?;
        for shift in [0.1, 0.2, 0.1] {
            problem.solve_shifted(shift, &mut u.clone())?;
        }
    }
    assert_eq!(
        set_ups.take(),
        [
            (1.0, u[0], 0.1),
            (1.0, u[0], 0.2),
            (2.0, 0.1, 0.1),
            (2.0, 0.1, 0.2)
        ]
    );
    Ok(())
}

/// A cyclic system whose Newton matrix at h = 1 needs row exchanges.
fn assert_solves_ring<S: Flat>(like: S) {
    let len = (0..).map_while(|i| like.component(i)).count();
    let f = |_: f64, u: &S, du: &mut S| {
        let at = |i: usize| u.component(i % len).unwrap();
        (0..len).for_each(|i| du.set_component(i, at(i) - 4.0 * at(i + 1) - at(i + 1).powi(3)));
    };
    let (mut u, mut guess) = (like.clone(), like);
    (0..len).for_each(|i| u.set_component(i, (1.0 + i as f64).sin()));
    guess.set_zero();
    assert!(solve_error(Newton::new(f), 1.0, &u, &guess) < 64.0 * S::PRECISION);
}

#[test]
fn small_single_precision_and_complex_states_are_solved() {
    assert_solves_ring(0.0);
    assert_solves_ring([0.0_f32; 2]);
    assert_solves_ring([0.0; 3]);
    assert_solves_ring([Complex64::ZERO; 5]);
    assert_solves_ring(vec![0.0_f32; 20]);
}

#[test]
fn complex_bands_count_complex_components() {
    type Field = Vec<Complex64>;
    let schroedinger = |strength: f64| {
        move |_: f64, u: &Field, du: &mut Field| {
            let at = |i: usize| u.get(i).copied().unwrap_or_default();
            for (i, du) in du.iter_mut().enumerate() {
                let curvature = 100.0 * (at(i.wrapping_sub(1)) - 2.0 * u[i] + at(i + 1));
                *du = Complex64::I * (curvature + strength * u[i].norm_sqr() * u[i]);
            }
        }
    };
    let u: Field = (0..30)
        .map(|i| Complex64::cis(0.3 * f64::from(i)))
        .collect();
    let guess = vec![Complex64::ZERO; 30];
    let new = |strength| Newton::new(schroedinger(strength));
    let given = new(0.0).banded(1, 1).linear().jacobian(|_, u, j| {
        for i in 0..u.len() {
            j.set_complex(i, i, -200.0 * Complex64::I);
            if i > 0 {
                j.set_complex(i, i - 1, 100.0 * Complex64::I);
                j.set_complex(i - 1, i, 100.0 * Complex64::I);
            }
        }
    });
    assert!(solve_error(given, 0.1, &u, &guess) < 1e-13);
    assert!(solve_error(new(1.0).banded(1, 1), 0.1, &u, &guess) < 1e-13);
    assert!(solve_error(new(1.0).gmres(), 0.1, &u, &guess) < 1e-13);
}

#[test]
fn frozen_products_and_shifted_solves_match_dense_algebra() {
    type Vector = DVector<f64>;
    for (size, lower, upper) in [
        (2, 1, 1),
        (8, 7, 7),
        (21, 1, 1),
        (22, 1, 1),
        (25, 3, 1),
        (25, 0, 2),
    ] {
        // At shift 1 the diagonal vanishes in places, so rows must be exchanged.
        let matrix = DMatrix::from_fn(size, size, |i, j| match () {
            _ if i > j + lower || j > i + upper => 0.0,
            _ if i == j && i % 5 == 0 && lower > 0 => 1.0,
            _ => ((3 * i + 7 * j * j + 1) as f64).sin() - f64::from(i == j),
        });
        let f = |t: f64, u: &Vector, du: &mut Vector| *du = (&matrix * u).add_scalar(t);
        let x = Vector::from_fn(size, |i, _| (i as f64).cos());
        let new = || Newton::new(f).linear();
        for mut problem in [new(), new().banded(lower, upper), new().gmres()] {
            problem.freeze(0.7, &x).unwrap();
            let mut product = x.clone();
            problem.multiply(&x, &mut product).unwrap();
            assert!(distance(&product, &(&matrix * &x)) < 1e-14);
            // More shifts than are cached, twice over.
            for shift in (1..=40).chain(1..=40).map(|n| 1.0 / f64::from(n)) {
                let mut y = x.clone();
                problem.solve_shifted(shift, &mut y).unwrap();
                assert!(distance(&(&y - shift * &matrix * &y), &x) < 1e-11 * y.max_norm());
                let (mut re, mut im) = (x.clone(), -2.0 * &x);
                problem
                    .solve_complex_shifted(Complex64::new(shift, 0.3), &mut re, &mut im)
                    .unwrap();
                let back_re = &re - &matrix * (shift * &re - 0.3 * &im);
                let back_im = &im - &matrix * (shift * &im + 0.3 * &re);
                assert!(distance(&back_re, &x) + distance(&back_im, &(-2.0 * &x)) < 1e-10);
            }
        }
    }
}

#[test]
fn a_frozen_jacobian_outlasts_solves_until_the_next_freeze() {
    let mut problem = Newton::new(|_: f64, u: &Vec<f64>, du: &mut Vec<f64>| du[0] = -u[0] * u[0]);
    assert_eq!(
        refused(problem.solve_shifted(1.0, &mut vec![1.0])),
        "Jacobian"
    );
    for point in [1.0, 2.0] {
        problem.freeze(0.0, &vec![point]).unwrap();
        problem
            .solve(0.0, 1.0, &vec![30.0], &mut vec![30.0])
            .unwrap();
        let mut x = vec![1.0];
        problem.solve_shifted(1.0, &mut x).unwrap();
        assert!((x[0] - 1.0 / (1.0 + 2.0 * point)).abs() < 1e-7);
    }
    let result = problem.solve_shifted(1.0, &mut vec![1.0; 2]);
    assert!(matches!(result, Err(Error::DimensionMismatch { .. })));
}

#[test]
fn a_linear_problem_reuses_its_matrix_and_no_result_depends_on_the_cache() {
    let calls = Cell::new(0);
    let counted = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        calls.set(calls.get() + 1);
        diffusion(0.0)(t, u, du);
    };
    let fresh = Dirk::new(BackwardEuler, Newton::new(counted).linear());
    let (mut used, mut u) = (fresh.clone(), wave(50));
    let time = |step: i32| 1e-3 * f64::from(step);
    for step in 0..10_000 {
        used.propagate(time(step), time(step + 1), &mut u).unwrap();
    }
    assert!(calls.get() < 21_000, "{calls:?}");
    for step in [3, 777, 9_999] {
        let (t0, t1) = (time(step), time(step + 1));
        assert_eq!(
            advanced(&mut used, t0, t1, u.clone()),
            advanced(fresh.clone(), t0, t1, u.clone())
        );
    }
}

#[test]
fn a_false_claim_of_linearity_is_an_error() {
    let varying = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| du[0] = -(1.0 + t) * u[0];
    let mut method = Dirk::new(BackwardEuler, Newton::new(varying).linear()).steps(10);
    assert_eq!(
        refused(method.propagate(0.0, 1.0, &mut vec![1.0])),
        "linear"
    );
    let mut nonlinear = Newton::new(diffusion(3.0)).linear();
    assert_eq!(
        refused(nonlinear.solve(0.0, 0.1, &wave(9), &mut wave(9))),
        "linear"
    );
    assert!(
        nonlinear
            .gmres()
            .solve(0.0, 0.1, &wave(9), &mut wave(9))
            .is_err()
    );
}

#[test]
fn failures_name_the_time_and_the_residual() {
    let growth = |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| du[0] = 2.0 * u[0];
    let result = Newton::new(growth).solve(3.0, 0.5, &vec![1.0], &mut vec![1.0]);
    assert!(matches!(
        result,
        Err(Error::SingularMatrix {
            time: 3.0,
            residual: 1.0,
            ..
        })
    ));
    // Singular at h, although not at the rounded h.
    let growth = |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| du[0] = 10.0 * u[0];
    assert!(
        Newton::new(growth)
            .linear()
            .solve(3.0, 0.1, &vec![1.0], &mut vec![1.0])
            .is_err()
    );

    // u − u² = 1 has no real root.
    let mut rootless = Newton::new(|_: f64, u: &f64, du: &mut f64| *du = u * u).max_iterations(7);
    let result = rootless.solve(2.0, 1.0, &1.0, &mut 0.3);
    assert!(
        matches!(result, Err(Error::SolveFailed { time: 2.0, iterations: 7, residual, .. }) if residual >= 0.75)
    );
}

#[test]
fn a_wrong_jacobian_never_gives_a_wrong_answer() {
    for claimed in [-1e30, -1e12, -1e3, -30.0, 0.0, 1.5] {
        for h in [1e-9, 1.0] {
            let f = |_: f64, u: &f64, du: &mut f64| *du = -3.0 * u;
            let mut problem = Newton::new(f).jacobian(|_, _, j| j[(0, 0)] = claimed / h);
            let mut u = 1.0;
            if problem.solve(0.0, h, &1.0, &mut u).is_ok() {
                assert!((u - 1.0 / (1.0 + 3.0 * h)).abs() < 1e-14, "{claimed} {h}");
            }
        }
    }
}

#[test]
fn a_loose_tolerance_does_not_freeze_short_steps_and_decay_reaches_zero() {
    let decay = |_: f64, u: &f64, du: &mut f64| *du = -u;
    let loose = Dirk::new(BackwardEuler, Newton::new(decay).tolerance(1e-2)).steps(1000);
    assert!((advanced(loose, 0.0, 1.0, 1.0) - 1.001_f64.powi(-1000)).abs() < 1e-9);
    let long = Dirk::new(BackwardEuler, Newton::new(decay)).steps(3000);
    assert!(advanced(long, 0.0, 2100.0, 1.0).abs() < 1e-307);
}

#[test]
fn clipped_updates_tame_an_s_shaped_f() {
    let problem = Newton::new(|_: f64, u: &f64, du: &mut f64| *du = -100.0 * (10.0 * u).atan());
    let problem = problem.max_iterations(20);
    assert!(problem.clone().solve(0.0, 1.0, &0.0, &mut 1.0).is_err());
    assert!(solve_error(problem.max_update(0.2), 1.0, &0.01, &1.0) < 1e-16);
}

#[test]
fn bad_settings_are_named() {
    let new = || Newton::new(diffusion(3.0));
    fn run(mut problem: impl Implicit<Vec<f64>>, points: usize) -> String {
        refused(problem.solve(0.0, 0.1, &wave(points), &mut wave(points)))
    }
    assert_eq!(run(new().tolerance(-1.0), 9), "tolerance");
    assert_eq!(
        run(new().relative_tolerance(f64::NAN), 9),
        "relative_tolerance"
    );
    assert_eq!(run(new().max_iterations(0), 9), "max_iterations");
    assert_eq!(run(new().max_update(0.0), 9), "max_update");
    assert_eq!(run(new(), 100_000), "Jacobian size");
    assert_eq!(run(new().banded(5_000, 5_000), 100_000), "Jacobian size");
    assert_eq!(
        run(new().banded(0, 1).jacobian(diffusion_jacobian(3.0)), 9),
        "Jacobian entry"
    );
    assert_eq!(
        run(new().gmres().jacobian(|_, _, j| j[(200, 0)] = 1.0), 200),
        "Jacobian entry"
    );
    let result = new().solve(0.0, 0.1, &wave(3), &mut wave(4));
    assert!(matches!(result, Err(Error::DimensionMismatch { .. })));
}

#[test]
fn no_iterate_is_negative_where_none_may_be() {
    // From u = 1 the first plain update of u + 100 √u = 1 ends near −1.
    let lowest = Cell::new(f64::INFINITY);
    let f = |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        lowest.set(lowest.get().min(u[0]));
        du[0] = -u[0].abs().sqrt();
    };
    let mut u = vec![1.0];
    Newton::new(f)
        .non_negative()
        .solve(0.0, 100.0, &vec![1.0], &mut u)
        .unwrap();
    let root = 2.0 / (100.0 + 10_004.0_f64.sqrt());
    assert!((u[0] / root.powi(2) - 1.0).abs() < 1e-13);
    assert!(lowest.get() > 0.0, "{}", lowest.get());
}

#[test]
fn a_pair_whose_determinant_overflows_takes_no_more_updates() {
    for scale in [1.0, 1e20, 1e170] {
        let calls = Cell::new(0);
        let f = |_: f64, &[x, y]: &[f64; 2], du: &mut [f64; 2]| {
            calls.set(calls.get() + 1);
            *du = [scale * (y - 2.0 * x), scale * (3.0 * x - 5.0 * y)];
        };
        let problem = Newton::new(f).jacobian(|_, _, j| {
            (j[(0, 0)], j[(0, 1)], j[(1, 0)]) = (-2.0 * scale, scale, 3.0 * scale);
            j[(1, 1)] = j[(0, 0)] - j[(1, 0)];
        });
        assert!(solve_error(problem, 0.5, &[1.0, -2.0], &[4.0, 7.0]) < 1e-14);
        assert!(calls.get() <= 10, "{scale:e}: {}", calls.get());
    }
}

#[test]
fn a_linear_solve_gets_a_small_component_right_beside_a_large_one() {
    // The guess has the large component right, so its residual is round-off as a whole.
    let f: crate::Rhs = &|_, u, du| (du[0], du[1]) = (-u[0], -3.0 * u[1]);
    for (small, h) in [(1e-20, 1.0), (1e-40, 0.3), (1e-17, 1e6 / 7.0)] {
        let mut problem = Newton::new(f).linear();
        for guess in [0.0, 1e12 * small] {
            let (b, mut u) = (vec![1.0 + h, small * (1.0 + 3.0 * h)], vec![1.0, guess]);
            problem.solve(0.0, h, &b, &mut u).unwrap();
            // The tolerance is 16 ε, of eight times the larger of u and b.
            assert!(
                (u[1] - small).abs() < 128.0 * f64::EPSILON * b[1],
                "{small:e} {guess:e}: {u:?}"
            );
        }
    }
}

#[test]
fn a_jacobian_that_is_not_finite_is_named() {
    let f = |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| du[0] = -u[0];
    for entry in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let mut problem = Newton::new(f).jacobian(|_, _, j| j[(0, 0)] = entry);
        let error = problem
            .solve(0.0, 1.0, &vec![1.0], &mut vec![1.0])
            .unwrap_err();
        assert!(error.to_string().contains("not finite"), "{entry}: {error}");
    }
}
