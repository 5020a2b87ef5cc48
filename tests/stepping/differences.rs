//! Jacobians by differences: components of any size, and the edge of f's domain.

use paratime::FrozenJacobian;
use paratime::prelude::*;

use crate::{Rhs, advanced, distance, refused};

/// Column `index` of the Jacobian at `u`.
fn column(problem: &mut impl FrozenJacobian<Vec<f64>>, u: &Vec<f64>, index: usize) -> Vec<f64> {
    let (mut unit, mut column) = (vec![0.0; u.len()], u.clone());
    unit[index] = 1.0;
    problem.freeze(0.0, u).unwrap();
    problem.multiply(&unit, &mut column).unwrap();
    column
}

#[test]
fn no_size_or_unit_of_one_component_spoils_the_column_of_another() {
    for unit in [1e-30, 1e-12, 1.0, 1e12] {
        for other in [0.0, 1e-20, 1.0, 1e30] {
            let f: Rhs = &|_, u, du| *du = vec![-u[0].powi(3) / unit / unit, -u[1]];
            for mut problem in [
                Newton::new(f),
                Newton::new(f).banded(0, 0),
                Newton::new(f).gmres(),
            ] {
                let found = column(&mut problem, &vec![unit, other], 0)[0];
                assert!((found + 3.0).abs() < 1e-4, "{unit} {other}: {found}");
            }
        }
    }
}

#[test]
fn a_component_that_is_tiny_beside_the_terms_of_f_keeps_its_column() {
    for unit in [1e-15, 1.0, 1e15] {
        let f: Rhs = &|_, u, du| *du = vec![1e6 * (unit - u[0]), 2.0 + u[0] / unit - u[1]];
        for tiny in [0.0, 1e-250, 1e-20, 1e-9, -1e-13] {
            let found = column(&mut Newton::new(f), &vec![tiny * unit, 1.0], 0);
            let errors = [found[0] / 1e6 + 1.0, found[1] * unit - 1.0];
            assert!(errors.max_norm() < 1e-3, "{unit} {tiny}: {found:?}");
        }
    }
    // The 1 that cancels shows neither in f nor in its Jacobian.
    let f: Rhs = &|_, u, du| *du = vec![1.0 - u[0].exp()];
    for tiny in [1e-9, 1e-12, 1e-14] {
        assert!((column(&mut Newton::new(f), &vec![tiny], 0)[0] + 1.0).abs() < 0.05);
    }
}

#[test]
fn robertson_is_solved_in_single_precision() -> Result<(), Error> {
    let f: fn(f64, &[f32; 3], &mut [f32; 3]) = |_, u, du| {
        let (a, b, c) = (0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] * u[1]);
        *du = [b - a, a - b - c, c];
    };
    // From scipy's LSODA, and from the same 1000 steps in double precision.
    let radau = AdaptiveRadau::new(Newton::new(f), 3)?;
    let found = advanced(radau, 0.0, 4e7, [1.0, 0.0, 0.0])[0];
    assert!((found / 5.203_072e-5 - 1.0).abs() < 1e-2, "{found}");
    for problem in [
        Newton::new(f),
        Newton::new(f).banded(1, 2),
        Newton::new(f).gmres(),
    ] {
        let euler = Dirk::new(BackwardEuler, problem).steps(1000);
        let found = advanced(euler, 0.0, 4e5, [1.0, 0.0, 0.0])[0];
        assert!((found / 4.967_181e-3 - 1.0).abs() < 1e-2, "{found}");
    }
    Ok(())
}

#[test]
fn gmres_solves_a_small_component_beside_a_huge_one() -> Result<(), Error> {
    let f: Rhs = &|_, u, du| *du = vec![-u[0], -1e13 * u[1] * u[1], -5.0 * u[2] + u[1]];
    let mut problem = Newton::new(f).preconditioner(|_, _, _| Ok(()));
    problem.freeze(0.0, &vec![1e12, 1e-12, 1e-12])?;
    let mut x = vec![2e12, 21e-12, 5e-12];
    problem.solve_shifted(1.0, &mut x)?;
    assert!(distance(&vec![x[0] / 1e12, x[1] * 1e12, x[2] * 1e12], &vec![1.0; 3]) < 1e-4);
    Ok(())
}

