//! Nonlinear heat flow on an irregular mesh of linear triangles, after example 16 of MFEM.

use limm_core::sprs::TriMat;
use limm_core::{CallbackResult, Mass, SystemExt};

use super::assembly::{Add, Assembled, Equations};
use crate::Result;
use crate::catalogue::Problem;
use crate::catalogue::problem::check_size;

struct Triangle {
    nodes: [u32; 3],
    /// The conductance of the side from each node to the next, at unit conductivity.
    sides: [f64; 3],
}

impl Triangle {
    /// The nodes, the conductivity, and the heat that flows into each node at unit conductivity.
    #[inline(always)]
    fn inflows(&self, u: &[f64]) -> ([usize; 3], f64, [f64; 3]) {
        let nodes = self.nodes.map(|node| node as usize);
        let ([a, b, c], [ab, bc, ca]) = (nodes.map(|node| u[node]), self.sides);
        let (ab, bc, ca) = (ab * (b - a), bc * (c - b), ca * (a - c));
        (nodes, 0.5 + (a + b + c) * (1.0 / 6.0), [ab - ca, bc - ab, ca - bc])
    }
}

struct Heat(Vec<Triangle>);

impl Equations for Heat {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        f.fill(0.0);
        for triangle in &self.0 {
            let (nodes, conductivity, inflows) = triangle.inflows(y);
            (0..3).for_each(|k| f[nodes[k]] += conductivity * inflows[k]);
        }
        Ok(())
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        for triangle in &self.0 {
            let (nodes, conductivity, inflows) = triangle.inflows(y);
            let sides = triangle.sides.map(|side| conductivity * side);
            for (k, next, last) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
                let warming = inflows[k] * (1.0 / 6.0);
                add(nodes[k], nodes[k], warming - sides[k] - sides[last]);
                add(nodes[k], nodes[next], warming + sides[k]);
                add(nodes[k], nodes[last], warming + sides[last]);
            }
        }
    }
}

/// A square grid of `n` by `n` nodes, shaken and cut into triangles by a fixed random sequence.
fn mesh(n: usize) -> (Vec<[f64; 2]>, Vec<[usize; 3]>) {
    let mut state = 1u64;
    let mut draw = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1u64 << 53) as f64
    };
    let spacing = 2.0 / (n - 1) as f64;
    let mut coordinate = |k: usize| {
        let shift = 0.4 * (draw() - 0.5);
        spacing * (k as f64 + if k == 0 || k == n - 1 { 0.0 } else { shift }) - 1.0
    };
    let points = (0..n * n).map(|k| [coordinate(k % n), coordinate(k / n)]).collect();
    let halves = |a: usize| {
        let (b, c, d) = (a + 1, a + n + 1, a + n);
        if draw() < 0.5 { [[a, b, c], [a, c, d]] } else { [[a, b, d], [b, c, d]] }
    };
    (points, (0..n * (n - 1)).filter(|a| a % n + 1 < n).flat_map(halves).collect())
}

pub(super) fn heat(n: usize) -> Result<Problem> {
    check_size(10.0 * (n as f64).powi(2))?;
    let (points, corners) = mesh(n);
    let (mut mass, mut triangles) = (TriMat::new((n * n, n * n)), Vec::new());
    for nodes in corners {
        let [ab, bc, ca] = [0, 1, 2].map(|k| {
            let (from, to) = (points[nodes[k]], points[nodes[(k + 1) % 3]]);
            [to[0] - from[0], to[1] - from[1]]
        });
        let area = 0.5 * (ab[0] * bc[1] - ab[1] * bc[0]);
        let conductance = |p: [f64; 2], q: [f64; 2]| -(p[0] * q[0] + p[1] * q[1]) / (4.0 * area);
        let sides = [conductance(bc, ca), conductance(ca, ab), conductance(ab, bc)];
        triangles.push(Triangle { nodes: nodes.map(|node| node as u32), sides });
        for (i, j) in nodes.into_iter().flat_map(|i| nodes.map(|j| (i, j))) {
            mass.add_triplet(i, j, area / if i == j { 6.0 } else { 12.0 });
        }
    }
    let y0: Vec<f64> = points.iter().map(|[x, y]| 1.0 + f64::from(x.hypot(*y) < 0.5)).collect();
    let model = Assembled::new(Heat(triangles), &y0)?.autonomous();
    Ok(Problem::new(model.with_mass(Mass::Sparse(mass.to_csr())), y0, 0.5))
}
