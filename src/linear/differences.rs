//! Jacobians by one-sided differences of f.
//!
//! Column j is (f(u + δ eⱼ) − f(u)) / δ with δ = √ε sⱼ, where ε is the state's precision and the
//! *scale* sⱼ is about |uⱼ|. The round-off in its entry i is then √ε Tᵢ / sⱼ, where
//! Tᵢ = |fᵢ| + Σₖ |Jᵢₖ uₖ| is the size of the terms of fᵢ. That is harmless unless uⱼ is about to move
//! much further than sⱼ. In a step h it moves by at most its *reach*, h Tⱼ / (mⱼ + h |Jⱼⱼ|), where mⱼ is
//! the size of row j of M. A column
//! whose scale is far from its reach is taken again, and each entry keeps the better value.
//! Scale and reach have the unit of uⱼ, so no other component's size or unit enters.

use std::ops::Range;

use super::BasePoint;
use super::mass::Mass;
use super::matrix::Sparsity;
use super::right_hand_side::Differentiable;
use crate::error::Result;
use crate::state::{State, component_at, larger, read_components, require_finite};
use crate::tolerance::underflow;

/// How often a column is taken again at another scale.
const MAX_ROUNDS: usize = 3;
/// The round-off in f, in units of the precision times the size of its terms.
const NOISE: f64 = 4.0;

/// How the scales of the increments are chosen.
#[derive(Clone, Copy, Debug)]
pub(super) enum Increments {
    /// [`linear_increment`], from u = 0.
    Linear,
    /// No scale lies far below the largest component.
    Field,
    /// Each from its own component, for solves with this step.
    ForStep(f64),
    /// Likewise, for products with any vector and for steps that are not known.
    ForAnyUse,
}

/// A power of two beside which the forcing of a linear problem is lost to rounding. Differences
/// over it give the same matrix at any time, to the last bit.
pub(super) fn linear_increment<S: State>() -> f64 {
    2.0_f64.powi(if S::PRECISION > f64::EPSILON { 60 } else { 400 })
}

/// The size of `u` or else 1, and so large that an increment in proportion does not underflow.
#[inline(always)]
pub(crate) fn typical_size<S: State>(u: &S) -> f64 {
    let size = u.max_norm();
    match size == 0.0 {
        true => 1.0,
        false => larger(size, underflow::<S>() / S::PRECISION),
    }
}

/// ε^0.3. Increments on this scale still change a term of size 1, as in exp(u) − 1.
#[inline(always)]
fn least_scale<S: State>() -> f64 {
    S::PRECISION.powf(0.3)
}

/// The scale of a component of value `x` and derivative `slope`, before any difference is known.
#[inline(always)]
pub(super) fn first_scale<S: State>(x: f64, slope: f64, h: f64) -> f64 {
    let size = x.abs();
    if size >= least_scale::<S>() {
        return size;
    }
    let scale = if size > 0.0 {
        // Towards the least scale, as far as the increment stays below ∛ε |x|.
        (S::PRECISION.powf(-1.0 / 6.0) * size).min(least_scale::<S>())
    } else if (h * slope).is_normal() {
        // A steep f may move it far less than that. Too small a scale is mended in one round.
        (h * slope).abs().min(1.0)
    } else {
        1.0
    };
    scale.max(underflow::<S>() / S::PRECISION)
}

/// What the differences so far say about one component.
#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub(super) value: f64,
    pub(super) scale: f64,
    /// Tⱼ.
    pub(super) terms: f64,
    /// Jⱼⱼ.
    pub(super) diagonal: f64,
    /// mⱼ.
    pub(super) inertia: f64,
}

impl Estimate {
    /// Another scale to take the column at. `is_blurred` tells whether entries that matter are
    /// lost in round-off.
    #[inline(always)]
    pub(super) fn better_scale<S: State>(
        self,
        h: f64,
        is_blurred: impl FnOnce() -> bool,
    ) -> Option<f64> {
        // Within this factor of the reach, a quarter of the digits are right.
        let margin = S::PRECISION.powf(-0.25);
        let (pull, damping) = (h * self.terms, self.inertia + h * self.diagonal.abs());
        if pull > margin * self.scale * damping {
            // A constraint that does not see its own unknown has no reach. It may see it at a
            // scale of 1, or at that of its terms.
            let reach = Some(pull / damping).filter(|reach| reach.is_finite());
            let guess = larger(1.0, self.terms);
            return reach.or((margin * self.scale < guess).then_some(guess));
        }
        if self.scale < least_scale::<S>() && is_blurred() {
            // By degrees, since in small units a secant over the least scale is no tangent.
            return Some(least_scale::<S>().min(self.scale / S::PRECISION.sqrt()));
        }
        // A scale that was guessed can be too large, and a secant over it far from the tangent.
        let limit = self.scale / (4.0 * margin);
        let is_too_large = self.value.abs() < limit && pull < limit * damping;
        if is_too_large && pull > 0.0 && self.scale != least_scale::<S>() {
            let size = larger(self.value.abs(), pull / damping);
            return Some(larger(margin * size, underflow::<S>() / S::PRECISION));
        }
        None
    }

