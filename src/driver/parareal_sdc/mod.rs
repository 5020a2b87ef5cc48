//! Parareal/SDC: one sweep per iteration in place of a full fine solve.

mod coupling;
mod levels;
mod phases;
mod residual;

use std::marker::PhantomData;

use self::levels::Levels;
use self::phases::SdcSlices;
use crate::engine::pipeline::{Pipelined, pipelined};
use crate::error::Result;
use crate::lanes::Lanes;
use crate::run::{Settings, has_settings};
use crate::space::Transfer;
use crate::state::State;
use crate::sweeper::Sweeper;

/// The hybrid Parareal/SDC method of Minion (2010), pipelined.
///
/// Each slice is one step of the fine sweeper's collocation rule. An iteration makes one fine sweep
/// on all slices at once, and then a coarse sweep from slice to slice that carries the corrections
/// along. The limit is serial collocation on the fine rule, whatever the coarse sweeper. Both
/// rules must have their last node at 1, and need share no other.
///
/// With a [`transfer`](Self::transfer) the coarse sweeps run on a coarser spatial grid, which makes
/// the method two-level PFASST.
///
/// [`Driver`](crate::Driver) runs it, and [`Configure`](crate::Configure) has the settings that
/// all drivers share. Under every stop rule, a slice's collocation residual must meet the tolerance
/// too, and its last correction must be at most ten times that. Where stiffness keeps the residual
/// above the tolerance, the updates of the slice's end value are judged in its place.
///
/// Unlike Parareal, the method is not exact after any number of iterations. When the residual of
/// the first unfinished slice stops falling, that slice is solved by fine sweeps alone. If those do
/// not converge either, the run fails with [`Diverged`](crate::Error::Diverged) or
/// [`Stagnated`](crate::Error::Stagnated).
///
/// ```
/// use paratime::prelude::*;
///
/// let spring = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0]];
/// let coarse = ExplicitSweeper::new(Rk4, spring, Collocation::new(Nodes::Lobatto, 2)?);
/// let fine = ExplicitSweeper::new(Euler, spring, Collocation::new(Nodes::Lobatto, 7)?);
/// let grid = TimeGrid::uniform(0.0, 10.0, 64)?;
/// let solution = PararealSdc::new(coarse, fine).tolerance(1e-12).solve(&grid, [0.0, 1.0])?;
/// assert!((solution.end()[0] - 10.0_f64.sin()).abs() < 1e-10);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PararealSdc<G, F, S, T = SameGrid, C = S> {
    coarse: G,
    fine: F,
    transfer: T,
    options: Options,
    settings: Settings<S>,
    coarse_state: PhantomData<fn(C)>,
}

#[derive(Clone, Copy, Debug)]
struct Options {
    fine_sweeps: usize,
    interpolates: bool,
    lanes: Lanes,
}

impl<G: Sweeper<C>, F: Sweeper<S>, S: State, C: State> PararealSdc<G, F, S, SameGrid, C> {
    /// Parareal/SDC that converges to collocation on the rule of `fine`, one step per slice.
    pub fn new(coarse: G, fine: F) -> Self {
        Self {
            coarse,
            fine,
            transfer: SameGrid,
            options: Options {
                fine_sweeps: 1,
                interpolates: true,
                lanes: Lanes::default(),
            },
            settings: Settings::default(),
            coarse_state: PhantomData,
        }
    }
}

impl<G, F, S, T, C> PararealSdc<G, F, S, T, C> {
    /// Makes `sweeps` fine sweeps per iteration. The default is 1.
    #[must_use]
    pub fn fine_sweeps(mut self, sweeps: usize) -> Self {
        self.options.fine_sweeps = sweeps;
        self
    }

    /// Whether the coarse correction is interpolated to the fine nodes, as it is by default.
    ///
    /// That takes one more evaluation of f per node. Without it, only the start values of the
    /// slices carry the correction.
    #[must_use]
    pub fn interpolate_correction(mut self, interpolates: bool) -> Self {
        self.options.interpolates = interpolates;
        self
    }

    /// Narrows the SIMD lanes or turns them off. They serve an explicit fine sweeper on a state of
    /// at most 16 real numbers whose length the type fixes.
    #[must_use]
    pub fn lanes(mut self, lanes: Lanes) -> Self {
        self.options.lanes = lanes;
        self
    }

    /// Runs the coarse sweeper on the coarse grid of `transfer`.
    ///
    /// The coarse equation gets the FAS correction, so the limit stays the fine solution. What the
    /// coarse grid cannot resolve advances by only one slice per iteration.
    ///
    /// ```
    /// use paratime::models::Burgers;
    /// use paratime::prelude::*;
    /// use paratime::space::SpectralTransfer;
    ///
    /// let (full, half) = (Burgers::new(64, 0.02)?, Burgers::new(32, 0.02)?);
    /// let sweeper = |model: &Burgers, nodes| {
    ///     let rule = Collocation::new(Nodes::Lobatto, nodes)?;
    ///     ImexSweeper::new(model.split(), rule, QDelta::ImplicitEuler)
    /// };
    /// let solution = PararealSdc::new(sweeper(&half, 3)?, sweeper(&full, 5)?)
    ///     .transfer(SpectralTransfer::new(&half.grid(), &full.grid())?)
    ///     .tolerance(1e-9)
    ///     .solve(&TimeGrid::uniform(0.0, 0.1, 10)?, full.initial_value())?;
    /// assert_eq!(solution.end().len(), 64);
    /// # Ok::<(), Error>(())
    /// ```
    #[must_use]
    pub fn transfer<U: Transfer<S, C>>(self, transfer: U) -> PararealSdc<G, F, S, U, C> {
        PararealSdc {
            coarse: self.coarse,
            fine: self.fine,
            transfer,
            options: self.options,
            settings: self.settings,
            coarse_state: PhantomData,
        }
    }
}

has_settings!(PararealSdc<G, F, S, T, C>);
pipelined!(PararealSdc<G, F, S, T, C>, G: Sweeper<C>, F: Sweeper<S>, T: Transfer<S, C>, C: State);

impl<G, F, S, T, C> Pipelined for PararealSdc<G, F, S, T, C>
where
    G: Sweeper<C> + Clone,
    F: Sweeper<S> + Clone,
    T: Transfer<S, C> + Clone,
    S: State,
    C: State,
{
    type Method = SdcSlices<G, F, S, T, C>;

    fn method(&self) -> Self::Method {
        let (coarse, fine) = (self.coarse.clone(), self.fine.clone());
        let levels = Levels::new(coarse, fine, self.transfer.clone(), self.options);
        SdcSlices::new(levels)
    }
}

/// The [`Transfer`] of a [`PararealSdc`] whose two sweepers work on the same states.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SameGrid;

impl<S: State> Transfer<S> for SameGrid {
    #[inline(always)]
    fn coarsen(&mut self, fine: &S) -> Result<S> {
        Ok(fine.clone())
    }

    #[inline(always)]
    fn restrict(&mut self, fine: &S, coarse: &mut S) -> Result<()> {
        coarse.set_to(fine);
        Ok(())
    }

    #[inline(always)]
    fn interpolate(&mut self, coarse: &S, fine: &mut S) -> Result<()> {
        fine.set_to(coarse);
        Ok(())
    }
}
