//! Finding an entry that a band or a pattern leaves out, to name it as the cause of a failure.
//!
//! Such a matrix is only an approximate Jacobian. It slows an iteration or stops it, so the entry is
//! looked for after a failure. Only a very stiff one can make the updates so small that they pass for
//! converged, and that is looked for beforehand.

use super::BasePoint;
use super::differences::typical_size;
use super::matrix::{Matrix, Sparsity, uneven, with_sparsity};
use super::right_hand_side::Differentiable;
use crate::error::{Error, Result};
use crate::state::{State, component_at, larger, read_components, require_finite};

/// The rows that are searched, of those where J v differs most from the change of f.
const SUSPECTS: usize = 4;
/// An entry Jᵢⱼ matters to a step h from this |h Jᵢⱼ| on.
const SIGNIFICANT: f64 = 0.05;
/// From this |h Jᵢⱼ| on, it may stall an iteration unnoticed.
const STIFF: f64 = 100.0;
/// Such an entry changes J v by more than this share, which the error of differences does not.
const GROSS: f64 = 1e-3;

/// The shifts for which no stiff entry is missing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct CheckedShifts {
    below: f64,
}

impl CheckedShifts {
    #[inline(always)]
    pub(super) fn contains(self, shift: f64) -> bool {
        shift < self.below
    }

    /// Takes in a `shift` of this modulus, or names an entry that is missing. `states` has the point
    /// of `matrix`, its slope, and two states of scratch.
    #[cold]
    pub(super) fn extend<S: State>(
        &mut self,
        f: &mut dyn Differentiable<S>,
        (time, states): (f64, &mut [S]),
        matrix: &Matrix,
        shift: f64,
    ) -> Result<()> {
        // The matrix of a linear problem has been compared with f already.
        let is_in_doubt = f.options().states_structure() && !f.options().linear;
        let (true, [u, slope, probe, change]) = (is_in_doubt, states) else {
            self.below = f64::INFINITY;
            return Ok(());
        };
        // A power of 4, so that the outcome does not depend on the shifts that came before.
        let h = 4.0_f64.powf((0.5 * shift.log2()).floor());
        let point = BasePoint {
            time,
            u: &*u,
            slope: &*slope,
        };
        if (f.options().mass.is_some() || h * matrix.entries.max_norm() >= STIFF)
            && is_grossly_off(f, &point, matrix, [probe, change])
            && let Some(error) = missing_entry(f, &point, matrix, h * SIGNIFICANT / STIFF)
        {
            return Err(error);
        }
        self.below = larger(4.0 * h, f64::MIN_POSITIVE);
        Ok(())
    }
}

/// The size of each component of `u`, raised where it is tiny.
fn scales<S: State>(u: &S) -> impl Fn(usize) -> f64 + Copy {
    let floor = 1e-3 * typical_size(u);
    move |j| larger(component_at(u, j).abs(), floor)
}

/// Whether J v is far from the change of f in some row. It takes two calls of f, and no memory.
fn is_grossly_off<S: State>(
    f: &mut dyn Differentiable<S>,
    point: &BasePoint<'_, S>,
    matrix: &Matrix,
    [probe, error]: [&mut S; 2],
) -> bool {
    let (size, scale) = (matrix.size(), scales(point.u));
    let step = |j: usize| S::PRECISION.cbrt() * uneven(j) * scale(j);
    (0..size).for_each(|j| probe.set_component(j, component_at(point.u, j) + step(j)));
    if f.slope(point.time, probe, error).is_err() || f.slope(point.time, point.u, probe).is_err() {
        // f may have left its output in any shape.
        probe.set_to(point.u);
        error.set_to(point.u);
        return false;
    }
    error.add_scaled(-1.0, probe);
    let terms = probe;
    (0..size).for_each(|row| terms.set_component(row, 0.0));
    with_sparsity!(&matrix.structure, sparsity => for column in 0..size {
        let ((part, rows), step) = (sparsity.column(column), step(column));
        for (row, entry) in rows.zip(&matrix.entries[part]) {
            error.set_component(row, component_at(error, row) - entry * step);
            terms.set_component(row, component_at(terms, row) + (entry * step).abs());
        }
    });
    (0..size).any(|row| component_at(error, row).abs() > GROSS * component_at(terms, row))
}

