//! Diagonally implicit methods.

use super::{Method, Tableau};

macro_rules! dirk_methods {
    ($($(#[$doc:meta])* $name:ident $table:tt)*) => {
        $(method!($(#[$doc])* $name $table);)*

        /// The tableaux of all diagonally implicit methods of this module.
        pub fn dirk_methods() -> Vec<Tableau> {
            vec![$($name.tableau().clone()),*]
        }
    };
}

/// The diagonal that makes two stages L-stable and of order 2.
pub(super) const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

dirk_methods! {
    /// The backward Euler method: order 1, L-stable.
    BackwardEuler { order 1, implicit [[1.0]], b [1.0], c [1.0] }

    /// The trapezoidal rule: order 2, A-stable, but it does not damp stiff modes.
    Trapezoidal { order 2, implicit [[0.0], [0.5, 0.5]], b [0.5, 0.5], c [0.0, 1.0] }

    /// Two stages, order 2, L-stable (Alexander 1977).
    Sdirk2 {
        order 2,
        implicit [[GAMMA], [1.0 - GAMMA, GAMMA]],
        b [1.0 - GAMMA, GAMMA],
        c [GAMMA, 1.0]
    }

    /// Five stages, order 4, L-stable (Hairer and Wanner 1996). Its large weights amplify the error
    /// of a solve about 30 times in each step.
    Sdirk4 {
        order 4,
        implicit [
            [0.25],
            [0.5, 0.25],
            [17.0 / 50.0, -1.0 / 25.0, 0.25],
            [371.0 / 1360.0, -137.0 / 2720.0, 15.0 / 544.0, 0.25],
            [25.0 / 24.0, -49.0 / 48.0, 125.0 / 16.0, -85.0 / 12.0, 0.25]
        ],
        b [25.0 / 24.0, -49.0 / 48.0, 125.0 / 16.0, -85.0 / 12.0, 0.25],
        c [0.25, 0.75, 0.55, 0.5, 1.0]
    }
}
