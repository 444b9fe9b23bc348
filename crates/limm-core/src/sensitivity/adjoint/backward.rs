//! Integrating the adjoint back over the windows of a run: between data, across them, and across transitions.

use limm_linalg::kernels::{dot, update};
use ndarray::Array1;
use sprs::TriMat;

use super::equations::{Equations, Linearization};
use super::objective::Objective;
use super::trajectory::{Piece, Window};
use super::transposed::Transposed;
use super::{Model, failure};
use crate::host::Calls;
use crate::linear::MassMatrix;
use crate::sensitivity::{Transition, verify};
use crate::solver::Response;
use crate::{
    Callback, Cause, Error, InitialValues, LinearSolver, Mass, Options, Reached, Solver, Stats,
};

/// The share of the objective's scale below which the adjoint and the gradient have only absolute accuracy.
const FLOOR: f64 = 1e-4;

/// A step spans at most this many of the run's, so that it misses nothing that those resolved.
const MAX_STRIDE: usize = 8;

/// The relative tolerance for a run that has only an absolute one.
const FALLBACK_RTOL: f64 = 1e-8;

/// A start may lengthen the step this much, since close data leave the controller no time to.
const START_GROWTH: f64 = 1.3;

/// The least order of a start. It is otherwise that of the run forward.
const MIN_ORDER: usize = 4;

/// The steps for which the absolute tolerances stand.
const TOLERANCE_LIFETIME: u64 = 4;

/// The length of an impulse, as a share of the run's step there.
const INSTANT: f64 = 1e-8;

/// The adjoint between two windows.
pub(super) struct Backward {
    options: Options,
    /// The sign of time in the run forward.
    direction: f64,
    /// Over a component's size and its row of `M`, this is its absolute tolerance.
    floor: f64,
    row_sizes: Vec<f64>,
    linearization: Linearization,
    progress: Progress,
    pub(super) stats: Stats,
}

struct Progress {
    lambda: Vec<f64>,
    /// The gradient by the parameters so far, each times its scale.
    gradient: Vec<f64>,
    /// The data that are still to be passed.
    data_left: usize,
    /// The size of the latest step.
    step: f64,
}

/// The solver of one window.
struct Sweep<'a, 'm, 'o> {
    solver: Solver<Equations<'a, 'm, 'o>>,
    progress: &'a mut Progress,
    direction: f64,
    floor: f64,
    row_sizes: &'a [f64],
}

impl Backward {
    /// `scale` is the change of the objective if each component changes by its own size.
    pub(super) fn new(
        model: &mut Model<'_>,
        own: &Options,
        span: [f64; 2],
        scale: f64,
        data: usize,
    ) -> Result<Self, Error> {
        let (size, count) = (model.host.size, model.variation.parameters.count());
        let (mass, row_sizes) =
            transposed_mass(&mut model.host).map_err(|cause| failure(span[0], cause))?;
        let rtol = Calls::least_rtol(&mut model.host, own);
        let rtol = if rtol < 1.0 { rtol } else { FALLBACK_RTOL };
        // Across ranks there is no transposed matrix to build a preconditioner from.
        let is_split = Calls::is_distributed(&model.host);
        let solver = match own.linear_solver {
            LinearSolver::Iterative(_) if is_split => LinearSolver::Auto,
            solver => solver,
        };
        let mut options = Options::new()
            .tolerances(rtol, 1.0)
            .integral_tolerances(rtol, FLOOR * rtol * scale / count.max(1) as f64)
            .linear_solver(solver)
            .initial_values(InitialValues::Correct)
            .max_steps(own.max_steps)
            .max_step(own.max_step);
        (options.family, options.methods, options.max_order) =
            (own.family, own.methods.clone(), own.max_order);
        let (lambda, gradient) = (vec![0.0; size], vec![0.0; count]);
        Ok(Self {
            options,
            direction: (span[1] - span[0]).signum(),
            floor: FLOOR * rtol * scale / model.host.global_size as f64,
            row_sizes,
            linearization: Linearization::new(size, mass),
            progress: Progress { lambda, gradient, data_left: data, step: f64::INFINITY },
            stats: Stats::default(),
        })
    }

