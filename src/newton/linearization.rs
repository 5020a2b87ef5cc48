//! The Jacobian at one point, stored or matrix-free: products and shifted solves.

use num_complex::Complex64;

use super::equation::{Differentiable, MatrixFree, not_linear};
use super::gmres::Gmres;
use super::jacobian::{Point, linear_increment};
use super::reals::{read, update, write};
use super::stored::Stored;
use crate::error::{Error, Result};
use crate::state::{Flat, Real, State, fit, reals, reals_mut, require_finite, require_same_shape};
use crate::tolerance::within;

/// A clone starts empty.
#[derive(Debug)]
pub(super) struct Linearization<S> {
    taken: Option<Taken>,
    /// The point, its slope, and two states of scratch.
    states: Vec<S>,
    stored: Stored,
    gmres: Gmres,
    buffer: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
struct Taken {
    time: f64,
    is_stored: bool,
    /// The norm of the stored matrix of a linear problem.
    norm: Option<f64>,
}

impl<S> Default for Linearization<S> {
    fn default() -> Self {
        Self {
            taken: None,
            states: Vec::new(),
            stored: Stored::default(),
            gmres: Gmres::default(),
            buffer: Vec::new(),
        }
    }
}

impl<S> Clone for Linearization<S> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<S: Flat> Linearization<S> {
    /// Takes the Jacobian at (time, u). That of a linear problem is taken at u = 0, and only once.
    pub(super) fn take(
        &mut self,
        equation: &mut dyn Differentiable<S>,
        time: f64,
        u: &S,
        known_slope: Option<&S>,
    ) -> Result<()> {
        if let Some(taken) = &mut self.taken
            && taken.norm.is_some()
            && self.states[0].same_shape(u)
        {
            taken.time = time;
            return Ok(());
        }
        self.taken = None;
        let layout = equation.layout(u)?;
        fit(&mut self.states, 4, u);
        let [at, slope, probe, probe_slope] = &mut self.states[..] else {
            unreachable!("there are four states")
        };
        let linear = equation.is_linear();
        match linear {
            true => at.set_zero(),
            false => at.set_to(u),
        }
        match known_slope {
            _ if !equation.needs_slope() => {}
            Some(known) if !linear => slope.set_to(known),
            _ => {
                equation.slope(time, at, slope)?;
                require_finite(time, slope)?;
            }
        }
        let mut norm = None;
        if let Some(layout) = layout {
            let point = Point { time, u: at, slope };
            equation.fill(
                &point,
                linear,
                [probe, probe_slope],
                layout,
                self.stored.reset(layout),
            )?;
            if linear {
                norm = Some(verified_norm(
                    equation,
                    &point,
                    [probe, probe_slope],
                    &self.stored,
                )?);
            }
        }
        let is_stored = layout.is_some();
        self.taken = Some(Taken {
            time,
            is_stored,
            norm,
        });
        Ok(())
    }

    /// The norm of the matrix, if it is stored for good.
    pub(super) fn constant_norm(&self) -> Option<f64> {
        self.taken?.norm
    }

    /// What was taken, once `states` are found to fit it.
    fn taken_for<const N: usize>(&self, states: [&S; N]) -> Result<Taken> {
        let missing = || Error::invalid("Jacobian", "none", "call `freeze` first");
        let taken = self.taken.ok_or_else(missing)?;
        let mut states = states.into_iter();
        states.try_for_each(|state| require_same_shape(&self.states[0], state))?;
        Ok(taken)
    }

    pub(super) fn multiply(
        &mut self,
        equation: &mut dyn Differentiable<S>,
        v: &S,
        product: &mut S,
    ) -> Result<()> {
        let taken = self.taken_for([v, product])?;
        let len = reals(v).len();
        self.buffer.resize(2 * len, 0.0);
        let (input, output) = self.buffer.split_at_mut(len);
        read(v, input);
        match taken.is_stored {
            true => self.stored.multiply(input, output),
            false => {
                operator(equation, &mut self.states, taken, 0.0.into()).multiply(input, output)?
            }
        }
        write(output, product);
        Ok(())
    }

