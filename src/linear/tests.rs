//! Guards and fallbacks, whose faults Newton's iteration would hide at the cost of time.

use approx::assert_relative_eq;
use num_complex::Complex64;

use super::Mass;
use super::entry::Entry;

#[test]
fn a_complex_inverse_neither_overflows_nor_vanishes() {
    for scale in [1e-200, 1.0, 1e200] {
        let z = Complex64::new(3.0, -4.0) * scale;
        assert_relative_eq!(z.size() / scale, 7.0);
        assert!((z.inverse() * scale - Complex64::new(0.12, 0.16)).norm() < 1e-15);
    }
}

#[test]
fn a_residual_is_explained_only_by_errors_within_the_tolerance() {
    // 2 x′ = 0 and the constraint 0 = 1e6 (y − 3). Errors of 1e-6 are worth 2e-6, and about h.
    let mass = Mass::from_entries(2, [(0, 0, 2.0)]).unwrap();
    let explains = |mut residual: [f64; 2]| {
        let f = &mut |u: &[f64; 2], slope: &mut [f64; 2]| {
            *slope = [0.0, 1e6 * (u[1] - 3.0)];
            Ok(())
        };
        let (work, point) = (
            [&mut residual, &mut [0.0; 2], &mut [0.0; 2]],
            [&[1.0, 3.001], &[0.0, 1e3]],
        );
        mass.explains(f, (0.01, &|_| 1e-6), point, work)
    };
    assert!(explains([-1.9e-6, 0.0]) && explains([0.0, 0.01]));
    assert!(!explains([2.1e-6, 0.0]) && !explains([0.0, -0.05]));
}
