//! Two-phase flow: ten pressure steps, each with 16 steps of the saturation.

use paratime::models::Reservoir;
use paratime::prelude::*;

use crate::{Outcome, assert_near, distance};

/// The saturation before the first and after each pressure step, stepped serially.
fn history(reservoir: &Reservoir, years: f64) -> Outcome<Vec<Vec<f64>>> {
    let mut states = vec![reservoir.initial_value()];
    for step in 0..10 {
        let mut s = states[step].clone();
        let mut substeps = Dirk::new(BackwardEuler, reservoir.transport(&s)?).steps(16);
        substeps.propagate(0.0, years * Reservoir::YEAR, &mut s)?;
        states.push(s);
    }
    Ok(states)
}

fn mean(s: &[f64]) -> f64 {
    s.iter().sum::<f64>() / s.len() as f64
}

#[test]
fn serial_and_parallel_substeps_give_the_reference_saturations() -> Outcome {
    for (columns, rows, years, expected) in [
        (25, 8, 1.0, 0.02173355),
        (25, 8, 10.0, 0.21733873),
        (50, 16, 1.0, 0.02188867),
        (50, 16, 10.0, 0.22152901),
    ] {
        let reservoir = Reservoir::new(columns, rows)?;
        assert_near(
            mean(&history(&reservoir, years)?[10]),
            expected,
            1e-7,
            (rows, years),
        );
        let mut s = reservoir.initial_value();
        for _ in 0..10 {
            let driver = PredictorCorrector::new(reservoir.transport(&s)?, 4).tolerance(1e-8);
            driver
                .into_propagator(4)
                .propagate(0.0, years * Reservoir::YEAR, &mut s)?;
        }
        assert_near(mean(&s), expected, 1e-7, (rows, years));
    }
    Ok(())
}

#[test]
fn iterations_against_slices_are_the_reference_ranges() -> Outcome {
    use StopRule::{LastGap, SumOfJumps};
    let reservoir = Reservoir::new(25, 8)?;
    let states = history(&reservoir, 10.0)?;
    for (is_linearized, rule, ranges) in [
        (false, LastGap, [2..=2, 2..=3, 1..=2, 1..=1]),
        (false, SumOfJumps, [2..=2, 2..=3, 2..=3, 1..=1]),
        (true, LastGap, [2..=2, 3..=4, 1..=8, 1..=1]),
        (true, SumOfJumps, [2..=2, 4..=4, 8..=8, 15..=16]),
    ] {
        let mut errors = Vec::new();
        for (slices, range) in [2, 4, 8, 16].into_iter().zip(ranges) {
            let grid = TimeGrid::uniform(0.0, 10.0 * Reservoir::YEAR, slices)?;
            for ends in states.windows(2) {
                let (problem, start) = (reservoir.transport(&ends[0])?, ends[0].clone());
                let solution = if is_linearized {
                    let driver = LinearizedPredictorCorrector::new(problem, 16 / slices);
                    let driver = driver.correction(Correction::ImplicitSource);
                    driver.stop_rule(rule).tolerance(1e-3).solve(&grid, start)?
                } else {
                    let driver = PredictorCorrector::new(problem, 16 / slices);
                    driver.stop_rule(rule).tolerance(1e-3).solve(&grid, start)?
                };
                let count = solution.iterations();
                assert!(
                    range.contains(&count),
                    "{is_linearized}, {rule:?}, {slices}: {count}"
                );
                errors.push(distance(solution.end(), &ends[1]));
            }
        }
        assert_eq!(
            errors.max_norm() <= 1e-3,
            rule == SumOfJumps,
            "{is_linearized}, {rule:?}"
        );
    }
    Ok(())
}

#[test]
fn the_implicit_source_needs_recovery_on_a_sharp_front() -> Outcome {
    let reservoir = Reservoir::new(50, 16)?;
    let grid = TimeGrid::uniform(0.0, 10.0 * Reservoir::YEAR, 2)?;
    let mut failures = 0;
    for start in &history(&reservoir, 10.0)?[..10] {
        let driver = PredictorCorrector::new(reservoir.transport(start)?, 8).tolerance(1e-3);
        let driver = driver.correction(Correction::ImplicitSource);
        failures += driver.solve(&grid, start.clone())?.recoveries();
    }
    assert!(failures > 0);
    Ok(())
}

#[test]
fn the_reservoir_checks_its_input_and_has_the_right_jacobian() -> Outcome {
    let reservoir = Reservoir::new(5, 4)?;
    let s: Vec<f64> = (0..20).map(|i| 0.5 + 0.4 * f64::from(i).sin()).collect();
    paratime::check::jacobian(&mut reservoir.transport(&s)?, 0.0, &s)?;
    assert!(reservoir.transport(&vec![0.0; 3]).is_err());
    assert!(reservoir.transport(&vec![f64::NAN; 20]).is_err());
    for (columns, rows) in [(0, 4), (4, 0), (usize::MAX, 4), (4, usize::MAX)] {
        assert!(Reservoir::new(columns, rows).is_err());
    }
    Ok(())
}
