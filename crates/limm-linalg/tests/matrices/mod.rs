//! Matrices `I - gamma J` of reaction and diffusion, and measures of a solution.

use limm_linalg::{Factorization, SparseMatrix};

pub fn assemble(size: usize, entries: &[(usize, usize, f64)]) -> SparseMatrix {
    let mut matrix = SparseMatrix::zeros(size, entries.iter().map(|e| (e.0, e.1))).unwrap();
    for &(row, column, value) in entries {
        let position = matrix.position(row, column).unwrap();
        matrix.values_mut()[position] += value;
    }
    matrix
}

/// A copy in which `change` has replaced each entry, given its row, column and value.
pub fn changed(matrix: &SparseMatrix, change: impl Fn(usize, usize, f64) -> f64) -> SparseMatrix {
    let mut copy = matrix.clone();
    for ((i, j), value) in matrix.entries().zip(copy.values_mut()) {
        *value = change(i, j, *value);
    }
    copy
}

#[derive(Clone, Copy, Debug)]
pub enum Boundary {
    Periodic,
    Fixed,
    Mirror,
}

#[derive(Clone, Copy, Debug)]
pub enum Order {
    Interleaved,
    SpeciesMajor,
}

#[derive(Clone, Copy, Debug)]
pub struct Grid {
    pub side: usize,
    pub dimensions: u32,
    pub species: usize,
    pub boundary: Boundary,
    pub order: Order,
    /// The rate at which the species turn into each other, against the spectral radius of diffusion.
    pub reaction: f64,
    /// The ratio between the units of one species and the next.
    pub units: f64,
}

pub const PLANE: Grid = Grid {
    side: 32,
    dimensions: 2,
    species: 2,
    boundary: Boundary::Periodic,
    order: Order::SpeciesMajor,
    reaction: 1e-4,
    units: 1.0,
};

impl Grid {
    /// `stiffness` is `gamma` times the spectral radius of diffusion.
    pub fn matrix(self, stiffness: f64) -> SparseMatrix {
        let (n, points) = (self.side, self.side.pow(self.dimensions));
        let index = |point, s| match self.order {
            Order::Interleaved => point * self.species + s,
            Order::SpeciesMajor => s * points + point,
        };
        let mut entries = Vec::new();
        for (point, s) in (0..points).flat_map(|p| (0..self.species).map(move |s| (p, s))) {
            let (row, pull) =
                (index(point, s), stiffness / (4 * self.dimensions as usize * (s + 1)) as f64);
            entries.push((row, row, 1.0 + 2.0 * self.dimensions as f64 * pull));
            for stride in (0..self.dimensions).map(|axis| n.pow(axis)) {
                let at = point / stride % n;
                for (to, back) in [(at + 1, at.wrapping_sub(1)), (at.wrapping_sub(1), at + 1)] {
                    let to = match self.boundary {
                        _ if to < n => to,
                        Boundary::Periodic => n - 1 - at,
                        Boundary::Mirror => back,
                        Boundary::Fixed => continue,
                    };
                    entries.push((row, index(point - at * stride + to * stride, s), -pull));
                }
            }
            for t in (0..self.species).filter(|&t| t != s) {
                let rate =
                    stiffness * self.reaction * (1.1 + (0.01 * point as f64 + t as f64).sin());
                entries.push((row, row, rate));
                entries.push((index(point, t), row, -rate * self.units.powi(t as i32 - s as i32)));
            }
        }
        assemble(points * self.species, &entries)
    }
}

/// A vector with a smooth and a rough part.
pub fn mixed(size: usize) -> Vec<f64> {
    (0..size).map(|i| 1.0 + (7.0 * i as f64 / size as f64).sin() + ((i * i) as f64).sin()).collect()
}

pub fn product(matrix: &SparseMatrix, x: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; x.len()];
    matrix.multiply(x, &mut out);
    out
}

pub fn solution(solver: &mut dyn Factorization, rhs: &[f64]) -> Vec<f64> {
    let mut x = vec![0.0; rhs.len()];
    solver.solve(rhs, &mut x);
    x
}

/// The iterations of right-preconditioned GMRES that cut the residual by `reduction`; at most 50.
pub fn iterations(matrix: &SparseMatrix, solver: &mut dyn Factorization, reduction: f64) -> usize {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let remove = |from: &mut [f64], along: &[f64]| {
        let share = dot(from, along) / dot(along, along);
        from.iter_mut().zip(along).for_each(|(value, along)| *value -= share * along);
    };
    let mut residual = mixed(matrix.size());
    let goal = dot(&residual, &residual) / reduction.powi(2);
    let mut directions: Vec<Vec<f64>> = Vec::new();
    while !(dot(&residual, &residual) <= goal) && directions.len() < 50 {
        let mut direction =
            product(matrix, &solution(solver, directions.last().unwrap_or(&residual)));
        directions.iter().for_each(|earlier| remove(&mut direction, earlier));
        remove(&mut residual, &direction);
        directions.push(direction);
    }
    directions.len()
}
