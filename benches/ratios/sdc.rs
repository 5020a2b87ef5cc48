//! SDC against hand-written loops and across nodes, and Parareal/SDC.

mod hybrid;

use std::hint::black_box;

use paratime::models::{Fisher, Heat, VanDerPol};
use paratime::prelude::*;

use crate::measure::{Outcome, compare, pool, report};

const STEP: f64 = 0.01;
const SWEEPS: usize = 5;

pub fn run() -> Outcome {
    van_der_pol()?;
    heat()?;
    a_million_unknowns()?;
    across_nodes()?;
    hybrid::run()
}

fn advanced<S: Clone>(method: &mut impl Propagator<S>, end: f64, u0: &S) -> Result<S, Error> {
    let mut u = black_box(u0.clone());
    method.propagate(0.0, end, &mut u).map(|()| u)
}

fn require_agreement<S: State>(ours: &S, theirs: &S) -> Outcome {
    match ours.max_distance(theirs, &mut ours.clone()) {
        ..1e-10 => Ok(()),
        distance => Err(format!("the contenders differ by {distance:e}").into()),
    }
}

fn lu_sdc<P: Implicit<S>, S: State>(problem: P) -> Outcome<Sdc<ImplicitSweeper<P, S>, S>> {
    let rule = Collocation::new(Nodes::RadauRight, 3)?;
    let sweeper = ImplicitSweeper::serial(problem, rule, QDelta::Lu)?;
    Ok(Sdc::new(sweeper).step_size(STEP).sweeps(SWEEPS))
}

/// h Q_Δ and h (Q − Q_Δ) of [`lu_sdc`].
fn lu_matrices() -> Outcome<[[[f64; 3]; 3]; 2]> {
    let rule = Collocation::new(Nodes::RadauRight, 3)?;
    let lower = QDelta::Lu.matrix(&rule)?;
    let rest = rule.q() - &lower;
    Ok([lower, rest].map(|q| [0, 1, 2].map(|m| [0, 1, 2].map(|j| STEP * q[(m, j)]))))
}

fn van_der_pol() -> Outcome {
    const MU: f64 = 5.0;
    const STEPS: usize = 1000;
    let model = VanDerPol::new(MU);
    let mut sdc = lu_sdc(Newton::new(model).jacobian(
        |_t, &[x, y]: &[f64; 2], j: &mut Jacobian| {
            j[(0, 1)] = 1.0;
            j[(1, 0)] = -2.0 * MU * x * y - 1.0;
            j[(1, 1)] = MU * (1.0 - x * x);
        },
    ))?;
    let [lower, rest] = lu_matrices()?;
    let f = |[x, y]: [f64; 2]| [y, MU * (1.0 - x * x) * y - x];
    let by_hand = || -> Result<[f64; 2], Error> {
        let mut u = black_box(model.initial_value());
        for _ in 0..STEPS {
            let (mut values, mut slopes) = ([u; 3], [f(u); 3]);
            for _ in 0..SWEEPS {
                let old = slopes;
                for m in 0..3 {
                    let b = [0, 1].map(|i| {
                        let known = (0..3).fold(u[i], |sum, j| sum + rest[m][j] * old[j][i]);
                        (0..m).fold(known, |sum, j| sum + lower[m][j] * slopes[j][i])
                    });
                    let (h, v, slope) = (lower[m][m], &mut values[m], &mut slopes[m]);
                    for _ in 0..50 {
                        let r = [0, 1].map(|i| b[i] - v[i] + h * slope[i]);
                        if r[0].abs().max(r[1].abs()) < 1e-14 {
                            break;
                        }
                        let c = h * (2.0 * MU * v[0] * v[1] + 1.0);
                        let d = 1.0 - h * MU * (1.0 - v[0] * v[0]);
                        let scale = 1.0 / (d + h * c);
                        *v = [
                            v[0] + (d * r[0] + h * r[1]) * scale,
                            v[1] + (r[1] - c * r[0]) * scale,
                        ];
                        *slope = f(*v);
                    }
                }
            }
            u = values[2];
        }
        Ok(u)
    };
    let mut ours = || advanced(&mut sdc, STEP * STEPS as f64, &model.initial_value());
    require_agreement(&ours()?, &by_hand()?)?;
    compare(ours, by_hand)?.report("van der Pol, 1,000 SDC steps / hand-written loop");
    Ok(())
}

