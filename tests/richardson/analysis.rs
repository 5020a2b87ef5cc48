use paratime::analysis::*;
use paratime::num_complex::Complex64;
use paratime::prelude::*;

use crate::{Outcome, assert_near, assert_refused, heat_spectrum};

const POINTS: [Complex64; 3] = [
    Complex64::new(-0.7, 0.0),
    Complex64::new(-2.0, 1.5),
    Complex64::new(0.1, -0.4),
];

#[track_caller]
fn assert_same(found: Complex64, expected: Complex64) {
    assert!(
        (found - expected).norm() < 1e-12,
        "{found} against {expected}"
    );
}

/// u′ = zu, with an exact solve.
fn linear(z: Complex64) -> impl Implicit<Complex64> + Clone + Send {
    with_solver(
        move |_: f64, u: &Complex64, du: &mut Complex64| *du = z * u,
        move |_: f64, h: f64, b: &Complex64, u: &mut Complex64| {
            *u = b / (1.0 - h * z);
            Ok(())
        },
    )
}

fn factor(mut method: impl Propagator<Complex64>) -> Outcome<Complex64> {
    let mut u = Complex64::ONE;
    method.propagate(0.0, 1.0, &mut u).map(|()| u)
}

#[test]
fn stability_functions_have_their_closed_forms() -> Outcome {
    let radau = Collocation::new(Nodes::RadauRight, 2)?;
    let radau = StabilityFunction::of_sdc(&radau, QDelta::Lu, 60)?;
    let gauss = Collocation::new(Nodes::Gauss, 2)?;
    let gauss = StabilityFunction::of_sdc(&gauss, QDelta::Lu, 60)?;
    for z in POINTS {
        let taylor = 1.0 + z * (1.0 + z / 2.0 * (1.0 + z / 3.0 * (1.0 + z / 4.0)));
        assert_same(StabilityFunction::of(Rk4).at(z), taylor);
        assert_same(
            StabilityFunction::of(Trapezoidal).at(z),
            (2.0 + z) / (2.0 - z),
        );
        assert_same(
            StabilityFunction::of(Euler).steps(3)?.at(z),
            (1.0 + z / 3.0).powi(3),
        );
        // Converged SDC is collocation, whose function is a Padé approximant.
        assert_same(radau.at(z), (6.0 + 2.0 * z) / (6.0 - 4.0 * z + z * z));
        assert_same(
            gauss.at(z),
            (12.0 + 6.0 * z + z * z) / (12.0 - 6.0 * z + z * z),
        );
    }
    let backward = StabilityFunction::of(BackwardEuler);
    assert_near(backward.at(-1e20).re, 1e-20, 1e-14);
    assert!(!backward.is_stable(1.0) && !backward.is_stable(f64::NAN));
    Ok(())
}

#[test]
fn stability_functions_are_what_the_propagators_do() -> Outcome {
    for z in POINTS {
        for tableau in explicit_methods().into_iter().chain(dirk_methods()) {
            let expected = factor(Dirk::new(tableau.clone(), linear(z)))?;
            assert_same(StabilityFunction::of(tableau).at(z), expected);
        }
        for pair in imex_methods() {
            let problem = Split::new(linear(POINTS[2]), linear(z));
            assert_same(
                imex_stability(pair.clone(), POINTS[2], z),
                factor(Imex::new(pair, problem))?,
            );
        }
        for nodes in [Nodes::RadauRight, Nodes::Lobatto, Nodes::Gauss] {
            let rule = Collocation::new(nodes, 3)?;
            for q_delta in [
                QDelta::ImplicitEuler,
                QDelta::ExplicitEuler,
                QDelta::Lu,
                QDelta::MinSrFlex,
            ] {
                for sweeps in [1, 2, 6] {
                    let function = StabilityFunction::of_sdc(&rule, q_delta.clone(), sweeps)?;
                    let sweeper = ImplicitSweeper::new(linear(z), rule.clone(), q_delta.clone())?;
                    assert_same(function.at(z), factor(Sdc::new(sweeper).sweeps(sweeps))?);
                }
            }
        }
    }
    Ok(())
}

