//! Bad settings, and steps that cannot be made.

use paratime::models::Heat;

use super::*;

fn explicit(f: Rhs<Pair>) -> Sdc<impl Sweeper<Pair>, Pair> {
    Sdc::new(ExplicitSweeper::new(
        Euler.tableau().clone(),
        f,
        rule(Nodes::Lobatto, 4),
    ))
}

#[test]
fn bad_settings_are_named() -> Outcome {
    let run = |sdc| advanced(sdc, 0.0, 1.0, circle(0.0));
    assert_invalid(run(explicit(WHOLE).sweeps(0)), "sweeps", "= 0");
    assert_invalid(run(explicit(WHOLE).sweeps(usize::MAX)), "sweeps", "limit");
    assert_invalid(run(explicit(WHOLE).steps(0)), "steps", "= 0");
    assert_invalid(run(explicit(WHOLE).tolerance(f64::NAN)), "tolerance", "NaN");
    assert_invalid(
        run(explicit(WHOLE).relative_tolerance(-1.0)),
        "relative_tolerance",
        "-1",
    );
    assert_invalid(explicit(WHOLE).sweeps(0).profile(), "sweeps", "= 0");

    let radau = || rule(Nodes::RadauRight, 3);
    let implicit_method = ExplicitSweeper::new(Sdirk2.tableau().clone(), WHOLE, radau());
    assert_invalid(Sdc::new(implicit_method).profile(), "tableau", "explicit");
    let newton = || Newton::new(WHOLE).max_iterations(0);
    let sweeper = ImexSweeper::new(Split::new(WHOLE, newton()), radau(), QDelta::Lu)?;
    assert_invalid(Sdc::new(sweeper).profile(), "max_iterations", "= 0");
    let sweeper = DiagonalizedSweeper::new(newton(), radau())?;
    assert_invalid(Sdc::new(sweeper).profile(), "max_iterations", "= 0");
    let sweeper = ImplicitSweeper::new(newton(), radau(), QDelta::Lu)?;
    assert_invalid(Sdc::new(sweeper).profile(), "max_iterations", "= 0");
    let flexible = DiagonalizedSweeper::inexact(Newton::new(WHOLE), radau(), QDelta::MinSrFlex);
    assert_invalid(flexible, "q_delta", "every sweep");
    assert_invalid(
        DiagonalizedSweeper::new(Heat::new(7, 1.0)?, radau()),
        "problem",
        "Jacobian",
    );
    Ok(())
}

#[test]
fn a_missed_tolerance_says_why() -> Outcome {
    let few = advanced(
        explicit(WHOLE).sweeps(2).tolerance(1e-12),
        1.0,
        2.0,
        circle(1.0),
    );
    assert!(
        matches!(few, Err(Error::NotConverged { time: 1.0, iterations: 2, change, .. }) if change > 1e-12)
    );

    let heat = Heat::new(63, 100.0)?;
    let run = |q_delta, tolerance| -> Result<_, Error> {
        let sweeper = ImplicitSweeper::new(heat.clone(), rule(Nodes::RadauRight, 3), q_delta)?;
        advanced(
            Sdc::new(sweeper).tolerance(tolerance),
            1.0,
            1.1,
            heat.initial_value(),
        )
    };
    for growing in [QDelta::MinSrNs, QDelta::DiagonalOfQ, QDelta::ExplicitEuler] {
        let error = run(growing, 1e-8).unwrap_err();
        assert!(
            matches!(error, Error::Diverged { time: 1.0, residual, .. } if residual > 1.0),
            "{error}"
        );
    }
    let error = run(QDelta::Lu, 1e-20).unwrap_err();
    assert!(
        matches!(error, Error::Stagnated { time: 1.0, residual, .. } if residual < 1e-10),
        "{error}"
    );
    Ok(())
}

