//! The shifted solve: everything between the stepper and `M - gamma A`.

mod iterate;
mod mass;
mod matrices;
mod operator;
mod policy;
mod setup;

use limm_linalg::kernels::update;
use limm_linalg::{Krylov, Operator};
pub(crate) use mass::MassMatrix;
use operator::{Inverse, Operands, Products, Shifted};
pub(crate) use policy::Ladder;
use policy::Reuse;

use crate::derivatives::{Accuracy, Differences, scatter};
use crate::host::Calls;
use crate::norm::Norm;
use crate::{Cause, Family, InputError, Jacobian, LinearSolver, Mass, Preconditioner};

/// Where the system is linearised.
#[derive(Clone, Copy, Debug)]
pub struct Point<'a> {
    /// The time.
    pub t: f64,
    /// The state.
    pub y: &'a [f64],
    /// `f(t, y)`.
    pub f: &'a [f64],
    /// The norm of the error test there.
    pub norm: &'a Norm,
}

/// How solves are done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Route {
    /// The inverse is exact, and no product is needed.
    Direct,
    /// The inverse preconditions a Krylov solver.
    Krylov,
}

/// How well the inverse fits the present matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fit {
    Missing,
    /// It was set up for this very matrix.
    Exact,
    /// The point or `gamma` has moved on.
    Aged,
    /// It has aged, and a step has since gone badly.
    Suspect,
}

/// Prepares and solves the systems with `M - gamma A`.
pub struct LinearSystem {
    choice: LinearSolver,
    family: Family,
    /// Settled at the first solve, since it may take calls of `f`.
    route: Option<Route>,
    operands: Operands,
    fit: Fit,
    /// Whether a direct solve may keep an old Jacobian until a step goes badly.
    may_lag: bool,
    reuse: Reuse,
    /// Present while the preconditioner is chosen automatically.
    ladder: Option<Ladder>,
    krylov: Krylov,
    schedule: iterate::Schedule,
    /// The weights of residuals, which have the units of `M y`; empty for the identity.
    row_weights: Vec<f64>,
}

impl LinearSystem {
    /// Refuses a choice that cannot work with this system.
    pub fn check(host: &Calls<'_>, choice: LinearSolver) -> Result<(), InputError> {
        if !host.is_distributed() {
            return Ok(());
        }
        let refuse = |what, remedy| Err(InputError::Unsupported { what, remedy });
        let needs_matrix =
            matches!(choice, LinearSolver::Iterative(kind) if kind != Preconditioner::None);
        if matches!(choice, LinearSolver::Lu | LinearSolver::DirectLu) {
            refuse(
                "LU cannot work across ranks",
                "choose Auto, or Iterative(Preconditioner::Lu) for an LU of each rank's block",
            )
        } else if host.description.jacobian == Jacobian::Pattern {
            refuse(
                "coloured differences cannot work across ranks",
                "give the values of the local block, or no pattern",
            )
        } else if needs_matrix && !setup::can_build_blocks(host) {
            refuse(
                "a block preconditioner needs each rank's block of the Jacobian and of M",
                "give them as matrices, or choose Auto",
            )
        } else {
            Ok(())
        }
    }

    /// About how many vectors of the state's size the solves will fill.
    pub(crate) fn vectors(host: &Calls<'_>, choice: LinearSolver) -> usize {
        match choice {
            LinearSolver::Gmres { restart } if host.description.shifted.is_none() => {
                restart.min(host.global_size).min(1000)
            }
            _ => 6,
        }
    }

    /// Sets up for the host's system. `family` decides whether a user's shifted solver is exact.
    pub fn new(host: &mut Calls<'_>, choice: LinearSolver, family: Family) -> Result<Self, Cause> {
        let mass = MassMatrix::new(host)?;
        let products = if host.description.jacobian_product {
            Products::Callback
        } else if host.description.jacobian.has_values() && !host.is_distributed() {
            Products::Matrix
        } else {
            let algebraic = mass.as_ref().is_some_and(|mass| mass.magnification.is_none());
            Products::Differences(Differences::new(host, algebraic))
        };
        let mass_size = if let Mass::Identity = host.description.mass { 0 } else { host.size };
        let inverse = Inverse::Built(Preconditioner::None);
        Ok(Self {
            choice,
            family,
            route: None,
            operands: Operands {
                gamma: 0.0,
                products,
                inverse,
                matrices: None,
                mass,
                scratch: vec![0.0; mass_size],
                row_scaling: vec![0.0; mass_size],
            },
            fit: Fit::Missing,
            may_lag: false,
            reuse: Reuse::default(),
            ladder: None,
            krylov: Krylov::new(host.size),
            schedule: Default::default(),
            row_weights: vec![0.0; mass_size],
        })
    }

    /// Lets a direct solve keep an old Jacobian. That takes a W method, and a check of each defect.
    pub(crate) fn allow_lag(&mut self) {
        self.may_lag = true;
    }

    /// Notes that the next [`Point`] differs from the last.
    pub fn moved(&mut self) {
        if let Some(matrices) = &mut self.operands.matrices {
            matrices.current = false;
        }
        self.age();
    }

    fn age(&mut self) {
        if self.fit == Fit::Exact {
            self.fit = Fit::Aged;
        }
    }

