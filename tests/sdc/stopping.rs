//! When Parareal/SDC stops, and what it says if it cannot.

use paratime::models::Heat;

use super::parareal_sdc::{First, explicit, plain};
use super::*;

const STOP_RULES: [StopRule; 4] = [
    StopRule::PerSlice,
    StopRule::LargestChange,
    StopRule::SumOfJumps,
    StopRule::LastGap,
];

#[test]
fn every_stop_rule_and_a_window_reach_the_limit() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 4.0, 40)?;
    let serial = collocation(&rule(Nodes::Lobatto, 5), 0.0, 4.0, 40);
    for stop_rule in STOP_RULES {
        for window in [1, 7, 40] {
            let driver = plain(WHOLE)
                .tolerance(1e-11)
                .stop_rule(stop_rule)
                .window(window);
            let error = distance(driver.solve(&grid, circle(0.0))?.end(), &serial);
            assert!(error < 1e-9, "{stop_rule:?}, {window}: {error:e}");
        }
    }
    let poor_guess = Run::from_guess(circle(0.0), vec![[0.5; 2]; 40]);
    let solution = plain(WHOLE)
        .tolerance(1e-11)
        .solve_with(&grid, poor_guess)?;
    assert!(distance(solution.end(), &serial) < 1e-9);
    Ok(())
}

#[test]
fn the_default_tolerance_is_met_from_a_start_at_zero() -> Outcome {
    let forced: Rhs<Pair> = |t, u, du| *du = [t.cos() + t.sin() - u[0], 0.0];
    let solution = plain(forced).solve(&TimeGrid::uniform(0.0, 1.0, 10)?, [0.0; 2])?;
    assert!((solution.end()[0] - 1.0_f64.sin()).abs() < 1e-7);
    Ok(())
}

#[test]
fn an_iteration_that_cannot_converge_ends_with_its_cause() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 1.0, 8)?;
    let few = plain(WHOLE)
        .tolerance(1e-13)
        .max_iterations(2)
        .solve(&grid, circle(0.0))
        .unwrap_err();
    assert!(
        matches!(
            few.error().root(),
            Error::NotConverged { iterations: 2, .. }
        ),
        "{few}"
    );

    let heat = Heat::new(63, 10.0)?;
    let sweeper = |nodes, q_delta| {
        ImplicitSweeper::new(heat.clone(), rule(Nodes::RadauRight, nodes), q_delta)
    };
    for stop_rule in [StopRule::PerSlice, StopRule::LargestChange] {
        let failure = |q_delta, tolerance| -> Outcome<Error> {
            let driver = PararealSdc::new(sweeper(1, QDelta::Lu)?, sweeper(3, q_delta)?);
            let outcome = driver
                .tolerance(tolerance)
                .stop_rule(stop_rule)
                .solve(&grid, heat.initial_value());
            Ok(outcome.err().ok_or("no failure")?.into())
        };
        let error = failure(QDelta::Lu, 1e-25)?;
        assert!(
            matches!(error.root(), Error::Stagnated { residual, .. } if *residual < 1e-10),
            "{error}"
        );
        let error = failure(QDelta::ExplicitEuler, 1e-8)?;
        assert!(
            matches!(error.root(), Error::Diverged { time: 0.0, .. }),
            "{error}"
        );
    }
    Ok(())
}

#[test]
fn a_late_failure_names_its_slice_and_keeps_the_earlier_ones() -> Outcome {
    let late_nan: Rhs<Pair> = |t, u, du| {
        WHOLE(t, u, du);
        // Only a fine node lies in here.
        du[0] += if (2.01..2.02).contains(&t) {
            f64::NAN
        } else {
            0.0
        };
    };
    let failure = plain(late_nan)
        .solve(&TimeGrid::uniform(0.0, 4.0, 40)?, circle(0.0))
        .unwrap_err();
    assert!(
        matches!(
            failure.error(),
            Error::InSlice {
                slice: 20,
                iteration: 1,
                ..
            }
        ),
        "{failure}"
    );
    assert!(matches!(failure.error().root(), Error::NonFinite { .. }));
    assert_eq!(failure.finished().finished_slices(), 20);
    assert!(distance(failure.finished().end(), &circle(2.0)) < 1e-6);
    Ok(())
}

#[test]
fn no_rule_stops_while_what_the_coarse_grid_lacks_is_under_way() -> Outcome {
    // Every sweep is exact, so no residual shows that the second component has not arrived.
    let (still, both_still): (Rhs<f64>, Rhs<Pair>) =
        (|_, _, du| *du = 0.0, |_, _, du| *du = [0.0; 2]);
    let coarse = ExplicitSweeper::new(Heun, still, rule(Nodes::Lobatto, 2));
    let fine = explicit(Euler, both_still, rule(Nodes::Lobatto, 3));
    let driver = PararealSdc::new(coarse, fine)
        .transfer(First)
        .tolerance(1e-10);
    for stop_rule in STOP_RULES {
        let solution = driver
            .clone()
            .stop_rule(stop_rule)
            .solve(&TimeGrid::uniform(0.0, 1.0, 12)?, [1.0; 2])?;
        assert!(
            distance(solution.end(), &[1.0; 2]) < 1e-10,
            "{stop_rule:?}: {:?}",
            solution.end()
        );
    }
    Ok(())
}

#[test]
fn an_unstable_coarse_sweep_cannot_spoil_a_converged_slice() -> Outcome {
    // The fine sweeps converge on their own, and the coarse one amplifies their residual.
    let stiff: Rhs<Pair> = |t, u, du| *du = [-100.0 * (u[0] - t.cos()) - t.sin(), 0.0];
    let split = Split::new((|_, _, du| *du = [0.0; 2]) as Rhs<Pair>, Newton::new(stiff));
    let fine = ImexSweeper::new(split, rule(Nodes::RadauRight, 4), QDelta::ImplicitEuler)?;
    let driver = PararealSdc::new(explicit(Rk4, stiff, rule(Nodes::Lobatto, 2)), fine);
    let driver = driver.interpolate_correction(false).tolerance(1e-5);
    let solution = driver.solve(&TimeGrid::uniform(0.0, 1.0, 1)?, [1.0, 0.0])?;
    assert!(
        (solution.end()[0] - 1.0_f64.cos()).abs() < 2e-4,
        "{:?}",
        solution.end()
    );
    Ok(())
}

/// Fails on a fine node of slice 20 of 40 on \[0, 4\].
#[derive(Clone)]
struct Refusing;

impl Ode<Pair> for Refusing {
    fn rhs(&mut self, t: f64, u: &Pair, du: &mut Pair) -> Result<(), Error> {
        WHOLE(t, u, du);
        match t {
            2.01..2.02 => Err(Error::user(t, "refused")),
            _ => Ok(()),
        }
    }
}

#[test]
fn a_failure_in_one_lane_leaves_the_others_unharmed() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 4.0, 40)?;
    let fine = ExplicitSweeper::new(Euler, Refusing, rule(Nodes::Lobatto, 5));
    let driver = PararealSdc::new(explicit(Rk4, WHOLE, rule(Nodes::Lobatto, 2)), fine);
    let [with, without] = [Lanes::Widest, Lanes::Off].map(|lanes| {
        driver
            .clone()
            .lanes(lanes)
            .solve(&grid, circle(0.0))
            .unwrap_err()
    });
    assert!(
        matches!(with.error(), Error::InSlice { slice: 20, .. }),
        "{with}"
    );
    assert!(matches!(with.error().root(), Error::User { .. }));
    assert_eq!(with.finished().states(), without.finished().states());
    Ok(())
}
