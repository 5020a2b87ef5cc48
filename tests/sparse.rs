//! Sparse Jacobians: patterns, factors, and the methods on top of them.

#[allow(dead_code)]
#[path = "../examples/brusselator/model.rs"]
mod model;

use std::cell::Cell;

use model::{Brusselator, END, ONSET};
use paratime::nalgebra::{DMatrix, DVector};
use paratime::num_complex::Complex64;
use paratime::prelude::*;
use paratime::rayon::ThreadPoolBuilder;
use paratime::{FrozenJacobian, check};

type Rhs<'a> = &'a (dyn Fn(f64, &Vec<f64>, &mut Vec<f64>) + Sync);

fn distance<S: State>(x: &S, y: &S) -> f64 {
    x.max_distance(y, &mut x.clone())
}

fn advanced<S>(mut propagator: impl Propagator<S>, t1: f64, mut u: S) -> Result<S, Error> {
    propagator.propagate(0.0, t1, &mut u).map(|()| u)
}

/// A number in \[0, 1) that depends wildly on `seed`.
fn random(seed: usize) -> f64 {
    (((seed + 1) as f64 * 12.9898).sin() * 43758.5453).rem_euclid(1.0)
}

/// Checks real and complex shifted solves against dense products with `matrix`.
fn assert_solves(matrix: &DMatrix<f64>, shift: f64, is_sparse: bool) -> Result<(), Error> {
    let size = matrix.nrows();
    let times = |x: &[f64]| matrix * DVector::from_column_slice(x);
    let f: Rhs = &|_, u, du| du.copy_from_slice(times(u).as_slice());
    let places = (0..size * size).map(|n| (n / size, n % size));
    let mut problem = Newton::new(f).linear();
    if is_sparse {
        problem = problem.sparse(Pattern::from_entries(
            size,
            places.filter(|&at| matrix[at] != 0.0),
        )?);
    }
    let b: Vec<f64> = (0..size).map(random).collect();
    problem.freeze(0.0, &b)?;
    let (mut x, mut re, mut im) = (b.clone(), b.clone(), vec![0.0; size]);
    problem.solve_shifted(shift, &mut x)?;
    problem.solve_complex_shifted(Complex64::new(shift, 0.3), &mut re, &mut im)?;
    let (ax, are, aim) = (times(&x), times(&re), times(&im));
    for i in 0..size {
        let residuals = [
            (x[i] - shift * ax[i] - b[i]) / x.max_norm(),
            (re[i] - shift * are[i] + 0.3 * aim[i] - b[i]) / re.max_norm(),
            (im[i] - shift * aim[i] - 0.3 * are[i]) / re.max_norm(),
        ];
        assert!(residuals.max_norm() < 1e-10, "{size}: {residuals:?}");
    }
    Ok(())
}

#[test]
fn shifted_solves_match_dense_algebra_on_random_patterns() -> Result<(), Error> {
    for (size, per_row) in [
        (1, 0.0),
        (7, 0.0),
        (9, 2.0),
        (60, 1.0),
        (150, 3.0),
        (150, 30.0),
    ] {
        let mut matrix = DMatrix::from_fn(size, size, |i, j| match random(i * size + j) {
            chance if chance * (size as f64) < per_row => 4.0 * random(j * size + i + 7) - 2.0,
            _ => 0.0,
        });
        assert_solves(&matrix, 0.1, true)?;
        assert_solves(&matrix, -3.0, true)?;
        assert_solves(&matrix, -3.0, false)?;
        if size > 1 {
            // I − J then has no diagonal to pivot on, or only a tiny one.
            (0..size).for_each(|i| matrix[(i, (i + 1) % size)] += 9.0);
            for diagonal in [1.0, 1.0 + 1e-13] {
                matrix.fill_diagonal(diagonal);
                assert_solves(&matrix, 1.0, true)?;
            }
        }
    }
    for is_sparse in [true, false] {
        let singular = assert_solves(&DMatrix::identity(120, 120), 1.0, is_sparse);
        assert!(matches!(singular, Err(Error::SingularMatrix { .. })));
    }
    Ok(())
}

