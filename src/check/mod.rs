//! Tests for what you bring: a state type, a propagator, a Jacobian.
//!
//! The methods trust these, and a fault in one shows as slow convergence or a wrong answer. Each
//! checker returns [`Error::BrokenLaw`] with the law that does not hold, and suits a unit test.
//!
//! ```
//! use paratime::{check, prelude::*};
//!
//! // This solver remembers how often it has run.
//! let mut calls = 0.0;
//! let drifting = from_fn(move |t0: f64, t1: f64, u: &mut f64| {
//!     calls += 1.0;
//!     *u += (t1 - t0) * (1.0 + 1e-12 * calls);
//!     Ok(())
//! });
//! let error = check::repeatable(&drifting, 0.0, 1.0, &0.0).unwrap_err();
//! assert!(error.to_string().contains("the same call gives the same result"));
//! ```

mod jacobian;
mod propagator;
mod state;

use std::fmt::Display;

pub use jacobian::jacobian;
pub use propagator::{order, repeatable};
pub use state::state;

use crate::error::{Error, Result};
use crate::state::State;

fn require(holds: bool, law: &str, detail: impl Display) -> Result<()> {
    if holds {
        return Ok(());
    }
    Err(Error::BrokenLaw {
        law: law.to_owned(),
        detail: detail.to_string(),
    })
}

/// The norm of `x - y`, from the required methods alone.
fn distance<S: State>(x: &S, y: &S) -> f64 {
    let mut difference = x.clone();
    difference.add_scaled(-1.0, y);
    difference.max_norm()
}

fn scaled<S: State>(a: f64, x: &S) -> S {
    let mut product = x.clone();
    product.scale_by(a);
    product
}
