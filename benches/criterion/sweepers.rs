//! Ten steps of five sweeps with each sweeper.

use std::hint::black_box;

use criterion::Criterion;
use paratime::models::{Burgers, Fisher, Lorenz, VanDerPol};
use paratime::prelude::*;

use crate::Outcome;

fn sweep<S: State>(
    criterion: &mut Criterion,
    name: &str,
    sweeper: impl Sweeper<S>,
    u0: &S,
) -> Outcome {
    let (mut sdc, mut u) = (Sdc::new(sweeper).steps(10).sweeps(5), u0.clone());
    let mut run = || {
        u.clone_from(u0);
        sdc.propagate(0.0, 0.02, black_box(&mut u))
    };
    // A run that fails early would look fast.
    run()?;
    criterion.bench_function(&format!("sweeper/{name}"), |bencher| bencher.iter(&mut run));
    Ok(())
}

pub fn all(criterion: &mut Criterion) -> Outcome {
    let radau = || Collocation::new(Nodes::RadauRight, 3);

    let sweeper = ExplicitSweeper::new(Euler, Lorenz, Collocation::new(Nodes::Lobatto, 9)?);
    sweep(
        criterion,
        "Explicit/lorenz",
        sweeper,
        &Lorenz.initial_value(),
    )?;

    let model = VanDerPol::new(5.0);
    let sweeper = ImplicitSweeper::new(Newton::new(model), radau()?, QDelta::Lu)?;
    sweep(
        criterion,
        "Implicit/van_der_pol",
        sweeper,
        &model.initial_value(),
    )?;

    let model = Fisher::new(1023, 5.0)?;
    let (newton, u0) = (|| Newton::new(model).banded(1, 1), model.initial_value());
    for (name, q_delta) in [("lu", QDelta::Lu), ("min_sr_s", QDelta::MinSrS)] {
        let sweeper = ImplicitSweeper::new(newton(), radau()?, q_delta)?;
        sweep(criterion, &format!("Implicit/fisher/{name}"), sweeper, &u0)?;
    }
    let sweeper = DiagonalizedSweeper::new(newton(), radau()?)?;
    sweep(criterion, "Diagonalized/fisher/simplified", sweeper, &u0)?;
    let sweeper = DiagonalizedSweeper::inexact(newton(), radau()?, QDelta::Lu)?;
    sweep(criterion, "Diagonalized/fisher/inexact", sweeper, &u0)?;

    let model = Burgers::new(256, 0.02)?;
    let sweeper = ImexSweeper::new(model.split(), radau()?, QDelta::ImplicitEuler)?;
    sweep(criterion, "Imex/burgers", sweeper, &model.initial_value())
}
