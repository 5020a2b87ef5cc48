//! Drawing panels as SVG.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::Outcome;
use super::axis::{Axis, Scale};
use super::plot::{Plot, Raster, Series, Stroke};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;
type Point = (f64, f64);

const PANEL: (u32, u32) = (600, 430);
const FONT: (&str, i32) = ("sans-serif", 16);
const LEGEND_ROW: u32 = 19;
/// A line with more points gets no markers.
const MARKED_POINTS: usize = 40;
const SHADES: usize = 64;

const COLOURS: [RGBColor; 10] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(40, 40, 40),
    RGBColor(120, 70, 190),
    RGBColor(140, 86, 50),
    RGBColor(150, 150, 150),
];

pub fn figure(columns: usize, panels: &[Plot]) -> Outcome<String> {
    let rows = panels.len().div_ceil(columns).max(1);
    let legend_rows = panels.iter().map(|plot| Legend::of(plot).rows()).max();
    let legend_height = LEGEND_ROW * legend_rows.unwrap_or(0) as u32 + 6;
    let size = (
        PANEL.0 * columns as u32,
        (PANEL.1 + legend_height) * rows as u32,
    );
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        for (area, plot) in root.split_evenly((rows, columns)).iter().zip(panels) {
            let (above, below) = area.split_vertically(PANEL.1);
            panel(&above, plot)?;
            Legend::of(plot).draw(&below)?;
        }
        root.present()?;
    }
    // Smoothed edges would show as seams between the cells of a picture.
    Ok(svg.replace("<rect ", "<rect shape-rendering=\"crispEdges\" "))
}

fn colour(index: usize) -> RGBColor {
    COLOURS[index % COLOURS.len()]
}

/// Each series with its colour.
fn coloured(plot: &Plot) -> impl Iterator<Item = (&Series, RGBColor)> {
    plot.series.iter().scan(plot.regions.len(), |used, series| {
        let follows = series.label.is_empty() && series.stroke == Stroke::Dashed && *used > 0;
        *used += usize::from(!follows);
        Some((series, colour(*used - 1)))
    })
}

fn panel(area: &Area, plot: &Plot) -> Outcome {
    let place = |(x, y): Point| plot.x.position(x).zip(plot.y.position(y));
    let rasters = plot
        .regions
        .iter()
        .map(|(_, raster)| raster)
        .chain(&plot.heat_map);
    let corners = rasters.flat_map(|r| [(r.x.start, r.y.start), (r.x.end, r.y.end)]);
    let margin = if corners.clone().count() > 0 {
        0.0
    } else {
        0.04
    };
    let points = plot
        .series
        .iter()
        .flat_map(|series| series.points.iter().copied());
    let points = points.chain(corners).filter_map(place);
    let x = plot.x.fit(points.clone().map(|point| point.0), margin);
    let y = plot.y.fit(points.map(|point| point.1), margin);

    let bar_width = if plot.heat_map.is_some() { 100 } else { 0 };
    let (area, beside) = area.split_horizontally(PANEL.0 - bar_width);
    let mut chart = ChartBuilder::on(&area)
        .caption(&plot.title, (FONT.0, 19))
        .margin(10)
        .margin_right(22)
        .x_label_area_size(42)
        .y_label_area_size(68)
        .build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(FONT)
        .x_desc(&plot.x.label)
        .y_desc(&plot.y.label)
        .draw()?;

    if let Some(raster) = &plot.heat_map {
        let finite = raster
            .values
            .iter()
            .copied()
            .filter(|value| value.is_finite());
        let values = Scale::default().fit(finite, 0.0);
        let level = |value: f64| (value - values.low) / (values.high - values.low) * SHADES as f64;
        let paint = |value: f64| value.is_finite().then(|| shade(level(value) as usize));
        cells(&mut chart, raster, place, paint)?;
        colour_bar(&beside, values)?;
    }
    for (index, (_, raster)) in plot.regions.iter().enumerate() {
        let paint = |value: f64| (value != 0.0).then(|| colour(index).mix(0.35));
        cells(&mut chart, raster, place, paint)?;
    }
    for (series, colour) in coloured(plot) {
        let points: Vec<_> = series.points.iter().map(|&point| place(point)).collect();
        curve(&mut chart, [x, y], &points, series.stroke, colour)?;
    }
    Ok(())
}

fn curve(
    chart: &mut Chart,
    axes: [Axis; 2],
    points: &[Option<Point>],
    stroke: Stroke,
    colour: RGBColor,
) -> Outcome {
    let mut runs: Vec<Vec<Point>> = Vec::new();
    let segments = points
        .windows(2)
        .filter_map(|ends| visible(axes, ends[0]?, ends[1]?));
    for (from, to) in segments {
        match runs.last_mut().filter(|run| run.last() == Some(&from)) {
            Some(run) => run.push(to),
            None => runs.push(vec![from, to]),
        }
    }
    let style = colour.stroke_width(2);
    for run in runs {
        match stroke {
            Stroke::Solid => chart.draw_series(LineSeries::new(run, style))?,
            Stroke::Dashed => chart.draw_series(DashedLineSeries::new(run, 7, 5, style))?,
            Stroke::None => break,
        };
    }
    if stroke == Stroke::None || stroke == Stroke::Solid && points.len() <= MARKED_POINTS {
        let shown = points
            .iter()
            .flatten()
            .filter(|&&p| visible(axes, p, p).is_some());
        chart.draw_series(shown.map(|&point| Circle::new(point, 3, colour.filled())))?;
    }
    Ok(())
}

