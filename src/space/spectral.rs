//! Pseudo-spectral operators.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;

use super::fourier::Fourier;
use super::{PeriodicGrid, count_fields};
use crate::error::{Error, Result, check_length};

/// Derivatives and Helmholtz solves on a [`PeriodicGrid`], by FFT.
///
/// It owns its buffers, so no call allocates. Keep one as a field of your problem; clones share the
/// FFT plans. Each operator takes one or more whole fields, and an output of the same length.
///
/// ```
/// use paratime::space::{PeriodicGrid, Spectral};
///
/// let grid = PeriodicGrid::line(16, std::f64::consts::TAU)?;
/// let mut slope = vec![0.0; 16];
/// Spectral::new(&grid).derivative(0, &grid.sample(|[x]| x.sin()), &mut slope)?;
/// assert!(grid.positions().zip(slope).all(|([x], slope)| (slope - x.cos()).abs() < 1e-14));
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone)]
pub struct Spectral {
    fourier: Fourier,
    /// Per axis and mode, the wavenumber of a first derivative.
    wavenumbers: Arc<[Vec<f64>]>,
    /// Per mode, |k|².
    squares: Arc<[f64]>,
    /// Per mode, the transform's normalisation, or 0 if the mode is dropped.
    weights: Arc<[f64]>,
}

impl Spectral {
    /// The operators of `grid`, with all its modes.
    pub fn new<const D: usize>(grid: &PeriodicGrid<D>) -> Self {
        let fourier = Fourier::new(grid.plane_shape());
        let k = |mode: [isize; 2], axis: usize| TAU * mode[axis] as f64 / grid.lengths()[axis];
        // The grid sees only the cosine of the highest mode, whose slope is zero at every point.
        let odd_k = |mode: [isize; 2], axis: usize| {
            let is_nyquist = 2 * mode[axis].unsigned_abs() == grid.shape()[axis];
            if is_nyquist { 0.0 } else { k(mode, axis) }
        };
        let along = |axis| fourier.modes().map(|mode| odd_k(mode, axis)).collect();
        let square = |mode| (0..D).map(|axis| k(mode, axis).powi(2)).sum();
        Self {
            wavenumbers: (0..D).map(along).collect(),
            squares: fourier.modes().map(square).collect(),
            weights: vec![(grid.point_count() as f64).recip(); fourier.spectrum.len()].into(),
            fourier,
        }
    }

    /// Makes every operator keep only the modes |m| < ⌊n/3⌋ of an axis of n points, and the mean.
    ///
    /// The product of two such fields, once [filtered](Self::filter), is free of aliasing.
    #[must_use]
    pub fn dealiased(mut self) -> Self {
        let shape = self.fourier.shape;
        let kept = |mode: [isize; 2]| {
            (0..2).all(|axis| mode[axis] == 0 || mode[axis].unsigned_abs() < shape[axis] / 3)
        };
        let weights = self.fourier.modes().zip(self.weights.iter());
        self.weights = weights
            .map(|(mode, &weight)| if kept(mode) { weight } else { 0.0 })
            .collect();
        self
    }

    /// `out` = ∂u/∂x along `axis`, counted from 0. The Nyquist mode gives zero.
    pub fn derivative(&mut self, axis: usize, u: &[f64], out: &mut [f64]) -> Result<()> {
        let axes = self.wavenumbers.len();
        if axis >= axes {
            let why = format_args!("must be below the grid's number of axes, {axes}");
            return Err(Error::invalid("axis", axis, why));
        }
        self.each_field(u, out, |this| this.differentiate(axis, 1.0))
    }

    /// `out` = `factor` Δu.
    pub fn laplacian(&mut self, factor: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.each_field(u, out, |this| this.scale_modes(|square| -factor * square))
    }

    /// Solves u − `factor` Δu = b, an implicit step of diffusion.
    pub fn solve_helmholtz(&mut self, factor: f64, b: &[f64], u: &mut [f64]) -> Result<()> {
        self.each_field(b, u, |this| this.invert_helmholtz(factor))
    }

    /// Removes from `u` the modes that [`dealiased`](Self::dealiased) drops.
    pub fn filter(&mut self, u: &mut [f64]) -> Result<()> {
        count_fields("state length", u.len(), self.point_count())?;
        for field in u.chunks_mut(self.point_count()) {
            self.forward(field, |value| value);
            self.scale_modes(|_| 1.0);
            self.inverse(field);
        }
        Ok(())
    }

    fn each_field(&mut self, u: &[f64], out: &mut [f64], act: impl Fn(&mut Self)) -> Result<()> {
        let points = self.point_count();
        count_fields("state length", u.len(), points)?;
        check_length(u.len(), out.len())?;
        for (field, out) in u.chunks(points).zip(out.chunks_mut(points)) {
            self.forward(field, |value| value);
            act(self);
            self.inverse(out);
        }
        Ok(())
    }
}

/// The steps of an operator, for models that fuse several between one pair of transforms. Exactly
/// one of the three that multiply the modes must come between the two, since it also normalises.
impl Spectral {
    pub(crate) fn point_count(&self) -> usize {
        self.fourier.point_count()
    }

    #[inline]
    pub(crate) fn forward(&mut self, field: &[f64], map: impl Fn(f64) -> f64) {
        self.fourier.forward(field, map);
    }

    pub(crate) fn differentiate(&mut self, axis: usize, factor: f64) {
        let symbols = self.wavenumbers[axis].iter().zip(self.weights.iter());
        for (mode, (k, weight)) in self.fourier.spectrum.iter_mut().zip(symbols) {
            *mode = Complex64::new(-mode.im, mode.re) * (factor * k * weight);
        }
    }

    /// Multiplies each mode by `symbol` of its |k|².
    #[inline]
    pub(crate) fn scale_modes(&mut self, symbol: impl Fn(f64) -> f64) {
        let symbols = self.squares.iter().zip(self.weights.iter());
        for (mode, (&square, weight)) in self.fourier.spectrum.iter_mut().zip(symbols) {
            *mode *= symbol(square) * weight;
        }
    }

    pub(crate) fn invert_helmholtz(&mut self, factor: f64) {
        self.scale_modes(|square| (1.0 + factor * square).recip());
    }

    pub(crate) fn spectrum(&mut self) -> &mut [Complex64] {
        &mut self.fourier.spectrum
    }

    pub(crate) fn inverse(&mut self, field: &mut [f64]) {
        self.fourier.inverse(field);
    }
}

impl std::fmt::Debug for Spectral {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let shape = &self.fourier.shape[..self.wavenumbers.len()];
        (formatter.debug_struct("Spectral").field("shape", &shape)).finish_non_exhaustive()
    }
}
