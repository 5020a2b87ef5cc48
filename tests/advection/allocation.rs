//! After one call to warm up, stepping allocates nothing.

use paratime::models::{Burgers, ForcedBurgers, ForcedHeat, GrayScott};
use paratime::prelude::*;
use paratime::space::{LinearTransfer, SpectralTransfer};

use crate::Outcome;

#[test]
fn stepping_allocates_nothing() -> Outcome {
    let (plain, forced) = (
        Burgers::new(256, 0.02)?,
        ForcedBurgers::standing_waves(256, 0.01)?,
    );
    let (large, small, heat) = (
        GrayScott::new(24)?,
        GrayScott::new(12)?,
        ForcedHeat::new(39)?,
    );
    let on_small = Imex::new(Ars222, small.split());
    let spectral = SpectralTransfer::new(&small.grid(), &large.grid())?;
    let linear = LinearTransfer::new(&small.grid(), &large.grid())?;
    let cases = [
        (
            Imex::new(Ars222, plain.split()).boxed(),
            plain.initial_value(),
        ),
        (
            RungeKutta::new(Euler, plain.split()).boxed(),
            plain.initial_value(),
        ),
        (
            Imex::new(MidpointEuler, forced.split()).boxed(),
            forced.exact(0.1),
        ),
        (forced.explicit_scheme().boxed(), forced.exact(0.1)),
        (forced.semi_lagrangian().steps(3).boxed(), forced.exact(0.1)),
        (
            Dirk::new(BackwardEuler, heat.clone()).boxed(),
            heat.initial_value(),
        ),
        (
            CoarseGrid::new(on_small.clone(), spectral).boxed(),
            large.initial_value(),
        ),
        (
            CoarseGrid::new(on_small, linear).boxed(),
            large.initial_value(),
        ),
    ];
    for (case, (mut method, start)) in cases.into_iter().enumerate() {
        let mut u = start.clone();
        method.propagate_with_history(0.1, 0.101, &mut u, 0.099, &start)?;
        let mut result = Ok(());
        let allocations = allocation_counter::measure(|| {
            result = (method.propagate_with_history(0.101, 0.102, &mut u, 0.1, &start))
                .and_then(|()| method.propagate(0.102, 0.104, &mut u));
        });
        result?;
        assert_eq!(allocations.count_total, 0, "case {case}");
    }
    Ok(())
}
