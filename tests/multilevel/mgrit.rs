//! MGRIT against a textbook version, and its counts, memory and lanes.

use paratime::models::{Brusselator, ForcedHeat};
use paratime::prelude::*;

use crate::{Outcome, assert_near, distance, error, pool, riccati, serial};

/// Backward Euler on u′ = t − u², in closed form.
fn step(t0: f64, t1: f64, u: f64) -> f64 {
    let (h, b) = (t1 - t0, u + (t1 - t0) * t1);
    2.0 * b / (1.0 + (1.0 + 4.0 * h * b).sqrt())
}

/// The cycle of Falgout et al. (2014) in its full approximation form, with every point stored.
#[derive(Clone, Copy, Debug)]
struct Textbook {
    factor: usize,
    levels: usize,
    relaxation: Relaxation,
    cycle: Cycle,
}

impl Textbook {
    /// Improves `u` as a solution of uᵢ = step(uᵢ₋₁) + gᵢ.
    fn improve(self, times: &[f64], g: &[f64], u: &mut [f64]) {
        let last = times.len() - 1;
        let next = |u: &[f64], i: usize| step(times[i - 1], times[i], u[i - 1]) + g[i];
        if self.levels == 1 || last == 1 {
            return (1..=last).for_each(|i| u[i] = next(u, i));
        }
        let coarse: Vec<usize> = (0..last).step_by(self.factor).chain([last]).collect();
        let relax = |u: &mut [f64]| {
            (1..last)
                .filter(|i| i % self.factor != 0)
                .for_each(|i| u[i] = next(u, i));
        };
        relax(u);
        if self.relaxation == Relaxation::Fcf {
            coarse[1..].iter().rev().for_each(|&i| u[i] = next(u, i));
            relax(u);
        }
        let coarse_times: Vec<f64> = coarse.iter().map(|&i| times[i]).collect();
        let mut v: Vec<f64> = coarse.iter().map(|&i| u[i]).collect();
        let defect =
            |j: usize| next(u, coarse[j]) - step(coarse_times[j - 1], coarse_times[j], v[j - 1]);
        let coarse_g: Vec<f64> = [0.0]
            .into_iter()
            .chain((1..coarse.len()).map(defect))
            .collect();
        let levels = self.levels - 1;
        Self { levels, ..self }.improve(&coarse_times, &coarse_g, &mut v);
        if self.cycle == Cycle::F {
            let cycle = Cycle::V;
            Self {
                levels,
                cycle,
                ..self
            }
            .improve(&coarse_times, &coarse_g, &mut v);
        }
        coarse.iter().zip(v).for_each(|(&i, v)| u[i] = v);
        relax(u);
    }

    fn check(self, slices: usize) -> Outcome {
        let grid = TimeGrid::uniform(0.0, 4.0, slices)?;
        let times: Vec<f64> = grid.points().collect();
        let guess: Vec<f64> = (0..=slices).map(|i| 1.0 + 0.5 * (i as f64).sin()).collect();
        let driver = Mgrit::new(Dirk::new(BackwardEuler, riccati()))
            .coarsening(self.factor)
            .levels(self.levels)
            .relaxation(self.relaxation)
            .cycle(self.cycle);
        let mut u = guess.clone();
        for count in 1..=3 {
            self.improve(&times, &vec![0.0; slices + 1], &mut u);
            let run = Run::from_guess(1.0, guess[1..].to_vec());
            let solution = driver.clone().iterations(count).solve_with(&grid, run)?;
            assert_eq!(solution.states().len(), slices.div_ceil(self.factor) + 1);
            assert_near(
                error(&solution, &grid, &u),
                0.0,
                1e-13,
                (self, slices, count),
            );
        }
        Ok(())
    }
}

#[test]
fn every_shape_of_cycle_gives_the_textbooks_iterates() -> Outcome {
    for slices in [1, 2, 5, 27, 64, 65, 101] {
        for (factor, levels) in [
            (2, 2),
            (2, 4),
            (2, 20),
            (3, 3),
            (3, 20),
            (4, 3),
            (7, 2),
            (7, 3),
        ] {
            for relaxation in [Relaxation::F, Relaxation::Fcf] {
                for cycle in [Cycle::V, Cycle::F] {
                    Textbook {
                        factor,
                        levels,
                        relaxation,
                        cycle,
                    }
                    .check(slices)?;
                }
            }
        }
    }
    Ok(())
}

