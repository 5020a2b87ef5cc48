//! A step of a state that offers its components, on [`NodeRows`].

use pulp::{Scalar, Simd};

use super::coefficients::{GaussCoefficients, Points};
use super::evaluator::Evaluator;
use super::in_lanes::{self, lanes_len};
use super::rows::{Component, NodeRows, Velocities};
use super::step::StepInput;
use super::stop::{Next, StopTest};
use crate::error::Result;
use crate::lanes::{Lanes, ROW, Row, read_lane, with_simd, write_lane};
use crate::problem::Ode;
use crate::span::Span;
use crate::state::State;
use crate::sweeper::NodeTask;
use crate::tolerance::Components;

/// Longer states are swept whole, where the sums too run on threads and stream through memory.
const MAX_ROWS_LEN: usize = 4096;

/// Runs `$body` on the [`NodeRows`] of `$self` in vector instructions, compiled apart for one block.
macro_rules! vectorized {
    ($self:ident, |$rows:ident| $body:expr) => {
        with_simd!($self.instructions, |simd| match $self.blocks {
            1 => {
                let $rows = &mut $self.view::<S, _>(simd, 1);
                $body
            }
            blocks => {
                let $rows = &mut $self.view::<S, _>(simd, blocks);
                $body
            }
        })
    };
}

#[derive(Clone, Debug, Default)]
pub(super) struct InRows {
    components: Vec<Component>,
    /// The values, the slopes, the increments, and the values before a sweep that may be undone.
    rows: [Vec<Row>; 4],
    blocks: usize,
    group: usize,
    pub(super) instructions: Lanes,
    /// Whether f runs in lanes too.
    has_lanes: bool,
    /// The case that covers those of the components.
    pub(super) velocities: Velocities,
    /// The steps that this call has attempted.
    attempts: usize,
}

impl InRows {
    /// Starts a call, and returns whether `u` can be laid out in rows.
    pub(super) fn begin<S: State>(
        &mut self,
        u: &S,
        nodes: usize,
        lanes: Lanes,
        shares_size: bool,
    ) -> bool {
        let Some(components) = Components::of(u) else {
            return false;
        };
        let width = components.reals(0).len();
        let len = components.count() * width;
        if len > MAX_ROWS_LEN
            || len < u.dimension()
            || S::FIXED_LEN.is_some_and(|fixed| fixed != len)
        {
            return false;
        }
        (self.blocks, self.group) = (nodes.div_ceil(ROW), if shares_size { len } else { width });
        self.components.clear();
        self.components.resize(len, Component::default());
        for rows in &mut self.rows {
            rows.resize(self.blocks * len, Row::default());
        }
        // Spare lanes repeat the last node, which pays only if they are few.
        self.has_lanes = lanes != Lanes::Off && lanes_len::<S>().is_some() && nodes >= ROW / 2;
        (self.instructions, self.velocities, self.attempts) = (lanes, Velocities::None, 0);
        true
    }

