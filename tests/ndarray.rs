//! ndarray arrays as states, in any memory order.

use paratime::check;
use paratime::ndarray::{Array2, ArrayD, Axis, IxDyn, ShapeBuilder, Slice};
use paratime::num_complex::Complex32;
use paratime::prelude::*;

fn advanced<S>(mut propagator: impl Propagator<S>, t0: f64, t1: f64, mut u: S) -> S {
    propagator.propagate(t0, t1, &mut u).unwrap();
    u
}

/// The same 2 by 3 values by rows, by columns, with gaps, and with a negative stride.
fn layouts(seed: f64) -> [Array2<f64>; 4] {
    let value = |(i, j): (usize, usize)| (seed + (3 * i + j) as f64).sin();
    let mut gapped = Array2::from_shape_fn((2, 6), |(i, j)| match j % 2 {
        0 => value((i, j / 2)),
        _ => f64::NAN,
    });
    gapped.slice_axis_inplace(Axis(1), Slice::new(0, None, 2));
    let mut reversed = Array2::from_shape_fn((2, 3), |(i, j)| value((1 - i, j)));
    reversed.invert_axis(Axis(0));
    let by_columns = Array2::from_shape_fn((2, 3).f(), value);
    [
        Array2::from_shape_fn((2, 3), value),
        by_columns,
        gapped,
        reversed,
    ]
}

fn decay(_t: f64, u: &Array2<f64>, du: &mut Array2<f64>) {
    du.zip_mut_with(u, |du, u| *du = -u * u * u);
}

#[test]
fn arrays_are_lawful_in_any_mix_of_layouts() -> Result<(), Error> {
    for x in layouts(0.3) {
        for y in layouts(1.7) {
            check::state(&[x.clone(), y])?;
        }
    }
    let complex = |seed: f32| {
        ArrayD::from_shape_fn(IxDyn(&[2, 1, 3]), |i| Complex32::cis(seed + i[2] as f32))
    };
    check::state(&[complex(0.2), complex(1.0)])
}

#[test]
fn every_layout_has_the_bits_of_a_vector_and_steps_without_allocating() {
    let on_vectors =
        |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| *du = u.iter().map(|u| -u * u * u).collect();
    let flattened = |u: &Array2<f64>| u.iter().copied().collect::<Vec<_>>();
    let mut method = RungeKutta::new(Rk4, decay).steps(9);
    for mut u in layouts(0.3) {
        let expected = advanced(
            RungeKutta::new(Rk4, on_vectors).steps(9),
            0.0,
            1.0,
            flattened(&u),
        );
        assert_eq!(
            flattened(&advanced(&mut method, 0.0, 1.0, u.clone())),
            expected
        );
        let counted = allocation_counter::measure(|| method.propagate(0.0, 1.0, &mut u).unwrap());
        assert_eq!(counted.count_total, 0);
    }
}

#[test]
fn parareal_with_adaptive_steps_reaches_the_closed_form() -> Result<(), Error> {
    let fine = AdaptiveRungeKutta::new(Dopri5, decay).tolerance(1e-12);
    let driver = Parareal::new(RungeKutta::new(Rk4, decay), fine).tolerance(1e-10);
    for u in layouts(0.3) {
        let exact = u.mapv(|u| u / (1.0 + 4.0 * u * u).sqrt());
        let solution = driver.solve(&TimeGrid::uniform(0.0, 2.0, 16)?, u)?;
        assert!((solution.end() - &exact).max_norm() < 1e-10);
    }
    Ok(())
}

#[test]
fn a_slope_of_another_shape_is_an_error() {
    let transposed = |_: f64, u: &Array2<f64>, du: &mut Array2<f64>| *du = u.t().to_owned();
    let result = RungeKutta::new(Euler, transposed).propagate(0.0, 1.0, &mut Array2::ones((2, 3)));
    assert!(matches!(result, Err(Error::DimensionMismatch { .. })));
}

#[test]
fn the_memory_order_of_an_earlier_call_changes_nothing() {
    fn in_memory_order(_t: f64, u: &Array2<f64>, du: &mut Array2<f64>) {
        let (u, du) = (u.as_slice_memory_order(), du.as_slice_memory_order_mut());
        (du.unwrap().iter_mut().zip(u.unwrap())).for_each(|(du, u)| *du = -u * u * u);
    }
    let new = || {
        let rule = Collocation::new(Nodes::RadauRight, 2).unwrap();
        let sweeper = ImplicitSweeper::new(Newton::new(in_memory_order), rule, QDelta::Lu);
        [
            RungeKutta::new(Rk4, in_memory_order).steps(9).boxed(),
            Sdc::new(sweeper.unwrap()).steps(9).sweeps(4).boxed(),
            AdaptiveRadau::new(Newton::new(in_memory_order), 3)
                .unwrap()
                .boxed(),
        ]
    };
    let [by_rows, by_columns, _, reversed] = layouts(0.3);
    let exact = by_rows.mapv(|u| u / (1.0 + 2.0 * u * u).sqrt());
    let mut used = new();
    for u in [by_rows, by_columns, reversed] {
        for (used, fresh) in used.iter_mut().zip(new()) {
            let found = advanced(used, 0.0, 1.0, u.clone());
            assert_eq!(found, advanced(fresh, 0.0, 1.0, u.clone()));
            assert!((found - &exact).max_norm() < 1e-3);
        }
    }
}