#[test]
fn two_levels_with_f_relaxation_are_parareal() -> Outcome {
    let (u0, fine) = (
        Brusselator.initial_value(),
        RungeKutta::new(Rk4, Brusselator),
    );
    let coarse = RungeKutta::new(Heun, Brusselator);
    let (steps, slices) = (
        TimeGrid::uniform(0.0, 12.0, 400)?,
        TimeGrid::uniform(0.0, 12.0, 80)?,
    );
    let mgrit = Mgrit::new(fine.clone())
        .coarse(coarse.clone())
        .coarsening(5);
    let (mgrit, parareal) = (
        mgrit.levels(2).relaxation(Relaxation::F),
        Parareal::new(coarse, fine.steps(5)),
    );
    for count in 0..=4 {
        let found = mgrit.clone().iterations(count).solve(&steps, u0)?;
        let expected = parareal.clone().iterations(count).solve(&slices, u0)?;
        assert_eq!(found.states().len(), expected.states().len());
        for (found, expected) in found.states().iter().zip(expected.states()) {
            assert_near(distance(found, expected), 0.0, 1e-12, count);
        }
        assert!(found.changes().iter().all(|&change| change > 1e-9));
        assert_eq!(found.work().fine, 400 * count);
    }
    Ok(())
}

#[test]
fn lanes_change_no_bit() -> Outcome {
    let (grid, u0) = (
        TimeGrid::uniform(0.0, 6.0, 1003)?,
        Brusselator.initial_value(),
    );
    let solve = |lanes, threads| {
        let fine = RungeKutta::new(Rk4, Brusselator).lanes(lanes);
        let coarse = RungeKutta::new(Heun, Brusselator).lanes(lanes);
        let driver = Mgrit::new(fine).coarse(coarse).coarsening(3).levels(4);
        driver.solve_with(&grid, Run::new(u0).pool(&pool(threads)))
    };
    let plain = solve(Lanes::Off, 1)?;
    assert!(
        error(
            &plain,
            &grid,
            &serial(RungeKutta::new(Rk4, Brusselator), &grid, u0)?
        ) < 1e-7
    );
    for (lanes, threads) in [(Lanes::Widest, 1), (Lanes::Narrow, 3)] {
        assert_eq!(solve(lanes, threads)?.states(), plain.states());
    }
    Ok(())
}

type HeatStep = Dirk<BackwardEuler, ForcedHeat, Vec<f64>>;

/// The heat equation from rough data, which has all modes.
fn heat(points: usize) -> Outcome<(HeatStep, Vec<f64>)> {
    let rough = (0..points).map(|i| ((i * i) as f64).sin()).collect();
    Ok((Dirk::new(BackwardEuler, ForcedHeat::new(points)?), rough))
}

/// The cycles after which every point is within 1e-8 of serial stepping.
fn cycles_on_heat(
    slices: usize,
    factor: usize,
    relaxation: Relaxation,
    cycle: Cycle,
) -> Outcome<usize> {
    let ((step, u0), grid) = (heat(31)?, TimeGrid::uniform(0.0, 1.0, slices)?);
    let exact = serial(step.clone(), &grid, u0.clone())?;
    let mut last_wrong = 0;
    let run = Run::new(u0).observer(|event| {
        if let Event::Iterate {
            slice,
            iteration,
            state,
            ..
        } = event
            && distance(state, &exact[slice + 1]) > 1e-8
        {
            last_wrong = iteration;
        }
        ControlFlow::Continue(())
    });
    let driver = Mgrit::new(step)
        .coarsening(factor)
        .relaxation(relaxation)
        .cycle(cycle);
    let solution = driver.tolerance(1e-8).solve_with(&grid, run)?;
    assert!(last_wrong < solution.iterations());
    Ok(last_wrong + 1)
}

#[test]
fn fcf_v_cycles_hardly_grow_with_the_steps() -> Outcome {
    for factor in [2, 8] {
        let count = |slices, relaxation, cycle| cycles_on_heat(slices, factor, relaxation, cycle);
        let few = count(256, Relaxation::Fcf, Cycle::V)?;
        let many = count(16_384, Relaxation::Fcf, Cycle::V)?;
        println!("factor {factor}: {few} cycles on 256 steps, {many} on 16,384");
        assert!(many <= few + 2, "factor {factor}: {few} and {many}");
    }
    let count = |relaxation, cycle| cycles_on_heat(2048, 2, relaxation, cycle);
    let usual = count(Relaxation::Fcf, Cycle::V)?;
    assert!(count(Relaxation::F, Cycle::V)? > usual && count(Relaxation::Fcf, Cycle::F)? < usual);
    Ok(())
}

