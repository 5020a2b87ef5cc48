//! The work of an adaptive run.

/// What an adaptive method did in one call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Calls of f, with those for Jacobians by differences.
    pub calls: usize,
    /// Jacobians taken.
    pub jacobians: usize,
    /// Matrices factored, real or complex.
    pub factorizations: usize,
    /// Steps that advanced the state.
    pub accepted_steps: usize,
    /// Steps that had to be repeated.
    pub rejected_steps: usize,
}

impl Statistics {
    pub(crate) fn add(&mut self, other: Self) {
        self.calls += other.calls;
        self.jacobians += other.jacobians;
        self.factorizations += other.factorizations;
        self.accepted_steps += other.accepted_steps;
        self.rejected_steps += other.rejected_steps;
    }
}
