//! Polynomial transfers.

use std::f64::consts::{PI, TAU};

use paratime::prelude::*;
use paratime::space::GridAxis::{self, Cells, Interior, Periodic, PeriodicCells, WithEnds};
use paratime::space::{LinearTransfer, PeriodicGrid, PolynomialTransfer, Transfer};

use crate::{Outcome, assert_close, assert_refused, distance, rough};

/// The points of an axis of length 1.
fn positions(axis: GridAxis) -> Vec<f64> {
    let (count, first, length) = match axis {
        Periodic(n) => (n, 0.0, n),
        PeriodicCells(n) | Cells(n) => (n, 0.5, n),
        WithEnds(n) => (n, 0.0, n - 1),
        Interior(n) => (n, 1.0, n + 1),
        _ => unreachable!(),
    };
    (0..count)
        .map(|i| (i as f64 + first) / length as f64)
        .collect()
}

/// A smooth function that suits the axis, at its points.
fn smooth(axis: GridAxis) -> Vec<f64> {
    let value = |x: f64| match axis {
        Periodic(_) | PeriodicCells(_) => (TAU * x + 1.0).sin(),
        Interior(_) => (PI * x).sin() * (3.0 * x).exp(),
        _ => (4.0 * x).exp(),
    };
    positions(axis).into_iter().map(value).collect()
}

/// Each kind of axis, with this many spacings.
fn kinds(n: usize) -> [GridAxis; 5] {
    [
        Periodic(n),
        PeriodicCells(n),
        WithEnds(n + 1),
        Interior(n - 1),
        Cells(n),
    ]
}

fn lifted(
    transfer: &mut impl Transfer<Vec<f64>>,
    coarse: &Vec<f64>,
    len: usize,
) -> Outcome<Vec<f64>> {
    let mut fine = rough(len);
    transfer.interpolate(coarse, &mut fine).map(|()| fine)
}

#[test]
fn interpolation_has_its_order_and_full_weighting_order_two() -> Outcome {
    for (kind, order, ratio) in (0..5).flat_map(|kind| {
        [
            (kind, 1, 2),
            (kind, 2, 2),
            (kind, 3, 4),
            (kind, 4, 3),
            (kind, 6, 2),
        ]
    }) {
        let errors = |n: usize| -> Outcome<[f64; 2]> {
            let (coarse, fine) = (kinds(n)[kind], kinds(ratio * n)[kind]);
            let mut transfer = PolynomialTransfer::new([coarse], [fine], order)?;
            let (coarse, fine) = (smooth(coarse), smooth(fine));
            let up = distance(&lifted(&mut transfer, &coarse, fine.len())?, &fine);
            Ok([up, distance(&transfer.coarsen(&fine)?, &coarse)])
        };
        let (wide, narrow) = (errors(64)?, errors(128)?);
        let [up, down] = [0, 1].map(|way| (wide[way] / narrow[way]).log2());
        assert!(
            (up - order as f64).abs() < 0.2 && (down - 2.0).abs() < 0.1,
            "{kind}, {order}: {up}, {down}"
        );
    }
    Ok(())
}

#[test]
fn the_weights_are_those_of_the_textbook() -> Outcome {
    let spike = |len: usize, at: usize| (0..len).map(|i| f64::from(i == at)).collect::<Vec<_>>();
    let mut cubic = PolynomialTransfer::new([Periodic(4)], [Periodic(8)], 4)?;
    let right = [16.0, 9.0, 0.0, -1.0, 0.0, -1.0, 0.0, 9.0].map(|w| w / 16.0);
    assert_close(
        &lifted(&mut cubic, &spike(4, 0), 8)?,
        &right.to_vec(),
        1e-15,
    );
    assert_eq!(cubic.coarsen(&spike(8, 7))?, [0.25, 0.0, 0.0, 0.25]);
    assert_eq!(cubic.injection().coarsen(&spike(8, 2))?, spike(4, 1));
    let mut bounded = PolynomialTransfer::new([WithEnds(3)], [WithEnds(5)], 6)?;
    assert_eq!(
        bounded.coarsen(&vec![1.0, 4.0, 0.0, 8.0, 7.0])?,
        [1.0, 3.0, 7.0]
    );
    assert_close(
        &lifted(&mut bounded, &vec![0.0, 4.0, 16.0], 5)?,
        &vec![0.0, 1.0, 4.0, 9.0, 16.0],
        1e-14,
    );
    let mut cells = PolynomialTransfer::new([Cells(2)], [Cells(3)], 2)?;
    assert_close(
        &cells.coarsen(&vec![3.0, 6.0, 0.0])?,
        &vec![4.0, 2.0],
        1e-15,
    );

    let [coarse, fine] = [[3, 4], [9, 8]].map(|shape| PeriodicGrid::plane(shape, [1.0; 2]));
    let mut linear = LinearTransfer::new(&coarse?, &fine?)?;
    let mut same =
        PolynomialTransfer::new([3, 4].map(Periodic), [9, 8].map(Periodic), 2)?.injection();
    assert_close(
        &lifted(&mut same, &rough(24), 144)?,
        &lifted(&mut linear, &rough(24), 144)?,
        1e-15,
    );
    assert_eq!(same.coarsen(&rough(144))?, linear.coarsen(&rough(144))?);
    Ok(())
}

