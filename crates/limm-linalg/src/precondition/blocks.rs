//! The small blocks that couple the species at one grid point.

use crate::SparseMatrix;
use crate::lu::{choose_pivot, invert_pivot, subtract};
use crate::matrix::{largest_magnitude, scale_of};

/// Larger blocks would cost more to apply than dozens of matrix products.
pub const MOST_SPECIES: usize = 256;

/// How many species there are at each grid point, and in which order a state holds them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Species {
    /// All species of the first point, then all of the second, and so on.
    Interleaved(usize),
    /// The first species at all points, then the second, and so on. Across ranks, those are the
    /// points of one rank.
    Consecutive(usize),
}

impl Species {
    /// The number at each point.
    pub fn count(self) -> usize {
        let (Self::Interleaved(count) | Self::Consecutive(count)) = self;
        count
    }
}

/// How the unknowns are arranged by grid point and species.
#[derive(Clone, Copy)]
pub struct Layout {
    pub points: usize,
    pub species: usize,
    order: Order,
}

#[derive(Clone, Copy)]
enum Order {
    Interleaved,
    SpeciesMajor,
}

impl Layout {
    pub fn scalar(size: usize) -> Self {
        Self { points: size, species: 1, order: Order::Interleaved }
    }

    /// The scalar layout, unless the species divide `size`.
    #[cfg(feature = "hypre")]
    pub fn declared(size: usize, species: Species) -> Self {
        let (species, order) = match species {
            Species::Interleaved(count) => (count, Order::Interleaved),
            Species::Consecutive(count) => (count, Order::SpeciesMajor),
        };
        match size.checked_rem(species) {
            Some(0) => Self { points: size / species, species, order },
            _ => Self::scalar(size),
        }
    }

    /// The layout with the fewest species that explains the pattern, or else the scalar one.
    pub fn detect(pattern: &SparseMatrix) -> Self {
        let size = pattern.size();
        (2..=MOST_SPECIES.min(size))
            .filter(|&species| size.is_multiple_of(species))
            .flat_map(|species| {
                let layout = |order| Self { points: size / species, species, order };
                [Order::Interleaved, Order::SpeciesMajor].map(layout)
            })
            .find(|layout| {
                layout.couples_only_at_points(pattern) || layout.has_full_blocks(pattern)
            })
            .unwrap_or(Self::scalar(size))
    }

    /// The unknown that holds a species at a point.
    #[inline(always)]
    pub fn index(self, point: usize, species: usize) -> usize {
        match self.order {
            Order::Interleaved => point * self.species + species,
            Order::SpeciesMajor => species * self.points + point,
        }
    }

    pub fn is_interleaved(self) -> bool {
        matches!(self.order, Order::Interleaved)
    }

    /// The diagonals that hold the blocks, in any few rows.
    pub fn diagonals(self) -> usize {
        match self.order {
            Order::Interleaved => 2 * self.species - 1,
            Order::SpeciesMajor => self.species,
        }
    }

    /// The point and species of an unknown.
    pub fn locate(self, index: usize) -> (usize, usize) {
        let divide = |by: usize| (index as u32 / by as u32, index as u32 % by as u32);
        let (point, species) = match self.order {
            Order::Interleaved => divide(self.species),
            Order::SpeciesMajor => (divide(self.points).1, divide(self.points).0),
        };
        (point as usize, species as usize)
    }

    fn couples_only_at_points(self, pattern: &SparseMatrix) -> bool {
        let mut offsets = vec![false; 2 * self.species];
        // A wrong layout is soonest seen where it has one species end and the next begin.
        let start = self.points.saturating_sub(1);
        for row in (start..pattern.size()).chain(0..start) {
            let (p, s) = self.locate(row);
            for (q, t) in pattern.columns_of(row).iter().map(|&j| self.locate(j as usize)) {
                if s != t {
                    if p != q {
                        return false;
                    }
                    offsets[self.species + s - t] = true;
                }
            }
        }
        // The lines of a scalar grid get this far too, but they couple at very few offsets.
        2 * offsets.iter().filter(|&&used| used).count() >= self.species
    }

    /// Whether the species of each point all depend on the same unknowns, as with cross-diffusion.
    fn has_full_blocks(self, pattern: &SparseMatrix) -> bool {
        let columns = |p, s| &pattern.columns()[pattern.row(self.index(p, s))];
        (0..self.points).all(|p| (1..self.species).all(|s| columns(p, s) == columns(p, 0)))
    }
}

/// Writes the inverse of an `n` by `n` block and spoils the block. `None` if it is singular.
#[inline(always)]
pub fn invert(n: usize, block: &mut [f64], inverse: &mut [f64]) -> Option<()> {
    match *block {
        [a] => inverse[0] = invert_pivot(a, 0).ok()?,
        [a, b, c, d] if (a * d - b * c).is_normal() => {
            let scale = 1.0 / (a * d - b * c);
            inverse.copy_from_slice(&[d * scale, -b * scale, -c * scale, a * scale]);
        }
        _ => gauss_jordan(n, block, inverse)?,
    }
    largest_magnitude(inverse).is_finite().then_some(())
}

#[inline(always)]
fn gauss_jordan(n: usize, block: &mut [f64], inverse: &mut [f64]) -> Option<()> {
    inverse.fill(0.0);
    for (i, row) in block.chunks_exact_mut(n).enumerate() {
        let scale = scale_of(row, i).ok()?;
        row.iter_mut().for_each(|entry| *entry *= scale);
        inverse[i * n + i] = scale;
    }
    for k in 0..n {
        let best = k + choose_pivot((k..n).map(|i| block[i * n + k]));
        let scale = invert_pivot(block[best * n + k], k).ok()?;
        for side in [&mut *block, &mut *inverse] {
            if best != k {
                (0..n).for_each(|j| side.swap(k * n + j, best * n + j));
            }
            side[k * n..][..n].iter_mut().for_each(|entry| *entry *= scale);
        }
        for i in 0..n {
            let factor = block[i * n + k];
            if i != k && factor != 0.0 {
                // Left of the pivot the block's row is zero already.
                for (side, from) in [(&mut *block, k - k % 4), (&mut *inverse, 0)] {
                    let rows = [i * n + from..(i + 1) * n, k * n + from..(k + 1) * n];
                    let [row, pivot_row] = side.get_disjoint_mut(rows).ok()?;
                    subtract(row, factor, pivot_row);
                }
            }
        }
    }
    Some(())
}
