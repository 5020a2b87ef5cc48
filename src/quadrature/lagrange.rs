//! Polynomial interpolation through distinct points of \[0, 1\].

/// The Lagrange basis in the first barycentric form, which is stable outside the points too.
#[derive(Clone, Debug)]
pub(crate) struct Lagrange {
    points: Vec<f64>,
    /// For each point, the reciprocal of the product of its gaps to the others.
    scales: Vec<f64>,
}

/// The factor 4 keeps products of many gaps in \[0, 1\] near 1.
fn gap(x: f64, y: f64) -> f64 {
    4.0 * (x - y)
}

impl Lagrange {
    pub(crate) fn new(points: &[f64]) -> Self {
        let scale = |&x: &f64| {
            let others = points.iter().filter(|&&y| y != x);
            others.map(|&y| gap(x, y)).product::<f64>().recip()
        };
        Self {
            points: points.to_vec(),
            scales: points.iter().map(scale).collect(),
        }
    }

    /// The value of each basis polynomial at `x`. At one of the points they are exactly 0 and 1.
    pub(crate) fn at(&self, x: f64) -> Vec<f64> {
        if self.points.contains(&x) {
            return self.points.iter().map(|&y| f64::from(y == x)).collect();
        }
        let product: f64 = self.points.iter().map(|&y| gap(x, y)).product();
        let basis = self.points.iter().zip(&self.scales);
        basis
            .map(|(&y, scale)| product * scale / gap(x, y))
            .collect()
    }
}
