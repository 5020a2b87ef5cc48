//! Advection through a cube, by upwind finite volumes.

use num_complex::Complex64;

use super::check_lengths;
use crate::error::{Result, check_count, check_length};
use crate::problem::{FrozenJacobian, Implicit, Ode};

/// Cells along an edge of the whole cube.
const EDGE: usize = 50;
/// The speed over the width of a cell.
const RATE: f64 = 100.0;

/// uₜ + uₓ + u_y + u_z = 1 on (0, ½)³ with zero inflow, on 50³ upwind cells, as in Garrido et al.
/// (2006).
///
/// It is [`Implicit`] by one sweep with the flow, and has its Jacobian.
///
/// ```
/// use paratime::models::CubeAdvection;
/// use paratime::prelude::*;
///
/// let cube = CubeAdvection::new(14)?;
/// let mut u = cube.initial_value();
/// Dirk::new(BackwardEuler, cube).propagate(0.0, 0.01, &mut u)?;
/// assert_eq!(u[0], 1.01 / 4.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct CubeAdvection {
    cells: usize,
}

impl CubeAdvection {
    /// The `cells`³ cells at the inflow corner, which do not depend on the others. 50 gives all.
    pub fn new(cells: usize) -> Result<Self> {
        check_count("cells", cells, EDGE)?;
        Ok(Self { cells })
    }

    /// 1 everywhere.
    pub fn initial_value(&self) -> Vec<f64> {
        vec![1.0; self.cells.pow(3)]
    }

    /// The Euclidean norm over the whole cube, where the corner's last cells stand for those beyond.
    pub fn norm(&self, u: &[f64]) -> f64 {
        let cells = self.cells;
        let weight = |index: usize| match (index + 1).is_multiple_of(cells) {
            true => (EDGE + 1 - cells) as f64,
            false => 1.0,
        };
        let square = |(index, row): (usize, &[f64])| {
            let along: f64 = row.iter().map(|u| u * u).sum();
            let beyond = (EDGE - cells) as f64 * row[row.len() - 1].powi(2);
            weight(index) * weight(index / cells) * (along + beyond)
        };
        u.chunks(cells).enumerate().map(square).sum::<f64>().sqrt()
    }

    /// Visits the cells with the flow. `visit` gets the cell, the strides back to its neighbours
    /// in earlier rows, and what it returned for the neighbour in the same row.
    #[inline(always)]
    fn sweep<T: Default>(&self, mut visit: impl FnMut(usize, &[usize], T) -> T) {
        let cells = self.cells;
        for row in 0..cells * cells {
            let strides: &[usize] = match (row >= cells, row.is_multiple_of(cells)) {
                (true, false) => &[cells * cells, cells],
                (true, true) => &[cells * cells],
                (false, false) => &[cells],
                (false, true) => &[],
            };
            (row * cells..(row + 1) * cells)
                .fold(T::default(), |left, cell| visit(cell, strides, left));
        }
    }
}

#[inline(always)]
fn upstream(u: &[f64], cell: usize, strides: &[usize]) -> f64 {
    strides.iter().map(|stride| u[cell - stride]).sum()
}

impl Ode<Vec<f64>> for CubeAdvection {
    fn rhs(&mut self, _t: f64, u: &Vec<f64>, du: &mut Vec<f64>) -> Result<()> {
        self.multiply(u, du)?;
        du.iter_mut().for_each(|du| *du += 1.0);
        Ok(())
    }
}

impl Implicit<Vec<f64>> for CubeAdvection {
    fn solve(&mut self, _t: f64, h: f64, b: &Vec<f64>, u: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.cells.pow(3), b, u)?;
        u.iter_mut().zip(b).for_each(|(u, b)| *u = b + h);
        self.solve_shifted(h, u)
    }

    fn frozen_jacobian(&mut self) -> Option<&mut dyn FrozenJacobian<Vec<f64>>> {
        Some(self)
    }
}

impl FrozenJacobian<Vec<f64>> for CubeAdvection {
    fn freeze(&mut self, _t: f64, u: &Vec<f64>) -> Result<()> {
        check_length(self.cells.pow(3), u.len())
    }

    fn multiply(&mut self, v: &Vec<f64>, product: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.cells.pow(3), v, product)?;
        self.sweep(|cell, strides, left: f64| {
            product[cell] = RATE * (upstream(v, cell, strides) + left - 3.0 * v[cell]);
            v[cell]
        });
        Ok(())
    }

    fn solve_shifted(&mut self, shift: f64, x: &mut Vec<f64>) -> Result<()> {
        check_length(self.cells.pow(3), x.len())?;
        let own = (1.0 + 3.0 * RATE * shift).recip();
        let inflow = own * RATE * shift;
        self.sweep(|cell, strides, left: f64| {
            x[cell] = own * x[cell] + inflow * upstream(x, cell, strides) + inflow * left;
            x[cell]
        });
        Ok(())
    }

    fn solve_complex_shifted(
        &mut self,
        shift: Complex64,
        re: &mut Vec<f64>,
        im: &mut Vec<f64>,
    ) -> Result<()> {
        check_lengths(self.cells.pow(3), re, im)?;
        let own = (1.0 + 3.0 * RATE * shift).inv();
        self.sweep(|cell, strides, left: Complex64| {
            let inflow = Complex64::new(upstream(re, cell, strides), upstream(im, cell, strides));
            let x = own * (Complex64::new(re[cell], im[cell]) + RATE * shift * (inflow + left));
            (re[cell], im[cell]) = (x.re, x.im);
            x
        });
        Ok(())
    }
}
