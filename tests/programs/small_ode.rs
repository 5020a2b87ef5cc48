//! A planet on an ellipse, checked against Kepler's equation.

use std::f64::consts::TAU;

use paratime::check;
use paratime::prelude::*;

/// Position and velocity in the plane.
type Planet = [f64; 4];

const ECCENTRICITY: f64 = 0.3;

fn gravity(_t: f64, &[x, y, vx, vy]: &Planet, du: &mut Planet) {
    let cube = (x * x + y * y).powf(1.5);
    *du = [vx, vy, -x / cube, -y / cube];
}

fn exact(t: f64) -> Planet {
    let anomaly = (0..100).fold(t, |anomaly, _| t + ECCENTRICITY * anomaly.sin());
    let (sin, cos) = anomaly.sin_cos();
    let minor = (1.0 - ECCENTRICITY * ECCENTRICITY).sqrt();
    let rate = 1.0 / (1.0 - ECCENTRICITY * cos);
    [
        cos - ECCENTRICITY,
        minor * sin,
        -sin * rate,
        minor * cos * rate,
    ]
}

fn error(t: f64, u: &Planet) -> f64 {
    crate::distance(exact(t), u)
}

fn rk4(steps: usize) -> BoxedPropagator<'static, Planet> {
    RungeKutta::new(Rk4, gravity).steps(steps).boxed()
}

/// A program keeps its driver in a field, so the type needs a name.
#[derive(Clone, Debug)]
struct Simulation {
    driver: Parareal<BoxedPropagator<'static, Planet>, BoxedPropagator<'static, Planet>, Planet>,
    grid: TimeGrid,
}

fn two_orbits() -> Result<Simulation, Error> {
    Ok(Simulation {
        driver: Parareal::new(rk4(1), rk4(100)).tolerance(1e-11),
        grid: TimeGrid::uniform(0.0, 2.0 * TAU, 96)?,
    })
}

#[test]
fn the_orbit_is_forecast_solved_and_sampled() -> Result<(), Error> {
    let Simulation { driver, grid } = two_orbits()?;
    check::order(&mut rk4(1), 0.0, 1.0, &exact(0.0), 4)?;
    let forecast = driver.forecast(&grid, &exact(0.0))?;

    let solution = driver.solve(&grid, exact(0.0))?;
    assert_eq!(solution.stop_reason(), StopReason::Converged);
    assert!(forecast.iterations().abs_diff(solution.iterations()) <= 1);
    assert!(error(grid.end(), solution.end()) < 1e-9);

    let times = [7.7, 0.01, 3.0];
    for (t, u) in times.into_iter().zip(solution.sample(&rk4(100), &times)?) {
        assert!(error(t, &u) < 1e-9);
    }
    Ok(())
}

#[test]
fn an_observer_stops_at_the_far_point_and_the_run_resumes() -> Result<(), Error> {
    let Simulation { driver, grid } = two_orbits()?;
    let until_turn = Run::new(exact(0.0)).observer(|event| match event {
        Event::Finished { state, .. } if state[1] < 1e-6 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    let failure = driver.solve_with(&grid, until_turn).unwrap_err();
    let (cause, half_orbit) = failure.into_parts();
    assert!(matches!(cause, Error::Cancelled));
    assert_eq!(half_orbit.finished_slices(), 24);

    let solution = driver.solve_with(&grid, Run::resume(half_orbit))?;
    assert_eq!(solution.states().len(), 97);
    assert!(error(grid.end(), solution.end()) < 1e-9);
    Ok(())
}

#[test]
fn a_function_returns_a_driver_whose_type_it_does_not_name() -> Result<(), Error> {
    fn driver(steps: usize) -> impl Driver<Planet> {
        PararealRichardson::new(rk4(1), steps)
    }
    let solution = driver(20)
        .tolerance(1e-11)
        .solve(&two_orbits()?.grid, exact(0.0))?;
    assert!(error(2.0 * TAU, solution.end()) < 1e-7);
    Ok(())
}
