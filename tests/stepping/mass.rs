//! Mass matrices: finite elements, and differential-algebraic equations of index 1.

use std::f64::consts::PI;

use paratime::check;
use paratime::num_complex::Complex64;
use paratime::prelude::*;

use crate::{Rhs, advanced, distance, refused};

type Problem<'a> = Newton<Rhs<'a>, Vec<f64>>;
type Boxed<'a> = BoxedPropagator<'a, Vec<f64>>;

const ZERO: Rhs = &|_, _, du| du.fill(0.0);

fn rule(nodes: Nodes) -> Collocation {
    Collocation::new(nodes, 3).unwrap()
}

/// The methods that solve constraints, with their orders.
fn stiffly_accurate<'a>(problem: &Problem<'a>, steps: usize) -> Vec<(Boxed<'a>, i32)> {
    let (new, split) = (|| problem.clone(), || Split::new(ZERO, problem.clone()));
    let implicit =
        |nodes, q_delta| Sdc::new(ImplicitSweeper::new(new(), rule(nodes), q_delta).unwrap());
    let imex = ImexSweeper::new(split(), rule(Nodes::RadauRight), QDelta::Lu).unwrap();
    let diagonalized = DiagonalizedSweeper::new(new(), rule(Nodes::RadauRight)).unwrap();
    vec![
        (Dirk::new(BackwardEuler, new()).steps(steps).boxed(), 1),
        (Dirk::new(Trapezoidal, new()).steps(steps).boxed(), 2),
        (Dirk::new(Sdirk4, new()).steps(steps).boxed(), 4),
        (Imex::new(Ars222, split()).steps(steps).boxed(), 2),
        (
            implicit(Nodes::RadauRight, QDelta::MinSrS)
                .tolerance(1e-13)
                .steps(steps)
                .boxed(),
            5,
        ),
        (
            implicit(Nodes::Lobatto, QDelta::Lu)
                .sweeps(5)
                .steps(steps)
                .boxed(),
            4,
        ),
        (Sdc::new(imex).tolerance(1e-13).steps(steps).boxed(), 5),
        (
            Sdc::new(diagonalized).tolerance(1e-13).steps(steps).boxed(),
            5,
        ),
    ]
}

/// The methods that need u′.
fn others<'a>(problem: &Problem<'a>, steps: usize) -> Vec<Boxed<'a>> {
    let new = || problem.clone();
    let gauss = ImplicitSweeper::new(new(), rule(Nodes::Gauss), QDelta::Lu).unwrap();
    let forward =
        ImplicitSweeper::new(new(), rule(Nodes::RadauRight), QDelta::ExplicitEuler).unwrap();
    vec![
        RungeKutta::new(Rk4, new()).steps(steps).boxed(),
        RungeKutta::new(Rk4, Split::new(ZERO, new()))
            .steps(steps)
            .boxed(),
        AdaptiveRungeKutta::new(Dopri5, new()).boxed(),
        Picard::new(new(), 4).unwrap().steps(steps).boxed(),
        AdaptivePicard::new(new(), 4).unwrap().boxed(),
        Sdc::new(ExplicitSweeper::new(Euler, new(), rule(Nodes::Lobatto)))
            .steps(steps)
            .boxed(),
        Dirk::new(Rk4, new()).steps(steps).boxed(),
        Imex::new(Ark4, Split::new(ZERO, new()))
            .steps(steps)
            .boxed(),
        Sdc::new(gauss).steps(steps).boxed(),
        Sdc::new(forward).steps(steps).boxed(),
    ]
}

/// Linear elements for uₜ = uₓₓ on `n` inner points of \[0, 1\].
const STIFFNESS: Rhs = &|_, u, du| {
    let at = |i: usize| u.get(i).copied().unwrap_or(0.0);
    let scale = u.len() as f64 + 1.0;
    (0..u.len()).for_each(|i| du[i] = scale * (at(i.wrapping_sub(1)) - 2.0 * u[i] + at(i + 1)));
};

