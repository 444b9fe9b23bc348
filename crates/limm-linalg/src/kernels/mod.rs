//! Fused passes over vectors, threaded and vectorised, whose sums do not depend on either.
//!
//! A pass is cut into chunks at fixed places. Each chunk is summed in fixed lanes, and the chunks
//! in a fixed tree, so the bits are the same for any thread count and instruction set.

mod machine;

use std::array::from_fn;
use std::ops::Range;

use crate::lanes::Lanes;
pub use crate::real::Real;
use machine::PARALLEL_LENGTH;
pub(crate) use machine::in_lanes;
pub use machine::{join, join_if, thread_count, vectorized, worth_threads};

/// The longest range that a kernel of [`sweep`] is given. Several vectors of it fit the L1 cache.
pub const CHUNK: usize = 1024;

/// Below this length the call into vector code costs more than it saves.
const SCALAR_LENGTH: usize = 16;

/// Calls `kernel` on each chunk of `0..length` with that part of every output, and adds up what
/// it returns. Mark the closure `#[inline(always)]`, as for [`vectorized`].
///
/// # Panics
/// If an output does not have `length` elements.
#[inline]
pub fn sweep<const M: usize, const S: usize>(
    length: usize,
    outputs: [&mut [f64]; M],
    kernel: impl Fn(Range<usize>, [&mut [f64]; M]) -> [f64; S] + Sync,
) -> [f64; S] {
    sweep_in(length, outputs, kernel)
}

/// [`sweep`] in either precision.
#[inline]
pub(crate) fn sweep_in<T: Real, const M: usize, const S: usize>(
    length: usize,
    outputs: [&mut [T]; M],
    kernel: impl Fn(Range<usize>, [&mut [T]; M]) -> [f64; S] + Sync,
) -> [f64; S] {
    assert!(outputs.iter().all(|output| output.len() == length));
    if length < SCALAR_LENGTH {
        kernel(0..length, outputs)
    } else if length <= CHUNK {
        kernel.on_chunk(0..length, outputs)
    } else {
        sweep_tree(0..length, outputs, &kernel, worth_threads(length))
    }
}

/// A kernel that [`sweep_tree`] can call through a pointer, so that the tree is not compiled anew
/// for each. A `dyn Fn` would be compiled three times, once for each way to call it.
trait Kernel<T, const M: usize, const S: usize>: Sync {
    fn on_chunk(&self, range: Range<usize>, outputs: [&mut [T]; M]) -> [f64; S];
}

impl<T, const M: usize, const S: usize, F> Kernel<T, M, S> for F
where
    F: Fn(Range<usize>, [&mut [T]; M]) -> [f64; S] + Sync,
{
    #[inline(always)]
    fn on_chunk(&self, range: Range<usize>, outputs: [&mut [T]; M]) -> [f64; S] {
        vectorized(
            #[inline(always)]
            move || self(range, outputs),
        )
    }
}

fn sweep_tree<T: Real, const M: usize, const S: usize>(
    range: Range<usize>,
    mut outputs: [&mut [T]; M],
    kernel: &dyn Kernel<T, M, S>,
    threaded: bool,
) -> [f64; S] {
    if range.len() <= CHUNK {
        return kernel.on_chunk(range, outputs);
    }
    let half = range.len().div_ceil(2 * CHUNK) * CHUNK;
    let middle = range.start + half;
    let fronts = from_fn(|i| {
        let (front, back) = std::mem::take(&mut outputs[i]).split_at_mut(half);
        outputs[i] = back;
        front
    });
    let threaded = threaded && range.len() >= PARALLEL_LENGTH / 4;
    let front = || sweep_tree(range.start..middle, fronts, kernel, threaded);
    let back = || sweep_tree(middle..range.end, outputs, kernel, threaded);
    let (front, back) = join_if(threaded, front, back);
    from_fn(|i| front[i] + back[i])
}

