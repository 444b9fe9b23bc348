//! One iterative solve: the cheapest Krylov method first, and a safer one if it falters.

use limm_linalg::{Goal, KrylovMethod, Report, Status};

use super::operator::{Inverse, Shifted};
use super::{Fit, Ladder, LinearSystem, Point};
use crate::host::Calls;
use crate::{Cause, LinearSolver, Preconditioner};

/// The residual at which a solve stops. Less buys no accuracy, and more begins to cost steps.
const RESIDUAL: f64 = 0.05;

/// A solve always cuts its residual to this share. Otherwise a good predictor would pass unchanged,
/// and its error estimate would be zero.
const PROGRESS: f64 = 0.25;

/// The relative residual for algebraic equations, where only the condition number bounds the error.
const ALGEBRAIC_RESIDUAL: f64 = 1e-7;

/// The products after which a shorter step is the better way.
const MAX_ITERATIONS: usize = 1000;

/// The products after which the ladder is consulted within a solve.
const ROUND: usize = 150;

/// GMRES saves products, and while its basis is this short it costs no more than BiCGStab.
const SHORT_BASIS: usize = 5;

/// The basis where a preconditioner costs far more than orthogonalisation.
const MEDIUM_BASIS: usize = 12;

/// The basis of the last resort.
const LONG_BASIS: usize = 40;

/// The solves for which a method is avoided after it has failed.
const PENALTY: usize = 20;

/// What recent solves say about the method to use.
#[derive(Debug, Default)]
pub(super) struct Schedule {
    last_iterations: usize,
    /// The solves for which BiCGStab is still avoided.
    penalty: usize,
    /// The same for conjugate gradients.
    asymmetric: usize,
    probes: [Vec<f64>; 2],
}

impl Schedule {
    pub(super) fn forget_iterations(&mut self) {
        (self.last_iterations, self.penalty) = (0, 0);
    }

    pub(super) fn start_over(&mut self) {
        *self = Self { probes: std::mem::take(&mut self.probes), ..Self::default() };
    }

    /// Two spare vectors.
    pub(super) fn probes(&mut self, size: usize) -> [&mut [f64]; 2] {
        self.probes.each_mut().map(|probe| {
            probe.resize(size, 0.0);
            &mut probe[..]
        })
    }
}

/// One call of a Krylov method.
struct Round {
    method: KrylovMethod,
    limit: usize,
    /// Whether it is the short first try, whose running out says nothing against the preconditioner.
    is_opening: bool,
}

impl LinearSystem {
    pub(super) fn iterate(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        residual: &mut [f64],
        x: &mut [f64],
    ) -> Result<(), Cause> {
        x.fill(0.0);
        self.schedule.penalty = self.schedule.penalty.saturating_sub(1);
        self.schedule.asymmetric = self.schedule.asymmetric.saturating_sub(1);
        let (mut spent, mut unrecorded, mut target) = (0, 0, None);
        loop {
            let round = self.next_round(host.global_size, spent, unrecorded);
            let report = self.run(host, point, &round, target, [residual, x]);
            host.stats.linear_iterations += report.iterations as u64;
            (spent, unrecorded) = (spent + report.iterations, unrecorded + report.iterations);
            target = Some(report.target);
            let was_short = round.is_opening && report.status == Status::IterationLimit;
            let unsuited = round.method == KrylovMethod::ConjugateGradients
                && report.status == Status::Stalled;
            if unsuited {
                self.schedule.asymmetric = PENALTY;
            }
            if (was_short || unsuited) && spent < MAX_ITERATIONS {
                continue;
            }
            self.record(std::mem::take(&mut unrecorded));
            let failure = Cause::LinearSolver { iterations: spent, residual: report.residual };
            match report.status {
                Status::Converged => return Ok(()),
                Status::Stalled | Status::IterationLimit => {}
                _ => return Err(self.explain_failure(host, point, failure, [residual, x])),
            }
            let before = (self.operands.inverse, self.fit);
            self.keep_inverse_fit(host, point, false)?;
            let renewed = before != (self.operands.inverse, self.fit);
            let exhausted = spent >= MAX_ITERATIONS;
            let last_resort =
                self.schedule.penalty > 0 || matches!(self.choice, LinearSolver::Gmres { .. });
            if !renewed && (exhausted || report.status == Status::Stalled) {
                self.schedule.penalty = PENALTY;
            }
            if exhausted || (!renewed && last_resort && report.status == Status::Stalled) {
                self.fit = Fit::Missing;
                return Err(failure);
            }
        }
    }

