//! The figures of Speck (2018).

use paratime::models::{Advection, Fisher, Heat, VanDerPol};

use super::*;

/// The rows of figure 2, in this order.
fn preconditioners() -> [QDelta; 8] {
    let min = vec![0.0733441086032309, 0.23457660826187582, 0.33921726162590776];
    [
        QDelta::ImplicitEuler,
        QDelta::Lu,
        QDelta::DiagonalOfQ,
        QDelta::ParallelEuler,
        QDelta::Diagonal(min),
        QDelta::MinSrNs,
        QDelta::MinSrS,
        QDelta::MinSrFlex,
    ]
}

/// Compares with the counts of pySDC 5.9: "-" is a failure, and "*" is decided by round-off.
fn check_counts<P: Implicit<S> + Clone + Send, S: State + Send + Sync>(
    step: f64,
    rows: [&str; 8],
    problem: impl Fn(i32) -> Outcome<(P, S)>,
) -> Outcome {
    for (q_delta, row) in preconditioners().into_iter().zip(rows) {
        for (expected, column) in row.split(' ').zip(0..) {
            let (problem, mut u) = problem(column)?;
            let sweeper =
                ImplicitSweeper::new(problem, rule(Nodes::RadauRight, 3), q_delta.clone());
            let mut sdc = Sdc::new(sweeper?).tolerance(1e-8);
            let found = sdc.propagate(0.0, step, &mut u).map(|()| sdc.sweeps_made());
            let agrees = match (expected, &found) {
                ("*", _) => true,
                ("-", found) => found.is_err(),
                (_, Ok(count)) => count.abs_diff(expected.parse()?) <= 1,
                _ => false,
            };
            assert!(
                agrees,
                "{q_delta:?}, column {column}: {found:?} for {expected}"
            );
        }
    }
    Ok(())
}

#[test]
fn figure_2_heat() -> Outcome {
    let rows = [
        "2 4 7 16 24 24",
        "2 4 7 11 9 8",
        "2 4 7 27 - -",
        "3 5 12 37 51 52",
        "2 3 6 13 28 36",
        "2 3 5 * - -",
        "2 3 7 12 12 10",
        "2 4 7 13 13 10",
    ];
    check_counts(0.1, rows, |column| {
        let heat = Heat::new(63, 10_f64.powi(column - 3))?;
        Ok((heat.clone(), heat.initial_value()))
    })
}

#[test]
fn figure_2_advection() -> Outcome {
    let rows = [
        "2 3 4 10 33 25",
        "2 2 4 9 19 11",
        "2 2 4 9 - -",
        "2 3 5 22 64 52",
        "2 2 3 7 45 87",
        "2 2 3 6 - -",
        "1 2 4 10 28 14",
        "2 3 4 10 28 14",
    ];
    check_counts(0.1, rows, |column| {
        let model = Advection::new(64, 10_f64.powi(column - 3))?;
        let u0 = model.initial_value();
        Ok((Newton::new(model).linear(), u0))
    })
}

#[test]
fn figure_2_van_der_pol() -> Outcome {
    let rows = [
        "5 5 5 6 7 9 10 13 16 15",
        "5 5 5 6 7 8 9 9 9 8",
        "5 5 5 6 7 10 14 22 40 87",
        "7 7 6 9 12 16 21 31 36 38",
        "4 4 4 5 6 7 9 11 14 18",
        "4 4 4 4 5 5 8 10 17 27",
        "5 5 4 6 7 9 11 11 10 10",
        "5 5 5 6 6 8 9 11 10 11",
    ];
    check_counts(0.1, rows, |column| {
        let model = VanDerPol::new(0.1 * 2_f64.powi(column));
        Ok((Newton::new(model), model.initial_value()))
    })
}

type BandedFisher = Newton<Fisher, Vec<f64>>;

