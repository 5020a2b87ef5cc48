//! The public traits of the pipelined drivers.
//!
//! Each driver has impls of its own. With a blanket one, its page in the docs would not list them,
//! and the compiler would answer a user's mistake with the pipeline's private types.

use std::ops::ControlFlow;

#[cfg(feature = "mpi")]
use mpi::traits::Communicator;

use super::parareal::Parareal;
use super::parareal_sdc::PararealSdc;
use super::predictor::Predictor;
use super::predictor_corrector::PredictorCorrector;
use super::richardson::PararealRichardson;
#[cfg(feature = "mpi")]
use crate::engine::distributed::{Distributed, DistributedResult, Unthreaded};
use crate::engine::pipeline;
use crate::propagator::Propagator;
use crate::run::solution::{Failure, Solution};
use crate::run::start::{Driver, Event, Run};
use crate::schedule::TimeGrid;
use crate::space::Transfer;
#[cfg(feature = "mpi")]
use crate::state::Pack;
use crate::state::State;
use crate::sweeper::Sweeper;

/// Takes a driver on states `S`, and the trait of each of its other type parameters.
macro_rules! pipelined {
    ($driver:ty, $($part:ident: $role:path),*) => {
        impl<$($part,)* S> Driver<S> for $driver
        where
            $($part: $role + Clone + Send,)*
            S: State + Send,
        {
            fn solve_with<O>(
                &self,
                grid: &TimeGrid,
                run: Run<'_, S, O>,
            ) -> Result<Solution<S>, Failure<S>>
            where
                O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
            {
                pipeline::solve_threaded(self, grid, run)
            }
        }

        #[cfg(feature = "mpi")]
        impl<$($part,)* S> Distributed<S> for $driver
        where
            $($part: $role + Clone + Send,)*
            S: Pack + Send,
        {
            fn solve_distributed_with<O>(
                &self,
                communicator: &impl Communicator,
                grid: &TimeGrid,
                run: Run<'_, S, O>,
            ) -> DistributedResult<S>
            where
                O: FnMut(Event<'_, S>) -> ControlFlow<()> + Send,
            {
                pipeline::solve_distributed(self, communicator, grid, run)
            }
        }

        #[cfg(feature = "mpi")]
        impl<$($part,)* S> Unthreaded<S> for $driver
        where
            $($part: $role + Clone,)*
            S: Pack,
        {
            fn solve_unthreaded<O>(
                &self,
                communicator: &impl Communicator,
                grid: &TimeGrid,
                run: Run<'_, S, O>,
            ) -> DistributedResult<S>
            where
                O: FnMut(Event<'_, S>) -> ControlFlow<()>,
            {
                pipeline::solve_unthreaded(self, communicator, grid, run)
            }
        }
    };
}

pipelined!(Parareal<G, F, S>, G: Propagator<S>, F: Propagator<S>);
pipelined!(PararealRichardson<P, S>, P: Propagator<S>);
pipelined!(PararealSdc<G, F, S, T, C>, G: Sweeper<C>, F: Sweeper<S>, T: Transfer<S, C>, C: State);
pipelined!(PredictorCorrector<G, F, S>, G: Predictor<S>, F: Propagator<S>);
