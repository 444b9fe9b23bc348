//! The shifted solve for the diffusion of a reaction-diffusion model.

use limm_core::{CallbackError, CallbackResult, Shift, ShiftedSolver};

use limm_linalg::kernels::{sum, sweep, update};

use crate::Grid;
use crate::error::check_lengths;
use crate::transform::{Helmholtz, Screening};

/// The rounding error of a transform, relative to the root mean square. It is largest in the lines
/// through a field's peak.
const ROUNDING: f64 = 128.0 * f64::EPSILON;

/// Solves with `I - gamma D Laplacian` exactly, for each species, by fast transforms. It is made by
/// [`ReactionDiffusion::diffusion_solver`](crate::ReactionDiffusion::diffusion_solver).
#[derive(Debug)]
pub struct DiffusionSolver {
    helmholtz: Helmholtz,
    /// Each species' diffusion coefficient and factors.
    species: Vec<(f64, Screening)>,
    points: usize,
}

impl DiffusionSolver {
    pub(super) fn new(grid: &Grid, diffusion: &[f64]) -> Self {
        let helmholtz = Helmholtz::new(grid.axes());
        let species =
            diffusion.iter().map(|&coefficient| (coefficient, helmholtz.screening(0.0))).collect();
        Self { helmholtz, species, points: grid.points() }
    }
}

impl ShiftedSolver for DiffusionSolver {
    fn prepare(&mut self, shift: &Shift<'_>) -> CallbackResult {
        if shift.gamma < 0.0 {
            return Err(CallbackError::fatal(
                "diffusion cannot be solved backward in time; integrate forward",
            ));
        }
        for (coefficient, screening) in &mut self.species {
            self.helmholtz.factor(shift.gamma * *coefficient, screening);
        }
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        check_lengths(self.points * self.species.len(), [rhs, x])?;
        for ((rhs, x), (_, screening)) in
            rhs.chunks(self.points).zip(x.chunks_mut(self.points)).zip(&self.species)
        {
            self.helmholtz.solve(screening, Some(rhs), x);
            drop_rounding(x);
        }
        Ok(())
    }
}

/// A transform spreads its rounding error over all points. Where a field is exactly zero, and zero is
/// an unstable state, that seed would grow into a false solution.
fn drop_rounding(x: &mut [f64]) {
    let field = &*x;
    let [squares] = sweep(
        x.len(),
        [],
        #[inline(always)]
        |range, []| [sum([&field[range]], |[x]| x * x)],
    );
    let noise = ROUNDING * (squares / x.len() as f64).sqrt();
    if noise.is_finite() {
        update(x, [], |x, []| if x.abs() < noise { 0.0 } else { x });
    }
}