fn fisher(points: usize, lambda: f64) -> Outcome<(BandedFisher, Vec<f64>)> {
    let model = Fisher::new(points, lambda)?;
    let u0 = model.initial_value();
    Ok((Newton::new(model).banded(1, 1), u0))
}

#[test]
fn figure_2_nonlinear_diffusion() -> Outcome {
    let problem = |column| fisher(63, 0.25 * 2_f64.powi(column));
    let short = [
        "5 5 5 5 4",
        "4 5 5 5 4",
        "5 7 7 7 5",
        "9 10 11 10 7",
        "4 4 5 4 3",
        "4 4 4 4 3",
        "5 5 5 5 4",
        "4 5 5 4 5",
    ];
    check_counts(0.01, short, problem)?;
    let long = [
        "12 14 14 12 -",
        "7 8 8 7 -",
        "53 60 63 60 50",
        "23 26 28 26 -",
        "12 13 13 13 11",
        "17 20 21 20 16",
        "8 9 9 9 -",
        "8 9 9 9 -",
    ];
    check_counts(0.1, long, problem)
}

const STEPS: [f64; 4] = [0.05, 0.025, 0.0125, 0.00625];

/// The error after two sweeps over that after one, at the nodes of the last step before t = 0.1.
fn ratio(
    sweeper: impl Sweeper<Vec<f64>> + Clone,
    step: f64,
    start: &[f64],
    reference: &[Vec<f64>],
) -> Outcome<f64> {
    let error = |sweeps| -> Outcome<f64> {
        let mut sdc = Sdc::new(sweeper.clone()).sweeps(sweeps);
        sdc.propagate(0.1 - step, 0.1, &mut start.to_vec())?;
        let nodes = sdc.node_values().iter().zip(reference);
        Ok(nodes
            .map(|(u, v)| distance(u, v))
            .collect::<Vec<_>>()
            .max_norm())
    };
    Ok(error(2)? / error(1)?)
}

/// For SDC, simplified Newton and inexact Newton: the ratio at each step, and the fitted slope.
fn check_figure_3(points: usize, against_wave: bool, expected: [[f64; 5]; 3]) -> Outcome {
    let (problem, u0) = fisher(points, 5.0)?;
    let (model, radau) = (Fisher::new(points, 5.0)?, rule(Nodes::RadauRight, 5));
    let sdc = ImplicitSweeper::new(problem.clone(), radau.clone(), QDelta::Lu)?;
    let simplified = DiagonalizedSweeper::new(problem.clone(), radau.clone())?;
    let inexact = DiagonalizedSweeper::inexact(problem, radau.clone(), QDelta::Lu)?;
    let mut ratios = Vec::new();
    for step in STEPS {
        let mut converged = Sdc::new(simplified.clone()).step_size(step).sweeps(16);
        let start = advanced(converged.clone(), 0.0, 0.1 - step, u0.clone())?;
        converged.propagate(0.1 - step, 0.1, &mut start.clone())?;
        let wave = radau
            .nodes()
            .iter()
            .map(|x| model.exact(0.1 - step + x * step));
        let reference = match against_wave {
            true => wave.collect(),
            false => converged.node_values().to_vec(),
        };
        ratios.push([
            ratio(sdc.clone(), step, &start, &reference)?,
            ratio(simplified.clone(), step, &start, &reference)?,
            ratio(inexact.clone(), step, &start, &reference)?,
        ]);
    }
    for (method, expected) in expected.iter().enumerate() {
        let found: Vec<f64> = ratios.iter().map(|row| row[method]).collect();
        for (found, expected) in found.iter().zip(expected) {
            assert!(
                (found / expected - 1.0).abs() < 0.01,
                "{method}: {found} for {expected}"
            );
        }
        let least_squares = [0.3, 0.1, -0.1, -0.3].iter().zip(&found);
        let slope: f64 = least_squares
            .map(|(weight, ratio)| weight * ratio.log2())
            .sum();
        assert!(
            (slope - expected[4]).abs() < 0.05,
            "{method}: slope {slope}"
        );
    }
    Ok(())
}

