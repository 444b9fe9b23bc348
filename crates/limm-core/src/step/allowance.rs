//! How much of the errors of a DAE's unknowns counts in a step that is far shorter than the others.
//!
//! An algebraic unknown may jump, as a pressure does when a cell fills up. No shorter step makes that error
//! smaller, so it must count less. The error of an unknown of index 2 even grows as the step shrinks.

use crate::linear::Context;
use crate::model::Kind;
use crate::norm::Norm;
use crate::start::Settled;

/// Below this share of the longest step, an algebraic unknown's error counts with a power of the size.
const INSTANT: f64 = 1e-7;

/// That power. A jump may be 1e12 tolerances, and must pass before rounding takes the step over.
const FALL: i32 = 10;

/// The same where the unknowns are so weakly determined that jumps must be expected.
const EXPECTED_INSTANT: f64 = 1e-5;

/// The share that counts of the differences of an unknown of index 2. They show how well it is
/// interpolated, but each change of the step puts noise into them.
const INTERPOLATION_SHARE: f64 = 0.02;

/// The share that counts of the error which it takes from the other unknowns.
const INHERITED_SHARE: f64 = 0.4;

/// What the solves leave in it counts in full and more, since the estimates magnify such noise.
const SOLVED_SHARE: f64 = 2.0;

/// The usual size is that of the latest long step, less this share of the time since.
const FADING: f64 = 0.25;

/// At a start it is this share of the scale of time.
const FIRST_SHARE: f64 = 1e-2;

/// If the first step is known to jump, the longest counts as this many times the scale of time.
const FIRST_SHARE_WITH_JUMP: f64 = 1e3;

/// The sizes against which a step is short.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StepSizes {
    pub(crate) usual: f64,
    pub(crate) longest: f64,
}

impl StepSizes {
    pub(super) fn start(&mut self, time_scale: f64, settled: Settled) {
        self.usual = FIRST_SHARE * time_scale.abs();
        if settled == Settled::Jumping {
            self.longest = self.longest.max(FIRST_SHARE_WITH_JUMP * time_scale.abs());
        }
    }

    pub(super) fn count(&mut self, size: f64) {
        self.usual = size.max(self.usual - FADING * size);
        self.longest = size.max(self.longest);
    }

    fn brevity(self, size: f64) -> f64 {
        (size / self.usual).min(1.0)
    }

    /// The share that counts of what unknowns of index 2 inherit in a step of this size.
    pub(super) fn inherited_share(self, context: &Context<'_, '_>, size: f64) -> f64 {
        INHERITED_SHARE * self.brevity(size) * self.jump_share(context, size)
    }

    /// The share that counts of the error of an unknown that may jump.
    fn jump_share(self, context: &Context<'_, '_>, size: f64) -> f64 {
        (size / self.instant(context)).powi(FALL).clamp(1e-100, 1.0)
    }

    /// The size below which a step may hold a jump.
    pub(super) fn instant(self, Context { model, linear, .. }: &Context<'_, '_>) -> f64 {
        match model.kind() == Kind::Conservative || linear.is_weakly_determined() {
            _ if !model.is_algebraic() => 0.0,
            true => EXPECTED_INSTANT * self.usual.max(self.longest),
            false => INSTANT * self.longest,
        }
    }

    /// Sets the weights of the error test for a step of this size.
    pub(super) fn relax(self, norm: &mut Norm, context: &Context<'_, '_>, size: f64) {
        norm.count_in_full();
        let model = &*context.model;
        let share = self.jump_share(context, size);
        if let Some(mass) = model.mass().filter(|_| share < 1.0) {
            // In a conservative form the test of the amounts remains.
            let may_jump = |&i: &usize| {
                model.kind() == Kind::Conservative
                    || (mass.is_diagonal() && mass.row_sizes()[i] == 0.0)
            };
            (0..mass.row_sizes().len()).filter(may_jump).for_each(|i| norm.relax_test(i, share));
        }
        for i in model.index_two().components.iter().map(|&i| i as usize) {
            norm.relax(i, SOLVED_SHARE * self.brevity(size));
            norm.relax_test(i, INTERPOLATION_SHARE / SOLVED_SHARE);
        }
    }
}
