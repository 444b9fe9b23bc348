//! The 1.5-layer quasi-geostrophic ocean model.

use std::f64::consts::TAU;

use limm_core::{CallbackResult, Description, Shift, ShiftedSolver, System, TimeDependence};
use limm_linalg::check_memory;
use limm_linalg::kernels::{apply, update};

use crate::error::{ModelError, check_lengths};
use crate::rows::for_rows;
use crate::transform::{Direction, Helmholtz, LineTransform, Screening};
use crate::{Axis, Boundary, Grid};

/// `F`, the inverse square of the deformation radius.
const FROUDE: f64 = 1600.0;
/// `eps`, the strength of advection.
const ADVECTION: f64 = 1e-5;
/// `A`.
const HYPERVISCOSITY: f64 = 1e-5;

/// The stream function `psi` of a wind-driven ocean basin on the unit square:
///
/// ```text
/// q_t = -psi_x - eps J(psi, q) - A Laplacian^3 psi + 2 pi sin(2 pi y),    q = Laplacian psi - F psi
/// ```
///
/// with `F = 1600` and `eps = A = 1e-5`, Arakawa's form of `J`, and `psi` and its Laplacians zero
/// on the boundary. The Jacobian is dense, so the model offers only products.
#[derive(Debug)]
pub struct Qg {
    grid: Grid,
    helmholtz: Helmholtz,
    screening: Screening,
    state: Derivatives,
    direction: Derivatives,
}

/// A grid function with a border of zeros.
#[derive(Debug)]
struct Padded {
    n: usize,
    values: Vec<f64>,
}

/// The values around one row: `[south, centre, north]`, each `[west, centre, east]`.
type Patch<'a> = [[&'a [f64]; 3]; 3];

impl Padded {
    fn fill(&mut self, row: impl Fn(usize, &mut [f64]) + Sync) {
        let (n, width) = (self.n, self.n + 2);
        for_rows(
            [&mut self.values[width..width * (n + 1)]],
            width,
            #[inline(always)]
            |j, [out]| row(j, &mut out[1..=n]),
        );
    }

    #[inline(always)]
    fn patch(&self, j: usize) -> Patch<'_> {
        let at = |dj: usize, di: usize| &self.values[(j + dj) * (self.n + 2) + di..][..self.n];
        [
            [at(0, 0), at(0, 1), at(0, 2)],
            [at(1, 0), at(1, 1), at(1, 2)],
            [at(2, 0), at(2, 1), at(2, 2)],
        ]
    }

    #[inline(always)]
    fn laplacian(&self, j: usize, factor: f64, out: &mut [f64]) {
        let [[_, south, _], [west, centre, east], [_, north, _]] = self.patch(j);
        let weight = factor * ((self.n + 1) as f64).powi(2);
        apply(out, [south, west, centre, east, north], |_, [s, w, c, e, n]| {
            weight * ((e + w) + (n + s) - 4.0 * c)
        });
    }
}

/// A field and its first two Laplacians.
#[derive(Debug)]
struct Derivatives([Padded; 3]);

impl Derivatives {
    fn new(n: usize) -> Self {
        Self([(); 3].map(|()| Padded { n, values: vec![0.0; (n + 2) * (n + 2)] }))
    }

    fn load(&mut self, field: &[f64], laplacians: usize) {
        self.0[0].fill(
            #[inline(always)]
            |j, out| out.copy_from_slice(&field[j * out.len()..][..out.len()]),
        );
        for level in 1..=laplacians {
            let (done, next) = self.0.split_at_mut(level);
            next[0].fill(
                #[inline(always)]
                |j, out| done[level - 1].laplacian(j, 1.0, out),
            );
        }
    }

    /// Writes a row of `(a_x + A Laplacian^3 a) / F`.
    #[inline(always)]
    fn linear_terms(&self, j: usize, out: &mut [f64]) {
        self.0[2].laplacian(j, HYPERVISCOSITY / FROUDE, out);
        let ([west, _, east], weight) =
            (self.0[0].patch(j)[1], 0.5 * (out.len() + 1) as f64 / FROUDE);
        apply(out, [west, east], |sum, [w, e]| sum + weight * (e - w));
    }

    /// Adds a row of `eps J(a, Laplacian b) / F`.
    #[inline(always)]
    fn add_advection(&self, b: &Self, j: usize, out: &mut [f64]) {
        let weight = ADVECTION / FROUDE * ((out.len() + 1) as f64).powi(2) / 12.0;
        let [[a_sw, a_s, a_se], [a_w, _, a_e], [a_nw, a_n, a_ne]] = self.0[0].patch(j);
        let [[b_sw, b_s, b_se], [b_w, _, b_e], [b_nw, b_n, b_ne]] = b.0[1].patch(j);
        apply(
            out,
            [a_e, a_w, a_n, a_s, b_ne, b_nw, b_se, b_sw],
            |sum, [e, w, n, s, ne, nw, se, sw]| {
                sum + weight * (e * (ne - se) - w * (nw - sw) - n * (ne - nw) + s * (se - sw))
            },
        );
        apply(
            out,
            [b_e, b_w, b_n, b_s, a_ne, a_nw, a_se, a_sw],
            |sum, [e, w, n, s, ne, nw, se, sw]| {
                sum - weight * (e * (ne - se) - w * (nw - sw) - n * (ne - nw) + s * (se - sw))
            },
        );
        apply(
            out,
            [a_e, a_w, a_n, a_s, b_e, b_w, b_n, b_s],
            |sum, [ae, aw, an, a_s, be, bw, bn, bs]| {
                sum + weight * ((ae - aw) * (bn - bs) - (an - a_s) * (be - bw))
            },
        );
    }
}

