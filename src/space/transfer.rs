//! Moving states between a fine and a coarse grid.

use std::sync::Arc;

use num_complex::Complex64;

use super::fourier::Fourier;
use super::{PeriodicGrid, count_fields};
use crate::error::{Error, Result};

/// Linear maps between the states of a fine and a coarse spatial grid.
///
/// Drivers apply them to slopes and differences too, so they must add no boundary values. A state
/// of the wrong size is an [error](Error::invalid).
///
/// ```
/// use paratime::Error;
/// use paratime::space::Transfer;
///
/// /// Two cells become one.
/// #[derive(Clone)]
/// struct Average;
///
/// impl Transfer<[f64; 2], f64> for Average {
///     fn coarsen(&mut self, fine: &[f64; 2]) -> Result<f64, Error> {
///         Ok(0.5 * (fine[0] + fine[1]))
///     }
///     fn restrict(&mut self, fine: &[f64; 2], coarse: &mut f64) -> Result<(), Error> {
///         *coarse = self.coarsen(fine)?;
///         Ok(())
///     }
///     fn interpolate(&mut self, coarse: &f64, fine: &mut [f64; 2]) -> Result<(), Error> {
///         *fine = [*coarse; 2];
///         Ok(())
///     }
/// }
///
/// assert_eq!(Average.coarsen(&[1.0, 3.0])?, 2.0);
/// # Ok::<(), Error>(())
/// ```
pub trait Transfer<Fine, Coarse = Fine> {
    /// A new coarse state that holds the restriction of `fine`.
    fn coarsen(&mut self, fine: &Fine) -> Result<Coarse>;

    /// Overwrites `coarse`, which has the shape that [`coarsen`](Self::coarsen) gives, with the
    /// restriction of `fine`.
    fn restrict(&mut self, fine: &Fine, coarse: &mut Coarse) -> Result<()>;

    /// Overwrites `fine`, which has its shape already, with the interpolant of `coarse`.
    fn interpolate(&mut self, coarse: &Coarse, fine: &mut Fine) -> Result<()>;
}

/// Transfer between periodic grids in Fourier space: restriction drops the modes that the coarse
/// grid lacks, and interpolation sets them to zero.
///
/// ```
/// use paratime::space::{PeriodicGrid, SpectralTransfer, Transfer};
///
/// let tau = std::f64::consts::TAU;
/// let (fine, coarse) = (PeriodicGrid::line(32, tau)?, PeriodicGrid::line(8, tau)?);
/// let wave = fine.sample(|[x]| x.cos() + (9.0 * x).cos());
/// let restricted = SpectralTransfer::new(&coarse, &fine)?.coarsen(&wave)?;
/// assert!((restricted[0] - 1.0).abs() < 1e-14);
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SpectralTransfer {
    fine: Fourier,
    coarse: Fourier,
    shared: Arc<[SharedMode]>,
}

/// A mode that both grids have: its place in each spectrum, and its weight on the way there.
#[derive(Debug)]
struct SharedMode {
    fine: usize,
    coarse: usize,
    restriction: f64,
    interpolation: f64,
}

impl SpectralTransfer {
    /// The transfer between two grids on the same domain.
    ///
    /// # Errors
    /// If `coarse` has more points than `fine` along an axis, or another domain or first point.
    pub fn new<const D: usize>(coarse: &PeriodicGrid<D>, fine: &PeriodicGrid<D>) -> Result<Self> {
        check_grids(fine, coarse)?;
        let [fine, coarse] = [fine, coarse].map(|grid| Fourier::new(grid.plane_shape()));
        let shared = fine.modes().enumerate().filter_map(|(index, mode)| {
            let twice = |axis: usize| 2 * mode[axis].unsigned_abs();
            // The coarse Nyquist mode stands for two fine ones. Along x only one of them is stored.
            let copies = |axis: usize| {
                let count = coarse.shape[axis];
                let is_folded = twice(axis) == count && count < fine.shape[axis];
                if is_folded { 2.0 } else { 1.0 }
            };
            let ny = coarse.shape[1] as isize;
            (twice(0) <= coarse.shape[0] && twice(1) <= coarse.shape[1]).then(|| SharedMode {
                fine: index,
                coarse: (mode[0] * ny + mode[1].rem_euclid(ny)) as usize,
                restriction: copies(0) / fine.point_count() as f64,
                interpolation: (copies(0) * copies(1) * coarse.point_count() as f64).recip(),
            })
        });
        Ok(Self {
            shared: shared.collect(),
            fine,
            coarse,
        })
    }

