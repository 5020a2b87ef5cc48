//! Newton's method where plain updates miss the root, or find that of another branch. Each
//! reference takes the same backward Euler steps by bisection.

use paratime::prelude::*;

use crate::adaptives::{Guarded, REFUSED};
use crate::{Rhs, advanced, refused};

type Slope = fn(f64, f64) -> f64;

/// Backward Euler steps from t = 0, each with its one root inside `bracket`.
fn bisected(slope: Slope, bracket: [f64; 2], start: f64, end: f64, steps: usize) -> f64 {
    let h = end / steps as f64;
    (1..=steps).fold(start, |b, step| {
        let [mut low, mut high] = bracket;
        for _ in 0..1200 {
            let u = 0.5 * (low + high);
            *(if u - h * slope(step as f64 * h, u) < b {
                &mut low
            } else {
                &mut high
            }) = u;
        }
        low
    })
}

/// Checks `slope` alone, in a fixed array, twice over, beside a huge component, and as a field.
fn assert_matches_bisection(
    slope: Slope,
    bracket: [f64; 2],
    start: f64,
    (end, steps): (f64, usize),
) {
    let right = bisected(slope, bracket, start, end, steps);
    let check = |form: &str, found: Result<f64, Error>| {
        let is_right = found
            .as_ref()
            .is_ok_and(|found| (found / right - 1.0).abs() < 1e-9);
        assert!(is_right, "{form} from {start:e}: {found:?} for {right}");
    };
    let small = |t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = u.map(|u| slope(t, u));
    let (mut method, mut u) = (
        Dirk::new(BackwardEuler, Newton::new(small)).steps(steps),
        [start; 2],
    );
    check("array", method.propagate(0.0, end, &mut u).map(|()| u[1]));
    let f: Rhs = &|t, u, du| *du = u.iter().map(|&u| slope(t, u)).collect();
    let beside: Rhs = &|t, u, du| *du = vec![slope(t, u[0]), 0.0];
    for (form, problem, mut u) in [
        ("alone", Newton::new(Guarded(f)), vec![start]),
        ("four times", Newton::new(Guarded(f)), vec![start; 4]),
        ("beside", Newton::new(Guarded(beside)), vec![start, 3e15]),
        (
            "field",
            Newton::new(Guarded(f)).banded(1, 1),
            vec![start; 120],
        ),
    ] {
        let mut method = Dirk::new(BackwardEuler, problem).steps(steps);
        check(form, method.propagate(0.0, end, &mut u).map(|()| u[0]));
    }
}

#[test]
fn the_root_continues_from_the_start_of_the_step() {
    for start in [0.01, 1e-6, 1e-14] {
        for run in [(0.1, 1), (3.0, 30), (50.0, 2)] {
            assert_matches_bisection(|_, u| 20.0 * u * (1.0 - u), [1e-300, 2.0], start, run);
            assert_matches_bisection(|_, u| 30.0 * (u - u.powi(3)), [1e-300, 2.0], start, run);
        }
    }
    let bistable: Slope = |_, u| 200.0 * u * (1.0 - u) * (u - 0.3);
    assert_matches_bisection(bistable, [0.3, 2.0], 0.31, (0.2, 2));
    assert_matches_bisection(bistable, [-1.0, 0.3], 0.29, (0.2, 2));
}

#[test]
fn a_linear_f_keeps_its_only_root_and_a_fold_has_none() {
    let solve = |f: Rhs, h: f64| {
        let mut u = vec![1.0];
        Newton::new(Guarded(f))
            .solve(0.0, h, &vec![1.0], &mut u)
            .map(|()| u[0])
    };
    assert!((solve(&|_, u, du| du[0] = 30.0 * u[0], 0.1).unwrap() + 0.5).abs() < 1e-14);
    // The solution blows up at t = 1/2, and u − u³ = 1 has only a negative root.
    let result = solve(&|_, u, du| du[0] = u[0].powi(3), 1.0);
    assert!(
        matches!(
            result,
            Err(Error::WrongBranch { .. } | Error::SolveFailed { .. })
        ),
        "{result:?}"
    );
}

