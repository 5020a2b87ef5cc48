//! The arithmetic of a step on rows of lanes, for states that offer their components.
//!
//! Nothing here knows the state's type. The sweeps in lanes inline the same functions with a
//! constant length, which is why they have the bits of the others.

use pulp::Simd;

use super::coefficients::{GaussCoefficients, Points};
use crate::lanes::{LaneMatrix, ROW, Row, Vector};

/// What is known of one real number of the state.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Component {
    /// Its value at the start of the step.
    pub(super) start: f64,
    /// What rounding has left out of `start`.
    pub(super) carry: f64,
    /// What it leaves out of the end value.
    pub(super) next_carry: f64,
    /// The absolute part of the change that counts as converged.
    pub(super) absolute: f64,
    /// The component that f has been seen to copy into its slope.
    pub(super) velocity: Option<u16>,
    /// The reciprocal of the change that counts as converged.
    weight: f64,
    /// Its magnitude in this step.
    size: f64,
    /// Its largest magnitude at the start of a step of this call.
    peak: f64,
    /// Its last change, once the sweeps have stalled.
    change: f64,
    /// The Taylor coefficients 1 to 8 of its polynomial at the end of the last step.
    taylor: Row,
}

/// Which components f copies into the slopes of others. The first two are special cases of the last,
/// in which the indices are constants and the rows can stay in registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Velocities {
    #[default]
    None,
    SecondHalf,
    /// As each [`Component`] says.
    Anywhere,
}

impl Velocities {
    pub(super) fn of(components: &[Component]) -> Self {
        let half = components.len() / 2;
        let mut found = components.iter().map(|c| c.velocity.map(usize::from));
        let halves = (half..2 * half).map(Some).chain((0..half).map(|_| None));
        if found.clone().eq(halves) {
            Self::SecondHalf
        } else if found.any(|velocity| velocity.is_some()) {
            Self::Anywhere
        } else {
            Self::None
        }
    }
}

/// Each list of rows has one *block* for every eight nodes, with a row for each component.
#[derive(Debug)]
pub(super) struct NodeRows<'a, V> {
    pub(super) simd: V,
    pub(super) blocks: usize,
    /// So many components in a row share their size: 1, 2 for complex numbers, or all of a field.
    pub(super) group: usize,
    /// That of the state, to which f sees the values rounded.
    pub(super) precision: f64,
    pub(super) components: &'a mut [Component],
    pub(super) values: &'a mut [Row],
    pub(super) slopes: &'a mut [Row],
    pub(super) increments: &'a mut [Row],
}

