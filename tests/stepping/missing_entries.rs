//! A band that leaves out entries of the Jacobian.

use paratime::check;
use paratime::prelude::*;

use crate::{Rhs, advanced, distance, refused};

/// Diffusion on a ring, whose two ends are coupled by the share `wrap` of the other couplings.
fn ring(wrap: f64) -> impl Fn(f64, &Vec<f64>, &mut Vec<f64>) + Sync {
    move |_, u, du| {
        let n = u.len();
        let flux = |i: usize| (u[(i + 1) % n] - u[i]) * if i + 1 == n { wrap } else { 1.0 };
        (0..n).for_each(|i| {
            du[i] = (n * n) as f64 * (flux(i) - flux((i + n - 1) % n)) - u[i].powi(3)
        });
    }
}

#[test]
fn a_band_without_the_periodic_wrap_is_right_or_names_the_entry() -> Result<(), Error> {
    let (f, weak): (Rhs, Rhs) = (&ring(1.0), &ring(1e-6));
    let mut named = 0;
    for n in [63, 64, 200] {
        let u: Vec<f64> = (0..n)
            .map(|i| 2.0 + (f64::from(i) / f64::from(n) * 6.0).sin())
            .collect();
        let entries = [format!("(0, {})", n - 1), format!("({}, 0)", n - 1)];
        let names_entry = |error: &Error| {
            entries
                .iter()
                .any(|entry| error.to_string().contains(entry))
        };
        let error = check::jacobian(&mut Newton::new(f).banded(1, 1), 0.0, &u).unwrap_err();
        assert!(
            matches!(error, Error::BrokenLaw { .. }) && names_entry(&error),
            "{error}"
        );
        for (f, must_work) in [(f, false), (weak, true)] {
            let [full, banded] = [Newton::new(f), Newton::new(f).banded(1, 1)].map(|problem| {
                let radau = AdaptiveRadau::new(problem.clone(), 3)
                    .unwrap()
                    .max_steps(2000);
                [
                    Dirk::new(BackwardEuler, problem).steps(5).boxed(),
                    radau.relative_tolerance(1e-5).boxed(),
                ]
            });
            for (full, mut banded) in full.into_iter().zip(banded) {
                let mut found = u.clone();
                match banded.propagate(0.0, 1.0, &mut found) {
                    Ok(()) => {
                        assert!(distance(&found, &advanced(full, 0.0, 1.0, u.clone())) < 1e-4)
                    }
                    Err(error) => {
                        assert!(
                            !must_work
                                && names_entry(&error)
                                && error.to_string().contains("pattern"),
                            "{error}"
                        );
                        named += 1;
                    }
                }
            }
        }
    }
    assert!(named >= 4, "{named}");
    Ok(())
}

#[test]
fn diagonalised_sweeps_name_the_entry_with_or_without_a_residual() -> Result<(), Error> {
    let f: Rhs = &ring(1.0);
    let rule = Collocation::new(Nodes::RadauRight, 3)?;
    let sdc = Sdc::new(DiagonalizedSweeper::new(Newton::new(f).banded(1, 1), rule)?);
    for mut sdc in [sdc.clone(), sdc.sweeps(2)] {
        let mut u = (0..64).map(|i| f64::from(i).sin()).collect();
        assert_eq!(refused(sdc.propagate(0.0, 0.1, &mut u)), "pattern");
    }
    Ok(())
}

#[test]
fn updates_that_a_stiff_missing_entry_makes_tiny_do_not_pass_for_converged() -> Result<(), Error> {
    // The mean decays like exp(−t), but under the band's matrix it hardly moves.
    let (n, stiffness) = (20, 1e11);
    let f: Rhs = &move |_, u, du| {
        (0..n).for_each(|i| {
            du[i] = stiffness * (u[(i + 1) % n] - 2.0 * u[i] + u[(i + n - 1) % n]) - u[i]
        });
    };
    let plain = Newton::new(f).banded(1, 1);
    let identity = Mass::from_entries(n, (0..n).map(|i| (i, i, 1.0)))?;
    for problem in [plain.clone(), plain.mass(identity)] {
        let radau = AdaptiveRadau::new(problem.clone(), 3)?
            .tolerance(1e-5)
            .boxed();
        for mut method in [radau, Dirk::new(Sdirk4, problem.tolerance(1e-6)).boxed()] {
            assert_eq!(
                refused(method.propagate(0.0, 1.0, &mut vec![1.0; n])),
                "pattern"
            );
        }
    }
    Ok(())
}
