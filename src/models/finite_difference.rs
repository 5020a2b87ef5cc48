//! Transport and reaction on a line, by finite differences.

use std::f64::consts::{PI, SQRT_2, TAU};

use super::check_lengths;
use crate::error::{Result, check_count, check_finite, check_positive};
use crate::limits::MAX_GRID_POINTS;
use crate::problem::Ode;

/// Sets each value of `out` to `stencil` of a point's left neighbour, itself and its right
/// neighbour. `ends` are the values beyond the two ends.
#[inline(always)]
pub(super) fn apply_stencil(
    u: &[f64],
    ends: [f64; 2],
    out: &mut [f64],
    stencil: impl Fn(f64, f64, f64) -> f64,
) {
    let last = u.len() - 1;
    for (out, near) in out[1..].iter_mut().zip(u.windows(3)) {
        *out = stencil(near[0], near[1], near[2]);
    }
    out[0] = stencil(ends[0], u[0], u.get(1).copied().unwrap_or(ends[1]));
    if last > 0 {
        out[last] = stencil(u[last - 1], u[last], ends[1]);
    }
}

/// uₜ = −c uₓ on the periodic unit interval, by centered differences: problem B of Speck (2018).
#[derive(Clone, Copy, Debug)]
pub struct Advection {
    points: usize,
    speed: f64,
}

impl Advection {
    /// The equation at xᵢ = i / `points`, with c = `speed`.
    pub fn new(points: usize, speed: f64) -> Result<Self> {
        check_count("points", points, MAX_GRID_POINTS)?;
        check_finite("speed", speed)?;
        Ok(Self { points, speed })
    }

    /// sin 2πx.
    pub fn initial_value(&self) -> Vec<f64> {
        let value = |i| (TAU * i as f64 / self.points as f64).sin();
        (0..self.points).map(value).collect()
    }
}

impl Ode<Vec<f64>> for Advection {
    fn rhs(&mut self, _t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.points, u, du)?;
        let factor = 0.5 * self.speed * self.points as f64;
        let ends = [u[self.points - 1], u[0]];
        apply_stencil(u, ends, du, |left, _, right| factor * (left - right));
        Ok(())
    }
}

/// Fisher's equation uₜ = uₓₓ + λ² u(1 − u) on \[−5, 5\]: problem D of Speck (2018).
///
/// The boundary values are those of a [travelling wave](Self::exact). The Jacobian is tridiagonal.
#[derive(Clone, Copy, Debug)]
pub struct Fisher {
    points: usize,
    lambda: f64,
}

impl Fisher {
    /// The equation on `points` interior points.
    pub fn new(points: usize, lambda: f64) -> Result<Self> {
        check_count("points", points, MAX_GRID_POINTS)?;
        check_positive("lambda", lambda)?;
        Ok(Self { points, lambda })
    }

    /// The wave at t = 0.
    pub fn initial_value(&self) -> Vec<f64> {
        self.exact(0.0)
    }

    /// The PDE's solution at the interior points: (1 + (√2 − 1) exp(−λx/√6 − 5λ²t/6))⁻².
    pub fn exact(&self, t: f64) -> Vec<f64> {
        let value = |i| self.wave(t, -5.0 + i as f64 * self.spacing());
        (1..=self.points).map(value).collect()
    }

    fn spacing(&self) -> f64 {
        10.0 / (self.points + 1) as f64
    }

    fn wave(&self, t: f64, x: f64) -> f64 {
        let steepness = self.lambda / 6.0_f64.sqrt();
        let decay = (-steepness * (x + 5.0 * steepness * t)).exp();
        (1.0 + (SQRT_2 - 1.0) * decay).powi(-2)
    }
}

impl Ode<Vec<f64>> for Fisher {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.points, u, du)?;
        let (diffusion, growth) = (self.spacing().powi(-2), self.lambda.powi(2));
        let ends = [-5.0, 5.0].map(|x| self.wave(t, x));
        apply_stencil(u, ends, du, |left, u, right| {
            diffusion * ((left - u) + (right - u)) + growth * u * (1.0 - u)
        });
        Ok(())
    }
}

/// uₜ + (u²/2)ₓ = 0 on (0, 1\] by upwind differences, with the inflow 1 − sin(πt)/2, as in Wu, Shi
/// and Huang (2009).
#[derive(Clone, Copy, Debug)]
pub struct UpwindBurgers {
    points: usize,
}

impl UpwindBurgers {
    /// The equation at xᵢ = i / `points`, from i = 1. The paper has 50 points.
    pub fn new(points: usize) -> Result<Self> {
        check_count("points", points, MAX_GRID_POINTS)?;
        Ok(Self { points })
    }

    /// 1 up to x = ½, and 0 beyond.
    pub fn initial_value(&self) -> Vec<f64> {
        let value = |i| if 2 * i <= self.points { 1.0 } else { 0.0 };
        (1..=self.points).map(value).collect()
    }
}

impl Ode<Vec<f64>> for UpwindBurgers {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.points, u, du)?;
        let (inflow, factor) = (1.0 - 0.5 * (PI * t).sin(), 0.5 * self.points as f64);
        apply_stencil(u, [inflow, 0.0], du, |left, u, _| {
            factor * (left * left - u * u)
        });
        Ok(())
    }
}
