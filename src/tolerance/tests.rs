//! The formulas of the tolerances, on numbers that can be checked by eye.

use approx::assert_relative_eq;
use num_complex::Complex64;

use super::*;

const DEFAULT: f64 = 0.125;

fn set(absolute: Option<f64>, relative: Option<f64>) -> Tolerance {
    Tolerance {
        absolute: absolute.map_or(Absolute::Unset, Absolute::Common),
        relative,
    }
}

fn each<S: State>(tolerances: &S, relative: Option<f64>) -> Tolerance {
    let mut tolerance = set(None, relative);
    tolerance.set_components(tolerances);
    tolerance
}

#[test]
fn each_combination_of_settings_has_its_meaning() {
    let round_off = ROUND_OFF * f64::EPSILON;
    // The relative tolerance in force, the accuracy, and whether round-off is asked for.
    for (tolerance, expected) in [
        (set(None, None), (DEFAULT, f64::EPSILON.sqrt(), false)),
        (set(Some(1e-3), None), (0.0, 1e-3, false)),
        (set(Some(1e-3), Some(0.0)), (0.0, 1e-3, false)),
        (set(Some(1e-3), Some(1e-5)), (1e-5, 1e-5, false)),
        (set(Some(0.0), Some(1e-5)), (1e-5, 1e-5, false)),
        (set(Some(0.0), None), (round_off, 0.0, true)),
        (set(None, Some(0.0)), (round_off, 0.0, true)),
        (each(&[1e-2, 1e-4], None), (0.0, 1e-4, false)),
        (each(&[1e-2, 0.0], None), (round_off, 0.0, false)),
        (each(&[0.0, 0.0], None), (round_off, 0.0, true)),
    ] {
        let found = (
            tolerance.norm(DEFAULT, &[1.0; 2]).unwrap().relative,
            tolerance.accuracy::<f64>(),
            tolerance.asks_for_round_off(),
        );
        assert_eq!(found, expected, "{tolerance:?}");
    }
}

#[test]
fn a_complex_unknown_is_measured_by_its_larger_part() {
    let z = Complex64::new;
    let u = [z(1.0, -2.0), z(-40.0, 30.0), z(0.0, 600.0), z(8e3, 0.0)];
    let components = Components::of(&u).unwrap();
    let sizes: Vec<f64> = components
        .indices()
        .map(|i| components.size(&u, i))
        .collect();
    assert_eq!(sizes, [2.0, 40.0, 600.0, 8e3]);
    assert_eq!((components.reals(3), components.index_of(5)), (6..8, 2));
    let tolerance = each(&[z(0.0, 1.0), z(2.0, 0.0), z(3.0, 1.0), z(0.0, 0.0)], None);
    assert_eq!(tolerance.each(), [1.0, 2.0, 3.0, 0.0]);
}

#[test]
fn a_system_weighs_each_unknown_and_a_field_the_whole() {
    let tolerance = each(&[1.0, 3.0], Some(0.5));
    let (before, after) = ([2.0, -10.0], [-6.0, 4.0]);
    // The weights are 1 + 3 and 3 + 5.
    let norm = tolerance.norm(DEFAULT, &before).unwrap();
    assert_eq!(norm.max(&[4.0, -56.0], [&before, &after]), 7.0);
    assert_eq!(norm.rms(&[4.0, -56.0], [&before, &after]), 5.0);

    let (mut field, mut error) = (vec![1e-9; 101], vec![0.0; 101]);
    (field[0], error[1]) = (-6.0, 20.0);
    for (relative, expected) in [(Some(0.5), 4.0), (None, 10.0)] {
        let tolerance = set(Some(2.0), relative);
        let norm = tolerance.norm(DEFAULT, &field).unwrap();
        assert_eq!(norm.max(&error, [&field]), expected);
    }
}

#[test]
fn uncertainty_is_the_response_to_the_tolerance_or_a_multiple_of_round_off() {
    const NOISE: f64 = 1e-12;
    // A smooth result, one of an exact unknown, a noisy one, and one that is nothing but noise.
    let g = |side: f64, u: &[f64; 4], out: &mut [f64; 4]| {
        let noise = if side == 0.0 { NOISE } else { 0.0 };
        *out = [5.0 * u[0], u[1], 1.0 + noise, noise];
        Ok(())
    };
    for relative in [1e-4, 1e-9] {
        let (u, mut work) = ([2.0, 3.0, 1.0, 1.0], [[0.0; 4]; 4]);
        uncertainty((&u, relative), |index| index == 1, g, work.each_mut()).unwrap();
        let [smooth, exact, noisy, pure] = work[0];
        assert_relative_eq!(smooth, 10.0 * relative, max_relative = 1e-4);
        assert_eq!(exact, 0.0);
        assert!((8.0..16.0).contains(&(noisy / NOISE)) && (8e3..2e4).contains(&(pure / NOISE)));
    }
}
