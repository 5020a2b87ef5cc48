//! The Jacobian at one point, stored or matrix-free: products and shifted solves on states.

use num_complex::Complex64;

use super::BasePoint;
use super::Signs;
use super::differences::{Differences, Increments, linear_increment};

use super::gmres::Gmres;
use super::layout::Layout;
use super::mass::Mass;
use super::mass_inverse::bandwidths;
use super::matrix::{Matrix, Sparsity, Structure, with_sparsity};
use super::matrix_free::{MatrixFree, component_scales};
use super::missing::{CheckedShifts, missing_entry};
use super::pattern::Pattern;
use super::right_hand_side::{Differentiable, SolverKind};
use super::solver::{Algorithm, Callbacks, Pencil, Shift, SolverCache};
use crate::error::{Error, Result};
use crate::limits::MAX_SYSTEM_UNKNOWNS;
use crate::problem::MassKind;
use crate::state::{
    State, component_at, component_count, fit, read_components, require_components, require_finite,
    require_same_shape, update_components, write_components,
};
use crate::tolerance::within;

/// J at one point, and the solvers that were set up from it. A clone starts empty.
#[derive(Debug)]
pub(crate) struct Linearization<S> {
    jacobian: JacobianAt<S>,
    real: SolverCache<f64>,
    complex: SolverCache<Complex64>,
    buffer: Vec<f64>,
}

#[derive(Debug)]
struct JacobianAt<S> {
    taken: Option<Taken>,
    /// The point, its slope, and two states of scratch.
    states: Vec<S>,
    matrix: Matrix,
    checked: CheckedShifts,
    /// M on the real components.
    mass: Option<Mass>,
    scales: Vec<f64>,
    gmres: Gmres,
    #[cfg(feature = "sparse")]
    work: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
struct Taken {
    time: f64,
    /// The count of Jacobians so far, which tells this one from all others.
    stamp: usize,
    /// The count of real unknowns.
    size: usize,
    is_stored: bool,
    /// The norm of the stored matrix of a linear problem.
    norm: Option<f64>,
}

impl<S> Default for Linearization<S> {
    fn default() -> Self {
        Self {
            jacobian: JacobianAt {
                taken: None,
                states: Vec::new(),
                matrix: Matrix::default(),
                checked: CheckedShifts::default(),
                mass: None,
                scales: Vec::new(),
                gmres: Gmres::default(),
                #[cfg(feature = "sparse")]
                work: Vec::new(),
            },
            real: SolverCache::default(),
            complex: SolverCache::default(),
            buffer: Vec::new(),
        }
    }
}

impl<S> Clone for Linearization<S> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<S: State> Linearization<S> {
    /// Takes the Jacobian at (time, u), for solves with shifts of about `h`. That of a linear problem
    /// is taken at u = 0, and only once.
    pub(crate) fn take(
        &mut self,
        f: &mut dyn Differentiable<S>,
        time: f64,
        u: &S,
        known_slope: Option<&S>,
        h: f64,
    ) -> Result<()> {
        self.take_with(f, time, u, known_slope, Increments::ForStep(h))
    }

    /// As [`take`](Self::take), for any product and shift.
    pub(crate) fn freeze(&mut self, f: &mut dyn Differentiable<S>, time: f64, u: &S) -> Result<()> {
        self.take_with(f, time, u, None, Increments::ForAnyUse)
    }

    /// Two states like the point, once a Jacobian has been taken. Solves overwrite them.
    pub(crate) fn scratch(&mut self) -> Option<[&mut S; 2]> {
        Some(self.jacobian.states.last_chunk_mut()?.each_mut())
    }

