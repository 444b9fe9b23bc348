//! Choosing how to solve, and keeping the inverse fit for the matrix.

use limm_linalg::Pattern;

use super::matrices::{Matrices, SMALL, is_cheap_to_factor};
use super::operator::{Inverse, Products};
use super::policy::{Ladder, Price, Reuse};
use super::{Fit, LinearSystem, Point, Route};
use crate::derivatives::{Budget, detect_near};
use crate::host::Calls;
use crate::{Callback, Cause, Family, LinearSolver, Mass, Preconditioner, Shift, ShiftedRole};

/// An LU that costs at most this many preconditioned iterations is redone on every step: keeping
/// an old one would cost as much in iterations.
const DIRECT_LU_PRICE: f64 = 5.0;

/// The assumed price of a user's preconditioner, whose work cannot be counted.
const USER_PRICE: Price = Price { setup: 20.0, iteration: 2.0 };

/// The entries in a row of a matrix whose pattern is not yet known.
const ASSUMED_DENSITY: f64 = 7.0;

/// The work of laying out a matrix, in iterations.
const LAYOUT_FEE: f64 = 30.0;

/// The work of detecting a pattern, in iterations for each halving of the columns.
const DETECTION_FEE: f64 = 60.0;

/// Whether a rank can form its block of `M - gamma J` without calling on the others.
pub(super) fn can_build_blocks(host: &Calls<'_>) -> bool {
    host.description.jacobian.has_values() && !matches!(host.description.mass, Mass::Operator)
}

impl LinearSystem {
    pub(super) fn choose_route(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
    ) -> Result<Route, Cause> {
        let own = host.description.shifted;
        // A checkpoint's ladder must not overrule any other choice.
        let restored = self.ladder.take();
        let (route, inverse) = match self.choice {
            LinearSolver::Auto
                if own == Some(ShiftedRole::Exact) && self.family == Family::LimmW =>
            {
                (Route::Direct, Inverse::User)
            }
            LinearSolver::Auto | LinearSolver::Gmres { .. } if own.is_some() => {
                (Route::Krylov, Inverse::User)
            }
            LinearSolver::Gmres { .. } => (Route::Krylov, Inverse::Built(Preconditioner::None)),
            LinearSolver::Iterative(kind) => (Route::Krylov, Inverse::Built(kind)),
            LinearSolver::Auto if !self.suits_lu(host) => {
                (Route::Krylov, Inverse::Built(self.first_rung(host, restored)))
            }
            LinearSolver::Auto | LinearSolver::Lu | LinearSolver::DirectLu => {
                let price = self.matrices(host, point)?.price(host, Preconditioner::Lu);
                let price = price.ok_or(Cause::MatrixTooLarge)?;
                // A detected pattern may lack entries, which only a preconditioner can afford.
                let complete = host.pattern.is_some() || host.size <= SMALL;
                let cheap = price.setup <= DIRECT_LU_PRICE * price.iteration || host.size <= SMALL;
                let direct = (complete && cheap) || self.choice == LinearSolver::DirectLu;
                (
                    if direct { Route::Direct } else { Route::Krylov },
                    Inverse::Built(Preconditioner::Lu),
                )
            }
        };
        self.operands.inverse = inverse;
        let uses_matrix = self.ladder.is_some()
            || matches!(self.operands.products, Products::Matrix)
            || !matches!(inverse, Inverse::User | Inverse::Built(Preconditioner::None));
        if !uses_matrix {
            host.pattern = None;
        }
        Ok(route)
    }

    fn suits_lu(&self, host: &Calls<'_>) -> bool {
        !host.is_distributed()
            && host.pattern.as_ref().map_or(host.size <= SMALL, is_cheap_to_factor)
    }

    /// Sets the ladder up, afresh unless a checkpoint had one.
    fn first_rung(&mut self, host: &mut Calls<'_>, restored: Option<Ladder>) -> Preconditioner {
        let size = host.global_size as f64;
        let mut fresh = match host.pattern.as_ref().map(Pattern::count) {
            Some(count) => Ladder::new(host.total([count as f64])[0] / size, LAYOUT_FEE),
            None => Ladder::new(ASSUMED_DENSITY, LAYOUT_FEE + DETECTION_FEE * size.log2()),
        };
        if host.is_distributed() && !can_build_blocks(host) {
            fresh.bar_all();
        } else if self.is_algebraic() {
            // Algebraic equations are ill-conditioned however short the step.
            fresh.move_to(Preconditioner::Lu);
        }
        self.ladder.insert(restored.unwrap_or(fresh)).current
    }

