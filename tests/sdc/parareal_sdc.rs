//! The limit, the bits and the failures of Parareal/SDC.

use std::sync::atomic::{AtomicUsize, Ordering};

use paratime::models::{Burgers, Heat, Lorenz};
use paratime::space::{LinearTransfer, SpectralTransfer, Transfer};

use super::*;

fn explicit(
    method: impl Method,
    f: Rhs<Pair>,
    rule: Collocation,
) -> ExplicitSweeper<Tableau, Rhs<Pair>, Pair> {
    ExplicitSweeper::new(method.tableau().clone(), f, rule)
}

fn plain(f: Rhs<Pair>) -> impl Driver<Pair> + Clone {
    PararealSdc::new(
        explicit(Rk4, f, rule(Nodes::Lobatto, 2)),
        explicit(Euler, f, rule(Nodes::Lobatto, 5)),
    )
}

fn check_limit(
    coarse: impl Sweeper<Pair> + Clone + Send,
    fine: impl Sweeper<Pair> + Clone + Send,
) -> Outcome {
    let context = format!(
        "{:?} under {:?}",
        coarse.rule().nodes(),
        fine.rule().nodes()
    );
    for (t0, t1, interpolates, sweeps) in [
        (0.0, 1.0, true, 1),
        (0.0, 1.0, false, 1),
        (1.0, 0.2, true, 2),
    ] {
        let driver =
            PararealSdc::new(coarse.clone(), fine.clone()).interpolate_correction(interpolates);
        let driver = driver.fine_sweeps(sweeps).tolerance(2e-15);
        let solution = driver.solve(&TimeGrid::uniform(t0, t1, 8)?, circle(t0))?;
        let error = distance(solution.end(), &collocation(fine.rule(), t0, t1, 8));
        assert!(error < 5e-14, "{context}: {error:e}");
        assert!(
            solution.iterations() < 30,
            "{context}: {}",
            solution.iterations()
        );
    }
    Ok(())
}

#[test]
fn the_limit_is_collocation_for_every_kind_of_sweeper_and_rule() -> Outcome {
    let given = Collocation::from_nodes(&[0.1, 0.45, 0.8, 1.0])?;
    let fine_rules = [
        rule(Nodes::Lobatto, 4),
        rule(Nodes::RadauRight, 3),
        rule(Nodes::Uniform, 4),
        given,
    ];
    let coarse_rules = [
        (Nodes::Lobatto, 2),
        (Nodes::Lobatto, 3),
        (Nodes::RadauRight, 1),
        (Nodes::RadauRight, 2),
    ];
    let implicit = |rule, q_delta| ImplicitSweeper::new(Newton::new(WHOLE), rule, q_delta);
    let imex = |rule, q_delta| {
        ImexSweeper::new(
            Split::new(MILD_PART, Newton::new(STIFF_PART)),
            rule,
            q_delta,
        )
    };
    let diagonalized =
        |rule, q_delta| DiagonalizedSweeper::serial(Newton::new(WHOLE), rule, q_delta);
    for fine_rule in &fine_rules {
        for (family, count) in coarse_rules {
            let (coarse, fine) = (|| rule(family, count), || fine_rule.clone());
            for method in explicit_methods() {
                check_limit(
                    explicit(method.clone(), WHOLE, coarse()),
                    explicit(Euler, WHOLE, fine()),
                )?;
                check_limit(
                    explicit(Heun, WHOLE, coarse()),
                    explicit(method, WHOLE, fine()),
                )?;
            }
            for q_delta in [
                QDelta::Lu,
                QDelta::Trapezoidal,
                QDelta::MinSrS,
                QDelta::MinSrFlex,
            ] {
                check_limit(
                    implicit(coarse(), q_delta.clone())?,
                    imex(fine(), q_delta.clone())?,
                )?;
                check_limit(imex(coarse(), q_delta.clone())?, implicit(fine(), q_delta)?)?;
            }
            for q_delta in [None, Some(QDelta::Lu)] {
                check_limit(
                    diagonalized(coarse(), q_delta.clone())?,
                    diagonalized(fine(), q_delta)?,
                )?;
            }
        }
    }
    Ok(())
}

