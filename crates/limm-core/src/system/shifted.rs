//! A user's own solver for `M - gamma A`.

use super::{CallbackResult, Outcome};

/// The matrix `M - gamma A` that is about to be solved with.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Shift<'a> {
    /// The time of the Jacobian.
    pub t: f64,
    /// The state of the Jacobian.
    pub y: &'a [f64],
    /// The factor of `A`. It is negative when time runs backward.
    pub gamma: f64,
    /// Whether Jacobian data from earlier calls must be recomputed. If not, only `gamma` is new.
    pub refresh: bool,
    /// `f(t, y)`. The integrator always gives it.
    pub f: Option<&'a [f64]>,
    /// `y'` in the [implicit form](crate::EquationForm::Implicit), where the matrix is
    /// `dF/dy' + gamma dF/dy`. In the others it is empty.
    pub slope: &'a [f64],
}

impl<'a> Shift<'a> {
    /// A shift that asks for a refresh, for calling a solver outside the integrator.
    pub fn new(t: f64, y: &'a [f64], gamma: f64) -> Self {
        Self { t, y, gamma, refresh: true, f: None, slope: &[] }
    }
}

/// Solves with `M - gamma A`, where `A` is the Jacobian or close to it.
pub trait ShiftedSolver {
    /// Sets up for a matrix. Called when `gamma` changes, and when the old set-up has grown poor.
    fn prepare(&mut self, shift: &Shift<'_>) -> CallbackResult;

    /// Writes the solution for `rhs` to all of `x`, which arrives holding old values.
    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult;

    /// The same with the present point at hand, which may have moved on since the set-up.
    fn solve_at(&mut self, _shift: &Shift<'_>, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        self.solve(rhs, x)
    }
}

macro_rules! forward_to_target {
    ($($pointer:ty),*) => {$(
        impl<P: ShiftedSolver + ?Sized> ShiftedSolver for $pointer {
            fn prepare(&mut self, shift: &Shift<'_>) -> CallbackResult {
                (**self).prepare(shift)
            }

            fn solve(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
                (**self).solve(rhs, x)
            }

            fn solve_at(&mut self, shift: &Shift<'_>, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
                (**self).solve_at(shift, rhs, x)
            }
        }
    )*};
}
forward_to_target!(Box<P>, &mut P);

/// A [`ShiftedSolver`] from two closures, and the `data` that the first leaves for the second.
///
/// ```
/// // The diagonal of I - gamma J, for a Jacobian whose diagonal is -rates.
/// let rates = [1.0, 1e3];
/// let jacobi = limm_core::shifted_solver(
///     0.0,
///     |gamma, shift| *gamma = shift.gamma,
///     |gamma, rhs, x| (0..2).for_each(|i| x[i] = rhs[i] / (1.0 + *gamma * rates[i])),
/// );
/// ```
pub fn shifted_solver<D, A: Outcome, B: Outcome>(
    data: D,
    prepare: impl FnMut(&mut D, &Shift<'_>) -> A,
    solve: impl FnMut(&mut D, &[f64], &mut [f64]) -> B,
) -> impl ShiftedSolver {
    Closures { data, prepare, solve }
}

struct Closures<D, P, S> {
    data: D,
    prepare: P,
    solve: S,
}

impl<D, A: Outcome, B: Outcome, P, S> ShiftedSolver for Closures<D, P, S>
where
    P: FnMut(&mut D, &Shift<'_>) -> A,
    S: FnMut(&mut D, &[f64], &mut [f64]) -> B,
{
    fn prepare(&mut self, shift: &Shift<'_>) -> CallbackResult {
        (self.prepare)(&mut self.data, shift).into_result()
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        (self.solve)(&mut self.data, rhs, x).into_result()
    }
}
