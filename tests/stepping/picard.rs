//! Gauss collocation by Picard sweeps, with equal and with adaptive steps.

use std::f64::consts::TAU;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use paratime::prelude::*;
use paratime::rayon::ThreadPoolBuilder;

use crate::adaptives::{Guarded, REFUSED};
use crate::{Rhs, advanced, distance, refused};

fn picard(f: Rhs<'_>, nodes: usize) -> Picard<Guarded<'_>, Vec<f64>> {
    Picard::new(Guarded(f), nodes).unwrap()
}

fn adaptive(f: Rhs<'_>, nodes: usize, tolerance: f64) -> AdaptivePicard<Guarded<'_>, Vec<f64>> {
    let method = AdaptivePicard::new(Guarded(f), nodes).unwrap();
    method.tolerance(tolerance).relative_tolerance(tolerance)
}

/// Copies of u' = −2 t u², whose solution from 1 is 1 / (1 + t²).
const WITCH: Rhs = &|t, u, du| {
    du.iter_mut()
        .zip(u)
        .for_each(|(du, u)| *du = -2.0 * t * u * u)
};
const SPRING: Rhs = &|_, u, du| du.copy_from_slice(&[u[1], -u[0]]);
const KEPLER: Rhs = &|t, u, du| {
    kepler(
        t,
        u[..].try_into().unwrap(),
        (&mut du[..]).try_into().unwrap(),
    )
};

fn kepler(_t: f64, &[x, y, vx, vy]: &[f64; 4], du: &mut [f64; 4]) {
    let square = x * x + y * y;
    let pull = -1.0 / (square * square.sqrt());
    *du = [vx, vy, pull * x, pull * y];
}

/// The perihelion of an orbit with period 2π and energy −1/2.
fn perihelion(eccentricity: f64) -> [f64; 4] {
    let speed = ((1.0 + eccentricity) / (1.0 - eccentricity)).sqrt();
    [1.0 - eccentricity, 0.0, 0.0, speed]
}

#[test]
fn m_nodes_give_order_2m() {
    for (nodes, steps) in [(1, 40), (2, 20), (3, 10), (4, 10), (5, 6)] {
        let error = |steps| {
            let end = advanced(picard(SPRING, nodes).steps(steps), 0.0, 5.0, vec![0.0, 1.0]);
            distance(&end, &vec![5.0_f64.sin(), 5.0_f64.cos()])
        };
        let order = (error(steps) / error(2 * steps)).log2();
        assert!((order - 2.0 * nodes as f64).abs() < 0.1, "{nodes}: {order}");
        assert_eq!(
            picard(SPRING, nodes).profile().unwrap().order,
            Some(2 * nodes)
        );
    }
}

/// `Sdc` on Gauss nodes has the same limit, by other sweeps and other code.
#[test]
fn the_limit_is_the_collocation_solution() {
    for (nodes, steps) in [(2, 2), (8, 1), (9, 1)] {
        let sweeper =
            ExplicitSweeper::new(Euler, WITCH, Collocation::new(Nodes::Gauss, nodes).unwrap());
        let right = advanced(
            Sdc::new(sweeper).steps(steps).sweeps(80),
            0.0,
            1.5,
            vec![1.0],
        )[0];
        assert!((right - 1.0 / 3.25).abs() > 1e-14);
        // Each step may stop 4 ε from its limit. The longest state is swept whole.
        for len in [1, 200, 5000] {
            let end = advanced(picard(WITCH, nodes).steps(steps), 0.0, 1.5, vec![1.0; len]);
            assert!(
                distance(&end, &vec![right; len]) < 4e-15,
                "{nodes}, {len}: {} for {right}",
                end[0]
            );
        }
    }
}

#[test]
fn any_count_of_nodes_within_the_limit_works() {
    for nodes in [7, 16, 17, 100] {
        let end = advanced(picard(WITCH, nodes).steps(9), 0.0, 2.0, vec![1.0]);
        assert!((end[0] - 0.2).abs() < 1e-14, "{nodes}");
        let end = advanced(adaptive(WITCH, nodes, 1e-12), 0.0, 2.0, vec![1.0]);
        assert!((end[0] - 0.2).abs() < 1e-11, "{nodes}");
    }
    for nodes in [0, paratime::limits::MAX_NODES + 1] {
        assert_eq!(
            refused(Picard::new(Guarded(WITCH), nodes).map(drop)),
            "nodes"
        );
        assert_eq!(
            refused(AdaptivePicard::new(Guarded(WITCH), nodes).map(drop)),
            "nodes"
        );
    }
    let run = |mut method: Picard<_, _>| refused(method.propagate(0.0, 1.0, &mut vec![1.0]));
    assert_eq!(run(picard(WITCH, 8).tolerance(-1.0)), "tolerance");
    assert_eq!(
        run(picard(WITCH, 8).component_tolerances(vec![f64::NAN])),
        "component_tolerances"
    );
}

#[test]
fn the_energy_error_of_100_000_orbits_is_a_random_walk() {
    let energy = |[x, y, vx, vy]: [f64; 4]| 0.5 * (vx * vx + vy * vy) - x.hypot(y).recip();
    let (start, orbits) = (perihelion(0.3), 100_000);
    let steps = 16 * orbits;
    let method = Picard::new(kepler, 8).unwrap().steps(steps);
    let drift =
        |method| (energy(advanced(method, 0.0, TAU * orbits as f64, start)) - energy(start)).abs();
    // A walk of one rounding per step. A drift of a hundredth of one would exceed it.
    let walk = 0.5 * f64::EPSILON * (steps as f64).sqrt();
    assert!(drift(method.clone()) < 2.0 * walk);
    assert!(drift(method.relative_tolerance(1e-11)) > 20.0 * walk);
}

#[test]
fn increments_below_an_ulp_add_up() {
    let creep: Rhs = &|_, _, du| du.fill(1e-17);
    for len in [1, 5000] {
        let end = advanced(picard(creep, 2).steps(200), 0.0, 200.0, vec![1.0; len]);
        assert_eq!(end[0], 1.0 + 2e-15);
    }
}

#[test]
fn a_step_too_long_is_named_or_shortened() {
    let stiff: Rhs = &|_, u, du| {
        du.iter_mut()
            .zip(u)
            .for_each(|(du, u)| *du = -200.0 * (u - 1.0))
    };
    for len in [1, 5000] {
        let error = picard(stiff, 8)
            .steps(4)
            .propagate(0.0, 1.0, &mut vec![2.0; len])
            .unwrap_err();
        assert!(matches!(
            error,
            Error::NotContracting {
                time: 0.0,
                step: 0.25,
                ..
            }
        ));
        assert!(error.to_string().contains("step size 0.25"));
        let end = advanced(adaptive(stiff, 8, 1e-9), 0.0, 1.0, vec![2.0; len]);
        assert!((end[0] - 1.0).abs() < 1e-8);
    }
}

#[test]
fn a_large_component_hides_no_small_one() {
    for scale in [1.0, 1e-20, 1e-200] {
        let pair = |rate: f64| {
            move |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
                du.copy_from_slice(&[-1e-6 * u[0], -rate * u[1]])
            }
        };
        let end = advanced(picard(&pair(20.0), 8).steps(20), 0.0, 1.0, vec![1.0, scale]);
        assert!((end[1] / (scale * (-20.0_f64).exp()) - 1.0).abs() < 1e-13);
        // These sweeps diverge slowly, and stay far below the large component.
        let result = picard(&pair(12.0), 8).propagate(0.0, 1.0, &mut vec![1.0, scale]);
        assert!(matches!(result, Err(Error::NotContracting { .. })));
    }
}

#[test]
fn zeros_and_round_off_stall_no_step() {
    let noisy: Rhs = &|_, u, du| {
        let noise = (u[0] + u[1]) - u[0] - u[1];
        du.copy_from_slice(&[u[1], -u[0], noise, 0.0]);
    };
    let end = advanced(
        picard(noisy, 8).steps(3000),
        0.0,
        3000.0,
        vec![0.0, 1.0, 0.0, 0.0],
    );
    assert!(distance(&end, &vec![3000.0_f64.sin(), 3000.0_f64.cos(), 0.0, 0.0]) < 1e-12);

    let settling: Rhs =
        &|_, u, du| du.copy_from_slice(&[u[1], 9.81 - 3.0 * u[0] - u[1], 1.0 - u[2].exp()]);
    let end = advanced(
        picard(settling, 8).steps(200),
        0.0,
        200.0,
        vec![0.0, 0.0, 1.0],
    );
    assert!(distance(&end, &vec![3.27, 0.0, 0.0]) < 1e-13);

    // uₖ = tᵏ / k!, and each sweep reaches one component further.
    let chain: Rhs =
        &|_, u, du| (0..u.len()).for_each(|k| du[k] = if k == 0 { 0.0 } else { 0.5 * u[k - 1] });
    let mut start = vec![0.0; 100];
    start[0] = 1.0;
    let end = advanced(picard(chain, 8).steps(4), 0.0, 2.0, start);
    assert!((end[10] * 3_628_800.0 - 1.0).abs() < 1e-13);
}

#[test]
fn a_guess_outside_the_domain_of_f_is_dropped() {
    let refusals = AtomicUsize::new(0);
    // The polynomial of the steep first step continues far out of range.
    let f = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        let is_outside = !(0.5..3.0).contains(&u[0]);
        refusals.fetch_add(is_outside.into(), Relaxed);
        du[0] = if is_outside {
            REFUSED
        } else {
            10.0 * (-10.0 * t).exp()
        };
    };
    let end = advanced(picard(&f, 8).steps(3), 0.0, 3.0, vec![1.0]);
    assert!(refusals.into_inner() > 0 && (end[0] - 2.0).abs() < 1e-6);
    let result = picard(&|t, _, du| du[0] = if t > 0.5 { REFUSED } else { 1.0 }, 8)
        .steps(4)
        .propagate(0.0, 1.0, &mut vec![1.0]);
    assert!(matches!(result, Err(Error::User { time, .. }) if time > 0.5 && time < 0.51));
}

