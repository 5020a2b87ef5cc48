//! Diagonally implicit and IMEX Runge-Kutta methods. The first is the second with no explicit part.

use super::stages::weighted;
use super::stepping::Stepping;
use super::{Profile, Propagator};
use crate::error::Result;
use crate::problem::{Implicit, Ode, Split, check_constraints, derivative};
use crate::span::Span;
use crate::state::{Scratch, State, require_same_shape};
use crate::tableau::{ImexMethod, Method, Tableau};

/// A diagonally implicit Runge-Kutta method with equal steps, for stiff problems.
///
/// ```
/// use paratime::prelude::*;
///
/// let stiff = |t: f64, u: &f64, du: &mut f64| *du = -1e6 * (u - t.cos());
/// let mut u = 0.0;
/// Dirk::new(Sdirk2, Newton::new(stiff)).steps(10).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - 1.0_f64.cos()).abs() < 1e-5);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Dirk<M, P, S> {
    method: M,
    problem: P,
    stepping: Stepping,
    scratch: Scratch<S>,
}

impl<M: Method, P: Implicit<S>, S: State> Dirk<M, P, S> {
    /// One step of `method` per call.
    pub fn new(method: M, problem: P) -> Self {
        Self {
            method,
            problem,
            stepping: Stepping::default(),
            scratch: Scratch::default(),
        }
    }

    stepping_builders!();
}

impl<M: Method, P: Implicit<S>, S: State> Propagator<S> for Dirk<M, P, S> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let tableaus = (self.method.tableau(), None);
        march(
            &mut Whole(&mut self.problem),
            tableaus,
            (&self.stepping, &mut self.scratch),
            [t0, t1],
            u,
        )
    }

    fn profile(&self) -> Result<Profile> {
        let tableau = self.method.tableau();
        validate(&self.problem, (tableau, None))?;
        profile(&self.stepping, tableau, tableau.order())
    }

    fn refine(&mut self, factor: usize) -> bool {
        self.stepping.refine(factor)
    }
}

/// An IMEX Runge-Kutta method with equal steps, for a [`Split`] problem.
///
/// ```
/// use paratime::prelude::*;
///
/// let growth = |_t: f64, u: &f64, du: &mut f64| *du = *u;
/// let crowding = |_t: f64, u: &f64, du: &mut f64| *du = -u * u;
/// let mut u = 0.5;
/// let logistic = Split::new(growth, Newton::new(crowding));
/// Imex::new(Ark4, logistic).steps(20).propagate(0.0, 1.0, &mut u)?;
/// assert!((u - 1.0 / (1.0 + (-1.0_f64).exp())).abs() < 1e-7);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Imex<M, E, I, S> {
    method: M,
    problem: Split<E, I, S>,
    stepping: Stepping,
    scratch: Scratch<S>,
}

impl<M: ImexMethod, E: Ode<S>, I: Implicit<S>, S: State> Imex<M, E, I, S> {
    /// One step of `method` per call.
    pub fn new(method: M, problem: Split<E, I, S>) -> Self {
        Self {
            method,
            problem,
            stepping: Stepping::default(),
            scratch: Scratch::default(),
        }
    }

    stepping_builders!();
}

impl<M: ImexMethod, E: Ode<S>, I: Implicit<S>, S: State> Propagator<S> for Imex<M, E, I, S> {
    fn propagate(&mut self, t0: f64, t1: f64, u: &mut S) -> Result<()> {
        let pair = self.method.tableau();
        let tableaus = (pair.implicit(), Some(pair.explicit()));
        march(
            &mut self.problem,
            tableaus,
            (&self.stepping, &mut self.scratch),
            [t0, t1],
            u,
        )
    }

    fn profile(&self) -> Result<Profile> {
        let pair = self.method.tableau();
        validate(
            &self.problem.implicit,
            (pair.implicit(), Some(pair.explicit())),
        )?;
        profile(&self.stepping, pair.explicit(), pair.order())
    }

    fn refine(&mut self, factor: usize) -> bool {
        self.stepping.refine(factor)
    }
}

fn profile(stepping: &Stepping, tableau: &Tableau, order: usize) -> Result<Profile> {
    let settings = stepping
        .settings()?
        .chain(tableau.weights().iter().copied());
    Ok(Profile::of(Some(order), settings))
}

/// The implicit tableau, and the explicit one of an IMEX method.
type Tableaus<'a> = (&'a Tableau, Option<&'a Tableau>);

/// The parts of a problem.
trait ImexParts<S> {
    fn implicit(&mut self) -> &mut impl Implicit<S>;
    fn explicit(&mut self, t: f64, u: &S, du: &mut S) -> Result<()>;
}