#[test]
fn detection_finds_the_stencil_from_zeros_in_few_calls() -> Result<(), Error> {
    let (side, calls) = (48, Cell::new(0));
    let f = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        calls.set(calls.get() + 1);
        Brusselator { side }.slope(t, u, du);
    };
    let size = 2 * side * side;
    let stencil = (0..size).flat_map(|k| {
        let (i, j) = (k / 2 % side, k / 2 / side);
        let at = move |i: usize, j: usize| 2 * (side * (j % side) + i % side) + k % 2;
        [
            k ^ 1,
            at(i + 1, j),
            at(i + side - 1, j),
            at(i, j + 1),
            at(i, j + side - 1),
        ]
        .map(|other| (k, other))
    });
    assert_eq!(
        Pattern::detect(f, 0.0, &vec![0.0; size])?,
        Pattern::from_entries(size, stencil)?
    );
    assert!(calls.get() < size / 3, "{calls:?}");

    // Upwinding shows one side at a time, and the root allows no negative value.
    let upwind: Rhs = &|_, u, du| {
        (0..5).for_each(|i| du[i] = u[i] * u[(i + if u[i] > 0.0 { 4 } else { 1 }) % 5]);
    };
    assert_eq!(
        Pattern::detect(upwind, 0.0, &vec![1.0; 5])?
            .entries()
            .count(),
        15
    );
    let root: Rhs = &|_, u, du| *du = vec![(u[1] * (1.0 - u[1])).sqrt(), 1.0, u[0] * u[2]];
    let expected = Pattern::from_entries(3, [(0, 1), (2, 0)])?;
    assert_eq!(Pattern::detect(root, 0.0, &vec![0.0, 1.0, 0.0])?, expected);
    let nowhere: Rhs = &|_, _, du| du.fill(f64::NAN);
    assert!(matches!(
        Pattern::detect(nowhere, 0.0, &vec![1.0]),
        Err(Error::NonFinite { .. })
    ));
    Ok(())
}

#[test]
fn bad_patterns_are_refused_by_name() -> Result<(), Error> {
    let says = |error: Error, words: &str| assert!(error.to_string().contains(words), "{error}");
    says(Pattern::from_entries(3, [(0, 3)]).unwrap_err(), "(0, 3)");
    says(Pattern::from_entries(usize::MAX, []).unwrap_err(), "limit");
    says(
        Pattern::from_entries(1, std::iter::repeat((0, 0))).unwrap_err(),
        "limit",
    );
    let f: Rhs = &|_, u, du| *du = vec![u[1], -u[0]];
    let with = |size| Pattern::from_entries(size, []).map(|pattern| Newton::new(f).sparse(pattern));
    says(
        with(3)?.freeze(0.0, &vec![1.0; 2]).unwrap_err(),
        "pattern size = 3",
    );
    let mut given = with(2)?.jacobian(|_, _, j| j[(0, 1)] = 1.0);
    says(given.freeze(0.0, &vec![1.0; 2]).unwrap_err(), "(0, 1)");
    Ok(())
}

#[test]
fn a_pattern_may_count_complex_components() -> Result<(), Error> {
    type Field = Vec<Complex64>;
    let f = |_: f64, u: &Field, du: &mut Field| {
        (0..20).for_each(|i| du[i] = Complex64::I * (u[(i + 1) % 20] + u[i].norm_sqr() * u[i]));
    };
    let u: Field = (0..20).map(|i| Complex64::cis(f64::from(i))).collect();
    let dense = advanced(Dirk::new(Sdirk2, Newton::new(f)).steps(4), 1.0, u.clone())?;
    let ring = Pattern::from_entries(20, (0..20).map(|i| (i, (i + 1) % 20)))?;
    for pattern in [ring, Pattern::detect(f, 0.0, &u)?] {
        let mut problem = Newton::new(f).sparse(pattern);
        check::jacobian(&mut problem, 0.0, &u)?;
        let found = advanced(Dirk::new(Sdirk2, problem).steps(4), 1.0, u.clone())?;
        assert!(distance(&found, &dense) < 1e-13);
    }
    Ok(())
}

