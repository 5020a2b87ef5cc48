//! Errors, reports and states as bytes. Both sides are the same program.

use crate::error::{BoxError, Error, Result};
use crate::state::{Pack, require_same_shape};

/// A value that can be written to a message and read from its front.
pub(crate) trait Encode: Sized {
    fn put(&self, bytes: &mut Vec<u8>);
    fn take(bytes: &mut &[u8]) -> Option<Self>;

    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.put(&mut bytes);
        bytes
    }
}

/// Implements [`Encode`] for a type by way of another.
macro_rules! field_as {
    ($type:ty, $other:ty, $to:expr, $from:expr) => {
        impl Encode for $type {
            fn put(&self, bytes: &mut Vec<u8>) {
                let to: fn(&Self) -> $other = $to;
                to(self).put(bytes);
            }
            fn take(bytes: &mut &[u8]) -> Option<Self> {
                <$other>::take(bytes).map($from)
            }
        }
    };
}

/// Implements [`Encode`] for a struct, field by field.
macro_rules! fields {
    ($type:ident { $($field:ident),* }) => {
        impl $crate::schedule::ranks::Encode for $type {
            fn put(&self, bytes: &mut Vec<u8>) {
                $($crate::schedule::ranks::Encode::put(&self.$field, bytes);)*
            }
            fn take(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: $crate::schedule::ranks::Encode::take(bytes)?),* })
            }
        }
    };
}
pub(crate) use fields;

impl Encode for u64 {
    fn put(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.to_le_bytes());
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))
    }
}

field_as!(usize, u64, |x| *x as u64, |x| x as usize);
field_as!(bool, u64, |x| u64::from(*x), |x| x != 0);
field_as!(f64, u64, |x| x.to_bits(), f64::from_bits);
field_as!(BoxError, String, ToString::to_string, BoxError::from);
type Slices = std::ops::Range<usize>;
fields!(Slices { start, end });

impl Encode for String {
    fn put(&self, bytes: &mut Vec<u8>) {
        put_sized(bytes, |bytes| bytes.extend(self.bytes()));
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        take_sized(bytes).map(|text| Self::from_utf8_lossy(text).into_owned())
    }
}

impl Encode for Box<Error> {
    fn put(&self, bytes: &mut Vec<u8>) {
        (**self).put(bytes);
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Error::take(bytes).map(Box::new)
    }
}

impl<T: Encode> Encode for Option<T> {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.is_some().put(bytes);
        self.iter().for_each(|value| value.put(bytes));
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        if bool::take(bytes)? {
            T::take(bytes).map(Some)
        } else {
            Some(None)
        }
    }
}

impl<T: Encode> Encode for Vec<T> {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.len().put(bytes);
        self.iter().for_each(|value| value.put(bytes));
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        (0..usize::take(bytes)?).map(|_| T::take(bytes)).collect()
    }
}

macro_rules! errors {
    ($($variant:ident { $($field:ident),* })*) => {
        impl Encode for Error {
            fn put(&self, bytes: &mut Vec<u8>) {
                match self {$(
                    Self::$variant { $($field),* } => {
                        stringify!($variant).to_owned().put(bytes);
                        $($field.put(bytes);)*
                    }
                )*}
            }
            fn take(bytes: &mut &[u8]) -> Option<Self> {
                match String::take(bytes)?.as_str() {
                    $(stringify!($variant) => Some(Self::$variant { $($field: Encode::take(bytes)?),* }),)*
                    _ => None,
                }
            }
        }
    };
}

errors! {
    InvalidSetting { setting, value, requirement }
    DimensionMismatch { expected, found }
    NonFinite { time }
    WrongBranch { time }
    InconsistentStart { time }
    EventsPileUp { time, index }
    Stopped { time }
    SingularMatrix { time, residual }
    SolveFailed { time, iterations, residual }
    NotConverged { time, iterations, change }
    Stagnated { time, residual }
    Diverged { time, residual }
    NotContracting { time, step }
    IllConditioned { condition }
    StepUnderflow { time, step }
    StepLimit { time, limit }
    BrokenLaw { law, detail }
    Cancelled {}
    RankPanicked { rank, message }
    User { time, source }
    InSlice { slice, iteration, source }
}

/// Appends what `write` appends, after its length.
fn put_sized(bytes: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = bytes.len() + 8;
    bytes.resize(start, 0);
    write(bytes);
    let len = (bytes.len() - start) as u64;
    bytes[start - 8..start].copy_from_slice(&len.to_le_bytes());
}

fn take_sized<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::take(bytes)?;
    bytes.split_off(..len)
}

/// Reads a value that has to be there.
pub(crate) fn read<T: Encode>(bytes: &mut &[u8]) -> Result<T> {
    T::take(bytes).ok_or_else(garbled)
}

fn garbled() -> Error {
    Error::invalid(
        "message",
        "unreadable",
        "all ranks must run the same program",
    )
}

pub(crate) fn put_state(state: &impl Pack, bytes: &mut Vec<u8>) {
    put_sized(bytes, |bytes| state.pack(bytes));
}

/// Reads a state of the shape of `like`. `time` goes into the error of a user's `unpack`.
pub(crate) fn read_state<S: Pack>(like: &S, time: f64, bytes: &mut &[u8]) -> Result<S> {
    let (mut state, packed) = (like.clone(), take_sized(bytes).ok_or_else(garbled)?);
    state
        .unpack(packed)
        .map_err(|source| Error::user(time, source))?;
    require_same_shape(like, &state)?;
    Ok(state)
}
