//! Systems of a few equations.

use crate::error::Result;
use crate::problem::Ode;

/// Implements [`Ode`] from an expression for the slope. It is inlined so that lanes can vectorise it.
macro_rules! autonomous {
    ($model:ty, $len:literal, |$this:pat_param, $u:pat_param| $slope:expr) => {
        impl Ode<[f64; $len]> for $model {
            #[inline(always)]
            fn rhs(&mut self, _t: f64, u: &[f64; $len], du: &mut [f64; $len]) -> Result<()> {
                let ($this, $u) = (*self, *u);
                *du = $slope;
                Ok(())
            }
        }
    };
}

/// The Lorenz system with σ = 10, ρ = 28 and β = 8/3, which is chaotic.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lorenz;

impl Lorenz {
    /// (5, −5, 20), as in Minion (2010).
    pub fn initial_value(&self) -> [f64; 3] {
        [5.0, -5.0, 20.0]
    }
}

autonomous!(Lorenz, 3, |_, [x, y, z]| [
    10.0 * (y - x),
    x * (28.0 - z) - y,
    x * y - 8.0 / 3.0 * z
]);

/// The van der Pol oscillator u′ = v, v′ = μ(1 − u²)v − u, which is stiff for large μ.
#[derive(Clone, Copy, Debug)]
pub struct VanDerPol {
    mu: f64,
}

impl VanDerPol {
    /// The oscillator with damping `mu`.
    pub fn new(mu: f64) -> Self {
        Self { mu }
    }

    /// (2, 0).
    pub fn initial_value(&self) -> [f64; 2] {
        [2.0, 0.0]
    }

    /// The rows of ∂f/∂u.
    #[inline]
    pub fn jacobian(&self, &[u, v]: &[f64; 2]) -> [[f64; 2]; 2] {
        let mu = self.mu;
        [[0.0, 1.0], [-2.0 * mu * u * v - 1.0, mu * (1.0 - u * u)]]
    }
}

autonomous!(VanDerPol, 2, |VanDerPol { mu }, [u, v]| [
    v,
    mu * (1.0 - u * u) * v - u
]);

/// The Brusselator x′ = 1 + x²y − 4x, y′ = 3x − x²y, which has a limit cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Brusselator;

impl Brusselator {
    /// (0, 1).
    pub fn initial_value(&self) -> [f64; 2] {
        [0.0, 1.0]
    }
}

autonomous!(Brusselator, 2, |_, [x, y]| [
    1.0 + x * x * y - 4.0 * x,
    3.0 * x - x * x * y
]);

/// Prey and predators: x′ = x(1 − y), y′ = −y(1 − x).
#[derive(Clone, Copy, Debug, Default)]
pub struct LotkaVolterra;

impl LotkaVolterra {
    /// (2, 1).
    pub fn initial_value(&self) -> [f64; 2] {
        [2.0, 1.0]
    }
}

autonomous!(LotkaVolterra, 2, |_, [x, y]| [
    x * (1.0 - y),
    -y * (1.0 - x)
]);

/// HIRES, eight mildly stiff reactions of a plant's response to light. It is usually run to
/// t = 321.8122.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hires;

impl Hires {
    /// (1, 0, 0, 0, 0, 0, 0, 0.0057).
    pub fn initial_value(&self) -> [f64; 8] {
        [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057]
    }

    /// The rows of ∂f/∂u.
    #[inline]
    pub fn jacobian(&self, y: &[f64; 8]) -> [[f64; 8]; 8] {
        let (a, b) = (280.0 * y[7], 280.0 * y[5]);
        [
            [-1.71, 0.43, 8.32, 0.0, 0.0, 0.0, 0.0, 0.0],
            [1.71, -8.75, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, -10.03, 0.43, 0.035, 0.0, 0.0, 0.0],
            [0.0, 8.32, 1.71, -1.12, 0.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, 0.0, 0.0, -1.745, 0.43, 0.43, 0.0],
            [0.0, 0.0, 0.0, 0.69, 1.71, -a - 0.43, 0.69, -b],
            [0.0, 0.0, 0.0, 0.0, 0.0, a, -1.81, b],
            [0.0, 0.0, 0.0, 0.0, 0.0, -a, 1.81, -b],
        ]
    }
}

autonomous!(Hires, 8, |_, y| {
    let binding = 280.0 * y[5] * y[7];
    [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        binding - 1.81 * y[6],
        1.81 * y[6] - binding,
    ]
});

/// Robertson's three reactions, with the rates 0.04, 10⁴ and 3·10⁷: very stiff.
#[derive(Clone, Copy, Debug, Default)]
pub struct Robertson;

impl Robertson {
    /// (1, 0, 0).
    pub fn initial_value(&self) -> [f64; 3] {
        [1.0, 0.0, 0.0]
    }

    /// The rows of ∂f/∂u.
    #[inline]
    pub fn jacobian(&self, &[_, y, z]: &[f64; 3]) -> [[f64; 3]; 3] {
        [
            [-0.04, 1e4 * z, 1e4 * y],
            [0.04, -1e4 * z - 6e7 * y, -1e4 * y],
            [0.0, 6e7 * y, 0.0],
        ]
    }
}

autonomous!(Robertson, 3, |_, [x, y, z]| {
    let (slow, fast) = (0.04 * x - 1e4 * y * z, 3e7 * y * y);
    [-slow, slow - fast, fast]
});

/// Arenstorf's closed orbit of a satellite around the earth and the moon. The state is
/// (x, y, x′, y′) in the rotating frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arenstorf;

impl Arenstorf {
    /// The time after which the orbit closes.
    pub const PERIOD: f64 = 17.065_216_560_157_964;

    /// A point of the orbit close to the moon.
    pub fn initial_value(&self) -> [f64; 4] {
        [0.994, 0.0, 0.0, -2.001_585_106_379_082_4]
    }
}

autonomous!(Arenstorf, 4, |_, [x, y, vx, vy]| {
    const MOON: f64 = 0.012277471;
    const EARTH: f64 = 1.0 - MOON;
    let (from_earth, from_moon) = (x + MOON, x - EARTH);
    let (earth, moon) = (pull(EARTH, from_earth, y), pull(MOON, from_moon, y));
    [
        vx,
        vy,
        x + 2.0 * vy - earth * from_earth - moon * from_moon,
        y - 2.0 * vx - earth * y - moon * y,
    ]
});

/// A mass over the cube of its distance.
#[inline(always)]
fn pull(mass: f64, dx: f64, dy: f64) -> f64 {
    let square = dx * dx + dy * dy;
    mass / (square * square.sqrt())
}
