//! The problems that are built on `limm-pde`.

use std::f64::consts::PI;

use limm_pde::{Axis, Boundary, GrayScott, Grid, Qg, Reaction, ReactionDiffusion};
use ndarray::Array2;

use super::problem::check_size;
use super::{Layout, Model, Problem};
use crate::Result;

const GRAY_SCOTT: GrayScott = GrayScott { feed: 0.04, kill: 0.06 };

impl Model for Qg {}

impl<R: Reaction<2> + 'static> Model for ReactionDiffusion<2, R> {
    #[cfg(feature = "mpi")]
    fn split(
        self: Box<Self>,
        world: &limm_core::mpi::topology::SimpleCommunicator,
    ) -> Option<Box<dyn crate::ranks::Share>> {
        Some(Box::new(self.distribute(world)))
    }
}

/// Two species that start from `profile(x)`.
fn two_species(
    axes: &[Axis],
    diffusion: [f64; 2],
    reaction: impl Reaction<2> + Clone + 'static,
    profile: impl FnMut([f64; 3]) -> [f64; 2],
    t_end: f64,
) -> Result<Problem> {
    let grid = Grid::new(axes.iter().copied())?;
    check_size(2.0 * grid.points() as f64)?;
    let model = ReactionDiffusion::from_reaction(grid.clone(), diffusion, reaction)?;
    let (y0, copy) = (model.state(profile)?, model.clone());
    Ok(Problem {
        transform: Some(Box::new(move || Ok(Box::new(copy.diffusion_solver()?)))),
        layout: Some(Layout { grid, fields: &["u", "v"], interleaved: false }),
        ..Problem::new(model, y0, t_end)
    })
}

fn spot([x, y, _]: [f64; 3]) -> [f64; 2] {
    let (x, y) = (x - 0.5, y - 0.5);
    [1.0 - (-150.0 * (x * x + y * y)).exp(), (-150.0 * (x * x + 2.0 * y * y)).exp()]
}

pub(super) fn gray_scott(n: usize) -> Result<Problem> {
    two_species(&[Axis::periodic(n, 1.0); 2], [0.2, 0.1], GRAY_SCOTT, spot, 2.0)
}

pub(super) fn gray_scott_patterns(n: usize) -> Result<Problem> {
    two_species(&[Axis::periodic(n, 1.0); 2], [2e-5, 1e-5], GRAY_SCOTT, spot, 2000.0)
}

pub(super) fn gray_scott_lattice(n: usize) -> Result<Problem> {
    let rough = |[x, y, _]: [f64; 3]| {
        let (i, j) = (x.round() as u64, y.round() as u64);
        let u = (37 * i * i + 59 * i * j + 101 * j * j + 11 * i + 7) % 257;
        let v = (83 * i * i + 29 * i * j + 47 * j * j + 13 * j + 5) % 263;
        [u as f64 / 256.0, v as f64 / 262.0]
    };
    two_species(&[Axis::periodic(n, n as f64); 2], [0.2, 0.1], GRAY_SCOTT, rough, 2.0)
}

/// The Brusselator's kinetics, with a source of U that is constant between discontinuities.
#[derive(Clone)]
struct Brusselator<F>(F);

impl<F: Fn(f64, [f64; 3]) -> f64 + Sync> Reaction<2> for Brusselator<F> {
    #[inline(always)]
    fn rate(&self, t: f64, x: [f64; 3], [u, v]: [f64; 2]) -> [f64; 2] {
        [1.0 + u * u * v - 4.4 * u + (self.0)(t, x), 3.4 * u - u * u * v]
    }

    #[inline(always)]
    fn jacobian(&self, _: f64, _: [f64; 3], [u, v]: [f64; 2]) -> [[f64; 2]; 2] {
        [[2.0 * u * v - 4.4, u * u], [3.4 - 2.0 * u * v, -u * u]]
    }

    fn is_autonomous(&self) -> bool {
        true
    }
}

fn arches([x, y]: [f64; 2]) -> [f64; 2] {
    [22.0 * (y * (1.0 - y)).powf(1.5), 27.0 * (x * (1.0 - x)).powf(1.5)]
}

/// As in SciML's benchmarks: periodic, yet with points at both 0 and 1.
pub(super) fn brusselator(n: usize) -> Result<Problem> {
    const SWITCH: f64 = 1.1;
    let intervals = (n - 1) as f64;
    // Exactly i / (n - 1), which decides the points on the disc's edge.
    let snap = move |x: f64| (x * intervals).round_ties_even() / intervals;
    let source = move |t: f64, [x, y, _]: [f64; 3]| {
        5.0 * f64::from((t >= SWITCH) & ((snap(x) - 0.3).powi(2) + (snap(y) - 0.6).powi(2) <= 0.01))
    };
    let axes = [Axis::periodic(n, n as f64 / intervals); 2];
    let problem = two_species(
        &axes,
        [10.0; 2],
        Brusselator(source),
        |[x, y, _]| arches([snap(x), snap(y)]),
        11.5,
    )?;
    Ok(Problem { discontinuities: vec![SWITCH], ..problem })
}

pub(super) fn brusselator_3d(n: usize) -> Result<Problem> {
    let source = |_, [x, y, z]: [f64; 3]| {
        5.0 * (1.0 - 10.0 * ((x - 0.3).powi(2) + (y - 0.6).powi(2) + (z - 0.5).powi(2)))
            .max(0.0)
            .powi(2)
    };
    let axes = [Axis::bounded(n, 1.0, Boundary::Neumann, Boundary::Neumann); 3];
    let profile =
        |[x, y, z]: [f64; 3]| arches([x, y]).map(|value| value * (1.0 + 0.5 * (PI * z).cos()));
    two_species(&axes, [1.0, 0.5], Brusselator(source), profile, 10.0)
}

pub(super) fn qg(n: usize, t_end: f64) -> Result<Problem> {
    check_size((n as f64).powi(2))?;
    let model = Qg::new(n)?;
    // The spectrum imitates that of a developed field of eddies.
    let spectrum = Array2::from_shape_fn((n, n), |(l, k)| {
        let (k, l) = ((k + 1) as f64, (l + 1) as f64);
        5.0 * (k * k + 3.0 * l * l + k * l).cos() / (1.0 + (k * k + l * l) / 144.0).powf(2.5)
    });
    let sines = Array2::from_shape_fn((n, n), |(i, k)| {
        (PI * ((i + 1) * (k + 1)) as f64 / (n + 1) as f64).sin()
    });
    let y0 = sines.dot(&spectrum).dot(&sines).iter().copied().collect();
    let copy = Qg::new(n)?;
    Ok(Problem {
        layout: Some(Layout {
            grid: model.grid().clone(),
            fields: &["stream function"],
            interleaved: false,
        }),
        transform: Some(Box::new(move || Ok(Box::new(copy.hyperviscosity_solver())))),
        ..Problem::new(model, y0, t_end)
    })
}
