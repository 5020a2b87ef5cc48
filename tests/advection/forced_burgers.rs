//! The schemes of Schmitt et al. (2018). Figures not credited to the paper are from an independent
//! computation in Fourier space.

use paratime::models::ForcedBurgers;
use paratime::prelude::*;

use crate::{Outcome, advanced, assert_close, distance};

#[derive(Clone, Copy, Debug)]
pub enum Scheme {
    Explicit,
    Imex,
    SemiLagrangian,
}

impl Scheme {
    pub fn on(self, model: &ForcedBurgers) -> BoxedPropagator<'static, Vec<f64>> {
        match self {
            Self::Explicit => model.explicit_scheme().boxed(),
            Self::Imex => Imex::new(MidpointEuler, model.split()).boxed(),
            Self::SemiLagrangian => model.semi_lagrangian().boxed(),
        }
    }
}

const SCHEMES: [Scheme; 3] = [Scheme::Explicit, Scheme::Imex, Scheme::SemiLagrangian];

#[test]
fn one_step_gives_the_unit_values() -> Outcome {
    let cases = [
        (
            ForcedBurgers::standing_waves(64, 0.01)?,
            4.322063542502,
            [0.791486829051, 0.790886424418, 0.780850827983],
        ),
        (
            ForcedBurgers::sawtooth(64, 0.01, 3)?,
            0.943048438768,
            [-0.017668296374, -0.017633115056, -0.017655093376],
        ),
    ];
    for (model, forcing, values) in cases {
        let mut slope = vec![0.0; 64];
        model.split().rhs(0.3, &vec![0.0; 64], &mut slope)?;
        assert_close(&slope[10], &forcing, 1e-11);
        for ((scheme, value), tolerance) in SCHEMES.iter().zip(values).zip([1e-11, 1e-11, 1e-8]) {
            let mut u = model.exact(0.3);
            (scheme.on(&model)).propagate_with_history(
                0.3,
                0.31,
                &mut u,
                0.29,
                &model.exact(0.29),
            )?;
            assert_close(&u[10], &value, tolerance);
        }
    }
    Ok(())
}

/// Steps from 0 to 1, showing each state to `see`.
fn run(
    model: &ForcedBurgers,
    scheme: Scheme,
    steps: usize,
    mut see: impl FnMut(f64, &Vec<f64>),
) -> Outcome {
    let (mut method, h) = (scheme.on(model), 1.0 / steps as f64);
    let (mut u, mut previous) = (model.initial_value(), model.initial_value());
    for t in (0..steps).map(|step| step as f64 * h) {
        let now = u.clone();
        method.propagate_with_history(t, t + h, &mut u, t - h, &previous)?;
        previous = now;
        see(t + h, &u);
    }
    Ok(())
}

#[test]
fn serial_errors_are_as_expected() -> Outcome {
    let model = ForcedBurgers::standing_waves(64, 0.01)?;
    for (scheme, expected) in SCHEMES.into_iter().zip([4.213e-3, 1.618e-3, 1.964e-2]) {
        let mut error = 0.0_f64;
        run(&model, scheme, 1000, |t, u| {
            error = error.max(distance(u, &model.exact(t)))
        })?;
        assert_close(&(error / expected), &1.0, 1e-3);
    }
    Ok(())
}

#[test]
fn the_imex_scheme_has_order_two_only_without_viscosity() -> Outcome {
    for (viscosity, order) in [(0.0, 2.0), (0.1, 1.0)] {
        let model = ForcedBurgers::standing_waves(32, viscosity)?;
        let error = |steps| -> Outcome<f64> {
            let method = Imex::new(MidpointEuler, model.split()).steps(steps);
            Ok(distance(
                &advanced(method, 0.0, 0.2, &model.initial_value())?,
                &model.exact(0.2),
            ))
        };
        assert_close(&(error(1000)? / error(2000)?).log2(), &order, 0.05);
    }
    Ok(())
}

/// Table 2 of the paper: X is unstable, on 64, 128 and 256 points. The cell `?` is unstable there,
/// but whether it overflows by t = 1 depends on round-off.
#[test]
fn stability_follows_the_papers_table() -> Outcome {
    let stable = "ooo ooo ooo ooo ooo ooo";
    let rows = [
        (
            Scheme::Explicit,
            [
                "ooo ooo ooo ooo ooX XXX",
                "ooo ooo ooo ooX XXX XXX",
                "oXX oXX ooX XXX XXX XXX",
            ],
        ),
        (Scheme::Imex, [stable, stable, "oXX oXX ooo ooo oo? ooX"]),
        (Scheme::SemiLagrangian, [stable; 3]),
    ];
    let mut wrong = Vec::new();
    for (scheme, rows) in rows {
        for (steps, row) in [10_000, 1000, 100].into_iter().zip(rows) {
            for (viscosity, cells) in [0.0, 1e-4, 1e-3, 1e-2, 0.1, 1.0]
                .into_iter()
                .zip(row.split(' '))
            {
                for (points, cell) in [64, 128, 256].into_iter().zip(cells.chars()) {
                    let model = ForcedBurgers::standing_waves(points, viscosity)?;
                    let found = match run(&model, scheme, steps, |_, _| ()) {
                        Ok(()) => 'o',
                        Err(Error::NonFinite { .. }) => 'X',
                        Err(other) => return Err(other),
                    };
                    if cell != '?' && cell != found {
                        wrong.push((scheme, steps, viscosity, points, found));
                    }
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:?}");
    Ok(())
}