#[test]
fn velocities_halve_the_sweeps_and_may_cease_to_be_such() {
    // Twice the velocity as the unknown: the same arithmetic, but no copy.
    let doubled: Rhs = &|_, u, du| du.copy_from_slice(&[0.5 * u[1], -2.0 * u[0]]);
    let [(fewer, end), (more, same)] = [(SPRING, 1.0), (doubled, 2.0)].map(|(f, speed)| {
        let mut method = picard(f, 8).steps(20);
        let end = advanced(&mut method, 0.0, 30.0, vec![0.0, speed]);
        (method.sweeps_made() as f64, end[0])
    });
    assert!(fewer < 0.65 * more && (end - same).abs() < 1e-14);

    let halting: Rhs = &|t, u, du| du.copy_from_slice(&[if t < 5.0 { u[1] } else { 0.0 }, 1.0]);
    let end = advanced(picard(halting, 8).steps(10), 0.0, 10.0, vec![0.0, 1.0]);
    assert!(distance(&end, &vec![17.5, 11.0]) < 1e-13);
}

#[test]
fn costly_nodes_run_on_threads_with_the_same_bits() {
    let threads = Mutex::new(Vec::new());
    let slow = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        threads.lock().unwrap().push(std::thread::current().id());
        std::thread::sleep(Duration::from_micros(100));
        WITCH(t, u, du);
    };
    let pool = ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    for len in [2, 5000] {
        let alone = Picard::serial(Guarded(WITCH), 8).unwrap().steps(3);
        let shared = pool.install(|| advanced(picard(&slow, 8).steps(3), 0.0, 1.0, vec![1.0; len]));
        assert_eq!(shared, advanced(alone, 0.0, 1.0, vec![1.0; len]));
        let threads = std::mem::take(&mut *threads.lock().unwrap());
        assert!(threads.iter().any(|&thread| thread != threads[0]));
    }
}