#[test]
fn polynomials_pass_exactly_between_unnested_boxes_field_by_field() -> Outcome {
    let fields = |grid: [GridAxis; 3]| {
        let [xs, ys, zs] = grid.map(positions);
        let mut values = Vec::new();
        for (field, z) in [1.0, -2.0]
            .into_iter()
            .flat_map(|field| zs.iter().map(move |z| (field, z)))
        {
            for y in &ys {
                values.extend(
                    xs.iter()
                        .map(|x| (field + x * x * x - x * z * z * z) * y * (1.0 - y) * (y + 2.0)),
                );
            }
        }
        values
    };
    let coarse = [WithEnds(5), Interior(3), Cells(4)];
    for fine in [
        [WithEnds(9), Interior(7), Cells(8)],
        [WithEnds(8), Interior(3), Cells(11)],
    ] {
        let mut transfer = PolynomialTransfer::new(coarse, fine, 4)?.injection();
        let (coarse, fine) = (fields(coarse), fields(fine));
        assert_close(&lifted(&mut transfer, &coarse, fine.len())?, &fine, 1e-14);
        assert_close(&transfer.coarsen(&fine)?, &coarse, 1e-14);
        let (mut coarse, mut fine) = (coarse, fine);
        let allocations = allocation_counter::measure(|| {
            transfer.restrict(&fine, &mut coarse).unwrap();
            transfer.interpolate(&coarse, &mut fine).unwrap();
        });
        assert_eq!(allocations.count_total, 0);
    }
    Ok(())
}

#[test]
fn bad_grids_and_states_are_refused() -> Outcome {
    let build = |coarse, fine, order| PolynomialTransfer::new([coarse], [fine], order);
    for order in [0, 17] {
        assert_refused(build(Cells(2), Cells(4), order), "order");
    }
    for (coarse, fine) in [
        (Cells(2), Periodic(4)),
        (Cells(5), Cells(4)),
        (Interior(0), Interior(1)),
        (WithEnds(1), WithEnds(3)),
    ] {
        assert_refused(build(coarse, fine, 2), "coarse axis");
    }
    assert_refused(build(Cells(2), Cells(usize::MAX), 2), "limit");
    let mut transfer = build(Periodic(1), Periodic(4), 6)?;
    assert_refused(transfer.coarsen(&rough(6)), "whole fields");
    assert_refused(
        transfer.interpolate(&rough(2), &mut rough(4)),
        "coarse state length",
    );
    assert_close(&lifted(&mut transfer, &vec![3.0], 4)?, &vec![3.0; 4], 1e-14);
    Ok(())
}

/// The advection case of pySDC's PFASST tutorial: sin 4πx on 128 and 64 points, with differences of
/// order four, three Radau nodes and 16 steps at once. Each row ends with what pySDC 5.9 gave for it,
/// with interpolation of order six and full weighting: the error, and the mean sweeps of a step.
#[test]
fn sixth_order_interpolation_makes_pfasst_converge_on_advection() -> Outcome {
    let (upwind, centered) = (
        [-1.0, 6.0, -18.0, 10.0, 3.0, 0.0],
        [0.0, 1.0, -8.0, 0.0, 8.0, -1.0],
    );
    let points = positions(Periodic(128));
    let wave: Vec<f64> = points.iter().map(|x| (2.0 * TAU * x).sin()).collect();
    for (stencil, q_delta, error, peer_sweeps) in [
        (upwind, QDelta::Lu, 5.0714e-4, 10.0),
        (upwind, QDelta::ImplicitEuler, 5.0714e-4, 9.44),
        (centered, QDelta::Lu, 5.1364e-4, 14.75),
        (centered, QDelta::ImplicitEuler, 5.1364e-4, 13.19),
    ] {
        let advection = move |_: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
            let n = u.len();
            for (i, du) in du.iter_mut().enumerate() {
                let terms = (0..6).map(|k| stencil[k] * u[(i + n + k - 3) % n]);
                *du = -(n as f64) / 12.0 * terms.sum::<f64>();
            }
        };
        let rule = Collocation::new(Nodes::RadauRight, 3)?;
        let sweeper = ImplicitSweeper::new(Newton::new(advection).linear(), rule, q_delta)?;
        let sweeps = |order: usize| -> Outcome<f64> {
            let transfer = PolynomialTransfer::new([Periodic(64)], [Periodic(128)], order)?;
            let solution = PararealSdc::new(sweeper.clone(), sweeper.clone())
                .transfer(transfer)
                .tolerance(1e-9)
                .solve(&TimeGrid::uniform(0.0, 1.0, 16)?, wave.clone())?;
            assert!((distance(solution.end(), &wave) - error).abs() < 2e-8);
            Ok(solution.work().fine as f64 / 16.0)
        };
        let (sixth, second) = (sweeps(6)?, sweeps(2)?);
        assert!(
            sixth < 1.1 * peer_sweeps && sixth < second,
            "{sixth}, {second}"
        );
    }
    Ok(())
}
