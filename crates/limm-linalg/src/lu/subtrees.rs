//! The subtrees of the multifrontal LU that threads factorise side by side.

use super::fronts::{Front, Fronts};
use super::panels::Extent;
use crate::kernels::{thread_count, worth_threads};

/// The subtrees that each thread should get, so that their sizes even out.
const FOR_EACH_THREAD: f64 = 4.0;

/// Threads are used from this many times the work of the shortest pass that gets them, since the
/// solves must then fetch the factors from other caches.
const LEAST_PASSES: f64 = 16.0;

/// A subtree with less than this share of the largest allowed is left to the serial part.
const LEAST_SHARE: f64 = 0.02;

/// How far a factorisation has come, in each of the lists that it runs through.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub fronts: usize,
    pub pivots: usize,
    pub children: usize,
    pub panels: Extent,
}

impl Progress {
    pub fn after(self, front: Front) -> Self {
        let (own, Extent { triangles, vectors }) = (front.block().extent(), self.panels);
        Self {
            fronts: self.fronts + 1,
            pivots: self.pivots + front.pivots as usize,
            children: self.children + front.children as usize,
            panels: Extent { triangles: triangles + own.triangles, vectors: vectors + own.vectors },
        }
    }

    /// The room in the panels since `earlier`.
    pub fn panels_since(self, earlier: Self) -> Extent {
        let (late, early) = (self.panels, earlier.panels);
        Extent {
            triangles: late.triangles - early.triangles,
            vectors: late.vectors - early.vectors,
        }
    }
}

/// About as long as a pass over this many numbers.
fn work(front: &Front) -> f64 {
    (front.size() as f64).powi(2) * (2.0 + 0.1 * f64::from(front.pivots))
}

/// Where each subtree starts and ends. There are none unless threads pay.
pub fn choose(fronts: &Fronts) -> Vec<[Progress; 2]> {
    let total: f64 = fronts.list.iter().map(work).sum();
    if !worth_threads((total / LEAST_PASSES) as usize) {
        return Vec::new();
    }
    let most = total / (FOR_EACH_THREAD * thread_count() as f64);
    // The start and the work of each subtree that still waits for its parent.
    let (mut waiting, mut at) = (Vec::<(Progress, f64)>::new(), Progress::default());
    let mut chosen = Vec::<[Progress; 2]>::new();
    for front in &fronts.list {
        let children = waiting.drain(waiting.len() - front.children as usize..).rev();
        let (start, sum) =
            children.fold((at, work(front)), |(_, sum), child| (child.0, sum + child.1));
        at = at.after(*front);
        waiting.push((start, sum));
        if (LEAST_SHARE * most..=most).contains(&sum) {
            chosen.truncate(chosen.partition_point(|[first, _]| first.fronts < start.fronts));
            chosen.push([start, at]);
        }
    }
    chosen
}
