//! The calls that a first program makes, with no import but the prelude and no type written out.

use paratime::prelude::*;

#[test]
fn every_driver_and_propagator_is_built_in_one_expression() -> Result<(), Error> {
    let f = |_t: f64, u: &[f64; 3], du: &mut [f64; 3]| {
        *du = [
            10.0 * (u[1] - u[0]),
            u[0] * (28.0 - u[2]) - u[1],
            u[0] * u[1] - 8.0 / 3.0 * u[2],
        ];
    };
    let u0 = [5.0, -5.0, 20.0];
    let grid = TimeGrid::uniform(0.0, 10.0, 180)?;

    let coarse = RungeKutta::new(Rk4, f);
    let fine = RungeKutta::new(Rk4, f).steps(80);
    let solution = Parareal::new(coarse, fine)
        .tolerance(1e-8)
        .solve(&grid, u0)?;
    let is_near = |other: &[f64; 3], bound: f64| (other[0] - solution.end()[0]).abs() < bound;
    assert_eq!((solution.states().len(), solution.iterations()), (181, 13));

    let mut u = u0;
    RungeKutta::new(Euler, f)
        .step_size(0.01)
        .propagate(0.0, 1.0, &mut u)?;
    let mut mine = from_fn(|t0: f64, t1: f64, u: &mut Vec<f64>| {
        u[0] += t1 - t0;
        Ok(())
    });
    mine.propagate(0.0, 1.0, &mut vec![0.0])?;

    let rule = Collocation::new(Nodes::RadauRight, 3)?;
    assert_eq!(QDelta::Lu.matrix(&rule)?.shape(), rule.q().shape());
    let sweeper = ImplicitSweeper::new(Newton::new(f), rule, QDelta::Lu)?;
    Sdc::new(sweeper)
        .steps(100)
        .sweeps(5)
        .propagate(0.0, 1.0, &mut u)?;

    let g = ExplicitSweeper::new(Rk3, f, Collocation::new(Nodes::Lobatto, 2)?);
    let s = ExplicitSweeper::new(Euler, f, Collocation::new(Nodes::Lobatto, 9)?);
    assert!(is_near(
        PararealSdc::new(g, s)
            .tolerance(1e-6)
            .solve(&grid, u0)?
            .end(),
        0.1
    ));
    assert!(is_near(
        PararealRichardson::new(RungeKutta::new(Rk4, f), 10)
            .solve(&grid, u0)?
            .end(),
        0.1
    ));
    let corrected = PredictorCorrector::new(Newton::new(f), 4)
        .correction(Correction::Fas)
        .solve(&grid, u0)?;
    assert_eq!(corrected.finished_slices(), 180);

    let driver =
        Parareal::new(RungeKutta::new(Rk4, f), RungeKutta::new(Rk4, f).steps(80)).tolerance(1e-8);
    assert!(driver.forecast(&grid, &u0)?.iterations().abs_diff(13) <= 1);
    assert!(is_near(driver.window(64).solve(&grid, u0)?.end(), 1e-4));
    Ok(())
}

#[test]
fn a_failure_is_an_error_that_crosses_threads() {
    fn boxed(error: impl std::error::Error + Send + Sync + 'static) -> paratime::BoxError {
        error.into()
    }
    let step = RungeKutta::new(Euler, |_: f64, _: &f64, du: &mut f64| *du = f64::NAN);
    let failure = Parareal::new(step.clone(), step)
        .solve(&crate::cases::grid(1.0, 2), 0.0)
        .unwrap_err();
    assert!(format!("{failure:?}").contains("NonFinite"));
    let failure = boxed(failure);
    assert!(failure.source().is_some_and(|source| source.is::<Error>()));
    assert_eq!(
        failure.to_string(),
        "slice 0, iteration 1: the state is not finite (NaN or infinite) at t = 0.5"
    );
}