/// A problem whose explicit part is zero.
struct Whole<'a, P>(&'a mut P);

impl<P: Implicit<S>, S: State> ImexParts<S> for Whole<'_, P> {
    #[inline(always)]
    fn implicit(&mut self) -> &mut impl Implicit<S> {
        self.0
    }

    #[inline(always)]
    fn explicit(&mut self, _: f64, _: &S, du: &mut S) -> Result<()> {
        du.set_zero();
        Ok(())
    }
}

impl<E: Ode<S>, I: Implicit<S>, S: State> ImexParts<S> for Split<E, I, S> {
    #[inline(always)]
    fn implicit(&mut self) -> &mut impl Implicit<S> {
        &mut self.implicit
    }

    #[inline(always)]
    fn explicit(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.explicit_derivative(t, u, du)
    }
}

#[inline(always)]
fn ends_on_stage((tableau, other): Tableaus<'_>) -> bool {
    tableau.is_stiffly_accurate() && other.is_none_or(Tableau::is_stiffly_accurate)
}

#[inline(always)]
fn validate<S>(problem: &impl Implicit<S>, tableaus: Tableaus<'_>) -> Result<()> {
    problem.validate()?;
    let (tableau, name) = (
        tableaus.0,
        if tableaus.1.is_some() {
            "`Imex` method"
        } else {
            "`Dirk` method"
        },
    );
    check_constraints(problem.mass_kind(), name, || {
        let solves = |i: usize| tableau.row(i)[i] != 0.0;
        ends_on_stage(tableaus) && (1..tableau.stages()).all(solves) && solves(tableau.stages() - 1)
    })
}

#[inline(always)]
fn march<S: State>(
    problem: &mut impl ImexParts<S>,
    tableaus: Tableaus<'_>,
    (stepping, scratch): (&Stepping, &mut Scratch<S>),
    [t0, t1]: [f64; 2],
    u: &mut S,
) -> Result<()> {
    validate(problem.implicit(), tableaus)?;
    // An implicit stage reads only M u of the start, and each step ends on the constraints.
    let mut reads_start = tableaus.0.row(0)[0] == 0.0;
    stepping.march(t0, t1, u, |span, u| {
        if std::mem::take(&mut reads_start) {
            problem
                .implicit()
                .make_consistent(span.start, span.length, u)?;
        }
        step(problem, tableaus, scratch, span, u)
    })
}

#[inline]
fn step<S: State>(
    problem: &mut impl ImexParts<S>,
    (tableau, other): Tableaus<'_>,
    scratch: &mut Scratch<S>,
    span: Span,
    u: &mut S,
) -> Result<()> {
    let (h, stages) = (span.length, tableau.stages());
    let ends_on_stage = ends_on_stage((tableau, other));
    let slope_count = stages * (1 + usize::from(other.is_some()));
    let (slopes, rest) = scratch.slice(slope_count + 2, u).split_at_mut(slope_count);
    let (ki, ke) = slopes.split_at_mut(stages);
    let (stage, known) = rest.split_at_mut(1);
    let (stage, known) = (&mut stage[0], &mut known[0]);

    stage.set_to(u);
    for i in 0..stages {
        let (row, time) = (tableau.row(i), span.at(tableau.nodes()[i]));
        let other_row = other.map_or(&[][..], |other| &other.row(i)[..i]);
        let earlier = weighted(h, &row[..i], ki).chain(weighted(h, other_row, ke));
        let needs_slope = tableau.uses_slope(i, !ends_on_stage);
        let shift = h * row[i];
        // The reciprocal of a shift below the normal range would overflow.
        if shift.is_normal() {
            known.set_combination((1.0, u), earlier);
            problem.implicit().solve(time, shift, known, stage)?;
            require_same_shape(u, stage)?;
            if needs_slope {
                // The equation gives the slope without f, which would amplify the solve's error.
                ki[i].set_combination((1.0, stage), [(-1.0, &*known)]);
                ki[i].scale_by(shift.recip());
            }
        } else {
            stage.set_combination((1.0, u), earlier);
            if needs_slope {
                derivative(problem.implicit(), time, stage, &mut ki[i])?;
            }
        }
        if let Some(other) = other
            && other.uses_slope(i, !ends_on_stage)
        {
            problem.explicit(span.at(other.nodes()[i]), stage, &mut ke[i])?;
        }
    }
    if ends_on_stage {
        u.set_to(stage);
    } else {
        let other_weights = other.map_or(&[][..], Tableau::weights);
        u.add_combination(weighted(h, tableau.weights(), ki).chain(weighted(h, other_weights, ke)));
    }
    Ok(())
}
