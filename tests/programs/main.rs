//! Whole programs, written against the manual as a user would write them.

mod foreign_solver;
mod small_ode;
mod stiff_pde;

use paratime::State;

fn distance<S: State>(mut a: S, b: &S) -> f64 {
    a.add_scaled(-1.0, b);
    a.max_norm()
}
