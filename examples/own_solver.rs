//! A solver with its own state struct and scratch: wrapped, checked, forecast and run.
//!
//! `cargo run --release --example own_solver`

mod common;

use common::{Outcome, Plot};
use paratime::{check, prelude::*};

/// A chain of damped pendulums, coupled by springs.
#[derive(Clone)]
struct Chain {
    angle: Vec<f64>,
    speed: Vec<f64>,
}

impl State for Chain {
    fn dimension(&self) -> usize {
        self.angle.len() + self.speed.len()
    }
    fn scale_by(&mut self, a: f64) {
        self.angle.scale_by(a);
        self.speed.scale_by(a);
    }
    fn add_scaled(&mut self, a: f64, x: &Self) {
        self.angle.add_scaled(a, &x.angle);
        self.speed.add_scaled(a, &x.speed);
    }
    fn max_norm(&self) -> f64 {
        [self.angle.max_norm(), self.speed.max_norm()].max_norm()
    }
}

/// The leapfrog method. Each thread gets a clone, so the scratch is a plain field.
#[derive(Clone)]
struct Leapfrog {
    steps: usize,
    torque: Vec<f64>,
}

impl Propagator<Chain> for Leapfrog {
    fn propagate(&mut self, t0: f64, t1: f64, chain: &mut Chain) -> Result<(), Error> {
        let (h, n) = ((t1 - t0) / self.steps as f64, chain.angle.len());
        let friction = (-0.05 * h).exp();
        for _ in 0..self.steps {
            chain.angle.add_scaled(0.5 * h, &chain.speed);
            let q = &chain.angle;
            let torque = |i: usize| q[(i + n - 1) % n] - 2.0 * q[i] + q[(i + 1) % n] - q[i].sin();
            self.torque.clear();
            self.torque.extend((0..n).map(torque));
            chain.speed.scale_by(friction);
            chain.speed.add_scaled(h, &self.torque);
            chain.speed.scale_by(friction);
            chain.angle.add_scaled(0.5 * h, &chain.speed);
        }
        Ok(())
    }
}

fn main() -> Outcome {
    let leapfrog = |steps| Leapfrog {
        steps,
        torque: Vec::new(),
    };
    let bump = |i: i32| 2.0 / (0.3 * f64::from(i)).cosh();
    let start = Chain {
        angle: (-32..32).map(bump).collect(),
        speed: vec![0.0; 64],
    };

    // With one sample per field, a field that a method skips is found.
    let pushed = Chain {
        angle: start.speed.clone(),
        speed: start.angle.clone(),
    };
    check::state(&[start.clone(), pushed])?;
    check::repeatable(&leapfrog(10), 0.0, 1.0, &start)?;
    let order = check::order(&mut leapfrog(10), 0.0, 1.0, &start, 2)?;
    println!("the checks pass, and the measured order is {order:.2}");

    let grid = TimeGrid::uniform(0.0, 32.0, 64)?;
    let driver = Parareal::new(leapfrog(8), leapfrog(4000)).tolerance(1e-7);
    println!("forecast: {}", driver.forecast(&grid, &start)?);

    let clock = std::time::Instant::now();
    let solution = driver.solve(&grid, start)?;
    println!(
        "measured: {} iterations, {:.1?}",
        solution.iterations(),
        clock.elapsed()
    );
    println!("\niteration  largest change");
    for (k, change) in (1..).zip(solution.changes()) {
        println!("{k:>9}  {change:>14.1e}");
    }

    let angle = |i: usize, n: usize| solution.states()[n].angle[i];
    Plot::new("Angles of the chain", "pendulum", "t")
        .heat_map(0.0..64.0, 0.0..32.0, [64, 65], angle)
        .save("own_solver")
}