#[test]
fn the_brusselator_ends_on_its_reference_with_the_same_bits_on_any_threads() -> Result<(), Error> {
    let f: Rhs = &|t, u, du| Brusselator { side: 32 }.slope(t, u, du);
    let u0 = Brusselator { side: 32 }.initial_value();
    let problem = Newton::new(f).sparse(Pattern::detect(f, 0.0, &u0)?);
    let radau = AdaptiveRadau::new(problem, 5)?
        .tolerance(1e-6)
        .breakpoints([ONSET]);
    let [one, three] = [1, 3].map(|threads| {
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| advanced(radau.clone(), END, u0.clone()).unwrap())
    });
    // From scipy's Radau with a sparse Jacobian.
    assert!((one[0] - 3.272316).abs() < 1e-5, "{}", one[0]);
    assert_eq!(one, three);
    Ok(())
}

#[test]
fn memory_follows_the_entries_and_warm_steps_allocate_nothing() -> Result<(), Error> {
    let size = 50_000;
    let f: Rhs =
        &|_, u, du| (0..size).for_each(|i| du[i] = 1e3 * (u[(i + 1) % size] - u[i]) - u[i] * u[i]);
    let pattern = Pattern::from_entries(size, (0..size).map(|i| (i, (i + 1) % size)))?;
    let (mut method, mut u) = (
        Dirk::new(BackwardEuler, Newton::new(f).sparse(pattern)),
        vec![2.0; size],
    );
    let cold = allocation_counter::measure(|| method.propagate(0.0, 1.0, &mut u).unwrap());
    assert!((u[7] - 1.0).abs() < 1e-12);
    assert!(cold.bytes_max < 1000 * size as u64, "{cold:?}");
    let warm = allocation_counter::measure(|| method.propagate(0.0, 1.0, &mut u).unwrap());
    assert_eq!(warm.count_total, 0);
    Ok(())
}

#[test]
fn a_mass_matrix_joins_the_pattern_in_real_and_complex_solves() -> Result<(), Error> {
    // M u′ = −u on a ring, where M alone couples neighbours. A cosine is an eigenvector of M.
    let (n, angle) = (120, std::f64::consts::TAU / 12.0);
    let entries = (0..n).flat_map(|i| [(i, i, 4.0), (i, (i + 1) % n, 1.0), ((i + 1) % n, i, 1.0)]);
    let f: Rhs = &|_, u, du| du.set_combination((-1.0, u), []);
    let problem = Newton::new(f)
        .sparse(Pattern::from_entries(n, [])?)
        .mass(Mass::from_entries(n, entries)?);
    let mode =
        |size: f64| -> Vec<f64> { (0..n).map(|i| size * (angle * i as f64).cos()).collect() };
    let rate = -1.0 / (4.0 + 2.0 * angle.cos());

    let radau = AdaptiveRadau::new(problem.clone(), 3)?.tolerance(1e-10);
    assert!(distance(&advanced(radau, 2.0, mode(1.0))?, &mode((2.0 * rate).exp())) < 1e-9);
    let trapezoidal = mode(((1.0 + 0.1 * rate) / (1.0 - 0.1 * rate)).powi(10));
    for problem in [problem.clone(), problem.linear()] {
        let driver = ParaDiag::new(Trapezoidal, problem).tolerance(1e-10);
        let solution = driver.solve(&TimeGrid::uniform(0.0, 2.0, 10)?, mode(1.0))?;
        assert!(distance(solution.end(), &trapezoidal) < 1e-10 && solution.recoveries() == 0);
    }
    Ok(())
}
