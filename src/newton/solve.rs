//! [`Newton`] as a problem: the choice of a path for each solve.

use super::rescue::Rescue;
use super::settings::SolveSettings;
use super::stage::{Solve, StageEquation, rounded};
use super::{Buffers, Newton};
use crate::error::{Error, Result};
use crate::linear::{
    BasePoint, Differentiable, Jacobian, Linearization, Mass, NewtonMatrix, Preconditioner, Signs,
    SmallMatrix, SolverKind,
};
use crate::problem::{FrozenJacobian, Implicit, MassKind, Ode, SolverCounts, evaluate};
use crate::state::{
    SMALL_LEN, State, component_at, component_count, is_small, require_components,
    require_same_shape,
};

/// How far GMRES lowers the residual of one Newton update.
const UPDATE_REDUCTION: f64 = 1e-5;

impl<S: State, F: Ode<S>, J, P> Ode<S> for Newton<F, S, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: Preconditioner<S>,
{
    #[inline(always)]
    fn rhs(&mut self, t: f64, u: &S, du: &mut S) -> Result<()> {
        self.rhs_times_mass(t, u, du)?;
        self.divide_by_regular_mass(du)
    }

    #[inline(always)]
    fn mass_kind(&self) -> MassKind {
        (self.function.options.mass.as_ref()).map_or(MassKind::Identity, Mass::kind)
    }

    #[inline(always)]
    fn rhs_times_mass(&mut self, t: f64, u: &S, f: &mut S) -> Result<()> {
        self.function.counts.evaluations += 1;
        self.function.f.rhs(t, u, f)
    }

    #[inline(always)]
    fn multiply_by_mass(&mut self, x: &mut S) -> Result<()>
    where
        S: State,
    {
        if let Some(mass) = self.function.options.mass_for(x)? {
            self.buffers.mass.multiply(mass, x);
        }
        Ok(())
    }

    #[inline(always)]
    fn divide_by_mass(&mut self, x: &mut S) -> Result<()>
    where
        S: State,
    {
        let mass = self.function.options.mass_for(x)?;
        mass.map_or(Ok(()), |mass| self.buffers.mass.divide(mass, x))
    }

    fn as_implicit(&self) -> Option<&dyn Implicit<S>> {
        Some(self)
    }

    fn as_implicit_mut(&mut self) -> Option<&mut dyn Implicit<S>> {
        Some(self)
    }
}

impl<S: State, F: Ode<S>, J, P> Implicit<S> for Newton<F, S, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: Preconditioner<S>,
{
    #[inline]
    fn solve(&mut self, t: f64, h: f64, b: &S, u: &mut S) -> Result<()> {
        self.validate()?;
        if self.function.options.mass.is_some() {
            return self.solve_with_mass(StageEquation::new(t, h, b), u, None);
        }
        let solve =
            |problem: &mut Self, u: &mut S, slope: &mut S| match evaluate(problem, t, u, slope) {
                Ok(()) => problem.solve_with_slope(t, h, b, u, slope),
                Err(error) => {
                    problem.solve_from_outside(error, StageEquation::new(t, h, b), u, slope)
                }
            };
        if const { is_small::<S>() } {
            let mut slope = u.clone();
            return solve(self, u, &mut slope);
        }
        let mut held = std::mem::take(&mut self.buffers.slope);
        let slope = held.one(u);
        let result = solve(self, u, slope);
        self.buffers.slope = held;
        result
    }

    #[inline(always)]
    fn solve_with_slope(&mut self, t: f64, h: f64, b: &S, u: &mut S, slope: &mut S) -> Result<()> {
        require_same_shape(u, b)?;
        require_same_shape(u, slope)?;
        if self.function.options.mass.is_some() {
            return self.solve_with_mass(StageEquation::new(t, h, b), u, Some(slope));
        }
        let (function, settings, buffers) = (&mut self.function, &self.settings, &mut self.buffers);
        let stage = || StageEquation::new(t, h, b);
        // A factorisation of up to two unknowns costs less than looking one up.
        let is_plain = function.options.solver == SolverKind::Dense
            && !settings.limits_updates()
            && (!function.options.linear || const { fits::<S>(2) });
        if const { !is_small::<S>() } || !is_plain {
            on_heap(function, settings, buffers, stage(), [u, slope])
        } else if const { fits::<S>(2) } {
            on_stack::<S, 2>(function, settings, buffers, stage(), [u, slope])
        } else if const { fits::<S>(4) } {
            on_stack::<S, 4>(function, settings, buffers, stage(), [u, slope])
        } else if const { fits::<S>(8) } {
            on_stack::<S, 8>(function, settings, buffers, stage(), [u, slope])
        } else {
            on_stack::<S, SMALL_LEN>(function, settings, buffers, stage(), [u, slope])
        }
    }

    fn clamp_to_bounds(&self, u: &mut S) -> Result<bool> {
        self.settings.clamp_to_bounds(u)
    }

