//! A few numbers side by side, which the compiler keeps in vector registers.

use std::ops::{Add, Mul, Sub};

/// `N` numbers with arithmetic on each lane alone, so the bits suit any instruction set.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, align(32))]
pub struct Lanes<T, const N: usize>(pub [T; N]);

/// One AVX register of doubles.
pub type Quad = Lanes<f64, 4>;

impl<T: Copy, const N: usize> Lanes<T, N> {
    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self([value; N])
    }

    /// The first `N` of `values`.
    #[inline(always)]
    pub fn load(values: &[T]) -> Self {
        Self(values[..N].as_chunks().0[0])
    }

    /// Overwrites the first `N` of `values`.
    #[inline(always)]
    pub fn store(self, values: &mut [T]) {
        values[..N].as_chunks_mut().0[0] = self.0;
    }

    #[inline(always)]
    pub fn gather(values: &[T], indices: &[u32; N]) -> Self {
        let mut lanes = [values[indices[0] as usize]; N];
        for lane in 1..N {
            lanes[lane] = values[indices[lane] as usize];
        }
        Self(lanes)
    }

    #[inline(always)]
    pub fn map(self, rule: impl Fn(T) -> T) -> Self {
        self.zip(self, |value, _| rule(value))
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, rule: impl Fn(T, T) -> T) -> Self {
        for lane in 0..N {
            self.0[lane] = rule(self.0[lane], other.0[lane]);
        }
        self
    }
}

impl<T: Copy + Default, const N: usize> Default for Lanes<T, N> {
    #[inline(always)]
    fn default() -> Self {
        Self::splat(T::default())
    }
}

macro_rules! lane_by_lane {
    ($($operation:ident $method:ident),*) => {$(
        impl<T: Copy + $operation<Output = T>, const N: usize> $operation for Lanes<T, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, T::$method)
            }
        }
    )*};
}
lane_by_lane!(Add add, Sub sub, Mul mul);

/// Evaluates `$body` with `$n` a constant if it is one of the listed numbers, which unrolls the
/// loops over it.
macro_rules! unrolled {
    ($n:ident in [$($size:literal),*], $body:expr) => {
        match $n {
            $($size => { let $n = $size; $body })*
            _ => $body,
        }
    };
}
pub(crate) use unrolled;

#[allow(unsafe_code, reason = "aligned storage makes band solves and products a fifth faster")]
impl<T, const N: usize> Lanes<T, N> {
    /// The numbers of consecutive lanes as one slice.
    #[inline(always)]
    pub fn flatten(lanes: &[Self]) -> &[T] {
        const { assert!(size_of::<Self>() == N * size_of::<T>()) };
        // SAFETY: `Self` is `repr(C)` around `[T; N]`, and has no padding by the assertion.
        unsafe { std::slice::from_raw_parts(lanes.as_ptr().cast(), N * lanes.len()) }
    }

    /// [`flatten`](Self::flatten), for writing.
    #[inline(always)]
    pub fn flatten_mut(lanes: &mut [Self]) -> &mut [T] {
        const { assert!(size_of::<Self>() == N * size_of::<T>()) };
        // SAFETY: as in `flatten`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(lanes.as_mut_ptr().cast(), N * lanes.len()) }
    }
}