/// Their mass matrix, assembled element by element.
fn element_mass(n: usize) -> Mass {
    let sixth = 1.0 / (6 * (n + 1)) as f64;
    let local = (0..=n).flat_map(|e| {
        [
            (e, e, 2.0),
            (e, e + 1, 1.0),
            (e + 1, e, 1.0),
            (e + 1, e + 1, 2.0),
        ]
    });
    let inner = local.filter(|&(i, j, _)| i.min(j) > 0 && i.max(j) <= n);
    Mass::from_entries(
        n,
        inner.map(|(i, j, weight)| (i - 1, j - 1, weight * sixth)),
    )
    .unwrap()
}

/// sin πx is an eigenvector of both matrices, so it decays at a known rate.
fn element_solution(n: usize, t: f64) -> Vec<f64> {
    let h = 1.0 / (n + 1) as f64;
    let rate = 12.0 * (0.5 * PI * h).sin().powi(2) / (h * h * (2.0 + (PI * h).cos()));
    (1..=n)
        .map(|i| (PI * h * i as f64).sin() * (-rate * t).exp())
        .collect()
}

#[test]
fn every_method_honours_the_mass_of_finite_elements() -> Result<(), Error> {
    let mut problem = Newton::new(STIFFNESS).mass(element_mass(5));
    check::jacobian(&mut problem, 0.0, &element_solution(5, 0.0))?;
    let mut methods = others(&problem, 200);
    methods.extend(
        stiffly_accurate(&problem, 200)
            .into_iter()
            .skip(1)
            .map(|pair| pair.0),
    );
    // The explicit part stands under M too.
    let split = Split::new(STIFFNESS, Newton::new(ZERO).mass(element_mass(5)));
    methods.push(Imex::new(Ark4, split.clone()).steps(200).boxed());
    methods.push(
        Sdc::new(ImexSweeper::new(
            split.clone(),
            rule(Nodes::Lobatto),
            QDelta::Lu,
        )?)
        .steps(200)
        .boxed(),
    );
    methods.push(RungeKutta::new(Rk4, split).steps(200).boxed());
    for (index, method) in methods.into_iter().enumerate() {
        let found = advanced(method, 0.0, 0.1, element_solution(5, 0.0));
        assert!(
            distance(&found, &element_solution(5, 0.1)) < 2e-6,
            "method {index}"
        );
    }
    Ok(())
}

#[test]
fn every_linear_solver_honours_it() -> Result<(), Error> {
    let n = 120;
    let new = || Newton::new(STIFFNESS).mass(element_mass(n));
    let problems = [
        new(),
        new().banded(1, 1),
        new().banded(2, 1).linear(),
        new().gmres(),
    ];
    for (index, problem) in problems.into_iter().enumerate() {
        let radau = AdaptiveRadau::new(problem.clone(), 3)?.tolerance(1e-8);
        for method in [Dirk::new(Sdirk4, problem).steps(10).boxed(), radau.boxed()] {
            let found = advanced(method, 0.0, 0.1, element_solution(n, 0.0));
            assert!(
                distance(&found, &element_solution(n, 0.1)) < 1e-7,
                "solver {index}"
            );
        }
    }
    Ok(())
}

#[test]
fn a_wide_or_complex_mass_is_divided_by() -> Result<(), Error> {
    let n = 300;
    let ring = (0..n).flat_map(|i| [(i, i, 4.0), (i, (i + 1) % n, 1.0), ((i + 1) % n, i, 0.5)]);
    let x: Vec<_> = (0..n).map(|i| Complex64::cis(i as f64)).collect();
    let f = |_: f64, u: &Vec<Complex64>, du: &mut Vec<Complex64>| {
        (0..n).for_each(|i| du[i] = 4.0 * u[i] + u[(i + 1) % n] + 0.5 * u[(i + n - 1) % n]);
    };
    let mut found = x.clone();
    Newton::new(f)
        .mass(Mass::from_entries(n, ring)?)
        .rhs(0.0, &x, &mut found)?;
    assert!(distance(&found, &x) < 1e-14);
    Ok(())
}

