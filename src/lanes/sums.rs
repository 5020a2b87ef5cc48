//! Whole states side by side, and weighted sums of them.
//!
//! Everything here holds `W` steps side by side. `W` is 1, except where a driver sweeps small
//! states of several slices at once: the lanes of a sum then lie next to each other in memory and
//! share their coefficients, so they vectorise. Each lane rounds as a single step does.

use super::WIDTH;
use crate::span::Span;
use crate::state::{State, is_small, zero_like};

/// Makes `states` hold `count` entries of the shape of `like`, which are zero if they are new.
#[inline]
pub(crate) fn fit_lanes<S: State, const W: usize>(
    states: &mut Vec<[S; W]>,
    count: usize,
    like: &S,
) {
    #[cold]
    fn rebuild<S: State, const W: usize>(states: &mut Vec<[S; W]>, count: usize, like: &S) {
        states.clear();
        states.resize(count, std::array::from_fn(|_| zero_like(like)));
    }
    let mut all = states.as_flattened().iter();
    if states.len() != count || S::FIXED_LEN.is_none() && !all.all(|x| x.is_stored_like(like)) {
        rebuild(states, count, like);
    }
}

/// The terms of a sum, and the states that they index.
#[derive(Debug)]
pub struct Sum<'a, S, const W: usize>(pub &'a [(usize, f64)], pub &'a [[S; W]]);

/// Runs `$body` for each lane. Written out, the lanes merge into vector instructions with no
/// shuffles; a loop would be vectorised across the components of a state.
macro_rules! each_lane {
    ($lane:ident => $body:expr) => {{
        const { assert!(W <= 16) };
        each_lane!(@ $lane, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    }};
    (@ $lane:ident, $body:expr, $($index:literal)*) => {{$(
        if const { W > $index } {
            let $lane = $index % W;
            $body;
        }
    )*}};
}

impl<'a, S: State, const W: usize> Sum<'a, S, W> {
    #[inline(always)]
    fn write_to(self, out: &mut [S; W]) {
        let Some((&(index, weight), rest)) = self.0.split_first() else {
            return;
        };
        let (first, rest) = (&self.1[index], Sum(rest, self.1));
        if const { is_small::<S>() } {
            let mut sum = first.clone();
            each_lane!(lane => sum[lane].scale_by(weight));
            rest.accumulate(&mut sum);
            *out = sum;
        } else {
            for (lane, out) in out.iter_mut().enumerate() {
                out.set_combination((weight, &first[lane]), rest.terms(1.0, lane));
            }
        }
    }

    #[inline(always)]
    fn add_to(self, out: &mut [S; W]) {
        if const { is_small::<S>() } {
            let mut sum = out.clone();
            self.accumulate(&mut sum);
            *out = sum;
        } else {
            for (lane, out) in out.iter_mut().enumerate() {
                out.add_combination(self.terms(1.0, lane));
            }
        }
    }

    /// For small states, whose `sum` stays in registers.
    #[inline(always)]
    fn accumulate(&self, sum: &mut [S; W]) {
        for &(index, weight) in self.0 {
            let term = &self.1[index];
            each_lane!(lane => sum[lane].add_scaled(weight, &term[lane]));
        }
    }

    #[inline(always)]
    fn terms(&self, h: f64, lane: usize) -> impl Iterator<Item = (f64, &'a S)> + use<'a, S, W> {
        let (row, states) = (self.0, self.1);
        row.iter()
            .map(move |&(index, weight)| (h * weight, &states[index][lane]))
    }
}

/// The steps in the lanes. Sums run over all lanes, and user code over those in use.
#[derive(Clone, Copy, Debug)]
pub struct LaneSpans<const W: usize = 1> {
    pub(crate) spans: [Span; W],
    pub(crate) used: usize,
    pub(crate) instructions: pulp::Arch,
}

impl From<Span> for LaneSpans {
    #[inline(always)]
    fn from(span: Span) -> Self {
        Self {
            spans: [span],
            used: 1,
            instructions: pulp::Arch::Scalar,
        }
    }
}

impl<const W: usize> LaneSpans<W> {
    #[inline(always)]
    pub(crate) fn lanes(&self) -> std::ops::Range<usize> {
        0..if W == 1 { 1 } else { self.used.min(W) }
    }

    /// Runs `work`, which several lanes get compiled once for each instruction set.
    #[inline(always)]
    pub(crate) fn vectorized<T>(&self, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        fn dispatch<T>(instructions: pulp::Arch, work: impl FnOnce() -> T) -> T {
            instructions.dispatch(work)
        }
        if const { W == 1 } {
            work()
        } else {
            dispatch(self.instructions, work)
        }
    }

    /// `out = sum`, which has at least one term.
    #[inline(always)]
    pub(crate) fn set<S: State>(&self, out: &mut [S; W], sum: Sum<'_, S, W>) {
        self.vectorized(
            #[inline(always)]
            move || sum.write_to(out),
        );
    }

    /// `out += sum`.
    #[inline(always)]
    pub(crate) fn add<S: State>(&self, out: &mut [S; W], sum: Sum<'_, S, W>) {
        self.vectorized(
            #[inline(always)]
            move || sum.add_to(out),
        );
    }

    /// `out = base + h (first + second)`, where h is the length of each step.
    #[inline(always)]
    pub(crate) fn integrate<S: State>(
        &self,
        out: &mut [S; W],
        base: &[S; W],
        first: Sum<'_, S, W>,
        second: Sum<'_, S, W>,
    ) {
        if const { is_small::<S>() } {
            self.vectorized(
                #[inline(always)]
                move || {
                    let mut sum = base.clone();
                    each_lane!(lane => sum[lane].set_zero());
                    first.accumulate(&mut sum);
                    second.accumulate(&mut sum);
                    each_lane!(lane => sum[lane].scale_by(self.spans[lane].length));
                    each_lane!(lane => sum[lane].add_scaled(1.0, &base[lane]));
                    *out = sum;
                },
            );
        } else {
            for (lane, out) in out.iter_mut().enumerate() {
                let h = self.spans[lane].length;
                let terms = first.terms(h, lane).chain(second.terms(h, lane));
                out.set_combination((1.0, &base[lane]), terms);
            }
        }
    }
}

/// `to = from` in every lane.
#[inline(always)]
pub(crate) fn copy<S: State, const W: usize>(to: &mut [S; W], from: &[S; W]) {
    each_lane!(lane => to[lane].set_to(&from[lane]));
}

/// Copies `states` into one lane of `packed`.
#[inline(always)]
pub(crate) fn gather<S: State>(packed: &mut [[S; WIDTH]], lane: usize, states: &[[S; 1]]) {
    for (lanes, [state]) in packed.iter_mut().zip(states) {
        lanes[lane].set_to(state);
    }
}

/// Copies one lane of `packed` to `states`.
#[inline(always)]
pub(crate) fn scatter<S: State>(packed: &[[S; WIDTH]], lane: usize, states: &mut [[S; 1]]) {
    for (lanes, [state]) in packed.iter().zip(states) {
        state.set_to(&lanes[lane]);
    }
}
