//! Speed targets.

pub fn run() -> crate::measure::Outcome {
    Ok(())
}
