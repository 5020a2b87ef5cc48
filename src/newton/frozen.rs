//! [`Newton`] as a frozen Jacobian: products and shifted solves at one point.

use num_complex::Complex64;

use super::Newton;
use crate::error::Result;
use crate::linear::{Jacobian, Preconditioner};
use crate::problem::{FrozenJacobian, Implicit, Ode};
use crate::state::State;

/// How far GMRES lowers the residual where no iteration corrects its result.
fn full_reduction<S: State>() -> f64 {
    S::PRECISION.powf(0.75)
}

impl<S: State, F: Ode<S>, J, P> FrozenJacobian<S> for Newton<F, S, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: Preconditioner<S>,
{
    fn freeze(&mut self, t: f64, u: &S) -> Result<()> {
        self.validate()?;
        self.buffers.frozen.freeze(&mut self.function, t, u)
    }

    fn multiply(&mut self, v: &S, product: &mut S) -> Result<()> {
        self.multiply_times_mass(v, product)?;
        self.divide_by_regular_mass(product)
    }

    fn solve_shifted(&mut self, shift: f64, x: &mut S) -> Result<()> {
        self.multiply_by_mass(x)?;
        self.solve_pencil(shift, x)
    }

    fn solve_complex_shifted(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()> {
        self.multiply_by_mass(re)?;
        self.multiply_by_mass(im)?;
        self.solve_complex_pencil(shift, re, im)
    }

    fn multiply_times_mass(&mut self, v: &S, product: &mut S) -> Result<()> {
        self.buffers.frozen.multiply(&mut self.function, v, product)
    }

    #[inline(always)]
    fn solve_pencil(&mut self, shift: f64, x: &mut S) -> Result<()> {
        let frozen = &mut self.buffers.frozen;
        frozen.solve(&mut self.function, shift, x, full_reduction::<S>())
    }

    #[inline(always)]
    fn solve_complex_pencil(&mut self, shift: Complex64, re: &mut S, im: &mut S) -> Result<()> {
        let frozen = &mut self.buffers.frozen;
        frozen.solve_complex(&mut self.function, shift, [re, im], full_reduction::<S>())
    }

    fn keep_shifts(&mut self, count: usize) {
        self.function.options.kept_shifts = count;
    }

    fn forget_shifts(&mut self) {
        self.buffers.frozen.forget_shifts();
    }

    fn set_up_cost(&self) -> f64 {
        self.buffers.frozen.set_up_cost()
    }

    fn check_structure(&mut self, h: f64) -> Result<()> {
        self.buffers.frozen.check_structure(&mut self.function, h)
    }
}
