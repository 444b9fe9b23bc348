//! The system that limm's solver sees.

use std::rc::Rc;

use limm_core::{
    At, CallbackError, CallbackResult, Crossing, Description, Event, Jacobian, Pattern, Shift,
    System,
};

use super::calls::Calls;
use super::jacobian::Source;
use super::shifted::Shifted;
use crate::callbacks::withdrawn;
use crate::flags::Outcome;
use crate::shared::Shared;
use crate::structure::Structure;

pub struct Program {
    calls: Calls,
    description: Description,
    jacobian: Source,
    shifted: Option<Shifted>,
    root_values: Vec<f64>,
}

impl Program {
    /// The system for a run that starts at `(t, y)`.
    pub fn new(shared: &Rc<Shared>, structure: &Structure, t: f64, y: &[f64]) -> Outcome<Self> {
        let mut calls = Calls::new(shared)?;
        let shifted = Shifted::of(structure)?;
        let jacobian = Source::of(structure, &mut calls, t, y)?;
        let root_count = structure.root_count();

        let mut description = Description::default();
        description.jacobian = jacobian.kind();
        description.jacobian_approximate =
            structure.module().is_some() && description.jacobian != Jacobian::Unknown;
        description.jacobian_product = structure.callbacks().product.is_some();
        description.shifted = shifted.as_ref().map(Shifted::role);
        // The directions may change in mid-run, so the run filters the roots itself.
        description.events = vec![Event::on(Crossing::Either).terminal(); root_count];
        description.constraints = structure.constraints().to_vec();
        description.ranks = calls.space().ranks();
        Ok(Self { calls, description, jacobian, shifted, root_values: vec![0.0; root_count] })
    }

    /// Whether the program has a preconditioner of its own.
    pub fn is_preconditioned(&self) -> bool {
        matches!(self.shifted, Some(Shifted::Preconditioner(_)))
    }

    /// Whether the sparse Jacobian has stored entries that this system's pattern lacks.
    pub fn is_outgrown(&self) -> bool {
        self.jacobian.is_outgrown(self.calls.shared().jacobian_record())
    }
}

impl System for Program {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.calls.rhs(t, y, f)
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        self.jacobian.pattern(self.calls.space().length())
    }

    fn jacobian_at(&mut self, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        self.jacobian.fill(&mut self.calls, at, values)
    }

    fn jacobian_product_at(&mut self, at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult {
        self.calls.product(at, v, out)
    }

    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        self.shifted.as_ref().ok_or_else(withdrawn)?.prepare(&mut self.calls, shift)
    }

    fn solve_shifted_at(
        &mut self,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        self.shifted.as_ref().ok_or_else(withdrawn)?.solve(&mut self.calls, shift, rhs, x)
    }

    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        self.calls.roots(t, y, &mut self.root_values)?;
        Ok(self.root_values[event])
    }

    fn event_values(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        self.calls.roots(t, y, values)
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.calls.space().sum_across(sums);
    }
}