/// y′ = −z + y² − sin(t) y, 0 = z + z³ − g − g³ with g = y² + y cos² t − y sin t. So z = g, and
/// y′ = −y cos² t. The state is (y − z, z), and the rows are mixed, so that M has no zero row.
fn mixed_dae<'a>() -> Problem<'a> {
    let f: Rhs = &|t, u, du| {
        let (y, z) = (u[0] + u[1], u[1]);
        let g = y * y + y * t.cos().powi(2) - y * t.sin();
        let (slope, constraint) = (-z + y * y - t.sin() * y, z + z.powi(3) - g - g.powi(3));
        (du[0], du[1]) = (2.0 * slope + constraint, slope - 0.5 * constraint);
    };
    let entries = [(0, 0, 2.0), (0, 1, 2.0), (1, 0, 1.0), (1, 1, 1.0)];
    Newton::new(f).mass(Mass::from_entries(2, entries).unwrap())
}

fn mixed_solution(t: f64) -> Vec<f64> {
    let y = (-0.5 * t - 0.25 * (2.0 * t).sin()).exp();
    let z = y * y + y * t.cos().powi(2) - y * t.sin();
    vec![y - z, z]
}

#[test]
fn constraints_keep_the_order_from_any_start_or_are_refused() -> Result<(), Error> {
    let problem = mixed_dae();
    // The second start has the same M u.
    for start in [mixed_solution(0.0), vec![-0.5, 1.5]] {
        let error = |method| {
            distance(
                &advanced(method, 0.0, 1.0, start.clone()),
                &mixed_solution(1.0),
            )
        };
        let pairs = stiffly_accurate(&problem, 16)
            .into_iter()
            .zip(stiffly_accurate(&problem, 32));
        for (index, ((coarse, order), (fine, _))) in pairs.enumerate() {
            let measured = (error(coarse) / error(fine)).log2();
            assert!(
                measured > f64::from(order) - 0.3,
                "method {index}: {measured}"
            );
        }
        for nodes in [3, 4] {
            let mut radau = AdaptiveRadau::new(problem.clone(), nodes)?.tolerance(1e-8);
            let (times, mut values) = ([0.001, 0.3, 0.77, 1.0], Vec::new());
            radau.propagate_through(0.0, 1.0, &mut start.clone(), &times, &mut |u| {
                values.push(u.clone())
            })?;
            for (t, u) in times.into_iter().zip(values) {
                assert!(distance(&u, &mixed_solution(t)) < 1e-7, "{t}: {u:?}");
            }
        }
    }
    let path = Ivp::new(problem.clone())
        .tolerance(1e-8)
        .solve(&[0.0, 0.4, 1.0], vec![-0.5, 1.5])
        .unwrap();
    assert!(distance(&path.states()[1], &mixed_solution(0.4)) < 1e-7);
    for mut method in others(&problem, 4) {
        assert_eq!(
            refused(method.propagate(0.0, 1.0, &mut mixed_solution(0.0))),
            "mass"
        );
    }
    Ok(())
}

#[test]
fn robertson_is_solved_with_its_conservation_law_as_a_constraint() -> Result<(), Error> {
    let f: Rhs = &|_, u, du| {
        let (a, b, c) = (0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] * u[1]);
        *du = vec![b - a, a - b - c, u[0] + u[1] + u[2] - 1.0];
    };
    let problem = Newton::new(f).mass(Mass::from_entries(3, [(0, 0, 1.0), (1, 1, 1.0)])?);
    // From the IVP test set (Mazzia and Magherini 2008).
    let at_end = [
        0.2083340149701255e-7,
        0.8333360770334713e-13,
        0.999_999_979_166_505,
    ];
    for (start, nodes) in [([1.0, 0.0, 0.0], 3), ([1.0, 0.0, 0.5], 5)] {
        let radau = AdaptiveRadau::new(problem.clone(), nodes)?.max_steps(5000);
        let scaled = radau
            .clone()
            .relative_tolerance(1e-7)
            .component_tolerances(vec![1e-14, 1e-18, 1e-10]);
        for radau in [radau, scaled] {
            let found = advanced(radau, 0.0, 1e11, start.to_vec());
            assert!(
                (0..3).all(|i| (found[i] / at_end[i] - 1.0).abs() < 1e-4),
                "{found:?}"
            );
        }
        // From scipy's LSODA.
        let found = advanced(
            Dirk::new(Sdirk2, problem.clone()).steps(400),
            0.0,
            40.0,
            start.to_vec(),
        );
        assert!((found[0] - 0.715827068729).abs() < 1e-4, "{found:?}");
    }
    Ok(())
}