    fn sizes(&self) -> Sizes {
        Sizes {
            fine: self.fine.point_count(),
            coarse: self.coarse.point_count(),
        }
    }
}

impl Transfer<Vec<f64>> for SpectralTransfer {
    fn coarsen(&mut self, fine: &Vec<f64>) -> Result<Vec<f64>> {
        let mut coarse = vec![0.0; self.sizes().coarse_length(fine)?];
        self.restrict(fine, &mut coarse).map(|()| coarse)
    }

    fn restrict(&mut self, fine: &Vec<f64>, coarse: &mut Vec<f64>) -> Result<()> {
        let sizes = self.sizes().check(fine, coarse)?;
        for (fine, coarse) in fine.chunks(sizes.fine).zip(coarse.chunks_mut(sizes.coarse)) {
            self.fine.forward(fine, |value| value);
            self.coarse.spectrum.fill(Complex64::ZERO);
            for mode in self.shared.iter() {
                self.coarse.spectrum[mode.coarse] +=
                    self.fine.spectrum[mode.fine] * mode.restriction;
            }
            self.coarse.inverse(coarse);
        }
        Ok(())
    }

    fn interpolate(&mut self, coarse: &Vec<f64>, fine: &mut Vec<f64>) -> Result<()> {
        let sizes = self.sizes().check(fine, coarse)?;
        for (coarse, fine) in coarse.chunks(sizes.coarse).zip(fine.chunks_mut(sizes.fine)) {
            self.coarse.forward(coarse, |value| value);
            self.fine.spectrum.fill(Complex64::ZERO);
            for mode in self.shared.iter() {
                self.fine.spectrum[mode.fine] =
                    self.coarse.spectrum[mode.coarse] * mode.interpolation;
            }
            self.fine.inverse(fine);
        }
        Ok(())
    }
}

/// Transfer between nested periodic grids: restriction takes the values at the shared points, and
/// interpolation is linear along each axis.
///
/// ```
/// use paratime::space::{LinearTransfer, PeriodicGrid, Transfer};
///
/// let (fine, coarse) = (PeriodicGrid::line(4, 1.0)?, PeriodicGrid::line(2, 1.0)?);
/// let mut values = vec![0.0; 4];
/// LinearTransfer::new(&coarse, &fine)?.interpolate(&vec![1.0, 3.0], &mut values)?;
/// assert_eq!(values, [1.0, 2.0, 3.0, 2.0]);
/// # Ok::<(), paratime::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LinearTransfer {
    sizes: Sizes,
    coarse_shape: [usize; 2],
    ratios: [usize; 2],
}

impl LinearTransfer {
    /// The transfer between two grids on the same domain.
    ///
    /// # Errors
    /// If a point of `coarse` is not one of `fine`, or the domains differ.
    pub fn new<const D: usize>(coarse: &PeriodicGrid<D>, fine: &PeriodicGrid<D>) -> Result<Self> {
        check_grids(fine, coarse)?;
        let (fine_shape, coarse_shape) = (fine.plane_shape(), coarse.plane_shape());
        if (0..2).any(|axis| !fine_shape[axis].is_multiple_of(coarse_shape[axis])) {
            let why = format!("must divide the fine grid's {:?}", fine.shape());
            return Err(Error::invalid(
                "coarse grid",
                format!("{:?}", coarse.shape()),
                why,
            ));
        }
        Ok(Self {
            sizes: Sizes {
                fine: fine.point_count(),
                coarse: coarse.point_count(),
            },
            coarse_shape,
            ratios: [0, 1].map(|axis| fine_shape[axis] / coarse_shape[axis]),
        })
    }
}

