//! Integrating the adjoint back over one window: between data, across them, and across transitions.

use limm_linalg::kernels::{dot, update};

use super::equations::Equations;
use super::trajectory::{Piece, Window};
use crate::driver::{Change, Driver, Jump};
use crate::host::Host;
use crate::model::Transition;
use crate::monitor::is_verification_due;
use crate::start::Response;
use crate::{Cause, Error, Mass, Options, Reached};

/// A step spans at most this many of the run's, so that it misses nothing that those resolved.
const MAX_STRIDE: usize = 8;

/// A start may lengthen the step this much, since close data leave the controller no time to.
const START_GROWTH: f64 = 1.3;

/// The least order of a start. It is otherwise that of the run forward.
const MIN_ORDER: usize = 4;

/// The steps for which the absolute tolerances stand.
const TOLERANCE_LIFETIME: u64 = 4;

/// The length of an impulse, as a share of the run's step there.
const INSTANT: f64 = 1e-8;

/// The times that an impulse is lengthened a hundredfold, if it is lost in rounding.
const MAX_LENGTHENINGS: usize = 3;

/// How far the adjoint has come.
pub(super) struct Progress {
    /// The sign of time in the run forward.
    pub(super) direction: f64,
    /// Over a component's size and its row of `M`, this is its absolute tolerance.
    pub(super) floor: f64,
    pub(super) lambda: Vec<f64>,
    /// The gradient by the parameters so far, each times its scale.
    pub(super) gradient: Vec<f64>,
    /// The data that are still to be passed.
    pub(super) data_left: usize,
    /// The size of the latest step.
    pub(super) step: f64,
}

/// The solver of one window.
struct Sweep<'w, 'a, 's, 'o> {
    host: &'w mut Host<Equations<'a, 's, 'o>>,
    driver: Driver,
    window: &'w Window,
    progress: &'w mut Progress,
    atol: Vec<f64>,
}

/// Takes the adjoint from the end of the host's window to its start.
pub(super) fn cross(
    host: &mut Host<Equations<'_, '_, '_>>,
    options: Options,
    window: &Window,
    progress: &mut Progress,
) -> Result<(), Error> {
    let span = [window.end(), window.start()];
    let atol = vec![0.0; host.size()];
    let driver = Driver::new(host.calls(), span, &progress.lambda, options)?;
    Sweep { host, driver, window, progress, atol }.cross_pieces()
}

impl Sweep<'_, '_, '_, '_> {
    fn cross_pieces(&mut self) -> Result<(), Error> {
        let window = self.window;
        let mut piece = window.last_piece();
        if let Some(ending) = window.ending() {
            self.cross_transition(ending, piece.clone())?;
        }
        loop {
            let first = &window.nodes()[piece.start];
            self.cross_data()?;
            while self.driver.t() != first.t {
                let direction = self.progress.direction;
                let datum = self.next_datum().filter(|&t| direction * t > direction * first.t);
                self.integrate(datum.unwrap_or(first.t), first.t)?;
                self.cross_data()?;
            }
            let Some(opening) = first.opening.as_deref() else { return Ok(()) };
            piece = window.piece_before(piece.start);
            let y = window.nodes()[piece.end - 1].y.to_vec();
            self.cross_transition(&Transition { y, ..opening.clone() }, piece.clone())?;
        }
    }

    fn next_datum(&self) -> Option<f64> {
        let index = self.progress.data_left.checked_sub(1)?;
        Some(self.host.system().objective().times()[index])
    }

    /// The time that this many steps of the run forward take, back from the present time.
    fn pace(&self, steps: usize) -> f64 {
        self.window.pace(self.host.system().piece(), self.driver.t(), steps)
    }

