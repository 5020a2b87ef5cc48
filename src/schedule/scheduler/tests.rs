//! The scheduler on blocks of one slice, of which each sweep retires the first.

use super::*;

/// The work in the order in which it ran, with the block and its count of coarse phases.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Ran {
    Fine(usize, usize),
    Coarse(usize, usize),
}

struct Script {
    blocks: usize,
    /// The block after which tokens leave for another rank.
    last_here: Option<usize>,
    log: Vec<Ran>,
}

impl Phases for Script {
    /// Its slice, and the sweeps that have visited it.
    type Block = (usize, usize);
    /// The number of the sweep, of which 0 is the predictor.
    type Token = usize;

    fn fine(&mut self, &mut (slice, sweeps): &mut Self::Block) {
        self.log.push(Ran::Fine(slice, sweeps));
    }

    fn coarse(&mut self, (slice, sweeps): &mut Self::Block, cue: Cue<usize>) -> (usize, Status) {
        if let Cue::Token(sweep) = cue {
            assert_eq!(sweep, *sweeps, "tokens arrive in order");
        }
        self.log.push(Ran::Coarse(*slice, *sweeps));
        let status = Status {
            is_done: *sweeps > *slice,
            leads: *sweeps == *slice,
            has_fine_work: *sweeps <= *slice,
            route: match *slice + 1 {
                next if self.last_here == Some(*slice) => Route::NextRank(next),
                next if next < self.blocks => Route::NextBlock,
                _ => Route::Report,
            },
        };
        *sweeps += 1;
        (*sweeps - 1, status)
    }
}

/// Stops the run at the sweep that it holds.
struct StopAt(usize);

impl Reporter<Script> for StopAt {
    fn watches(&self) -> bool {
        false
    }

    fn block(&mut self, _: &mut (usize, usize)) -> bool {
        true
    }

    fn sweep(&mut self, sweep: usize) -> Decision {
        if sweep == self.0 {
            Decision::Stop
        } else {
            Decision::Continue
        }
    }
}

type Scripted = Scheduler<Script, StopAt, std::vec::IntoIter<(usize, (usize, usize))>>;

fn start(blocks: usize, is_lock_step: bool, stop: usize) -> (Scripted, Script) {
    let all: Vec<_> = (0..blocks).map(|slice| (slice, (slice, 0))).collect();
    let mut scheduler = Scheduler::new(all.into_iter(), StopAt(stop), is_lock_step);
    scheduler.accept(0, 0);
    let (last_here, log) = (None, Vec::new());
    (
        scheduler,
        Script {
            blocks,
            last_here,
            log,
        },
    )
}

/// Starts every task that is ready, and completes them in an order that `seed` picks. The first
/// fine phase of the block `stuck` never ends.
fn run(scheduler: &mut Scripted, script: &mut Script, mut seed: u64, stuck: Option<usize>) {
    let mut running = Vec::new();
    loop {
        while scheduler.has_task() {
            let done = scheduler.next_task().expect("a task").run(script);
            if !matches!(done, Done::Fine(id, _) if Some(id) == stuck) {
                running.push(done);
            }
        }
        assert!(scheduler.next_task().is_none());
        if running.is_empty() {
            return;
        }
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        scheduler.complete(running.swap_remove((seed >> 33) as usize % running.len()));
    }
}

fn fine_phases(script: &Script) -> Vec<usize> {
    let count = |slice| {
        script
            .log
            .iter()
            .filter(move |ran| matches!(ran, Ran::Fine(s, _) if *s == slice))
    };
    (0..script.blocks)
        .map(|slice| count(slice).count())
        .collect()
}

#[test]
fn in_any_order_each_phase_runs_once_and_after_those_that_it_needs() {
    for (seed, is_lock_step) in (0..100).zip([false, true].into_iter().cycle()) {
        let (mut scheduler, mut script) = start(5, is_lock_step, usize::MAX);
        run(&mut scheduler, &mut script, seed, None);
        assert_eq!(fine_phases(&script), [1, 2, 3, 4, 5]);
        assert!(scheduler.open.is_empty());
        let at = |ran| {
            script
                .log
                .iter()
                .position(|other| *other == ran)
                .expect("it ran")
        };
        for (slice, sweep) in (0..5).flat_map(|slice| (1..=slice + 1).map(move |k| (slice, k))) {
            let (fine, coarse) = (at(Ran::Fine(slice, sweep)), at(Ran::Coarse(slice, sweep)));
            assert!(at(Ran::Coarse(slice, sweep - 1)) < fine && fine < coarse);
            assert!(sweep > slice || at(Ran::Coarse(slice - 1, sweep)) < coarse);
            assert!(!is_lock_step || at(Ran::Coarse(4, sweep - 1)) < fine);
        }
    }
}

#[test]
fn blocks_run_ahead_of_a_stuck_one_by_their_distance_and_in_lock_step_not_at_all() {
    for (is_lock_step, expected) in [(false, [1, 2, 3, 4, 4, 3, 2, 1]), (true, [1; 8])] {
        let (mut scheduler, mut script) = start(8, is_lock_step, usize::MAX);
        run(&mut scheduler, &mut script, 7, Some(7));
        assert_eq!(fine_phases(&script), expected);
    }
}

#[test]
fn no_phase_starts_after_a_stop() {
    let (mut scheduler, mut script) = start(5, true, 2);
    run(&mut scheduler, &mut script, 3, None);
    assert_eq!(fine_phases(&script), [1, 2, 2, 2, 2]);
    scheduler.decide(Decision::Continue);
    assert!(scheduler.is_stopped() && !scheduler.has_task());
}

#[test]
fn a_block_waits_until_its_token_has_left_for_the_next_rank() {
    let (mut scheduler, mut script) = start(3, false, usize::MAX);
    script.last_here = Some(1);
    for sweep in 0..3 {
        run(&mut scheduler, &mut script, 1, None);
        assert!(!script.log.contains(&Ran::Coarse(1, sweep + 1)));
        assert_eq!(scheduler.take_outgoing(), Some((2, sweep)));
        // The ring brings it back to this rank's later block, which has room for one.
        assert!(scheduler.can_accept(2));
        scheduler.accept(2, sweep);
        assert!(!scheduler.can_accept(2));
    }
    run(&mut scheduler, &mut script, 1, None);
    assert_eq!(
        (fine_phases(&script), scheduler.take_outgoing()),
        (vec![1, 2, 3], None)
    );
}
