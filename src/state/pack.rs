//! States as bytes, for MPI.

use super::{Flat, State};
use crate::error::{BoxError, check_length};

/// A state that can travel between MPI ranks. Every [`Flat`] state is one, and so are
/// ndarray's arrays and tuples of such states.
///
/// The bytes are only read by the same program, so they need no version or byte order.
///
/// ```
/// use paratime::{BoxError, prelude::*};
/// # #[derive(Clone)]
/// # struct Fields { density: Vec<f64>, energy: Vec<f64> }
/// # impl State for Fields {
/// #     fn dimension(&self) -> usize { self.density.len() + self.energy.len() }
/// #     fn scale_by(&mut self, a: f64) { self.density.scale_by(a); self.energy.scale_by(a) }
/// #     fn add_scaled(&mut self, a: f64, x: &Self) {
/// #         self.density.add_scaled(a, &x.density);
/// #         self.energy.add_scaled(a, &x.energy);
/// #     }
/// #     fn max_norm(&self) -> f64 { [self.density.max_norm(), self.energy.max_norm()].max_norm() }
/// # }
///
/// impl Pack for Fields {
///     fn pack(&self, bytes: &mut Vec<u8>) {
///         self.density.pack(bytes);
///         self.energy.pack(bytes);
///     }
///     fn unpack(&mut self, bytes: &[u8]) -> Result<(), BoxError> {
///         let (density, energy) = bytes.split_at(bytes.len() / 2);
///         self.density.unpack(density)?;
///         self.energy.unpack(energy)
///     }
/// }
///
/// let mut bytes = Vec::new();
/// Fields { density: vec![1.0], energy: vec![2.0] }.pack(&mut bytes);
/// let mut copy = Fields { density: vec![0.0], energy: vec![0.0] };
/// copy.unpack(&bytes)?;
/// assert_eq!(copy.energy, [2.0]);
/// # Ok::<(), BoxError>(())
/// ```
pub trait Pack: State {
    /// Appends the state to `bytes`.
    fn pack(&self, bytes: &mut Vec<u8>);

    /// Overwrites `self`, which has the shape of the initial value, with what `pack` appended.
    fn unpack(&mut self, bytes: &[u8]) -> Result<(), BoxError>;
}

#[diagnostic::do_not_recommend]
impl<S: Flat> Pack for S {
    fn pack(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(bytemuck::cast_slice(self.scalars()));
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<(), BoxError> {
        let own: &mut [u8] = bytemuck::cast_slice_mut(self.scalars_mut());
        check_length(own.len(), bytes.len())?;
        own.copy_from_slice(bytes);
        Ok(())
    }
}

/// The order of the numbers in memory travels with them, since a sum over an array follows it.
#[cfg(feature = "ndarray")]
impl<T: super::Scalar + State, D: ndarray::Dimension> Pack for ndarray::Array<T, D> {
    fn pack(&self, bytes: &mut Vec<u8>) {
        let strides = self.strides().iter();
        bytes.extend(strides.flat_map(|stride| stride.to_ne_bytes()));
        bytes.extend(self.iter().flat_map(bytemuck::bytes_of));
    }

    fn unpack(&mut self, bytes: &[u8]) -> Result<(), BoxError> {
        use ndarray::ShapeBuilder;

        let header = self.ndim() * size_of::<isize>();
        check_length(header + self.len() * size_of::<T>(), bytes.len())?;
        let (header, bytes) = bytes.split_at(header);
        let mut strides = self.raw_dim();
        for (axis, stride) in header.as_chunks().0.iter().enumerate() {
            strides[axis] = usize::from_ne_bytes(*stride);
        }
        let own = self.strides().iter().map(|&stride| stride as usize);
        if !own.eq(strides.as_array_view().iter().copied()) {
            // An array with gaps does not fit its own count of numbers, and keeps the order it has.
            let numbers = self.iter().copied().collect();
            if let Ok(alike) = Self::from_shape_vec(self.raw_dim().strides(strides), numbers) {
                *self = alike;
            }
        }
        for (x, bytes) in self.iter_mut().zip(bytes.chunks_exact(size_of::<T>())) {
            *x = bytemuck::pod_read_unaligned(bytes);
        }
        Ok(())
    }
}

/// Appends one member of a tuple, after the count of its bytes.
pub(super) fn pack_member(member: &impl Pack, bytes: &mut Vec<u8>) {
    let header = bytes.len()..bytes.len() + size_of::<usize>();
    bytes.resize(header.end, 0);
    member.pack(bytes);
    let len = bytes.len() - header.end;
    bytes[header].copy_from_slice(&len.to_ne_bytes());
}

/// Reads what [`pack_member`] appended, and returns the bytes after it.
pub(super) fn unpack_member<'a>(
    member: &mut impl Pack,
    bytes: &'a [u8],
) -> Result<&'a [u8], BoxError> {
    let (own, rest) = (bytes.split_first_chunk())
        .and_then(|(len, bytes)| bytes.split_at_checked(usize::from_ne_bytes(*len)))
        .ok_or("the bytes end within a member of the tuple")?;
    member.unpack(own)?;
    Ok(rest)
}