    /// Goes back to `to`, in a piece that begins at `start`.
    fn integrate(&mut self, to: f64, start: f64) -> Result<(), Error> {
        self.renew_tolerances()?;
        let jump = Jump {
            y: &self.progress.lambda,
            integrals: &self.progress.gradient,
            end: start,
            order: self.window.order_at(self.host.system().piece(), self.driver.t()).max(MIN_ORDER),
            longest_step: self.pace(2).min(START_GROWTH * self.progress.step),
        };
        self.driver.apply(self.host.calls(), Change::Jump(jump))?;
        // The stored run limits the steps, also while the adjoint is at rest.
        let target = self.driver.aim(self.host.calls(), to)?.at_any_spacing();
        loop {
            let steps = self.host.stats().steps;
            if steps > target.steps_before && steps.is_multiple_of(TOLERANCE_LIFETIME) {
                self.renew_tolerances()?;
            }
            self.driver.limit_next_step(self.pace(MAX_STRIDE));
            let reached = self.driver.advance(self.host.calls(), &target)?;
            let t = self.driver.t();
            if is_verification_due(steps + 1) {
                let verified = self.host.system_mut().at(t).verify(self.driver.view().y());
                verified.map_err(|cause| Error::at(t, cause))?;
            }
            if matches!(reached, Reached::Time | Reached::End) || t == to {
                break;
            }
        }
        self.progress.lambda.copy_from_slice(self.driver.view().y());
        self.progress.gradient = self.driver.view().integrals().to_vec();
        self.progress.step = self.driver.next_step_size();
        Ok(())
    }

    fn renew_tolerances(&mut self) -> Result<(), Error> {
        let t = self.driver.t();
        let found = self.host.system_mut().at(t).tolerances(self.progress.floor, &mut self.atol);
        found.map_err(|cause| Error::at(t, cause))?;
        self.driver.apply(self.host.calls(), Change::Scales(&self.atol))
    }

    /// Adds the gradients of the data at the present time.
    fn cross_data(&mut self) -> Result<(), Error> {
        let t = self.driver.t();
        while self.next_datum() == Some(t) {
            self.progress.data_left -= 1;
            let gradient = self.host.system_mut().datum_gradient(self.progress.data_left);
            self.add_jump(&gradient.map_err(|cause| Error::at(t, cause))?)?;
        }
        Ok(())
    }

    /// Adds to `M' lambda`, which is the objective's gradient by the present state.
    fn add_jump(&mut self, change: &[f64]) -> Result<(), Error> {
        if matches!(self.host.description().mass, Mass::Identity) {
            update(&mut self.progress.lambda, [change], |lambda, [change]| lambda + change);
            return Ok(());
        }
        self.renew_tolerances()?;
        let Response { jump, impulse } = self.respond(change)?;
        update(&mut self.progress.lambda, [&jump], |lambda, [jump]| lambda + jump);
        let t = self.driver.t();
        let original = self.host.system_mut().at(t);
        let mut gained = vec![0.0; self.progress.gradient.len()];
        original.parameter_product(&impulse, &mut gained);
        let host = original.host_mut().calls();
        host.sum_across(&mut gained);
        host.checked([gained.iter().sum()]).map_err(|cause| Error::at(t, cause))?;
        update(&mut self.progress.gradient, [&gained], |gradient, [gained]| gradient - gained);
        Ok(())
    }

    /// The response to such a change, within the shortest instant that can be solved for.
    fn respond(&mut self, change: &[f64]) -> Result<Response, Error> {
        let step = self.pace(MAX_STRIDE);
        let mut instant = -self.progress.direction * INSTANT * if step > 0.0 { step } else { 1.0 };
        for _ in 0..MAX_LENGTHENINGS {
            match self.driver.respond(self.host.calls(), change, instant) {
                Err(Error::Integration { cause: Cause::Factorization(_), .. }) => instant *= 100.0,
                outcome => return outcome,
            }
        }
        self.driver.respond(self.host.calls(), change, instant)
    }

    /// Goes back over a transition into the piece before it. If that is the present piece, the
    /// transition has ended the run, and nothing follows it.
    fn cross_transition(&mut self, transition: &Transition, piece: Piece) -> Result<(), Error> {
        let t = transition.t;
        let Progress { lambda, gradient, step, .. } = &mut *self.progress;
        let equations = self.host.system_mut();
        // A delay lengthens what comes before the transition, and shortens what follows it.
        let mut by_delay = 0.0;
        if piece != *equations.piece() {
            by_delay -= dot(lambda, equations.at(t).f()) + equations.integrand(t);
        }
        equations.enter(piece);
        by_delay += equations.integrand(t);
        let mut by_state = equations.original().times_transposed_mass(lambda);
        let carried = equations.at(t).carry_back(transition, by_delay, &mut by_state, gradient);
        carried.map_err(|cause| Error::at(t, cause))?;
        lambda.fill(0.0);
        *step = f64::INFINITY;
        self.add_jump(&by_state)
    }
}
