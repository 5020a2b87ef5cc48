//! Each checker names the law that a faulty input breaks.

use paratime::check;
use paratime::models::{Hires, Robertson};
use paratime::prelude::*;

use crate::{diffusion, wave};

#[track_caller]
fn assert_breaks<T: std::fmt::Debug>(result: Result<T, Error>, words: &str) {
    let error = result.unwrap_err();
    assert!(matches!(error, Error::BrokenLaw { .. }));
    assert!(error.to_string().contains(words), "{error}");
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    ScaleSkipsField,
    SumSkipsField,
    SumIgnoresFactor,
    NormSkipsField,
    NormIsSigned,
    NormDropsNan,
    CopySkipsField,
}

#[derive(Clone)]
struct Faulty(f64, f64, Fault);

impl State for Faulty {
    fn dimension(&self) -> usize {
        2
    }
    fn scale_by(&mut self, a: f64) {
        self.0 *= a;
        self.1 *= if self.2 == Fault::ScaleSkipsField {
            1.0
        } else {
            a
        };
    }
    fn add_scaled(&mut self, a: f64, x: &Self) {
        self.0 += a * x.0;
        self.1 += match self.2 {
            Fault::SumSkipsField => 0.0,
            Fault::SumIgnoresFactor => x.1,
            _ => a * x.1,
        };
    }
    fn max_norm(&self) -> f64 {
        match self.2 {
            Fault::NormSkipsField => self.0.abs(),
            Fault::NormIsSigned => self.0.max(self.1),
            Fault::NormDropsNan => self.0.abs().max(self.1.abs()),
            _ => [self.0, self.1].max_norm(),
        }
    }
    fn set_to(&mut self, x: &Self) {
        self.0 = x.0;
        if self.2 != Fault::CopySkipsField {
            self.1 = x.1;
        }
    }
}

#[test]
fn faulty_states_are_caught() {
    let with = |fault| check::state(&[Faulty(1.0, 0.9, fault), Faulty(0.0, 3.0, fault)]);
    with(Fault::None).unwrap();
    assert_breaks(with(Fault::ScaleSkipsField), "scale_by(0)");
    assert_breaks(with(Fault::SumSkipsField), "add_scaled(-1, x)");
    assert_breaks(with(Fault::SumIgnoresFactor), "add_scaled(-1, x)");
    assert_breaks(with(Fault::NormSkipsField), "nonzero state");
    assert_breaks(with(Fault::NormIsSigned), "|a| max_norm(x)");
    assert_breaks(with(Fault::NormDropsNan), "NaN");
    assert_breaks(with(Fault::CopySkipsField), "set_to");
    assert_eq!(crate::refused(check::state(&[1.0])), "samples");
}

#[test]
fn a_wrong_fixed_length_is_caught() {
    #[derive(Clone)]
    struct Claimed<const N: usize>([f64; 3]);

    impl<const N: usize> Flat for Claimed<N> {
        type Scalar = f64;
        const LEN: Option<usize> = Some(N);
        fn scalars(&self) -> &[f64] {
            &self.0
        }
        fn scalars_mut(&mut self) -> &mut [f64] {
            &mut self.0
        }
    }

    let samples = [[1.0, 2.0, 3.0], [0.0, -1.0, 0.5]];
    assert_breaks(check::state(&samples.map(Claimed::<2>)), "whole state");
    check::state(&samples.map(Claimed::<3>)).unwrap();
    assert_breaks(
        check::state(&samples.map(Claimed::<4>)),
        "there are FIXED_LEN",
    );
}

#[test]
fn a_step_size_kept_from_another_call_is_caught() {
    let mut shortest = f64::INFINITY;
    let sticky = from_fn(move |t0: f64, t1: f64, u: &mut f64| {
        shortest = shortest.min(t1 - t0);
        let decay = |_: f64, u: &f64, du: &mut f64| *du = -u;
        Ok(RungeKutta::new(Euler, decay)
            .step_size(shortest)
            .propagate(t0, t1, u)?)
    });
    assert_breaks(check::repeatable(&sticky, 0.0, 0.5, &1.0), "earlier calls");
}

#[test]
fn the_measured_order_shows_a_stage_at_the_wrong_time() {
    let f = |t: f64, u: f64| t.cos() - u * u;
    let midpoint = |offset: f64| {
        from_fn(move |t0: f64, t1: f64, u: &mut f64| {
            let h = t1 - t0;
            *u += h * f(t0 + offset * h, *u + 0.5 * h * f(t0, *u));
            Ok(())
        })
    };
    assert!((check::order(&mut midpoint(0.5), 0.0, 2.0, &1.0, 2).unwrap() - 2.0).abs() < 0.05);
    assert_breaks(
        check::order(&mut midpoint(0.0), 0.0, 2.0, &1.0, 2),
        "measured order is 1.0",
    );
    assert_breaks(
        check::order(&mut midpoint(0.5), 0.0, 1e-9, &1.0, 2),
        "round-off",
    );
    // Its long steps overflow.
    let mut unstable = RungeKutta::new(Rk4, diffusion(3.0));
    assert!((check::order(&mut unstable, 0.0, 0.1, &wave(9), 4).unwrap() - 4.0).abs() < 0.3);
}

#[test]
fn right_jacobians_pass_and_wrong_entries_are_named() {
    let with_slip = |slip: f64| {
        Newton::new(Hires).jacobian(move |_, u, j| {
            let rows = Hires.jacobian(u);
            (0..64).for_each(|n| j[(n / 8, n % 8)] = rows[n / 8][n % 8]);
            j[(2, 4)] *= slip;
        })
    };
    for u in [Hires.initial_value(), [0.3; 8]] {
        check::jacobian(&mut with_slip(1.0), 0.0, &u).unwrap();
        assert_breaks(
            check::jacobian(&mut with_slip(1.01), 0.0, &u),
            "entry (2, 4)",
        );
    }
    for u in [Robertson.initial_value(), [0.7, 1e-5, 0.3]] {
        check::jacobian(&mut Newton::new(Robertson), 0.0, &u).unwrap();
    }
    let new = || Newton::new(diffusion(3.0));
    for u in [wave(63), wave(1500)] {
        check::jacobian(&mut new().banded(1, 1), 0.0, &u).unwrap();
        check::jacobian(&mut new().gmres(), 0.0, &u).unwrap();
        assert_breaks(check::jacobian(&mut new().banded(0, 1), 0.0, &u), "entry (");
    }
}
