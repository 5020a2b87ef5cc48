//! Which threads run the user's code, and which may call MPI.

use std::time::{Duration, Instant};

use paratime::mpi::Threading;
use paratime::mpi::traits::Communicator;
use paratime::prelude::*;

use crate::cases::{POOLS, Rhs, grid, refused};
use crate::contenders::{contenders, starts};
use crate::{World, on_ranks, on_ranks_at};

#[test]
fn f_runs_in_the_given_pool() {
    on_ranks(&[2], |world| {
        for (index, run) in starts(&vec![0.5]).into_iter().enumerate() {
            // The failure makes the run take a serial step too.
            let f = Rhs::after(move |t| {
                assert!(POOLS[index].current_thread_index().is_some());
                Ok(if t > 0.9 { f64::NAN } else { 0.0 })
            });
            for contender in contenders(&f) {
                let outcome = (contender.spread)(world, &[], &grid(1.0, 12), run.clone(), None);
                assert!(matches!(
                    outcome.unwrap_err().error().root(),
                    Error::NonFinite { .. }
                ));
            }
        }
    });
}

#[test]
fn sweeps_across_the_nodes_stay_on_the_calling_thread_of_an_unthreaded_run() {
    on_ranks(&[2], |world| {
        let caller = std::thread::current().id();
        let slow = Rhs::after(move |_| {
            assert_eq!(std::thread::current().id(), caller);
            std::thread::sleep(Duration::from_micros(30));
            Ok(0.0)
        });
        let rule = Collocation::new(Nodes::RadauRight, 3).unwrap();
        let sweeper = ImplicitSweeper::new(Newton::new(slow), rule, QDelta::MinSrS).unwrap();
        let step = Sdc::new(sweeper).sweeps(3).boxed();
        let driver = Parareal::new(step.clone(), step);
        assert!(
            driver
                .solve_unthreaded(world, &grid(1.0, 4), Run::new(vec![0.5]))
                .is_ok()
        );
    });
}

#[test]
fn a_call_from_a_rayon_thread_needs_more_than_the_funneled_level() {
    on_ranks(&[2], |_| {
        POOLS[1].install(|| {
            for contender in contenders(&Rhs::smooth()) {
                let run = Run::new(vec![0.5]);
                let outcome = (contender.spread)(&World::world(), &[], &grid(1.0, 8), run, None);
                assert_eq!(refused(outcome.unwrap_err().error()), "MPI thread level");
            }
        });
    });
}

#[test]
fn two_runs_at_once_finish_although_they_occupy_the_whole_pool() {
    on_ranks_at(Threading::Multiple, &[2], |_| {
        let turn = std::sync::Barrier::new(2);
        POOLS[1].broadcast(|thread| {
            // Each thread needs a communicator of its own, and they are made in turn.
            let made = [0, 1].map(|index| {
                let own = (index == thread.index()).then(|| World::world().duplicate());
                turn.wait();
                own
            });
            let own = made.into_iter().flatten().next().unwrap();
            let (grid, u0) = (grid(1.0, 16), vec![thread.index() as f64]);
            for contender in contenders(&Rhs::smooth()) {
                let found = (contender.spread)(&own, &[], &grid, Run::new(u0.clone()), None);
                let expected = (contender.local)(&[], &grid, Run::new(u0.clone()));
                assert_eq!(found.unwrap().end(), expected.unwrap().end());
            }
        });
    });
}

/// The seconds that this thread has spent on a core.
#[cfg(target_os = "linux")]
fn busy_seconds() -> f64 {
    let text = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
    let fields = text.rsplit(')').next().unwrap().split_whitespace();
    fields
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
        .sum()
}

#[test]
#[cfg(target_os = "linux")]
fn a_rank_without_a_slice_leaves_its_core_free() {
    on_ranks(&[2], |world| {
        let slow = Rhs::after(|_| {
            std::thread::sleep(Duration::from_millis(50));
            Ok(0.0)
        });
        let (start, before, [run, _]) = (Instant::now(), busy_seconds(), starts(&vec![0.5]));
        (contenders(&slow)[0].spread)(world, &[], &grid(1.0, 1), run, None).unwrap();
        assert!(busy_seconds() - before < 0.5 * start.elapsed().as_secs_f64());
    });
}

#[test]
#[cfg(feature = "ndarray")]
fn an_array_keeps_its_memory_order_between_ranks() {
    use paratime::ndarray::{Array2, ShapeBuilder};
    on_ranks(&[3], |world| {
        let step = |rate: f64| {
            from_fn(move |_: f64, _: f64, u: &mut Array2<f64>| {
                // The sum goes in the order of memory, and the result is in C order.
                let sum = u.sum();
                *u = Array2::from_shape_fn(u.dim(), |at| (rate * u[at] + sum).sin());
                Ok(())
            })
            .boxed()
        };
        let u0 = Array2::from_shape_fn((7, 5).f(), |(i, j)| ((i + 7 * j) as f64).cos());
        let (driver, grid) = (
            Parareal::new(step(0.4), step(0.5)).iterations(3),
            grid(1.0, 9),
        );
        let found = driver.solve_distributed(world, &grid, u0.clone()).unwrap();
        assert_eq!(found.end(), driver.solve(&grid, u0).unwrap().end());
    });
}
