//! Collocation rules and their triangular approximations: coefficients only, no stepping.

mod collocation;
mod eigen;
mod lagrange;
mod min_sr;
mod nodes;
mod q_delta;

pub use collocation::Collocation;
pub(crate) use eigen::Eigenbasis;
pub(crate) use lagrange::Lagrange;
pub use nodes::Nodes;
pub(crate) use nodes::{gauss_rule, legendre};
pub use q_delta::QDelta;
