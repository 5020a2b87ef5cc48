//! A batch in SIMD lanes has the bits and the errors of single calls.

use paratime::models::{Hires, Lorenz};
use paratime::num_complex::Complex64;
use paratime::prelude::*;

use crate::{CHOICES, bits, times_of_calls};

/// Jobs of different spans, one of them backward and one empty.
fn jobs<S: State>(count: usize, u: &S) -> Vec<Job<S>> {
    let job = |index: usize| {
        let (t0, mut state) = (0.1 * index as f64, u.clone());
        state.scale_by(1.0 + 0.01 * index as f64);
        let length = match index {
            3 => -0.02,
            37 => 0.0,
            _ => 0.05 + 1e-3 * (index / 20) as f64,
        };
        Job::new(t0, t0 + length, state)
    };
    (0..count).map(job).collect()
}

fn assert_batch_matches<S: State>(mut method: impl Propagator<S>, mut jobs: Vec<Job<S>>) {
    let singly = jobs.iter().map(|job| {
        let mut state = job.state.clone();
        method.propagate(job.t0, job.t1, &mut state).map(|()| state)
    });
    let singly: Vec<_> = singly.collect();
    method.propagate_batch(&mut jobs);
    for (job, single) in jobs.iter().zip(singly) {
        let batched = job.result.as_ref().map(|()| bits(&job.state));
        let single = single.as_ref().map(bits);
        assert_eq!(
            batched.map_err(Error::to_string),
            single.map_err(Error::to_string)
        );
    }
}

fn assert_lanes_match<M: Explicit, F: Ode<S> + Clone, S: State>(method: M, f: F, u: S) {
    for lanes in CHOICES {
        let method = RungeKutta::new(method.clone(), f.clone()).lanes(lanes);
        assert_eq!(
            method.profile().unwrap().batch_size > 1,
            lanes != Lanes::Off
        );
        for count in [0, 1, 2, 5, 8, 15, 16, 17, 45, 70] {
            assert_batch_matches(method.clone(), jobs(count, &u));
            assert_batch_matches(method.clone().steps(7), jobs(count, &u));
            assert_batch_matches(method.clone().step_size(0.005), jobs(count, &u));
        }
    }
}

#[test]
fn lanes_have_the_bits_of_scalar_steps() {
    assert_lanes_match(Rk4, Lorenz, Lorenz.initial_value());
    assert_lanes_match(Heun, Hires, Hires.initial_value());
    assert_lanes_match(Rk8, |t: f64, u: &f64, du: &mut f64| *du = t - u * u, 0.7);
    // `instructions` looks for this `sqrt`.
    assert_lanes_match(
        Heun,
        |t: f64, u: &f64, du: &mut f64| *du = t - u.sqrt(),
        0.7,
    );
    let spring = |t: f64, u: &[f32; 2], du: &mut [f32; 2]| *du = [u[1], t as f32 - u[0].sin()];
    assert_lanes_match(Midpoint, spring, [0.3, 0.1]);
    let spin = |t: f64, u: &Complex64, du: &mut Complex64| *du = Complex64::I * u * u + t;
    assert_lanes_match(Rk3, spin, Complex64::new(0.3, 0.4));
}

#[test]
fn jobs_take_turns_at_each_step_and_none_is_done_again() {
    for lanes in CHOICES {
        let job = |start: u8| Job::new(start.into(), f64::from(start) + 1.0, 1.0);
        let mut jobs: Vec<_> = (0..16).map(job).collect();
        let times = times_of_calls(|f| {
            RungeKutta::new(Euler, f)
                .steps(2)
                .lanes(lanes)
                .propagate_batch(&mut jobs);
        });
        assert_eq!(times.len(), 32);
        assert_eq!(times[1], if lanes == Lanes::Off { 0.5 } else { 1.0 });
    }
}

#[test]
fn a_failing_lane_has_its_own_error_and_spares_the_others() {
    #[derive(Clone)]
    struct Fragile;

    impl Ode<f64> for Fragile {
        fn rhs(&mut self, t: f64, u: &f64, du: &mut f64) -> Result<(), Error> {
            if (2.02..2.04).contains(&t) {
                return Err(Error::user(t, "no data"));
            }
            *du = u * u;
            Ok(())
        }
    }

    for (index, value) in [(0, 1.0), (5, 1e200), (6, f64::NAN)] {
        let mut jobs = jobs(50, &0.5);
        jobs[index].state = value;
        jobs[40].t1 = f64::INFINITY;
        jobs[41].result = Err(Error::Cancelled);
        assert_batch_matches(RungeKutta::new(Rk4, Fragile).steps(9), jobs);
    }
}

#[test]
fn arrays_vectors_and_run_time_tableaux_give_the_same_bits() {
    let u = Lorenz.initial_value();
    let (mut on_array, mut on_vector) = (u, u.to_vec());
    RungeKutta::new(Rk4, Lorenz)
        .steps(99)
        .propagate(0.0, 1.0, &mut on_array)
        .unwrap();
    let f = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        let mut slope = [0.0; 3];
        Lorenz.rhs(t, &[u[0], u[1], u[2]], &mut slope).unwrap();
        du.copy_from_slice(&slope);
    };
    let mut method = RungeKutta::new(Rk4.tableau().clone(), f).steps(99);
    method.propagate(0.0, 1.0, &mut on_vector).unwrap();
    assert_eq!(on_vector, on_array);
}
