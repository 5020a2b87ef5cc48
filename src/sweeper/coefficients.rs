//! The coefficients of a sweeper on the unit interval.
//!
//! The *points* of a step are its start and the nodes after it. Each has a value and one slope per
//! part of the equation. One spare value and some extra slopes follow those of the points; they
//! serve the stages of a Runge-Kutta method between the points.

use nalgebra::DMatrix;

use crate::quadrature::{Collocation, Eigenbasis, Lagrange};
use crate::tableau::Tableau;

/// The indices and coefficients of the terms of a sum.
pub(crate) type SparseRow = Vec<(usize, f64)>;

pub(crate) fn sparse(dense: impl IntoIterator<Item = f64>) -> SparseRow {
    let terms = dense.into_iter().enumerate();
    terms.filter(|&(_, weight)| weight != 0.0).collect()
}

/// Solves v − h `diagonal` f(v) = `base` + h (`forcing` + `fresh`), and evaluates f(v).
#[derive(Clone, Debug)]
pub struct Stage {
    pub(crate) position: f64,
    /// The point whose value the sum starts from.
    pub(crate) base: usize,
    /// The index of v.
    pub(crate) target: usize,
    /// Where the parts of f(v) go, if anything reads them.
    pub(crate) slope: Option<usize>,
    pub(crate) diagonal: f64,
    /// The weights of the slopes that this sweep has computed.
    pub(crate) fresh: SparseRow,
    /// The weights of the slopes of the previous iterate: `fresh` and `diagonal`, with the opposite sign.
    pub(crate) frozen: SparseRow,
    /// The weights of the `source` that the sweep is given. In a correction, that holds the slopes
    /// of the previous iterate, and these are `frozen` plus the integral from `base` to `position`.
    pub(crate) forcing: SparseRow,
}

/// Where a solve starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SolveGuess {
    /// At the new value of the point before.
    Neighbour,
    /// At the value that the point holds.
    Value,
    /// At that value, whose slope is in the source.
    ValueAndSlope,
}

/// The stages of one sweep, in order.
#[derive(Clone, Debug)]
pub struct SweepStages {
    pub(crate) stages: Vec<Stage>,
    pub(crate) guess: SolveGuess,
    /// Whether there is one stage per node, and none reads the result of another.
    pub(crate) independent: bool,
    /// For a single Runge-Kutta step, a further stage that gives the value in its middle.
    pub(crate) midpoint: Option<Stage>,
}

impl SweepStages {
    fn new(stages: Vec<Stage>, guess: SolveGuess) -> Self {
        Self {
            stages,
            guess,
            independent: false,
            midpoint: None,
        }
    }
}

/// A position between the points where a correction needs f of the previous iterate.
#[derive(Clone, Debug)]
pub struct SlopeSample {
    pub(crate) position: f64,
    /// The weights of the values at the points.
    pub(crate) interpolation: SparseRow,
}

/// All sums and solves of a sweeper, for a step of length 1.
#[derive(Clone, Debug)]
pub struct Coefficients {
    pub(crate) rule: Collocation,
    pub(crate) points: Vec<f64>,
    pub(crate) parts: usize,
    /// The number of slopes, with the extra ones.
    pub(crate) slopes: usize,
    /// Whether anything reads the slope at the start.
    pub(crate) reads_start: bool,
    pub(crate) predictor: SweepStages,
    /// The first sweeps of a step. The last is repeated.
    pub(crate) corrections: Vec<SweepStages>,
    /// The previous iterate keeps f at these positions after the slopes of its points.
    pub(crate) samples: Vec<SlopeSample>,
    /// The weights of the slopes in the integral from 0 to each point, and then to 1.
    pub(crate) integrals: Vec<SparseRow>,
    /// Whether a sweep is known to gain one order and no more.
    pub(crate) first_order: bool,
    /// The eigenbasis of the matrix which a diagonalised sweep inverts.
    pub(crate) eigenbasis: Option<Eigenbasis>,
    lagrange: Lagrange,
}

/// One part of a sweep in matrix form: the weight of point j in the sum up to point i.
pub(super) type PointWeights = DMatrix<f64>;

