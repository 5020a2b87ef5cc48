//! Explicit methods.

use super::{Dop853, Dopri5, Explicit, Method, Tableau};

macro_rules! explicit_methods {
    ($($(#[$doc:meta])* $name:ident $table:tt)*) => {
        $(
            method!($(#[$doc])* $name $table);
            impl Explicit for $name {}
        )*

        /// The tableaux of all explicit methods of this module.
        pub fn explicit_methods() -> Vec<Tableau> {
            vec![$($name.tableau().clone(),)* Dopri5.tableau().clone(), Dop853.tableau().clone()]
        }
    };
}

/// √21.
const R: f64 = 4.58257569495584;

explicit_methods! {
    /// The forward Euler method, of order 1.
    Euler { order 1, explicit [[]], b [1.0], c [0.0] }

    /// The explicit midpoint rule, of order 2: RK22 in Wu, Shi and Huang (2009).
    Midpoint { order 2, explicit [[], [0.5]], b [0.0, 1.0], c [0.0, 0.5], midpoint [0.25, 0.25] }

    /// Heun's method, of order 2.
    Heun { order 2, explicit [[], [1.0]], b [0.5, 0.5], c [0.0, 1.0], midpoint [0.375, 0.125] }

    /// Kutta's method of order 3.
    Rk3 {
        order 3,
        explicit [[], [0.5], [-1.0, 2.0]],
        b [1.0 / 6.0, 2.0 / 3.0, 1.0 / 6.0],
        c [0.0, 0.5, 1.0],
        midpoint [5.0 / 24.0, 1.0 / 3.0, -1.0 / 24.0]
    }

    /// The classical method of order 4.
    Rk4 {
        order 4,
        explicit [[], [0.5], [0.0, 0.5], [0.0, 0.0, 1.0]],
        b [1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0, 1.0 / 6.0],
        c [0.0, 0.5, 0.5, 1.0],
        midpoint [5.0 / 24.0, 1.0 / 6.0, 1.0 / 6.0, -1.0 / 24.0]
    }

    /// Three stages and order 2, from Wu, Shi and Huang (2009). Richardson extrapolation raises it
    /// by two orders.
    Rk32 { order 2, explicit [[], [0.5], [0.0, 1.0]], b [0.25, 0.5, 0.25], c [0.0, 0.5, 1.0] }

    /// Three stages and order 3, from Wu, Shi and Huang (2009).
    Rk33 {
        order 3,
        explicit [[], [2.0 / 3.0], [1.0 / 6.0, 0.5]],
        b [0.25, 0.25, 0.5],
        c [0.0, 2.0 / 3.0, 2.0 / 3.0]
    }

    /// Eleven stages and order 8, by Cooper and Verner (1972).
    Rk8 {
        order 8,
        explicit [
            [],
            [0.5],
            [0.25, 0.25],
            [1.0 / 7.0, (-7.0 - 3.0 * R) / 98.0, (21.0 + 5.0 * R) / 49.0],
            [(11.0 + R) / 84.0, 0.0, (18.0 + 4.0 * R) / 63.0, (21.0 - R) / 252.0],
            [(5.0 + R) / 48.0, 0.0, (9.0 + R) / 36.0, (-231.0 + 14.0 * R) / 360.0,
                (63.0 - 7.0 * R) / 80.0],
            [(10.0 - R) / 42.0, 0.0, (-432.0 + 92.0 * R) / 315.0, (633.0 - 145.0 * R) / 90.0,
                (-504.0 + 115.0 * R) / 70.0, (63.0 - 13.0 * R) / 35.0],
            [1.0 / 14.0, 0.0, 0.0, 0.0, (14.0 - 3.0 * R) / 126.0, (13.0 - 3.0 * R) / 63.0,
                1.0 / 9.0],
            [1.0 / 32.0, 0.0, 0.0, 0.0, (91.0 - 21.0 * R) / 576.0, 11.0 / 72.0,
                (-385.0 - 75.0 * R) / 1152.0, (63.0 + 13.0 * R) / 128.0],
            [1.0 / 14.0, 0.0, 0.0, 0.0, 1.0 / 9.0, (-733.0 - 147.0 * R) / 2205.0,
                (515.0 + 111.0 * R) / 504.0, (-51.0 - 11.0 * R) / 56.0, (132.0 + 28.0 * R) / 245.0],
            [0.0, 0.0, 0.0, 0.0, (-42.0 + 7.0 * R) / 18.0, (-18.0 + 28.0 * R) / 45.0,
                (-273.0 - 53.0 * R) / 72.0, (301.0 + 53.0 * R) / 72.0, (28.0 - 28.0 * R) / 45.0,
                (49.0 - 7.0 * R) / 18.0]
        ],
        b [0.05, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 49.0 / 180.0, 16.0 / 45.0, 49.0 / 180.0, 0.05],
        c [0.0, 0.5, 0.5, (7.0 + R) / 14.0, (7.0 + R) / 14.0, 0.5, (7.0 - R) / 14.0,
            (7.0 - R) / 14.0, 0.5, (7.0 + R) / 14.0, 1.0]
    }
}
