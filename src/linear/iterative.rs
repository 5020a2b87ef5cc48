//! GMRES as a solver of shifted systems.

use num_complex::Complex64;

use super::Signs;
use super::direct::BandLu;
use super::entry::Entry;
use super::gmres::{Gmres, Operator};
use super::mass::Mass;
use super::matrix::{Matrix, Structure, uneven};
use super::solver::{Callbacks, LinearSolver, Pencil, singular};
use crate::error::{Error, Result};

/// How far the residual of one component may lag behind the reduction of the norm.
const COMPONENT_SLACK: f64 = 100.0;

#[derive(Debug, Default)]
pub(super) struct Iterative<T> {
    shift: T,
    /// The real parts of a vector, and then its imaginary parts if the shift is complex.
    parts: Vec<f64>,
    /// The size of each row, by which GMRES measures its residual. Empty if all are 1.
    weights: Vec<f64>,
    work: Vec<f64>,
    /// For a small system, whose Jacobian is dense, that GMRES leaves unsolved, and whether it is
    /// regular once it is set up.
    direct: (BandLu<T>, Option<bool>),
}

impl<T: Entry> Iterative<T> {
    /// Weighs row i by (|M| s)ᵢ for the scales s of the components. A constraint has no such part,
    /// so it takes |shift (J v)ᵢ| for uneven v of those scales.
    fn weigh_rows(&mut self, pencil: &mut Pencil<'_>) {
        self.weights.clear();
        let Some(mass) = pencil.mass else {
            return self.weights.extend(pencil.callbacks.scales());
        };
        let (len, shift) = (mass.rows().size(), self.shift.to_complex());
        let scale =
            |callbacks: &dyn Callbacks, j: usize| callbacks.scales().get(j).copied().unwrap_or(1.0);
        (self.weights).extend((0..len).map(|i| mass.row_bound(i, |j| scale(pencil.callbacks, j))));
        self.work.resize(len, 0.0);
        for round in 0..if self.weights.contains(&0.0) { 2 } else { 0 } {
            self.parts.clear();
            let uneven = |j| 4.0 * (uneven(round * len + j) - 1.0) * scale(pencil.callbacks, j);
            self.parts.extend((0..len).map(uneven));
            // A failure shows again in the solve.
            if Shifted::new(pencil, shift, len, &[])
                .0
                .multiply_jacobian(&self.parts, &mut self.work)
                .is_ok()
            {
                for i in (0..len).filter(|&i| mass.row_norm(i) == 0.0) {
                    self.weights[i] += 0.5 * shift.norm() * self.work[i].abs();
                }
            }
        }
        self.weights
            .iter_mut()
            .filter(|weight| !weight.is_normal())
            .for_each(|weight| *weight = 1.0);
    }

    /// Whether each row meets |b − A x| ≤ η (|b| + |A| |x|), for the solution x in `parts`.
    fn solves_each_row(&mut self, pencil: &mut Pencil<'_>, jacobian: &Matrix, b: &[T]) -> bool {
        let (len, shift, x) = (b.len(), self.shift.to_complex(), &self.parts);
        self.work.resize(x.len() + len, 0.0);
        let (product, terms) = self.work.split_at_mut(x.len());
        if Shifted::new(pencil, shift, len, &[])
            .0
            .apply(x, product)
            .is_err()
        {
            return false;
        }
        let size = |i: usize| number(x, len, i).l1_norm();
        jacobian.sum_rows(terms, |entry, column| entry.abs() * size(column));
        b.iter().enumerate().all(|(i, b)| {
            let residual = b.to_complex() - number(product, len, i);
            let inertia = pencil.mass.map_or(size(i), |mass| mass.row_bound(i, size));
            let scale = b.size() + inertia + shift.l1_norm() * terms[i];
            residual.l1_norm() <= COMPONENT_SLACK * pencil.reduction * scale
        })
    }
}

impl<T: Entry> LinearSolver<T> for Iterative<T> {
    fn set_up(&mut self, pencil: &mut Pencil<'_>, shift: T) -> bool {
        (self.shift, self.direct.1) = (shift, None);
        self.weigh_rows(pencil);
        true
    }

