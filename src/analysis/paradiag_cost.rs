//! The cost of ParaDiag on any number of workers, with free messages.

use crate::error::{Result, check_count, check_non_negative, check_positive};

/// The default window of a linear problem, which has work for 128 threads.
pub(crate) const LINEAR_WINDOW: usize = 256;
/// That of other problems, whose iterations grow with the window.
pub(crate) const NONLINEAR_WINDOW: usize = 64;

/// The cost of [`ParaDiag`](crate::ParaDiag) on its critical path, from costs in any one unit.
///
/// On P workers, a window of N steps gives each worker n = ⌈N / P⌉ steps and m = ⌈⌈N / 2⌉ / P⌉ complex
/// solves. K iterations then take
///
/// | the problem is | cost of a window | once in a run |
/// |---|---|---|
/// | [linear](Self::linear) | K m solve + (K + 1) (n + 1) residual | m factorisation |
/// | not linear | K m (factorisation + solve) + (K + 1) (n + 1) residual + n step | |
///
/// The further residual is the f before a worker's first step, which backward Euler does not need.
/// A linear problem that is very stiff or has a mass matrix also takes the n steps.
///
/// ```
/// use paratime::analysis::ParaDiagModel;
///
/// // A complex solve costs two serial steps, and its factorisation fifty.
/// let model = ParaDiagModel::new(1.0, 2.0)?.factorization(50.0)?.linear().window(64)?;
/// assert_eq!(model.cost(1024, 3, 32), 50.0 + 16.0 * 3.0 * 2.0);
/// assert_eq!(model.break_even(1024, 3), Some(5));
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct ParaDiagModel {
    step: f64,
    solve: f64,
    factorization: f64,
    residual: f64,
    window: Option<usize>,
    is_linear: bool,
}

impl ParaDiagModel {
    /// From the cost of one serial `step`, and of one complex `solve` with given factors. Nothing
    /// else costs.
    pub fn new(step: f64, solve: f64) -> Result<Self> {
        check_positive("step cost", step)?;
        check_positive("solve cost", solve)?;
        Ok(Self {
            step,
            solve,
            factorization: 0.0,
            residual: 0.0,
            window: None,
            is_linear: false,
        })
    }

    /// Sets the cost of one complex factorisation.
    pub fn factorization(self, cost: f64) -> Result<Self> {
        check_non_negative("factorization cost", cost)?;
        Ok(Self {
            factorization: cost,
            ..self
        })
    }

    /// Sets the cost of one residual: a call of f, with its share of the transforms.
    pub fn residual(self, cost: f64) -> Result<Self> {
        check_non_negative("residual cost", cost)?;
        Ok(Self {
            residual: cost,
            ..self
        })
    }

    /// Sets the steps of a window. The default is that of the driver with a direct solver.
    pub fn window(self, steps: usize) -> Result<Self> {
        check_count("window", steps, usize::MAX)?;
        Ok(Self {
            window: Some(steps),
            ..self
        })
    }

    /// States that the problem is [linear](crate::Newton::linear), so that it keeps its factors.
    #[must_use]
    pub fn linear(self) -> Self {
        Self {
            is_linear: true,
            ..self
        }
    }

    /// The steps of a full window, in a run of `steps`.
    fn window_in(&self, steps: usize) -> usize {
        let default = if self.is_linear {
            LINEAR_WINDOW
        } else {
            NONLINEAR_WINDOW
        };
        self.window.unwrap_or(default).min(steps)
    }

    /// The cost of `steps` steps with `iterations` iterations in each window. No workers count as one.
    pub fn cost(&self, steps: usize, iterations: usize, workers: usize) -> f64 {
        let (window, k) = (self.window_in(steps).max(1), iterations as f64);
        let each = |tasks: usize| tasks.div_ceil(workers.max(1)) as f64;
        let modes = |steps: usize| each(steps.div_ceil(2));
        let (full, rest) = ((steps / window) as f64, steps % window);
        let own_steps = full * each(window) + each(rest);
        let residuals = (k + 1.0) * (own_steps + steps.div_ceil(window) as f64) * self.residual;
        if !self.is_linear {
            let solves = k * (full * modes(window) + modes(rest));
            return solves * (self.factorization + self.solve) + residuals + own_steps * self.step;
        }
        // A last window of at least half the length is solved as a full one, with the same factors.
        let (last, new) = match rest >= window.div_ceil(2) {
            true => (modes(window), 0.0),
            false => (modes(rest), modes(rest)),
        };
        let factorizations = full.min(1.0) * modes(window) + new;
        factorizations * self.factorization
            + k * (full * modes(window) + last) * self.solve
            + residuals
    }

    /// The cost of serial stepping over [`cost`](Self::cost).
    pub fn speedup(&self, steps: usize, iterations: usize, workers: usize) -> f64 {
        steps as f64 * self.step / self.cost(steps, iterations, workers)
    }

    /// The fewest workers that are no slower than serial stepping, if any number is.
    pub fn break_even(&self, steps: usize, iterations: usize) -> Option<usize> {
        let pays = |workers: usize| self.speedup(steps, iterations, workers) >= 1.0;
        let (mut too_few, mut enough) = (0, self.window_in(steps));
        pays(enough).then(|| {
            while enough - too_few > 1 {
                let middle = too_few.midpoint(enough);
                *(if pays(middle) {
                    &mut enough
                } else {
                    &mut too_few
                }) = middle;
            }
            enough
        })
    }
}
