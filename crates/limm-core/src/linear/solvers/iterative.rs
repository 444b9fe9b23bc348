//! Solving by a Krylov method: the cheapest first, and a safer one if it falters.

use limm_linalg::kernels::update;
use limm_linalg::{Cost, Factorization, Goal, Krylov, KrylovMethod, Operator, Report, Status};

use super::super::operands::Shifted;
use super::{Progress, Residual, Shortfall, Solver, Target, Users};
use crate::derivatives::Accuracy;
use crate::{Cause, Products};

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
    fn method(&self, system: &Shifted<'_, '_>, spent: usize) -> (KrylovMethod, usize) {
        let size = system.host.global_size;
        let gmres = |restart: usize| KrylovMethod::Gmres { restart: restart.min(size) };
        let costly = self.cost().is_some_and(|cost| {
            !system.host.is_distributed() && cost.solve > COSTLY_SOLVE * size as f64
        });
        let plain = matches!(self.inverse, Inverse::None) && system.operands.mass.is_none();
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

    fn run(
        &mut self,
        system: &mut Shifted<'_, '_>,
        method: KrylovMethod,
        (residual, limit): (Residual, usize),
        [rhs, x]: [&mut [f64]; 2],
    ) -> Report {
        let Shifted { host, point, operands } = system;
        // These are lent out, since the operator borrows all other operands.
        let mut rows = std::mem::take(&mut operands.rows);
        let weights = if operands.mass.is_some() { &rows.weights[..] } else { &point.norm.weights };
        let goal = match residual {
            Residual::Below { norm, progress } => Goal::new(weights, norm).progress(progress),
            Residual::Relative(share) => Goal::new(weights, 0.0).relative(share),
        }
        .max_iterations(limit);
        let mass = operands.mass.is_some();
        let factors = match &mut self.inverse {
            Inverse::Built(factors) => Some(Some(factors.as_mut() as &mut dyn Factorization)),
            Inverse::None if !mass => Some(None),
            _ => None,
        };
        let stored = operands.matrices.as_mut().filter(|_| operands.products == Products::Matrix);
        let report = if let (Some(matrices), Some(factors)) = (stored, factors) {
            let report = matrices.improve(operands.gamma, method, factors, [rhs, x], goal);
            host.stats.jacobian_products += report.iterations as u64;
            report
        } else {
            let mut krylov = operands.krylov.take().unwrap_or_else(|| Krylov::new(x.len()));
            krylov.reserve(KrylovMethod::Gmres { restart: SHORT_BASIS });
            krylov.reserve(method);
            let mut operator =
                Preconditioned { system, inverse: &mut self.inverse, scaling: &rows.scaling };
            let report = krylov.improve(method, &mut operator, rhs, x, goal);
            system.operands.krylov = Some(krylov);
            report
        };
        std::mem::swap(&mut system.operands.rows, &mut rows);
        report
    }
}

impl Solver for Iterative {
    fn set_up(&mut self, system: &mut Shifted<'_, '_>, refresh: bool) -> Result<(), Cause> {
        match &mut self.inverse {
            Inverse::None => Ok(()),
            Inverse::Users => Users.set_up(system, refresh),
            Inverse::Built(factors) => system.factor(factors.as_mut()),
        }
    }

    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        target: Target,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        update(x, [], |_, []| 0.0);
        self.recent.broken_down = self.recent.broken_down.saturating_sub(1);
        self.recent.asymmetric = self.recent.asymmetric.saturating_sub(1);
        let patience = target.patience.max(SHORT_BASIS + 1).max(self.restart.unwrap_or(0));
        let (mut spent, mut residual) = (0, target.residual);
        loop {
            let (method, limit) = self.method(system, spent);
            let report =
                self.run(system, method, (residual, limit.min(patience - spent)), [rhs, x]);
            system.host.stats.linear_iterations += report.iterations as u64;
            spent += report.iterations;
            residual = Residual::Below { norm: report.target, progress: f64::INFINITY };
            let mut status = report.status;
            if status == Status::Stalled && self.restart.is_none() && self.recent.broken_down == 0 {
                *match method {
                    KrylovMethod::ConjugateGradients => &mut self.recent.asymmetric,
                    _ => &mut self.recent.broken_down,
                } = PENALTY;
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
    /// Turns a residual into the units of the state, where nothing better preconditions.
    scaling: &'a [f64],
}

impl Operator for Preconditioned<'_, '_, '_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        if self.system.operands.mass.is_some() {
            self.system.apply(x, out);
        } else {
            self.system.product(x, out, Accuracy::Plain);
        }
    }

    fn shift(&self) -> Option<f64> {
        self.system.operands.mass.is_none().then_some(self.system.operands.gamma)
    }

    fn is_preconditioned(&self) -> bool {
        !matches!(self.inverse, Inverse::None) || self.system.operands.mass.is_some()
    }

    fn precondition(&mut self, rhs: &[f64], out: &mut [f64]) {
        match self.inverse {
            Inverse::None => update(out, [rhs, self.scaling], |_, [r, scale]| r * scale),
            Inverse::Users => self.system.host.solve_shifted(self.system.shift(), rhs, out),
            Inverse::Built(factors) => factors.solve(rhs, out),
        }
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.system.host.sum_across(sums);
    }
}
