//! Events, serially and under a driver. The references are closed forms.

use std::f64::consts::PI;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use paratime::Trajectory;
use paratime::prelude::*;

use crate::adaptives::Guarded;
use crate::{Rhs, distance};

type U = Vec<f64>;
type Condition<'a> = &'a (dyn Fn(f64, &U) -> f64 + Sync);
type Action<'a> = &'a (dyn Fn(f64, &mut U) -> ControlFlow<()> + Sync);

const GO_ON: ControlFlow<()> = ControlFlow::Continue(());
const NEVER: (Condition, Action) = (&|_, _| 1.0, &|_, _| GO_ON);
/// From a height of 1 the ball lands at t = 1, with a speed of 2.
const FALL: Rhs = &|_, u, du| (du[0], du[1]) = (u[1], -2.0);
const DECAY: Rhs = &|_, u, du| du[0] = -0.01 * u[0];

/// One type for all tests, with two events in either direction.
macro_rules! ivp {
    ($f:expr, $first:expr, $second:expr) => {{
        let (first, second): ((Condition, Action), (Condition, Action)) = ($first, $second);
        Ivp::new(Guarded($f))
            .on_crossing(first.0, first.1)
            .on_crossing(second.0, second.1)
    }};
}

fn times_of(path: &Trajectory<U>) -> U {
    path.events().iter().map(|event| event.time).collect()
}

fn bounce(kept: f64) -> impl Fn(f64, &mut U) -> ControlFlow<()> {
    move |_, u| {
        u[1] *= -kept;
        GO_ON
    }
}

/// The height over the floor and the velocity of the ball at `t`, and the times of its bounces.
fn ball(kept: f64, t: f64) -> (U, U) {
    let (mut start, mut speed, mut bounces) = (-1.0, 2.0, Vec::new());
    while start + speed <= t {
        (start, speed) = (start + speed, kept * speed);
        bounces.push(start);
    }
    let flight = t - start;
    (
        vec![flight * (speed - flight), speed - 2.0 * flight],
        bounces,
    )
}

/// The amount at `t`, after a dose of 1 at each multiple of `period` up to there.
fn dosed(period: f64, t: f64) -> f64 {
    (0..=(t / period + 1e-9) as usize)
        .map(|dose| (-0.01 * (t - dose as f64 * period)).exp())
        .sum()
}

const DOSE: Action = &|_, u| {
    u[0] += 1.0;
    GO_ON
};

#[test]
fn a_ball_bounces_once_at_each_landing() {
    for (floor, start) in [(0.0, 0.0), (1.0, 0.0), (-30.0, 1e6)] {
        let times: U = (0..=170)
            .map(|i| start + 0.1 * f64::from(i) * 1.003)
            .collect();
        let (height, action): (Condition, Action) = (&|_, u| u[0] - floor, &bounce(0.9));
        let path = ivp!(FALL, (height, action), NEVER)
            .solve(&times, vec![floor + 1.0, 0.0])
            .unwrap();
        let bounces = ball(0.9, 17.051).1.iter().map(|t| start + t).collect();
        assert!(path.events().len() == 22 && distance(&times_of(&path), &bounces) < 1e-7);
        for (t, u) in path.times().iter().zip(path.states()) {
            assert!(
                distance(&vec![u[0] - floor, u[1]], &ball(0.9, t - start).0) < 1e-6,
                "{t}: {u:?}"
            );
        }
    }
    // Thrown up from the floor, and set back on it at each bounce.
    let clamp: Action = &|_, u| {
        *u = vec![0.0, -0.5 * u[1]];
        GO_ON
    };
    let path = ivp!(FALL, (&|_, u| u[0], clamp), NEVER)
        .solve(&[0.0, 3.6], vec![0.0, 2.0])
        .unwrap();
    assert!(path.events().len() == 3 && distance(&times_of(&path), &vec![2.0, 3.0, 3.5]) < 1e-12);
}

#[test]
fn a_ball_that_comes_to_rest_is_an_error_that_keeps_the_output() {
    for kept in [0.9, 0.5, 1e-3, 0.0] {
        for floor in [0.0, 3.0] {
            let (height, action): (Condition, Action) = (&|_, u| u[0] - floor, &bounce(kept));
            let outcome = ivp!(FALL, (height, action), NEVER)
                .solve(&[0.0, 0.5, 30.0], vec![floor + 1.0, 0.0]);
            let (error, path) = outcome.unwrap_err().into_parts();
            let rest = (1.0 + kept) / (1.0 - kept);
            assert!(
                matches!(error, Error::EventsPileUp { time, index: 0, .. } if (time - rest).abs() < 1e-5),
                "{kept} {floor}: {error}"
            );
            assert_eq!(path.times(), [0.0, 0.5]);
        }
    }
}