    #[inline(always)]
    fn make_consistent(&mut self, t: f64, h: f64, u: &mut S) -> Result<()> {
        if self.mass_kind() != MassKind::Singular {
            return Ok(());
        }
        let mut held = std::mem::take(&mut self.buffers.consistency);
        let work = held.array(u);
        let result = super::mass::make_consistent(self, (t, h), u, work);
        self.buffers.consistency = held;
        result
    }

    fn explains_residual(
        &mut self,
        [t, h]: [f64; 2],
        allowed: &dyn Fn(usize) -> f64,
        point: [&S; 2],
        work: [&mut S; 3],
    ) -> Result<bool> {
        let mass = self.function.options.mass_for(point[0])?.cloned();
        let f = &mut |u: &S, slope: &mut S| self.function.slope(t, u, slope);
        Ok(mass.is_some_and(|mass| mass.explains(f, (h, allowed), point, work)))
    }

    #[inline(always)]
    fn divide_in_range(&mut self, x: &mut S) -> Result<()> {
        let Some(mass) = self.function.options.mass_for(x)? else {
            return Ok(());
        };
        if self.buffers.mass.divide_in_range(mass, x)? {
            return Ok(());
        }
        let why = "the explicit part of a `Split` must add nothing to the constraints; move that term to the implicit part";
        Err(Error::invalid("mass", "singular", why))
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn FrozenJacobian<S>> {
        Some(self)
    }

    #[inline]
    fn validate(&self) -> Result<()> {
        let is_matrix_free = self.function.options.solver == SolverKind::Gmres;
        if !is_matrix_free && self.function.preconditioner.is_some() {
            return Err(Error::invalid(
                "preconditioner",
                "given",
                "only GMRES uses one",
            ));
        }
        self.settings.validate()
    }

    fn kept_bytes_per_shift(&self, like: &S) -> Option<usize> {
        (self.function.options.linear).then(|| Linearization::bytes_per_shift(&self.function, like))
    }

    fn solves_iteratively(&self, like: &S) -> bool {
        self.function.options.solver == SolverKind::Gmres
            && like.dimension() > crate::limits::MAX_SYSTEM_UNKNOWNS
    }

    fn solver_counts(&self) -> SolverCounts {
        self.function.counts
    }
}

const fn fits<S: State>(limit: usize) -> bool {
    matches!(S::FIXED_LEN, Some(len) if len <= limit)
}

impl<S: State, F: Ode<S>, J, P> Newton<F, S, J, P>
where
    J: FnMut(f64, &S, &mut Jacobian<'_>),
    P: Preconditioner<S>,
{
    /// Solves M (u − b) = h f(u), and sets `derivative` to G f(u).
    #[inline(never)]
    fn solve_with_mass(
        &mut self,
        stage: StageEquation<'_, S>,
        u: &mut S,
        derivative: Option<&mut S>,
    ) -> Result<()> {
        require_same_shape(u, stage.b)?;
        let mass = self.function.options.mass_for(u)?.cloned();
        let stage = StageEquation {
            mass: mass.as_ref(),
            ..stage
        };
        let mut held = std::mem::take(&mut self.buffers.slope);
        let slope = held.one(u);
        let mut result = match self.function.slope(stage.time, u, slope) {
            Ok(()) => on_heap(
                &mut self.function,
                &self.settings,
                &mut self.buffers,
                stage,
                [u, slope],
            ),
            Err(error) => self.solve_from_outside(error, stage, u, slope),
        };
        if let (Ok(()), Some(mass), Some(derivative)) = (&result, &mass, derivative) {
            derivative.set_to(slope);
            result = self.buffers.mass.divide(mass, derivative);
        }
        self.buffers.slope = held;
        result
    }

    /// A solve whose guess `u` lies outside the domain of f, which has said so with `error`.
    #[cold]
    fn solve_from_outside(
        &mut self,
        error: Error,
        stage: StageEquation<'_, S>,
        u: &mut S,
        slope: &mut S,
    ) -> Result<()> {
        require_same_shape(u, stage.b)?;
        slope.set_to(u);
        self.buffers.guess.one(u).set_to(u);
        rescue(
            &mut self.function,
            &self.settings,
            &mut self.buffers,
            stage,
            Err(error),
            [u, slope],
        )
    }
}

/// A solve whose sizes are constants, with room for `N` unknowns.
#[inline(always)]
fn on_stack<S: State, const N: usize>(
    function: &mut impl Differentiable<S>,
    settings: &SolveSettings,
    buffers: &mut Buffers<S>,
    StageEquation { time, h, b, .. }: StageEquation<'_, S>,
    [u, slope]: [&mut S; 2],
) -> Result<()> {
    require_components(&mut u.clone())?;
    // Local copies cannot alias anything, so they stay in registers.
    let (mut local, mut local_slope) = (u.clone(), slope.clone());
    let outcome = Solve::<_, _, _, false>::run(
        &StageEquation::new(time, h, &b.clone()),
        (&mut *function, &mut SmallMatrix::<N>::new()),
        (settings, [settings.max_iterations, 0]),
        [&mut local, &mut local_slope],
        &mut [u.clone(), u.clone()],
    );
    let guess = std::mem::replace(u, local);
    *slope = local_slope;
    if let Ok(Signs::Positive) = outcome {
        return Ok(());
    }
    *buffers.guess.one(u) = guess;
    let stage = StageEquation::new(time, h, b);
    rescue(function, settings, buffers, stage, outcome, [u, slope])
}

#[inline(never)]
fn on_heap<S: State>(
    function: &mut dyn Differentiable<S>,
    settings: &SolveSettings,
    buffers: &mut Buffers<S>,
    mut stage: StageEquation<'_, S>,
    [u, slope]: [&mut S; 2],
) -> Result<()> {
    let by_component = settings.norm(u)?.components.is_some();
    let scratch = buffers.scratch.slice(1 + usize::from(by_component), u);
    require_components(&mut scratch[0])?;
    let mut jacobian = &mut buffers.current;
    if function.options().linear {
        if function.stores_jacobian(u) {
            jacobian = &mut buffers.frozen;
        }
        jacobian.take(function, stage.time, u, None, stage.h)?;
        stage.linear_norm =
            (jacobian.constant_norm()).map(|norm| stage.mass_norm() + stage.h.abs() * norm);
    } else {
        buffers.guess.one(u).set_to(u);
    }
    let parts = (
        &mut *function,
        &mut HeapMatrix {
            jacobian,
            shift: stage.h,
        },
    );
    let limits = (settings, [settings.max_iterations, 0]);
    let mut outcome = Solve::<_, _, _, false>::run(&stage, parts, limits, [u, slope], scratch);
    // A root on another branch lies far from the guess, so a short move needs no more factors.
    if outcome.is_ok() && buffers.current.hides_signs() && is_far(buffers.guess.one(u), u) {
        outcome = Ok((buffers.current).relative_signs(function, stage.h, &mut scratch[0]));
    }
    match outcome {
        Ok(Signs::Positive) => Ok(()),
        outcome => rescue(function, settings, buffers, stage, outcome, [u, slope]),
    }
}

/// Whether a component of `b` differs from that of `a` by more than a tenth.
fn is_far<S: State>(a: &S, b: &S) -> bool {
    (0..component_count(a)).any(|index| {
        let [a, b] = [a, b].map(|state| component_at(state, index));
        (a - b).abs() > 0.1 * a.abs()
    })
}

/// Follows up on a failed or doubtful `outcome`, from the guess in the buffers.
#[cold]
#[inline(never)]
fn rescue<S: State>(
    f: &mut dyn Differentiable<S>,
    settings: &SolveSettings,
    buffers: &mut Buffers<S>,
    stage: StageEquation<'_, S>,
    outcome: Result<Signs>,
    [u, slope]: [&mut S; 2],
) -> Result<()> {
    // A linear equation has one root, which no shorter update brings nearer.
    if f.options().linear {
        return outcome.map(drop);
    }
    let matrix = HeapMatrix {
        jacobian: &mut buffers.current,
        shift: stage.h,
    };
    let (work, &StageEquation { time, h, b, .. }) = (buffers.scratch.slice(4, stage.b), &stage);
    let mut rescue = Rescue {
        stage,
        f,
        matrix,
        settings,
        work,
    };
    let result = rescue.solve(
        outcome,
        buffers.guess.one(u),
        [u, slope],
        buffers.path.array(b),
    );
    if let Err(Error::SolveFailed { .. } | Error::SingularMatrix { .. } | Error::WrongBranch { .. }) =
        result
        && f.options().states_structure()
        && buffers.current.take(f, time, b, None, h).is_ok()
    {
        buffers.current.check_structure(f, h)?;
    }
    result
}

pub(super) struct HeapMatrix<'a, S> {
    pub(super) jacobian: &'a mut Linearization<S>,
    shift: f64,
}

impl<'f, S: State> NewtonMatrix<dyn Differentiable<S> + 'f, S> for HeapMatrix<'_, S> {
    fn set_up(
        &mut self,
        f: &mut (dyn Differentiable<S> + 'f),
        point: &BasePoint<'_, S>,
        h: f64,
        keep_jacobian: bool,
    ) -> Result<()> {
        self.shift = match self.jacobian.constant_norm() {
            Some(_) => rounded(h),
            None => h,
        };
        if keep_jacobian || f.options().linear {
            return Ok(());
        }
        self.jacobian
            .take(f, point.time, point.u, Some(point.slope), h)
    }

    fn solve(&mut self, f: &mut (dyn Differentiable<S> + 'f), x: &mut S) -> Result<()> {
        self.jacobian.solve(f, self.shift, x, UPDATE_REDUCTION)
    }

    fn is_backward_stable(&mut self, numbers: [f64; 2], states: [&S; 3]) -> bool {
        self.jacobian.is_backward_stable(numbers, states)
    }

    fn scratch(&mut self) -> Option<[&mut S; 2]> {
        self.jacobian.scratch()
    }

    fn signs(&self) -> Signs {
        self.jacobian.signs()
    }
}