impl Coefficients {
    fn without_stages(rule: Collocation, parts: usize) -> Self {
        let mut points = vec![0.0];
        points.extend(&rule.nodes()[rule.known_nodes()..]);
        let mut coefficients = Self {
            parts,
            slopes: parts * points.len(),
            reads_start: true,
            predictor: SweepStages::new(Vec::new(), SolveGuess::Neighbour),
            corrections: Vec::new(),
            samples: Vec::new(),
            integrals: Vec::new(),
            first_order: false,
            eigenbasis: None,
            lagrange: Lagrange::new(&points),
            points,
            rule,
        };
        let integrals = coefficients
            .points
            .iter()
            .map(|&x| coefficients.integral(0.0, x));
        let mut integrals: Vec<SparseRow> = integrals.map(sparse).collect();
        integrals.push(sparse(
            coefficients.per_slope(coefficients.rule.weights().to_vec()),
        ));
        coefficients.integrals = integrals;
        coefficients
    }

    /// Runge-Kutta steps from point to point.
    pub(super) fn runge_kutta(rule: Collocation, corrector: &Tableau, predictor: &Tableau) -> Self {
        let mut coefficients = Self::without_stages(rule, 1);
        let has_midpoint = |tableau: &Tableau| !tableau.midpoint.is_empty();
        let midpoint =
            coefficients.points.len() == 2 && has_midpoint(corrector) && has_midpoint(predictor);
        coefficients.predictor = coefficients.steps(predictor, midpoint, false);
        let mut correction = coefficients.steps(corrector, midpoint, true);
        let stages = corrector.stages().max(predictor.stages());
        coefficients.slopes += coefficients.samples.len().max(stages - 1);
        coefficients.add_forcing(&mut correction.stages);
        coefficients.corrections = vec![correction];
        coefficients.first_order = corrector.order() == 1 && predictor.order() == 1;
        coefficients
    }

    /// One step of `tableau` from each point. If it `corrects`, it adds the samples that it needs.
    fn steps(&mut self, tableau: &Tableau, midpoint: bool, corrects: bool) -> SweepStages {
        let spare = self.points.len();
        let mut sweep = SweepStages::new(Vec::new(), SolveGuess::Neighbour);
        for base in 0..spare - 1 {
            let (a, b) = (self.points[base], self.points[base + 1]);
            let position = |c: f64| if c == 1.0 { b } else { a + c * (b - a) };
            let new_slope = |stage: usize| if stage == 0 { base } else { spare + stage - 1 };
            let sampled = tableau.nodes().iter().filter(|_| corrects);
            let old_slopes: Vec<usize> = sampled.map(|&c| self.sample(position(c))).collect();
            let stage = |c: f64, weights: &[f64], target, slope| {
                let terms = sparse(weights.iter().map(|weight| (b - a) * weight));
                let frozen = |&(r, w): &(usize, f64)| Some((*old_slopes.get(r)?, -w));
                Stage {
                    position: position(c),
                    base,
                    target,
                    slope,
                    diagonal: 0.0,
                    fresh: terms.iter().map(|&(r, w)| (new_slope(r), w)).collect(),
                    frozen: terms.iter().filter_map(frozen).collect(),
                    forcing: SparseRow::new(),
                }
            };
            for (s, &c) in tableau.nodes().iter().enumerate().skip(1) {
                sweep
                    .stages
                    .push(stage(c, &tableau.row(s)[..s], spare, Some(new_slope(s))));
            }
            sweep
                .stages
                .push(stage(1.0, tableau.weights(), base + 1, Some(base + 1)));
            sweep.midpoint = midpoint.then(|| stage(0.5, tableau.midpoint, spare, None));
        }
        sweep
    }

    /// Whether every sweep solves at every node after the start.
    pub(super) fn solves_at_each_node(&self) -> bool {
        let mut stages = self.corrections.iter().flat_map(|sweep| &sweep.stages);
        stages.all(|stage| stage.diagonal != 0.0)
    }

    /// Sums from the start to each point. Each sweep has one matrix per part, of which only the
    /// first may have a diagonal.
    pub(super) fn triangular(
        rule: Collocation,
        predictor: &[PointWeights],
        corrections: &[Vec<PointWeights>],
    ) -> Self {
        let mut coefficients = Self::without_stages(rule, predictor.len());
        let parts = coefficients.parts;
        let stages = |matrices: &[PointWeights]| -> Vec<Stage> {
            let stage = |i: usize| {
                let weight = |slope: usize| matrices[slope % parts][(i, slope / parts)];
                Stage {
                    position: coefficients.points[i],
                    base: 0,
                    target: i,
                    slope: Some(i * parts),
                    diagonal: weight(i * parts),
                    fresh: sparse((0..i * parts).map(weight)),
                    frozen: sparse((0..=i * parts).map(|slope| -weight(slope))),
                    forcing: SparseRow::new(),
                }
            };
            (1..coefficients.points.len()).map(stage).collect()
        };
        let correction = |matrices: &Vec<PointWeights>| {
            let mut stages = stages(matrices);
            coefficients.add_forcing(&mut stages);
            let mut terms = stages.iter().flat_map(|stage| &stage.fresh);
            let independent = stages.len() > 1 && terms.all(|&(slope, _)| slope < parts);
            SweepStages {
                independent,
                ..SweepStages::new(stages, SolveGuess::ValueAndSlope)
            }
        };
        let corrections = corrections.iter().map(correction).collect();
        coefficients.predictor.stages = stages(predictor);
        coefficients.corrections = corrections;
        let sweeps = std::iter::once(&coefficients.predictor).chain(&coefficients.corrections);
        let mut terms = sweeps
            .flat_map(|sweep| &sweep.stages)
            .flat_map(|s| &s.fresh);
        coefficients.reads_start =
            coefficients.rule.known_nodes() == 1 || terms.any(|&(slope, _)| slope < parts);
        coefficients
    }