    /// Takes the adjoint from the end of the window to its start. The solver lives only that long, so
    /// that its memory is free for the next pass forward.
    pub(super) fn cross(
        &mut self,
        model: &mut Model<'_>,
        objective: &mut Objective<'_>,
        window: Window,
    ) -> Result<(), Error> {
        let (nodes, piece) = (&window.nodes, window.piece_before(window.nodes.len()));
        let span = [nodes[nodes.len() - 1].t, nodes[0].t];
        let Self { options, direction, floor, row_sizes, linearization: at, progress, .. } = self;
        let host: &mut Calls<'_> = &mut model.host;
        if at.matrix.is_none() && !host.description.transposed_product {
            host.confine(span[0], span[1]);
            let samples =
                [0, nodes.len() / 2, nodes.len() - 1].map(|i| (nodes[i].t, nodes[i].y.to_vec()));
            at.matrix = Some(
                Transposed::new(host, samples.into_iter())
                    .map_err(|cause| failure(span[0], cause))?,
            );
        }
        let mut equations = Equations { model, objective, window: &window, piece: 0..0, at };
        equations.enter(piece);
        let mut atol = vec![0.0; progress.lambda.len()];
        equations.tolerances_at(span[0], *floor, row_sizes, &mut atol)?;
        let options = Options { atol: atol.into(), ..options.clone() };
        let outcome = Solver::new(equations, span, &progress.lambda, options).and_then(|solver| {
            let mut sweep =
                Sweep { solver, progress, direction: *direction, floor: *floor, row_sizes };
            sweep.cross_pieces(&window).map(|()| *sweep.solver.stats())
        });
        // Building the solver is a start that no step follows.
        let outcome =
            outcome.map(|stats| self.stats.add(&Stats { starts: stats.starts - 1, ..stats }));
        match (outcome, self.linearization.fault.take()) {
            (Err(Error::Integration { t, step_size, .. }), Some(cause)) => {
                Err(Error::Integration { t, step_size, cause })
            }
            (outcome, _) => outcome,
        }
    }

    /// Those by the parameters and by the initial state.
    pub(super) fn gradients(&self, model: &Model<'_>) -> (Array1<f64>, Array1<f64>) {
        let scaled = self.progress.gradient.iter().zip(&model.variation.parameters.scales);
        let initial = times_mass(&self.linearization.mass, &self.progress.lambda);
        (scaled.map(|(gradient, scale)| gradient / scale).collect(), initial.into())
    }
}

impl Equations<'_, '_, '_> {
    /// An error of the adjoint counts in proportion to the component that it multiplies.
    fn tolerances_at(
        &mut self,
        t: f64,
        floor: f64,
        row_sizes: &[f64],
        atol: &mut [f64],
    ) -> Result<(), Error> {
        self.move_to(t);
        self.measure().map_err(|cause| failure(t, cause))?;
        update(atol, [&self.model.variation.sizes], |_, [size]| floor / size);
        atol.iter_mut().zip(row_sizes).for_each(|(atol, row)| *atol /= row);
        Ok(())
    }
}

