//! Problems that are not stiff, each with its value at the end.

use std::f64::consts::TAU;

use paratime::prelude::*;

use crate::measure::Outcome;

/// A right-hand side that every contender gets inlined.
pub trait Field<const N: usize>: Ode<[f64; N]> + Copy + Send + Sync + 'static {
    fn slope(u: &[f64; N]) -> [f64; N];
}

#[derive(Clone, Copy)]
pub struct Problem<F, const N: usize> {
    pub name: &'static str,
    pub f: F,
    pub end: f64,
    /// About the fewest equal steps at which `Picard` converges.
    pub fewest_steps: usize,
    pub start: [f64; N],
    pub exact: [f64; N],
}

impl<F: Field<N>, const N: usize> Problem<F, N> {
    /// The 2-norm of the error of `u`.
    pub fn error(&self, u: &[f64]) -> f64 {
        let squares = u.iter().zip(&self.exact).map(|(a, b)| (a - b).powi(2));
        squares.sum::<f64>().sqrt()
    }

    pub fn solve(&self, mut method: impl Propagator<[f64; N]>) -> Outcome<f64> {
        let mut u = std::hint::black_box(self.start);
        method.propagate(0.0, self.end, &mut u)?;
        Ok(self.error(&u))
    }

    /// Takes the end value from short steps of `Picard`, if those of `Dop853` agree with it.
    fn computed(name: &'static str, f: F, end: f64, start: [f64; N]) -> Outcome<Self> {
        let mut exact = start;
        Picard::new(f, 8)?
            .steps(5000)
            .propagate(0.0, end, &mut exact)?;
        let problem = Self {
            name,
            f,
            end,
            fewest_steps: 50,
            start,
            exact,
        };
        match problem.solve(RungeKutta::new(Dop853, f).steps(20_000))? {
            gap if gap < 1e-11 => Ok(problem),
            gap => Err(format!("the references of {name} differ by {gap:e}").into()),
        }
    }
}

macro_rules! field {
    ($name:ident, $len:literal, |$u:pat_param| $slope:expr) => {
        #[derive(Clone, Copy)]
        pub struct $name;

        impl Field<$len> for $name {
            #[inline(always)]
            fn slope(&$u: &[f64; $len]) -> [f64; $len] {
                $slope
            }
        }

        impl Ode<[f64; $len]> for $name {
            #[inline(always)]
            fn rhs(&mut self, _t: f64, u: &[f64; $len], du: &mut [f64; $len]) -> Result<(), Error> {
                *du = Self::slope(u);
                Ok(())
            }
        }
    };
}

field!(Lorenz, 3, |[x, y, z]| [
    10.0 * (y - x),
    x * (28.0 - z) - y,
    x * y - 8.0 / 3.0 * z
]);
field!(LotkaVolterra, 2, |[x, y]| [x * (1.0 - y), -y * (1.0 - x)]);
field!(RigidBody, 3, |[x, y, z]| [y * z, -x * z, -0.51 * x * y]);
field!(VanDerPol, 2, |[x, v]| [v, (1.0 - x * x) * v - x]);
field!(Kepler, 4, |[x, y, vx, vy]| {
    let square = x * x + y * y;
    let pull = -1.0 / (square * square.sqrt());
    [vx, vy, pull * x, pull * y]
});

/// Adds the forces between the stars `i` and `j` of the Pleiades, whose masses are 1 to 7.
#[inline(always)]
fn attract(u: &[f64; 28], du: &mut [f64; 28], i: usize, j: usize) {
    let (dx, dy) = (u[j] - u[i], u[7 + j] - u[7 + i]);
    let square = dx * dx + dy * dy;
    let pull = 1.0 / (square * square.sqrt());
    let (on_i, on_j) = ((j + 1) as f64 * pull, (i + 1) as f64 * pull);
    du[14 + i] += on_i * dx;
    du[21 + i] += on_i * dy;
    du[14 + j] -= on_j * dx;
    du[21 + j] -= on_j * dy;
}

field!(Pleiades, 28, |u| {
    let mut du = [0.0; 28];
    du[..14].copy_from_slice(&u[14..]);
    for i in 0..7 {
        for j in i + 1..7 {
            attract(&u, &mut du, i, j);
        }
    }
    du
});

/// The end value is from a computation in 40 digits.
pub fn lorenz() -> Problem<Lorenz, 3> {
    Problem {
        name: "Lorenz",
        f: Lorenz,
        end: 10.0,
        fewest_steps: 60,
        start: [5.0, -5.0, 20.0],
        exact: [8.770633692133103, 13.3846024952742, 19.758764727359807],
    }
}

/// 100 orbits of eccentricity 0.3.
pub fn kepler() -> Problem<Kepler, 4> {
    let start = [0.7, 0.0, 0.0, (1.3_f64 / 0.7).sqrt()];
    Problem {
        name: "Kepler",
        f: Kepler,
        end: 100.0 * TAU,
        fewest_steps: 450,
        start,
        exact: start,
    }
}

/// The values are those of the IVP test set (Mazzia and Magherini).
#[rustfmt::skip]
pub fn pleiades() -> Problem<Pleiades, 28> {
    let start = [
        3.0, 3.0, -1.0, -3.0, 2.0, -2.0, 2.0,
        3.0, -3.0, 2.0, 0.0, 0.0, -4.0, 4.0,
        0.0, 0.0, 0.0, 0.0, 0.0, 1.75, -1.5,
        0.0, 0.0, 0.0, -1.25, 1.0, 0.0, 0.0,
    ];
    let exact = [
        0.3706139143970502, 3.237284092057233, -3.222559032418324, 0.659709145577531,
        0.3425581707156584, 1.562172101400631, -0.7003092922212495,
        -3.943437585517392, -3.27138097397255, 5.225081843456543, -2.59061243497747,
        1.198213693392275, -0.2429682344935824, 1.09144924042898,
        3.417003806314313, 1.354584501625501, -2.590065597810775, 2.025053734714242,
        -1.155815100160448, -0.8072988170223021, 0.595239635420871,
        -3.74124496123401, 0.377345968575063, 0.9386858869551073, 0.3667922227200571,
        -0.347404635380849, 2.344915448180937, -1.947020434263292,
    ];
    Problem { name: "Pleiades", f: Pleiades, end: 3.0, fewest_steps: 2000, start, exact }
}

pub fn lotka_volterra() -> Outcome<Problem<LotkaVolterra, 2>> {
    Problem::computed("Lotka-Volterra", LotkaVolterra, 100.0, [2.0, 1.0])
}

pub fn rigid_body() -> Outcome<Problem<RigidBody, 3>> {
    Problem::computed("rigid body", RigidBody, 100.0, [0.0, 1.0, 1.0])
}

pub fn van_der_pol() -> Outcome<Problem<VanDerPol, 2>> {
    Problem::computed("van der Pol", VanDerPol, 100.0, [2.0, 0.0])
}
