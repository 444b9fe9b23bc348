//! How to weigh residuals, which have the units of `M y`.

use limm_linalg::kernels::update;

use super::operator::Shifted;
use crate::model::Model;
use crate::norm::Norm;

/// The steps for which the rows keep their scales.
const SCALE_LIFETIME: u32 = 8;

/// Each row's scale, such that a residual of norm 1 means an error of about the tolerance. An ODE
/// needs none.
#[derive(Debug)]
pub(super) struct RowScales {
    scales: Vec<f64>,
    /// The scales times the state's weights.
    weights: Vec<f64>,
    probes: [Vec<f64>; 2],
    /// The steps for which the scales still stand.
    steps_left: u32,
}

impl RowScales {
    pub(super) fn new(model: &Model, size: usize) -> Self {
        let vector = || vec![0.0; if model.is_ode() { 0 } else { size }];
        Self { scales: vector(), weights: vector(), probes: [vector(), vector()], steps_left: 0 }
    }

    /// Turns a residual into the units of the state. It is empty for an ODE.
    pub(super) fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// The weights of a residual, where `norm` has those of the state.
    pub(super) fn weights<'a>(&'a self, norm: &'a Norm) -> &'a [f64] {
        if self.weights.is_empty() { norm.weights() } else { &self.weights }
    }

    pub(super) fn count_step(&mut self) {
        self.steps_left = self.steps_left.saturating_sub(1);
    }

    /// Has the next [`renew`](Self::renew) measure the rows again.
    pub(super) fn outdate(&mut self) {
        self.steps_left = 0;
    }

    /// Brings the weights to the point of `system`, and measures the rows if that is due.
    pub(super) fn renew(&mut self, system: &mut Shifted<'_, '_>) {
        if system.model().is_ode() {
            return;
        }
        if self.steps_left == 0 {
            self.measure(system);
            self.steps_left = SCALE_LIFETIME;
        }
        update(&mut self.weights, [&self.scales, system.norm().weights()], |_, [s, w]| s * w);
    }

    fn measure(&mut self, system: &mut Shifted<'_, '_>) {
        let weights = system.norm().weights();
        let scales = &mut self.scales;
        let Some(magnification) = system.model().mass().and_then(|mass| mass.magnification())
        else {
            // Each row is scaled by its response to errors of the size of the tolerance.
            system.row_responses(&mut self.probes, scales);
            update(
                scales,
                [weights],
                |size, [w]| if size > 0.0 { (size * w).recip() } else { 1.0 },
            );
            return;
        };
        // A row answers for every component that it holds, which need not include its own.
        system.weigh_mass_rows(&mut self.probes[0], scales);
        let row_sizes = system.model().mass().map_or(&[][..], |mass| mass.row_sizes());
        update(scales, [weights, row_sizes], |held, [w, size]| {
            magnification * w.max(held.abs() / size) / (size * w)
        });
    }
}
