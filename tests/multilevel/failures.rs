//! Refused settings, and solves that fail.

use Correction::{Additive, Fas, ImplicitSource, LatestSource, Off, SummedSource};
use paratime::prelude::*;

use crate::variants::{Setting, Solved, Variant};
use crate::{Outcome, error, riccati, scalar};

#[track_caller]
fn assert_refused(outcome: Solved, words: &str) {
    let failure = outcome.unwrap_err();
    let is_refused = matches!(failure.error(), Error::InvalidSetting { .. });
    assert!(
        is_refused && failure.to_string().contains(words),
        "{failure}"
    );
    assert_eq!(failure.finished().work(), Work::default());
}

#[test]
fn a_missing_jacobian_is_an_error_before_the_run() -> Outcome {
    let decay = with_solver(
        |_: f64, u: &f64, du: &mut f64| *du = -u,
        |_: f64, h: f64, b: &f64, u: &mut f64| {
            *u = b / (1.0 + h);
            Ok(())
        },
    );
    let grid = TimeGrid::uniform(0.0, 1.0, 8)?;
    let solve = |correction| {
        let branches = Multilevel::new(decay.clone()).cycle(MultilevelCycle::Branch);
        let improved = PredictorCorrector::new(decay.clone(), 1);
        let linearized = LinearizedPredictorCorrector::new(decay.clone(), 1);
        [
            improved.correction(correction).solve(&grid, 1.0),
            linearized.correction(correction).solve(&grid, 1.0),
            branches.correction(correction).solve(&grid, 1.0),
        ]
    };
    for outcome in [LatestSource, SummedSource, ImplicitSource]
        .map(solve)
        .into_iter()
        .flatten()
    {
        assert_refused(outcome, "needs a Jacobian");
    }
    for outcome in [Additive, Fas, Off].map(solve).into_iter().flatten() {
        crate::assert_near(*outcome?.end(), 1.125_f64.powi(-8), 1e-7, "own solver");
    }
    Ok(())
}

#[test]
fn invalid_settings_are_named() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 1.0, 8)?;
    let mgrit = Mgrit::new(Dirk::new(BackwardEuler, riccati()));
    let no_steps = Dirk::new(BackwardEuler, riccati()).steps(0);
    assert_refused(
        mgrit.clone().coarsening(1).solve(&grid, 1.0),
        "coarsening = 1",
    );
    assert_refused(mgrit.clone().levels(1).solve(&grid, 1.0), "levels = 1");
    assert_refused(
        mgrit.clone().coarse(no_steps).solve(&grid, 1.0),
        "steps = 0",
    );
    assert_refused(
        mgrit.stop_rule(StopRule::PerSlice).solve(&grid, 1.0),
        "lock step",
    );
    assert_refused(
        PredictorCorrector::new(riccati(), 0).solve(&grid, 1.0),
        "steps = 0",
    );
    let linearized = LinearizedPredictorCorrector::new(riccati(), 0);
    assert_refused(linearized.solve(&grid, 1.0), "steps = 0");
    let multilevel = Multilevel::new(riccati()).correction(SummedSource);
    assert_refused(multilevel.solve(&grid, 1.0), "the FAS cycle takes");
    Ok(())
}

#[test]
fn huge_factors_and_level_counts_are_harmless() -> Outcome {
    let (grid, step) = (
        TimeGrid::uniform(0.0, 1.0, 9)?,
        Dirk::new(BackwardEuler, riccati()),
    );
    let exact = crate::serial(step.clone(), &grid, 1.0)?;
    for factor in [2, usize::MAX] {
        let driver = Mgrit::new(step.clone())
            .coarsening(factor)
            .levels(usize::MAX);
        assert!(error(&driver.solve(&grid, 1.0)?, &grid, &exact) < 1e-8);
    }
    Ok(())
}

/// u′ = t − u², whose Jacobian fails after t = 1.2.
#[derive(Clone)]
struct Brittle(crate::Scalar);

impl Ode<f64> for Brittle {
    fn rhs(&mut self, t: f64, u: &f64, du: &mut f64) -> Outcome {
        self.0.rhs(t, u, du)
    }
}