    fn add_forcing(&self, stages: &mut [Stage]) {
        for stage in stages {
            let mut forcing = self.integral(self.points[stage.base], stage.position);
            for &(slope, weight) in &stage.frozen {
                forcing[slope] += weight;
            }
            stage.forcing = sparse(forcing);
        }
    }

    /// The index of the previous iterate's slope at `position`, which is added if it is new.
    fn sample(&mut self, position: f64) -> usize {
        let known = self.positions().position(|x| x == position);
        known.unwrap_or_else(|| {
            let interpolation = self.interpolation(position);
            self.samples.push(SlopeSample {
                position,
                interpolation,
            });
            self.points.len() + self.samples.len() - 1
        })
    }

    /// The points, and then the samples.
    pub(crate) fn positions(&self) -> impl Iterator<Item = f64> {
        let samples = self.samples.iter().map(|sample| sample.position);
        self.points.iter().copied().chain(samples)
    }

    /// The weights of the values in their interpolating polynomial at `position`.
    pub(crate) fn interpolation(&self, position: f64) -> SparseRow {
        sparse(self.lagrange.at(position))
    }

    /// The weight of every slope in the integral from `from` to `to`.
    ///
    /// Between the points it interpolates the integrals up to the points, as the values are
    /// interpolated. Integrating exactly there would move the limit off the collocation solution.
    pub(crate) fn integral(&self, from: f64, to: f64) -> Vec<f64> {
        let (q, known) = (self.rule.q(), self.rule.known_nodes());
        let mut weights = vec![0.0; q.ncols()];
        let ends = self.lagrange.at(to).into_iter().zip(self.lagrange.at(from));
        for (point, share) in sparse(ends.map(|(to, from)| to - from)) {
            if point > 0 {
                for (weight, q) in weights.iter_mut().zip(&q.row(point - 1 + known)) {
                    *weight += share * q;
                }
            }
        }
        self.per_slope(weights)
    }

    /// Gives the weight of each node to all parts of its slope.
    fn per_slope(&self, per_node: Vec<f64>) -> Vec<f64> {
        let mut weights = vec![0.0; self.slopes];
        let points = weights.chunks_mut(self.parts);
        for (point, weight) in points.skip(1 - self.rule.known_nodes()).zip(per_node) {
            point.fill(weight);
        }
        weights
    }

    /// The stages of correction `sweep`, counted from 0.
    #[inline(always)]
    pub(crate) fn correction(&self, sweep: usize) -> &SweepStages {
        &self.corrections[sweep.min(self.corrections.len() - 1)]
    }

    /// Numbers that tell these coefficients from others.
    pub(crate) fn settings(&self) -> impl Iterator<Item = f64> {
        let sweeps = std::iter::once(&self.predictor).chain(&self.corrections);
        let stages = sweeps.flat_map(|sweep| &sweep.stages);
        let rows = stages.flat_map(|stage| stage.fresh.iter().chain(&stage.frozen));
        let rows = rows.map(|&(_, weight)| weight);
        let eigenvalues = self.eigenbasis.iter().flat_map(|basis| &basis.values);
        let eigenvalues = eigenvalues.map(|value| value.re);
        self.positions().chain(rows).chain(eigenvalues)
    }
}

/// A matrix over the nodes as one over the points. `start` is the weight of a start that is no node.
pub(super) fn over_points(rule: &Collocation, matrix: DMatrix<f64>, start: f64) -> PointWeights {
    match rule.known_nodes() {
        0 => matrix.insert_column(0, start).insert_row(0, 0.0),
        _ => matrix,
    }
}
