use std::f64::consts::{PI, TAU};

use paratime::space::*;

use crate::{Outcome, assert_close, assert_refused, distance, rough};

#[test]
fn operators_are_exact_on_a_line() -> Outcome {
    for points in [9, 16, 30, 101] {
        let grid = PeriodicGrid::line(points, 2.0)?.cell_centered();
        let (mut spectral, mut out, k) = (Spectral::new(&grid), vec![0.0; points], 4.0 * PI);
        let u = grid.sample(|[x]| 1.0 + (k * x).sin());
        spectral.derivative(0, &u, &mut out)?;
        assert_close(&out, &grid.sample(|[x]| k * (k * x).cos()), 1e-12);
        spectral.laplacian(0.5, &u, &mut out)?;
        assert_close(
            &out,
            &grid.sample(|[x]| -0.5 * k * k * (k * x).sin()),
            1e-10,
        );
        spectral.solve_helmholtz(0.1, &u, &mut out)?;
        let solution = grid.sample(|[x]| 1.0 + (k * x).sin() / (1.0 + 0.1 * k * k));
        assert_close(&out, &solution, 1e-14);
    }
    Ok(())
}

#[test]
fn operators_are_exact_on_each_field_of_a_plane() -> Outcome {
    for shape in [[8, 12], [9, 7], [6, 19]] {
        let grid = PeriodicGrid::plane(shape, [TAU, PI])?;
        let pair = |a: f64, b: f64, f: fn(f64) -> f64| {
            let first = grid.sample(|[x, y]| a * f(2.0 * x - 6.0 * y));
            [first, grid.sample(|[x, y]| b * f(x + 2.0 * y))].concat()
        };
        let u = pair(1.0, 1.0, f64::sin);
        let (mut spectral, mut out) = (Spectral::new(&grid), u.clone());
        spectral.derivative(0, &u, &mut out)?;
        assert_close(&out, &pair(2.0, 1.0, f64::cos), 1e-12);
        spectral.derivative(1, &u, &mut out)?;
        assert_close(&out, &pair(-6.0, 2.0, f64::cos), 1e-12);
        spectral.laplacian(1.0, &u, &mut out)?;
        assert_close(&out, &pair(-40.0, -5.0, f64::sin), 1e-11);
        spectral.solve_helmholtz(1.0, &u, &mut out)?;
        assert_close(&out, &pair(1.0 / 41.0, 1.0 / 6.0, f64::sin), 1e-14);
    }
    Ok(())
}

#[test]
fn the_nyquist_mode_has_no_slope_but_a_curvature() -> Outcome {
    let grid = PeriodicGrid::plane([8, 8], [TAU; 2])?;
    let (mut spectral, mut out) = (Spectral::new(&grid), vec![0.0; 64]);
    for axis in 0..2 {
        let u = grid.sample(|x| (4.0 * x[axis]).cos() * x[1 - axis].sin());
        spectral.derivative(axis, &u, &mut out)?;
        assert_close(&out, &vec![0.0; 64], 1e-14);
        spectral.laplacian(-1.0 / 17.0, &u, &mut out)?;
        assert_close(&out, &u, 1e-14);
    }
    Ok(())
}

#[test]
fn dealiasing_keeps_the_modes_below_a_third() -> Outcome {
    let grid = PeriodicGrid::plane([64, 12], [TAU; 2])?;
    let kept = |[x, y]: [f64; 2]| 1.0 + (20.0 * x - 3.0 * y).sin();
    let mut u = grid.sample(|[x, y]| kept([x, y]) + (21.0 * x).sin() + (x - 4.0 * y).cos());
    Spectral::new(&grid).dealiased().filter(&mut u)?;
    assert_close(&u, &grid.sample(kept), 1e-13);
    Ok(())
}

#[test]
fn the_smallest_grids_work() -> Outcome {
    for shape in [[1, 1], [1, 2], [2, 1], [2, 2], [1, 5]] {
        let mut grid = PeriodicGrid::plane(shape, [1.0; 2])?;
        let (u, mut out) = (vec![3.0; grid.point_count()], vec![0.0; grid.point_count()]);
        Spectral::new(&grid)
            .dealiased()
            .solve_helmholtz(1.0, &u, &mut out)?;
        assert_close(&out, &u, 1e-14);
        grid.sample_upstream(Interpolation::CatmullRom, &u, &rough(2 * u.len()), &mut out)?;
        assert_close(&out, &u, 1e-14);
    }
    Ok(())
}

#[test]
fn spectral_transfer_is_exact_for_the_modes_of_the_coarse_grid() -> Outcome {
    for (fine, coarse) in [
        ([16, 12], [8, 6]),
        ([15, 11], [8, 6]),
        ([8, 12], [8, 6]),
        ([16, 6], [8, 6]),
        ([20, 9], [9, 7]),
    ] {
        let [fine, coarse] = [fine, coarse].map(|shape| PeriodicGrid::plane(shape, [TAU; 2]));
        let (fine, coarse) = (fine?, coarse?);
        let field = |[x, y]: [f64; 2]| {
            let (edge_x, edge_y) = ((4.0 * x).cos(), (3.0 * y).cos());
            (3.0 * x - 2.0 * y).sin() + edge_x * y.sin() + edge_y * x.sin() + edge_x * edge_y
        };
        let two =
            |grid: &PeriodicGrid<2>| [grid.sample(field), grid.sample(|[x, _]| x.cos())].concat();
        let mut transfer = SpectralTransfer::new(&coarse, &fine)?;
        assert_close(&transfer.coarsen(&two(&fine))?, &two(&coarse), 1e-13);
        let mut out = rough(2 * fine.point_count());
        transfer.interpolate(&two(&coarse), &mut out)?;
        assert_close(&out, &two(&fine), 1e-13);
    }
    Ok(())
}