/// An error that names an entry outside the structure of `matrix` that matters to steps of `h`.
#[cold]
pub(super) fn missing_entry<S: State>(
    f: &mut dyn Differentiable<S>,
    point: &BasePoint<'_, S>,
    matrix: &Matrix,
    h: f64,
) -> Option<Error> {
    if !f.options().states_structure() {
        return None;
    }
    let (size, scale) = (matrix.size(), scales(point.u));
    let moves = (0..size).map(|j| S::PRECISION.cbrt() * uneven(j) * scale(j));
    let moves: Vec<f64> = moves.collect();
    let mass = f.options().mass_for(point.u).ok()?.cloned();
    let (mut probe, mut slope) = (point.u.clone(), point.u.clone());
    let mut f_moved = |columns: &mut dyn Iterator<Item = usize>| -> Result<Vec<f64>> {
        probe.set_to(point.u);
        columns.for_each(|j| probe.set_component(j, component_at(point.u, j) + moves[j]));
        f.slope(point.time, &probe, &mut slope)?;
        require_finite(point.time, &slope)?;
        let mut values = vec![0.0; size];
        read_components(&slope, &mut values);
        Ok(values)
    };
    let (base, moved) = (f_moved(&mut (0..0)).ok()?, f_moved(&mut (0..size)).ok()?);
    let (mut claimed, mut terms) = (vec![0.0; size], vec![0.0; size]);
    matrix.multiply(&moves, &mut claimed);
    matrix.sum_rows(&mut terms, |entry, j| (entry * moves[j]).abs());
    let mismatch = |i: usize| {
        let change = moved[i] - base[i];
        crate::state::ratio((change - claimed[i]).abs(), change.abs() + terms[i])
    };
    let mut rows: Vec<usize> = (0..size).collect();
    rows.sort_by(|&a, &b| mismatch(b).total_cmp(&mismatch(a)));
    for &row in rows.iter().take(SUSPECTS) {
        // Bisect the columns outside the structure, towards the half that changes the row more.
        let outside: Vec<usize> = (0..size).filter(|&j| !matrix.holds(row, j)).collect();
        let (mut columns, mut change) = (&outside[..], 0.0);
        while !columns.is_empty() {
            let halves: [&[usize]; 2] = columns.split_at(columns.len().div_ceil(2)).into();
            let mut change_by =
                |half: &[usize]| f_moved(&mut half.iter().copied()).map(|f| f[row] - base[row]);
            let changes = [change_by(halves[0]).ok()?, change_by(halves[1]).ok()?];
            let larger = usize::from(changes[1].abs() > changes[0].abs());
            (columns, change) = (halves[larger], changes[larger]);
            if change == 0.0 || columns.len() == 1 {
                break;
            }
        }
        // Sums over all components can differ in round-off where the row does not depend on them.
        let noise = 1e3 * S::PRECISION * (base[row].abs() + terms[row] / S::PRECISION.cbrt());
        let inertia = S::PRECISION.cbrt()
            * mass
                .as_ref()
                .map_or(scale(row), |mass| mass.row_bound(row, scale));
        if let &[column] = columns
            && change.abs() > noise
            && (h * change).abs() >= SIGNIFICANT * inertia
        {
            let why = format!(
                "f[{row}] depends on u[{column}], with a derivative of {:.3e} at t = {}, so the \
                 Jacobian's band or sparsity pattern must hold that entry",
                change / moves[column],
                crate::error::Readable(point.time),
            );
            return Some(Error::invalid(
                "pattern",
                format!("without entry ({row}, {column})"),
                why,
            ));
        }
    }
    None
}
