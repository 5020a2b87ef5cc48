use std::f64::consts::TAU;

use paratime::models::*;
use paratime::prelude::*;

use crate::{Outcome, advanced, assert_close, assert_refused, distance, rough};

fn slope<S: Clone>(model: &mut impl Ode<S>, t: f64, u: &S) -> Outcome<S> {
    let mut du = u.clone();
    model.rhs(t, u, &mut du).map(|()| du)
}

fn integrate<S: State>(model: impl Ode<S>, end: f64, steps: usize, u0: S) -> Outcome<S> {
    advanced(RungeKutta::new(Rk4, model).steps(steps), 0.0, end, &u0)
}

/// The values are from scipy 1.17 (DOP853 and Radau), and Lorenz's from 1,000 Taylor steps of
/// order 30 in arithmetic of 50 digits.
#[test]
fn small_models_reach_their_reference_values() -> Outcome {
    let end = integrate(Lorenz, 10.0, 100_000, Lorenz.initial_value())?;
    assert_close(
        &end,
        &[8.770633692133103, 13.3846024952742, 19.75876472735981],
        1e-7,
    );
    let end = integrate(LotkaVolterra, 20.0, 20_000, LotkaVolterra.initial_value())?;
    assert_close(&end, &[1.9681188388278394, 1.188526295646042], 1e-11);
    let end = integrate(Hires, 40.0, 40_000, Hires.initial_value())?;
    assert_close(
        &[end[0], end[5], end[7]],
        &[
            0.005598743261950625,
            0.6810554512378466,
            5.359224681411749e-5,
        ],
        1e-11,
    );
    let end = integrate(Brusselator, 12.0, 20_000, Brusselator.initial_value())?;
    assert_close(&end, &[0.3938503553990925, 4.023348058492748], 1e-9);
    let oscillator = VanDerPol::new(2.0);
    let end = integrate(oscillator, 5.0, 20_000, oscillator.initial_value())?;
    assert_close(&end, &[-1.6196015128115129, 0.44091186833014157], 1e-9);
    let end = integrate(Robertson, 1.0, 20_000, Robertson.initial_value())?;
    assert_close(
        &end,
        &[
            0.9664597373330029,
            3.074626578578675e-05,
            0.0335095164012107,
        ],
        1e-10,
    );
    let start = Arenstorf.initial_value();
    assert_close(
        &integrate(Arenstorf, Arenstorf::PERIOD, 1_000_000, start)?,
        &start,
        1e-6,
    );
    Ok(())
}

fn matches_differences<M: Ode<[f64; N]>, const N: usize>(
    mut model: M,
    jacobian: fn(&M, &[f64; N]) -> [[f64; N]; N],
) -> Outcome {
    // Each slope is at most quadratic in each unknown, so centered differences are exact.
    let u: [f64; N] = std::array::from_fn(|i| 0.3 + 0.1 * i as f64);
    let rows = jacobian(&model, &u);
    for j in 0..N {
        let (mut above, mut below) = (u, u);
        (above[j], below[j]) = (u[j] + 0.5, u[j] - 0.5);
        let mut column = slope(&mut model, 0.0, &above)?;
        let round_off = 1e-14 * column.max_norm();
        column.add_scaled(-1.0, &slope(&mut model, 0.0, &below)?);
        assert_close(&rows.map(|row| row[j]), &column, round_off);
    }
    Ok(())
}

#[test]
fn jacobians_match_differences() -> Outcome {
    matches_differences(VanDerPol::new(7.0), VanDerPol::jacobian)?;
    matches_differences(Hires, Hires::jacobian)?;
    matches_differences(Robertson, Robertson::jacobian)
}

fn solves_its_equation(mut model: impl Implicit<Vec<f64>>, points: usize) -> Outcome {
    let b = rough(points);
    for h in [0.1, 0.0, 1e-3, -1e-5, 0.1] {
        let mut u = b.clone();
        model.solve(0.7, h, &b, &mut u)?;
        let du = slope(&mut model, 0.7, &u)?;
        u.add_scaled(-h, &du);
        assert_close(&u, &b, 1e-12);
    }
    assert_refused(
        model.solve(0.0, 0.1, &rough(points + 1), &mut rough(points)),
        "length",
    );
    assert_refused(slope(&mut model, 0.0, &Vec::new()), "length 0");
    Ok(())
}

#[test]
fn direct_solves_leave_no_residual() -> Outcome {
    for points in [1, 2, 39] {
        solves_its_equation(Heat::new(points, 0.5)?, points)?;
        solves_its_equation(ForcedHeat::new(points)?, points)?;
        solves_its_equation(Burgers::new(points, 0.02)?.diffusion(), points)?;
    }
    Ok(())
}

