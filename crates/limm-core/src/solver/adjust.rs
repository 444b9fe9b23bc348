//! Reading and changing the controls of a run in progress.

use limm_linalg::kernels::update;

use super::Solver;
use crate::host::Calls;
use crate::norm::Rule;
use crate::state::check_length;
use crate::{Error, InputError, Options, Outcome, System, Tolerance};

/// The history serves on unless a component's tolerance shrinks by more than this factor.
const MAX_TIGHTENING: f64 = 10.0;

impl<S: System> Solver<S> {
    /// Changes the [tolerances](Options::tolerances) from the present time on. The run starts afresh
    /// only if one shrinks more than tenfold, since its history is then too rough.
    ///
    /// # Errors
    /// If the tolerances are refused; the old ones then stand.
    pub fn set_tolerances(
        &mut self,
        rtol: impl Into<Tolerance>,
        atol: impl Into<Tolerance>,
    ) -> Result<(), Error> {
        let host: &mut Calls<'_> = &mut self.host;
        let rule =
            host.agree(Rule::new(host.size, rtol.into(), atol.into()), InputError::OtherRank)?;
        self.change(|solver| solver.set_rule(rule))
    }

    /// Replaces the tolerances by `weights(y, w)`, which writes to `w` the reciprocal of each
    /// component's tolerance at the state `y`. It is called before every step.
    ///
    /// # Errors
    /// If the function fails, or gives a weight that is not positive; the old tolerances then stand.
    pub fn set_error_weights<R: Outcome>(
        &mut self,
        mut weights: impl FnMut(&[f64], &mut [f64]) -> R + Send + 'static,
    ) -> Result<(), Error> {
        let rule = Rule::Function(Box::new(move |y, w| weights(y, w).into_result()));
        self.change(|solver| solver.set_rule(rule))
    }

    fn set_rule(&mut self, rule: Rule) -> Result<(), Error> {
        let (host, driver): (&mut Calls<'_>, _) = (&mut self.host, &mut self.driver);
        let (state, stepper) = (driver.state().to_vec(), &mut driver.stepper);
        // The old rule has served so far; if it fails here, any new one counts as tighter.
        let before = stepper.norm.weigh(host, &state).map(|()| stepper.norm.weights.to_vec());
        let old = std::mem::replace(&mut stepper.norm.rule, rule);
        if let Err(cause) = stepper.norm.weigh(host, &state) {
            stepper.norm.rule = old;
            return Err(driver.failure(cause));
        }
        let tighter = before.map_or(true, |before| {
            before.iter().zip(&*stepper.norm.weights).any(|(old, new)| *new > MAX_TIGHTENING * old)
        });
        if host.any(tighter) || driver.stepper.history.known == 1 {
            driver.detach();
        }
        Ok(())
    }

    /// Changes the [smallest](Options::min_step) and the [largest](Options::max_step) size of the
    /// steps to come.
    ///
    /// # Errors
    /// If the limits are refused; the old ones then stand.
    pub fn set_step_limits(&mut self, min_step: f64, max_step: f64) -> Result<(), Error> {
        self.change_options(|options| options.min_step(min_step).max_step(max_step))
    }

    /// Changes the [limit on the steps](Options::max_steps) of one call.
    ///
    /// # Errors
    /// If it is zero.
    pub fn set_max_steps(&mut self, count: u64) -> Result<(), Error> {
        self.change_options(|options| options.max_steps(count))
    }

    /// Changes the [limit on the order](Options::max_order), in either direction.
    ///
    /// # Errors
    /// Unless it is from 1 to the highest order of the methods.
    pub fn set_max_order(&mut self, order: usize) -> Result<(), Error> {
        self.change_options(|options| options.max_order(order))?;
        self.driver.stepper.limit_order(order);
        self.driver.controller.limit_order(order);
        Ok(())
    }

    /// Reads the [pattern](System::jacobian_pattern) of the Jacobian again, for a system that has
    /// gained entries. The run goes on with its history, and trusts the system's derivatives anew.
    ///
    /// # Errors
    /// If the pattern is refused, the run is split over ranks, or sensitivities take their products
    /// from the matrix. The old pattern then stands.
    pub fn reload_pattern(&mut self) -> Result<(), Error> {
        let (host, driver): (&mut Calls<'_>, _) = (&mut self.host, &mut self.driver);
        let own = &host.description;
        if !(driver.columns().is_empty() || own.jacobian_product || own.jacobian_approximate) {
            let (what, remedy) = ("the sensitivities rest on the old pattern", "give a product");
            return Err(InputError::Unsupported { what, remedy }.into());
        }
        let reloaded = driver.reload_pattern(host);
        reloaded.and(self.reload_reference_pattern())
    }

    fn change_options(&mut self, change: impl FnOnce(Options) -> Options) -> Result<(), Error> {
        let (host, options): (&mut Calls<'_>, _) =
            (&mut self.host, change(self.driver.options.clone()));
        host.require_same("the ranks differ in their options", |_| options.shared_part())?;
        options.check()?;
        self.change(|solver| solver.driver.options = options);
        Ok(())
    }

    /// Writes the reciprocal of each component's tolerance, as the latest step used it.
    ///
    /// # Errors
    /// If `out` has the wrong length.
    pub fn error_weights(&self, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.host.size)?;
        let scale = (self.host.global_size as f64).sqrt();
        update(out, [&self.driver.stepper.norm.weights], |_, [weight]| scale * weight);
        Ok(())
    }

    /// Writes each component's estimated error in the latest step. It is zero until a step has been
    /// taken since the last start or checkpoint. The error test is on the root mean square of these
    /// times the [weights](Self::error_weights).
    ///
    /// # Errors
    /// If `out` has the wrong length.
    pub fn local_error(&self, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.host.size)?;
        self.driver.stepper.local_error(out);
        Ok(())
    }

    /// The size of the next step to be tried, which a stop may shorten. It is positive.
    pub fn next_step_size(&self) -> f64 {
        let Options { min_step, max_step, .. } = self.driver.options;
        self.driver.controller.size.clamp(min_step, max_step)
    }

    /// The order of the next step to be tried.
    pub fn next_order(&self) -> usize {
        if self.driver.detached { 1 } else { self.driver.controller.order }
    }
}
