//! Finding a narrow band in a pattern, which may close into a ring and may have a dense border.

use crate::SparseMatrix;

/// An order of the unknowns in which all entries lie near the diagonal or in the border.
pub struct Band {
    /// The unknowns outside the border.
    pub order: Vec<u32>,
    pub border: Vec<u32>,
    /// The most by which the positions of two coupled unknowns differ.
    pub width: usize,
    /// Whether the last position counts as next to the first.
    pub periodic: bool,
}

impl Band {
    /// The band in the matrix's own order.
    pub fn natural(pattern: &SparseMatrix, border: &[u32]) -> Self {
        let order = (0..pattern.size() as u32).filter(|i| !border.contains(i));
        Self::new(pattern, order.collect(), border)
    }

    pub fn new(pattern: &SparseMatrix, order: Vec<u32>, border: &[u32]) -> Self {
        let mut positions = vec![u32::MAX; pattern.size()];
        order.iter().enumerate().for_each(|(k, &i)| positions[i as usize] = k as u32);
        let (mut straight, mut around) = (1, 1);
        for (k, &row) in order.iter().enumerate() {
            for &column in pattern.columns_of(row as usize) {
                let position = positions[column as usize];
                if position != u32::MAX {
                    let distance = k.abs_diff(position as usize);
                    straight = straight.max(distance);
                    around = around.max(distance.min(order.len() - distance));
                }
            }
        }
        Self { order, border: border.to_vec(), width: around, periodic: around < straight }
    }
}
