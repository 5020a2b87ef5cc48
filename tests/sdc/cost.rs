//! Calls of f, allocations and memory.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use paratime::models::{Burgers, Heat};

use super::parareal_sdc::{burgers_sweeper, explicit};
use super::*;

#[test]
fn stepping_allocates_nothing_and_remembers_nothing() -> Outcome {
    let (model, radau) = (Burgers::new(64, 0.02)?, rule(Nodes::RadauRight, 3));
    let newton = Newton::new(Heat::new(64, 0.02)?).banded(1, 1);
    for mut propagator in [
        Sdc::new(ExplicitSweeper::new(Rk3, model.split(), radau.clone())).boxed(),
        Sdc::new(ImexSweeper::new(model.split(), radau.clone(), QDelta::Lu)?).boxed(),
        Sdc::new(ImplicitSweeper::serial(
            newton.clone(),
            radau.clone(),
            QDelta::MinSrS,
        )?)
        .boxed(),
        Sdc::new(DiagonalizedSweeper::serial(newton, radau, None)?).boxed(),
    ] {
        let (mut first, mut second) = (model.initial_value(), model.initial_value());
        propagator.propagate(0.0, 1e-3, &mut first)?;
        let mut overflowing = first.iter().map(|x| x * f64::MAX * 0.9).collect();
        assert!(propagator.propagate(0.0, 1e3, &mut overflowing).is_err());
        let mut outcome = Ok(());
        let counted =
            allocation_counter::measure(|| outcome = propagator.propagate(0.0, 1e-3, &mut second));
        outcome?;
        assert_eq!((counted.count_total, first), (0, second));
    }
    Ok(())
}

#[test]
fn f_is_called_no_more_than_the_method_needs() -> Outcome {
    static CALLS: [AtomicUsize; 2] = [AtomicUsize::new(0), AtomicUsize::new(0)];
    fn counted<const LEVEL: usize>(t: f64, u: &Pair, du: &mut Pair) {
        CALLS[LEVEL].fetch_add(1, Ordering::Relaxed);
        WHOLE(t, u, du);
    }
    let coarse = explicit(Rk4, counted::<0>, rule(Nodes::Lobatto, 2));
    let driver = PararealSdc::new(
        coarse,
        explicit(Euler, counted::<1>, rule(Nodes::Lobatto, 9)),
    );
    driver
        .iterations(3)
        .solve(&TimeGrid::uniform(0.0, 1.0, 25)?, circle(0.0))?;
    // Four stages and three frozen slopes; nine nodes after interpolating and again in the sweep.
    let per_slice = [4 + 3 * (4 + 3), 3 * (9 + 9)];
    assert_eq!(
        CALLS.each_ref().map(|calls| calls.load(Ordering::Relaxed)),
        per_slice.map(|n| 25 * n)
    );
    Ok(())
}

#[test]
fn lanes_take_a_node_of_many_slices_at_a_time() -> Outcome {
    static TIMES: Mutex<Vec<f64>> = Mutex::new(Vec::new());
    let noting: Rhs<Pair> = |t, _u, du| {
        TIMES.lock().expect("no panic").push(t);
        *du = [0.0; 2];
    };
    let (grid, lobatto) = (TimeGrid::uniform(0.0, 16.0, 16)?, |count| {
        rule(Nodes::Lobatto, count)
    });
    let driver = PararealSdc::new(
        explicit(Euler, |_, _, du| *du = [0.0; 2], lobatto(2)),
        explicit(Euler, noting, lobatto(3)),
    );
    for (lanes, expected) in [
        (Lanes::Widest, [0.0, 1.0, 2.0]),
        (Lanes::Off, [0.0, 0.5, 1.0]),
    ] {
        let (driver, grid) = (driver.clone().lanes(lanes).iterations(1), &grid);
        on_threads(1, move || driver.solve(grid, circle(0.0)))?;
        let times = std::mem::take(&mut *TIMES.lock().expect("no panic"));
        assert_eq!(times[..3], expected);
    }
    Ok(())
}

#[test]
fn an_active_slice_holds_a_few_states_per_node() -> Outcome {
    const POINTS: usize = 1024;
    const NODES: usize = 5;
    let model = Burgers::new(POINTS, 0.02)?;
    let sweeper = |nodes| burgers_sweeper(&model, rule(Nodes::Lobatto, nodes));
    let driver = PararealSdc::new(sweeper(2)?, sweeper(NODES)?)
        .iterations(2)
        .keep(Keep::Ends);
    let states = |slices: usize, window: usize| -> Outcome<usize> {
        let grid = TimeGrid::uniform(0.0, 1e-4 * slices as f64, slices)?;
        let (driver, u0) = (driver.clone().window(window), model.initial_value());
        on_threads(1, move || {
            let mut outcome = Ok(());
            let counted =
                allocation_counter::measure(|| outcome = driver.solve(&grid, u0).map(drop));
            outcome?;
            Ok(counted.bytes_max as usize / (POINTS * size_of::<f64>()))
        })
    };
    // A value and two slopes per node, and a few for the coarse step and the ends.
    let per_slice = (states(64, 64)? - states(32, 32)?) / 32;
    assert!(
        (3 * NODES..=3 * NODES + 8).contains(&per_slice),
        "{per_slice}"
    );
    assert!(states(256, 16)? < states(32, 32)?);
    Ok(())
}