#[test]
fn the_transistor_amplifier_ends_on_its_published_values() -> Result<(), Error> {
    let f: Rhs = &|t, y, dy| {
        let (r, diode) = (9000.0, |voltage: f64| 1e-6 * (voltage / 0.026).exp_m1());
        dy[0] = (y[0] - 0.1 * (200.0 * PI * t).sin()) / 1000.0;
        for k in [1, 4] {
            let current = diode(y[k] - y[k + 1]);
            dy[k] = (2.0 * y[k] - 6.0) / r + 0.01 * current;
            dy[k + 1] = y[k + 1] / r - current;
            dy[k + 2] = (y[k + 2] - 6.0) / r + 0.99 * current;
        }
        dy[7] = y[7] / r;
    };
    let between =
        |(i, c): (usize, f64)| [(i, i, -c), (i, i + 1, c), (i + 1, i, c), (i + 1, i + 1, -c)];
    let capacitors = [(0, 1e-6), (3, 3e-6), (6, 5e-6)]
        .into_iter()
        .flat_map(between);
    let mass = Mass::from_entries(8, capacitors.chain([(2, 2, -2e-6), (5, 5, -4e-6)]))?;
    // From the IVP test set (Mazzia and Magherini 2008).
    let at_end = vec![
        -0.005562145012262709,
        3.006522471903042,
        2.849958788608128,
        2.926422536206241,
        2.704617865010554,
        2.761837778393145,
        4.770927631616772,
        1.236995868091548,
    ];
    let problem = Newton::new(f).mass(mass);
    for (method, bound) in [
        (AdaptiveRadau::new(problem.clone(), 3)?.boxed(), 1e-5),
        (
            AdaptiveRadau::new(problem.clone().banded(2, 1), 5)?
                .tolerance(1e-9)
                .boxed(),
            1e-8,
        ),
        (Dirk::new(Sdirk4, problem).steps(4000).boxed(), 1e-4),
    ] {
        let found = advanced(
            method,
            0.0,
            0.2,
            vec![0.0, 3.0, 3.0, 6.0, 3.0, 3.0, 6.0, 0.0],
        );
        assert!(distance(&found, &at_end) < bound, "{found:?}");
    }
    Ok(())
}

#[test]
fn boundary_values_as_constraints_work_with_bands_and_gmres() -> Result<(), Error> {
    // u = t + x² / 2 solves the discrete heat equation exactly.
    let n = 130;
    let exact = |t: f64| {
        (0..n)
            .map(|i| t + 0.5 * (i as f64 / 129.0).powi(2))
            .collect::<Vec<_>>()
    };
    let f: Rhs = &|t, u, du| {
        STIFFNESS(t, u, du);
        (du[0], du[n - 1]) = (1e-9 * (t - u[0]), t + 0.5 - u[n - 1]);
    };
    let weight = 131.0 / (6.0 * 129.0 * 129.0);
    let inner =
        (1..n - 1).flat_map(|i| [(i, i - 1, weight), (i, i, 4.0 * weight), (i, i + 1, weight)]);
    let problem = Newton::new(f).mass(Mass::from_entries(n, inner)?);
    for problem in [problem.clone().banded(1, 1).linear(), problem.gmres()] {
        let radau = AdaptiveRadau::new(problem.clone(), 3)?;
        for method in [
            Dirk::new(Trapezoidal, problem).steps(3).boxed(),
            radau.boxed(),
        ] {
            assert!(distance(&advanced(method, 0.0, 0.01, exact(0.0)), &exact(0.01)) < 1e-9);
        }
    }
    Ok(())
}

