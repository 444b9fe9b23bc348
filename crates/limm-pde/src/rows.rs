//! Running a kernel over the rows of grid functions, threaded when they are large.

use std::array::from_fn;

use limm_linalg::kernels::{join, vectorized, worth_threads};

/// The fewest numbers that are handed to a thread.
const SHARE: usize = 1 << 14;

/// Calls `kernel` with the number of each row of `width` points, and that row of every output.
/// Mark the closure `#[inline(always)]`, so that it is vectorised.
pub(crate) fn for_rows<const S: usize>(
    outputs: [&mut [f64]; S],
    width: usize,
    kernel: impl Fn(usize, [&mut [f64]; S]) + Sync,
) {
    let threaded = worth_threads(S * outputs[0].len());
    for_blocks(outputs, width, threaded, kernel);
}

/// [`for_rows`] where the last row may be short, and the caller knows whether threads pay.
pub(crate) fn for_blocks<const S: usize>(
    outputs: [&mut [f64]; S],
    width: usize,
    threaded: bool,
    kernel: impl Fn(usize, [&mut [f64]; S]) + Sync,
) {
    share_out(0, outputs, width, &kernel, threaded);
}

fn share_out<const S: usize>(
    first: usize,
    mut outputs: [&mut [f64]; S],
    width: usize,
    kernel: &(impl Fn(usize, [&mut [f64]; S]) + Sync),
    threaded: bool,
) {
    let rows = outputs[0].len().div_ceil(width.max(1));
    if threaded && rows > 1 && S * outputs[0].len() > 2 * SHARE {
        let front = split_off(&mut outputs, rows / 2 * width);
        join(
            || share_out(first, front, width, kernel, true),
            || share_out(first + rows / 2, outputs, width, kernel, true),
        );
    } else {
        vectorized(
            #[inline(always)]
            || {
                for row in first..first + rows {
                    let length = width.min(outputs[0].len());
                    kernel(row, split_off(&mut outputs, length));
                }
            },
        );
    }
}

/// Takes the first `length` numbers off each slice.
#[inline(always)]
fn split_off<'a, const S: usize>(
    slices: &mut [&'a mut [f64]; S],
    length: usize,
) -> [&'a mut [f64]; S] {
    from_fn(|s| {
        let (front, back) = std::mem::take(&mut slices[s]).split_at_mut(length);
        slices[s] = back;
        front
    })
}

/// Cuts a vector into `S` equal fields.
pub(crate) fn fields_mut<const S: usize>(vector: &mut [f64]) -> [&mut [f64]; S] {
    let (length, mut rest) = (vector.len() / S, [vector]);
    from_fn(|_| {
        let [field] = split_off(&mut rest, length);
        field
    })
}
