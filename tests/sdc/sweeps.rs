//! What the sweepers converge to, how fast, and at what cost.

use std::collections::HashSet;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use paratime::models::{Fisher, Heat};
use paratime::num_complex::Complex64;

use super::*;

/// Makes a propagator from its steps, sweeps and initial guess.
type Build = Box<dyn Fn(usize, usize, InitialGuess) -> BoxedPropagator<'static, Pair>>;

fn builder(sweeper: impl Sweeper<Pair> + Clone + Send + 'static) -> Build {
    Box::new(move |steps, sweeps, guess| {
        let sdc = Sdc::new(sweeper.clone()).steps(steps);
        sdc.sweeps(sweeps).initial_guess(guess).boxed()
    })
}

/// A sweeper of every kind, with its name.
fn every_sweeper(rule: &Collocation) -> Outcome<Vec<(String, Build)>> {
    let mut all = Vec::new();
    for method in explicit_methods() {
        let name = method.name().to_owned();
        all.push((
            name,
            builder(ExplicitSweeper::new(method, WHOLE, rule.clone())),
        ));
    }
    for q_delta in [
        QDelta::ImplicitEuler,
        QDelta::ExplicitEuler,
        QDelta::Trapezoidal,
        QDelta::Lu,
        QDelta::DiagonalOfQ,
        QDelta::ParallelEuler,
        QDelta::MinSrNs,
        QDelta::MinSrS,
        QDelta::MinSrFlex,
    ] {
        let implicit = ImplicitSweeper::new(Newton::new(WHOLE), rule.clone(), q_delta.clone())?;
        all.push((format!("implicit {q_delta:?}"), builder(implicit)));
        let split = Split::new(MILD_PART, Newton::new(STIFF_PART));
        let name = format!("IMEX {q_delta:?}");
        all.push((
            name,
            builder(ImexSweeper::new(split, rule.clone(), q_delta)?),
        ));
    }
    for q_delta in [None, Some(QDelta::Lu), Some(QDelta::MinSrS)] {
        let name = format!("diagonalised {q_delta:?}");
        let sweeper = DiagonalizedSweeper::serial(Newton::new(WHOLE), rule.clone(), q_delta)?;
        all.push((name, builder(sweeper)));
    }
    Ok(all)
}

/// From `steps` and twice as many, or from the most that keep the error above round-off.
fn measured_order(build: &Build, steps: usize, sweeps: usize, guess: InitialGuess) -> Outcome<f64> {
    let error = |steps| -> Outcome<f64> {
        let end = advanced(build(steps, sweeps, guess), 0.0, 2.0, circle(0.0))?;
        Ok(distance(&end, &circle(2.0)))
    };
    let finer = error(2 * steps)?;
    if finer < 5e-15 && steps > 4 {
        return measured_order(build, steps / 2, sweeps, guess);
    }
    Ok((error(steps)? / finer).log2())
}

#[test]
fn the_limit_is_collocation_forward_and_backward() -> Outcome {
    let mut rules = vec![
        rule(Nodes::Uniform, 4),
        Collocation::from_nodes(&[0.2, 0.5, 0.9])?,
    ];
    rules.extend(
        GAUSSIAN_FAMILIES
            .iter()
            .flat_map(|&family| [2, 4].map(|n| rule(family, n))),
    );
    rules.extend(GAUSSIAN_FAMILIES[1..].iter().map(|&family| rule(family, 1)));
    for rule in &rules {
        for (name, build) in every_sweeper(rule)? {
            for (t0, t1, guess) in [
                (0.3, 0.9, InitialGuess::Copy),
                (0.9, 0.3, InitialGuess::Predictor),
            ] {
                let end = advanced(build(4, 40, guess), t0, t1, circle(t0))?;
                let error = distance(&end, &collocation(rule, t0, t1, 4));
                assert!(error < 1e-14, "{name} on {:?}: {error:e}", rule.nodes());
            }
        }
    }
    Ok(())
}

#[test]
fn each_sweep_gains_an_order_up_to_that_of_the_rule() -> Outcome {
    for family in GAUSSIAN_FAMILIES {
        let rule = rule(family, 3);
        let by_quadrature = usize::from(rule.nodes()[2] < 1.0);
        for (name, build) in every_sweeper(&rule)? {
            for sweeps in 1..=rule.order() + 1 {
                let least = rule.order().min(sweeps + by_quadrature);
                let order = measured_order(&build, 128, sweeps, InitialGuess::Copy)?;
                let context = format!("{name}, {family:?}, {sweeps} sweeps: {order}");
                assert!(order > least as f64 - 0.3, "{context}");
                let stated = build(1, sweeps, InitialGuess::Copy).profile()?.order;
                assert!(stated.is_none_or(|stated| stated == least), "{context}");
                if name == "Euler" || name == "implicit ImplicitEuler" {
                    assert!(stated.is_some() && order < least as f64 + 0.4, "{context}");
                }
            }
        }
    }
    Ok(())
}

