//! Work that is shared between threads where that pays, with results that do not depend on it.

use crate::kernels::{in_lanes, join_if, worth_threads};

/// The items that are visited at a time. A few vectors of them fit the first cache.
const SHARE: usize = 512;

/// A thread takes at least this share of the work that is worth threads at all.
const FINEST_SPLIT: usize = 8;

/// Runs two tasks, at once if together they take as long as a pass over `work` numbers.
pub fn both<A: Send, B: Send>(
    work: usize,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    join_if(worth_threads(work), first, second)
}

/// Runs a few long tasks, which together take as long as a pass over `work` numbers. The error is
/// that of the first which fails.
pub fn try_each<T: Send, E: Send>(
    tasks: &mut [T],
    work: usize,
    run: &(impl Fn(&mut T) -> Result<(), E> + Sync),
) -> Result<(), E> {
    if tasks.len() <= 1 {
        return tasks.iter_mut().try_for_each(run);
    }
    let (early, late) = tasks.split_at_mut(tasks.len() / 2);
    let (early, late) = both(work, || try_each(early, work, run), || try_each(late, work, run));
    early.and(late)
}

/// Calls `visit` with each share of `items` and the index of its first, and merges the results in a
/// fixed tree. An item takes as long as a pass over `work` numbers.
#[inline(always)]
pub fn fold_shares<T: Send, R: Send>(
    items: &mut [T],
    work: usize,
    visit: impl Fn(usize, &mut [T]) -> R + Sync,
    merge: impl Fn(R, R) -> R + Sync,
) -> R {
    let work = if worth_threads(work * items.len()) { work } else { 0 };
    descend((items, 0), work, &(visit, merge))
}

/// The closures of [`fold_shares`] behind a pointer, so that [`descend`] is not compiled anew for
/// each pair.
trait Fold<T, R>: Sync {
    fn visit(&self, first: usize, share: &mut [T]) -> R;
    fn merge(&self, front: R, back: R) -> R;
}

impl<T, R, V, M> Fold<T, R> for (V, M)
where
    V: Fn(usize, &mut [T]) -> R + Sync,
    M: Fn(R, R) -> R + Sync,
{
    fn visit(&self, first: usize, share: &mut [T]) -> R {
        in_lanes(
            #[inline(always)]
            || self.0(first, share),
        )
    }

    fn merge(&self, front: R, back: R) -> R {
        self.1(front, back)
    }
}

fn descend<T: Send, R: Send>(
    (items, first): (&mut [T], usize),
    work: usize,
    fold: &dyn Fold<T, R>,
) -> R {
    if items.len() <= SHARE {
        return fold.visit(first, items);
    }
    let whole = work * items.len();
    let half = items.len().div_ceil(2 * SHARE) * SHARE;
    let (front, back) = items.split_at_mut(half);
    let (front, back) = both(
        FINEST_SPLIT * whole,
        || descend((front, first), work, fold),
        || descend((back, first + half), work, fold),
    );
    fold.merge(front, back)
}

/// [`fold_shares`] without a result.
#[inline(always)]
pub fn for_shares<T: Send>(items: &mut [T], work: usize, visit: impl Fn(usize, &mut [T]) + Sync) {
    fold_shares(items, work, visit, |(), ()| ());
}

/// Sets each item to `value` of its index.
#[inline(always)]
pub fn fill_shared<T: Send>(items: &mut [T], work: usize, value: impl Fn(usize) -> T + Sync) {
    for_shares(
        items,
        work,
        #[inline(always)]
        |first, share| {
            for (k, item) in share.iter_mut().enumerate() {
                *item = value(first + k);
            }
        },
    );
}

/// [`fold_shares`] over the indices `0..count`.
#[inline(always)]
pub fn fold_range<R: Send>(
    count: usize,
    work: usize,
    visit: impl Fn(std::ops::Range<usize>) -> R + Sync,
    merge: impl Fn(R, R) -> R + Sync,
) -> R {
    fold_shares(
        &mut vec![(); count],
        work,
        #[inline(always)]
        |first, share| visit(first..first + share.len()),
        merge,
    )
}
