//! What this processor and this process offer: vector instructions and threads.

use std::sync::atomic::{AtomicU32, Ordering};

/// Shorter passes take about as long as waking a thread and moving their data to its cache.
pub(super) const PARALLEL_LENGTH: usize = 1 << 17;

/// The threads that may share a pass. A forked child has one: rayon's workers stay in the parent,
/// and waiting for them would never end.
pub fn thread_count() -> usize {
    static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);
    let process = std::process::id();
    match FIRST_PROCESS.compare_exchange(0, process, Ordering::Relaxed, Ordering::Relaxed) {
        Err(first) if first != process => 1,
        _ => rayon::current_num_threads(),
    }
}

/// Whether a pass over `length` numbers is worth sharing between rayon's threads.
#[inline]
pub fn worth_threads(length: usize) -> bool {
    length >= PARALLEL_LENGTH && thread_count() > 1
}

/// Runs `work` with the widest vector instructions of this processor.
///
/// Mark the closure and what it calls `#[inline(always)]`: only inlined code is widened.
#[inline(always)]
#[allow(unsafe_code, reason = "wide instructions halve the time of a pass")]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2")]
        fn avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }

        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has the feature.
            return unsafe { avx2(work) };
        }
    }
    #[inline(never)]
    fn portable<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
    portable(work)
}
