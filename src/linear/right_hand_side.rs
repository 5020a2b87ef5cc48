//! The function f, and what the user has said about it.

use super::BasePoint;
use super::jacobian::{self, Jacobian};
use super::mass::Mass;
use super::matrix::Matrix;
use super::preconditioner::{Preconditioner, Request};
use crate::error::{Error, Result, check_length};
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
    #[cfg(feature = "sparse")]
    Sparse,
    Gmres,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinearOptions {
    pub(crate) solver: SolverKind,
    #[cfg(feature = "sparse")]
    pub(super) pattern: Option<super::Pattern>,
    pub(crate) mass: Option<Mass>,
    /// Whether f(t, u) = A u + g(t) with a constant A.
    pub(crate) linear: bool,
    /// One absolute tolerance per real component, or none. With them a field too has an increment
    /// per component, and GMRES measures each component by its own.
    pub(crate) component_tolerances: Vec<f64>,
    /// How many shifts must stay factored, where that is more than usual.
    pub(crate) kept_shifts: usize,
}

impl LinearOptions {
    #[cfg(feature = "sparse")]
    pub(crate) fn set_pattern(&mut self, pattern: super::Pattern) {
        (self.solver, self.pattern) = (SolverKind::Sparse, Some(pattern));
        self.cover_mass();
    }

    pub(crate) fn set_mass(&mut self, mass: Mass) {
        self.mass = Some(mass);
        #[cfg(feature = "sparse")]
        self.cover_mass();
    }

    /// Adds the entries of M to the pattern. Sizes that do not fit are reported with the first state.
    #[cfg(feature = "sparse")]
    fn cover_mass(&mut self) {
        use super::matrix::Sparsity;
        let (Some(pattern), Some(mass)) = (&self.pattern, &self.mass) else {
            return;
        };
        let pattern = if mass.rows().size() == 2 * pattern.size() {
            pattern.doubled()
        } else {
            pattern
        };
        let mass = if pattern.size() == 2 * mass.rows().size() {
            mass.doubled().unwrap_or(mass)
        } else {
            mass
        };
        let places = || mass.rows().entries().map(|(row, column, _)| (row, column));
        if mass.rows().size() == pattern.size()
            && places().any(|(row, column)| pattern.position(row, column).is_none())
        {
            self.pattern = Some(super::Pattern::with_diagonal(
                pattern.size(),
                pattern.entries().chain(places()),
            ));
        }
    }

    /// M on the real components of states like `like`.
    #[inline(always)]
    pub(crate) fn mass_for<S: State>(&self, like: &S) -> Result<Option<&Mass>> {
        self.mass
            .as_ref()
            .map(|mass| mass.for_state(like))
            .transpose()
    }

    /// Whether the user has stated a band or a pattern.
    pub(crate) fn states_structure(&self) -> bool {
        !matches!(self.solver, SolverKind::Dense | SolverKind::Gmres)
    }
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
    /// Lets the user's Jacobian write to `matrix`, which is zero.
    fn write_jacobian(&mut self, point: &BasePoint<'_, S>, matrix: &mut Matrix) -> Result<()>;
    /// Likewise for a small state and a dense matrix.
    fn write_small_jacobian(&mut self, point: &BasePoint<'_, S>, entries: &mut [f64])
    -> Result<()>;
    fn precondition(&mut self, request: Request<'_, S>, x: &mut S) -> Result<()>;

    /// Whether J is a matrix in memory, for states like `like`.
    fn stores_jacobian(&self, like: &S) -> bool {
        self.options().solver != SolverKind::Gmres
            || self.has_jacobian()
            || like.dimension() <= MAX_SYSTEM_UNKNOWNS
    }
}

impl<S: State, F: Ode<S>, J, P> Differentiable<S> for RightHandSide<F, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: Preconditioner<S>,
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

    fn write_jacobian(&mut self, point: &BasePoint<'_, S>, matrix: &mut Matrix) -> Result<()> {
        let grows = self.options.solver == SolverKind::Gmres;
        let fill = self.jacobian.as_mut();
        fill.map_or(Ok(()), |fill| jacobian::given(fill, point, matrix, grows))
    }

    #[inline(always)]
    fn write_small_jacobian(
        &mut self,
        point: &BasePoint<'_, S>,
        entries: &mut [f64],
    ) -> Result<()> {
        match &mut self.jacobian {
            Some(fill) if const { crate::state::is_small::<S>() } => {
                jacobian::given_small(fill, point, entries)
            }
            _ => Ok(()),
        }
    }

    fn precondition(&mut self, request: Request<'_, S>, x: &mut S) -> Result<()> {
        let Some(preconditioner) = &mut self.preconditioner else {
            return Ok(());
        };
        let (time, dimension) = (request.point.time, x.dimension());
        (preconditioner.apply(request, x)).map_err(|source| Error::user(time, source))?;
        check_length(dimension, x.dimension())
    }
}
