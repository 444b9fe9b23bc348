//! Many short lists of indices, of which equal ones are stored once.

/// The number of earlier lists that a new one is compared with, through a hash.
const REMEMBERED: usize = 1024;

/// Lists of indices. Those that describe the parts of a grid are mostly equal.
#[derive(Debug, Default)]
pub struct Lists {
    pool: Vec<u32>,
    /// Where each list starts and ends in the pool.
    spans: Vec<[usize; 2]>,
}

impl Lists {
    /// Takes the lists in turn.
    pub fn new<'a>(lists: impl Iterator<Item = &'a [u32]>) -> Self {
        let (mut own, mut remembered) = (Self::default(), [0u32; REMEMBERED]);
        for list in lists {
            let mix = |hash: u32, (k, &index): (u32, &u32)| {
                hash.wrapping_add(index.wrapping_mul(2 * k + 1))
            };
            let hash = (0..).zip(list).fold(0, mix).wrapping_mul(0x9e37_79b9);
            let earlier = &mut remembered[(hash >> (32 - REMEMBERED.ilog2())) as usize];
            let known = own
                .spans
                .get(*earlier as usize)
                .filter(|&&[start, end]| own.pool[start..end] == *list);
            let span = known.copied().unwrap_or_else(|| {
                *earlier = own.spans.len() as u32;
                own.pool.extend(list);
                [own.pool.len() - list.len(), own.pool.len()]
            });
            own.spans.push(span);
        }
        own.pool.shrink_to_fit();
        own
    }

    /// The list of this number.
    #[inline]
    pub fn get(&self, number: usize) -> &[u32] {
        let [start, end] = self.spans[number];
        &self.pool[start..end]
    }
}
