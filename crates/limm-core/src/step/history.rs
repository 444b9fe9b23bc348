//! Past states and slopes, and the polynomial through them.

use std::array::from_fn;

use limm_linalg::Vector;
use limm_linalg::kernels::{parts, squares, sweep, update};

use super::blocks::{combine, for_blocks, load, slices, store};
use super::controller::Estimates;
use crate::host::Calls;
use crate::method::MAX_ORDER;
use crate::norm::Norm;

/// The most points kept: a method of order `k` predicts from `k + 1`.
pub(crate) const NODES: usize = MAX_ORDER + 1;

const BATCH: usize = 64;

pub(super) const UNIFORM: [f64; NODES] = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0];

/// The weights that extrapolate from `m` even points to the next: signed binomial coefficients.
const UNIFORM_EXTRAPOLATION: [[f64; NODES]; NODES + 1] = {
    let (mut table, mut m) = ([[0.0; NODES]; NODES + 1], 1);
    while m <= NODES {
        let (mut weight, mut i) = (m as f64, 0);
        while i < m {
            table[m][i] = weight;
            i += 1;
            weight = -weight * (m - i) as f64 / (i + 1) as f64;
        }
        m += 1;
    }
    table
};

/// The latest points of the solution, newest first, and the trial point that may join them.
#[derive(Debug)]
pub struct History {
    /// `y[i]` is the state at `t - nodes[i] h`.
    pub y: Vec<Vector>,
    /// `f` at the same points. A method that needs no past slopes may empty it.
    pub f: Vec<Vector>,
    /// The state that the current attempt proposes.
    pub trial_y: Vector,
    /// `f` there.
    pub trial_f: Vector,
    /// The signed step in which the nodes are measured.
    pub h: f64,
    pub(crate) nodes: [f64; NODES],
    /// How many points are the solution's. At a start, a second one lies on the tangent.
    pub known: usize,
}

impl History {
    /// Room for methods up to `max_order`.
    pub fn new(size: usize, max_order: usize) -> Self {
        let vectors = || (0..=max_order).map(|_| Vector::zeros(size)).collect();
        let (trial_y, trial_f) = (Vector::zeros(size), Vector::zeros(size));
        Self { y: vectors(), f: vectors(), trial_y, trial_f, h: 0.0, nodes: UNIFORM, known: 1 }
    }

    /// Makes room for methods up to `max_order`, if there is none.
    pub(crate) fn reserve(&mut self, max_order: usize) {
        let size = self.trial_y.len();
        for past in [&mut self.y, &mut self.f] {
            past.resize_with(past.len().max(max_order + 1), || Vector::zeros(size));
        }
    }

    /// Starts afresh from `y[0]`, whose derivative is `slope`, with a step of `h`.
    pub fn start(&mut self, slope: &[f64], h: f64) {
        if let [y, tangent, ..] = &mut self.y[..] {
            update(tangent, [y, slope], |_, [y, slope]| y - h * slope);
        }
        if let [f, copy, ..] = &mut self.f[..] {
            copy.copy_from_slice(f);
        }
        (self.h, self.nodes, self.known) = (h, UNIFORM, 1);
    }

    /// Makes the trial point the newest.
    pub fn accept(&mut self) {
        for (past, trial) in [(&mut self.y, &mut self.trial_y), (&mut self.f, &mut self.trial_f)] {
            if let Some(oldest) = past.last_mut() {
                std::mem::swap(oldest, trial);
                past.rotate_right(1);
            }
        }
        self.nodes = from_fn(|i| if i == 0 { 0.0 } else { 1.0 + self.nodes[i - 1] });
        self.known = (self.known + 1).min(self.y.len());
    }

    /// Measures the same points in a new step.
    pub(crate) fn rescale(&mut self, h: f64) {
        let ratio = self.h / h;
        self.nodes.iter_mut().for_each(|node| *node *= ratio);
        self.h = h;
    }

