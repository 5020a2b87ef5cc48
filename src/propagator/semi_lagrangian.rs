//! Advection along trajectories, which no Courant number limits.

use super::stepping::Stepping;
use super::{Profile, Propagator};
use crate::error::{Result, check_count, check_finite, check_non_negative};
use crate::limits::{MAX_GRID_POINTS, MAX_ITERATIONS};
use crate::problem::{Implicit, Ode};
use crate::space::{Interpolation, Mesh, count_fields};
use crate::span::Span;
use crate::state::{Flat, Scratch, State, require_finite, require_same_shape};

/// The velocity that carries the fields of a [`SemiLagrangian`] problem.
///
/// Any closure `|t: f64, u: &S, velocity: &mut [f64]|` is one.
#[diagnostic::on_unimplemented(
    note = "a closure needs its argument types written out: `|t: f64, u: &S, velocity: &mut [f64]| {{ ... }}`"
)]
pub trait Velocity<S> {
    /// Writes the velocity at every grid point: one whole field per axis, x first.
    fn velocity(&mut self, t: f64, u: &S, velocity: &mut [f64]) -> Result<()>;
}

impl<S, F: FnMut(f64, &S, &mut [f64])> Velocity<S> for F {
    #[inline]
    fn velocity(&mut self, t: f64, u: &S, velocity: &mut [f64]) -> Result<()> {
        self(t, u, velocity);
        Ok(())
    }
}

/// The remainder r = 0 that a [`SemiLagrangian`] starts with.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NoRemainder;

impl<S: State> Ode<S> for NoRemainder {
    fn rhs(&mut self, _t: f64, _u: &S, du: &mut S) -> Result<()> {
        du.set_zero();
        Ok(())
    }
}

impl<S: State> Implicit<S> for NoRemainder {
    fn solve(&mut self, _t: f64, _h: f64, b: &S, u: &mut S) -> Result<()> {
        u.set_to(b);
        Ok(())
    }
}

/// Semi-Lagrangian steps for uₜ + v(t, u) · ∇u = r(t, u), stable at any Courant number.
///
/// A state is one or more fields on a [`Mesh`]. A step interpolates them at the points from which
/// the flow reaches the grid, then takes a backward Euler step of the
/// [remainder](Self::remainder) r. It has order 2 in time without one, and order 1 with one.
///
/// The departure points come from SETTLS (Hortal 2002), which extrapolates the velocity to the
/// step's end as v + (h/h⁻)(v − v⁻). The earlier velocity v⁻ is that of the step before. On the
/// first step of a call it is that of the [history](Propagator::propagate_with_history), which
/// [`Parareal`](crate::Parareal) hands to its coarse propagator; without one, v⁻ = v.
///
/// ```
/// use paratime::prelude::*;
/// use paratime::space::PeriodicGrid;
///
/// let grid = PeriodicGrid::line(128, std::f64::consts::TAU)?;
/// let wind = |_t: f64, _u: &Vec<f64>, velocity: &mut [f64]| velocity.fill(1.0);
/// let mut u = grid.sample(|[x]| x.sin());
/// SemiLagrangian::new(grid, wind).steps(2).propagate(0.0, 1.0, &mut u)?; // 10 cells a step
/// u.add_scaled(-1.0, &grid.sample(|[x]| (x - 1.0).sin()));
/// assert!(u.max_norm() < 1e-5);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SemiLagrangian<G, V, R, S> {
    trajectories: Trajectories<G, V>,
    remainder: R,
    interpolation: Interpolation,
    stepping: Stepping,
    scratch: Scratch<S>,
}

impl<G: Mesh, V: Velocity<S>, S: Flat<Scalar = f64>> SemiLagrangian<G, V, NoRemainder, S> {
    /// One step per call of pure transport on `mesh`.
    pub fn new(mesh: G, velocity: V) -> Self {
        Self {
            trajectories: Trajectories {
                mesh,
                velocity,
                tolerance: 1e-8,
                passes: 10,
                current: Vec::new(),
                earlier: Vec::new(),
                displacement: Vec::new(),
                trial: Vec::new(),
            },
            remainder: NoRemainder,
            interpolation: Interpolation::default(),
            stepping: Stepping::default(),
            scratch: Scratch::default(),
        }
    }
}

impl<G: Mesh, V: Velocity<S>, R: Implicit<S>, S: Flat<Scalar = f64>> SemiLagrangian<G, V, R, S> {
    /// Sets r, all of the equation that is not transport: diffusion and sources, say.
    pub fn remainder<I: Implicit<S>>(self, remainder: I) -> SemiLagrangian<G, V, I, S> {
        SemiLagrangian {
            trajectories: self.trajectories,
            remainder,
            interpolation: self.interpolation,
            stepping: self.stepping,
            scratch: self.scratch,
        }
    }

    /// Sets how the fields are interpolated; the default is Catmull-Rom. The velocity is always
    /// interpolated linearly.
    #[must_use]
    pub fn interpolation(mut self, interpolation: Interpolation) -> Self {
        self.interpolation = interpolation;
        self
    }

    /// Ends the search for departure points once none moves by `tolerance` times the mesh's
    /// [extent](Mesh::extent). The default is 1e-8.
    #[must_use]
    pub fn departure_tolerance(mut self, tolerance: f64) -> Self {
        self.trajectories.tolerance = tolerance;
        self
    }

