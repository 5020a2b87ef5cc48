//! Whatever goes wrong on one rank ends all of them with the cause.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use paratime::mpi::Threading;
use paratime::mpi::traits::Communicator;
use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{Rhs, Vector, grid, refused};
use crate::contenders::{contenders, starts};
use crate::{on_ranks, on_ranks_at};

/// Early, in the middle and on the last slice of [0, 1.2].
const FAULT_TIMES: [f64; 3] = [0.01, 0.65, 1.15];

#[test]
fn an_error_or_a_nan_gives_the_failure_of_solve_on_every_rank() {
    on_ranks(&[2, 4, 7], |world| {
        for time in FAULT_TIMES {
            let failing = Rhs::after(move |t| match t > time {
                true => Err(Error::user(t, "out of the table")),
                false => Ok(0.0),
            });
            let not_finite = Rhs::after(move |t| Ok(if t > time { f64::NAN } else { 0.0 }));
            for contender in [failing, not_finite].iter().flat_map(contenders) {
                for settings in [&[][..], &[Rule(StopRule::LargestChange)]] {
                    let (grid, u0) = (grid(1.2, 12), vec![0.5]);
                    assert!((contender.local)(settings, &grid, Run::new(u0.clone())).is_err());
                    contender.assert_same(world, settings, &grid, &u0);
                }
            }
        }
    });
}

#[test]
fn a_panic_goes_on_where_it_arose_and_is_an_error_elsewhere() {
    on_ranks(&[2, 4], |world| {
        for culprit in 0..world.size() {
            let is_culprit = world.rank() == culprit;
            let f = Rhs::after(move |_| match is_culprit {
                true => resume_unwind(Box::new("a bug")),
                false => Ok(0.0),
            });
            for contender in contenders(&f) {
                for settings in [&[][..], &[Rule(StopRule::LargestChange)]] {
                    for run in starts(&vec![0.5]) {
                        let solve =
                            || (contender.spread)(world, settings, &grid(1.2, 24), run, None);
                        match catch_unwind(AssertUnwindSafe(solve)) {
                            Err(panic) => {
                                assert!(is_culprit && panic.downcast_ref() == Some(&"a bug"))
                            }
                            Ok(outcome) => {
                                assert!(!is_culprit);
                                let (error, finished) = outcome.unwrap_err().into_parts();
                                for error in [error, finished.gather(world).unwrap_err()] {
                                    assert_eq!(
                                        error.to_string(),
                                        format!("rank {culprit} panicked: a bug")
                                    );
                                }
                            }
                        }
                    }
                }
            }
        }
    });
}

#[test]
fn an_observer_on_one_rank_cancels_all() {
    on_ranks(&[2, 4], |world| {
        let (grid, u0) = (grid(2.4, 24), vec![0.5]);
        for contender in contenders(&Rhs::smooth()) {
            for settings in [&[][..], &[Rule(StopRule::LargestChange)]] {
                let whole = (contender.local)(settings, &grid, Run::new(u0.clone())).unwrap();
                for (culprit, waits) in
                    (0..world.size()).flat_map(|rank| [(rank, false), (rank, true)])
                {
                    for run in starts(&u0) {
                        let cancels = world.rank() == culprit;
                        let mut observer = |event: Event<'_, Vector>| match cancels
                            && (!waits || matches!(event, Event::Finished { .. }))
                        {
                            true => ControlFlow::Break(()),
                            false => ControlFlow::Continue(()),
                        };
                        let failure =
                            (contender.spread)(world, settings, &grid, run, Some(&mut observer))
                                .unwrap_err();
                        assert!(matches!(failure.error(), Error::Cancelled), "{failure}");
                        let finished = failure.finished().gather(world).unwrap();
                        assert!(
                            whole.states().starts_with(finished.states()),
                            "{}",
                            contender.name
                        );
                        assert_eq!(failure.finished().end(), finished.end());
                    }
                }
            }
        }
    });
}

