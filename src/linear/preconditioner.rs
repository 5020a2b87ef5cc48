//! The two forms of a user's preconditioner.

use super::BasePoint;
use crate::error::BoxError;

/// The set-ups that are kept for one Jacobian, unless more shifts are asked for.
const CAPACITY: usize = 32;

/// A call of a preconditioner. Not nameable outside the crate.
#[derive(Debug)]
pub struct Request<'a, S> {
    pub(super) point: &'a BasePoint<'a, S>,
    /// Differs from one Jacobian to the next.
    pub(super) stamp: usize,
    pub(super) shift: f64,
    pub(super) kept_shifts: usize,
}

/// Overwrites x with an approximation of (M − shift J)⁻¹ x. Not nameable outside the crate.
pub trait Preconditioner<S> {
    fn apply(&mut self, request: Request<'_, S>, x: &mut S) -> Result<(), BoxError>;
}

impl<S, G: FnMut(f64, f64, &mut S) -> Result<(), BoxError>> Preconditioner<S> for G {
    fn apply(&mut self, request: Request<'_, S>, x: &mut S) -> Result<(), BoxError> {
        self(request.point.time, request.shift, x)
    }
}

/// The preconditioner that [`Newton::prepared_preconditioner`](crate::Newton::prepared_preconditioner)
/// makes from its two closures. `D` is what the first hands to the second.
pub struct PreparedPreconditioner<A, B, D> {
    set_up: A,
    apply: B,
    stamp: usize,
    /// One per shift. A clone starts without them.
    prepared: Vec<(f64, D)>,
}

impl<A, B, D> PreparedPreconditioner<A, B, D> {
    pub(crate) fn new(set_up: A, apply: B) -> Self {
        Self {
            set_up,
            apply,
            stamp: 0,
            prepared: Vec::new(),
        }
    }
}

impl<A: Clone, B: Clone, D> Clone for PreparedPreconditioner<A, B, D> {
    fn clone(&self) -> Self {
        Self::new(self.set_up.clone(), self.apply.clone())
    }
}

impl<A, B, D> std::fmt::Debug for PreparedPreconditioner<A, B, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PreparedPreconditioner")
            .finish_non_exhaustive()
    }
}

impl<S, A, B, D> Preconditioner<S> for PreparedPreconditioner<A, B, D>
where
    A: FnMut(f64, &S, f64) -> Result<D, BoxError>,
    B: FnMut(&mut D, &mut S) -> Result<(), BoxError>,
{
    fn apply(&mut self, request: Request<'_, S>, x: &mut S) -> Result<(), BoxError> {
        let Request {
            point,
            stamp,
            shift,
            kept_shifts,
        } = request;
        if std::mem::replace(&mut self.stamp, stamp) != stamp {
            self.prepared.clear();
        }
        if let Some((_, data)) = self.prepared.iter_mut().find(|entry| entry.0 == shift) {
            return (self.apply)(data, x);
        }
        if self.prepared.len() >= CAPACITY.max(kept_shifts) {
            self.prepared.remove(0);
        }
        let mut data = (self.set_up)(point.time, point.u, shift)?;
        let result = (self.apply)(&mut data, x);
        self.prepared.push((shift, data));
        result
    }
}
