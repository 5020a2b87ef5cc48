//! Bounds on sizes, set above real use.
//!
//! A setting beyond one is an [`Error::InvalidSetting`](crate::Error::InvalidSetting) that states
//! the limit, raised before anything large is allocated. A later version may raise them.

/// Slices of a [`TimeGrid`](crate::TimeGrid).
pub const MAX_SLICES: usize = 1_000_000_000;

/// Slices that one process iterates on at once, and points that it keeps. Longer runs need
/// [`window`](crate::Configure::window) and [`keep`](crate::Configure::keep).
pub const MAX_HELD_SLICES: usize = 10_000_000;

/// Steps in one call of a propagator.
pub const MAX_STEPS: usize = 1_000_000_000;

/// Iterations of a driver or of Newton's method, and sweeps in one step.
pub const MAX_ITERATIONS: usize = 10_000_000;

/// Nodes of a [`Collocation`](crate::Collocation) rule, and stages of a tableau.
pub const MAX_NODES: usize = 256;

/// The sum of the absolute quadrature weights on \[0, 1\], by which round-off is amplified.
/// Uniform nodes pass up to a count of about 20.
pub const MAX_WEIGHT_SUM: f64 = 1e3;

/// Real entries of a stored Jacobian: a dense one of 8,192 unknowns, or a band or pattern as large.
pub const MAX_JACOBIAN_ENTRIES: usize = 8192 * 8192;

/// Entries of the LU factors of a sparse matrix.
pub const MAX_FACTOR_ENTRIES: usize = 1 << 30;

/// Unknowns that a [`Mass`](crate::Mass) couples in one block which is singular other than by rows
/// of zeros.
pub const MAX_SINGULAR_BLOCK: usize = 1024;

/// The condition number of the eigenvectors that a
/// [`DiagonalizedSweeper`](crate::DiagonalizedSweeper) accepts.
pub const MAX_CONDITION: f64 = 1e10;

/// Points of a [`PeriodicGrid`](crate::space::PeriodicGrid), and of the grid of a
/// [model](crate::models).
pub const MAX_GRID_POINTS: usize = 1 << 28;

/// Unknowns of a *system*, each of which is measured against its own size. A larger state is a
/// *field*, and is measured as a whole unless it is given component tolerances.
pub const MAX_SYSTEM_UNKNOWNS: usize = 100;

/// The order of a [`PolynomialTransfer`](crate::space::PolynomialTransfer). Near the end of an axis,
/// higher ones amplify rough data many hundredfold.
pub const MAX_TRANSFER_ORDER: usize = 16;
