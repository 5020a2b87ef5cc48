//! A linear or logarithmic axis with round ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// What the user has said about an axis.
#[derive(Clone, Debug, Default)]
pub struct Scale {
    pub label: String,
    pub log: bool,
    pub range: Option<Range<f64>>,
}

impl Scale {
    /// The value on the axis' own scale, if it has a place there.
    pub fn position(&self, value: f64) -> Option<f64> {
        Some(if self.log { value.log10() } else { value }).filter(|x| x.is_finite())
    }

    /// The axis that holds `positions`, with `margin` as a share of their range on either side.
    pub fn fit(&self, positions: impl Iterator<Item = f64>, margin: f64) -> Axis {
        let positions: Vec<f64> = positions.collect();
        let fixed = self.range.as_ref();
        let fixed = fixed.and_then(|ends| self.position(ends.start).zip(self.position(ends.end)));
        let (low, high) = fixed.unwrap_or_else(|| {
            let ends = positions.iter().map(|&x| (x, x));
            let ends = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            let (low, high) = ends.unwrap_or((0.0, 1.0));
            (low - margin * (high - low), high + margin * (high - low))
        });
        let is_point = high - low <= 1e-12 * high.abs();
        let pad = if is_point {
            0.1 * high.abs().max(5.0)
        } else {
            0.0
        };
        Axis {
            low: low - pad,
            high: high + pad,
            log: self.log,
            counts: high - low >= 2.0 && positions.iter().all(|x| x.fract() == 0.0),
        }
    }
}

/// An axis over positions, which are exponents if it is logarithmic.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub log: bool,
    /// Whether only whole numbers occur, so that ticks between them would mislead.
    counts: bool,
}

impl Axis {
    fn multiples(&self, step: f64) -> impl Iterator<Item = f64> + use<> {
        let first = (self.low / step - 1e-9).ceil() as i64;
        let last = (self.high / step + 1e-9).floor() as i64;
        (first..=last).map(move |index| index as f64 * step)
    }
}

/// The smallest of 1, 2 and 5 times a power of ten that is at least `length`.
fn round_step(length: f64) -> f64 {
    let power = 10.0_f64.powf(length.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power);
    steps.find(|&step| step >= length).unwrap_or(10.0 * power)
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (position - self.low) / (self.high - self.low);
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let length = self.high - self.low;
        if hint.max_num_points() == 0 {
            Vec::new()
        } else if !self.log {
            let step = round_step(length / 8.0);
            self.multiples(if self.counts { step.ceil() } else { step })
                .collect()
        } else if length > 2.5 {
            self.multiples((length / 9.0).ceil()).collect()
        } else {
            let digits: &[f64] = match length > 0.8 {
                true => &[1.0, 2.0, 5.0],
                false => &[1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0],
            };
            let decades = self.low.floor() as i32..=self.high as i32;
            let ticks = decades.flat_map(|n| digits.iter().map(move |d| f64::from(n) + d.log10()));
            ticks
                .filter(|x| (self.low..=self.high).contains(x))
                .collect()
        }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, position: &f64) -> String {
        let value = if self.log {
            10.0_f64.powf(*position)
        } else {
            *position
        };
        let value: f64 = format!("{value:.9e}").parse().unwrap_or(value);
        let is_wide = self.log && (self.low < -3.5 || self.high > 4.5);
        match value != 0.0 && (is_wide || !(1e-3..1e5).contains(&value.abs())) {
            true => format!("{value:e}"),
            false => format!("{value}"),
        }
    }
}
