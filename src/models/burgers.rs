//! The viscous Burgers equation on the periodic unit interval, with Fourier derivatives.

use std::f64::consts::TAU;
use std::fmt::Debug;

use super::check_lengths;
use super::manufactured::{Manufactured, Waves};
use crate::error::{Error, Result, check_count, check_non_negative};
use crate::problem::{Implicit, Ode, Split};
use crate::propagator::{Propagator, SemiLagrangian, Velocity, from_fn};
use crate::space::{PeriodicGrid, Spectral};
use crate::state::{Scratch, State};

/// uₜ + u uₓ = ν uₓₓ on the periodic unit interval, as in Minion (2010).
///
/// ```
/// use paratime::models::Burgers;
/// use paratime::prelude::*;
///
/// let model = Burgers::new(64, 0.02)?;
/// let mut u = model.initial_value();
/// Imex::new(Ark4, model.split()).steps(200).propagate(0.0, 1.0, &mut u)?;
/// assert!((u[16] - 0.20646789).abs() < 1e-7);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Burgers {
    grid: PeriodicGrid<1>,
    spectral: Spectral,
    viscosity: f64,
    is_dealiased: bool,
}

impl Burgers {
    /// The equation at xᵢ = i / `points`, with ν = `viscosity`. The paper has 1/50.
    pub fn new(points: usize, viscosity: f64) -> Result<Self> {
        check_non_negative("viscosity", viscosity)?;
        let grid = PeriodicGrid::line(points, 1.0)?;
        Ok(Self {
            grid,
            spectral: Spectral::new(&grid),
            viscosity,
            is_dealiased: false,
        })
    }

    /// Keeps only the modes that [`Spectral::dealiased`] keeps. An initial value must have no others.
    #[must_use]
    pub fn dealiased(self) -> Self {
        Self {
            spectral: self.spectral.dealiased(),
            is_dealiased: true,
            ..self
        }
    }

    /// The grid.
    pub fn grid(&self) -> PeriodicGrid<1> {
        self.grid
    }

    /// sin 2πx.
    pub fn initial_value(&self) -> Vec<f64> {
        self.grid.sample(|[x]| (TAU * x).sin())
    }

    /// −u uₓ.
    pub fn advection(&self) -> impl Ode<Vec<f64>> + Clone + Debug + use<> {
        self.advection_with(None)
    }

    /// ν uₓₓ, with its solve.
    pub fn diffusion(&self) -> impl Implicit<Vec<f64>> + Clone + Debug + use<> {
        self.diffusion_with(None)
    }

    /// Advection as the explicit part, and diffusion as the implicit one.
    pub fn split(
        &self,
    ) -> Split<
        impl Ode<Vec<f64>> + Clone + Debug + use<>,
        impl Implicit<Vec<f64>> + Clone + Debug + use<>,
        Vec<f64>,
    > {
        Split::new(self.advection(), self.diffusion())
    }

    fn advection_with(&self, forcing: Option<Manufactured>) -> SelfAdvection {
        SelfAdvection {
            spectral: self.spectral.clone(),
            is_dealiased: self.is_dealiased,
            forcing,
        }
    }

    fn diffusion_with(&self, forcing: Option<Manufactured>) -> Diffusion {
        Diffusion {
            spectral: self.spectral.clone(),
            viscosity: self.viscosity,
            forcing,
        }
    }
}

/// uₜ + u uₓ = ν uₓₓ + Q, with the forcing Q that gives a chosen solution: the benchmarks of
/// Schmitt et al. (2018).
///
/// The grid is cell-centered on the periodic unit interval, and [de-aliased](Spectral::dealiased).
///
/// ```
/// use paratime::models::ForcedBurgers;
/// use paratime::prelude::*;
///
/// let model = ForcedBurgers::standing_waves(64, 0.01)?;
/// let mut u = model.initial_value();
/// Imex::new(MidpointEuler, model.split()).steps(300).propagate(0.0, 0.3, &mut u)?;
/// u.add_scaled(-1.0, &model.exact(0.3));
/// assert!(u.max_norm() < 2e-3);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ForcedBurgers {
    unforced: Burgers,
    solution: Manufactured,
}

impl ForcedBurgers {
    /// Benchmark B1, whose solution is sin 2πx sin 2πt + ⅓ sin 6πx sin 6πt.
    pub fn standing_waves(points: usize, viscosity: f64) -> Result<Self> {
        Self::new(points, viscosity, Waves::Standing)
    }

    /// Benchmark B2, a smoothed saw-tooth that moves at speed ½: the sum over m = 1 to `modes` of
    /// 0.05 sin(2πmx − πmt + πm) / sinh(0.05πm). The paper's results are those of two modes.
    pub fn sawtooth(points: usize, viscosity: f64, modes: usize) -> Result<Self> {
        // Far earlier than this, the amplitudes fall below round-off.
        check_count("modes", modes, 1000)?;
        Self::new(points, viscosity, Waves::Travelling(modes))
    }

    fn new(points: usize, viscosity: f64, waves: Waves) -> Result<Self> {
        let fewest = 3 * (waves.highest_mode() + 1);
        if points < fewest {
            let why = format_args!("must be at least {fewest} to hold the solution's modes");
            return Err(Error::invalid("points", points, why));
        }
        let mut unforced = Burgers::new(points, viscosity)?.dealiased();
        unforced.grid = unforced.grid.cell_centered();
        let solution = Manufactured::new(waves, viscosity, points);
        Ok(Self { unforced, solution })
    }

