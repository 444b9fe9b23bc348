//! Building a system from closures.

use std::ops::Range;

use limm_linalg::{Pattern, Species};
use ndarray::ArrayViewMut2;

use super::layer::{
    Declared, DenseJacobian, Fact, Implicit, JacobianAt, KnownPattern, MassProduct, Ode, Product,
    ProductAt, Shifted, SparseJacobian, Storage, TimeDerivative, VaryingMass, VaryingMassProduct,
    Watch, WatchAll, With,
};
use super::sensitive::{
    Integrands, ParameterDerivative, TransposedParameterProduct, TransposedProduct,
};
use super::{At, Constraint, Costs, Event, Mass, Outcome, ShiftedRole, ShiftedSolver, System};

/// The system `y' = f(t, y)`, where `rhs(t, y, f)` writes `f`. [`SystemExt`] adds to it.
///
/// Every closure may borrow and change its surroundings. It returns nothing, or a
/// [`CallbackResult`](crate::CallbackResult) if it can fail.
pub fn ode<R: Outcome, F: FnMut(f64, &[f64], &mut [f64]) -> R>(rhs: F) -> Ode<F> {
    Ode(rhs)
}

/// The system `F(t, y, y') = 0`, where `residual(t, y, slope, out)` writes `F`. [`SystemExt`] adds to it.
///
/// A Jacobian is `dF/dy`, and a mass matrix is `dF/dy'`. Both are optional. One that depends on `y'`
/// finds it in [`At::slope`]. If `F` is not linear in `y'`, give an
/// [initial slope](crate::Options::initial_slope).
///
/// ```
/// use limm_core::{Options, implicit, solve};
///
/// // A decay, and an unknown that keeps the sum at one.
/// let system = implicit(|_, y, slope, out| {
///     out[0] = slope[0] + y[0];
///     out[1] = y[0] + y[1] - 1.0;
/// });
/// let solution = solve(system, [0.0, 1.0], &[1.0, 0.0], Options::new())?;
/// assert!((solution.last()[1] - (1.0 - (-1f64).exp())).abs() < 1e-5);
/// # Ok::<(), limm_core::Error>(())
/// ```
pub fn implicit<R: Outcome, F>(residual: F) -> Implicit<F>
where
    F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
{
    Implicit(residual)
}

type NoReset = fn(f64, &mut [f64]);

/// Additions to any [`System`]. Each replaces what the system had of that kind, except that events,
/// discontinuities, kinks, constraints and unknowns of index 2 add up.
pub trait SystemExt: System + Sized {
    /// Declares that `f` does not depend on `t`, which saves LIMM one call of `f` a step.
    fn autonomous(self) -> With<Self, Declared> {
        With::new(self, Declared(Fact::Autonomous))
    }

    /// `derivative(t, y, out)` writes `df/dt`.
    fn with_time_derivative<R: Outcome, F>(self, derivative: F) -> With<Self, TimeDerivative<F>>
    where
        F: FnMut(f64, &[f64], &mut [f64]) -> R,
    {
        With::new(self, TimeDerivative(derivative))
    }

