//! Two-species ozone kinetics with advection and diffusion, as in the examples of SUNDIALS.

use std::f64::consts::PI;

use limm_core::{CallbackResult, Description, Jacobian, Pattern, System, TimeDependence};
use limm_linalg::kernels::{apply, vectorized};
use limm_pde::{Axis, Boundary, Grid};

use super::problem::check_size;
use super::{Layout, Model, Problem};
use crate::Result;

const HORIZONTAL_DIFFUSION: f64 = 4e-6;
const WIND: f64 = 1e-3;
const OXYGEN: f64 = 3.7e16;
const Q1: f64 = 1.63e-16;
const Q2: f64 = 4.66e-16;
/// The optical depths of the two photolysis rates.
const DEPTHS: [f64; 2] = [22.62, 7.601];
const DAY_FREQUENCY: f64 = PI / 43200.0;

type Pair = [f64; 2];

struct Diurnal {
    n: usize,
    /// For each row, the weights of the west, east, south and north neighbours.
    transport: Vec<[f64; 4]>,
}

pub(super) fn diurnal(n: usize) -> Result<Problem> {
    check_size(2.0 * (n as f64).powi(2))?;
    let axis = Axis::bounded(n, 20.0, Boundary::Neumann, Boundary::Neumann);
    let grid = Grid::new([axis, axis.starting_at(30.0)])?;
    let (h, heights) = (axis.spacing(), grid.axes()[1]);
    let (diffusion, advection) = (HORIZONTAL_DIFFUSION / (h * h), WIND / (2.0 * h));
    let vertical =
        |j: usize, shift: f64| 1e-8 * ((heights.coordinate(j) + shift * h) / 5.0).exp() / (h * h);
    let transport = (0..n).map(|j| {
        [diffusion - advection, diffusion + advection, vertical(j, -0.5), vertical(j, 0.5)]
    });
    let model = Diurnal { n, transport: transport.collect() };
    let bump = |z: f64| 1.0 - (z / 10.0).powi(2) + (z / 10.0).powi(4) / 2.0;
    let profile =
        |[x, y, _]: [f64; 3]| [1e6, 1e12].map(|peak| peak * bump(x - 10.0) * bump(y - 40.0));
    let y0 = (0..grid.points()).flat_map(|point| profile(grid.position(point))).collect();
    let layout =
        Some(Layout { grid, fields: &["c1 (atomic oxygen)", "c2 (ozone)"], interleaved: true });
    Ok(Problem { layout, atol_ratio: 100.0, ..Problem::new(model, y0, 86400.0) })
}

fn photolysis(t: f64) -> Pair {
    let sun = (DAY_FREQUENCY * t).sin();
    DEPTHS.map(|depth| if sun > 0.0 { (-depth / sun).exp() } else { 0.0 })
}

#[inline(always)]
fn chemistry_jacobian(q4: f64, [c1, c2]: Pair) -> [Pair; 2] {
    [[-Q1 * OXYGEN - Q2 * c2, q4 - Q2 * c1], [Q1 * OXYGEN - Q2 * c2, -q4 - Q2 * c1]]
}

impl Diurnal {
    /// The mirrored neighbours of an index.
    #[inline(always)]
    fn around(&self, i: usize) -> [usize; 2] {
        [i.abs_diff(1), if i + 1 == self.n { i - 1 } else { i + 1 }]
    }

