//! Linear combinations of many vectors at once, a register-sized block at a time, so that each
//! vector is read once however many combinations it enters.

use std::array::from_fn;

use limm_linalg::Vector;

/// Runs `$body` for each block of `0..$length`, with `$at` its start and the constant `L` its width.
macro_rules! for_blocks {
    ($at:ident in $length:expr => $body:block) => {{
        let length: usize = $length;
        for block in 0..length / 8 {
            const L: usize = 8;
            let $at = block * L;
            $body
        }
        for $at in length - length % 8..length {
            const L: usize = 1;
            $body
        }
    }};
}
pub(super) use for_blocks;

#[inline(always)]
pub(super) fn load<const L: usize>(vector: &[f64], at: usize) -> [f64; L] {
    let block = &vector[at..at + L];
    from_fn(|lane| block[lane])
}

#[inline(always)]
pub(super) fn store<const L: usize>(vector: &mut [f64], at: usize, value: impl Fn(usize) -> f64) {
    vector[at..at + L].copy_from_slice(&from_fn::<_, L, _>(value));
}

/// For each `r`, the sum over `i` of `weights[i][r] (vectors[i] - origin)`.
#[inline(always)]
pub(super) fn combine<const L: usize, const R: usize>(
    vectors: &[&[f64]],
    weights: &[[f64; R]],
    origin: [f64; L],
    at: usize,
) -> [[f64; L]; R] {
    let mut sums = [[0.0; L]; R];
    for (vector, weights) in vectors.iter().zip(weights) {
        let block = load::<L>(vector, at);
        for r in 0..R {
            for lane in 0..L {
                sums[r][lane] += weights[r] * (block[lane] - origin[lane]);
            }
        }
    }
    sums
}

/// The vectors as plain slices, padded with empty ones.
#[inline(always)]
pub(super) fn slices<const N: usize>(vectors: &[Vector]) -> [&[f64]; N] {
    from_fn(|i| vectors.get(i).map_or(&[][..], |vector| vector))
}