#[test]
fn nothing_that_is_not_finite_is_a_success() {
    let late_nan: Rhs<Pair> = |t, _u, du| *du = [1.0, (0.55 - t).sqrt()];
    for sdc in [
        explicit(late_nan).sweeps(3),
        explicit(late_nan).tolerance(1e-3),
    ] {
        let error = advanced(sdc.steps(10), 0.0, 1.0, [0.0; 2]).unwrap_err();
        assert!(
            matches!(error, Error::NonFinite { time, .. } if (0.5..0.61).contains(&time)),
            "{error}"
        );
    }
    let error = advanced(explicit(WHOLE), 0.0, 1.0, [f64::INFINITY, 0.0]).unwrap_err();
    assert!(
        matches!(error, Error::NonFinite { time: 0.0, .. }),
        "{error}"
    );
}

#[test]
fn the_earliest_failed_solve_is_reported_on_any_threads() -> Outcome {
    let failing = with_solver(WHOLE, |t: f64, _h: f64, b: &Pair, u: &mut Pair| {
        // The later nodes fail sooner.
        std::thread::sleep(std::time::Duration::from_secs_f64(0.005 * (1.0 - t)));
        *u = *b;
        if t > 0.3 {
            Err("no solution".into())
        } else {
            Ok(())
        }
    });
    let radau = rule(Nodes::RadauRight, 4);
    let sdc = Sdc::new(ImplicitSweeper::new(
        failing,
        radau.clone(),
        QDelta::MinSrS,
    )?);
    for threads in [1, 4] {
        let error =
            on_threads(threads, || advanced(sdc.clone(), 0.0, 1.0, circle(0.0))).unwrap_err();
        assert!(
            matches!(error, Error::User { time, .. } if time == radau.nodes()[1]),
            "{error}"
        );
    }

    let blow_up: Rhs<Pair> = |_t, u, du| *du = [u[0] * u[0] + 1.0, 0.0];
    let sdc = Sdc::new(ImplicitSweeper::new(
        Newton::new(blow_up),
        radau,
        QDelta::Lu,
    )?);
    let error = advanced(sdc.sweeps(3), 0.0, 10.0, [5.0, 0.0]).unwrap_err();
    assert!(
        matches!(error, Error::SolveFailed { residual, .. } if residual > 0.0),
        "{error}"
    );
    Ok(())
}

#[test]
fn a_slope_of_another_length_is_an_error() {
    let resizing = |_t: f64, _u: &Vec<f64>, du: &mut Vec<f64>| *du = vec![0.0; 3];
    let sdc = Sdc::new(ExplicitSweeper::new(
        Euler,
        resizing,
        rule(Nodes::Lobatto, 3),
    ));
    let error = advanced(sdc, 0.0, 1.0, vec![1.0; 5]).unwrap_err();
    assert!(
        matches!(
            error,
            Error::DimensionMismatch {
                expected: 5,
                found: 3,
                ..
            }
        ),
        "{error}"
    );
}

#[test]
fn a_solve_of_another_length_is_an_error() -> Outcome {
    let decay = |_t: f64, u: &Vec<f64>, du: &mut Vec<f64>| du.set_combination((-1.0, u), []);
    let resizing = with_solver(
        decay,
        |_t: f64, _h: f64, _b: &Vec<f64>, u: &mut Vec<f64>| {
            *u = vec![0.0; 3];
            Ok(())
        },
    );
    for q_delta in [QDelta::Lu, QDelta::MinSrS] {
        let sweeper = ImplicitSweeper::new(resizing.clone(), rule(Nodes::RadauRight, 2), q_delta)?;
        let error = advanced(Sdc::new(sweeper).sweeps(2), 0.0, 1.0, vec![1.0; 5]).unwrap_err();
        assert!(
            matches!(
                error,
                Error::DimensionMismatch {
                    expected: 5,
                    found: 3,
                    ..
                }
            ),
            "{error}"
        );
    }
    Ok(())
}
