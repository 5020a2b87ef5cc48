//! Products with a Jacobian that is not stored, and the user's preconditioner, on slices.

use super::BasePoint;
use super::differences::{linear_increment, typical_size};
use super::preconditioner::Request;
use super::right_hand_side::Differentiable;
use super::solver::Callbacks;
use crate::error::Result;
use crate::state::{
    State, component_at, larger, read_components, require_finite, write_components,
};

pub(super) struct MatrixFree<'a, S> {
    pub(super) f: &'a mut dyn Differentiable<S>,
    pub(super) point: BasePoint<'a, S>,
    /// A state and its slope.
    pub(super) probe: [&'a mut S; 2],
    /// Differs from one point to the next.
    pub(super) stamp: usize,
    /// See [`component_scales`].
    pub(super) scales: &'a [f64],
}

/// The scale of each component of `u`: max(|uᵢ|, c aᵢ) for the tolerances a, where c is the largest
/// |uₖ| / aₖ, but at most so large that the increment √ε c aᵢ equals aᵢ. Without `tolerances` there are
/// none.
pub(super) fn component_scales<S: State>(u: &S, tolerances: &[f64], scales: &mut Vec<f64>) {
    scales.clear();
    let sizes = tolerances.iter().enumerate();
    let largest = sizes
        .clone()
        .fold(1.0, |top, (i, &tolerance)| match tolerance > 0.0 {
            true => larger(top, component_at(u, i).abs() / tolerance),
            false => top,
        });
    let largest = largest.min(S::PRECISION.sqrt().recip());
    scales.extend(sizes.map(|(i, &tolerance)| {
        match larger(component_at(u, i).abs(), largest * tolerance) {
            0.0 => typical_size(u),
            scale => scale,
        }
    }));
}

impl<S: State> MatrixFree<'_, S> {
    /// `product = (f(u + increment v / size) − f(u)) size / increment`.
    fn difference(
        &mut self,
        v: &[f64],
        size: f64,
        increment: f64,
        product: &mut [f64],
    ) -> Result<()> {
        let ([probe, probe_slope], time) = (&mut self.probe, self.point.time);
        let inverse = size.recip();
        let moves = product.iter_mut().zip(v);
        moves.for_each(|(x, v)| *x = v * inverse * increment);
        write_components(product, *probe);
        probe.add_scaled(1.0, self.point.u);
        self.f.slope(time, probe, probe_slope)?;
        require_finite(time, *probe_slope)?;
        probe_slope.add_scaled(-1.0, self.point.slope);
        read_components(*probe_slope, product);
        let inverse = increment.recip();
        product.iter_mut().for_each(|x| *x = *x * inverse * size);
        Ok(())
    }

    /// The product where both sides along `v` leave the domain of f. It splits v into the part that
    /// leads towards zero, or up from zero, and the rest, which is taken backward.
    #[cold]
    fn split_difference(
        &mut self,
        v: &[f64],
        size: f64,
        increment: f64,
        product: &mut [f64],
    ) -> Result<()> {
        let u = self.point.u;
        let part = |inward: bool| -> Vec<f64> {
            let keep =
                |(i, &v): (usize, &f64)| ((v > 0.0) == (component_at(u, i) <= 0.0)) == inward;
            v.iter()
                .enumerate()
                .map(|pair| if keep(pair) { *pair.1 } else { 0.0 })
                .collect()
        };
        let mut rest = vec![0.0; v.len()];
        self.difference(&part(true), size, increment, product)?;
        self.difference(&part(false), size, -increment, &mut rest)?;
        product
            .iter_mut()
            .zip(rest)
            .for_each(|(sum, rest)| *sum += rest);
        Ok(())
    }
}

impl<S: State> Callbacks for MatrixFree<'_, S> {
    fn multiply(&mut self, v: &[f64], product: &mut [f64]) -> Result<()> {
        let (size, unit) = match self.scales {
            [] => {
                write_components(v, self.probe[0]);
                (self.probe[0].max_norm(), typical_size(self.point.u))
            }
            scales => {
                let ratios = v.iter().zip(scales).map(|(v, scale)| v.abs() / scale);
                (ratios.fold(0.0, larger), 1.0)
            }
        };
        if size < f64::MIN_POSITIVE {
            product.fill(0.0);
            return Ok(());
        }
        let increment = match self.f.options().linear {
            true => linear_increment::<S>(),
            false => S::PRECISION.sqrt() * unit,
        };
        match self.difference(v, size, increment, product) {
            Err(error) if !error.is_misuse() => self
                .difference(v, size, -increment, product)
                .or_else(|_| self.split_difference(v, size, increment, product)),
            result => result,
        }
    }

    fn has_preconditioner(&self) -> bool {
        self.f.has_preconditioner()
    }

    fn precondition(&mut self, shift: f64, x: &mut [f64]) -> Result<()> {
        write_components(x, self.probe[0]);
        let request = Request {
            point: &self.point,
            stamp: self.stamp,
            shift,
            kept_shifts: self.kept_shifts(),
        };
        self.f.precondition(request, self.probe[0])?;
        read_components(self.probe[0], x);
        Ok(())
    }

    fn scales(&self) -> &[f64] {
        self.scales
    }

    fn kept_shifts(&self) -> usize {
        self.f.options().kept_shifts
    }
}
