//! Finding an entry that a band or a pattern leaves out, to name it as the cause of a failure.
//!
//! Such a matrix is only an approximate Jacobian. It slows an iteration or stops it, but changes no
//! result, so it is looked for only after a failure.

use super::Point;
use super::differences::typical_size;
use super::matrix::{Matrix, uneven};
use super::right_hand_side::Differentiable;
use crate::error::{Error, Result};
use crate::state::{State, component_at, larger, read_components, require_finite};

/// The rows that are searched, of those where J v differs most from the change of f.
const SUSPECTS: usize = 4;
/// An entry Jᵢⱼ matters to a step h from this |h Jᵢⱼ| on.
const SIGNIFICANT: f64 = 0.05;

/// An error that names an entry outside the structure of `matrix` that matters to steps of `h`.
#[cold]
pub(super) fn missing_entry<S: State>(
    f: &mut dyn Differentiable<S>,
    point: &Point<'_, S>,
    matrix: &Matrix,
    h: f64,
) -> Option<Error> {
    if !f.options().states_structure() {
        return None;
    }
    let (size, floor) = (matrix.size(), 1e-3 * typical_size(point.u));
    let scale = |j: usize| larger(component_at(point.u, j).abs(), floor);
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