fn heat() -> Outcome {
    const POINTS: usize = 1023;
    const STEPS: usize = 10;
    const DIFFUSIVITY: f64 = 0.1;
    let end = STEP * STEPS as f64;
    let banded = |points| -> Outcome<_> {
        let model = Heat::new(points, DIFFUSIVITY)?;
        let u0 = model.initial_value();
        Ok((lu_sdc(Newton::new(model).banded(1, 1).linear())?, u0))
    };
    let (mut sdc, u0) = banded(POINTS)?;

    let [lower, rest] = lu_matrices()?;
    let coupling = DIFFUSIVITY * ((POINTS + 1) as f64).powi(2);
    // Per node, the reciprocal pivots and the multipliers of the Thomas algorithm.
    let factors = [0, 1, 2].map(|m| {
        let (off, mut multiplier) = (lower[m][m] * coupling, 0.0);
        let row = |_| {
            let pivot = 1.0 / (1.0 + 2.0 * off - off * multiplier);
            multiplier = off * pivot;
            (pivot, multiplier)
        };
        (0..POINTS).map(row).collect::<Vec<_>>()
    });
    let f = |u: &[f64], du: &mut [f64]| {
        du[0] = coupling * (u[1] - 2.0 * u[0]);
        du[POINTS - 1] = coupling * (u[POINTS - 2] - 2.0 * u[POINTS - 1]);
        for (du, u) in du[1..].iter_mut().zip(u.windows(3)) {
            *du = coupling * (u[0] - 2.0 * u[1] + u[2]);
        }
    };
    let (mut old, mut new, mut v) = (
        [[0.0; POINTS]; 3].to_vec(),
        [[0.0; POINTS]; 3].to_vec(),
        [0.0; POINTS],
    );
    let mut by_hand = || -> Result<Vec<f64>, Error> {
        let mut u = black_box(u0.clone());
        for _ in 0..STEPS {
            new.iter_mut().for_each(|slope| f(&u, slope));
            for _ in 0..SWEEPS {
                std::mem::swap(&mut old, &mut new);
                for m in 0..3 {
                    let ([a, b, c], old, u) = (rest[m], &old[..3], &u[..POINTS]);
                    for (i, v) in v.iter_mut().enumerate() {
                        *v = u[i] + a * old[0][i] + b * old[1][i] + c * old[2][i];
                    }
                    for (weight, slope) in lower[m].iter().zip(&new[..m]) {
                        v.iter_mut()
                            .zip(slope)
                            .for_each(|(v, slope)| *v += weight * slope);
                    }
                    let mut carried = 0.0;
                    for (v, (pivot, multiplier)) in v.iter_mut().zip(&factors[m]) {
                        carried = *v * pivot + multiplier * carried;
                        *v = carried;
                    }
                    carried = 0.0;
                    for (v, (_, multiplier)) in v.iter_mut().zip(&factors[m]).rev() {
                        carried = *v + multiplier * carried;
                        *v = carried;
                    }
                    f(&v, &mut new[m]);
                }
            }
            u.copy_from_slice(&v);
        }
        Ok(u)
    };
    require_agreement(&advanced(&mut sdc, end, &u0)?, &by_hand()?)?;
    compare(|| advanced(&mut sdc, end, &u0), by_hand)?
        .report("heat on 1,023 points, 10 SDC steps / hand-written loop");

    let ((mut large, large_u0), (mut small, small_u0)) = (banded(100_000)?, banded(10_000)?);
    let [large_bytes, small_bytes] = [(&mut large, &large_u0), (&mut small, &small_u0)]
        .map(|(sdc, u0)| allocation_counter::measure(|| drop(advanced(sdc, STEP, u0))).bytes_max);
    compare(
        || advanced(&mut large, STEP, &large_u0),
        || advanced(&mut small, STEP, &small_u0),
    )?
    .report("heat, time of a step on 100,000 / 10,000 points");
    let (ratio, detail) = (
        large_bytes as f64 / small_bytes as f64,
        format!("{large_bytes} / {small_bytes} bytes"),
    );
    report("heat, memory on 100,000 / 10,000 points", ratio, &detail);
    Ok(())
}

