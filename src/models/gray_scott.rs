//! Reaction and diffusion of two species in a plane.

use std::f64::consts::PI;
use std::fmt::Debug;

use super::check_lengths;
use crate::error::{Result, check_non_negative};
use crate::problem::{Implicit, Ode, Split};
use crate::space::{PeriodicGrid, Spectral};

const DIFFUSIVITIES: [f64; 2] = [2e-5, 1e-5];

/// The Gray-Scott equations on the periodic unit square, with Fourier derivatives:
///
/// uₜ = 2·10⁻⁵ Δu − uv² + F(1 − u), vₜ = 10⁻⁵ Δv + uv² − (F + k)v.
///
/// A state is the field u followed by the field v. Patterns form over some hundred units of time.
///
/// ```
/// use paratime::models::GrayScott;
/// use paratime::prelude::*;
///
/// let model = GrayScott::new(32)?;
/// let mut state = model.initial_value();
/// Imex::new(Ars222, model.split()).steps(10).propagate(0.0, 10.0, &mut state)?;
/// let (_u, v) = state.split_at(model.grid().point_count());
/// assert!(v.iter().any(|&v| v > 0.1));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct GrayScott {
    grid: PeriodicGrid<2>,
    feed: f64,
    kill: f64,
}

impl GrayScott {
    /// The equations on `side` by `side` points, with F = 0.04 and k = 0.06.
    pub fn new(side: usize) -> Result<Self> {
        Ok(Self {
            grid: PeriodicGrid::plane([side; 2], [1.0; 2])?,
            feed: 0.04,
            kill: 0.06,
        })
    }

    /// Sets the feed rate F and the kill rate k.
    pub fn rates(self, feed: f64, kill: f64) -> Result<Self> {
        check_non_negative("feed", feed)?;
        check_non_negative("kill", kill)?;
        Ok(Self { feed, kill, ..self })
    }

    /// The grid.
    pub fn grid(&self) -> PeriodicGrid<2> {
        self.grid
    }

    /// The steady state u = 1, v = 0, with three smooth spots of u = ½, v = ¼.
    pub fn initial_value(&self) -> Vec<f64> {
        let spots = self.grid.sample(|[x, y]| {
            let spot = |[cx, cy]: [f64; 2]| {
                let square = (PI * (x - cx)).sin().powi(2) + (PI * (y - cy)).sin().powi(2);
                (-(25.0 * square).powi(2)).exp()
            };
            [[0.3, 0.35], [0.7, 0.45], [0.45, 0.72]]
                .map(spot)
                .iter()
                .sum()
        });
        let u = spots.iter().map(|spot| 1.0 - 0.5 * spot);
        u.chain(spots.iter().map(|spot| 0.25 * spot)).collect()
    }

    /// The reactions as the explicit part, and diffusion as the implicit one.
    pub fn split(
        &self,
    ) -> Split<
        impl Ode<Vec<f64>> + Clone + Debug + use<>,
        impl Implicit<Vec<f64>> + Clone + Debug + use<>,
        Vec<f64>,
    > {
        Split::new(Reactions(*self), Diffusion(Spectral::new(&self.grid)))
    }
}

#[derive(Clone, Debug)]
struct Reactions(GrayScott);

impl Ode<Vec<f64>> for Reactions {
    fn rhs(&mut self, _t: f64, state: &Vec<f64>, slope: &mut Vec<f64>) -> Result<()> {
        let GrayScott { grid, feed, kill } = self.0;
        check_lengths(2 * grid.point_count(), state, slope)?;
        let ((u, v), (du, dv)) = (
            state.split_at(grid.point_count()),
            slope.split_at_mut(grid.point_count()),
        );
        for ((u, v), (du, dv)) in u.iter().zip(v).zip(du.iter_mut().zip(dv)) {
            let conversion = u * v * v;
            *du = feed * (1.0 - u) - conversion;
            *dv = conversion - (feed + kill) * v;
        }
        Ok(())
    }
}

#[derive(Clone, Debug)]
struct Diffusion(Spectral);

impl Diffusion {
    fn each_species(
        &mut self,
        input: &[f64],
        output: &mut [f64],
        operator: impl Fn(&mut Spectral, f64, &[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let points = self.0.point_count();
        check_lengths(2 * points, input, output)?;
        let fields = input.chunks(points).zip(output.chunks_mut(points));
        (fields.zip(DIFFUSIVITIES))
            .try_for_each(|((input, output), nu)| operator(&mut self.0, nu, input, output))
    }
}

impl Ode<Vec<f64>> for Diffusion {
    fn rhs(&mut self, _t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        self.each_species(u, du, Spectral::laplacian)
    }
}

impl Implicit<Vec<f64>> for Diffusion {
    fn solve(&mut self, _t: f64, h: f64, b: &Vec<f64>, u: &mut Vec<f64>) -> Result<()> {
        self.each_species(b, u, |spectral, nu, b, u| {
            spectral.solve_helmholtz(h * nu, b, u)
        })
    }
}
