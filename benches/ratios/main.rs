//! Prints ratios of times, each from interleaved runs.
//!
//! `cargo bench --bench ratios -- NAME...` runs the named groups alone.

mod advection;
mod forecast;
mod ivp;
mod measure;
mod multilevel;
mod paradiag;
mod parareal;
mod sdc;
mod stepping;

type Group = fn() -> measure::Outcome;

fn main() -> measure::Outcome {
    let groups: &[(&str, Group)] = &[
        ("stepping", stepping::run),
        ("ivp", ivp::run),
        ("parareal", parareal::run),
        ("sdc", sdc::run),
        ("advection", advection::run),
        ("multilevel", multilevel::run),
        ("paradiag", paradiag::run),
        #[cfg(feature = "sparse")]
        ("membrane", paradiag::membrane::run),
        ("forecast", forecast::run),
    ];
    let arguments = std::env::args().skip(1);
    let wanted: Vec<String> = arguments.filter(|word| !word.starts_with('-')).collect();
    for &(name, run) in groups {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n{name}");
            run()?;
        }
    }
    Ok(())
}
