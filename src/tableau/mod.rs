//! Runge-Kutta coefficients, as data.
//!
//! Each method is a unit type such as [`Rk4`], so that its coefficients are constants to the
//! compiler. [`Tableau`] and [`ImexTableau`] hold coefficients of your own, and the lists
//! [`explicit_methods`], [`dirk_methods`] and [`imex_methods`] allow a choice at run time.

#[macro_use]
mod macros;
mod dirk;
mod embedded;
mod explicit;
mod imex;
mod order;

use std::borrow::Cow;

pub use dirk::*;
pub use embedded::{Dop853, Dopri5, Embedded};
pub use explicit::*;
pub use imex::*;

use crate::error::{Error, Result, check_count};
use crate::limits::MAX_NODES;

/// A Runge-Kutta method whose matrix is lower triangular: a unit type or a [`Tableau`].
#[diagnostic::on_unimplemented(
    note = "an IMEX pair runs through `Imex`; `Dirk` takes a method such as `Sdirk2`"
)]
pub trait Method: Sealed + Clone + Send + Sync + 'static {
    /// Its coefficients.
    fn tableau(&self) -> &Tableau;
}

/// A [`Method`] that needs no solves. A [`Tableau`] is checked for that when it is used.
#[diagnostic::on_unimplemented(
    note = "an implicit method runs through `Dirk`, an IMEX pair through `Imex`"
)]
pub trait Explicit: Method {}

mod sealed {
    pub trait Sealed {
        /// The stage count, where the type fixes it.
        #[doc(hidden)]
        const STAGES: Option<usize> = None;
    }
}
pub(crate) use sealed::Sealed;

/// The Butcher tableau of an explicit or diagonally implicit method.
///
/// Coefficients that are only known at run time do not run in SIMD lanes.
///
/// ```
/// use paratime::prelude::*;
///
/// let ralston = Tableau::new(&[&[], &[2.0 / 3.0]], &[0.25, 0.75], &[0.0, 2.0 / 3.0], 2)?;
/// let mut u = 0.0;
/// RungeKutta::new(ralston, |t: f64, _: &f64, du: &mut f64| *du = t).propagate(0.0, 2.0, &mut u)?;
/// assert!((u - 2.0).abs() < 1e-15);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Tableau {
    name: &'static str,
    /// The lower triangle with its diagonal, row after row.
    a: Cow<'static, [f64]>,
    b: Cow<'static, [f64]>,
    c: Cow<'static, [f64]>,
    /// Weights that give the value in the middle of a step, or none.
    pub(crate) midpoint: &'static [f64],
    order: usize,
}

impl Tableau {
    /// A tableau from the rows of `a`, the weights `b` and the nodes `c`. Rows may omit trailing
    /// zeros.
    ///
    /// # Errors
    /// If an entry lies above the diagonal, a row does not sum to its node, a node lies outside
    /// \[0, 1\], or an order condition up to `order` fails (those above 10 are not checked).
    pub fn new(a: &[&[f64]], b: &[f64], c: &[f64], order: usize) -> Result<Self> {
        check_count("stages", b.len(), MAX_NODES)?;
        check_count("order", order, 2 * b.len())?;
        if a.len() != b.len() || c.len() != b.len() {
            let sizes = format!("{} rows, {} weights, {} nodes", a.len(), b.len(), c.len());
            return Err(Error::invalid("tableau", sizes, "the counts must agree"));
        }
        let mut triangle = Vec::new();
        for (i, (row, &node)) in a.iter().zip(c).enumerate() {
            let refuse = |why: &str| Err(Error::invalid("tableau row", format!("{row:?}"), why));
            if row.iter().skip(i + 1).any(|&entry| entry != 0.0) {
                return refuse("entries above the diagonal must be 0");
            }
            if !(0.0..=1.0).contains(&node) {
                return refuse(&format!("its node {node} must lie in [0, 1]"));
            }
            if !order::agrees(row.iter().sum(), node) {
                return refuse(&format!("it must sum to its node {node}"));
            }
            triangle.extend((0..=i).map(|j| row.get(j).copied().unwrap_or(0.0)));
        }
        let tableau = Self {
            name: "custom",
            a: triangle.into(),
            b: b.to_vec().into(),
            c: c.to_vec().into(),
            midpoint: &[],
            order,
        };
        order::check(&[&tableau], order)?;
        Ok(tableau)
    }

    /// The name of the method's type, or "custom".
    pub fn name(&self) -> &str {
        self.name
    }

    /// The order of convergence.
    #[inline(always)]
    pub fn order(&self) -> usize {
        self.order
    }

    /// The number of stages.
    #[inline(always)]
    pub fn stages(&self) -> usize {
        self.b.len()
    }

    /// Row `stage` of the matrix up to and with its diagonal entry. Empty beyond the last stage.
    #[inline(always)]
    pub fn row(&self, stage: usize) -> &[f64] {
        if stage >= self.stages() {
            return &[];
        }
        &self.a[stage * (stage + 1) / 2..][..=stage]
    }

    /// The weights b.
    #[inline(always)]
    pub fn weights(&self) -> &[f64] {
        &self.b
    }

    /// The nodes c.
    #[inline(always)]
    pub fn nodes(&self) -> &[f64] {
        &self.c
    }

    /// Whether the diagonal is zero.
    pub fn is_explicit(&self) -> bool {
        (0..self.stages()).all(|stage| self.row(stage)[stage] == 0.0)
    }

    pub(crate) fn require_explicit(&self) -> Result<()> {
        if self.is_explicit() {
            return Ok(());
        }
        let requirement = "must be explicit, with a zero diagonal";
        Err(Error::invalid("tableau", self.name, requirement))
    }

    /// Whether the last stage is the step's result.
    pub(crate) fn is_stiffly_accurate(&self) -> bool {
        self.row(self.stages() - 1) == self.weights()
    }

    /// Whether a later stage or the result reads the slope of `stage`.
    pub(crate) fn uses_slope(&self, stage: usize, with_weights: bool) -> bool {
        let later = (stage + 1..self.stages()).any(|row| self.row(row)[stage] != 0.0);
        later || with_weights && self.b[stage] != 0.0
    }
}

impl Sealed for Tableau {}
impl Explicit for Tableau {}

impl Method for Tableau {
    #[inline(always)]
    fn tableau(&self) -> &Tableau {
        self
    }
}
