//! What the user has said about f, and the Jacobian that follows from it.

use num_complex::Complex64;

use super::gmres::Operator;
use super::jacobian::{self, Jacobian, Point, linear_increment, typical_size};
use super::layout::Layout;
use super::reals::{read, write};
use crate::error::{BoxError, Error, Result};
use crate::problem::{Ode, evaluate};
use crate::state::{Flat, Parts, Real, State, reals, require_same_shape};

/// How linear systems are solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Solver {
    Dense,
    Banded { lower: usize, upper: usize },
    Gmres,
}

#[derive(Clone, Debug)]
pub(super) struct Equation<F, J, P> {
    pub(super) f: F,
    pub(super) jacobian: Option<J>,
    pub(super) preconditioner: Option<P>,
    pub(super) solver: Solver,
    pub(super) linear: bool,
}

/// An [`Equation`] on states `S`, without its three types.
///
/// Large problems use it as a trait object, so that their code is compiled once per state type.
pub(super) trait Differentiable<S> {
    fn slope(&mut self, time: f64, u: &S, du: &mut S) -> Result<()>;
    fn is_linear(&self) -> bool;
    /// The layout of the Jacobian, unless it is never stored.
    fn layout(&self, like: &S) -> Result<Option<Layout>>;
    /// Whether taking the Jacobian needs f at its point.
    fn needs_slope(&self) -> bool;
    /// Writes the Jacobian to `entries`, which are zero. With `linear`, the point is u = 0.
    fn fill(
        &mut self,
        point: &Point<'_, S>,
        linear: bool,
        scratch: [&mut S; 2],
        layout: Layout,
        entries: &mut [f64],
    ) -> Result<()>;
    fn precondition(&mut self, time: f64, shift: f64, x: &mut [f64], scratch: &mut S)
    -> Result<()>;
}

impl<S: Flat, F: Ode<S>, J, P> Differentiable<S> for Equation<F, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
{
    #[inline(always)]
    fn slope(&mut self, time: f64, u: &S, du: &mut S) -> Result<()> {
        evaluate(&mut self.f, time, u, du)
    }

    #[inline(always)]
    fn is_linear(&self) -> bool {
        self.linear
    }

    fn layout(&self, like: &S) -> Result<Option<Layout>> {
        let in_reals = |width: usize| width.saturating_add(1).saturating_mul(S::Scalar::PARTS) - 1;
        let (lower, upper) = match self.solver {
            Solver::Dense => (usize::MAX, usize::MAX),
            Solver::Banded { lower, upper } => (in_reals(lower), in_reals(upper)),
            Solver::Gmres => return Ok(None),
        };
        Layout::checked(reals(like).len(), lower, upper).map(Some)
    }

    fn needs_slope(&self) -> bool {
        self.jacobian.is_none() || self.linear
    }

    #[inline(always)]
    fn fill(
        &mut self,
        point: &Point<'_, S>,
        linear: bool,
        scratch: [&mut S; 2],
        layout: Layout,
        entries: &mut [f64],
    ) -> Result<()> {
        match &mut self.jacobian {
            Some(fill) => jacobian::given(fill, point, layout, entries),
            None => jacobian::differences(&mut self.f, point, linear, scratch, layout, entries),
        }
    }

    fn precondition(
        &mut self,
        time: f64,
        shift: f64,
        x: &mut [f64],
        scratch: &mut S,
    ) -> Result<()> {
        if let Some(precondition) = &mut self.preconditioner {
            let dimension = scratch.dimension();
            write(x, scratch);
            precondition(time, shift, scratch).map_err(|source| Error::user(time, source))?;
            crate::error::check_length(dimension, scratch.dimension())?;
            read(scratch, x);
        }
        Ok(())
    }
}

#[cold]
pub(super) fn not_linear(time: f64, mismatch: f64) -> Error {
    let why = format_args!(
        "f must be A u + g(t) with a constant A that fits the band and the given Jacobian, \
         but at t = {time} it is off by {mismatch:e}"
    );
    Error::invalid("linear", true, why)
}

/// I − shift J, applied through differences of f.
///
/// A vector holds the real numbers of one state, or of two: the real and the imaginary part.
pub(super) struct MatrixFree<'a, S> {
    pub(super) equation: &'a mut dyn Differentiable<S>,
    pub(super) point: Point<'a, S>,
    pub(super) scratch: [&'a mut S; 2],
    pub(super) shift: Complex64,
}

impl<S: Flat> MatrixFree<'_, S> {
    /// `product = J v`.
    pub(super) fn multiply(&mut self, v: &[f64], product: &mut [f64]) -> Result<()> {
        let [probe, probe_slope] = &mut self.scratch;
        write(v, *probe);
        let size = probe.max_norm();
        if size < f64::MIN_POSITIVE {
            product.fill(0.0);
            return Ok(());
        }
        let increment = match self.equation.is_linear() {
            true => linear_increment::<S>(),
            false => S::PRECISION.sqrt() * typical_size(self.point.u),
        };
        probe.scale_by(size.recip());
        probe.scale_by(increment);
        probe.add_scaled(1.0, self.point.u);
        self.equation.slope(self.point.time, probe, probe_slope)?;
        require_same_shape(self.point.slope, probe_slope)?;
        let (slopes, scale) = (
            reals(*probe_slope).iter().zip(reals(self.point.slope)),
            increment.recip(),
        );
        for (product, (&moved, &base)) in product.iter_mut().zip(slopes) {
            *product = (moved - base).widen() * scale * size;
        }
        Ok(())
    }

    fn len(&self) -> usize {
        reals(self.point.u).len()
    }
}

impl<S: Flat> Operator for MatrixFree<'_, S> {
    fn apply(&mut self, v: &[f64], product: &mut [f64]) -> Result<()> {
        let (len, shift) = (self.len(), self.shift);
        for (v, product) in v.chunks(len).zip(product.chunks_mut(len)) {
            self.multiply(v, product)?;
        }
        if v.len() == len {
            product
                .iter_mut()
                .zip(v)
                .for_each(|(jv, v)| *jv = v - shift.re * *jv);
            return Ok(());
        }
        let (re, im) = product.split_at_mut(len);
        for (i, (re, im)) in re.iter_mut().zip(im).enumerate() {
            let shifted = shift * Complex64::new(*re, *im);
            (*re, *im) = (v[i] - shifted.re, v[len + i] - shifted.im);
        }
        Ok(())
    }

    fn precondition(&mut self, v: &mut [f64]) -> Result<()> {
        let shift = self.shift.norm().copysign(self.shift.re);
        for part in v.chunks_mut(self.len()) {
            self.equation
                .precondition(self.point.time, shift, part, self.scratch[0])?;
        }
        Ok(())
    }
}
