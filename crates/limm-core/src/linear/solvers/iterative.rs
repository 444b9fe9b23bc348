//! Solving by a Krylov method: the cheapest first, and a safer one if it falters.

use limm_linalg::kernels::update;
use limm_linalg::{Cost, Factorization, Goal, KrylovMethod, Operator, Report, Status};

use super::super::matrices::{GoalFor, Iteration};
use super::super::operator::Shifted;
use super::interface::{Progress, Residual, Shortfall, Solver, Target};
use crate::Cause;
use crate::derivatives::Accuracy;

/// GMRES saves products, and while its basis is this short it costs no more than BiCGStab.
const SHORT_BASIS: usize = 5;

/// The basis where a preconditioner costs far more than orthogonalisation.
const MEDIUM_BASIS: usize = 12;

/// The work for each unknown from which a preconditioner counts as that costly.
const COSTLY_SOLVE: f64 = 25.0;

/// The basis of the last resort.
const LONG_BASIS: usize = 40;

/// The solves for which a method is avoided after it has failed.
const PENALTY: usize = 20;

/// The preconditioner.
pub(super) enum Inverse {
    None,
    Users,
    Built(Box<dyn Factorization>),
}

pub(super) struct Iterative {
    inverse: Inverse,
    /// The restart length, if the user has asked for GMRES.
    restart: Option<usize>,
    recent: Recent,
}

/// What recent solves say about the method to use.
#[derive(Clone, Copy, Debug, Default)]
struct Recent {
    iterations: usize,
    /// The solves for which BiCGStab is still avoided.
    broken_down: usize,
    /// The same for conjugate gradients.
    asymmetric: usize,
}

impl Iterative {
    pub(super) fn new(inverse: Inverse, restart: Option<usize>) -> Self {
        Self { inverse, restart, recent: Recent::default() }
    }

    /// The method for a solve that has taken `spent` iterations, and how many to allow it.
    fn method(&self, system: &mut Shifted<'_, '_>, spent: usize) -> (KrylovMethod, usize) {
        let size = system.host().global_size();
        let gmres = |restart: usize| KrylovMethod::Gmres { restart: restart.min(size) };
        let costly = self.cost().is_some_and(|cost| {
            !system.host().is_distributed() && cost.solve > COSTLY_SOLVE * size as f64
        });
        let plain = self.is_plain(system);
        let method = match self.restart {
            Some(restart) => gmres(restart),
            None if self.recent.broken_down > 0 || size <= LONG_BASIS => gmres(LONG_BASIS),
            None if costly => gmres(MEDIUM_BASIS),
            None if plain && self.recent.asymmetric == 0 => KrylovMethod::ConjugateGradients,
            None if spent < SHORT_BASIS && self.recent.iterations <= SHORT_BASIS => {
                return (gmres(SHORT_BASIS), SHORT_BASIS);
            }
            None => KrylovMethod::BiCgStab,
        };
        (method, usize::MAX)
    }

    /// Improves `x`, whose residual is `rhs`, by one method.
    fn run(
        &mut self,
        system: &mut Shifted<'_, '_>,
        method: KrylovMethod,
        Target { residual, rows, patience }: Target<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Report {
        let goal: GoalFor<'_> = &move |weights| {
            let goal = match residual {
                Residual::Below { norm, progress } => Goal::new(weights, norm).progress(progress),
                Residual::Relative(share) => Goal::new(weights, 0.0).relative(share),
            };
            goal.max_iterations(patience)
        };
        let mut weights = rows.weights(system.norm());
        let iteration = Iteration { method, goal, weights, residual: rhs, x };
        // The packed copy knows neither the user's preconditioner nor the scales of the rows.
        let packed = match &mut self.inverse {
            Inverse::Built(factors) => system.improve_packed(Some(factors.as_mut()), iteration),
            Inverse::None if system.has_unit_mass_when_packed() => {
                system.improve_packed(None, iteration)
            }
            Inverse::None | Inverse::Users => None,
        };
        if let Some(report) = packed {
            return report;
        }
        let is_explicit_form = system.model().is_ode() || self.is_plain(system);
        if is_explicit_form {
            system.model().divide_by_mass(rhs);
            weights = system.norm().weights();
        }
        let report = system.with_krylov(|krylov, system| {
            krylov.reserve(KrylovMethod::Gmres { restart: SHORT_BASIS });
            krylov.reserve(method);
            let inverse = &mut self.inverse;
            let scaling = rows.scales();
            let operator = &mut Preconditioned { system, inverse, is_explicit_form, scaling };
            krylov.improve(method, operator, rhs, x, goal(weights))
        });
        if is_explicit_form && report.status != Status::Converged {
            system.model().multiply_by_mass(rhs);
        }
        report
    }

