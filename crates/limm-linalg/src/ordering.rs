//! A numbering of the unknowns in which neighbours are close together.

use crate::SparseMatrix;
use crate::lu::{Graph, Levels, dense_unknowns};

/// A pattern is that of a grid if this share of its couplings go on along their diagonal.
const REGULAR: f64 = 0.5;

/// The rows from which that is judged.
const SAMPLED_ROWS: usize = 256;

/// A new order must bring coupled unknowns this many times closer.
const GAIN: f64 = 2.0;

/// The unknowns in Cuthill and McKee's order, unless their own is about as good for an incomplete
/// factorisation and for the cache. Those that are coupled to very many come last.
pub fn better_order(pattern: &SparseMatrix) -> Option<Vec<u32>> {
    if is_regular(pattern) {
        return None;
    }
    let size = pattern.size();
    let hubs = dense_unknowns(pattern);
    let mut graph = Graph::new(pattern, &hubs);
    let mut levels = Levels::default();
    let mut order = Vec::with_capacity(size);
    let degree = |&unknown: &u32| pattern.row(unknown as usize).len();
    for root in 0..size {
        if graph.is_new(root) {
            graph.search(root as u32, &mut levels);
            let last_level = levels.ends.iter().rev().nth(1).map_or(0, |&end| end);
            let corner = levels.unknowns[last_level..].iter().copied().min_by_key(degree)?;
            graph.search_by_degree(corner, &mut levels);
            order.extend(&levels.unknowns);
        }
    }
    order.extend(hubs);
    let mut places = vec![0; size];
    order.iter().enumerate().for_each(|(place, &unknown)| places[unknown as usize] = place);
    (GAIN * spread(pattern, |i| places[i]) < spread(pattern, |i| i)).then_some(order)
}

fn is_regular(pattern: &SparseMatrix) -> bool {
    let last = pattern.size().saturating_sub(1);
    let mut couplings = 0.0;
    let mut continued = 0.0;
    for row in (0..last).step_by(last / SAMPLED_ROWS + 1) {
        // Interleaved species of different kinds repeat their entries only a few rows on.
        let goes_on = |j: usize| (1..=4).any(|k| pattern.position(row + k, j + k).is_some());
        for column in pattern.columns_of(row).iter().map(|&j| j as usize).filter(|&j| j != row) {
            couplings += 1.0;
            continued += if goes_on(column) { 1.0 } else { 0.0 };
        }
    }
    continued >= REGULAR * couplings
}

/// The sum of the distances of coupled unknowns, if each has this place.
fn spread(pattern: &SparseMatrix, place: impl Fn(usize) -> usize) -> f64 {
    pattern.entries().map(|(i, j)| place(i).abs_diff(place(j)) as f64).sum()
}