    /// Whether the component seems to have no effect on its own derivative.
    #[inline(always)]
    pub(super) fn has_lost_diagonal(self) -> bool {
        self.diagonal == 0.0 && self.terms > 0.0
    }
}

/// Which way components move. Zero counts as positive.
#[derive(Clone, Copy)]
enum Side {
    Outward,
    /// Towards zero, but for zero itself: into a domain such as \[0, 1\] from both ends.
    Inward,
    Opposite,
}

/// Differences of `f` around `point`.
pub(super) struct Differences<'a, S, L> {
    pub(super) f: &'a mut dyn Differentiable<S>,
    pub(super) point: &'a BasePoint<'a, S>,
    /// A state and its slope.
    pub(super) probe: [&'a mut S; 2],
    pub(super) mass: Option<&'a Mass>,
    pub(super) sparsity: &'a L,
    pub(super) entries: &'a mut [f64],
}

/// The scales of one pass over the columns, of which 0 leaves a column alone.
#[derive(Clone, Copy)]
struct Scales<'a> {
    new: &'a [f64],
    /// The scales of the entries so far, and the terms of each row. `None` in the first pass.
    earlier: Option<[&'a [f64]; 2]>,
}

impl Increments {
    /// The numbers of work space that a matrix of `size` rows needs.
    pub(super) fn work_len(self, size: usize) -> usize {
        match self {
            Self::Linear | Self::Field => size,
            Self::ForStep(_) | Self::ForAnyUse => 3 * size,
        }
    }
}

impl<S: State, L: Sparsity> Differences<'_, S, L> {
    /// Writes the Jacobian.
    pub(super) fn fill(&mut self, increments: Increments, work: &mut [f64]) -> Result<()> {
        let BasePoint { u, slope, .. } = *self.point;
        let (scales, work) = work.split_at_mut(self.sparsity.size());
        let h = match increments {
            Increments::ForStep(h) => h.abs(),
            _ => 1.0,
        };
        let floor = match increments {
            Increments::Linear => Some(linear_increment::<S>() / S::PRECISION.sqrt()),
            Increments::Field => Some(least_scale::<S>() * typical_size(u)),
            _ => None,
        };
        let mass = self.mass;
        let inertia = |j: usize| mass.map_or(1.0, |mass| mass.row_norm(j));
        read_components(u, scales);
        match floor {
            Some(floor) => scales.iter_mut().for_each(|x| *x = larger(floor, x.abs())),
            None => (scales.iter_mut().enumerate()).for_each(|(j, x)| {
                *x = first_scale::<S>(*x, component_at(slope, j) / inertia(j), h)
            }),
        }
        self.probe[0].set_to(u);
        self.pass(Scales {
            new: scales,
            earlier: None,
        })?;
        if floor.is_some() {
            return Ok(());
        }
        let (terms, better) = work.split_at_mut(scales.len());
        for _ in 0..MAX_ROUNDS {
            for (i, terms) in terms.iter_mut().enumerate() {
                (*terms, better[i]) = (component_at(slope, i).abs(), component_at(u, i));
            }
            (self.sparsity).add_rows(self.entries, terms, |entry, j| (entry * better[j]).abs());
            let mut is_done = true;
            for (j, better) in better.iter_mut().enumerate() {
                let estimate = Estimate {
                    value: *better,
                    scale: scales[j],
                    terms: terms[j],
                    inertia: inertia(j),
                    diagonal: self
                        .sparsity
                        .position(j, j)
                        .map_or(0.0, |at| self.entries[at]),
                };
                let scale = estimate.better_scale::<S>(h, || match increments {
                    Increments::ForAnyUse => self.is_blurred(j, scales[j], terms),
                    _ => estimate.has_lost_diagonal(),
                });
                is_done &= scale.is_none();
                *better = scale.unwrap_or(0.0);
            }
            if is_done {
                break;
            }
            self.pass(Scales {
                new: better,
                earlier: Some([scales, terms]),
            })?;
            let changed = scales.iter_mut().zip(&*better).filter(|pair| *pair.1 > 0.0);
            changed.for_each(|(scale, better)| *scale = *better);
        }
        Ok(())
    }

    /// Whether an entry of the column has less than a quarter of its digits.
    fn is_blurred(&self, column: usize, scale: f64, terms: &[f64]) -> bool {
        let (part, rows) = self.sparsity.column(column);
        let mut entries = rows.zip(&self.entries[part]);
        entries.any(|(row, entry)| entry.abs() * scale < S::PRECISION.powf(0.25) * terms[row])
    }

    fn pass(&mut self, scales: Scales<'_>) -> Result<()> {
        for color in 0..self.sparsity.colors() {
            let all = 0..self.sparsity.color_len(color);
            let result = self.take(color, all.clone(), scales, Side::Outward, 1.0);
            if let Err(error) = result {
                if error.is_misuse() {
                    return Err(error);
                }
                self.take_at_edge(color, all, scales)?;
            }
        }
        Ok(())
    }

    /// Takes columns whose outward increments leave the domain of f: from the other side, then
    /// half of them at a time, and then with shorter increments.
    #[cold]
    fn take_at_edge(
        &mut self,
        color: usize,
        among: Range<usize>,
        scales: Scales<'_>,
    ) -> Result<()> {
        let shortened = [S::PRECISION.powf(0.2), S::PRECISION.powf(0.4)];
        let shares = [1.0]
            .into_iter()
            .chain(shortened.into_iter().filter(|_| among.len() == 1));
        let mut result = Ok(());
        for share in shares {
            for side in [Side::Inward, Side::Opposite, Side::Outward] {
                result = self.take(color, among.clone(), scales, side, share);
                if !result.as_ref().is_err_and(|error| !error.is_misuse()) {
                    return result;
                }
            }
            // A second opinion is not worth more than this.
            if scales.earlier.is_some() {
                return Ok(());
            }
        }
        if among.len() == 1 {
            return result;
        }
        let middle = among.start.midpoint(among.end);
        self.take_at_edge(color, among.start..middle, scales)?;
        self.take_at_edge(color, middle..among.end, scales)
    }

    /// Takes the columns `among` those of one color, by one call of f, with `share` of their
    /// increments.
    #[inline(always)]
    fn take(
        &mut self,
        color: usize,
        among: Range<usize>,
        scales: Scales<'_>,
        side: Side,
        share: f64,
    ) -> Result<()> {
        let BasePoint { time, u, slope } = *self.point;
        let [probe, probe_slope] = &mut self.probe;
        let columns = self.sparsity.columns_of(color, among);
        if !perturb(
            u,
            *probe,
            columns.clone(),
            scales.new,
            side,
            share * S::PRECISION.sqrt(),
        ) {
            return Ok(());
        }
        let result = self.f.slope(time, probe, probe_slope);
        if let Err(error) = result.and_then(|()| require_finite(time, *probe_slope)) {
            probe.set_to(u);
            probe_slope.set_to(slope);
            return Err(error);
        }
        probe_slope.add_scaled(-1.0, slope);
        let (sparsity, states) = (self.sparsity, (u, &**probe_slope));
        match scales.earlier {
            None => quotients(
                sparsity,
                columns,
                states,
                probe,
                self.entries,
                |_, _, new| new,
            ),
            Some([earlier, terms]) => {
                let columns = columns.filter(|&column| scales.new[column] != 0.0);
                quotients(
                    sparsity,
                    columns,
                    states,
                    probe,
                    self.entries,
                    |(row, column), old, new| {
                        better_entry::<S>(
                            [(earlier[column], old), (scales.new[column], new)],
                            terms[row],
                        )
                    },
                );
            }
        }
        Ok(())
    }
}