/// The figures are from a separate program, which evaluates the paper's bounds on this spectrum.
#[test]
fn the_heat_problem_has_its_bounds_and_best_gamma() -> Outcome {
    let (spectrum, euler) = (heat_spectrum()?, StabilityFunction::of(BackwardEuler));
    let parareal = Contraction::parareal(&euler, &euler.steps(20)?);
    assert_near(parareal.over(&spectrum), 0.2449196534495505, 1e-12);
    let richardson = Contraction::richardson(&euler, 1, 20)?;
    assert_near(richardson.over(&spectrum), 0.2578101615258427, 1e-12);
    assert_near(
        richardson.gamma(1.0)?.over(&spectrum),
        0.21475390388367277,
        1e-12,
    );
    assert_near(
        richardson.gamma(0.89347368421053)?.over(&spectrum),
        0.18318357812146888,
        1e-12,
    );
    let best = richardson.best_gamma(&spectrum)?;
    assert_near(best, 0.6387385151456889, 1e-7);
    assert_near(
        richardson.gamma(best)?.over(&spectrum),
        0.11395425015722066,
        1e-7,
    );

    let (slowest, ratio) = (spectrum[0], spectrum[38] / spectrum[0]);
    let interval: Vec<f64> = (0..=4000)
        .map(|i| slowest * ratio.powf(i as f64 / 4000.0))
        .collect();
    assert_near(richardson.best_gamma(&interval)?, 0.6374632083956003, 1e-5);
    assert_eq!(richardson.best_gamma(&[-1.0, 0.0])?, 1.0 + 1.0 / 19.0);
    Ok(())
}

#[test]
fn contraction_bounds_have_their_closed_forms() -> Outcome {
    // Euler with M = 2 has α = −1, so γ = 1 leaves no coarse correction, and K = |1 + z + z²/2|.
    let euler = StabilityFunction::of(Euler);
    let richardson = Contraction::richardson(&euler, 1, 2)?.gamma(1.0)?;
    let parareal = Contraction::parareal(&euler, &euler.steps(2)?);
    for z in POINTS {
        assert_near(richardson.at(z), (1.0 + z + z * z / 2.0).norm(), 1e-14);
    }
    assert_near(parareal.at(-0.5), 0.125, 1e-14);
    // On the real axis Parareal's region ends where z²/4 = 2 + z.
    let edge = 2.0 - 12.0_f64.sqrt();
    assert!(parareal.is_stable(edge + 1e-9) && !parareal.is_stable(edge - 1e-9));
    assert_eq!(
        [0.0, -2.5, f64::NAN].map(|z| parareal.at(z)),
        [f64::INFINITY; 3]
    );
    // One mode can be matched exactly.
    assert_near(richardson.best_gamma(&[-0.2])?, 2.0 * 0.81 / 0.8, 1e-12);
    Ok(())
}

/// The end of the last task, with one worker per slice.
fn simulate(schedule: Schedule, slices: usize, iterations: usize, coarse: f64, fine: f64) -> f64 {
    let mut done: Vec<f64> = (1..=slices).map(|n| n as f64 * coarse).collect();
    for _ in 0..iterations {
        if schedule == Schedule::SerialParallel {
            let barrier = done[slices - 1];
            done.fill(barrier);
        }
        let mut left = 0.0;
        for own in &mut done {
            left = (*own + fine).max(left) + coarse;
            *own = left;
        }
    }
    done[slices - 1]
}