#[test]
fn figure_3_against_the_wave() -> Outcome {
    // From a separate program, which makes the paper's sweeps in double precision.
    let expected = [
        [0.19914, 0.077387, 0.035171, 0.016829, 1.18],
        [0.15911, 0.038499, 0.0096399, 0.0028219, 1.95],
        [0.35680, 0.10454, 0.040185, 0.017886, 1.43],
    ];
    check_figure_3(8191, true, expected)
}

#[test]
fn figure_3_against_collocation() -> Outcome {
    // From a separate program, which makes the paper's sweeps in double precision.
    let expected = [
        [0.19914, 0.07739, 0.035182, 0.016875, 1.18],
        [0.15911, 0.038494, 0.0095914, 0.0024018, 2.02],
        [0.3568, 0.10453, 0.040188, 0.017918, 1.43],
    ];
    check_figure_3(2047, false, expected)
}

#[test]
fn the_printed_norm_and_the_minima_of_figure_1() -> Outcome {
    let five = rule(Nodes::RadauRight, 5);
    let difference = (five.q() - QDelta::Lu.matrix(&five)?).abs();
    assert!((difference.column_sum().max() - 0.264768).abs() < 1e-6);

    let diagonal = QDelta::MinSrS
        .matrix(&rule(Nodes::RadauRight, 2))?
        .diagonal();
    let root = 6_f64.sqrt();
    let inverse = [diagonal[0].recip(), diagonal[1].recip()];
    assert!(distance(&inverse, &[0.6 * (4.0 + root), 4.0 - root]) < 1e-13);
    Ok(())
}

#[test]
fn condition_numbers_of_the_eigenvectors() -> Outcome {
    // For 2, 3, 5, 8 and 12 nodes, from a separate program that diagonalises the same matrices.
    let (lu, euler) = (Some(QDelta::Lu), Some(QDelta::ImplicitEuler));
    for (family, q_delta, expected) in [
        (
            Nodes::RadauRight,
            None,
            [3.226, 8.991, 95.29, 4190.0, 7.291e5],
        ),
        (Nodes::Gauss, None, [3.732, 12.84, 165.0, 8144.0, 1.525e6]),
        (
            Nodes::RadauRight,
            lu,
            [90.01, 563.4, 1654.0, 7.112e5, 2.752e9],
        ),
        (
            Nodes::RadauRight,
            euler,
            [2.414, 8.577, 215.6, 3.838e4, 4.509e7],
        ),
    ] {
        for (count, expected) in [2, 3, 5, 8, 12].into_iter().zip(expected) {
            let rule = rule(family, count);
            let sweeper = DiagonalizedSweeper::serial(Newton::new(WHOLE), rule, q_delta.clone())?;
            let found = sweeper.condition();
            assert!(
                (found / expected - 1.0).abs() < 0.01,
                "{family:?} {count}: {found}"
            );
        }
    }
    Ok(())
}

#[test]
fn defective_and_ill_conditioned_matrices_are_refused() {
    let refused = |family, count, q_delta| {
        let sweeper = DiagonalizedSweeper::serial(Newton::new(WHOLE), rule(family, count), q_delta);
        matches!(sweeper, Err(Error::IllConditioned { condition, .. }) if condition > 1e10)
    };
    for count in 3..=12 {
        assert!(
            refused(Nodes::Gauss, count, Some(QDelta::ImplicitEuler)),
            "{count}"
        );
        assert!(
            refused(Nodes::Lobatto, count, Some(QDelta::ImplicitEuler)),
            "{count}"
        );
        assert!(!refused(
            Nodes::Gauss,
            count,
            Some(QDelta::Diagonal(vec![0.5; count]))
        ));
    }
    assert!(refused(Nodes::RadauRight, 25, None) && refused(Nodes::RadauRight, 100, None));
}
