//! A Jacobian against differences of its right-hand side.

use super::require;
use crate::error::{Error, Result};
use crate::problem::{FrozenJacobian, Implicit, MassKind, evaluate_times_mass};
use crate::state::{State, component_count, larger, read_components, require_finite, zero_like};

/// Columns this far apart are checked together. A prime, so that no stencil shares it.
const GROUPS: usize = 1021;

/// Checks the Jacobian of `problem` at (`t`, `u`) against central differences of its f.
///
/// It names the first entry that is wrong by more than about 1e-4 of its size. That finds a slip in
/// a [given](crate::Newton::jacobian) Jacobian, a [band](crate::Newton::banded) or a pattern that misses it,
/// and an f that is not [linear](crate::Newton::linear) as stated. Choose a `u` without zeros,
/// since they hide terms.
///
/// ```
/// use paratime::{check, prelude::*};
///
/// let f = |_t: f64, u: &[f64; 2], du: &mut [f64; 2]| *du = [u[1], -u[0] * u[0]];
/// let mut slipped = Newton::new(f).jacobian(|_t, u, j: &mut Jacobian| {
///     j[(0, 1)] = 1.0;
///     j[(1, 0)] = -u[0];
/// });
/// let error = check::jacobian(&mut slipped, 0.0, &[3.0, 1.0]).unwrap_err();
/// assert!(error.to_string().contains("entry (1, 0)"));
/// ```
pub fn jacobian<S: State>(problem: &mut impl Implicit<S>, t: f64, u: &S) -> Result<()> {
    require_finite(t, u)?;
    frozen(problem)?.freeze(t, u)?;
    // An entry that is missing spoils the differences of others, so it is named first.
    if let Err(Error::InvalidSetting {
        value, requirement, ..
    }) = frozen(problem)?.check_structure(f64::INFINITY)
    {
        require(
            false,
            "the Jacobian is the derivative of f",
            format_args!("it is {value}, but {requirement}"),
        )?;
    }
    let values = numbers(u);
    let (len, size) = (values.len(), u.max_norm());
    let (groups, floor) = (len.min(GROUPS), if size > 0.0 { 1e-3 * size } else { 1.0 });
    // Each column of a group moves in proportion to its component.
    let direction = |group: usize| {
        let mut direction = zero_like(u);
        for column in (group..len).step_by(groups) {
            direction.set_component(column, larger(values[column].abs(), floor));
        }
        direction
    };
    let slope = slope_along(problem, t, u, 0.0, u)?;
    // The size of the terms in each component of f, which sets the round-off of a difference.
    let mut terms: Vec<f64> = slope.iter().map(|slope| slope.abs()).collect();
    for group in 0..groups {
        let product = product(problem, &direction(group))?;
        terms
            .iter_mut()
            .zip(product)
            .for_each(|(sum, term)| *sum += term.abs());
    }
    let step = S::PRECISION.cbrt();
    let others = match groups < len {
        true => format!(", or one a multiple of {GROUPS} columns on,"),
        false => String::new(),
    };
    for (group, value) in values[..groups].iter().enumerate() {
        let direction = direction(group);
        let claimed = product(problem, &direction)?;
        let mut moved = |steps: f64| slope_along(problem, t, u, steps * step, &direction);
        let (ahead, behind) = (moved(1.0)?, moved(-1.0)?);
        let (far_ahead, far_behind) = (moved(2.0)?, moved(-2.0)?);
        let scale = larger(value.abs(), floor);
        for row in 0..len {
            let central = (ahead[row] - behind[row]) / (2.0 * step);
            let wide = (far_ahead[row] - far_behind[row]) / (4.0 * step);
            let bend = (ahead[row] - 2.0 * slope[row] + behind[row]) / step;
            // The claimed entries may come from forward differences themselves.
            let noise =
                4.0 * S::PRECISION.sqrt() * terms[row] * if scale > floor { 1.0 } else { 50.0 };
            let allowed = S::PRECISION.powf(0.25) * central.abs()
                + (central - wide).abs()
                + bend.abs()
                + noise;
            let (claimed, found) = (claimed[row] / scale, central / scale);
            require(
                (claimed - found).abs() <= allowed / scale && claimed.is_finite(),
                "the Jacobian is the derivative of f",
                format_args!(
                    "entry ({row}, {group}){others} is {claimed:e}, but differences give {found:e}"
                ),
            )?;
        }
    }
    Ok(())
}

fn frozen<S>(problem: &mut impl Implicit<S>) -> Result<&mut dyn FrozenJacobian<S>> {
    let missing = || Error::invalid("problem", "without a Jacobian", "wrap f in `Newton`");
    problem.frozen_jacobian().ok_or_else(missing)
}

fn product<S: State>(problem: &mut impl Implicit<S>, v: &S) -> Result<Vec<f64>> {
    let mut product = v.clone();
    match problem.mass_kind() {
        MassKind::Identity => frozen(problem)?.multiply(v, &mut product)?,
        _ => frozen(problem)?.multiply_times_mass(v, &mut product)?,
    }
    Ok(numbers(&product))
}

/// f(t, u + distance × direction).
fn slope_along<S: State>(
    problem: &mut impl Implicit<S>,
    t: f64,
    u: &S,
    distance: f64,
    direction: &S,
) -> Result<Vec<f64>> {
    let (mut point, mut slope) = (u.clone(), u.clone());
    point.add_scaled(distance, direction);
    evaluate_times_mass(problem, t, &point, &mut slope)?;
    require_finite(t, &slope)?;
    Ok(numbers(&slope))
}

fn numbers<S: State>(state: &S) -> Vec<f64> {
    let mut numbers = vec![0.0; component_count(state)];
    read_components(state, &mut numbers);
    numbers
}
