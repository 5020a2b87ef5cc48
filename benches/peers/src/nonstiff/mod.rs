//! Problems that are not stiff: our parallel methods against serial ones, ours and the peers'.
//!
//! Errors are in the 2-norm at the end. Every solver is built inside the clock, and stops by its own
//! rule. Only Parareal has more than one thread.

mod bodies;
mod contenders;
mod peers;
mod problems;

pub use bodies::bodies;
use paratime::prelude::*;
use problems::{Field, Problem};

use crate::common::Plot;
use crate::contest::{Series, race};
use crate::measure::{Outcome, pool};

/// `Dop853` and Picard sweeps on one problem.
struct Ours {
    dop853: Series<'static>,
    adaptive_dop853: Series<'static>,
    picard: [Series<'static>; 10],
    adaptive_picard: Series<'static>,
}

impl Ours {
    fn new<F: Field<N>, const N: usize>(problem: Problem<F, N>) -> Self {
        Self {
            dop853: problem.equal_steps("Dop853", Dop853),
            adaptive_dop853: problem.adaptive("Dop853", Dop853),
            picard: problem.picard(),
            adaptive_picard: problem.adaptive_picard(Lanes::Widest),
        }
    }

    fn race_like_against_like(&self, error: f64) -> Outcome {
        let (equal, adaptive) = ([&self.dop853], [&self.adaptive_dop853]);
        race("equal steps: Dop853 / Picard", equal, &self.picard, error)?;
        race(
            "the same, sweeping to round-off",
            equal,
            &self.picard[..1],
            error,
        )?;
        race(
            "adaptive: Dop853 / Picard",
            adaptive,
            [&self.adaptive_picard],
            error,
        )
    }
}

/// All comparisons at each error, and Parareal at the first.
fn against_all<F: Field<N>, const N: usize>(problem: Problem<F, N>, errors: [f64; 2]) -> Outcome {
    let (ours, peers) = (Ours::new(problem), problem.peers());
    let others = [problem.equal_steps("Rk8", Rk8)];
    let serial = || (peers.iter().chain(&others)).chain([&ours.adaptive_dop853, &ours.dop853]);
    let picard = || ours.picard.iter().chain([&ours.adaptive_picard]);
    for error in errors {
        race(
            "the best serial solver / our best",
            serial(),
            picard(),
            error,
        )?;
        race(
            "adaptive: the faster peer / Picard",
            &peers,
            [&ours.adaptive_picard],
            error,
        )?;
        race(
            "adaptive: the faster peer / Dop853",
            &peers,
            [&ours.adaptive_dop853],
            error,
        )?;
        ours.race_like_against_like(error)?;
    }
    // A program that solves often enters its pool once.
    pool(2)?.install(|| {
        let error = errors[0];
        let (around_dop853, around_picard) = (
            problem.parareal_dop853(error),
            problem.parareal_picard(error),
        );
        race(
            "the best serial solver / Parareal on two threads",
            serial(),
            &around_dop853,
            error,
        )?;
        race(
            "Picard / Parareal around it on two threads",
            picard(),
            &around_picard,
            error,
        )
    })?;
    let title = format!("{}, one thread", problem.name);
    let plot = Plot::new(&title, "error at the end", "time (µs)");
    let plot = plot.log_x().log_y().x_range(1e-11..1e-3);
    let shown = [
        &ours.adaptive_dop853,
        &ours.dop853,
        &ours.adaptive_picard,
        &ours.picard[0],
    ];
    let plot = (peers.iter().chain(shown)).fold(plot, |plot, series| series.draw(plot));
    plot.save(&format!("peers_{}", problem.name.to_lowercase()))
}

pub fn lorenz() -> Outcome {
    problems::lorenz().race_rk4()?;
    against_all(problems::lorenz(), [1e-8, 1e-6])
}

pub fn kepler() -> Outcome {
    against_all(problems::kepler(), [1e-8, 1e-10])
}

pub fn smooth() -> Outcome {
    fn run<F: Field<N>, const N: usize>(problem: Problem<F, N>) -> Outcome {
        println!("  {}", problem.name);
        Ours::new(problem).race_like_against_like(1e-9)
    }
    run(problems::lotka_volterra()?)?;
    run(problems::rigid_body()?)?;
    run(problems::van_der_pol()?)
}

pub fn pleiades() -> Outcome {
    let problem = problems::pleiades();
    let dop853 = problem.adaptive("Dop853", Dop853);
    let [picard, scalar] = [Lanes::Widest, Lanes::Off].map(|lanes| problem.adaptive_picard(lanes));
    race("adaptive: Dop853 / Picard", [&dop853], [&picard], 1e-10)?;
    race("the same, without lanes", [&dop853], [&scalar], 1e-10)?;
    let peers = problem.peers();
    race(
        "adaptive: the faster peer / Dop853",
        &peers,
        [&dop853],
        1e-10,
    )?;
    race(
        "adaptive: the faster peer / Picard",
        &peers,
        [&picard],
        1e-10,
    )
}