#[test]
fn non_negative_picks_the_root_on_its_side_of_a_pole() {
    let f: Rhs = &|_, u, du| *du = vec![u[0].recip() - 40.0, -1.0];
    let end = |problem| {
        advanced(
            Dirk::new(BackwardEuler, problem).steps(50),
            0.0,
            5.0,
            vec![1.0, 1.0],
        )
    };
    let u = end(Newton::new(Guarded(f)).non_negative_components([0]));
    assert!(
        (u[0] / 0.025 - 1.0).abs() < 1e-12 && (u[1] + 4.0).abs() < 1e-12,
        "{u:?}"
    );
    let solve =
        |mut problem: Newton<_, _>| problem.solve(0.0, 2.0, &vec![1.0; 2], &mut vec![1.0; 2]);
    assert!(solve(Newton::new(Guarded(f)).non_negative()).is_err());
    let result = solve(Newton::new(Guarded(f)).non_negative_components([2]));
    assert_eq!(refused(result), "non_negative_components");

    // Michaelis-Menten uptake has its pole just below zero.
    let uptake: Rhs = &|_, u, du| du[0] = -u[0] / (1e-6 + u[0]);
    let problem = Newton::new(Guarded(uptake)).non_negative();
    let radau = AdaptiveRadau::new(problem.clone(), 3)
        .unwrap()
        .tolerance(1e-3);
    for method in [
        Dirk::new(BackwardEuler, problem).steps(7).boxed(),
        radau.boxed(),
    ] {
        let u = advanced(method, 0.0, 3.0, vec![1.0]);
        assert!((0.0..1e-3).contains(&u[0]), "{u:?}");
    }
}

#[test]
fn damping_finds_the_only_root() {
    fn rectifier<const VOLTS: i32>(t: f64, u: f64) -> f64 {
        let drop = f64::from(VOLTS) * (314.0 * t).sin() - u;
        (1e-12 * ((drop / 0.026).exp() - 1.0) - u / 1e3) / 1e-5
    }
    for slope in [rectifier::<12>, rectifier::<325>] {
        assert_matches_bisection(slope, [-1e3, 1e3], 0.0, (0.04, 100));
        assert_matches_bisection(slope, [-1e3, 1e3], 0.0, (0.04, 9));
    }
    let cases: [(Slope, f64); 5] = [
        (|_, u| -100.0 * (10.0 * u).atan() + 1.0, 1.0),
        (|t, u| 1e4 * (t.cos() - u).tanh(), 9.0),
        (|_, u| 2.0 - u.exp(), 300.0),
        (|_, u| 1.0 - 1e3 * u.sinh(), -90.0),
        (|_, u| 0.5 - 1e3 * u.cbrt(), 1.0),
    ];
    for (slope, start) in cases {
        assert_matches_bisection(slope, [-1e3, 1e3], start, (3.0, 3));
    }
}

#[test]
fn an_iterate_outside_the_domain_shortens_the_update() {
    let cases: [Slope; 3] = [
        |_, u| -8.0 - u.ln(),
        |_, u| 1e-3 - 50.0 * u.sqrt(),
        |_, u| 0.1 - 30.0 * u.powf(0.3),
    ];
    for slope in cases {
        assert_matches_bisection(slope, [0.0, 2.0], 1.0, (2.0, 4));
    }
    let f: Rhs = &|_, u, du| {
        du[0] = if u[0] > 0.0 {
            -8.0 - u[0].ln()
        } else {
            REFUSED
        }
    };
    let u = advanced(
        Dirk::new(BackwardEuler, Newton::new(Guarded(f))).steps(4),
        0.0,
        2.0,
        vec![1.0],
    );
    assert!((u[0] / bisected(cases[0], [0.0, 2.0], 1.0, 2.0, 4) - 1.0).abs() < 1e-9);
}