    fn take_with(
        &mut self,
        f: &mut dyn Differentiable<S>,
        time: f64,
        u: &S,
        known_slope: Option<&S>,
        increments: Increments,
    ) -> Result<()> {
        let jacobian = &mut self.jacobian;
        if let Some(taken) = &mut jacobian.taken
            && taken.norm.is_some()
            && jacobian.states[0].is_stored_like(u)
        {
            taken.time = time;
            return Ok(());
        }
        jacobian.taken = None;
        fit(&mut jacobian.states, 4, u);
        let [at, slope, probe, probe_slope] = &mut jacobian.states[..] else {
            unreachable!("there are four states")
        };
        let size = require_components(probe)?;
        let (linear, is_stored) = (f.options().linear, f.stores_jacobian(u));
        jacobian.mass = f.options().mass_for(u)?.cloned();
        let mass = jacobian.mass.as_ref();
        if is_stored {
            let structure = structure(f, (size, u.dimension()), mass, &jacobian.matrix)?;
            jacobian.matrix.reset(structure);
        }
        f.counts().jacobians += 1;
        match linear {
            true => at.set_zero(),
            false => at.set_to(u),
        }
        match known_slope {
            _ if f.has_jacobian() && !linear => {}
            Some(known) if !linear => slope.set_to(known),
            _ => {
                f.slope(time, at, slope)?;
                require_finite(time, slope)?;
            }
        }
        let (point, mut norm) = (&BasePoint { time, u: at, slope }, None);
        let tolerances = &f.options().component_tolerances;
        let is_field = u.dimension() > MAX_SYSTEM_UNKNOWNS && tolerances.is_empty();
        let is_iterative = f.options().solver == SolverKind::Gmres
            && (u.dimension() > MAX_SYSTEM_UNKNOWNS || f.has_preconditioner());
        if is_iterative {
            component_scales(point.u, tolerances, &mut jacobian.scales);
        }
        if is_stored {
            let matrix = &mut jacobian.matrix;
            if f.has_jacobian() {
                f.write_jacobian(point, matrix)?;
            } else {
                let increments = match (linear, is_field) {
                    (true, _) => Increments::Linear,
                    (false, true) => Increments::Field,
                    // Any entry that is lost may leave a constraint without its unknown.
                    _ if mass.is_some_and(|mass| mass.kind() == MassKind::Singular) => {
                        Increments::ForAnyUse
                    }
                    _ => increments,
                };
                self.buffer.resize(increments.work_len(size), 0.0);
                let (probe, entries) = ([&mut *probe, probe_slope], &mut matrix.entries);
                with_sparsity!(&matrix.structure, sparsity => {
                    let mut differences = Differences { f, point, probe, mass, sparsity, entries };
                    differences.fill(increments, &mut self.buffer)?;
                });
            }
            if linear {
                norm = Some(verified_norm(f, point, [probe, probe_slope], matrix, size)?);
            }
        }
        let algorithm = if is_iterative {
            Algorithm::Gmres
        } else {
            Algorithm::direct(&jacobian.matrix.structure)
        };
        self.real.reset(algorithm);
        self.complex.reset(algorithm);
        jacobian.taken = Some(Taken {
            time,
            stamp: f.counts().jacobians,
            size,
            is_stored,
            norm,
        });
        Ok(())
    }

    /// The norm of the matrix, if it is stored for good.
    pub(crate) fn constant_norm(&self) -> Option<f64> {
        self.jacobian.taken?.norm
    }

    /// Whether |rᵢ| ≤ `share` (|bᵢ| + |uᵢ| + |h| Σⱼ |Aᵢⱼ uⱼ|) in each row of a linear problem without
    /// a mass matrix, which bounds the backward error of u (Oettli and Prager 1964).
    pub(crate) fn is_backward_stable(&mut self, [h, share]: [f64; 2], [u, b, r]: [&S; 3]) -> bool {
        let (matrix, terms) = (&self.jacobian.matrix, &mut self.buffer);
        terms.clear();
        terms.resize(matrix.size(), 0.0);
        let term = |entry: f64, column: usize| (entry * component_at(u, column)).abs();
        with_sparsity!(&matrix.structure, sparsity => sparsity.add_rows(&matrix.entries, terms, term));
        terms.iter().enumerate().all(|(row, terms)| {
            let size = |state: &S| component_at(state, row).abs();
            size(r) <= share * (size(b) + size(u) + h.abs() * terms)
        })
    }

