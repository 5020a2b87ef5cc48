//! What the examples share: figures with their numbers beside them, and a progress bar.
//!
//! ```text
//! let errors = Plot::new("Convergence", "iteration", "error")
//!     .log_y()
//!     .line("Parareal", [(0.0, 1.0), (1.0, 1e-3)])
//!     .dashed("serial", [(0.0, 1e-6), (1.0, 1e-6)]);
//! errors.save("name")?; // target/figures/name.svg and name.csv
//!
//! let field = Plot::new("u", "x", "y").heat_map(0.0..1.0, 0.0..1.0, [64, 64], |i, j| u[64 * j + i]);
//! let stable = Plot::new("Stability", "Re z", "Im z")
//!     .region("Euler", -3.0..1.0, -2.0..2.0, |x, y| (1.0 + x).hypot(y) <= 1.0);
//! save_panels("name", 2, &[field, stable])?;
//!
//! let bar = progress(100, "runs"); // bar.inc(1), then bar.finish_and_clear()
//! ```

// Each example uses only a part.
#![allow(dead_code, unused_imports)]

mod axis;
mod draw;
mod plot;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
pub use plot::{Plot, save_panels};

/// What `main` returns.
pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// A bar of `length` ticks. It shows on a terminal only, and clears itself when dropped.
pub fn progress(length: usize, message: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} {elapsed}");
    ProgressBar::new(length as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(message.to_owned())
        .with_finish(ProgressFinish::AndClear)
}