#[test]
fn what_would_drop_a_mass_matrix_or_misfit_is_refused() -> Result<(), Error> {
    let run = |mut method: Boxed| refused(method.propagate(0.0, 1.0, &mut vec![1.0; 2]));
    let regular = Newton::new(STIFFNESS).mass(element_mass(2));
    let own = with_solver(regular.clone(), |_, _, _: &Vec<f64>, _: &mut Vec<f64>| {
        Ok(())
    });
    assert_eq!(run(Dirk::new(BackwardEuler, own).boxed()), "mass");
    assert_eq!(
        run(Imex::new(Ars222, Split::new(regular, Newton::new(ZERO))).boxed()),
        "mass"
    );
    assert_eq!(
        run(Imex::new(
            Ars222,
            Split::new(
                (&|_: f64, _: &Vec<f64>, du: &mut Vec<f64>| du.fill(1.0)) as Rhs,
                Newton::new(STIFFNESS).mass(Mass::from_entries(2, [(0, 0, 1.0)])?)
            )
        )
        .boxed()),
        "mass"
    );
    assert_eq!(
        run(Dirk::new(BackwardEuler, Newton::new(STIFFNESS).mass(element_mass(3))).boxed()),
        "mass size"
    );
    assert_eq!(refused(Mass::from_entries(2, [(2, 0, 1.0)])), "mass entry");
    assert_eq!(
        refused(Mass::from_entries(2, [(0, 0, f64::NAN)])),
        "mass entry"
    );
    assert_eq!(refused(Mass::from_entries(usize::MAX, [])), "mass size");
    Ok(())
}

#[test]
fn a_large_block_that_is_singular_without_a_zero_row_is_found() -> Result<(), Error> {
    let chain = |n: usize| {
        (1..n).flat_map(|i| {
            [
                (i, i, 0.3),
                (i, i - 1, -0.3),
                (i - 1, i, -0.3),
                (i - 1, i - 1, 0.3),
            ]
        })
    };
    let mut problem = Newton::new(STIFFNESS).mass(Mass::from_entries(100, chain(100))?);
    assert_eq!(
        refused(problem.rhs(0.0, &vec![1.0; 100], &mut vec![0.0; 100])),
        "mass"
    );
    assert_eq!(refused(Mass::from_entries(2000, chain(2000))), "mass");
    Ok(())
}

#[test]
fn a_start_is_made_consistent_however_stiff_or_far_off_unless_the_index_is_higher()
-> Result<(), Error> {
    // y′ = −λ (y − z) and 0 = exp(40 z) − exp(20), from z = 1, by one trapezoidal step.
    let differential = || Mass::from_entries(2, [(0, 0, 1.0)]);
    for rate in [1.0, 1e3, 1e6] {
        let f: Rhs =
            &|_, u, du| *du = vec![-rate * (u[0] - u[1]), (40.0 * u[1]).exp() - 20.0_f64.exp()];
        let z = 0.5;
        let method = Dirk::new(Trapezoidal, Newton::new(f).mass(differential()?));
        let y = z + (2.0 - z) * (1.0 - 0.5 * rate) / (1.0 + 0.5 * rate);
        let found = advanced(method, 0.0, 1.0, vec![2.0, 1.0]);
        assert!(distance(&found, &vec![y, z]) < 1e-10, "{rate}: {found:?}");
    }
    // y′ = z and 0 = y − sin t.
    let f: Rhs = &|t, u, du| *du = vec![u[1], u[0] - t.sin()];
    let mut radau = AdaptiveRadau::new(Newton::new(f).mass(differential()?), 3)?;
    let result = radau.propagate(0.0, 1.0, &mut vec![0.5, 1.0]);
    assert!(
        matches!(result, Err(Error::InconsistentStart { .. })),
        "{result:?}"
    );
    Ok(())
}