    /// `jacobian(t, y, matrix)` sets `matrix[[i, j]]` to `df_i/dy_j`. The matrix arrives zeroed.
    fn with_dense_jacobian<R: Outcome, F>(self, jacobian: F) -> With<Self, DenseJacobian<F>>
    where
        F: FnMut(f64, &[f64], ArrayViewMut2<'_, f64>) -> R,
    {
        With::new(self, DenseJacobian(jacobian))
    }

    /// `jacobian(t, y, values)` writes `df/dy` in the order of `pattern`. For a `&sprs::CsMat`
    /// that is the order of its `data()`. The values arrive zeroed.
    fn with_sparse_jacobian<R: Outcome, F>(
        self,
        pattern: impl Into<Pattern>,
        jacobian: F,
    ) -> With<Self, SparseJacobian<F>>
    where
        F: FnMut(f64, &[f64], &mut [f64]) -> R,
    {
        With::new(self, SparseJacobian(pattern.into(), jacobian))
    }

    /// As [`with_sparse_jacobian`](Self::with_sparse_jacobian), for a `jacobian(at, values)` that
    /// uses `f`. With [`Pattern::dense`] the values go row by row.
    fn with_jacobian_at<R: Outcome, F>(
        self,
        pattern: impl Into<Pattern>,
        jacobian: F,
    ) -> With<Self, JacobianAt<F>>
    where
        F: FnMut(&At<'_>, &mut [f64]) -> R,
    {
        With::new(self, JacobianAt(pattern.into(), jacobian))
    }

    /// Gives the Jacobian's pattern or [band](Pattern::banded); coloured differences fill it.
    fn with_pattern(self, pattern: impl Into<Pattern>) -> With<Self, KnownPattern> {
        With::new(self, KnownPattern(pattern.into()))
    }

    /// Declares that the Jacobian matrix never changes, so that it is formed once for each start.
    fn constant_jacobian(self) -> With<Self, Declared> {
        With::new(self, Declared(Fact::ConstantJacobian))
    }

    /// Declares that the Jacobian matrix, or its pattern, leaves out or simplifies some terms. It
    /// should hold the stiff ones.
    fn approximate_jacobian(self) -> With<Self, Declared> {
        With::new(self, Declared(Fact::ApproximateJacobian))
    }

    /// States what the callbacks cost, so that the solver can spend linear algebra to save calls.
    fn with_costs(self, costs: Costs) -> With<Self, Declared> {
        With::new(self, Declared(Fact::Costs(costs)))
    }

    /// `product(t, y, v, out)` writes `df/dy` times `v`.
    fn with_jacobian_product<R: Outcome, F>(self, product: F) -> With<Self, Product<F>>
    where
        F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
    {
        With::new(self, Product(product))
    }

    /// The same for a `product(at, v, out)` that uses `f`.
    fn with_jacobian_product_at<R: Outcome, F>(self, product: F) -> With<Self, ProductAt<F>>
    where
        F: FnMut(&At<'_>, &[f64], &mut [f64]) -> R,
    {
        With::new(self, ProductAt(product))
    }

    /// Gives an approximate solver for `M - gamma df/dy`.
    fn with_preconditioner<P: ShiftedSolver>(self, preconditioner: P) -> With<Self, Shifted<P>> {
        With::new(self, Shifted(ShiftedRole::Preconditioner, preconditioner))
    }

    /// Gives an exact solver for `M - gamma A`, where `A` holds all the stiffness. LIMM-W takes it
    /// as its only solve; LIMM preconditions with it.
    fn with_shifted_solver<P: ShiftedSolver>(self, solver: P) -> With<Self, Shifted<P>> {
        With::new(self, Shifted(ShiftedRole::Exact, solver))
    }

    /// Makes the system `M y' = f`.
    fn with_mass(self, mass: Mass) -> With<Self, Declared> {
        With::new(self, Declared(Fact::Mass(mass)))
    }

    /// Makes the system `M y' = f`, where `product(v, out)` writes `M v`.
    fn with_mass_product<R: Outcome, F>(self, product: F) -> With<Self, MassProduct<F>>
    where
        F: FnMut(&[f64], &mut [f64]) -> R,
    {
        With::new(self, MassProduct(product))
    }

    /// Makes the system `M(t, y) y' = f`, where `mass(t, y, values)` writes `M` in the order of
    /// `pattern`. The values arrive zeroed. `M` may be singular if its null space is constant.
    fn with_varying_mass<R: Outcome, F>(
        self,
        pattern: impl Into<Pattern>,
        mass: F,
    ) -> With<Self, VaryingMass<F>>
    where
        F: FnMut(f64, &[f64], &mut [f64]) -> R,
    {
        With::new(self, VaryingMass(pattern.into(), mass))
    }

    /// The same where `product(t, y, v, out)` writes `M(t, y) v`.
    fn with_varying_mass_product<R: Outcome, F>(
        self,
        product: F,
    ) -> With<Self, VaryingMassProduct<F>>
    where
        F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
    {
        With::new(self, VaryingMassProduct(product))
    }

    /// Makes the system `d/dt q(t, y) = f`, where `storage(t, y, q)` writes the stored amounts. Their
    /// totals are conserved. `q` may be steep, kinked or flat, but must be continuous.
    ///
    /// `dq/dy` comes from differences, unless it is given as a [mass matrix](Self::with_varying_mass).
    fn with_storage<R: Outcome, F>(self, storage: F) -> With<Self, Storage<F>>
    where
        F: FnMut(f64, &[f64], &mut [f64]) -> R,
    {
        With::new(self, Storage(storage))
    }

    /// Declares the unknowns of index 2, such as the pressure in an incompressible flow, so that the
    /// solver need not look for them.
    fn with_index_two(self, components: impl IntoIterator<Item = usize>) -> With<Self, Declared> {
        With::new(self, Declared(Fact::IndexTwo(components.into_iter().collect())))
    }

    /// Adds an event at the sign changes of `value(t, y)`. Events are numbered as they are added.
    fn with_event<A: Outcome<f64>, G>(self, event: Event, value: G) -> With<Self, Watch<G, NoReset>>
    where
        G: FnMut(f64, &[f64]) -> A,
    {
        let number = self.describe().events.len();
        let event = Event { resets: false, ..event };
        With::new(self, Watch { number, event, value, reset: (|_, _| ()) as NoReset })
    }

    /// Adds several events, where `evaluate(t, y, values)` writes the function of each.
    fn with_events<R: Outcome, G>(
        self,
        events: impl IntoIterator<Item = Event>,
        evaluate: G,
    ) -> With<Self, WatchAll<G>>
    where
        G: FnMut(f64, &[f64], &mut [f64]) -> R,
    {
        let events: Vec<_> =
            events.into_iter().map(|event| Event { resets: false, ..event }).collect();
        let first = self.describe().events.len();
        let values = vec![0.0; events.len()];
        With::new(self, WatchAll { first, events, evaluate, values })
    }

    /// Adds an event at which `reset(t, y)` changes the state.
    fn with_reset_event<A: Outcome<f64>, B: Outcome, G, H>(
        self,
        event: Event,
        value: G,
        reset: H,
    ) -> With<Self, Watch<G, H>>
    where
        G: FnMut(f64, &[f64]) -> A,
        H: FnMut(f64, &mut [f64]) -> B,
    {
        let number = self.describe().events.len();
        With::new(self, Watch { number, event: event.resetting(), value, reset })
    }

    /// Declares times at which `f` jumps. The solver stops there and starts afresh.
    fn with_discontinuities(self, times: impl IntoIterator<Item = f64>) -> With<Self, Declared> {
        With::new(self, Declared(Fact::Discontinuities(times.into_iter().collect())))
    }

    /// Declares times at which `f` is continuous but its slope in time jumps, such as the samples of an
    /// input that is interpolated linearly. The solver then passes them without rejecting steps.
    fn with_kinks(self, times: impl IntoIterator<Item = f64>) -> With<Self, Declared> {
        With::new(self, Declared(Fact::Kinks(times.into_iter().collect())))
    }

    /// Makes the state this rank's slice of one that is split over `communicator`. The callbacks see
    /// only that slice and exchange what else they need. A Jacobian is the slice's own block, or
    /// its rows [with global columns](Pattern::with_global_columns).
    #[cfg(feature = "mpi")]
    fn across<C: mpi::traits::Communicator>(
        self,
        communicator: &C,
    ) -> With<Self, super::layer::Across<'_, C>> {
        With::new(self, super::layer::Across(communicator))
    }

    /// Says where this rank's unknowns lie, in their order, in the state of a run on one process.
    /// A checkpoint needs that to resume on other ranks, unless the slices simply follow each other.
    fn with_placement(
        self,
        ranges: impl IntoIterator<Item = Range<usize>>,
    ) -> With<Self, Declared> {
        With::new(self, Declared(Fact::Placement(ranges.into_iter().collect())))
    }

    /// Declares the species at each grid point, which hypre then coarsens apart.
    fn with_species(self, species: Species) -> With<Self, Declared> {
        With::new(self, Declared(Fact::Species(species)))
    }

    /// Keeps these components at zero or above, in every step and output.
    fn with_non_negative(
        self,
        components: impl IntoIterator<Item = usize>,
    ) -> With<Self, Declared> {
        With::new(self, Declared(Fact::NonNegative(components.into_iter().collect())))
    }

    /// Keeps these components on one side of zero, in every step and output.
    fn with_constraint(
        self,
        constraint: Constraint,
        components: impl IntoIterator<Item = usize>,
    ) -> With<Self, Declared> {
        let constraints = components.into_iter().map(|component| (component, constraint)).collect();
        With::new(self, Declared(Fact::Constraints(constraints)))
    }

    /// Adds `count` integrals over time, where `integrands(t, y, out)` writes what each integrates.
    /// They take no part in the linear solves. [`Solver::integrals`](crate::Solver::integrals) has
    /// their values.
    fn with_integrals<R: Outcome, F>(self, count: usize, integrands: F) -> With<Self, Integrands<F>>
    where
        F: FnMut(f64, &[f64], &mut [f64]) -> R,
    {
        With::new(self, Integrands(count, integrands))
    }

    /// Gives the typical size of each parameter, where its value does not show that.
    fn with_parameter_scales(self, scales: impl IntoIterator<Item = f64>) -> With<Self, Declared> {
        With::new(self, Declared(Fact::ParameterScales(scales.into_iter().collect())))
    }

    /// `derivative(t, y, parameter, out)` writes the derivative of `f` by that parameter.
    fn with_parameter_derivative<R: Outcome, F>(
        self,
        derivative: F,
    ) -> With<Self, ParameterDerivative<F>>
    where
        F: FnMut(f64, &[f64], usize, &mut [f64]) -> R,
    {
        With::new(self, ParameterDerivative(derivative))
    }

    /// `product(t, y, w, out)` writes the transpose of `df/dy` times `w`, for adjoint gradients.
    fn with_transposed_product<R: Outcome, F>(self, product: F) -> With<Self, TransposedProduct<F>>
    where
        F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
    {
        With::new(self, TransposedProduct(product))
    }

    /// `product(t, y, w, out)` writes the transpose of `df/dp` times `w`. With it, an adjoint gradient
    /// costs hardly more for many parameters than for one.
    fn with_transposed_parameter_product<R: Outcome, F>(
        self,
        product: F,
    ) -> With<Self, TransposedParameterProduct<F>>
    where
        F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
    {
        With::new(self, TransposedParameterProduct(product))
    }
}

impl<S: System> SystemExt for S {}