#[test]
fn cost_models_match_a_simulated_schedule() -> Outcome {
    for schedule in [Schedule::SerialParallel, Schedule::Pipelined] {
        let model = CostModel::new(schedule, 4.0, 88.0)?;
        for (slices, iterations) in [(1, 1), (6, 0), (6, 3), (180, 11)] {
            let cost = simulate(schedule, slices, iterations, 4.0, 88.0);
            assert_eq!(model.cost(slices, iterations), cost);
            assert_near(
                model.speedup(slices, iterations),
                slices as f64 * 88.0 / cost,
                1e-15,
            );
            assert_near(model.efficiency(slices, iterations), 88.0 / cost, 1e-15);
        }
    }
    let sdc = CostModel::sdc(4.0, 8.0, 12)?;
    assert_eq!(sdc.cost(180, 11), 852.0);
    assert_near(sdc.speedup(180, 11), 180.0 * 12.0 * 8.0 / 852.0, 1e-15);
    Ok(())
}

#[test]
fn the_optimum_is_the_peak_of_the_speedup() -> Outcome {
    for schedule in [Schedule::SerialParallel, Schedule::Pipelined] {
        let speedup = |slices: usize| 1e4 / simulate(schedule, slices, 3, 1.0, 1e4 / slices as f64);
        let peak = (1..1000).max_by(|&a, &b| speedup(a).total_cmp(&speedup(b)));
        let optimum = schedule.optimum(10_000, 3)?;
        assert_eq!(peak, Some(optimum.slices.round() as usize));
        assert_near(
            optimum.speedup,
            speedup(optimum.slices.round() as usize),
            1e-4,
        );
    }
    let (q, serial) = (3e-4_f64.sqrt(), 0.5 * (1e4_f64 / 12.0).sqrt());
    assert_near(
        Schedule::Pipelined.optimum(10_000, 3)?.speedup,
        0.5 / (q * (1.0 + 0.5 * q)),
        1e-14,
    );
    assert_near(
        Schedule::SerialParallel.optimum(10_000, 3)?.speedup,
        serial,
        1e-14,
    );
    Ok(())
}

/// The counts are from an independent simulation of the schedules.
#[test]
fn predictor_corrector_counts_are_as_simulated() {
    let counts = |schedule| [2, 4, 8, 16].map(|p| two_level_solves(schedule, p, 16 / p, 2));
    assert_eq!(counts(Schedule::SerialParallel), [19, 15, 19, 33]);
    assert_eq!(counts(Schedule::Pipelined), [17, 13, 17, 31]);
    assert_eq!(two_level_solves(Schedule::Pipelined, 2, 8, 100), 17);
    assert_eq!(
        two_level_solves(Schedule::Pipelined, usize::MAX, usize::MAX, usize::MAX),
        usize::MAX
    );
    assert_eq!(
        (delayed_cycle_solves(9, 2), immediate_cycle_solves(9, 2)),
        (36, 22)
    );
}

#[test]
fn bad_arguments_are_errors() -> Outcome {
    let euler = StabilityFunction::of(Euler);
    assert_refused(euler.steps(0), "steps = 0");
    assert_refused(
        StabilityFunction::of_sdc(&Collocation::new(Nodes::Gauss, 2)?, QDelta::Lu, 0),
        "sweeps = 0",
    );
    assert_refused(Contraction::richardson(&euler, 1, 1), "refinement = 1");
    assert_refused(Contraction::richardson(&euler, 0, 2), "order = 0");
    let bound = Contraction::richardson(&euler, 1, 2)?;
    assert_refused(bound.gamma(f64::NAN), "gamma");
    assert_refused(bound.best_gamma::<f64>(&[]), "empty");
    assert_refused(bound.best_gamma(&[-1.0, f64::NAN]), "finite");
    assert_refused(CostModel::new(Schedule::Pipelined, 1.0, 0.0), "fine cost");
    assert_refused(CostModel::sdc(1.0, 1.0, 0), "serial_sweeps");
    assert_refused(Schedule::Pipelined.optimum(100, 0), "iterations = 0");
    Ok(())
}
