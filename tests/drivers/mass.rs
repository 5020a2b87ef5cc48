//! Mass matrices and constraints under every driver.

use paratime::prelude::*;
use paratime::space::Transfer;

use crate::cases::{Outcome, Rhs, Vector, distance, grid, refused};

type Problem = Newton<Rhs, Vector>;
type Boxed = BoxedPropagator<'static, Vector>;

const SLICES: usize = 16;
const TOLERANCE: f64 = 1e-10;

/// y′ = −z + y² − y sin t and η z′ = z + z³ − g − g³, with g = y² + y cos² t − y sin t. The state is
/// (y − z, z), and the rows are mixed. For η = 0, z is g, and M is singular without a zero row.
fn problem(eta: f64) -> Problem {
    let f = Rhs::new(|t, u, du| {
        let (y, z) = (u[0] + u[1], u[1]);
        let g = y * y + y * t.cos().powi(2) - y * t.sin();
        let (slope, constraint) = (-z + y * y - t.sin() * y, z + z.powi(3) - g - g.powi(3));
        (du[0], du[1]) = (2.0 * slope + constraint, slope - 0.5 * constraint);
        Ok(())
    });
    let entries = [
        (0, 0, 2.0),
        (0, 1, 2.0 + eta),
        (1, 0, 1.0),
        (1, 1, 1.0 - 0.5 * eta),
    ];
    Newton::new(f).mass(Mass::from_entries(2, entries).unwrap())
}

/// A regular M, and a singular one from a consistent start and from another with the same M u.
fn cases() -> [(Problem, Vector); 3] {
    [(-0.1, [-1.0, 2.0]), (0.0, [-1.0, 2.0]), (0.0, [0.5, 0.5])]
        .map(|(eta, u0)| (problem(eta), u0.to_vec()))
}

fn solve(driver: impl Driver<Vector>, u0: &Vector) -> Outcome {
    driver
        .tolerance(TOLERANCE)
        .solve(&grid(1.0, SLICES), u0.clone())
}

/// The run must reach `limit` at each point by its own iteration, in at most `iterations`.
#[track_caller]
fn assert_reaches(outcome: Outcome, mut limit: Boxed, iterations: usize) {
    let solution = outcome.unwrap();
    let mut u = solution.states()[0].clone();
    for (times, found) in solution.times().windows(2).zip(&solution.states()[1..]) {
        limit.propagate(times[0], times[1], &mut u).unwrap();
        assert!(
            distance(found, &u) < 100.0 * TOLERANCE,
            "{times:?}: {found:?}, not {u:?}"
        );
    }
    assert_eq!(solution.recoveries(), 0);
    assert!(
        solution.iterations() <= iterations,
        "{}",
        solution.iterations()
    );
}

fn sweeper(problem: &Problem, nodes: Nodes, count: usize) -> ImplicitSweeper<Problem, Vector> {
    ImplicitSweeper::new(
        problem.clone(),
        Collocation::new(nodes, count).unwrap(),
        QDelta::Lu,
    )
    .unwrap()
}

#[test]
fn drivers_of_propagators_reach_serial_stepping() -> Result<(), Error> {
    for (problem, u0) in cases() {
        let sdirk = Dirk::new(Sdirk2, problem.clone());
        // The trapezoidal rule and Radau's method read the slope at the start.
        for fine in [
            Dirk::new(Trapezoidal, problem.clone()).steps(5).boxed(),
            AdaptiveRadau::new(problem.clone(), 3)?
                .tolerance(1e-11)
                .boxed(),
        ] {
            let coarse = || sdirk.clone().boxed();
            assert_reaches(
                solve(Parareal::new(coarse(), fine.clone()), &u0),
                fine.clone(),
                12,
            );
            let driver = PredictorCorrector::from_propagators(coarse(), fine.clone());
            assert_reaches(solve(driver, &u0), fine, 12);
        }
        let driver = Mgrit::new(sdirk.clone()).coarsening(2);
        assert_reaches(solve(driver, &u0), sdirk.steps(2).boxed(), SLICES / 2);
        // One Jacobian serves the whole window, and that of this constraint varies fast.
        let driver = ParaDiag::new(Trapezoidal, problem.clone()).window(2);
        assert_reaches(
            solve(driver, &u0),
            Dirk::new(Trapezoidal, problem).boxed(),
            SLICES,
        );
    }
    Ok(())
}