#[test]
fn a_predictor_and_sweeps_on_uniform_nodes_each_gain_the_order_of_their_method() -> Outcome {
    for (method, sweeps, expected) in [
        (Euler.tableau(), 2, 3.0),
        (Heun.tableau(), 1, 4.0),
        (Heun.tableau(), 2, 6.0),
        (Rk3.tableau(), 1, 6.0),
    ] {
        let build = builder(ExplicitSweeper::new(
            method.clone(),
            WHOLE,
            rule(Nodes::Uniform, 7),
        ));
        let order = measured_order(&build, 8, sweeps, InitialGuess::Predictor)?;
        assert!((order - expected).abs() < 0.4, "{}: {order}", method.name());
    }
    Ok(())
}

#[test]
fn the_predictor_may_be_another_method() -> Outcome {
    let sweeper = ExplicitSweeper::new(Euler.tableau().clone(), WHOLE, rule(Nodes::Uniform, 7));
    let order = measured_order(
        &builder(sweeper.clone().predictor(Rk3)),
        8,
        1,
        InitialGuess::Predictor,
    )?;
    assert!((order - 4.0).abs() < 0.4, "{order}");
    // Extrapolation must not be told the order that two Euler passes would have.
    let mixed = Sdc::new(sweeper.clone().predictor(Rk3)).sweeps(1);
    assert_eq!(
        mixed
            .initial_guess(InitialGuess::Predictor)
            .profile()?
            .order,
        None
    );
    let implicit = sweeper.predictor(Sdirk2.tableau().clone());
    assert_invalid(Sdc::new(implicit).profile(), "tableau", "explicit");
    Ok(())
}

#[test]
fn one_diagonalised_sweep_solves_a_linear_problem() -> Outcome {
    let rate = Complex64::new(-30.0, 50.0);
    let problem = Newton::new(move |_t: f64, u: &Complex64, du: &mut Complex64| *du = rate * u);
    let sweeper = DiagonalizedSweeper::new(problem.linear(), rule(Nodes::RadauRight, 3))?;
    let end = advanced(Sdc::new(sweeper).sweeps(1), 0.0, 0.1, Complex64::ONE)?;
    // The (2, 3) Padé approximant of the exponential.
    let z = 0.1 * rate;
    let pade = (1.0 + 0.4 * z + z * z / 20.0) / (1.0 - 0.6 * z + 0.15 * z * z - z * z * z / 60.0);
    assert!((end - pade).norm() < 1e-14, "{end} for {pade}");

    let heat = Heat::new(63, 1.0)?;
    for family in GAUSSIAN_FAMILIES {
        for count in 2..=8 {
            let problem = Newton::new(heat.clone()).banded(1, 1).linear();
            let mut sdc =
                Sdc::new(DiagonalizedSweeper::new(problem, rule(family, count))?).tolerance(1e-9);
            sdc.propagate(0.0, 0.1, &mut heat.initial_value())?;
            assert_eq!(sdc.sweeps_made(), 1, "{family:?} {count}");
        }
    }
    Ok(())
}

/// Decay whose shifted solves are counted, as real and complex ones.
struct CountedDecay(Rc<std::cell::Cell<[usize; 3]>>);

impl CountedDecay {
    fn count(&self, kind: usize) {
        let mut counts = self.0.get();
        counts[kind] += 1;
        self.0.set(counts);
    }
}

impl Ode<f64> for CountedDecay {
    fn rhs(&mut self, _t: f64, u: &f64, du: &mut f64) -> Result<(), Error> {
        *du = -u;
        Ok(())
    }
}

impl Implicit<f64> for CountedDecay {
    fn solve(&mut self, _t: f64, h: f64, b: &f64, u: &mut f64) -> Result<(), Error> {
        *u = b / (1.0 + h);
        Ok(())
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn paratime::FrozenJacobian<f64>> {
        Some(self)
    }
}

impl paratime::FrozenJacobian<f64> for CountedDecay {
    fn freeze(&mut self, _t: f64, _u: &f64) -> Result<(), Error> {
        self.count(0);
        Ok(())
    }