impl Transfer<Vec<f64>> for LinearTransfer {
    fn coarsen(&mut self, fine: &Vec<f64>) -> Result<Vec<f64>> {
        let mut coarse = vec![0.0; self.sizes.coarse_length(fine)?];
        self.restrict(fine, &mut coarse).map(|()| coarse)
    }

    fn restrict(&mut self, fine: &Vec<f64>, coarse: &mut Vec<f64>) -> Result<()> {
        self.sizes.check(fine, coarse)?;
        let ([nx, _], [rx, ry]) = (self.coarse_shape, self.ratios);
        for (fine, coarse) in fine.chunks(nx * rx * ry).zip(coarse.chunks_mut(nx)) {
            for (coarse, cell) in coarse.iter_mut().zip(fine.chunks(rx)) {
                *coarse = cell[0];
            }
        }
        Ok(())
    }

    fn interpolate(&mut self, coarse: &Vec<f64>, fine: &mut Vec<f64>) -> Result<()> {
        let sizes = self.sizes.check(fine, coarse)?;
        let ([nx, ny], [rx, ry]) = (self.coarse_shape, self.ratios);
        let blend = |a: f64, b: f64, share: f64| a + share * (b - a);
        let dx = (rx as f64).recip();
        for (coarse, fine) in coarse.chunks(sizes.coarse).zip(fine.chunks_mut(sizes.fine)) {
            for (j, row) in fine.chunks_mut(nx * rx).enumerate() {
                let [below, above] = [j / ry, (j / ry + 1) % ny].map(|j| &coarse[j * nx..][..nx]);
                let share = (j % ry) as f64 / ry as f64;
                let at = |i: usize| blend(below[i], above[i], share);
                for (i, cell) in row.chunks_mut(rx).enumerate() {
                    let (left, right) = (at(i), at(if i + 1 == nx { 0 } else { i + 1 }));
                    for (step, value) in cell.iter_mut().enumerate() {
                        *value = blend(left, right, step as f64 * dx);
                    }
                }
            }
        }
        Ok(())
    }
}

fn check_grids<const D: usize>(fine: &PeriodicGrid<D>, coarse: &PeriodicGrid<D>) -> Result<()> {
    let why = if (0..D).any(|axis| coarse.shape()[axis] > fine.shape()[axis]) {
        format!("must not exceed the fine grid's {:?}", fine.shape())
    } else if coarse.lengths() != fine.lengths() {
        let (found, expected) = (coarse.lengths(), fine.lengths());
        format!("its lengths {found:?} must be the fine grid's {expected:?}")
    } else if coarse.positions().next() != fine.positions().next() {
        "must share its first point with the fine grid, as cell-centered grids do not".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::invalid(
        "coarse grid",
        format!("{:?}", coarse.shape()),
        why,
    ))
}

/// The points of the two grids.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizes {
    pub(super) fine: usize,
    pub(super) coarse: usize,
}

impl Sizes {
    pub(super) fn coarse_length(self, fine: &[f64]) -> Result<usize> {
        Ok(count_fields("fine state length", fine.len(), self.fine)? * self.coarse)
    }

    pub(super) fn check(self, fine: &[f64], coarse: &[f64]) -> Result<Self> {
        let expected = self.coarse_length(fine)?;
        if coarse.len() == expected {
            return Ok(self);
        }
        let why = format_args!(
            "must be {expected} for a fine state of length {}",
            fine.len()
        );
        Err(Error::invalid("coarse state length", coarse.len(), why))
    }
}