/// Moves each of the `columns` of `probe` from `u` by `root` times its scale. False if none moves.
#[inline(always)]
fn perturb<S: State>(
    u: &S,
    probe: &mut S,
    columns: impl Iterator<Item = usize>,
    scales: &[f64],
    side: Side,
    root: f64,
) -> bool {
    let mut moves = false;
    for column in columns {
        let (x, increment) = (component_at(u, column), root * scales[column]);
        let is_up = match side {
            Side::Outward => x >= 0.0,
            Side::Inward => x <= 0.0,
            Side::Opposite => x < 0.0,
        };
        probe.set_component(column, x + if is_up { increment } else { -increment });
        moves |= increment != 0.0;
    }
    moves
}

/// Divides the `change` of f by the increment of each of the `columns`, and moves `probe` back to
/// `u`. `choose` takes the place of an entry, its old value and the new one.
#[inline]
fn quotients<S: State>(
    sparsity: &impl Sparsity,
    columns: impl Iterator<Item = usize>,
    (u, change): (&S, &S),
    probe: &mut S,
    entries: &mut [f64],
    choose: impl Fn((usize, usize), f64, f64) -> f64,
) {
    for column in columns {
        let x = component_at(u, column);
        let inverse = (component_at(probe, column) - x).recip();
        probe.set_component(column, x);
        let (part, rows) = sparsity.column(column);
        for (entry, row) in entries[part].iter_mut().zip(rows) {
            *entry = choose((row, column), *entry, component_at(change, row) * inverse);
        }
    }
}

/// Chooses between two (scale, entry). The longer difference has less round-off, so it stands if
/// the shorter one saw no change, or agrees with it to within its own round-off.
fn better_entry<S: State>([a, b]: [(f64, f64); 2], terms: f64) -> f64 {
    let ((scale, short), (_, long)) = if a.0 < b.0 { (a, b) } else { (b, a) };
    let agree = (long - short).abs() * scale <= NOISE * S::PRECISION.sqrt() * terms;
    if long.is_finite() && (short == 0.0 || agree) {
        long
    } else {
        short
    }
}
