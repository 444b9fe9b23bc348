//! The run backward: what the adjoint keeps from one window to the next.

use ndarray::Array1;

use super::equations::Equations;
use super::linearization::Linearization;
use super::objective::Objective;
use super::sweep::{self, Progress};
use super::trajectory::Window;
use crate::host::Host;
use crate::options::Settings;
use crate::{Error, InitialValues, LinearSolver, Options, Stats};

/// The share of the objective's scale below which the adjoint and the gradient have only absolute accuracy.
const FLOOR: f64 = 1e-4;

/// The relative tolerance for a run that has only an absolute one.
const FALLBACK_RTOL: f64 = 1e-8;

/// The adjoint between two windows.
pub(super) struct Backward {
    options: Options,
    progress: Progress,
    stats: Stats,
}

impl Backward {
    /// `scale` is the change of the objective if each component changes by its own size.
    pub(super) fn new(
        original: &mut Linearization<'_>,
        forward: &Settings,
        span: [f64; 2],
        scale: f64,
        objective: &Objective<'_>,
    ) -> Self {
        let count = original.parameters().count();
        let host = original.host_mut().calls();
        let rtol = host.least(forward.rtol.least().unwrap_or(1.0));
        let rtol = if rtol < 1.0 { rtol } else { FALLBACK_RTOL };
        let floor = FLOOR * rtol * scale;
        // Across ranks there is no transposed matrix to build a preconditioner from.
        let solver = match forward.linear_solver {
            LinearSolver::Iterative(_) if host.is_distributed() => LinearSolver::Auto,
            solver => solver,
        };
        // The absolute tolerances are set from the stored run, before any step.
        let options = Options::new()
            .tolerances(rtol, 1.0)
            .integral_tolerances(rtol, floor / count.max(1) as f64)
            .linear_solver(solver)
            .initial_values(InitialValues::Correct)
            .max_steps(forward.max_steps)
            .max_step(forward.max_step)
            .with_methods_of(forward);
        let progress = Progress {
            direction: (span[1] - span[0]).signum(),
            floor: floor / host.global_size() as f64,
            lambda: vec![0.0; host.size()],
            gradient: vec![0.0; count],
            data_left: objective.times().len(),
            step: f64::INFINITY,
        };
        Self { options, progress, stats: Stats::default() }
    }

    /// Takes the adjoint from the end of the window to its start. The solver lives only that long, so
    /// that its memory is free for the next pass forward.
    pub(super) fn cross(
        &mut self,
        original: &mut Linearization<'_>,
        objective: &mut Objective<'_>,
        window: &Window,
    ) -> Result<(), Error> {
        original.lay_out_matrix(window).map_err(|cause| Error::at(window.end(), cause))?;
        let equations = Equations::new(original, objective, window);
        let mut host = Host::new(equations, self.progress.lambda.len())?;
        let outcome = sweep::cross(&mut host, self.options.clone(), window, &mut self.progress);
        let stats = *host.stats();
        match (outcome, host.into_system().into_fault()) {
            (Ok(()), _) => {
                // Building the solver is a start that no step follows.
                self.stats.add(&Stats { starts: stats.starts - 1, ..stats });
                Ok(())
            }
            (Err(Error::Integration { t, step_size, .. }), Some(cause)) => {
                Err(Error::Integration { t, step_size, cause })
            }
            (failure, _) => failure,
        }
    }

    pub(super) fn stats(&self) -> &Stats {
        &self.stats
    }

    /// The gradient by the parameters.
    pub(super) fn by_parameters(&self, original: &Linearization<'_>) -> Array1<f64> {
        let scaled = self.progress.gradient.iter().zip(original.parameters().scales());
        scaled.map(|(gradient, scale)| gradient / scale).collect()
    }

    /// The gradient by the initial state.
    pub(super) fn by_initial_state(&self, original: &Linearization<'_>) -> Array1<f64> {
        original.times_transposed_mass(&self.progress.lambda).into()
    }
}
