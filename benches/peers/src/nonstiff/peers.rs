//! The explicit methods of ode_solvers and differential-equations, with no dense output asked for.

use std::hint::black_box;

use differential_equations::prelude::{ExplicitRungeKutta, IVP, ODE};
use ode_solvers::dop_shared::OutputType;
use ode_solvers::{SVector, System};
use paratime::prelude::*;

use super::contenders::over_tolerances;
use super::problems::{Field, Problem};
use crate::contest::{Series, show};
use crate::measure::{Outcome, compare};

struct Peer<F>(F);

impl<F: Field<N>, const N: usize> System<f64, SVector<f64, N>> for Peer<F> {
    #[inline(always)]
    fn system(&self, _t: f64, u: &SVector<f64, N>, du: &mut SVector<f64, N>) {
        du.data.0[0] = F::slope(&u.data.0[0]);
    }
}

impl<F: Field<N>, const N: usize> ODE<f64, [f64; N]> for Peer<F> {
    #[inline(always)]
    fn diff(&self, _t: f64, u: &[f64; N], du: &mut [f64; N]) {
        *du = F::slope(u);
    }
}

impl<F: Field<N>, const N: usize> Problem<F, N> {
    fn last_error(&self, states: &[SVector<f64, N>]) -> Outcome<f64> {
        Ok(self.error(states.last().ok_or("no output")?.as_slice()))
    }

    /// The DOP853 of each.
    pub fn peers(self) -> [Series<'static>; 2] {
        let Self { f, end, start, .. } = self;
        let ode_solvers = move |tolerance: f64| {
            let u = black_box(start).into();
            let mut solver =
                ode_solvers::Dop853::new(Peer(f), 0.0, end, end, u, tolerance, tolerance);
            solver.set_output(OutputType::Sparse);
            solver.integrate()?;
            self.last_error(solver.y_out())
        };
        let differential_equations = move |tolerance: f64| {
            let method = ExplicitRungeKutta::dop853().rtol(tolerance).atol(tolerance);
            let system = Peer(f);
            let ivp = IVP::ode(&system, 0.0, end, black_box(start));
            let solution = ivp.method(method.max_steps(1_000_000)).solve();
            let solution = solution.map_err(|error| format!("{error:?}"))?;
            Ok(self.error(solution.y.last().ok_or("no output")?))
        };
        [
            over_tolerances("ode_solvers Dop853", ode_solvers),
            over_tolerances("differential-equations DOP853", differential_equations),
        ]
    }

    /// The same steps of RK4 on both sides. The peer stores each, which it cannot be told not to.
    pub fn race_rk4(self) -> Outcome {
        // A power of two, so that both sides count the same steps.
        const STEPS: usize = 1 << 14;
        let peer = || {
            let (u, h) = (black_box(self.start).into(), self.end / STEPS as f64);
            let mut solver = ode_solvers::Rk4::new(Peer(self.f), 0.0, u, self.end, h);
            solver.integrate()?;
            self.last_error(solver.y_out())
        };
        let ours = || self.solve(RungeKutta::new(Rk4, self.f).steps(STEPS));
        let errors = [peer()?, ours()?];
        if (errors[0] / errors[1] - 1.0).abs() > 0.02 {
            return Err(format!("the errors of RK4 differ: {errors:?}").into());
        }
        show(
            "RK4, 16,384 steps: ode_solvers / paratime",
            &compare(peer, ours)?,
        );
        Ok(())
    }
}
