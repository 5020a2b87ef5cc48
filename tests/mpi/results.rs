//! Ranks give the bits that threads give.

use paratime::models::ForcedBurgers;
use paratime::mpi::topology::Color;
use paratime::mpi::traits::{Communicator, Destination, Source};
use paratime::prelude::*;

use crate::cases::Setting::*;
use crate::cases::{POOLS, Rhs, Vector, digest, distance, grid, refused};
use crate::contenders::{Contender, contenders, starts};
use crate::on_ranks;

#[test]
fn every_driver_has_the_bits_of_solve_on_any_ranks_and_threads() {
    on_ranks(&[1, 2, 3, 4, 7], |world| {
        for contender in contenders(&Rhs::smooth()) {
            for slices in [1, 3, 10, 37] {
                contender.assert_same(
                    world,
                    &[],
                    &grid(0.1 * slices as f64, slices),
                    &vec![0.0, 0.5],
                );
            }
            for settings in [
                &[Rule(StopRule::LargestChange), Tolerance(1e-6)][..],
                &[Rule(StopRule::SumOfJumps), Kept(Keep::Every(4))],
                &[Iterations(0)],
                &[Iterations(2), Kept(Keep::Ends)],
                &[Tolerance(1e-13), MaxIterations(2)],
                &[
                    Tolerance(1e-13),
                    MaxIterations(2),
                    Rule(StopRule::LargestChange),
                ],
            ] {
                contender.assert_same(world, settings, &grid(-0.5, 17), &vec![0.1]);
            }
            contender.assert_same(world, &[], &grid(0.0, 5), &vec![0.1]);
        }
    });
}

#[test]
fn the_semi_lagrangian_history_crosses_ranks() {
    on_ranks(&[1, 2, 3, 4, 7], |world| {
        let model = ForcedBurgers::standing_waves(64, 0.01).unwrap();
        let fine = Imex::new(Ars222, model.split()).steps(20).boxed();
        let coarse = model.semi_lagrangian().boxed();
        assert!(coarse.profile().unwrap().uses_history);
        let contender = Contender::new("semi-Lagrangian", Parareal::new(coarse, fine));
        for settings in [
            [Iterations(2)],
            [Tolerance(1e-4)],
            [Rule(StopRule::LargestChange)],
        ] {
            contender.assert_same(world, &settings, &grid(0.1, 10), &model.initial_value());
        }
    });
}

#[test]
fn lanes_run_on_each_rank() {
    on_ranks(&[3], |world| {
        let step = RungeKutta::new(Rk4, paratime::models::Lorenz);
        let driver = Parareal::new(step.clone(), step.steps(80)).tolerance(1e-8);
        let (grid, u0) = (grid(10.0, 180), [5.0, -5.0, 20.0]);
        let spread = driver.solve_distributed(world, &grid, u0).unwrap();
        assert_eq!(spread.iterations(), 13);
        assert_eq!(
            spread.gather(world).unwrap().states(),
            driver.solve(&grid, u0).unwrap().states()
        );
    });
}

#[test]
fn a_tuple_of_points_travels_with_its_constraint() {
    type Swarm = (Vec<[f64; 3]>, f64);
    on_ranks(&[3], |world| {
        // The points shrink at a rate that a constraint sets to 1, so they end on u₀ / e.
        let f = |_: f64, (points, rate): &Swarm, du: &mut Swarm| {
            du.0.set_combination((-rate, points), []);
            du.1 = rate - 1.0;
        };
        let mass = Mass::from_entries(7, (0..6).map(|i| (i, i, 1.0))).unwrap();
        let step = Dirk::new(Sdirk4, Newton::new(f).mass(mass));
        let driver = Parareal::new(step.clone(), step.steps(8));
        let (grid, u0) = (grid(1.0, 7), (vec![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]], 0.0));
        let spread = driver.solve_distributed(world, &grid, u0.clone()).unwrap();
        assert!((spread.end().0[1][2] - 6.0 * (-1.0_f64).exp()).abs() < 1e-7);
        assert_eq!(
            spread.gather(world).unwrap().states(),
            driver.solve(&grid, u0).unwrap().states()
        );
    });
}

#[test]
fn states_of_many_megabytes_travel() {
    on_ranks(&[3], |world| {
        let decay = Rhs::new(|_, u, du| {
            du.set_combination((-1.0, u), []);
            Ok(())
        });
        // 18 MB go in two pieces.
        let u0: Vector = (0..2_250_000).map(f64::from).collect();
        let (grid, settings) = (grid(1.0, 4), [Iterations(2)]);
        for contender in contenders(&decay)
            .iter()
            .filter(|contender| !matches!(contender.name, "PredictorCorrector" | "ParaDiag"))
        {
            let expected =
                (contender.local)(&settings, &grid, Run::new(vec![u0[u0.len() - 1]])).unwrap();
            for run in starts(&u0) {
                let found = (contender.spread)(world, &settings, &grid, run, None).unwrap();
                assert_eq!(
                    found.end().last(),
                    expected.end().last(),
                    "{}",
                    contender.name
                );
            }
        }
    });
}

