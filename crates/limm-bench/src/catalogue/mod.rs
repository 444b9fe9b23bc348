//! The test problems, by name.

pub mod calibration;
mod classics;
mod daes;
mod diurnal;
mod field;
mod grids;
mod layout;

use limm_core::layer::With;
use limm_core::{ShiftedSolver, System};

use crate::Result;
use crate::launcher::Launch;
pub use field::{FIELD, FieldEntry};
pub use layout::Layout;

/// The shares of the time span at which the error is usually measured. Early ones are needed
/// because diffusion wipes errors out.
const SHARES: [f64; 7] = [0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 1.0];

/// A problem of the catalogue, before its size is chosen.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// Its name on the command line.
    pub name: &'static str,
    /// What it is, in a line.
    pub about: &'static str,
    /// Points along each axis, or unknowns.
    pub default_n: usize,
    /// The least `n`, if there is a choice.
    pub least_n: Option<usize>,
    build: fn(usize) -> Result<Problem>,
}

const fn scalable(
    name: &'static str,
    about: &'static str,
    [least, default_n]: [usize; 2],
    build: fn(usize) -> Result<Problem>,
) -> Entry {
    Entry { name, about, default_n, least_n: Some(least), build }
}

const fn fixed(
    name: &'static str,
    about: &'static str,
    default_n: usize,
    build: fn(usize) -> Result<Problem>,
) -> Entry {
    Entry { name, about, default_n, least_n: None, build }
}

/// The problems outside the [`FIELD`].
static OTHERS: [Entry; 18] = [
    scalable("lorenz96", "Lorenz-96 with periodic forcing; not stiff", [4, 40], classics::lorenz96),
    scalable(
        "gray-scott",
        "Gray-Scott on the periodic unit square; stiff",
        [1, 128],
        grids::gray_scott,
    ),
    scalable(
        "gray-scott-lattice",
        "Gray-Scott at unit spacing, from a rough start; not stiff",
        [1, 128],
        grids::gray_scott_lattice,
    ),
    scalable(
        "gray-scott-patterns",
        "a long Gray-Scott run that grows a labyrinth",
        [1, 128],
        grids::gray_scott_patterns,
    ),
    scalable("qg", "quasi-geostrophic ocean with hyperviscosity; dense Jacobian", [1, 127], |n| {
        grids::qg(n, 0.01)
    }),
    scalable("qg-long", "the same for a thousand times as long", [1, 127], |n| grids::qg(n, 10.0)),
    scalable(
        "brusselator",
        "2-D Brusselator whose source is switched on at t = 1.1",
        [2, 32],
        grids::brusselator,
    ),
    scalable(
        "brusselator-3d",
        "Brusselator with a steady source in an insulated cube",
        [2, 32],
        grids::brusselator_3d,
    ),
    scalable("diurnal", "ozone kinetics with transport over one day", [2, 10], diurnal::diurnal),
    fixed("rober", "Robertson's kinetics; needs atol = 1e-6 rtol", 3, |_| Ok(classics::rober())),
    fixed("hires", "light response of a plant; needs atol = 1e-4 rtol", 8, |_| {
        Ok(classics::hires())
    }),
    fixed("orego", "the Oregonator", 3, |_| Ok(classics::orego())),
    fixed("vdpol", "van der Pol's oscillator with stiffness 1e6", 2, |_| Ok(classics::vdpol())),
    fixed(
        "pollu",
        "air pollution chemistry; needs atol = 1e-4 rtol",
        20,
        |_| Ok(classics::pollu()),
    ),
    fixed("e5", "pyrolysis; needs atol = 1e-24", 4, |_| Ok(classics::e5())),
    fixed("rober-dae", "Robertson's kinetics as a DAE; needs atol = 1e-6 rtol", 3, |_| {
        Ok(daes::rober())
    }),
    fixed("transamp", "transistor amplifier; a DAE with a non-diagonal mass matrix", 8, |_| {
        Ok(daes::transamp())
    }),
    fixed("chemakzo", "Akzo Nobel kinetics; a DAE with a restricted domain", 6, |_| {
        Ok(daes::chemakzo())
    }),
];

impl Entry {
    /// Every problem.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        OTHERS.iter().chain(FIELD.iter().map(|field| &field.entry))
    }

    /// The problem of this name.
    pub fn find(name: &str) -> Result<&'static Self> {
        let unknown =
            || format!("there is no problem \"{name}\"; `limm-bench list` names them all").into();
        Self::all().find(|entry| entry.name == name).ok_or_else(unknown)
    }

    /// Builds the problem at size `n`, or at its default size.
    pub fn build(&self, n: Option<usize>) -> Result<Problem> {
        let (name, n) = (self.name, n.unwrap_or(self.default_n));
        match self.least_n {
            None if n != self.default_n => {
                Err(format!("{name} always has {} unknowns; leave out --n", self.default_n).into())
            }
            Some(least) if n < least => {
                Err(format!("{name} cannot have n = {n}; give at least {least}").into())
            }
            _ => (self.build)(n),
        }
    }
}

/// Refuses at once a problem whose solve could not fit, before its state is built. Each rank builds
/// the whole initial state, and solves for its share.
fn check_size(unknowns: f64) -> Result<()> {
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
    fn new(model: impl Model + 'static, y0: Vec<f64>, t_end: f64) -> Self {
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

    fn laid_out(self, layout: Layout) -> Self {
        Self { layout: Some(layout), ..self }
    }

    /// A small system with a published final state.
    fn classic(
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