fn burgers_sweeper(
    model: &Burgers,
    rule: Collocation,
) -> Outcome<impl Sweeper<Vec<f64>> + Clone + Send + use<>> {
    Ok(ImexSweeper::new(
        model.split(),
        rule,
        QDelta::ImplicitEuler,
    )?)
}

fn check_transfer(transfer: impl Transfer<Vec<f64>> + Clone + Send) -> Outcome {
    let (full, half) = (Burgers::new(64, 0.02)?, Burgers::new(32, 0.02)?);
    let grid = TimeGrid::uniform(0.0, 0.2, 20)?;
    for family in [Nodes::Lobatto, Nodes::RadauRight] {
        let fine = burgers_sweeper(&full, rule(family, 4))?;
        let serial = advanced(
            Sdc::new(fine.clone()).steps(20).sweeps(40),
            0.0,
            0.2,
            full.initial_value(),
        )?;
        for interpolates in [true, false] {
            let driver = PararealSdc::new(burgers_sweeper(&half, rule(family, 2))?, fine.clone())
                .transfer(transfer.clone())
                .interpolate_correction(interpolates)
                .tolerance(1e-14);
            let solve = |threads| {
                let driver = driver.clone();
                let (grid, u0) = (&grid, full.initial_value());
                on_threads(threads, move || driver.solve(grid, u0))
            };
            let solution = solve(1)?;
            assert!(distance(solution.end(), &serial) < 1e-13, "{family:?}");
            assert_eq!(solution.states(), solve(3)?.states());
        }
    }
    Ok(())
}

#[test]
fn the_limit_on_a_coarser_grid_is_the_fine_solution() -> Outcome {
    let [full, half] = [
        Burgers::new(64, 0.02)?.grid(),
        Burgers::new(32, 0.02)?.grid(),
    ];
    check_transfer(SpectralTransfer::new(&full, &half)?)?;
    check_transfer(LinearTransfer::new(&full, &half)?)
}

/// Keeps the first component.
#[derive(Clone)]
struct First;

impl Transfer<Pair, f64> for First {
    fn coarsen(&mut self, fine: &Pair) -> Result<f64, Error> {
        Ok(fine[0])
    }

    fn restrict(&mut self, fine: &Pair, coarse: &mut f64) -> Result<(), Error> {
        *coarse = fine[0];
        Ok(())
    }

    fn interpolate(&mut self, coarse: &f64, fine: &mut Pair) -> Result<(), Error> {
        *fine = [*coarse, 0.0];
        Ok(())
    }
}

#[test]
fn the_coarse_state_may_have_another_type() -> Outcome {
    let reduced = |t: f64, _x: &f64, dx: &mut f64| *dx = -t.sin();
    let coarse = ExplicitSweeper::new(Heun, reduced, rule(Nodes::Lobatto, 2));
    let driver = PararealSdc::new(coarse, explicit(Euler, WHOLE, rule(Nodes::Lobatto, 4)));
    let grid = TimeGrid::uniform(0.0, 1.0, 16)?;
    let solution = driver
        .transfer(First)
        .tolerance(1e-14)
        .solve(&grid, circle(0.0))?;
    let serial = collocation(&rule(Nodes::Lobatto, 4), 0.0, 1.0, 16);
    assert!(distance(solution.end(), &serial) < 1e-12);
    Ok(())
}

