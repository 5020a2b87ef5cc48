//! A state that is itself spread over ranks, with collective calls in its norm and its f.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use paratime::BoxError;
use paratime::mpi::topology::Color;
use paratime::mpi::traits::{Communicator, CommunicatorCollectives};
use paratime::prelude::*;

use crate::cases::{distance, grid};
use crate::{World, on_ranks};

/// One of two components, which knows where the other is. Not `Send`.
#[derive(Clone)]
struct Half {
    value: f64,
    space: Rc<World>,
}

impl Half {
    fn both(&self) -> [f64; 2] {
        let mut both = [0.0; 2];
        self.space.all_gather_into(&self.value, &mut both[..]);
        both
    }
}

impl State for Half {
    fn dimension(&self) -> usize {
        1
    }
    fn scale_by(&mut self, a: f64) {
        self.value *= a;
    }
    fn add_scaled(&mut self, a: f64, x: &Self) {
        self.value += a * x.value;
    }
    fn max_norm(&self) -> f64 {
        self.both().max_norm()
    }
}

impl Pack for Half {
    fn pack(&self, bytes: &mut Vec<u8>) {
        self.value.pack(bytes);
    }
    fn unpack(&mut self, bytes: &[u8]) -> Result<(), BoxError> {
        self.value.unpack(bytes)
    }
}

fn pendulum([angle, speed]: [f64; 2]) -> [f64; 2] {
    [speed, -angle.sin()]
}

/// Checks `$driver`, built from `$f`, across the first communicator: bit for bit against one rank in
/// time, and to round-off against a state in one piece.
macro_rules! assert_spread {
    ($times:expr, $u0:expr, |$f:ident| $driver:expr) => {{
        let (grid, part) = (grid(4.0, 22), $u0.space.rank() as usize);
        let $f = |_: f64, u: &Half, du: &mut Half| du.value = pendulum(u.both())[part];
        let [spread, alone] = $times.each_ref().map(|time| {
            let solution = $driver.solve_unthreaded(time, &grid, Run::new($u0.clone()));
            let whole = solution.unwrap().gather(time).unwrap();
            whole
                .states()
                .iter()
                .flat_map(Half::both)
                .collect::<Vec<f64>>()
        });
        assert_eq!(spread, alone);
        let $f = |_: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = pendulum(*u);
        // A state that does not offer its components is measured as a whole.
        let whole = $driver
            .norm(State::max_norm)
            .solve(&grid, [1.0, 0.0])
            .unwrap();
        assert!(distance(&spread, &whole.states().concat()) < 1e-14);
    }};
}

#[test]
fn two_ranks_in_space_by_two_or_three_in_time() {
    on_ranks(&[4, 6], |world| {
        let split = |color| world.split_by_color(Color::with_value(color)).unwrap();
        let space = Rc::new(split(world.rank() / 2));
        let times = [world.rank() % 2, world.rank()].map(split);
        let value = [1.0, 0.0][space.rank() as usize];
        let u0 = Half { value, space };
        let rule = |nodes| Collocation::new(Nodes::Lobatto, nodes).unwrap();

        for stop in [StopRule::PerSlice, StopRule::LargestChange] {
            assert_spread!(times, u0, |f| Parareal::new(
                RungeKutta::new(Heun, f),
                RungeKutta::new(Heun, f).steps(4)
            )
            .stop_rule(stop));
        }
        assert_spread!(times, u0, |f| PararealSdc::new(
            ExplicitSweeper::new(Euler, f, rule(2)),
            ExplicitSweeper::new(Euler, f, rule(3))
        ));
        assert_spread!(times, u0, |f| Mgrit::new(RungeKutta::new(Heun, f))
            .coarsening(2));
    });
}

#[test]
fn the_order_of_calls_does_not_depend_on_which_rank_is_slow() {
    on_ranks(&[3], |world| {
        let calls = |slow: i32, stop: StopRule| {
            let log = RefCell::new(Vec::new());
            let step = |factor: f64| {
                let log = &log;
                from_fn(move |t0: f64, _: f64, u: &mut f64| {
                    log.borrow_mut().push((factor, t0));
                    if world.rank() == slow {
                        std::thread::sleep(Duration::from_micros(300));
                    }
                    *u *= factor;
                    Ok(())
                })
            };
            let driver = Parareal::new(step(0.5), step(0.9))
                .tolerance(0.0)
                .stop_rule(stop);
            driver
                .solve_unthreaded(world, &grid(9.0, 9), Run::new(1.0))
                .unwrap();
            log.take()
        };
        for stop in [StopRule::PerSlice, StopRule::LargestChange] {
            let [first, others @ ..] = [0, 1, 2].map(|slow| calls(slow, stop));
            assert!(!first.is_empty() && others.iter().all(|other| *other == first));
        }
    });
}
