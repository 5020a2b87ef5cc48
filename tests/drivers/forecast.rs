//! Forecasts against the runs that they predict. Their times are checked by a benchmark.

use paratime::models::{Brusselator, Burgers, Heat, Lorenz, LotkaVolterra, VanDerPol};
use paratime::prelude::*;

use crate::cases::{grid, refused, scale};

fn assert_close<S>(name: &str, forecast: &Forecast, run: &Solution<S>) {
    let (predicted, true_count) = (forecast.iterations(), run.iterations());
    assert!(
        matches!(forecast.outlook(1), Outlook::Faster | Outlook::SerialWins),
        "{name}: {forecast}"
    );
    assert!(
        predicted.abs_diff(true_count) <= (true_count / 4).max(2),
        "{name}: {predicted} for {true_count}"
    );
}

fn check<S: State + Send>(
    name: &str,
    [coarse, fine]: [BoxedPropagator<'_, S>; 2],
    grid: &TimeGrid,
    u0: S,
) {
    for tolerance in [1e-4, 1e-7, 1e-10] {
        let driver = Parareal::new(coarse.clone(), fine.clone()).tolerance(tolerance);
        assert_close(
            name,
            &driver.forecast(grid, &u0).unwrap(),
            &driver.solve(grid, u0.clone()).unwrap(),
        );
    }
}

fn rk4<S: State + Send + 'static>(
    f: impl Ode<S> + Clone + Send + 'static,
) -> [BoxedPropagator<'static, S>; 2] {
    [1, 100].map(|steps| RungeKutta::new(Rk4, f.clone()).steps(steps).boxed())
}

#[test]
fn iterations_are_predicted_within_two_or_a_quarter() {
    check(
        "Lorenz",
        rk4(Lorenz),
        &grid(10.0, 180),
        Lorenz.initial_value(),
    );
    check(
        "Brusselator",
        rk4(Brusselator),
        &grid(12.0, 64),
        Brusselator.initial_value(),
    );
    check(
        "Lotka-Volterra",
        rk4(LotkaVolterra),
        &grid(20.0, 50),
        LotkaVolterra.initial_value(),
    );
    let oscillator = VanDerPol::new(2.0);
    check(
        "van der Pol",
        rk4(oscillator),
        &grid(20.0, 128),
        oscillator.initial_value(),
    );
    let heat = Heat::new(31, 0.1).unwrap();
    let implicit = |steps| {
        Dirk::new(
            BackwardEuler,
            Newton::new(heat.clone()).banded(1, 1).linear(),
        )
        .steps(steps)
        .boxed()
    };
    check(
        "heat",
        [1, 100].map(implicit),
        &grid(1.0, 40),
        heat.initial_value(),
    );
    let burgers = Burgers::new(64, 0.02).unwrap();
    let imex = |steps| Imex::new(ImexEuler, burgers.split()).steps(steps).boxed();
    check(
        "Burgers",
        [1, 50].map(imex),
        &grid(0.5, 50),
        burgers.initial_value(),
    );
}

#[test]
fn the_other_drivers_and_settings_are_predicted_too() {
    let (grid, u0) = (grid(12.0, 200), Brusselator.initial_value());
    let richardson = PararealRichardson::new(RungeKutta::new(Heun, Brusselator), 20);
    for driver in [
        richardson.clone(),
        richardson.clone().window(16),
        richardson.clone().iterations(2),
        richardson.stop_rule(StopRule::SumOfJumps),
    ] {
        assert_close(
            "Richardson",
            &driver.forecast(&grid, &u0).unwrap(),
            &driver.solve(&grid, u0).unwrap(),
        );
    }
    let driver = PredictorCorrector::new(Newton::new(Brusselator), 20);
    assert_close(
        "predictor-corrector",
        &driver.forecast(&grid, &u0).unwrap(),
        &driver.solve(&grid, u0).unwrap(),
    );
}

#[test]
fn a_coarse_propagator_that_refinement_does_not_improve_is_noticed() {
    let (grid, u0) = (grid(12.0, 32), Brusselator.initial_value());
    let fine = RungeKutta::new(Rk4, Brusselator).steps(200);
    let forecast = |coarse: BoxedPropagator<'_, _>| {
        Parareal::new(coarse, fine.clone())
            .tolerance(1e-10)
            .forecast(&grid, &u0)
            .unwrap()
    };
    let mut fixed = RungeKutta::new(Heun, Brusselator).step_size(0.125);
    let hidden = from_fn(move |t0: f64, t1: f64, u: &mut [f64; 2]| Ok(fixed.propagate(t0, t1, u)?));
    let blind = forecast(hidden.boxed());
    assert_eq!(
        (blind.outlook(64), blind.iterations()),
        (Outlook::CannotPredict, 32)
    );
    assert!(blind.to_string().starts_with("cannot predict"));

    // A step size that the propagator can divide is no obstacle.
    let sized = RungeKutta::new(Heun, Brusselator).step_size(0.125);
    let run = Parareal::new(sized.clone(), fine.clone())
        .tolerance(1e-10)
        .solve(&grid, u0)
        .unwrap();
    assert_close("step size", &forecast(sized.boxed()), &run);

    let adaptive = AdaptiveRungeKutta::new(Dopri5, Brusselator)
        .tolerance(1e-4)
        .relative_tolerance(1e-4);
    let run = Parareal::new(adaptive.clone(), fine.clone())
        .tolerance(1e-10)
        .solve(&grid, u0)
        .unwrap();
    let guessed = forecast(adaptive.boxed());
    assert!(
        guessed.outlook(64) == Outlook::CannotPredict
            || guessed.iterations().abs_diff(run.iterations()) <= 2
    );
}