#[test]
fn invalid_or_differing_settings_are_the_same_error_everywhere_before_any_work() {
    on_ranks(&[3], |world| {
        let f = Rhs::after(|_| panic!("f is not needed"));
        let odd = |usual: f64, other: f64| if world.rank() == 2 { other } else { usual };
        for contender in contenders(&f) {
            let refusal = |settings: &[_], end: f64, u0: f64| {
                let outcome =
                    (contender.spread)(world, settings, &grid(end, 8), Run::new(vec![u0]), None);
                outcome.unwrap_err().into_parts().0
            };
            assert_eq!(refused(&refusal(&[Tolerance(-1.0)], 1.0, 0.0)), "tolerance");
            assert_eq!(
                refused(&refusal(&[Tolerance(odd(1e-6, -1.0))], 1.0, 0.0)),
                "tolerance"
            );
            assert_eq!(
                refused(&refusal(&[Tolerance(odd(1e-6, 1e-7))], 1.0, 0.0)),
                "settings"
            );
            assert_eq!(refused(&refusal(&[], odd(1.0, 2.0), 0.0)), "grid");
            assert_eq!(refused(&refusal(&[], 1.0, odd(0.0, 0.1))), "initial value");
            assert!(matches!(
                refusal(&[], 1.0, odd(0.0, f64::NAN)),
                Error::NonFinite { .. }
            ));
        }
        let step = |steps| RungeKutta::new(Heun, f.clone()).steps(steps).boxed();
        let driver = Parareal::new(step(1), step(odd(8.0, 9.0) as usize));
        let failure = driver
            .solve_distributed(world, &grid(1.0, 8), vec![0.0])
            .unwrap_err();
        assert_eq!(refused(failure.error()), "methods");
    });
}

#[test]
fn threads_need_the_funneled_level() {
    on_ranks_at(Threading::Single, &[2], |world| {
        for contender in contenders(&Rhs::smooth()) {
            let [one, two] = starts(&vec![0.5])
                .map(|run| (contender.spread)(world, &[], &grid(1.0, 8), run, None));
            assert!(one.is_ok());
            assert_eq!(refused(two.unwrap_err().error()), "MPI thread level");
        }
    });
}

/// A number whose norm can panic, and which can refuse to be unpacked.
#[derive(Clone, Debug)]
struct Brittle {
    value: f64,
    panics: bool,
    refuses: bool,
}

thread_local! {
    /// Whether `pack`, and whether `unpack`, panics on this rank.
    static TRAPS: Cell<[bool; 2]> = const { Cell::new([false; 2]) };
}

fn spring(trap: usize) {
    if TRAPS.get()[trap] {
        resume_unwind(Box::new("a bug"));
    }
}

impl State for Brittle {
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
        if self.panics {
            resume_unwind(Box::new("a bug"));
        }
        self.value.abs()
    }
}

impl Pack for Brittle {
    fn pack(&self, bytes: &mut Vec<u8>) {
        spring(0);
        self.value.pack(bytes);
    }
    fn unpack(&mut self, bytes: &[u8]) -> Result<(), paratime::BoxError> {
        spring(1);
        if self.refuses {
            return Err("unreadable".into());
        }
        self.value.unpack(bytes)
    }
}

#[test]
fn a_state_that_fails_on_one_rank_ends_all() {
    on_ranks(&[3], |world| {
        let step = from_fn(|_: f64, _: f64, _: &mut Brittle| Ok(()));
        let solve = |panics: bool, refuses: bool| {
            let u0 = Brittle {
                value: 1.0,
                panics,
                refuses,
            };
            let outcome = Parareal::new(step, step).solve_distributed(world, &grid(1.0, 6), u0);
            outcome.unwrap_err().to_string()
        };
        for culprit in 0..3 {
            let is_culprit = world.rank() == culprit;
            assert!(solve(false, is_culprit).ends_with("unreadable"));
            let message = catch_unwind(AssertUnwindSafe(|| solve(is_culprit, false))).ok();
            assert_eq!(
                message,
                (!is_culprit).then(|| format!("rank {culprit} panicked: a bug"))
            );
        }
    });
}

#[test]
fn a_panic_while_gathering_ends_all() {
    on_ranks(&[3], |world| {
        let step = from_fn(|_: f64, _: f64, _: &mut Brittle| Ok(()));
        let u0 = Brittle {
            value: 1.0,
            panics: false,
            refuses: false,
        };
        let solution = Parareal::new(step, step)
            .solve_distributed(world, &grid(1.0, 6), u0)
            .unwrap();
        for (traps, to_root) in [[true, false], [false, true]]
            .into_iter()
            .flat_map(|traps| [(traps, false), (traps, true)])
        {
            let is_culprit = world.rank() == 1;
            TRAPS.set(traps.map(|trap| trap && is_culprit));
            let gather = || match to_root {
                true => solution.gather_to(world, 1).unwrap_err().to_string(),
                false => solution.gather(world).unwrap_err().to_string(),
            };
            let message = catch_unwind(AssertUnwindSafe(gather)).ok();
            assert_eq!(
                message.as_deref(),
                (!is_culprit).then_some("rank 1 panicked: a bug")
            );
        }
    });
}