#[test]
fn linear_models_have_their_eigenvalues() -> Outcome {
    let mut heat = Heat::new(63, 0.1)?;
    let mut expected = heat.initial_value();
    let du = slope(&mut heat, 0.0, &expected)?;
    expected.scale_by(heat.eigenvalues()[1]);
    assert_close(&du, &expected, 1e-11);

    let mut advection = Advection::new(64, 3.0)?;
    let (u, k) = (advection.initial_value(), 64.0 * (TAU / 64.0).sin());
    let expected = (0..64)
        .map(|i| -3.0 * k * (TAU * i as f64 / 64.0).cos())
        .collect();
    assert_close(&slope(&mut advection, 0.0, &u)?, &expected, 1e-12);
    Ok(())
}

/// How far the time derivative of `exact` is from the model's slope there.
fn defect(mut model: impl Ode<Vec<f64>>, exact: impl Fn(f64) -> Vec<f64>) -> Outcome<f64> {
    let mut rate = exact(0.05 + 1e-6);
    rate.add_scaled(-1.0, &exact(0.05 - 1e-6));
    rate.scale_by(0.5e6);
    Ok(distance(&rate, &slope(&mut model, 0.05, &exact(0.05))?))
}

#[test]
fn exact_solutions_satisfy_their_equations_to_second_order() -> Outcome {
    let fisher = |model: Fisher| defect(model, |t| model.exact(t));
    let ratio = fisher(Fisher::new(255, 5.0)?)? / fisher(Fisher::new(511, 5.0)?)?;
    assert_close(&ratio, &4.0, 0.05);
    let heat = |model: ForcedHeat| defect(model.clone(), |t| model.exact(t));
    assert_close(
        &(heat(ForcedHeat::new(39)?)? / heat(ForcedHeat::new(79)?)?),
        &4.0,
        0.05,
    );
    for model in [
        ForcedBurgers::standing_waves(32, 0.1)?,
        ForcedBurgers::sawtooth(18, 0.1, 5)?,
    ] {
        assert!(defect(model.split(), |t| model.exact(t))? < 1e-8);
    }
    Ok(())
}

/// The values are from a separate program, which has the same discretisations in space and shares
/// no code with the crate.
#[test]
fn burgers_models_reach_their_reference_values() -> Outcome {
    let upwind = UpwindBurgers::new(50)?;
    let end = integrate(upwind, 4.0, 8000, upwind.initial_value())?;
    assert_close(
        &[end[0], end[8]],
        &[1.0299977931540996, 1.2197886607957253],
        1e-10,
    );

    let at_one = |model: Burgers| {
        advanced(
            Imex::new(Ark4, model.split()).steps(1000),
            0.0,
            1.0,
            &model.initial_value(),
        )
    };
    assert_close(
        &at_one(Burgers::new(64, 0.02)?)?[16],
        &0.20646788968096324,
        1e-10,
    );
    let resolved = Burgers::new(384, 0.02)?;
    assert_close(
        &at_one(resolved.clone().dealiased())?,
        &at_one(resolved)?,
        1e-12,
    );
    Ok(())
}

#[test]
fn gray_scott_has_its_slope_and_solve() -> Outcome {
    let model = GrayScott::new(16)?.rates(0.03, 0.05)?;
    let fields = |f: &dyn Fn(f64, f64) -> f64| {
        model
            .grid()
            .sample(|[x, y]| f((TAU * x).sin(), (2.0 * TAU * y).cos()))
    };
    let state = [fields(&|u, _| u), fields(&|_, v| v)].concat();
    let du = fields(&|u, v| -2e-5 * TAU * TAU * u - u * v * v + 0.03 * (1.0 - u));
    let dv = fields(&|u, v| -4e-5 * TAU * TAU * v + u * v * v - 0.08 * v);
    assert_close(
        &slope(&mut model.split(), 0.0, &state)?,
        &[du, dv].concat(),
        1e-14,
    );

    let start = model.initial_value();
    let implicit = advanced(Imex::new(Ark4, model.split()).steps(100), 0.0, 10.0, &start)?;
    assert_close(
        &implicit,
        &integrate(model.split(), 10.0, 100, start)?,
        1e-9,
    );
    Ok(())
}

#[test]
fn bad_parameters_are_errors() {
    assert_refused(Heat::new(0, 1.0), "points = 0");
    assert_refused(Heat::new(usize::MAX, 1.0), "limit");
    assert_refused(Advection::new(8, f64::NAN), "speed");
    assert_refused(Fisher::new(8, -1.0), "lambda");
    assert_refused(Burgers::new(8, -1.0), "viscosity");
    assert_refused(ForcedBurgers::standing_waves(8, 0.0), "at least 12");
    assert_refused(ForcedBurgers::sawtooth(64, 0.0, 0), "modes = 0");
    assert_refused(GrayScott::new(1 << 20), "limit");
}
