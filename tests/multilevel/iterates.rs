//! The early iterates, where a wrong correction shows. The window hides it from the last one.

use Correction::{Additive, Fas, ImplicitSource, LatestSource, SummedSource};
use paratime::prelude::*;

use crate::variants::{Setting, Variant};
use crate::{Outcome, Scalar, affine, assert_near, riccati};

const SERIAL_END: f64 = 1.256836948576721;
const TOLERANCE: f64 = 1e-11;

/// The points after `count` iterations on u′ = t − u², with 16 fine steps on \[0, 2\].
fn iterate(variant: Variant, count: usize) -> Outcome<Vec<f64>> {
    let grid = TimeGrid::uniform(0.0, 2.0, if variant.is_two_level() { 4 } else { 16 })?;
    let solution = variant.solve(riccati(), &grid, 1.0, &[Setting::Iterations(count)])?;
    Ok(solution.into_states())
}

/// Checks the last slice's corrected and predicted value, the latter through the gap.
fn check_end(variant: Variant, count: usize, [corrected, predicted]: [f64; 2]) -> Outcome {
    let case = (variant, count);
    assert_near(iterate(variant, count)?[4], corrected, TOLERANCE, case);
    let settings = [
        Setting::Rule(StopRule::LastGap),
        Setting::Tolerance(0.0),
        Setting::AtMost(count),
    ];
    let grid = TimeGrid::uniform(0.0, 2.0, 4)?;
    let failure = variant.solve(riccati(), &grid, 1.0, &settings).unwrap_err();
    let Error::NotConverged { change: gap, .. } = failure.error().root() else {
        panic!("{case:?}: {failure}");
    };
    assert_near(*gap, (corrected - predicted).abs(), TOLERANCE, case);
    Ok(())
}

fn corrected(slice: usize, mut start: f64) -> Outcome<f64> {
    let (t0, mut fine) = (
        0.5 * slice as f64,
        Dirk::new(BackwardEuler, riccati()).steps(4),
    );
    fine.propagate(t0, t0 + 0.5, &mut start)?;
    Ok(start)
}

#[test]
fn the_improved_iterates_are_the_reference_values() -> Outcome {
    let predictor = [
        0.870828693387,
        0.934336420268,
        1.090137038698,
        1.276021545899,
    ];
    let corrector = [
        0.798635473662,
        0.897218529089,
        1.074778769678,
        1.272512837173,
    ];
    // U₂, U₃, U₄ and W₄ of the second iteration, then U₃, U₄ and W₄ of the third.
    #[rustfmt::skip]
    let rows = [
        (Additive, [0.859529400050, 1.038676492151, 1.249789537025, 1.254322097284], [1.046009581914, 1.257574131015, 1.256938798287]),
        (LatestSource, [0.858406298370, 1.037795579268, 1.249359767850, 1.254007200513], [1.061719048491, 1.268114986745, 1.262516824092]),
        (SummedSource, [0.858406298370, 1.037795579268, 1.249359767850, 1.254007200513], [1.046089846770, 1.257679205808, 1.256967393917]),
        (ImplicitSource, [0.859892568774, 1.038910704113, 1.249896208120, 1.254405800069], [1.045952945724, 1.257526285965, 1.256918620151]),
        (Fas, [0.858776938653, 1.038035323511, 1.249469085083, 1.254092912876], [1.046072013464, 1.257655474111, 1.256961040604]),
    ];
    for (correction, second, third) in rows {
        let variant = Variant::Improved(correction);
        for (count, expected) in [(0, predictor), (1, corrector)] {
            for (found, expected) in iterate(variant, count)?[1..].iter().zip(expected) {
                assert_near(*found, expected, TOLERANCE, variant);
            }
        }
        for (count, slice, start) in [(2, 2, second[0]), (2, 3, second[1]), (3, 3, third[0])] {
            let found = iterate(variant, count)?[slice + 1];
            assert_near(found, corrected(slice, start)?, TOLERANCE, (variant, count));
        }
        check_end(variant, 2, [second[3], second[2]])?;
        check_end(variant, 3, [third[2], third[1]])?;
        assert_near(iterate(variant, 4)?[4], SERIAL_END, 1e-14, variant);
    }
    Ok(())
}