#[test]
fn doses_fire_once_each_however_long_the_steps_are() {
    let conditions: [(Condition, Action); 2] = [
        (&|t, _| (PI * t / 0.5).sin(), DOSE),
        (
            &|t, _| {
                if (t / 0.5).floor() % 2.0 == 0.0 {
                    1.0
                } else {
                    -1.0
                }
            },
            DOSE,
        ),
    ];
    for event in conditions {
        let path = ivp!(DECAY, event, NEVER)
            .solve(&[0.0, 100.2], vec![1.0])
            .unwrap();
        assert_eq!(path.events().len(), 200);
        assert!((path.end()[0] / dosed(0.5, 100.2) - 1.0).abs() < 1e-9);
    }
    // With no action to restart the steps, many crossings lie in one.
    let mut seen = 0;
    let mut rising = Ivp::new(Guarded(DECAY)).on_rising(
        |t, _| (2.0 * PI * t).sin() - 0.9,
        |_, _| {
            seen += 1;
            GO_ON
        },
    );
    let path = rising.solve(&[0.0, 300.0], vec![1.0]).unwrap();
    let expected: U = (0..300)
        .map(|i| f64::from(i) + 0.9_f64.asin() / (2.0 * PI))
        .collect();
    assert!(seen == 300 && distance(&times_of(&path), &expected) < 1e-12);
}

#[test]
fn events_fire_in_order_and_a_stop_is_a_result() {
    let double: Action = &|_, u| {
        u[0] *= 2.0;
        GO_ON
    };
    let still: Rhs = &|_, _, du| du[0] = 0.0;
    for (second, end) in [
        (2.0, 4.0),
        (2.0 + 1e-12, 4.0),
        (2.0 - 1e-12, 3.0),
        (5.0, 4.0),
        (0.0, 2.0),
    ] {
        let later: Condition = &|t, _| second - t;
        let mut ivp = ivp!(still, (&|t, _| t - 2.0, DOSE), (later, double));
        assert_eq!(
            ivp.solve(&[0.0, 5.0], vec![1.0]).unwrap().end(),
            &[end],
            "{second}"
        );
    }
    let mut ivp = ivp!(still, (&|t, _| t - 2.0, DOSE), NEVER);
    assert_eq!(
        ivp.solve(&[0.0, 2.0, 3.0], vec![1.0]).unwrap().states(),
        [[1.0], [2.0], [2.0]]
    );
    assert_eq!(ivp.solve(&[3.0, 0.0], vec![1.0]).unwrap().end(), &[2.0]);

    let stop: (Condition, Action) = (&|_, u| u[0] - 0.5, &|_, _| ControlFlow::Break(()));
    let (mut ivp, half_life) = (ivp!(DECAY, NEVER, stop), 100.0 * 2.0_f64.ln());
    let path = ivp.solve(&[0.0, 50.0, 100.0], vec![1.0]).unwrap();
    assert!(distance(&path.times().to_vec(), &vec![0.0, 50.0, half_life]) < 1e-5);
    assert_eq!(
        (path.stop_time(), path.events()[0].index),
        (Some(path.times()[2]), 1)
    );
    let mut u = vec![1.0];
    let result = ivp.propagate(0.0, 100.0, &mut u);
    assert!(matches!(result, Err(Error::Stopped { time, .. }) if Some(time) == path.stop_time()));
    assert!(&u == path.end() && (u[0] - 0.5).abs() < 1e-14);
}

#[test]
fn an_event_is_located_on_stiff_steps_and_bad_ones_are_errors() {
    // The solution is sin t.
    let stiff: Rhs = &|t, u, du| du[0] = t.cos() + 1e7 * (t.sin() - u[0]);
    let path = ivp!(stiff, (&|_, u| u[0] - 0.5, NEVER.1), NEVER)
        .solve(&[0.0, 7.0], vec![0.0])
        .unwrap();
    let expected = vec![PI / 6.0, 5.0 * PI / 6.0, 13.0 * PI / 6.0];
    assert!(path.events().len() == 3 && distance(&times_of(&path), &expected) < 1e-7);

    let error = |event| {
        ivp!(DECAY, event, NEVER)
            .solve(&[0.0, 2.0], vec![1.0])
            .unwrap_err()
            .into_parts()
            .0
    };
    assert!(matches!(
        error((&|t, _| (1.0 - t).sqrt() + 1.0, DOSE)),
        Error::User { .. }
    ));
    let spoil: Action = &|_, u| {
        u[0] = f64::NAN;
        GO_ON
    };
    assert!(matches!(
        error((&|t, _| t - 1.0, spoil)),
        Error::NonFinite { time: 1.0, .. }
    ));
    let grow: Action = &|_, u| {
        u.push(0.0);
        GO_ON
    };
    assert!(matches!(
        error((&|t, _| t - 1.0, grow)),
        Error::DimensionMismatch { .. }
    ));
}