    /// The rows, with constant lengths if `S` and `blocks` give them.
    #[inline(always)]
    pub(super) fn view<S: State, V: Simd>(&mut self, simd: V, blocks: usize) -> NodeRows<'_, V> {
        let len = S::FIXED_LEN.unwrap_or(self.components.len());
        let [values, slopes, increments, _] = &mut self.rows;
        NodeRows {
            simd,
            blocks,
            group: self.group,
            precision: S::PRECISION,
            components: &mut self.components[..len],
            values: &mut values[..blocks * len],
            slopes: &mut slopes[..blocks * len],
            increments: &mut increments[..blocks * len],
        }
    }

    /// Sweeps until `test` ends them. Sets `end`, and returns whether they converged.
    #[inline]
    pub(super) fn solve<F: Ode<S>, S: State>(
        &mut self,
        f: &mut Evaluator<F, S>,
        input: &StepInput<'_, S>,
        test: &mut StopTest,
        end: &mut S,
    ) -> Result<bool> {
        // At the steps 0, 1, 2, 4, …, so that the search costs nothing in a long run.
        if self.attempts & self.attempts.wrapping_sub(1) == 0 {
            self.find_velocities(f, input);
        }
        self.attempts += 1;
        let StepInput { gauss, span, u, .. } = *input;
        let mut next = Next::Sweep;
        if self.blocks == 1 && self.may_use_lanes(f) {
            next = in_lanes::solve(self, f.f(), input, test, end)?;
            if next == Next::Converged {
                return Ok(true);
            } else if next == Next::Sweep {
                next = self.integrate::<S>(&gauss.nodes, span.length, test);
            }
        } else {
            self.guess(input);
        }
        while next == Next::Sweep {
            self.evaluate(f, &gauss.nodes, span, u)?;
            next = self.integrate::<S>(&gauss.nodes, span.length, test);
        }
        self.velocities = Velocities::of(&self.components);
        let converged = next == Next::Converged
            || next == Next::Stalled && self.sweep_through_noise(f, input, test)?;
        set_end(&mut self.view::<S, _>(Scalar::new(), self.blocks), end);
        Ok(converged)
    }

    pub(super) fn has_velocities(&self) -> bool {
        Velocities::of(&self.components) != Velocities::None
    }

    #[inline(always)]
    fn may_use_lanes<F, S>(&self, f: &mut Evaluator<F, S>) -> bool {
        self.has_lanes && f.workers.may_bypass(NodeTask::Evaluate)
    }

    /// Looks for slopes that equal another component, where the usual layouts have the velocity:
    /// half a state away, or within three places. A find is a hint, which every sweep checks.
    #[inline(never)]
    fn find_velocities<F: Ode<S>, S: State>(
        &mut self,
        f: &mut Evaluator<F, S>,
        input: &StepInput<'_, S>,
    ) {
        let (len, u) = (self.components.len(), input.u);
        if len == 1 {
            return;
        }
        // The sweeps will meet a failure again.
        let Ok(slopes) = f.evaluate_once(input.span.at(input.gauss.nodes.positions[0]), u) else {
            return;
        };
        for (c, component) in self.components.iter_mut().enumerate() {
            let slope = slopes.component(c);
            // Zeros are equal by chance, so they count in the likeliest place alone.
            let places = if slope == Some(0.0) { 1 } else { usize::MAX };
            let offsets = [len / 2, 1, 2, 3].into_iter();
            let mut others = offsets
                .flat_map(|offset| [c + offset, c.wrapping_sub(offset)])
                .take(places);
            let found = others.find(|&other| other < len && u.component(other) == slope);
            component.velocity = found.and_then(|other| other.try_into().ok());
        }
        self.velocities = Velocities::of(&self.components);
    }

    #[inline(never)]
    fn guess<S: State>(&mut self, input: &StepInput<'_, S>) {
        vectorized!(self, |rows| guess(rows, input));
    }

    #[inline(never)]
    fn integrate<S: State>(&mut self, nodes: &Points, h: f64, test: &mut StopTest) -> Next {
        vectorized!(self, |rows| integrate(
            rows,
            Velocities::Anywhere,
            nodes,
            h,
            test
        ))
    }

    #[cold]
    fn sweep_through_noise<F: Ode<S>, S: State>(
        &mut self,
        f: &mut Evaluator<F, S>,
        &StepInput { gauss, span, u, .. }: &StepInput<'_, S>,
        test: &mut StopTest,
    ) -> Result<bool> {
        self.view::<S, _>(Scalar::new(), self.blocks).expect_noise();
        let mut is_at_rest = false;
        while !is_at_rest && test.allows_another() {
            self.evaluate(f, &gauss.nodes, span, u)?;
            let mut saved = std::mem::take(&mut self.rows[3]);
            let mut rows = self.view::<S, _>(Scalar::new(), self.blocks);
            is_at_rest =
                rows.integrate_above(test.noise::<S>(), &gauss.nodes, span.length, &mut saved);
            self.rows[3] = saved;
        }
        Ok(is_at_rest)
    }

    /// Sets the slopes to f of the values: in lanes, or state by state and perhaps on threads.
    #[inline(never)]
    fn evaluate<F: Ode<S>, S: State>(
        &mut self,
        f: &mut Evaluator<F, S>,
        points: &Points,
        span: Span,
        like: &S,
    ) -> Result<()> {
        if self.may_use_lanes(f) {
            let (f, [values, slopes, ..]) = (f.f(), &mut self.rows);
            return in_lanes::evaluate(self.instructions, f, (span, points), like, values, slopes);
        }
        let (count, rows) = (
            points.positions.len(),
            self.view::<S, _>(Scalar::new(), self.blocks),
        );
        let len = rows.len();
        for (node, value) in f.values.slice(count, like).iter_mut().enumerate() {
            read_lane(&rows.values[node / ROW * len..][..len], node % ROW, value);
        }
        let found = f.evaluate(span, points, like)?;
        for lane in 0..count.next_multiple_of(ROW) {
            let slope = &found[lane.min(count - 1)];
            write_lane(
                &mut rows.slopes[lane / ROW * len..][..len],
                lane % ROW,
                slope,
            );
        }
        Ok(())
    }

    /// The part of [`GaussStep::probe`](super::GaussStep::probe) that needs no f at the start.
    #[inline]
    pub(super) fn probe<F: Ode<S>, S: State>(
        &mut self,
        f: &mut Evaluator<F, S>,
        gauss: &GaussCoefficients,
        (span, u): (Span, &S),
        out: [&mut S; 3],
    ) -> Result<()> {
        if self.blocks == 1 && self.may_use_lanes(f) {
            return in_lanes::probe(self, f.f(), gauss, (span, u), out);
        }
        self.interpolate::<S>(&gauss.probes);
        self.evaluate(f, &gauss.probes, span, u)?;
        self.sum_probes(gauss, span.length, out);
        Ok(())
    }

    #[inline(never)]
    fn interpolate<S: State>(&mut self, points: &Points) {
        vectorized!(self, |rows| rows.interpolate(points));
    }

    #[inline(never)]
    fn sum_probes<S: State>(&mut self, gauss: &GaussCoefficients, h: f64, out: [&mut S; 3]) {
        vectorized!(self, |rows| sum_probes(rows, gauss, h, out));
    }

    /// Makes the last step the one that the next continues.
    pub(super) fn accept<S: State>(&mut self, gauss: &GaussCoefficients) {
        vectorized!(self, |rows| rows.remember(gauss));
    }

    /// As [`GaussStep::read`](super::GaussStep::read).
    pub(super) fn read<S: State>(&self, increments: &mut [S], probed: &mut [S]) {
        let len = S::FIXED_LEN.unwrap_or(self.components.len());
        for (states, rows) in [(increments, &self.rows[2]), (probed, &self.rows[1])] {
            for (node, state) in states.iter_mut().enumerate() {
                read_lane(&rows[node / ROW * len..][..len], node % ROW, state);
            }
        }
    }
}

