//! Every adaptive method, on one type of right-hand side that can fail.

use paratime::prelude::*;

use crate::Rhs;

pub type Method<'a> = BoxedPropagator<'a, Vec<f64>>;

/// Written to a slope, it makes [`Guarded`] return an error.
pub const REFUSED: f64 = f64::MAX;

#[derive(Clone, Copy)]
pub struct Guarded<'a>(pub Rhs<'a>);

impl Ode<Vec<f64>> for Guarded<'_> {
    fn rhs(&mut self, t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<(), Error> {
        self.0(t, u, du);
        match du.contains(&REFUSED) {
            true => Err(Error::user(t, "outside the domain")),
            false => Ok(()),
        }
    }
}

/// The methods for `f`, each after the given calls of its builder. The stiff ones come last.
macro_rules! adaptives {
    ($f:expr $(, $setting:ident($value:expr))*) => {{
        let f = $crate::adaptives::Guarded($f);
        let radau = |nodes| AdaptiveRadau::new(Newton::new(f), nodes).unwrap().max_steps(10_000);
        vec![
            AdaptiveRungeKutta::new(Dopri5, f).max_steps(10_000)$(.$setting($value))*.boxed(),
            AdaptiveRungeKutta::new(Dop853, f).max_steps(10_000)$(.$setting($value))*.boxed(),
            AdaptivePicard::new(f, 8).unwrap().max_steps(10_000)$(.$setting($value))*.boxed(),
            radau(3)$(.$setting($value))*.boxed(),
            radau(5)$(.$setting($value))*.boxed(),
        ]
    }};
}
pub(crate) use adaptives;

/// The methods with their default tolerances, and a limit that a stalled run would reach.
pub fn adaptive(f: Rhs<'_>) -> Vec<Method<'_>> {
    adaptives!(f)
}

/// Checks that every method takes component `index` from `start` to within `share` of `right`.
#[track_caller]
pub fn assert_reach<'a>(
    methods: impl IntoIterator<Item = Method<'a>>,
    [t0, t1]: [f64; 2],
    start: &[f64],
    (index, right, share): (usize, f64, f64),
) {
    for (method, mut propagator) in methods.into_iter().enumerate() {
        let mut u = start.to_vec();
        let outcome = propagator.propagate(t0, t1, &mut u);
        assert!(
            outcome.is_ok(),
            "method {method} from {start:?}: {outcome:?}"
        );
        let error = (u[index] / right - 1.0).abs();
        assert!(
            error <= share,
            "method {method} from {start:?}: off by {error:e}, {u:?}"
        );
    }
}
