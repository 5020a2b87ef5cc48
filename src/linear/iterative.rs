//! GMRES as a solver of shifted systems.

use num_complex::Complex64;

use super::Signs;
use super::direct::BandLu;
use super::field::Field;
use super::gmres::Operator;
use super::matrix::{Matrix, Structure};
use super::solver::{Callbacks, LinearSolver, Pencil, singular};
use crate::error::{Error, Result};

/// How far the residual of one component may lag behind the reduction of the norm.
const COMPONENT_SLACK: f64 = 100.0;

#[derive(Debug, Default)]
pub(super) struct Iterative<T> {
    shift: T,
    /// The real parts of a vector, and then its imaginary parts if the shift is complex.
    parts: Vec<f64>,
    work: Vec<f64>,
    /// For a small system, whose Jacobian is dense, that GMRES leaves unsolved, and whether it is regular once it is set up.
    direct: (BandLu<T>, Option<bool>),
}

impl<T: Field> Iterative<T> {
    /// Whether each row meets |b − A x| ≤ η (|b| + |A| |x|), for the solution x in `parts`.
    fn solves_each_row(&mut self, pencil: &mut Pencil<'_>, jacobian: &Matrix, b: &[T]) -> bool {
        let (len, shift) = (b.len(), self.shift.to_complex());
        let x = &self.parts;
        self.work.resize(x.len() + len, 0.0);
        let (product, terms) = self.work.split_at_mut(x.len());
        if Shifted::new(pencil.jacobian, pencil.callbacks, shift, len)
            .multiply(x, product)
            .is_err()
        {
            return false;
        }
        let size = |i: usize| number(x, len, i).l1_norm();
        jacobian.sum_rows(terms, |entry, column| entry.abs() * size(column));
        b.iter().enumerate().all(|(i, b)| {
            let residual = b.to_complex() - number(product, len, i);
            let scale = b.size() + size(i) + shift.l1_norm() * terms[i];
            residual.l1_norm() <= COMPONENT_SLACK * pencil.reduction * scale
        })
    }
}

impl<T: Field> LinearSolver<T> for Iterative<T> {
    fn set_up(&mut self, _: &mut Pencil<'_>, shift: T) -> bool {
        (self.shift, self.direct.1) = (shift, None);
        true
    }

    fn solve(&mut self, pencil: &mut Pencil<'_>, x: &mut [T]) -> Result<()> {
        let (len, shift) = (x.len(), self.shift.to_complex());
        let interleaved: &[f64] = bytemuck::cast_slice(x);
        self.parts.clear();
        for part in 0..T::PARTS {
            self.parts
                .extend(interleaved.iter().skip(part).step_by(T::PARTS));
        }
        let mut operator = Shifted::new(pencil.jacobian, pencil.callbacks, shift, len);
        operator.weigh(&mut self.parts);
        let result = (pencil.gmres).solve(
            &mut operator,
            &mut self.parts,
            pencil.reduction,
            pencil.time,
        );
        if let Some(jacobian) = pencil.jacobian
            && let Structure::Band(_) = jacobian.structure
            && matches!(result, Ok(()) | Err(Error::SolveFailed { .. }))
            && (result.is_err() || !self.solves_each_row(pencil, jacobian, x))
        {
            let (direct, is_regular) = &mut self.direct;
            return match *is_regular.get_or_insert_with(|| direct.set_up(pencil, self.shift)) {
                true => direct.solve(pencil, x),
                false => Err(singular(pencil.time, x)),
            };
        }
        result?;
        let interleaved: &mut [f64] = bytemuck::cast_slice_mut(x);
        for (i, x) in interleaved.iter_mut().enumerate() {
            *x = self.parts[i % T::PARTS * len + i / T::PARTS];
        }
        Ok(())
    }

    fn signs(&self) -> Signs {
        Signs::Positive
    }
}

/// Number `i` of a vector of `len` real parts, which imaginary parts may follow.
fn number(parts: &[f64], len: usize, i: usize) -> Complex64 {
    Complex64::new(parts[i], parts.get(len + i).copied().unwrap_or(0.0))
}

/// M − shift J on vectors of `len` real parts, which imaginary parts may follow.
///
/// As an [`Operator`] it is D⁻¹ (M − shift J) with the preconditioner P D, where D holds the scales
/// of the components. So GMRES measures each residual by its own scale.
struct Shifted<'a> {
    jacobian: Option<&'a Matrix>,
    callbacks: &'a mut dyn Callbacks,
    shift: Complex64,
    len: usize,
}

impl<'a> Shifted<'a> {
    fn new(
        jacobian: Option<&'a Matrix>,
        callbacks: &'a mut dyn Callbacks,
        shift: Complex64,
        len: usize,
    ) -> Self {
        Self {
            jacobian,
            callbacks,
            shift,
            len: len.max(1),
        }
    }

    fn multiply(&mut self, v: &[f64], product: &mut [f64]) -> Result<()> {
        let (len, shift) = (self.len, self.shift);
        for (v, product) in v.chunks(len).zip(product.chunks_mut(len)) {
            match self.jacobian {
                Some(jacobian) => jacobian.multiply(v, product),
                None => self.callbacks.multiply(v, product)?,
            }
        }
        if v.len() <= len {
            let pairs = product.iter_mut().zip(v);
            pairs.for_each(|(jv, v)| *jv = v - shift.re * *jv);
            return Ok(());
        }
        let (re, im) = product.split_at_mut(len);
        for (i, (re, im)) in re.iter_mut().zip(im).enumerate() {
            let shifted = shift * Complex64::new(*re, *im);
            (*re, *im) = (v[i] - shifted.re, v[len + i] - shifted.im);
        }
        Ok(())
    }

    /// `v = D⁻¹ v`.
    fn weigh(&self, v: &mut [f64]) {
        let scales = self.callbacks.scales().iter().cycle();
        v.iter_mut().zip(scales).for_each(|(v, scale)| *v /= scale);
    }
}

impl Operator for Shifted<'_> {
    fn apply(&mut self, v: &[f64], product: &mut [f64]) -> Result<()> {
        self.multiply(v, product)?;
        self.weigh(product);
        Ok(())
    }

    fn precondition(&mut self, v: &mut [f64]) -> Result<()> {
        let scales = self.callbacks.scales().iter().cycle();
        v.iter_mut().zip(scales).for_each(|(v, scale)| *v *= scale);
        // The user's preconditioner is real. The real shift of the same modulus is the nearest.
        let shift = self.shift.norm().copysign(self.shift.re);
        let mut parts = v.chunks_mut(self.len);
        parts.try_for_each(|part| self.callbacks.precondition(shift, part))
    }
}
