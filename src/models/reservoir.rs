//! Two-phase flow through layered rock.

use std::sync::Arc;

use super::check_lengths;
use crate::error::{Result, check_count, check_length};
use crate::limits::MAX_JACOBIAN_ENTRIES;
use crate::linear::Jacobian;
use crate::newton::Newton;
use crate::problem::{Implicit, Ode};
use crate::state::require_finite;

/// In m².
const MILLIDARCY: f64 = 9.869233e-16;
/// In millidarcies, from the top.
const PERMEABILITIES: [f64; 4] = [5e-6, 500.0, 5e-6, 200.0];
const POROSITY: f64 = 0.5;
/// In Pa s.
const WATER_VISCOSITY: f64 = 1e-3;
const OIL_VISCOSITY: f64 = 5e-3;
/// In Pa, against 0 at the outlet.
const INLET_PRESSURE: f64 = 1e6;

/// Water displacing oil in a vertical section of four equal layers: shale, sandstone, shale and
/// sandstone. It stands in for the simulator of Garrido et al. (2006).
///
/// The flow is incompressible, with quadratic relative permeabilities and without gravity or
/// capillarity. Water enters on the left, 1 MPa above the outlet on the right. The state is the
/// water saturation, column after column from the left, each from the top. Time is in seconds.
///
/// ```
/// use paratime::models::Reservoir;
/// use paratime::prelude::*;
///
/// let reservoir = Reservoir::new(25, 8)?;
/// let mut s = reservoir.initial_value();
/// let mut substeps = PredictorCorrector::new(reservoir.transport(&s)?, 4).into_propagator(4);
/// substeps.propagate(0.0, Reservoir::YEAR, &mut s)?;
/// assert!(s[2] > 0.1 && s[0] < 1e-6);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Reservoir {
    columns: usize,
    rows: usize,
}

/// A face between two cells, where `None` is the inlet or the outlet.
#[derive(Clone, Copy)]
struct Face {
    from: Option<usize>,
    to: Option<usize>,
    /// The flux per pressure drop. In a `Transport`, the flux per pore volume of a cell.
    weight: f64,
}

impl Reservoir {
    /// The length and the depth of the section, in metres.
    pub const SIZE: [f64; 2] = [1000.0, 70.0];
    /// 365 days, in seconds.
    pub const YEAR: f64 = 365.0 * 86_400.0;

    /// The section on equal cells. A multiple of four `rows` resolves the layers.
    pub fn new(columns: usize, rows: usize) -> Result<Self> {
        check_count("rows", rows, MAX_JACOBIAN_ENTRIES.isqrt() / 2)?;
        let per_column = rows * (3 * rows + 1);
        check_count("columns", columns, MAX_JACOBIAN_ENTRIES / per_column)?;
        Ok(Self { columns, rows })
    }

    /// No water.
    pub fn initial_value(&self) -> Vec<f64> {
        vec![0.0; self.columns * self.rows]
    }

    /// Solves for the pressure at `saturation`, and returns the equation of the saturation in that
    /// flow: upwind finite volumes, solved by Newton's method with updates of at most 0.2.
    pub fn transport(
        &self,
        saturation: &Vec<f64>,
    ) -> Result<impl Implicit<Vec<f64>> + Clone + Send + Sync + use<>> {
        let cells = self.columns * self.rows;
        check_length(cells, saturation.len())?;
        require_finite(0.0, saturation)?;
        let mut faces = self.faces(saturation);
        let pressure = self.pressure(&faces)?;
        let [dx, dz] = self.spacing();
        for face in &mut faces {
            let [before, after] = face.pressures(&pressure);
            if before < after {
                std::mem::swap(&mut face.from, &mut face.to);
            }
            face.weight *= (before - after).abs() / (POROSITY * dx * dz);
        }
        let faces = faces.into();
        let transport = Transport { cells, faces };
        let newton = Newton::new(transport.clone())
            .jacobian(move |_, s: &Vec<f64>, j: &mut Jacobian| transport.jacobian(s, j))
            .banded(self.rows, self.rows);
        Ok(newton.max_update(0.2).tolerance(1e-11).max_iterations(200))
    }

