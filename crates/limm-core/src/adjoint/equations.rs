//! The adjoint equations as a system, over one window of the run.

use limm_linalg::Pattern;
use limm_linalg::kernels::update;

use super::linearization::Linearization;
use super::objective::Objective;
use super::trajectory::{Piece, Window};
use crate::{CallbackError, CallbackResult, Cause, Costs, Description, System};

/// `M' lambda' = -J' lambda - dL/dy`, with the integrands `-(df/dp)' lambda`, each times its scale.
pub(super) struct Equations<'a, 's, 'o> {
    original: &'a mut Linearization<'s>,
    objective: &'a mut Objective<'o>,
    window: &'a Window,
    piece: Piece,
    /// Why the latest of its callbacks has failed, if it has.
    fault: Option<Cause>,
}

impl<'a, 's, 'o> Equations<'a, 's, 'o> {
    /// Those of the window's last piece.
    pub(super) fn new(
        original: &'a mut Linearization<'s>,
        objective: &'a mut Objective<'o>,
        window: &'a Window,
    ) -> Self {
        let piece = window.last_piece();
        original.enter(window, &piece);
        Self { original, objective, window, piece, fault: None }
    }

    pub(super) fn piece(&self) -> &Piece {
        &self.piece
    }

    pub(super) fn original(&self) -> &Linearization<'s> {
        self.original
    }

    pub(super) fn objective(&self) -> &Objective<'o> {
        self.objective
    }

    /// Goes on in this piece.
    pub(super) fn enter(&mut self, piece: Piece) {
        self.original.enter(self.window, &piece);
        self.piece = piece;
    }

    /// The user's system at a time of the present piece.
    pub(super) fn at(&mut self, t: f64) -> &mut Linearization<'s> {
        self.original.move_to(self.window, &self.piece, t);
        self.original
    }

    /// The objective's integrand at `t`.
    pub(super) fn integrand(&mut self, t: f64) -> f64 {
        self.at(t);
        self.original.integrand(self.objective).map_or(0.0, |(value, _)| value)
    }

    /// The gradient of the objective's term of this number.
    pub(super) fn datum_gradient(&mut self, index: usize) -> Result<Vec<f64>, Cause> {
        self.at(self.objective.times()[index]);
        self.original.datum_gradient(self.objective, index)
    }

    /// What has gone wrong in the user's system, if that is why the run backward has failed.
    pub(super) fn into_fault(self) -> Option<Cause> {
        self.fault
    }

    /// Runs a callback of these equations, and passes on a failure of the user's system.
    fn answer(
        &mut self,
        t: f64,
        work: impl FnOnce(&mut Linearization<'s>, &mut Objective<'o>) -> Result<(), Cause>,
    ) -> CallbackResult {
        self.at(t);
        let outcome = work(self.original, self.objective);
        self.fault = outcome.and_then(|()| self.original.host_mut().calls().check()).err();
        match &self.fault {
            None => Ok(()),
            Some(cause) if cause.is_fatal() => Err(CallbackError::fatal(cause.to_string())),
            Some(_) => Err(CallbackError::Retry),
        }
    }
}

fn negate(v: &mut [f64]) {
    update(v, [], |v, []| -v);
}

impl System for Equations<'_, '_, '_> {
    fn rhs(&mut self, t: f64, lambda: &[f64], out: &mut [f64]) -> CallbackResult {
        self.answer(t, |original, objective| {
            original.product(lambda, out)?;
            match original.integrand(objective) {
                Some((_, gradient)) => {
                    update(out, [gradient], |product, [forcing]| -product - forcing)
                }
                None => negate(out),
            }
            Ok(())
        })
    }

    fn describe(&self) -> Description {
        let own = self.original.host().description();
        // With a matrix at hand, a product costs what the planner assumes.
        let product =
            own.costs.jacobian_product.or(own.costs.rhs).filter(|_| own.transposed_product);
        Description {
            jacobian: self.original.transposed_jacobian(),
            jacobian_product: true,
            mass: self.original.transposed_mass().clone(),
            ranks: own.ranks,
            species: own.species,
            costs: Costs { rhs: product, jacobian_product: product, ..Costs::default() },
            integrals: self.original.parameters().count(),
            ..Description::default()
        }
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        self.original.transposed_pattern()
    }

    fn jacobian(&mut self, t: f64, _: &[f64], values: &mut [f64]) -> CallbackResult {
        self.answer(t, |original, _| original.negated_values(values))
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        _: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.answer(t, |original, _| original.product(v, out).map(|()| negate(out)))
    }

    fn integrands(&mut self, t: f64, lambda: &[f64], out: &mut [f64]) -> CallbackResult {
        self.answer(t, |original, _| {
            original.parameter_product(lambda, out);
            negate(out);
            Ok(())
        })
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.original.host_mut().system_mut().sum_across(sums);
    }
}