#[test]
fn a_state_without_components_is_swept_whole() {
    #[derive(Clone)]
    struct Opaque(f64);

    impl State for Opaque {
        fn dimension(&self) -> usize {
            1
        }
        fn scale_by(&mut self, a: f64) {
            self.0 *= a;
        }
        fn add_scaled(&mut self, a: f64, x: &Self) {
            self.0 += a * x.0;
        }
        fn max_norm(&self) -> f64 {
            self.0.abs()
        }
    }

    let f = |t: f64, u: &Opaque, du: &mut Opaque| du.0 = -2.0 * t * u.0 * u.0;
    let end = advanced(Picard::new(f, 8).unwrap().steps(8), 0.0, 2.0, Opaque(1.0));
    assert!((end.0 - 0.2).abs() < 1e-15);
    let (mut method, mut values) = (
        AdaptivePicard::new(f, 8).unwrap().tolerance(1e-11),
        Vec::new(),
    );
    method
        .propagate_through(0.0, 7.0, &mut Opaque(1.0), &[2.0, 7.0], &mut |u| {
            values.push(u.0)
        })
        .unwrap();
    assert!(distance(&values, &vec![0.2, 0.02]) < 1e-11);
}

#[test]
fn the_estimate_has_the_order_of_the_method() {
    let steps = |f, start: &[f64], nodes, tolerance| {
        let mut method = adaptive(f, nodes, tolerance);
        let end = advanced(&mut method, 0.0, 5.0 * TAU, start.to_vec());
        let steps = method.statistics().accepted_steps as f64;
        // Errors in the period add up over the steps, and the orbit amplifies them.
        assert!(
            distance(&end, &start.to_vec()) < 300.0 * steps * tolerance,
            "{nodes}, {tolerance}"
        );
        steps
    };
    // f is linear in the second, so the quadrature is exact and only the defect tells.
    for (f, start, nodes) in [
        (KEPLER, &perihelion(0.6)[..], 8),
        (KEPLER, &perihelion(0.6), 4),
        (SPRING, &[0.0, 1.0], 3),
    ] {
        let power =
            1e4_f64.ln() / (steps(f, start, nodes, 1e-12) / steps(f, start, nodes, 1e-8)).ln();
        assert!(power > 1.6 * nodes as f64, "{nodes}: {power}");
    }
    let mut method = adaptive(KEPLER, 8, 0.0);
    advanced(&mut method, 0.0, TAU, perihelion(0.6).to_vec());
    assert!(
        method.statistics().accepted_steps < 60,
        "{:?}",
        method.statistics()
    );
}

