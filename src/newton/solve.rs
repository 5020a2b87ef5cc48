//! [`Newton`] as a problem: the choice of a path for each solve.

use num_complex::Complex64;

use super::equation::{Differentiable, Solver};
use super::iteration::{Settings, System, rounded};
use super::layout::Layout;
use super::linearization::singular;
use super::reals::{read, write};
use super::{Buffers, Jacobian, Newton, lu};
use crate::error::{BoxError, Error, Result};
use crate::problem::{FrozenJacobian, Implicit, Ode, evaluate};
use crate::state::{Flat, SMALL_LEN, State, is_small, require_same_shape};

/// How far GMRES lowers the residual of one Newton update.
const UPDATE_REDUCTION: f64 = 1e-5;

/// How far GMRES lowers the residual where no iteration corrects its result.
fn full_reduction<S: State>() -> f64 {
    S::PRECISION.powf(0.75)
}

impl<S, F: Ode<S>, J, P> Ode<S> for Newton<F, S, J, P> {
    #[inline(always)]
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.equation.f.rhs(t, u, du)
    }
}

impl<S: Flat, F: Ode<S>, J, P> Implicit<S> for Newton<F, S, J, P>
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
        let (equation, settings) = (&mut self.equation, &self.settings);
        let system = System {
            time: t,
            h,
            b,
            linear_norm: None,
        };
        // A factorisation of up to two unknowns costs less than looking one up.
        let is_plain =
            equation.solver == Solver::Dense && (!equation.linear || const { fits::<S>(2) });
        if const { !is_small::<S>() } || !is_plain {
            on_heap(equation, settings, &mut self.buffers, system, u, slope)
        } else if const { fits::<S>(2) } {
            on_stack::<S, 4>(equation, settings, system, u, slope)
        } else if const { fits::<S>(4) } {
            on_stack::<S, 16>(equation, settings, system, u, slope)
        } else if const { fits::<S>(8) } {
            on_stack::<S, 64>(equation, settings, system, u, slope)
        } else {
            on_stack::<S, { SMALL_LEN * SMALL_LEN }>(equation, settings, system, u, slope)
        }
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn FrozenJacobian<S>> {
        Some(self)
    }

    #[inline]
    fn validate(&self) -> Result<()> {
        let is_matrix_free = self.equation.solver == Solver::Gmres;
        if is_matrix_free && self.equation.jacobian.is_some() {
            return Err(Error::invalid(
                "jacobian",
                "given",
                "GMRES stores no matrix",
            ));
        }
        if !is_matrix_free && self.equation.preconditioner.is_some() {
            return Err(Error::invalid(
                "preconditioner",
                "given",
                "only GMRES uses one",
            ));
        }
        self.settings.validate()
    }
}

const fn fits<S: State>(limit: usize) -> bool {
    matches!(S::FIXED_LEN, Some(len) if len <= limit)
}

/// A solve whose sizes are constants, with room for `ENTRIES` entries of the matrix.
#[inline(always)]
fn on_stack<S: Flat, const ENTRIES: usize>(
    equation: &mut impl Differentiable<S>,
    settings: &Settings,
    system: System<'_, S>,
    u: &mut S,
    slope: &mut S,
) -> Result<()> {
    let len = S::FIXED_LEN.unwrap_or(0);
    // Local copies cannot alias anything, so they stay in registers.
    let (mut local, mut local_slope, mut work) = (u.clone(), slope.clone(), u.clone());
    system.iterate(
        equation,
        settings,
        [&mut local, &mut local_slope, &mut work, &mut u.clone()],
        #[inline(always)]
        |equation, point, _, residual| {
            let (mut entries, mut x) = ([0.0; ENTRIES], [0.0; SMALL_LEN]);
            let (entries, x) = (&mut entries[..len * len], &mut x[..len]);
            let scratch = [&mut point.u.clone(), &mut point.u.clone()];
            equation.fill(point, false, scratch, Layout::dense(len), entries)?;
            read(residual, x);
            if !lu::solve_once(entries, system.h, x) {
                return Err(singular(system.time, residual.max_norm()));
            }
            write(x, residual);
            Ok(())
        },
    )?;
    (*u, *slope) = (local, local_slope);
    Ok(())
}

#[inline(never)]
fn on_heap<S: Flat>(
    equation: &mut dyn Differentiable<S>,
    settings: &Settings,
    buffers: &mut Buffers<S>,
    mut system: System<'_, S>,
    u: &mut S,
    slope: &mut S,
) -> Result<()> {
    let linear = equation.is_linear();
    let mut shift = system.h;
    let mut jacobian = &mut buffers.current;
    if linear {
        if equation.layout(u)?.is_some() {
            (jacobian, shift) = (&mut buffers.frozen, rounded(shift));
        }
        jacobian.take(equation, system.time, u, None)?;
        system.linear_norm = jacobian
            .constant_norm()
            .map(|norm| 1.0 + system.h.abs() * norm);
    }
    let [work, spare] = buffers.scratch.slice(2, u) else {
        unreachable!("there are two states")
    };
    system.iterate(
        equation,
        settings,
        [u, slope, work, spare],
        |equation, point, reuse, residual| {
            if !linear && !reuse {
                jacobian.take(equation, point.time, point.u, Some(point.slope))?;
            }
            jacobian.solve(equation, shift, residual, UPDATE_REDUCTION)
        },
    )
}

impl<S: Flat, F: Ode<S>, J, P> FrozenJacobian<S> for Newton<F, S, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
{
    fn freeze(&mut self, t: f64, u: &S) -> Result<()> {
        self.validate()?;
        self.buffers.frozen.take(&mut self.equation, t, u, None)
    }

    fn multiply(&mut self, v: &S, product: &mut S) -> Result<()> {
        self.buffers.frozen.multiply(&mut self.equation, v, product)
    }

    fn solve_shifted(&mut self, shift: f64, x: &mut S) -> Result<()> {
        let frozen = &mut self.buffers.frozen;
        frozen.solve(&mut self.equation, shift, x, full_reduction::<S>())
    }

    fn solve_complex_shifted(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()> {
        let frozen = &mut self.buffers.frozen;
        frozen.solve_complex(&mut self.equation, shift, [re, im], full_reduction::<S>())
    }
}
