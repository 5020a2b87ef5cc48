//! What the stop rules promise, and what they do not.

use paratime::prelude::*;

use crate::variants::{CORRECTIONS, Setting, Variant};
use crate::{Outcome, Scalar, assert_near, error, riccati, scalar};

const LAST_GAP: Setting = Setting::Rule(StopRule::LastGap);

fn decay() -> Scalar {
    scalar(|_, u, du| *du = -u)
}

/// Nothing happens after t = ½.
fn early_source() -> Scalar {
    scalar(|t, _, du| *du = (1.0 - 2.0 * t).max(0.0))
}

#[test]
fn the_last_gap_stops_on_a_wrong_answer() -> Outcome {
    let (grid, improved) = (
        TimeGrid::uniform(0.0, 1.0, 4)?,
        Variant::Improved(Correction::Fas),
    );
    let stopped = improved.solve(early_source(), &grid, 0.0, &[LAST_GAP])?;
    assert_eq!((stopped.iterations(), *stopped.end()), (1, 0.125));
    for rule in [StopRule::PerSlice, StopRule::SumOfJumps] {
        let solution = improved.solve(early_source(), &grid, 0.0, &[Setting::Rule(rule)])?;
        assert_eq!(*solution.end(), 0.21875);
    }

    let grid = TimeGrid::uniform(0.0, 1.0, 8)?;
    let linearized = Variant::Linearized(Correction::Additive);
    for (variant, gap, wrong_by) in [(improved, 2.1e-3, 1.4e-2), (linearized, 2.6e-3, 0.12)] {
        let solve =
            |bound| variant.solve(decay(), &grid, 1.0, &[LAST_GAP, Setting::Tolerance(bound)]);
        let (stopped, exact) = (solve(1.03 * gap)?, variant.serial(decay(), &grid, 1.0)?);
        assert_eq!(stopped.iterations(), 1);
        assert!(solve(0.97 * gap)?.iterations() > 1);
        assert_near(stopped.end() - exact[8], wrong_by, 0.05 * wrong_by, variant);
    }
    Ok(())
}

#[test]
fn the_gap_of_the_latest_source_never_closes() -> Outcome {
    let (grid, variant) = (
        TimeGrid::uniform(0.0, 1.0, 8)?,
        Variant::Improved(Correction::LatestSource),
    );
    let solution = variant.solve(decay(), &grid, 1.0, &[LAST_GAP, Setting::Tolerance(7e-5)])?;
    assert_eq!(
        (solution.iterations(), solution.stop_reason()),
        (8, StopReason::Exact)
    );
    Ok(())
}

#[test]
fn only_the_documented_variants_need_the_window() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 2.0, 64)?;
    for variant in Variant::all() {
        let expected = match variant {
            Variant::Improved(Correction::LatestSource | Correction::Off) => 63..=64,
            Variant::Linearized(_) => 63..=64,
            Variant::Cycles(MultilevelCycle::Branch, ..) => 31..=32,
            _ => 1..=12,
        };
        let settings = [
            Setting::Rule(StopRule::SumOfJumps),
            Setting::Tolerance(1e-9),
        ];
        let count = variant
            .solve(variant.problem(), &grid, 1.0, &settings)?
            .iterations();
        assert!(expected.contains(&count), "{variant:?}: {count}");
    }
    Ok(())
}

/// The flows do not expand, so that the error is at most the sum of the jumps.
#[test]
fn no_other_rule_stops_far_from_serial_stepping() -> Outcome {
    let late_source = scalar(|t, _, du| *du = (2.0 * t - 1.0).max(0.0));
    let hidden_pulse = scalar(|t, _, du| *du = if (0.26..0.3).contains(&t) { 10.0 } else { 0.0 });
    let stiff = scalar(|t, u, du| *du = 200.0 * ((9.0 * t).sin() - u));
    let grid = TimeGrid::uniform(0.0, 1.0, 32)?;
    let problems = [
        decay(),
        riccati(),
        early_source(),
        late_source,
        hidden_pulse,
        stiff,
    ];
    for (index, problem) in problems.into_iter().enumerate() {
        for variant in Variant::all() {
            let exact = variant.serial(problem.clone(), &grid, 1.0)?;
            let mut rules = vec![(StopRule::SumOfJumps, 1.0), (StopRule::LargestChange, 32.0)];
            if matches!(variant, Variant::Improved(_)) {
                rules.push((StopRule::PerSlice, 32.0));
            }
            for (rule, jumps) in rules {
                for tolerance in [1e-2, 1e-4, 1e-7] {
                    let settings = [Setting::Rule(rule), Setting::Tolerance(tolerance)];
                    let case = format!("problem {index}, {variant:?}, {settings:?}");
                    let solution = variant.solve(problem.clone(), &grid, 1.0, &settings)?;
                    let found = error(&solution, &grid, &exact);
                    assert!(found <= jumps * tolerance, "{case}: {found:e}");
                }
            }
        }
    }
    Ok(())
}

#[test]
fn a_slice_retires_on_the_jump_at_its_start() -> Outcome {
    let (grid, tolerance) = (TimeGrid::uniform(0.0, 2.0, 32)?, 1e-6);
    let mut fine = Dirk::new(BackwardEuler, riccati()).steps(4);
    for correction in CORRECTIONS {
        let variant = Variant::Improved(correction);
        let solution = variant.solve(riccati(), &grid, 1.0, &[Setting::Tolerance(tolerance)])?;
        for (span, ends) in solution
            .times()
            .windows(2)
            .zip(solution.states().windows(2))
        {
            let mut u = ends[0];
            fine.propagate(span[0], span[1], &mut u)?;
            assert_near(ends[1], u, tolerance, variant);
        }
        assert!(solution.work().fine < 32 * solution.iterations());
    }
    Ok(())
}

#[test]
fn a_tolerance_below_round_off_ends_the_run() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 2.0, 50)?;
    let wave = scalar(|t, u, du| *du = 30.0 * (25.0 * t).cos() - u);
    for variant in Variant::all() {
        let exact = variant.serial(wave.clone(), &grid, 1.0)?;
        match variant.solve(wave.clone(), &grid, 1.0, &[Setting::Tolerance(1e-300)]) {
            Ok(solution) => assert_eq!(error(&solution, &grid, &exact), 0.0, "{variant:?}"),
            Err(failure) => assert!(
                matches!(failure.error().root(), Error::Stagnated { .. }),
                "{variant:?}: {failure}"
            ),
        }
    }
    Ok(())
}
