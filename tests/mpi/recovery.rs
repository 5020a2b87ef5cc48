//! Windows and recovery over ranks.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use paratime::mpi::traits::Communicator;
use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{Rhs, Vector, grid};
use crate::contenders::{Contender, contenders, starts};
use crate::on_ranks;

#[test]
fn windows_have_the_bits_of_solve() {
    on_ranks(&[2, 3, 5], |world| {
        for contender in contenders(&Rhs::smooth()) {
            for settings in [
                &[Window(1)][..],
                &[Window(4), Kept(Keep::Every(3))],
                &[Window(7), Iterations(2)],
                &[Window(12), Tolerance(1e-11)],
                &[Window(9), Rule(StopRule::LargestChange), Kept(Keep::Ends)],
            ] {
                contender.assert_same(world, settings, &grid(4.0, 41), &vec![0.0, 0.5]);
            }
        }
    });
}

#[test]
fn a_window_is_shared_out_among_all_ranks() {
    on_ranks(&[3], |world| {
        let parareal = &contenders(&Rhs::smooth())[0];
        for settings in [&[Window(6)][..], &[Window(6), Rule(StopRule::SumOfJumps)]] {
            let [run, _] = starts(&vec![0.5]);
            let solution = (parareal.spread)(world, settings, &grid(18.0, 18), run, None).unwrap();
            let own = [1, 2, 7, 8, 13, 14].map(|point| f64::from(point + 2 * world.rank()));
            assert!(solution.local_times().ends_with(&own));
        }
    });
}

#[test]
fn recovery_has_the_bits_of_solve() {
    on_ranks(&[2, 5], |world| {
        static FAILURES: AtomicUsize = AtomicUsize::new(0);
        let step = |steps| RungeKutta::new(Heun, Rhs::smooth()).steps(steps).boxed();
        let mut sound = step(1);
        let coarse = from_fn(move |t0: f64, t1: f64, u: &mut Vector| {
            if (t0..t1).contains(&1.33) || (2.5..3.2).contains(&t0) {
                FAILURES.fetch_add(1, Relaxed);
                return Err("too long".into());
            }
            Ok(sound.propagate(t0, t1, u)?)
        });
        let (coarse, mgrit) = (coarse.boxed(), Mgrit::new(step(1)).coarsening(2));
        for contender in [
            Contender::new("Parareal", Parareal::new(coarse.clone(), step(8))),
            Contender::new("Mgrit", mgrit.coarse(coarse)),
        ] {
            for settings in [
                &[][..],
                &[Window(10), Kept(Keep::Every(4))],
                &[Rule(StopRule::LargestChange), Kept(Keep::Ends)],
                &[Iterations(2)],
            ] {
                contender.assert_same(world, settings, &grid(4.0, 41), &vec![0.0, 0.5]);
            }
        }
        assert!(FAILURES.load(Relaxed) > 0);
    });
}

#[test]
#[cfg(feature = "serde")]
fn a_checkpoint_from_threads_resumes_on_ranks_with_the_bits_of_an_unbroken_run() {
    on_ranks(&[3], |world| {
        let (grid, settings) = (grid(3.0, 30), [Window(6), Rule(StopRule::SumOfJumps)]);
        for contender in contenders(&Rhs::smooth()) {
            let whole = (contender.local)(&settings, &grid, Run::new(vec![0.5])).unwrap();
            let time = grid.points().nth(12).unwrap();
            let at = whole.times().iter().position(|&t| t == time).unwrap();
            let checkpoint = paratime::Checkpoint::new(12, time, &whole.states()[at]).unwrap();
            let run = Run::from_checkpoint(vec![0.5], &checkpoint).unwrap();
            let resumed = (contender.spread)(world, &settings, &grid, run, None).unwrap();
            assert_eq!(
                resumed.gather(world).unwrap().states()[1..],
                whole.states()[at..]
            );
        }
    });
}

#[test]
fn a_stop_by_an_event_has_the_bits_of_solve() {
    on_ranks(&[2, 5], |world| {
        let coarse = RungeKutta::new(Heun, Rhs::smooth()).boxed();
        let stop = |_: f64, _: &mut Vector| ControlFlow::Break(());
        let fine = (Ivp::new(Rhs::smooth()).on_crossing(|t, _| t - 2.345, stop)).boxed();
        let (grid, u0) = (grid(4.0, 41), vec![0.0, 0.5]);
        let parareal = Parareal::new(coarse.clone(), fine.clone());
        let solution = parareal.solve_distributed(world, &grid, u0.clone());
        assert_eq!(solution.unwrap().stop_time(), Some(2.345));
        for contender in [
            Contender::new("Parareal", parareal),
            Contender::new("Mgrit", Mgrit::new(fine).coarsening(3).coarse(coarse)),
        ] {
            for settings in [&[][..], &[Window(10), Kept(Keep::Every(4))]] {
                contender.assert_same(world, settings, &grid, &u0);
            }
        }
    });
}
