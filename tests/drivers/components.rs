//! No component hides another, and none stalls a run.

use paratime::prelude::*;

use crate::cases::Setting::{self, *};
use crate::cases::{Case, Rhs, drivers, grid, refused};
use crate::recovery::system;

fn rules(case: &Case) -> Vec<Vec<Setting>> {
    let mut rules = vec![vec![], vec![Rule(StopRule::LargestChange)]];
    rules.extend(case.is_pipelined.then(|| vec![Rule(StopRule::SumOfJumps)]));
    rules
}

#[test]
fn a_small_component_has_its_own_accuracy_beside_a_huge_one() {
    let constant = system(|_, u, du| du.copy_from_slice(&[u[1], -u[0], 0.0]));
    let decaying = system(|_, u, du| du.copy_from_slice(&[u[1], -u[0], -0.01 * u[2]]));
    for case in [constant, decaying].iter().flat_map(drivers) {
        let exact = case
            .solve(&[Tolerance(1e-13)], &grid(10.0, 24), &[1.0, 0.0, 0.0])
            .unwrap();
        for rule in rules(&case) {
            let run = case
                .solve(&rule, &grid(10.0, 24), &[1e-12, 0.0, 1.5e11])
                .unwrap();
            let error = (1e12 * run.end()[0] / exact.end()[0] - 1.0).abs();
            assert!(error < 1e-6, "{} {rule:?}: {error:e}", case.name);
        }
    }
}

#[test]
fn a_component_that_is_zero_crosses_zero_or_is_round_off_costs_few_iterations() {
    // The second crosses zero on every eighth point, and the last sums the errors of an identity.
    let f = system(|t, u, du| {
        let noise = u[0].sin().powi(2) + u[0].cos().powi(2) - 1.0;
        du.copy_from_slice(&[t.cos() - u[0] + 2.0, (4.0 * t).cos(), 0.0, noise]);
    });
    let grid = grid(4.0 * std::f64::consts::PI, 128);
    for case in drivers(&f).iter().filter(|case| case.name != "Linearized") {
        for rule in rules(case) {
            let whole = [&rule[..], &[Norm(|u| u.max_norm())]].concat();
            let [whole, each] = [whole, rule]
                .map(|settings| case.solve(&settings, &grid, &[1.0, 0.0, 0.0, 0.0]).unwrap());
            let [few, more] = [&whole, &each].map(Solution::iterations);
            assert!(more <= 2 * few + 2, "{}: {more} for {few}", case.name);
            assert!(
                each.work().fine <= 5 * whole.work().fine,
                "{}: {:?}",
                case.name,
                each.work()
            );
        }
    }
}

#[test]
fn component_tolerances_bound_each_component_of_a_field_too() {
    let f = Rhs::new(|_, u, du| {
        du.fill(0.0);
        (du[0], du[1]) = (u[1], -u[0]);
        Ok(())
    });
    let start = |small: f64, large: f64| [vec![small, 0.0], vec![large; 100]].concat();
    for case in drivers(&f)
        .iter()
        .filter(|case| matches!(case.name, "Parareal" | "PararealSdc" | "Mgrit" | "ParaDiag"))
    {
        let solve = |settings: &[_], u0: &[f64]| case.solve(settings, &grid(3.0, 8), u0);
        let exact = solve(&[Tolerance(1e-13)], &start(1.0, 0.0)).unwrap().end()[0];
        let each = Components(|| [vec![1e-20; 2], vec![1.0; 100]].concat());
        let run = solve(&[each], &start(1e-12, 1e9)).unwrap();
        assert!((1e12 * run.end()[0] - exact).abs() < 1e-6, "{}", case.name);
        // Without them, a field is measured as a whole.
        assert_eq!(solve(&[], &start(1e-12, 1e9)).unwrap().iterations(), 1);

        let error = solve(&[each], &[1.0, 0.0]).unwrap_err();
        assert!(matches!(error.error(), Error::DimensionMismatch { .. }));
        for bad in [
            &[Components(|| vec![-1.0; 102])][..],
            &[each, Norm(|_| 0.0)],
        ] {
            assert_eq!(
                refused(solve(bad, &start(1.0, 1.0)).unwrap_err().error()),
                "component_tolerances"
            );
        }
    }
}

#[test]
fn a_tolerance_of_zero_means_round_off_or_only_the_other_one() {
    let (grid, u0) = (grid(4.0, 96), [0.3, 0.5]);
    for case in drivers(&Rhs::smooth())
        .iter()
        .filter(|case| case.name != "Linearized")
    {
        let solve = |settings: &[_]| case.solve(settings, &grid, &u0).unwrap();
        let (zero, limit) = (solve(&[Tolerance(0.0)]), solve(&[Iterations(96)]));
        assert!(
            crate::cases::distance(zero.end(), limit.end()) < 1e-13,
            "{}",
            case.name
        );
        assert!(
            zero.iterations() < 32,
            "{}: {}",
            case.name,
            zero.iterations()
        );
        let [with, without] = [&[Tolerance(0.0), Relative(1e-6)][..], &[Relative(1e-6)]].map(solve);
        assert_eq!(with.states(), without.states());
    }
}
