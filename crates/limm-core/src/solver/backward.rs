//! What the adjoint needs of a solver beyond its public interface.

use limm_linalg::kernels::update;

use super::companions::Passage;
use super::driver::Piece;
use super::{Reached, Solver};
use crate::host::Calls;
use crate::norm::Rule;
use crate::point::Point;
use crate::sensitivity::Transition;
use crate::step::Controller;
use crate::{Callback, CallbackError, Cause, Error, Event, System, Tolerance};

/// The times that the instant of an impulse is lengthened a hundredfold, if it is lost in rounding.
const MAX_RESCALINGS: usize = 3;

/// What a linear system does when `M y` is struck.
pub(crate) struct Response {
    /// The jump of the state.
    pub(crate) jump: Vec<f64>,
    /// The integral of the state over the instant. Algebraic components have one.
    pub(crate) impulse: Vec<f64>,
}

impl<S: System> Solver<S> {
    /// Has the run note the solution on both sides of each reset and discontinuity.
    pub(crate) fn record_transitions(&mut self) {
        self.driver.records_transitions = true;
    }

    /// That of the reset or discontinuity which has just been reached.
    pub(crate) fn passage(&self) -> Option<&Passage> {
        self.driver.passage.as_ref()
    }

    pub(crate) fn event(&self, event: usize) -> Event {
        self.host.description.events[event]
    }

    /// The solution at an event which has just been reached, and has no reset.
    pub(crate) fn transition_at(&self, event: usize) -> Transition {
        self.driver.transition(self.driver.trigger(event))
    }

    /// Writes the size that each component of the present state counts as having.
    pub(crate) fn typical_sizes(&self, out: &mut [f64]) {
        self.driver.stepper.norm.typical_sizes(self.y(), out);
    }

    /// Whether single precision changes no component of the state by more than this share of its tolerance.
    pub(crate) fn rounds_within(&mut self, share: f64) -> bool {
        let limit = share / (self.host.global_size as f64).sqrt();
        let changes = self.y().iter().zip(&*self.driver.stepper.norm.weights);
        let holds = changes
            .fold(true, |holds, (&y, w)| holds & ((y - f64::from(y as f32)).abs() * w <= limit));
        !Calls::any(&mut self.host, !holds)
    }

