//! A problem whose calls can be timed, or made to sleep.

use std::sync::Arc;

use paratime::num_complex::Complex64;
use paratime::prelude::*;
use paratime::{FrozenJacobian, Result};

type Vector = Vec<f64>;
type Problem = Newton<fn(f64, &Vector, &mut Vector), Vector>;
type Hook = dyn Fn(Call, &mut dyn FnMut()) + Send + Sync;

#[derive(Clone, Copy, PartialEq)]
pub enum Call {
    Slope,
    Jacobian,
    RealSolve,
    ComplexSolve,
    /// The solve of a serial step.
    Step,
}

#[derive(Clone)]
pub struct Hooked {
    pub problem: Problem,
    /// Has to run the work that it is given.
    pub hook: Arc<Hook>,
}

impl Hooked {
    fn call(&mut self, call: Call, mut work: impl FnMut(&mut Problem) -> Result<()>) -> Result<()> {
        let mut result = Ok(());
        (self.hook)(call, &mut || result = work(&mut self.problem));
        result
    }
}

impl Ode<Vector> for Hooked {
    fn rhs(&mut self, t: f64, u: &Vector, du: &mut Vector) -> Result<()> {
        self.call(Call::Slope, |problem| problem.rhs(t, u, du))
    }
}

impl Implicit<Vector> for Hooked {
    fn solve(&mut self, t: f64, h: f64, b: &Vector, u: &mut Vector) -> Result<()> {
        self.call(Call::Step, |problem| problem.solve(t, h, b, u))
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn FrozenJacobian<Vector>> {
        Some(self)
    }

    fn kept_bytes_per_shift(&self, like: &Vector) -> Option<usize> {
        self.problem.kept_bytes_per_shift(like)
    }
}

impl FrozenJacobian<Vector> for Hooked {
    fn freeze(&mut self, t: f64, u: &Vector) -> Result<()> {
        self.call(Call::Jacobian, |problem| problem.freeze(t, u))
    }

    fn multiply(&mut self, v: &Vector, product: &mut Vector) -> Result<()> {
        self.problem.multiply(v, product)
    }

    fn solve_shifted(&mut self, shift: f64, x: &mut Vector) -> Result<()> {
        self.call(Call::RealSolve, |problem| problem.solve_shifted(shift, x))
    }

    fn solve_complex_shifted(
        &mut self,
        shift: Complex64,
        re: &mut Vector,
        im: &mut Vector,
    ) -> Result<()> {
        self.call(Call::ComplexSolve, |problem| {
            problem.solve_complex_shifted(shift, re, im)
        })
    }

    fn keep_shifts(&mut self, count: usize) {
        self.problem.keep_shifts(count);
    }

    fn forget_shifts(&mut self) {
        self.problem.forget_shifts();
    }
}
