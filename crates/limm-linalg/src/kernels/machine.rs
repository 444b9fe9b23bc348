//! What this processor and this process offer: vector instructions and threads.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

/// Shorter passes take about as long as waking a thread and moving their data to its cache.
pub(super) const PARALLEL_LENGTH: usize = 1 << 17;

/// How long a process waits, once, for the global pool to answer. A later answer still counts.
const PATIENCE: Duration = Duration::from_millis(200);

/// The threads that may share a pass. A pool that came through a fork counts as one: its workers
/// stay in the parent, and waiting for them would never end.
pub fn thread_count() -> usize {
    let count = rayon::current_num_threads();
    if count > 1 && has_workers(std::process::id()) { count } else { 1 }
}

/// Whether the workers of the current pool run in this process.
fn has_workers(process: u32) -> bool {
    thread_local!(static FIRST_PROCESS: u32 = std::process::id());
    match rayon::current_thread_index() {
        // A worker that forked unseen does no harm: it takes back the jobs that nobody steals.
        Some(_) => FIRST_PROCESS.with(|&first| first == process),
        None => global_pool_answers(process),
    }
}

/// The program may have started the pool and forked before it came here, so only asking can tell.
fn global_pool_answers(process: u32) -> bool {
    static ASKED_IN: AtomicU32 = AtomicU32::new(0);
    static ANSWERED_IN: AtomicU32 = AtomicU32::new(0);
    if ANSWERED_IN.load(Relaxed) == 0 && ASKED_IN.swap(process, Relaxed) != process {
        let (sender, receiver) = mpsc::channel();
        // Even posting a job can block, on a lock that a worker held during the fork.
        let asker = thread::Builder::new().spawn(move || {
            rayon::scope(|_| ANSWERED_IN.store(process, Relaxed));
            sender.send(())
        });
        if asker.is_ok() {
            _ = receiver.recv_timeout(PATIENCE);
        }
    }
    ANSWERED_IN.load(Relaxed) == process
}

/// Whether a pass over `length` numbers is worth sharing between rayon's threads.
#[inline]
pub fn worth_threads(length: usize) -> bool {
    length >= PARALLEL_LENGTH && thread_count() > 1
}

/// Runs two tasks, at once if a thread is free. Call it only where [`worth_threads`] holds.
#[inline]
pub fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let mut first = Some(first);
    let mut second = Some(second);
    let mut results = (None, None);
    let mut run_first = || results.0 = first.take().map(|task| task());
    let mut run_second = || results.1 = second.take().map(|task| task());
    join_erased(&mut run_first, &mut run_second);
    results.0.zip(results.1).expect("both tasks have run")
}

/// [`join`] if the tasks are worth threads, and else one after the other.
#[inline]
pub fn join_if<A: Send, B: Send>(
    is_worth_threads: bool,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if is_worth_threads { join(first, second) } else { (first(), second()) }
}

/// rayon's `join` is several kilobytes of code for each pair of closures, so all share this one.
#[inline(never)]
fn join_erased(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    rayon::join(first, second);
}

/// Runs `work` with the widest vector instructions of this processor.
///
/// Mark the closure and what it calls `#[inline(always)]`: only inlined code is widened.
#[inline(always)]
#[allow(unsafe_code, reason = "wide instructions halve the time of a pass")]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl") {
        // SAFETY: the processor has the features.
        return unsafe { avx512(work) };
    }
    in_lanes(work)
}

/// [`vectorized`] for work in `Lanes`, which wider registers do not help.
#[inline(always)]
#[allow(unsafe_code, reason = "wide instructions halve the time of a pass")]
pub(crate) fn in_lanes<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has the feature.
        return unsafe { avx2(work) };
    }
    portable(work)
}

/// Rust never fuses a product with a sum unasked, so the bits are those of the other two.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512vl")]
fn avx512<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[inline(never)]
fn portable<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::{Real, squares};

    fn assert_same_sums<T: Real>() {
        let values: Vec<_> = (0..300).map(|i| T::of(f64::from(i).sin())).collect();
        for length in 0..values.len() {
            let x = &values[..length];
            let sums = [
                vectorized(
                    #[inline(always)]
                    || squares(x, x),
                ),
                in_lanes(
                    #[inline(always)]
                    || squares(x, x),
                ),
                portable(
                    #[inline(always)]
                    || squares(x, x),
                ),
            ];
            let truth: f64 = x.iter().map(|x| x.widen().powi(4)).sum();
            assert!(sums == [sums[0]; 3] && (sums[0] - truth).abs() <= 20.0 * T::EPSILON * truth);
        }
    }

    #[test]
    fn every_instruction_set_gives_the_same_sums() {
        assert_same_sums::<f64>();
        assert_same_sums::<f32>();
    }
}
