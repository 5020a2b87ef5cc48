//! The engine's bookkeeping, which whole runs show only in their cost or in an error's figures.

use std::ops::Range;
use std::sync::Arc;

use approx::assert_relative_eq;

use super::JumpNorm;
use super::recovery::NextStretch::{self, Parallel, Serial};
use super::recovery::{Cut, CutKind, Recovery};
use super::stop::Tally;
use crate::error::Error;
use crate::run::{Settings, StopMode, Summary};

type Pair = [f64; 2];

fn norm_with(change: impl FnOnce(&mut Settings<Pair>)) -> JumpNorm<Pair> {
    let mut settings = Settings::default();
    settings.tolerance.set_relative(0.25);
    change(&mut settings);
    JumpNorm::new(&settings, &[1.0; 2]).unwrap()
}

/// A user's norm, which must never see a state that is not finite.
fn sum_norm() -> JumpNorm<Pair> {
    norm_with(|settings| {
        settings.norm = Some(Arc::new(|u| {
            assert!(u.iter().all(|x| x.is_finite()));
            u[0].abs() + u[1].abs()
        }));
    })
}

#[test]
fn a_state_that_is_not_finite_is_far_away_in_a_users_norm() {
    let (mut norm, bad) = (sum_norm(), [1.0, f64::NAN]);
    assert_eq!(norm.compare(&[1.0, 2.0], &[0.0; 2]), (3.0, false));
    assert_eq!(norm.distance(&bad, &[0.0; 2]), f64::INFINITY);
    assert!(norm.size(&bad).is_nan());
}

#[test]
fn an_error_is_reported_in_the_units_of_its_tolerance() {
    let mut relative = norm_with(|_| {});
    let error = relative.error([&[8.0, 1.0], &[2.0, 1.0]], &[0.0; 2]);
    assert_eq!((error, relative.reported(error)), (3.0, 0.75));

    let mut each = norm_with(|settings| {
        settings.tolerance.set_relative(0.0);
        settings.tolerance.set_components(&[2.0, 5.0]);
    });
    let error = each.error([&[8.0, 1.0], &[2.0, 1.0]], &[0.0; 2]);
    assert_eq!((each.reported(error), each.whole_bound(8.0)), (3.0, 5.0));
    // No error passes for round-off under an absolute tolerance.
    assert_eq!(each.take_whole_error(), f64::INFINITY);
}

#[test]
fn an_early_jump_counts_against_the_early_size_of_a_growing_solution() {
    let (norm, mut tally) = (sum_norm(), Tally::default());
    for (size, jump) in [(1.0, 0.5), (100.0, 2.0), (10.0, 1.0)] {
        tally.reach(size, &norm);
        tally.add([0.0, jump, 0.0, 0.0]);
    }
    assert_eq!((tally.jumps, tally.gap, tally.size), (52.0, 1.0, 100.0));
}

#[test]
fn a_tolerance_widens_only_for_noise_and_only_as_far_as_round_off_could_be() {
    let u = [1.0, 0.0];
    // The second component is `noise` from `u` itself, and zero from any other start.
    let weights = |noise: f64| {
        let mut norm = norm_with(|settings| settings.tolerance.set_relative(1e-8));
        norm.allow_round_off(&u, |state| {
            *state = [4.0 * state[0], if *state == u { noise } else { 0.0 }];
            Ok(())
        });
        [[2.0, 0.0], [1.0, 1.0]].map(|other| norm.error([&u, &other], &u).recip())
    };
    let [large, small] = weights(1e-22);
    assert_relative_eq!(large, 1e-8, max_relative = 1e-9);
    assert!((1e-17..1e-15).contains(&small), "{small:e}");
    // A hundred samples of 1e-4 of the relative tolerance of the largest value.
    assert_relative_eq!(weights(1e-3)[1], 4e-10, max_relative = 1e-9);
}

fn cut(kind: CutKind, slices: Range<usize>, iteration: usize) -> Cut {
    Cut::new(kind, slices, iteration, Error::Cancelled)
}

#[test]
fn the_earliest_cut_counts_and_of_those_the_shortest() {
    let cuts = [5..6, 2..10, 2..4, 3..4].map(|slices| cut(CutKind::Provisional, slices, 1));
    assert_eq!(
        cuts.iter().min_by_key(|cut| cut.key()).unwrap().slices,
        2..4
    );
}

/// The stretches of a run over 64 slices, where `fault` says which parallel ones are cut.
fn stretches(mut fault: impl FnMut(&Range<usize>) -> Option<Cut>) -> Vec<NextStretch> {
    let (mut recovery, mut front, mut all) = (Recovery::new(0..64, 64, 1, true), 0, Vec::new());
    while front < 64 {
        recovery.iterations_counted(front, usize::MAX, StopMode::Fixed(usize::MAX));
        let next = recovery.next(front, usize::MAX, false);
        let (cut, end) = match &next {
            Parallel(slices) => (fault(slices), slices.end),
            Serial(slices) => (None, slices.end),
        };
        front = if cut.is_some() { front } else { end };
        recovery.learn(&next, front, &Summary::default(), cut.as_ref());
        all.push(next);
    }
    all
}

#[test]
fn one_failure_costs_one_serial_step() {
    let fault = |slices: &Range<usize>| {
        slices
            .contains(&20)
            .then(|| cut(CutKind::Provisional, 20..21, 1))
    };
    let expected = [
        Parallel(0..64),
        Parallel(0..20),
        Serial(20..21),
        Parallel(21..64),
    ];
    assert_eq!(stretches(fault), expected);
}

#[test]
fn serial_steps_in_a_row_come_in_runs_that_grow_by_half() {
    let all =
        stretches(|slices| Some(cut(CutKind::Provisional, slices.start..slices.start + 1, 1)));
    let runs = all.iter().filter_map(|stretch| match stretch {
        Serial(slices) => Some(slices.len()),
        Parallel(_) => None,
    });
    assert_eq!(
        runs.collect::<Vec<_>>(),
        [1, 1, 1, 1, 2, 3, 4, 6, 9, 14, 21, 1]
    );
}

#[test]
fn stretches_halve_until_they_converge_and_double_once_the_waste_is_made_up() {
    // Only stretches of up to 8 slices converge at first. The last cut wastes 2 × 16 solves.
    let all = stretches(|slices| {
        (slices.start == 0 && slices.len() > 8)
            .then(|| cut(CutKind::Provisional, slices.clone(), 2))
    });
    let expected = [
        0..64,
        0..32,
        0..16,
        0..8,
        8..16,
        16..24,
        24..32,
        32..48,
        48..64,
    ];
    assert_eq!(all, expected.map(Parallel));
}

#[test]
fn probes_for_round_off_become_rarer() {
    let mut recovery = Recovery::new(0..64, 64, 1, true);
    let probes = [3, 10, 20].map(|front| {
        let cut = cut(CutKind::RoundOff, front..64, 1);
        recovery.learn(&Parallel(front..64), front, &Summary::default(), Some(&cut));
        recovery.probe_from
    });
    assert_eq!(probes, [4, 14, 36]);
}
