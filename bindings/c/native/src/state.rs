//! What a solver holds between calls, and what may be changed when.

use std::ffi::{CStr, CString};

use limm_core::sensitivity::Sensitivity;
use limm_core::{Options, Solver};

use crate::model::Model;
use crate::objective::Terms;
use crate::status::{Failure, LIMM_OUT_OF_ORDER, Outcome};

pub(crate) struct State {
    size: usize,
    model: Model,
    options: Options,
    sensitivities: Vec<Sensitivity>,
    terms: Terms,
    solver: Option<Solver<Model>>,
    /// Whether the options hold an initial slope that the solver lacks.
    has_new_slope: bool,
    /// The text that `limm_report` last lent.
    report: CString,
}

impl State {
    pub(crate) fn new(size: usize, model: Model) -> Self {
        Self {
            size,
            model,
            options: Options::new(),
            sensitivities: Vec::new(),
            terms: Terms::default(),
            solver: None,
            has_new_slope: false,
            report: CString::default(),
        }
    }

    /// The number of unknowns on this rank.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    fn require_unstarted(&self) -> Outcome {
        let message = "the run has started; make this call before limm_start";
        self.solver.as_ref().map_or(Ok(()), |_| Err(Failure::new(LIMM_OUT_OF_ORDER, message)))
    }

    /// The problem, while it may still be changed.
    pub(crate) fn model(&mut self) -> Outcome<&mut Model> {
        self.require_unstarted()?;
        Ok(&mut self.model)
    }

    pub(crate) fn solver(&mut self) -> Outcome<&mut Solver<Model>> {
        let early = || Failure::new(LIMM_OUT_OF_ORDER, "there is no run; call limm_start first");
        self.solver.as_mut().ok_or_else(early)
    }

    /// Sets an option that a run cannot change.
    pub(crate) fn configure(&mut self, change: impl FnOnce(Options) -> Options) -> Outcome {
        self.require_unstarted()?;
        self.adjust(change, |_| Ok(()))
    }

    /// Sets an option, also for a run in progress.
    pub(crate) fn adjust(
        &mut self,
        change: impl FnOnce(Options) -> Options,
        apply: impl FnOnce(&mut Solver<Model>) -> Result<(), limm_core::Error>,
    ) -> Outcome {
        self.solver.as_mut().map(apply).transpose()?;
        self.options = change(std::mem::take(&mut self.options));
        Ok(())
    }

    /// Sets the guess of `y'` for the runs to come.
    pub(crate) fn set_initial_slope(&mut self, slope: &[f64]) -> Outcome {
        if !self.model.is_implicit() {
            let message =
                "only the implicit form takes a slope; leave it out, or use limm_create_implicit";
            return Err(Failure::input(message));
        }
        self.options = std::mem::take(&mut self.options).initial_slope(slope);
        self.has_new_slope = true;
        Ok(())
    }

    pub(crate) fn sensitivity_count(&self) -> usize {
        self.sensitivities.len()
    }

    pub(crate) fn add_sensitivity(&mut self, sensitivity: Sensitivity) -> Outcome {
        self.require_unstarted()?;
        self.sensitivities.push(sensitivity);
        Ok(())
    }

    pub(crate) fn terms(&self) -> &Terms {
        &self.terms
    }

    pub(crate) fn set_terms(&mut self, terms: Terms) {
        self.terms = terms;
    }

    /// Writes the report anew, and lends it until the next one.
    pub(crate) fn report(&mut self) -> Outcome<&CStr> {
        let solver = self.solver()?;
        let hindrance = solver.stats().hindrance.map(|own| format!("\nThe run is slow: {own}."));
        let report = solver.report().to_string() + &hindrance.unwrap_or_default();
        self.report = CString::new(report).unwrap_or_default();
        Ok(&self.report)
    }

    /// The problem and its options, for a run of their own.
    pub(crate) fn problem(&self) -> (Model, Options) {
        (self.model.clone(), self.options.clone().sensitivities(self.sensitivities.clone()))
    }

    pub(crate) fn start(&mut self, span: [f64; 2], y: &[f64]) -> Outcome {
        match self.reusable_solver() {
            Some(solver) => Ok(solver.reset(span, y)?),
            None => self.build(span, y),
        }
    }

    /// The same with what the last run has learnt.
    pub(crate) fn restart(&mut self, span: [f64; 2], y: &[f64]) -> Outcome {
        match self.reusable_solver() {
            Some(solver) => Ok(solver.restart(span, y)?),
            None => self.build(span, y),
        }
    }

    /// A solver takes its initial slope only when it is built.
    fn reusable_solver(&mut self) -> Option<&mut Solver<Model>> {
        self.solver.as_mut().filter(|_| !self.has_new_slope)
    }

    fn build(&mut self, span: [f64; 2], y: &[f64]) -> Outcome {
        let (model, options) = self.problem();
        self.solver = Some(Solver::new(model, span, y, options)?);
        self.has_new_slope = false;
        Ok(())
    }
}
