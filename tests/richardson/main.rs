//! Parareal-Richardson, and the analysis module.

mod analysis;
mod case;
mod iteration;

type Outcome<T = ()> = Result<T, paratime::Error>;

#[track_caller]
fn assert_near(found: f64, expected: f64, relative: f64) {
    let is_near = (found - expected).abs() <= relative * expected.abs();
    assert!(
        is_near,
        "{found:e} is not within {relative:e} of {expected:e}"
    );
}

#[track_caller]
fn assert_refused<T, E: std::fmt::Display>(result: Result<T, E>, words: &str) {
    let message = result.err().expect("an error").to_string();
    assert!(message.contains(words), "{message}");
}

/// The eigenvalues of the heat problem of Wu, Shi and Huang (2009), times the length of a slice.
fn heat_spectrum() -> Outcome<Vec<f64>> {
    let eigenvalues = paratime::models::ForcedHeat::new(39)?.eigenvalues();
    Ok(eigenvalues.iter().map(|lambda| 0.1 * lambda).collect())
}