/// The run of each driver that takes propagators. An `aware` coarse level knows of the event.
fn under_drivers<'a>(
    f: Rhs<'a>,
    event: (Condition<'a>, Action<'a>),
    aware: bool,
    grid: &TimeGrid,
    u0: U,
) -> [Solution<U>; 5] {
    let fine = ivp!(f, event, NEVER).relative_tolerance(1e-11);
    let coarse = match aware {
        true => fine.clone().relative_tolerance(1e-3).boxed(),
        false => RungeKutta::new(Rk4, f).boxed(),
    };
    let (fine, sum) = (fine.boxed(), StopRule::SumOfJumps);
    let parareal = Parareal::new(coarse.clone(), fine.clone());
    let corrector = PredictorCorrector::from_propagators(coarse.clone(), fine.clone());
    let mgrit = Mgrit::new(fine).coarse(coarse).coarsening(3);
    [
        parareal.solve(grid, u0.clone()),
        parareal.stop_rule(sum).solve(grid, u0.clone()),
        corrector.solve(grid, u0.clone()),
        corrector.stop_rule(sum).solve(grid, u0.clone()),
        mgrit.solve(grid, u0),
    ]
    .map(Result::unwrap)
}

#[test]
fn events_work_in_the_fine_level_also_on_the_end_of_a_slice() {
    for aware in [false, true] {
        for slices in [7, 10, 20, 30, 60] {
            let grid = TimeGrid::uniform(0.0, 10.0, slices).unwrap();
            for (kept, floor) in [(1.0, 0.0), (1.0, 0.3), (0.9, 0.0)] {
                let event: (Condition, Action) = (&|_, u| u[0] - floor, &bounce(kept));
                let solutions = under_drivers(FALL, event, aware, &grid, vec![floor + 1.0, 0.0]);
                let ends = solutions.map(|solution| solution.end().clone());
                let exact = ball(kept, 10.0).0;
                let is_right = |end: &U| distance(&vec![end[0] - floor, end[1]], &exact) < 1e-6;
                assert!(
                    ends.iter().all(is_right),
                    "{aware} {slices} {kept} {floor}: {ends:?}"
                );
            }
            let grid = TimeGrid::uniform(0.0, 0.5 * slices as f64 + 0.25, 2 * slices + 1).unwrap();
            let event: (Condition, Action) = (&|t, _| (PI * t).sin(), DOSE);
            for solution in under_drivers(DECAY, event, aware, &grid, vec![1.0]) {
                assert!((solution.end()[0] / dosed(1.0, grid.end()) - 1.0).abs() < 1e-7);
                assert!(solution.iterations() <= 4);
            }
        }
    }
}

#[test]
fn a_stop_ends_a_driver_with_its_time_and_state() {
    let stop: Action = &|_, _| ControlFlow::Break(());
    let uneven = TimeGrid::from_points(vec![0.0, 0.3, 0.4, 0.95, 1.7, 2.0]).unwrap();
    let even = [1, 7, 20].map(|slices| TimeGrid::uniform(0.0, 2.0, slices).unwrap());
    for grid in even.iter().chain([&uneven]) {
        for aware in [false, true] {
            for solution in under_drivers(FALL, (&|_, u| u[0], stop), aware, grid, vec![1.0, 0.0]) {
                let time = solution.stop_time().unwrap();
                assert_eq!(solution.stop_reason(), StopReason::Event);
                assert!((time - 1.0).abs() < 1e-9 && solution.times().last() == Some(&time));
                assert!(distance(solution.end(), &vec![0.0, -2.0]) < 1e-9);
                let fine = ivp!(FALL, NEVER, NEVER);
                let early = solution.sample(&fine, &[0.99]).unwrap();
                assert!(distance(&early[0], &ball(1.0, 0.99).0) < 1e-9);
                assert!(solution.sample(&fine, &[1.01]).is_err());
            }
        }
    }
}

