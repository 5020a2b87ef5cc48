//! Independent work on the nodes of a step, shared among threads where that pays.
//!
//! Whether it pays is decided by timing the nodes. That cannot change a result, since every node is computed alike by
//! whichever clone of the problem.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::SweepProblem;
use crate::error::Result;
use crate::span::Span;
use crate::state::State;

/// The time of one node above which handing it to another thread pays.
const MIN_TIME_FOR_THREADS: Duration = Duration::from_micros(15);
/// Quick work is timed once in this many calls, so that the clock costs nothing.
const TIMING_INTERVAL: u32 = 256;

/// The states that a task works on.
pub(crate) struct NodeData<'a, S> {
    /// Lists that divide evenly among the nodes.
    pub(crate) per_node: [&'a mut [S]; 3],
    /// Lists that every node reads.
    pub(crate) shared: [&'a [S]; 3],
}

impl<'a, S> NodeData<'a, S> {
    #[inline(always)]
    pub(crate) fn of(per_node: [&'a mut [S]; 3]) -> Self {
        let shared = [&[][..]; 3];
        Self { per_node, shared }
    }
}

type NodeFn<'a, E, S> = &'a (dyn Fn(&mut E, usize, NodeData<'_, S>) -> Result<()> + Sync);
type Fork<E, S> =
    fn(&mut NodeWorkers<E, S>, [usize; 2], NodeData<'_, S>, NodeFn<'_, E, S>) -> Result<()>;

/// Kinds of work, which are timed apart.
#[derive(Clone, Copy)]
pub(crate) enum NodeTask {
    Evaluate,
    Solve,
}

#[derive(Clone, Copy, Debug)]
struct NodeTiming {
    /// Calls until the next one is timed.
    countdown: u32,
    /// Slow calls in a row. One alone may be an interruption, so it takes two to use threads.
    slow_calls: u32,
}

impl NodeTiming {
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
        self.slow_calls >= 2 && crate::threading::available_threads() > 1
    }
}

/// A problem, and the clones of it that work on other threads.
#[derive(Debug)]
pub struct NodeWorkers<E, S> {
    pub(crate) main: E,
    /// One for each node after the first, so that each keeps the factorisation of its own node.
    clones: Vec<E>,
    /// `None` for a serial sweeper. A function pointer, so that only the constructor needs the
    /// bounds `Clone + Send`.
    fork: Option<Fork<E, S>>,
    timings: [NodeTiming; 2],
}

impl<E: Clone, S> Clone for NodeWorkers<E, S> {
    fn clone(&self) -> Self {
        Self {
            main: self.main.clone(),
            clones: Vec::new(),
            fork: self.fork,
            timings: self.timings,
        }
    }
}

impl<E: Clone + Send, S: Send + Sync> NodeWorkers<E, S> {
    pub(crate) fn concurrent(main: E) -> Self {
        Self {
            fork: Some(Self::fork),
            ..Self::serial(main)
        }
    }

    /// Runs the nodes `first..count`, to which `data` belongs.
    fn fork(
        &mut self,
        [first, count]: [usize; 2],
        data: NodeData<'_, S>,
        task: NodeFn<'_, E, S>,
    ) -> Result<()> {
        while self.clones.len() + 1 < count {
            self.clones.push(self.main.clone());
        }
        let (problem, clones) = match first {
            0 => (&mut self.main, &mut self.clones[..count - 1]),
            _ => match &mut self.clones[first - 1..count - 1] {
                [problem, clones @ ..] => (problem, clones),
                [] => return Ok(()),
            },
        };
        join(first, problem, clones, data, task)
    }
}

/// Of several failures, that of the earliest node is returned, as on one thread.
fn join<E: Send, S: Send + Sync>(
    node: usize,
    problem: &mut E,
    clones: &mut [E],
    data: NodeData<'_, S>,
    task: NodeFn<'_, E, S>,
) -> Result<()> {
    let count = clones.len() + 1;
    let half = count.div_ceil(2);
    let (near, [far_problem, far @ ..]) = clones.split_at_mut(half - 1) else {
        return task(problem, node, data);
    };
    let (near_data, far_data) = split(data, half, count);
    let (near, far) = rayon::join(
        || join(node, problem, near, near_data, task),
        || join(node + half, far_problem, far, far_data, task),
    );
    near.and(far)
}

/// The data of the first `leading` of `count` nodes, and the rest.
#[inline(always)]
fn split<S>(
    NodeData {
        per_node: [a, b, c],
        shared,
    }: NodeData<'_, S>,
    leading: usize,
    count: usize,
) -> (NodeData<'_, S>, NodeData<'_, S>) {
    let a = a.split_at_mut(a.len() / count * leading);
    let b = b.split_at_mut(b.len() / count * leading);
    let c = c.split_at_mut(c.len() / count * leading);
    let data = |per_node| NodeData { per_node, shared };
    (data([a.0, b.0, c.0]), data([a.1, b.1, c.1]))
}

impl<E, S> NodeWorkers<E, S> {
    pub(crate) fn serial(main: E) -> Self {
        Self {
            main,
            clones: Vec::new(),
            fork: None,
            timings: [NodeTiming::UNKNOWN; 2],
        }
    }

    #[inline(always)]
    pub(crate) fn each(&mut self, mut visit: impl FnMut(&mut E)) {
        visit(&mut self.main);
        self.clones.iter_mut().for_each(visit);
    }

    /// For a caller with a faster way to do quick work on `main`. Says whether it may take that
    /// way this time, or has to let [`for_each_node`](Self::for_each_node) time or share the work.
    #[inline(always)]
    pub(crate) fn may_bypass(&mut self, work: NodeTask) -> bool {
        let timing = &mut self.timings[work as usize];
        let is_quick = timing.countdown > 0;
        timing.countdown = timing.countdown.saturating_sub(1);
        is_quick || self.fork.is_none()
    }

    /// Calls `task` for each of `count` nodes, with its index and its data.
    #[inline(always)]
    pub(crate) fn for_each_node(
        &mut self,
        work: NodeTask,
        count: usize,
        data: NodeData<'_, S>,
        task: impl Fn(&mut E, usize, NodeData<'_, S>) -> Result<()> + Sync,
    ) -> Result<()> {
        let timing = &mut self.timings[work as usize];
        match self.fork {
            Some(fork) if timing.countdown == 0 && count > 1 => {
                self.for_each_node_timed(fork, work, count, data, &task)
            }
            _ => {
                timing.countdown = timing.countdown.saturating_sub(1);
                in_order(&mut self.main, [0, count], data, &task)
            }
        }
    }

    fn for_each_node_timed(
        &mut self,
        fork: Fork<E, S>,
        work: NodeTask,
        count: usize,
        data: NodeData<'_, S>,
        task: NodeFn<'_, E, S>,
    ) -> Result<()> {
        let slow = AtomicBool::new(false);
        let timed = |problem: &mut E, node: usize, data: NodeData<'_, S>| {
            let start = Instant::now();
            task(problem, node, data)?;
            slow.fetch_or(start.elapsed() > MIN_TIME_FOR_THREADS, Ordering::Relaxed);
            Ok(())
        };
        if self.timings[work as usize].wants_threads() {
            fork(self, [0, count], data, &timed)?;
            self.timings[work as usize].record(slow.into_inner());
            return Ok(());
        }
        let (first, rest) = split(data, 1, count);
        timed(&mut self.main, 0, first)?;
        let timing = &mut self.timings[work as usize];
        timing.record(slow.into_inner());
        if timing.wants_threads() {
            return fork(self, [1, count], rest, task);
        }
        in_order(&mut self.main, [1, count], rest, &task)
    }
}

#[inline(always)]
fn in_order<E, S>(
    problem: &mut E,
    [first, count]: [usize; 2],
    NodeData {
        per_node: [a, b, c],
        shared,
    }: NodeData<'_, S>,
    task: &impl Fn(&mut E, usize, NodeData<'_, S>) -> Result<()>,
) -> Result<()> {
    let sizes = [a.len(), b.len(), c.len()].map(|len| len / (count - first).max(1));
    for index in 0..count - first {
        let range = |list: usize| index * sizes[list]..(index + 1) * sizes[list];
        let per_node = [&mut a[range(0)], &mut b[range(1)], &mut c[range(2)]];
        task(problem, first + index, NodeData { per_node, shared })?;
    }
    Ok(())
}

impl<E: SweepProblem<S>, S: State> NodeWorkers<E, S> {
    /// Evaluates all parts of f for one value at each of `positions`.
    #[inline]
    pub(crate) fn evaluate(
        &mut self,
        span: Span,
        positions: &[f64],
        values: &mut [S],
        slopes: &mut [S],
    ) -> Result<()> {
        let data = NodeData::of([values, slopes, &mut []]);
        self.for_each_node(
            NodeTask::Evaluate,
            positions.len(),
            data,
            |problem, node, data| {
                let [value, slopes, _] = data.per_node;
                let t = span.at(positions[node]);
                let mut parts = slopes.iter_mut().enumerate();
                parts.try_for_each(|(part, slope)| problem.slope(part, t, &value[0], slope))
            },
        )
    }
}