#[test]
fn every_correction_reaches_backward_euler() {
    use Correction::*;
    for (problem, u0) in cases() {
        let euler = |steps| {
            Dirk::new(BackwardEuler, problem.clone())
                .steps(steps)
                .boxed()
        };
        for correction in [
            Additive,
            Fas,
            SummedSource,
            ImplicitSource,
            LatestSource,
            Off,
        ] {
            let learns = !matches!(correction, LatestSource | Off);
            let driver = PredictorCorrector::new(problem.clone(), 4).correction(correction);
            assert_reaches(
                solve(driver, &u0),
                euler(4),
                if learns { 13 } else { SLICES },
            );
            let driver = LinearizedPredictorCorrector::new(problem.clone(), 4);
            assert_reaches(solve(driver.correction(correction), &u0), euler(4), SLICES);
        }
        assert_reaches(
            solve(Multilevel::new(problem.clone()), &u0),
            euler(2),
            SLICES / 2,
        );
    }
}

#[test]
fn extrapolation_gains_an_order_in_the_constrained_unknown_too() -> Result<(), Error> {
    let y = (-0.5 - 0.25 * 2.0_f64.sin()).exp();
    let z = y * y + y * 1.0_f64.cos().powi(2) - y * 1.0_f64.sin();
    let [coarse, fine] = [16, 32].map(|slices| {
        let driver = PararealRichardson::new(Dirk::new(Trapezoidal, problem(0.0)).boxed(), 4);
        let solution = driver
            .tolerance(1e-13)
            .solve(&grid(1.0, slices), vec![0.5, 0.5]);
        distance(solution.unwrap().end(), &vec![y - z, z])
    });
    assert!((coarse / fine).log2() > 2.8, "{coarse} {fine}");
    Ok(())
}

/// A coarse level whose constraints differ from the fine ones, as on another grid.
#[derive(Clone)]
struct Scaled(f64);

impl Transfer<Vector> for Scaled {
    fn coarsen(&mut self, fine: &Vector) -> Result<Vector, Error> {
        Ok(fine.iter().map(|x| self.0 * x).collect())
    }
    fn restrict(&mut self, fine: &Vector, coarse: &mut Vector) -> Result<(), Error> {
        self.coarsen(fine).map(|restricted| *coarse = restricted)
    }
    fn interpolate(&mut self, coarse: &Vector, fine: &mut Vector) -> Result<(), Error> {
        fine.set_combination((self.0.recip(), coarse), []);
        Ok(())
    }
}

#[test]
fn sweeps_on_two_levels_reach_the_collocation_solution() {
    for (problem, u0) in cases() {
        for (nodes, scale) in [
            (Nodes::RadauRight, 1.0),
            (Nodes::Lobatto, 1.0),
            (Nodes::RadauRight, 1.05),
        ] {
            let (coarse, fine) = (sweeper(&problem, nodes, 3), sweeper(&problem, nodes, 4));
            let limit = Sdc::new(fine.clone()).tolerance(1e-13).boxed();
            let driver = PararealSdc::new(coarse, fine).transfer(Scaled(scale));
            assert_reaches(solve(driver, &u0), limit, 24);
        }
    }
}

#[test]
fn a_level_that_cannot_solve_constraints_is_refused() {
    let (problem, u0) = (problem(0.0), vec![-1.0, 2.0]);
    let explicit = RungeKutta::new(Heun, problem.clone()).boxed();
    let implicit = Dirk::new(Sdirk2, problem.clone()).boxed();
    for outcome in [
        solve(Parareal::new(implicit.clone(), explicit.clone()), &u0),
        solve(Parareal::new(explicit.clone(), implicit), &u0),
        solve(PararealRichardson::new(explicit, 2), &u0),
    ] {
        assert_eq!(refused(outcome.unwrap_err().error()), "mass");
    }
}
