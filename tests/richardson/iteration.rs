//! The experiments of Wu, Shi and Huang (2009). All figures are from a separate program, which
//! applies the paper's formulas in double precision and shares no code with the crate.

use paratime::analysis::{Contraction, StabilityFunction};
use paratime::models::{ForcedHeat, Hires, LotkaVolterra, UpwindBurgers};
use paratime::prelude::*;

use crate::case::{Case, Stepper, Values, distance, explicit, on_vectors, refined};
use crate::{Outcome, assert_near, assert_refused, heat_spectrum};

#[test]
fn the_heat_problem_takes_its_iterations() -> Outcome {
    let heat = ForcedHeat::new(39)?;
    let method = Dirk::new(BackwardEuler, heat.clone()).boxed();
    let case = Case::new(method, 20, 10.0, 100, &heat.initial_value())?;
    let bound = Contraction::richardson(&StabilityFunction::of(BackwardEuler), 1, 20)?;
    assert_eq!(case.count(case.parareal(), 0.0, 1e-12, 20)?, Some(16));
    assert_eq!(
        case.count(case.driver(), case.alpha()?, 1e-12, 20)?,
        Some(17)
    );
    for (gamma, count) in [
        (0.89347368421053, 12),
        (1.0, 14),
        (bound.best_gamma(&heat_spectrum()?)?, 11),
    ] {
        assert_eq!(
            case.count(case.driver().gamma(gamma), case.alpha()?, 1e-12, 20)?,
            Some(count)
        );
    }
    let exact: Vec<_> = case.grid.points().map(|t| heat.exact(t)).collect();
    let [plain, extrapolated] = case.errors(&exact, 1)?;
    assert_near(plain, 2.9802e-4, 1e-4);
    assert_near(extrapolated, 5.6877e-5, 1e-4);
    Ok(())
}

#[test]
fn lotka_volterra_follows_the_table() -> Outcome {
    let exact = refined(&explicit(Rk8.tableau(), on_vectors(LotkaVolterra)), 4);
    for (method, refinement, counts, errors) in [
        (
            Midpoint.tableau(),
            80,
            [5, 5, 6].map(Some),
            [5.176e-6, 4.037e-7],
        ),
        (
            Rk32.tableau(),
            80,
            [4, 4, 5].map(Some),
            [1.111e-6, 5.918e-10],
        ),
        (
            Rk33.tableau(),
            80,
            [3, 3, 3].map(Some),
            [1.657e-9, 6.68e-11],
        ),
        (
            Rk32.tableau(),
            2,
            [Some(4), Some(4), None],
            [1.779e-3, 9.303e-7],
        ),
    ] {
        Case::lotka_volterra(method, refinement, 200)?.check(
            exact.clone(),
            1e-12,
            counts,
            errors,
        )?;
    }
    Ok(())
}

#[test]
fn burgers_follows_the_table() -> Outcome {
    let model = UpwindBurgers::new(50)?;
    let exact = refined(&explicit(Rk8.tableau(), model), 8);
    for (method, refinement, counts, errors) in [
        (
            Midpoint.tableau(),
            40,
            [19, 19, 19].map(Some),
            [3.317e-6, 5.227e-7],
        ),
        (
            Rk32.tableau(),
            40,
            [5, 5, 6].map(Some),
            [8.574e-7, 3.691e-8],
        ),
        (
            Rk33.tableau(),
            40,
            [7, 7, 7].map(Some),
            [3.526e-9, 1.634e-9],
        ),
        (
            Midpoint.tableau(),
            2,
            [Some(16), Some(22), None],
            [1.352e-3, 1.538e-4],
        ),
    ] {
        let case = Case::new(
            explicit(method, model),
            refinement,
            4.0,
            500,
            &model.initial_value(),
        )?;
        case.check(exact.clone(), 1e-12, counts, errors)?;
    }
    Ok(())
}

#[test]
fn hires_follows_the_table() -> Outcome {
    let (standard, u0) = (on_vectors(Hires), Hires.initial_value());
    let case = Case::new(
        explicit(Rk32.tableau(), standard.clone()),
        10,
        40.0,
        4000,
        &u0,
    )?;
    let exact = refined(&explicit(Rk8.tableau(), standard.clone()), 4);
    case.check(
        exact,
        1e-12,
        [Some(3), Some(3), None],
        [2.803e-7, 7.530e-10],
    )?;

    // The paper prints the second equation with another sign.
    let printed = on_vectors(|t: f64, y: &[f64; 8], dy: &mut [f64; 8]| {
        Hires.rhs(t, y, dy).expect("the model cannot fail");
        dy[1] = -1.71 * y[0] - 8.75 * y[1];
    });
    let case = Case::new(
        explicit(Rk32.tableau(), printed.clone()),
        50,
        40.0,
        800,
        &u0,
    )?;
    let exact = refined(&explicit(Rk8.tableau(), printed), 16);
    case.check(exact, 1e-10, [Some(9); 3], [2.781e-7, 2.258e-8])?;

    // On those slices the standard equations overflow the coarse sweep.
    let case = Case::new(explicit(Rk32.tableau(), standard), 50, 40.0, 800, &u0)?;
    assert_refused(
        case.driver()
            .iterations(3)
            .solve(&case.grid, case.u0.clone()),
        "not finite",
    );
    Ok(())
}

