//! A packed matrix and its preconditioner, as a system in either precision.

use std::ops::Range;

use crate::kernels::{Real, sweep_in};
use crate::krylov::System;
use crate::strips::Shifted;

/// `precondition` is `None` if there is no preconditioner.
pub struct Packed<'a, T: Real, P> {
    pub matrix: Shifted<'a, T>,
    pub precondition: Option<P>,
}

impl<T: Real, P: FnMut(&[T], &mut [T])> System<T> for Packed<'_, T, P> {
    fn product<const S: usize>(
        &mut self,
        x: &[T],
        out: &mut [T],
        kernel: impl Fn(Range<usize>, &[T]) -> [f64; S] + Sync,
    ) -> [f64; S] {
        let matrix = &self.matrix;
        sweep_in(
            x.len(),
            [out],
            #[inline(always)]
            |i, [out]| {
                matrix.multiply(i.clone(), x, out);
                kernel(i, out)
            },
        )
    }

    fn is_preconditioned(&self) -> bool {
        self.precondition.is_some()
    }

    fn precondition(&mut self, rhs: &[T], out: &mut [T]) {
        self.precondition.iter_mut().for_each(|precondition| precondition(rhs, out));
    }
}
