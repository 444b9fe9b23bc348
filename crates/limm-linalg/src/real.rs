//! The two precisions in which kernels work.

use std::fmt::Debug;
use std::ops::{Add, Mul, Sub};

use bytemuck::Pod;

/// `f64` or `f32`.
pub trait Real:
    Pod
    + Debug
    + Default
    + PartialEq
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
{
    /// 32 bytes of numbers.
    type Array: Pod + AsRef<[Self]> + AsMut<[Self]>;

    /// The same as the processor holds them.
    type Register: Pod + Debug + Send + Sync;

    /// The distance from one to the next number.
    const EPSILON: f64;

    /// The nearest number to `value`.
    fn of(value: f64) -> Self;

    /// The same number in double precision.
    fn widen(self) -> f64;

    /// The magnitude.
    fn abs(self) -> Self;

    /// The bits that differ most between numbers, for hashing.
    fn digest(self) -> u32;

    /// [`of`](Self::of), but zero in single precision where the magnitude is below `least`, since
    /// subnormal numbers are slow.
    fn flushed(value: f64, least: f32) -> Self;
}

impl Real for f64 {
    type Array = [f64; 4];
    #[cfg(target_arch = "x86_64")]
    type Register = std::arch::x86_64::__m256d;
    #[cfg(not(target_arch = "x86_64"))]
    type Register = Self::Array;

    const EPSILON: f64 = Self::EPSILON;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn digest(self) -> u32 {
        (self.to_bits() >> 32) as u32
    }

    #[inline(always)]
    fn flushed(value: f64, _: f32) -> Self {
        value
    }
}

impl Real for f32 {
    type Array = [f32; 8];
    #[cfg(target_arch = "x86_64")]
    type Register = std::arch::x86_64::__m256;
    #[cfg(not(target_arch = "x86_64"))]
    type Register = Self::Array;

    const EPSILON: f64 = Self::EPSILON as f64;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn widen(self) -> f64 {
        self.into()
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn digest(self) -> u32 {
        self.to_bits()
    }

    #[inline(always)]
    fn flushed(value: f64, least: f32) -> Self {
        let value = value as f32;
        if value.abs() < least { 0.0 } else { value }
    }
}
