//! Fine sweeps of several slices in lanes have the bits of single ones.

use paratime::models::Lorenz;
use paratime::prelude::*;
use paratime::rayon::ThreadPoolBuilder;

use crate::{CHOICES, times_of_calls};

fn states<F, S>(f: F, lanes: Lanes, grid: &TimeGrid, u0: S) -> Vec<S>
where
    F: Ode<S> + Clone + Send + Sync,
    S: State + Send + Sync,
{
    let sweeper = |nodes| {
        let rule = Collocation::new(Nodes::Lobatto, nodes).unwrap();
        ExplicitSweeper::new(Euler, f.clone(), rule)
    };
    let driver = PararealSdc::new(sweeper(2), sweeper(3))
        .lanes(lanes)
        .iterations(3);
    let pool = ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let solution = pool.install(move || driver.solve(grid, u0));
    solution
        .map_err(|failure| failure.to_string())
        .unwrap()
        .states()
        .to_vec()
}

#[test]
fn lanes_have_the_bits_of_scalar_sweeps() {
    let grid = TimeGrid::uniform(0.0, 0.5, 75).unwrap();
    let [widest, narrow, off] =
        CHOICES.map(|lanes| states(Lorenz, lanes, &grid, Lorenz.initial_value()));
    assert_eq!(widest, off);
    assert_eq!(narrow, off);
}

#[test]
fn slices_take_turns_at_each_node() {
    let grid = TimeGrid::uniform(0.0, 8.0, 64).unwrap();
    for lanes in CHOICES {
        let times = times_of_calls(|f| drop(states(f, lanes, &grid, 1.0)));
        // Only the fine rule has a node in the middle of a slice.
        let are_middles = |run: &[f64]| run.iter().all(|t| (8.0 * t).fract() == 0.5);
        assert_eq!(times.windows(16).any(are_middles), lanes != Lanes::Off);
    }
}