    fn next_round(&mut self, size: usize, spent: usize, unrecorded: usize) -> Round {
        let gmres = |restart: usize| KrylovMethod::Gmres { restart: restart.min(size) };
        let inverse = self.operands.inverse;
        let method = match (self.choice, inverse) {
            (LinearSolver::Gmres { restart }, _) => gmres(restart.min(MAX_ITERATIONS)),
            _ if self.schedule.penalty > 0 || size <= LONG_BASIS => gmres(LONG_BASIS),
            (_, Inverse::Built(Preconditioner::Lu | Preconditioner::Multigrid)) => {
                gmres(MEDIUM_BASIS)
            }
            (_, Inverse::Built(Preconditioner::None))
                if self.schedule.asymmetric == 0 && self.mass().is_none() =>
            {
                self.krylov.reserve(gmres(SHORT_BASIS));
                KrylovMethod::ConjugateGradients
            }
            _ if unrecorded == 0 && self.schedule.last_iterations <= SHORT_BASIS => {
                self.krylov.reserve(gmres(SHORT_BASIS));
                return Round { method: gmres(SHORT_BASIS), limit: SHORT_BASIS, is_opening: true };
            }
            _ => KrylovMethod::BiCgStab,
        };
        self.krylov.reserve(method);
        let mut limit = MAX_ITERATIONS.saturating_sub(spent);
        if self.ladder.as_ref().is_some_and(Ladder::is_open) {
            limit = limit.min(ROUND);
        }
        if self.fit == Fit::Aged && inverse != Inverse::Built(Preconditioner::None) {
            limit = limit.min(self.reuse.patience().saturating_sub(unrecorded));
        }
        Round { method, limit: limit.max(SHORT_BASIS + 1), is_opening: false }
    }

    fn run(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        round: &Round,
        target: Option<f64>,
        [residual, x]: [&mut [f64]; 2],
    ) -> Report {
        let weights =
            if self.mass().is_some() { &self.row_weights[..] } else { &point.norm.weights };
        let goal = match target {
            Some(target) => Goal::new(weights, target),
            None if self.is_algebraic() => Goal::new(weights, 0.0).relative(ALGEBRAIC_RESIDUAL),
            None => Goal::new(weights, RESIDUAL).progress(PROGRESS),
        };
        let mut operator = Shifted { operands: &mut self.operands, host, point };
        self.krylov.improve(
            round.method,
            &mut operator,
            residual,
            x,
            goal.max_iterations(round.limit),
        )
    }

    fn record(&mut self, iterations: usize) {
        self.schedule.last_iterations = iterations;
        self.reuse.record(iterations);
        if let Some(ladder) = &mut self.ladder {
            ladder.record(iterations);
        }
    }

    /// A NaN that no callback accounts for comes from the iteration or its preconditioner.
    fn explain_failure(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        failure: Cause,
        scratch: [&mut [f64]; 2],
    ) -> Cause {
        let cause = self.explain_non_finite(host, point, scratch);
        if !matches!(cause, Cause::Overflow) {
            return cause;
        }
        self.fit = Fit::Missing;
        if let Some(ladder) =
            self.ladder.as_mut().filter(|ladder| ladder.current != Preconditioner::Lu)
        {
            ladder.bar(ladder.current);
        }
        failure
    }
}
