//! One whole solve with each driver. Iterations are fixed, so that a time is that of known work.

use std::hint::black_box;

use criterion::Criterion;
use paratime::models::{Fisher, Lorenz};
use paratime::prelude::*;

use crate::Outcome;

fn solve<S: State + Send + Sync + 'static>(
    criterion: &mut Criterion,
    name: &str,
    driver: &impl Driver<S>,
    (grid, u0): &(TimeGrid, S),
) -> Outcome {
    // A run that fails early would look fast.
    driver.solve(grid, u0.clone())?;
    criterion.bench_function(&format!("driver/{name}"), |bencher| {
        bencher.iter(|| driver.solve(grid, black_box(u0.clone())));
    });
    Ok(())
}

/// A small state, which runs in SIMD lanes.
pub fn lorenz(criterion: &mut Criterion) -> Outcome {
    let problem = (TimeGrid::uniform(0.0, 10.0, 180)?, Lorenz.initial_value());
    let rk4 = RungeKutta::new(Rk4, Lorenz);
    for lanes in [Lanes::Widest, Lanes::Narrow, Lanes::Off] {
        let driver = Parareal::new(rk4.clone(), rk4.clone().steps(80).lanes(lanes)).iterations(10);
        solve(
            criterion,
            &format!("Parareal/lorenz/{lanes:?}"),
            &driver,
            &problem,
        )?;
    }

    let driver = PararealRichardson::new(rk4.clone(), 80).iterations(10);
    solve(criterion, "PararealRichardson/lorenz", &driver, &problem)?;

    let coarse = ExplicitSweeper::new(Rk4, Lorenz, Collocation::new(Nodes::Lobatto, 2)?);
    let fine = ExplicitSweeper::new(Euler, Lorenz, Collocation::new(Nodes::Lobatto, 9)?);
    let driver = PararealSdc::new(coarse, fine).iterations(11);
    solve(criterion, "PararealSdc/lorenz", &driver, &problem)?;

    let steps = (TimeGrid::uniform(0.0, 2.0, 4096)?, problem.1);
    let driver = Mgrit::new(rk4).coarsening(8).levels(3).iterations(4);
    solve(criterion, "Mgrit/lorenz", &driver, &steps)
}

/// A stiff problem on a vector, with banded Newton solves.
pub fn fisher(criterion: &mut Criterion) -> Outcome {
    let model = Fisher::new(127, 5.0)?;
    let newton = || Newton::new(model).banded(1, 1);
    let slices = (TimeGrid::uniform(0.0, 0.02, 16)?, model.initial_value());

    let driver = PredictorCorrector::new(newton(), 8).iterations(3);
    solve(criterion, "PredictorCorrector/fisher", &driver, &slices)?;

    let driver = LinearizedPredictorCorrector::new(newton(), 8).iterations(3);
    solve(
        criterion,
        "LinearizedPredictorCorrector/fisher",
        &driver,
        &slices,
    )?;

    let steps = (TimeGrid::uniform(0.0, 0.02, 128)?, model.initial_value());
    let driver = Multilevel::new(newton()).iterations(3);
    solve(criterion, "Multilevel/fisher", &driver, &steps)
}
