//! The limit, the bits and the settings of Parareal/SDC.

use paratime::models::{Burgers, Lorenz};
use paratime::space::{LinearTransfer, SpectralTransfer, Transfer};

use super::*;

pub fn explicit(
    method: impl Method,
    f: Rhs<Pair>,
    rule: Collocation,
) -> ExplicitSweeper<Tableau, Rhs<Pair>, Pair> {
    ExplicitSweeper::new(method.tableau().clone(), f, rule)
}

pub fn plain(f: Rhs<Pair>) -> impl Driver<Pair> + Clone {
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
            // Lanes beside a coarse sweeper that has none.
            check_limit(imex(coarse(), QDelta::Lu)?, explicit(Euler, WHOLE, fine()))?;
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

pub fn burgers_sweeper(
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
    check_transfer(SpectralTransfer::new(&half, &full)?)?;
    check_transfer(LinearTransfer::new(&half, &full)?)
}

/// Keeps the first component.
#[derive(Clone)]
pub struct First;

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
    let reduced: Rhs<f64> = |t, _x, dx| *dx = -t.sin();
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
        let transfer = SpectralTransfer::new(&models[to].grid(), &models[from].grid())?;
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
fn the_fine_sweeps_of_a_slice_are_counted_across_iterations() -> Outcome {
    // One slice that ignores the coarse correction is serial SDC, with a new matrix in each sweep.
    let (grid, lobatto) = (TimeGrid::uniform(0.0, 0.5, 1)?, |count| {
        rule(Nodes::Lobatto, count)
    });
    let split = Split::new(MILD_PART, Newton::new(STIFF_PART));
    let driver = PararealSdc::new(
        ImplicitSweeper::new(Newton::new(WHOLE), lobatto(2), QDelta::Lu)?,
        ImexSweeper::new(split, lobatto(4), QDelta::MinSrFlex)?,
    );
    let end = |sweeps: usize| -> Outcome<Pair> {
        let driver = driver
            .clone()
            .interpolate_correction(false)
            .fine_sweeps(sweeps);
        Ok(*driver
            .iterations(4 / sweeps)
            .solve(&grid, circle(0.0))?
            .end())
    };
    assert_eq!([end(1)?, end(2)?], [end(4)?; 2]);
    Ok(())
}

/// Gives a state of one more unknown at the given call.
#[derive(Clone)]
struct Resizing(usize);

impl Resizing {
    fn copy(&mut self, from: &[f64], to: &mut Vec<f64>) -> Result<(), Error> {
        *to = from.to_vec();
        to.extend((self.0 == 0).then_some(0.0));
        self.0 = self.0.wrapping_sub(1);
        Ok(())
    }
}

impl Transfer<Vec<f64>> for Resizing {
    fn coarsen(&mut self, fine: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(fine.clone())
    }

    fn restrict(&mut self, fine: &Vec<f64>, coarse: &mut Vec<f64>) -> Result<(), Error> {
        self.copy(fine, coarse)
    }

    fn interpolate(&mut self, coarse: &Vec<f64>, fine: &mut Vec<f64>) -> Result<(), Error> {
        self.copy(coarse, fine)
    }
}

#[test]
fn a_transfer_that_resizes_is_caught_in_every_phase() -> Outcome {
    let (model, grid) = (Burgers::new(8, 0.02)?, TimeGrid::uniform(0.0, 0.01, 1)?);
    let sweeper = burgers_sweeper(&model, rule(Nodes::Lobatto, 2))?;
    // The predictor makes 2 calls, a fine phase 5 and a coarse phase 2.
    for call in 0..9 {
        let driver = PararealSdc::new(sweeper.clone(), sweeper.clone()).transfer(Resizing(call));
        let (grid, u0) = (&grid, model.initial_value());
        let failure = on_threads(1, move || driver.iterations(1).solve(grid, u0)).unwrap_err();
        let root = failure.error().root();
        assert!(
            matches!(
                root,
                Error::DimensionMismatch {
                    expected: 8,
                    found: 9,
                    ..
                }
            ),
            "{call}: {root}"
        );
    }
    Ok(())
}

#[test]
fn one_coarse_step_may_mix_methods_with_and_without_a_middle_value() -> Outcome {
    let (with, without) = (Rk3.tableau(), Rk8.tableau());
    for (corrector, predictor) in [(with, without), (without, with)] {
        let coarse = explicit(corrector.clone(), WHOLE, rule(Nodes::Lobatto, 2));
        let fine = explicit(Euler, WHOLE, rule(Nodes::Lobatto, 5));
        check_limit(coarse.predictor(predictor.clone()), fine)?;
    }
    Ok(())
}