    /// Writes the transport of `v`, plus `local(y, v)` at each point.
    #[inline(always)]
    fn transport_and(
        &self,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
        local: impl Fn(Pair, Pair) -> Pair,
    ) {
        let width = 2 * self.n;
        vectorized(
            #[inline(always)]
            || {
                for (j, out) in out.chunks_exact_mut(width).enumerate() {
                    let ([south, north], [w, e, s, n]) = (self.around(j), self.transport[j]);
                    let row = |j: usize| &v[j * width..][..width];
                    let (south, centre, north) = (row(south), row(j), row(north));
                    let transport = |_, [c, west, east, south, north]: [f64; 5]| {
                        w * (west - c) + e * (east - c) + s * (south - c) + n * (north - c)
                    };
                    // The first point, the inner ones and the last, with where their neighbours start.
                    let last = width - 2;
                    for (part, west, east) in
                        [(0..2, 2, 2), (2..last, 0, 4), (last..width, last - 2, last - 2)]
                    {
                        let i = part.start;
                        let rows = [
                            &centre[i..],
                            &centre[west..],
                            &centre[east..],
                            &south[i..],
                            &north[i..],
                        ];
                        apply(&mut out[part], rows, transport);
                    }
                    let points = y[j * width..].as_chunks().0.iter().zip(centre.as_chunks().0);
                    for (out, (&y, &v)) in out.as_chunks_mut::<2>().0.iter_mut().zip(points) {
                        let rates = local(y, v);
                        *out = [out[0] + rates[0], out[1] + rates[1]];
                    }
                }
            },
        );
    }

    /// Visits the Jacobian's entries in the order of its pattern.
    fn for_each_entry(
        &self,
        block: impl Fn(usize) -> [Pair; 2],
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        let n = self.n;
        for (j, i) in (0..n).flat_map(|j| (0..n).map(move |i| (j, i))) {
            let (point, [west, east], [south, north]) = (i + n * j, self.around(i), self.around(j));
            let neighbours = [west + n * j, east + n * j, i + n * south, i + n * north];
            for (k, mut rates) in block(point).into_iter().enumerate() {
                rates[k] -= self.transport[j].iter().sum::<f64>();
                (0..2).for_each(|other| visit(2 * point + k, 2 * point + other, rates[other]));
                (0..4).for_each(|side| {
                    visit(2 * point + k, 2 * neighbours[side] + k, self.transport[j][side])
                });
            }
        }
    }
}

impl Model for Diurnal {}

impl System for Diurnal {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let [q3, q4] = photolysis(t);
        self.transport_and(
            y,
            y,
            f,
            #[inline(always)]
            |[c1, c2], _| {
                let (forms, destroys, splits) = (Q1 * OXYGEN * c1, Q2 * c1 * c2, q4 * c2);
                [-forms - destroys + 2.0 * q3 * OXYGEN + splits, forms - destroys - splits]
            },
        );
        Ok(())
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        (description.size, description.time) =
            (Some(2 * self.n * self.n), TimeDependence::Derivative);
        (description.jacobian, description.jacobian_product) = (Jacobian::Sparse, true);
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let mut entries = Vec::new();
        self.for_each_entry(|_| [[0.0; 2]; 2], |row, column, _| entries.push((row, column)));
        Some(Pattern::from_entries(2 * self.n * self.n, entries))
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        let ([_, q4], mut slots) = (photolysis(t), values.iter_mut());
        let block = |point: usize| chemistry_jacobian(q4, [y[2 * point], y[2 * point + 1]]);
        self.for_each_entry(block, |_, _, value| {
            slots.next().into_iter().for_each(|slot| *slot = value)
        });
        Ok(())
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let [_, q4] = photolysis(t);
        self.transport_and(
            y,
            v,
            out,
            #[inline(always)]
            |c, v| {
                let [first, second] = chemistry_jacobian(q4, c);
                [first[0] * v[0] + first[1] * v[1], second[0] * v[0] + second[1] * v[1]]
            },
        );
        Ok(())
    }

    fn time_derivative(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        let ((sun, rising), [q3, q4]) = ((DAY_FREQUENCY * t).sin_cos(), photolysis(t));
        let growth = if sun < 1e-3 { 0.0 } else { DAY_FREQUENCY * rising / (sun * sun) };
        let (q3, q4) = (DEPTHS[0] * growth * q3, DEPTHS[1] * growth * q4);
        for (out, [_, c2]) in out.as_chunks_mut().0.iter_mut().zip(y.as_chunks().0) {
            *out = [2.0 * OXYGEN * q3 + c2 * q4, -c2 * q4];
        }
        Ok(())
    }
}
