//! Spectral right-hand sides, semi-Lagrangian steps and Richardson extrapolation.

use std::hint::black_box;

use paratime::models::{Burgers, ForcedBurgers, LotkaVolterra, UpwindBurgers};
use paratime::prelude::*;
use realfft::RealFftPlanner;

use crate::measure::{Outcome, compare, pool, report};

pub fn run() -> Outcome {
    for points in [256, 4096] {
        burgers_against_its_transforms(points)?;
    }
    steps()?;
    let burgers = UpwindBurgers::new(50)?;
    pool(1)?.install(|| {
        let method = RungeKutta::new(Rk32, LotkaVolterra);
        let u0 = LotkaVolterra.initial_value();
        richardson("Lotka-Volterra, M = 80", method.clone(), 80, u0)?;
        richardson("Lotka-Volterra, M = 2", method, 2, u0)?;
        richardson(
            "Burgers, M = 40",
            RungeKutta::new(Rk32, burgers),
            40,
            burgers.initial_value(),
        )
    })
}

/// Advection and diffusion each need one transform there and one back.
fn burgers_against_its_transforms(points: usize) -> Outcome {
    let model = Burgers::new(points, 0.02)?;
    let (mut advection, mut diffusion) = (model.advection(), model.diffusion());
    let (u, mut du) = (model.initial_value(), model.initial_value());
    let mut planner = RealFftPlanner::<f64>::new();
    let (forward, inverse) = (
        planner.plan_fft_forward(points),
        planner.plan_fft_inverse(points),
    );
    // Zeros cost what any normal number does, and stay finite without a pass to normalise them.
    let (mut values, mut modes) = (forward.make_input_vec(), forward.make_output_vec());
    let (mut there, mut back) = (forward.make_scratch_vec(), inverse.make_scratch_vec());
    let right_hand_side = || -> Outcome {
        advection.rhs(0.0, black_box(&u), &mut du)?;
        Ok(diffusion.rhs(0.0, black_box(&u), black_box(&mut du))?)
    };
    let transforms = || -> Outcome {
        for _ in 0..2 {
            forward.process_with_scratch(black_box(&mut values), &mut modes, &mut there)?;
            inverse.process_with_scratch(&mut modes, &mut values, &mut back)?;
        }
        Ok(())
    };
    let label = format!("Burgers right-hand side / its 4 FFTs, {points} points");
    compare(right_hand_side, transforms)?.report(&label);
    Ok(())
}

/// One step of the coarse length of Schmitt et al. (2018), with history.
fn step(mut method: impl Propagator<Vec<f64>>, model: &ForcedBurgers) -> impl FnMut() -> Outcome {
    let (start, previous) = (model.exact(0.3), model.exact(0.29));
    let mut u = start.clone();
    move || {
        u.copy_from_slice(&start);
        Ok(method.propagate_with_history(0.3, 0.31, black_box(&mut u), 0.29, &previous)?)
    }
}

fn steps() -> Outcome {
    let model = ForcedBurgers::standing_waves(256, 0.01)?;
    let imex = |model| step(Imex::new(MidpointEuler, ForcedBurgers::split(model)), model);
    compare(step(model.semi_lagrangian(), &model), imex(&model))?
        .report("semi-Lagrangian step / IMEX step, 256 points");

    let large = ForcedBurgers::standing_waves(16_384, 0.01)?;
    let growth = compare(
        step(large.semi_lagrangian(), &large),
        step(model.semi_lagrangian(), &model),
    )?;
    let n_log_n = 64.0 * 14.0 / 8.0;
    let detail = format!("{:.0} times the cost for 64 times the points", growth.ratio);
    let label = "semi-Lagrangian growth from 256 to 16,384 points / that of n log n";
    report(label, growth.ratio / n_log_n, &detail);

    let unforced = Burgers::new(256, 0.01)?.dealiased();
    let sawtooth = ForcedBurgers::sawtooth(256, 0.01, 3)?;
    for (name, model) in [("standing waves", &model), ("saw-tooth", &sawtooth)] {
        let plain = step(Imex::new(MidpointEuler, unforced.split()), model);
        let label = format!("forced / unforced IMEX step, {name}");
        compare(imex(model), plain)?.report(&label);
    }
    Ok(())
}

fn richardson<S: State + Send + Sync + 'static>(
    name: &str,
    method: impl Propagator<S> + Clone + Send + Sync,
    refinement: usize,
    u0: S,
) -> Outcome {
    let grid = TimeGrid::uniform(0.0, 4.0, 500)?;
    let mut fine = method.clone();
    fine.refine(refinement);
    // Two iterations, since slices that stop changing would skip their work.
    let plain = Parareal::new(method.clone(), fine).iterations(2);
    let extrapolated = PararealRichardson::new(method, refinement).iterations(2);
    let comparison = compare(
        || Ok::<_, Error>(extrapolated.solve(&grid, u0.clone())?),
        || Ok(plain.solve(&grid, u0.clone())?),
    )?;
    comparison.report(&format!("Richardson / Parareal iterations, {name}"));
    Ok(())
}