fn undoes_interpolation<const D: usize>(fine: PeriodicGrid<D>, coarse: PeriodicGrid<D>) -> Outcome {
    let transfers: [Box<dyn Transfer<Vec<f64>>>; 2] = [
        Box::new(SpectralTransfer::new(&coarse, &fine)?),
        Box::new(LinearTransfer::new(&coarse, &fine)?),
    ];
    for mut transfer in transfers {
        let (u, mut out) = (
            rough(3 * coarse.point_count()),
            vec![0.0; 3 * fine.point_count()],
        );
        transfer.interpolate(&u, &mut out)?;
        assert_close(&transfer.coarsen(&out)?, &u, 1e-14);
        assert_refused(
            transfer.coarsen(&rough(fine.point_count() + 1)),
            "whole fields",
        );
        assert_refused(transfer.coarsen(&Vec::new()), "whole fields");
        assert_refused(
            transfer.restrict(&out, &mut rough(1)),
            "coarse state length = 1",
        );
        assert_refused(
            transfer.interpolate(&rough(1), &mut out),
            "coarse state length = 1",
        );
    }
    Ok(())
}

#[test]
fn restriction_undoes_interpolation_and_wrong_sizes_are_errors() -> Outcome {
    for (fine, coarse) in [(32, 8), (15, 5), (6, 6), (4, 1)] {
        undoes_interpolation(
            PeriodicGrid::line(fine, 1.0)?,
            PeriodicGrid::line(coarse, 1.0)?,
        )?;
    }
    let plane = |shape| PeriodicGrid::plane(shape, [1.0, 2.0]);
    undoes_interpolation(plane([12, 18])?, plane([6, 6])?)
}

#[test]
fn linear_transfer_has_order_two() -> Outcome {
    let error = |n: usize| -> Outcome<f64> {
        let plane = |shape| PeriodicGrid::plane(shape, [TAU; 2]);
        let (fine, coarse) = (plane([2 * n, 6 * n])?, plane([n, 2 * n])?);
        let field = |[x, y]: [f64; 2]| (x + 2.0 * y).sin();
        let mut out = vec![0.0; fine.point_count()];
        LinearTransfer::new(&coarse, &fine)?.interpolate(&coarse.sample(field), &mut out)?;
        Ok(distance(&out, &fine.sample(field)))
    };
    assert_close(&(error(32)? / error(64)?).log2(), &2.0, 0.05);
    Ok(())
}

#[test]
fn interpolations_have_their_orders() -> Outcome {
    use Interpolation::*;
    for (kind, order) in [(Linear, 2.0), (CatmullRom, 3.0), (CubicLagrange, 4.0)] {
        let error = |n: usize| -> Outcome<f64> {
            let (mut grid, mut out) = (PeriodicGrid::line(n, TAU)?, vec![0.0; n]);
            // Several periods away, and always 0.3 cells from a point.
            let shift = -3.5 * TAU + 0.3 * TAU / n as f64;
            grid.sample_upstream(kind, &grid.sample(|[x]| x.sin()), &vec![shift; n], &mut out)?;
            Ok(distance(&out, &grid.sample(|[x]| (x - shift).sin())))
        };
        assert_close(&(error(64)? / error(128)?).log2(), &order, 0.05);
    }
    Ok(())
}

#[test]
fn a_displacement_that_gives_no_position_gives_nan() -> Outcome {
    let mut grid = PeriodicGrid::line(8, 1.0)?;
    let shifts = [
        f64::NAN,
        f64::INFINITY,
        -f64::INFINITY,
        1e300,
        -1e300,
        1.2e18,
        -1.2e18,
        f64::MAX,
    ];
    for kind in [Interpolation::Linear, Interpolation::CubicLagrange] {
        for shift in shifts {
            let mut out = [0.0; 8];
            grid.sample_upstream(kind, &rough(8), &[shift; 8], &mut out)?;
            assert!(out.iter().all(|value| value.is_nan()), "{shift}: {out:?}");
        }
    }
    Ok(())
}

#[test]
fn bad_grids_and_lengths_are_errors() -> Outcome {
    assert_refused(PeriodicGrid::line(0, 1.0), "points = 0");
    assert_refused(PeriodicGrid::line(8, f64::NAN), "length = NaN");
    assert_refused(PeriodicGrid::plane([usize::MAX, 2], [1.0; 2]), "limit");
    let (grid, half) = (PeriodicGrid::line(8, 1.0)?, PeriodicGrid::line(4, 1.0)?);
    assert_refused(SpectralTransfer::new(&grid, &half), "must not exceed");
    assert_refused(
        SpectralTransfer::new(&PeriodicGrid::line(4, 2.0)?, &grid),
        "lengths",
    );
    assert_refused(
        SpectralTransfer::new(&half.cell_centered(), &grid.cell_centered()),
        "first point",
    );
    assert_refused(
        LinearTransfer::new(&PeriodicGrid::line(3, 1.0)?, &grid),
        "must divide",
    );
    let mut spectral = Spectral::new(&grid);
    assert_refused(spectral.derivative(1, &rough(8), &mut [0.0; 8]), "axis = 1");
    assert_refused(
        spectral.laplacian(1.0, &rough(7), &mut [0.0; 7]),
        "whole fields of 8",
    );
    assert_refused(
        spectral.laplacian(1.0, &rough(8), &mut [0.0; 16]),
        "length 16",
    );
    Ok(())
}
