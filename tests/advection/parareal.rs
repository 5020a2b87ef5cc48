//! Parareal with the coarse propagators of this topic. Schmitt et al. (2018) count iterations from
//! 0, so theirs are one fewer than ours. Figures not credited to them are from an independent
//! computation.

use paratime::models::{Burgers, ForcedBurgers};
use paratime::prelude::*;
use paratime::space::{LinearTransfer, SpectralTransfer};

use crate::forced_burgers::Scheme;
use crate::{Outcome, advanced, assert_close};

type Method = BoxedPropagator<'static, Vec<f64>>;

fn fine(model: &ForcedBurgers, h: f64) -> Method {
    Imex::new(MidpointEuler, model.split()).step_size(h).boxed()
}

fn solve(
    model: &ForcedBurgers,
    coarse: Scheme,
    slices: usize,
    h: f64,
) -> Outcome<Solution<Vec<f64>>> {
    let driver = Parareal::new(coarse.on(model), fine(model, h));
    let driver = driver.stop_rule(StopRule::LargestChange).tolerance(1e-8);
    Ok(driver.solve(&TimeGrid::uniform(0.0, 1.0, slices)?, model.initial_value())?)
}

fn serial(mut fine: Method, times: &[f64], u0: Vec<f64>) -> Outcome<Vec<Vec<f64>>> {
    let mut states = vec![u0];
    for (slice, ends) in times.windows(2).enumerate() {
        states.push(advanced(&mut fine, ends[0], ends[1], &states[slice])?);
    }
    Ok(states)
}

#[test]
fn the_changes_are_the_nine_increments() -> Outcome {
    let expected = [
        3.5879e-1, 3.9630e-2, 4.5532e-3, 4.7296e-4, 4.8585e-5, 5.3345e-6, 5.7060e-7, 6.2298e-8,
        7.6865e-9,
    ];
    let model = ForcedBurgers::standing_waves(64, 0.005)?;
    let solution = solve(&model, Scheme::SemiLagrangian, 50, 1e-3)?;
    assert_eq!(solution.iterations(), 9);
    for (change, expected) in solution.changes().iter().zip(expected) {
        assert_close(&(change / expected), &1.0, 1e-3);
    }
    Ok(())
}

/// A wrong history shows here: without one the counts are 15, 18 and 25.
#[test]
fn small_viscosities_take_the_papers_iterations() -> Outcome {
    for (viscosity, count) in [(1e-4, 12), (5e-5, 16), (0.0, 23)] {
        let model = ForcedBurgers::standing_waves(256, viscosity)?;
        assert_eq!(
            solve(&model, Scheme::SemiLagrangian, 100, 1e-4)?.iterations(),
            count + 1
        );
    }
    Ok(())
}

/// The cells of table 3 that do not depend on round-off, with a fine step of 1e-4.
#[test]
fn shorter_slices_take_fewer_iterations() -> Outcome {
    let rows = [
        (
            Scheme::SemiLagrangian,
            0.005,
            &[(100, 8), (200, 6), (400, 4), (800, 3)][..],
        ),
        (
            Scheme::SemiLagrangian,
            0.01,
            &[(100, 9), (200, 6), (400, 4), (800, 3)],
        ),
        (Scheme::Imex, 0.005, &[(200, 5), (400, 4), (800, 3)]),
        (Scheme::Imex, 0.01, &[(400, 4), (800, 3)]),
    ];
    for (scheme, viscosity, cells) in rows {
        let model = ForcedBurgers::standing_waves(256, viscosity)?;
        for &(slices, count) in cells {
            let found = solve(&model, scheme, slices, 1e-4)?.iterations() - 1;
            assert!(
                found.abs_diff(count) <= 1,
                "{scheme:?}, {viscosity}, {slices}: {found}"
            );
        }
    }
    Ok(())
}

#[test]
fn on_the_sawtooth_only_imex_suffers_from_a_small_viscosity() -> Outcome {
    let count = |scheme, viscosity| -> Outcome<usize> {
        let model = ForcedBurgers::sawtooth(256, viscosity, 2)?;
        Ok(solve(&model, scheme, 100, 1e-4)?.iterations() - 1)
    };
    for viscosity in [1e-4, 1e-3, 1e-2] {
        assert_eq!(count(Scheme::SemiLagrangian, viscosity)?, 4);
    }
    let model = ForcedBurgers::sawtooth(256, 1e-4, 2)?;
    let unstable = solve(&model, Scheme::Imex, 100, 1e-4)?;
    // The paper's run never converges. Ours goes on from where its coarse steps overflow.
    assert!(unstable.recoveries() > 0 && unstable.iterations() > 30);
    assert!(count(Scheme::Imex, 1e-3)? <= 4);
    Ok(())
}

#[test]
fn a_coarse_propagator_that_overflows_still_ends_on_the_serial_solution() -> Outcome {
    let model = ForcedBurgers::standing_waves(256, 0.01)?;
    let solution = solve(&model, Scheme::Explicit, 100, 2.5e-4)?;
    assert_eq!(
        (solution.iterations(), solution.changes()[0]),
        (100, f64::INFINITY)
    );
    let expected = serial(
        fine(&model, 2.5e-4),
        solution.times(),
        model.initial_value(),
    )?;
    assert!(solution.states() == expected);
    Ok(())
}

#[test]
fn history_gives_the_same_bits_on_any_number_of_threads() -> Outcome {
    let model = ForcedBurgers::standing_waves(64, 0.005)?;
    let driver =
        Parareal::new(Scheme::SemiLagrangian.on(&model), fine(&model, 1e-3)).tolerance(1e-9);
    let grid = TimeGrid::from_points((0..=50).map(|n| (n as f64 / 50.0).powf(1.2)).collect())?;
    let on = |threads| {
        let pool = paratime::rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build();
        driver.solve_with(
            &grid,
            Run::new(model.initial_value()).pool(&pool.expect("threads")),
        )
    };
    let solution = on(1)?;
    assert!(solution.iterations() < 15);
    assert!(solution.states() == on(3)?.states() && solution.states() == on(7)?.states());
    let expected = serial(fine(&model, 1e-3), solution.times(), model.initial_value())?;
    assert_close(solution.end(), &expected[50], 1e-8);
    Ok(())
}

#[test]
fn a_coarser_grid_leaves_the_limit_alone() -> Outcome {
    let (large, small) = (Burgers::new(256, 0.05)?, Burgers::new(64, 0.05)?);
    let (inner, grids) = (
        Imex::new(Ars222, small.split()).steps(2),
        [large.grid(), small.grid()],
    );
    let fine = Imex::new(Ars222, large.split()).steps(8).boxed();
    let grid = TimeGrid::uniform(0.0, 1.0, 20)?;
    for coarse in [
        CoarseGrid::new(inner.clone(), SpectralTransfer::new(&grids[1], &grids[0])?).boxed(),
        CoarseGrid::new(inner, LinearTransfer::new(&grids[1], &grids[0])?).boxed(),
    ] {
        let driver = Parareal::new(coarse, fine.clone()).tolerance(1e-6);
        let solution = driver.solve(&grid, large.initial_value())?;
        let expected = serial(fine.clone(), solution.times(), large.initial_value())?;
        assert!(solution.iterations() < 10);
        assert_close(solution.end(), &expected[20], 1e-5);
    }
    Ok(())
}
