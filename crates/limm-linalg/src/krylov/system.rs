//! A linear system as the Krylov methods see it, in either precision.

use std::ops::Range;

use crate::kernels::{apply, sweep};

/// A square matrix given by its action. Any `FnMut(&[f64], &mut [f64])` is one.
pub trait Operator {
    /// Writes `A x` to `out`.
    fn apply(&mut self, x: &[f64], out: &mut [f64]);

    /// `Some(gamma)` makes the system's matrix `I - gamma A` in place of `A`. The solvers fold the
    /// shift into a pass that they make anyway.
    #[doc(hidden)]
    fn shift(&self) -> Option<f64> {
        None
    }

    /// Whether to call [`precondition`](Self::precondition).
    fn is_preconditioned(&self) -> bool {
        false
    }

    /// Writes an approximate solution of the system for `rhs` to `out`.
    fn precondition(&mut self, rhs: &[f64], out: &mut [f64]) {
        out.copy_from_slice(rhs);
    }

    /// Replaces this process's partial sums by the totals over all processes.
    fn sum_across(&mut self, _sums: &mut [f64]) {}
}

impl<F: FnMut(&[f64], &mut [f64])> Operator for F {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self(x, out);
    }
}

pub(crate) trait System<T> {
    /// Writes the system's product with `x` to `out`. Hands each chunk of that to `kernel` while it
    /// is in the cache, and adds up what `kernel` returns.
    fn product<const S: usize>(
        &mut self,
        x: &[T],
        out: &mut [T],
        kernel: impl Fn(Range<usize>, &[T]) -> [f64; S] + Sync,
    ) -> [f64; S];

    fn is_preconditioned(&self) -> bool;

    fn precondition(&mut self, rhs: &[T], out: &mut [T]);

    /// Replaces this process's partial sums by the totals over all processes.
    fn sum_across(&mut self, _sums: &mut [f64]) {}
}

/// The system of an [`Operator`].
pub(super) struct Applied<'a>(pub &'a mut dyn Operator);

impl System<f64> for Applied<'_> {
    fn product<const S: usize>(
        &mut self,
        x: &[f64],
        out: &mut [f64],
        kernel: impl Fn(Range<usize>, &[f64]) -> [f64; S] + Sync,
    ) -> [f64; S] {
        self.0.apply(x, out);
        let shift = self.0.shift();
        sweep(
            x.len(),
            [out],
            #[inline(always)]
            |i, [out]| {
                if let Some(gamma) = shift {
                    apply(out, [&x[i.clone()]], |ax, [x]| x - gamma * ax);
                }
                kernel(i, out)
            },
        )
    }

    fn is_preconditioned(&self) -> bool {
        self.0.is_preconditioned()
    }

    fn precondition(&mut self, rhs: &[f64], out: &mut [f64]) {
        self.0.precondition(rhs, out);
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.0.sum_across(sums);
    }
}

pub(super) fn total<T, const S: usize>(
    system: &mut impl System<T>,
    mut sums: [f64; S],
) -> [f64; S] {
    system.sum_across(&mut sums);
    sums
}

/// `direction` after the preconditioner, if there is one, for which `spare` is the storage.
pub(super) fn preconditioned<'a, T>(
    system: &mut impl System<T>,
    direction: &'a [T],
    spare: &'a mut [T],
) -> &'a [T] {
    if system.is_preconditioned() {
        system.precondition(direction, spare);
        spare
    } else {
        direction
    }
}