    /// Of the matrix of the last real solve. GMRES does not know, and says positive.
    pub(crate) fn signs(&self) -> Signs {
        match self.hides_signs() {
            true => Signs::Positive,
            false => self.real.signs(),
        }
    }

    /// Whether [`signs`](Self::signs) says nothing, since those of M are not positive.
    pub(crate) fn hides_signs(&self) -> bool {
        (self.jacobian.mass.as_ref()).is_some_and(|mass| !mass.reduction().is_positive)
    }

    /// The sign of det(M − `h` J) over that at a far shorter step, which tells the same for any M.
    /// It costs a factorisation. `x` is scratch.
    pub(crate) fn relative_signs(
        &mut self,
        f: &mut dyn Differentiable<S>,
        h: f64,
        x: &mut S,
    ) -> Signs {
        if f.options().solver == SolverKind::Gmres && x.dimension() > MAX_SYSTEM_UNKNOWNS {
            return Signs::Positive;
        }
        let [short, long] = [S::PRECISION.sqrt() * h, h].map(|shift| {
            x.set_combination((0.0, &self.jacobian.states[0]), []);
            x.set_component(0, 1.0);
            let outcome = self.solve(f, shift, x, 1.0);
            outcome
                .ok()
                .map(|()| self.real.signs() == Signs::NegativeDeterminant)
        });
        Signs::of(short.zip(long).is_some_and(|(a, b)| a != b), false)
    }

    /// Forgets the factors of all shifts, so that the next ones take their memory.
    pub(crate) fn forget_shifts(&mut self) {
        self.real.forget();
        self.complex.forget();
    }

    /// About the memory of the solver of one complex shift. A problem that is refused needs none.
    pub(crate) fn bytes_per_shift(f: &dyn Differentiable<S>, like: &S) -> usize {
        let (sizes, mass) = (
            (component_count(like), like.dimension()),
            f.options().mass_for(like),
        );
        let entries = match structure(f, sizes, mass.unwrap_or(None), &Matrix::default()) {
            Ok(Structure::Band(layout)) => layout.len(),
            #[cfg(feature = "sparse")]
            Ok(Structure::Sparse(pattern)) if f.options().solver == SolverKind::Sparse => {
                pattern.len() + pattern.fronts().map_or(0, |plan| 2 * plan.factor_len())
            }
            _ => 0,
        };
        // Pivots and work space come to about four vectors.
        size_of::<Complex64>() * (entries + 4 * sizes.0)
    }

    /// About how many solves one factorisation costs.
    pub(crate) fn set_up_cost(&self) -> f64 {
        let is_factored = self.jacobian.taken.is_some() && !self.real.is_iterative();
        if is_factored {
            self.jacobian.matrix.set_up_cost()
        } else {
            0.0
        }
    }

    /// An error if the band or pattern lacks an entry that matters to steps of `h`.
    pub(crate) fn check_structure(&mut self, f: &mut dyn Differentiable<S>, h: f64) -> Result<()> {
        let (Some(taken), [u, slope, ..]) = (self.jacobian.taken, &self.jacobian.states[..]) else {
            return Ok(());
        };

        let point = BasePoint {
            time: taken.time,
            u,
            slope,
        };
        missing_entry(f, &point, &self.jacobian.matrix, h).map_or(Ok(()), Err)
    }

    /// `product = J v`.
    pub(crate) fn multiply(
        &mut self,
        f: &mut dyn Differentiable<S>,
        v: &S,
        product: &mut S,
    ) -> Result<()> {
        let taken = self.jacobian.taken_for([v, product])?;
        self.buffer.resize(2 * taken.size, 0.0);
        let (input, output) = self.buffer.split_at_mut(taken.size);
        read_components(v, input);
        let JacobianAt {
            states,
            matrix,
            scales,
            ..
        } = &mut self.jacobian;
        match taken.is_stored {
            true => matrix.multiply(input, output),
            false => matrix_free(f, taken, states, scales).multiply(input, output)?,
        }
        write_components(output, product);
        Ok(())
    }

