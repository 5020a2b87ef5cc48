//! The Brusselator on a periodic plane (Hairer and Wanner 1996, section IV.10):
//!
//! uₜ = 1 + u²v − 4.4 u + 10 Δu + s, vₜ = 3.4 u − u²v + 10 Δv,
//!
//! where the source s is 5 within 0.1 of (0.3, 0.6) from t = 1.1 on.

use paratime::prelude::*;

/// When the source is switched on.
pub const ONSET: f64 = 1.1;
pub const END: f64 = 11.5;

/// On `side` × `side` points, at x and y = i / (side − 1). The state holds u and v of each in turn.
#[derive(Clone, Copy)]
pub struct Brusselator {
    pub side: usize,
}

impl Brusselator {
    fn coordinate(self, i: usize) -> f64 {
        i as f64 / (self.side - 1) as f64
    }

    pub fn initial_value(self) -> Vec<f64> {
        let bump = |i: usize| (self.coordinate(i) * (1.0 - self.coordinate(i))).powf(1.5);
        let values = |point: usize| {
            [
                22.0 * bump(point / self.side),
                27.0 * bump(point % self.side),
            ]
        };
        (0..self.side * self.side).flat_map(values).collect()
    }

    /// `out` = 10 Δw + `reaction(i, j, index of u)`.
    #[inline]
    pub fn diffuse(
        self,
        w: &[f64],
        out: &mut [f64],
        reaction: impl Fn(usize, usize, usize) -> [f64; 2],
    ) {
        let (n, scale) = (self.side, 10.0 * ((self.side - 1) as f64).powi(2));
        let beside = |i: usize| {
            [
                if i == 0 { n - 1 } else { i - 1 },
                if i + 1 == n { 0 } else { i + 1 },
            ]
        };
        for j in 0..n {
            let [south, north] = beside(j);
            for i in 0..n {
                let ([west, east], at) = (beside(i), 2 * (n * j + i));
                let around = [n * j + west, n * j + east, n * south + i, n * north + i];
                for (field, reaction) in reaction(i, j, at).into_iter().enumerate() {
                    let sum: f64 = around.iter().map(|point| w[2 * point + field]).sum();
                    out[at + field] = scale * (sum - 4.0 * w[at + field]) + reaction;
                }
            }
        }
    }

    pub fn slope(self, t: f64, w: &[f64], out: &mut [f64]) {
        let spacing = self.coordinate(1);
        self.diffuse(w, out, |i, j, at| {
            let (u, v, x, y) = (w[at], w[at + 1], i as f64 * spacing, j as f64 * spacing);
            let is_fed = t >= ONSET && (x - 0.3).powi(2) + (y - 0.6).powi(2) <= 0.01;
            let source = if is_fed { 5.0 } else { 0.0 };
            [1.0 + u * u * v - 4.4 * u + source, 3.4 * u - u * u * v]
        });
    }
}

impl Ode<Vec<f64>> for Brusselator {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<(), Error> {
        self.slope(t, u, du);
        Ok(())
    }
}
