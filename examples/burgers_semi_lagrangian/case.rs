//! One run of Parareal on a forced Burgers equation.

use std::ops::ControlFlow;

use clap::{Args, ValueEnum};
use paratime::models::ForcedBurgers;
use paratime::prelude::*;

use crate::common::Outcome;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Benchmark {
    /// Two standing waves.
    B1,
    /// A travelling saw-tooth of two modes.
    B2,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Scheme {
    /// Explicit Runge-Kutta.
    Rk,
    /// Explicit advection, implicit diffusion.
    Imex,
    /// Semi-Lagrangian advection, implicit diffusion.
    Sl,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        ["RK", "IMEX", "SL"][self as usize]
    }

    /// One step per call.
    pub fn on(self, model: &ForcedBurgers) -> BoxedPropagator<'static, Vec<f64>> {
        match self {
            Self::Rk => model.explicit_scheme().boxed(),
            Self::Imex => Imex::new(MidpointEuler, model.split()).boxed(),
            Self::Sl => model.semi_lagrangian().boxed(),
        }
    }
}

#[derive(Args, Clone, Copy, Debug)]
#[command(next_help_heading = "A single run, in place of the paper's experiments")]
pub struct Case {
    /// The solution that the forcing gives.
    #[arg(long, default_value = "b1")]
    pub benchmark: Benchmark,
    /// The viscosity ν.
    #[arg(long, default_value_t = 0.01, allow_negative_numbers = true)]
    pub viscosity: f64,
    /// Grid points.
    #[arg(long, default_value_t = 256)]
    pub points: usize,
    /// Slices of the time from 0 to 1.
    #[arg(long, default_value_t = 100)]
    pub slices: usize,
    /// IMEX steps per slice.
    #[arg(long, default_value_t = 100)]
    pub fine_steps: usize,
    /// The coarse propagator, which takes one step per slice.
    #[arg(long, default_value = "sl")]
    pub coarse: Scheme,
}

/// Pairs of a time and the largest error then.
pub type Curve = Vec<(f64, f64)>;

impl Case {
    pub fn model(&self) -> Result<ForcedBurgers, Error> {
        match self.benchmark {
            Benchmark::B1 => ForcedBurgers::standing_waves(self.points, self.viscosity),
            Benchmark::B2 => ForcedBurgers::sawtooth(self.points, self.viscosity, 2),
        }
    }

    fn fine(&self, model: &ForcedBurgers) -> BoxedPropagator<'static, Vec<f64>> {
        Imex::new(MidpointEuler, model.split())
            .steps(self.fine_steps)
            .boxed()
    }

    /// Iterates until no value changes by 1e-8, or for `most` iterations. Returns the errors of the
    /// predictor and of each iteration.
    ///
    /// The paper's iteration does not recover, so this ends with the slices before an overflow.
    pub fn iterate(&self, most: usize) -> Outcome<Vec<Curve>> {
        let (model, grid) = (self.model()?, TimeGrid::uniform(0.0, 1.0, self.slices)?);
        let driver = Parareal::new(self.coarse.on(&model), self.fine(&model))
            .stop_rule(StopRule::LargestChange)
            .tolerance(1e-8)
            .max_iterations(most);

        let blank = vec![(f64::NAN, f64::NAN); self.slices];
        let mut curves = vec![blank.clone()];
        let run = Run::new(model.initial_value()).observer(|event| {
            if let Event::Recovery { .. } = event {
                return ControlFlow::Break(());
            }
            if let Event::Iterate {
                slice,
                iteration,
                time,
                state,
                ..
            } = event
            {
                if iteration == curves.len() {
                    curves.push(blank.clone());
                }
                curves[iteration][slice] = (time, error(&model, time, state));
            }
            ControlFlow::Continue(())
        });
        if let Err(failure) = driver.solve_with(&grid, run)
            && !matches!(
                failure.error().root(),
                Error::NotConverged { .. } | Error::Cancelled
            )
        {
            return Err(failure.into());
        }
        // Iteration k leaves the slices before the k-th as they are.
        for k in 2..curves.len() {
            let (before, after) = curves.split_at_mut(k);
            after[0][..k - 1].copy_from_slice(&before[k - 1][..k - 1]);
        }
        Ok(curves)
    }

    /// The iterations to convergence, counted from 0 as in the paper. `None` after an overflow.
    pub fn paper_count(&self) -> Outcome<Option<usize>> {
        let curves = self.iterate(self.slices)?;
        let is_whole = curves[curves.len() - 1][self.slices - 1].1.is_finite();
        Ok(is_whole.then(|| curves.len() - 2))
    }

    /// The error of serial fine stepping.
    pub fn serial_errors(&self) -> Outcome<Curve> {
        let (model, grid) = (self.model()?, TimeGrid::uniform(0.0, 1.0, self.slices)?);
        let (mut fine, mut u) = (self.fine(&model), model.initial_value());
        let errors = grid
            .points()
            .zip(grid.points().skip(1))
            .map(|(start, time)| {
                fine.propagate(start, time, &mut u)?;
                Ok((time, error(&model, time, &u)))
            });
        errors.collect()
    }
}

fn error(model: &ForcedBurgers, time: f64, u: &Vec<f64>) -> f64 {
    let mut difference = model.exact(time);
    difference.add_scaled(-1.0, u);
    difference.max_norm()
}