    /// Ends that search after `passes` at the latest; the default is 10.
    ///
    /// The last points are then used, converged or not. The search converges where h |∇v| < 2,
    /// and steps beyond that are stable but not accurate.
    #[must_use]
    pub fn departure_passes(mut self, passes: usize) -> Self {
        self.trajectories.passes = passes;
        self
    }

    stepping_builders!();

    fn validate(&self) -> Result<()> {
        self.trajectories.validate()?;
        self.remainder.validate()
    }

    fn march(&mut self, t0: f64, t1: f64, u: &mut S, history: Option<(f64, &S)>) -> Result<()> {
        self.validate()?;
        let paths = &mut self.trajectories;
        count_fields("state length", u.dimension(), paths.mesh.point_count())?;
        paths.allocate();
        let mut last_step = None;
        if let Some((time, previous)) = history {
            check_finite("t_previous", time)?;
            require_same_shape(u, previous)?;
            if time != t0 && t0 != t1 {
                require_finite(time, previous)?;
                paths
                    .velocity
                    .velocity(time, previous, &mut paths.current)?;
                last_step = Some(t0 - time);
            }
        }
        self.stepping.march(t0, t1, u, |span, u| {
            paths.trace(span, u, last_step.replace(span.length))?;
            let carried = self.scratch.one(u);
            let (fields, out) = (u.scalars(), carried.scalars_mut());
            (paths.mesh).sample_upstream(self.interpolation, fields, &paths.displacement, out)?;
            require_finite(span.end, carried)?;
            u.set_to(carried);
            self.remainder.solve(span.end, span.length, carried, u)?;
            require_same_shape(carried, u)
        })
    }
}

impl<G: Mesh, V: Velocity<S>, R: Implicit<S>, S: Flat<Scalar = f64>> Propagator<S>
    for SemiLagrangian<G, V, R, S>
{
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        self.march(t0, t1, u, None)
    }

    fn propagate_with_history(
        &mut self,
        t0: f64,
        t1: f64,
        u: &mut S,
        t_previous: f64,
        previous: &S,
    ) -> Result<()> {
        self.march(t0, t1, u, Some((t_previous, previous)))
    }

    fn profile(&self) -> Result<Profile> {
        self.validate()?;
        let paths = &self.trajectories;
        let counts = [
            paths.mesh.point_count(),
            paths.passes,
            self.interpolation as usize,
        ];
        let settings = (self.stepping.settings()?)
            .chain(counts.map(|count| count as f64))
            .chain([paths.tolerance]);
        Ok(Profile {
            uses_history: true,
            ..Profile::of(None, settings)
        })
    }

    fn refine(&mut self, factor: usize) -> bool {
        self.stepping.refine(factor)
    }
}

/// The search for departure points. Each buffer holds one field per axis.
#[derive(Clone, Debug)]
struct Trajectories<G, V> {
    mesh: G,
    velocity: V,
    tolerance: f64,
    passes: usize,
    current: Vec<f64>,
    earlier: Vec<f64>,
    /// From the departure point to the grid point.
    displacement: Vec<f64>,
    trial: Vec<f64>,
}

impl<G: Mesh, V> Trajectories<G, V> {
    fn field_values(&self) -> usize {
        self.mesh.point_count().saturating_mul(self.mesh.axes())
    }

    fn validate(&self) -> Result<()> {
        check_count(
            "mesh points times axes",
            self.field_values(),
            3 * MAX_GRID_POINTS,
        )?;
        check_count("departure_passes", self.passes, MAX_ITERATIONS)?;
        check_non_negative("departure_tolerance", self.tolerance)
    }

    fn allocate(&mut self) {
        let length = self.field_values();
        for buffer in [
            &mut self.current,
            &mut self.earlier,
            &mut self.displacement,
            &mut self.trial,
        ] {
            buffer.resize(length, 0.0);
        }
    }

    /// Solves d = (h/2)(v(x) + v⁺(x − d)) for the displacement d, with v⁺ extrapolated in time.
    /// If `last_step` is given, `current` holds the velocity of that long ago.
    fn trace<S>(&mut self, span: Span, u: &S, last_step: Option<f64>) -> Result<()>
    where
        V: Velocity<S>,
    {
        std::mem::swap(&mut self.current, &mut self.earlier);
        self.velocity.velocity(span.start, u, &mut self.current)?;
        require_finite(span.start, &self.current)?;
        let (current, extrapolated) = (&self.current, &mut self.earlier);
        match last_step {
            Some(last_step) if last_step != 0.0 => {
                let ratio = span.length / last_step;
                for (v, now) in extrapolated.iter_mut().zip(current) {
                    *v = now + ratio * (now - *v);
                }
            }
            _ => extrapolated.copy_from_slice(current),
        }

        let (half, bound) = (0.5 * span.length, self.tolerance * self.mesh.extent());
        // The first pass starts from d = 0, where there is nothing to interpolate.
        self.displacement.fill(0.0);
        self.trial.copy_from_slice(extrapolated);
        for pass in 1..=self.passes {
            for (trial, now) in self.trial.iter_mut().zip(current) {
                *trial = half * (now + *trial);
            }
            let change = self.trial.max_distance(&self.displacement, &mut Vec::new());
            std::mem::swap(&mut self.displacement, &mut self.trial);
            if change < bound || !change.is_finite() || pass == self.passes {
                break;
            }
            let (displacement, out) = (&self.displacement, &mut self.trial);
            (self.mesh).sample_upstream(Interpolation::Linear, extrapolated, displacement, out)?;
        }
        Ok(())
    }
}
