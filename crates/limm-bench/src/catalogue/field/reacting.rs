//! Diffusing species that react: the combustion problem of the RKC paper, and the food web of the
//! SUNDIALS examples.

use limm_core::{CallbackResult, SystemExt};

use super::assembly::{Add, Assembled, Equations};
use crate::Result;
use crate::catalogue::problem::check_size;
use crate::catalogue::{Layout, Problem};

struct Combustion {
    n: usize,
    /// The reciprocal of the squared spacing.
    scale: f64,
    /// A row of points beyond a high face.
    outside: Vec<[f64; 2]>,
}

impl Combustion {
    /// The reciprocals of the capacities of `c` and `T`.
    const RATES: [f64; 2] = [1.0, 1.0 / 0.9];

    #[inline(always)]
    fn rate_constant(temperature: f64) -> f64 {
        0.25 * (20.0 - 20.0 / temperature).exp()
    }
}

impl Equations for Combustion {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (n, y, f) = (self.n, y.as_chunks::<2>().0, f.as_chunks_mut::<2>().0);
        let row = |j: usize, k: usize| {
            if j == n || k == n { &self.outside[..n] } else { &y[(k * n + j) * n..][..n] }
        };
        for (line, f) in f.chunks_exact_mut(n).enumerate() {
            let (j, k) = (line % n, line / n);
            let (here, south, north) = (row(j, k), row(j.saturating_sub(1), k), row(j + 1, k));
            let (below, above) = (row(j, k.saturating_sub(1)), row(j, k + 1));
            for (i, f) in f.iter_mut().enumerate() {
                let (west, east) =
                    (here[i.saturating_sub(1)], *here.get(i + 1).unwrap_or(&[1.0; 2]));
                let spread = |s: usize| {
                    let sides = west[s] + east[s] + south[i][s] + north[i][s];
                    self.scale * (sides + below[i][s] + above[i][s] - 6.0 * here[i][s])
                };
                let burning = here[i][0] * Self::rate_constant(here[i][1]);
                *f = [spread(0) - burning, Self::RATES[1] * (spread(1) + burning)];
            }
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        let n = self.n;
        for row in 0..2 * n * n * n {
            let weight = self.scale * Self::RATES[row % 2];
            for stride in [2, 2 * n, 2 * n * n] {
                let index = row / stride % n;
                add(row, row, -2.0 * weight);
                add(row, if index > 0 { row - stride } else { row }, weight);
                if index + 1 < n {
                    add(row, row + stride, weight);
                }
            }
        }
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        for (point, &[c, temperature]) in y.as_chunks::<2>().0.iter().enumerate() {
            let by_c = Self::rate_constant(temperature);
            let by_temperature = 20.0 * c * by_c / (temperature * temperature);
            for (row, share) in [(2 * point, -1.0), (2 * point + 1, Self::RATES[1])] {
                add(row, 2 * point, share * by_c);
                add(row, 2 * point + 1, share * by_temperature);
            }
        }
    }
}

pub(super) fn combustion(n: usize) -> Result<Problem> {
    check_size(10.0 * (n as f64).powi(3))?;
    let equations = Combustion { n, scale: (n as f64 + 0.5).powi(2), outside: vec![[1.0; 2]; n] };
    let y0 = vec![1.0; 2 * n * n * n];
    let spacing = 1.0 / (n as f64 + 0.5);
    let layout = Layout::lattice(&[n; 3], 0.5 * spacing, spacing, &["c", "T"])?.interleaved();
    Ok(Problem::new(Assembled::new(equations, &y0)?.autonomous(), y0, 0.3).laid_out(layout))
}

const PREY: usize = 10;
const SPECIES: usize = 2 * PREY;

#[rustfmt::skip]
static NAMES: [&str; SPECIES] = [
    "prey 1", "prey 2", "prey 3", "prey 4", "prey 5",
    "prey 6", "prey 7", "prey 8", "prey 9", "prey 10",
    "predator 1", "predator 2", "predator 3", "predator 4", "predator 5",
    "predator 6", "predator 7", "predator 8", "predator 9", "predator 10",
];

