//! A problem with a method on a grid, and the measurements that the tests make on it.

use paratime::models::LotkaVolterra;
use paratime::prelude::*;

use crate::{Outcome, assert_near};

/// Every problem runs on this type, so that the drivers are compiled once.
pub type Values = Vec<f64>;
pub type Stepper = BoxedPropagator<'static, Values>;

pub fn on_vectors<const N: usize>(
    mut model: impl Ode<[f64; N]> + Clone + Send,
) -> impl Ode<Values> + Clone + Send {
    move |t: f64, u: &Values, du: &mut Values| {
        let mut slope = [0.0; N];
        (model.rhs(t, &std::array::from_fn(|i| u[i]), &mut slope)).expect("the model cannot fail");
        du.copy_from_slice(&slope);
    }
}

pub fn explicit(method: &Tableau, f: impl Ode<Values> + Clone + Send + 'static) -> Stepper {
    RungeKutta::new(method.clone(), f).boxed()
}

pub fn refined(method: &Stepper, factor: usize) -> Stepper {
    let mut fine = method.clone();
    assert!(fine.refine(factor));
    fine
}

pub fn distance(a: &[Values], b: &[Values]) -> f64 {
    let gaps = a
        .iter()
        .zip(b)
        .map(|(a, b)| a.max_distance(b, &mut a.clone()));
    gaps.collect::<Values>().max_norm()
}

pub struct Case {
    pub method: Stepper,
    refinement: usize,
    pub grid: TimeGrid,
    pub u0: Values,
}

impl Case {
    pub fn new(
        method: Stepper,
        refinement: usize,
        end: f64,
        slices: usize,
        u0: &[f64],
    ) -> Outcome<Self> {
        let (grid, u0) = (TimeGrid::uniform(0.0, end, slices)?, u0.to_vec());
        Ok(Self {
            method,
            refinement,
            grid,
            u0,
        })
    }

    pub fn lotka_volterra(method: &Tableau, refinement: usize, slices: usize) -> Outcome<Self> {
        Self::new(
            explicit(method, on_vectors(LotkaVolterra)),
            refinement,
            20.0,
            slices,
            &[2.0, 1.0],
        )
    }

    pub fn alpha(&self) -> Outcome<f64> {
        let order = self.method.profile()?.order.expect("an order");
        Ok(1.0 / (1.0 - (self.refinement as f64).powi(order as i32)))
    }

    /// Serial stepping with αG + (1 − α)F.
    pub fn serial(&self, mut fine: Stepper, alpha: f64) -> Outcome<Vec<Values>> {
        let (mut states, mut coarse) = (vec![self.u0.clone()], self.method.clone());
        let ends = self.grid.points().zip(self.grid.points().skip(1));
        for (n, (t0, t1)) in ends.enumerate() {
            let (mut f, mut g) = (states[n].clone(), states[n].clone());
            fine.propagate(t0, t1, &mut f)?;
            coarse.propagate(t0, t1, &mut g)?;
            g.add_scaled(-1.0, &f);
            f.add_scaled(alpha, &g);
            states.push(f);
        }
        Ok(states)
    }

    pub fn limit(&self, alpha: f64) -> Outcome<Vec<Values>> {
        self.serial(refined(&self.method, self.refinement), alpha)
    }

    pub fn driver(&self) -> PararealRichardson<Stepper, Values> {
        PararealRichardson::new(self.method.clone(), self.refinement)
    }

    pub fn parareal(&self) -> Parareal<Stepper, Stepper, Values> {
        Parareal::new(self.method.clone(), refined(&self.method, self.refinement))
    }

    /// The first iteration up to `most` that is within `tolerance` of the limit for `alpha`.
    pub fn count(
        &self,
        driver: impl Driver<Values>,
        alpha: f64,
        tolerance: f64,
        most: usize,
    ) -> Outcome<Option<usize>> {
        let (limit, mut is_far) = (self.limit(alpha)?, vec![false; most + 1]);
        let run = Run::new(self.u0.clone()).observer(|event| {
            if let Event::Iterate {
                slice,
                iteration,
                state,
                ..
            } = event
            {
                let is_near = state.max_distance(&limit[slice + 1], &mut Vec::new()) < tolerance;
                is_far[iteration] |= !is_near;
            }
            ControlFlow::Continue(())
        });
        driver.iterations(most).solve_with(&self.grid, run)?;
        Ok(is_far.iter().position(|is_far| !is_far))
    }

    /// The errors of the two drivers' results against `reference`.
    pub fn errors(&self, reference: &[Values], stride: usize) -> Outcome<[f64; 2]> {
        let plain = self.parareal().tolerance(1e-14).keep(Keep::Every(stride));
        let extrapolated = self.driver().tolerance(1e-14).keep(Keep::Every(stride));
        Ok([
            distance(
                plain.solve(&self.grid, self.u0.clone())?.states(),
                reference,
            ),
            distance(
                extrapolated.solve(&self.grid, self.u0.clone())?.states(),
                reference,
            ),
        ])
    }

    /// Checks the iterations of Parareal, γ = 1 − α and γ = 1 to ±1, and the two errors to 1%.
    /// `None` stands for over 20 iterations.
    #[track_caller]
    pub fn check(
        &self,
        exact: Stepper,
        tolerance: f64,
        counts: [Option<usize>; 3],
        errors: [f64; 2],
    ) -> Outcome {
        let (alpha, most) = (self.alpha()?, |i: usize| {
            counts[i].map_or(20, |count| count + 1)
        });
        let found = [
            self.count(self.parareal(), 0.0, tolerance, most(0))?,
            self.count(self.driver(), alpha, tolerance, most(1))?,
            self.count(self.driver().gamma(1.0), alpha, tolerance, most(2))?,
        ];
        for (a, b) in found.into_iter().zip(counts) {
            assert!(
                a.unwrap_or(100).abs_diff(b.unwrap_or(100)) <= 1,
                "{found:?} against {counts:?}"
            );
        }
        for (found, expected) in self
            .errors(&self.serial(exact, 0.0)?, 1)?
            .into_iter()
            .zip(errors)
        {
            assert_near(found, expected, 0.01);
        }
        Ok(())
    }
}
