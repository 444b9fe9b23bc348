//! The analysis behind the multifrontal LU: which dense fronts there are, and what goes where.

use std::ops::Range;

use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams};

use crate::SparseMatrix;

/// Fronts of up to so many pivots may be merged at this share of stored zeros. It is less than
/// faer's default, because every solve reads the zeros too.
const MERGING: &[(usize, f64)] = &[(4, 0.3), (16, 0.1), (usize::MAX, 0.02)];

/// A dense submatrix whose first unknowns are eliminated together.
pub struct Front {
    pub pivots: usize,
    /// Where its unknowns lie in [`Fronts::unknowns`].
    pub span: Range<usize>,
    pub children: Vec<usize>,
}

impl Front {
    /// The size of the block that it leaves to its parent.
    pub fn rest(&self) -> usize {
        self.span.len() - self.pivots
    }

    /// The entries of its rows of U. Its columns of L lack the diagonal.
    pub fn upper_entries(&self) -> usize {
        self.pivots * self.rest() + self.pivots * (self.pivots + 1) / 2
    }
}

/// The fronts of `A + A^T` under a minimum-degree ordering, each subtree in one run.
pub struct Fronts {
    pub list: Vec<Front>,
    /// The unknowns of each front, numbered in the order of elimination.
    pub unknowns: Vec<u32>,
    /// The row and column of the matrix that each such number stands for.
    pub order: Vec<u32>,
}

/// How each front is summed from the matrix and from its children.
pub struct Assembly {
    /// Beside [`Fronts::unknowns`]: the position of each that is no pivot in the parent front.
    pub in_parent: Vec<u32>,
    /// For each front, the index of each of its matrix entries and the place that it takes.
    pub entries: Vec<Vec<(usize, usize)>>,
    /// The most numbers that wait for a parent at one time.
    pub stack_length: usize,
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
        let SymbolicCholeskyRaw::Supernodal(tree) = symbolic.raw() else {
            // faer finds no supernodes where there is nothing to eliminate.
            let list = (0..n).map(|i| Front { pivots: 1, span: i..i + 1, children: Vec::new() });
            let order: Vec<_> = (0..n as u32).collect();
            let diagonal = Self { list: list.collect(), unknowns: order.clone(), order };
            return (rows.len() == n).then_some(diagonal);
        };
        let count = tree.n_supernodes();
        let ends = tree.supernode_end();
        // One more node, at `count`, is the parent of all roots.
        let mut children = vec![Vec::new(); count + 1];
        for node in 0..count {
            let next = tree.supernode(node).pattern().first();
            children[next.map_or(count, |i| ends.partition_point(|end| end <= i))].push(node);
        }
        let (mut top_down, mut waiting) = (Vec::new(), children[count].clone());
        while let Some(node) = waiting.pop() {
            top_down.push(node);
            waiting.extend(&children[node]);
        }
        let (mut list, mut unknowns, mut renumbered) = (Vec::new(), Vec::new(), vec![0; count]);
        for &node in top_down.iter().rev() {
            let (start, pivots) = (unknowns.len(), tree.supernode_begin()[node]..ends[node]);
            let rest = tree.supernode(node).pattern().iter().copied();
            unknowns.extend(pivots.clone().chain(rest).map(|i| i as u32));
            renumbered[node] = list.len();
            let children = children[node].iter().map(|&child| renumbered[child]).collect();
            list.push(Front { pivots: pivots.len(), span: start..unknowns.len(), children });
        }
        let order = symbolic.perm()?.arrays().0.iter().map(|&i| i as u32).collect();
        Some(Self { list, unknowns, order })
    }

    pub fn assembly(&self, pattern: &SparseMatrix) -> Assembly {
        let n = pattern.size();
        let (mut rank, mut owner, mut local) = (vec![0; n], vec![0; n], vec![0; n]);
        self.order.iter().enumerate().for_each(|(k, &row)| rank[row as usize] = k);
        for (index, front) in self.list.iter().enumerate() {
            owner[self.unknowns[front.span.start] as usize..][..front.pivots].fill(index);
        }
        let mut owned = vec![Vec::new(); self.list.len()];
        for (entry, (row, column)) in pattern.entries().enumerate() {
            owned[owner[rank[row].min(rank[column])]].push((entry, rank[row], rank[column]));
        }
        let (mut in_parent, mut entries) = (vec![0; self.unknowns.len()], Vec::new());
        let (mut waiting, mut stack_length) = (0, 0);
        for (front, owned) in self.list.iter().zip(owned) {
            for (position, &unknown) in self.unknowns[front.span.clone()].iter().enumerate() {
                local[unknown as usize] = position;
            }
            let place =
                |(entry, i, j): (_, usize, usize)| (entry, local[j] * front.span.len() + local[i]);
            entries.push(owned.into_iter().map(place).collect());
            for child in front.children.iter().map(|&child| &self.list[child]) {
                for k in child.span.clone().skip(child.pivots) {
                    in_parent[k] = local[self.unknowns[k] as usize] as u32;
                }
                waiting -= child.rest().pow(2);
            }
            waiting += front.rest().pow(2);
            stack_length = stack_length.max(waiting);
        }
        Assembly { in_parent, entries, stack_length }
    }
}