#[test]
fn a_stop_from_a_provisional_start_does_not_count() {
    // The radius stays 1, but grows in the predictor's Euler steps.
    let spring: Rhs = &|_, u, du| (du[0], du[1]) = (u[1], -u[0]);
    let stops = AtomicUsize::new(0);
    let stop: Action = &|_, _| {
        stops.fetch_add(1, Relaxed);
        ControlFlow::Break(())
    };
    let fine = ivp!(spring, (&|_, u| u[0] - 1.1, stop), NEVER).boxed();
    let driver = Parareal::new(RungeKutta::new(Euler, spring).boxed(), fine);
    let grid = TimeGrid::uniform(0.0, 10.0, 40).unwrap();
    let solution = driver.solve(&grid, vec![0.0, 1.0]).unwrap();
    assert!(stops.load(Relaxed) > 0 && solution.stop_time().is_none());
    assert!((solution.end()[0] - 10.0_f64.sin()).abs() < 1e-6);
}

#[test]
fn an_event_in_one_direction_does_not_fire_with_another() {
    let spring: Rhs = &|_, u, du| (du[0], du[1]) = (u[1], -u[0]);
    let path = Ivp::new(Guarded(spring))
        .on_rising(|_, u| u[0] - 0.99, |_, _| GO_ON)
        .on_falling(|_, u| u[0] - 0.995, |_, _| GO_ON)
        .solve(&[0.0, 6.0], vec![0.0, 1.0]);
    let expected = vec![0.99_f64.asin(), PI - 0.995_f64.asin()];
    let found = times_of(&path.unwrap());
    assert!(found.len() == 2 && distance(&found, &expected) < 1e-6);
}

#[test]
fn an_action_that_does_not_turn_g_back_is_no_pile_up() {
    let count: Action = &|_, u| {
        u[1] += 1.0;
        GO_ON
    };
    let halt: Action = &|_, u| {
        u.fill(0.0);
        GO_ON
    };
    let drift: Rhs = &|_, _, du| (du[0], du[1]) = (1.0, 0.0);
    type Case<'a> = (Rhs<'a>, (Condition<'a>, Action<'a>), [f64; 2], f64);
    let cases: [Case; 4] = [
        // A speed and its rate, which both stay at zero.
        (
            &|_, u, du| (du[0], du[1]) = (u[1], 0.0),
            (&|_, u| u[0], halt),
            [2.0, -3.0],
            2.0 / 3.0,
        ),
        (drift, (&|_, u| (u[0] - 1.0).signum(), count), [0.0; 2], 1.0),
        (
            drift,
            (&|_, u| u[0] - 1.8e9 - 0.5, count),
            [1.8e9, 0.0],
            0.5,
        ),
        (
            &|t, u, du| (du[0], du[1]) = (1e7 * (t.sin() - u[0]), 0.0),
            (&|_, u| u[0] - 0.5, count),
            [0.0; 2],
            PI / 6.0,
        ),
    ];
    for (f, event, u0, time) in cases {
        let mut ivp = ivp!(f, event, NEVER).relative_tolerance(1e-6);
        let found = times_of(&ivp.solve(&[0.0, 2.0], u0.to_vec()).unwrap());
        assert!(
            found.len() == 1 && (found[0] - time).abs() < 1e-5,
            "{found:?}"
        );
    }

    // z + z³ = 2 sin t is a constraint, and z = 0.5 where sin t = 5/16.
    let f: Rhs = &|t, u, du| (du[0], du[1]) = (u[0] + u[0].powi(3) - 2.0 * t.sin(), 0.0);
    let problem = Newton::new(Guarded(f)).mass(Mass::from_entries(2, [(1, 1, 1.0)]).unwrap());
    for tolerance in [1e-3, 1e-8] {
        let mut ivp = Ivp::new(problem.clone())
            .relative_tolerance(tolerance)
            .on_crossing(|_, u| u[0] - 0.5, count);
        let found = times_of(&ivp.solve(&[0.0, 7.0], vec![0.0; 2]).unwrap());
        let first = 0.3125_f64.asin();
        assert!(
            found.len() == 3
                && distance(&found, &vec![first, PI - first, 2.0 * PI + first]) < 10.0 * tolerance,
            "{found:?}"
        );
    }
}

