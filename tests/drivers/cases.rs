//! Every driver behind one type, so that a suite is written once.

use std::sync::{Arc, LazyLock};

use paratime::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rayon::{ThreadPool, ThreadPoolBuilder};

pub type Vector = Vec<f64>;
pub type Outcome = Result<Solution<Vector>, Failure<Vector>>;
pub type Observer<'a> = &'a mut (dyn FnMut(Event<'_, Vector>) -> ControlFlow<()> + Send);

/// A new driver joins all suites with one line here.
pub fn drivers(f: &Rhs) -> Vec<Case> {
    let rk = |steps| RungeKutta::new(Heun, f.clone()).steps(steps);
    let newton = || Newton::new(f.clone());
    let sweeper = |nodes| {
        ExplicitSweeper::new(
            Heun,
            f.clone(),
            Collocation::new(Nodes::Lobatto, nodes).unwrap(),
        )
    };
    vec![
        Case::new("Parareal", Parareal::new(rk(1), rk(8))),
        Case::new("Richardson", PararealRichardson::new(rk(1), 4)),
        Case::new("PararealSdc", PararealSdc::new(sweeper(2), sweeper(3))),
        Case::new("PredictorCorrector", PredictorCorrector::new(newton(), 4)),
        Case::new(
            "from_propagators",
            PredictorCorrector::from_propagators(rk(1), rk(8)),
        ),
        Case::new("Linearized", LinearizedPredictorCorrector::new(newton(), 4)).lock_step(1),
        Case::new("Multilevel", Multilevel::new(newton())).lock_step(2),
        Case::new(
            "Mgrit",
            Mgrit::new(Dirk::new(Sdirk2, newton())).coarsening(2),
        )
        .lock_step(2),
        Case::new("ParaDiag", ParaDiag::new(Trapezoidal, newton())).lock_step(1),
    ]
}

type Function = dyn Fn(f64, &Vector, &mut Vector) -> Result<(), Error> + Send + Sync;

#[derive(Clone)]
pub struct Rhs(Arc<Function>);

impl Rhs {
    pub fn new(
        f: impl Fn(f64, &Vector, &mut Vector) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(f))
    }

    /// u' = cos t − u − (u − sin t)³ + sin t in each component, which has the solution sin t.
    pub fn smooth() -> Self {
        Self::after(|_| Ok(0.0))
    }

    /// The smooth equation, plus what `hook` returns for the time.
    pub fn after(hook: impl Fn(f64) -> Result<f64, Error> + Send + Sync + 'static) -> Self {
        Self::new(move |t, u, du| {
            let (extra, (sin, cos)) = (hook(t)?, t.sin_cos());
            for (du, u) in du.iter_mut().zip(u) {
                *du = cos - (u - sin) - (u - sin).powi(3) + extra;
            }
            Ok(())
        })
    }
}

impl Ode<Vector> for Rhs {
    fn rhs(&mut self, t: f64, u: &Vector, du: &mut Vector) -> Result<(), Error> {
        (self.0)(t, u, du)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Setting {
    Tolerance(f64),
    Relative(f64),
    Components(fn() -> Vector),
    Iterations(usize),
    MaxIterations(usize),
    Rule(StopRule),
    Window(usize),
    Kept(Keep),
    Norm(fn(&Vector) -> f64),
}

pub fn configured<D: Configure<Vector>>(driver: D, settings: &[Setting]) -> D {
    settings
        .iter()
        .fold(driver, |driver, setting| match *setting {
            Setting::Tolerance(tolerance) => driver.tolerance(tolerance),
            Setting::Relative(tolerance) => driver.relative_tolerance(tolerance),
            Setting::Components(each) => driver.component_tolerances(each()),
            Setting::Iterations(count) => driver.iterations(count),
            Setting::MaxIterations(count) => driver.max_iterations(count),
            Setting::Rule(rule) => driver.stop_rule(rule),
            Setting::Window(slices) => driver.window(slices),
            Setting::Kept(keep) => driver.keep(keep),
            Setting::Norm(norm) => driver.norm(norm),
        })
}

type Solver =
    dyn Fn(&[Setting], &TimeGrid, Run<'_, Vector>, Option<Observer<'_>>) -> Outcome + Send + Sync;

pub struct Case {
    pub name: &'static str,
    pub is_pipelined: bool,
    /// The slices between two points of a solution.
    pub stride: usize,
    pub nested: Box<dyn Fn(usize) -> BoxedPropagator<'static, Vector> + Send + Sync>,
    solver: Box<Solver>,
}

impl Case {
    fn new(
        name: &'static str,
        driver: impl Driver<Vector> + Clone + Send + Sync + 'static,
    ) -> Self {
        let copy = driver.clone();
        Self {
            name,
            is_pipelined: true,
            stride: 1,
            nested: Box::new(move |slices| copy.clone().into_propagator(slices).boxed()),
            solver: Box::new(move |settings, grid, run, observer| {
                let driver = configured(driver.clone(), settings);
                match observer {
                    Some(observer) => driver.solve_with(grid, run.observer(observer)),
                    None => driver.solve_with(grid, run),
                }
            }),
        }
    }

    fn lock_step(self, stride: usize) -> Self {
        Self {
            is_pipelined: false,
            stride,
            ..self
        }
    }

    pub fn solve(&self, settings: &[Setting], grid: &TimeGrid, u0: &[f64]) -> Outcome {
        self.run(settings, grid, Run::new(u0.to_vec()))
    }

    pub fn run(&self, settings: &[Setting], grid: &TimeGrid, run: Run<'_, Vector>) -> Outcome {
        (self.solver)(settings, grid, run, None)
    }

    pub fn watch(
        &self,
        settings: &[Setting],
        grid: &TimeGrid,
        run: Run<'_, Vector>,
        observer: Observer<'_>,
    ) -> Outcome {
        (self.solver)(settings, grid, run, Some(observer))
    }

    /// Whether one iteration per point ends on serial stepping, bit for bit.
    pub fn terminates(&self) -> bool {
        !matches!(self.name, "PararealSdc" | "Mgrit" | "ParaDiag")
    }
}

/// Pools of 1, 2, 3, 8 and 16 threads.
pub static POOLS: LazyLock<[ThreadPool; 5]> = LazyLock::new(|| {
    [1, 2, 3, 8, 16].map(|threads| {
        ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
    })
});

pub fn grid(end: f64, slices: usize) -> TimeGrid {
    TimeGrid::uniform(0.0, end, slices).unwrap()
}

/// A step that multiplies by `factor`, whatever its span.
pub fn scale(factor: f64) -> BoxedPropagator<'static, f64> {
    from_fn(move |_: f64, _: f64, u: &mut f64| {
        *u *= factor;
        Ok(())
    })
    .boxed()
}

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2001),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Everything that an outcome holds, as text that tells any two numbers apart.
pub fn digest(outcome: &Outcome) -> String {
    match outcome {
        Ok(solution) => format!("{solution:?}"),
        Err(failure) => format!("{:?} {:?}", failure.error(), failure.finished().states()),
    }
}

pub fn distance(a: &Vector, b: &Vector) -> f64 {
    a.max_distance(b, &mut a.clone())
}

/// The setting that an error refuses.
pub fn refused(error: &Error) -> &str {
    match error.root() {
        Error::InvalidSetting { setting, .. } => setting,
        other => panic!("no refusal: {other}"),
    }
}
