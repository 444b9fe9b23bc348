//! The picture of one run: its fields or components, and its step size and order over time.

use std::path::Path;

use super::fields::{Panel, range_of};
use super::lines::{Axis, Chart, Series};
use super::{DrawResult, FONT, write_png};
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
            let panels = Panel::all(layout);
            let margin = if panels.len() == 1 { 350 } else { 0 };
            let areas = top.margin(0, 0, margin, margin).split_evenly((1, panels.len()));
            for (panel, area) in panels.iter().zip(&areas) {
                let values = panel.values(y);
                panel.draw(area, &values, &range_of(&values))?;
            }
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
