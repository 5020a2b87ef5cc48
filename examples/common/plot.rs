//! What a figure shows, and saving it.

use std::fmt::Write;
use std::ops::Range;
use std::path::PathBuf;

use super::axis::Scale;
use super::{Outcome, draw};

/// Cells along each side of a region picture.
const REGION_CELLS: usize = 200;

/// One panel. Points that are not finite, or not positive on a log axis, leave a gap in their line.
#[derive(Clone, Debug, Default)]
pub struct Plot {
    pub(super) title: String,
    pub(super) x: Scale,
    pub(super) y: Scale,
    pub(super) series: Vec<Series>,
    pub(super) heat_map: Option<Raster>,
    pub(super) regions: Vec<(String, Raster)>,
}

#[derive(Clone, Debug)]
pub(super) struct Series {
    pub label: String,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stroke {
    Solid,
    Dashed,
    None,
}

/// Values on equal cells, row after row from the bottom.
#[derive(Clone, Debug)]
pub(super) struct Raster {
    pub x: Range<f64>,
    pub y: Range<f64>,
    pub cells: [usize; 2],
    pub values: Vec<f64>,
}

impl Raster {
    fn new(x: Range<f64>, y: Range<f64>, cells: [usize; 2]) -> Self {
        let values = Vec::new();
        Self {
            x,
            y,
            cells,
            values,
        }
    }

    /// The point `i` cells from the left and `j` from the bottom.
    pub fn at(&self, i: f64, j: f64) -> (f64, f64) {
        let along = |ends: &Range<f64>, share: f64| ends.start + share * (ends.end - ends.start);
        let [columns, rows] = self.cells.map(|count| count as f64);
        (along(&self.x, i / columns), along(&self.y, j / rows))
    }

    fn indices(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let [columns, rows] = self.cells;
        (0..rows).flat_map(move |j| (0..columns).map(move |i| (i, j)))
    }

    fn centres(&self) -> impl Iterator<Item = (f64, f64)> {
        self.indices()
            .map(|(i, j)| self.at(i as f64 + 0.5, j as f64 + 0.5))
    }
}

impl Plot {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let mut plot = Self::default();
        (plot.title, plot.x.label, plot.y.label) = (title.into(), x_label.into(), y_label.into());
        plot
    }

    pub fn log_x(mut self) -> Self {
        self.x.log = true;
        self
    }

    pub fn log_y(mut self) -> Self {
        self.y.log = true;
        self
    }

    /// Fixes the axis. Lines are cut off at its ends.
    pub fn x_range(mut self, range: Range<f64>) -> Self {
        self.x.range = Some(range);
        self
    }

    pub fn y_range(mut self, range: Range<f64>) -> Self {
        self.y.range = Some(range);
        self
    }

    /// A line, with markers if it has few points. An empty label keeps it out of the legend.
    pub fn line(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Stroke::Solid, points)
    }

    /// A dashed line. With an empty label it takes the colour of the series before it.
    pub fn dashed(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Stroke::Dashed, points)
    }

    /// Markers alone.
    pub fn points(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(label, Stroke::None, points)
    }

    fn with(
        mut self,
        label: &str,
        stroke: Stroke,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let (label, points) = (label.into(), points.into_iter().collect());
        self.series.push(Series {
            label,
            stroke,
            points,
        });
        self
    }

    /// Colours `cells = [columns, rows]` cells by `value(i, j)`, with i from the left and j from
    /// the bottom, and adds a colour bar. Values that are not finite stay white.
    pub fn heat_map(
        mut self,
        x: Range<f64>,
        y: Range<f64>,
        cells: [usize; 2],
        mut value: impl FnMut(usize, usize) -> f64,
    ) -> Self {
        let mut raster = Raster::new(x, y, cells);
        raster.values = raster.indices().map(|(i, j)| value(i, j)).collect();
        self.heat_map = Some(raster);
        self
    }

    /// Shades the points at which `inside(x, y)` holds. Several regions show through each other.
    pub fn region(
        mut self,
        label: &str,
        x: Range<f64>,
        y: Range<f64>,
        mut inside: impl FnMut(f64, f64) -> bool,
    ) -> Self {
        let mut raster = Raster::new(x, y, [REGION_CELLS; 2]);
        raster.values = raster.centres().map(|(x, y)| inside(x, y).into()).collect();
        self.regions.push((label.into(), raster));
        self
    }

    /// Writes `target/figures/<name>.svg` and `<name>.csv`, and prints where.
    pub fn save(&self, name: &str) -> Outcome {
        save_panels(name, 1, std::slice::from_ref(self))
    }

    fn write_rows(&self, csv: &mut String) -> std::fmt::Result {
        let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
        let panel = quoted(&self.title);
        for series in &self.series {
            for (x, y) in &series.points {
                writeln!(csv, "{panel},{},{x:e},{y:e},", quoted(&series.label))?;
            }
        }
        let regions = self
            .regions
            .iter()
            .map(|(label, raster)| (&label[..], raster));
        for (label, raster) in regions.chain(self.heat_map.iter().map(|raster| ("", raster))) {
            for ((x, y), value) in raster.centres().zip(&raster.values) {
                writeln!(csv, "{panel},{},{x:.6e},{y:.6e},{value:e}", quoted(label))?;
            }
        }
        Ok(())
    }
}

/// As [`Plot::save`], for several panels in rows of `columns`.
pub fn save_panels(name: &str, columns: usize, panels: &[Plot]) -> Outcome {
    let target = std::env::var_os("CARGO_TARGET_DIR").map(PathBuf::from);
    let target = target.unwrap_or_else(|| [env!("CARGO_MANIFEST_DIR"), "target"].iter().collect());
    let folder = target.join("figures");
    std::fs::create_dir_all(&folder)?;
    let mut csv = String::from("panel,series,x,y,value\n");
    panels
        .iter()
        .try_for_each(|panel| panel.write_rows(&mut csv))?;
    std::fs::write(folder.join(format!("{name}.csv")), csv)?;
    let path = folder.join(format!("{name}.svg"));
    std::fs::write(&path, draw::figure(columns.max(1), panels)?)?;
    println!("wrote {} and its .csv", path.display());
    Ok(())
}
