//! Lorenz and Burgers as in Minion (2010). The figures are from a separate program, which
//! applies the paper's formulas in double precision and shares no code with the crate.

use paratime::models::{Burgers, Lorenz};

use super::*;

type Triple = [f64; 3];
type LorenzSweeper = ExplicitSweeper<Tableau, Lorenz, Triple>;

const START: Triple = [5.0, -5.0, 20.0];
const AT_TEN: Triple = [8.770633692133103, 13.3846024952742, 19.75876472735981];

fn sweeper(method: impl Method, family: Nodes, count: usize) -> LorenzSweeper {
    ExplicitSweeper::new(method.tableau().clone(), Lorenz, rule(family, count))
}

fn one_step(method: impl Method) -> LorenzSweeper {
    sweeper(method, Nodes::Lobatto, 2)
}

/// The end value after the predictor and each of `count` iterations.
fn iterates<S: State + Send>(
    driver: impl Driver<S>,
    grid: &TimeGrid,
    u0: S,
    count: usize,
) -> Outcome<Vec<S>> {
    let (mut ends, last) = (Vec::new(), grid.slices() - 1);
    let mut observer = |event: Event<'_, S>| {
        if let Event::Iterate { slice, state, .. } = event
            && slice == last
        {
            ends.push(state.clone());
        }
        ControlFlow::Continue(())
    };
    driver
        .iterations(count)
        .solve_with(grid, Run::new(u0).observer(&mut observer))
        .map_err(Error::from)?;
    assert_eq!(ends.len(), count + 1);
    Ok(ends)
}

/// The first iteration from which the errors stay below `bound`.
fn iterations_to(errors: &[f64], bound: f64) -> Option<usize> {
    let above = errors.iter().rposition(|&error| error >= bound);
    Some(above.map_or(0, |last| last + 1)).filter(|&count| count < errors.len())
}

#[test]
fn first_iterates_and_limits_on_a_short_interval() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 0.5, 10)?;
    let lobatto = |method: &Tableau| sweeper(method.clone(), Nodes::Lobatto, 5);
    let radau = |count| sweeper(Euler, Nodes::RadauRight, count);
    let (euler, heun) = (lobatto(Euler.tableau()), lobatto(Heun.tableau()));
    let limit = -15.507841813793359;
    for (coarse, fine, interpolates, expected) in [
        (
            one_step(Rk4),
            euler.clone(),
            true,
            [
                -15.459286582265825,
                -15.507413955478976,
                -15.507567902033632,
                limit,
            ],
        ),
        (
            one_step(Rk4),
            euler,
            false,
            [
                -15.459286582265825,
                -15.507413955478976,
                -15.507500810445967,
                limit,
            ],
        ),
        (
            one_step(Rk3),
            heun,
            true,
            [
                -15.213602580787132,
                -15.503710072841267,
                -15.507944285916304,
                limit,
            ],
        ),
        (
            radau(3),
            radau(5),
            true,
            [
                -18.36717341153214,
                -15.224809152216276,
                -15.41450423471654,
                -15.507841830547981,
            ],
        ),
    ] {
        let driver = PararealSdc::new(coarse, fine).interpolate_correction(interpolates);
        let ends = iterates(driver, &grid, START, 50)?;
        let found = [0, 1, 2, 50].map(|iteration| ends[iteration][0]);
        assert!(
            distance(&found, &expected) < 1e-11,
            "{found:?} for {expected:?}"
        );
    }
    Ok(())
}

fn lorenz_errors(driver: impl Driver<Triple>) -> Outcome<Vec<f64>> {
    let ends = iterates(driver, &TimeGrid::uniform(0.0, 10.0, 180)?, START, 30)?;
    let squares = |end: &Triple| (0..3).map(|i| (end[i] - AT_TEN[i]).powi(2)).sum::<f64>();
    Ok(ends.iter().map(|end| squares(end).sqrt()).collect())
}

#[track_caller]
fn assert_near(found: Option<usize>, expected: usize, slack: usize) {
    assert!(
        found.is_some_and(|found| found.abs_diff(expected) <= slack),
        "{found:?} for {expected}"
    );
}

#[test]
fn iterations_to_an_error_on_lorenz() -> Outcome {
    // Iterations to 1e-6 and 1e-8 with Rk4 as the coarse method, and to 1e-6 with Rk3.
    for (method, nodes, interpolates, expected) in [
        (Euler.tableau(), 7, true, (11, None, 18)),
        (Euler.tableau(), 9, true, (11, Some(13), 18)),
        (Euler.tableau(), 7, false, (15, None, 18)),
        (Euler.tableau(), 9, false, (13, Some(15), 16)),
        (Heun.tableau(), 9, true, (10, Some(11), 17)),
    ] {
        let errors = |coarse| {
            let fine = sweeper(method.clone(), Nodes::Lobatto, nodes);
            lorenz_errors(PararealSdc::new(coarse, fine).interpolate_correction(interpolates))
        };
        let fourth_order = errors(one_step(Rk4))?;
        assert_near(iterations_to(&fourth_order, 1e-6), expected.0, 1);
        match expected.1 {
            Some(count) => assert_near(iterations_to(&fourth_order, 1e-8), count, 1),
            None => assert_eq!(iterations_to(&fourth_order, 1e-8), None),
        }
        assert_near(iterations_to(&errors(one_step(Rk3))?, 1e-6), expected.2, 1);
    }
    Ok(())
}

