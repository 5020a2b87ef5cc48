//! Drivers from any propagators, and drivers as propagators.

use paratime::models::{Burgers, ForcedBurgers};
use paratime::prelude::*;

use crate::{Outcome, assert_near, distance, error, pool, riccati, serial};

type Method = BoxedPropagator<'static, Vec<f64>>;
type Pair = (&'static str, Method, Method, Vec<f64>);

/// Coarse and fine propagators of each kind for Burgers' equation, with the initial value.
fn pairs() -> Outcome<Vec<Pair>> {
    let (model, forced) = (
        Burgers::new(32, 0.02)?,
        ForcedBurgers::standing_waves(32, 0.01)?,
    );
    let explicit = RungeKutta::new(Rk4, model.split());
    let imex = Imex::new(Ars222, model.split());
    let rule = Collocation::new(Nodes::RadauRight, 3)?;
    let sdc = Sdc::new(ImexSweeper::new(model.split(), rule, QDelta::Lu)?);
    let (u0, forced_fine) = (
        model.initial_value(),
        Imex::new(MidpointEuler, forced.split()),
    );
    Ok(vec![
        (
            "Runge-Kutta",
            explicit.clone().boxed(),
            explicit.steps(8).boxed(),
            u0.clone(),
        ),
        (
            "IMEX",
            imex.clone().boxed(),
            imex.steps(8).boxed(),
            u0.clone(),
        ),
        (
            "SDC",
            sdc.clone().sweeps(2).boxed(),
            sdc.steps(2).sweeps(5).boxed(),
            u0,
        ),
        (
            "semi-Lagrangian",
            forced.semi_lagrangian().boxed(),
            forced_fine.steps(8).boxed(),
            forced.initial_value(),
        ),
    ])
}

#[test]
fn the_corrector_steps_from_parareals_iterates() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 0.2, 24)?;
    for (name, coarse, mut fine, u0) in pairs()? {
        let driver = PredictorCorrector::from_propagators(coarse.clone(), fine.clone());
        for count in 1..=3 {
            let parareal = Parareal::new(coarse.clone(), fine.clone()).iterations(count - 1);
            let starts = parareal.solve(&grid, u0.clone())?.into_states();
            let found = driver.clone().iterations(count).solve(&grid, u0.clone())?;
            for (slice, (span, mut u)) in found.times().windows(2).zip(starts).enumerate() {
                fine.propagate(span[0], span[1], &mut u)?;
                let apart = distance(&found.states()[slice + 1], &u);
                assert_near(apart, 0.0, 1e-13, (name, count, slice));
            }
        }
    }
    Ok(())
}

#[test]
fn both_black_box_drivers_converge_with_every_kind() -> Outcome {
    let grid = TimeGrid::uniform(0.0, 0.2, 47)?;
    for (name, coarse, fine, u0) in pairs()? {
        let exact = serial(fine.clone(), &grid, u0.clone())?;
        let improved = PredictorCorrector::from_propagators(coarse.clone(), fine.clone());
        let last = improved.clone().iterations(47).solve(&grid, u0.clone())?;
        assert!(last.states() == exact, "{name}");
        let mgrit = Mgrit::new(fine).coarse(coarse).coarsening(2).levels(3);
        for solution in [
            improved.tolerance(1e-10).solve(&grid, u0.clone())?,
            mgrit.tolerance(1e-10).solve(&grid, u0.clone())?,
        ] {
            assert_near(error(&solution, &grid, &exact), 0.0, 1e-9, name);
            assert!(
                solution.iterations() < 12,
                "{name}: {}",
                solution.iterations()
            );
        }
    }
    Ok(())
}

/// Each takes 16 backward Euler steps per call.
fn nested() -> Vec<BoxedPropagator<'static, f64>> {
    let step = Dirk::new(BackwardEuler, riccati());
    let parareal = Parareal::new(step.clone(), step.clone().steps(4));
    let linearized = LinearizedPredictorCorrector::new(riccati(), 4);
    vec![
        parareal.tolerance(1e-12).into_propagator(4).boxed(),
        PredictorCorrector::new(riccati(), 2)
            .tolerance(1e-12)
            .into_propagator(8)
            .boxed(),
        linearized.tolerance(1e-12).into_propagator(4).boxed(),
        Multilevel::new(riccati())
            .tolerance(1e-12)
            .into_propagator(16)
            .boxed(),
        Mgrit::new(step)
            .coarsening(3)
            .tolerance(1e-12)
            .into_propagator(16)
            .boxed(),
    ]
}

#[test]
fn a_driver_substeps_in_a_loop_and_in_another_driver() -> Outcome {
    let (grid, step) = (
        TimeGrid::uniform(0.0, 3.0, 6)?,
        Dirk::new(BackwardEuler, riccati()),
    );
    let exact = serial(step.clone().steps(16), &grid, 1.0)?;
    for (index, substeps) in nested().into_iter().enumerate() {
        let looped = serial(substeps.clone(), &grid, 1.0)?;
        assert_near(distance(&looped, &exact), 0.0, 1e-11, index);
        let outer = Parareal::new(step.clone().boxed(), substeps).iterations(6);
        let solution = outer.solve_with(&grid, Run::new(1.0).pool(&pool(3)))?;
        assert_eq!(solution.states(), looped);
    }
    Ok(())
}

#[test]
fn a_driver_keeps_the_contract_of_a_propagator() -> Outcome {
    for (index, mut substeps) in nested().into_iter().enumerate() {
        for t1 in [1.0, 1.0_f64.next_up(), 0.9] {
            let (mut u, mut expected) = (0.5, 0.5);
            substeps.propagate(1.0, t1, &mut u)?;
            Dirk::new(BackwardEuler, riccati())
                .steps(16)
                .propagate(1.0, t1, &mut expected)?;
            assert_near(u, expected, 1e-11, (index, t1));
        }
        assert!(substeps.propagate(0.0, f64::NAN, &mut 0.5).is_err());
    }
    let mut no_slices = Multilevel::new(riccati()).into_propagator(0);
    for error in [
        no_slices.profile().unwrap_err(),
        no_slices.propagate(0.0, 1.0, &mut 0.5).unwrap_err(),
    ] {
        assert!(error.to_string().contains("slices = 0"), "{error}");
    }
    Ok(())
}

/// Steps in a time that runs twice as fast, which its batches write to the jobs.
#[derive(Clone)]
struct Hurried(BoxedPropagator<'static, f64>);

impl Propagator<f64> for Hurried {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut f64) -> Outcome {
        self.0.propagate(2.0 * t0, 2.0 * t1, u)
    }

    fn propagate_batch(&mut self, jobs: &mut [Job<f64>]) {
        for job in jobs.iter_mut() {
            (job.t0, job.t1) = (2.0 * job.t0, 2.0 * job.t1);
        }
        self.0.propagate_batch(jobs);
    }
}

#[test]
fn a_batch_may_overwrite_the_times_of_its_jobs() -> Outcome {
    let step = Hurried(Dirk::new(BackwardEuler, riccati()).boxed()).boxed();
    let grid = TimeGrid::uniform(0.0, 1.0, 100)?;
    let solution = Mgrit::new(step.clone()).coarsening(3).solve(&grid, 1.0)?;
    assert!(error(&solution, &grid, &serial(step, &grid, 1.0)?) < 1e-7);
    Ok(())
}
