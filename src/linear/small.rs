//! The Newton matrix of a small state of fixed length, on the stack.
//!
//! All of it inlines into the iteration, where its sizes are constants.

use super::Signs;
use super::differences::{Differences, Estimate, Increments, first_scale};
use super::layout::Layout;
use super::right_hand_side::Differentiable;
use super::{BasePoint, NewtonMatrix, lu};
use crate::error::{Error, Result};
use crate::state::{SMALL_LEN, State, component_at, read_components, write_components};

/// I − h J, with room for `N` unknowns.
pub(crate) struct SmallMatrix<const N: usize> {
    /// The factors. Of two unknowns, the matrix itself, for Cramer's rule.
    entries: [[f64; N]; N],
    exchanges: [usize; N],
    inverse_determinant: f64,
    /// `None` if it is singular.
    signs: Option<Signs>,
    time: f64,
}

impl<const N: usize> SmallMatrix<N> {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self {
            entries: [[0.0; N]; N],
            exchanges: [0; N],
            inverse_determinant: 1.0,
            signs: None,
            time: 0.0,
        }
    }

    /// Cramer's rule is as accurate as elimination for two unknowns, and has one division.
    #[inline(always)]
    fn prepare_pair(&mut self) {
        let entries = self.entries.as_flattened_mut();
        let [a, c, b, d] = *entries else { return };
        let determinant = a * d - b * c;
        if (1e-30..1e30).contains(&determinant.abs()) {
            self.inverse_determinant = determinant.recip();
            self.signs = Some(Signs::of(determinant < 0.0, a < 0.0));
        } else {
            let (scaled, signs) = over_determinant([a, c, b, d]);
            entries.copy_from_slice(&scaled);
            (self.inverse_determinant, self.signs) = (1.0, signs);
        }
    }
}

/// A 2 × 2 matrix over its determinant, by elimination, since the products may overflow.
#[cold]
#[inline(never)]
fn over_determinant(mut entries: [f64; 4]) -> ([f64; 4], Option<Signs>) {
    let (layout, mut exchanges) = (Layout::dense(2), [0; 2]);
    if !lu::factor(layout, &mut entries, &mut exchanges) {
        return (entries, None);
    }
    let [[a, c], [b, d]] = [[1.0, 0.0], [0.0, 1.0]].map(|mut column| {
        lu::solve(layout, &entries, &exchanges, &mut column);
        column
    });
    let signs = lu::signs(layout, &entries, &exchanges);
    ([d, -c, -b, a], Some(signs))
}

#[inline(always)]
fn layout<S: State>() -> Layout {
    Layout::dense(S::FIXED_LEN.unwrap_or(0))
}

// The loops here are plain, since a closure that stays a call would hide the sizes.
impl<F: Differentiable<S>, S: State, const N: usize> NewtonMatrix<F, S> for SmallMatrix<N> {
    const IS_ON_STACK: bool = true;

    /// A new Jacobian costs so little here that none is kept.
    #[inline(always)]
    fn set_up(&mut self, f: &mut F, point: &BasePoint<'_, S>, h: f64, _: bool) -> Result<()> {
        let layout = layout::<S>();
        let mut entries = [[0.0; N]; N];
        if f.has_jacobian() {
            f.write_small_jacobian(point, entries.as_flattened_mut())?;
        } else if !plain_differences::<S, N>(f, point, h.abs(), entries.as_flattened_mut()) {
            // On copies, so that no address of the iteration's own values escapes.
            entries = all_differences(f, point.time, [point.u.clone(), point.slope.clone()], h)?;
        }
        f.counts().jacobians += 1;
        f.counts().factorizations += 1;
        (self.entries, self.time) = (entries, point.time);
        let a = &mut self.entries.as_flattened_mut()[..layout.len()];
        for entry in &mut *a {
            *entry *= -h;
        }
        for i in 0..layout.size {
            a[layout.at(i, i)] += 1.0;
        }
        if const { matches!(S::FIXED_LEN, Some(2)) } {
            self.prepare_pair();
        } else if lu::factor(layout, a, &mut self.exchanges) {
            self.signs = Some(lu::signs(layout, a, &self.exchanges));
        } else {
            self.signs = None;
        }
        Ok(())
    }

    #[inline(always)]
    fn solve(&mut self, _: &mut F, x: &mut S) -> Result<()> {
        if self.signs.is_none() {
            let (time, residual) = (self.time, x.max_norm());
            return Err(Error::SingularMatrix { time, residual });
        }
        let (layout, mut numbers) = (layout::<S>(), [0.0; N]);
        let numbers = &mut numbers[..layout.size];
        read_components(x, numbers);
        match (&self.entries.as_flattened()[..layout.len()], &mut *numbers) {
            ([a, c, b, d], [x, y]) => {
                let scale = self.inverse_determinant;
                (*x, *y) = (scale * (d * *x - b * *y), scale * (a * *y - c * *x));
            }
            (factors, _) => lu::solve(layout, factors, &self.exchanges, numbers),
        }
        write_components(numbers, x);
        Ok(())
    }

