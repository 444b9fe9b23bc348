//! What the ranks need to send each other more than sums.

/// How a buffer is divided among the ranks.
#[derive(Debug)]
pub(crate) struct Route {
    counts: Vec<i32>,
    starts: Vec<i32>,
}

impl Route {
    pub(crate) fn new(counts: impl IntoIterator<Item = usize>) -> Self {
        let counts: Vec<i32> = counts.into_iter().map(|count| count as i32).collect();
        let starts = counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count)));
        Self { starts: starts.collect(), counts }
    }

    pub(super) fn length(&self) -> usize {
        let last = self.starts.iter().zip(&self.counts).next_back();
        last.map_or(0, |(start, count)| (start + count) as usize)
    }

    /// The length and the start of each rank's part.
    #[cfg(feature = "mpi")]
    pub(super) fn parts(&self) -> (&[i32], &[i32]) {
        (&self.counts, &self.starts)
    }
}

/// A term of a digest that is a sum over unknowns, and so is the same for any split. Checkpoints
/// hold such digests, so it must never change.
pub(crate) fn digest_at(index: usize, values: [f64; 2]) -> u32 {
    let mix = |state: u64, word: u64| {
        let product = u128::from(state ^ word) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    let words = [index as u64, values[0].to_bits(), values[1].to_bits(), 0];
    words.into_iter().fold(0x2545_f491_4f6c_dd1d, mix) as u32
}
