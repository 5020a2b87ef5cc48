//! Nodes in lanes have the bits of nodes evaluated one by one.

use paratime::models::{Hires, Lorenz};
use paratime::num_complex::Complex64;
use paratime::prelude::*;

use crate::{CHOICES, bits, times_of_calls};

fn assert_lanes_match<F: Ode<S> + Clone + Send, S: State + Send + Sync>(f: F, u0: S) {
    for nodes in [3, 5, 8, 11] {
        let [widest, narrow, off] = CHOICES.map(|lanes| {
            let mut method = Picard::new(f.clone(), nodes)
                .unwrap()
                .steps(30)
                .lanes(lanes);
            let mut u = u0.clone();
            method.propagate(0.0, 1.0, &mut u).unwrap();
            let mut adaptive = AdaptivePicard::new(f.clone(), nodes).unwrap().lanes(lanes);
            let (mut v, mut inside) = (u0.clone(), Vec::new());
            adaptive
                .propagate_through(0.0, 1.0, &mut v, &[0.3, 1.0], &mut |v| {
                    inside.extend(bits(v))
                })
                .unwrap();
            (
                bits(&u),
                method.sweeps_made(),
                inside,
                adaptive.statistics(),
            )
        });
        assert_eq!(widest, off);
        assert_eq!(narrow, off);
    }
}

#[test]
fn lanes_have_the_bits_of_scalar_sweeps() {
    assert_lanes_match(Lorenz, Lorenz.initial_value());
    assert_lanes_match(Hires, Hires.initial_value());
    // `instructions` looks for this `floor`.
    let stairs = |until: f64| {
        move |t: f64, u: &[f64; 2], du: &mut [f64; 2]| {
            *du = [u[1] + (t - until).max(0.0), t - u[0] * u[0].floor()];
        }
    };
    assert_lanes_match(stairs(2.0), [1.3, 0.1]);
    // The velocity ceases to be the slope of the position.
    assert_lanes_match(stairs(0.41), [1.3, 0.1]);
    let spring = |t: f64, u: &[f32; 2], du: &mut [f32; 2]| *du = [u[1], t as f32 - u[0].sin()];
    assert_lanes_match(spring, [0.3, 0.1]);
    let spin = |t: f64, u: &Complex64, du: &mut Complex64| *du = Complex64::I * u * u + t;
    assert_lanes_match(spin, Complex64::new(0.3, 0.4));
}

#[test]
fn spare_lanes_repeat_the_last_node() {
    for lanes in CHOICES {
        let mut sweeps = 0;
        let times = times_of_calls(|f| {
            let mut method = Picard::serial(f, 7).unwrap().steps(4).lanes(lanes);
            method.propagate(0.0, 1.0, &mut 1.0).unwrap();
            sweeps = method.sweeps_made();
        });
        assert_eq!(
            times.len(),
            sweeps * if lanes == Lanes::Off { 7 } else { 8 }
        );
    }
}