    #[inline(always)]
    fn signs(&self) -> Signs {
        self.signs.unwrap_or(Signs::Positive)
    }
}

/// The first pass of [`Differences`], unrolled. False if more than that is needed.
#[inline(always)]
fn plain_differences<S: State, const N: usize>(
    f: &mut impl Differentiable<S>,
    point: &BasePoint<'_, S>,
    h: f64,
    entries: &mut [f64],
) -> bool {
    let (layout, &BasePoint { time, u, slope }) = (layout::<S>(), point);
    let (mut scales, mut terms) = ([0.0; N], [0.0; N]);
    for column in 0..layout.size {
        let (x, derivative) = (component_at(u, column), component_at(slope, column));
        scales[column] = first_scale::<S>(x, derivative, h);
        terms[column] += derivative.abs();
        let increment = S::PRECISION.sqrt() * scales[column];
        let (mut probe, mut probe_slope) = (u.clone(), u.clone());
        probe.set_component(column, x + if x < 0.0 { -increment } else { increment });
        if f.slope(time, &probe, &mut probe_slope).is_err() {
            return false;
        }
        let inverse = (component_at(&probe, column) - x).recip();
        for row in 0..layout.size {
            let change = component_at(&probe_slope, row) - component_at(slope, row);
            entries[layout.at(row, column)] = change * inverse;
            terms[row] += (change * inverse * x).abs();
        }
    }
    let mut is_done = true;
    for j in 0..layout.size {
        let estimate = Estimate {
            value: component_at(u, j),
            scale: scales[j],
            terms: terms[j],
            inertia: 1.0,
            diagonal: entries[layout.at(j, j)],
        };
        let better = estimate.better_scale::<S>(h, || estimate.has_lost_diagonal());
        is_done &= terms[j].is_finite() && better.is_none();
    }
    is_done
}

#[cold]
#[inline(never)]
fn all_differences<S: State, const N: usize>(
    f: &mut dyn Differentiable<S>,
    time: f64,
    [u, slope]: [S; 2],
    h: f64,
) -> Result<[[f64; N]; N]> {
    let (mut entries, mut work) = ([[0.0; N]; N], [0.0; 3 * SMALL_LEN]);
    let (layout, increments) = (layout::<S>(), Increments::ForStep(h));
    let mut differences = Differences {
        f,
        point: &BasePoint {
            time,
            u: &u,
            slope: &slope,
        },
        probe: [&mut u.clone(), &mut u.clone()],
        mass: None,
        sparsity: &layout,
        entries: entries.as_flattened_mut(),
    };
    differences.fill(increments, &mut work[..increments.work_len(layout.size)])?;
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;
    use crate::error::BoxError;
    use crate::linear::{Jacobian, LinearOptions, Linearization, RightHandSide, SolverKind};

    /// Compares each direct solver with nalgebra's determinant, and returns how many were negative.
    fn negative_determinants<const N: usize>() -> Result<usize> {
        let entry = |i: usize, j: usize| match i.abs_diff(j) {
            0 | 1 => ((3 * i + 7 * j * j + 1) as f64).sin(),
            _ => 0.0,
        };
        let mut f = RightHandSide {
            f: |_: f64, u: &[f64; N], du: &mut [f64; N]| {
                *du = std::array::from_fn(|i| (0..N).map(|j| entry(i, j) * u[j]).sum());
            },
            jacobian: None::<fn(f64, &[f64; N], &mut Jacobian<'_>)>,
            preconditioner: None::<fn(f64, f64, &mut [f64; N]) -> Result<(), BoxError>>,
            options: LinearOptions::default(),
            counts: Default::default(),
        };
        let (u, mut count) = (&[0.0; N], 0);
        for h in (-20..20).map(|n| 0.37 * f64::from(n)) {
            let matrix = DMatrix::from_fn(N, N, |i, j| f64::from(i == j) - h * entry(i, j));
            let expected = matrix.determinant() < 0.0;
            count += usize::from(expected);
            let mut small = SmallMatrix::<N>::new();
            small.set_up(
                &mut f,
                &BasePoint {
                    time: 0.0,
                    u,
                    slope: u,
                },
                h,
                false,
            )?;
            assert_eq!(sign_of(&small, &f, u), expected);
            for solver in [SolverKind::Dense, SolverKind::Banded { lower: 1, upper: 1 }] {
                let mut heap = Linearization::default();
                f.options.solver = solver;
                heap.freeze(&mut f, 0.0, u)?;
                heap.solve(&mut f, h, &mut [1.0; N], 0.0)?;
                assert_eq!(heap.signs() == Signs::NegativeDeterminant, expected);
            }
        }
        Ok(count)
    }

    fn sign_of<F, S>(matrix: &impl NewtonMatrix<F, S>, _: &F, _: &S) -> bool {
        matrix.signs() == Signs::NegativeDeterminant
    }

    #[test]
    fn the_sign_of_the_determinant_is_right() -> Result<()> {
        assert!((1..40).contains(&negative_determinants::<2>()?));
        assert!((1..40).contains(&negative_determinants::<7>()?));
        Ok(())
    }
}