    /// Overwrites `x` with (M − shift J)⁻¹ x. GMRES lowers the residual by `reduction`.
    pub(crate) fn solve(
        &mut self,
        f: &mut dyn Differentiable<S>,
        shift: f64,
        x: &mut S,
        reduction: f64,
    ) -> Result<()> {
        let taken = self.jacobian.taken_for([x])?;
        update_components(x, &mut self.buffer, |x| {
            (self.jacobian).solve(f, taken, &mut self.real, shift, x, reduction)
        })
    }

    /// As [`solve`](Self::solve), on the real and the imaginary part of x.
    pub(crate) fn solve_complex(
        &mut self,
        f: &mut dyn Differentiable<S>,
        shift: Complex64,
        [re, im]: [&mut S; 2],
        reduction: f64,
    ) -> Result<()> {
        let taken = self.jacobian.taken_for([re, im])?;
        self.buffer.resize(2 * taken.size, 0.0);
        let x: &mut [Complex64] = bytemuck::cast_slice_mut(&mut self.buffer);
        if let (Some(re), Some(im)) = (re.contiguous_f64_mut(), im.contiguous_f64_mut()) {
            let parts = re.iter().zip(&*im);
            x.iter_mut()
                .zip(parts)
                .for_each(|(x, (&re, &im))| *x = Complex64::new(re, im));
            (self.jacobian).solve(f, taken, &mut self.complex, shift, x, reduction)?;
            let parts = re.iter_mut().zip(im);
            parts
                .zip(x)
                .for_each(|((re, im), x)| (*re, *im) = (x.re, x.im));
            return Ok(());
        }
        for (i, x) in x.iter_mut().enumerate() {
            *x = Complex64::new(component_at(re, i), component_at(im, i));
        }
        (self.jacobian).solve(f, taken, &mut self.complex, shift, x, reduction)?;
        for (i, x) in x.iter().enumerate() {
            re.set_component(i, x.re);
            im.set_component(i, x.im);
        }
        Ok(())
    }
}

impl<S: State> JacobianAt<S> {
    /// What was taken, once `states` are found to fit it.
    #[inline]
    fn taken_for<const N: usize>(&self, states: [&S; N]) -> Result<Taken> {
        let missing = || Error::invalid("Jacobian", "none", "call `freeze` first");
        let taken = self.taken.ok_or_else(missing)?;
        let mut states = states.into_iter();
        states.try_for_each(|state| require_same_shape(&self.states[0], state))?;
        Ok(taken)
    }