/// Sets the start value, the tolerances and the first guess.
#[inline(always)]
pub(super) fn guess<S: State>(rows: &mut NodeRows<'_, impl Simd>, input: &StepInput<'_, S>) {
    let (len, norm) = (rows.len(), input.norm);
    for (c, component) in rows.components.iter_mut().enumerate() {
        component.start = input.u.component(c).unwrap_or(f64::NAN);
        component.absolute = match norm.each.len() {
            0 => norm.whole_weight::<S>(0.0),
            unknowns => norm.weight::<S>(c * unknowns / len, 0.0),
        };
    }
    rows.guess(input.gauss, input.ratio);
    rows.weigh(norm.relative);
}

/// The sums of a sweep, and what follows it.
#[inline(always)]
pub(super) fn integrate(
    rows: &mut NodeRows<'_, impl Simd>,
    velocities: Velocities,
    nodes: &Points,
    h: f64,
    test: &mut StopTest,
) -> Next {
    let change = rows.integrate(velocities, nodes, h);
    let relative = test.relative;
    test.after(
        change,
        #[inline(always)]
        || rows.weigh(relative),
    )
}

/// Sets `end` to u₀ + Σ L, by compensated summation (Kahan 1965).
#[inline(always)]
pub(super) fn set_end<S: State>(rows: &mut NodeRows<'_, impl Simd>, end: &mut S) {
    let len = rows.len();
    for c in 0..len {
        let mut increments = rows.vector(rows.increments[c]);
        for block in 1..rows.blocks {
            increments = increments + rows.increments[block * len + c];
        }
        let component = &mut rows.components[c];
        let step = increments.sum() + component.carry;
        end.set_component(c, component.start + step);
        component.next_carry = step - (end.component(c).unwrap_or(f64::NAN) - component.start);
    }
}

/// Sets the outputs of [`InRows::probe`] from the slopes at the probes.
#[inline(always)]
pub(super) fn sum_probes<S: State>(
    rows: &NodeRows<'_, impl Simd>,
    gauss: &GaussCoefficients,
    h: f64,
    [quadrature, defect, end_slope]: [&mut S; 3],
) {
    let (len, zero) = (rows.len(), rows.vector(Row::default()));
    for c in 0..len {
        let (mut difference, mut highest) = (zero, zero);
        for block in 0..rows.blocks {
            let row = block * len + c;
            let probed = rows.vector(gauss.probes.weights[block]) * h * rows.slopes[row];
            difference = difference + (probed - rows.increments[row]);
            highest = highest + probed * gauss.defect[block];
        }
        quadrature.set_component(c, difference.sum());
        defect.set_component(c, highest.sum());
    }
    let last = (gauss.count() - 1) % ROW;
    read_lane(&rows.slopes[(rows.blocks - 1) * len..], last, end_slope);
}
