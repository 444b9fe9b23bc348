//! Method-of-lines models for the limm time integrator.
//!
//! [`FiniteVolume`] turns a [`Mesh`] and closures for fluxes, sources and boundaries into a system
//! with an exact Jacobian. [`Series`] writes its solution for ParaView or numpy.
//!
//! [`ReactionDiffusion`] is faster where diffusion is constant and the [`Grid`] uniform:
//!
//! ```
//! use limm_core::{Options, Solver};
//! use limm_pde::{Axis, Grid, ReactionDiffusion};
//!
//! let grid = Grid::new([Axis::periodic(32, 1.0); 2])?;
//! let fisher = ReactionDiffusion::new(grid, [0.01], |_t, _x, [u]| [u * (1.0 - u)])?;
//! let y0 = fisher.state(|[x, y, _]| [(-100.0 * (x - 0.5).hypot(y - 0.5).powi(2)).exp()])?;
//! let mut solver = Solver::new(fisher, [0.0, 20.0], &y0, Options::new())?;
//! solver.solve()?;
//! assert!(solver.y().iter().all(|u| (u - 1.0).abs() < 1e-4));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod dual;
mod error;
mod finite_volume;
mod gray_scott;
mod grid;
mod mesh;
#[cfg(feature = "mpi")]
mod partition;
mod qg;
mod reaction_diffusion;
mod rows;
mod series;
mod slab;
mod transform;

pub use dual::Dual;
pub use error::ModelError;
#[cfg(feature = "mpi")]
pub use finite_volume::DistributedFiniteVolume;
pub use finite_volume::{Across, Condition, FiniteVolume, Interface, Wall};
pub use gray_scott::GrayScott;
pub use grid::{Axis, Boundary, Face, Grid, Side};
pub use mesh::{Cells, Mesh};
pub use qg::{HyperviscositySolver, Qg};
#[cfg(feature = "mpi")]
pub use reaction_diffusion::Distributed;
pub use reaction_diffusion::{
    DiffusionSolver, Pointwise, Reaction, ReactionDiffusion, WithJacobian,
};
pub use series::{Series, SeriesError};
