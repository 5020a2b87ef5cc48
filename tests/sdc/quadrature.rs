//! Nodes, weights, Q and Q_Δ.

use paratime::limits::MAX_NODES;
use paratime::nalgebra::DMatrix;

use super::*;

#[test]
fn coefficients_match_qmat() -> Outcome {
    let mut compared = 0;
    for line in include_str!("qmat.txt").lines().skip(1) {
        let words: Vec<&str> = line.split(' ').collect();
        let family = GAUSSIAN_FAMILIES
            .into_iter()
            .find(|family| format!("{family:?}") == words[0]);
        let rule = Collocation::new(family.ok_or("no such family")?, words[1].parse()?)?;
        let by_rows = |matrix: &DMatrix<f64>| matrix.transpose().as_slice().to_vec();
        let of = |q_delta: QDelta| q_delta.matrix(&rule).map(|matrix| by_rows(&matrix));
        let found = match words[2] {
            "order" => vec![rule.order() as f64],
            "nodes" => rule.nodes().to_vec(),
            "weights" => rule.weights().to_vec(),
            "Q" => by_rows(rule.q()),
            "BE" => of(QDelta::ImplicitEuler)?,
            "FE" => of(QDelta::ExplicitEuler)?,
            "TRAP" => of(QDelta::Trapezoidal)?,
            "LU" => of(QDelta::Lu)?,
            "Qpar" => of(QDelta::DiagonalOfQ)?,
            "IEpar" => of(QDelta::ParallelEuler)?,
            "MIN-SR-NS" => of(QDelta::MinSrNs)?,
            "MIN-SR-S" => of(QDelta::MinSrS)?,
            _ => (1..=rule.nodes().len())
                .flat_map(|sweep| QDelta::MinSrFlex.matrix_in_sweep(&rule, sweep))
                .flat_map(|matrix| by_rows(&matrix))
                .collect(),
        };
        let expected = words[3..].iter().map(|word| word.parse());
        let expected = expected.collect::<Result<Vec<f64>, _>>()?;
        let tolerance = if words[2] == "MIN-SR-S" { 1e-12 } else { 1e-14 };
        assert_eq!(found.len(), expected.len(), "{:?}", &words[..3]);
        assert!(
            distance(&found, &expected) <= tolerance,
            "{:?}: {found:?}",
            &words[..3]
        );
        compared += 1;
    }
    assert_eq!(compared, 168);
    Ok(())
}

#[test]
fn rules_of_any_size_integrate_polynomials_to_round_off() {
    for family in GAUSSIAN_FAMILIES {
        for count in (2..=12).chain([33, 100, MAX_NODES]) {
            let rule = rule(family, count);
            assert!(rule.nodes().is_sorted_by(|a, b| a < b));
            let integral = |weights: &mut dyn Iterator<Item = &f64>, degree: usize| -> f64 {
                let terms = weights.zip(rule.nodes());
                terms.map(|(w, x)| w * x.powi(degree as i32)).sum()
            };
            for degree in 0..rule.order() {
                let error =
                    integral(&mut rule.weights().iter(), degree) - 1.0 / (degree + 1) as f64;
                assert!(
                    error.abs() < 1e-14,
                    "{family:?} {count} {degree}: {error:e}"
                );
            }
            for (row, node) in rule.q().row_iter().zip(rule.nodes()) {
                for degree in [0, 1, count / 2, count - 1] {
                    let exact = node.powi(degree as i32 + 1) / (degree + 1) as f64;
                    let error = integral(&mut row.iter(), degree) - exact;
                    assert!(
                        error.abs() < 1e-14,
                        "{family:?} {count} {degree}: {error:e}"
                    );
                }
            }
        }
    }
}

#[test]
fn single_nodes_give_the_euler_and_midpoint_rules() {
    for (family, node) in [
        (Nodes::RadauLeft, 0.0),
        (Nodes::Gauss, 0.5),
        (Nodes::RadauRight, 1.0),
    ] {
        let rule = rule(family, 1);
        assert_eq!((rule.nodes(), rule.weights()), (&[node][..], &[1.0][..]));
        assert_eq!(rule.q()[0], node);
    }
}