impl Qg {
    /// The model on `n` by `n` interior points. The transforms are fastest if `n + 1` has only small
    /// prime factors.
    ///
    /// # Errors
    /// If `n` is zero, or too large for the memory.
    pub fn new(n: usize) -> Result<Self, ModelError> {
        let grid = Grid::new([Axis::bounded(n, 1.0, Boundary::Dirichlet, Boundary::Dirichlet); 2])?;
        check_memory(8.0 * 7.0 * grid.points() as f64)?;
        let helmholtz = Helmholtz::new(grid.axes());
        let screening = helmholtz.screening(FROUDE.recip());
        Ok(Self {
            grid,
            helmholtz,
            screening,
            state: Derivatives::new(n),
            direction: Derivatives::new(n),
        })
    }

    /// The grid, whose points are the unknowns.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The fast-transform solver for the stiff term, to give to
    /// [`with_shifted_solver`](limm_core::SystemExt::with_shifted_solver).
    pub fn hyperviscosity_solver(&self) -> HyperviscositySolver {
        let transform = LineTransform::new(&self.grid.axes()[0]);
        let kappas = &transform.eigenvalues;
        let rate = |kappa: f64| HYPERVISCOSITY * kappa.powi(3) / (kappa + FROUDE);
        let rates: Vec<f64> =
            kappas.iter().flat_map(|l| kappas.iter().map(move |k| rate(k + l))).collect();
        HyperviscositySolver {
            transform,
            gains: vec![0.0; rates.len()],
            transposed: vec![0.0; rates.len()],
            rates,
        }
    }
}

impl System for Qg {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        check_lengths(self.grid.points(), [y, f])?;
        self.state.load(y, 2);
        let (psi, axis) = (&self.state, self.grid.axes()[1]);
        for_rows(
            [&mut *f],
            axis.points(),
            #[inline(always)]
            |j, [out]| {
                psi.linear_terms(j, out);
                psi.add_advection(psi, j, out);
                let wind = TAU * (TAU * axis.coordinate(j)).sin() / FROUDE;
                apply(out, [], |sum, []| sum - wind);
            },
        );
        self.helmholtz.solve(&self.screening, None, f);
        Ok(())
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        (description.size, description.jacobian_product) = (Some(self.grid.points()), true);
        description.time = TimeDependence::Autonomous;
        description
    }

    fn jacobian_product(
        &mut self,
        _: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        check_lengths(self.grid.points(), [y, v, out])?;
        self.state.load(y, 1);
        self.direction.load(v, 2);
        let (psi, w) = (&self.state, &self.direction);
        for_rows(
            [&mut *out],
            self.grid.axes()[0].points(),
            #[inline(always)]
            |j, [out]| {
                w.linear_terms(j, out);
                w.add_advection(psi, j, out);
                psi.add_advection(w, j, out);
            },
        );
        self.helmholtz.solve(&self.screening, None, out);
        Ok(())
    }
}

/// Solves with `I - gamma A` exactly, where `A` is the hyperviscosity of [`Qg`], which is diagonal
/// in the sine basis. It is made by [`Qg::hyperviscosity_solver`].
#[derive(Debug)]
pub struct HyperviscositySolver {
    transform: LineTransform,
    /// The decay rate of each mode, and what a solve multiplies it by. Both are symmetric.
    rates: Vec<f64>,
    gains: Vec<f64>,
    transposed: Vec<f64>,
}

impl ShiftedSolver for HyperviscositySolver {
    fn prepare(&mut self, shift: &Shift<'_>) -> CallbackResult {
        let scale = self.transform.period().powi(-2);
        update(&mut self.gains, [&self.rates], |_, [rate]| scale / (1.0 + shift.gamma * rate));
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        check_lengths(self.rates.len(), [rhs, x])?;
        let Self { transform, gains, transposed, .. } = self;
        let n = transform.eigenvalues.len();
        transform.along_rows(Direction::Forward, Some(rhs), x);
        transpose(x, transposed, n);
        transform.along_rows(Direction::Forward, None, transposed);
        update(transposed, [gains], |mode, [gain]| mode * gain);
        transform.along_rows(Direction::Backward, None, transposed);
        transpose(transposed, x, n);
        transform.along_rows(Direction::Backward, None, x);
        Ok(())
    }
}

fn transpose(square: &[f64], out: &mut [f64], n: usize) {
    for_rows([out], n, |i, [row]| {
        row.iter_mut().zip(square.chunks_exact(n)).for_each(|(out, old)| *out = old[i])
    });
}