impl Sweep<'_, '_, '_> {
    fn cross_pieces(&mut self, window: &Window) -> Result<(), Error> {
        let mut piece = window.piece_before(window.nodes.len());
        if let Some(ending) = &window.ending {
            self.cross_transition(ending, piece.clone())?;
        }
        loop {
            let (first, start) = (&window.nodes[piece.start], window.nodes[piece.start].t);
            loop {
                self.cross_data()?;
                if self.solver.t() == start {
                    break;
                }
                let datum =
                    self.next_datum().filter(|&t| self.direction * t > self.direction * start);
                self.integrate(window, datum.unwrap_or(start), start)?;
            }
            let Some(opening) = &first.opening else { return Ok(()) };
            piece = window.piece_before(piece.start);
            let transition =
                Transition { y: window.nodes[piece.end - 1].y.to_vec(), ..(**opening).clone() };
            self.cross_transition(&transition, piece.clone())?;
        }
    }

    fn next_datum(&self) -> Option<f64> {
        let index = self.progress.data_left.checked_sub(1)?;
        Some(self.solver.system().objective.times[index])
    }

    /// Goes back to `to`, in a piece that begins at `start`.
    fn integrate(&mut self, window: &Window, to: f64, start: f64) -> Result<(), Error> {
        let (piece, t) = (self.solver.system().piece.clone(), self.solver.t());
        let longest = window.pace(&piece, t, 2).min(START_GROWTH * self.progress.step);
        let order = window.order_at(&piece, t);
        self.renew_tolerances()?;
        let Progress { lambda, gradient, .. } = &*self.progress;
        self.solver.jump_to([lambda, gradient], start, order.max(MIN_ORDER), longest)?;
        let before = self.solver.stats().steps;
        loop {
            let (t, steps) = (self.solver.t(), self.solver.stats().steps);
            if steps > before && steps.is_multiple_of(TOLERANCE_LIFETIME) {
                self.renew_tolerances()?;
            }
            let longest = window.pace(&piece, t, MAX_STRIDE);
            let reached = self.solver.step_toward(to, longest, steps - before)?;
            if verify::is_due(steps + 1) {
                self.solver.inspect(|equations, t, lambda| {
                    equations.verify(t, lambda).map_err(|cause| failure(t, cause))
                })?;
            }
            if matches!(reached, Reached::Time | Reached::End) || self.solver.t() == to {
                break;
            }
        }
        self.progress.lambda.copy_from_slice(self.solver.y());
        self.progress.gradient = self.solver.integrals().to_vec();
        self.progress.step = self.solver.next_step_size();
        Ok(())
    }

    fn renew_tolerances(&mut self) -> Result<(), Error> {
        let t = self.solver.t();
        let (equations, atol) = self.solver.system_and_atol();
        equations.tolerances_at(t, self.floor, self.row_sizes, atol)
    }

    /// Adds the gradients of the data at the present time.
    fn cross_data(&mut self) -> Result<(), Error> {
        let t = self.solver.t();
        while self.next_datum() == Some(t) {
            self.progress.data_left -= 1;
            let (index, mut gradient) =
                (self.progress.data_left, vec![0.0; self.progress.lambda.len()]);
            let (equations, _) = self.solver.system_and_atol();
            equations.move_to(t);
            let host: &mut Calls<'_> = &mut equations.model.host;
            host.call(Callback::Objective, t, |_, _| {
                equations.objective.datum_at(index, &equations.at.y, &mut gradient).map(drop)
            });
            host.inspect(Callback::Objective, &gradient);
            host.checked([0.0]).map_err(|cause| failure(t, cause))?;
            self.strike(&gradient)?;
        }
        Ok(())
    }

    /// Adds to the objective's gradient by the present state.
    fn strike(&mut self, blow: &[f64]) -> Result<(), Error> {
        let (t, Equations { window, piece, at, .. }) = (self.solver.t(), self.solver.system());
        if matches!(at.mass, Mass::Identity) {
            update(&mut self.progress.lambda, [blow], |lambda, [blow]| lambda + blow);
            return Ok(());
        }
        let step = window.pace(piece, t, MAX_STRIDE);
        let instant = -self.direction * INSTANT * if step > 0.0 { step } else { 1.0 };
        self.renew_tolerances()?;
        let Response { jump, impulse } = self.solver.respond(blow, instant)?;
        update(&mut self.progress.lambda, [&jump], |lambda, [jump]| lambda + jump);
        let (equations, mut gained) =
            (self.solver.system_and_atol().0, self.progress.gradient.clone());
        equations.move_to(t);
        equations.parameter_product(&impulse, &mut gained);
        let host: &mut Calls<'_> = &mut equations.model.host;
        host.sum_across(&mut gained);
        host.checked([gained.iter().sum()]).map_err(|cause| failure(t, cause))?;
        update(&mut self.progress.gradient, [&gained], |gradient, [gained]| gradient - gained);
        Ok(())
    }

    /// Goes back over a transition into the piece before it. If that is the present piece, the
    /// transition has ended the run, and nothing follows it.
    fn cross_transition(&mut self, transition: &Transition, piece: Piece) -> Result<(), Error> {
        let (t, Progress { lambda, gradient, step, .. }) = (transition.t, &mut *self.progress);
        let equations = self.solver.system_and_atol().0;
        let mut urgency = 0.0;
        if piece != equations.piece {
            equations.move_to(t);
            urgency -= dot(lambda, equations.slope()) + equations.integrand();
        }
        equations.enter(piece);
        equations.move_to(t);
        urgency += equations.integrand();
        let mut by_state = times_mass(&equations.at.mass, lambda);
        let carried = equations.measure().and_then(|()| {
            let Model { host, variation, .. } = equations.model;
            let [urgency] = Calls::checked(host, [urgency])?;
            transition.carry_back(host, variation, urgency, [&mut by_state, gradient])
        });
        carried.map_err(|cause| failure(t, cause))?;
        lambda.fill(0.0);
        *step = f64::INFINITY;
        self.strike(&by_state)
    }
}

/// The transpose of the host's constant `M`, and the size that each of its rows counts as having.
fn transposed_mass(host: &mut Calls<'_>) -> Result<(Mass, Vec<f64>), Cause> {
    let Some(mut mass) = MassMatrix::new(host)? else { return Ok((Mass::Identity, Vec::new())) };
    let largest = host.largest(mass.row_sizes.iter().copied().fold(0.0, f64::max));
    let fallback = if largest > 0.0 { largest } else { 1.0 };
    let row_sizes =
        mass.row_sizes.iter().map(|&size| if size > 0.0 { size } else { fallback }).collect();
    if let Mass::Diagonal(_) = host.description.mass {
        return Ok((host.description.mass.clone(), row_sizes));
    }
    let (entries, mut transposed) = (mass.entries(host)?, TriMat::new((host.size, host.size)));
    for ((row, column), &value) in entries.entries().zip(entries.values()) {
        transposed.add_triplet(column, row, value);
    }
    Ok((Mass::Sparse(transposed.to_csr()), row_sizes))
}

fn times_mass(mass: &Mass, v: &[f64]) -> Vec<f64> {
    match mass {
        Mass::Diagonal(diagonal) => diagonal.iter().zip(v).map(|(m, v)| m * v).collect(),
        Mass::Sparse(matrix) => {
            matrix.outer_iterator().map(|row| row.iter().map(|(j, m)| m * v[j]).sum()).collect()
        }
        _ => v.to_vec(),
    }
}
