//! Chosen solutions of Burgers' equation, and the forcing that makes them solve it.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

/// A solution ū of a few Fourier modes, in Schmitt et al. (2018).
#[derive(Clone, Copy, Debug)]
pub(super) enum Waves {
    /// Σ sin 2πmx sin 2πmt / m over m = 1 and 3.
    Standing,
    /// Σ aₘ sin(2πmx − πmt + πm) over m up to this number.
    Travelling(usize),
}

impl Waves {
    pub(super) fn highest_mode(self) -> usize {
        match self {
            Self::Standing => 3,
            Self::Travelling(modes) => modes,
        }
    }
}

/// ū = Σ cₘ(t) exp(2πim(x − x₀)) over positive and negative m, where x₀ is the first grid point.
///
/// The forcing has twice as many modes as ū, so it is formed in Fourier space, at a cost that does
/// not grow with the grid.
#[derive(Clone, Debug)]
pub(super) struct Manufactured {
    waves: Waves,
    viscosity: f64,
    /// Modes from this one on are dropped.
    cutoff: usize,
    /// Per mode from 1, the part of cₘ that does not depend on time.
    shapes: Vec<Complex64>,
    /// Per mode from 1, cₘ and its derivative.
    coefficients: Vec<(Complex64, Complex64)>,
}

impl Manufactured {
    pub(super) fn new(waves: Waves, viscosity: f64, points: usize) -> Self {
        let shape = |mode: usize| {
            let m = mode as f64;
            let amplitude = match waves {
                Waves::Standing if mode == 2 => 0.0,
                Waves::Standing => m.recip(),
                Waves::Travelling(_) => (PI * m).cos() * 0.05 / (0.05 * PI * m).sinh(),
            };
            Complex64::new(0.0, -0.5 * amplitude) * Complex64::cis(PI * m / points as f64)
        };
        Self {
            waves,
            viscosity,
            cutoff: points / 3,
            shapes: (1..=waves.highest_mode()).map(shape).collect(),
            coefficients: vec![Default::default(); waves.highest_mode()],
        }
    }

    fn set_time(&mut self, t: f64) {
        let frequency = match self.waves {
            Waves::Standing => TAU,
            Waves::Travelling(_) => -PI,
        };
        let (turn, mut phase) = (Complex64::cis(frequency * t), Complex64::ONE);
        for (index, (shape, entry)) in self.shapes.iter().zip(&mut self.coefficients).enumerate() {
            phase *= turn;
            let rate = frequency * (index + 1) as f64;
            *entry = match self.waves {
                Waves::Standing => (shape * phase.im, shape * (rate * phase.re)),
                Waves::Travelling(_) => (shape * phase, shape * phase * Complex64::new(0.0, rate)),
            };
        }
    }

    /// Sets `spectrum` to that of ū at `t`.
    pub(super) fn solution(&mut self, t: f64, spectrum: &mut [Complex64]) {
        self.set_time(t);
        spectrum.fill(Complex64::ZERO);
        for (mode, (value, _)) in spectrum[1..].iter_mut().zip(&self.coefficients) {
            *mode = *value;
        }
    }

    /// Adds to `spectrum` that of `factor` (ūₜ + (ū²/2)ₓ − ν ūₓₓ) at `t`.
    pub(super) fn add_forcing(&mut self, t: f64, factor: f64, spectrum: &mut [Complex64]) {
        self.set_time(t);
        let modes = self.coefficients.len();
        let c = |m: usize| self.coefficients[m - 1].0;
        let forced = spectrum[..self.cutoff].iter_mut().enumerate();
        for (m, out) in forced.skip(1).take(2 * modes) {
            let k = TAU * m as f64;
            let sums = (m.saturating_sub(modes).max(1)..m.min(modes + 1)).map(|j| c(j) * c(m - j));
            let differences = (m + 1..=modes).map(|j| 2.0 * c(j) * c(j - m).conj());
            let mut forcing =
                Complex64::new(0.0, 0.5 * k) * sums.chain(differences).sum::<Complex64>();
            if let Some((value, rate)) = self.coefficients.get(m - 1) {
                forcing += rate + self.viscosity * k * k * value;
            }
            *out += factor * forcing;
        }
    }
}