#[test]
fn a_run_goes_on_from_a_stop_and_g_may_be_undefined_beyond_one() {
    let bounce_and_stop: Action = &|_, u| {
        u[1] *= -0.9;
        ControlFlow::Break(())
    };
    let mut ivp = ivp!(FALL, (&|_, u| u[0], bounce_and_stop), NEVER);
    let (mut time, mut u) = (0.0, vec![1.0, 0.0]);
    for expected in ball(0.9, 8.0).1 {
        let path = ivp.solve(&[time, 8.0], u).unwrap();
        (time, u) = (path.stop_time().unwrap(), path.end().clone());
        assert!((time - expected).abs() < 1e-9);
    }

    let stop: Action = &|_, _| ControlFlow::Break(());
    let root: (Condition, Action) = (&|_, u| u[0].sqrt() + 1.0, DOSE);
    let mut ivp = ivp!(
        &|_, _, du| du[0] = -1.0,
        root,
        (&|_, u| u[0].ln() + 5.0, stop)
    );
    let time = ivp.solve(&[0.0, 5.0], vec![1.0]).unwrap().stop_time();
    assert!((time.unwrap() - 1.0 + (-5.0_f64).exp()).abs() < 1e-12);

    // A throw along the tangent at the top of a circle falls inside it at once, and stays there.
    let throw: Rhs = &|_, u, du| *du = vec![2.0, u[2], -9.81];
    let circle: Condition = &|_, u| u[0].powi(2) + (u[1] + 1.0).powi(2) - 1.0;
    let path = ivp!(throw, (circle, stop), NEVER).solve(&[0.0, 0.3], vec![0.0; 3]);
    assert_eq!(path.unwrap().stop_time(), None);
}

#[test]
fn a_change_between_a_stop_and_the_next_call_counts_as_the_action() {
    let stop: Action = &|_, _| ControlFlow::Break(());
    for (kept, floor) in [(0.9, 0.0), (0.8, 0.7), (0.05, 0.0), (0.5, -30.0)] {
        let height: Condition = &|_, u| u[0] - floor;
        let mut ivp = ivp!(FALL, (height, stop), NEVER);
        let (mut landings, mut u) = (vec![0.0], vec![floor + 1.0, 0.0]);
        let error = loop {
            match ivp.solve(&[landings[landings.len() - 1], 30.0], u) {
                Ok(path) => {
                    landings.push(path.stop_time().unwrap());
                    u = vec![path.end()[0], -kept * path.end()[1]];
                }
                Err(failure) => break failure.into_parts().0,
            }
        };
        let rest = (1.0 + kept) / (1.0 - kept);
        let expected = ball(kept, rest - 1e-3).1;
        assert!(distance(&landings[1..=expected.len()].to_vec(), &expected) < 1e-8);
        assert!(
            matches!(error, Error::EventsPileUp { time, .. } if (time - rest).abs() < 1e-5),
            "{kept}: {error}"
        );
    }
}

#[test]
fn a_stop_lets_the_other_events_of_its_time_fire() {
    let stop: Action = &|_, _| ControlFlow::Break(());
    let conditions: [Condition; 2] = [&|t, _| t - 1.0, &|_, u| u[0] - (-0.01_f64).exp()];
    for g in conditions {
        for [first, second] in [[stop, DOSE], [DOSE, stop]] {
            let mut ivp = ivp!(DECAY, (g, first), (g, second));
            let path = ivp.solve(&[0.0, 1.5], vec![1.0]).unwrap();
            assert_eq!(times_of(&path), [path.stop_time().unwrap(); 2]);
            let (time, u) = path.reached();
            let rest = ivp.solve(&[time, 1.5], u.clone()).unwrap();
            assert!(rest.events().is_empty() && (rest.end()[0] - dosed(1.0, 1.5)).abs() < 1e-8);
        }
    }
}

#[test]
fn a_stop_passes_through_a_nested_driver_and_leaves_no_checkpoint() {
    let stop: (Condition, Action) = (&|t, _| t - 1.03, &|_, _| ControlFlow::Break(()));
    let (coarse, fine) = (
        RungeKutta::new(Rk4, DECAY).boxed(),
        ivp!(DECAY, stop, NEVER).boxed(),
    );
    let inner = Parareal::new(coarse.clone(), fine.clone()).into_propagator(3);
    let mut seen = Vec::new();
    let run = Run::new(vec![1.0]).observer(|event| {
        match event {
            Event::Finished { time, .. } => seen.push(time),
            Event::Stopped { time, .. } => seen.push(-time),
            _ => {}
        }
        GO_ON
    });
    let grid = TimeGrid::uniform(0.0, 2.0, 4).unwrap();
    let solution = Parareal::new(coarse, inner.boxed())
        .solve_with(&grid, run)
        .unwrap();
    assert_eq!(
        (solution.stop_time(), seen),
        (Some(1.03), vec![0.5, 1.0, -1.03])
    );
    assert!((solution.sample(&fine, &[1.02]).unwrap()[0][0] - (-0.0102_f64).exp()).abs() < 1e-9);
}
