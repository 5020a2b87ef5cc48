//! The coefficients that tie the coarse sweep to the fine iterate.
//!
//! The coarse sweep solves for the error of the fine iterate. Of that it needs the polynomial R,
//! the coarse slopes g = f(R), and the fine integrals C. All that a stage takes from them is summed
//! into one *offset* during the fine phase, so that the serial phase costs no more than plain steps.

use crate::quadrature::Lagrange;
use crate::sweeper::{Coefficients, SolveGuess, SparseRow, SweepStages, sparse};

/// A position at which the fine iterate is restricted.
pub(super) struct Probe {
    pub(super) position: f64,
    /// Over the fine values.
    pub(super) interpolation: SparseRow,
    /// The coarse slopes that are needed here, each with its part of the equation.
    pub(super) slopes: Vec<(usize, usize)>,
}

/// The two sums of a stage's offset.
pub(super) struct Offset {
    /// Over the fine slopes. Empty for a stage that does not leave its base.
    pub(super) integral: SparseRow,
    /// Over the coarse slopes.
    pub(super) frozen: SparseRow,
}

/// A coarse sweep that evaluates no slope in vain.
pub(super) struct LeanPlan {
    pub(super) plan: SweepStages,
    /// The parts of the slope at the start that it reads.
    pub(super) start_parts: Vec<usize>,
}

pub(super) struct Coupling {
    /// The number of values that a coarse sweep gives: its points, and perhaps a midpoint.
    pub(super) outputs: usize,
    /// The output at the end of the slice.
    pub(super) last: usize,
    /// The outputs first, in their order.
    pub(super) probes: Vec<Probe>,
    pub(super) offsets: Vec<Offset>,
    /// For each fine point, over the outputs.
    pub(super) prolongation: Vec<SparseRow>,
    pub(super) predictor: LeanPlan,
    /// Its source is the offsets.
    pub(super) corrector: LeanPlan,
}

impl Coupling {
    pub(super) fn new(coarse: &Coefficients, fine: &Coefficients) -> Self {
        let mut corrector = LeanPlan::new(coarse, coarse.correction(usize::MAX));
        corrector.plan.guess = SolveGuess::Value;
        let mut offsets = Vec::new();
        for (index, stage) in corrector.plan.stages.iter_mut().enumerate() {
            stage.forcing = vec![(index, 1.0)];
            offsets.push(Offset {
                integral: sparse(fine.integral(coarse.points[stage.base], stage.position)),
                frozen: stage.frozen.clone(),
            });
        }

        let mut positions = coarse.points.clone();
        positions.extend(
            coarse
                .predictor
                .midpoint
                .as_ref()
                .map(|stage| stage.position),
        );
        let outputs = positions.len();
        let basis = Lagrange::new(&positions);
        let prolongation = fine.points.iter().map(|&x| sparse(basis.at(x))).collect();

        let mut needed: Vec<usize> = (offsets.iter())
            .flat_map(|offset| offset.frozen.iter().map(|&(slope, _)| slope))
            .collect();
        needed.sort_unstable();
        needed.dedup();
        let slope_positions: Vec<f64> = coarse.positions().collect();
        let position_of = |slope: usize| slope_positions[slope / coarse.parts];
        for &slope in &needed {
            if !positions.contains(&position_of(slope)) {
                positions.push(position_of(slope));
            }
        }
        let probe = |position: f64| {
            let here = needed.iter().filter(|&&s| position_of(s) == position);
            Probe {
                position,
                interpolation: fine.interpolation(position),
                slopes: here.map(|&slope| (slope, slope % coarse.parts)).collect(),
            }
        };
        Self {
            outputs,
            last: coarse.points.len() - 1,
            probes: positions.into_iter().map(probe).collect(),
            offsets,
            prolongation,
            predictor: LeanPlan::new(coarse, &coarse.predictor),
            corrector,
        }
    }
}

impl LeanPlan {
    fn new(coarse: &Coefficients, plan: &SweepStages) -> Self {
        let mut plan = plan.clone();
        plan.stages.extend(plan.midpoint.take());
        let mut is_read = vec![false; coarse.slopes];
        for stage in plan.stages.iter_mut().rev() {
            let is_needed = |&slope: &usize| is_read[slope..][..coarse.parts].contains(&true);
            stage.slope = stage.slope.filter(is_needed);
            for &(slope, _) in &stage.fresh {
                is_read[slope] = true;
            }
        }
        let start_parts = (0..coarse.parts).filter(|&part| is_read[part]).collect();
        Self { plan, start_parts }
    }
}