impl Implicit<f64> for Brittle {
    fn solve(&mut self, t: f64, h: f64, b: &f64, u: &mut f64) -> Outcome {
        self.0.solve(t, h, b, u)
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn paratime::FrozenJacobian<f64>> {
        Some(self)
    }
}

impl paratime::FrozenJacobian<f64> for Brittle {
    fn freeze(&mut self, t: f64, _: &f64) -> Outcome {
        if t > 1.2 {
            return Err(Error::user(t, "no Jacobian"));
        }
        Ok(())
    }

    // The slope at u = 1 is close enough for a correction.
    fn multiply(&mut self, v: &f64, product: &mut f64) -> Outcome {
        *product = -2.0 * v;
        Ok(())
    }

    fn solve_shifted(&mut self, shift: f64, x: &mut f64) -> Outcome {
        *x /= 1.0 + 2.0 * shift;
        Ok(())
    }

    fn solve_complex_shifted(
        &mut self,
        _: paratime::num_complex::Complex64,
        _: &mut f64,
        _: &mut f64,
    ) -> Outcome {
        Err(Error::user(0.0, "no driver needs complex shifts"))
    }
}

#[test]
fn a_failed_correction_is_recovered_from() -> Outcome {
    let (grid, problem) = (TimeGrid::uniform(0.0, 2.0, 8)?, Brittle(riccati()));
    for correction in [LatestSource, SummedSource, ImplicitSource] {
        let improved = PredictorCorrector::new(problem.clone(), 4).correction(correction);
        let linearized = LinearizedPredictorCorrector::new(problem.clone(), 4);
        let branches = Multilevel::new(problem.clone()).cycle(MultilevelCycle::Branch);
        let outcomes = [
            (improved.solve(&grid, 1.0)?, 4),
            (linearized.correction(correction).solve(&grid, 1.0)?, 4),
            (branches.correction(correction).solve(&grid, 1.0)?, 1),
        ];
        for (solution, steps) in outcomes {
            let exact =
                crate::serial(Dirk::new(BackwardEuler, riccati()).steps(steps), &grid, 1.0)?;
            assert!(solution.recoveries() > 0 && solution.finished_slices() == 8);
            assert!(error(&solution, &grid, &exact) < 1e-7);
        }
    }
    Ok(())
}

#[test]
fn a_run_that_is_out_of_iterations_can_be_resumed() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 2.0, 19)?;
    for variant in Variant::all() {
        let tight = Setting::Tolerance(1e-12);
        let outcome = variant.solve(variant.problem(), &grid, 1.0, &[tight, Setting::AtMost(2)]);
        let (cause, kept) = outcome.unwrap_err().into_parts();
        let is_out = matches!(cause.root(), Error::NotConverged { iterations: 2, .. });
        assert!(is_out, "{variant:?}: {cause}");
        let finished = match variant {
            Variant::Improved(_) | Variant::Linearized(_) => 2,
            Variant::Cycles(..) => 4,
            Variant::Reduction(..) => 0,
        };
        assert_eq!(kept.finished_slices(), finished, "{variant:?}");
        let whole = variant.run(variant.problem(), &grid, Run::resume(kept), &[tight])?;
        let exact = variant.serial(variant.problem(), &grid, 1.0)?;
        assert!(error(&whole, &grid, &exact) < 1e-11, "{variant:?}");
    }
    Ok(())
}

#[test]
fn a_failed_step_names_its_slice() -> Outcome {
    let problem = scalar(|t, u, du| {
        *du = if (5.1..6.1).contains(&t) {
            f64::NAN
        } else {
            -u
        }
    });
    let grid = TimeGrid::uniform(1.0, 17.0, 16)?;
    for variant in Variant::all() {
        let failure = variant.solve(problem.clone(), &grid, 1.0, &[]).unwrap_err();
        let is_named = matches!(failure.error(), Error::InSlice { slice: 4, .. });
        assert!(is_named, "{variant:?}: {failure}");
    }
    Ok(())
}
