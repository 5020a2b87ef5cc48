//! An iterate on the points of a step.

use super::Coefficients;
use crate::lanes::fit_lanes;
use crate::state::State;

/// Values and slopes, laid out as the [`Coefficients`] say, for `W` steps side by side.
#[derive(Clone, Debug)]
pub struct NodeValues<S, const W: usize = 1> {
    pub(crate) values: Vec<[S; W]>,
    pub(crate) slopes: Vec<[S; W]>,
}

impl<S, const W: usize> Default for NodeValues<S, W> {
    fn default() -> Self {
        Self {
            values: Vec::new(),
            slopes: Vec::new(),
        }
    }
}

impl<S: State, const W: usize> NodeValues<S, W> {
    #[inline]
    pub(crate) fn fit(&mut self, coefficients: &Coefficients, like: &S) {
        fit_lanes(&mut self.values, coefficients.points.len() + 1, like);
        fit_lanes(&mut self.slopes, coefficients.slopes, like);
    }
}
