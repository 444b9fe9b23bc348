//! Flows in the unit square: LeVeque's rotating solid bodies, and the driven cavity.

use std::f64::consts::PI;

use limm_core::{CallbackResult, Mass, SystemExt};

use super::assembly::{Add, Assembled, Equations};
use super::padded::{Cross, Padded, neighbours};
use crate::Result;
use crate::catalogue::problem::check_size;
use crate::catalogue::{Layout, Problem};

/// Below this product of the differences on its two sides, a cell is flat.
const FLAT: f64 = 1e-200;

/// Half of van Leer's limited slope.
#[inline(always)]
fn half_slope(behind: f64, here: f64, ahead: f64) -> f64 {
    let (a, b) = (here - behind, ahead - here);
    if a * b > FLAT { a * b / (a + b) } else { 0.0 }
}

struct Rotation {
    /// The velocity along each column over the spacing. That along each row is its negative.
    rates: Vec<f64>,
    cells: Padded,
    /// The values on the outflow faces along the rows, and along the columns.
    faces: [Padded; 2],
}

impl Equations for Rotation {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (rates, [along_x, along_y]) = (&self.rates, &mut self.faces);
        self.cells.load_closed(y);
        for (j, rate) in rates.iter().enumerate() {
            let direction = 1f64.copysign(-rate);
            for (face, u) in along_x.row_mut(j).iter_mut().zip(self.cells.crosses(j)) {
                *face = u.here + direction * half_slope(u.west, u.here, u.east);
            }
            let faces = along_y.row_mut(j).iter_mut().zip(rates);
            for ((face, &rate), u) in faces.zip(self.cells.crosses(j)) {
                *face = u.here + 1f64.copysign(rate) * half_slope(u.south, u.here, u.north);
            }
        }
        let outflow = |rate: f64, behind: f64, here: f64, ahead: f64| {
            rate.abs() * (here - if rate > 0.0 { behind } else { ahead })
        };
        for (j, f) in f.chunks_exact_mut(rates.len()).enumerate() {
            let (faces, row_rate) = (along_x.crosses(j).zip(along_y.crosses(j)), -rates[j]);
            for ((f, &rate), (x, y)) in f.iter_mut().zip(rates).zip(faces) {
                *f = -outflow(row_rate, x.west, x.here, x.east)
                    - outflow(rate, y.south, y.here, y.north);
            }
        }
        Ok(())
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        let n = self.rates.len();
        let mut face = |cell: usize, rate: f64, low: Option<usize>, high: Option<usize>| {
            let (upwind, downwind) = if rate > 0.0 { (low, high) } else { (high, low) };
            let (behind, ahead) = (upwind.unwrap_or(cell), downwind.unwrap_or(cell));
            let (a, b) = (y[cell] - y[behind], y[ahead] - y[cell]);
            let reciprocal = if a * b > FLAT { 1.0 / (a + b) } else { 0.0 };
            let (by_a, by_b) = ((b * reciprocal).powi(2), (a * reciprocal).powi(2));
            for (column, slope) in [(behind, -by_a), (cell, 1.0 + by_a - by_b), (ahead, by_b)] {
                add(cell, column, -rate.abs() * slope);
                if let Some(row) = downwind {
                    add(row, column, rate.abs() * slope);
                }
            }
        };
        for j in 0..n {
            for i in 0..n {
                let [west, east, south, north] = neighbours([n; 2], i, j);
                face(j * n + i, -self.rates[j], west, east);
                face(j * n + i, self.rates[i], south, north);
            }
        }
    }
}

pub(super) fn rotation(n: usize) -> Result<Problem> {
    check_size(10.0 * (n as f64).powi(2))?;
    let centre = |i: usize| (i as f64 + 0.5) / n as f64;
    let bodies = |k: usize| {
        let (x, y) = (centre(k % n), centre(k / n));
        let radius = |p: f64, q: f64| ((x - p).hypot(y - q) / 0.15).min(1.0);
        let cone = 1.0 - radius(0.5, 0.25);
        let hump = 0.25 * (1.0 + (PI * radius(0.25, 0.5)).cos());
        let slotted_disc = radius(0.5, 0.75) < 1.0 && ((x - 0.5).abs() >= 0.025 || y >= 0.85);
        cone + hump + f64::from(slotted_disc)
    };
    let y0: Vec<f64> = (0..n * n).map(bodies).collect();
    let equations = Rotation {
        rates: (0..n).map(|i| n as f64 * (centre(i) - 0.5)).collect(),
        cells: Padded::new(n, n),
        faces: [Padded::new(n, n), Padded::new(n, n)],
    };
    let layout = Layout::lattice(&[n; 2], centre(0), 1.0 / n as f64, &["u"])?;
    Ok(Problem::new(Assembled::new(equations, &y0)?.autonomous(), y0, 0.5 * PI).laid_out(layout))
}

