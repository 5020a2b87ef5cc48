//! When an implicit method keeps its step size and its Jacobian, and with them its factors.

use num_complex::Complex64;

/// From this many solves per factorisation on, and this many unknowns, the factors are worth more
/// steps and iterations.
const COSTLY: (f64, usize) = (12.0, 400);
/// The attempts after which a run that keeps failing is first searched for a cause.
const FIRST_INQUIRY: usize = 256;
/// Likewise, for failures in a row.
const FAILURES_IN_A_ROW: usize = 12;

/// What is kept from one step to the next.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Upkeep {
    is_costly: bool,
    attempts: usize,
    /// The attempts that were rejected, or whose iteration hardly contracted.
    failures: usize,
    failures_in_a_row: usize,
}

impl Upkeep {
    pub(super) fn is_costly(&self) -> bool {
        self.is_costly
    }

    /// For a factorisation that costs `solves` solves.
    pub(super) fn set_cost(&mut self, solves: f64, unknowns: usize) {
        self.is_costly = solves >= COSTLY.0 && unknowns >= COSTLY.1;
    }

    /// The factor on the step size in place of the `factor` that the error asks for, and whether the
    /// Jacobian is taken anew, after a step whose iteration contracted by `rate`.
    pub(super) fn after_step(&mut self, factor: f64, rate: f64) -> (f64, bool) {
        self.record(rate > 0.5);
        if !self.is_costly {
            let renews = rate > 1e-3;
            return (
                if !renews && (1.0..1.2).contains(&factor) {
                    1.0
                } else {
                    factor
                },
                renews,
            );
        }
        if rate <= 0.1 && (0.85..2.0).contains(&factor) {
            return (1.0, false);
        }
        // New factors are due, beside which a Jacobian is cheap. A step that shrinks will shrink
        // again, so it goes further at once.
        (if factor < 1.0 { 0.8 * factor } else { factor }, true)
    }

    /// The shift that damps the error estimate, given the iteration's `shift` nearest to the real axis.
    /// A real one has a cheaper solve. Where its factors would be costly, the real part of the complex
    /// solve damps as well.
    #[inline(always)]
    pub(super) fn damping(&self, shift: Complex64) -> Complex64 {
        if self.is_costly {
            shift
        } else {
            shift.re.into()
        }
    }

    pub(super) fn record(&mut self, has_failed: bool) {
        self.attempts += 1;
        self.failures += usize::from(has_failed);
        self.failures_in_a_row = if has_failed {
            self.failures_in_a_row + 1
        } else {
            0
        };
    }

    /// Whether the run fares so badly that the Jacobian may lack an entry. That is asked at ever
    /// longer intervals.
    pub(super) fn is_crawling(&self) -> bool {
        let is_due = self.attempts >= FIRST_INQUIRY && self.attempts.is_power_of_two();
        is_due && 5 * self.failures >= self.attempts || self.failures_in_a_row == FAILURES_IN_A_ROW
    }
}
