use std::f64::consts::{PI, TAU};

use paratime::models::ForcedBurgers;
use paratime::prelude::*;
use paratime::space::{Interpolation, Mesh, PeriodicGrid};

use crate::{Outcome, advanced, assert_close, assert_refused, distance};

/// The error of a blob in an unsteady shear flow, with n/8 steps of over 6 cells each.
fn blob_error(n: usize, interpolation: Interpolation) -> Outcome<f64> {
    let grid = PeriodicGrid::plane([n, n], [1.0; 2])?;
    let flow = |t: f64, _: &Vec<f64>, velocity: &mut [f64]| {
        let (along_x, along_y) = velocity.split_at_mut(n * n);
        for (v, [_, y]) in along_x.iter_mut().zip(grid.positions()) {
            *v = 0.7 + 0.3 * t * t + 0.3 * (TAU * y).sin();
        }
        along_y.fill(0.77);
    };
    let blob = |x: f64, y: f64| (-2.0 * ((PI * x).sin().powi(2) + (PI * y).sin().powi(2))).exp();
    let exact = grid.sample(|[x, y]| {
        let shear = ((TAU * (y - 0.77)).cos() - (TAU * y).cos()) / (TAU * 0.77);
        blob(x - 0.8 - 0.3 * shear, y - 0.77)
    });
    let method = SemiLagrangian::new(grid, flow)
        .interpolation(interpolation)
        .steps(n / 8);
    Ok(distance(
        &advanced(method, 0.0, 1.0, &grid.sample(|[x, y]| blob(x, y)))?,
        &exact,
    ))
}

#[test]
fn a_blob_converges_at_courant_numbers_above_five() -> Outcome {
    use Interpolation::*;
    // The errors of the n/8 interpolations add up, which costs each kind one order. The
    // error in time has order 2, and hides that of linear interpolation on coarse grids.
    for (kind, n, order) in [
        (Linear, 256, 1.0),
        (CatmullRom, 128, 2.0),
        (CubicLagrange, 128, 2.0),
    ] {
        let measured = (blob_error(n, kind)? / blob_error(2 * n, kind)?).log2();
        assert!((measured - order).abs() < 0.2, "{kind:?}: {measured}");
    }
    Ok(())
}

/// Cells of size 1 on an open line, holding a field that is linear in x.
#[derive(Clone)]
struct Ramp;

impl Mesh for Ramp {
    fn point_count(&self) -> usize {
        2
    }
    fn axes(&self) -> usize {
        1
    }
    fn extent(&self) -> f64 {
        1.0
    }
    fn sample_upstream(
        &mut self,
        _: Interpolation,
        u: &[f64],
        d: &[f64],
        out: &mut [f64],
    ) -> Outcome {
        out.copy_from_slice(&[0, 1].map(|i| u[i] - d[i] * (u[1] - u[0])));
        Ok(())
    }
}

#[test]
fn the_velocity_is_extrapolated_over_unequal_steps_on_a_mesh_of_ones_own() -> Outcome {
    let wind = |t: f64, _: &[f64; 2], velocity: &mut [f64]| velocity.fill(t);
    let (mut method, start) = (SemiLagrangian::new(Ramp, wind), [0.0, 1.0]);
    assert!(method.profile()?.uses_history);
    // With any history the velocity t is extrapolated exactly, and carries by ∫ t dt.
    for (t0, t1, t_previous) in [(1.0, 3.0, 0.5), (1.0, 3.0, -7.0), (3.0, 1.0, 3.25)] {
        let mut u = start;
        method.propagate_with_history(t0, t1, &mut u, t_previous, &start)?;
        assert_close(&u[0], &(0.5 * (t0 * t0 - t1 * t1)), 1e-14);
    }
    // Without one it is held for a step, whatever calls came before.
    assert_eq!(advanced(&mut method, 1.0, 3.0, &start)?[0], -2.0);
    let mut u = start;
    method.propagate_with_history(1.0, 3.0, &mut u, 1.0, &start)?;
    assert_eq!(u[0], -2.0);
    assert!(method.refine(2));
    assert_eq!(advanced(&mut method, 1.0, 3.0, &start)?[0], -1.0 - 2.5);
    Ok(())
}