#[test]
fn uniform_and_given_nodes() -> Outcome {
    let boole = [7.0, 32.0, 12.0, 32.0, 7.0].map(|weight| weight / 90.0);
    assert!(distance(&rule(Nodes::Uniform, 5).weights().to_vec(), &boole.to_vec()) < 1e-15);
    for family in GAUSSIAN_FAMILIES.into_iter().chain([Nodes::Uniform]) {
        for count in [2, 3, 4, 9, 20] {
            let rule = rule(family, count);
            assert_eq!(Collocation::from_nodes(rule.nodes())?, rule);
        }
    }
    assert_eq!(Collocation::from_nodes(&[0.1, 0.4, 1.0])?.order(), 3);
    Ok(())
}

#[test]
fn stiff_limits_are_nilpotent() -> Outcome {
    for family in GAUSSIAN_FAMILIES {
        for count in 2..=5 {
            let rule = rule(family, count);
            let known = usize::from(rule.nodes()[0] == 0.0);
            let block = |matrix: &DMatrix<f64>| matrix.view_range(known.., known..).into_owned();
            let identity = DMatrix::identity(count - known, count - known);
            for q_delta in [QDelta::Lu, QDelta::MinSrS, QDelta::MinSrFlex] {
                let mut product = identity.clone();
                for sweep in 1..=count {
                    let inverse = block(&q_delta.matrix_in_sweep(&rule, sweep)?).try_inverse();
                    product = (&identity - inverse.ok_or("singular")? * block(rule.q())) * product;
                }
                // With a node at 0, the changing diagonals do not reach zero.
                if known == 0 || q_delta != QDelta::MinSrFlex {
                    assert!(product.max_norm() < 1e-10, "{family:?} {count} {q_delta:?}");
                }
            }
        }
    }
    Ok(())
}

#[test]
fn the_stiff_diagonal_is_found_for_twenty_nodes() -> Outcome {
    for family in GAUSSIAN_FAMILIES {
        let rule = rule(family, 20);
        let diagonal = QDelta::MinSrS.matrix(&rule)?.diagonal();
        assert!(diagonal.as_slice().is_sorted_by(|a, b| a < b));
        // A nilpotent I − D⁻¹Q has no trace.
        let nodes = (0..20).filter(|&m| rule.nodes()[m] > 0.0);
        let trace: f64 = nodes.map(|m| 1.0 - rule.q()[(m, m)] / diagonal[m]).sum();
        assert!(trace.abs() < 1e-6, "{family:?}: {trace:e}");
        let after = QDelta::MinSrFlex.matrix_in_sweep(&rule, 21)?;
        assert_eq!(after.diagonal(), diagonal);
    }
    Ok(())
}

#[test]
fn bad_rules_and_matrices_are_refused() {
    assert_invalid(Collocation::new(Nodes::Gauss, 0), "nodes", "at least 1");
    assert_invalid(
        Collocation::new(Nodes::Gauss, usize::MAX),
        "nodes",
        "limit of 256",
    );
    assert_invalid(Collocation::new(Nodes::Lobatto, 1), "nodes", "at least 2");
    for count in [30, MAX_NODES] {
        assert_invalid(
            Collocation::new(Nodes::Uniform, count),
            "nodes",
            "limit of 1000",
        );
    }
    for nodes in [&[0.5, 0.5][..], &[0.7, 0.2], &[-0.1, 1.0], &[f64::NAN]] {
        assert_invalid(Collocation::from_nodes(nodes), "nodes", "increase");
    }
    assert_invalid(Collocation::from_nodes(&[]), "nodes", "at least 1");
    // The weights of the second are 1/2, but its Q is huge.
    for nodes in [&[0.0, 1e-300, 2e-300][..], &[0.5 - 1e-6, 0.5 + 1e-6]] {
        assert_invalid(Collocation::from_nodes(nodes), "nodes", "weights");
    }
    assert_invalid(Collocation::from_nodes(&[5e-17, 0.5, 1.0]), "nodes", "1e-6");

    let radau = rule(Nodes::RadauRight, 2);
    for (q_delta, words) in [
        (QDelta::Diagonal(vec![1.0]), "2 nodes"),
        (QDelta::Matrix(DMatrix::zeros(2, 3)), "2 nodes"),
        (QDelta::Diagonal(vec![1.0, f64::NAN]), "finite"),
        (QDelta::Matrix(radau.q().clone()), "lower triangular"),
    ] {
        assert_invalid(q_delta.matrix(&radau), "q_delta", words);
    }
    assert_invalid(QDelta::Lu.matrix_in_sweep(&radau, 0), "sweep", "at least 1");
    assert_invalid(
        QDelta::MinSrS.matrix(&rule(Nodes::Gauss, 100)),
        "q_delta",
        "100 nodes",
    );
}
