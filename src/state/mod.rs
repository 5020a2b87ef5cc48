//! What the methods need from the unknown of an equation.

#[cfg(feature = "ndarray")]
mod array;
mod components;
mod element;
mod flat;
mod kernels;
#[cfg(feature = "mpi")]
mod pack;
mod scalar;
mod tuple;

pub(crate) use components::{
    component_at, component_count, read_components, require_components, update_components,
    write_components,
};
pub use flat::Flat;
#[cfg(feature = "sparse")]
pub(crate) use kernels::vectorized;
#[cfg(feature = "mpi")]
pub use pack::Pack;
use scalar::Real;
pub use scalar::Scalar;

use crate::error::{Error, Result};

/// The unknown of an equation: a vector that can be copied, scaled, added and measured.
///
/// | these are states | for example |
/// |---|---|
/// | real and complex numbers, and nalgebra matrices of them | `f32`, `Complex64`, `DVector<f64>` |
/// | arrays and `Vec`s of numbers, of arrays, or of fixed-size matrices | `[[f64; 2]; 4]`, `Vec<[f64; 3]>`, `Vec<Vector3<f64>>` |
/// | tuples of two to six states | `(Vec<f64>, f64)` |
/// | ndarray's owned arrays, with the feature `ndarray` | `Array2<f64>` |
///
/// If your own type stores its numbers in one slice, implement [`Flat`] and it is one too. Otherwise
/// write the four required methods, and try them with [`check::state`](crate::check::state).
///
/// ```
/// use paratime::prelude::*;
///
/// #[derive(Clone)]
/// struct Particle { position: f64, velocity: f64 }
///
/// impl State for Particle {
///     fn dimension(&self) -> usize { 2 }
///     fn scale_by(&mut self, a: f64) {
///         self.position *= a;
///         self.velocity *= a;
///     }
///     fn add_scaled(&mut self, a: f64, x: &Self) {
///         self.position += a * x.position;
///         self.velocity += a * x.velocity;
///     }
///     fn max_norm(&self) -> f64 { [self.position, self.velocity].max_norm() }
/// }
///
/// let mut p = Particle { position: 1.0, velocity: -2.0 };
/// p.add_scaled(0.5, &p.clone());
/// assert_eq!(p.max_norm(), 3.0);
/// ```
#[diagnostic::on_unimplemented(
    note = "a state owns its numbers: write `&Vec<f64>` or `&[f64; N]`, not `&[f64]`",
    note = "for a type of your own, or a wrapper around another crate's, implement `paratime::Flat` if it stores its numbers in one slice, or else `paratime::State`"
)]
pub trait State: Clone {
    /// The count of real numbers, if the type fixes it and they are the whole state.
    ///
    /// Up to 16 of them, offered through [`component`](Self::component), run in SIMD lanes, and up
    /// to 64 under [`Picard`](crate::Picard).
    const FIXED_LEN: Option<usize> = None;

    /// The relative precision of the components. Default tolerances follow it.
    const PRECISION: f64 = f64::EPSILON;

    /// The number of unknowns.
    fn dimension(&self) -> usize;

    /// `self *= a`.
    fn scale_by(&mut self, a: f64);

    /// `self += a * x`.
    fn add_scaled(&mut self, a: f64, x: &Self);

    /// The largest magnitude of a component, and NaN if any is NaN (which `max` on floats drops).
    fn max_norm(&self) -> f64;

    /// `self = x`. Stepping allocates nothing if this does not; a derived `Clone` does.
    #[inline(always)]
    fn set_to(&mut self, x: &Self) {
        self.clone_from(x);
    }

    /// Sets a finite state to zero.
    #[inline(always)]
    fn set_zero(&mut self) {
        self.scale_by(0.0);
    }

    /// Whether scratch made from `self` can serve for `other`.
    #[inline(always)]
    fn same_shape(&self, other: &Self) -> bool {
        self.dimension() == other.dimension()
    }

    /// `self = a * x + Σ aᵢ * xᵢ`, summed in that order. Flat states do it in one pass.
    #[inline(always)]
    fn set_combination<'a>(
        &mut self,
        (a, x): (f64, &Self),
        terms: impl IntoIterator<Item = (f64, &'a Self)>,
    ) where
        Self: 'a,
    {
        self.set_to(x);
        if a != 1.0 {
            self.scale_by(a);
        }
        self.add_combination(terms);
    }

