//! The graph of `A + A^T`, and breadth-first searches in it.

use crate::SparseMatrix;
use crate::rows::Rows;

/// The unknowns whose row or column is far fuller than the rest, in rising order.
pub fn dense_unknowns(pattern: &SparseMatrix) -> Vec<u32> {
    let n = pattern.size();
    let mut heights = vec![0u32; n];
    pattern.columns().iter().for_each(|&column| heights[column as usize] += 1);
    let limit = (4 * pattern.columns().len() / n.max(1)).max(n.isqrt().min(64));
    let dense = (0..n).filter(|&i| pattern.row(i).len().max(heights[i] as usize) > limit);
    dense.map(|i| i as u32).collect()
}

/// The unknowns of one connected part, by their distance from a root.
#[derive(Default)]
pub struct Levels {
    pub unknowns: Vec<u32>,
    /// Where each level ends in `unknowns`.
    pub ends: Vec<usize>,
}

pub struct Graph<'a> {
    pattern: &'a SparseMatrix,
    transpose: Rows<()>,
    symmetric: bool,
    /// The number of the latest search that reached each unknown.
    visits: Vec<u32>,
    searches: u32,
}

impl<'a> Graph<'a> {
    /// The graph without the `dense` unknowns.
    pub fn new(pattern: &'a SparseMatrix, dense: &[u32]) -> Self {
        let transpose =
            Rows::from_entries(pattern.size(), pattern.entries().map(|(i, j)| (j, i, ())));
        let mut visits = vec![0; pattern.size()];
        dense.iter().for_each(|&i| visits[i as usize] = u32::MAX);
        let symmetric = transpose.columns == pattern.columns();
        Self { pattern, transpose, symmetric, visits, searches: 0 }
    }

    /// Whether no search has reached this unknown, although one could.
    pub fn is_new(&self, unknown: usize) -> bool {
        self.visits[unknown] == 0
    }

    /// The rows that have an entry in a column.
    pub fn rows_of(&self, column: usize) -> &[u32] {
        self.transpose.columns_of(column)
    }

    pub fn search(&mut self, root: u32, levels: &mut Levels) {
        self.search_with(root, levels, |_| ());
    }

    /// The same, with the new neighbours of each unknown by their rising number of couplings.
    pub fn search_by_degree(&mut self, root: u32, levels: &mut Levels) {
        let pattern = self.pattern;
        self.search_with(root, levels, |new| new.sort_by_key(|&j| pattern.row(j as usize).len()));
    }

    fn search_with(
        &mut self,
        root: u32,
        Levels { unknowns, ends }: &mut Levels,
        arrange: impl Fn(&mut [u32]),
    ) {
        self.searches += 1;
        unknowns.clear();
        ends.clear();
        unknowns.push(root);
        self.visits[root as usize] = self.searches;
        let mut start = 0;
        while start < unknowns.len() {
            let end = unknowns.len();
            for k in start..end {
                let i = unknowns[k] as usize;
                let column = if self.symmetric { &[] } else { self.transpose.columns_of(i) };
                let first_new = unknowns.len();
                for neighbours in [self.pattern.columns_of(i), column] {
                    for &j in neighbours {
                        if self.visits[j as usize] < self.searches {
                            self.visits[j as usize] = self.searches;
                            unknowns.push(j);
                        }
                    }
                }
                arrange(&mut unknowns[first_new..]);
            }
            ends.push(end);
            start = end;
        }
    }
}
