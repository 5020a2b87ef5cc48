//! The MPI back end. Only the calling thread talks to MPI.

mod relay;
mod shield;
mod wire;

pub(crate) use relay::{Codec, Relay};
pub(crate) use shield::Shield;
pub(crate) use wire::Wire;
