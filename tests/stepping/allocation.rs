//! After one call, stepping allocates nothing.

use allocation_counter::measure;
use paratime::models::{Lorenz, Robertson};
use paratime::prelude::*;

use crate::{Rhs, diffusion, wave};

#[test]
fn warm_propagators_allocate_nothing() {
    let (f, linear): (Rhs, Rhs) = (&diffusion(3.0), &diffusion(0.0));
    let methods = [
        RungeKutta::new(Rk4, f).steps(20).boxed(),
        Dirk::new(Sdirk4, Newton::new(f)).steps(3).boxed(),
        Dirk::new(Sdirk4, Newton::new(f).banded(1, 1))
            .steps(3)
            .boxed(),
        Dirk::new(Sdirk4, Newton::new(f).banded(2, 3))
            .steps(3)
            .boxed(),
        Dirk::new(Sdirk4, Newton::new(f).gmres()).steps(3).boxed(),
        Imex::new(Ark4, Split::new(linear, Newton::new(linear).linear()))
            .steps(20)
            .boxed(),
        AdaptiveRungeKutta::new(Dop853, f).boxed(),
        Picard::serial(f, 8).unwrap().steps(20).boxed(),
        AdaptivePicard::serial(f, 8).unwrap().boxed(),
        AdaptiveRadau::new(Newton::new(f).banded(1, 1), 3)
            .unwrap()
            .boxed(),
    ];
    // On a busy machine the solves can be slow enough for threads, whose clones are allocated.
    let pool = paratime::rayon::ThreadPoolBuilder::new().num_threads(1);
    let pool = pool.build().unwrap();
    for (index, mut method) in methods.into_iter().enumerate() {
        let [cold, warm] = [wave(60), wave(60)]
            .map(|mut u| pool.install(|| measure(|| method.propagate(0.0, 1e-3, &mut u).unwrap())));
        assert!(cold.count_total > 0);
        assert_eq!(warm.count_total, 0, "method {index}");
    }
}

#[test]
fn small_states_need_no_heap_at_all() {
    let mut jobs: Vec<_> = (0..40)
        .map(|_| Job::new(0.0, 0.1, Lorenz.initial_value()))
        .collect();
    let counted = measure(|| {
        RungeKutta::new(Rk4, Lorenz)
            .steps(10)
            .propagate_batch(&mut jobs);
        let mut newton = Newton::new(Robertson);
        let b = Robertson.initial_value();
        newton.solve(0.0, 0.01, &b, &mut b.clone()).unwrap();
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_banded_solve_takes_memory_in_proportion_to_its_size() {
    for points in [1_000, 100_000] {
        let (b, mut u) = (wave(points), wave(points));
        let mut newton = Newton::new(diffusion(3.0)).banded(1, 1);
        let counted = measure(|| newton.solve(0.0, 0.01, &b, &mut u).unwrap());
        assert!(counted.bytes_max < 16 * 8 * points as u64, "{counted:?}");
    }
}
