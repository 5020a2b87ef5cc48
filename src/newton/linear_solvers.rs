//! The builders of [`Newton`] for large sparse problems.

use super::Newton;
use crate::error::{BoxError, Result};
use crate::linear::PreparedPreconditioner;

impl<F, S, J, P> Newton<F, S, J, P> {
    /// States that the Jacobian has no entries but those of `pattern`, and solves by a sparse LU.
    ///
    /// Differences then take one call of f for each group of columns that share no row: about ten
    /// for a stencil on a plane. A [given](Self::jacobian) Jacobian writes its entries as ever. A
    /// pattern that misses an entry changes no result. If a solve fails for it, the error names it.
    ///
    /// ```
    /// use paratime::prelude::*;
    ///
    /// let n = 1000;
    /// let f = move |_t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
    ///     (0..n).for_each(|i| du[i] = 1e6 * (u[(i + 1) % n] - u[i]) - u[i] * u[i]);
    /// };
    /// let mut u = vec![1.0; n];
    /// let problem = Newton::new(f).sparse(Pattern::detect(f, 0.0, &u)?);
    /// AdaptiveRadau::new(problem, 3)?.propagate(0.0, 1.0, &mut u)?;
    /// assert!((u[0] - 0.5).abs() < 1e-6);
    /// # Ok::<(), Error>(())
    /// ```
    #[cfg(feature = "sparse")]
    #[must_use]
    pub fn sparse(mut self, pattern: crate::linear::Pattern) -> Self {
        self.function.options.set_pattern(pattern);
        self.rebuilt(|jacobian, preconditioner| (jacobian, preconditioner))
    }

    /// Chooses [`gmres`](Self::gmres), with a preconditioner in two steps.
    ///
    /// `set_up` is a closure `|t, u, h|` that returns whatever approximates M − h J at (t, u), such
    /// as incomplete factors. It runs once for each Jacobian and each shift h. `apply` is a closure
    /// `|prepared, x|` that overwrites x with an approximation of (M − h J)⁻¹ x, and is linear in x.
    /// For a complex shift, h is its modulus. For a [`linear`](Self::linear) problem, u is zero.
    ///
    /// ```
    /// use paratime::prelude::*;
    ///
    /// let f = |_t: f64, u: &Vec<f64>, du: &mut Vec<f64>| {
    ///     du.iter_mut().zip(u).for_each(|(du, u)| *du = -u * u);
    /// };
    /// let mut problem = Newton::new(f).prepared_preconditioner(
    ///     |_t, u, h| Ok(u.iter().map(|u| 1.0 + 2.0 * h * u).collect::<Vec<f64>>()),
    ///     |diagonal, x| Ok(x.iter_mut().zip(diagonal).for_each(|(x, d)| *x /= *d)),
    /// );
    /// let b: Vec<f64> = (0..1000).map(|i| f64::from(i + i * i)).collect();
    /// let mut u = b.clone();
    /// problem.solve(0.0, 1.0, &b, &mut u)?;
    /// assert!((u[500] - 500.0).abs() < 1e-9);
    /// # Ok::<(), Error>(())
    /// ```
    #[must_use]
    pub fn prepared_preconditioner<A, B, D>(
        self,
        set_up: A,
        apply: B,
    ) -> Newton<F, S, J, PreparedPreconditioner<A, B, D>>
    where
        A: FnMut(f64, &S, f64) -> Result<D, BoxError>,
        B: FnMut(&mut D, &mut S) -> Result<(), BoxError>,
    {
        let prepared = PreparedPreconditioner::new(set_up, apply);
        self.gmres()
            .rebuilt(|jacobian, _| (jacobian, Some(prepared)))
    }
}
