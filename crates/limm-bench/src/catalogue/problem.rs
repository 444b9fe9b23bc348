//! A problem at a given size.

use limm_core::layer::With;
use limm_core::{ShiftedSolver, System};

use super::Layout;
use crate::Result;
use crate::launcher::Launch;

/// The shares of the time span at which the error is usually measured. Early ones are needed
/// because diffusion wipes errors out.
const SHARES: [f64; 7] = [0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 1.0];

/// Refuses at once a problem whose solve could not fit, before its state is built. Each rank builds
/// the whole initial state, and solves for its share.
pub(super) fn check_size(unknowns: f64) -> Result<()> {
    let vectors = Launch::of_this_process().map_or(20.0, |Launch { ranks, on_node, .. }| {
        on_node as f64 * (1.0 + ranks.map_or(0.0, |ranks| 20.0 / ranks as f64))
    });
    Ok(limm_linalg::check_memory(8.0 * vectors * unknowns)?)
}

/// Builds a fast-transform operator anew, so that each timed run pays for its set-up.
pub type MakeTransform = Box<dyn Fn() -> Result<Box<dyn ShiftedSolver>>>;

/// An initial value problem from `t = 0`.
pub struct Problem {
    /// The equations, with every derivative that is known for them.
    pub model: Box<dyn Model>,
    /// Times at which `f` jumps.
    pub discontinuities: Vec<f64>,
    /// The initial state.
    pub y0: Vec<f64>,
    /// The final time.
    pub t_end: f64,
    /// The rising times at which the error is measured. The last is `t_end`.
    pub outputs: Vec<f64>,
    /// Builds the fast-transform solver of the stiff part, if there is one.
    pub transform: Option<MakeTransform>,
    /// How the state lies on a grid, if it does.
    pub layout: Option<Layout>,
    /// The `atol / rtol` that resolves its small components.
    pub atol_ratio: f64,
    /// The published state at `t_end`.
    pub published: Option<&'static [f64]>,
}

impl Problem {
    pub(super) fn new(model: impl Model + 'static, y0: Vec<f64>, t_end: f64) -> Self {
        let model = Box::new(model);
        Self {
            model,
            discontinuities: Vec::new(),
            y0,
            t_end,
            outputs: SHARES.iter().map(|share| share * t_end).collect(),
            transform: None,
            layout: None,
            atol_ratio: 1.0,
            published: None,
        }
    }

    /// Its layout, or else the components of its state along a line.
    pub fn layout_or_line(&self) -> Result<Layout> {
        self.layout.clone().map_or_else(|| Layout::lattice(&[self.y0.len()], 0.0, 1.0, &["y"]), Ok)
    }

    pub(super) fn laid_out(self, layout: Layout) -> Self {
        Self { layout: Some(layout), ..self }
    }

    /// A small system with a published final state.
    pub(super) fn classic(
        model: impl Model + 'static,
        y0: &[f64],
        t_end: f64,
        published: &'static [f64],
    ) -> Self {
        Self { published: Some(published), ..Self::new(model, y0.to_vec(), t_end) }
    }
}

/// A system of the catalogue.
pub trait Model: System {
    /// This rank's share, if the model can be split.
    #[cfg(feature = "mpi")]
    fn split(
        self: Box<Self>,
        _: &limm_core::mpi::topology::SimpleCommunicator,
    ) -> Option<Box<dyn crate::ranks::Share>> {
        None
    }
}

impl<S, L> Model for With<S, L> where Self: System {}
