//! A chain of masses on springs, whose solver and state know nothing of paratime.

use std::f64::consts::PI;

use paratime::check;
use paratime::prelude::*;

use chain::{Chain, Mass, Snapped, Verlet};

/// Stands for another crate.
mod chain {
    use std::fmt;
    use std::rc::Rc;

    #[derive(Clone, Copy)]
    pub struct Mass {
        pub offset: f64,
        pub speed: f64,
    }

    #[derive(Clone)]
    pub struct Chain(pub Vec<Mass>);

    #[derive(Debug)]
    pub struct Snapped {
        pub mass: usize,
    }

    impl fmt::Display for Snapped {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "the spring of mass {} snapped", self.mass)
        }
    }

    impl std::error::Error for Snapped {}

    /// Neither `Clone` nor `Send`.
    pub struct Verlet {
        pub reach: Rc<f64>,
    }

    impl Verlet {
        pub fn step(&mut self, Chain(masses): &mut Chain, h: f64) -> Result<(), Snapped> {
            kick(masses, 0.5 * h);
            masses
                .iter_mut()
                .for_each(|mass| mass.offset += h * mass.speed);
            kick(masses, 0.5 * h);
            match masses
                .iter()
                .position(|mass| mass.offset.abs() > *self.reach)
            {
                Some(mass) => Err(Snapped { mass }),
                None => Ok(()),
            }
        }
    }

    fn kick(masses: &mut [Mass], h: f64) {
        for i in 0..masses.len() {
            let at = |i: usize| masses.get(i).map_or(0.0, |mass| mass.offset);
            masses[i].speed += h * (at(i.wrapping_sub(1)) - 2.0 * at(i) + at(i + 1));
        }
    }
}

/// The orphan rule asks for a wrapper around another crate's type.
#[derive(Clone)]
struct Wrapped(Chain);

impl State for Wrapped {
    fn dimension(&self) -> usize {
        2 * self.0.0.len()
    }

    fn scale_by(&mut self, a: f64) {
        for mass in &mut self.0.0 {
            mass.offset *= a;
            mass.speed *= a;
        }
    }

    fn add_scaled(&mut self, a: f64, x: &Self) {
        for (mass, other) in self.0.0.iter_mut().zip(&x.0.0) {
            mass.offset += a * other.offset;
            mass.speed += a * other.speed;
        }
    }

    fn max_norm(&self) -> f64 {
        self.0
            .0
            .iter()
            .fold(0.0, |norm, mass| [norm, mass.offset, mass.speed].max_norm())
    }
}

const MASSES: usize = 7;

/// The lowest mode, with the amplitudes of offset and speed.
fn mode(offset: f64, speed: f64) -> Wrapped {
    let shape = (1..=MASSES).map(|i| (PI * i as f64 / (MASSES + 1) as f64).sin());
    Wrapped(Chain(
        shape
            .map(|s| Mass {
                offset: offset * s,
                speed: speed * s,
            })
            .collect(),
    ))
}

fn exact(t: f64) -> Wrapped {
    let frequency = 2.0 * (0.5 * PI / (MASSES + 1) as f64).sin();
    mode((frequency * t).sin(), frequency * (frequency * t).cos())
}

fn error(t: f64, u: &Wrapped) -> f64 {
    crate::distance(exact(t), u)
}

fn verlet(steps: usize, reach: f64) -> impl Propagator<Wrapped> + Clone + Send {
    from_fn(move |t0: f64, t1: f64, u: &mut Wrapped| {
        let mut solver = Verlet {
            reach: reach.into(),
        };
        for _ in 0..steps {
            solver.step(&mut u.0, (t1 - t0) / steps as f64)?;
        }
        Ok(())
    })
}

#[test]
fn the_state_and_the_solver_pass_the_checkers() -> Result<(), Error> {
    check::state(&[mode(1.0, 0.0), mode(0.0, -2.0), exact(1.0)])?;
    check::repeatable(&verlet(4, 2.0), 0.0, 1.0, &exact(0.0))?;
    let order = check::order(&mut verlet(4, 2.0), 0.0, 1.0, &exact(0.0), 2)?;
    assert!((order - 2.0).abs() < 0.05);
    Ok(())
}

#[test]
fn extrapolation_gains_on_the_foreign_solver() -> Result<(), Error> {
    let grid = TimeGrid::uniform(0.0, 16.0, 32)?;
    let driver = Parareal::new(verlet(1, 2.0), verlet(50, 2.0)).tolerance(1e-10);
    let forecast = driver.forecast(&grid, &exact(0.0))?;
    let plain = driver.solve(&grid, exact(0.0))?;
    assert!(forecast.iterations().abs_diff(plain.iterations()) <= 1);
    assert!(error(16.0, plain.end()) < 1e-5);
    assert!(error(5.3, &plain.sample(&verlet(50, 2.0), &[5.3])?[0]) < 1e-5);

    let driver = PararealRichardson::new(verlet(1, 2.0), 50)
        .order(2)
        .tolerance(1e-10);
    let extrapolated = driver.solve(&grid, exact(0.0))?;
    // From order 2 to 4 gains about (ωH)², which is 1/26.
    assert!(error(16.0, extrapolated.end()) < error(16.0, plain.end()) / 26.0);
    Ok(())
}

#[test]
fn the_solvers_own_error_comes_back_with_the_finished_slices() -> Result<(), Error> {
    // The middle mass passes 0.9 at t = 2.87, on slice 5.
    let grid = TimeGrid::uniform(0.0, 16.0, 32)?;
    let driver = Parareal::new(verlet(1, 2.0), verlet(50, 0.9)).tolerance(1e-10);
    let Err(failure) = driver.solve(&grid, exact(0.0)) else {
        panic!("the spring held");
    };
    assert!(matches!(failure.error(), Error::InSlice { slice: 5, .. }));
    let Error::User { source, .. } = failure.error().root() else {
        panic!("{failure}");
    };
    assert!(matches!(source.downcast_ref(), Some(Snapped { mass: 3 })));
    assert!(error(2.5, failure.finished().end()) < 1e-5);
    Ok(())
}
