//! The test problems, by name.

pub mod calibration;
mod classics;
mod daes;
mod diurnal;
mod entry;
mod field;
mod grids;
mod layout;
mod problem;

use crate::Result;
pub use entry::Entry;
use entry::{fixed, scalable};
pub use field::{FIELD, FieldEntry};
pub use layout::Layout;
pub use problem::{MakeTransform, Model, Problem};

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
}
