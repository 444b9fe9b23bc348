//! Loops over points that do not depend on each other, shared between threads where that pays.

use std::ops::Range;

use rayon::prelude::*;

use crate::kernels::{in_lanes, worth_threads};
use crate::rows::Rows;

/// A point takes about as long as a pass over this many times its numbers.
const WORK: usize = 4;

/// The points that a thread takes at a time.
const SHARE: usize = 2048;

fn worth_sharing<T>(values: &[T]) -> bool {
    worth_threads(WORK * size_of_val(values) / size_of::<f64>())
}

/// Calls `visit` with each of `values` and its index, counted from `first`.
#[inline(always)]
pub fn share_out<T: Send>(values: &mut [T], first: usize, visit: impl Fn(usize, &mut T) + Sync) {
    let visit_all = |first: usize, values: &mut [T]| {
        in_lanes(
            #[inline(always)]
            || {
                for (k, value) in values.iter_mut().enumerate() {
                    visit(first + k, value);
                }
            },
        );
    };
    if worth_sharing(values) {
        let shares = values.par_chunks_mut(SHARE).enumerate();
        shares.for_each(|(k, share)| visit_all(first + k * SHARE, share));
    } else {
        visit_all(first, values);
    }
}

/// A rule that renews one point of a vector from the others.
pub trait Relaxation<T>: Sync {
    const BACKWARD: bool;

    fn relax(&self, point: usize, own: T, other: impl Fn(usize) -> T) -> T;
}

/// Relaxes each point in turn. Within each of `runs`, no point may read another, so that threads
/// can share it without changing the result.
pub fn relax_all<T: Copy + Send + Sync, R: Relaxation<T>>(
    rule: R,
    x: &mut [T],
    runs: &[Range<usize>],
) {
    let mut left = 0..x.len();
    for k in 0..runs.len() {
        let run = runs[if R::BACKWARD { runs.len() - 1 - k } else { k }].clone();
        if !worth_sharing(&x[run.clone()]) {
            continue;
        }
        let (front, back) = (left.start..run.start, run.end..left.end);
        let passed;
        (passed, left) = if R::BACKWARD { (back, front) } else { (front, back) };
        relax_in_turn(&rule, x, passed);
        let (rest, after) = x.split_at_mut(run.end);
        let (before, own) = rest.split_at_mut(run.start);
        let other = |j: usize| if j < before.len() { before[j] } else { after[j - run.end] };
        share_out(
            own,
            run.start,
            #[inline(always)]
            |point, own| *own = rule.relax(point, *own, other),
        );
    }
    relax_in_turn(&rule, x, left);
}

fn relax_in_turn<T: Copy, R: Relaxation<T>>(rule: &R, x: &mut [T], points: Range<usize>) {
    in_lanes(
        #[inline(always)]
        move || {
            for k in 0..points.len() {
                let point = if R::BACKWARD { points.end - 1 - k } else { points.start + k };
                x[point] = rule.relax(point, x[point], |j| x[j]);
            }
        },
    );
}

/// The long runs of points in which none is a neighbour of another, and where the last run starts,
/// however short.
pub fn independent_runs(neighbours: &Rows<()>) -> (Vec<Range<usize>>, usize) {
    let n = neighbours.count();
    // The first later point that each is coupled to, either way.
    let mut next = vec![n; n];
    for i in 0..n {
        neighbours.row(i).for_each(|(j, ())| next[i.min(j)] = next[i.min(j)].min(i.max(j)));
    }
    let (mut runs, mut end, mut last) = (Vec::new(), n, None);
    for start in (0..=n).rev() {
        if start == 0 || next[start - 1] < end {
            last.get_or_insert(start);
            runs.extend((end - start > SHARE).then_some(start..end));
            end = start;
        }
    }
    runs.reverse();
    (runs, last.unwrap_or(0))
}
