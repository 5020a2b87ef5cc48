//! A long run that survives being killed: start it, stop it with Ctrl-C, and start it again.

use std::fs::File;
use std::io::{BufReader, BufWriter, ErrorKind};
use std::path::{Path, PathBuf};

use clap::Parser;
use indicatif::ProgressBar;
use paratime::prelude::*;
use paratime::{BoxError, Checkpoint};

/// Slices in a window. A checkpoint at a window's end resumes with the bits of an unbroken run.
const WINDOW: usize = 256;

#[derive(Parser)]
struct Arguments {
    /// Where the checkpoint is kept. It is removed when the run has finished.
    #[arg(long, default_value = "target/checkpoint.json")]
    file: PathBuf,
    /// The length of the run, in windows.
    #[arg(long, default_value_t = 200)]
    windows: u16,
}

/// Writes to a temporary name and renames, so that a kill never leaves half a file.
fn save(checkpoint: &Checkpoint, path: &Path) -> Result<(), BoxError> {
    let temporary = path.with_extension("partial");
    let mut file = BufWriter::new(File::create(&temporary)?);
    serde_json::to_writer(&mut file, checkpoint)?;
    file.into_inner()?.sync_all()?;
    Ok(std::fs::rename(temporary, path)?)
}

fn main() -> Result<(), BoxError> {
    let Arguments { file, windows } = Arguments::parse();
    std::fs::create_dir_all(file.parent().ok_or("the file needs a name")?)?;
    let pendulum = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0].sin()];
    let step = RungeKutta::new(Rk4, pendulum);
    let driver = Parareal::new(step.clone(), step.steps(1000))
        .stop_rule(StopRule::SumOfJumps)
        .window(WINDOW)
        .keep(Keep::Ends);
    let slices = WINDOW * usize::from(windows);
    let (grid, u0) = (
        TimeGrid::uniform(0.0, slices as f64 / 8.0, slices)?,
        [1.0, 0.0],
    );

    let run = match File::open(&file) {
        Ok(stored) => {
            let checkpoint: Checkpoint = serde_json::from_reader(BufReader::new(stored))?;
            println!("resuming at t = {}", checkpoint.time());
            Run::from_checkpoint(u0, &checkpoint)?
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Run::new(u0),
        Err(error) => return Err(error.into()),
    };
    let (bar, mut saved) = (ProgressBar::new(slices as u64), Ok(()));
    let run = run.observer(|event| {
        if let Event::Finished {
            slice, time, state, ..
        } = event
            && (slice + 1).is_multiple_of(WINDOW)
        {
            bar.set_position(slice as u64 + 1);
            let checkpoint = Checkpoint::new(slice + 1, time, state);
            saved = checkpoint
                .map_err(BoxError::from)
                .and_then(|new| save(&new, &file));
        }
        match saved {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    });
    let outcome = driver.solve_with(&grid, run);
    bar.finish_and_clear();
    saved?;
    println!("u({}) = {:?}", grid.end(), outcome?.end());
    Ok(std::fs::remove_file(file)?)
}
