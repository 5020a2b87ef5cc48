//! Linear systems with the matrix M − γ J, where J = ∂f/∂u, M is the mass matrix or the identity,
//! and the shift γ is real or complex.
//!
//! | layer | files | knows |
//! |---|---|---|
//! | what the user gave | `right_hand_side`, `jacobian`, `preconditioner` | f and its closures |
//! | J at one point | `linearization`, `small`, `differences`, `matrix_free`, `missing` | the type of the state |
//! | solvers | `solver`, `direct`, `lu`, `tridiagonal`, `sparse`, `iterative`, `gmres` | only slices of `f64` |
//! | M | `mass`, `mass_inverse` | its entries, its rank, and division by it |
//! | storage | `matrix`, `layout`, `pattern`, `lists` | where entries lie |

mod differences;
mod direct;
mod entry;
mod gmres;
mod iterative;
mod jacobian;
mod layout;
mod linearization;
mod lists;
mod lu;
mod mass;
mod mass_inverse;
mod matrix;
mod matrix_free;
mod missing;
mod pattern;
mod preconditioner;
mod right_hand_side;
mod small;
mod solver;
#[cfg(feature = "sparse")]
mod sparse;
#[cfg(test)]
mod tests;
mod tridiagonal;

pub(crate) use differences::typical_size;
pub use jacobian::Jacobian;
pub(crate) use linearization::{Linearization, not_linear};
pub use mass::Mass;
pub(crate) use mass_inverse::MassSolver;
#[cfg(feature = "sparse")]
pub use pattern::Pattern;
pub(crate) use preconditioner::Preconditioner;
pub use preconditioner::PreparedPreconditioner;
pub(crate) use right_hand_side::{Differentiable, LinearOptions, RightHandSide, SolverKind};
pub(crate) use small::SmallMatrix;

use crate::error::Result;

/// Where a Jacobian is taken.
#[derive(Debug)]
pub(crate) struct BasePoint<'a, S> {
    pub(crate) time: f64,
    pub(crate) u: &'a S,
    /// f(time, u).
    pub(crate) slope: &'a S,
}

/// The signs of the leading minors of I − h J, which are all positive at h = 0. One that is not
/// warns of growth faster than 1/h, where the equation of a step has roots on other branches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signs {
    Positive,
    /// The determinant is positive, as it is with two growing modes.
    NegativeMinor,
    NegativeDeterminant,
}

impl Signs {
    #[inline(always)]
    fn of(has_negative_determinant: bool, has_negative_minor: bool) -> Self {
        match (has_negative_determinant, has_negative_minor) {
            (true, _) => Self::NegativeDeterminant,
            (false, true) => Self::NegativeMinor,
            (false, false) => Self::Positive,
        }
    }
}

/// M − h J as Newton's iteration uses it, on the stack or on the heap. `F` is the right-hand side.
pub(crate) trait NewtonMatrix<F: ?Sized, S> {
    /// Whether it serves plain updates of a small state alone.
    const IS_ON_STACK: bool = false;

    /// Takes J at `point`, for solves with the shift `h`. With `keep_jacobian`, that of the last
    /// call may stay.
    fn set_up(
        &mut self,
        f: &mut F,
        point: &BasePoint<'_, S>,
        h: f64,
        keep_jacobian: bool,
    ) -> Result<()>;

    /// Overwrites `x` with (M − h J)⁻¹ x. All solves after one set-up share its factors.
    fn solve(&mut self, f: &mut F, x: &mut S) -> Result<()>;

    /// See [`Linearization::is_backward_stable`]. Only for a linear problem with a stored matrix.
    fn is_backward_stable(&mut self, _numbers: [f64; 2], _states: [&S; 3]) -> bool {
        false
    }

    /// Two states that are free between solves, unless it is on the stack.
    fn scratch(&mut self) -> Option<[&mut S; 2]> {
        None
    }

    /// Of the matrix of the last solve. GMRES does not know, and says positive.
    fn signs(&self) -> Signs;
}