    fn spacing(&self) -> [f64; 2] {
        let [length, depth] = Self::SIZE;
        [length / self.columns as f64, depth / self.rows as f64]
    }

    fn faces(&self, saturation: &[f64]) -> Vec<Face> {
        let (rows, cells, [dx, dz]) = (self.rows, saturation.len(), self.spacing());
        let half_resistance = |cell: usize| {
            let [water, oil] = mobilities(saturation[cell]);
            let layer = PERMEABILITIES.len() * (cell % rows) / rows;
            0.5 / (MILLIDARCY * PERMEABILITIES[layer] * (water + oil))
        };
        let face = |from: Option<usize>, to: Option<usize>, aspect: f64| {
            let resistance: f64 = from.into_iter().chain(to).map(half_resistance).sum();
            let weight = aspect / resistance;
            Face { from, to, weight }
        };
        let across = (0..cells + rows)
            .map(|to| face(to.checked_sub(rows), (to < cells).then_some(to), dz / dx));
        let down = (0..cells)
            .filter(|to| !to.is_multiple_of(rows))
            .map(|to| face(Some(to - 1), Some(to), dx / dz));
        across.chain(down).collect()
    }

    /// The fluxes of a cell sum to zero if its pressure is the weighted mean of its neighbours'.
    fn pressure(&self, faces: &[Face]) -> Result<Vec<f64>> {
        let zeros = self.initial_value();
        let mut totals = zeros.clone();
        for face in faces {
            for cell in face.from.into_iter().chain(face.to) {
                totals[cell] += face.weight;
            }
        }
        let mean = |_: f64, pressure: &Vec<f64>, mean: &mut Vec<f64>| {
            mean.fill(0.0);
            for face in faces {
                let [before, after] = face.pressures(pressure);
                for (cell, neighbour) in [(face.from, after), (face.to, before)] {
                    if let Some(cell) = cell {
                        mean[cell] += face.weight / totals[cell] * neighbour;
                    }
                }
            }
        };
        let mut pressure = zeros.clone();
        let mut solver = Newton::new(mean).banded(self.rows, self.rows).linear();
        solver.solve(0.0, 1.0, &zeros, &mut pressure)?;
        Ok(pressure)
    }
}

impl Face {
    fn pressures(&self, pressure: &[f64]) -> [f64; 2] {
        [
            self.from.map_or(INLET_PRESSURE, |cell| pressure[cell]),
            self.to.map_or(0.0, |cell| pressure[cell]),
        ]
    }
}

/// Those of water and oil.
fn mobilities(saturation: f64) -> [f64; 2] {
    let s = saturation.clamp(0.0, 1.0);
    [s * s / WATER_VISCOSITY, (1.0 - s).powi(2) / OIL_VISCOSITY]
}

/// The saturation's equation in a frozen flow, whose faces point downstream.
#[derive(Clone)]
struct Transport {
    cells: usize,
    faces: Arc<[Face]>,
}

impl Transport {
    fn jacobian(&self, saturation: &[f64], jacobian: &mut Jacobian<'_>) {
        for face in self.faces.iter() {
            let Some((from, s)) = face.from.and_then(|i| Some((i, saturation.get(i)?))) else {
                continue;
            };
            let (s, [water, oil]) = (s.clamp(0.0, 1.0), mobilities(*s));
            let scale = WATER_VISCOSITY * OIL_VISCOSITY * (water + oil).powi(2);
            let slope = face.weight * 2.0 * s * (1.0 - s) / scale;
            jacobian[(from, from)] -= slope;
            if let Some(to) = face.to {
                jacobian[(to, from)] += slope;
            }
        }
    }
}

impl Ode<Vec<f64>> for Transport {
    fn rhs(&mut self, _t: f64, saturation: &Vec<f64>, rate: &mut Vec<f64>) -> Result<()> {
        check_lengths(self.cells, saturation, rate)?;
        rate.fill(0.0);
        for face in self.faces.iter() {
            let [water, oil] = mobilities(face.from.map_or(1.0, |cell| saturation[cell]));
            let flux = face.weight * water / (water + oil);
            for (cell, gain) in [(face.from, -flux), (face.to, flux)] {
                if let Some(cell) = cell {
                    rate[cell] += gain;
                }
            }
        }
        Ok(())
    }
}