#[test]
fn an_unstable_coarse_propagator_is_named() {
    let stiff = |_: f64, u: &f64, du: &mut f64| *du = -100.0 * u;
    for slices in [20, 400] {
        let driver = Parareal::new(
            RungeKutta::new(Euler, stiff),
            RungeKutta::new(Rk4, stiff).steps(100),
        );
        let forecast = driver
            .forecast(&grid(f64::from(slices as u32), slices), &1.0)
            .unwrap();
        assert_eq!(forecast.outlook(64), Outlook::CoarseUnstable, "{forecast}");
    }
}

#[test]
fn more_workers_never_take_longer_and_bad_input_is_an_error() {
    let f = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| du[0] = t.sin() - u[0];
    let driver = Parareal::new(
        RungeKutta::new(Heun, f),
        RungeKutta::new(Rk4, f).steps(1000),
    );
    let forecast = driver.forecast(&grid(10.0, 64), &vec![1.0]).unwrap();
    assert!(
        [0, 1, 2, 64, 4096]
            .map(|workers| forecast.time(workers))
            .is_sorted_by(|a, b| a >= b)
    );
    // One worker makes each fine solve several times.
    assert_eq!(forecast.outlook(1), Outlook::SerialWins);
    assert!(matches!(
        driver.forecast(&grid(1.0, 4), &vec![f64::NAN]),
        Err(Error::NonFinite { .. })
    ));
    assert_eq!(
        driver
            .forecast(&grid(0.0, 4), &vec![1.0])
            .unwrap()
            .iterations(),
        0
    );
    assert_eq!(
        refused(
            &driver
                .window(0)
                .forecast(&grid(1.0, 4), &vec![1.0])
                .unwrap_err()
        ),
        "window"
    );
}

#[test]
fn a_late_failure_of_the_fine_propagator_is_not_blamed_on_the_coarse_one() {
    let decay = |_: f64, u: &f64, du: &mut f64| *du = -u;
    let fine = from_fn(|t0: f64, t1: f64, u: &mut f64| {
        *u *= (t0 - t1).exp();
        if t0 > 0.5 {
            Err("out of the table".into())
        } else {
            Ok(())
        }
    });
    let driver = Parareal::new(RungeKutta::new(Euler, decay).boxed(), fine.boxed());
    let forecast = driver.forecast(&grid(1.0, 12), &1.0).unwrap();
    assert_eq!(forecast.outlook(64), Outlook::CannotPredict);
}

#[test]
fn without_a_prediction_the_work_is_that_of_the_worst_run() {
    // A step that ignores its span gains nothing from being divided.
    let (grid, driver) = (
        grid(1.0, 9),
        Parareal::new(scale(0.5), scale(0.9)).tolerance(0.0),
    );
    let forecast = driver.forecast(&grid, &1.0).unwrap();
    assert_eq!(forecast.outlook(64), Outlook::CannotPredict);
    assert_eq!(forecast.work(), driver.solve(&grid, 1.0).unwrap().work());

    // A fixed count needs no stand-in that fits, and holds where the coarse propagator fails.
    let expected = driver.iterations(4).solve(&grid, 1.0).unwrap().work();
    for (coarse, is_unstable) in [(0.5, false), (f64::NAN, true)] {
        let driver = Parareal::new(scale(coarse), scale(0.9)).iterations(4);
        let forecast = driver.forecast(&grid, &1.0).unwrap();
        assert_eq!((forecast.iterations(), forecast.work()), (4, expected));
        assert_ne!(forecast.outlook(64), Outlook::CannotPredict);
        assert_eq!(forecast.outlook(64) == Outlook::CoarseUnstable, is_unstable);
    }

    let failing = Parareal::new(scale(0.5), scale(f64::NAN)).forecast(&grid, &1.0);
    assert!(matches!(
        failing.unwrap_err().root(),
        Error::NonFinite { .. }
    ));
}

#[test]
fn levels_that_agree_need_one_iteration_however_the_stand_in_differs() {
    let step = || RungeKutta::new(Heun, Brusselator).boxed();
    let forecast =
        Parareal::new(step(), step()).forecast(&grid(12.0, 200), &Brusselator.initial_value());
    assert_eq!(forecast.unwrap().iterations(), 1);
}
