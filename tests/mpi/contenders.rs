//! Every driver that runs over MPI, behind one type.

use paratime::prelude::*;

use crate::World;
use crate::cases::{Observer, Outcome, POOLS, Rhs, Setting, Vector, configured, digest};

pub fn contenders(f: &Rhs) -> Vec<Contender> {
    let rk = |steps| RungeKutta::new(Heun, f.clone()).steps(steps).boxed();
    let rule = |nodes| Collocation::new(Nodes::Lobatto, nodes).unwrap();
    let sweeper = |nodes| ExplicitSweeper::new(Heun, f.clone(), rule(nodes));
    let mgrit = Mgrit::new(rk(1)).coarsening(2);
    vec![
        Contender::new("Parareal", Parareal::new(rk(1), rk(8))),
        Contender::new("Richardson", PararealRichardson::new(rk(1), 4)),
        Contender::new("PararealSdc", PararealSdc::new(sweeper(2), sweeper(3))),
        Contender::new(
            "PredictorCorrector",
            PredictorCorrector::new(Newton::new(f.clone()), 4),
        ),
        Contender::new("Mgrit V", mgrit.clone()),
        Contender::new(
            "Mgrit F",
            mgrit
                .coarsening(3)
                .cycle(Cycle::F)
                .relaxation(Relaxation::F),
        ),
        Contender::new(
            "ParaDiag",
            ParaDiag::new(Trapezoidal, Newton::new(f.clone())),
        ),
    ]
}

type Start = Run<'static, Vector>;
type Local = dyn Fn(&[Setting], &TimeGrid, Start) -> Outcome;
type Spread =
    dyn Fn(&World, &[Setting], &TimeGrid, Start, Option<Observer<'_>>) -> DistributedResult<Vector>;

pub struct Contender {
    pub name: &'static str,
    pub local: Box<Local>,
    pub spread: Box<Spread>,
}

impl Contender {
    pub fn new<D>(name: &'static str, driver: D) -> Self
    where
        D: Driver<Vector> + Distributed<Vector> + Clone + 'static,
    {
        let copy = driver.clone();
        Self {
            name,
            local: Box::new(move |settings, grid, run| {
                configured(copy.clone(), settings).solve_with(grid, run.pool(&POOLS[0]))
            }),
            spread: Box::new(move |world, settings, grid, run, observer| {
                let driver = configured(driver.clone(), settings);
                match observer {
                    Some(observer) => {
                        driver.solve_distributed_with(world, grid, run.observer(observer))
                    }
                    None => driver.solve_distributed_with(world, grid, run),
                }
            }),
        }
    }

    /// Checks that the ranks, with one and with two threads each, give all that `solve` does.
    pub fn assert_same(&self, world: &World, settings: &[Setting], grid: &TimeGrid, u0: &Vector) {
        let expected = (self.local)(settings, grid, Run::new(u0.clone()));
        for run in starts(u0) {
            let found = (self.spread)(world, settings, grid, run, None);
            let context = format!("{} {settings:?} on {} slices", self.name, grid.slices());
            match (found, &expected) {
                (Ok(found), Ok(whole)) => {
                    assert_eq!(found.end(), whole.end(), "{context}");
                    assert_eq!(
                        digest(&Ok(found.gather(world).unwrap())),
                        digest(&expected),
                        "{context}"
                    );
                }
                (Err(found), Err(whole)) => {
                    assert_eq!(found.to_string(), whole.to_string(), "{context}");
                    let (found, whole) = (found.finished(), whole.finished());
                    assert_eq!(found.end(), whole.end(), "{context}");
                    assert_eq!(
                        found.gather(world).unwrap().states(),
                        whole.states(),
                        "{context}"
                    );
                }
                (found, _) => panic!("{context}: {found:?} for {expected:?}"),
            }
        }
    }
}

/// Runs from `u0` on one and on two threads.
pub fn starts(u0: &Vector) -> [Start; 2] {
    [0, 1].map(|pool| Run::new(u0.clone()).pool(&POOLS[pool]))
}