#[test]
fn convergence_is_sensitive_to_gamma() -> Outcome {
    let case = Case::lotka_volterra(Rk32.tableau(), 10, 400)?;
    let alpha = case.alpha()?;
    for (gamma, count) in [
        (0.95, 54),
        (1.0, 21),
        (1.0 - alpha / 2.0, 15),
        (1.0 - alpha, 3),
        (1.005 - alpha, 17),
    ] {
        let found = case.count(case.driver().gamma(gamma), alpha, 1e-12, count + 1)?;
        assert!(
            found.is_some_and(|found| found + 1 >= count),
            "γ = {gamma}: {found:?}"
        );
    }
    Ok(())
}

#[test]
fn extrapolation_raises_the_order() -> Outcome {
    let exact = refined(&explicit(Rk8.tableau(), on_vectors(LotkaVolterra)), 8);
    let reference = Case::lotka_volterra(Rk8.tableau(), 2, 100)?.serial(exact, 0.0)?;
    for (method, orders) in [
        (Midpoint.tableau(), [2.0, 3.0]),
        (Rk32.tableau(), [2.0, 4.0]),
        (Rk33.tableau(), [3.0, 4.0]),
    ] {
        for refinement in [2, 10] {
            let errors = |slices| {
                Case::lotka_volterra(method, refinement, slices)?.errors(&reference, slices / 100)
            };
            for ((coarse, fine), order) in errors(800)?.into_iter().zip(errors(1600)?).zip(orders) {
                assert_near((coarse / fine).log2(), order, 0.1 / order);
            }
        }
    }
    Ok(())
}

#[test]
fn implicit_imex_and_own_methods_gain_an_order() -> Outcome {
    let growth = |_: f64, u: &Values, du: &mut Values| du[0] = u[0];
    let crowding = |_: f64, u: &Values, du: &mut Values| du[0] = -u[0] * u[0];
    let logistic = |_: f64, u: &Values, du: &mut Values| du[0] = u[0] * (1.0 - u[0]);
    let own = from_fn(|t0: f64, t1: f64, u: &mut Values| {
        u[0] += (t1 - t0) * u[0] * (1.0 - u[0]);
        Ok(())
    });
    let driver = |method: Stepper| PararealRichardson::new(method, 3).tolerance(1e-14);
    let grid = TimeGrid::uniform(0.0, 1.0, 4)?;
    assert_refused(
        driver(own.boxed()).solve(&grid, vec![0.1]),
        "give it with `order`",
    );
    for (driver, order) in [
        (
            driver(Dirk::new(Sdirk2, Newton::new(logistic)).boxed()),
            3.0,
        ),
        (
            driver(Imex::new(Ars222, Split::new(growth, Newton::new(crowding))).boxed()),
            3.0,
        ),
        (driver(own.boxed()).order(1), 2.0),
    ] {
        let error = |slices| -> Outcome<f64> {
            let end = driver
                .solve(&TimeGrid::uniform(0.0, 1.0, slices)?, vec![0.1])?
                .end()[0];
            Ok(end - 1.0 / (1.0 + 9.0 * (-1.0_f64).exp()))
        };
        assert_near((error(40)? / error(80)?).log2(), order, 0.1 / order);
    }
    Ok(())
}

#[test]
fn k_iterations_make_k_slices_exact_for_any_gamma() -> Outcome {
    let case = Case::new(
        explicit(Midpoint.tableau(), on_vectors(LotkaVolterra)),
        4,
        4.0,
        8,
        &[2.0, 1.0],
    )?;
    let limit = case.limit(case.alpha()?)?;
    assert!(distance(&limit[8..], &[vec![0.5767947628616268, 0.5160198270269478]]) < 1e-14);
    for (gamma, last_error) in [
        (0.0, 0.023068),
        (0.5, 3.3675e-4),
        (1.0, 1.659e-9),
        (16.0 / 15.0, 1.6082e-12),
        (2.0, 5.6552e-3),
    ] {
        for k in 0..=8 {
            let solution = case
                .driver()
                .gamma(gamma)
                .iterations(k)
                .solve(&case.grid, case.u0.clone())?;
            assert_eq!(solution.states()[..=k], limit[..=k], "γ = {gamma}");
            if k == 7 {
                assert_near(distance(solution.states(), &limit), last_error, 1e-3);
            }
        }
    }
    Ok(())
}

#[test]
fn lanes_and_threads_leave_the_bits_alone() -> Outcome {
    let case = Case::lotka_volterra(Rk32.tableau(), 10, 203)?;
    let expected = case
        .driver()
        .tolerance(1e-11)
        .solve(&case.grid, case.u0.clone())?;
    let in_lanes =
        PararealRichardson::new(RungeKutta::new(Rk32, LotkaVolterra), 10).tolerance(1e-11);
    for threads in [1, 3] {
        let pool = paratime::rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build();
        let found = pool
            .expect("threads")
            .install(|| in_lanes.solve(&case.grid, [2.0, 1.0]))?;
        assert!(expected.states() == found.states());
    }
    Ok(())
}

#[test]
fn bad_settings_are_errors() -> Outcome {
    let case = Case::lotka_volterra(Rk32.tableau(), 10, 20)?;
    let solve = |driver: PararealRichardson<_, _>| driver.solve(&case.grid, case.u0.clone());
    let with = |refinement| PararealRichardson::new(case.method.clone(), refinement);
    assert_refused(solve(with(0)), "refinement = 0");
    assert_refused(solve(with(1)), "refinement = 1");
    assert_refused(solve(with(usize::MAX)), "limit");
    assert_refused(solve(with(2).gamma(f64::NAN)), "gamma = NaN");
    assert_refused(solve(with(2).order(0)), "order = 0");
    Ok(())
}