    /// Replaces the points by those of their polynomial of degree `order`, at a spacing of `h`.
    /// States and slopes get the same weights, which keeps `f = J y` true in the stiff components.
    pub fn resample(&mut self, order: usize, h: f64) {
        let (basis, ratio) = (Basis::new(&self.nodes[..=order]), h / self.h);
        let mut weights = [[0.0; NODES]; MAX_ORDER];
        for j in 0..order {
            weights[j] = basis.at((j + 1) as f64 * ratio);
        }
        for vectors in [&mut self.y, &mut self.f] {
            let Some((newest, older)) = vectors.split_first_mut() else { continue };
            let resample = [
                resample::<1>,
                resample::<2>,
                resample::<3>,
                resample::<4>,
                resample::<5>,
                resample::<6>,
            ];
            resample[order - 1](newest, older, &weights);
        }
        (self.h, self.nodes, self.known) = (h, UNIFORM, self.known.min(order + 1));
    }

    /// Writes the polynomial of degree `order` at `steps` steps ahead of the newest point.
    pub fn interpolate(&self, order: usize, steps: f64, out: &mut [f64]) {
        self.combination(1.0, &lagrange(&self.nodes[..=order], -steps)[1..=order], out);
    }

    /// Writes that polynomial's derivative in time.
    pub(crate) fn differentiate(&self, order: usize, steps: f64, out: &mut [f64]) {
        let nodes = &self.nodes[..=order];
        let weights: [f64; NODES] = from_fn(|i| {
            let others = move || (0..=order).filter(move |&j| j != i && i <= order);
            let factor = |j: usize| (-steps - nodes[j]) / (nodes[i] - nodes[j]);
            let term = |m: usize| {
                others().filter(|&j| j != m).map(factor).product::<f64>() / (nodes[i] - nodes[m])
            };
            others().map(term).sum::<f64>() / -self.h
        });
        self.combination(0.0, &weights[1..=order], out);
    }

    /// Writes `newest y[0]` plus the sum of `weights[i] (y[i + 1] - y[0])`.
    pub fn combination(&self, newest: f64, weights: &[f64], out: &mut [f64]) {
        let y = slices::<NODES>(&self.y);
        sweep(
            out.len(),
            [out],
            #[inline(always)]
            |range, [out]| {
                for_blocks!(i in range.len() => {
                    let origin = load::<L>(y[0], range.start + i);
                    let [sum] = combine(&y[1..], weights.as_chunks::<1>().0, origin, range.start + i);
                    store::<L>(out, i, |lane| newest * origin[lane] + sum[lane]);
                });
                []
            },
        );
    }

    /// What the neighbouring orders would have made of the trial point, whose own error is `error`.
    /// `constant(k)` is the error constant of order `k`.
    pub fn estimates(
        &self,
        host: &mut Calls<'_>,
        norm: &Norm,
        order: usize,
        error: f64,
        constant: impl Fn(usize) -> f64,
    ) -> Estimates {
        let [lower, higher] =
            host.total(self.neighbouring_differences(order, &norm.weights)).map(f64::sqrt);
        let own = error / constant(order);
        Estimates {
            lower: (order > 1).then(|| constant(order - 1) * lower),
            current: error,
            higher: (self.known >= order + 2).then(|| constant(order + 1) * higher),
            roughness: own / lower,
            higher_roughness: higher / own,
            is_unstable: false,
        }
    }

