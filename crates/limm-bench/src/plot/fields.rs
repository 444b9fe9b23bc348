//! Panels that show fields: as a curve on a line, and in colour on a plane.

use std::ops::Range;

use plotters::prelude::*;

use super::lines::{Axis, Chart, Series};
use super::{Canvas, DrawResult, FONT};
use crate::catalogue::Layout;

/// The steps of the colour scale.
pub(super) const SHADES: usize = 200;

/// The width of the colour bar with its labels.
const SCALE_WIDTH: u32 = 130;

pub(super) fn shade(index: usize) -> RGBColor {
    ViridisRGB::get_color(index as f64 / (SHADES - 1) as f64)
}

/// One field, or its middle plane in three dimensions.
#[derive(Clone, Debug)]
pub(super) struct Panel {
    pub(super) name: String,
    axes: Vec<limm_pde::Axis>,
    /// Where each of the points that are shown lies in the state.
    indices: Vec<usize>,
}

impl Panel {
    /// The panels of the first field and the last.
    pub(super) fn all(layout: &Layout) -> Vec<Self> {
        let axes: Vec<_> = layout.grid.axes().iter().take(2).copied().collect();
        let (plane, depth) =
            (axes.iter().map(|axis| axis.points()).product(), layout.grid.axes().get(2));
        let middle = depth.map_or(0, |z| z.points() / 2);
        let slice = depth.map_or(String::new(), |z| format!(" at z = {:.3}", z.coordinate(middle)));
        let shown = (0..layout.fields.len())
            .filter(|&field| field == 0 || field + 1 == layout.fields.len());
        let panel = |field: usize| Self {
            name: format!("{}{slice}", layout.fields[field]),
            axes: axes.clone(),
            indices: (0..plane).map(|point| layout.index(field, middle * plane + point)).collect(),
        };
        shown.map(panel).collect()
    }

    pub(super) fn points(&self) -> usize {
        self.indices.len()
    }

    pub(super) fn values(&self, state: &[f64]) -> Vec<f64> {
        self.indices.iter().map(|&index| state[index]).collect()
    }

    /// Draws `values` on a scale that spans `range`.
    pub(super) fn draw(&self, area: &Canvas<'_>, values: &[f64], range: &Range<f64>) -> DrawResult {
        let &[x, y] = &self.axes[..] else {
            let curve =
                values.iter().enumerate().map(|(i, &value)| (self.axes[0].coordinate(i), value));
            let margin = 0.04 * (range.end - range.start);
            let scale = Axis::linear("").range(range.start - margin..range.end + margin);
            return Chart::new(&self.name, Axis::linear("x"), scale, [Series::new("", curve)])
                .draw(area);
        };
        let (map, scale) = area.split_horizontally(area.dim_in_pixel().0 - SCALE_WIDTH);
        let extent = |axis: limm_pde::Axis| {
            axis.coordinate(0) - axis.spacing() / 2.0
                ..axis.coordinate(axis.points() - 1) + axis.spacing() / 2.0
        };
        let mut chart = ChartBuilder::on(&map)
            .caption(&self.name, (FONT, 21))
            .margin(10)
            .x_label_area_size(46)
            .y_label_area_size(60)
            .build_cartesian_2d(extent(x), extent(y))?;
        chart
            .configure_mesh()
            .disable_mesh()
            .x_desc("x")
            .y_desc("y")
            .x_labels(6)
            .y_labels(6)
            .label_style((FONT, 16))
            .draw()?;
        let (pixels, shades) =
            (chart.plotting_area().strip_coord_spec(), Vec::from_iter((0..SHADES).map(shade)));
        let ((width, height), span) = (pixels.dim_in_pixel(), range.end - range.start);
        let color = |share: f64| shades[((share * SHADES as f64) as usize).min(SHADES - 1)];
        for (row, column) in (0..height).flat_map(|row| (0..width).map(move |column| (row, column)))
        {
            let i = column as usize * x.points() / width as usize;
            let j = (height - 1 - row) as usize * y.points() / height as usize;
            let share = (values[i + j * x.points()] - range.start) / span;
            pixels.draw_pixel((column as i32, row as i32), &color(share))?;
        }

        let (top, height) = (pixels.get_base_pixel().1 - scale.get_base_pixel().1, height as i32);
        for row in 0..height {
            scale.draw(&Rectangle::new(
                [(0, top + row), (16, top + row + 1)],
                color(1.0 - f64::from(row) / f64::from(height)).filled(),
            ))?;
        }
        // Enough digits to tell the ticks apart, however flat the field.
        let size = range.end.abs().max(range.start.abs());
        let digits = ((size / span).log10().max(0.0) as usize + 2).min(7);
        for tick in 0..=4 {
            let label = format!("{:.digits$e}", range.start + span * f64::from(tick) / 4.0);
            scale.draw(&Text::new(
                label,
                (21, top + height - tick * height / 4 - 7),
                (FONT, 15),
            ))?;
        }
        Ok(())
    }
}

/// A range that holds all the values, and is not empty.
pub(super) fn range_of<'a>(values: impl IntoIterator<Item = &'a f64>) -> Range<f64> {
    let extremes = |(low, high): (f64, f64), value: &f64| (value.min(low), value.max(high));
    let (low, high) = values.into_iter().fold((f64::MAX, f64::MIN), extremes);
    low..low + (high - low).max(1e-14 * high.abs()).max(1e-300)
}