/// The part of a segment that lies within the axes.
fn visible(axes: [Axis; 2], from: Point, to: Point) -> Option<(Point, Point)> {
    let (mut enters, mut leaves) = (0.0_f64, 1.0_f64);
    for (axis, (start, end)) in axes.iter().zip([(from.0, to.0), (from.1, to.1)]) {
        if start.max(end) < axis.low || start.min(end) > axis.high {
            return None;
        }
        if start != end {
            let [low, high] = [axis.low, axis.high].map(|edge| (edge - start) / (end - start));
            (enters, leaves) = (enters.max(low.min(high)), leaves.min(low.max(high)));
        }
    }
    let at = |s: f64| ((1.0 - s) * from.0 + s * to.0, (1.0 - s) * from.1 + s * to.1);
    (enters <= leaves).then(|| (at(enters), at(leaves)))
}

/// Draws neighbouring cells of one colour as one rectangle.
fn cells(
    chart: &mut Chart,
    raster: &Raster,
    place: impl Fn(Point) -> Option<Point>,
    paint: impl Fn(f64) -> Option<RGBAColor>,
) -> Outcome {
    for (j, row) in raster.values.chunks(raster.cells[0].max(1)).enumerate() {
        let mut end = 0;
        let corner = |i: usize, j: usize| place(raster.at(i as f64, j as f64));
        chart.draw_series(
            row.chunk_by(|&a, &b| paint(a) == paint(b))
                .filter_map(|run| {
                    end += run.len();
                    let corners = [corner(end - run.len(), j + 1)?, corner(end, j)?];
                    Some(Rectangle::new(corners, paint(run[0])?.filled()))
                }),
        )?;
    }
    Ok(())
}

/// From dark violet through green to yellow, with rising lightness.
fn shade(level: usize) -> RGBAColor {
    const STOPS: [[f64; 3]; 5] = [
        [68.0, 1.0, 84.0],
        [59.0, 82.0, 139.0],
        [33.0, 145.0, 140.0],
        [94.0, 201.0, 98.0],
        [253.0, 231.0, 37.0],
    ];
    let position = (level.min(SHADES - 1) as f64 + 0.5) / SHADES as f64 * 4.0;
    let (below, above) = (STOPS[position as usize], STOPS[position as usize + 1]);
    let channel = |i: usize| (below[i] + position.fract() * (above[i] - below[i])) as u8;
    RGBAColor(channel(0), channel(1), channel(2), 1.0)
}

fn colour_bar(area: &Area, values: Axis) -> Outcome {
    let across = Scale::default().fit([0.0, 1.0].into_iter(), 0.0);
    let mut bar = ChartBuilder::on(area)
        .margin_top(38)
        .margin_bottom(52)
        .margin_right(14)
        .y_label_area_size(66)
        .build_cartesian_2d(across, values)?;
    bar.configure_mesh()
        .set_all_tick_mark_size(5)
        .disable_mesh()
        .label_style(FONT)
        .draw()?;
    let edge =
        |level: usize| values.low + level as f64 / SHADES as f64 * (values.high - values.low);
    bar.draw_series((0..SHADES).map(|level| {
        Rectangle::new(
            [(0.0, edge(level + 1)), (1.0, edge(level))],
            shade(level).filled(),
        )
    }))?;
    Ok(())
}

/// Labels below the panel, where they hide no data. No stroke stands for a region.
struct Legend<'a> {
    entries: Vec<(&'a str, Option<Stroke>, RGBColor)>,
    column_width: usize,
}

impl<'a> Legend<'a> {
    const LEFT: usize = 60;

    fn of(plot: &'a Plot) -> Self {
        let regions = plot.regions.iter().enumerate();
        let regions = regions.map(|(index, (label, _))| (&label[..], None, colour(index)));
        let series = coloured(plot).map(|(s, colour)| (&s.label[..], Some(s.stroke), colour));
        let entries: Vec<_> = regions
            .chain(series)
            .filter(|entry| !entry.0.is_empty())
            .collect();
        let longest = entries.iter().map(|entry| entry.0.chars().count()).max();
        let column_width = 48 + 7 * longest.unwrap_or(0);
        Self {
            entries,
            column_width,
        }
    }

    fn columns(&self) -> usize {
        ((PANEL.0 as usize - Self::LEFT) / self.column_width).max(1)
    }

    fn rows(&self) -> usize {
        self.entries.len().div_ceil(self.columns())
    }

    fn draw(&self, area: &Area) -> Outcome {
        for (index, &(label, stroke, colour)) in self.entries.iter().enumerate() {
            let x = (Self::LEFT + index % self.columns() * self.column_width) as i32;
            let y = (index / self.columns()) as i32 * LEGEND_ROW as i32 + 8;
            let dash =
                |from, to| PathElement::new([(x + from, y), (x + to, y)], colour.stroke_width(2));
            match stroke {
                Some(Stroke::Solid) => area.draw(&dash(0, 24))?,
                Some(Stroke::Dashed) => [dash(0, 9), dash(15, 24)]
                    .iter()
                    .try_for_each(|d| area.draw(d))?,
                Some(Stroke::None) => area.draw(&Circle::new((x + 12, y), 3, colour.filled()))?,
                None => area.draw(&Rectangle::new(
                    [(x, y - 6), (x + 24, y + 6)],
                    colour.mix(0.35).filled(),
                ))?,
            }
            area.draw(&Text::new(label, (x + 30, y - 5), FONT))?;
        }
        Ok(())
    }
}