    fn solve(&mut self, pencil: &mut Pencil<'_>, x: &mut [T]) -> Result<()> {
        let (len, reduction, time) = (x.len(), pencil.reduction, pencil.time);
        let interleaved: &[f64] = bytemuck::cast_slice(x);
        self.parts.clear();
        for part in 0..T::PARTS {
            self.parts
                .extend(interleaved.iter().skip(part).step_by(T::PARTS));
        }
        let (mut operator, gmres) =
            Shifted::new(pencil, self.shift.to_complex(), len, &self.weights);
        operator.weigh(&mut self.parts);
        let result = gmres.solve(&mut operator, &mut self.parts, reduction, time);
        if let Some(jacobian) = pencil.jacobian
            && let Structure::Band(_) = jacobian.structure
            && matches!(result, Ok(()) | Err(Error::SolveFailed { .. }))
            && (result.is_err() || !self.solves_each_row(pencil, jacobian, x))
        {
            let (direct, is_regular) = &mut self.direct;
            return match *is_regular.get_or_insert_with(|| direct.set_up(pencil, self.shift)) {
                true => direct.solve(pencil, x),
                false => Err(singular(time, x)),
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

/// W⁻¹ (M − shift J) on vectors of `len` real parts, which imaginary parts may follow. W holds the
/// weights of the rows. The preconditioner is the user's P times W, or else the components' scales.
struct Shifted<'a> {
    jacobian: Option<&'a Matrix>,
    mass: Option<&'a Mass>,
    callbacks: &'a mut dyn Callbacks,
    weights: &'a [f64],
    shift: Complex64,
    len: usize,
}

impl<'a> Shifted<'a> {
    fn new(
        pencil: &'a mut Pencil<'_>,
        shift: Complex64,
        len: usize,
        weights: &'a [f64],
    ) -> (Self, &'a mut Gmres) {
        let operator = Self {
            jacobian: pencil.jacobian,
            mass: pencil.mass,
            callbacks: pencil.callbacks,
            weights,
            shift,
            len: len.max(1),
        };
        (operator, pencil.gmres)
    }

    fn multiply_jacobian(&mut self, v: &[f64], product: &mut [f64]) -> Result<()> {
        for (v, product) in v.chunks(self.len).zip(product.chunks_mut(self.len)) {
            match self.jacobian {
                Some(jacobian) => jacobian.multiply(v, product),
                None => self.callbacks.multiply(v, product)?,
            }
        }
        Ok(())
    }

    /// `v = W⁻¹ v`.
    fn weigh(&self, v: &mut [f64]) {
        v.iter_mut()
            .zip(self.weights.iter().cycle())
            .for_each(|(v, weight)| *v /= weight);
    }
}

impl Operator for Shifted<'_> {
    fn apply(&mut self, v: &[f64], product: &mut [f64]) -> Result<()> {
        self.multiply_jacobian(v, product)?;
        let (len, shift) = (self.len, self.shift);
        if v.len() <= len {
            product.iter_mut().for_each(|jv| *jv *= -shift.re);
        } else {
            let (re, im) = product.split_at_mut(len);
            for (re, im) in re.iter_mut().zip(im) {
                let shifted = -shift * Complex64::new(*re, *im);
                (*re, *im) = (shifted.re, shifted.im);
            }
        }
        for (v, product) in v.chunks(len).zip(product.chunks_mut(len)) {
            match self.mass {
                Some(mass) => (product.iter_mut().enumerate())
                    .for_each(|(i, x)| *x += mass.row_times(i, |j| v[j])),
                None => product.iter_mut().zip(v).for_each(|(x, v)| *x += v),
            }
        }
        self.weigh(product);
        Ok(())
    }

    fn precondition(&mut self, v: &mut [f64]) -> Result<()> {
        let has_own = self.callbacks.has_preconditioner();
        let factors = if has_own {
            self.weights
        } else {
            self.callbacks.scales()
        };
        v.iter_mut()
            .zip(factors.iter().cycle())
            .for_each(|(v, factor)| *v *= factor);
        // The user's preconditioner is real. The real shift of the same modulus is the nearest.
        let shift = self.shift.norm().copysign(self.shift.re);
        let mut parts = v.chunks_mut(self.len).filter(|_| has_own);
        parts.try_for_each(|part| self.callbacks.precondition(shift, part))
    }
}
