//! The public traits of a pipelined driver.
//!
//! Each driver has impls of its own. With a blanket one, its page in the docs would not list them,
//! and the compiler would answer a user's mistake with the pipeline's private types.

/// Takes a driver on states `S`, and the trait of each of its other type parameters.
macro_rules! pipelined {
    ($driver:ty, $($part:ident: $role:path),*) => {
        const _: () = {
            use std::ops::ControlFlow;

            use $crate::engine::pipeline;
            use $crate::run::{Driver, Event, Failure, Run, Solution};
            use $crate::schedule::TimeGrid;
            #[cfg(feature = "mpi")]
            use $crate::{Distributed, DistributedResult, Pack, Unthreaded, mpi::traits::Communicator};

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
                    pipeline::solve((self.method(), usize::MAX), &self.settings, grid, run)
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
    };
}
pub(crate) use pipelined;
