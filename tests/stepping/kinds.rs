//! Every propagator, built from one right-hand side and one set of settings.

use paratime::prelude::*;
use paratime::space::{PeriodicGrid, Transfer};

use crate::Rhs;

pub type Method<'a> = BoxedPropagator<'a, Vec<f64>>;

/// Each propagator takes those that it knows.
#[derive(Clone, Copy, Debug)]
pub enum Setting {
    Steps(usize),
    StepSize(f64),
    Tolerance(f64),
    Relative(f64),
    Iterations(usize),
    MaxSteps(usize),
    MaxUpdate(f64),
    Banded(usize, usize),
    Linear,
    Gmres,
}

/// `$built`, after a call of the given builder method for each setting that has one.
macro_rules! set {
    ($built:expr, $settings:expr, $($variant:ident $(($($value:ident),*))? => $method:ident),*) => {
        $settings.iter().fold($built, |built, setting| match *setting {
            $(Setting::$variant $(($($value),*))? => built.$method($($($value),*)?),)*
            _ => built,
        })
    };
}

macro_rules! stepped {
    ($built:expr, $settings:expr) => {
        set!($built, $settings, Steps(n) => steps, StepSize(h) => step_size).boxed()
    };
}

macro_rules! tolerant {
    ($built:expr, $settings:expr, $count:ident => $method:ident) => {
        set!($built, $settings, Tolerance(x) => tolerance, Relative(x) => relative_tolerance, $count(n) => $method)
    };
}

fn newton<'a>(f: Rhs<'a>, settings: &[Setting]) -> Newton<Rhs<'a>, Vec<f64>> {
    let problem = tolerant!(Newton::new(f), settings, Iterations => max_iterations);
    set!(problem, settings, MaxUpdate(x) => max_update, Banded(lower, upper) => banded, Linear => linear, Gmres => gmres)
}

/// A coarse grid that loses nothing.
#[derive(Clone)]
struct Same;

impl Transfer<Vec<f64>> for Same {
    fn coarsen(&mut self, fine: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(fine.clone())
    }

    fn restrict(&mut self, fine: &Vec<f64>, coarse: &mut Vec<f64>) -> Result<(), Error> {
        coarse.clone_from(fine);
        Ok(())
    }

    fn interpolate(&mut self, coarse: &Vec<f64>, fine: &mut Vec<f64>) -> Result<(), Error> {
        fine.clone_from(coarse);
        Ok(())
    }
}

/// The propagators of high order that take states of any length, or the errors of building them.
pub fn high_order<'a>(f: Rhs<'a>, settings: &[Setting]) -> Vec<Result<Method<'a>, Error>> {
    let none = |_: f64, _: &Vec<f64>, du: &mut Vec<f64>| du.fill(0.0);
    let problem = || newton(f, settings);
    let rule = || Collocation::new(Nodes::RadauRight, 3).unwrap();
    macro_rules! sdc {
        ($sweeper:expr) => {
            $sweeper.map(|sweeper| {
                stepped!(tolerant!(Sdc::new(sweeper), settings, Iterations => sweeps), settings)
            })
        };
    }
    let explicit = || stepped!(RungeKutta::new(Rk8, f), settings);
    vec![
        Ok(explicit()),
        Ok(CoarseGrid::new(explicit(), Same).boxed()),
        Ok(stepped!(Dirk::new(Sdirk4, problem()), settings)),
        Ok(stepped!(
            Imex::new(Ark4, Split::new(none, problem())),
            settings
        )),
        Ok(tolerant!(AdaptiveRungeKutta::new(Dopri5, f), settings, MaxSteps => max_steps).boxed()),
        Ok(tolerant!(AdaptiveRungeKutta::new(Dop853, f), settings, MaxSteps => max_steps).boxed()),
        AdaptivePicard::new(f, 8).map(|picard| tolerant!(picard, settings, MaxSteps => max_steps).boxed()),
        Picard::new(f, 8).map(|picard| stepped!(set!(picard, settings, Tolerance(x) => tolerance, Relative(x) => relative_tolerance), settings)),
        AdaptiveRadau::new(problem(), 5)
            .map(|radau| tolerant!(radau, settings, MaxSteps => max_steps).boxed()),
        sdc!(Ok(ExplicitSweeper::new(Euler, f, rule()))),
        sdc!(ImplicitSweeper::new(problem(), rule(), QDelta::Lu)),
        sdc!(ImexSweeper::new(
            Split::new(none, problem()),
            rule(),
            QDelta::Lu
        )),
        sdc!(DiagonalizedSweeper::new(problem(), rule())),
    ]
}

/// Transport at `speed` on `grid`, with `f` as the remainder. It has order 1.
pub fn semi_lagrangian<'a>(
    grid: PeriodicGrid<1>,
    speed: f64,
    f: Rhs<'a>,
    settings: &[Setting],
) -> Method<'a> {
    let wind = move |_: f64, _: &Vec<f64>, velocity: &mut [f64]| velocity.fill(speed);
    let method = SemiLagrangian::new(grid, wind).remainder(newton(f, settings));
    let method = set!(method, settings, Tolerance(x) => departure_tolerance, Iterations(n) => departure_passes);
    stepped!(method, settings)
}
