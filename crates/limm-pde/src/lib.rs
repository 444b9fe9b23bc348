//! Method-of-lines models for the limm time integrator.
//!
//! [`ReactionDiffusion`] turns a [`Grid`] and a pointwise reaction into a system with products and
//! a sparse Jacobian:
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

mod error;
mod gray_scott;
mod grid;
mod qg;
mod reaction_diffusion;
mod rows;
mod transform;

pub use error::ModelError;
pub use gray_scott::GrayScott;
pub use grid::{Axis, Boundary, Face, Grid, Side};
pub use qg::{HyperviscositySolver, Qg};
#[cfg(feature = "mpi")]
pub use reaction_diffusion::Distributed;
pub use reaction_diffusion::{
    DiffusionSolver, Pointwise, Reaction, ReactionDiffusion, WithJacobian,
};
