//! Collocation rules, sweepers, SDC and Parareal/SDC.

mod cost;
mod failures;
mod minion;
mod parareal_sdc;
mod quadrature;
mod speck;
mod stopping;
mod sweeps;

use paratime::prelude::*;
use paratime::rayon::ThreadPoolBuilder;

type Outcome<T = ()> = Result<T, paratime::BoxError>;

/// A right-hand side as a pointer, so that the tests share their instantiations.
type Rhs<S> = fn(f64, &S, &mut S);
type Pair = [f64; 2];

const GAUSSIAN_FAMILIES: [Nodes; 4] = [
    Nodes::Lobatto,
    Nodes::RadauRight,
    Nodes::RadauLeft,
    Nodes::Gauss,
];

/// With [`STIFF_PART`], a nonlinear and forced system whose solution is [`circle`].
const MILD_PART: Rhs<Pair> = |t, &[x, y], du| {
    *du = [
        -y + 0.5 * t.cos().powi(3),
        x * x - t.cos().powi(2) + t.sin(),
    ];
};
const STIFF_PART: Rhs<Pair> = |_t, &[x, y], du| *du = [-0.5 * x.powi(3), x - y];
const WHOLE: Rhs<Pair> = |t, u, du| {
    let mut stiff = [0.0; 2];
    STIFF_PART(t, u, &mut stiff);
    MILD_PART(t, u, du);
    du.add_scaled(1.0, &stiff);
};

fn circle(t: f64) -> Pair {
    [t.cos(), t.sin()]
}

fn rule(family: Nodes, count: usize) -> Collocation {
    Collocation::new(family, count).expect("a valid rule")
}

fn distance<S: State>(a: &S, b: &S) -> f64 {
    a.max_distance(b, &mut a.clone())
}

fn advanced<S>(mut propagator: impl Propagator<S>, t0: f64, t1: f64, mut u: S) -> Result<S, Error> {
    propagator.propagate(t0, t1, &mut u).map(|()| u)
}

fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    let pool = ThreadPoolBuilder::new().num_threads(threads).build();
    pool.expect("a pool").install(work)
}

/// Collocation steps on [`WHOLE`] by plain fixed-point iteration, which uses no sweeper.
fn collocation(rule: &Collocation, t0: f64, t1: f64, steps: usize) -> Pair {
    let (h, mut u) = ((t1 - t0) / steps as f64, circle(t0));
    for step in 0..steps {
        let mut slopes = vec![[0.0; 2]; rule.nodes().len()];
        let integral = |weights: Vec<f64>, slopes: &[Pair]| {
            let terms = || weights.iter().zip(slopes);
            [0, 1].map(|i| u[i] + h * terms().map(|(w, f)| w * f[i]).sum::<f64>())
        };
        for _ in 0..100 {
            for (m, node) in rule.nodes().iter().enumerate() {
                let value = integral(rule.q().row(m).iter().copied().collect(), &slopes);
                WHOLE(t0 + (step as f64 + node) * h, &value, &mut slopes[m]);
            }
        }
        u = integral(rule.weights().to_vec(), &slopes);
    }
    u
}

#[track_caller]
fn assert_invalid<T>(result: Result<T, impl Into<Error>>, name: &str, words: &str) {
    let error: Error = result.err().expect("an error").into();
    let names_it = matches!(error.root(), Error::InvalidSetting { setting, .. } if setting == name);
    assert!(names_it && error.to_string().contains(words), "{error}");
}
