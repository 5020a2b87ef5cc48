//! Tuples of states as states. Their components are those of the members, in order.

use super::{State, component_count, larger};

/// The count of components of a member, unless it offers none.
#[inline(always)]
fn offered<S: State>(member: &S) -> Option<usize> {
    let count = component_count(member);
    (count > 0 || member.dimension() == 0).then_some(count)
}

const fn sum_of_lens(lens: &[Option<usize>]) -> Option<usize> {
    match lens {
        [] => Some(0),
        [None, ..] => None,
        [Some(first), rest @ ..] => match sum_of_lens(rest) {
            Some(rest) => Some(*first + rest),
            None => None,
        },
    }
}

macro_rules! tuple {
    ($($member:ident $i:tt),+) => {
        impl<$($member: State),+> State for ($($member,)+) {
            const FIXED_LEN: Option<usize> = sum_of_lens(&[$($member::FIXED_LEN),+]);
            /// That of the least precise member.
            const PRECISION: f64 = 0.0_f64$(.max($member::PRECISION))+;

            #[inline(always)]
            fn dimension(&self) -> usize {
                0 $(+ self.$i.dimension())+
            }

            #[inline(always)]
            fn scale_by(&mut self, a: f64) {
                $(self.$i.scale_by(a);)+
            }

            #[inline(always)]
            fn add_scaled(&mut self, a: f64, x: &Self) {
                $(self.$i.add_scaled(a, &x.$i);)+
            }

            #[inline(always)]
            fn max_norm(&self) -> f64 {
                [$(self.$i.max_norm()),+].into_iter().fold(0.0, larger)
            }

            #[inline(always)]
            fn set_to(&mut self, x: &Self) {
                $(self.$i.set_to(&x.$i);)+
            }

            #[inline(always)]
            fn set_zero(&mut self) {
                $(self.$i.set_zero();)+
            }

            #[inline(always)]
            fn same_shape(&self, other: &Self) -> bool {
                $(self.$i.same_shape(&other.$i))&&+
            }

            #[inline(always)]
            fn max_distance(&self, other: &Self, scratch: &mut Self) -> f64 {
                let distances = [$(self.$i.max_distance(&other.$i, &mut scratch.$i)),+];
                distances.into_iter().fold(0.0, larger)
            }

            #[inline(always)]
            fn error_norm(&self, before: &Self, after: &Self, absolute: f64, relative: f64) -> f64 {
                let mut sum = 0.0;
                $(
                    let norm = self.$i.error_norm(&before.$i, &after.$i, absolute, relative);
                    sum += self.$i.dimension() as f64 * norm * norm;
                )+
                (sum / self.dimension().max(1) as f64).sqrt()
            }

            #[inline(always)]
            fn component(&self, index: usize) -> Option<f64> {
                let (counts, mut end) = ([$(offered(&self.$i)?),+], 0);
                $(
                    end += counts[$i];
                    if index < end {
                        return self.$i.component(index + counts[$i] - end);
                    }
                )+
                None
            }

            #[inline(always)]
            fn set_component(&mut self, index: usize, value: f64) {
                let mut end = 0;
                $(
                    let count = component_count(&self.$i);
                    end += count;
                    if index < end {
                        return self.$i.set_component(index + count - end, value);
                    }
                )+
            }

            #[inline(always)]
            fn is_stored_like(&self, other: &Self) -> bool {
                $(self.$i.is_stored_like(&other.$i))&&+
            }
        }

        #[cfg(feature = "mpi")]
        impl<$($member: super::Pack),+> super::Pack for ($($member,)+) {
            fn pack(&self, bytes: &mut Vec<u8>) {
                $(super::pack::pack_member(&self.$i, bytes);)+
            }

            fn unpack(&mut self, mut bytes: &[u8]) -> Result<(), crate::error::BoxError> {
                $(bytes = super::pack::unpack_member(&mut self.$i, bytes)?;)+
                Ok(crate::error::check_length(0, bytes.len())?)
            }
        }
    };
}

tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);
tuple!(A 0, B 1, C 2, D 3);
tuple!(A 0, B 1, C 2, D 3, E 4);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5);
