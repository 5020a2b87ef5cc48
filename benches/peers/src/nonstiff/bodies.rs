//! What a second thread gains across the nodes of a step, where f is costly.

use paratime::prelude::*;

use crate::measure::{Outcome, compare, median, pool};

const BODIES: usize = 200;

/// Softened gravity between equal masses. The state holds all positions, then all velocities.
#[expect(clippy::ptr_arg, reason = "the state is a `Vec`")]
fn gravity(_t: f64, u: &Vec<f64>, du: &mut Vec<f64>) {
    let ((positions, velocities), (rates, forces)) =
        (u.split_at(3 * BODIES), du.split_at_mut(3 * BODIES));
    rates.copy_from_slice(velocities);
    forces.fill(0.0);
    let (positions, forces) = (positions.as_chunks::<3>().0, forces.as_chunks_mut::<3>().0);
    for (i, here) in positions.iter().enumerate() {
        for (j, there) in positions[..i].iter().enumerate() {
            let gap = [0, 1, 2].map(|k| there[k] - here[k]);
            let square = gap.iter().map(|x| x * x).sum::<f64>() + 0.01;
            let pull = 1.0 / (BODIES as f64 * square * square.sqrt());
            for (k, gap) in gap.into_iter().enumerate() {
                forces[i][k] += pull * gap;
                forces[j][k] -= pull * gap;
            }
        }
    }
}

pub fn bodies() -> Outcome {
    let scatter = |i: usize| ((i * i) as f64).sin() * if i < 3 * BODIES { 1.0 } else { 0.3 };
    let start: Vec<f64> = (0..6 * BODIES).map(scatter).collect();
    let solve = |mut method: Picard<_, _>| {
        let mut u = start.clone();
        method.propagate(0.0, 0.5, &mut u).map(|()| u)
    };
    let shared = || solve(Picard::new(gravity, 8)?.steps(5));
    let alone = || solve(Picard::serial(gravity, 8)?.steps(5));
    let (one, two) = (pool(1)?, pool(2)?);
    if one.install(shared)? != two.install(shared)? {
        return Err("the results on one and two threads differ".into());
    }
    // The host's load changes, so the limit is measured next to each gain.
    let mut rounds = Vec::new();
    for _ in 0..3 {
        let pair = || {
            two.broadcast(|_| alone())
                .into_iter()
                .collect::<Result<Vec<_>, _>>()
        };
        let limit = 2.0 * compare(|| one.install(alone), pair)?.ratio;
        rounds.push([
            compare(|| one.install(shared), || two.install(shared))?.ratio,
            limit,
        ]);
    }
    let [gain, limit] = [0, 1].map(|index| median(rounds.iter().map(|round| round[index])));
    let share = median(rounds.iter().map(|[gain, limit]| gain / limit));
    println!("  Picard on 200 bodies, one thread / two: {gain:.2}");
    println!("  two independent solves at once gain {limit:.2}; the share of that is {share:.2}");
    Ok(())
}
