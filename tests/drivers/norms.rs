//! What the stop rules measure, and with which norm.

use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{Rhs, Vector, drivers, grid, scale};

#[test]
fn a_relative_tolerance_takes_both_sizes_from_the_users_norm() {
    for case in drivers(&Rhs::smooth()) {
        let changes = |norm: fn(&Vector) -> f64| {
            let solution = case
                .solve(&[Relative(1e-6), Norm(norm)], &grid(4.0, 32), &[0.5])
                .unwrap();
            (solution.work(), solution.into_states())
        };
        assert_eq!(
            changes(|u| 1_048_576.0 * u.max_norm()),
            changes(Vector::max_norm),
            "{}",
            case.name
        );
    }
}

#[test]
fn the_users_norm_never_sees_a_state_that_is_not_finite() {
    for rule in [StopRule::PerSlice, StopRule::LargestChange] {
        let driver = Parareal::new(scale(f64::NAN), scale(0.5))
            .stop_rule(rule)
            .norm(|u: &f64| {
                assert!(u.is_finite());
                u.abs()
            });
        assert_eq!(*driver.solve(&grid(1.0, 4), 16.0).unwrap().end(), 1.0);
    }
}

#[test]
fn a_settled_start_retires_a_slice_unless_its_correction_is_ten_tolerances() {
    // The second slice's start moves by half a tolerance, which its coarse step multiplies.
    let step = |shift: f64, gain: f64| {
        from_fn(move |t0: f64, _: f64, u: &mut f64| {
            *u = if t0 == 0.0 { shift } else { gain * *u };
            Ok(())
        })
    };
    for (gain, iterations) in [(19.0, 1), (21.0, 2)] {
        let driver = Parareal::new(step(0.0, gain), step(0.5e-6, 1.0)).tolerance(1e-6);
        assert_eq!(
            driver.solve(&grid(2.0, 2), 0.0).unwrap().iterations(),
            iterations
        );
    }
}

#[test]
fn the_sum_of_jumps_bounds_the_error_of_a_flow_that_contracts() {
    let (grid, u0, rule) = (grid(8.0, 32), [0.5], Rule(StopRule::SumOfJumps));
    for case in drivers(&Rhs::smooth()) {
        let limit = case.solve(&[Tolerance(1e-14)], &grid, &u0).unwrap();
        let [loose, tight] = [1e-3, 1e-9].map(|tolerance| {
            let run = case
                .solve(&[rule, Tolerance(tolerance)], &grid, &u0)
                .unwrap();
            let errors = run
                .states()
                .iter()
                .zip(limit.states())
                .map(|(u, v)| u[0] - v[0]);
            let error = errors.collect::<Vec<f64>>().max_norm();
            assert!(error <= tolerance, "{}: {error:e}", case.name);
            run.iterations()
        });
        // The linearized driver converges only through its window.
        assert!(
            loose < tight || case.name == "Linearized",
            "{}: {loose} {tight}",
            case.name
        );
    }
}