/// The sum of `term` over the elements of equally long `inputs`, for use inside a kernel.
#[inline(always)]
pub fn sum<T: Real, const N: usize>(inputs: [&[T]; N], term: impl Fn([T; N]) -> T) -> f64 {
    let (length, width) = (inputs[0].len(), Lanes::<T>::COUNT);
    let (inputs, count) = (parts(inputs, &(0..length)), length / width);
    let (mut total, mut done) = (T::default(), 0);
    if count >= 2 {
        let mut registers: [&[T::Array]; N] = [&[]; N];
        for j in 0..N {
            registers[j] = &bytemuck::cast_slice(&inputs[j][..count * width])[..count];
        }
        // Four partial sums hide the latency of an addition.
        let mut sums = [Lanes::<T>::default(); 4];
        let fours: [&[[T::Array; 4]]; N] = from_fn(|j| registers[j].as_chunks().0);
        for k in 0..count / 4 {
            for part in 0..4 {
                sums[part] = sums[part] + terms(from_fn(|j| &fours[j][k][part]), &term);
            }
        }
        let mut sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
        for k in count - count % 4..count {
            sum = sum + terms(from_fn(|j| &registers[j][k]), &term);
        }
        (total, done) = (sum.total(), count * width);
    }
    for i in done..length {
        total = total + term(from_fn(|j| inputs[j][i]));
    }
    total.widen()
}

#[inline(always)]
fn terms<T: Real, const N: usize>(inputs: [&T::Array; N], term: &impl Fn([T; N]) -> T) -> Lanes<T> {
    Lanes::from_fn(
        #[inline(always)]
        |lane| term(from_fn(|j| inputs[j].as_ref()[lane])),
    )
}

/// The plain inner product, for use inside a kernel.
#[inline(always)]
pub fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    sum([a, b], |[a, b]| a * b)
}

/// The sum of `(x[i] * weights[i])^2`, for use inside a kernel. NaN if any term is.
#[inline(always)]
pub fn squares<T: Real>(x: &[T], weights: &[T]) -> f64 {
    sum([x, weights], |[x, w]| (x * w) * (x * w))
}

/// [`squares`] as a whole pass.
#[inline]
pub fn weighted_squares<T: Real>(x: &[T], weights: &[T]) -> f64 {
    sweep_in::<T, 0, 1>(
        x.len(),
        [],
        #[inline(always)]
        |r, []| [squares(&x[r.clone()], &weights[r])],
    )[0]
}

/// Replaces each `out[i]` by `rule(out[i], inputs[..][i])`, for use inside a kernel.
#[inline(always)]
pub fn apply<T: Real, const N: usize>(
    out: &mut [T],
    inputs: [&[T]; N],
    rule: impl Fn(T, [T; N]) -> T,
) {
    let inputs: [&[T]; N] = from_fn(|j| &inputs[j][..out.len()]);
    for i in 0..out.len() {
        out[i] = rule(out[i], from_fn(|j| inputs[j][i]));
    }
}

/// [`apply`] as a whole pass.
#[inline]
pub fn update<T: Real, const N: usize>(
    out: &mut [T],
    inputs: [&[T]; N],
    rule: impl Fn(T, [T; N]) -> T + Sync,
) {
    sweep_in(
        out.len(),
        [out],
        #[inline(always)]
        |r, [out]| {
            apply(out, parts(inputs, &r), &rule);
            []
        },
    );
}

/// The same range of each of several vectors.
#[inline(always)]
pub fn parts<'a, T, const N: usize>(vectors: [&'a [T]; N], range: &Range<usize>) -> [&'a [T]; N] {
    let mut parts = vectors;
    for part in &mut parts {
        *part = &part[range.clone()];
    }
    parts
}

/// Whether no value is NaN or infinite, as a whole pass.
pub fn are_finite(values: &[f64]) -> bool {
    // Zero times anything else than a finite number is NaN.
    let [faults] = sweep(
        values.len(),
        [],
        #[inline(always)]
        |r, []| [sum([&values[r]], |[value]| 0.0 * value)],
    );
    faults == 0.0
}

/// Sets `out[place(item)]` to `value(item)` for each item. The places must rise.
#[inline]
pub fn scatter<I: Sync>(
    out: &mut [f64],
    items: &[I],
    place: impl Fn(&I) -> usize + Sync,
    value: impl Fn(&I) -> f64 + Sync,
) {
    /// An item takes about as long as a pass over this many numbers.
    const WORK: usize = 4;

    fn share<I: Sync>(
        (out, first): (&mut [f64], usize),
        items: &[I],
        rules @ (place, value): (&(impl Fn(&I) -> usize + Sync), &(impl Fn(&I) -> f64 + Sync)),
    ) {
        if !worth_threads(WORK * items.len()) {
            return items.iter().for_each(|item| out[place(item) - first] = value(item));
        }
        let (early, late) = items.split_at(items.len() / 2);
        let middle = place(&late[0]);
        let (front, back) = out.split_at_mut(middle - first);
        join(|| share((front, first), early, rules), || share((back, middle), late, rules));
    }
    share((out, 0), items, (&place, &value));
}