    fn multiply(&mut self, v: &f64, product: &mut f64) -> Result<(), Error> {
        self.rhs(0.0, v, product)
    }

    fn solve_shifted(&mut self, shift: f64, x: &mut f64) -> Result<(), Error> {
        self.count(1);
        *x /= 1.0 + shift;
        Ok(())
    }

    fn solve_complex_shifted(
        &mut self,
        shift: Complex64,
        re: &mut f64,
        im: &mut f64,
    ) -> Result<(), Error> {
        self.count(2);
        let x = Complex64::new(*re, *im) / (1.0 + shift);
        (*re, *im) = (x.re, x.im);
        Ok(())
    }
}

#[test]
fn a_step_freezes_once_and_a_conjugate_pair_takes_one_solve() -> Outcome {
    for (q_delta, expected) in [(None, [2, 6, 12]), (Some(QDelta::Lu), [2, 30, 0])] {
        let counts = Rc::default();
        let problem = CountedDecay(Rc::clone(&counts));
        let sweeper = DiagonalizedSweeper::serial(problem, rule(Nodes::RadauRight, 5), q_delta)?;
        advanced(Sdc::new(sweeper).steps(2).sweeps(3), 0.0, 1.0, 1.0)?;
        assert_eq!(counts.get(), expected);
    }
    Ok(())
}

#[test]
fn a_problem_need_not_be_clone_or_send() -> Outcome {
    let backward_euler = rule(Nodes::RadauRight, 1);
    let sweeper = ImplicitSweeper::serial(CountedDecay(Rc::default()), backward_euler, QDelta::Lu)?;
    assert_eq!(advanced(Sdc::new(sweeper), 0.0, 1.0, 1.0)?, 0.5);
    Ok(())
}

/// Problem D, slow enough to be shared out, which notes the threads that call it.
#[derive(Clone)]
struct Watched(Fisher, Arc<Mutex<HashSet<std::thread::ThreadId>>>);

impl Ode<Vec<f64>> for Watched {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<(), Error> {
        let mut seen = self.1.lock().expect("no panic");
        seen.insert(std::thread::current().id());
        // On a busy machine, a second thread needs a while to wake.
        let awaits_help = seen.len() == 1 && paratime::rayon::current_num_threads() > 1;
        drop(seen);
        let micros = if awaits_help { 20_000 } else { 100 };
        std::thread::sleep(std::time::Duration::from_micros(micros));
        self.0.rhs(t, u, du)
    }
}

#[test]
fn independent_nodes_use_threads_and_keep_their_bits() -> Outcome {
    let model = Fisher::new(127, 2.0)?;
    let problem = Watched(model, Arc::default());
    let newton = Newton::new(problem.clone()).banded(1, 1);
    let (radau, lobatto) = (rule(Nodes::RadauRight, 4), rule(Nodes::Lobatto, 6));
    let cooling = |_t: f64, u: &Vec<f64>, du: &mut Vec<f64>| du.set_combination((-1.0, u), []);
    let split = Split::new(cooling, newton.clone());
    let propagators = [
        Sdc::new(ImplicitSweeper::new(
            newton.clone(),
            radau.clone(),
            QDelta::MinSrS,
        )?)
        .steps(2)
        .sweeps(5)
        .boxed(),
        Sdc::new(ImexSweeper::new(split, lobatto.clone(), QDelta::MinSrFlex)?)
            .steps(2)
            .sweeps(5)
            .boxed(),
        Sdc::new(DiagonalizedSweeper::new(newton.clone(), lobatto)?)
            .steps(2)
            .sweeps(5)
            .boxed(),
        Sdc::new(DiagonalizedSweeper::inexact(newton, radau, QDelta::Lu)?)
            .steps(2)
            .sweeps(5)
            .boxed(),
    ];
    for (index, propagator) in propagators.into_iter().enumerate() {
        let mut ends = Vec::new();
        for threads in [1, 2, 5] {
            problem.1.lock().expect("no panic").clear();
            let (propagator, u0) = (propagator.clone(), model.initial_value());
            ends.push(on_threads(threads, || advanced(propagator, 0.0, 0.02, u0))?);
            let used = problem.1.lock().expect("no panic").len();
            assert_eq!(used > 1, threads > 1, "sweeper {index}");
        }
        assert!(ends.iter().all(|end| *end == ends[0]), "sweeper {index}");
    }
    Ok(())
}

#[test]
fn f_is_called_on_the_ends_of_a_span_and_never_beyond() -> Outcome {
    for (t0, t1) in [(0.1, 0.7), (1e9 + 0.3, 1e9 - 0.4)] {
        let mut times = Vec::new();
        let f = |t: f64, _u: &f64, du: &mut f64| {
            times.push(t);
            *du = 1.0;
        };
        let sweeper = ExplicitSweeper::new(Rk4, f, rule(Nodes::Lobatto, 5));
        advanced(Sdc::new(sweeper).steps(7).sweeps(2), t0, t1, 0.0)?;
        assert_eq!((times.first(), times.last()), (Some(&t0), Some(&t1)));
        assert!(times.iter().all(|t| (t - t0) * (t - t1) <= 0.0));
    }
    Ok(())
}

#[test]
fn a_guess_within_the_tolerance_is_still_swept() -> Outcome {
    let creep: Rhs<Pair> = |_t, _u, du| *du = [1e-6, 0.0];
    let sweeper = ImplicitSweeper::new(Newton::new(creep), rule(Nodes::RadauRight, 3), QDelta::Lu)?;
    let (mut sdc, mut u) = (Sdc::new(sweeper).steps(10).tolerance(1e-3), [0.0; 2]);
    assert!(sdc.node_values().is_empty());
    sdc.propagate(0.0, 1.0, &mut u)?;
    assert!((u[0] - 1e-6).abs() < 1e-20 && sdc.sweeps_made() == 10);
    assert_eq!((sdc.node_values().len(), sdc.node_values()[2]), (3, u));
    assert_eq!(advanced(sdc, 0.5, 0.5, u)?, u);
    Ok(())
}

#[test]
fn the_default_tolerance_follows_the_scale_and_the_precision() -> Outcome {
    let decay = |_t: f64, u: &f32, du: &mut f32| *du = -u;
    let sdc = Sdc::new(ExplicitSweeper::new(Euler, decay, rule(Nodes::Lobatto, 4))).steps(4);
    for scale in [1e-20, 1.0, 1e20] {
        let end = advanced(sdc.clone(), 0.0, 1.0, scale)?;
        assert!((end / scale - (-1.0_f32).exp()).abs() < 1e-4);
    }
    Ok(())
}

#[test]
fn a_relative_tolerance_is_met_between_ends_at_zero() -> Outcome {
    let arch: Rhs<Pair> = |t, u, du| *du = [1.0 - 2.0 * t + 0.3 * (t - t * t - u[0]), 0.0];
    let sweeper = ExplicitSweeper::new(Euler.tableau().clone(), arch, rule(Nodes::RadauRight, 4));
    assert!(advanced(Sdc::new(sweeper), 0.0, 1.0, [0.0; 2])?.max_norm() < 1e-9);
    Ok(())
}

#[test]
fn sdc_serves_every_driver_on_both_levels() -> Outcome {
    let (radau, grid) = (rule(Nodes::RadauRight, 3), TimeGrid::uniform(0.0, 2.0, 16)?);
    let sdc = Sdc::new(ImplicitSweeper::new(
        Newton::new(WHOLE),
        radau.clone(),
        QDelta::MinSrS,
    )?);
    let (coarse, fine) = (sdc.clone().sweeps(1), sdc.steps(2).tolerance(1e-14));
    let u0 = circle(0.0);
    for solution in [
        Parareal::new(coarse.clone(), fine.clone())
            .tolerance(1e-13)
            .solve(&grid, u0)?,
        PredictorCorrector::from_propagators(coarse.clone(), fine.clone())
            .tolerance(1e-13)
            .solve(&grid, u0)?,
        Mgrit::new(fine)
            .coarse(coarse)
            .tolerance(1e-13)
            .solve(&grid, u0)?,
    ] {
        assert!(distance(solution.end(), &collocation(&radau, 0.0, 2.0, 32)) < 1e-12);
    }

    // Extrapolation gains an order only if the stated one is right: here 2, with the predictor.
    let sweeper = ExplicitSweeper::new(Euler.tableau().clone(), WHOLE, radau);
    let method = Sdc::new(sweeper)
        .initial_guess(InitialGuess::Predictor)
        .sweeps(1);
    let error = |slices| -> Outcome<f64> {
        let driver = PararealRichardson::new(method.clone(), 2).tolerance(1e-14);
        let solution = driver.solve(&TimeGrid::uniform(0.0, 2.0, slices)?, u0)?;
        Ok(distance(solution.end(), &circle(2.0)))
    };
    let order = (error(32)? / error(64)?).log2();
    assert!((order - 3.0).abs() < 0.3, "{order}");
    Ok(())
}
