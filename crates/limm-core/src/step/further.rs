//! The errors of a DAE's step that the differences of its state do not show.
//!
//! One is that of the stored amounts, which may be far less smooth than the state. The other is what unknowns
//! of index 2 inherit: the local error is a residual of the step's equation, and they have to balance it.

use limm_linalg::kernels::weighted_squares;

use super::attempt::Request;
use super::grid::{Grid, NODES};
use super::history::History;
use super::tracks::Track;
use crate::Cause;
use crate::control::Estimates;
use crate::host::Calls;
use crate::linear::Context;
use crate::model::{Kind, Model};

/// The differences of unknowns of index 2 count this many times more in the choice of the next step than in the error test,
/// which their noise would too often fail.
const INTERPOLATION_MARGIN: f64 = 3.0;

/// If they count this many times more than all else, they also choose the order.
const DOMINANT: f64 = 10.0;

/// Below this error a step can grow at its own order.
const LEAVES_ROOM: f64 = 0.1;

/// A step whose equation has been solved.
pub(super) struct Taken<'a> {
    pub(super) request: Request,
    pub(super) grid: &'a Grid,
    pub(super) state: &'a Track,
    /// It turns a distance from the predictor into a local error.
    pub(super) error_factor: f64,
    /// The error constant of each order.
    pub(super) constants: [f64; NODES + 1],
    /// The share of an inherited error that counts.
    pub(super) share: f64,
}

#[derive(Debug)]
pub(super) struct FurtherErrors {
    /// They are empty unless the form is conservative.
    amount_weights: Vec<f64>,
    /// The error of the amounts in the latest attempt.
    amounts: f64,
    /// The inherited error in that attempt.
    inherited: f64,
    /// That over the error which it comes from, when it was last measured. Each measure takes a solve.
    inheritance: f64,
    /// The estimates for the unknowns of a lower index, if it was measured in the latest attempt.
    others: Option<Estimates>,
}

impl FurtherErrors {
    pub(super) fn new(model: &Model, size: usize) -> Self {
        let length = if model.kind() == Kind::Conservative { size } else { 0 };
        let amount_weights = vec![0.0; length];
        Self { amount_weights, amounts: 0.0, inherited: 0.0, inheritance: 0.0, others: None }
    }

    pub(super) fn exist_in(model: &Model) -> bool {
        model.kind() == Kind::Conservative || model.index_two().exists
    }

    pub(super) fn amount_weights_mut(&mut self) -> &mut [f64] {
        &mut self.amount_weights
    }

    pub(super) fn forget(&mut self) {
        self.inheritance = 0.0;
        self.inherited = 0.0;
        self.others = None;
    }

    /// Returns the larger of them. The first vector holds the state's distance from the predictor.
    pub(super) fn measure(
        &mut self,
        context: &mut Context<'_, '_>,
        step: &Taken<'_>,
        [distance, residual, spare]: [&mut [f64]; 3],
    ) -> Result<f64, Cause> {
        let Taken { request, grid, state, error_factor, .. } = *step;
        let is_conservative = context.model.kind() == Kind::Conservative;
        self.others = None;
        self.inherited = 0.0;
        if is_conservative {
            state.history().write_surplus(grid, request.order, residual);
            let squares = weighted_squares(residual, &self.amount_weights);
            self.amounts = error_factor * context.host.checked([squares])?[0].sqrt();
        }
        if !context.model.index_two().exists {
            return Ok(self.amounts);
        }
        let weights = &mut *spare;
        weights.copy_from_slice(state.norm().tested());
        context.model.index_two().components.iter().for_each(|&i| weights[i as usize] = 0.0);
        let own =
            error_factor * context.host.checked([weighted_squares(distance, weights)])?[0].sqrt();
        let source = own.max(self.amounts);
        if request.is_reviewed {
            let constant = |order: usize| step.constants[order];
            let history = state.history();
            self.others = Some(history.estimates_in(
                context.host,
                grid,
                weights,
                request.order,
                own,
                constant,
            ));
            if !is_conservative {
                context.mass_product(distance, residual);
            }
            let found = inherited(context, step, [residual, spare])?;
            self.inheritance = if source > 0.0 { found / source } else { 0.0 };
        }
        self.inherited = self.inheritance * source;
        Ok(self.amounts.max(self.inherited))
    }

    /// What the neighbouring orders would have made of the amounts in the latest attempt.
    pub(super) fn estimates_of_amounts(
        &self,
        host: &mut Calls<'_>,
        grid: &Grid,
        history: &History,
        order: usize,
        constant: impl Fn(usize) -> f64,
    ) -> Option<Estimates> {
        let weights = &self.amount_weights;
        (self.amounts > 0.0).then(|| {
            history.estimates_of_amounts(host, grid, weights, order, self.amounts, constant)
        })
    }

    /// Adds both errors to the state's `own` estimates.
    pub(super) fn amend(&self, own: Estimates, of_amounts: Option<Estimates>) -> Estimates {
        let all = self.combine(own, of_amounts);
        // What a lower order would pass on to index 2 is only guessed, and a wrong guess starts a cycle.
        let may_fall = self.others.is_none() || all.current > LEAVES_ROOM;
        Estimates { lower: all.lower.filter(|_| may_fall), ..all }
    }

    fn combine(&self, own: Estimates, of_amounts: Option<Estimates>) -> Estimates {
        let with_both =
            |it: Estimates| of_amounts.map_or(it, |other| it.with(other)).at_least(self.inherited);
        let Some(plain) = self.others else { return with_both(own) };
        let others = with_both(plain);
        let margin = if own.current > 2.0 * plain.current { INTERPOLATION_MARGIN } else { 1.0 };
        let own = own.at_least(margin * own.current);
        if own.current > DOMINANT * others.current {
            return others.with(own);
        }
        // The differences of an unknown of index 2 are noisy, which would only rule out higher orders.
        let others = others.at_least(own.current);
        Estimates { lower: others.with(own).lower, ..others }
    }
}

/// The error that unknowns of index 2 take from `M` times the distance from the predictor.
fn inherited(
    context: &mut Context<'_, '_>,
    step: &Taken<'_>,
    [residual, moved]: [&mut [f64]; 2],
) -> Result<f64, Cause> {
    let norm = step.state.norm();
    context.solve(&step.state.trial_point(step.request.interval.t_new), residual, moved)?;
    let components = context.model.index_two().components.iter().map(|&i| i as usize);
    let tested = components.filter(|&i| norm.tested()[i] > 0.0);
    let squares = tested.fold(0.0, |sum, i| sum + (moved[i] * norm.weights()[i]).powi(2));
    Ok(step.share * step.error_factor * context.host.checked([squares])?[0].sqrt())
}
