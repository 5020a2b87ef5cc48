//! What is refused, and the default window.

use paratime::analysis::ParaDiagModel;
use paratime::prelude::*;

use crate::{Vector, advection, distance, grid, newton, pulse, serial};

fn refusal<T>(outcome: Result<T, Failure<Vector>>) -> (String, String) {
    match outcome.err().expect("a refusal").error().root() {
        Error::InvalidSetting { setting, value, .. } => (setting.clone(), value.clone()),
        other => panic!("no refusal: {other}"),
    }
}

#[test]
fn what_it_cannot_take_is_refused_by_name_before_any_work() {
    let (problem, even) = (newton(|_, _, _| panic!("f is not needed")), grid(1.0, 4));
    for method in [Sdirk2.tableau(), Euler.tableau(), Heun.tableau()] {
        let outcome = ParaDiag::new(method.clone(), problem.clone()).solve(&even, vec![1.0]);
        assert_eq!(refusal(outcome), ("method".into(), method.name().into()));
    }
    let driver = ParaDiag::new(Trapezoidal, problem.clone());
    for alpha in [0.0, 1.0, -0.1, f64::NAN, f64::INFINITY] {
        assert_eq!(
            refusal(driver.clone().alpha(alpha).solve(&even, vec![1.0])).0,
            "alpha"
        );
    }
    let uneven = TimeGrid::from_points(vec![0.0, 1.0, 2.0, 3.0001]).unwrap();
    assert_eq!(
        refusal(driver.solve(&uneven, vec![1.0])),
        ("grid".into(), "uneven".into())
    );
    let outcome = ParaDiag::new(Trapezoidal, problem.tolerance(-1.0)).solve(&even, vec![1.0]);
    assert_eq!(refusal(outcome).0, "tolerance");
    let heat = paratime::models::Heat::new(7, 1.0).unwrap();
    assert_eq!(
        refusal(ParaDiag::new(Trapezoidal, heat).solve(&even, vec![1.0; 7])).0,
        "problem"
    );
}

#[test]
fn a_false_claim_of_linearity_is_refused_or_changes_no_result() {
    let (problem, grid) = (
        newton(|t, u, du| du[0] = -(1.0 + 50.0 * t) * (u[0] - 1.0)),
        grid(1.0, 32),
    );
    let expected = serial(BackwardEuler.tableau(), problem.clone(), &grid, vec![2.0]).unwrap();
    match ParaDiag::new(BackwardEuler, problem.linear()).solve(&grid, vec![2.0]) {
        Ok(found) => assert!(distance(found.states(), &expected) < 1e-7),
        failure => assert_eq!(refusal(failure).0, "linear"),
    }
}

#[test]
fn any_alpha_ends_on_serial_steps() {
    let (problem, grid) = (advection().linear(), grid(1.0, 24));
    let expected = serial(Trapezoidal.tableau(), problem.clone(), &grid, pulse(16)).unwrap();
    for alpha in [5e-324, 1e-30, 1e-12, 0.3, 1.0 - 1e-16] {
        let driver = ParaDiag::new(Trapezoidal, problem.clone())
            .alpha(alpha)
            .tolerance(1e-9);
        assert!(
            distance(driver.solve(&grid, pulse(16)).unwrap().states(), &expected) < 1e-8,
            "{alpha}"
        );
    }
}

/// The steps of the first window, seen before any solve.
fn first_window(driver: &ParaDiag<crate::Problem, Vector>, steps: usize, u0: Vector) -> usize {
    let mut window = 0;
    let run = Run::new(u0).observer(|event| match event {
        Event::Iterate { slice, .. } => {
            window = slice + 1;
            ControlFlow::Continue(())
        }
        _ => ControlFlow::Break(()),
    });
    let driver = driver.clone().iterations(0).keep(Keep::Ends);
    assert!(driver.solve_with(&grid(1.0, steps), run).is_err());
    window
}

#[test]
fn the_default_window_is_bounded_by_its_memory() {
    let driver = ParaDiag::new(Trapezoidal, advection().linear());
    assert_eq!(first_window(&driver, 100, pulse(8)), 100);
    assert_eq!(
        first_window(&driver, paratime::limits::MAX_SLICES, pulse(8)),
        256
    );
    // Dense complex factors of 2,000 unknowns take 64 MB each.
    assert_eq!(first_window(&driver, 1000, pulse(2000)), 32);
    for (problem, steps) in [(advection(), 64), (advection().linear().gmres(), 16)] {
        assert_eq!(
            first_window(&ParaDiag::new(Trapezoidal, problem), 1000, pulse(2000)),
            steps
        );
    }
}

#[test]
fn a_run_takes_the_memory_that_it_states() {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap();
    let decay = newton(|_, u, du| du.iter_mut().zip(u).for_each(|(du, u)| *du = -u));
    for problem in [decay.clone().banded(5, 5).linear(), decay.banded(1, 1)] {
        let driver = ParaDiag::new(Trapezoidal, problem)
            .window(256)
            .keep(Keep::Ends);
        let solve = || drop(driver.solve(&grid(1.0, 600), pulse(400)).unwrap());
        let used = pool
            .install(|| allocation_counter::measure(solve))
            .bytes_max as f64;
        let share = used / driver.window_bytes(256, &pulse(400)) as f64;
        assert!((0.8..1.2).contains(&share), "{share}");
    }
}

#[test]
fn the_cost_model_counts_the_critical_path() -> Result<(), Error> {
    let model = ParaDiagModel::new(1e6, 1.0)?
        .factorization(100.0)?
        .residual(1e4)?
        .window(16)?;
    // On 4 workers, 16 + 16 + 3 steps are 4 + 4 + 1 each, with 2 + 2 + 1 solves.
    assert_eq!(model.cost(35, 3, 4), 15.0 * 101.0 + 48e4 + 9e6);
    assert_eq!(model.linear().cost(35, 3, 4), 300.0 + 15.0 + 48e4);
    // A last window of 8 takes the factors and the solves of a full one.
    assert_eq!(model.linear().cost(40, 3, 4), 200.0 + 18.0 + 52e4);
    let cheap_steps = ParaDiagModel::new(1.0, 2.0)?.linear();
    assert_eq!(
        [3, 9].map(|k| cheap_steps.break_even(16, k)),
        [Some(4), None]
    );
    // Four windows of 256 steps have one solve for each of 128 workers, and none for more.
    assert_eq!(cheap_steps.cost(1024, 3, 512), 4.0 * 3.0 * 2.0);
    assert_eq!(cheap_steps.break_even(0, 3), None);
    assert!(ParaDiagModel::new(0.0, 1.0).is_err() && model.residual(f64::NAN).is_err());
    Ok(())
}
