//! Costs on the critical path, with one worker per slice and free messages.

use crate::error::{Result, check_count, check_non_negative, check_positive};
use crate::limits::MAX_ITERATIONS;

/// When a slice may begin its fine work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schedule {
    /// Once the coarse sweep has crossed all slices.
    SerialParallel,
    /// Once the coarse sweep has reached it, as in this crate's drivers.
    Pipelined,
}

/// The best number of slices, and the speedup that it gives.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Optimum {
    /// N*, not rounded.
    pub slices: f64,
    /// S*.
    pub speedup: f64,
}

impl Schedule {
    /// The optimum of Parareal for a run of `fine_steps` in all, where the coarse propagator is one
    /// step of the fine method and `iterations` does not depend on the slices.
    ///
    /// ```
    /// use paratime::analysis::Schedule;
    ///
    /// assert_eq!(Schedule::Pipelined.optimum(10_000, 4)?.slices, 200.0);
    /// # Ok::<(), paratime::Error>(())
    /// ```
    pub fn optimum(self, fine_steps: usize, iterations: usize) -> Result<Optimum> {
        check_count("fine_steps", fine_steps, usize::MAX)?;
        check_count("iterations", iterations, MAX_ITERATIONS)?;
        let (steps, k) = (fine_steps as f64, iterations as f64);
        let slices = match self {
            Self::SerialParallel => (k * steps / (k + 1.0)).sqrt(),
            Self::Pipelined => (k * steps).sqrt(),
        };
        let speedup = steps / self.cost(slices, k, 1.0, steps / slices);
        Ok(Optimum { slices, speedup })
    }

    fn cost(self, slices: f64, iterations: f64, coarse: f64, fine: f64) -> f64 {
        let waited_for = match self {
            Self::SerialParallel => slices * coarse,
            Self::Pipelined => coarse,
        };
        slices * coarse + iterations * (waited_for + fine)
    }
}

/// The cost models of Minion (2010) for Parareal and Parareal/SDC.
///
/// With the costs G and F of one slice, K iterations on N slices take N G + K(N G + F) if
/// serial-parallel, and N G + K(G + F) if pipelined.
///
/// ```
/// use paratime::analysis::{CostModel, Schedule};
///
/// // In evaluations of f: one step of Rk4 against eight of Rk8.
/// let model = CostModel::new(Schedule::Pipelined, 4.0, 88.0)?;
/// assert_eq!(model.cost(180, 11), 1732.0);
/// assert!(model.efficiency(180, 11) < 1.0 / 11.0);
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct CostModel {
    schedule: Schedule,
    coarse: f64,
    fine: f64,
    /// The cost of one slice in a serial run.
    serial: f64,
}

impl CostModel {
    /// Parareal, from the cost of each propagator on one slice, in any unit.
    pub fn new(schedule: Schedule, coarse: f64, fine: f64) -> Result<Self> {
        check_non_negative("coarse cost", coarse)?;
        check_positive("fine cost", fine)?;
        Ok(Self {
            schedule,
            coarse,
            fine,
            serial: fine,
        })
    }

    /// Pipelined Parareal/SDC, from the cost of each sweep on one slice, against serial SDC with
    /// `serial_sweeps` fine sweeps per step.
    pub fn sdc(coarse: f64, fine: f64, serial_sweeps: usize) -> Result<Self> {
        check_count("serial_sweeps", serial_sweeps, MAX_ITERATIONS)?;
        Ok(Self {
            serial: fine * serial_sweeps as f64,
            ..Self::new(Schedule::Pipelined, coarse, fine)?
        })
    }

    /// The cost of the predictor and `iterations` iterations.
    pub fn cost(&self, slices: usize, iterations: usize) -> f64 {
        (self.schedule).cost(slices as f64, iterations as f64, self.coarse, self.fine)
    }

    /// The serial cost over [`cost`](Self::cost).
    pub fn speedup(&self, slices: usize, iterations: usize) -> f64 {
        slices as f64 * self.efficiency(slices, iterations)
    }

    /// The speedup per worker.
    pub fn efficiency(&self, slices: usize, iterations: usize) -> f64 {
        self.serial / self.cost(slices, iterations)
    }
}

/// The solves on the critical path of the two-level predictor-corrector of Garrido et al. (2006),
/// for P `slices` of p `fine_steps`.
///
/// Iteration k costs P − k + 1 + p, and one less if pipelined, which is the paper's reduced
/// bottleneck. The iteration ends after P at the latest. The count saturates at `usize::MAX`.
///
/// ```
/// use paratime::analysis::{Schedule, two_level_solves};
///
/// assert_eq!(two_level_solves(Schedule::SerialParallel, 4, 4, 2), 15);
/// assert_eq!(two_level_solves(Schedule::Pipelined, 4, 4, 2), 13);
/// ```
pub fn two_level_solves(
    schedule: Schedule,
    slices: usize,
    fine_steps: usize,
    iterations: usize,
) -> usize {
    let [slices, steps, iterations] =
        [slices, fine_steps, iterations.min(slices)].map(|n| n as u128);
    let first = slices + steps + u128::from(schedule == Schedule::SerialParallel);
    let solves = iterations.saturating_mul(first) - iterations * (iterations + 1) / 2;
    usize::try_from(solves).unwrap_or(usize::MAX)
}

/// 2n solves per cycle: the bound of Garrido et al. (2006) on the critical path of a multilevel
/// descent with delayed start-up, through the levels 0 to n = `finest_level` ≥ 2.
///
/// It leaves out the way back to the coarsest level, which the FAS cycle also needs.
pub fn delayed_cycle_solves(finest_level: usize, cycles: usize) -> usize {
    finest_level.saturating_mul(2).saturating_mul(cycles)
}

/// n + 2 solves per cycle: as [`delayed_cycle_solves`], with immediate start-up.
pub fn immediate_cycle_solves(finest_level: usize, cycles: usize) -> usize {
    finest_level.saturating_add(2).saturating_mul(cycles)
}