    /// The grid.
    pub fn grid(&self) -> PeriodicGrid<1> {
        self.unforced.grid
    }

    /// The solution at t = 0.
    pub fn initial_value(&self) -> Vec<f64> {
        self.exact(0.0)
    }

    /// The solution at `t`.
    pub fn exact(&self, t: f64) -> Vec<f64> {
        let mut spectral = self.unforced.spectral.clone();
        let mut u = vec![0.0; spectral.point_count()];
        self.solution.clone().solution(t, spectral.spectrum());
        spectral.inverse(&mut u);
        u
    }

    /// Q − u uₓ as the explicit part, and diffusion as the implicit one. The paper's IMEX scheme is
    /// [`MidpointEuler`](crate::tableau::MidpointEuler) on this.
    pub fn split(
        &self,
    ) -> Split<
        impl Ode<Vec<f64>> + Clone + Debug + use<>,
        impl Implicit<Vec<f64>> + Clone + Debug + use<>,
        Vec<f64>,
    > {
        let explicit = self.unforced.advection_with(Some(self.solution.clone()));
        Split::new(explicit, self.unforced.diffusion())
    }

    /// The paper's semi-Lagrangian scheme: u is the velocity, and ν uₓₓ + Q the remainder.
    pub fn semi_lagrangian(
        &self,
    ) -> SemiLagrangian<
        PeriodicGrid<1>,
        impl Velocity<Vec<f64>> + Clone + use<>,
        impl Implicit<Vec<f64>> + Clone + Debug + use<>,
        Vec<f64>,
    > {
        let velocity = |_t: f64, u: &Vec<f64>, velocity: &mut [f64]| {
            velocity.iter_mut().zip(u).for_each(|(v, u)| *v = *u);
        };
        SemiLagrangian::new(self.grid(), velocity).remainder(self.remainder())
    }

    fn remainder(&self) -> Diffusion {
        self.unforced.diffusion_with(Some(self.solution.clone()))
    }

    /// One step per call of the paper's explicit scheme, of order 1. With R = ν uₓₓ + Q and
    /// A = u uₓ it is v = u + hR(t, u) − ½hA(u), then u + hR(t + ½h, v) − hA(v).
    pub fn explicit_scheme(&self) -> impl Propagator<Vec<f64>> + Clone + use<> {
        let mut advection = self.unforced.advection();
        let mut remainder = self.remainder();
        let mut scratch = Scratch::default();
        from_fn(move |t0: f64, t1: f64, u: &mut Vec<f64>| {
            let (h, [stage, transport, rest]) = (t1 - t0, scratch.array(u));
            advection.rhs(t0, u, transport)?;
            remainder.rhs(t0, u, rest)?;
            stage.set_combination((1.0, u), [(h, &*rest), (0.5 * h, &*transport)]);
            advection.rhs(t0 + 0.5 * h, stage, transport)?;
            remainder.rhs(t0 + 0.5 * h, stage, rest)?;
            u.add_combination([(h, &*rest), (h, &*transport)]);
            Ok(())
        })
    }
}

/// −u uₓ, and the forcing if there is one.
#[derive(Clone, Debug)]
struct SelfAdvection {
    spectral: Spectral,
    is_dealiased: bool,
    forcing: Option<Manufactured>,
}

impl Ode<Vec<f64>> for SelfAdvection {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.spectral.point_count(), u, du)?;
        if !self.is_dealiased {
            self.spectral.derivative(0, u, du)?;
            du.iter_mut().zip(u).for_each(|(du, u)| *du *= -u);
            return Ok(());
        }
        // Without aliasing u uₓ equals (u²/2)ₓ, which takes two transforms in place of four.
        self.spectral.forward(u, |u| u * u);
        self.spectral.differentiate(0, -0.5);
        if let Some(forcing) = &mut self.forcing {
            forcing.add_forcing(t, 1.0, self.spectral.spectrum());
        }
        self.spectral.inverse(du);
        Ok(())
    }
}

/// ν uₓₓ, and the forcing if there is one.
#[derive(Clone, Debug)]
struct Diffusion {
    spectral: Spectral,
    viscosity: f64,
    forcing: Option<Manufactured>,
}

impl Ode<Vec<f64>> for Diffusion {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.spectral.point_count(), u, du)?;
        self.spectral.forward(u, |u| u);
        self.spectral.scale_modes(|square| -self.viscosity * square);
        if let Some(forcing) = &mut self.forcing {
            forcing.add_forcing(t, 1.0, self.spectral.spectrum());
        }
        self.spectral.inverse(du);
        Ok(())
    }
}

impl Implicit<Vec<f64>> for Diffusion {
    fn solve(&mut self, t: f64, h: f64, b: &Vec<f64>, u: &mut Vec<f64>) -> Result<()> {
        let points = self.spectral.point_count();
        check_lengths(points, b, u)?;
        self.spectral.forward(b, |b| b);
        if let Some(forcing) = &mut self.forcing {
            // The spectrum is not normalised yet.
            forcing.add_forcing(t, h * points as f64, self.spectral.spectrum());
        }
        self.spectral.invert_helmholtz(h * self.viscosity);
        self.spectral.inverse(u);
        Ok(())
    }
}
