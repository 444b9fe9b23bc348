//! Storage for vectors that are streamed through side by side.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering};

/// The bytes in a cache line, and in a page.
const LINE: usize = 64;
const PAGE: usize = 4096;

/// A vector of doubles that starts on a cache line of its own within the page.
pub type Vector = Staggered<f64>;

/// A vector of fixed length that starts on a cache line of its own within the page.
///
/// Allocators start every large block 16 bytes into a page. Then each wide load straddles two lines,
/// and the same element of a dozen vectors competes for one set of the cache, which costs a pass
/// over them about a quarter of its speed.
#[derive(Debug, Default)]
pub struct Staggered<T> {
    storage: Vec<T>,
    start: usize,
}

impl<T: Copy + Default> Staggered<T> {
    /// A vector of zeros, whose memory is not touched until it is used.
    pub fn zeros(length: usize) -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let span = if length < 4 * PAGE / size_of::<T>() { LINE } else { PAGE };
        let mut storage = vec![T::default(); length + span / size_of::<T>()];
        let place = 5 * LINE * MADE.fetch_add(1, Ordering::Relaxed);
        let start = place.wrapping_sub(storage.as_ptr().addr()) % span / size_of::<T>();
        storage.truncate(start + length);
        Self { storage, start }
    }
}

impl<T> Deref for Staggered<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..]
    }
}

impl<T> DerefMut for Staggered<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..]
    }
}
