//! The MPI back end. Only the calling thread talks to MPI.

mod bytes;
mod panics;
mod peer;
mod ring;
mod wire;

pub(crate) use bytes::{Encode, fields, put_state, read, read_state};
pub(crate) use peer::Peer;
pub(crate) use ring::{Codec, Ring};
pub(crate) use wire::Wire;
