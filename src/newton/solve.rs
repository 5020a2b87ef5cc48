//! [`Newton`] as a problem: the choice of a path for each solve.

use num_complex::Complex64;

use super::iteration::{Settings, System, rounded};
use super::{Buffers, Newton};
use crate::error::{BoxError, Error, Result};
use crate::linear::{
    Differentiable, Jacobian, Linearization, NewtonMatrix, Point, SmallMatrix, SolverKind,
};
use crate::problem::{FrozenJacobian, Implicit, Ode, SolverCounts, evaluate};
use crate::state::{SMALL_LEN, State, is_small, require_components, require_same_shape};

/// How far GMRES lowers the residual of one Newton update.
const UPDATE_REDUCTION: f64 = 1e-5;

/// How far GMRES lowers the residual where no iteration corrects its result.
fn full_reduction<S: State>() -> f64 {
    S::PRECISION.powf(0.75)
}

impl<S, F: Ode<S>, J, P> Ode<S> for Newton<F, S, J, P> {
    #[inline(always)]
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.function.counts.evaluations += 1;
        self.function.f.rhs(t, u, du)
    }
}

impl<S: State, F: Ode<S>, J, P> Implicit<S> for Newton<F, S, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
{
    #[inline]
    fn solve(&mut self, t: f64, h: f64, b: &S, u: &mut S) -> Result<()> {
        self.validate()?;
        if const { is_small::<S>() } {
            let mut slope = u.clone();
            evaluate(self, t, u, &mut slope)?;
            return self.solve_with_slope(t, h, b, u, &mut slope);
        }
        let mut held = std::mem::take(&mut self.buffers.slope);
        let slope = held.one(u);
        let result =
            evaluate(self, t, u, slope).and_then(|()| self.solve_with_slope(t, h, b, u, slope));
        self.buffers.slope = held;
        result
    }

    #[inline(always)]
    fn solve_with_slope(&mut self, t: f64, h: f64, b: &S, u: &mut S, slope: &mut S) -> Result<()> {
        require_same_shape(u, b)?;
        require_same_shape(u, slope)?;
        let (function, settings) = (&mut self.function, &self.settings);
        let system = System {
            time: t,
            h,
            b,
            linear_norm: None,
        };
        // A factorisation of up to two unknowns costs less than looking one up.
        let is_plain = function.options.solver == SolverKind::Dense
            && (!function.options.linear || const { fits::<S>(2) });
        if const { !is_small::<S>() } || !is_plain {
            on_heap(function, settings, &mut self.buffers, system, u, slope)
        } else if const { fits::<S>(2) } {
            on_stack::<S, 4>(function, settings, system, u, slope)
        } else if const { fits::<S>(4) } {
            on_stack::<S, 16>(function, settings, system, u, slope)
        } else if const { fits::<S>(8) } {
            on_stack::<S, 64>(function, settings, system, u, slope)
        } else {
            on_stack::<S, { SMALL_LEN * SMALL_LEN }>(function, settings, system, u, slope)
        }
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn FrozenJacobian<S>> {
        Some(self)
    }

    #[inline]
    fn validate(&self) -> Result<()> {
        let is_matrix_free = self.function.options.solver == SolverKind::Gmres;
        if is_matrix_free && self.function.jacobian.is_some() {
            return Err(Error::invalid(
                "jacobian",
                "given",
                "GMRES stores no matrix",
            ));
        }
        if !is_matrix_free && self.function.preconditioner.is_some() {
            return Err(Error::invalid(
                "preconditioner",
                "given",
                "only GMRES uses one",
            ));
        }
        self.settings.validate()
    }

    fn solver_counts(&self) -> SolverCounts {
        self.function.counts
    }
}

const fn fits<S: State>(limit: usize) -> bool {
    matches!(S::FIXED_LEN, Some(len) if len <= limit)
}

/// A solve whose sizes are constants, with room for `ENTRIES` entries of the matrix.
#[inline(always)]
fn on_stack<S: State, const ENTRIES: usize>(
    function: &mut impl Differentiable<S>,
    settings: &Settings,
    system: System<'_, S>,
    u: &mut S,
    slope: &mut S,
) -> Result<()> {
    require_components(&mut u.clone())?;
    // Local copies cannot alias anything, so they stay in registers.
    let (mut local, mut local_slope, mut work) = (u.clone(), slope.clone(), u.clone());
    system.iterate(
        function,
        settings,
        [&mut local, &mut local_slope, &mut work, &mut u.clone()],
        &mut SmallMatrix::<ENTRIES>::new(),
    )?;
    (*u, *slope) = (local, local_slope);
    Ok(())
}

#[inline(never)]
fn on_heap<S: State>(
    function: &mut dyn Differentiable<S>,
    settings: &Settings,
    buffers: &mut Buffers<S>,
    mut system: System<'_, S>,
    u: &mut S,
    slope: &mut S,
) -> Result<()> {
    let [work, spare] = buffers.scratch.array(u);
    require_components(work)?;
    let mut jacobian = &mut buffers.current;
    if function.options().linear {
        if function.stores_jacobian(u) {
            jacobian = &mut buffers.frozen;
        }
        jacobian.take(function, system.time, u, None, system.h)?;
        system.linear_norm = jacobian
            .constant_norm()
            .map(|norm| 1.0 + system.h.abs() * norm);
    }
    let mut matrix = HeapMatrix {
        jacobian,
        shift: system.h,
    };
    system.iterate(function, settings, [u, slope, work, spare], &mut matrix)
}

struct HeapMatrix<'a, S> {
    jacobian: &'a mut Linearization<S>,
    shift: f64,
}

impl<'f, S: State> NewtonMatrix<dyn Differentiable<S> + 'f, S> for HeapMatrix<'_, S> {
    fn set_up(
        &mut self,
        f: &mut (dyn Differentiable<S> + 'f),
        point: &Point<'_, S>,
        h: f64,
        keep_jacobian: bool,
    ) -> Result<()> {
        self.shift = match self.jacobian.constant_norm() {
            Some(_) => rounded(h),
            None => h,
        };
        if keep_jacobian || f.options().linear {
            return Ok(());
        }
        self.jacobian
            .take(f, point.time, point.u, Some(point.slope), h)
    }

    fn solve(&mut self, f: &mut (dyn Differentiable<S> + 'f), x: &mut S) -> Result<()> {
        self.jacobian.solve(f, self.shift, x, UPDATE_REDUCTION)
    }

    fn has_negative_determinant(&self) -> bool {
        self.jacobian.has_negative_determinant()
    }
}

impl<S: State, F: Ode<S>, J, P> FrozenJacobian<S> for Newton<F, S, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
{
    fn freeze(&mut self, t: f64, u: &S) -> Result<()> {
        self.validate()?;
        self.buffers.frozen.freeze(&mut self.function, t, u)
    }

    fn multiply(&mut self, v: &S, product: &mut S) -> Result<()> {
        self.buffers.frozen.multiply(&mut self.function, v, product)
    }

    fn solve_shifted(&mut self, shift: f64, x: &mut S) -> Result<()> {
        let frozen = &mut self.buffers.frozen;
        frozen.solve(&mut self.function, shift, x, full_reduction::<S>())
    }

    fn solve_complex_shifted(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()> {
        let frozen = &mut self.buffers.frozen;
        frozen.solve_complex(&mut self.function, shift, [re, im], full_reduction::<S>())
    }

    fn keep_shifts(&mut self, count: usize) {
        self.function.options.kept_shifts = count;
    }
}