#[test]
fn parareal_for_comparison() -> Outcome {
    let stepper = |method: &Tableau, steps| RungeKutta::new(method.clone(), Lorenz).steps(steps);
    for (fine, plateau) in [
        (stepper(Rk4.tableau(), 80), 4.581e-7),
        (stepper(Rk8.tableau(), 8), 4.15e-9),
    ] {
        for (coarse, expected) in [(Rk4.tableau(), 11), (Rk3.tableau(), 15)] {
            let errors = lorenz_errors(Parareal::new(stepper(coarse, 1), fine.clone()))?;
            assert_near(iterations_to(&errors, 1e-6), expected, 1);
            assert!(expected == 15 || (errors[30] - plateau).abs() < 0.01 * plateau + 1e-9);
        }
    }
    Ok(())
}

#[test]
fn errors_plateaus_and_variants_on_lorenz() -> Outcome {
    let driver = |coarse, nodes| PararealSdc::new(coarse, sweeper(Euler, Nodes::Lobatto, nodes));
    for (nodes, plateau) in [(5, 2.490e-3), (7, 8.19e-8), (9, 4.1e-12)] {
        let errors = lorenz_errors(driver(one_step(Rk4), nodes))?;
        assert!(
            (errors[30] - plateau).abs() < 0.01 * plateau + 1e-9,
            "{nodes}: {}",
            errors[30]
        );
        if nodes == 9 {
            for (iteration, expected) in [(4, 7.6), (6, 0.076), (8, 4.7e-4), (10, 5.1e-6)] {
                assert!(
                    (errors[iteration] / expected - 1.0).abs() < 0.1,
                    "{errors:?}"
                );
            }
        }
    }
    for (variant, expected) in [
        (driver(one_step(Rk4), 7).fine_sweeps(2), 10),
        (driver(sweeper(Rk4, Nodes::Uniform, 3), 7), 8),
        (driver(sweeper(Rk3, Nodes::Uniform, 3), 7), 10),
    ] {
        assert_near(iterations_to(&lorenz_errors(variant)?, 1e-6), expected, 1);
    }
    Ok(())
}

/// Checks the iterations to 1e-6, 1e-10 and 1e-13: with one and two coarse steps, first with the
/// correction interpolated and then without.
fn check_burgers(end: f64, slices: usize, points: usize, expected: [[usize; 3]; 4]) -> Outcome {
    let model = Burgers::new(points, 0.02)?;
    let sweeper =
        |nodes, q_delta| ImexSweeper::new(model.split(), rule(Nodes::Lobatto, nodes), q_delta);
    let serial = Sdc::new(sweeper(7, QDelta::Lu)?)
        .step_size(0.005)
        .sweeps(14);
    let exact = advanced(serial, 0.0, end, model.initial_value())?;
    assert!(end < 1.0 || points > 64 || (exact[16] - 0.20646788968096324).abs() < 1e-14);

    let grid = TimeGrid::uniform(0.0, end, slices)?;
    for (column, expected) in expected.into_iter().enumerate() {
        let coarse = sweeper(2 + column % 2, QDelta::ImplicitEuler)?;
        let driver = PararealSdc::new(coarse, sweeper(7, QDelta::ImplicitEuler)?);
        let driver = driver.interpolate_correction(column < 2);
        let ends = iterates(driver, &grid, model.initial_value(), expected[2] + 5)?;
        let errors: Vec<f64> = ends.iter().map(|end| distance(end, &exact)).collect();
        assert_near(iterations_to(&errors, 1e-6), expected[0], 1);
        assert_near(iterations_to(&errors, 1e-10), expected[1], 1);
        assert_near(iterations_to(&errors, 1e-13), expected[2], 2);
    }
    Ok(())
}

#[test]
fn burgers_to_several_times() -> Outcome {
    check_burgers(
        0.1,
        10,
        64,
        [[5, 9, 12], [3, 7, 10], [5, 9, 14], [3, 7, 12]],
    )?;
    check_burgers(
        0.5,
        50,
        64,
        [[7, 17, 26], [4, 9, 13], [6, 14, 22], [4, 8, 11]],
    )
}

#[test]
fn burgers_on_several_grids() -> Outcome {
    let expected = [[4, 12, 19], [3, 7, 11], [4, 10, 16], [2, 6, 9]];
    [64, 128, 256]
        .into_iter()
        .try_for_each(|points| check_burgers(1.0, 100, points, expected))
}

#[test]
fn burgers_on_fewer_slices() -> Outcome {
    check_burgers(
        1.0,
        40,
        64,
        [[8, 24, 33], [4, 9, 14], [7, 19, 28], [4, 8, 12]],
    )?;
    check_burgers(
        1.0,
        20,
        64,
        [[19, 28, 39], [6, 14, 20], [17, 28, 36], [6, 13, 21]],
    )
}
