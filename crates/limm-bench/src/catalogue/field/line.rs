//! Problems on a line: the Medical Akzo Nobel problem of the Bari Test Set for IVP Solvers, a
//! PETSc example of chemotaxis, and Kuramoto-Sivashinsky as Kassam and Trefethen pose it.

use std::f64::consts::PI;

use limm_core::{CallbackResult, SystemExt};

use super::assembly::{Add, Assembled, Equations};
use crate::Result;
use crate::catalogue::problem::check_size;
use crate::catalogue::{Layout, Problem};

struct Medakzo {
    /// The weights of `u` behind, at and ahead of each node.
    weights: Vec<[f64; 3]>,
}

impl Medakzo {
    const SWITCH: f64 = 5.0;
}

impl Equations for Medakzo {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (y, f) = (y.as_chunks::<2>().0, f.as_chunks_mut::<2>().0);
        let mut behind = if t <= Self::SWITCH { 2.0 } else { 0.0 };
        for (j, ((f, &[u, v]), weights)) in f.iter_mut().zip(y).zip(&self.weights).enumerate() {
            let ahead = y.get(j + 1).map_or(0.0, |node| node[0]);
            let binding = 100.0 * u * v;
            *f = [weights[0] * behind + weights[1] * u + weights[2] * ahead - binding, -binding];
            behind = u;
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        let n = self.weights.len();
        for (j, weights) in self.weights.iter().enumerate() {
            for k in j.saturating_sub(1)..n.min(j + 2) {
                add(2 * j, 2 * k, weights[k + 1 - j]);
            }
        }
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        for (j, &[u, v]) in y.as_chunks::<2>().0.iter().enumerate() {
            for row in [2 * j, 2 * j + 1] {
                add(row, 2 * j, -100.0 * v);
                add(row, 2 * j + 1, -100.0 * u);
            }
        }
    }
}

pub(super) fn medakzo(n: usize) -> Result<Problem> {
    check_size(6.0 * n as f64)?;
    let cells = n as f64;
    let weights = |j: usize| {
        let z = j as f64 / cells - 1.0;
        let (drift, spread) = (z.powi(3) * cells / 16.0, z.powi(4) * cells * cells / 16.0);
        [spread - drift, -2.0 * spread, spread + drift]
    };
    let y0 = [0.0, 1.0].repeat(n);
    let model = Assembled::new(Medakzo { weights: (1..=n).map(weights).collect() }, &y0)?;
    let layout = Layout::lattice(&[n], 1.0 / cells, 1.0 / cells, &["u", "v"])?.interleaved();
    Ok(Problem {
        layout: Some(layout),
        discontinuities: vec![Medakzo::SWITCH],
        ..Problem::new(model.autonomous(), y0, 20.0)
    })
}

struct Chemotaxis {
    /// The reciprocal of the squared spacing.
    scale: f64,
}

impl Equations for Chemotaxis {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (y, f, scale) = (y.as_chunks::<2>().0, f.as_chunks_mut::<2>().0, self.scale);
        (f[0], f[y.len() - 1]) = ([0.0; 2], [0.0; 2]);
        for (f, nodes) in f[1..].iter_mut().zip(y.windows(3)) {
            let ([rho_left, c_left], [rho, c], [rho_right, c_right]) =
                (nodes[0], nodes[1], nodes[2]);
            let taxis = (c_right - c) * rho_right - (c - c_left) * rho;
            let growth = 100.0 * rho.abs() * (1.0 - rho) * (c - 0.2).max(0.0);
            *f = [
                scale * (1e-3 * (rho_left - 2.0 * rho + rho_right) - 0.75 * taxis) + growth
                    - 4.0 * rho,
                scale * (c_left - 2.0 * c + c_right) - c - 10.0 * rho * c / (1.0 + c),
            ];
        }
        Ok(())
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        let (scale, motility, pull) = (self.scale, 1e-3 * self.scale, 0.75 * self.scale);
        for (i, nodes) in y.as_chunks::<2>().0.windows(3).enumerate() {
            let ([_, c_left], [rho, c], [rho_right, c_right]) = (nodes[0], nodes[1], nodes[2]);
            let (row, saturation) = (2 * i + 2, 1.0 / (1.0 + c));
            let sign = if rho < 0.0 { -1.0 } else { 1.0 };
            let growth_by_rho = 100.0 * sign * (1.0 - 2.0 * rho) * (c - 0.2).max(0.0);
            let growth_by_c = 100.0 * rho.abs() * (1.0 - rho) * f64::from(c > 0.2);
            add(row, row - 2, motility);
            add(row, row - 1, -pull * rho);
            add(row, row, pull * (c - c_left) - 2.0 * motility + growth_by_rho - 4.0);
            add(row, row + 1, pull * (rho_right + rho) + growth_by_c);
            add(row, row + 2, motility - pull * (c_right - c));
            add(row, row + 3, -pull * rho_right);
            add(row + 1, row - 1, scale);
            add(row + 1, row, -10.0 * c * saturation);
            add(row + 1, row + 1, -2.0 * scale - 1.0 - 10.0 * rho * saturation * saturation);
            add(row + 1, row + 3, scale);
        }
    }
}