/// uᵢ' = uᵢ (1 − uᵢ) on \[0, 1\], and an error or NaN outside.
#[derive(Clone, Copy)]
struct Fractions {
    fails: bool,
}

impl<S: State> Ode<S> for Fractions {
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<(), Error> {
        for (i, x) in (0..).map_while(|i| u.component(i)).enumerate() {
            let is_inside = (0.0..=1.0).contains(&x);
            if self.fails && !is_inside {
                return Err(Error::user(t, "no fraction"));
            }
            du.set_component(i, if is_inside { x * (1.0 - x) } else { f64::NAN });
        }
        Ok(())
    }
}

#[test]
fn differences_stay_inside_the_domain_of_f() -> Result<(), Error> {
    for f in [true, false].map(|fails| Fractions { fails }) {
        for len in [4, 120] {
            let u: Vec<f64> = (0..len).map(|i| [0.0, 1.0, 1e-30, 0.25][i % 4]).collect();
            let v: Vec<f64> = (0..len)
                .map(|i| if i % 4 == 2 { 0.0 } else { (i as f64).cos() })
                .collect();
            let expected = (0..len).map(|i| (1.0 - 2.0 * u[i]) * v[i]).collect();
            for mut problem in [
                Newton::new(f),
                Newton::new(f).banded(0, 0),
                Newton::new(f).gmres(),
            ] {
                let mut product = v.clone();
                problem.freeze(0.0, &u)?;
                problem.multiply(&v, &mut product)?;
                assert!(distance(&product, &expected) < 1e-3, "{product:?}");
            }
        }
        let mut u = 1.0_f64;
        Newton::new(f).solve(0.0, 0.5, &0.375, &mut u)?;
        assert!((u - 0.5).abs() < 1e-15);
    }
    let isolated: Rhs = &|_, u, du| du[0] = (-u[0].abs()).sqrt();
    let result = Newton::new(isolated).freeze(2.0, &vec![0.0]);
    assert!(matches!(result, Err(Error::NonFinite { time: 2.0, .. })));
    Ok(())
}

/// Two numbers, of which it offers none, or can read or also set both.
#[derive(Clone, Debug)]
struct Pair {
    values: [f64; 2],
    reads: bool,
    sets: bool,
}

impl State for Pair {
    fn dimension(&self) -> usize {
        2
    }
    fn scale_by(&mut self, a: f64) {
        self.values.scale_by(a);
    }
    fn add_scaled(&mut self, a: f64, x: &Self) {
        self.values.add_scaled(a, &x.values);
    }
    fn max_norm(&self) -> f64 {
        self.values.max_norm()
    }
    fn component(&self, index: usize) -> Option<f64> {
        self.values.component(index).filter(|_| self.reads)
    }
    fn set_component(&mut self, index: usize, value: f64) {
        if self.sets {
            self.values.set_component(index, value);
        }
    }
}

#[test]
fn newton_takes_a_state_that_offers_its_components_and_refuses_another() {
    let solve = |reads, sets| {
        let f = |_: f64, u: &Pair, du: &mut Pair| du.values = [u.values[1], -u.values[0].powi(3)];
        let b = Pair {
            values: [-1.0, 3.0],
            reads,
            sets,
        };
        let mut u = b.clone();
        Newton::new(f)
            .solve(0.0, 1.0, &b, &mut u)
            .map(|()| u.values)
    };
    assert!(distance(&solve(true, true).unwrap(), &[1.0, 2.0]) < 1e-14);
    assert_eq!(refused(solve(true, false)), "state");
    assert_eq!(refused(solve(false, false)), "state");
}
