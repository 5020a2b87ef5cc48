//! Every listed method has its order, and the stiff ones their stability.

use paratime::models::Lorenz;
use paratime::prelude::*;

use crate::{advanced, distance, refused};

type Pair = [f64; 2];

fn exact(t: f64) -> Pair {
    [(2.0 * t).sin() + 0.5, (-t).exp() + t]
}

fn coupling(t: f64, u: &Pair, du: &mut Pair) {
    *du = [u[0] * u[1] - t * u[1], (t * u[0]).cos() - u[1] * u[1]];
}

/// With `coupling`, it makes `exact` the solution.
fn remainder(t: f64, u: &Pair, du: &mut Pair) {
    let v = exact(t);
    coupling(t, &v, du);
    du[0] = 2.0 * (2.0 * t).cos() - du[0] + (v[1].powi(2) - u[1].powi(2));
    du[1] = 1.0 - (-t).exp() - du[1] + t * (u[0].sin() - v[0].sin());
}

fn whole(t: f64, u: &Pair, du: &mut Pair) {
    let mut other = [0.0; 2];
    coupling(t, u, du);
    remainder(t, u, &mut other);
    du.add_scaled(1.0, &other);
}

/// Measures between the two shortest steps whose errors are well above round-off.
fn assert_order<P: Propagator<Pair>>(name: &str, order: usize, with_steps: impl Fn(usize) -> P) {
    for (t0, t1) in [(0.25, 2.25), (1.25, 0.25)] {
        let error = |steps| distance(&advanced(with_steps(steps), t0, t1, exact(t0)), &exact(t1));
        let counts = (0..8).map(|halvings| (if order < 8 { 6 } else { 3 }) << halvings);
        // Round-off grows with the many steps of a low order, and reaches 1e-12 for `Sdirk4`.
        let floor = if order < 5 { 1e-11 } else { 2e-13 };
        let errors: Vec<f64> = counts.map(error).take_while(|&e| e > floor).collect();
        let measured = (errors[errors.len() - 2] / errors[errors.len() - 1]).log2();
        let slack = if order < 5 { 0.15 } else { 0.6 };
        assert!(
            (measured - order as f64).abs() < slack,
            "{name}: {measured}, {errors:?}"
        );
    }
}

#[test]
fn every_listed_method_has_its_order() {
    for tableau in explicit_methods() {
        let method = RungeKutta::new(tableau.clone(), whole);
        assert_order(tableau.name(), tableau.order(), |n| method.clone().steps(n));
    }
    for tableau in dirk_methods() {
        let method = Dirk::new(tableau.clone(), Newton::new(whole));
        assert_order(tableau.name(), tableau.order(), |n| method.clone().steps(n));
    }
    for pair in imex_methods() {
        let method = Imex::new(pair.clone(), Split::new(coupling, Newton::new(remainder)));
        assert_order(pair.explicit().name(), pair.order(), |n| {
            method.clone().steps(n)
        });
    }
}

fn rebuilt(tableau: &Tableau, order: usize) -> Result<Tableau, Error> {
    let rows: Vec<_> = (0..tableau.stages()).map(|i| tableau.row(i)).collect();
    Tableau::new(&rows, tableau.weights(), tableau.nodes(), order)
}

#[test]
fn listed_tableaux_meet_the_conditions_of_their_order_and_no_higher() {
    for tableau in explicit_methods().iter().chain(&dirk_methods()) {
        rebuilt(tableau, tableau.order()).unwrap();
        assert_eq!(refused(rebuilt(tableau, tableau.order() + 1)), "order");
    }
    for pair in imex_methods() {
        let join =
            |order| ImexTableau::new(pair.explicit().clone(), pair.implicit().clone(), order);
        join(pair.order()).unwrap();
        assert_eq!(refused(join(pair.order() + 1)), "order");
    }
}

#[test]
fn faulty_tableaux_are_refused() {
    let weights = [0.5, 0.5];
    for (rows, nodes) in [
        ([&[][..], &[0.9]], [0.0, 1.0]),
        ([&[-0.5, 0.5], &[1.0]], [0.0, 1.0]),
        ([&[], &[f64::NAN]], [0.0, 1.0]),
        ([&[], &[2.0]], [0.0, 2.0]),
    ] {
        assert_eq!(
            refused(Tableau::new(&rows, &weights, &nodes, 1)),
            "tableau row"
        );
    }
    assert_eq!(refused(Tableau::new(&[], &[], &[], 1)), "stages");
    let mut implicit = RungeKutta::new(Sdirk2.tableau().clone(), whole);
    assert_eq!(
        refused(implicit.propagate(0.0, 1.0, &mut [0.0; 2])),
        "tableau"
    );
}

/// The end is from 1,000 Taylor steps of order 30 in arithmetic of 50 digits, and the errors from
/// the same Runge-Kutta steps in a separate program.
#[test]
fn lorenz_errors_match_a_separate_program() {
    let end = [
        8.770_633_692_133_103,
        13.384_602_495_274_2,
        19.758_764_727_359_807,
    ];
    let cases = [
        (RungeKutta::new(Rk3, Lorenz).steps(100).boxed(), 6.644e-3),
        (RungeKutta::new(Rk4, Lorenz).steps(80).boxed(), 4.581e-7),
        (RungeKutta::new(Rk8, Lorenz).steps(8).boxed(), 4.15e-9),
    ];
    for (mut method, expected) in cases {
        let time = |slice: i32| f64::from(slice) / 18.0;
        let step = |u, slice| advanced(&mut method, time(slice), time(slice + 1), u);
        let u = (0..180).fold(Lorenz.initial_value(), step);
        let error = (u[0] - end[0]).hypot(u[1] - end[1]).hypot(u[2] - end[2]);
        assert!(
            (error - expected).abs() < 0.01 * expected + 1e-9,
            "{error:e}"
        );
    }
}

#[test]
fn stiff_methods_are_a_stable_and_all_but_the_trapezoidal_rule_l_stable() {
    let pairs = imex_methods()
        .into_iter()
        .map(|pair| pair.implicit().clone());
    for tableau in dirk_methods().into_iter().chain(pairs) {
        let growth = |re: f64, im: f64| {
            let f = move |_: f64, u: &Pair, du: &mut Pair| {
                *du = [re * u[0] - im * u[1], im * u[0] + re * u[1]];
            };
            let u = advanced(
                Dirk::new(tableau.clone(), Newton::new(f)),
                0.0,
                1.0,
                [1.0, 0.0],
            );
            u[0].hypot(u[1])
        };
        for im in (-10..30).map(|power| 1.5_f64.powi(power)) {
            assert!(
                growth(0.0, im) <= 1.0 + 1e-10,
                "{} at {im}i",
                tableau.name()
            );
        }
        let limit = if tableau.name() == "Trapezoidal" {
            1.0
        } else {
            0.0
        };
        assert!(
            (growth(-1e8, 0.0) - limit).abs() < 1e-6,
            "{}",
            tableau.name()
        );
    }
}
