//! The analysis behind the multifrontal LU: which dense fronts there are, and what goes where.

use std::array::from_fn;
use std::ops::Range;

use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams};

use super::panels::Block;
use crate::SparseMatrix;
use crate::rows::Rows;

/// Fronts of up to so many pivots may be merged at this share of stored zeros. It is less than
/// faer's default, because every solve reads the zeros too.
const MERGING: &[(usize, f64)] = &[(4, 0.3), (16, 0.1), (usize::MAX, 0.02)];

/// A dense submatrix whose first unknowns are eliminated together. Unknowns are numbered in the
/// order of elimination.
#[derive(Clone, Copy)]
pub struct Front {
    /// The first pivot; the others follow it.
    pub first: u32,
    pub pivots: u32,
    /// The number of its other unknowns, which it leaves to its parent.
    pub rest: u32,
    /// How many of the fronts that still wait for a parent are its children.
    pub children: u32,
    /// Where its other unknowns start in [`Fronts::unknowns`].
    start: usize,
}

impl Front {
    #[inline(always)]
    pub fn size(self) -> usize {
        (self.pivots + self.rest) as usize
    }

    #[inline(always)]
    pub fn block(self) -> Block {
        Block { size: self.size(), pivots: self.pivots as usize }
    }

    /// Where its other unknowns lie in [`Fronts::unknowns`].
    #[inline(always)]
    pub fn span(self) -> Range<usize> {
        self.start..self.start + (self.rest as usize).div_ceil(4)
    }

    /// The vectors in the block that it leaves to its parent.
    #[inline(always)]
    pub fn leftover(self) -> usize {
        self.rest as usize * self.span().len()
    }
}

/// The fronts of `A + A^T` under a minimum-degree ordering, each subtree in one run.
#[derive(Default)]
pub struct Fronts {
    pub list: Vec<Front>,
    /// The unknowns of each front that are no pivots, filled up with four beyond the last unknown.
    pub unknowns: Vec<[u32; 4]>,
    /// The row and column of the matrix that each unknown stands for.
    pub order: Vec<u32>,
}

/// How each front is summed from the matrix and from its children.
pub struct Assembly {
    /// Beside [`Fronts::unknowns`]: the position of each in the parent front, rising.
    pub in_parent: Vec<[u32; 4]>,
    /// The children of all fronts in turn, the latest first.
    pub children: Vec<Front>,
    /// For each front, the row in it and the index of each of its matrix entries.
    pub entries: Rows<usize>,
    /// Beside `entries`: the column in the front.
    pub entry_columns: Vec<u32>,
}

impl Fronts {
    /// `None` if memory runs out.
    pub fn new(pattern: &SparseMatrix) -> Option<Self> {
        let n = pattern.size();
        let folded =
            SparseMatrix::zeros(n, pattern.entries().map(|(i, j)| (i.max(j), i.min(j)))).ok()?;
        let starts: Vec<_> = [0].into_iter().chain((0..n).map(|i| folded.row(i).end)).collect();
        let rows: Vec<_> = folded.columns().iter().map(|&i| i as usize).collect();
        let upper = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, &rows);
        let params = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            supernodal_params: SymbolicSupernodalParams { relax: Some(MERGING) },
            ..Default::default()
        };
        let symbolic =
            factorize_symbolic_cholesky(upper, Side::Upper, SymmetricOrdering::Amd, params).ok()?;
        let mut fronts = Self::default();
        let SymbolicCholeskyRaw::Supernodal(tree) = symbolic.raw() else {
            // faer finds no supernodes where there is nothing to eliminate.
            (0..n).for_each(|i| fronts.push(i..i + 1, &[], 0));
            fronts.order = (0..n as u32).collect();
            return (rows.len() == n).then_some(fronts);
        };
        fronts.order = symbolic.perm()?.arrays().0.iter().map(|&i| i as u32).collect();
        let count = tree.n_supernodes();
        let pivots = |node: usize| tree.supernode_begin()[node]..tree.supernode_end()[node];
        let mut owners = vec![0; n];
        (0..count).for_each(|node| owners[pivots(node)].fill(node));
        // One more node, at `count`, is the parent of all roots.
        let parent = |node| tree.supernode(node).pattern().first().map_or(count, |&i| owners[i]);
        let children =
            Rows::from_entries(count + 1, (0..count).map(|node| (parent(node), node, ())));
        let (mut top_down, mut waiting) = (Vec::new(), children.columns_of(count).to_vec());
        while let Some(node) = waiting.pop() {
            top_down.push(node as usize);
            waiting.extend(children.columns_of(node as usize));
        }
        for &node in top_down.iter().rev() {
            fronts.push(pivots(node), tree.supernode(node).pattern(), children.span(node).len());
        }
        Some(fronts)
    }

    fn push(&mut self, pivots: Range<usize>, rest: &[usize], children: usize) {
        self.list.push(Front {
            first: pivots.start as u32,
            pivots: pivots.len() as u32,
            rest: rest.len() as u32,
            children: children as u32,
            start: self.unknowns.len(),
        });
        let n = self.order.len();
        let padded = |part: &[usize]| from_fn(|k| part.get(k).map_or(n + k, |&i| i) as u32);
        self.unknowns.extend(rest.chunks(4).map(padded));
    }

    /// The unknowns of a front that are no pivots.
    #[inline(always)]
    pub fn rest(&self, front: Front) -> &[u32] {
        &self.unknowns[front.span()].as_flattened()[..front.rest as usize]
    }

    pub fn assembly(&self, pattern: &SparseMatrix) -> Assembly {
        let n = pattern.size();
        let (mut rank, mut owner, mut local) = (vec![0; n], vec![0; n], vec![0; n]);
        self.order.iter().enumerate().for_each(|(k, &row)| rank[row as usize] = k);
        for (index, front) in self.list.iter().enumerate() {
            owner[front.first as usize..][..front.pivots as usize].fill(index);
        }
        let owned = (0..n).flat_map(|row| pattern.row(row).map(move |entry| (row, entry)));
        let column = |entry: usize| rank[pattern.columns()[entry] as usize];
        let owned = owned.map(|(i, entry)| (owner[rank[i].min(column(entry))], rank[i], entry));
        let mut entries = Rows::from_entries(self.list.len(), owned);
        let mut entry_columns = Vec::with_capacity(entries.values.len());
        let mut in_parent = vec![[0; 4]; self.unknowns.len()];
        let (mut waiting, mut children) = (Vec::<Front>::new(), Vec::new());
        for (index, &front) in self.list.iter().enumerate() {
            let unknowns =
                (front.first..front.first + front.pivots).chain(self.rest(front).iter().copied());
            unknowns.enumerate().for_each(|(k, unknown)| local[unknown as usize] = k as u32);
            for k in entries.span(index) {
                entries.columns[k] = local[entries.columns[k] as usize];
                entry_columns.push(local[column(entries.values[k])]);
            }
            for child in waiting.drain(waiting.len() - front.children as usize..).rev() {
                let mut position = 0;
                for (k, place) in in_parent[child.span()].as_flattened_mut().iter_mut().enumerate()
                {
                    // The filling holds zeros, which may be added anywhere.
                    position = self.rest(child).get(k).map_or(position + 1, |&i| local[i as usize]);
                    *place = position;
                }
                children.push(child);
            }
            waiting.push(front);
        }
        Assembly { in_parent, children, entries, entry_columns }
    }
}