/// The prey or the predators of one node.
struct Guild {
    first: usize,
    /// The growth rate that all its species share.
    growth: f64,
    /// How that rate changes with each species of the other guild.
    coupling: f64,
}

struct FoodWeb {
    /// For each node, the factor `1 + x y` and the four neighbours.
    nodes: Vec<(f64, [usize; 4])>,
    /// The diffusivities of prey and predators over the squared spacing.
    diffusion: [f64; 2],
}

impl FoodWeb {
    #[inline(always)]
    fn guilds(fertility: f64, c: &[f64; SPECIES]) -> [Guild; 2] {
        let (prey, predators): (f64, f64) = (c[..PREY].iter().sum(), c[PREY..].iter().sum());
        [
            Guild { first: 0, growth: fertility - 0.5e-6 * predators, coupling: -0.5e-6 },
            Guild { first: PREY, growth: 1e4 * prey - fertility, coupling: 1e4 },
        ]
    }
}

impl Equations for FoodWeb {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (y, f) = (y.as_chunks::<SPECIES>().0, f.as_chunks_mut::<SPECIES>().0);
        for ((f, c), &(fertility, others)) in f.iter_mut().zip(y).zip(&self.nodes) {
            let [west, east, south, north] = others.map(|other| &y[other]);
            for (guild, diffusion) in Self::guilds(fertility, c).iter().zip(self.diffusion) {
                for s in guild.first..guild.first + PREY {
                    let spread = (west[s] + east[s]) + (south[s] + north[s]) - 4.0 * c[s];
                    f[s] = c[s] * (guild.growth - c[s]) + diffusion * spread;
                }
            }
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        for (node, (_, others)) in self.nodes.iter().enumerate() {
            for s in 0..SPECIES {
                let (row, weight) = (SPECIES * node + s, self.diffusion[s / PREY]);
                add(row, row, -4.0 * weight);
                others.iter().for_each(|other| add(row, SPECIES * other + s, weight));
            }
        }
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        for (node, c) in y.as_chunks::<SPECIES>().0.iter().enumerate() {
            for guild in Self::guilds(self.nodes[node].0, c) {
                let rivals = SPECIES * node + PREY - guild.first;
                for s in guild.first..guild.first + PREY {
                    let row = SPECIES * node + s;
                    add(row, row, guild.growth - 2.0 * c[s]);
                    (rivals..rivals + PREY)
                        .for_each(|column| add(row, column, guild.coupling * c[s]));
                }
            }
        }
    }
}

pub(super) fn foodweb(n: usize) -> Result<Problem> {
    check_size(200.0 * (n as f64).powi(2))?;
    let intervals = (n - 1) as f64;
    let position = |k: usize| [k % n, k / n].map(|index| index as f64 / intervals);
    // A missing neighbour equals the opposite one.
    let sides = |i: usize| [i.abs_diff(1), if i + 1 < n { i + 1 } else { n - 2 }];
    let node = |k: usize| {
        let ((i, j), [x, y]) = ((k % n, k / n), position(k));
        let ([west, east], [south, north]) = (sides(i), sides(j));
        (1.0 + x * y, [j * n + west, j * n + east, south * n + i, north * n + i])
    };
    let start = |k: usize| {
        let [x, y] = position(k);
        let bump = (16.0 * x * (1.0 - x) * y * (1.0 - y)).powi(2);
        (1..=SPECIES).map(move |s| 10.0 + s as f64 * bump)
    };
    let y0: Vec<f64> = (0..n * n).flat_map(start).collect();
    let diffusion = [1.0, 0.5].map(|diffusivity| diffusivity * intervals * intervals);
    let model = Assembled::new(FoodWeb { nodes: (0..n * n).map(node).collect(), diffusion }, &y0)?;
    let layout = Layout::lattice(&[n; 2], 0.0, 1.0 / intervals, &NAMES)?.interleaved();
    Ok(Problem {
        layout: Some(layout),
        outputs: vec![1e-6, 1e-4, 1e-2, 0.1, 1.0, 4.0, 10.0],
        ..Problem::new(model.autonomous(), y0, 10.0)
    })
}
