//! Random settings, grids and states.

use paratime::prelude::*;
use proptest::prelude::*;
use rayon::prelude::*;

use crate::cases::Setting::{self, *};
use crate::cases::{POOLS, Rhs, digest, drivers, seeded};

/// Mostly `usual`, and sometimes a number that breaks programs.
fn wild(usual: std::ops::Range<f64>) -> impl Strategy<Value = f64> {
    let odd = vec![
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        0.0,
        -0.0,
        5e-324,
        1e-300,
        -1e300,
        f64::MAX,
        1e150,
    ];
    prop_oneof![6 => usual, 1 => prop::sample::select(odd)]
}

fn wild_setting() -> impl Strategy<Value = Setting> {
    let count = || prop_oneof![6 => 0..12_usize, 1 => Just(usize::MAX)];
    let rules = vec![
        StopRule::PerSlice,
        StopRule::LargestChange,
        StopRule::SumOfJumps,
        StopRule::LastGap,
    ];
    prop_oneof![
        wild(1e-12..1e-3).prop_map(Tolerance),
        wild(1e-12..1e-3).prop_map(Relative),
        count().prop_map(Iterations),
        count().prop_map(MaxIterations),
        count().prop_map(Window),
        count().prop_map(|stride| Kept(Keep::Every(stride))),
        prop::sample::select(rules).prop_map(Rule),
        Just(Norm(|_| f64::NAN)),
    ]
}

/// Up to 70 slices of uneven lengths, forward or backward.
fn uneven_grid() -> impl Strategy<Value = TimeGrid> {
    (
        -2.0..2.0,
        prop::collection::vec(0.002..0.02, 1..70),
        any::<bool>(),
    )
        .prop_map(|(start, lengths, forward): (f64, Vec<f64>, bool)| {
            let later = lengths.iter().scan(start, |t, length| {
                *t += if forward { *length } else { -length / 8.0 };
                Some(*t)
            });
            TimeGrid::from_points(std::iter::once(start).chain(later).collect()).unwrap()
        })
}

fn lorenz(_: f64, u: &[f64; 3], du: &mut [f64; 3]) {
    *du = [
        10.0 * (u[1] - u[0]),
        u[0] * (28.0 - u[2]) - u[1],
        u[0] * u[1] - 8.0 / 3.0 * u[2],
    ];
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_input_gives_a_finite_solution_or_a_typed_error(
        settings in prop::collection::vec(wild_setting(), 0..4),
        (t0, t1, slices) in (wild(-1.0..0.0), wild(-0.5..2.0), 1..12_usize),
        u0 in prop::collection::vec(wild(-2.0..2.0), 0..3),
        forcing in wild(-1.0..1.0),
        pool in 1..4_usize,
    ) {
        let Ok(grid) = TimeGrid::uniform(t0, t1, slices) else { return Ok(()) };
        for case in drivers(&Rhs::after(move |_| Ok(forcing))) {
            let [alone, outcome] = [0, pool].map(|pool| case.run(&settings, &grid, Run::new(u0.clone()).pool(&POOLS[pool])));
            prop_assert_eq!(digest(&outcome), digest(&alone), "{}", case.name);
            let solution = outcome.as_ref().unwrap_or_else(|failure| failure.finished());
            let unchecked = usize::from(outcome.is_err());
            prop_assert!(solution.states()[unchecked..].iter().all(|u| u.max_norm().is_finite()), "{}", case.name);
            prop_assert!(outcome.is_err() || solution.finished_slices() == slices, "{}", case.name);
            prop_assert_eq!(solution.states().len(), solution.times().len());
        }
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn threads_and_lanes_change_no_bit(grid in uneven_grid(), u0 in prop::array::uniform3(-10.0..10.0), window in 1..80_usize) {
        let solve = |lanes, pool| {
            let fine = RungeKutta::new(Rk4, lorenz).step_size(1e-3).lanes(lanes);
            let driver = Parareal::new(RungeKutta::new(Heun, lorenz), fine).window(window);
            format!("{:?}", driver.solve_with(&grid, Run::new(u0).pool(pool)).unwrap())
        };
        let expected = solve(Lanes::Off, &POOLS[0]);
        for (lanes, pool) in [Lanes::Widest, Lanes::Narrow, Lanes::Widest, Lanes::Off].into_iter().zip(POOLS.iter()) {
            prop_assert_eq!(&solve(lanes, pool), &expected);
        }
    }

    /// The propagators use rayon themselves, so that a waiting worker steals the driver's tasks.
    #[test]
    fn k_iterations_make_k_slices_serial_whatever_the_coarse_propagator_does(
        grid in uneven_grid(), junk in wild(-1e3..1e3), fails_after in -2.0..3.0, count in 1..8_usize, pool in 0..4_usize,
    ) {
        let mut fine = from_fn(|t0: f64, t1: f64, u: &mut Vec<f64>| {
            u.par_iter_mut().with_max_len(1).for_each(|u| *u += (t1 - t0) * (t0 - *u * *u));
            Ok(())
        });
        let coarse = from_fn(|_: f64, t1: f64, u: &mut Vec<f64>| {
            u.par_iter_mut().with_max_len(1).for_each(|u| *u = junk * u.sin());
            if t1 > fails_after { Err("broken".into()) } else { Ok(()) }
        });
        let mut seen = Vec::new();
        let run = Run::new(vec![0.1, 0.2, 0.3, 0.4]).pool(&POOLS[pool]).observer(|event| {
            if let Event::Iterate { slice, iteration, state, .. } = event && slice + 1 == iteration {
                seen.push(state.clone());
            }
            ControlFlow::Continue(())
        });
        let outcome = Parareal::new(coarse, fine).iterations(count).solve_with(&grid, run);
        let solution = outcome.unwrap_or_else(|failure| failure.into_parts().1);
        let mut u = solution.states()[0].clone();
        let points: Vec<f64> = grid.points().collect();
        for (slice, pair) in points.windows(2).enumerate().take(count) {
            fine.propagate(pair[0], pair[1], &mut u).unwrap();
            prop_assert_eq!(&solution.states()[slice + 1], &u);
            prop_assert_eq!(&seen[slice], &u);
        }
    }
}
