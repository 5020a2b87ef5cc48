//! Pairs of an explicit and a diagonally implicit method.

use super::dirk::GAMMA;
use super::{Sealed, Tableau, order};
use crate::error::{Error, Result, check_count};

/// An IMEX Runge-Kutta method: a unit type or an [`ImexTableau`].
#[diagnostic::on_unimplemented(
    note = "`Imex` takes a pair such as `Ars222`; a single method runs through `RungeKutta` or `Dirk`"
)]
pub trait ImexMethod: Sealed + Clone + Send + Sync + 'static {
    /// Its coefficients.
    fn tableau(&self) -> &ImexTableau;
}

/// The two tableaux of an IMEX Runge-Kutta method. Their nodes may differ.
///
/// ```
/// use paratime::prelude::*;
///
/// let pair = ImexTableau::new(Heun.tableau().clone(), Trapezoidal.tableau().clone(), 2)?;
/// assert_eq!(pair.order(), 2);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct ImexTableau {
    explicit: Tableau,
    implicit: Tableau,
    order: usize,
}

impl ImexTableau {
    /// Pairs two tableaux of equal stage count.
    ///
    /// # Errors
    /// If `explicit` is not explicit, or a condition for `order` fails, those that couple the two
    /// included (those above order 6 are not checked).
    pub fn new(explicit: Tableau, implicit: Tableau, order: usize) -> Result<Self> {
        explicit.require_explicit()?;
        check_count("order", order, explicit.stages())?;
        if explicit.stages() != implicit.stages() {
            let counts = format!("{} and {}", explicit.stages(), implicit.stages());
            return Err(Error::invalid("stages", counts, "the counts must agree"));
        }
        order::check(&[&explicit, &implicit], order)?;
        Ok(Self {
            explicit,
            implicit,
            order,
        })
    }

    /// The tableau for the non-stiff part.
    pub fn explicit(&self) -> &Tableau {
        &self.explicit
    }

    /// The tableau for the stiff part.
    pub fn implicit(&self) -> &Tableau {
        &self.implicit
    }

    /// The order of convergence of the pair.
    pub fn order(&self) -> usize {
        self.order
    }
}

impl Sealed for ImexTableau {}

impl ImexMethod for ImexTableau {
    fn tableau(&self) -> &ImexTableau {
        self
    }
}

macro_rules! imex_methods {
    ($($(#[$doc:meta])* $name:ident { order $order:expr, {$($explicit:tt)*}, {$($implicit:tt)*} })*) => {
        $(
            $(#[$doc])*
            #[derive(Clone, Copy, Debug)]
            pub struct $name;

            impl Sealed for $name {}

            impl ImexMethod for $name {
                fn tableau(&self) -> &ImexTableau {
                    const PAIR: &ImexTableau = &ImexTableau {
                        explicit: tableau!($name, $order, $($explicit)*),
                        implicit: tableau!($name, $order, $($implicit)*),
                        order: $order,
                    };
                    PAIR
                }
            }
        )*

        /// The tableaux of all IMEX methods of this module.
        pub fn imex_methods() -> Vec<ImexTableau> {
            vec![$($name.tableau().clone()),*]
        }
    };
}

const DELTA: f64 = 1.0 - 0.5 / GAMMA;
const ARS443_NODES: [f64; 5] = [0.0, 0.5, 2.0 / 3.0, 0.5, 1.0];
const ARK4_NODES: [f64; 6] = [0.0, 0.5, 0.332, 0.62, 0.85, 1.0];
const ARK4_B: [f64; 6] = [
    82889.0 / 524892.0,
    0.0,
    15625.0 / 83664.0,
    69875.0 / 102672.0,
    -2260.0 / 8211.0,
    0.25,
];

imex_methods! {
    /// Forward Euler with backward Euler, of order 1.
    ImexEuler {
        order 1,
        { explicit [[], [1.0]], b [1.0, 0.0], c [0.0, 1.0] },
        { implicit [[0.0], [0.0, 1.0]], b [0.0, 1.0], c [0.0, 1.0] }
    }

    /// The explicit midpoint rule with backward Euler, as in Schmitt et al. (2018). It has order 1,
    /// and order 2 only where the stiff part vanishes.
    MidpointEuler {
        order 1,
        { explicit [[], [0.5]], b [0.0, 1.0], c [0.0, 0.5] },
        { implicit [[0.0], [0.0, 1.0]], b [0.0, 1.0], c [0.0, 1.0] }
    }

    /// ARS(2,2,2) of Ascher, Ruuth and Spiteri (1997): order 2, L-stable.
    Ars222 {
        order 2,
        { explicit [[], [GAMMA], [DELTA, 1.0 - DELTA]], b [DELTA, 1.0 - DELTA, 0.0], c [0.0, GAMMA, 1.0] },
        {
            implicit [[0.0], [0.0, GAMMA], [0.0, 1.0 - GAMMA, GAMMA]],
            b [0.0, 1.0 - GAMMA, GAMMA],
            c [0.0, GAMMA, 1.0]
        }
    }

    /// ARS(4,4,3) of Ascher, Ruuth and Spiteri (1997): order 3, L-stable.
    Ars443 {
        order 3,
        {
            explicit [
                [],
                [0.5],
                [11.0 / 18.0, 1.0 / 18.0],
                [5.0 / 6.0, -5.0 / 6.0, 0.5],
                [0.25, 1.75, 0.75, -1.75]
            ],
            b [0.25, 1.75, 0.75, -1.75, 0.0],
            c ARS443_NODES
        },
        {
            implicit [
                [0.0],
                [0.0, 0.5],
                [0.0, 1.0 / 6.0, 0.5],
                [0.0, -0.5, 0.5, 0.5],
                [0.0, 1.5, -1.5, 0.5, 0.5]
            ],
            b [0.0, 1.5, -1.5, 0.5, 0.5],
            c ARS443_NODES
        }
    }

    /// ARK4(3)6L\[2\]SA of Kennedy and Carpenter (2003): order 4, L-stable.
    Ark4 {
        order 4,
        {
            explicit [
                [],
                [0.5],
                [13861.0 / 62500.0, 6889.0 / 62500.0],
                [-116923316275.0 / 2393684061468.0, -2731218467317.0 / 15368042101831.0,
                    9408046702089.0 / 11113171139209.0],
                [-451086348788.0 / 2902428689909.0, -2682348792572.0 / 7519795681897.0,
                    12662868775082.0 / 11960479115383.0, 3355817975965.0 / 11060851509271.0],
                [647845179188.0 / 3216320057751.0, 73281519250.0 / 8382639484533.0,
                    552539513391.0 / 3454668386233.0, 3354512671639.0 / 8306763924573.0,
                    4040.0 / 17871.0]
            ],
            b ARK4_B,
            c ARK4_NODES
        },
        {
            implicit [
                [0.0],
                [0.25, 0.25],
                [8611.0 / 62500.0, -1743.0 / 31250.0, 0.25],
                [5012029.0 / 34652500.0, -654441.0 / 2922500.0, 174375.0 / 388108.0, 0.25],
                [15267082809.0 / 155376265600.0, -71443401.0 / 120774400.0,
                    730878875.0 / 902184768.0, 2285395.0 / 8070912.0, 0.25],
                [ARK4_B[0], ARK4_B[1], ARK4_B[2], ARK4_B[3], ARK4_B[4], ARK4_B[5]]
            ],
            b ARK4_B,
            c ARK4_NODES
        }
    }
}
