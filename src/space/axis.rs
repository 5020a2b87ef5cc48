//! The points along one axis of a grid, and the stencils between two such axes.

use crate::quadrature::Lagrange;

/// How equally spaced points lie along one axis, and how many they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GridAxis {
    /// At i / n of a period, as in a [`PeriodicGrid`](super::PeriodicGrid).
    Periodic(usize),
    /// At (i + ½) / n of a period.
    PeriodicCells(usize),
    /// At i / (n − 1) of an interval: both ends are points.
    WithEnds(usize),
    /// At (i + 1) / (n + 1) of an interval. The ends are not stored, and count as zero.
    Interior(usize),
    /// At (i + ½) / n of an interval.
    Cells(usize),
}

/// The indices and weights of the values that make up one value of the other grid.
pub(super) type Stencil = Vec<(usize, f64)>;

impl GridAxis {
    pub(super) fn points(self) -> usize {
        match self {
            Self::Periodic(n)
            | Self::PeriodicCells(n)
            | Self::WithEnds(n)
            | Self::Interior(n)
            | Self::Cells(n) => n,
        }
    }

    /// The length of the axis and the place of its first point, in spacings.
    fn extent(self) -> (f64, f64) {
        let n = self.points() as f64;
        match self {
            Self::Periodic(_) => (n, 0.0),
            Self::PeriodicCells(_) | Self::Cells(_) => (n, 0.5),
            Self::WithEnds(_) => (n - 1.0, 0.0),
            Self::Interior(_) => (n + 1.0, 1.0),
        }
    }

    /// Where point `index` of `other` lies, as an index of this axis. Exact at a shared point.
    fn place_of(self, other: Self, index: usize) -> f64 {
        let ((length, first), (other_length, other_first)) = (self.extent(), other.extent());
        (index as f64 + other_first) * length / other_length - first
    }

    /// The lowest and the highest index at which the value is known.
    fn known(self) -> (f64, f64) {
        let n = self.points() as f64;
        match self {
            Self::Periodic(_) | Self::PeriodicCells(_) => (f64::NEG_INFINITY, f64::INFINITY),
            Self::WithEnds(_) | Self::Cells(_) => (0.0, n - 1.0),
            Self::Interior(_) => (-1.0, n),
        }
    }

    /// Wraps periodic indices, and drops the terms that add nothing.
    fn stencil(self, terms: impl Iterator<Item = (f64, f64)>) -> Stencil {
        let n = self.points() as f64;
        let is_stored = |index: f64| self.known().0.is_infinite() || (0.0..n).contains(&index);
        let terms = terms.filter(|&(index, weight)| weight != 0.0 && is_stored(index));
        terms
            .map(|(index, weight)| (index.rem_euclid(n) as usize, weight))
            .collect()
    }

    /// The polynomial through the `order` nearest points, at point `index` of `other`.
    pub(super) fn interpolation(self, other: Self, index: usize, order: usize) -> Stencil {
        let (place, (lowest, highest)) = (self.place_of(other, index), self.known());
        let count = (order as f64).min(highest - lowest + 1.0);
        let first = (place + 1.0 - 0.5 * count)
            .floor()
            .min(highest + 1.0 - count)
            .max(lowest);
        let offsets: Vec<f64> = (0..count as u32).map(f64::from).collect();
        let weights = Lagrange::new(&offsets).at(place - first);
        self.stencil(offsets.iter().map(|offset| first + offset).zip(weights))
    }

    /// The mean around point `index` of `coarse`: over its cell, or else under its hat function.
    pub(super) fn mean(self, coarse: Self, index: usize) -> Stencil {
        let (place, ratio) = (
            self.place_of(coarse, index),
            self.extent().0 / coarse.extent().0,
        );
        let weight = |distance: f64| match self {
            Self::PeriodicCells(_) | Self::Cells(_) => (0.5 * (ratio + 1.0) - distance).min(1.0),
            // An end keeps its value, which may be a boundary condition.
            Self::WithEnds(_) if index == 0 || index + 1 == coarse.points() => 1.0 - distance,
            _ => ratio - distance,
        };
        let (lowest, highest) = self.known();
        let near = (place - ratio).max(lowest).ceil() as i64..=(place + ratio).min(highest) as i64;
        let terms = near.map(|i| (i as f64, weight((i as f64 - place).abs()).max(0.0)));
        let total: f64 = terms.clone().map(|(_, weight)| weight).sum();
        self.stencil(terms.map(|(i, weight)| (i, weight / total)))
    }
}
