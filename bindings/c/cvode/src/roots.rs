//! What CVODE's search for roots sees between two calls of `CVode`, and limm's alone would not.

use crate::caller::Point;
use crate::counters::Count;
use crate::flags::Outcome;
use crate::shared::Shared;

/// The least spacing of outputs that steps are held to, as a share of `t`.
const LEAST_SPACING: f64 = 1e-8;

/// The latest output time, and the root functions as the latest call left them.
pub struct RootWatch {
    latest_output: f64,
    values: Vec<f64>,
}

impl RootWatch {
    pub fn new(t: f64) -> Self {
        Self { latest_output: t, values: Vec::new() }
    }

    /// CVODE compares signs at each output, and limm only after each step. With steps no longer than
    /// this, limm finds the roots that the outputs are sure to separate.
    pub fn longest_step(&self, t_out: f64) -> f64 {
        (t_out - self.latest_output).abs().max(LEAST_SPACING * t_out.abs()).max(f64::MIN_POSITIVE)
    }

    pub fn note_output(&mut self, t: f64) {
        self.latest_output = t;
    }

    /// Evaluates the root functions. Tells whether they differ from the previous values.
    pub fn read(&mut self, shared: &Shared, t: f64, y: &[f64]) -> Outcome<bool> {
        let count = shared.settings().structure.root_count();
        let roots = shared.settings().structure.roots();
        let Some(roots) = roots.filter(|_| count > 0) else { return Ok(false) };
        let space = shared.space()?;
        let mut values = vec![0.0; count];
        let view = space.view()?;
        let y = view.of(y);
        shared.counters().add(Count::Roots, 1);
        let call = |data| roots(t, y, values.as_mut_ptr(), data);
        // A failure is left for the solver's own call to report.
        if shared.caller().at(Point::without_f(t, y), call) != 0 {
            values.clear();
        }
        let differs = values.len() == self.values.len() && values != self.values;
        self.values = values;
        Ok(space.count_ranks(differs) > 0.0)
    }
}