    /// `self += Σ aᵢ * xᵢ`, summed in that order. Flat states do it in one pass.
    #[inline(always)]
    fn add_combination<'a>(&mut self, terms: impl IntoIterator<Item = (f64, &'a Self)>)
    where
        Self: 'a,
    {
        terms.into_iter().for_each(|(a, x)| self.add_scaled(a, x));
    }

    /// The max norm of `self - other`. `scratch` has their shape and may be overwritten.
    #[inline(always)]
    fn max_distance(&self, other: &Self, scratch: &mut Self) -> f64 {
        scratch.set_combination((1.0, self), [(-1.0, other)]);
        scratch.max_norm()
    }

    /// The size of `self` as an error of a step from `before` to `after`; 1 is just acceptable.
    ///
    /// Flat states divide each component by `absolute + relative * max(|before|, |after|)` and take
    /// the root mean square. The default does the same with the three max norms.
    fn error_norm(&self, before: &Self, after: &Self, absolute: f64, relative: f64) -> f64 {
        let size = larger(before.max_norm(), after.max_norm());
        ratio(self.max_norm(), absolute + relative * size)
    }

    /// Real number `index`, where a complex one counts twice, and `None` past the last.
    ///
    /// [`Newton`](crate::Newton) needs this and [`set_component`](Self::set_component). The default
    /// offers no components.
    #[inline(always)]
    fn component(&self, index: usize) -> Option<f64> {
        let _ = index;
        None
    }

    /// Sets what [`component`](Self::component) reads.
    #[inline(always)]
    fn set_component(&mut self, index: usize, value: f64) {
        let _ = (index, value);
    }

    /// The components, if they are one slice of `f64`.
    #[doc(hidden)]
    #[inline(always)]
    fn contiguous_f64(&self) -> Option<&[f64]> {
        None
    }

    #[doc(hidden)]
    #[inline(always)]
    fn contiguous_f64_mut(&mut self) -> Option<&mut [f64]> {
        None
    }

    /// Whether the two have one shape and one order in memory, which f can see.
    #[doc(hidden)]
    #[inline(always)]
    fn is_stored_like(&self, other: &Self) -> bool {
        self.same_shape(other)
    }
}

/// The most real numbers in a state that is kept in registers and lanes.
pub(crate) const SMALL_LEN: usize = 16;

#[inline(always)]
pub(crate) const fn is_small<S: State>() -> bool {
    matches!(S::FIXED_LEN, Some(len) if len <= SMALL_LEN)
}

/// The larger value, or NaN if either is.
#[inline(always)]
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a >= b || a.is_nan() { a } else { b }
}

/// The smaller value, or `b` if either is NaN. That is one instruction, where `f64::min` is several.
#[inline(always)]
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// `error / bound`, where no error is acceptable under any bound.
#[inline(always)]
pub(crate) fn ratio(error: f64, bound: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / bound }
}

#[inline(always)]
pub(crate) fn require_finite<S: State>(time: f64, u: &S) -> Result<()> {
    if u.max_norm().is_finite() {
        return Ok(());
    }
    Err(Error::NonFinite { time })
}

#[inline(always)]
pub(crate) fn require_same_shape<S: State>(expected: &S, found: &S) -> Result<()> {
    if expected.same_shape(found) {
        return Ok(());
    }
    Err(Error::DimensionMismatch {
        expected: expected.dimension(),
        found: found.dimension(),
    })
}

#[inline(always)]
pub(crate) fn zero_like<S: State>(like: &S) -> S {
    let mut zero = like.clone();
    zero.set_zero();
    zero
}

/// States that a method keeps between calls so as not to allocate. A clone starts empty.
#[derive(Debug)]
pub struct Scratch<S>(Vec<S>);

impl<S> Default for Scratch<S> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<S> Clone for Scratch<S> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<S: State> Scratch<S> {
    /// `count` states of the shape of `like`, zero when first made.
    #[inline(always)]
    pub(crate) fn slice(&mut self, count: usize, like: &S) -> &mut [S] {
        fit(&mut self.0, count, like);
        &mut self.0[..count]
    }

    #[inline(always)]
    pub(crate) fn array<const N: usize>(&mut self, like: &S) -> [&mut S; N] {
        let mut states = self.slice(N, like).iter_mut();
        std::array::from_fn(|_| states.next().expect("the slice has N states"))
    }

    /// The states that the last call for some has left.
    #[inline(always)]
    pub(crate) fn states(&self) -> &[S] {
        &self.0
    }

    #[inline(always)]
    pub(crate) fn one(&mut self, like: &S) -> &mut S {
        &mut self.slice(1, like)[0]
    }
}

/// Makes `states` hold at least `count` states of the shape and memory order of `like`.
#[inline(always)]
pub(crate) fn fit<S: State>(states: &mut Vec<S>, count: usize, like: &S) {
    #[cold]
    fn rebuild<S: State>(states: &mut Vec<S>, count: usize, like: &S) {
        states.clear();
        states.resize(count, zero_like(like));
    }
    // All are compared, since user code may have resized one before it failed.
    let stale = S::FIXED_LEN.is_none() && states.iter().any(|state| !state.is_stored_like(like));
    if stale || states.len() < count {
        rebuild(states, count, like);
    }
}