#[test]
fn tolerances_of_newton_may_be_zero_or_one_per_component() {
    let slope: Slope = |_, u| -1e6 * u * u.abs().sqrt();
    let right = bisected(slope, [0.0, 1.0], 1e-12, 6.0, 6);
    let f: Rhs = &|t, u, du| {
        du.fill(0.0);
        du[0] = slope(t, u[0]);
    };
    let first = |value: f64, rest: f64, len: usize| [vec![value], vec![rest; len - 1]].concat();
    let new = || Newton::new(Guarded(f));
    for (problem, len) in [
        (new().tolerance(0.0), 2),
        (new().tolerance(0.0).relative_tolerance(1e-12), 2),
        (
            new()
                .banded(0, 0)
                .component_tolerances(first(1e-25, 1e-3, 300)),
            300,
        ),
        (
            new().gmres().component_tolerances(first(1e-25, 1e-3, 300)),
            300,
        ),
    ] {
        let u = advanced(
            Dirk::new(BackwardEuler, problem).steps(6),
            0.0,
            6.0,
            first(1e-12, 2e7, len),
        );
        assert!(
            (u[0] / right - 1.0).abs() < 1e-10,
            "{len}: {} for {right}",
            u[0]
        );
    }
}

#[test]
fn an_absent_species_stays_absent() {
    // The row exchanges of these matrices mix round-off into the component that is zero.
    let f: Rhs = &|t, u, du| {
        *du = vec![
            -u[0] * u[1],
            1e4 * u[0] + t.cos() - u[1].powi(3),
            3e5 * u[0] - u[1] * u[2],
        ]
    };
    let rule = Collocation::new(Nodes::RadauRight, 3).unwrap();
    let problem = || Newton::new(Guarded(f));
    for method in [
        Dirk::new(Sdirk4, problem()).steps(30).boxed(),
        Sdc::new(ImplicitSweeper::new(problem(), rule, QDelta::Lu).unwrap())
            .steps(30)
            .boxed(),
        AdaptiveRadau::new(problem(), 3)
            .unwrap()
            .max_steps(1000)
            .boxed(),
    ] {
        assert!(advanced(method, 0.0, 3.0, vec![0.0, 1.0, 1.0])[0].abs() < 1e-15);
    }
}

#[test]
fn the_only_root_is_found_beyond_a_fold() {
    // Van der Pol's equation with μ = 1000 is about to jump, and a step has one root, near x = −1.
    let f: Rhs = &|_, u, du| (du[0], du[1]) = (u[1], 1e3 * (1.0 - u[0] * u[0]) * u[1] - u[0]);
    for (h, x) in [(0.5, 1.02), (1.0, 1.019), (5.0, 1.05), (60.0, 1.2)] {
        let b = vec![x, x / (1e3 * (1.0 - x * x))];
        let (mut u, mut slope) = (b.clone(), b.clone());
        Newton::new(f).solve(0.0, h, &b, &mut u).unwrap();
        f(0.0, &u, &mut slope);
        assert!(u[0] < -0.9 && (0..2).all(|i| (u[i] - h * slope[i] - b[i]).abs() < 1e-9));
    }
}

#[test]
fn sdc_passes_a_rectifier_on_which_its_copied_guess_is_wild() {
    let f: Rhs = &|t, u, du| {
        let diode = 1e-12 * (((12.0 * (314.0 * t).sin() - u[0]) / 0.026).exp() - 1.0);
        du[0] = (diode - u[0] / 1e3) / 1e-4;
    };
    let rule = Collocation::new(Nodes::RadauRight, 3).unwrap();
    let sweeper = ImplicitSweeper::new(Newton::new(Guarded(f)), rule, QDelta::Lu).unwrap();
    let found = advanced(Sdc::new(sweeper).steps(20), 0.0, 0.01, vec![0.0]);
    let radau = AdaptiveRadau::new(Newton::new(Guarded(f)), 3).unwrap();
    assert!((found[0] / advanced(radau, 0.0, 0.01, vec![0.0])[0] - 1.0).abs() < 5e-3);
}