#[test]
fn events_see_only_consistent_values() {
    // y′ = −z and 0 = z − y. The given z lies beyond the level, and each event resets y alone.
    let f: Rhs = &|_, u, du| *du = vec![-u[1], u[1] - u[0]];
    let problem = Newton::new(f).mass(Mass::from_entries(2, [(0, 0, 1.0)]).unwrap());
    let refill = |_: f64, u: &mut Vec<f64>| {
        u[0] = 1.0;
        ControlFlow::Continue(())
    };
    let mut ivp = Ivp::new(problem)
        .tolerance(1e-9)
        .on_crossing(|_: f64, u: &Vec<f64>| u[1] - 0.5, refill);
    let path = ivp.solve(&[0.0, 2.0], vec![1.0, 0.0]).unwrap();
    assert!(distance(&path.states()[0], &vec![1.0; 2]) < 1e-12);
    assert_eq!(path.events().len(), 2);
    assert!(distance(path.end(), &vec![4.0 * (-2.0_f64).exp(); 2]) < 1e-7);
}

#[test]
fn a_semi_lagrangian_remainder_keeps_its_mass() -> Result<(), Error> {
    // 2 (uₜ + uₓ) = −u, in steps of one cell.
    let grid = paratime::space::PeriodicGrid::line(4, 4.0)?;
    let f: Rhs = &|_, u, du| du.set_combination((-1.0, u), []);
    let problem = Newton::new(f).mass(Mass::from_entries(4, (0..4).map(|i| (i, i, 2.0)))?);
    let wind = |_: f64, _: &Vec<f64>, velocity: &mut [f64]| velocity.fill(1.0);
    let found = advanced(
        SemiLagrangian::new(grid, wind).remainder(problem),
        0.0,
        1.0,
        vec![3.0, 0.0, 0.0, 0.0],
    );
    assert!(
        distance(&found, &vec![0.0, 2.0, 0.0, 0.0]) < 1e-12,
        "{found:?}"
    );
    Ok(())
}

#[test]
fn a_constraint_may_jump() -> Result<(), Error> {
    let f: Rhs = &|t, u, du| *du = vec![u[1], u[1] - f64::from(t >= 0.5)];
    let ivp = Ivp::new(Newton::new(f).mass(Mass::from_entries(2, [(0, 0, 1.0)])?));
    for mut ivp in [ivp.clone(), ivp.breakpoints([0.5])] {
        let path = ivp.solve(&[0.0, 0.499, 0.501, 1.0], vec![0.0; 2]).unwrap();
        for (t, found) in path.times().iter().zip(path.states()) {
            let exact = vec![(t - 0.5).max(0.0), f64::from(*t > 0.5)];
            assert!(distance(found, &exact) < 1e-7, "{t}: {found:?}");
        }
    }
    Ok(())
}

#[test]
fn newton_keeps_to_the_branch_with_any_mass() -> Result<(), Error> {
    // Logistic growth in steps so long that each has a negative root too.
    let constrained: Rhs = &|_, u, f| (f[0], f[1]) = (20.0 * u[0] * u[1], u[0] + u[1] - 1.0);
    let negated: Rhs = &|_, u, f| (f[0], f[1]) = (-20.0 * u[0] * (1.0 - u[0]), 0.0);
    for (f, [a, b]) in [(constrained, [1.0, 0.0]), (negated, [-1.0, 1.0])] {
        let problem = Newton::new(f).mass(Mass::from_entries(2, [(0, 0, a), (1, 1, b)])?);
        for x in [1e-3, 0.1] {
            let euler = Dirk::new(BackwardEuler, problem.clone()).steps(20);
            let end = advanced(euler, 0.0, 2.0, vec![x, 1.0 - x]);
            assert!((end[0] - 1.0).abs() < 1e-5, "{a} {x}: {end:?}");
        }
    }
    Ok(())
}

#[test]
fn a_constraint_finds_a_large_unknown_from_zero() -> Result<(), Error> {
    let f: Rhs = &|_, u, f| (f[0], f[1]) = (-u[0], u[1] - 1e9 * u[0]);
    let problem = Newton::new(f).mass(Mass::from_entries(2, [(0, 0, 1.0)])?);
    let end = advanced(Dirk::new(BackwardEuler, problem), 0.0, 1.0, vec![1.0, 0.0]);
    assert!((end[1] / 5e8 - 1.0).abs() < 1e-12);
    Ok(())
}
