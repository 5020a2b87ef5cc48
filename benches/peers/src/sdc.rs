//! SDC against pySDC: 3 Radau nodes, LU, 5 sweeps and steps of 0.01 on both sides.
//!
//! On heat both keep the tridiagonal factors of each node. Both build their sweeper before the clock.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;

use paratime::models::{Heat, VanDerPol};
use paratime::prelude::*;

use crate::contest::show;
use crate::measure::{Comparison, Outcome, seconds};

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");
const STEP: f64 = 0.01;

pub fn run() -> Outcome {
    let python = python()?;
    let model = VanDerPol::new(5.0);
    // Our solves run to round-off, and pySDC's to a residual of 1e-12.
    let problem = Newton::new(model).jacobian(move |_, u, j| {
        [[j[(0, 0)], j[(0, 1)]], [j[(1, 0)], j[(1, 1)]]] = model.jacobian(u);
    });
    contest(&python, "van-der-pol", 100, problem, model.initial_value())?;
    let model = Heat::new(1023, 0.1)?;
    let u0 = model.initial_value();
    contest(
        &python,
        "heat",
        20,
        Newton::new(model).banded(1, 1).linear(),
        u0,
    )
}

fn contest<S: Flat<Scalar = f64> + Send + Sync>(
    python: &Path,
    name: &str,
    steps: usize,
    problem: impl Implicit<S> + Clone + Send,
    u0: S,
) -> Outcome {
    let rule = Collocation::new(Nodes::RadauRight, 3)?;
    let mut sdc = Sdc::new(ImplicitSweeper::new(problem, rule, QDelta::Lu)?)
        .steps(steps)
        .sweeps(5);
    let mut solve = || {
        let mut u = black_box(u0.clone());
        sdc.propagate(0.0, STEP * steps as f64, &mut u).map(|()| u)
    };
    let script = Path::new(FOLDER).join("run_pysdc.py");
    let printed = output(
        Command::new(python)
            .arg(script)
            .args([name, &steps.to_string()]),
    )?;
    let numbers: Vec<f64> = printed
        .split_whitespace()
        .map(str::parse)
        .collect::<Result<_, _>>()?;
    let (&peer_seconds, peer_end) = numbers.split_first().ok_or("pySDC printed nothing")?;
    let (end, mut difference) = (solve()?.scalars().to_vec(), peer_end.to_vec());
    difference.add_scaled(-1.0, &end);
    let difference = difference.max_norm();
    if end.len() != peer_end.len() || difference.is_nan() || difference > 1e-10 {
        return Err(format!("{name}: the results differ by {difference:e}").into());
    }
    let per_step = [peer_seconds, seconds(solve)?].map(|seconds| seconds / steps as f64);
    let label = format!("{name}, one step: pySDC / paratime (results within {difference:.0e})");
    show(&label, &Comparison::of(per_step[0], per_step[1]));
    Ok(())
}

/// The interpreter of a virtual environment that holds pySDC.
fn python() -> Outcome<PathBuf> {
    let environment = Path::new(FOLDER).join("target/venv");
    let python = environment.join(if cfg!(windows) {
        "Scripts/python"
    } else {
        "bin/python"
    });
    if output(Command::new(&python).args(["-c", "import pySDC, qmat, scipy"])).is_err() {
        println!("  installing pySDC into {}", environment.display());
        output(
            Command::new("python3")
                .args(["-m", "venv"])
                .arg(&environment),
        )?;
        output(Command::new(&python).args(["-m", "pip", "install", "pySDC==5.9"]))?;
    }
    Ok(python)
}

fn output(command: &mut Command) -> Outcome<String> {
    let output = command
        .output()
        .map_err(|error| format!("{command:?}: {error}"))?;
    if !output.status.success() {
        return Err(format!("{command:?}: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