#[test]
fn memory_grows_with_the_coarse_points_alone() -> Outcome {
    let (step, u0) = heat(255)?;
    let states_held = |slices: usize, factor: usize| -> Outcome<f64> {
        let grid = TimeGrid::uniform(0.0, 1.0, slices)?;
        let driver = Mgrit::new(step.clone()).coarsening(factor).iterations(2);
        let mut outcome = Ok(());
        // The counter sees one thread, so the pool has no other.
        let held = pool(1).install(|| {
            allocation_counter::measure(|| outcome = driver.solve(&grid, u0.clone()).map(drop))
        });
        outcome?;
        Ok(held.bytes_max as f64 / size_of_val(&u0[..]) as f64)
    };
    for (slices, factor) in [(1024, 4), (4096, 4), (4096, 16), (4096, 64)] {
        let (held, points) = (states_held(slices, factor)?, (slices / factor) as f64);
        assert!(
            (points..7.0 * points + 16.0).contains(&held),
            "{slices}, {factor}: {held}"
        );
    }
    Ok(())
}

#[test]
fn the_points_between_are_sampled() -> Outcome {
    let ((step, u0), grid) = (heat(15)?, TimeGrid::uniform(0.0, 1.0, 50)?);
    let exact = serial(step.clone(), &grid, u0.clone())?;
    let solution = Mgrit::new(step.clone()).tolerance(1e-10).solve(&grid, u0)?;
    let samples = solution.sample(&step, &grid.points().collect::<Vec<_>>())?;
    assert_eq!((solution.states().len(), samples.len()), (8, 51));
    assert!(
        samples
            .iter()
            .zip(&exact)
            .all(|(a, b)| distance(a, b) < 1e-10)
    );
    Ok(())
}

#[test]
fn single_precision_converges_on_many_points() -> Outcome {
    let f = |t: f64, u: &f32, du: &mut f32| *du = t.cos() as f32 - u;
    let (step, grid) = (
        RungeKutta::new(Heun, f),
        TimeGrid::uniform(0.0, 100.0, 200_000)?,
    );
    let driver = Mgrit::new(step.clone()).levels(4).max_iterations(30);
    let exact = serial(step, &grid, 1.0)?;
    assert!(error(&driver.solve(&grid, 1.0)?, &grid, &exact) < 4e-4);
    Ok(())
}

/// The coarse step is exact once the source has ended, and the early jumps are small only beside
/// the late states.
#[test]
fn the_default_tolerance_sees_early_jumps_of_a_growing_solution() -> Outcome {
    let step = from_fn(|t0: f64, t1: f64, u: &mut f64| {
        let source = if t1 <= 0.2 { 20.0 * u.sin() } else { 0.0 };
        *u = (*u + (t1 - t0) * source) * (25.0 * (t1 - t0)).exp();
        Ok(())
    });
    let grid = TimeGrid::uniform(0.0, 1.0, 160)?;
    let exact = serial(step, &grid, 1.0)?[160];
    let driver = Mgrit::new(step).coarsening(4).levels(2);
    assert_near(driver.solve(&grid, 1.0)?.end() / exact, 1.0, 1e-5, "growth");
    let beside_the_end = driver.tolerance(f64::EPSILON.sqrt() * exact);
    assert!((beside_the_end.solve(&grid, 1.0)?.end() / exact - 1.0).abs() > 1e-4);
    Ok(())
}

#[test]
fn the_default_tolerance_is_met_by_a_solution_that_dies_out() -> Outcome {
    let step = Dirk::new(BackwardEuler, crate::scalar(|_, u, du| *du = -1e5 * u));
    let solution = Mgrit::new(step).solve(&TimeGrid::uniform(0.0, 10.0, 1000)?, 1.0)?;
    assert!(solution.iterations() <= 2 && solution.states()[1..].iter().all(|u| u.abs() < 1e-8));
    Ok(())
}