    #[inline(always)]
    fn solve<T: Shift>(
        &mut self,
        f: &mut dyn Differentiable<S>,
        taken: Taken,
        solvers: &mut SolverCache<T>,
        shift: T,
        x: &mut [T],
        reduction: f64,
    ) -> Result<()> {
        if !self.checked.contains(shift.size()) {
            let point = (taken.time, &mut self.states[..]);
            (self.checked).extend(f, point, &self.matrix, shift.size())?;
        }
        let mut pencil = Pencil {
            time: taken.time,
            jacobian: taken.is_stored.then_some(&self.matrix),
            mass: self.mass.as_ref(),
            callbacks: &mut matrix_free(f, taken, &mut self.states, &self.scales),
            gmres: &mut self.gmres,
            #[cfg(feature = "sparse")]
            work: &mut self.work,
            reduction,
            factorizations: 0,
        };
        let result = solvers.solve(&mut pencil, shift, x);
        let factorizations = pencil.factorizations;
        if factorizations > 0 {
            f.counts().factorizations += factorizations;
        }
        result
    }
}

/// The structure of a Jacobian of `size` real rows, after the matrix `last`. The user's band counts
/// the `dimension` unknowns.
fn structure<S: State>(
    f: &dyn Differentiable<S>,
    (size, dimension): (usize, usize),
    mass: Option<&Mass>,
    last: &Matrix,
) -> Result<Structure> {
    let options = f.options();
    #[cfg(feature = "sparse")]
    if let (SolverKind::Sparse, Some(pattern)) = (options.solver, &options.pattern) {
        let pattern = pattern.for_size(size, dimension)?;
        if pattern.fronts().is_none() {
            let limit = crate::limits::MAX_FACTOR_ENTRIES;
            let why = format!(
                "its factors pass the limit of {limit} entries, or the memory: use `gmres`"
            );
            return Err(Error::invalid("pattern size", size, why));
        }
        return Ok(Structure::Sparse(pattern.clone()));
    }
    let parts = size.div_ceil(dimension.max(1)).max(1);
    let in_reals = |width: usize| width.saturating_add(1).saturating_mul(parts) - 1;
    let (lower, upper) = match options.solver {
        SolverKind::Banded { lower, upper } => {
            let places = mass.into_iter().flat_map(|mass| mass.rows().entries());
            let (below, above) = bandwidths(places.map(|(row, column, _)| (row, column)));
            (in_reals(lower).max(below), in_reals(upper).max(above))
        }
        // The pattern is that of the entries that the user's Jacobian has written so far.
        SolverKind::Gmres if dimension > MAX_SYSTEM_UNKNOWNS => {
            return Ok(match &last.structure {
                Structure::Sparse(_) if last.size() == size => last.structure.clone(),
                _ => Structure::Sparse(Pattern::with_diagonal(size, [])),
            });
        }
        _ => (usize::MAX, usize::MAX),
    };
    Layout::checked(size, lower, upper).map(Structure::Band)
}

#[inline]
fn matrix_free<'a, S>(
    f: &'a mut dyn Differentiable<S>,
    Taken { time, stamp, .. }: Taken,
    states: &'a mut [S],
    scales: &'a [f64],
) -> MatrixFree<'a, S> {
    let [u, slope, probe, probe_slope] = states else {
        unreachable!("there are four states")
    };
    MatrixFree {
        f,
        point: BasePoint { time, u, slope },
        probe: [probe, probe_slope],
        stamp,
        scales,
    }
}

/// The norm of the matrix of a linear problem, once it is found to agree with f.
///
/// That norm sets how large a residual passes for round-off, so a wrong one must not get through.
fn verified_norm<S: State>(
    f: &mut dyn Differentiable<S>,
    origin: &BasePoint<'_, S>,
    [probe, probe_slope]: [&mut S; 2],
    matrix: &Matrix,
    size: usize,
) -> Result<f64> {
    let direction: Vec<f64> = (0..size).map(|i| (1.0 + i as f64).sin()).collect();
    let length = linear_increment::<S>() / 1024.0;
    write_components(&direction, probe);
    probe.scale_by(length);
    f.slope(origin.time, probe, probe_slope)?;
    probe_slope.add_scaled(-1.0, origin.slope);
    let (mut mismatch, mut change) = (direction.clone(), direction.clone());
    matrix.multiply(&direction, &mut mismatch);
    read_components(probe_slope, &mut change);
    mismatch.add_scaled(-length.recip(), &change);
    let norm = matrix.norm();
    match within(mismatch.max_norm(), S::PRECISION.sqrt() * norm) && norm.is_finite() {
        true => Ok(norm),
        false => {
            let missing = missing_entry(f, origin, matrix, f64::INFINITY);
            Err(match missing {
                Some(Error::InvalidSetting {
                    value, requirement, ..
                }) => Error::invalid(
                    "linear",
                    format!("true, with a pattern {value}"),
                    requirement,
                ),
                _ => not_linear(origin.time, mismatch.max_norm()),
            })
        }
    }
}

#[cold]
pub(crate) fn not_linear(time: f64, mismatch: f64) -> Error {
    let why = format!(
        "f must be A u + g(t) with a constant A that fits the band or pattern and the given \
         Jacobian, but at t = {time} it is off by {mismatch:e}"
    );
    Error::invalid("linear", true, why)
}
