//! The real Fourier transform of a field on a line or a plane.

use std::sync::Arc;

use num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

/// Plans, which clones share, and buffers, which they do not. Neither direction normalises.
#[derive(Clone)]
pub(super) struct Fourier {
    pub(super) shape: [usize; 2],
    /// Mode (mx, my) at mx * ny + my, for mx in 0..=nx / 2.
    pub(super) spectrum: Vec<Complex64>,
    forward_x: Arc<dyn RealToComplex<f64>>,
    inverse_x: Arc<dyn ComplexToReal<f64>>,
    forward_y: Arc<dyn Fft<f64>>,
    inverse_y: Arc<dyn Fft<f64>>,
    row: Vec<f64>,
    /// The spectra of a few rows, which are transposed together to use whole cache lines.
    block: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

const BLOCK_ROWS: usize = 8;

impl Fourier {
    pub(super) fn new(shape @ [nx, ny]: [usize; 2]) -> Self {
        let (mut real, mut complex) = (RealFftPlanner::new(), FftPlanner::new());
        let (forward_x, inverse_x) = (real.plan_fft_forward(nx), real.plan_fft_inverse(nx));
        let (forward_y, inverse_y) = (complex.plan_fft_forward(ny), complex.plan_fft_inverse(ny));
        let scratch = (forward_x.get_scratch_len().max(inverse_x.get_scratch_len()))
            .max(forward_y.get_inplace_scratch_len())
            .max(inverse_y.get_inplace_scratch_len());
        let block_rows = if ny == 1 { 0 } else { BLOCK_ROWS };
        Self {
            shape,
            spectrum: vec![Complex64::ZERO; (nx / 2 + 1) * ny],
            forward_x,
            inverse_x,
            forward_y,
            inverse_y,
            row: vec![0.0; nx],
            block: vec![Complex64::ZERO; (nx / 2 + 1) * block_rows],
            scratch: vec![Complex64::ZERO; scratch],
        }
    }

    pub(super) fn point_count(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// Sets the spectrum to that of `map` of the values of one whole field.
    #[inline]
    pub(super) fn forward(&mut self, field: &[f64], map: impl Fn(f64) -> f64) {
        let [nx, ny] = self.shape;
        let mut transform = |values: &[f64], modes: &mut [Complex64]| {
            for (copy, &value) in self.row.iter_mut().zip(values) {
                *copy = map(value);
            }
            let done =
                (self.forward_x).process_with_scratch(&mut self.row, modes, &mut self.scratch);
            debug_assert!(done.is_ok(), "the buffers were made for the plan");
        };
        if ny == 1 {
            return transform(field, &mut self.spectrum);
        }
        let width = nx / 2 + 1;
        for (index, rows) in field.chunks(BLOCK_ROWS * nx).enumerate() {
            for (values, modes) in rows.chunks(nx).zip(self.block.chunks_mut(width)) {
                transform(values, modes);
            }
            for (mx, column) in self.spectrum.chunks_mut(ny).enumerate() {
                let part = &mut column[index * BLOCK_ROWS..][..rows.len() / nx];
                for (j, mode) in part.iter_mut().enumerate() {
                    *mode = self.block[j * width + mx];
                }
            }
        }
        (self.forward_y).process_with_scratch(&mut self.spectrum, &mut self.scratch);
    }

    /// Writes the real part of the field that has the spectrum, which is used up.
    pub(super) fn inverse(&mut self, field: &mut [f64]) {
        let [nx, ny] = self.shape;
        if ny > 1 {
            (self.inverse_y).process_with_scratch(&mut self.spectrum, &mut self.scratch);
        }
        let mut transform = |modes: &mut [Complex64], values: &mut [f64]| {
            modes[0].im = 0.0;
            if nx.is_multiple_of(2) {
                modes[nx / 2].im = 0.0;
            }
            let done = (self.inverse_x).process_with_scratch(modes, values, &mut self.scratch);
            debug_assert!(done.is_ok(), "the buffers were made for the plan");
        };
        if ny == 1 {
            return transform(&mut self.spectrum, field);
        }
        let width = nx / 2 + 1;
        for (index, rows) in field.chunks_mut(BLOCK_ROWS * nx).enumerate() {
            for (mx, column) in self.spectrum.chunks(ny).enumerate() {
                let part = &column[index * BLOCK_ROWS..][..rows.len() / nx];
                for (j, &mode) in part.iter().enumerate() {
                    self.block[j * width + mx] = mode;
                }
            }
            for (modes, values) in self.block.chunks_mut(width).zip(rows.chunks_mut(nx)) {
                transform(modes, values);
            }
        }
    }

    /// The signed mode numbers of the spectrum's entries.
    pub(super) fn modes(&self) -> impl Iterator<Item = [isize; 2]> + use<> {
        let [nx, ny] = self.shape.map(|count| count as isize);
        let signed = move |my| if 2 * my > ny { my - ny } else { my };
        (0..=nx / 2).flat_map(move |mx| (0..ny).map(move |my| [mx, signed(my)]))
    }
}

impl std::fmt::Debug for Fourier {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (formatter
            .debug_struct("Fourier")
            .field("shape", &self.shape))
        .finish_non_exhaustive()
    }
}
