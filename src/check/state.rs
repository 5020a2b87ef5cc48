//! The laws of a [`State`].

use super::{distance, require, scaled};
use crate::error::{Error, Result};
use crate::state::{State, component_count, require_same_shape};

/// Checks the laws of [`State`] on `samples` and on every pair of them.
///
/// Give at least two samples of one shape, all finite, nonzero and different. Only the norm shows
/// what a state holds, so add for each field a sample that is zero in all the others: then a field
/// that the norm skips is found too.
///
/// ```
/// paratime::check::state(&[vec![1.0, -2.0], vec![0.5, 0.0], vec![0.0, 3.0]])?;
/// # Ok::<(), paratime::Error>(())
/// ```
pub fn state<S: State>(samples: &[S]) -> Result<()> {
    if samples.len() < 2 {
        return Err(Error::invalid(
            "samples",
            samples.len(),
            "must be at least 2",
        ));
    }
    for (index, x) in samples.iter().enumerate() {
        require_same_shape(&samples[0], x)?;
        Laws(format!("sample {index}")).of_one(x)?;
    }
    for (i, x) in samples.iter().enumerate() {
        for (j, y) in samples.iter().enumerate().filter(|&(j, _)| j != i) {
            let laws = Laws(format!("samples {i} and {j}"));
            laws.of_two(x, y)?;
            laws.of_provided_methods(x, y)?;
            laws.of_components(x, y)?;
        }
    }
    Ok(())
}

/// The laws, for the samples that the text names.
struct Laws(String);

impl Laws {
    fn holds(&self, holds: bool, law: &str, found: f64) -> Result<()> {
        require(holds, law, format_args!("found {found:e} for {}", self.0))
    }

    /// Requires `difference` to be round-off in numbers of the given size.
    fn vanishes<S: State>(&self, law: &str, difference: f64, size: f64) -> Result<()> {
        let detail = format_args!("the sides differ by {difference:e} for {}", self.0);
        require(difference.abs() <= 32.0 * S::PRECISION * size, law, detail)
    }

    fn of_one<S: State>(&self, x: &S) -> Result<()> {
        let size = x.max_norm();
        let is_positive = size > 0.0 && size.is_finite();
        self.holds(
            is_positive,
            "a nonzero state has a positive, finite max_norm",
            size,
        )?;
        let doubled = scaled(2.0, x);
        self.vanishes::<S>(
            "a clone shares no numbers with its source",
            x.max_norm() - size,
            size,
        )?;
        let law = "scale_by and add_scaled keep the shape";
        self.holds(doubled.same_shape(x), law, doubled.dimension() as f64)?;
        self.vanishes::<S>("scale_by(0) gives norm 0", scaled(0.0, x).max_norm(), 0.0)?;
        for a in [-1.0, 0.3, -7.0] {
            let difference = scaled(a, x).max_norm() - a.abs() * size;
            self.vanishes::<S>("max_norm(a x) = |a| max_norm(x)", difference, 7.0 * size)?;
        }
        self.vanishes::<S>("x.add_scaled(-1, x) gives norm 0", distance(x, x), 0.0)?;
        let mut sum = x.clone();
        sum.add_scaled(0.3, x);
        self.holds(sum.same_shape(x), law, sum.dimension() as f64)?;
        let law = "x.add_scaled(a, x) equals x.scale_by(1 + a)";
        self.vanishes::<S>(law, distance(&sum, &scaled(1.3, x)), size)?;

        // ∞ − ∞ leaves NaN in the largest component and zero in the smaller ones.
        let huge = just_overflowed(x);
        let norm = distance(&huge, &huge);
        self.holds(
            norm.is_nan(),
            "max_norm is NaN if any component is NaN",
            norm,
        )
    }

    fn of_two<S: State>(&self, x: &S, y: &S) -> Result<()> {
        let (size, apart) = (x.max_norm() + y.max_norm(), distance(x, y));
        self.holds(
            apart > 0.0,
            "different states have a positive distance",
            apart,
        )?;
        let (mut left, mut right) = (x.clone(), scaled(0.3, y));
        left.add_scaled(0.3, y);
        right.add_scaled(1.0, x);
        self.vanishes::<S>("x + a y = a y + x", distance(&left, &right), size)?;
        let excess = (apart - size).clamp(0.0, f64::INFINITY);
        self.vanishes::<S>("max_norm(x - y) <= max_norm(x) + max_norm(y)", excess, size)
    }

    fn of_provided_methods<S: State>(&self, x: &S, y: &S) -> Result<()> {
        let size = x.max_norm() + y.max_norm();
        let mut found = x.clone();
        found.set_to(y);
        self.vanishes::<S>("set_to copies", distance(&found, y), 0.0)?;
        found.set_zero();
        self.vanishes::<S>("set_zero gives norm 0", found.max_norm(), 0.0)?;
        let zero_error = found.error_norm(x, y, size, 0.0);
        let error = x.error_norm(x, y, size, 0.0);
        self.holds(zero_error == 0.0, "error_norm of zero is 0", zero_error)?;
        self.holds(
            error > 0.0,
            "error_norm of a nonzero state is positive",
            error,
        )?;

        let mut expected = scaled(0.3, x);
        expected.add_scaled(-0.7, y);
        found.set_to(y);
        found.set_combination((0.3, x), [(-0.7, y)]);
        let law = "set_combination agrees with scale_by and add_scaled";
        self.vanishes::<S>(law, distance(&found, &expected), size)?;
        expected.add_scaled(0.2, x);
        expected.add_scaled(0.9, y);
        found.add_combination([(0.2, x), (0.9, y)]);
        let law = "add_combination agrees with add_scaled";
        self.vanishes::<S>(law, distance(&found, &expected), size)?;
        let difference = x.max_distance(y, &mut found) - distance(x, y);
        self.vanishes::<S>(
            "max_distance is the max_norm of the difference",
            difference,
            size,
        )
    }

    fn of_components<S: State>(&self, x: &S, y: &S) -> Result<()> {
        // A state need not offer its components.
        if y.component(0).is_none() {
            return Ok(());
        }
        let len = S::FIXED_LEN.unwrap_or_else(|| component_count(y));
        let count = (0..len)
            .take_while(|&index| y.component(index).is_some())
            .count();
        self.holds(count == len, "there are FIXED_LEN components", count as f64)?;
        let mut copy = x.clone();
        for index in 0..len {
            copy.set_component(index, y.component(index).unwrap_or(f64::NAN));
        }
        let law = match S::FIXED_LEN {
            Some(_) => "FIXED_LEN components are the whole state",
            None => "the components are the whole state",
        };
        self.vanishes::<S>(law, distance(&copy, y), 0.0)
    }
}

/// `x`, scaled until its largest component has only just become infinite.
fn just_overflowed<S: State>(x: &S) -> S {
    let mut x = x.clone();
    let mut factor = 2.0_f64.powi(64);
    // The bound only matters to a norm that never overflows.
    for _ in 0..200 {
        let larger = scaled(factor, &x);
        if larger.max_norm().is_finite() {
            x = larger;
        } else if factor < 1.001 {
            return larger;
        } else {
            factor = factor.sqrt();
        }
    }
    x
}
