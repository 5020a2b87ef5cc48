//! Independent work on the nodes of a step, shared among threads where that pays.
//!
//! The choice goes by the clock. It cannot change a result, since every node is computed alike by
//! whichever clone of the problem.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::Equation;
use crate::error::Result;
use crate::span::Span;
use crate::state::State;

/// The time of one node above which handing it to another thread pays.
const WORTH_A_THREAD: Duration = Duration::from_micros(15);
/// Quick work is timed once in this many calls, so that the clock costs nothing.
const TIMING_INTERVAL: u32 = 256;

/// The states that a task works on.
pub(super) struct Shares<'a, S> {
    /// Lists that divide evenly among the nodes.
    pub(super) own: [&'a mut [S]; 3],
    /// Lists that every node reads.
    pub(super) common: [&'a [S]; 3],
}

impl<'a, S> Shares<'a, S> {
    #[inline(always)]
    pub(super) fn of(own: [&'a mut [S]; 3]) -> Self {
        let common = [&[][..]; 3];
        Self { own, common }
    }
}

type Task<'a, E, S> = &'a (dyn Fn(&mut E, usize, Shares<'_, S>) -> Result<()> + Sync);
type Fork<E, S> = fn(&mut Team<E, S>, [usize; 2], Shares<'_, S>, Task<'_, E, S>) -> Result<()>;

/// Kinds of work, which are timed apart.
#[derive(Clone, Copy)]
pub(super) enum Work {
    Evaluate,
    Solve,
}

#[derive(Clone, Copy, Debug)]
struct Pace {
    /// Calls until the next one is timed.
    countdown: u32,
    /// Slow calls in a row. One alone may be an interruption, so it takes two to use threads.
    slow_calls: u32,
}

impl Pace {
    /// Lets the very first call use threads if its first node is slow.
    const UNKNOWN: Self = Self {
        countdown: 0,
        slow_calls: 1,
    };

    fn record(&mut self, slow: bool) {
        (self.countdown, self.slow_calls) = match slow {
            true => (0, self.slow_calls.saturating_add(1)),
            false => (TIMING_INTERVAL, 0),
        };
    }

    fn wants_threads(&self) -> bool {
        self.slow_calls >= 2 && rayon::current_num_threads() > 1
    }
}

/// An equation, and the clones of it that work on other threads.
#[derive(Debug)]
pub struct Team<E, S> {
    pub(super) lead: E,
    /// One for each node after the first, so that each keeps the factorisation of its own node.
    others: Vec<E>,
    /// Taken where the problem is known to cross threads, so that sweeps need no such bounds.
    fork: Option<Fork<E, S>>,
    paces: [Pace; 2],
}

impl<E: Clone, S> Clone for Team<E, S> {
    fn clone(&self) -> Self {
        Self {
            lead: self.lead.clone(),
            others: Vec::new(),
            fork: self.fork,
            paces: self.paces,
        }
    }
}

impl<E: Clone + Send, S: Send + Sync> Team<E, S> {
    pub(super) fn concurrent(lead: E) -> Self {
        Self {
            fork: Some(Self::fork),
            ..Self::serial(lead)
        }
    }

    /// Runs the nodes `first..count`, to which `shares` belong.
    fn fork(
        &mut self,
        [first, count]: [usize; 2],
        shares: Shares<'_, S>,
        task: Task<'_, E, S>,
    ) -> Result<()> {
        while self.others.len() + 1 < count {
            self.others.push(self.lead.clone());
        }
        let (member, others) = match first {
            0 => (&mut self.lead, &mut self.others[..count - 1]),
            _ => match &mut self.others[first - 1..count - 1] {
                [member, others @ ..] => (member, others),
                [] => return Ok(()),
            },
        };
        join(first, member, others, shares, task)
    }
}

/// Of several failures, that of the earliest node is returned, as on one thread.
fn join<E: Send, S: Send + Sync>(
    node: usize,
    member: &mut E,
    others: &mut [E],
    shares: Shares<'_, S>,
    task: Task<'_, E, S>,
) -> Result<()> {
    let count = others.len() + 1;
    let half = count.div_ceil(2);
    let (near, [far_member, far @ ..]) = others.split_at_mut(half - 1) else {
        return task(member, node, shares);
    };
    let (near_shares, far_shares) = split(shares, half, count);
    let (near, far) = rayon::join(
        || join(node, member, near, near_shares, task),
        || join(node + half, far_member, far, far_shares, task),
    );
    near.and(far)
}

/// The shares of the first `leading` of `count` nodes, and the rest.
#[inline(always)]
fn split<S>(
    Shares {
        own: [a, b, c],
        common,
    }: Shares<'_, S>,
    leading: usize,
    count: usize,
) -> (Shares<'_, S>, Shares<'_, S>) {
    let a = a.split_at_mut(a.len() / count * leading);
    let b = b.split_at_mut(b.len() / count * leading);
    let c = c.split_at_mut(c.len() / count * leading);
    let shares = |own| Shares { own, common };
    (shares([a.0, b.0, c.0]), shares([a.1, b.1, c.1]))
}

impl<E, S> Team<E, S> {
    pub(super) fn serial(lead: E) -> Self {
        Self {
            lead,
            others: Vec::new(),
            fork: None,
            paces: [Pace::UNKNOWN; 2],
        }
    }

    #[inline(always)]
    pub(super) fn each(&mut self, mut visit: impl FnMut(&mut E)) {
        visit(&mut self.lead);
        self.others.iter_mut().for_each(visit);
    }

    /// Calls `task` for each of `count` nodes, with its index and its shares.
    #[inline(always)]
    pub(super) fn share(
        &mut self,
        work: Work,
        count: usize,
        shares: Shares<'_, S>,
        task: impl Fn(&mut E, usize, Shares<'_, S>) -> Result<()> + Sync,
    ) -> Result<()> {
        let pace = &mut self.paces[work as usize];
        match self.fork {
            Some(fork) if pace.countdown == 0 && count > 1 => {
                self.share_timed(fork, work, count, shares, &task)
            }
            _ => {
                pace.countdown = pace.countdown.saturating_sub(1);
                in_order(&mut self.lead, [0, count], shares, &task)
            }
        }
    }

    fn share_timed(
        &mut self,
        fork: Fork<E, S>,
        work: Work,
        count: usize,
        shares: Shares<'_, S>,
        task: Task<'_, E, S>,
    ) -> Result<()> {
        let slow = AtomicBool::new(false);
        let timed = |member: &mut E, node: usize, shares: Shares<'_, S>| {
            let start = Instant::now();
            task(member, node, shares)?;
            slow.fetch_or(start.elapsed() > WORTH_A_THREAD, Ordering::Relaxed);
            Ok(())
        };
        if self.paces[work as usize].wants_threads() {
            fork(self, [0, count], shares, &timed)?;
            self.paces[work as usize].record(slow.into_inner());
            return Ok(());
        }
        let (first, rest) = split(shares, 1, count);
        timed(&mut self.lead, 0, first)?;
        let pace = &mut self.paces[work as usize];
        pace.record(slow.into_inner());
        if pace.wants_threads() {
            return fork(self, [1, count], rest, task);
        }
        in_order(&mut self.lead, [1, count], rest, &task)
    }
}

#[inline(always)]
fn in_order<E, S>(
    member: &mut E,
    [first, count]: [usize; 2],
    Shares {
        own: [a, b, c],
        common,
    }: Shares<'_, S>,
    task: &impl Fn(&mut E, usize, Shares<'_, S>) -> Result<()>,
) -> Result<()> {
    let sizes = [a.len(), b.len(), c.len()].map(|len| len / (count - first).max(1));
    for index in 0..count - first {
        let range = |list: usize| index * sizes[list]..(index + 1) * sizes[list];
        let own = [&mut a[range(0)], &mut b[range(1)], &mut c[range(2)]];
        task(member, first + index, Shares { own, common })?;
    }
    Ok(())
}

impl<E: Equation<S>, S: State> Team<E, S> {
    /// Evaluates all parts of f for one value at each of `positions`.
    #[inline]
    pub(super) fn evaluate(
        &mut self,
        span: Span,
        positions: &[f64],
        values: &mut [S],
        slopes: &mut [S],
    ) -> Result<()> {
        let shares = Shares::of([values, slopes, &mut []]);
        self.share(
            Work::Evaluate,
            positions.len(),
            shares,
            |equation, node, shares| {
                let [value, slopes, _] = shares.own;
                let t = span.at(positions[node]);
                let mut parts = slopes.iter_mut().enumerate();
                parts.try_for_each(|(part, slope)| equation.slope(part, t, &value[0], slope))
            },
        )
    }
}