struct Cavity {
    n: usize,
    /// The reciprocal of the squared spacing.
    scale: f64,
    vorticity: Padded,
    stream: Padded,
}

impl Cavity {
    const VISCOSITY: f64 = 1.0 / 400.0;

    fn load(&mut self, y: &[f64]) {
        let ((w, psi), scale) = (y.split_at(self.n * self.n), self.scale);
        let lid = 2.0 * (self.n + 1) as f64;
        self.stream.load(psi);
        self.vorticity.load(w);
        self.vorticity.set_ghosts(|point, top| -2.0 * scale * psi[point] - lid * f64::from(top));
    }

    /// The vorticity and the stream function along row `j`.
    #[inline(always)]
    fn crosses(&self, j: usize) -> impl Iterator<Item = (Cross, Cross)> + '_ {
        self.vorticity.crosses(j).zip(self.stream.crosses(j))
    }
}

impl Equations for Cavity {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.load(y);
        let (n, scale) = (self.n, self.scale);
        let (dw, poisson) = f.split_at_mut(n * n);
        for (j, (dw, poisson)) in
            dw.chunks_exact_mut(n).zip(poisson.chunks_exact_mut(n)).enumerate()
        {
            for ((dw, poisson), (w, psi)) in dw.iter_mut().zip(poisson).zip(self.crosses(j)) {
                let advection = (psi.north - psi.south) * (w.east - w.west)
                    - (psi.east - psi.west) * (w.north - w.south);
                *dw = scale * (Self::VISCOSITY * w.laplacian() - 0.25 * advection);
                *poisson = scale * psi.laplacian() + w.here;
            }
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        let (n, points) = (self.n, self.n * self.n);
        for k in 0..points {
            add(k, k, -4.0 * Self::VISCOSITY * self.scale);
            add(points + k, k, 1.0);
            add(points + k, points + k, -4.0 * self.scale);
            for other in neighbours([n; 2], k % n, k / n).into_iter().flatten() {
                add(points + k, points + other, self.scale);
            }
        }
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        self.load(y);
        let (n, points, scale) = (self.n, self.n * self.n, self.scale);
        // What the west, east, south and north values of one field gain from the other field.
        let swirl = |u: Cross| {
            let (x, y) = (0.25 * scale * (u.east - u.west), 0.25 * scale * (u.north - u.south));
            [y, -y, -x, x]
        };
        for j in 0..n {
            for (i, (w, psi)) in self.crosses(j).enumerate() {
                let (k, carried, carrying) = (j * n + i, swirl(psi), swirl(w));
                for (side, other) in neighbours([n; 2], i, j).into_iter().enumerate() {
                    let by_vorticity = Self::VISCOSITY * scale + carried[side];
                    match other {
                        Some(other) => {
                            add(k, other, by_vorticity);
                            add(k, points + other, -carrying[side]);
                        }
                        None => add(k, points + k, -2.0 * scale * by_vorticity),
                    }
                }
            }
        }
    }
}

pub(super) fn cavity(n: usize) -> Result<Problem> {
    check_size(10.0 * (n as f64).powi(2))?;
    let scale = ((n + 1) as f64).powi(2);
    let equations = Cavity { n, scale, vorticity: Padded::new(n, n), stream: Padded::new(n, n) };
    let y0 = vec![0.0; 2 * n * n];
    let mass = Mass::Diagonal((0..y0.len()).map(|k| f64::from(k < n * n)).collect());
    let model = Assembled::new(equations, &y0)?.autonomous().with_mass(mass);
    let spacing = 1.0 / (n + 1) as f64;
    let layout = Layout::lattice(&[n; 2], spacing, spacing, &["vorticity", "stream function"])?;
    Ok(Problem { layout: Some(layout), atol_ratio: 0.1, ..Problem::new(model, y0, 20.0) })
}
