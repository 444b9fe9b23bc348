//! Problems of fourth order on a rectangle: the plate of Hairer and Wanner, and the Cahn-Hilliard
//! benchmark 1b of PFHub.

use limm_core::{CallbackResult, SystemExt};

use super::assembly::{Add, Assembled, Equations};
use super::padded::{Padded, neighbours};
use crate::Result;
use crate::catalogue::problem::check_size;
use crate::catalogue::{Layout, Problem};

/// Row `k` of the Laplacian at unit spacing. A missing neighbour is `ghost` times the point itself.
#[inline(always)]
fn laplacian_row(shape: [usize; 2], k: usize, ghost: f64) -> impl Iterator<Item = (usize, f64)> {
    let others = neighbours(shape, k % shape[0], k / shape[0]);
    let missing = others.iter().filter(|other| other.is_none()).count() as f64;
    others.into_iter().flatten().map(|other| (other, 1.0)).chain([(k, ghost * missing - 4.0)])
}

/// The contributions to the square of that Laplacian.
fn squared_laplacian(shape: [usize; 2], ghost: f64, mut add: impl Add) {
    for row in 0..shape[0] * shape[1] {
        for (middle, outer) in laplacian_row(shape, row, ghost) {
            for (column, inner) in laplacian_row(shape, middle, ghost) {
                add(row, column, outer * inner);
            }
        }
    }
}

struct Plate {
    shape: [usize; 2],
    spacing: f64,
    stiffness: f64,
    /// For each row, 1 if the loads run along it and else 0.
    tracks: Vec<f64>,
    load: Vec<f64>,
    deflection: Padded,
    curvature: Padded,
}

impl Equations for Plate {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let ([nx, ny], stiffness) = (self.shape, self.stiffness);
        let ((u, v), (du, dv)) = (y.split_at(nx * ny), f.split_at_mut(nx * ny));
        du.copy_from_slice(v);
        for (i, load) in self.load.iter_mut().enumerate() {
            let lag = t - (i + 1) as f64 * self.spacing;
            *load =
                200.0 * ((-5.0 * (lag - 2.0).powi(2)).exp() + (-5.0 * (lag - 5.0).powi(2)).exp());
        }
        self.deflection.load(u);
        for j in 0..ny {
            for (out, u) in self.curvature.row_mut(j).iter_mut().zip(self.deflection.crosses(j)) {
                *out = u.laplacian();
            }
        }
        for (j, (dv, v)) in dv.chunks_exact_mut(nx).zip(v.chunks_exact(nx)).enumerate() {
            let (points, track) = (v.iter().zip(&self.load), self.tracks[j]);
            for ((dv, (v, load)), bend) in dv.iter_mut().zip(points).zip(self.curvature.crosses(j))
            {
                *dv = track * load - stiffness * bend.laplacian() - 1000.0 * v;
            }
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        let points = self.shape[0] * self.shape[1];
        for k in 0..points {
            add(k, points + k, 1.0);
            add(points + k, points + k, -1000.0);
        }
        squared_laplacian(self.shape, 0.0, |row, column, value| {
            add(points + row, column, -self.stiffness * value)
        });
    }

    fn partials(&mut self, _: f64, _: &[f64], _: impl Add) {}
}

/// `n` counts the intervals of the short side. Hairer and Wanner have 6.
pub(super) fn plate(n: usize) -> Result<Problem> {
    check_size(20.0 * (n as f64).powi(2))?;
    let (nx, ny, spacing) = (3 * n / 2 - 1, n - 1, 4.0 / (3 * n) as f64);
    // Two tracks, each a sixth of the plate wide, about a third and two thirds of the way across.
    let track = |j: usize| [4 * n, 8 * n].iter().any(|middle| middle.abs_diff(12 * j) < n);
    let equations = Plate {
        shape: [nx, ny],
        spacing,
        stiffness: 100.0 / spacing.powi(4),
        tracks: (1..n).map(|j| f64::from(track(j))).collect(),
        load: vec![0.0; nx],
        deflection: Padded::new(nx, ny),
        curvature: Padded::new(nx, ny),
    };
    let y0 = vec![0.0; 2 * nx * ny];
    let layout = Layout::lattice(&[nx, ny], spacing, spacing, &["deflection", "velocity"])?;
    Ok(Problem {
        layout: Some(layout),
        atol_ratio: 1e-3,
        ..Problem::new(Assembled::new(equations, &y0)?, y0, 7.0)
    })
}

struct CahnHilliard {
    n: usize,
    padded: Padded,
    potential: Vec<f64>,
}

impl Equations for CahnHilliard {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.padded.load_closed(y);
        for (j, row) in self.potential.chunks_exact_mut(self.n).enumerate() {
            for (potential, cross) in row.iter_mut().zip(self.padded.crosses(j)) {
                let c = cross.here;
                *potential =
                    10.0 * (c - 0.3) * (0.7 - c) * (1.0 - 2.0 * c) - 2.0 * cross.laplacian();
            }
        }
        self.padded.load_closed(&self.potential);
        for (j, row) in f.chunks_exact_mut(self.n).enumerate() {
            for (f, potential) in row.iter_mut().zip(self.padded.crosses(j)) {
                *f = 5.0 * potential.laplacian();
            }
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        squared_laplacian([self.n; 2], 1.0, |row, column, value| add(row, column, -10.0 * value));
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        let n = self.n;
        for (j, row) in y.chunks_exact(n).enumerate() {
            for (i, c) in row.iter().enumerate() {
                let (k, slope) = (j * n + i, 300.0 * (c - 0.5).powi(2) - 4.0);
                let mut own = 0.0;
                for other in neighbours([n; 2], i, j).into_iter().flatten() {
                    add(other, k, slope);
                    own -= slope;
                }
                add(k, k, own);
            }
        }
    }
}

pub(super) fn cahn_hilliard(n: usize) -> Result<Problem> {
    check_size(10.0 * (n as f64).powi(2))?;
    let start = |k: usize| {
        let (x, y) = ((k % n) as f64 + 0.5, (k / n) as f64 + 0.5);
        let waves = (0.105 * x).cos() * (0.11 * y).cos()
            + ((0.13 * x).cos() * (0.087 * y).cos()).powi(2)
            + (0.025 * x - 0.15 * y).cos() * (0.07 * x - 0.02 * y).cos();
        0.5 + 0.01 * waves
    };
    let y0: Vec<f64> = (0..n * n).map(start).collect();
    let equations = CahnHilliard { n, padded: Padded::new(n, n), potential: vec![0.0; n * n] };
    let layout = Layout::lattice(&[n; 2], 0.5, 1.0, &["c"])?;
    Ok(Problem::new(Assembled::new(equations, &y0)?.autonomous(), y0, 200.0).laid_out(layout))
}