    /// Evaluates a number and its gradient at the present state. A failure is one on every rank.
    pub(crate) fn call(
        &mut self,
        callback: Callback,
        gradient: &mut [f64],
        function: impl FnOnce(&mut S, &[f64], &mut [f64]) -> Result<f64, CallbackError>,
    ) -> Result<f64, Cause> {
        let outcome = function(&mut self.host.system, self.driver.state(), gradient);
        let (host, mut value): (&mut Calls<'_>, _) = (&mut self.host, 0.0);
        host.call(callback, 0.0, |_, _| outcome.map(|found| value = found));
        host.inspect(callback, gradient);
        host.inspect(callback, &[value]);
        host.checked([0.0]).map(|_| value)
    }

    /// Shows the system the present time and state, and goes on with the history.
    pub(crate) fn inspect<T>(&mut self, look: impl FnOnce(&mut S, f64, &[f64]) -> T) -> T {
        look(&mut self.host.system, self.driver.t, self.driver.state())
    }

    /// The system, and the absolute tolerances if there is one for each component.
    pub(crate) fn system_and_atol(&mut self) -> (&mut S, &mut [f64]) {
        let atol = match &mut self.driver.stepper.norm.rule {
            Rule::Tolerances { atol: Tolerance::Each(atol), .. } => &mut atol[..],
            _ => &mut [],
        };
        (&mut self.host.system, atol)
    }

    /// Takes a step of at most `longest`, but goes no further than `t`. `taken` steps have come before.
    pub(crate) fn step_toward(
        &mut self,
        t: f64,
        longest: f64,
        taken: u64,
    ) -> Result<Reached, Error> {
        let limit = self.driver.options.max_steps;
        if taken >= limit {
            return Err(self
                .driver
                .failure(Cause::StepLimit { limit, hindrance: self.host.stats.hindrance }));
        }
        let (controller, least) = (&mut self.driver.controller, 1e-12 * self.driver.t.abs());
        // A step that is cut at all is cut well, since each change costs a set-up.
        if controller.size > longest.max(least) {
            controller.impose(0.5 * longest.max(least));
        }
        self.driver.next(&mut self.host, t)
    }

    /// Starts from this state and these integrals, toward `end`. Where it can, it starts at `order`,
    /// with a step of at most `longest`.
    pub(crate) fn jump_to(
        &mut self,
        [y, integrals]: [&[f64]; 2],
        end: f64,
        order: usize,
        longest: f64,
    ) -> Result<(), Error> {
        let (host, driver): (&mut Calls<'_>, _) = (&mut self.host, &mut self.driver);
        driver.detach();
        driver.stops.end = end;
        for track in driver.stepper.companions.iter_mut().flat_map(|it| it.tracks_mut()) {
            track.held.copy_from_slice(integrals);
        }
        let (t, order) = (driver.t, order.min(driver.stepper.max_order));
        let room = (end - t).abs();
        if !(driver.stepper.can_raise_order() && order > 1 && room > 1e-9 * t.abs()) {
            return driver.restart(host, y, None);
        }
        driver.restart(host, y, Some(longest))?;
        match driver.stepper.raise_order(host, t, order, [longest, room]) {
            Ok(size) if size > 1e-12 * t.abs() => {
                host.stats.starts -= 1;
                driver.controller = Controller::at_order(order, size, driver.options.form);
                driver.piece = Some(Piece { start: t, order });
                Ok(())
            }
            Err(cause) if cause.is_fatal() => Err(driver.failure(cause)),
            _ => driver.restart(host, y, None),
        }
    }

    /// The response of a linear system to a jump of `M y` by `blow` at the present time, by two implicit
    /// Euler steps of the tiny signed size `instant`. The run must start afresh afterwards.
    pub(crate) fn respond(&mut self, blow: &[f64], mut instant: f64) -> Result<Response, Error> {
        self.driver.detach();
        for _ in 0..MAX_RESCALINGS {
            match self.respond_within(blow, instant) {
                Err(Cause::Factorization(_)) => instant *= 100.0,
                outcome => return outcome.map_err(|cause| self.driver.failure(cause)),
            }
        }
        self.respond_within(blow, instant).map_err(|cause| self.driver.failure(cause))
    }

    fn respond_within(&mut self, blow: &[f64], gamma: f64) -> Result<Response, Cause> {
        let (host, driver): (&mut Calls<'_>, _) = (&mut self.host, &mut self.driver);
        let [mut f, mut rhs, mut first, mut jump, mut null] =
            [(); 5].map(|()| vec![0.0; blow.len()]);
        host.rhs(driver.t, &driver.y, &mut f);
        let point = Point { t: driver.t, y: &driver.y, f: &f, norm: &driver.stepper.norm };
        let linear = &mut driver.stepper.linear;
        linear.jumped();
        linear.expect_corrections(false);
        linear.prepare(host, &point, gamma)?;
        // The algebraic part of the first step is huge. Once it is known, the rest is found without it.
        for is_refined in [false, true] {
            if is_refined {
                update(&mut null, [&first, &jump], |_, [first, second]| first - second);
                host.jacobian_product(point.t, point.y, point.f, &null, &mut rhs);
            }
            update(&mut rhs, [blow], |product, [blow]| blow + gamma * product);
            linear.solve(host, &point, &mut rhs, &mut first)?;
            linear.mass_product(host, &first, &mut rhs);
            linear.solve(host, &point, &mut rhs, &mut jump)?;
        }
        update(&mut null, [&first, &jump], |null, [first, second]| gamma * (null + first + second));
        point.norm.of(host, &null).map(|_| Response { jump, impulse: null })
    }
}