/// The larger number. A NaN in `b` is dropped: it shows in the end value.
#[inline(always)]
fn max(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

impl<V: Simd> NodeRows<'_, V> {
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.components.len()
    }

    #[inline(always)]
    pub(super) fn vector(&self, row: Row) -> Vector<V> {
        Vector::new(self.simd, row)
    }

    /// One row of the product of `matrix` with the increments of component `c`.
    #[inline(always)]
    pub(super) fn product(&self, matrix: &LaneMatrix, block: usize, c: usize) -> Vector<V> {
        matrix.product(
            self.simd,
            [block, self.blocks],
            &self.increments[c..],
            self.len(),
        )
    }

    /// The collocation polynomial of component `c` at one row of points.
    #[inline(always)]
    fn polynomial(&self, points: &Points, block: usize, c: usize) -> Vector<V> {
        self.product(&points.integrals, block, c) + self.components[c].start
    }

    /// The first guess: the start value, or the last polynomial continued into a step that is
    /// `ratio` times as long.
    #[inline(always)]
    pub(super) fn guess(&mut self, gauss: &GaussCoefficients, ratio: Option<f64>) {
        let (len, mut powers) = (self.len(), Row([ratio.unwrap_or(0.0); ROW]));
        for k in 1..ROW {
            powers[k] = powers[k / 2] * powers[(k - 1) / 2];
        }
        let powers = self.vector(powers);
        for (c, component) in self.components.iter_mut().enumerate() {
            component.peak = max(component.peak, component.start.abs());
            let taylor = [(powers * component.taylor).row];
            for block in 0..self.blocks {
                let value = match ratio {
                    Some(_) => {
                        gauss.from_taylor.product(self.simd, [block, 1], &taylor, 0)
                            + component.start
                    }
                    None => Vector::splat(self.simd, component.start),
                };
                self.values[block * len + c] = value.row;
            }
        }
    }

    /// Keeps the polynomial of this step for the next guess, and the carry for the next sum.
    #[inline(always)]
    pub(super) fn remember(&mut self, gauss: &GaussCoefficients) {
        for c in 0..self.len() {
            self.components[c].taylor = self.product(&gauss.to_taylor, 0, c).row;
            self.components[c].carry = self.components[c].next_carry;
        }
    }

    /// Sets the values to the collocation polynomial at other points.
    #[inline(always)]
    pub(super) fn interpolate(&mut self, points: &Points) {
        for block in 0..self.blocks {
            for c in 0..self.len() {
                self.values[block * self.len() + c] = self.polynomial(points, block, c).row;
            }
        }
    }

    /// Allows each component a change of absolute + `relative` × size, where the size is its
    /// largest magnitude at the start, the fourth node and the last.
    #[inline(always)]
    pub(super) fn weigh(&mut self, relative: f64) {
        let last = (self.blocks - 1) * self.len();
        for (c, component) in self.components.iter_mut().enumerate() {
            let (fourth, last) = (self.values[c][3], self.values[last + c][ROW - 1]);
            component.size = max(component.start.abs(), max(fourth.abs(), last.abs()));
        }
        if self.group > 1 {
            share_sizes(self.components, self.group);
        }
        for component in &mut *self.components {
            component.weight = (component.absolute + relative * component.size).recip();
        }
    }

    /// Sets U = u₀ + Σ μ L from the slopes, and returns the largest weighted change.
    ///
    /// A position whose slope is a copy of its velocity is integrated last, from the new velocity.
    /// That has the same limit, and halves the sweeps of a second-order system.
    #[inline(always)]
    pub(super) fn integrate(&mut self, velocities: Velocities, nodes: &Points, h: f64) -> f64 {
        let (len, mut largest) = (self.len(), self.vector(Row::default()));
        if velocities == Velocities::Anywhere {
            for c in 0..len {
                if !self.copies_velocity(velocities, nodes, c) {
                    self.components[c].velocity = None;
                }
            }
        }
        for c in 0..len {
            if self.velocity(velocities, c).is_none() {
                self.set_increments(nodes, h, c, None);
                largest = self.set_values(nodes, c, largest);
            }
        }
        for c in 0..len {
            if let Some(velocity) = self.velocity(velocities, c) {
                self.set_increments(nodes, h, c, Some(velocity));
                largest = self.set_values(nodes, c, largest);
            }
        }
        largest.largest()
    }

    #[inline(always)]
    fn velocity(&self, velocities: Velocities, c: usize) -> Option<usize> {
        let half = self.len() / 2;
        match velocities {
            Velocities::None => None,
            Velocities::SecondHalf => (c < half).then_some(c + half),
            Velocities::Anywhere => self.components[c].velocity.map(usize::from),
        }
    }

    #[inline(always)]
    fn set_increments(&mut self, nodes: &Points, h: f64, c: usize, velocity: Option<usize>) {
        for (block, &weights) in nodes.weights[..self.blocks].iter().enumerate() {
            let first = block * self.len();
            let slope = match velocity {
                Some(velocity) => self.values[first + velocity],
                None => self.slopes[first + c],
            };
            self.increments[first + c] = (self.vector(weights) * h * slope).row;
        }
    }

    /// Returns `largest`, raised to the weighted changes of component `c`.
    #[inline(always)]
    fn set_values(&mut self, nodes: &Points, c: usize, mut largest: Vector<V>) -> Vector<V> {
        for block in 0..self.blocks {
            let (value, row) = (self.polynomial(nodes, block, c), block * self.len() + c);
            largest = largest.max_abs((value - self.values[row]) * self.components[c].weight);
            self.values[row] = value.row;
        }
        largest
    }

    /// Whether the slopes of component `c` are its velocities as f sees them, if it has any. The
    /// weights leave out spare lanes.
    #[inline(always)]
    pub(super) fn copies_velocity(&self, velocities: Velocities, nodes: &Points, c: usize) -> bool {
        let Some(velocity) = self.velocity(velocities, c) else {
            return true;
        };
        let mut is_copy = true;
        for (block, &weights) in nodes.weights[..self.blocks].iter().enumerate() {
            let mut values = self.values[block * self.len() + velocity];
            if self.precision > f64::EPSILON {
                (values.0.iter_mut()).for_each(|value| *value = f64::from(*value as f32));
            }
            let slopes = self.vector(self.slopes[block * self.len() + c]);
            is_copy &= ((slopes - values) * weights).equals(Row::default());
        }
        is_copy
    }

    /// Prepares [`integrate_above`](Self::integrate_above).
    pub(super) fn expect_noise(&mut self) {
        for component in &mut *self.components {
            component.size = max(component.size, component.peak);
            component.change = f64::INFINITY;
        }
        share_sizes(self.components, self.group);
    }

    /// As [`integrate`](Self::integrate), but a component keeps its values if its change has
    /// stopped shrinking and is at most `noise` × its size. Returns whether all keep them.
    ///
    /// A component that is the round-off of others has no size to be measured by. It comes to rest
    /// once they are held, whereas one that is small and diverges does not.
    pub(super) fn integrate_above(
        &mut self,
        noise: f64,
        nodes: &Points,
        h: f64,
        saved: &mut [Row],
    ) -> bool {
        saved.copy_from_slice(self.values);
        self.integrate(Velocities::None, nodes, h);
        let (len, mut is_at_rest) = (self.len(), true);
        for (c, component) in self.components.iter_mut().enumerate() {
            let rows = (c..saved.len()).step_by(len);
            let pairs = rows
                .clone()
                .flat_map(|row| self.values[row].0.into_iter().zip(saved[row].0));
            let change = pairs.map(|(new, old)| (new - old).abs()).fold(0.0, max);
            let bound = component.absolute + noise * component.size;
            if change >= component.change && change <= bound || change == 0.0 {
                rows.for_each(|row| self.values[row] = saved[row]);
            } else {
                is_at_rest = false;
            }
            component.change = change;
        }
        is_at_rest
    }
}

fn share_sizes(components: &mut [Component], group: usize) {
    for group in components.chunks_mut(group) {
        let size = group.iter().fold(0.0, |size, c| max(size, c.size));
        group.iter_mut().for_each(|component| component.size = size);
    }
}
