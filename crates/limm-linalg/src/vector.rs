//! Storage for vectors that are streamed through side by side.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering};

/// The numbers in a cache line, and in a page.
const LINE: usize = 8;
const PAGE: usize = 512;

/// A vector of fixed length that starts on a cache line of its own within the page.
///
/// Allocators start every large block 16 bytes into a page. Then each wide load straddles two lines,
/// and the same element of a dozen vectors competes for one set of the cache, which costs a pass
/// over them about a quarter of its speed.
#[derive(Debug, Default)]
pub struct Vector {
    storage: Vec<f64>,
    start: usize,
}

impl Vector {
    /// A vector of zeros, whose memory is not touched until it is used.
    pub fn zeros(length: usize) -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        if length < 4 * PAGE {
            return Self { storage: vec![0.0; length], start: 0 };
        }
        let mut storage = vec![0.0; length + PAGE];
        let place = 5 * LINE * MADE.fetch_add(1, Ordering::Relaxed);
        let start = place.wrapping_sub(storage.as_ptr().addr() / size_of::<f64>()) % PAGE;
        storage.truncate(start + length);
        Self { storage, start }
    }
}

impl Deref for Vector {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.storage[self.start..]
    }
}

impl DerefMut for Vector {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..]
    }
}