    /// Notes evidence that an aged `A` does not fit the Jacobian, or would not on the next step.
    pub fn distrust(&mut self) {
        // Corrections with an old LU leave errors that add up. A user's solver may never be better.
        let own = self.operands.inverse != Inverse::User;
        if self.is_direct() && (self.fit == Fit::Aged || (own && self.fit == Fit::Exact)) {
            self.fit = Fit::Suspect;
        }
    }

    /// Notes that the system or its state has jumped, so that no old set-up is worth keeping.
    pub(crate) fn jumped(&mut self) {
        self.moved();
        self.fit = Fit::Missing;
    }

    /// Forgets all that a checkpoint does not hold, and goes on from this automatic choice.
    pub(crate) fn resume(&mut self, ladder: Option<Ladder>) {
        self.start_over();
        (self.operands.matrices, self.ladder) = (None, ladder);
    }

    /// Forgets what was learnt from the run so far, but keeps the storage.
    pub(crate) fn start_over(&mut self) {
        self.jumped();
        (self.route, self.ladder) = (None, None);
        self.schedule.start_over();
        self.reuse = Reuse::default();
        if let Some(matrices) = &mut self.operands.matrices {
            matrices.forget();
        }
        if let Products::Differences(differences) = &mut self.operands.products {
            differences.forget();
        }
    }

    pub(crate) fn ladder(&self) -> Option<&Ladder> {
        self.ladder.as_ref()
    }

    pub(crate) fn mass(&self) -> Option<&MassMatrix> {
        self.operands.mass.as_ref()
    }

    /// Writes `M v`.
    pub fn mass_product(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        match self.mass() {
            Some(mass) => mass.apply(host, v, out),
            None => out.copy_from_slice(v),
        }
    }

    /// Whether a small residual fails to imply a small error, as with a singular `M`.
    pub fn is_algebraic(&self) -> bool {
        self.mass().is_some_and(|mass| mass.magnification.is_none())
    }

    /// Whether the prepared solve is exact, and so gains nothing from a good guess.
    pub fn is_direct(&self) -> bool {
        self.route == Some(Route::Direct)
    }

    /// Whether `A` is the Jacobian, and not a matrix that the user may have simplified.
    pub(crate) fn multiplies_by_jacobian(&self) -> bool {
        !matches!(self.operands.products, Products::Matrix)
    }

    /// The weights under which a residual of norm 1 means an error of about the tolerance.
    pub(crate) fn residual_weights<'a>(&'a self, norm: &'a Norm) -> &'a [f64] {
        if self.mass().is_some() { &self.row_weights } else { &norm.weights }
    }

    /// Gets ready to solve with `M - gamma A`.
    pub fn prepare(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        let new_gamma = std::mem::replace(&mut self.operands.gamma, gamma) != gamma;
        if new_gamma {
            self.age();
        }
        let route = match self.route {
            Some(route) => route,
            None => self.choose_route(host, point)?,
        };
        self.route = Some(route);
        self.keep_inverse_fit(host, point, new_gamma)?;
        if let (Route::Krylov, Products::Matrix) = (route, &self.operands.products) {
            self.matrices(host, point)?.linearize(host, point, gamma)?;
        }
        if self.mass().is_some() {
            self.weigh_rows(host, point);
            update(
                &mut self.operands.row_scaling,
                [&self.row_weights, &point.norm.weights],
                |_, [row, w]| row / w,
            );
        }
        Ok(())
    }

    fn weigh_rows(&mut self, host: &mut Calls<'_>, point: &Point<'_>) {
        let Some(mass) = &self.operands.mass else { return };
        let (weights, rows) = (&point.norm.weights[..], &mut self.row_weights);
        if let Some(magnification) = mass.magnification {
            // A row answers for every component that it holds, which need not include its own.
            mass.apply(host, weights, rows);
            return update(rows, [weights, &mass.row_sizes], |held, [w, size]| {
                magnification * w.max(held.abs() / size) / size
            });
        }
        if self.route == Some(Route::Direct) {
            return rows.copy_from_slice(weights);
        }
        // Each row is scaled by its response to random errors of the size of the tolerance.
        let [v, response] = self.schedule.probes(host.size);
        rows.fill(0.0);
        for stream in 0..3 {
            for (i, v) in v.iter_mut().enumerate() {
                *v = scatter(host.offset + i, stream) / weights[i];
            }
            Shifted { operands: &mut self.operands, host, point }.apply(v, response);
            update(rows, [response], |size, [response]| size.max(response.abs()));
        }
        update(rows, [weights], |size, [w]| if size > 0.0 { size.recip() } else { w });
    }

    /// Adds `factor A v` to `sum`, using `scratch`. Only a solve that is not direct has products.
    pub(crate) fn add_product(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        factor: f64,
        v: &[f64],
        [sum, scratch]: [&mut [f64]; 2],
    ) {
        self.operands.product(host, point, v, scratch, Accuracy::High);
        update(sum, [scratch], |sum, [av]| sum + factor * av);
    }

    /// Solves for `rhs`, which is used up. A direct solve leaves any NaN for the caller to find.
    pub fn solve(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Result<(), Cause> {
        host.stats.linear_solves += 1;
        if self.is_direct() {
            self.operands.invert(host, rhs, x);
            return Ok(());
        }
        self.iterate(host, point, rhs, x)
    }

    /// Explains a solution that is not finite, using up two vectors.
    pub(crate) fn explain_non_finite(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        scratch: [&mut [f64]; 2],
    ) -> Cause {
        self.operands.find_non_finite(host, point, scratch);
        host.verdict()
    }
}