#[test]
fn the_linearized_iterates_are_the_reference_values() -> Outcome {
    // W₄ and E of the second and the third iteration.
    #[rustfmt::skip]
    let rows = [
        (LatestSource, [1.279550503767, 1.266209651322], [1.266571778194, 1.282636440122]),
        (SummedSource, [1.279550503767, 1.266209651322], [1.260186208043, 1.246509999102]),
        (ImplicitSource, [1.281065811117, 1.272772196819], [1.261338683142, 1.253009559544]),
        (Additive, [1.281037685319, 1.272650279032], [1.261348525633, 1.253065106741]),
    ];
    for (correction, second, third) in rows {
        let variant = Variant::Linearized(correction);
        check_end(variant, 1, [1.330869607392, 1.350781059358])?;
        check_end(variant, 2, second)?;
        check_end(variant, 3, third)?;
        assert_near(iterate(variant, 4)?[4], SERIAL_END, 1e-14, variant);
    }
    Ok(())
}

#[test]
fn the_multilevel_iterates_are_the_reference_values() -> Outcome {
    use StartUp::{Delayed, Extrapolated, Immediate};
    let (branch, fas) = (MultilevelCycle::Branch, MultilevelCycle::Fas);
    let rows = [
        (
            branch,
            LatestSource,
            Immediate,
            1.253281494862,
            1.265991876037,
        ),
        (
            branch,
            SummedSource,
            Immediate,
            1.253281494862,
            1.240034412440,
        ),
        (fas, Fas, Immediate, 1.250406398933, 1.257246809514),
        (fas, Fas, Delayed, 1.254102881973, 1.256949754936),
        (fas, Fas, Extrapolated, 1.256836585825, 1.256851442151),
        (fas, Additive, Immediate, 1.250887549994, 1.257191894824),
        (fas, Additive, Delayed, 1.254295177676, 1.256936054875),
    ];
    for (cycle, correction, start_up, second, third) in rows {
        let variant = Variant::Cycles(cycle, correction, start_up);
        for (count, expected) in [
            (1, 1.284768537910),
            (2, second),
            (3, third),
            (8, SERIAL_END),
        ] {
            assert_near(
                iterate(variant, count)?[8],
                expected,
                TOLERANCE,
                (variant, count),
            );
        }
    }
    Ok(())
}

/// How far the corrector's values are from the fine steps that Parareal takes in that iteration.
fn distance_from_parareal(problem: &Scalar, correction: Correction, count: usize) -> Outcome<f64> {
    let grid = TimeGrid::uniform(0.0, 2.0, 8)?;
    let coarse = Dirk::new(BackwardEuler, problem.clone());
    let mut fine = coarse.clone().steps(4);
    let parareal = Parareal::new(coarse, fine.clone()).iterations(count - 1);
    let starts = parareal.solve(&grid, 1.0)?.into_states();
    let settings = [Setting::Iterations(count)];
    let found = Variant::Improved(correction).solve(problem.clone(), &grid, 1.0, &settings)?;
    let mut distances = Vec::new();
    for (slice, span) in found.times().windows(2).enumerate() {
        let mut expected = starts[slice];
        fine.propagate(span[0], span[1], &mut expected)?;
        distances.push(found.states()[slice + 1] - expected);
    }
    Ok(distances.max_norm())
}

#[test]
fn the_corrections_are_parareal_where_theory_says_so() -> Outcome {
    // A difference Jacobian is good to about 1e-8, and multiplies jumps of 1e-2.
    let affine = affine();
    for count in 2..=4 {
        assert!(distance_from_parareal(&riccati(), Additive, count)? < 1e-14);
        assert!(distance_from_parareal(&affine, Fas, count)? < 1e-14);
        for correction in [SummedSource, ImplicitSource] {
            assert!(distance_from_parareal(&affine, correction, count)? < 1e-9);
        }
    }
    assert!(distance_from_parareal(&affine, LatestSource, 2)? < 1e-9);
    assert!(distance_from_parareal(&affine, LatestSource, 3)? > 1e-4);
    for correction in [Fas, SummedSource, ImplicitSource] {
        assert!(distance_from_parareal(&riccati(), correction, 2)? > 1e-5);
    }
    Ok(())
}

#[test]
fn the_default_corrections_are_as_documented() -> Outcome {
    let (four, sixteen) = (
        TimeGrid::uniform(0.0, 2.0, 4)?,
        TimeGrid::uniform(0.0, 2.0, 16)?,
    );
    let improved = PredictorCorrector::new(riccati(), 4).iterations(2);
    let linearized = LinearizedPredictorCorrector::new(riccati(), 4).iterations(2);
    let multilevel = Multilevel::new(riccati()).iterations(2);
    for (solution, expected) in [
        (improved.solve(&four, 1.0)?, 1.254092912876),
        (linearized.solve(&four, 1.0)?, 1.281037685319),
        (multilevel.solve(&sixteen, 1.0)?, 1.254102881973),
    ] {
        assert_near(*solution.end(), expected, TOLERANCE, "default");
    }
    Ok(())
}
