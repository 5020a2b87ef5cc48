//! Every provided state type obeys the laws and gives the same solution.

use paratime::check;
use paratime::nalgebra::{DMatrix, DVector, Matrix2, Vector3};
use paratime::num_complex::{Complex32, Complex64};
use paratime::prelude::*;

use crate::{advanced, distance};

/// `like`, filled with uneven numbers.
fn sample<S: State>(like: &S, seed: usize) -> S {
    let mut state = like.clone();
    for index in 0..2 * like.dimension() {
        state.set_component(index, (1.3 * (index + 7 * seed) as f64 + 0.4).sin());
    }
    state
}

fn assert_works<S: State>(like: S) {
    let u = sample(&like, 0);
    check::state(&[u.clone(), sample(&like, 1)]).unwrap();
    let decay = |_: f64, u: &S, du: &mut S| du.set_combination((-1.0, u), []);
    let mut expected = u.clone();
    // One step of RK4 is the Taylor polynomial, whose first two terms cancel.
    expected.scale_by(0.5 - 1.0 / 6.0 + 1.0 / 24.0);
    let found = advanced(RungeKutta::new(Rk4, decay), 0.0, 1.0, u);
    assert!(distance(&found, &expected) < 4.0 * S::PRECISION);
}

#[test]
fn all_provided_types_are_lawful_and_step() {
    let zero = Complex64::ZERO;
    assert_works(0.0_f64);
    assert_works(0.0_f32);
    assert_works(zero);
    assert_works([Complex32::ZERO; 3]);
    assert_works([0.0; 17]);
    assert_works(vec![0.0_f32; 101]);
    assert_works(vec![zero; 77]);
    assert_works(Vector3::<f64>::zeros());
    assert_works(Matrix2::from_element(zero));
    assert_works(DVector::<f64>::zeros(64));
    assert_works(DMatrix::from_element(3, 5, zero));
    assert_works(vec![[0.0; 3]; 20]);
    assert_works(vec![Vector3::<f32>::zeros(); 4]);
    assert_works([[[zero; 2]; 1]; 3]);
    assert_works(([0.0; 2], 0.0_f32));
    assert_works((vec![zero; 3], (0.0, vec![0.0; 0]), vec![0.0; 2]));
}

#[test]
fn a_nan_or_the_largest_component_is_found_at_every_position() {
    for len in [1, 47, 48, 131] {
        for index in 0..len {
            let mut u = vec![0.5; len];
            u[index] = -3.0;
            assert_eq!((u.max_norm(), distance(&u, &vec![1.0; len])), (3.0, 4.0));
            u[index] = f64::NAN;
            assert!(u.max_norm().is_nan() && distance(&u, &vec![1.0; len]).is_nan());
        }
    }
    let modulus = Complex64::new(3e200, -4e200).max_norm();
    assert!((modulus / 5e200 - 1.0).abs() < 1e-15);
}

#[test]
fn fused_combinations_round_as_plain_loops_do() {
    for (len, count) in [(5, 3), (48, 0), (131, 11), (131, 12), (200, 30)] {
        let states: Vec<_> = (0..=count)
            .map(|seed| sample(&vec![0.0; len], seed))
            .collect();
        let terms = || (1..=count).map(|j| (1.0 / j as f64, &states[j]));
        let sum = |i: usize, first: f64| terms().fold(first, |sum, (a, x)| sum + a * x[i]);
        let mut found = vec![f64::NAN; len];
        found.set_combination((0.3, &states[0]), terms());
        assert!((0..len).all(|i| found[i] == sum(i, 0.3 * states[0][i])));
        let mut added = found.clone();
        added.add_combination(terms());
        assert!((0..len).all(|i| added[i] == sum(i, found[i])));
    }
}

#[test]
fn matrices_of_one_length_and_different_shapes_do_not_mix() {
    let f = |_: f64, u: &DMatrix<f64>, du: &mut DMatrix<f64>| du.copy_from(u);
    let mut euler = RungeKutta::new(Euler, f);
    for (rows, columns) in [(2, 3), (3, 2)] {
        let u = advanced(&mut euler, 0.0, 1.0, DMatrix::repeat(rows, columns, 1.0));
        assert_eq!(u, DMatrix::repeat(rows, columns, 2.0));
    }
}

/// A user's state, which offers no more than its components.
#[derive(Clone)]
struct Fields([Vec<f64>; 2]);

impl State for Fields {
    fn dimension(&self) -> usize {
        self.0[0].len() + self.0[1].len()
    }
    fn scale_by(&mut self, a: f64) {
        self.0.iter_mut().for_each(|field| field.scale_by(a));
    }
    fn add_scaled(&mut self, a: f64, x: &Self) {
        (0..2).for_each(|k| self.0[k].add_scaled(a, &x.0[k]));
    }
    fn max_norm(&self) -> f64 {
        self.0.each_ref().map(Vec::max_norm).max_norm()
    }
    fn component(&self, index: usize) -> Option<f64> {
        self.0.iter().flatten().nth(index).copied()
    }
    fn set_component(&mut self, index: usize, value: f64) {
        if let Some(number) = self.0.iter_mut().flatten().nth(index) {
            *number = value;
        }
    }
}

#[test]
fn newton_solves_a_tuple_or_a_struct_as_it_does_the_vector_of_its_components() {
    fn ring<S: State>(_: f64, u: &S, du: &mut S) {
        let at = |i: usize| u.component(i % 9).unwrap();
        (0..9).for_each(|i| du.set_component(i, 5.0 * at(i + 1) - 9.0 * at(i).powi(3)));
    }
    fn solved<S: State>(like: S) -> Vec<f64> {
        let method = Dirk::new(Sdirk2, Newton::new(ring::<S>)).steps(20);
        let u = advanced(method, 0.0, 1.0, sample(&like, 0));
        (0..).map_while(|i| u.component(i)).collect()
    }
    let mixed = (vec![[0.0; 3]; 2], Complex64::ZERO, 0.0);
    assert!(distance(&solved(mixed), &solved(vec![0.0; 9])) < 1e-13);
    assert!(
        distance(
            &solved(Fields([vec![0.0; 4], vec![0.0; 5]])),
            &solved(vec![0.0; 9])
        ) < 1e-13
    );
}
