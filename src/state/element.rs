//! What arrays and `Vec`s that are states may hold.

use nalgebra::{ArrayStorage, Const, Matrix};

use super::Scalar;

/// A fixed count of numbers with no gaps: a [`Scalar`], a fixed-size nalgebra matrix, or an array of
/// elements. Not nameable outside the crate.
pub trait Element: Clone {
    type Number: Scalar;
    const COUNT: usize;

    fn flatten(elements: &[Self]) -> &[Self::Number];
    fn flatten_mut(elements: &mut [Self]) -> &mut [Self::Number];
}

impl<T: Scalar> Element for T {
    type Number = T;
    const COUNT: usize = 1;

    #[inline(always)]
    fn flatten(elements: &[T]) -> &[T] {
        elements
    }
    #[inline(always)]
    fn flatten_mut(elements: &mut [T]) -> &mut [T] {
        elements
    }
}

impl<E: Element, const N: usize> Element for [E; N] {
    type Number = E::Number;
    const COUNT: usize = N * E::COUNT;

    #[inline(always)]
    fn flatten(elements: &[Self]) -> &[E::Number] {
        E::flatten(elements.as_flattened())
    }
    #[inline(always)]
    fn flatten_mut(elements: &mut [Self]) -> &mut [E::Number] {
        E::flatten_mut(elements.as_flattened_mut())
    }
}

impl<T: Scalar, const R: usize, const C: usize> Element
    for Matrix<T, Const<R>, Const<C>, ArrayStorage<T, R, C>>
{
    type Number = T;
    const COUNT: usize = R * C;

    #[inline(always)]
    fn flatten(elements: &[Self]) -> &[T] {
        bytemuck::cast_slice(elements)
    }
    #[inline(always)]
    fn flatten_mut(elements: &mut [Self]) -> &mut [T] {
        bytemuck::cast_slice_mut(elements)
    }
}
