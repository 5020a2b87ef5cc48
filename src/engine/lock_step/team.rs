//! The processes that share a run in lock step. Without MPI there is one.

use crate::error::{Error, Result};

/// States for, or from, one other rank.
pub(crate) type Parcel<T> = (usize, Vec<T>);

/// After a failure on one rank, all still go through their exchanges, without running user code,
/// until [`share`](Self::share) tells them.
pub(crate) trait Team<S> {
    /// This rank, and the count of ranks.
    fn place(&self) -> (usize, usize) {
        (0, 1)
    }

    /// Runs `work`, unless the run is broken. An error breaks it.
    fn attempt(&mut self, work: &mut dyn FnMut() -> Result<()>);

    /// Sends and receives at once.
    fn exchange(&mut self, outgoing: Vec<Parcel<&S>>, incoming: Vec<Parcel<&mut S>>);

    /// The numbers of all ranks in their order, where `count(rank)` is how many each has, or
    /// `None` if the run is broken on any.
    fn share(&mut self, own: Vec<f64>, count: &dyn Fn(usize) -> usize) -> Option<Vec<f64>>;
}

/// A team of one process.
#[derive(Default)]
pub(crate) struct Alone {
    pub(super) error: Option<Error>,
}

impl<S> Team<S> for Alone {
    fn attempt(&mut self, work: &mut dyn FnMut() -> Result<()>) {
        if self.error.is_none() {
            self.error = work().err();
        }
    }

    fn exchange(&mut self, _: Vec<Parcel<&S>>, _: Vec<Parcel<&mut S>>) {}

    fn share(&mut self, own: Vec<f64>, _: &dyn Fn(usize) -> usize) -> Option<Vec<f64>> {
        self.error.is_none().then_some(own)
    }
}