#[test]
fn each_rank_holds_and_observes_its_own_slices_and_a_root_gathers_them() {
    on_ranks(&[3], |world| {
        let (grid, rank) = (grid(10.0, 10), world.rank() as usize);
        let parareal = &contenders(&Rhs::after(|_| Ok(0.0)))[0];
        for run in starts(&vec![0.0]) {
            let mut seen = Vec::new();
            let mut observer = |event: Event<'_, Vector>| {
                if let Event::Finished { time, .. } = event {
                    seen.push(time);
                }
                ControlFlow::Continue(())
            };
            let solution = (parareal.spread)(world, &[], &grid, run, Some(&mut observer)).unwrap();
            let own = [
                &[0.0, 1.0, 2.0, 3.0, 4.0][..],
                &[5.0, 6.0, 7.0],
                &[8.0, 9.0, 10.0],
            ][rank];
            assert_eq!(solution.local_times(), own);
            assert_eq!(solution.local_states().len(), own.len());
            assert_eq!(seen, own[usize::from(rank == 0)..]);

            let whole = solution.gather(world).unwrap();
            assert_eq!(
                (
                    solution.finished_slices(),
                    solution.changes(),
                    solution.work(),
                    solution.stop_reason()
                ),
                (10, whole.changes(), whole.work(), whole.stop_reason())
            );
            let at_root = solution.gather_to(world, 1).unwrap();
            assert_eq!(
                at_root.map(|found| digest(&Ok(found))),
                (rank == 1).then(|| digest(&Ok(whole)))
            );
            assert_eq!(refused(&solution.gather_to(world, 3).unwrap_err()), "root");
        }
    });
}

#[test]
fn a_run_starts_from_a_guess_or_a_broken_run() {
    on_ranks(&[3], |world| {
        let (grid, u0) = (grid(2.0, 18), vec![0.2]);
        for contender in contenders(&Rhs::smooth()) {
            let guess = || Run::from_guess(u0.clone(), vec![vec![0.3]; 18]).pool(&POOLS[0]);
            let found = (contender.spread)(world, &[], &grid, guess(), None).unwrap();
            assert_eq!(
                found.end(),
                (contender.local)(&[], &grid, guess()).unwrap().end()
            );

            let settings = [Tolerance(1e-13), MaxIterations(2)];
            let broken = (contender.spread)(world, &settings, &grid, Run::new(u0.clone()), None)
                .unwrap_err();
            let resume = Run::resume(broken.finished().gather(world).unwrap());
            let resumed = (contender.spread)(world, &[], &grid, resume, None).unwrap();
            assert!(
                distance(resumed.end(), found.end()) < 1e-7,
                "{}",
                contender.name
            );
            assert_eq!(
                resumed.gather(world).unwrap().times(),
                found.gather(world).unwrap().times()
            );
        }
    });
}

#[test]
fn a_run_resumes_on_more_ranks_than_it_has_slices_left() {
    on_ranks(&[4], |world| {
        for contender in contenders(&Rhs::smooth()) {
            let part = (contender.local)(&[], &grid(0.75, 6), Run::new(vec![0.2])).unwrap();
            for slices in [8, 23] {
                let (grid, resume) = (grid(0.125 * slices as f64, slices), || {
                    Run::resume(part.clone()).pool(&POOLS[0])
                });
                let found = (contender.spread)(world, &[], &grid, resume(), None).unwrap();
                let expected = (contender.local)(&[], &grid, resume()).unwrap();
                assert_eq!(found.gather(world).unwrap().states(), expected.states());
            }
        }
    });
}

#[test]
fn the_users_own_messages_are_left_alone() {
    on_ranks(&[2], |world| {
        let other = world.process_at_rank(1 - world.rank());
        let tags = [0, 1, 2, 3];
        paratime::mpi::request::scope(|scope| {
            let sends = tags
                .each_ref()
                .map(|tag| other.immediate_send_with_tag(scope, tag, *tag));
            for contender in contenders(&Rhs::smooth()) {
                contender.assert_same(world, &[], &grid(1.0, 8), &vec![0.5]);
            }
            assert_eq!(tags.map(|_| other.receive::<i32>().0), tags);
            sends
                .into_iter()
                .for_each(|send| send.wait_without_status());
        });
        assert!(world.any_process().immediate_probe().is_none());
    });
}

#[test]
fn memory_per_rank_falls_in_proportion_to_the_ranks() {
    on_ranks(&[4], |world| {
        let decay = Rhs::new(|_, u, du| {
            du.set_combination((-1.0, u), []);
            Ok(())
        });
        // Only allocations on this thread are counted, so the run must not have another.
        (paratime::rayon::ThreadPoolBuilder::new()
            .num_threads(1)
            .build_global())
        .unwrap();
        let alone = world
            .split_by_color(Color::with_value(world.rank()))
            .unwrap();
        for contender in contenders(&decay)
            .iter()
            .filter(|contender| !matches!(contender.name, "PredictorCorrector" | "ParaDiag"))
        {
            let [whole, part] = [&alone, world].map(|ranks| {
                let run = Run::new(vec![1.0; 500]);
                let solve = || {
                    drop(
                        (contender.spread)(ranks, &[Iterations(2)], &grid(1.0, 1024), run, None)
                            .unwrap(),
                    )
                };
                allocation_counter::measure(solve).bytes_max as f64
            });
            assert!(part < 0.3 * whole, "{}: {part} of {whole}", contender.name);
        }
    });
}
