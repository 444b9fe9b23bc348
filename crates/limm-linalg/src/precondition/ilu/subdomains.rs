//! Cutting a large matrix into overlapping subdomains, which threads can factorise and solve apart.
//!
//! The cut depends on the pattern alone. So the thread count changes no result.

use std::ops::Range;

use crate::SparseMatrix;
use crate::precondition::blocks::Layout;

/// The fewest unknowns of a subdomain, and the most subdomains.
const LEAST_SIZE: usize = 1 << 16;
const MOST: usize = 64;

/// The overlaps may add this share to the unknowns.
const MOST_OVERLAP: f64 = 0.07;

/// An overlap below this is that of a narrow band. There ILU(0) is nearly exact, and a cut would
/// cost many iterations.
const LEAST_OVERLAP: usize = 128;

/// Unknowns whose solution comes from one place.
pub struct Piece {
    pub unknowns: Range<usize>,
    pub subdomain: usize,
    /// The number of the first within the subdomain.
    pub start: usize,
}

/// A range of points, and every unknown that their rows hold.
pub struct Subdomain {
    /// Rising.
    pub unknowns: Vec<u32>,
    /// The same as ranges.
    pub ranges: Vec<Range<usize>>,
    pub matrix: SparseMatrix,
}

/// The subdomains and their pieces in the order of the unknowns, if the matrix is worth cutting.
pub fn cut(pattern: &SparseMatrix) -> Option<(Vec<Subdomain>, Vec<Piece>)> {
    let size = pattern.size();
    let most = (size / LEAST_SIZE).min(MOST).checked_ilog2().filter(|&most| most > 0)?;
    let layout = Layout::detect(pattern);
    let own = |k: usize, count: usize| {
        let points = k * layout.points / count..(k + 1) * layout.points / count;
        let field = move |s| layout.index(points.start, s)..layout.index(points.end, s);
        (0..if layout.is_interleaved() { 1 } else { layout.species }).map(field)
    };
    let mut is_held = vec![false; size];
    let mut held = |k: usize, count: usize| {
        let mut unknowns: Vec<u32> = own(k, count).flatten().map(|i| i as u32).collect();
        unknowns.iter().for_each(|&i| is_held[i as usize] = true);
        let columns = own(k, count).flatten().flat_map(|i| pattern.columns_of(i));
        unknowns.extend(columns.filter(|&&j| !std::mem::replace(&mut is_held[j as usize], true)));
        unknowns.iter().for_each(|&i| is_held[i as usize] = false);
        unknowns
    };
    // Each cut adds about as much as the first.
    let overlap = (held(0, 2).len() + held(1, 2).len()) - size;
    let is_cheap = |count: &usize| (overlap * (count - 1)) as f64 <= MOST_OVERLAP * size as f64;
    let count =
        (1..=most).rev().map(|k| 1 << k).find(is_cheap).filter(|_| overlap >= LEAST_OVERLAP)?;
    let all: Vec<_> = (0..count).map(|k| held(k, count)).collect();
    (all.iter().map(Vec::len).sum::<usize>() as f64 <= (1.0 + 2.0 * MOST_OVERLAP) * size as f64)
        .then_some(())?;
    let mut numbers = vec![u32::MAX; size];
    let subdomains: Vec<_> =
        all.into_iter().map(|held| Subdomain::new(pattern, held, &mut numbers)).collect();
    let mut pieces = Vec::new();
    for (subdomain, Subdomain { unknowns: held, .. }) in subdomains.iter().enumerate() {
        pieces.extend(own(subdomain, count).map(|unknowns| {
            let start = held.partition_point(|&i| (i as usize) < unknowns.start);
            Piece { unknowns, subdomain, start }
        }));
    }
    pieces.sort_by_key(|piece| piece.unknowns.start);
    Some((subdomains, pieces))
}

impl Subdomain {
    /// `numbers` holds `u32::MAX` before and after.
    fn new(pattern: &SparseMatrix, mut unknowns: Vec<u32>, numbers: &mut [u32]) -> Self {
        unknowns.sort();
        (0..).zip(&unknowns).for_each(|(own, &i)| numbers[i as usize] = own);
        let (mut starts, mut columns) = (vec![0], Vec::new());
        for &i in &unknowns {
            let own = pattern.columns_of(i as usize).iter().map(|&j| numbers[j as usize]);
            columns.extend(own.filter(|&own| own != u32::MAX));
            starts.push(columns.len());
        }
        unknowns.iter().for_each(|&i| numbers[i as usize] = u32::MAX);
        let runs = unknowns.chunk_by(|a, b| a + 1 == *b);
        let ranges = runs.map(|run| run[0] as usize..run[0] as usize + run.len()).collect();
        Self { matrix: SparseMatrix::from_unsorted_rows(&starts, &mut columns), unknowns, ranges }
    }

    /// Copies its entries from the whole matrix.
    pub fn load(&mut self, whole: &SparseMatrix) {
        for (own, &row) in self.unknowns.iter().enumerate() {
            let (span, values) = (self.matrix.row(own), &whole.values()[whole.row(row as usize)]);
            if span.len() == values.len() {
                self.matrix.values_mut()[span].copy_from_slice(values);
                continue;
            }
            for at in span {
                let column = self.unknowns[self.matrix.columns()[at] as usize];
                let source = whole.position(row as usize, column as usize);
                self.matrix.values_mut()[at] = source.map_or(0.0, |source| whole.values()[source]);
            }
        }
    }
}