pub(super) fn chemotaxis(n: usize) -> Result<Problem> {
    check_size(6.0 * n as f64)?;
    let node = |i: usize| [f64::from(i == n), (0.5 * PI * i as f64 / n as f64).cos()];
    let y0: Vec<f64> = (0..=n).flat_map(node).collect();
    let model = Assembled::new(Chemotaxis { scale: (n as f64).powi(2) }, &y0)?.autonomous();
    let layout = Layout::lattice(&[n + 1], 0.0, 1.0 / n as f64, &["rho", "c"])?.interleaved();
    Ok(Problem { layout: Some(layout), atol_ratio: 1e-3, ..Problem::new(model, y0, 0.7) })
}

struct Kuramoto {
    /// The weights in `-L - L L` of the points at a distance of 0, 1 and 2.
    weights: [f64; 3],
    advection: f64,
    /// The state with two more points at each end.
    wrapped: Vec<f64>,
}

impl Equations for Kuramoto {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (n, [own, near, far], advection) = (y.len(), self.weights, self.advection);
        self.wrapped[..2].copy_from_slice(&y[n - 2..]);
        self.wrapped[2..n + 2].copy_from_slice(y);
        self.wrapped[n + 2..].copy_from_slice(&y[..2]);
        for (f, u) in f.iter_mut().zip(self.wrapped.windows(5)) {
            *f = own * u[2] + near * (u[1] + u[3]) + far * (u[0] + u[4])
                - advection * (u[3] * u[3] - u[1] * u[1]);
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        let n = self.wrapped.len() - 4;
        for (i, k) in (0..n).flat_map(|i| (0..5usize).map(move |k| (i, k))) {
            add(i, (i + n + k - 2) % n, self.weights[k.abs_diff(2)]);
        }
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        let n = y.len();
        for (j, u) in y.iter().enumerate() {
            add((j + n - 1) % n, j, -2.0 * self.advection * u);
            add((j + 1) % n, j, 2.0 * self.advection * u);
        }
    }
}

pub(super) fn kuramoto(n: usize) -> Result<Problem> {
    check_size(3.0 * n as f64)?;
    let h = 32.0 * PI / n as f64;
    let (second, fourth) = (h.powi(-2), h.powi(-4));
    let equations = Kuramoto {
        weights: [2.0 * second - 6.0 * fourth, 4.0 * fourth - second, -fourth],
        advection: 0.25 / h,
        wrapped: vec![0.0; n + 4],
    };
    let start = |angle: f64| angle.cos() * (1.0 + angle.sin());
    let y0: Vec<f64> = (1..=n).map(|i| start(i as f64 * h / 16.0)).collect();
    let layout = Layout::lattice(&[n], h, h, &["u"])?;
    Ok(Problem::new(Assembled::new(equations, &y0)?.autonomous(), y0, 50.0).laid_out(layout))
}