    /// The local sums of squares of the weighted differences of orders `order` and `order + 2`
    /// through the trial point, scaled like `h^m y^(m)`. The second needs `order + 2` known points.
    fn neighbouring_differences(&self, order: usize, norm_weights: &[f64]) -> [f64; 2] {
        let count = if self.known >= order + 2 { order + 2 } else { order };
        let [lower, higher] = [order, count].map(|m| {
            let nodes = &self.nodes[..m];
            if nodes == &UNIFORM[..m] {
                return UNIFORM_EXTRAPOLATION[m];
            }
            let scale = difference_scale(nodes);
            lagrange(nodes, -1.0).map(|weight| weight * scale)
        });
        let weights: [_; NODES] =
            from_fn(|i| [lower[i], if count > order { higher[i] } else { 0.0 }]);
        let (y, trial) = (slices::<NODES>(&self.y), &self.trial_y[..]);
        sweep(
            norm_weights.len(),
            [],
            #[inline(always)]
            |range, []| {
                // Summing in the same loop defeats the vectoriser, so the differences rest here first.
                let (mut batches, mut sums) = ([[0.0; BATCH]; 2], [0.0; 2]);
                for start in range.clone().step_by(BATCH) {
                    let batch = start..range.end.min(start + BATCH);
                    for_blocks!(i in batch.len() => {
                        let [lower, higher] = combine(&y, &weights[..count], load::<L>(trial, start + i), start + i);
                        store::<L>(&mut batches[0], i, |lane| lower[lane]);
                        store::<L>(&mut batches[1], i, |lane| higher[lane]);
                    });
                    let [w] = parts([norm_weights], &batch);
                    for (sum, differences) in sums.iter_mut().zip(&batches) {
                        *sum += squares(&differences[..w.len()], w);
                    }
                }
                sums
            },
        )
    }
}

/// The weights that interpolate values at `nodes` to `at`, padded with zeros.
pub(crate) fn lagrange(nodes: &[f64], at: f64) -> [f64; NODES] {
    Basis::new(nodes).at(at)
}

/// The Lagrange polynomials of some nodes.
struct Basis<'a> {
    nodes: &'a [f64],
    denominators: [f64; NODES],
}

impl<'a> Basis<'a> {
    fn new(nodes: &'a [f64]) -> Self {
        let mut denominators = [1.0; NODES];
        for (j, other) in nodes.iter().enumerate() {
            for (i, node) in nodes.iter().enumerate() {
                denominators[i] *= if i == j { 1.0 } else { node - other };
            }
        }
        Self { nodes, denominators }
    }

    fn at(&self, at: f64) -> [f64; NODES] {
        let (mut weights, mut before, mut after) = ([0.0; NODES], 1.0, 1.0);
        for (i, node) in self.nodes.iter().enumerate() {
            weights[i] = before;
            before *= at - node;
        }
        for (i, node) in self.nodes.iter().enumerate().rev() {
            weights[i] = weights[i] * after / self.denominators[i];
            after *= at - node;
        }
        weights
    }
}

/// Turns the gap between a new point and its extrapolation from `m` nodes into `h^m y^(m)`.
pub(super) fn difference_scale(nodes: &[f64]) -> f64 {
    nodes.iter().zip(1..).map(|(node, m)| f64::from(m) / (1.0 + node)).product()
}

fn resample<const K: usize>(
    newest: &[f64],
    older: &mut [Vector],
    weights: &[[f64; NODES]; MAX_ORDER],
) {
    let Some(older) = older.first_chunk_mut::<K>() else { return };
    sweep(
        newest.len(),
        older.each_mut().map(|vector| &mut vector[..]),
        #[inline(always)]
        |range, older| {
            for_blocks!(i in range.len() => {
                let origin = load::<L>(newest, range.start + i);
                let mut gaps = [[0.0; L]; K];
                for m in 0..K {
                    let old = load::<L>(older[m], i);
                    gaps[m] = from_fn(|lane| old[lane] - origin[lane]);
                }
                for j in 0..K {
                    let mut sum = [0.0; L];
                    for m in 0..K {
                        for lane in 0..L {
                            sum[lane] += weights[j][m + 1] * gaps[m][lane];
                        }
                    }
                    store::<L>(older[j], i, |lane| origin[lane] + sum[lane]);
                }
            });
            []
        },
    );
}
