//! Errors, NaNs, panics and delays at random places, on pools of 1 to 16 threads.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use paratime::prelude::*;
use proptest::prelude::*;

use crate::cases::Setting::{self, *};
use crate::cases::{POOLS, Rhs, digest, drivers, grid, seeded};

const U0: [f64; 2] = [0.0, 0.5];

#[derive(Clone, Copy, Debug)]
enum Fault {
    Error,
    Nan,
    Panic,
}

impl Fault {
    fn strike(self, t: f64) -> Result<f64, Error> {
        match self {
            Self::Error => Err(Error::user(t, "injected")),
            Self::Nan => Ok(f64::NAN),
            // Unlike `panic!`, this prints nothing.
            Self::Panic => resume_unwind(Box::new("injected")),
        }
    }
}

fn settings() -> impl Strategy<Value = Vec<Setting>> {
    let rule = prop::option::of(prop::sample::select(vec![
        Rule(StopRule::LargestChange),
        Rule(StopRule::SumOfJumps),
        Iterations(3),
    ]));
    (rule, prop::option::of((1..12_usize).prop_map(Window))).prop_map(|(rule, window)| {
        rule.into_iter()
            .chain(window)
            .chain([Tolerance(1e-9)])
            .collect()
    })
}

fn fault() -> impl Strategy<Value = Fault> {
    prop::sample::select(vec![Fault::Error, Fault::Nan, Fault::Panic])
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn delays_change_no_bit(settings in settings(), slices in 1..24_usize, pool in 1..5_usize, seed: u64) {
        let calls = AtomicUsize::new(seed as usize >> 8);
        let delayed = Rhs::after(move |_| {
            match calls.fetch_add(1, Relaxed).wrapping_mul(0x9e37_79b9) >> 8 & 511 {
                0 => std::thread::sleep(Duration::from_micros(200)),
                1..4 => std::thread::yield_now(),
                _ => {}
            }
            Ok(0.0)
        });
        let grid = grid(2.0, slices);
        for (calm, shaken) in drivers(&Rhs::smooth()).iter().zip(drivers(&delayed)) {
            let expected = calm.run(&settings, &grid, Run::new(U0.to_vec()).pool(&POOLS[0]));
            let found = shaken.run(&settings, &grid, Run::new(U0.to_vec()).pool(&POOLS[pool]));
            prop_assert_eq!(digest(&found), digest(&expected), "{}", calm.name);
        }
    }
}

proptest! {
    #![proptest_config(seeded(96))]

    /// The fault strikes from some call on in one slice, and so in some iteration.
    #[test]
    fn a_fault_leaves_the_finished_slices_intact(
        settings in settings(), fault in fault(), slice in 0..16_u32, call in 0..120_usize, pool in 0..5_usize,
    ) {
        let (grid, from) = (grid(2.0, 16), f64::from(slice) / 8.0);
        for (index, sound) in drivers(&Rhs::smooth()).iter().enumerate() {
            let calls = Arc::new(AtomicUsize::new(0));
            let counted = calls.clone();
            let faulty = Rhs::after(move |t| {
                let strikes = t > from && t <= from + 0.125 && counted.fetch_add(1, Relaxed) >= call;
                if strikes { fault.strike(t) } else { Ok(0.0) }
            });
            let whole = sound.solve(&settings, &grid, &U0).unwrap();
            let run = || drivers(&faulty)[index].run(&settings, &grid, Run::new(U0.to_vec()).pool(&POOLS[pool]));
            let outcome = catch_unwind(AssertUnwindSafe(run));
            // No step passes the slice once the fault has struck, not even a serial one.
            let has_struck = calls.load(Relaxed) > call;
            // Only the last update of a predictor's τ is of no use to anyone.
            let may_pass = !has_struck || sound.name == "PredictorCorrector";
            prop_assert!(if matches!(outcome, Ok(Ok(_))) { may_pass } else { has_struck }, "{}", sound.name);
            prop_assert!(has_struck || call > 0, "{}", sound.name);
            prop_assert_eq!(outcome.is_err(), has_struck && matches!(fault, Fault::Panic));
            let finished = match outcome {
                Err(panic) => {
                    prop_assert_eq!(panic.downcast_ref::<&str>(), Some(&"injected"));
                    continue;
                }
                Ok(Ok(solution)) => solution,
                Ok(Err(failure)) => {
                    let (error, finished) = failure.into_parts();
                    let Error::InSlice { slice: blamed, .. } = error else { panic!("{error}") };
                    prop_assert!(finished.finished_slices() <= blamed, "{}: {error}", sound.name);
                    prop_assert!(finished.finished_slices() + sound.stride > blamed, "{}: {error}", sound.name);
                    prop_assert!(blamed <= slice as usize + 1, "{}: {error}", sound.name);
                    finished
                }
            };
            // Recovery solves shorter stretches, which converge to the same values by other iterates.
            if !sound.is_pipelined && settings.iter().any(|setting| matches!(setting, Iterations(_))) {
                continue;
            }
            for (found, expected) in finished.states().iter().zip(whole.states()) {
                prop_assert!(crate::cases::distance(found, expected) <= 1e-8, "{}", sound.name);
            }
        }
    }
}

#[test]
fn of_two_failures_the_earlier_slice_is_reported_on_any_pool() {
    let twice = Rhs::after(|t| match t {
        0.55..=0.625 | 1.55..=1.625 => Err(Error::user(t, "injected")),
        _ => Ok(0.0),
    });
    for case in drivers(&twice) {
        let outcomes = POOLS
            .each_ref()
            .map(|pool| case.run(&[], &grid(2.0, 16), Run::new(U0.to_vec()).pool(pool)));
        assert!(
            outcomes
                .iter()
                .all(|outcome| digest(outcome) == digest(&outcomes[0])),
            "{}",
            case.name
        );
        let error = outcomes[0].as_ref().unwrap_err().error();
        assert!(
            matches!(error.root(), Error::User { .. }),
            "{}: {error}",
            case.name
        );
        assert!(
            !case.is_pipelined || matches!(error, Error::InSlice { slice: 4, .. }),
            "{}: {error}",
            case.name
        );
    }
}

#[test]
fn a_panic_of_the_observer_reaches_the_caller() {
    for case in drivers(&Rhs::smooth()) {
        for pool in POOLS.iter() {
            let mut observer = |event: Event<'_, _>| match event {
                Event::Iterate { iteration: 2, .. } => resume_unwind(Box::new("injected")),
                _ => ControlFlow::Continue(()),
            };
            let run = || {
                case.watch(
                    &[],
                    &grid(2.0, 16),
                    Run::new(U0.to_vec()).pool(pool),
                    &mut observer,
                )
            };
            assert!(catch_unwind(AssertUnwindSafe(run)).is_err());
        }
    }
}
