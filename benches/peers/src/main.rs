//! paratime beside ode_solvers, differential-equations, diffsol and pySDC, at equal accuracy.
//!
//! `cargo run --release --manifest-path benches/peers/Cargo.toml -- NAME...` runs the named groups,
//! or all. The group `sdc` needs `python3`, and installs pySDC under this package's `target`.

mod brusselator;
#[path = "../../../examples/common/mod.rs"]
mod common;
mod contest;
mod diffsol_fine;
mod hires;
#[allow(dead_code)]
#[path = "../../ratios/measure.rs"]
mod measure;
mod nonstiff;
mod sdc;

use measure::Outcome;

type Group = (&'static str, fn() -> Outcome);

const GROUPS: [Group; 12] = [
    ("lorenz", nonstiff::lorenz),
    ("kepler", nonstiff::kepler),
    ("smooth", nonstiff::smooth),
    ("pleiades", nonstiff::pleiades),
    ("bodies", nonstiff::bodies),
    ("hires", hires::run),
    ("brusselator", brusselator::run),
    ("brusselator-64", brusselator::run_64),
    ("brusselator-128", brusselator::run_128),
    ("brusselator-tolerances", brusselator::run_tolerances),
    ("diffsol-fine", diffsol_fine::run),
    ("sdc", sdc::run),
];

fn main() -> Outcome {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    let names = GROUPS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|word| !names.contains(&word.as_str())) {
        return Err(format!("no group {unknown}: choose from {names:?}").into());
    }
    for (name, run) in GROUPS {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n{name}");
            run()?;
        }
    }
    Ok(())
}
