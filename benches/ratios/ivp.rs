//! `Ivp` against the fastest method chosen by hand, on problems of the IVP test set (Mazzia and
//! Magherini 2008). Every contender is built inside the clock.

use std::hint::black_box;

use paratime::models::{Arenstorf, Hires, Robertson, VanDerPol};
use paratime::prelude::*;

use crate::measure::{Outcome, compare, seconds};

pub fn run() -> Outcome {
    let oregonator = |_: f64, &[x, y, z]: &[f64; 3], du: &mut [f64; 3]| {
        *du = [
            77.27 * (y + x * (1.0 - 8.375e-6 * x - y)),
            (z - (1.0 + x) * y) / 77.27,
            0.161 * (x - z),
        ];
    };
    let e5 = |_: f64, u: &[f64; 4], du: &mut [f64; 4]| {
        let (a, b) = (7.89e-10 * u[0], 1.1e7 * u[0] * u[2]);
        let (c, d) = (1.13e3 * u[3], 1.13e9 * u[1] * u[2]);
        *du = [-a - b, a - d, (a - d) - (b - c), b - c];
    };
    let pleiades_start = [
        [3.0, 3.0, -1.0, -3.0, 2.0, -2.0, 2.0],
        [3.0, -3.0, 2.0, 0.0, 0.0, -4.0, 4.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.75, -1.5],
        [0.0, 0.0, 0.0, -1.25, 1.0, 0.0, 0.0],
    ];
    for relative in [1e-4, 1e-7, 1e-10] {
        let like = |share: f64| [share * relative, relative];
        race(
            "HIRES",
            Newton::new(Hires),
            321.8122,
            Hires.initial_value(),
            like(1e-4),
        )?;
        race(
            "Robertson",
            Newton::new(Robertson),
            1e11,
            Robertson.initial_value(),
            like(1e-10),
        )?;
        race(
            "van der Pol",
            Newton::new(VanDerPol::new(1000.0)),
            2000.0,
            [2.0, 0.0],
            like(1.0),
        )?;
        race(
            "Oregonator",
            Newton::new(oregonator),
            360.0,
            [1.0, 2.0, 3.0],
            like(1.0),
        )?;
        race(
            "E5",
            Newton::new(e5),
            1e13,
            [1.76e-3, 0.0, 0.0, 0.0],
            [1.1e-24, relative],
        )?;
        let start = [0.0, 1.0].repeat(200);
        race(
            "Medical Akzo Nobel",
            Newton::new(medical_akzo_nobel).banded(2, 2),
            20.0,
            start,
            like(1.0),
        )?;
        race(
            "Pleiades",
            Newton::new(pleiades),
            3.0,
            pleiades_start,
            like(1.0),
        )?;
        race(
            "Arenstorf",
            Newton::new(Arenstorf),
            Arenstorf::PERIOD,
            Arenstorf.initial_value(),
            like(1.0),
        )?;
    }
    Ok(())
}

fn race<P, S>(name: &str, problem: P, end: f64, u0: S, [absolute, relative]: [f64; 2]) -> Outcome
where
    P: Implicit<S> + Clone + Send,
    S: State + Send + Sync,
{
    macro_rules! solve {
        ($method:expr) => {{
            let method = $method.tolerance(absolute).relative_tolerance(relative);
            method
                .max_steps(50_000)
                .propagate(0.0, end, &mut black_box(u0.clone()))
        }};
    }
    let by_hand = |nodes: usize| match nodes {
        0 => solve!(AdaptiveRungeKutta::new(Dop853, problem.clone())),
        _ => solve!(AdaptiveRadau::new(problem.clone(), nodes)?),
    };
    let able = [0, 3, 5, 7]
        .into_iter()
        .filter_map(|nodes| Some((seconds(|| by_hand(nodes)).ok()?, nodes)));
    let (_, best) = able
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .ok_or("no method solves it")?;
    let rival = if best == 0 {
        "Dop853".to_owned()
    } else {
        format!("Radau with {best} nodes")
    };
    compare(|| solve!(Ivp::new(problem.clone())), || by_hand(best))?
        .report(&format!("{name} at {relative:e}: Ivp / {rival}"));
    Ok(())
}

/// Rows of x, y and their velocities, for seven stars of masses 1 to 7.
fn pleiades(_: f64, [x, y, vx, vy]: &[[f64; 7]; 4], du: &mut [[f64; 7]; 4]) {
    *du = [*vx, *vy, [0.0; 7], [0.0; 7]];
    for i in 0..7 {
        for j in (0..7).filter(|&j| j != i) {
            let (dx, dy) = (x[j] - x[i], y[j] - y[i]);
            let square = dx * dx + dy * dy;
            let pull = (j + 1) as f64 / (square * square.sqrt());
            du[2][i] += pull * dx;
            du[3][i] += pull * dy;
        }
    }
}

/// Antibodies and tissue take turns along 200 points. The supply ends at t = 5.
#[allow(clippy::ptr_arg, reason = "the state is a Vec")]
fn medical_akzo_nobel(t: f64, u: &Vec<f64>, du: &mut Vec<f64>) {
    let (points, spacing) = (u.len() / 2, 2.0 / u.len() as f64);
    for j in 0..points {
        let depth = (j + 1) as f64 * spacing - 1.0;
        let (drift, diffusion) = (depth.powi(3) / 8.0, depth.powi(4) / 16.0);
        let left = if j > 0 {
            u[2 * j - 2]
        } else {
            2.0 * f64::from(t <= 5.0)
        };
        let (here, right) = (u[2 * j], u[(2 * j + 2).min(u.len() - 2)]);
        let reaction = 100.0 * here * u[2 * j + 1];
        du[2 * j] = drift * (right - left) / (2.0 * spacing)
            + diffusion * (left - 2.0 * here + right) / (spacing * spacing)
            - reaction;
        du[2 * j + 1] = -reaction;
    }
}
