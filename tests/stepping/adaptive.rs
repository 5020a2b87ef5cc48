//! Adaptive propagators on standard problems. The references are from SciPy 1.17's Radau, at
//! relative tolerances of 1e-11 to 1e-13.

use std::sync::atomic::{AtomicUsize, Ordering};

use paratime::models::{Arenstorf, Hires, Robertson, VanDerPol};
use paratime::prelude::*;

use crate::{advanced, diffusion, distance, refused, wave};

/// Counts the evaluations of a right-hand side.
#[derive(Clone)]
struct Counted<'a, F>(F, &'a AtomicUsize);

impl<S, F: Ode<S>> Ode<S> for Counted<'_, F> {
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<(), Error> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.rhs(t, u, du)
    }
}

/// `f` on vectors, so that all stiff problems share one compiled solver.
fn stiff<const N: usize>(
    f: impl Ode<[f64; N]> + Clone + Sync,
    nodes: usize,
    [absolute, relative]: [f64; 2],
    end: f64,
    u: [f64; N],
) -> (Vec<f64>, usize) {
    let calls = AtomicUsize::new(0);
    let on_vectors: crate::Rhs = &|t, u, du| {
        let (u, du) = (u[..].try_into().unwrap(), (&mut du[..]).try_into().unwrap());
        Counted(f.clone(), &calls).rhs(t, u, du).unwrap();
    };
    let radau = AdaptiveRadau::new(Newton::new(on_vectors), nodes).unwrap();
    let radau = radau.tolerance(absolute).relative_tolerance(relative);
    (
        advanced(radau, 0.0, end, u.to_vec()),
        calls.load(Ordering::Relaxed),
    )
}

#[test]
fn the_arenstorf_orbit_closes_as_well_and_as_cheaply_as_in_scipy() {
    fn check(method: impl Embedded, scipy_error: f64, scipy_calls: usize) {
        let (calls, u) = (AtomicUsize::new(0), Arenstorf.initial_value());
        let method = AdaptiveRungeKutta::new(method, Counted(Arenstorf, &calls));
        let method = method.tolerance(1e-10).relative_tolerance(1e-10);
        let error = distance(&advanced(method, 0.0, Arenstorf::PERIOD, u), &u);
        let calls = calls.into_inner();
        assert!(
            error < 2.0 * scipy_error && calls < scipy_calls * 11 / 10,
            "{error:e} {calls}"
        );
    }
    check(Dopri5, 3.27e-6, 4772);
    check(Dop853, 1.28e-6, 2870);
}

#[test]
fn errors_follow_the_tolerance_on_a_time_dependent_problem() {
    // The solution is sin t², at any scale.
    for scale in [1.0, 1e-30] {
        let f: crate::Rhs =
            &|t, u, du| du[0] = scale * (2.0 * t * (t * t).cos() + (t * t).sin()) - u[0];
        for tolerance in [1e-4, 1e-8, 1e-12, 0.0] {
            let radau = |nodes| AdaptiveRadau::new(Newton::new(f), nodes).unwrap();
            for method in [
                AdaptiveRungeKutta::new(Dopri5, f)
                    .relative_tolerance(tolerance)
                    .boxed(),
                AdaptiveRungeKutta::new(Dop853, f)
                    .tolerance(scale * tolerance)
                    .boxed(),
                radau(4).tolerance(scale * tolerance).boxed(),
                radau(7).relative_tolerance(tolerance).boxed(),
            ] {
                let error =
                    (advanced(method, 0.0, 5.0, vec![0.0])[0] / scale - 25.0_f64.sin()).abs();
                assert!(
                    error < 10.0 * tolerance + 1e-13,
                    "{scale:e} {tolerance:e} {error:e}"
                );
            }
        }
    }
}

#[test]
fn default_tolerances_follow_single_precision() {
    let decay = |_: f64, u: &f32, du: &mut f32| *du = -u;
    let explicit = advanced(
        AdaptiveRungeKutta::new(Dopri5, decay).max_steps(20),
        0.0,
        1.0,
        1.0,
    );
    let radau = AdaptiveRadau::new(Newton::new(decay), 3)
        .unwrap()
        .max_steps(20);
    let found = [explicit, advanced(radau, 0.0, 1.0, 1.0)];
    assert!(distance(&found, &[(-1.0_f32).exp(); 2]) < 3e-4);
}

#[test]
fn hires_is_within_the_tolerance_for_every_node_count() {
    let reference = vec![
        7.371312573325541e-4,
        1.4424857263161596e-4,
        5.888729740967344e-5,
        1.1756513432831254e-3,
        2.386356198830966e-3,
        6.238968252741673e-3,
        2.8499983951855e-3,
        2.8500016048145197e-3,
    ];
    for nodes in 2..=12 {
        for tolerance in [1e-5, 1e-8, 1e-11] {
            let (u, _) = stiff(
                Hires,
                nodes,
                [tolerance, 0.0],
                321.8122,
                Hires.initial_value(),
            );
            let error = distance(&u, &reference);
            assert!(error < 5.0 * tolerance, "{nodes} {tolerance:e} {error:e}");
        }
    }
}

