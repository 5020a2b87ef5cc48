//! The function f, and what the user has said about it.

use super::Point;
use super::jacobian::{self, Jacobian};
use super::layout::Layout;
use crate::error::{BoxError, Error, Result, check_length};
use crate::limits::MAX_SYSTEM_UNKNOWNS;
use crate::problem::{Ode, SolverCounts, evaluate};
use crate::state::State;

/// How the user wants linear systems solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum SolverKind {
    #[default]
    Dense,
    Banded {
        lower: usize,
        upper: usize,
    },
    Gmres,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinearOptions {
    pub(crate) solver: SolverKind,
    /// Whether f(t, u) = A u + g(t) with a constant A.
    pub(crate) linear: bool,
    /// One absolute tolerance per real component, or none. With them a field too has an increment
    /// per component, and GMRES measures each component by its own.
    pub(crate) component_tolerances: Vec<f64>,
    /// How many shifts must stay factored, where that is more than usual.
    pub(crate) kept_shifts: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct RightHandSide<F, J, P> {
    pub(crate) f: F,
    pub(crate) jacobian: Option<J>,
    pub(crate) preconditioner: Option<P>,
    pub(crate) options: LinearOptions,
    pub(crate) counts: SolverCounts,
}

/// A [`RightHandSide`] on states `S`, without its three types.
///
/// Large problems use it as a trait object, so that their code is compiled once per state type.
pub(crate) trait Differentiable<S: State> {
    /// Calls f.
    fn slope(&mut self, time: f64, u: &S, du: &mut S) -> Result<()>;
    fn options(&self) -> &LinearOptions;
    fn counts(&mut self) -> &mut SolverCounts;
    fn has_jacobian(&self) -> bool;
    fn has_preconditioner(&self) -> bool;
    /// Lets the user's Jacobian write to `entries`, which are zero.
    fn write_jacobian(
        &mut self,
        point: &Point<'_, S>,
        layout: Layout,
        entries: &mut [f64],
    ) -> Result<()>;
    fn precondition(&mut self, time: f64, shift: f64, x: &mut S) -> Result<()>;

    /// Whether J is a matrix in memory, for states like `like`.
    fn stores_jacobian(&self, like: &S) -> bool {
        self.options().solver != SolverKind::Gmres || like.dimension() <= MAX_SYSTEM_UNKNOWNS
    }
}

impl<S: State, F: Ode<S>, J, P> Differentiable<S> for RightHandSide<F, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: FnMut(f64, f64, &mut S) -> Result<(), BoxError>,
{
    #[inline(always)]
    fn slope(&mut self, time: f64, u: &S, du: &mut S) -> Result<()> {
        self.counts.evaluations += 1;
        evaluate(&mut self.f, time, u, du)
    }

    #[inline(always)]
    fn options(&self) -> &LinearOptions {
        &self.options
    }

    #[inline(always)]
    fn counts(&mut self) -> &mut SolverCounts {
        &mut self.counts
    }

    #[inline(always)]
    fn has_jacobian(&self) -> bool {
        self.jacobian.is_some()
    }

    fn has_preconditioner(&self) -> bool {
        self.preconditioner.is_some()
    }

    #[inline(always)]
    fn write_jacobian(
        &mut self,
        point: &Point<'_, S>,
        layout: Layout,
        entries: &mut [f64],
    ) -> Result<()> {
        match &mut self.jacobian {
            Some(fill) => jacobian::given(fill, point, layout, entries),
            None => Ok(()),
        }
    }

    fn precondition(&mut self, time: f64, shift: f64, x: &mut S) -> Result<()> {
        let Some(precondition) = &mut self.preconditioner else {
            return Ok(());
        };
        let dimension = x.dimension();
        precondition(time, shift, x).map_err(|source| Error::user(time, source))?;
        check_length(dimension, x.dimension())
    }
}