    /// Overwrites `x` with (I − shift J)⁻¹ x. GMRES lowers the residual by `reduction`.
    pub(super) fn solve(
        &mut self,
        equation: &mut dyn Differentiable<S>,
        shift: f64,
        x: &mut S,
        reduction: f64,
    ) -> Result<()> {
        let taken = self.taken_for([x])?;
        if !taken.is_stored {
            let mut operator = operator(equation, &mut self.states, taken, shift.into());
            return update(x, &mut self.buffer, |x| {
                self.gmres.solve(&mut operator, x, reduction, taken.time)
            });
        }
        match update(x, &mut self.buffer, |x| self.stored.solve(shift, x)) {
            true => Ok(()),
            false => Err(singular(taken.time, x.max_norm())),
        }
    }

    pub(super) fn solve_complex(
        &mut self,
        equation: &mut dyn Differentiable<S>,
        shift: Complex64,
        [re, im]: [&mut S; 2],
        reduction: f64,
    ) -> Result<()> {
        let taken = self.taken_for([re, im])?;
        let len = reals(re).len();
        self.buffer.resize(2 * len, 0.0);
        if !taken.is_stored {
            read(re, &mut self.buffer[..len]);
            read(im, &mut self.buffer[len..]);
            let mut operator = operator(equation, &mut self.states, taken, shift);
            self.gmres
                .solve(&mut operator, &mut self.buffer, reduction, taken.time)?;
            write(&self.buffer[..len], re);
            write(&self.buffer[len..], im);
            return Ok(());
        }
        let x: &mut [Complex64] = bytemuck::cast_slice_mut(&mut self.buffer);
        for (x, (re, im)) in x.iter_mut().zip(reals(re).iter().zip(reals(im))) {
            *x = Complex64::new(re.widen(), im.widen());
        }
        if !self.stored.solve_complex(shift, x) {
            let size = [re.max_norm(), im.max_norm()].max_norm();
            return Err(singular(taken.time, size));
        }
        for (x, (re, im)) in x.iter().zip(reals_mut(re).iter_mut().zip(reals_mut(im))) {
            (*re, *im) = (Real::narrow(x.re), Real::narrow(x.im));
        }
        Ok(())
    }
}

/// The norm of the matrix of a linear problem, once it is found to agree with f.
///
/// That norm sets how large a residual passes for round-off, so a wrong one must not get through.
fn verified_norm<S: Flat>(
    equation: &mut dyn Differentiable<S>,
    origin: &Point<'_, S>,
    [probe, probe_slope]: [&mut S; 2],
    matrix: &Stored,
) -> Result<f64> {
    let direction: Vec<f64> = (0..reals(probe).len())
        .map(|i| (1.0 + i as f64).sin())
        .collect();
    let length = linear_increment::<S>() / 1024.0;
    write(&direction, probe);
    probe.scale_by(length);
    equation.slope(origin.time, probe, probe_slope)?;
    probe_slope.add_scaled(-1.0, origin.slope);
    let (mut mismatch, mut change) = (direction.clone(), direction.clone());
    matrix.multiply(&direction, &mut mismatch);
    read(probe_slope, &mut change);
    mismatch.add_scaled(-length.recip(), &change);
    let norm = matrix.norm();
    match within(mismatch.max_norm(), S::PRECISION.sqrt() * norm) && norm.is_finite() {
        true => Ok(norm),
        false => Err(not_linear(origin.time, mismatch.max_norm())),
    }
}

fn operator<'a, S>(
    equation: &'a mut dyn Differentiable<S>,
    states: &'a mut [S],
    taken: Taken,
    shift: Complex64,
) -> MatrixFree<'a, S> {
    let [u, slope, probe, probe_slope] = states else {
        unreachable!("there are four states")
    };
    let time = taken.time;
    MatrixFree {
        equation,
        point: Point { time, u, slope },
        scratch: [probe, probe_slope],
        shift,
    }
}

#[inline(always)]
pub(super) fn singular(time: f64, residual: f64) -> Error {
    Error::SingularMatrix { time, residual }
}
