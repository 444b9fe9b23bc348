//! Fused passes over vectors, threaded and vectorised, whose sums do not depend on either.
//!
//! A pass is cut into chunks at fixed places. Each chunk is summed in fixed lanes, and the chunks
//! in a fixed tree, so the bits are the same for any thread count and instruction set.

use std::array::from_fn;
use std::ops::Range;

/// The longest range that a kernel of [`sweep`] is given. Several vectors of it fit the L1 cache.
pub const CHUNK: usize = 1024;

/// Partial sums kept side by side: two AVX registers, which hides the latency of an addition.
const LANES: usize = 8;

/// Shorter passes take about as long as waking a thread and moving their data to its cache.
const PARALLEL_LENGTH: usize = 1 << 17;

/// Below this length the call into vector code costs more than it saves.
const SCALAR_LENGTH: usize = 16;

/// Whether a pass over `length` numbers is worth sharing between rayon's threads.
pub fn worth_threads(length: usize) -> bool {
    length >= PARALLEL_LENGTH && rayon::current_num_threads() > 1
}

/// Runs `work` with the widest vector instructions of this processor.
///
/// Mark the closure and what it calls `#[inline(always)]`: only inlined code is widened.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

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
    assert!(outputs.iter().all(|output| output.len() == length));
    if length < SCALAR_LENGTH {
        return kernel(0..length, outputs);
    }
    sweep_tree(0..length, outputs, &kernel, worth_threads(length))
}

fn sweep_tree<const M: usize, const S: usize>(
    range: Range<usize>,
    mut outputs: [&mut [f64]; M],
    kernel: &(impl Fn(Range<usize>, [&mut [f64]; M]) -> [f64; S] + Sync),
    threaded: bool,
) -> [f64; S] {
    if range.len() <= CHUNK {
        return vectorized(
            #[inline(always)]
            || kernel(range, outputs),
        );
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
    let (front, back) = if threaded { rayon::join(front, back) } else { (front(), back()) };
    from_fn(|i| front[i] + back[i])
}

/// The sum of `term` over the elements of equally long `inputs`, for use inside a kernel.
#[inline(always)]
pub fn sum<const N: usize>(inputs: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    let length = inputs[0].len();
    let blocks: [&[[f64; LANES]]; N] = from_fn(|j| inputs[j][..length].as_chunks().0);
    let mut total = 0.0;
    if length >= LANES {
        let mut lanes = [0.0; LANES];
        for block in 0..length / LANES {
            for lane in 0..LANES {
                lanes[lane] += term(from_fn(|j| blocks[j][block][lane]));
            }
        }
        total = lanes.iter().sum();
    }
    for i in length - length % LANES..length {
        total += term(from_fn(|j| inputs[j][i]));
    }
    total
}

/// The sum of `(x[i] * weights[i])^2`, for use inside a kernel. NaN if any term is.
#[inline(always)]
pub fn squares(x: &[f64], weights: &[f64]) -> f64 {
    sum([x, weights], |[x, w]| (x * w) * (x * w))
}

/// [`squares`] as a whole pass.
pub fn weighted_squares(x: &[f64], weights: &[f64]) -> f64 {
    sweep(
        x.len(),
        [],
        #[inline(always)]
        |r, []| [squares(&x[r.clone()], &weights[r])],
    )[0]
}

/// Replaces each `out[i]` by `rule(out[i], inputs[..][i])`, for use inside a kernel.
#[inline(always)]
pub fn apply<const N: usize>(
    out: &mut [f64],
    inputs: [&[f64]; N],
    rule: impl Fn(f64, [f64; N]) -> f64,
) {
    let inputs: [&[f64]; N] = from_fn(|j| &inputs[j][..out.len()]);
    for i in 0..out.len() {
        out[i] = rule(out[i], from_fn(|j| inputs[j][i]));
    }
}

/// [`apply`] as a whole pass.
pub fn update<const N: usize>(
    out: &mut [f64],
    inputs: [&[f64]; N],
    rule: impl Fn(f64, [f64; N]) -> f64 + Sync,
) {
    sweep(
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
pub fn parts<'a, const N: usize>(vectors: [&'a [f64]; N], range: &Range<usize>) -> [&'a [f64]; N] {
    let mut parts = vectors;
    for part in &mut parts {
        *part = &part[range.clone()];
    }
    parts
}
