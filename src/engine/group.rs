//! The processes that share a run. Without MPI there is one.

use super::recorder::StretchReport;
use crate::run::{KeptPoints, Solution};
use crate::state::State;

/// States for, or from, one other rank.
pub(crate) type Parcel<T> = (usize, Vec<T>);

/// When one rank breaks off a stretch, all still go through their exchanges, without running
/// user code, until [`share`](Self::share) tells them.
pub(crate) trait Group<S> {
    /// This rank, and the count of ranks.
    fn place(&self) -> (usize, usize) {
        (0, 1)
    }

    /// Runs `work`, unless the stretch is broken. All user code has to run in here.
    fn attempt(&mut self, work: &mut dyn FnMut());

    /// Marks the stretch as broken.
    fn abandon(&mut self);

    /// Sends and receives states at once.
    fn exchange(&mut self, _outgoing: Vec<Parcel<&S>>, _incoming: Vec<Parcel<&mut S>>) {}

    /// Sends `outgoing[rank]` to each rank, and returns what each has sent to this one. `None` if
    /// the stretch is broken on any.
    fn all_to_all(&mut self, outgoing: Vec<Vec<f64>>) -> Option<Vec<Vec<f64>>> {
        self.share(Vec::new(), &|_| 0).map(|_| outgoing)
    }

    /// The numbers of all ranks in their order, where `count(rank)` is how many each has, or
    /// `None` if the stretch is broken on any.
    fn share(&mut self, own: Vec<f64>, count: &dyn Fn(usize) -> usize) -> Option<Vec<f64>>;

    /// Makes `report` that of all ranks, and `state` the value at its last finished point.
    fn conclude(
        &mut self,
        report: &mut StretchReport,
        kept: (&mut Solution<S>, KeptPoints),
        state: &mut S,
    );
}

#[derive(Default)]
pub(super) struct SingleProcess {
    is_broken: bool,
}

impl<S: State> Group<S> for SingleProcess {
    fn attempt(&mut self, work: &mut dyn FnMut()) {
        if !self.is_broken {
            work();
        }
    }

    fn abandon(&mut self) {
        self.is_broken = true;
    }

    fn share(&mut self, own: Vec<f64>, _: &dyn Fn(usize) -> usize) -> Option<Vec<f64>> {
        (!self.is_broken).then_some(own)
    }

    fn conclude(
        &mut self,
        report: &mut StretchReport,
        (solution, _): (&mut Solution<S>, KeptPoints),
        state: &mut S,
    ) {
        self.is_broken = false;
        if report.front < solution.grid.slices() {
            state.set_to(solution.end());
        }
    }
}
