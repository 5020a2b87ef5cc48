//! The α-circulant matrix of a window, and the scaled Fourier transform that makes it diagonal.
//!
//! The transform works in place on rows of real numbers: one row per step before it, and two per
//! *mode* after it. Mode k > 0 holds the real and the imaginary part of frequency k. Mode 0 holds the
//! two frequencies that are real, 0 and N/2, so that all modes take about the same work.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

/// The numbers of a block of columns that is transposed at once, so that it stays in the cache.
const TILE_NUMBERS: usize = 2048;
/// The numbers of a cache line.
const LINE: usize = 8;

/// The shifts γ of the solves with M − γ J that a mode asks for.
#[derive(Clone, Copy, Debug)]
pub(super) enum Shifts {
    /// One for each row. An odd length has no frequency N/2.
    Real(f64, Option<f64>),
    Complex(Complex64),
}

pub(super) struct Circulant {
    /// α^(n/N) for step n, from 0.
    scales: Vec<f64>,
    /// 1 / (1 − zₖ) and the shift h (θ + (1 − θ) zₖ) / (1 − zₖ), with zₖ = α^(1/N) exp(−2πik/N).
    frequencies: Vec<(Complex64, Complex64)>,
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

/// A block of columns, each as a series in time and as a spectrum.
///
/// Each column has a transform of its own. Two could share a complex one, but a large component
/// would then leave its round-off in a small one.
#[derive(Default)]
pub(super) struct Tile {
    series: Vec<f64>,
    spectra: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl Circulant {
    /// For `len` steps of length `h`.
    pub(super) fn new(len: usize, alpha: f64, theta: f64, h: f64) -> Self {
        let share = |index: usize| index as f64 / len as f64;
        let frequency = |k: usize| {
            let z = Complex64::from_polar(alpha.powf(share(1)), -TAU * share(k));
            let factor = (1.0 - z).inv();
            (factor, h * (theta + (1.0 - theta) * z) * factor)
        };
        let mut planner = RealFftPlanner::new();
        Self {
            scales: (0..len).map(|n| alpha.powf(share(n))).collect(),
            frequencies: (0..=len / 2).map(frequency).collect(),
            forward: planner.plan_fft_forward(len),
            inverse: planner.plan_fft_inverse(len),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.scales.len()
    }

    pub(super) fn modes(&self) -> usize {
        self.len().div_ceil(2)
    }

    /// The frequency N/2, if there is one.
    fn highest(&self) -> Option<usize> {
        self.len().is_multiple_of(2).then_some(self.len() / 2)
    }

    pub(super) fn shifts(&self, mode: usize) -> Shifts {
        let shift = |k: usize| self.frequencies[k].1;
        match mode {
            0 => Shifts::Real(shift(0).re, self.highest().map(|k| shift(k).re)),
            _ => Shifts::Complex(shift(mode)),
        }
    }

    /// The distance between two series of a tile. It is odd, so that they share no cache set.
    fn pitch(&self) -> usize {
        self.len() | 1
    }

    /// Fits `tile` to blocks of these `columns`, and returns the blocks.
    fn blocks(
        &self,
        columns: usize,
        tile: &mut Tile,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let width = (TILE_NUMBERS / self.len()).max(LINE).min(columns).max(1);
        let scratch = (self.forward.get_scratch_len()).max(self.inverse.get_scratch_len());
        tile.series.resize(width * self.pitch(), 0.0);
        (tile.spectra).resize(width * self.frequencies.len(), Complex64::ZERO);
        tile.scratch.resize(scratch, Complex64::ZERO);
        (0..columns)
            .step_by(width)
            .map(move |first| first..columns.min(first + width))
    }

    /// Turns the residuals in the first `steps` of `rows` into the right-hand sides r̂ₖ / (1 − zₖ) of
    /// all modes. Further steps count as zero.
    pub(super) fn to_modes(&self, rows: &mut [&mut [f64]], steps: usize, tile: &mut Tile) {
        let (len, pitch, half) = (self.len(), self.pitch(), self.frequencies.len());
        for block in self.blocks(rows[0].len(), tile) {
            for (n, (row, scale)) in rows[..steps].iter().zip(&self.scales).enumerate() {
                for (series, x) in tile.series.chunks_exact_mut(pitch).zip(&row[block.clone()]) {
                    series[n] = scale * x;
                }
            }
            let all_series = tile.series.chunks_exact_mut(pitch).take(block.len());
            for (series, spectrum) in all_series.zip(tile.spectra.chunks_exact_mut(half)) {
                series[steps..].fill(0.0);
                (self.forward)
                    .process_with_scratch(&mut series[..len], spectrum, &mut tile.scratch)
                    .expect("the tile fits the plan");
                if let Some(k) = self.highest() {
                    spectrum[0].im = spectrum[k].re;
                }
            }
            for (k, [re, im]) in rows.as_chunks_mut().0.iter_mut().enumerate() {
                let parts = re[block.clone()].iter_mut().zip(&mut im[block.clone()]);
                let values = parts.zip(tile.spectra.chunks_exact(half).map(|all| all[k]));
                let factor = self.frequencies[k].0;
                if k > 0 {
                    values
                        .for_each(|((re, im), x)| (*re, *im) = ((x * factor).re, (x * factor).im));
                } else {
                    let other = self.highest().map_or(0.0, |k| self.frequencies[k].0.re);
                    values.for_each(|((low, high), x)| {
                        (*low, *high) = (x.re * factor.re, x.im * other)
                    });
                }
            }
        }
    }

    /// Turns the solutions of all modes into the increments of the first `steps`, and adds the mean
    /// of those to `means`.
    pub(super) fn to_steps(
        &self,
        rows: &mut [&mut [f64]],
        steps: usize,
        means: &mut [f64],
        tile: &mut Tile,
    ) {
        let (len, pitch, half) = (self.len(), self.pitch(), self.frequencies.len());
        let weight = (steps as f64).recip();
        for block in self.blocks(means.len(), tile) {
            for (k, [re, im]) in rows.as_chunks().0.iter().enumerate() {
                let parts = re[block.clone()].iter().zip(&im[block.clone()]);
                for (spectrum, (&re, &im)) in tile.spectra.chunks_exact_mut(half).zip(parts) {
                    spectrum[k] = Complex64::new(re, im);
                }
            }
            let all_series = tile.series.chunks_exact_mut(pitch).take(block.len());
            for (series, spectrum) in all_series.zip(tile.spectra.chunks_exact_mut(half)) {
                let high = std::mem::take(&mut spectrum[0].im);
                if let Some(k) = self.highest() {
                    spectrum[k] = high.into();
                }
                (self.inverse)
                    .process_with_scratch(spectrum, &mut series[..len], &mut tile.scratch)
                    .expect("the tile fits the plan, and the real frequencies are real");
            }
            for (n, (row, scale)) in rows[..steps].iter_mut().zip(&self.scales).enumerate() {
                let (row, factor) = (&mut row[block.clone()], (scale * len as f64).recip());
                for (x, series) in row.iter_mut().zip(tile.series.chunks_exact(pitch)) {
                    *x = factor * series[n];
                }
                for (mean, x) in means[block.clone()].iter_mut().zip(row) {
                    *mean += weight * *x;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For u′ = λ u the result must solve (1 − θ h λ) δₙ − (1 + (1 − θ) h λ) δₙ₋₁ = rₙ with δ₀ = α δ_N.
    #[test]
    fn the_transforms_and_shifts_solve_the_circulant_system() {
        let (alpha, h, lambda) = (0.01, 0.1, -3.0);
        for (len, theta) in [1, 2, 3, 7, 8, 30]
            .into_iter()
            .flat_map(|n| [(n, 0.5), (n, 1.0)])
        {
            let (circulant, tile) = (Circulant::new(len, alpha, theta, h), &mut Tile::default());
            let residual = |n: usize| (1.0 + n as f64).sin();
            let mut values: Vec<f64> = (0..2 * circulant.modes()).map(residual).collect();
            let (rows, mean) = (&mut values.chunks_mut(1).collect::<Vec<_>>(), &mut [0.0]);
            circulant.to_modes(rows, len, tile);
            for (mode, [a, b]) in rows.as_chunks_mut().0.iter_mut().enumerate() {
                (a[0], b[0]) = match circulant.shifts(mode) {
                    Shifts::Real(low, high) => (
                        a[0] / (1.0 - low * lambda),
                        b[0] / (1.0 - high.unwrap_or(0.0) * lambda),
                    ),
                    Shifts::Complex(shift) => {
                        let x = Complex64::new(a[0], b[0]) / (1.0 - shift * lambda);
                        (x.re, x.im)
                    }
                };
            }
            circulant.to_steps(rows, len, mean, tile);
            for n in 0..len {
                let earlier = if n == 0 {
                    alpha * values[len - 1]
                } else {
                    values[n - 1]
                };
                let left = (1.0 - theta * h * lambda) * values[n]
                    - (1.0 + (1.0 - theta) * h * lambda) * earlier;
                assert!((left - residual(n)).abs() < 1e-12, "step {n} of {len}");
            }
            assert!((mean[0] * len as f64 - values[..len].iter().sum::<f64>()).abs() < 1e-12);
        }
    }
}
