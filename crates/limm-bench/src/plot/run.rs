//! The picture of one run: its fields or components, and its step size and order over time.

use std::path::Path;

use plotters::prelude::*;

use super::lines::{Axis, Chart, Series};
use super::{Canvas, DrawResult, FONT, write_png};
use crate::catalogue::Layout;

/// The most components that are drawn over time.
const MAX_CURVES: usize = 8;

/// The accepted steps of a run.
#[derive(Debug, Default)]
pub struct Trace(Vec<Step>);

#[derive(Debug)]
struct Step {
    t: f64,
    size: f64,
    order: usize,
    components: Vec<f64>,
}

impl Trace {
    /// Adds the step of `size` that ends at `t` with the state `y`.
    pub fn record(&mut self, t: f64, size: f64, order: usize, y: &[f64]) {
        self.0.push(Step {
            t,
            size,
            order,
            components: y.iter().take(MAX_CURVES).copied().collect(),
        });
    }

    /// A chart over time, which is logarithmic if half the steps lie in the first hundredth of it.
    fn chart(&self, title: &str, y: Axis, series: impl IntoIterator<Item = Series>) -> Chart {
        let (middle, last) = (self.0.get(self.0.len() / 2), self.0.last());
        let crowded = middle
            .zip(last)
            .is_some_and(|(middle, last)| middle.t > 0.0 && middle.t < 0.01 * last.t);
        Chart::new(title, if crowded { Axis::log("t") } else { Axis::linear("t") }, y, series)
    }

    fn curve(&self, label: String, value: impl Fn(&Step) -> f64) -> Series {
        Series::new(label, self.0.iter().map(|step| (step.t, value(step))))
    }
}

/// Draws the final state `y` above the history of the steps.
pub fn save(
    path: &Path,
    title: &str,
    layout: Option<&Layout>,
    y: &[f64],
    trace: &Trace,
) -> DrawResult {
    write_png(path, (1400, 1000), |canvas| {
        let (top, bottom) = canvas.titled(title, (FONT, 26))?.split_vertically(590);
        if let Some(layout) = layout {
            let margin = if layout.fields.len() == 1 { 350 } else { 0 };
            let panels = top.margin(0, 0, margin, margin).split_evenly((1, layout.fields.len()));
            panels
                .iter()
                .enumerate()
                .try_for_each(|(field, panel)| draw_field(panel, layout, field, y))?;
        } else {
            let shown = y.len().min(MAX_CURVES);
            let curves = (0..shown).map(|i| {
                let peak = trace
                    .0
                    .iter()
                    .fold(f64::MIN_POSITIVE, |peak, step| step.components[i].abs().max(peak));
                trace.curve(format!("y{} (peak {peak:.2e})", i + 1), |step| {
                    step.components[i] / peak
                })
            });
            trace
                .chart(
                    &format!("{shown} of {} components", y.len()),
                    Axis::linear("share of its peak"),
                    curves,
                )
                .draw(&top)?;
        }
        let (left, right) = bottom.split_horizontally(700);
        trace
            .chart("step size", Axis::log("h"), [trace.curve(String::new(), |step| step.size)])
            .draw(&left)?;
        let orders = [trace.curve(String::new(), |step| step.order as f64)];
        trace.chart("order", Axis::linear("k").range(0.0..7.0), orders).draw(&right)
    })
}

/// Draws one field, or its middle plane in 3-D, with a colour scale.
fn draw_field(area: &Canvas<'_>, layout: &Layout, field: usize, state: &[f64]) -> DrawResult {
    let (x, y, depth) = (layout.grid.axes()[0], layout.grid.axes()[1], layout.grid.axes().get(2));
    let (plane, middle) = (x.points() * y.points(), depth.map_or(0, |z| z.points() / 2));
    let values: Vec<f64> =
        (0..plane).map(|point| state[layout.index(field, middle * plane + point)]).collect();
    let (low, high) =
        values.iter().fold((f64::MAX, f64::MIN), |(low, high), &v| (v.min(low), v.max(high)));
    let span = (high - low).max(1e-14 * high.abs()).max(1e-300);
    let color = |share: f64| ViridisRGB::get_color(share.clamp(0.0, 1.0));

    let slice = depth.map_or(String::new(), |z| format!(" at z = {:.3}", z.coordinate(middle)));
    let (map, scale) = area.split_horizontally(570);
    let extent = |axis: limm_pde::Axis| {
        axis.coordinate(0) - axis.spacing() / 2.0
            ..axis.coordinate(axis.points() - 1) + axis.spacing() / 2.0
    };
    let mut chart = ChartBuilder::on(&map)
        .caption(format!("{}{slice}", layout.fields[field]), (FONT, 21))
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
    let pixels = chart.plotting_area().strip_coord_spec();
    let (width, height) = pixels.dim_in_pixel();
    for (row, column) in (0..height).flat_map(|row| (0..width).map(move |column| (row, column))) {
        let i = column as usize * x.points() / width as usize;
        let j = (height - 1 - row) as usize * y.points() / height as usize;
        pixels.draw_pixel(
            (column as i32, row as i32),
            &color((values[i + j * x.points()] - low) / span),
        )?;
    }

    let (top, height) = (pixels.get_base_pixel().1 - scale.get_base_pixel().1, height as i32);
    for row in 0..height {
        scale.draw(&Rectangle::new(
            [(0, top + row), (16, top + row + 1)],
            color(1.0 - f64::from(row) / f64::from(height)).filled(),
        ))?;
    }
    // Enough digits to tell the ticks apart, however flat the field.
    let digits = ((high.abs().max(low.abs()) / span).log10().max(0.0) as usize + 2).min(7);
    for tick in 0..=4 {
        let label = format!("{:.digits$e}", low + span * f64::from(tick) / 4.0);
        scale.draw(&Text::new(label, (21, top + height - tick * height / 4 - 7), (FONT, 15)))?;
    }
    Ok(())
}
