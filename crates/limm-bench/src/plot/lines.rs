//! A labelled line chart.

use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::{DrawResult, FONT, register_embedded_font, write_png};

type Point = (f64, f64);

const PANEL_SIZE: (u32, u32) = (620, 560);
const PANELS_PER_ROW: usize = 4;
const LEGEND_ROW_HEIGHT: u32 = 20;
const COLORS: [u32; 12] = [
    0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x000000, 0x56b4e9, 0x7b3294, 0x8c510a,
    0x808080, 0xb2182b, 0x7f9f00,
];

/// Writes the charts side by side into one PNG, starting a new row after every four.
pub fn save(path: &Path, charts: &[Chart]) -> DrawResult {
    let columns = charts.len().clamp(1, PANELS_PER_ROW);
    let rows = charts.len().div_ceil(columns).max(1);
    let legend = charts.iter().map(|chart| chart.legend_height(PANEL_SIZE.0)).max().unwrap_or(0);
    let size = (PANEL_SIZE.0 * columns as u32, (PANEL_SIZE.1 + legend) * rows as u32);
    write_png(path, size, |canvas| {
        let panels = canvas.split_evenly((rows, columns));
        charts.iter().zip(&panels).try_for_each(|(chart, panel)| chart.draw(panel))
    })
}

/// One axis of a chart.
#[derive(Clone, Debug)]
pub struct Axis {
    label: String,
    is_log: bool,
    range: Option<Range<f64>>,
}

impl Axis {
    /// A linear axis that fits the data.
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), is_log: false, range: None }
    }

    /// A logarithmic axis that fits the data. Values that are not positive are left out.
    pub fn log(label: impl Into<String>) -> Self {
        Self { is_log: true, ..Self::linear(label) }
    }

    /// Shows this range instead.
    pub fn range(self, range: Range<f64>) -> Self {
        Self { range: Some(range), ..self }
    }

    fn position(&self, value: f64) -> f64 {
        if self.is_log { value.log10() } else { value }
    }

    fn scale(&self, values: impl Iterator<Item = f64>) -> Scale {
        let (values, padding): (Vec<f64>, _) = match &self.range {
            Some(range) => (vec![range.start, range.end], 0.0),
            None => (values.collect(), 0.04),
        };
        let positions = values.iter().map(|&value| self.position(value)).filter(|x| x.is_finite());
        let low = positions.clone().reduce(f64::min).unwrap_or(0.0);
        let high = positions.reduce(f64::max).unwrap_or(1.0);
        let is_flat = high - low <= 1e-9 * high.abs();
        let padding = if is_flat { (0.05 * high.abs()).max(0.5) } else { padding * (high - low) };
        Scale { span: low - padding..high + padding, is_log: self.is_log }
    }
}

/// The span of an axis in positions, which are decades on a logarithmic one.
#[derive(Clone)]
struct Scale {
    span: Range<f64>,
    is_log: bool,
}

impl Scale {
    fn tick_label(&self, position: f64) -> String {
        let value = if self.is_log { 10f64.powf(position) } else { position };
        let value: f64 = format!("{value:.9e}").parse().unwrap_or(value);
        let is_plain = value == 0.0 || (1e-2..1e4).contains(&value.abs());
        if is_plain { format!("{}", value + 0.0) } else { format!("{value:e}") }
    }
}

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(position, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let Range { start, end } = self.span;
        if !self.is_log || hint.max_num_points() == 0 {
            return RangedCoordf64::from(start..end).key_points(hint);
        }
        if end - start < 0.7 {
            let values = RangedCoordf64::from(10f64.powf(start)..10f64.powf(end));
            return values.key_points(hint).into_iter().map(f64::log10).collect();
        }
        let multiples: &[f64] = if end - start < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        (start.floor() as i32..=end as i32)
            .step_by(((end - start) / 9.0).ceil() as usize)
            .flat_map(|decade| multiples.iter().map(move |m| f64::from(decade) + m.log10()))
            .filter(|position| (start..=end).contains(position))
            .collect()
    }

    fn range(&self) -> Range<f64> {
        self.span.clone()
    }
}

/// One curve. A point that is not finite leaves a gap.
#[derive(Clone, Debug)]
pub struct Series {
    label: String,
    points: Vec<Point>,
    color: Option<usize>,
    has_markers: bool,
    is_dashed: bool,
}

impl Series {
    /// A solid line. An empty label keeps it out of the legend.
    pub fn new(label: impl Into<String>, points: impl IntoIterator<Item = Point>) -> Self {
        let (label, points) = (label.into(), points.into_iter().collect());
        Self { label, points, color: None, has_markers: false, is_dashed: false }
    }

    /// Marks each point.
    pub fn markers(self) -> Self {
        Self { has_markers: true, ..self }
    }

    /// Dashes the line.
    pub fn dashed(self) -> Self {
        Self { is_dashed: true, ..self }
    }

    /// Takes this entry of the palette of twelve, not the one for its place in the chart.
    pub fn color(self, index: usize) -> Self {
        Self { color: Some(index), ..self }
    }

    fn rgb(&self) -> RGBColor {
        let [_, red, green, blue] = COLORS[self.color.unwrap_or(0) % COLORS.len()].to_be_bytes();
        RGBColor(red, green, blue)
    }

