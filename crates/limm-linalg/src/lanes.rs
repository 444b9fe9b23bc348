//! A few numbers side by side in a vector register.

use std::ops::{Add, Mul, Sub};

use bytemuck::{Pod, Zeroable, cast, cast_slice, cast_slice_mut};

use crate::real::Real;

/// 32 bytes of numbers, with arithmetic on each lane alone, so the bits suit any instruction set.
///
/// They are held in the processor's own vector type. Given plain arrays, the compiler often splits
/// a sum over narrower registers, or keeps it in memory, which can double its time.
#[derive(Clone, Copy, Debug)]
#[repr(transparent)]
pub struct Lanes<T: Real>(T::Register);

#[allow(unsafe_code, reason = "see the type")]
// SAFETY: it is a transparent wrapper around a type that is `Zeroable`.
unsafe impl<T: Real> Zeroable for Lanes<T> {}

#[allow(unsafe_code, reason = "see the type")]
// SAFETY: it is a transparent wrapper around a type that is `Pod`.
unsafe impl<T: Real> Pod for Lanes<T> {}

/// Four doubles.
pub type Quad = Lanes<f64>;

impl<T: Real> Lanes<T> {
    pub const COUNT: usize = size_of::<Self>() / size_of::<T>();

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> T) -> Self {
        let mut array = T::Array::zeroed();
        for lane in 0..Self::COUNT {
            array.as_mut()[lane] = value(lane);
        }
        cast(array)
    }

    #[inline(always)]
    pub fn array(self) -> T::Array {
        cast(self)
    }

    #[inline(always)]
    pub fn lane(self, lane: usize) -> T {
        self.array().as_ref()[lane]
    }

    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self::from_fn(|_| value)
    }

    /// The first of `values`.
    #[inline(always)]
    pub fn load(values: &[T]) -> Self {
        let mut array = T::Array::zeroed();
        array.as_mut().copy_from_slice(&values[..Self::COUNT]);
        cast(array)
    }

    /// Overwrites the first of `values`.
    #[inline(always)]
    pub fn store(self, values: &mut [T]) {
        values[..Self::COUNT].copy_from_slice(self.array().as_ref());
    }

    #[inline(always)]
    pub fn gather(values: &[T], indices: &[u32]) -> Self {
        Self::from_fn(
            #[inline(always)]
            |lane| values[indices[lane] as usize],
        )
    }

    #[inline(always)]
    pub fn map(self, rule: impl Fn(T) -> T) -> Self {
        self.zip(self, |value, _| rule(value))
    }

    #[inline(always)]
    pub fn zip(self, other: Self, rule: impl Fn(T, T) -> T) -> Self {
        let (left, right) = (self.array(), other.array());
        Self::from_fn(
            #[inline(always)]
            |lane| rule(left.as_ref()[lane], right.as_ref()[lane]),
        )
    }

    /// The sum of the lanes.
    #[inline(always)]
    pub fn total(self) -> T {
        let quarter =
            |k| (1..Self::COUNT / 4).fold(self.lane(k), |sum, j| sum + self.lane(k + 4 * j));
        (quarter(0) + quarter(2)) + (quarter(1) + quarter(3))
    }

    /// The numbers of consecutive registers as one slice.
    #[inline(always)]
    pub fn flatten(lanes: &[Self]) -> &[T] {
        cast_slice(lanes)
    }

    #[inline(always)]
    pub fn flatten_mut(lanes: &mut [Self]) -> &mut [T] {
        cast_slice_mut(lanes)
    }
}

impl<T: Real> Default for Lanes<T> {
    #[inline(always)]
    fn default() -> Self {
        Self::zeroed()
    }
}

macro_rules! lane_by_lane {
    ($($operation:ident $method:ident),*) => {$(
        impl<T: Real> $operation for Lanes<T> {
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