fn a_million_unknowns() -> Outcome {
    const UNKNOWNS: usize = 1_000_000;
    const NODES: usize = 4;
    let rule = Collocation::new(Nodes::Lobatto, NODES)?;
    let f = |_t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
        du.iter_mut().zip(u).for_each(|(du, u)| *du = u * (1.0 - u));
    };
    let mut sdc = Sdc::new(ExplicitSweeper::new(Euler, f, rule.clone())).sweeps(SWEEPS);
    let start: Vec<f64> = (0..UNKNOWNS).map(|i| i as f64 / UNKNOWNS as f64).collect();
    let (mut ours, mut theirs) = (start.clone(), start.clone());

    let buffers = || vec![start.clone(); NODES - 1];
    let (mut values, mut old, mut new, mut first) =
        (buffers(), buffers(), buffers(), start.clone());
    let mut by_hand = |u: &mut Vec<f64>| -> Result<(), Error> {
        f(0.0, u, &mut first);
        new.iter_mut().for_each(|slope| f(0.0, u, slope));
        for _ in 0..SWEEPS {
            std::mem::swap(&mut old, &mut new);
            for m in 0..NODES - 1 {
                let h = STEP * (rule.nodes()[m + 1] - rule.nodes()[m]);
                let mut s = [0, 1, 2, 3].map(|j| STEP * (rule.q()[(m + 1, j)] - rule.q()[(m, j)]));
                s[m] -= h;
                let (before, value) = values.split_at_mut(m);
                let (base, fresh) = before.last().map_or((&*u, &first), |v| (v, &new[m - 1]));
                let [base, fresh, a, b, c, d] =
                    [base, fresh, &first, &old[0], &old[1], &old[2]].map(|x| &x[..UNKNOWNS]);
                for (i, v) in value[0][..UNKNOWNS].iter_mut().enumerate() {
                    *v = base[i]
                        + h * fresh[i]
                        + s[0] * a[i]
                        + s[1] * b[i]
                        + s[2] * c[i]
                        + s[3] * d[i];
                }
                f(0.0, &value[0], &mut new[m]);
            }
        }
        std::mem::swap(u, &mut values[NODES - 2]);
        Ok(())
    };
    sdc.propagate(0.0, STEP, &mut ours)?;
    by_hand(&mut theirs)?;
    require_agreement(&ours, &theirs)?;
    compare(
        || sdc.propagate(0.0, STEP, &mut ours),
        || by_hand(&mut theirs),
    )?
    .report("a million unknowns, a step of 5 sweeps / hand-fused loop");
    Ok(())
}

fn across_nodes() -> Outcome {
    let model = Fisher::new(8191, 5.0)?;
    let (u0, rule) = (
        model.initial_value(),
        Collocation::new(Nodes::RadauRight, 4)?,
    );
    let problem = Newton::new(model).banded(1, 1);
    let diagonal = ImplicitSweeper::new(problem.clone(), rule.clone(), QDelta::MinSrS)?;
    let diagonalized = DiagonalizedSweeper::new(problem, rule)?;
    let (one, two) = (pool(1)?, pool(2)?);
    for (name, mut first) in [
        (
            "MIN-SR-S",
            Sdc::new(diagonal).steps(4).sweeps(SWEEPS).boxed(),
        ),
        (
            "simplified Newton",
            Sdc::new(diagonalized).steps(4).sweeps(SWEEPS).boxed(),
        ),
    ] {
        let mut second = first.clone();
        let mut on_one = || one.install(|| advanced(&mut first, 4.0 * STEP, &u0));
        let mut on_two = || two.install(|| advanced(&mut second, 4.0 * STEP, &u0));
        if on_one()? != on_two()? {
            return Err("the bits depend on the threads".into());
        }
        let label = format!("Fisher on 8,191 points, 4 nodes, {name}, 1 / 2 threads");
        compare(on_one, on_two)?.report(&label);
    }
    Ok(())
}