#[test]
fn bits_depend_on_neither_threads_nor_lanes() -> Outcome {
    let points = (0..=75).map(|i| 0.03 * f64::from(i) + 0.01 * f64::from(i).sin());
    let grid = TimeGrid::from_points(points.collect())?;
    let coarse = ExplicitSweeper::new(Rk3, Lorenz, rule(Nodes::Lobatto, 2));
    let fine = ExplicitSweeper::new(Rk3, Lorenz, rule(Nodes::RadauRight, 4));
    let base = PararealSdc::new(coarse, fine).tolerance(1e-9);
    for driver in [
        base.clone(),
        base.clone().fine_sweeps(2).stop_rule(StopRule::SumOfJumps),
        base.clone().interpolate_correction(false).window(29),
        base.iterations(3),
    ] {
        let solve = |threads, lanes| {
            let (driver, grid) = (driver.clone().lanes(lanes), &grid);
            on_threads(threads, move || driver.solve(grid, Lorenz.initial_value()))
        };
        let expected = solve(1, Lanes::Off)?;
        for (threads, lanes) in [
            (1, Lanes::Widest),
            (2, Lanes::Narrow),
            (3, Lanes::Off),
            (7, Lanes::Widest),
        ] {
            let found = solve(threads, lanes)?;
            assert_eq!(found.states(), expected.states());
            assert_eq!(
                (found.iterations(), found.work()),
                (expected.iterations(), expected.work())
            );
        }
    }
    Ok(())
}

#[test]
fn every_stop_rule_and_a_window_reach_the_limit() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 4.0, 40)?;
    let serial = collocation(&rule(Nodes::Lobatto, 5), 0.0, 4.0, 40);
    for stop_rule in [
        StopRule::PerSlice,
        StopRule::LargestChange,
        StopRule::SumOfJumps,
        StopRule::LastGap,
    ] {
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
fn f_is_called_no_more_than_the_method_needs() -> Outcome {
    static CALLS: [AtomicUsize; 2] = [AtomicUsize::new(0), AtomicUsize::new(0)];
    fn counted<const LEVEL: usize>(t: f64, u: &Pair, du: &mut Pair) {
        CALLS[LEVEL].fetch_add(1, Ordering::Relaxed);
        WHOLE(t, u, du);
    }
    let coarse = explicit(Rk4, counted::<0>, rule(Nodes::Lobatto, 2));
    let driver = PararealSdc::new(
        coarse,
        explicit(Euler, counted::<1>, rule(Nodes::Lobatto, 9)),
    );
    driver
        .iterations(3)
        .solve(&TimeGrid::uniform(0.0, 1.0, 25)?, circle(0.0))?;
    // Four stages and three frozen slopes; nine nodes after interpolating and again in the sweep.
    let per_slice = [4 + 3 * (4 + 3), 3 * (9 + 9)];
    assert_eq!(
        CALLS.each_ref().map(|calls| calls.load(Ordering::Relaxed)),
        per_slice.map(|n| 25 * n)
    );
    Ok(())
}

#[test]
fn unusable_rules_transfers_and_settings_say_why() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 1.0, 4)?;
    let driver = |coarse, fine| {
        PararealSdc::new(
            explicit(Euler, WHOLE, rule(coarse, 2)),
            explicit(Euler, WHOLE, rule(fine, 3)),
        )
    };
    let solve = |driver: PararealSdc<_, _, Pair>| driver.solve(&grid, circle(0.0));
    assert_invalid(
        solve(driver(Nodes::Gauss, Nodes::Lobatto)),
        "coarse rule",
        "last node must be 1",
    );
    assert_invalid(
        solve(driver(Nodes::Lobatto, Nodes::RadauLeft)),
        "fine rule",
        "last node must be 1",
    );
    assert_invalid(
        solve(driver(Nodes::Lobatto, Nodes::Lobatto).fine_sweeps(0)),
        "fine_sweeps",
        "= 0",
    );

    let models = [
        Burgers::new(64, 0.02)?,
        Burgers::new(48, 0.02)?,
        Burgers::new(32, 0.02)?,
        Burgers::new(16, 0.02)?,
    ];
    let sweeper = |model: usize| burgers_sweeper(&models[model], rule(Nodes::Lobatto, 3));
    for (from, to, sizes) in [(1, 2, ["64", "48"]), (0, 3, ["32", "16"])] {
        let transfer = SpectralTransfer::new(&models[from].grid(), &models[to].grid())?;
        let driver = PararealSdc::new(sweeper(2)?, sweeper(0)?).transfer(transfer);
        let message = driver
            .solve(&grid, models[0].initial_value())
            .unwrap_err()
            .to_string();
        assert!(sizes.iter().all(|size| message.contains(size)), "{message}");
    }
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