    /// Whether it solves with `I - gamma M^-1 A` and no preconditioner.
    fn is_plain(&self, system: &Shifted<'_, '_>) -> bool {
        matches!(self.inverse, Inverse::None) && system.model().has_explicit_form()
    }

    /// Avoids a method that has stalled for a while. Tells whether another is left to try.
    fn avoid(&mut self, method: KrylovMethod) -> bool {
        if self.restart.is_some() || self.recent.broken_down > 0 {
            return false;
        }
        match method {
            KrylovMethod::ConjugateGradients => self.recent.asymmetric = PENALTY,
            _ => self.recent.broken_down = PENALTY,
        }
        true
    }
}

impl Solver for Iterative {
    fn set_up(&mut self, system: &mut Shifted<'_, '_>, refresh: bool) -> Result<(), Cause> {
        match &mut self.inverse {
            Inverse::None => Ok(()),
            Inverse::Users => system.prepare_users_solver(refresh),
            Inverse::Built(factors) => system.factor(factors.as_mut()),
        }
    }

    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        target: Target<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        update(x, [], |_, []| 0.0);
        self.recent.broken_down = self.recent.broken_down.saturating_sub(1);
        self.recent.asymmetric = self.recent.asymmetric.saturating_sub(1);
        let patience = target.patience.max(SHORT_BASIS + 1).max(self.restart.unwrap_or(0));
        let mut spent = 0;
        let mut residual = target.residual;
        loop {
            let (method, limit) = self.method(system, spent);
            let round = Target { residual, patience: limit.min(patience - spent), ..target };
            let report = self.run(system, method, round, rhs, x);
            system.host().stats_mut().linear_iterations += report.iterations as u64;
            spent += report.iterations;
            residual = Residual::Below { norm: report.target, progress: f64::INFINITY };
            let mut status = report.status;
            if status == Status::Stalled && self.avoid(method) {
                status = Status::IterationLimit;
            }
            if status != Status::IterationLimit || spent >= patience {
                self.recent.iterations = spent;
                let Report { residual, target, .. } = report;
                let shortfall =
                    (status != Status::Converged).then_some(Shortfall { status, residual, target });
                return Progress { iterations: spent, shortfall };
            }
        }
    }

    fn cost(&self) -> Option<Cost> {
        match &self.inverse {
            Inverse::Built(factors) => Some(factors.cost()),
            _ => None,
        }
    }

    fn forget(&mut self) {
        self.recent = Recent::default();
        if let Inverse::Built(factors) = &mut self.inverse {
            factors.forget();
        }
    }
}

/// The shifted system as a Krylov method sees it.
struct Preconditioned<'a, 'b, 'c> {
    system: &'a mut Shifted<'b, 'c>,
    inverse: &'a mut Inverse,
    /// Whether the rows have been divided by `M`.
    is_explicit_form: bool,
    /// Turns a residual into the units of the state, where nothing better preconditions.
    scaling: &'a [f64],
}

impl Operator for Preconditioned<'_, '_, '_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        if self.is_explicit_form {
            self.system.product(x, out, Accuracy::Plain);
            self.system.model().divide_by_mass(out);
        } else {
            self.system.apply(x, out);
        }
    }

    fn shift(&self) -> Option<f64> {
        self.is_explicit_form.then_some(self.system.gamma())
    }

    fn is_preconditioned(&self) -> bool {
        !matches!(self.inverse, Inverse::None) || !self.is_explicit_form
    }

    fn precondition(&mut self, rhs: &[f64], out: &mut [f64]) {
        match self.inverse {
            Inverse::None => update(out, [rhs, self.scaling], |_, [r, scale]| r * scale),
            Inverse::Users => self.system.apply_users_solver(rhs, out),
            Inverse::Built(factors) => self.system.solve_factored(factors.as_mut(), rhs, out),
        }
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.system.host().sum_across(sums);
    }
}
