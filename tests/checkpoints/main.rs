//! Checkpoints: their stored form, and runs that resume from them.

// The suite for all drivers uses the rest.
#[allow(dead_code)]
#[path = "../drivers/cases.rs"]
mod cases;

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use paratime::Checkpoint;
use paratime::prelude::*;

use crate::cases::Setting::{self, *};
use crate::cases::{POOLS, Rhs, Vector, distance, drivers, grid, refused};

const U0: [f64; 2] = [0.0, 0.5];
/// Written from the documented form by a separate program, and never to be changed.
const VERSION_1: &str = include_str!("checkpoint-1.json");

fn read(text: &str) -> Result<Checkpoint, String> {
    serde_json::from_str(text).map_err(|error| error.to_string())
}

fn resume(text: &str) -> Run<'static, Vector> {
    Run::from_checkpoint(U0.to_vec(), &read(text).unwrap()).unwrap()
}

#[test]
fn version_1_is_read_and_written_to_the_bit() {
    let state = vec![0.1 + 0.2, -5e-324];
    let checkpoint = Checkpoint::new(3, 0.75, &state).unwrap();
    assert_eq!(
        serde_json::to_string(&checkpoint).unwrap(),
        VERSION_1.trim()
    );
    let stored = read(VERSION_1).unwrap();
    assert_eq!((stored.finished_slices(), stored.time()), (3, 0.75));
    let solution = drivers(&Rhs::smooth())[0]
        .run(&[], &grid(1.0, 4), resume(VERSION_1))
        .unwrap();
    assert_eq!(solution.times(), [0.0, 0.75, 1.0]);
    assert_eq!(solution.states()[..2], [U0.to_vec(), state]);
}

#[test]
fn a_damaged_checkpoint_is_refused() {
    let text = VERSION_1.trim();
    for cut in 0..text.len() {
        assert!(read(&text[..cut]).is_err());
    }
    for (old, new, words) in [
        (
            "\"version\":1,",
            "\"version\":2,\"other\":[],",
            "checkpoint version = 2",
        ),
        ("slices\":3", "slices\":4", "damaged"),
        ("[4", "[3", "damaged"),
    ] {
        assert!(read(&text.replace(old, new)).unwrap_err().contains(words));
    }
    // These have the checksum of their numbers.
    for (slices, time, number, words) in [
        (u64::MAX, 0.5, 1.0, "limit"),
        (0, 0.5, 1.0, "at least 1"),
        (1, f64::NAN, 1.0, "finite"),
        (1, 0.5, f64::INFINITY, "finite"),
    ] {
        let [time, number] = [time, number].map(f64::to_bits);
        let bytes = [1, slices, time, number]
            .into_iter()
            .flat_map(u64::to_le_bytes);
        let checksum = bytes.fold(14_695_981_039_346_656_037_u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(1_099_511_628_211)
        });
        let text = serde_json::json!({"version": 1, "finished_slices": slices, "time": time, "state": [number], "checksum": checksum});
        assert!(read(&text.to_string()).unwrap_err().contains(words));
    }
}

#[test]
fn a_grid_or_a_state_that_does_not_fit_is_refused() {
    let short = TimeGrid::from_points(vec![0.0, 0.75]).unwrap();
    for case in drivers(&Rhs::after(|_| panic!("f is not needed"))) {
        for grid in [&grid(1.0, 5), &short] {
            let failure = case.run(&[], grid, resume(VERSION_1)).unwrap_err();
            assert_eq!(refused(failure.error()), "time");
            assert_eq!(failure.finished().states(), [U0]);
        }
    }
    let checkpoint = read(VERSION_1).unwrap();
    let longer = Run::from_checkpoint([0.0; 3], &checkpoint).unwrap_err();
    assert!(matches!(
        longer,
        Error::DimensionMismatch {
            expected: 3,
            found: 2,
            ..
        }
    ));
    assert_eq!(
        refused(&Run::from_checkpoint([0.0_f32; 2], &checkpoint).unwrap_err()),
        "state"
    );
    assert!(Run::from_checkpoint([0.0, f64::NAN], &checkpoint).is_err());
    assert!(Checkpoint::new(1, 0.5, &f64::NAN).is_err());
}

const IN_LOCK_STEP: [Setting; 2] = [Window(8), Rule(StopRule::SumOfJumps)];

/// The process that is killed: it prints a checkpoint after 16 slices, and then hangs.
fn run_until_killed(case: usize, settings: &[Setting]) {
    let run = Run::new(U0.to_vec()).pool(&POOLS[1]);
    let outcome =
        drivers(&Rhs::smooth())[case].watch(settings, &grid(4.0, 40), run, &mut |event| {
            if let Event::Finished {
                slice: 15,
                time,
                state,
                ..
            } = event
            {
                let checkpoint = Checkpoint::new(16, time, state).unwrap();
                println!("\n{}", serde_json::to_string(&checkpoint).unwrap());
                std::thread::sleep(std::time::Duration::from_secs(60));
            }
            ControlFlow::Continue(())
        });
    panic!("not killed: {outcome:?}");
}

#[test]
fn a_killed_process_is_resumed_on_other_threads() {
    let settings = |run: usize| {
        if run.is_multiple_of(2) {
            &IN_LOCK_STEP[..]
        } else {
            &[]
        }
    };
    if let Ok(run) = std::env::var("PARATIME_KILLED_RUN") {
        let run: usize = run.parse().unwrap();
        return run_until_killed(run / 2, settings(run));
    }
    let (cases, grid) = (drivers(&Rhs::smooth()), grid(4.0, 40));
    for run in 0..2 * cases.len() {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args([
                "--exact",
                "--nocapture",
                std::thread::current().name().unwrap(),
            ])
            .env("PARATIME_KILLED_RUN", run.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let stored = lines.map(Result::unwrap).find(|line| line.starts_with('{'));
        child.kill().unwrap();
        assert!(!child.wait().unwrap().success());

        let (case, settings, stored) = (&cases[run / 2], settings(run), stored.unwrap());
        let whole = case.solve(settings, &grid, &U0).unwrap();
        let [one, eight] = [0, 3].map(|pool| {
            case.run(settings, &grid, resume(&stored).pool(&POOLS[pool]))
                .unwrap()
        });
        assert_eq!(one.states(), eight.states());
        assert!(distance(one.end(), whole.end()) < 1e-7, "{}", case.name);
        assert!(
            settings.is_empty() || whole.states().ends_with(&one.states()[1..]),
            "{}",
            case.name
        );
    }
}
