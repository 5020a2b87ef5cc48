//! The heat equation on the unit interval, by finite differences.

use std::f64::consts::{PI, TAU};

use super::check_lengths;
use super::finite_difference::apply_stencil;
use crate::error::{Result, check_count, check_non_negative};
use crate::limits::MAX_GRID_POINTS;
use crate::problem::{Implicit, Ode};

/// uₜ = ν uₓₓ on \[0, 1\] with zero boundary values: problem A of Speck (2018).
///
/// It is [`Implicit`] by a tridiagonal solve.
///
/// ```
/// use paratime::models::Heat;
/// use paratime::prelude::*;
///
/// let heat = Heat::new(63, 0.1)?;
/// let (mut u, rate) = (heat.initial_value(), heat.eigenvalues()[1]);
/// Dirk::new(BackwardEuler, heat).propagate(0.0, 1.0, &mut u)?;
/// assert!((u.max_norm() - 1.0 / (1.0 - rate)).abs() < 1e-14);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Heat {
    /// ν / Δx².
    coupling: f64,
    /// The reciprocal pivots of I − hA, for exactly the h in `factored_step`.
    pivots: Vec<f64>,
    factored_step: f64,
}

impl Heat {
    /// The equation on `points` interior points, with ν = `diffusivity`.
    pub fn new(points: usize, diffusivity: f64) -> Result<Self> {
        check_count("points", points, MAX_GRID_POINTS)?;
        check_non_negative("diffusivity", diffusivity)?;
        Ok(Self {
            coupling: diffusivity * ((points + 1) as f64).powi(2),
            pivots: vec![1.0; points],
            factored_step: 0.0,
        })
    }

    /// sin 2πx.
    pub fn initial_value(&self) -> Vec<f64> {
        self.positions().map(|x| (TAU * x).sin()).collect()
    }

    /// The eigenvalues of the difference operator; that of sin kπx has the index k − 1.
    pub fn eigenvalues(&self) -> Vec<f64> {
        let value = |x: f64| -4.0 * self.coupling * (0.5 * PI * x).sin().powi(2);
        self.positions().map(value).collect()
    }

    fn point_count(&self) -> usize {
        self.pivots.len()
    }

    fn positions(&self) -> impl Iterator<Item = f64> + use<> {
        let points = self.point_count();
        (1..=points).map(move |i| i as f64 / (points + 1) as f64)
    }

    fn diffuse(&self, u: &[f64], ends: [f64; 2], du: &mut [f64]) -> Result<()> {
        check_lengths(self.point_count(), u, du)?;
        apply_stencil(u, ends, du, |left, u, right| {
            self.coupling * ((left - u) + (right - u))
        });
        Ok(())
    }

    /// Overwrites `u` with (I − hA)⁻¹ u.
    fn solve_in_place(&mut self, h: f64, u: &mut [f64]) {
        let r = h * self.coupling;
        if h != self.factored_step {
            let mut last = 0.0;
            for pivot in &mut self.pivots {
                last = (1.0 + 2.0 * r - r * r * last).recip();
                *pivot = last;
            }
            self.factored_step = h;
        }
        let mut left = 0.0;
        for (u, pivot) in u.iter_mut().zip(&self.pivots) {
            left = pivot * *u + r * pivot * left;
            *u = left;
        }
        let mut right = 0.0;
        for (u, pivot) in u.iter_mut().zip(&self.pivots).rev() {
            right = *u + r * pivot * right;
            *u = right;
        }
    }
}

impl Ode<Vec<f64>> for Heat {
    fn rhs(&mut self, _t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        self.diffuse(u, [0.0; 2], du)
    }
}

impl Implicit<Vec<f64>> for Heat {
    fn solve(&mut self, _t: f64, h: f64, b: &Vec<f64>, u: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.point_count(), b, u)?;
        u.copy_from_slice(b);
        self.solve_in_place(h, u);
        Ok(())
    }
}

/// uₜ = uₓₓ + cos(t + x) + sin(t + x) on \[0, 1\], with the initial and boundary values of its
/// solution sin(t + x), as in Wu, Shi and Huang (2009).
///
/// It is [`Implicit`] by a tridiagonal solve.
#[derive(Clone, Debug)]
pub struct ForcedHeat {
    heat: Heat,
    /// sin x and cos x.
    waves: Vec<(f64, f64)>,
}

impl ForcedHeat {
    /// The equation on `points` interior points. The paper has 39.
    pub fn new(points: usize) -> Result<Self> {
        let heat = Heat::new(points, 1.0)?;
        let waves = heat.positions().map(f64::sin_cos).collect();
        Ok(Self { heat, waves })
    }

    /// sin x.
    pub fn initial_value(&self) -> Vec<f64> {
        self.exact(0.0)
    }

    /// The PDE's solution at the interior points.
    pub fn exact(&self, t: f64) -> Vec<f64> {
        self.heat.positions().map(|x| (t + x).sin()).collect()
    }

    /// The eigenvalues of the difference operator.
    pub fn eigenvalues(&self) -> Vec<f64> {
        self.heat.eigenvalues()
    }

    fn ends(t: f64) -> [f64; 2] {
        [t.sin(), (t + 1.0).sin()]
    }

    fn add_source(&self, t: f64, factor: f64, u: &mut [f64]) {
        let (sin, cos) = t.sin_cos();
        let (of_sin, of_cos) = (factor * (cos - sin), factor * (cos + sin));
        for (u, (sin, cos)) in u.iter_mut().zip(&self.waves) {
            *u += of_sin * sin + of_cos * cos;
        }
    }
}

impl Ode<Vec<f64>> for ForcedHeat {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        self.heat.diffuse(u, Self::ends(t), du)?;
        self.add_source(t, 1.0, du);
        Ok(())
    }
}

impl Implicit<Vec<f64>> for ForcedHeat {
    fn solve(&mut self, t: f64, h: f64, b: &Vec<f64>, u: &mut Vec<f64>) -> Result<()> {
        let points = self.heat.point_count();
        check_lengths(points, b, u)?;
        u.copy_from_slice(b);
        self.add_source(t, h, u);
        let [left, right] = Self::ends(t).map(|end| h * self.heat.coupling * end);
        u[0] += left;
        u[points - 1] += right;
        self.heat.solve_in_place(h, u);
        Ok(())
    }
}