    /// Draws the series' style along lines and at marks given in the area's pixels.
    fn paint<DB: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &DrawingArea<DB, Shift>,
        lines: impl IntoIterator<Item = Vec<(i32, i32)>>,
        marks: impl IntoIterator<Item = (i32, i32)>,
    ) -> DrawResult {
        let stroke = self.rgb().stroke_width(2);
        for mut line in lines {
            line.dedup();
            if self.is_dashed {
                area.draw(&plotters::element::DashedPathElement::new(line, 7, 5, stroke))?;
            } else {
                // Segment by segment, because plotters draws spikes at the sharp joins of a path.
                for segment in line.windows(2) {
                    area.draw(&PathElement::new(segment, stroke))?;
                }
            }
        }
        for mark in marks.into_iter().filter(|_| self.has_markers) {
            area.draw(&Circle::new(mark, 4, self.rgb().filled()))?;
        }
        Ok(())
    }
}

/// Curves on two axes, with a title above and a legend below.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

impl Chart {
    /// A chart of these series.
    pub fn new(
        title: impl Into<String>,
        x: Axis,
        y: Axis,
        series: impl IntoIterator<Item = Series>,
    ) -> Self {
        let colored = |(place, s): (usize, Series)| Series { color: s.color.or(Some(place)), ..s };
        Self {
            title: title.into(),
            x,
            y,
            series: series.into_iter().enumerate().map(colored).collect(),
        }
    }

    /// Draws the chart over the whole area.
    pub fn draw<DB: DrawingBackend<ErrorType: 'static>>(
        &self,
        area: &DrawingArea<DB, Shift>,
    ) -> DrawResult {
        register_embedded_font();
        let (width, height) = area.dim_in_pixel();
        let (plot, legend) =
            area.split_vertically(height.saturating_sub(self.legend_height(width)));
        let points = || self.series.iter().flat_map(|series| &series.points);
        let (x, y) = (self.x.scale(points().map(|p| p.0)), self.y.scale(points().map(|p| p.1)));
        let mut chart = ChartBuilder::on(&plot)
            .caption(&self.title, (FONT, 21))
            .margin(12)
            .margin_right(24)
            .x_label_area_size(46)
            .y_label_area_size(72)
            .build_cartesian_2d(x.clone(), y.clone())?;
        chart
            .configure_mesh()
            .x_desc(&self.x.label)
            .y_desc(&self.y.label)
            .x_label_formatter(&|&position| x.tick_label(position))
            .y_label_formatter(&|&position| y.tick_label(position))
            .label_style((FONT, 16))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.12))
            .draw()?;

        let origin = plot.get_base_pixel();
        let pixel = |point: Point| {
            let (column, row) = chart.backend_coord(&point);
            (column - origin.0, row - origin.1)
        };
        for series in &self.series {
            let position = |p: &Point| (self.x.position(p.0), self.y.position(p.1));
            let points: Vec<Point> = series.points.iter().map(position).collect();
            let segments: Vec<[Point; 2]> =
                points.windows(2).filter_map(|ends| clip(ends[0], ends[1], &x, &y)).collect();
            let lines = segments.chunk_by(|a, b| pixel(a[1]) == pixel(b[0])).map(|run| {
                [run[0][0]].into_iter().chain(run.iter().map(|ends| ends[1])).map(pixel).collect()
            });
            let visible = points.iter().filter(|&&point| clip(point, point, &x, &y).is_some());
            series.paint(&plot, lines, visible.copied().map(pixel))?;
        }

        let columns = self.legend_columns(width);
        for (place, series) in (0..).zip(self.labelled()) {
            let left = (40 + place % columns * (width.saturating_sub(50) / columns)) as i32;
            let top = (place / columns * LEGEND_ROW_HEIGHT) as i32;
            series.paint(
                &legend,
                [vec![(left, top + 8), (left + 31, top + 8)]],
                [(left + 15, top + 8)],
            )?;
            legend.draw(&Text::new(series.label.as_str(), (left + 38, top + 1), (FONT, 16)))?;
        }
        Ok(())
    }

    fn labelled(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| !series.label.is_empty())
    }

    fn legend_columns(&self, width: u32) -> u32 {
        let longest = self.labelled().map(|series| series.label.chars().count()).max().unwrap_or(0);
        (width.saturating_sub(50) / (56 + 8 * longest as u32)).max(1)
    }

    fn legend_height(&self, width: u32) -> u32 {
        (self.labelled().count() as u32).div_ceil(self.legend_columns(width)) * LEGEND_ROW_HEIGHT
            + 8
    }
}

/// The part of a segment inside the chart. plotters would bend the rest along the frame.
fn clip(from: Point, to: Point, x: &Scale, y: &Scale) -> Option<[Point; 2]> {
    let (mut enter, mut leave) = (0.0_f64, 1.0_f64);
    for (start, change, span) in
        [(from.0, to.0 - from.0, &x.span), (from.1, to.1 - from.1, &y.span)]
    {
        if !change.is_finite() || (change == 0.0 && !(span.start..=span.end).contains(&start)) {
            return None;
        }
        if change != 0.0 {
            let (a, b) = ((span.start - start) / change, (span.end - start) / change);
            (enter, leave) = (enter.max(a.min(b)), leave.min(a.max(b)));
        }
    }
    // Rounding on a very long segment could land beyond the frame.
    let mix = |a: f64, b: f64, t: f64, s: &Scale| (a + t * (b - a)).clamp(s.span.start, s.span.end);
    let at = |t| (mix(from.0, to.0, t, x), mix(from.1, to.1, t, y));
    (enter <= leave).then(|| [at(enter), at(leave)])
}