    /// The matrices, which are laid out when they are first needed.
    pub(super) fn matrices(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
    ) -> Result<&mut Matrices, Cause> {
        let slot = &mut self.operands.matrices;
        if let Some(matrices) = slot {
            return Ok(matrices);
        }
        let pattern = match (&host.pattern, &self.ladder) {
            (Some(pattern), _) => pattern.clone(),
            _ if host.size <= SMALL => Pattern::dense(host.size),
            (_, Some(_)) => detect_near(host, point.t, point.y, Budget::thrifty(point.y.len()))?,
            (_, None) => detect_near(host, point.t, point.y, Budget::generous(point.y.len()))?,
        };
        let mass = self.operands.mass.as_mut().map(|mass| mass.entries(host)).transpose()?;
        let matrices = Matrices::new(host, &pattern, mass);
        Ok(slot.insert(host.agree(matrices, Cause::MatrixTooLarge)?))
    }

    /// Sets the inverse up anew if it must be, or if that now pays.
    pub(super) fn keep_inverse_fit(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        new_gamma: bool,
    ) -> Result<(), Cause> {
        self.climb(host, point)?;
        let due = self.fit != Fit::Exact && !self.is_direct() && self.reuse.is_due();
        let refresh = due || matches!(self.fit, Fit::Missing | Fit::Suspect);
        let needed = match self.operands.inverse {
            Inverse::Built(Preconditioner::None) => false,
            Inverse::Built(_) if self.is_direct() => {
                let lags = self.may_lag && self.choice != LinearSolver::DirectLu && !new_gamma;
                refresh || (self.fit != Fit::Exact && !lags)
            }
            Inverse::Built(_) => refresh,
            Inverse::User => refresh || new_gamma,
        };
        if !needed {
            return Ok(());
        }
        let counts = &mut host.stats.factorizations;
        *match std::mem::replace(&mut self.fit, Fit::Missing) {
            Fit::Missing => &mut counts.first,
            _ if due => &mut counts.slow_convergence,
            _ => &mut counts.new_matrix,
        } += 1;
        let Inverse::Built(kind) = self.operands.inverse else {
            return self.prepare_user(host, point, refresh);
        };
        match (self.factor(host, point, kind), &mut self.ladder) {
            (Err(Cause::MatrixTooLarge), Some(ladder)) => ladder.bar_all(),
            (Err(Cause::Factorization(_)), Some(ladder)) if kind != Preconditioner::Lu => {
                ladder.bar(kind)
            }
            (result, _) => return result,
        }
        self.operands.inverse = Inverse::Built(Preconditioner::None);
        Ok(())
    }

    fn prepare_user(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        refresh: bool,
    ) -> Result<(), Cause> {
        let gamma = self.operands.gamma;
        host.call(Callback::ShiftedSolver, point.t, |system, t| {
            system.prepare_shifted(&Shift { t, y: point.y, gamma, refresh })
        });
        host.checked([0.0])?;
        self.fit = if refresh { Fit::Exact } else { Fit::Aged };
        if refresh {
            self.reuse = Reuse::after_setup(USER_PRICE);
        }
        Ok(())
    }

    fn factor(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        kind: Preconditioner,
    ) -> Result<(), Cause> {
        let (gamma, direct) = (self.operands.gamma, self.is_direct());
        let matrices = self.matrices(host, point)?;
        if !direct {
            matrices.price(host, kind).ok_or(Cause::MatrixTooLarge)?;
        }
        matrices.factor(host, point, gamma, kind)?;
        if !direct {
            let price = matrices.price(host, kind).ok_or(Cause::MatrixTooLarge)?;
            self.reuse = Reuse::after_setup(price);
            if let Some(ladder) = &mut self.ladder {
                ladder.set_price(kind, price);
            }
        }
        self.fit = Fit::Exact;
        Ok(())
    }

    /// Moves to a better preconditioner, once its real price bears out the guess.
    fn climb(&mut self, host: &mut Calls<'_>, point: &Point<'_>) -> Result<(), Cause> {
        while let Some(kind) = self.ladder.as_ref().and_then(Ladder::better) {
            let analysed = self.ladder.as_ref().is_some_and(|ladder| ladder.is_analysed(kind));
            let price = (!analysed)
                .then(|| self.matrices(host, point).map(|matrices| matrices.price(host, kind)));
            let Some(ladder) = &mut self.ladder else { break };
            ladder.entry_fee = 0.0;
            match price {
                None => ladder.move_to(kind),
                Some(Ok(Some(price))) => ladder.set_price(kind, price),
                Some(Ok(None)) => ladder.bar(kind),
                Some(Err(Cause::MatrixTooLarge)) => ladder.bar_all(),
                Some(Err(cause)) => return Err(cause),
            }
        }
        if let Some(ladder) = self
            .ladder
            .as_ref()
            .filter(|ladder| Inverse::Built(ladder.current) != self.operands.inverse)
        {
            log::debug!("at t = {:e} the preconditioner becomes {:?}", point.t, ladder.current);
            (self.operands.inverse, self.fit) = (Inverse::Built(ladder.current), Fit::Missing);
            self.schedule.forget_iterations();
        }
        Ok(())
    }
}