#[test]
fn robertson_is_right_in_every_component_over_eleven_decades() {
    let reference = [
        2.083340149700486e-8,
        8.333360770331565e-14,
        0.9999999791665134,
    ];
    for nodes in [3, 5] {
        let (u, calls) = stiff(
            Robertson,
            nodes,
            [1e-20, 1e-7],
            1e11,
            Robertson.initial_value(),
        );
        assert!(
            (0..3).all(|i| (u[i] / reference[i] - 1.0).abs() < 1e-7),
            "{u:?}"
        );
        assert!(calls < 12_000, "{calls}");
    }
}

#[test]
fn stiff_van_der_pol_passes_its_jumps() {
    let reference = vec![1.7061677321705593, -8.928097010247158e-4];
    for nodes in [3, 5, 7] {
        let (u, calls) = stiff(VanDerPol::new(1000.0), nodes, [1e-8; 2], 2000.0, [2.0, 0.0]);
        assert!(
            distance(&u, &reference) < 1e-8 && calls < 20_000,
            "{u:?} {calls}"
        );
    }
}

#[test]
fn a_stiff_pde_takes_few_steps_with_any_linear_solver() {
    let f: crate::Rhs = &diffusion(3.0);
    for (points, problem) in [
        (20_000, Newton::new(f).banded(1, 1)),
        (40, Newton::new(f).gmres()),
    ] {
        let fixed = Dirk::new(Sdirk4, Newton::new(f).banded(1, 1)).steps(100);
        let radau = AdaptiveRadau::new(problem, 5)
            .unwrap()
            .tolerance(1e-10)
            .max_steps(60);
        let expected = advanced(fixed, 0.0, 0.1, wave(points));
        assert!(distance(&advanced(radau, 0.0, 0.1, wave(points)), &expected) < 1e-8);
    }
}

#[test]
fn underflow_and_the_step_limit_name_the_time() {
    let pole: crate::Rhs = &|_, u, du| du[0] = u[0] * u[0];
    let explicit = AdaptiveRungeKutta::new(Dop853, pole);
    let radau = AdaptiveRadau::new(Newton::new(pole), 3).unwrap();
    let run = |mut method: BoxedPropagator<_>| method.propagate(0.0, 2.0, &mut vec![1.0]);
    for method in [explicit.clone().boxed(), radau.clone().boxed()] {
        let result = run(method);
        assert!(
            matches!(result, Err(Error::StepUnderflow { time, .. }) if (time - 1.0).abs() < 1e-6),
            "{result:?}"
        );
    }
    for method in [
        explicit.clone().max_steps(5).boxed(),
        radau.clone().max_steps(5).boxed(),
    ] {
        assert!(
            matches!(run(method), Err(Error::StepLimit { time, limit: 5, .. }) if time > 0.0 && time < 1.0)
        );
    }
    assert_eq!(
        refused(run(explicit.clone().tolerance(-1.0).boxed())),
        "tolerance"
    );
    assert_eq!(refused(explicit.max_steps(0).profile()), "max_steps");
    assert_eq!(
        refused(run(radau.relative_tolerance(f64::NAN).boxed())),
        "relative_tolerance"
    );
    for nodes in [0, 13] {
        assert_eq!(
            refused(AdaptiveRadau::new(Newton::new(pole), nodes).map(drop)),
            "nodes"
        );
    }
}

#[test]
fn they_serve_as_fine_propagators() -> Result<(), Error> {
    let f: crate::Rhs = &|t, u, du| du[0] = 2.0 * t * (t * t).cos() + (t * t).sin() - u[0];
    let grid = TimeGrid::uniform(0.0, 5.0, 40)?;
    for fine in [
        AdaptiveRungeKutta::new(Dopri5, f).tolerance(1e-12).boxed(),
        AdaptiveRungeKutta::new(Dop853, f).tolerance(1e-12).boxed(),
        AdaptiveRadau::new(Newton::new(f), 5)?
            .tolerance(1e-12)
            .boxed(),
    ] {
        let driver = Parareal::new(RungeKutta::new(Rk4, f).boxed(), fine).tolerance(1e-10);
        let solution = driver.solve(&grid, vec![0.0])?;
        assert!(solution.iterations() <= 4);
        for (t, u) in solution.times().iter().zip(solution.states()) {
            assert!((u[0] - (t * t).sin()).abs() < 1e-10, "{t}: {u:?}");
        }
    }
    Ok(())
}