#[test]
fn departure_points_solve_their_equation() -> Outcome {
    // With v = x and h = 1, d = (x + (x − d))/2 has the root 2x/3, approached as 1, 1/2, 3/4.
    let stretch =
        |_: f64, _: &[f64; 2], velocity: &mut [f64]| velocity.copy_from_slice(&[0.0, 1.0]);
    let method = SemiLagrangian::new(Ramp, stretch);
    let departure = |method| Ok::<_, Error>(advanced(method, 0.0, 1.0, &[0.0, 1.0])?[1]);
    assert_eq!(departure(method.clone().departure_passes(3))?, 0.25);
    assert_eq!(departure(method.clone().departure_tolerance(0.6))?, 0.5);
    assert_close(
        &departure(method.departure_passes(100))?,
        &(1.0 / 3.0),
        1e-8,
    );
    Ok(())
}

#[test]
fn many_steps_equal_single_steps_with_history() -> Outcome {
    let model = ForcedBurgers::standing_waves(64, 0.01)?;
    let (start, mut method) = (model.exact(0.25), model.semi_lagrangian());
    let (mut u, mut previous) = (advanced(&mut method, 0.25, 0.28125, &start)?, start.clone());
    for t in [0.28125, 0.3125, 0.34375] {
        let now = u.clone();
        method.propagate_with_history(t, t + 0.03125, &mut u, t - 0.03125, &previous)?;
        previous = now;
    }
    assert_eq!(advanced(&mut method, 0.25, 0.25, &start)?, start);
    assert_eq!(advanced(method.step_size(0.03125), 0.25, 0.375, &start)?, u);
    Ok(())
}

#[test]
fn several_fields_move_together_and_come_back() -> Outcome {
    let grid = PeriodicGrid::line(256, TAU)?;
    let at = |t: f64| {
        [
            grid.sample(|[x]| (x - t).sin()),
            grid.sample(|[x]| (x - t).cos()),
        ]
        .concat()
    };
    let wind = |_: f64, _: &Vec<f64>, velocity: &mut [f64]| velocity.fill(1.0);
    let mut method = SemiLagrangian::new(grid, wind).interpolation(Interpolation::CubicLagrange);
    assert_close(
        &advanced(&mut method, 0.0, 20.0, &at(0.0))?,
        &at(20.0),
        1e-8,
    );
    assert_close(
        &advanced(&mut method, 20.0, 0.0, &at(20.0))?,
        &at(0.0),
        1e-8,
    );
    Ok(())
}

#[test]
fn a_wild_velocity_is_an_error_and_no_bad_index() -> Outcome {
    let grid = PeriodicGrid::plane([8, 4], [1.0; 2])?;
    for wild in [
        f64::NAN,
        f64::INFINITY,
        -f64::INFINITY,
        f64::MAX,
        -1e300,
        1e19,
    ] {
        for index in [0, 31, 32, 63] {
            let wind = |_: f64, _: &Vec<f64>, velocity: &mut [f64]| {
                velocity.fill(0.0);
                velocity[index] = wild;
            };
            let result = advanced(SemiLagrangian::new(grid, wind), 0.0, 1.0, &vec![1.0; 32]);
            assert!(
                matches!(result, Err(Error::NonFinite { .. })),
                "{wild}: {result:?}"
            );
        }
    }
    Ok(())
}

#[test]
fn bad_settings_and_states_are_errors() -> Outcome {
    let model = ForcedBurgers::standing_waves(16, 0.01)?;
    let (method, u) = (|| model.semi_lagrangian(), model.exact(0.1));
    assert_refused(method().steps(0).profile(), "steps = 0");
    assert_refused(
        advanced(method().departure_passes(0), 0.0, 1.0, &u),
        "departure_passes = 0",
    );
    assert_refused(
        method().departure_tolerance(f64::NAN).profile(),
        "departure_tolerance",
    );
    assert_refused(
        advanced(method(), 0.0, 1.0, &vec![0.0; 15]),
        "whole fields of 16",
    );
    assert_refused(advanced(method(), 0.0, 1.0, &vec![0.0; 32]), "length 32");
    assert_refused(
        advanced(method(), 0.0, 1.0, &vec![f64::NAN; 16]),
        "not finite",
    );
    let with =
        |time, previous| method().propagate_with_history(0.0, 0.1, &mut u.clone(), time, previous);
    let (short, spoiled) = (vec![0.0; 3], vec![f64::NAN; 16]);
    assert_refused(with(f64::NAN, &u), "t_previous");
    assert_refused(with(-0.1, &short), "length 3");
    assert_refused(with(-0.1, &spoiled), "at t = -0.1");
    Ok(())
}