#[test]
fn a_small_fast_forcing_is_resolved_beside_a_large_slow_one() {
    let f: Rhs = &|t, _, du| du[0] = t.cos() + 1e-6 * (200.0 * t).cos();
    let end = advanced(adaptive(f, 8, 1e-12), 0.0, 10.0, vec![0.0]);
    assert!((end[0] - 10.0_f64.sin() - 5e-9 * 2000.0_f64.sin()).abs() < 2e-11);
}

#[test]
fn output_inside_steps_meets_the_tolerance_and_all_calls_are_counted() {
    let times: Vec<f64> = (0..=300).map(|i| f64::from(i) / 30.0).collect();
    for (len, nodes) in [(1, 8), (1, 3), (1, 12), (5000, 8)] {
        let calls = AtomicUsize::new(0);
        let f = |t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
            calls.fetch_add(1, Relaxed);
            WITCH(t, u, du);
        };
        let (mut method, mut values) = (adaptive(&f, nodes, 1e-11), Vec::new());
        let mut u = vec![1.0; len];
        method
            .propagate_through(0.0, 10.0, &mut u, &times, &mut |u| values.push(u[0]))
            .unwrap();
        assert_eq!(method.statistics().calls, calls.load(Relaxed));
        let exact = times.iter().map(|t| 1.0 / (1.0 + t * t)).collect();
        assert!(distance(&values, &exact) < 3e-11, "{len}, {nodes}");
        assert_eq!(u, advanced(method, 0.0, 10.0, vec![1.0; len]));
    }
}

#[test]
fn a_thousand_outputs_cost_at_most_three_tenths_more() {
    let times = TimeGrid::uniform(0.0, 30.0, 1000).unwrap();
    let times: Vec<f64> = times.points().collect();
    let problems = [
        (KEPLER, &perihelion(0.3)[..]),
        (SPRING, &[0.0, 1.0]),
        (WITCH, &[1.0]),
    ];
    for (case, (f, start)) in problems.into_iter().enumerate() {
        for tolerance in [1e-6, 1e-10, 1e-12] {
            let mut method = adaptive(f, 8, tolerance);
            let [one, many] = [&[0.0, 30.0], &times[..]]
                .map(|times| method.solve(times, start.to_vec()).unwrap());
            let grid: Vec<f64> = one.time_grid(1).unwrap().points().collect();
            let starts = method.solve(&grid, start.to_vec()).unwrap();
            // The error since the start of the step, in tolerances.
            let local = |(&t, u): (&f64, &Vec<f64>)| {
                let step = grid.partition_point(|&point| point <= t) - 1;
                let right = advanced(
                    picard(f, 8).steps(8),
                    grid[step],
                    t,
                    starts.states()[step].clone(),
                );
                distance(u, &right) / (tolerance * (1.0 + right.max_norm()))
            };
            let error = times
                .iter()
                .zip(many.states())
                .step_by(7)
                .map(local)
                .fold(0.0, f64::max);
            let cost = many.statistics().calls as f64 / one.statistics().calls as f64;
            assert!(
                cost <= 1.3 && error < 10.0,
                "{case}, {tolerance:e}: {cost}, {error}"
            );
        }
    }
}

#[test]
fn both_serve_as_either_level_of_a_driver() {
    let grid = TimeGrid::uniform(0.0, TAU, 16).unwrap();
    let start = perihelion(0.3).to_vec();
    for (coarse, fine) in [
        (
            picard(KEPLER, 2).boxed(),
            adaptive(KEPLER, 8, 1e-13).boxed(),
        ),
        (
            adaptive(KEPLER, 3, 1e-4).boxed(),
            picard(KEPLER, 8).steps(3).boxed(),
        ),
    ] {
        let solution = Parareal::new(coarse, fine)
            .tolerance(1e-11)
            .solve(&grid, start.clone())
            .unwrap();
        assert!(solution.iterations() < 8 && distance(solution.end(), &start) < 1e-9);
    }
}
